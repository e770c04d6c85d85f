"""Records on their way from the files to the grid. They wait in a temporary file, and come back by date.

Any array of `Records` is spooled, and its other fields are those of the series. A bounded sample of each series
stays in memory, to settle what only all the files together can show, such as a unit.
"""

from __future__ import annotations

import dataclasses
import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.keys import Curve
from hazardgrid.storage.reading.cds.records import Records
from hazardgrid.storage.store.slabs import Shelf, Shelved

Arrays = dict[str, NDArray[Any]]

SAMPLE_VALUES = 50_000
"""Of one sheet; fewer where there are many files."""
_ALL_SAMPLES, _SMALLEST_SAMPLE, _FIRST_OF_A_SERIES = 1_000_000, 500, 8
_ROW_ORDER_VALUES = 100_000  # up to this many come back in the order of their rows, so that messages name the first


def _joined(parts: Sequence[Arrays]) -> Arrays:
    """Parts that lack an array, as a chunk without times does, get NaN for it."""
    if len(parts) == 1:
        return parts[0]
    kinds = {name: values.dtype for part in parts for name, values in part.items()}
    return {
        name: np.concatenate(
            [part[name] if name in part else np.full(part["series"].size, None).astype(kind) for part in parts]
        )
        for name, kind in kinds.items()
    }


def _taken(arrays: Arrays, at: Any) -> Arrays:
    return {name: values[at] for name, values in arrays.items()}


def _rises(values: NDArray[Any]) -> bool:
    return bool(np.all(values[1:] >= values[:-1]))


def _stable_order(values: NDArray[Any]) -> NDArray[np.intp]:
    """Integers that span little are sorted by radix, which is several times faster."""
    if int(values.max()) - int(values.min()) < 1 << 16:
        values = (values - values.min()).astype(np.uint16)
    return np.argsort(values, kind="stable")


def _mixed(keys: NDArray[np.uint32]) -> NDArray[np.uint32]:
    keys = keys * np.uint32(0x9E3779B1)
    return (keys ^ keys >> np.uint32(15)) * np.uint32(0x85EBCA6B)


@dataclasses.dataclass
class _Piece:
    """The values of one chunk, in the order of their dates."""

    days: NDArray[np.int64]
    starts: NDArray[np.int32]
    """Where each day begins, and where the last ends."""
    arrays: dict[str, NDArray[Any] | Shelved]

    def shelve(self, shelf: Shelf) -> None:
        self.arrays = {
            name: each if isinstance(each, Shelved) else shelf.put(each) for name, each in self.arrays.items()
        }

    def between(self, first_day: int, last_day: int) -> Arrays | None:
        if first_day > self.days[-1] or last_day < self.days[0]:
            return None
        first, end = self.days.searchsorted(first_day), self.days.searchsorted(last_day, "right")
        if first == end:
            return None
        arrays = {name: each[self.starts[first] : self.starts[end]] for name, each in self.arrays.items()}
        counts, arrays["tenors"] = np.diff(self.starts[first : end + 1]), arrays["tenors"].astype(np.float64)
        return arrays | {"dates": np.repeat(self.days[first:end], counts).view("datetime64[D]")}


class SheetRecords:
    """All the records of one sheet."""

    def __init__(self, chunks: Iterable[list[Records]], shelf: Shelf | None, sample_values: int) -> None:
        self.samples: list[Records] = []
        """One for each series. What is settled on it holds for all the series' values."""
        self.pieces: list[_Piece] = []
        self.curves: dict[Curve, int] = {}
        self.curve_numbers = np.zeros(0, dtype=np.int32)
        """Of `curves` in the whole spool."""
        self._texts: dict[str, int] = {}
        self._name_keys: list[int] = []
        self._most, self._threshold = sample_values, 2**32 - 1
        drawn: list[Arrays] = []
        firsts: list[Arrays] = []
        wanted = np.zeros(0, dtype=int)
        for records in chunks:
            if not self.samples:
                self.samples, wanted = records, np.full(len(records), _FIRST_OF_A_SERIES)
            if not records or not (arrays := self._packed(records))["series"].size:
                continue
            firsts.append(_taken(arrays, self._firsts(records, wanted)))
            drawn = self._drawn([*drawn, _taken(arrays, np.flatnonzero(self._lots(arrays) <= self._threshold))])
            self.pieces.append(self._piece(arrays))
            if shelf:
                self.pieces[-1].shelve(shelf)
        if drawn:
            self._keep_sample(_joined([*drawn, *firsts]))
        self._name_keys = []

    def _packed(self, records: list[Records]) -> Arrays:
        """One chunk's records as one set of arrays."""
        numbers: dict[int, NDArray[Any]] = {}
        parts = []
        for series, each in enumerate(records):
            if id(each.curves) not in numbers:
                codes = [self.curves.setdefault(curve, len(self.curves)) for curve in each.curves]
                numbers[id(each.curves)] = np.array(codes, dtype=np.min_scalar_type(len(self.curves)))
            part = {name: values for name, values in vars(each).items() if isinstance(values, np.ndarray)}
            part["series"] = np.full(each.values.size, series, dtype=np.min_scalar_type(len(records)))
            part["curve"] = numbers[id(each.curves)][each.curve]
            if each.unreadable:
                part["text"] = np.full(each.values.size, np.nan)
                texts = [self._texts.setdefault(text[:80], len(self._texts)) for text in each.unreadable.values()]
                part["text"][list(each.unreadable)] = texts
            parts.append(part)
        new = itertools.islice(self.curves, len(self._name_keys), None)
        self._name_keys += [zlib.crc32(curve[0].casefold().encode(errors="replace")) for curve in new]
        return _joined(parts)

    def _lots(self, arrays: Arrays) -> NDArray[np.uint32]:
        """A number that looks random, and is the same for all values of one name on one date."""
        days = arrays["dates"].view(np.int64).astype(np.uint32)
        return _mixed(np.array(self._name_keys, dtype=np.uint32)[arrays["curve"]] + days * np.uint32(0x01000193))

    def _drawn(self, parts: list[Arrays]) -> list[Arrays]:
        """Halve the share of curves until the sample is small enough. So it does not depend on the chunks."""
        arrays = _joined(parts)
        if arrays["series"].size <= self._most:
            return [arrays]
        lots = self._lots(arrays)
        while np.count_nonzero(lots <= self._threshold) > self._most and self._threshold:
            self._threshold //= 2
        return [_taken(arrays, np.flatnonzero(lots <= self._threshold)[: self._most])]

    @staticmethod
    def _firsts(records: list[Records], wanted: NDArray[np.int_]) -> NDArray[np.intp]:
        """Each series' first values that need a unit, so that even the shortest series is in the sample."""
        starts, picked = np.cumsum([0, *(each.values.size for each in records)]), [np.zeros(0, dtype=np.intp)]
        for series in np.flatnonzero(wanted):
            bare = np.flatnonzero(np.isnan(records[series].scales) & (np.abs(records[series].values) > 0))
            picked.append(starts[series] + bare[: wanted[series]])
            wanted[series] -= picked[-1].size
        return np.concatenate(picked)

    @staticmethod
    def _piece(arrays: Arrays) -> _Piece:
        days = arrays.pop("dates").view(np.int64)
        if not _rises(days):
            order = _stable_order(days)
            days, arrays = days[order], _taken(arrays, order)
        if arrays["rows"].max() < 2**31:
            arrays["rows"] = arrays["rows"].astype(np.int32)
        if np.array_equal(short := arrays["tenors"].astype(np.float32), arrays["tenors"]):
            arrays["tenors"] = short
        starts = np.concatenate([[0], 1 + np.flatnonzero(days[1:] != days[:-1]), [days.size]]).astype(np.int32)
        return _Piece(days[starts[:-1]], starts, dict(arrays))

    def _keep_sample(self, arrays: Arrays) -> None:
        _, once = np.unique(arrays["series"].astype(np.int64) << 40 | (arrays["rows"] + 1), return_index=True)
        by_series, curves = dict(self._by_series(_taken(arrays, once))), list(self.curves)
        for series, header in enumerate(self.samples):
            part = by_series.get(series) or _taken(arrays, np.zeros(0, dtype=np.intp))
            used, codes = np.unique(part["curve"], return_inverse=True)
            self.samples[series] = self._records(header, part | {"curve": codes}, [curves[each] for each in used])

    @staticmethod
    def _by_series(arrays: Arrays) -> Iterator[tuple[int, Arrays]]:
        if not _rises(arrays["series"]):
            arrays = _taken(arrays, _stable_order(arrays["series"]))
        series = arrays["series"]
        for first, end in itertools.pairwise([0, *(1 + np.flatnonzero(series[1:] != series[:-1])), series.size]):
            if first < end:
                yield int(series[first]), _taken(arrays, slice(first, end))

    def _records(self, header: Records, arrays: Arrays, curves: list[Curve]) -> Records:
        unreadable = {}
        if "text" in arrays and (at := np.flatnonzero(arrays["text"] >= 0)).size:
            texts = list(self._texts)
            unreadable = {index: texts[int(arrays["text"][index])] for index in at.tolist()}
        fields: dict[str, Any] = {
            name: arrays.get(name)
            for name, values in vars(header).items()
            if isinstance(values, np.ndarray) or name in arrays
        }
        return dataclasses.replace(header, **fields, curves=curves, unreadable=unreadable)

    def between(
        self, first_day: int, last_day: int, curves: list[Curve], in_row_order: bool
    ) -> Iterator[tuple[Records, Records]]:
        """Each series' sample and its records of these days, with the `curves` of the whole spool."""
        parts = [part for piece in self.pieces if (part := piece.between(first_day, last_day))]
        if not parts:
            return
        arrays = _joined(parts)
        arrays["curve"] = self.curve_numbers[arrays["curve"]]
        if in_row_order:
            arrays = _taken(arrays, np.argsort(arrays["rows"], kind="stable"))
        for series, part in self._by_series(arrays):
            yield self.samples[series], self._records(self.samples[series], part, curves)


class Spool:
    """The records of all the files. A copy on a worker has no file: what it reads travels back whole."""

    def __init__(self, files: int, shelf: Shelf | None) -> None:
        self._files, self._shelf = files, shelf
        self.curves: dict[Curve, int] = {}
        self._numbers: dict[bytes, NDArray[np.int32]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self._files, None)

    def read(self, chunks: Iterable[list[Records]]) -> SheetRecords:
        most = int(np.clip(_ALL_SAMPLES // self._files, min(_SMALLEST_SAMPLE, SAMPLE_VALUES), SAMPLE_VALUES))
        return SheetRecords(chunks, self._shelf, most)

    def keep(self, sheet: SheetRecords) -> None:
        """Take in a sheet, wherever it was read. Daily files list the same curves, and share one list."""
        if self._shelf:
            for piece in sheet.pieces:
                piece.shelve(self._shelf)
        numbers = np.array([self.curves.setdefault(curve, len(self.curves)) for curve in sheet.curves], dtype=np.int32)
        sheet.curve_numbers, sheet.curves = self._numbers.setdefault(numbers.tobytes(), numbers), {}


def day_counts(sheets: Sequence[SheetRecords]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The days that have values, with the lowest integer for no date, and how many each has."""
    pieces = [piece for sheet in sheets for piece in sheet.pieces]
    days = np.unique(np.concatenate([piece.days for piece in pieces] or [np.zeros(0, dtype=np.int64)]))
    counts = np.zeros(days.size, dtype=np.int64)
    for piece in pieces:
        counts[days.searchsorted(piece.days)] += np.diff(piece.starts)
    return days, counts


def batches(
    sheets: Sequence[SheetRecords], settled: Sequence[Records], curves: list[Curve], most_values: int, most_days: int
) -> Iterator[list[Records]]:
    """The records of the `settled` series, a run of whole days at a time, and within it in the order of the files."""
    (days, counts), kept = day_counts(sheets), set(map(id, settled))
    totals, first = np.cumsum(counts), 0
    while first < days.size:
        end = int(totals.searchsorted(totals[first] - counts[first] + most_values, "right"))
        end = min(max(end, first + 1), first + most_days)
        small = bool(totals[-1] <= _ROW_ORDER_VALUES)
        pairs = (pair for sheet in sheets for pair in sheet.between(days[first], days[end - 1], curves, small))
        if batch := [records for sample, records in pairs if id(sample) in kept]:
            yield batch
        first = end
