"""What `verify` does and prints."""

from __future__ import annotations

import contextlib

from rich.console import Console

from hazardgrid._report.data.tables import day
from hazardgrid.pipeline.inputs.repair import is_input, repair
from hazardgrid.storage.store.damage import Damage, Part, find_damage
from hazardgrid.storage.store.schema import GRID, QUOTES
from hazardgrid.storage.store.store import Store


def _cells(store: Store, damage: Damage) -> str:
    spans = []
    for name, cut in zip(GRID, damage.window.index(GRID), strict=True):
        if cut != slice(None):
            labels = store.axis(QUOTES, name).values[cut][[0, -1]]
            spans.append(" to ".join(dict.fromkeys(map(day if name == "date" else str, labels))))
    return f" ({'; '.join(spans)})" if spans else ""


def verify(path: str, console: Console, *, mend: bool) -> bool:
    """Whether the store is sound afterwards."""
    opened = Store.open(path)
    with Store.writing(path) if mend else contextlib.nullcontext(opened) as store:
        if not mend and store.writer:
            console.print(f"A run holds the lock ({store.writer}), so what it is changing may look damaged.")
        if not (damages := list(find_damage(store))):
            console.print(f"{store.path}: all {len(store.groups)} groups are sound.")
            return True
        labelled = not any(each.group == QUOTES and each.part is Part.AXIS for each in damages)
        for damage in damages:
            console.print(f"{damage.key} {damage.problem}{_cells(store, damage) if labelled else ''}")
        count = f"{store.path}: {len(damages):,} damaged file{'s' * (len(damages) > 1)}."
        if not mend:
            console.print(f"{count} With --repair, what is damaged becomes pending, for the next run to compute.")
            return False
        repair(store, damages)
    console.print(f"{count} What was damaged is now pending, with the results that depend on it; run the study again.")
    if any(map(is_input, damages)):
        console.print("The damaged blocks of inputs are now empty: that run needs the files that hold their dates.")
    return True
