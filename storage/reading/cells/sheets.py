"""Cells, and the sheets and chunks that hold them, whatever format they came from.

A reader decides what the columns mean from `Sheet.cells`, which for a large table is a sample, and then applies
that decision to each chunk.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hazardgrid.storage.reading.cells import limits

Cells: TypeAlias = NDArray[Any]
"""In a sheet, objects, with "" for an empty cell. In a chunk, any numpy or pandas array: index it, and read it with
`distinct`, `by_value`, `NumberReader.read`, `read_dates` and `read_times`, which are fast on all of them."""

REPEATED_TEXT = pa.dictionary(pa.int32(), pa.string())
_SAMPLE_CELLS, _SAMPLE_ROWS = 500_000, (400, 6000)
SAMPLE_RUNS = 30
"""Half of a sample is the top of the table. The rest is this many runs of rows, of which the last ends the table."""


@dataclasses.dataclass(frozen=True)
class WithUnit:
    """A workbook's number whose format shows a unit. A cell that holds 0.045 and shows 4.50% has the value 4.5."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value:.15g}{self.unit}"


@dataclasses.dataclass
class Chunk:
    """Some rows of a sheet, by column."""

    rows: NDArray[np.int64]
    """The number that a user sees beside each row."""
    columns: Sequence[Cells]
    lengths: NDArray[np.int64] | None = None
    """How many cells each line of a text file has."""

    def cells(self, index: int) -> Cells:
        return self.columns[index] if index < len(self.columns) else np.full(self.rows.size, "", dtype=object)

    def take(self, rows: Any) -> Chunk:
        lengths = None if self.lengths is None else self.lengths[rows]
        return Chunk(self.rows[rows], [column[rows] for column in self.columns], lengths)


@dataclasses.dataclass
class Findings:
    """What reading the sheets of one file has shown so far."""

    date_orders: dict[str, str] = dataclasses.field(default_factory=dict)
    """For each shape of date, such as "n/n/nnnn", the order that the file proves; "" if it proves two."""
    sibling_orders: dict[str, str] = dataclasses.field(default_factory=dict)
    """The same, from the other files and sheets."""
    bad_rows: dict[tuple[str, int], tuple[str, str]] = dataclasses.field(default_factory=dict)
    """By sheet and row, the fault and the text of each row whose cells are not under their labels."""


@dataclasses.dataclass
class Sheet:
    """A grid of objects whose empty cells are ""."""

    path: Path
    name: str
    """"" for a file that has no sheets."""
    cells: Cells
    """Every row that holds something or, if there is a `stream`, a sample of them."""
    rows: NDArray[np.int64]
    """The number that a user sees beside each row."""
    lengths: NDArray[np.int64] | None = None
    """How many cells each line of a text file has."""
    stream: Callable[[], Iterator[Chunk]] | None = None
    """Reads all the rows of a large table, from the top."""
    separator: str = ""
    header_rows: int = 0
    """How many rows are known to be headers, as the column labels of a DataFrame are."""
    findings: Findings = dataclasses.field(default_factory=Findings)
    date_state: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What `read_dates` remembers from chunk to chunk."""

    @classmethod
    def blank(cls, path: Path) -> Sheet:
        """For a file that is no table, whose dates and numbers are read like cells."""
        return cls(path, "", *grid(path, ())[:2])

    @property
    def place(self) -> str:
        return f"{self.path}, sheet {self.name!r}" if self.name else str(self.path)

    def chunks(self) -> Iterator[Chunk]:
        return self.stream() if self.stream else iter([Chunk(self.rows, list(self.cells.T), self.lengths)])

    def whole(self) -> Sheet:
        """With every row in `cells`."""
        if self.stream is None:
            return self
        return dataclasses.replace(self, stream=None, **gathered(self.place, self.stream()))

    def with_rows(self, choose: Callable[[Chunk], NDArray[np.intp]]) -> Sheet:
        """With the rows that `choose` picks from each chunk added to the sample. This reads the file once more."""
        if self.stream is None:
            return self
        picked = (chunk.take(at) for chunk in self.stream() if (at := choose(chunk)).size)
        sample = Chunk(self.rows, list(self.cells.T), self.lengths)
        return dataclasses.replace(self, **gathered(self.place, [sample, *picked]))


def sample_rows(columns: int) -> int:
    """A table with more rows than this is sampled."""
    return int(np.clip(_SAMPLE_CELLS // max(columns, 1), *_SAMPLE_ROWS))


def _arrow(cells: Cells, *types: Any) -> Any:
    """The Arrow array behind a chunk's column, if it has one of these types."""
    if not isinstance(cells, pd.arrays.ArrowExtensionArray) or (array := cells.__arrow_array__()).type not in types:
        return None
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def arrow_text(cells: Cells) -> Any:
    """The Arrow strings behind a chunk's column, or None if it holds something else."""
    strings = _arrow(cells, pa.string(), pa.large_string())
    return strings.fill_null("") if strings is not None and strings.null_count else strings


def distinct(cells: Cells) -> tuple[NDArray[np.intp], Cells]:
    """The different cells as objects, and each cell's index into them."""
    strings = arrow_text(cells)
    encoded = _arrow(cells, REPEATED_TEXT) if strings is None else strings.dictionary_encode()
    if encoded is not None and not encoded.null_count:
        codes, uniques = encoded.indices.to_numpy().astype(np.intp), encoded.dictionary.to_numpy(zero_copy_only=False)
        used = np.zeros(uniques.size, dtype=bool)  # some rows of a column still have the words of them all
        used[codes] = True
        return (codes, uniques) if used.all() else ((np.cumsum(used) - 1)[codes], uniques[used])
    codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    return codes, as_objects(uniques)


def as_objects(cells: Cells) -> Cells:
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        return cells
    encoded = _arrow(cells, REPEATED_TEXT)
    column = pd.Series(cells) if encoded is None else encoded.dictionary_decode().to_pandas()
    return np.where(column.isna(), "", column.astype(object))


def gathered(place: object, chunks: Iterable[Chunk]) -> dict[str, Any]:
    """The `cells`, `rows` and `lengths` of a sheet that holds the rows of these chunks, each once and in order."""
    parts, height, width = [], 0, 0
    for chunk in chunks:
        parts.append(chunk)
        height, width = height + chunk.rows.size, max(width, len(chunk.columns))
        limits.check_cells(place, height, width)
    cells, top = np.full((height, width), "", dtype=object), 0
    for chunk in parts:
        for index, column in enumerate(chunk.columns):
            cells[top : top + chunk.rows.size, index] = as_objects(column)
        top += chunk.rows.size
    rows, first = np.unique(np.concatenate([chunk.rows for chunk in parts]), return_index=True)
    filled = (cells != "").any(axis=1)[first]
    lengths = [chunk.lengths for chunk in parts if chunk.lengths is not None]
    at = first[filled]
    return {"cells": cells[at], "rows": rows[filled], "lengths": np.concatenate(lengths)[at] if lengths else None}


def grid(
    place: object, numbered: Iterable[tuple[int, Sequence[Any]]]
) -> tuple[Cells, NDArray[np.int64], NDArray[np.int64]]:
    """Rows of any length as one rectangle, with their numbers and their lengths."""
    flat: list[Any] = []
    numbers, lengths, width = [], [], 0
    for number, row in numbered:
        numbers.append(number)
        lengths.append(len(row))
        flat.extend(row)
        width = max(width, len(row))
        if len(numbers) * width > limits.SHEET_CELLS:
            limits.check_cells(place, len(numbers), width)
    values: Cells = np.fromiter(flat, dtype=np.object_, count=len(flat))
    if values.size < len(numbers) * width:
        cells = np.full((len(numbers), width), "", dtype=object)
        cells[np.arange(width) < np.array(lengths)[:, None]] = values
        values = cells
    return values.reshape(len(numbers), width), np.array(numbers, dtype=np.int64), np.array(lengths, dtype=np.int64)
