"""Bringing new and restated quotes and rates into a store, and clearing just the results that depend on them.

Results are cleared before their inputs change, so at no moment does the store pair a result with other inputs.
"""

from __future__ import annotations

import dataclasses
import graphlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.models.common import Bools, Ints
from hazardgrid.models.market.days import to_days
from hazardgrid.pipeline.inputs.cap_update import changed_caps, store_caps
from hazardgrid.pipeline.inputs.comparison import differs, reindexed
from hazardgrid.pipeline.inputs.ingest import Inputs
from hazardgrid.pipeline.inputs.option_update import changed_surfaces, store_surfaces
from hazardgrid.pipeline.inputs.position_update import changed_positions, store_positions
from hazardgrid.pipeline.inputs.rates import rates_dataset
from hazardgrid.storage.reading.cds.grid import LAYOUT, StaleRuns
from hazardgrid.storage.reading.cells.account import joined_records
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CAPS, CRASHED, GRID, OPTIONS, PENDING, POSITIONS, QUOTES, RATES, SET_ASIDE
from hazardgrid.storage.store.store import Store, Window

_QUOTED = [name for name in LAYOUT if name != "stale"]
_STALE_ROWS = 260  # how far back a run of equal quotes is followed across gaps


@dataclasses.dataclass(frozen=True)
class Update:
    """What the inputs change, on the axes that the store will have."""

    axes: dict[str, NDArray[Any]]
    quotes: Bools
    """By (date, entity)."""
    rates: xr.Dataset
    changed_rates: Bools
    restated: int
    """Stored curves whose quotes change."""
    absent: int
    """Stored quotes that the files lack, on dates that they cover."""
    prune: bool
    options: Bools
    """By (date, entity): where the option quotes change."""
    caps: Bools
    """By date."""
    positions: Bools
    """By date."""

    @property
    def changed(self) -> dict[str, Bools]:
        return {
            QUOTES: self.quotes,
            OPTIONS: self.options,
            CAPS: np.broadcast_to(self.caps[:, None], self.quotes.shape),
            POSITIONS: np.broadcast_to(self.positions[:, None], self.quotes.shape),
        }

    def __bool__(self) -> bool:
        return bool(self.changed_rates.any() or any(cells.any() for cells in self.changed.values()))

    def summary(self, store: Store) -> str:
        new = (
            f"{self.axes[name].size - store.axis(QUOTES, name).size:,} new {word}"
            for name, word in (("date", "dates"), ("entity", "names"), ("tenor", "tenors"))
        )
        text = f"Against the store: {', '.join(new)}, {self.restated:,} restated curves."
        if restated := np.count_nonzero(
            self.changed_rates & np.isin(self.axes["date"], store.axis(QUOTES, "date").values)
        ):
            text += f" The discount curve changes on {restated:,} stored dates."
        if self.options.any():
            text += f" {np.count_nonzero(self.options):,} option surfaces are new or restated."
        if self.caps.any():
            text += f" The cap quotes of {np.count_nonzero(self.caps):,} dates are new or restated."
        if self.positions.any():
            text += f" The book of positions changes on {np.count_nonzero(self.positions):,} dates."
        if self.absent:
            text += (
                f" {self.absent:,} stored quotes are not in the files and are "
                f"{'removed' if self.prune else 'kept; --prune would remove them'}."
            )
        return text


def _merged(
    store: Store, window: Window, quotes: xr.Dataset, tenors: Any, prune: bool
) -> tuple[xr.Dataset, xr.Dataset, int]:
    """A block as stored and with the new quotes laid over it, and how many of its quotes the files lack."""
    old = reindexed(store.read(QUOTES, _QUOTED, window), tenor=tenors)
    new = reindexed(quotes[_QUOTED], **{name: old[name].values for name in (*GRID, "tenor")})
    covered = prune | old["date"].isin(quotes["date"])
    absent = int(((old["quote_type"] > 0) & (new["quote_type"] == 0) & covered).sum())
    if not prune:
        recovery = new["recovery"].fillna(old["recovery"])
        new = (
            new.drop_vars("recovery").where(new["quote_type"] > 0, old.drop_vars("recovery")).assign(recovery=recovery)
        )
    return old, new[_QUOTED], absent


def plan_update(store: Store, inputs: Inputs, *, prune: bool = False) -> Update:
    """Compare without writing. Dates and tenors stay in order; new names go at the end."""
    quotes, old = inputs.quotes, {name: store.axis(QUOTES, name).values for name in (*GRID, "tenor")}
    axes = {name: np.union1d(old[name], quotes[name].values) for name in ("date", "tenor")}
    axes["entity"] = np.concatenate(
        [old["entity"], quotes["entity"].values[~pd.Index(quotes["entity"].values).isin(old["entity"])]]
    )
    changed = np.zeros([axes[name].size for name in GRID], dtype=bool)
    places = [pd.Index(axes[name]).get_indexer(quotes[name].values) for name in GRID]
    changed[np.ix_(*places)] = quotes["quote_type"].values.any(axis=2)

    rows, covered = np.searchsorted(axes["date"], old["date"]), np.isin(old["date"], quotes["date"].values)
    restated = absent = 0
    for window in (window for window in store.windows() if prune or covered[window.dates].any()):
        before, after, lacking = _merged(store, window, quotes, axes["tenor"], prune)
        changed[rows[window.dates], window.entities] = moved = differs(before, after, 2)
        restated, absent = (restated + int(np.sum(moved & before["quote_type"].values.any(axis=2))), absent + lacking)

    rates = rates_dataset(inputs.market, axes["date"], store.axis(RATES, "knot").size)
    axes["knot"] = rates["knot"].values
    stored = reindexed(store.read(RATES), date=axes["date"], knot=axes["knot"])
    # Today's rates file says nothing of earlier dates: a stored curve gives way only to one at least as fresh.
    keep = stored["knot_years"].notnull().any("knot") & (
        (rates["age_days"] < 0) | (rates["age_days"] > stored["age_days"])
    )
    rates = stored.where(keep, rates[list(stored)])
    curves = ["knot_years", "log_discount"]
    # The tolerance is for the last digits, which differ between machines.
    changed_rates = differs(stored[curves], rates[curves], 1, 1e-12) | ~np.isin(axes["date"], old["date"])
    return Update(
        axes,
        changed,
        rates,
        changed_rates,
        int(restated),
        absent,
        prune,
        changed_surfaces(store, inputs.options, axes, prune),
        changed_caps(store, inputs.caps, axes["date"], prune),
        changed_positions(store, inputs.positions, axes["date"]),
    )


def affected(
    store: Store, days: Ints, changed: Mapping[str, Bools], changed_rates: Bools | None = None
) -> Iterator[tuple[str, Bools]]:
    """Each computed group, after its sources, with its cells that are `changed` or depend on any that are."""
    attrs = {group: store.group_attrs(group) for group in store.groups if "sources" in store.group_attrs(group)}
    sources = {group: set(json.loads(each["sources"])) for group, each in attrs.items()}
    masks, width = {group: np.packbits(mask, axis=1) for group, mask in changed.items()}, changed[QUOTES].shape[1]
    for group in graphlib.TopologicalSorter({group: read - {group} for group, read in sources.items()}).static_order():
        if group in sources:
            touched = np.bitwise_or.reduce([masks[each] for each in sources[group] | {group} if each in masks])
            if changed_rates is not None and attrs[group]["uses_market"]:
                touched[changed_rates] = 255
            reach = days[-1] - days[0] if group in sources[group] else attrs[group]["lookback_days"]
            masks[group] = _spread_forward(np.unpackbits(touched, axis=1, count=width).view(bool), days, reach)
            yield group, np.unpackbits(masks[group], axis=1, count=width).view(bool)


def clear_crashed(store: Store) -> None:
    """Make the blocks that crashed their workers pending again, and all that was computed without them."""
    days, names = to_days("date", store.axis(QUOTES, "date").values), store.axis(QUOTES, "entity").size
    statuses = {group: store.status(group) for group in store.groups if "status" in store.variables(group)}
    crashed = {group: np.broadcast_to(each == CRASHED, (days.size, names)) for group, each in statuses.items()}
    # Dependents go first, so that a run that dies here still finds the crashes that they depend on.
    clear(store, reversed(list(affected(store, days, crashed | {QUOTES: np.zeros((days.size, names), dtype=bool)}))))


def _spread_forward(mask: Bools, days: Ints, reach: int) -> NDArray[np.uint8]:
    latest = np.full(mask.shape[1], -np.inf)
    for row in range(int(mask.any(axis=1).argmax()), days.size if reach else 0):
        latest[mask[row]] = days[row]
        mask[row] = days[row] - latest <= reach
    return np.packbits(mask, axis=1)


def clear(store: Store, cells: Iterator[tuple[str, Bools]]) -> None:
    """Make cells pending again: first their status, then their numbers."""
    for group, mask in cells:
        whole = store.group_attrs(group)["whole_history"]
        mask = np.broadcast_to(mask.any(axis=0), mask.shape) if whole else mask
        for window in (window for window in store.windows(whole_history=whole) if mask[window.index(GRID)].any()):
            if (done := mask[window.index(GRID)] & (store.status(group, window) != PENDING)).any():
                empty = store.read(group, None, window).map(
                    lambda each: xr.full_like(each, schema.fill_value(each.dtype))
                )
                store.write(group, empty[["status"]], window, done)
                store.write(group, empty.drop_vars("status"), window, done)


def _refresh_stale(store: Store, changed: Bools) -> None:
    for left in range(0, changed.shape[1], store.chunks[1]):
        entities = slice(left, left + store.chunks[1])
        if (rows := np.flatnonzero(changed[:, entities].any(axis=1))).size:
            first = max(rows[0] - _STALE_ROWS, 0)
            read = store.read(QUOTES, ["spread_bp", "upfront_bp", "stale"], Window(slice(first, None), entities))
            quoted = np.fmax(read["spread_bp"].values, read["upfront_bp"].values)
            read["stale"].values = StaleRuns(quoted.shape[1:]).flags(quoted)
            store.write(
                QUOTES, read[["stale"]].isel(date=slice(rows[0] - first, None)), Window(slice(rows[0], None), entities)
            )


def apply_update(store: Store, inputs: Inputs, update: Update) -> None:
    store.grow(update.axes)
    clear(store, affected(store, to_days("date", update.axes["date"]), update.changed, update.changed_rates))
    if inputs.options is not None:
        store_surfaces(store, inputs.options, update.options)
    if inputs.caps is not None:
        store_caps(store, inputs.caps, update.caps)
    if inputs.positions is not None:
        store_positions(store, inputs.positions, update.positions)
    store.write(RATES, update.rates)
    for window in (window for window in store.windows() if update.quotes[window.index(GRID)].any()):
        store.write(QUOTES, _merged(store, window, inputs.quotes, update.axes["tenor"], update.prune)[1], window)
    _refresh_stale(store, update.quotes)

    set_aside = inputs.reading.set_aside
    if SET_ASIDE in store.groups:  # what earlier files set aside stays on record
        earlier = store.read(SET_ASIDE)
        earlier = earlier.isel(record=~earlier["file"].isin(list(inputs.reading.hashes)).values)
        set_aside = joined_records(earlier, set_aside)
    store.create(SET_ASIDE, set_aside, {}, store.chunks)
    store.write(SET_ASIDE, set_aside)
    store.set_attrs(QUOTES, inputs.quotes.attrs)
    store.publish()
