"""Taking what is damaged out of a store, so that the next run makes it anew."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.market.days import to_days
from hazardgrid.pipeline.inputs.update import affected, clear, with_dependents
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.damage import Damage, Part, chunk_keys
from hazardgrid.storage.store.schema import GRID, INPUTS, POSITIONS, QUOTES, SET_ASIDE
from hazardgrid.storage.store.store import EVERYTHING, Store


def is_input(damage: Damage) -> bool:
    """Whether only the user's files can bring it back."""
    return damage.part is not Part.METADATA and damage.group.startswith(f"{INPUTS}/")


def repair(store: Store, damages: Sequence[Damage]) -> None:
    """All in one transaction. Damaged results become pending, with all that may have been computed from them.

    A damaged block of inputs is emptied, and its results stay until files bring other quotes for it.
    """
    damages = [each for each in damages if each.part is not Part.METADATA]
    whole = {each.group for each in damages if each.part is Part.AXIS or (is_input(each) and each.window == EVERYTHING)}
    if beyond := [each for each in damages if is_input(each) and each.group in whole - {SET_ASIDE, POSITIONS}]:
        raise StoreError(
            f"{store.path}: nothing was repaired, since {beyond[0].key} cannot be made anew; "
            "restore that file from a backup, or run into a new store"
        )
    with store.transaction():
        store.rewrite_metadata()
        store.remove(with_dependents(store, whole))
        if not (damages := [each for each in damages if each.group in store.groups]):
            return
        shape = [store.axis(QUOTES, name).size for name in GRID]
        cells = {group: np.zeros(shape, dtype=bool) for group in {QUOTES, *(each.group for each in damages)}}
        for damage in damages:
            if is_input(damage):
                variables = (store.array(f"{damage.group}/{name}") for name in store.variables(damage.group))
                store.delete(key for array in variables for key, _ in chunk_keys(array, damage.window))
            else:
                store.delete([damage.key])
                cells[damage.group][damage.window.index(GRID)] = True
        clear(store, affected(store, to_days("date", store.axis(QUOTES, "date").values), cells))
