"""Curves that have changed their unit since the store last had them.

A change of unit multiplies every tenor by the same 100 or 10,000. Distress does not: it lifts the short end most.
"""

from __future__ import annotations

import dataclasses
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.models.common import Bools, Floats
from hazardgrid.storage.store.schema import QUOTES
from hazardgrid.storage.store.slabs import SLAB_CELLS
from hazardgrid.storage.store.store import Store, Window

LOOK_BACK_DATES = 40
_FALL_SLACK, _RISE_SLACK = np.log10(2), np.log10(1.25)
"""How far from a power of 100 each tenor's move may be. Spreads do soar overnight, and do not vanish."""
_LARGE_MOVE = 30.0


@dataclasses.dataclass(frozen=True)
class Jump:
    date: np.datetime64
    entity: str
    before_bp: float
    after_bp: float


def _is_change_of_unit(before: Floats, after: Floats) -> Bools:
    """For rows of spreads by tenor."""
    moves = np.log10(after / before)
    with warnings.catch_warnings(action="ignore"):
        power = 2 * np.round(np.nanmedian(moves, axis=1) / 2)
        misfit = np.nanmax(np.abs(moves - power[:, None]), axis=1)
    return np.asarray((power != 0) & (misfit < np.where(power < 0, _FALL_SLACK, _RISE_SLACK)))


class _Levels:
    """Each entity's last accepted spreads; and those before its last large move, which may have been the slip."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.last, self._earlier = np.full((2, *shape), np.nan)

    def _moved(self, spreads: Floats) -> Bools:
        return np.asarray(((spreads > _LARGE_MOVE * self.last) | (self.last > _LARGE_MOVE * spreads)).any(axis=1))

    def jumped(self, new: Floats, stored: Floats) -> Bools:
        jumped = self._moved(np.where(new == stored, np.nan, new))
        if jumped.any():
            returns = (np.abs(np.log(new[jumped] / self._earlier[jumped])) < np.log(3)).any(axis=1)
            jumped[jumped] = _is_change_of_unit(self.last[jumped], new[jumped]) & ~returns
        return jumped

    def accept(self, spreads: Floats) -> None:
        moved = self._moved(spreads)
        self._earlier[moved] = self.last[moved]
        np.copyto(self.last, spreads, where=np.isfinite(spreads))


def unit_jumps(store: Store, quotes: xr.Dataset, entities: list[str]) -> list[Jump]:
    """Among these stored entities' new and restated curves. A history that is restated whole has no jump."""
    stored_dates, new_dates = store.axis(QUOTES, "date").values, quotes["date"].values
    first = max(int(stored_dates.searchsorted(new_dates[0])) - LOOK_BACK_DATES, 0)
    dates = np.union1d(stored_dates[first : stored_dates.searchsorted(new_dates[-1], "right")], new_dates)
    axes = {"entity": pd.Index(entities, dtype=object), "tenor": quotes["tenor"].values}
    levels, jumps = _Levels((len(entities), axes["tenor"].size)), []
    step = max(SLAB_CELLS // max(quotes.sizes["entity"], store.axis(QUOTES, "entity").size) // axes["tenor"].size, 1)
    for some in np.split(dates, range(step, dates.size, step)):
        rows = slice(int(stored_dates.searchsorted(some[0])), int(stored_dates.searchsorted(some[-1], "right")))
        sides = (
            quotes["spread_bp"].sel(date=slice(some[0], some[-1])),
            store.read(QUOTES, ["spread_bp"], Window(rows))["spread_bp"],
        )
        aligned = (each.compute().reindex(axes | {"date": some}).values for each in sides)
        for date, new, stored in zip(some, *aligned, strict=True):
            jumped = levels.jumped(new, stored)
            for index in np.flatnonzero(jumped):
                tenor = np.flatnonzero(np.isfinite(new[index] + levels.last[index]))[-1]
                jumps.append(Jump(date, entities[index], levels.last[index, tenor], new[index, tenor]))
            levels.accept(np.where(jumped[:, None] | np.isnan(new), stored, new))
    return jumps
