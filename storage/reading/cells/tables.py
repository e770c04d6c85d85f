"""Finding the table in a sheet: which rows are titles, which are headers, and where the data begins."""

from __future__ import annotations

import collections
import dataclasses
import datetime
import enum
import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.dates import parse_date
from hazardgrid.storage.reading.cells.labels import Label, words_of
from hazardgrid.storage.reading.cells.numbers import is_missing, is_number, tidy
from hazardgrid.storage.reading.cells.sheets import Cells, Sheet

_TOP_ROWS = 150
_SPREAD_ROWS = 50
_ROW_LABELS = ("date", "entity", "tenor", "maturity", "field", "currency_label", "seniority_label", "unit_label")


class NoTable(FileError):
    """A sheet or file that holds nothing of the kind sought. Beside others that do, it is left out."""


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

    @functools.cached_property
    def label(self) -> Label:
        return sum((words_of(header) for header in reversed(self.headers)), Label())

    @property
    def title(self) -> str:
        return " / ".join(self.headers) or f"column {self.index + 1}"


@dataclasses.dataclass
class Table:
    sheet: Sheet
    rows: NDArray[np.int64]
    columns: list[Column]
    titles: list[list[str]]
    """The filled cells of each row above the header."""

    @property
    def place(self) -> str:
        return self.sheet.place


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
    body, usual = cells[start:], _column_kinds(kinds[start:])
    for index in np.flatnonzero(usual == Kind.EMPTY):  # sparse columns, which the sample may have missed
        found = (kind_of(cell) for cell in body[:, index][body[:, index] != ""])
        usual[index] = next((kind for kind in found if kind > Kind.MISSING), Kind.EMPTY)
    if Kind.NUMBER not in usual:
        raise NoTable(f"{sheet.place}: has no rows of numbers")

    top = [[tidy(cell) for cell in row] for row in cells[:start]]
    if top and not _is_header(cells[start - 1], kinds[start - 1], _column_kinds(kinds)):
        top.append([""] * cells.shape[1])  # titles, but no header
    headers, titles = _split_top(top, usual)
    columns = [
        Column(index, [row[index] for row in headers if row[index]], Kind(usual[index]), body[:, index])
        for index in range(cells.shape[1])
    ]
    columns = [column for column in columns if column.kind or (headers and headers[-1][column.index])]
    return Table(sheet, sheet.rows[start:], columns, titles)
