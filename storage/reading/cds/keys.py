"""What a quote is of: its date and time, its curve, and its tenor."""

from __future__ import annotations

import bisect
import functools
import re
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.evidence.remarks import remark_of
from hazardgrid.storage.reading.cds.evidence.series import Series
from hazardgrid.storage.reading.cds.maturities import as_date_text
from hazardgrid.storage.reading.cds.roles import QUALIFIERS, Roles
from hazardgrid.storage.reading.cells.dates import find_date, read_dates, read_times, settle_year_first
from hazardgrid.storage.reading.cells.labels import Label, describe, parse_tenor, round_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import by_value, is_missing, tidy
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, as_objects, distinct
from hazardgrid.storage.reading.cells.tables import Column, Table, combinations

Curve = tuple[str, ...]
"""A name, its `QUALIFIERS` and, until the curves are labelled, a remark; "" for what is not known."""
_RIC = re.compile(r"[A-Z0-9]*[A-Z](6M|[1-57]Y|[123]0Y)[A-Z]{2}A[A-Z]=[A-Z]{1,4}")
"""A Refinitiv code, such as ACME10YUSAX=R, holds its tenor."""
_DITTO = ('"', "″", "〃", "''", "idem", "ditto", "dito", "同上")


def _spelled_and_bare(cells: Cells, ladder: Mapping[str, str]) -> NDArray[np.float64]:
    """Two rows: the years of the cells that give their unit, and the numbers of those that do not."""
    spelled = by_value(
        cells, lambda text: np.nan if (t := parse_tenor(ladder.get(text, text))) is None else t, np.float64
    )
    bare = by_value(cells, lambda text: parse_tenor(text, bare_years=True) or np.nan, np.float64)
    return np.array([spelled, np.where(np.isnan(spelled), bare, np.nan)])


def tenor_reader(
    table: Table, column: Column, options: ReadOptions, notes: list[str], ladder: Mapping[str, str]
) -> Callable[[Cells], NDArray[np.float64]]:
    """What reads a column's tenors as years. The unit of bare numbers is that of the sample's, or of the first seen."""
    per_year = 0

    def years(cells: Cells) -> NDArray[np.float64]:
        nonlocal per_year
        codes, uniques = distinct(cells)
        spelled, bare = _spelled_and_bare(uniques, ladder)
        if (unsaid := np.isfinite(bare)).any():
            per_year = per_year or tenor_unit(
                table, column.title, np.unique(bare[unsaid]), column.label, options, notes
            )
            spelled[unsaid] = [round_tenor(number / per_year) for number in bare[unsaid]]
        return np.asarray(spelled[codes])

    years(column.cells)
    return years


def tenor_unit(
    table: Table, title: str, numbers: NDArray[np.float64], label: Label, options: ReadOptions, notes: list[str]
) -> int:
    """How many of the bare numbers make a year."""
    if unit := options.tenor_unit or next((each for each in ("years", "months") if label.has(each)), None):
        return 12 if unit == "months" else 1
    monthly = np.isin((6, 12, 24), numbers).all() and 7 not in numbers
    if monthly or np.median(numbers) > 30 or (np.all(numbers % 3 == 0) and np.any(numbers % 12 == 0)):
        raise FileError(f"{table.place}: the tenors in {title} may be years or months; set --tenor-unit")
    notes.append(f"the bare numbers in {title} are tenors in years, as their sizes show")
    return 1


def row_curves(chunk: Chunk, roles: Roles) -> tuple[NDArray[np.intp], list[Curve], NDArray[np.float64]]:
    """Each row's index into a list of curves, and the tenor that each one's name holds, as a vendor's ticker does."""
    present = {role: chunk.cells(roles.keys[role].index) for role in ("entity", *QUALIFIERS) if role in roles.keys}
    present |= {f"?{column.title}": chunk.cells(column.index) for column in roles.remarks}
    codes, firsts = combinations(list(present.values()), chunk.rows.size)
    read = functools.partial(_curve, tuple(present), "tenor" in roles.keys)
    columns = [as_objects(cells[firsts]) for cells in present.values()]
    readings = list(map(read, *columns)) if columns else [read()]
    return codes, [curve for curve, _ in readings], np.array([tenor for _, tenor in readings])


@functools.lru_cache(maxsize=1 << 16, typed=True)
def _curve(roles: tuple[str, ...], has_tenor_column: bool, *cells: object) -> tuple[Curve, float]:
    """From a row's cells in the columns of these roles. That of a remark is "?" and its title."""
    texts = dict(zip(roles, map(tidy, cells), strict=True))
    name = texts.get("entity", "")
    ticker = describe(name)
    if not (ticker.name and ticker.tenor and (not has_tenor_column or ticker.has("cds"))):
        ticker = Label(name="" if (is_missing(name) and not name.isalpha()) or name in _DITTO else name)
    qualifiers = [_qualifier(role, texts.get(role, "")) or getattr(ticker, role, "") for role in QUALIFIERS]
    remark = remark_of((role[1:], text) for role, text in texts.items() if role[0] == "?" and not is_missing(text))
    return (ticker.name, *qualifiers, remark), ticker.tenor or (
        (code := _RIC.fullmatch(name)) and parse_tenor(code[1])
    ) or np.nan


def _qualifier(role: str, text: str) -> str:
    if is_missing(text):
        return ""
    if role in ("series", "version"):
        return role[0].upper() + text
    words = words_of(text)
    return (not words.name and getattr(words, role)) or text.upper()


class Dates:
    """The dates of a series: from the column to its left, its header, the options, a title or the file's name."""

    def __init__(
        self, table: Table, roles: Roles, chosen: list[Series], options: ReadOptions, notes: list[str]
    ) -> None:
        self._columns = roles.dates
        self._read = functools.partial(read_dates, table.sheet, order=options.date_order, notes=notes)
        headers = sorted({series.date for series in chosen} - {""})
        fallback = [str(options.date)] if options.date else []
        if not (roles.dates or headers or fallback):
            texts = [" ".join(" ".join(cells) for cells in table.titles), table.sheet.name, table.sheet.path.stem]
            fallback = [date for text in texts if (date := find_date(text))][:1]
            if not fallback:
                raise FileError(f"{table.place}: gives no date; set --date, or --column date=NAME")
            notes.append(f"the date is {fallback[0]}, from the text around the table")
        cells = np.concatenate([*(column.cells for column in roles.dates), np.array(headers + fallback, dtype=object)])
        settle_year_first(table.sheet, cells, options.date_order)
        self._others = dict(zip([*headers, ""], self._read(cells)[len(roles.dates) * table.rows.size :], strict=False))

    def columns(self, chunk: Chunk) -> list[NDArray[np.datetime64]]:
        return [self._read(chunk.cells(column.index)) for column in self._columns]

    def of(self, series: Series, chunk: Chunk, columns: list[NDArray[np.datetime64]]) -> NDArray[np.datetime64]:
        if series.date or not columns:
            return np.full(chunk.rows.size, self._others.get(series.date, np.datetime64("NaT", "D")))
        return columns[max(bisect.bisect_left(self._columns, series.column.index, key=lambda each: each.index) - 1, 0)]


def clock_column(roles: Roles) -> Column | None:
    """The column that gives the time of day."""
    stamped = (column for column in roles.dates[:1] if np.isfinite(read_times(column.cells[:2000])).any())
    return roles.time or next(stamped, None)


def read_maturities(table: Table, cells: Cells, options: ReadOptions) -> NDArray[np.datetime64]:
    texts = np.array([as_date_text(cell.strip()) if isinstance(cell, str) else cell for cell in cells], dtype=object)
    return read_dates(table.sheet, texts, options.date_order, [])


def maturities_across(
    table: Table, roles: Roles, every: list[Series], options: ReadOptions
) -> dict[Series, NDArray[np.datetime64]]:
    """Dates in the headers are maturities where the rows have the trade date, and nothing gives a tenor."""
    if "tenor" in roles.keys or roles.maturity or not roles.dates:
        return {}
    dated = [series for series in every if series.date and series.label.tenor is None]
    if len({series.date for series in dated}) < 2:
        return {}
    days = read_maturities(table, np.array([series.date for series in dated], dtype=object), options)
    for series in dated:
        series.date = ""
    return dict(zip(dated, days[:, None], strict=True))
