"""Bringing new and restated quotes and rates into a store, and clearing just the results that depend on them.

Both happen in one transaction, so at no moment does the store pair a result with other inputs.
"""

from __future__ import annotations

import dataclasses
import graphlib
import json
from collections.abc import Iterable, Iterator, Mapping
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
from hazardgrid.storage.store.slabs import SLAB_CELLS, slabs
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


def _bands(store: Store, wanted: Bools) -> Iterator[slice]:
    """Runs of whole blocks of dates that hold every `wanted` date, each small enough for memory."""
    tall, cells = store.chunks[0], store.axis(QUOTES, "entity").size * store.axis(QUOTES, "tenor").size
    blocks = np.unique(np.flatnonzero(wanted) // tall)
    breaks = (np.diff(blocks) > 1) | (np.diff(blocks // max(SLAB_CELLS // (tall * cells), 1)) > 0)
    for run in np.split(blocks, np.flatnonzero(breaks) + 1) if blocks.size else ():
        yield slice(int(run[0]) * tall, min((int(run[-1]) + 1) * tall, wanted.size))


def _merged(
    store: Store, window: Window, quotes: xr.Dataset, tenors: Any, prune: bool
) -> tuple[xr.Dataset, xr.Dataset, int]:
    """A part as stored and with the new quotes laid over it, and how many of its quotes the files lack."""
    old = reindexed(store.read(QUOTES, _QUOTED, window), tenor=tenors)
    given = quotes[_QUOTED].isel(date=np.flatnonzero(quotes["date"].isin(old["date"]).values)).compute()
    new = reindexed(given, **{name: old[name].values for name in (*GRID, "tenor")})
    covered = prune | old["date"].isin(quotes["date"])
    absent = int(((old["quote_type"] > 0) & (new["quote_type"] == 0) & covered).sum())
    if not prune:
        recovery = new["recovery"].fillna(old["recovery"])
        new = (
            new.drop_vars("recovery").where(new["quote_type"] > 0, old.drop_vars("recovery")).assign(recovery=recovery)
        )
    return old, new[_QUOTED], absent


def _changed_quotes(
    store: Store, quotes: xr.Dataset, axes: Mapping[str, NDArray[Any]], prune: bool
) -> tuple[Bools, int, int]:
    """By (date, entity) of the future `axes`, the curves that change; and `Update`'s `restated` and `absent`."""
    changed, stored_dates = np.zeros([axes[name].size for name in GRID], dtype=bool), store.axis(QUOTES, "date").values
    dates, entities = (pd.Index(axes[name]) for name in GRID)
    columns = entities.get_indexer(quotes["entity"].values)
    for slab in slabs(quotes[["quote_type"]]):
        changed[np.ix_(dates.get_indexer(slab["date"].values), columns)] = slab["quote_type"].values.any(axis=2)
    rows, restated, absent = dates.get_indexer(stored_dates), 0, 0
    for band in _bands(store, prune | np.isin(stored_dates, quotes["date"].values)):
        before, after, lacking = _merged(store, Window(band), quotes, axes["tenor"], prune)
        changed[rows[band], : before.sizes["entity"]] = moved = differs(before, after, 2)
        restated, absent = (restated + int(np.sum(moved & before["quote_type"].values.any(axis=2))), absent + lacking)
    return changed, restated, absent


def _carried_forward(rates: xr.Dataset) -> xr.Dataset:
    """A date that comes without a curve, as in an ingest, has the latest one before it until it gets its own."""
    rows = np.arange(rates.sizes["date"])
    latest = np.maximum.accumulate(np.where(rates["knot_years"].notnull().any("knot").values, rows, -1))
    latest, days = np.where(latest < 0, rows, latest), to_days("date", rates["date"].values)
    carried = rates.isel(date=latest).assign_coords(date=rates["date"])
    carried["age_days"].values += days - days[latest]
    return carried


def plan_update(store: Store, inputs: Inputs, *, prune: bool = False) -> Update:
    """Compare without writing. Dates and tenors stay in order; new names go at the end."""
    prune &= inputs.complete
    quotes, old = inputs.quotes, {name: store.axis(QUOTES, name).values for name in (*GRID, "tenor")}
    axes = {name: np.union1d(old[name], quotes[name].values) for name in ("date", "tenor")}
    axes["entity"] = np.concatenate(
        [old["entity"], quotes["entity"].values[~pd.Index(quotes["entity"].values).isin(old["entity"])]]
    )
    changed, restated, absent = np.zeros([axes[name].size for name in GRID], dtype=bool), 0, 0
    if not inputs.stored:
        changed, restated, absent = _changed_quotes(store, quotes, axes, prune)

    rates = rates_dataset(inputs.market, axes["date"], store.axis(RATES, "knot").size)
    axes["knot"] = rates["knot"].values
    stored = reindexed(store.read(RATES), date=axes["date"], knot=axes["knot"])
    # Today's rates file says nothing of earlier dates: a stored curve gives way only to one at least as fresh.
    keep = stored["knot_years"].notnull().any("knot") & (
        (rates["age_days"] < 0) | (rates["age_days"] > stored["age_days"])
    )
    rates = _carried_forward(stored.where(keep, rates[list(stored)]))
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


def with_dependents(store: Store, groups: Iterable[str]) -> set[str]:
    """These groups, and all in the store that were computed from them or with them."""
    reached = set(groups)
    sources = {group: json.loads(store.group_attrs(group).get("sources", "[]")) for group in store.groups}
    while more := {group for group, read in sources.items() if group not in reached and reached.intersection(read)}:
        reached |= more
    return reached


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
    (tall, wide), rows = store.chunks, np.arange(changed.shape[0])
    wide *= max(SLAB_CELLS // (tall * wide * store.axis(QUOTES, "tenor").size), 1)
    for entities in (slice(left, left + wide) for left in range(0, changed.shape[1], wide)):
        if not (altered := np.logical_or.accumulate(changed[:, entities])).any():
            continue
        runs = None
        for band in _bands(store, rows >= altered.any(axis=1).argmax() - _STALE_ROWS):
            read = store.read(QUOTES, ["spread_bp", "upfront_bp"], Window(band, entities))
            quoted = np.fmax(read["spread_bp"].values, read["upfront_bp"].values)
            runs = runs or StaleRuns(quoted.shape[1:])
            stale = xr.Dataset({"stale": (read["spread_bp"].dims, runs.flags(quoted))})
            if altered[band].any():
                store.write(QUOTES, stale, Window(band, entities), altered[band])


def apply_update(store: Store, inputs: Inputs, update: Update) -> None:
    """Call it within a transaction."""
    store.grow(update.axes)
    clear(store, affected(store, to_days("date", update.axes["date"]), update.changed, update.changed_rates))
    if inputs.options is not None:
        store_surfaces(store, inputs.options, update.options)
    if inputs.caps is not None:
        store_caps(store, inputs.caps, update.caps)
    if inputs.positions is not None:
        store_positions(store, inputs.positions, update.positions)
    store.write(RATES, update.rates)
    wide = store.chunks[1]
    for band in _bands(store, np.asarray(update.quotes.any(axis=1))):
        blocks = np.flatnonzero(update.quotes[band].any(axis=0)) // wide
        window = Window(band, slice(int(blocks[0]) * wide, (int(blocks[-1]) + 1) * wide))
        store.write(QUOTES, _merged(store, window, inputs.quotes, update.axes["tenor"], update.prune)[1], window)
    _refresh_stale(store, update.quotes)

    set_aside = inputs.reading.set_aside
    if SET_ASIDE in store.groups:  # what earlier files set aside stays on record
        earlier = store.read(SET_ASIDE)
        earlier = earlier.isel(record=~earlier["file"].isin(list(inputs.reading.hashes)).values)
        set_aside = joined_records(earlier, set_aside)
    store.put(SET_ASIDE, set_aside, store.chunks)
    store.set_attrs(QUOTES, inputs.quotes.attrs)
