"""Finding the table in a sheet: which rows are titles, which are headers, and where the data begins."""

from __future__ import annotations

import collections
import dataclasses
import datetime
import enum
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells.dates import parse_date
from hazardgrid.storage.reading.cells.labels import Label, words_of
from hazardgrid.storage.reading.cells.numbers import by_value, is_missing, is_number, tidy
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, Sheet, as_objects, distinct

_is_plain_number = re.compile(r"-?\d{1,5}(?:\.\d+)?", re.ASCII).fullmatch
_TOP_ROWS = 150
_SPREAD_ROWS = 50
_RARE_ROWS = 3
_ROW_LABELS = ("date", "entity", "tenor", "maturity", "field", "currency_label", "seniority_label", "unit_label")


class NoTable(FileError):
    """A sheet or file that holds nothing of the kind sought. Beside others that do, it is left out."""


class OtherTable(NoTable, Doubt):
    """One whose numbers would pass for those sought, and seem to be something else."""


class Kind(enum.IntEnum):
    EMPTY = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    TEXT = 4


@functools.lru_cache(maxsize=1 << 14, typed=True)
def _kind(cell: Any) -> Kind:
    if isinstance(cell, float) and cell < 1e7:
        return Kind.NUMBER
    if parse_date(cell):
        return Kind.DATE
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return Kind.NUMBER
    text = tidy(cell)
    if is_missing(text) and not (text.startswith("#") and words_of(text).has(*_ROW_LABELS) and text[-1] != "?"):
        return Kind.MISSING if text else Kind.EMPTY
    return Kind.NUMBER if is_number(text) else Kind.TEXT


def kind_of(cell: Any) -> Kind:
    if type(cell) is str and _is_plain_number(cell):
        return Kind.NUMBER
    try:
        return _kind(cell)
    except TypeError:  # a list or a map in a Parquet cell
        return Kind.TEXT


@dataclasses.dataclass(eq=False)
class Column:
    index: int
    headers: list[str]
    """The header cells above the column, from the top."""
    kind: Kind
    """What most of its cells are."""
    cells: Cells
    """Those of the table's sample. A chunk's are `chunk.cells(column.index)`."""

    @functools.cached_property
    def label(self) -> Label:
        return sum((words_of(header) for header in reversed(self.headers)), Label())

    @property
    def title(self) -> str:
        return " / ".join(self.headers) or f"column {self.index + 1}"


@dataclasses.dataclass(frozen=True)
class RowShape:
    """How many cells a line of text should have. One more, as from a comma in a name, shifts all that follow it."""

    width: int
    ends_in_number: bool
    ends_with_gaps: bool

    @classmethod
    def of(cls, sheet: Sheet, headers: Sequence[int], body: Sequence[int]) -> RowShape | None:
        """From the positions of a table's rows in the sheet; None unless it is delimited text with a header."""
        if sheet.lengths is None or sheet.separator == " " or not (len(headers) and len(body)):
            return None
        width, lengths = int(sheet.lengths[headers].max()), sheet.lengths[body]
        cells, shortest = sheet.cells[body], int(np.quantile(lengths, 0.1, method="lower"))
        # When all lines are longer, the header only lacks a label, unless decimal commas have split the numbers.
        if shortest > width and not all(tidy(cell).isdecimal() for cell in cells[:50, width - 1 : width + 1].ravel()):
            width = shortest
        last = [kind_of(cell) for cell in cells[lengths == width, width - 1][:200]]
        return cls(width, Kind.TEXT not in last, Kind.EMPTY in last)

    def too_long(self, sheet: Sheet, chunk: Chunk) -> NDArray[np.bool_]:
        """The rows to leave out, which go to the sheet's findings. A remark or a stray separator at the end is fine."""
        long = np.zeros(chunk.rows.size, dtype=bool)
        if chunk.lengths is None or len(chunk.columns) <= self.width:
            return long
        at = np.flatnonzero(chunk.lengths > self.width)
        for index, *row in zip(at, *(as_objects(column[at]) for column in chunk.columns), strict=True):
            last, *extra = map(kind_of, row[self.width - 1 : chunk.lengths[index]])
            if any(extra):
                remark = self.ends_in_number and last != Kind.TEXT and set(extra) <= {Kind.TEXT, Kind.EMPTY}
                long[index] = not remark and Kind.NUMBER in map(kind_of, row)
            else:
                long[index] = self.ends_with_gaps and last != Kind.EMPTY and len(extra) == 1
            if long[index]:
                line = sheet.separator.join(row[: chunk.lengths[index]])
                sheet.findings.bad_rows[sheet.name, int(chunk.rows[index])] = "more cells than the header", line[:80]
        return long


@dataclasses.dataclass
class Table:
    """The table of a sheet. `rows` and the columns' cells are all of it or, if `sampled`, a sample to decide from."""

    sheet: Sheet
    rows: NDArray[np.int64]
    columns: list[Column]
    titles: list[list[str]]
    """The filled cells of each row above the header."""
    shape: RowShape | None = None

    @property
    def place(self) -> str:
        return self.sheet.place

    @property
    def sampled(self) -> bool:
        return self.sheet.stream is not None

    def sample(self) -> Chunk:
        """The sample in the form of a chunk."""
        cells, blank = {column.index: column.cells for column in self.columns}, np.full(self.rows.size, "", object)
        return Chunk(self.rows, [cells.get(index, blank) for index in range(max(cells) + 1)])

    def chunks(self) -> Iterator[Chunk]:
        """Every row of data, in order. Lines with more cells than the header go to the sheet's findings instead."""
        first = self.rows[0] if self.rows.size else np.inf
        for chunk in self.sheet.chunks():
            body = chunk if chunk.rows.size and chunk.rows[0] >= first else chunk.take(chunk.rows >= first)
            if self.shape and (long := self.shape.too_long(self.sheet, body)).any():
                body = body.take(~long)
            if body.rows.size:
                yield body

    def cover(self, columns: Sequence[Column]) -> None:
        """Add rows to the sample, so that it shows every combination that these columns have in the whole table."""
        if not (self.sampled and columns):
            return
        seen = set(zip(*(column.cells for column in columns), strict=True))
        for chunk in self.chunks():
            _, firsts = combinations([chunk.cells(column.index) for column in columns], chunk.rows.size)
            keys = list(zip(*(as_objects(chunk.cells(column.index)[firsts]) for column in columns), strict=True))
            if (new := firsts[[key not in seen for key in keys]]).size:
                seen.update(keys)
                self.rows = np.concatenate([self.rows, chunk.rows[new]])
                for column in self.columns:
                    column.cells = np.concatenate([column.cells, as_objects(chunk.cells(column.index)[new])])


def combinations(columns: Sequence[Cells], size: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """A code for what each of `size` rows holds in these columns, and the first row that has each code."""
    codes = np.zeros(size, dtype=np.intp)
    for number, cells in enumerate(columns):
        column_codes, uniques = distinct(cells)
        codes = pd.factorize(codes * uniques.size + column_codes)[0] if number else column_codes
    firsts = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    firsts[codes[::-1]] = np.arange(size)[::-1]
    return codes, firsts


def _column_kinds(kinds: NDArray[np.int8]) -> NDArray[np.int8]:
    """Each column's usual kind, judged on the rows that hold numbers; later rows break ties."""
    data = kinds[(kinds == Kind.NUMBER).any(axis=1) & ((kinds != Kind.EMPTY).sum(axis=1) > 1)]
    usual = np.zeros(kinds.shape[1], dtype=np.int8)
    for index, column in enumerate(data[::-1].T):
        if counts := collections.Counter(column[column > Kind.MISSING].tolist()):
            usual[index] = counts.most_common(1)[0][0]
    return usual


def _is_header(row: Cells, kinds: NDArray[np.int8], usual: NDArray[np.int8]) -> bool:
    """Whether a row has labels where the data has numbers or dates."""
    if np.any((kinds == Kind.DATE) & (usual == Kind.DATE)):
        return False
    over_numbers = kinds[(usual == Kind.NUMBER) & (kinds > Kind.MISSING)]
    if 2 * np.count_nonzero(over_numbers != Kind.NUMBER) > over_numbers.size:
        return True
    # Tenors in years look like data, but they rise, and stand beside the labels of the key columns or a blank.
    keys = [words_of(tidy(cell)) for cell in row[usual > Kind.NUMBER]]
    if over_numbers.size and keys and not any(key.name or key.has("length") for key in keys):
        texts = (tidy(cell).replace(",", ".") for cell in row[(usual == Kind.NUMBER) & (kinds == Kind.NUMBER)])
        years = [float(text) if text.replace(".", "", 1).isdecimal() else np.nan for text in texts]
        rising = len(years) > 1 and all(0 < a < b <= 50 and (4 * b).is_integer() for a, b in itertools.pairwise(years))
        labelled = any(key.has(*_ROW_LABELS) for key in keys) and all(each <= 50 or each % 6 == 0 for each in years)
        return labelled or (rising and not any(key.concepts for key in keys))
    return False


def _body_start(cells: Cells, kinds: NDArray[np.int8], usual: NDArray[np.int8]) -> int:
    """The row after the last header that comes before the first sound row of data; 0 without a header."""
    dated, filled = usual == Kind.DATE, usual != Kind.EMPTY
    last_header, first_data = None, None
    for index, (row, kind) in enumerate(zip(cells, kinds, strict=True)):
        if _is_header(row, kind, usual):
            if 3 * np.count_nonzero(kind[filled]) > np.count_nonzero(filled):
                last_header = index
        elif np.any(kind[usual == Kind.NUMBER] == Kind.NUMBER) and (not dated.any() or Kind.DATE in kind[dated]):
            wide = 2 * np.count_nonzero(kind[filled]) > np.count_nonzero(filled)
            if last_header is not None and (dated.any() or wide):
                break
            first_data = index if first_data is None else first_data
    if last_header is None or (first_data is not None and last_header - first_data > 20):
        return first_data or 0
    return last_header + 1


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _split_top(top: list[list[str]], usual: NDArray[np.int8]) -> tuple[list[list[str]], list[list[str]]]:
    """The rows above the data, as headers (with merged cells repeated) and as titles."""
    headers, titles = [], []
    first, numeric = int(np.argmax(usual != Kind.EMPTY)), np.flatnonzero(usual == Kind.NUMBER)
    blocks, dated = np.count_nonzero(usual == Kind.DATE) > 1, Kind.DATE in usual
    for row in top[:-1]:
        corner, filled = words_of(row[first]), [index for index, cell in enumerate(row) if cell]
        plain_corner = not corner.name and (not row[first] or corner.has(*_ROW_LABELS)) and not corner.has("maturity")
        dates_only = all(parse_date(row[index]) for index in filled if index != first)
        over_values = len(filled) > 1 + bool(row[first]) or (numeric.size and filled[-1:] == [numeric[0]])
        if (blocks and len(filled) > 1 and not dates_only) or (
            plain_corner and over_values and not (dated and dates_only)
        ):
            start = first if blocks or usual[first] == Kind.NUMBER else max(int(numeric[0]), first + 1)
            headers.append([""] * start + list(itertools.accumulate(row[start:], _or_left)))
        else:
            titles.append([row[index] for index in filled])
    return headers + top[-1:], titles


def _with_rare_columns(sheet: Sheet, start: int) -> Sheet:
    """With rows in the sample for each column that is empty there, and not in the whole table."""
    body, first = sheet.cells[start:], sheet.rows[start]
    empty = {index for index, column in enumerate(body.T) if all(kind_of(cell) <= Kind.MISSING for cell in column)}

    def filling(chunk: Chunk) -> NDArray[np.intp]:
        rows = []
        for index in sorted(empty):
            filled = by_value(chunk.cells(index), lambda text: kind_of(text) > Kind.MISSING, bool)
            if (at := np.flatnonzero(filled & (chunk.rows >= first))).size:
                rows += at[:_RARE_ROWS].tolist()
                empty.remove(index)
        return np.unique(np.array(rows, dtype=np.intp))

    return sheet.with_rows(filling) if empty else sheet


def find_table(sheet: Sheet) -> Table:
    cells = sheet.cells
    if not cells.size:
        raise NoTable(f"{sheet.place}: is empty")
    later = np.linspace(_TOP_ROWS, len(cells) - 1, _SPREAD_ROWS * (len(cells) > _TOP_ROWS)).astype(int)
    sample = cells[[*range(min(len(cells), _TOP_ROWS)), *later]]
    kinds = np.array([[kind_of(cell) for cell in row] for row in sample], dtype=np.int8)
    usual = _column_kinds(kinds)
    if Kind.NUMBER not in usual:
        raise NoTable(f"{sheet.place}: has no rows of numbers")
    start = _body_start(sample[:_TOP_ROWS], kinds[:_TOP_ROWS], usual)
    start = max(start, sheet.header_rows)
    if sheet.stream and start < len(cells):
        sheet = _with_rare_columns(sheet, start)
        cells = sheet.cells
    body, usual = cells[start:], _column_kinds(kinds[start:])
    usual = np.pad(usual, (0, cells.shape[1] - usual.size))
    for index in np.flatnonzero(usual == Kind.EMPTY):  # sparse columns, which the sample may have missed
        cell_kinds = (kind_of(cell) for cell in body[:, index][body[:, index] != ""])
        usual[index] = next((kind for kind in cell_kinds if kind > Kind.MISSING), Kind.EMPTY)
    if Kind.NUMBER not in usual:
        raise NoTable(f"{sheet.place}: has no rows of numbers")

    top = [[tidy(cell) for cell in row] for row in cells[:start]]
    headed = start > 0 and (
        start == sheet.header_rows or _is_header(sample[start - 1], kinds[start - 1], _column_kinds(kinds))
    )
    if top and not headed:
        top.append([""] * cells.shape[1])  # titles, but no header
    headers, titles = (top, []) if start == sheet.header_rows else _split_top(top, usual)
    rows, shape = sheet.rows[start:], RowShape.of(sheet, range(start * (not headed), start), range(start, len(cells)))
    if shape and sheet.lengths is not None:
        long = shape.too_long(sheet, Chunk(rows, list(body.T), sheet.lengths[start:]))
        if long.all():
            raise Doubt(
                f"{sheet.place}, row {rows[0]}: this and all later rows have more cells than the header; "
                "put numbers with a decimal comma in quotation marks, or give each column a label"
            )
        rows, body = rows[~long], body[~long]
        usual[shape.width :] *= (body[:, shape.width :] != "").any(axis=0)
    columns = [
        Column(index, [*dict.fromkeys(row[index] for row in headers if row[index])], Kind(usual[index]), body[:, index])
        for index in range(cells.shape[1])
    ]
    columns = [column for column in columns if column.kind or (headers and headers[-1][column.index])]
    return Table(sheet, rows, columns, titles, shape)
