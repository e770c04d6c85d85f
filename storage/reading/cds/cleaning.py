"""Setting aside the values that cannot be used, each with its reason."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.records import Records
from hazardgrid.storage.reading.cells.account import SET_ASIDE_LAYOUT
from hazardgrid.storage.store import schema

FIELDS = ("mid", "bid", "ask", "recovery", "coupon")
MID, BID, ASK, RECOVERY, COUPON = range(5)

LEAST_BP, MOST_BP = 0.01, 100_000.0
"""Spreads beyond these are absurd: the upper one is ten times the notional a year."""

_LONGEST_TENOR = 100.0
_FILLERS = (9_999.0, 9_999.99, 99_999.0, 99_999.99)
"""What some systems write where they have no spread."""


class QuoteType(enum.IntEnum):
    NONE = 0
    PAR = 1
    CONVENTIONAL = 2
    UPFRONT = 3


class Reason(enum.IntEnum):
    KEPT = 0
    NO_DATE = 1
    NO_NAME = 2
    NO_TENOR = 3
    NOT_A_NUMBER = 4
    ZERO_SPREAD = 5
    NEGATIVE_SPREAD = 6
    ABSURD_VALUE = 7
    CROSSED_BID_ASK = 8
    CONFLICTING_DUPLICATE = 9
    ONE_SIDED = 10
    NO_COUPON = 11

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclasses.dataclass
class Flat:
    """All records in one set of arrays, in the order of the files. Values are in bp, recoveries too."""

    records: Sequence[Records]
    source: NDArray[np.int32]
    dates: NDArray[np.datetime64]
    entity: NDArray[np.int32]
    """Indexes the sorted labels; -1 for none."""
    tenors: NDArray[np.float64]
    values: NDArray[np.float64]
    field: NDArray[np.int8]
    quote_type: NDArray[np.int8]
    reason: NDArray[np.int8]
    seconds: NDArray[np.float64] | None = None
    """The time of day, where any file gives it; ∞ for a quote without one, which is the day's close."""

    @property
    def kept(self) -> NDArray[np.bool_]:
        return np.asarray(self.reason == np.int8(Reason.KEPT))

    def reject(self, where: NDArray[Any], reason: Reason) -> None:
        if where.dtype == bool:
            where = np.flatnonzero(where)
        self.reason[where] = np.where(self.reason[where] == Reason.KEPT, reason, self.reason[where])

    def set_aside(self, at: NDArray[np.intp]) -> xr.Dataset:
        """These rejected records, and where they stood."""
        table = schema.blank(SET_ASIDE_LAYOUT, {"record": np.arange(at.size)})
        out = {name: variable.values for name, variable in table.data_vars.items()}
        firsts = np.searchsorted(self.source, np.arange(len(self.records)))
        for number, index in enumerate(at):
            each, position = self.records[self.source[index]], int(index - firsts[self.source[index]])
            out["file"][number], out["sheet"][number], out["column"][number] = (each.file, each.sheet, each.column)
            out["row"][number], out["reason"][number] = each.rows[position], Reason(self.reason[index]).words
            out["value"][number] = each.unreadable.get(position, f"{each.values[position]:.12g}")[:80]
        return table

    def fail(self, index: int, advice: str) -> FileError:
        each = self.records[self.source[index]]
        position = int(index - np.searchsorted(self.source, self.source[index]))
        place = f"{each.file}, sheet {each.sheet!r}" if each.sheet else each.file
        value = each.unreadable.get(position, f"{each.values[position]:g}")
        cause = Reason(self.reason[index]).words
        return FileError(f"{place}, row {each.rows[position]}, column {each.column!r}: {cause} ({value}); {advice}")


def in_bp(records: Records) -> NDArray[np.float64]:
    bare, scale = np.isnan(records.scales), 1.0 if np.isnan(records.scale) else records.scale
    if scale == 1 and bare.all():
        return records.values
    scales = np.where(bare, scale, records.scales)
    # Scaling leaves noise in the last digit; without it, the same quote is the same number in any unit.
    with np.errstate(over="ignore", invalid="ignore"):
        short = np.round(values := records.values * scales, 9)
        return np.where((scales != 1) & (np.abs(short - values) <= 4e-16 * np.abs(values)), short, values)


def flatten(records: Sequence[Records], entities: Sequence[NDArray[np.int32]]) -> Flat:
    counts = [each.values.size for each in records]
    values = np.concatenate([in_bp(each) for each in records])
    return Flat(
        records,
        np.repeat(np.arange(len(records), dtype=np.int32), counts),
        np.concatenate([each.dates for each in records]),
        np.concatenate([codes[each.curve] for each, codes in zip(records, entities, strict=True)]),
        np.concatenate([each.tenors for each in records]),
        values,
        np.repeat(np.array([FIELDS.index(each.field) for each in records], dtype=np.int8), counts),
        np.repeat(np.array([QuoteType[each.quote_type.upper()] for each in records], dtype=np.int8), counts),
        np.zeros(values.size, dtype=np.int8),
        _seconds(records),
    )


def _seconds(records: Sequence[Records]) -> NDArray[np.float64] | None:
    if all(each.seconds is None for each in records):
        return None
    seconds = [np.full(each.values.size, np.nan) if each.seconds is None else each.seconds for each in records]
    return np.asarray(np.nan_to_num(np.concatenate(seconds), nan=np.inf))


def reject_unusable(flat: Flat) -> None:
    """The checks that need one value only."""
    values, quoted = flat.values, flat.field <= ASK
    spread = quoted & (flat.quote_type != np.int8(QuoteType.UPFRONT))
    # Text in a row without a date is a repeated header or a footnote, not a lost quote.
    flat.reason[np.isnan(values) & np.isnat(flat.dates)] = -1
    flat.reject(np.isnat(flat.dates), Reason.NO_DATE)
    flat.reject(flat.entity < 0, Reason.NO_NAME)
    flat.reject(quoted & ~((flat.tenors >= 0) & (flat.tenors <= _LONGEST_TENOR)), Reason.NO_TENOR)
    flat.reject(np.isnan(values), Reason.NOT_A_NUMBER)
    flat.reject(spread & (values == 0), Reason.ZERO_SPREAD)
    flat.reject(spread & (values < 0), Reason.NEGATIVE_SPREAD)
    flat.reject(spread & ((values < LEAST_BP) | (values > MOST_BP)), Reason.ABSURD_VALUE)
    if (large := np.flatnonzero(spread & (values >= _FILLERS[0]))).size:
        flat.reject(large[np.isin(values[large], _FILLERS)], Reason.ABSURD_VALUE)
    flat.reject(quoted & ~spread & (np.abs(values) > 10_000), Reason.ABSURD_VALUE)
    flat.reject(~quoted & ((values < 0) | (values >= 10_000)), Reason.ABSURD_VALUE)


def resolve_duplicates(flat: Flat, at: NDArray[np.intp], keys: NDArray[np.int64], policy: str) -> NDArray[np.intp]:
    """Of the records `at`, one for each key. Copies that agree merge; the policy judges the others."""
    if np.all(keys[1:] > keys[:-1]):
        return at
    order = np.argsort(keys, kind="stable") if flat.seconds is None else np.lexsort((flat.seconds[at], keys))
    at, keys = at[order], keys[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    if firsts.size == at.size:
        return at
    values, counts = flat.values[at], np.diff(firsts, append=at.size)
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    conflict = high - low > 1e-9 * np.abs(high)
    chosen = at[firsts + counts - 1] if policy == "last" else at[firsts]
    losers = np.repeat(conflict, counts)
    if policy in ("first", "last"):
        losers &= at != np.repeat(chosen, counts)
    if policy == "mean":
        ordered = values[np.lexsort((values, keys))]  # so that the sum does not depend on the order of rows
        flat.values[chosen] = np.where(conflict, np.add.reduceat(ordered, firsts) / counts, low)
        return chosen
    flat.values[chosen] = np.where(conflict, flat.values[chosen], low)
    flat.reject(at[losers], Reason.CONFLICTING_DUPLICATE)
    if policy == "error" and conflict.any():
        raise flat.fail(int(at[losers][1]), "choose a policy with --duplicates set-aside, first, last or mean")
    return chosen[flat.kept[chosen]]
