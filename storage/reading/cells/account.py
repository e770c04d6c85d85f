"""The account of a reading: what was found, inferred, left out and set aside."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.storage.store.schema import STALE_RUN, Layout, axis, filled, tenor_label
from hazardgrid.storage.store.slabs import slabs

SET_ASIDE_LAYOUT: Layout = {
    **dict.fromkeys(("file", "sheet", "column", "value", "reason"), (("record",), object)),
    "row": (("record",), np.int64),
}

_UNIT_JUMP = 50.0


@dataclasses.dataclass
class Reading:
    quotes: xr.Dataset
    set_aside: xr.Dataset
    hashes: dict[str, str]
    """The SHA-256 of each file."""
    notes: list[str]
    """What was inferred and why, and what was left out."""
    warnings: list[str]

    def summary(self) -> str:
        quotes = self.quotes
        first, last = np.datetime_as_string(quotes["date"].values[[0, -1]], "D")
        names = listed(list(quotes["entity"].values), 5)
        lines = [
            f"{_nonzero(quotes, 'quote_type'):,} quotes: "
            f"{_count(quotes.sizes['entity'], 'name')} ({names}), "
            f"{_count(quotes.sizes['date'], 'date')} ({first if first == last else f'{first} to {last}'}), "
            f"tenors {' '.join(map(tenor_label, quotes['tenor'].values))}."
        ]
        return "\n".join(lines + self.remarks())

    def remarks(self) -> list[str]:
        return [f"  {note}" for note in self.notes] + [f"  Warning: {each}" for each in self.warnings]


def _nonzero(quotes: xr.Dataset, name: str) -> int:
    return sum(int(np.count_nonzero(slab[name].values)) for slab in slabs(quotes[[name]]))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(titles: list[str], most: int = 8) -> str:
    return ", ".join(map(repr, titles[:most])) + (f" and {len(titles) - most} more" if len(titles) > most else "")


def set_aside_table(records: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    """From records with the keys of `SET_ASIDE_LAYOUT`."""
    columns = {name: np.array([each[name] for each in records], kind) for name, (_, kind) in SET_ASIDE_LAYOUT.items()}
    return filled(SET_ASIDE_LAYOUT, {"record": np.arange(len(records))}, columns)


def joined_records(*tables: xr.Dataset) -> xr.Dataset:
    """Tables of values that were set aside, as one."""
    both = xr.concat(tables, "record")
    return both.assign_coords(record=axis("record", np.arange(both.sizes["record"])))


def set_aside_warnings(set_aside: xr.Dataset) -> list[str]:
    warnings = []
    reasons = set_aside["reason"].values
    for reason, count in collections.Counter(reasons).most_common():
        some = [set_aside.isel(record=index) for index in np.flatnonzero(reasons == reason)[:3]]
        places = (
            " ".join(filter(None, (Path(e["file"].item()).name, e["sheet"].item(), f"row {e['row'].item()}")))
            for e in some
        )
        warnings.append(
            f"set aside {_count(count, 'value')}, {reason}: {', '.join(dict.fromkeys(places))}{', ...' * (count > 3)}"
            + "; duplicates = first, last or mean keeps one" * (reason == "conflicting duplicate")
        )
    return warnings


def quote_warnings(quotes: xr.Dataset, set_aside: xr.Dataset) -> list[str]:
    warnings = set_aside_warnings(set_aside)
    if stale := _nonzero(quotes, "stale"):
        warnings.append(
            f"{_count(stale, 'quote')} stale (unchanged over {STALE_RUN} observations or more), flagged and kept"
        )

    jumps, first, last = 0, "", np.full(quotes["spread_bp"].shape[1:], np.nan)
    for slab in slabs(quotes[["spread_bp"]]):
        for date, today in zip(slab["date"].values, slab["spread_bp"].values, strict=True):
            jumped = (today > _UNIT_JUMP * last) | (last > _UNIT_JUMP * today)
            if (count := int(np.count_nonzero(jumped))) and not first:
                first = f"{quotes['entity'].values[jumped.any(axis=1).argmax()]} on {np.datetime_as_string(date, 'D')}"
            jumps, last = jumps + count, np.where(np.isnan(today), last, today)
    if jumps:
        warnings.append(
            f"{_count(jumps, 'quote')} moved {_UNIT_JUMP:g}-fold or more, first {first}: has the unit changed?"
        )
    return warnings


def merged_notes(notes: dict[str, list[str]]) -> list[str]:
    """Each remark once, with the files that it concerns."""
    files: dict[str, dict[str, None]] = {}
    for file, remarks in notes.items():
        for remark in remarks:
            files.setdefault(remark, {})[Path(file).name] = None
    merged = [
        f"{next(iter(names))}{f' and {len(names) - 1} more' * (len(names) > 1)}: {remark}"
        for remark, names in files.items()
    ]
    return merged[:60] + [f"and {len(merged) - 60} more remarks"] * (len(merged) > 60)
