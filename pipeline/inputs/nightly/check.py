"""The steps of the check. It renames and sets aside, and stops nothing unless `dirty` is "error"."""

from __future__ import annotations

import contextlib
import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.pipeline.inputs.nightly.jumps import LOOK_BACK_DATES, Jump, unit_jumps
from hazardgrid.pipeline.inputs.nightly.labels import ranked_by_remarks, stored_labels
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.entities import CURVES, Identity, identities, name_key, recorded
from hazardgrid.storage.reading.cds.evidence.remarks import REMARKS
from hazardgrid.storage.reading.cds.quotes import stream_quote_files
from hazardgrid.storage.reading.cells.account import Reading, joined_records, listed, set_aside_table
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.store.schema import GRID, QUOTES, fill_value
from hazardgrid.storage.store.slabs import mapped
from hazardgrid.storage.store.store import Store, Window

_EARLIER_FILES, _EARLIER_BYTES = 5, 50 << 20


class _JoiningOptions(ReadOptions):
    last_bp: dict[str, float | None]
    """By `name_key`."""

    @property
    def joins_a_store(self) -> bool:
        return True

    def stored_bp(self, name: str) -> float | None:
        return self.last_bp.get(key) or np.nan if (key := name_key(name)) in self.last_bp else None


def _stored_spreads(store: Store, end: int) -> xr.DataArray:
    """Those of the dates just before the one at this position."""
    return store.read(QUOTES, ["spread_bp"], Window(slice(max(end - LOOK_BACK_DATES, 0), end)))["spread_bp"]


def with_stored_spreads(options: ReadOptions, store: Store) -> ReadOptions:
    """The options, with what the store can settle: which names are borrowers, and the level of their spreads."""
    spreads = _stored_spreads(store, store.axis(QUOTES, "date").size)
    rows = spreads.sizes["date"] - 1 - spreads.notnull().any("tenor").values[::-1].argmax(axis=0)
    levels = pd.DataFrame(spreads.values[rows, np.arange(rows.size)]).median(axis=1).fillna(0).tolist()
    names = (name_key(Identity.from_label(label).name) for label in spreads["entity"].values)
    last_bp = {name: level or None for name, level in zip(names, levels, strict=True)}
    return _JoiningOptions(**options.model_dump(include=set(ReadOptions.model_fields)), last_bp=last_bp)


def _from_earlier_files(store: Store, reading: Reading, options: ReadOptions) -> dict[str, Identity]:
    """A store of release 0.1.0 does not say what its curves are, but its last files do, where they are unchanged."""
    hashes, curves = json.loads(store.attrs.get("inputs", "{}")), dict[str, Identity]()
    for file in list(hashes)[-_EARLIER_FILES:]:
        with contextlib.suppress(FileError, OSError):
            if reading.hashes.get(file) == hashes[file] and len(reading.hashes) == 1:
                curves |= identities(reading.quotes["entity"].values, reading.quotes.attrs)
            elif Path(file).is_file() and Path(file).stat().st_size < _EARLIER_BYTES:
                earlier = stream_quote_files([Path(file)], options)
                if earlier.hashes == {file: hashes[file]}:
                    curves |= identities(earlier.quotes["entity"].values, earlier.quotes.attrs)
    return curves


class _Nearest:
    """The new and the stored spreads where they meet."""

    def __init__(self, store: Store, quotes: xr.Dataset) -> None:
        self._store, self._quotes = store, quotes

    @functools.cached_property
    def _spreads(self) -> tuple[xr.DataArray, xr.DataArray]:
        dates, new_dates = self._store.axis(QUOTES, "date").values, self._quotes["date"].values
        stored = _stored_spreads(self._store, max(int(dates.searchsorted(new_dates[-1], "right")), LOOK_BACK_DATES))
        middle = int(new_dates.searchsorted(stored["date"].values[-1]))
        new = self._quotes["spread_bp"].isel(date=slice(max(middle - LOOK_BACK_DATES, 0), middle + LOOK_BACK_DATES))
        return new.compute(), stored.reindex(tenor=new["tenor"])

    def distance(self, label: str, stored_label: str) -> float:
        sides = zip(self._spreads, (label, stored_label), strict=True)
        new, stored = (spreads.sel(entity=each).dropna("date", how="all") for spreads, each in sides)
        if not (new.size and stored.size):
            return np.nan
        gaps = np.abs(new["date"].values[:, None] - stored["date"].values)
        row, stored_row = np.unravel_index(gaps.argmin(), gaps.shape)
        return float(abs(pd.Series(np.log(new.values[row] / stored.values[stored_row])).dropna().median()))


def _take_stored_labels(store: Store, reading: Reading, options: ReadOptions) -> None:
    quotes, attrs = reading.quotes, store.group_attrs(QUOTES)
    new, stored = (
        identities(quotes["entity"].values, quotes.attrs),
        identities(store.axis(QUOTES, "entity").values, attrs),
    )
    if CURVES not in attrs and any(any(curve.terms) for curve in new.values()):
        earlier = _from_earlier_files(store, reading, options)
        stored = {label: earlier.get(label, curve).filled_from(curve) for label, curve in stored.items()}
    distance = _Nearest(store, quotes).distance
    remarks = [json.loads(each.get(REMARKS, "{}")) for each in (quotes.attrs, attrs)]
    new |= ranked_by_remarks(new, stored, remarks[0], remarks[1], distance)
    labels = stored_labels(new, stored, distance)
    respelled = [f"{old} as {label}" for old, label in labels.items() if old != label and label in stored]
    if respelled:
        reading.notes.append(f"names are stored as the store has them: {listed(respelled)}")
    if parted := [label for old, label in labels.items() if old != label and label not in stored]:
        reading.warnings.append(
            f"new curves, as their names are stored with another seniority, currency or clause: {listed(parted)}"
        )
    for old, label in labels.items():
        stored[label] = new[old].filled_from(stored.get(label, new[old]))
    entities = quotes["entity"].variable.copy(data=np.array([labels[old] for old in new], dtype=object))
    reading.quotes = quotes.assign_coords(entity=entities).assign_attrs({CURVES: recorded(stored)})
    if any(remarks):
        given = {labels[old]: remark for old, remark in remarks[0].items() if old in labels}
        changed = {label: "" for label, remark in given.items() if remarks[1].get(label, remark) != remark}
        reading.quotes.attrs[REMARKS] = json.dumps(remarks[1] | given | changed, sort_keys=True)


def _blanked(jumped: xr.DataArray, quotes: xr.Dataset) -> xr.Dataset:
    at = jumped.reindex(date=quotes["date"], fill_value=False).values
    quotes = quotes.copy(deep=bool(at.any()))
    for variable in quotes.data_vars.values() if at.any() else ():
        variable.values[at] = fill_value(variable.dtype)
    return quotes


def _set_aside(reading: Reading, jumps: list[Jump], options: ReadOptions) -> None:
    first, file = jumps[0], next(iter(reading.hashes), "")
    what = (
        f"{first.entity} goes from {first.before_bp:.6g} to {first.after_bp:.6g} bp on {first.date.astype('M8[D]')}, "
        f"a jump that looks like a change of unit; check --unit, or accept it with --keep {first.entity!r}"
    )
    if options.dirty == "error":
        raise FileError(f"{file}: {what}")
    reading.warnings.append(f"set aside {len(jumps):,} curve{'s' * (len(jumps) > 1)}: {what}")
    records = [
        {"file": file, "sheet": "", "row": 0, "column": f"{jump.entity} on {jump.date.astype('M8[D]')}"}
        | {"value": f"{jump.after_bp:.6g} after {jump.before_bp:.6g}", "reason": "change of unit"}
        for jump in jumps
    ]
    reading.set_aside = joined_records(reading.set_aside, set_aside_table(records))
    axes = {"date": np.unique([jump.date for jump in jumps]), "entity": reading.quotes["entity"].values}
    jumped = xr.DataArray(np.zeros([each.size for each in axes.values()], dtype=bool), axes, GRID)
    for jump in jumps:
        jumped.loc[jump.date, jump.entity] = True
    reading.quotes = mapped(reading.quotes, functools.partial(_blanked, jumped))


def check_against_store(store: Store, reading: Reading, options: ReadOptions) -> None:
    """Give the reading's curves the store's labels, and set aside those whose unit has changed."""
    _take_stored_labels(store, reading, options)
    stored = set(store.axis(QUOTES, "entity").values)
    checked = [label for label in reading.quotes["entity"].values if label in stored and not options.keeps(label)]
    if checked and (jumps := unit_jumps(store, reading.quotes, checked)):
        _set_aside(reading, jumps, options)
