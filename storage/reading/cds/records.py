"""From a sheet to records: each number with its date, curve, tenor and meaning, and where it stood."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.meaning import QUOTE_FIELDS, Series, find_series
from hazardgrid.storage.reading.cds.roles import QUALIFIERS, Roles, assign_roles
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import find_date, read_dates
from hazardgrid.storage.reading.cells.labels import Label, describe, parse_tenor, round_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value, is_missing
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, Sheet, distinct
from hazardgrid.storage.reading.cells.tables import Column, NoTable, Table, combinations, find_table

Curve = tuple[str, ...]
"""A name and its `QUALIFIERS`; "" for what is not known."""

_ALL: Any = slice(None)
_UNRELATED = ("other", "rate", "price")
_RELATED = ("spread", "cds", "recovery", "upfront", "length", "bid", "ask", "mid")


class Unsaid(FileError):
    """A table of quotes that lacks a fact which an option can supply."""


@dataclasses.dataclass(eq=False)
class Records:
    """The filled cells of one series."""

    file: str
    sheet: str
    column: str
    field: str
    quote_type: str
    unit: str | None
    """As a label gives it."""
    rows: NDArray[np.int64]
    dates: NDArray[np.datetime64]
    curves: list[Curve]
    curve: NDArray[np.intp]
    """Indexes `curves`."""
    tenors: NDArray[np.float64]
    """NaN for none, and ∞ for a value that holds for every tenor."""
    values: NDArray[np.float64]
    scales: NDArray[np.float64]
    """Basis points in the unit that each cell or its row gives; NaN where they give none."""
    unreadable: dict[int, str]
    """The text of the cells that are no number, by position."""
    scale: float = np.nan
    """Basis points in one unit of the other values; NaN until it is settled."""


def is_unrelated(name: str) -> bool:
    """Whether the name of a sheet or file says that it holds something else, such as rates."""
    words = words_of(name)
    return words.has(*_UNRELATED) and not words.has(*_RELATED) and not words.name


def _context(table: Table, stem: Label) -> Label:
    """What the titles, the sheet's name and the file's name say about all the values."""
    context = Label()
    for cells in table.titles:
        text, key = " ".join(cells), words_of(re.split(r"[:=]", cells[0])[0])
        words = words_of(text)
        if (
            key.has("entity")
            and not key.name
            and (named := ":".join(re.split(r"[:=]", ":".join(cells))[1:]).strip(": "))
        ):
            context += describe(named) if describe(named).name else Label(name=named)
        elif words.has("cds") and words.has("seniority") and words.tenor:  # a vendor's ticker
            context += describe(text)
        elif not words.has("recovery", "coupon", "rate", "other") or words.has("spread", "unit_label"):
            # "Recovery 40%" says nothing of the spreads' unit, and "last 5 years" nothing of their tenor.
            unit = words_of(re.sub(r"\d\s*(%|bps?\b)|\bdec\b", " ", text, flags=re.IGNORECASE))
            units = unit.concepts & (
                {"bp", "percent", "decimal"} if unit.has("points") or "bp" in text.lower() else {"percent", "decimal"}
            )
            tenors = {parse_tenor(each) for each in re.findall(r"\b\d+[ym]\b", text, flags=re.IGNORECASE)}
            tenor = (
                words.tenor
                if key.has("tenor")
                else tenors.pop()
                if len(tenors) == 1 and words.has("cds", "spread")
                else None
            )
            context += Label(units if len(units) == 1 else frozenset(), tenor=tenor)
    sheet = describe(table.sheet.name)
    if (tenor := parse_tenor(table.sheet.name)) is not None:
        sheet = Label(tenor=tenor)
    return context + sheet + stem


def _spelled_and_bare(cells: Cells) -> NDArray[np.float64]:
    """Two rows: the years of the cells that give their unit, and the numbers of those that do not."""
    spelled = by_value(cells, lambda text: np.nan if (t := parse_tenor(text)) is None else t, np.float64)
    bare = by_value(cells, lambda text: parse_tenor(text, bare_years=True) or np.nan, np.float64)
    return np.array([spelled, np.where(np.isnan(spelled), bare, np.nan)])


def tenor_reader(
    table: Table, column: Column, options: ReadOptions, notes: list[str]
) -> Callable[[Cells], NDArray[np.float64]]:
    """What reads a column's tenors as years. The unit of bare numbers is that of the sample's, or of the first seen."""
    per_year = 0

    def years(cells: Cells) -> NDArray[np.float64]:
        nonlocal per_year
        codes, uniques = distinct(cells)
        spelled, bare = _spelled_and_bare(uniques)
        if (unsaid := np.isfinite(bare)).any():
            per_year = per_year or _tenor_unit(
                table, column.title, np.unique(bare[unsaid]), column.label, options, notes
            )
            spelled[unsaid] = [round_tenor(number / per_year) for number in bare[unsaid]]
        return np.asarray(spelled[codes])

    years(column.cells)
    return years


def column_tenors(table: Table, column: Column, options: ReadOptions, notes: list[str]) -> NDArray[np.float64]:
    return tenor_reader(table, column, options, notes)(column.cells)


def _tenor_unit(
    table: Table, title: str, numbers: NDArray[np.float64], label: Label, options: ReadOptions, notes: list[str]
) -> int:
    """How many of the bare numbers make a year."""
    if unit := options.tenor_unit or next((each for each in ("years", "months") if label.has(each)), None):
        return 12 if unit == "months" else 1
    if np.median(numbers) > 30 or (np.all(numbers % 3 == 0) and np.any(numbers % 12 == 0)):
        raise Unsaid(f"{table.place}: the tenors in {title} may be years or months; set --tenor-unit")
    notes.append(f"the bare numbers in {title} are tenors in years, as their sizes show")
    return 1


def _row_curves(chunk: Chunk, roles: Roles) -> tuple[NDArray[np.intp], list[Curve], NDArray[np.float64]]:
    """Each row's index into a list of curves, and the tenor that each one's name holds, as a vendor's ticker does."""
    present = {role: chunk.cells(roles.keys[role].index) for role in ("entity", *QUALIFIERS) if role in roles.keys}
    codes, firsts = combinations(list(present.values()), chunk.rows.size)
    texts = [by_value(cells[firsts], str) for cells in present.values()]
    curves, tenors = zip(
        *(
            _curve(tuple(zip(present, row, strict=True)), "tenor" in roles.keys)
            for _, *row in zip(firsts, *texts, strict=True)
        ),
        strict=True,
    )
    return codes, list(curves), np.array(tenors)


@functools.lru_cache(maxsize=1 << 16)
def _curve(keys: tuple[tuple[str, str], ...], has_tenor_column: bool) -> tuple[Curve, float]:
    texts = dict(keys)
    name = texts.get("entity", "")
    ticker = describe(name)
    if not (ticker.name and ticker.tenor and (not has_tenor_column or ticker.has("cds"))):
        ticker = Label(name="" if is_missing(name) and not name.isalpha() else name)
    qualifiers = [_qualifier(role, texts.get(role, "")) or getattr(ticker, role, "") for role in QUALIFIERS]
    return (ticker.name, *qualifiers), ticker.tenor or np.nan


def _qualifier(role: str, text: str) -> str:
    if is_missing(text):
        return ""
    if role in ("series", "version"):
        return role[0].upper() + text
    words = words_of(text)
    return (not words.name and getattr(words, role)) or text.upper()


class _Dates:
    """The dates of a series: from the column to its left, its header, the options, a title or the file's name."""

    def __init__(self, table: Table, roles: Roles, found: list[Series], options: ReadOptions, notes: list[str]) -> None:
        self._columns = roles.dates
        self._read = functools.partial(read_dates, table.sheet, order=options.date_order, notes=notes)
        headers = sorted({series.date for series in found} - {""})
        fallback = [str(options.date)] if options.date else []
        if not (roles.dates or headers or fallback):
            texts = [" ".join(" ".join(cells) for cells in table.titles), table.sheet.name, table.sheet.path.stem]
            fallback = [date for text in texts if (date := find_date(text))][:1]
            if not fallback:
                raise Unsaid(f"{table.place}: gives no date; set --date, or --column date=NAME")
            notes.append(f"the date is {fallback[0]}, from the text around the table")
        cells = np.concatenate([*(column.cells for column in roles.dates), np.array(headers + fallback, dtype=object)])
        self._others = dict(zip([*headers, ""], self._read(cells)[len(roles.dates) * table.rows.size :], strict=False))

    def columns(self, chunk: Chunk) -> list[NDArray[np.datetime64]]:
        return [self._read(chunk.cells(column.index)) for column in self._columns]

    def of(self, series: Series, chunk: Chunk, columns: list[NDArray[np.datetime64]]) -> NDArray[np.datetime64]:
        if series.date or not columns:
            return np.full(chunk.rows.size, self._others.get(series.date, np.datetime64("NaT", "D")))
        return columns[max(bisect.bisect_left(self._columns, series.column.index, key=lambda each: each.index) - 1, 0)]


@dataclasses.dataclass(frozen=True)
class _Decided:
    """What holds for all the rows of one series."""

    series: Series
    curve: Curve
    """For what the rows leave unsaid."""
    tenor: float | None
    """None where the rows give it."""
    unit: str | None
    marks: frozenset[tuple[str, ...]] | None
    """What the field columns hold in its rows; None if it has them all."""


def _marks(columns: list[Cells], size: int) -> tuple[NDArray[np.intp], list[tuple[str, ...]]]:
    """Each row's index into a list of what the field columns hold."""
    codes, firsts = combinations(columns, size)
    return codes, list(zip(*(by_value(cells[firsts], str) for cells in columns), strict=True))


class _QuoteTable:
    """What a table's columns mean, decided from its sample. `records` applies that to a chunk."""

    def __init__(self, sheet: Sheet, stem: Label, options: ReadOptions, notes: list[str]) -> None:
        self.table = table = find_table(sheet)
        self._roles = roles = assign_roles(table, options, notes)
        table.cover(roles.fields)
        context = _context(table, stem)
        found, left_out = find_series(table, roles, context, options)
        self._dates = _Dates(table, roles, found, options, notes)
        self._tenors = tenor_reader(table, roles.keys["tenor"], options, notes) if "tenor" in roles.keys else None
        has_tenors = bool(np.isfinite(self._keys(table.sample())[2]).any())
        bare = np.array([series.label.tenor for series in found if series.label.has("bare")], dtype=np.float64)
        per_year = _tenor_unit(table, "the header", bare, context, options, notes) if bare.size else 1
        shown = [series.column for series in found[:64]]
        cells = np.stack([column.cells for column in shown], axis=1)
        self._numbers = NumberReader(table.sheet, cells, options.decimal, [column.label for column in shown])
        _require_facts(table, roles, found, context, options, has_tenors=has_tenors)

        self._decided: list[_Decided] = []
        codes, marks = _marks([column.cells for column in roles.fields], table.rows.size)
        for series in found:
            quoted, label, tenor = series.field in QUOTE_FIELDS, series.label, None
            if series.field == "recovery":
                tenor = np.inf
            elif label.tenor is not None:
                tenor = label.tenor / (per_year if label.has("bare") else 1)
            elif "tenor" not in roles.keys and not has_tenors:
                tenor = _one_tenor(table, context, options, notes) if quoted else np.inf
            if "entity" not in roles.keys and not label.name:
                if not quoted and any(each.label.name for each in found):
                    left_out.append(series.title)
                    continue
                label += Label(name=_one_name(context, options, notes))
            label += dataclasses.replace(context, name="")
            unit = series.label.unit or (context.unit if quoted and series.quote_type != "upfront" else None)
            marked = None if isinstance(series.rows, slice) else frozenset(marks[code] for code in codes[series.rows])
            curve = (label.name, label.seniority, label.currency, label.clause, "", "")
            self._decided.append(_Decided(series, curve, tenor, unit, marked))
        if empty := [column.title for column in roles.unused if not column.kind]:
            notes.append(f"left out {len(empty)} empty columns: {listed(empty, 4)}")
        if left_out := [column.title for column in roles.unused if column.kind] + left_out:
            notes.append(f"left out the columns {listed(left_out, 40)}")

    def _keys(self, chunk: Chunk) -> tuple[NDArray[np.intp], list[Curve], NDArray[np.float64]]:
        """Each row's index into a list of curves, and its tenor."""
        codes, curves, tenors = _row_curves(chunk, self._roles)
        if self._tenors:
            return codes, curves, self._tenors(chunk.cells(self._roles.keys["tenor"].index))
        return codes, curves, tenors[codes]

    def records(self, chunk: Chunk) -> list[Records]:
        roles, sheet = self._roles, self.table.sheet
        (codes, curves, tenors), dates = self._keys(chunk), self._dates.columns(chunk)
        mark_codes, marks = _marks(
            [chunk.cells(column.index) for column in roles.fields], chunk.rows.size * bool(roles.fields)
        )
        row_scales = None
        if "unit" in roles.keys:
            units = chunk.cells(roles.keys["unit"].index)
            row_scales = by_value(units, lambda text: TO_BP.get(words_of(text).unit or "", np.nan), np.float64)
        completed = functools.cache(
            lambda rest: [tuple(a or b for a, b in zip(curve, rest, strict=True)) for curve in curves]
        )
        records = []
        for decided in self._decided:
            series, rows = decided.series, _ALL
            if decided.marks is not None:
                rows = np.flatnonzero(np.array([mark in decided.marks for mark in marks])[mark_codes])
            cells = chunk.cells(series.column.index)[rows]
            numbers = self._numbers.read(cells)
            filled = np.isfinite(numbers.values) | numbers.unreadable
            kept = _ALL if filled.all() else np.flatnonzero(filled)
            at = kept if decided.marks is None else rows[kept]
            values, scales = numbers.values[kept], numbers.scales[kept]
            if row_scales is not None and series.field in QUOTE_FIELDS:
                scales = np.where(np.isnan(scales), row_scales[at], scales)
            unreadable = np.flatnonzero(numbers.unreadable[kept]).tolist()
            texts = by_value(cells[numbers.unreadable], str) if unreadable else ()
            records.append(
                Records(
                    file=str(sheet.path),
                    sheet=sheet.name,
                    column=series.title,
                    field=series.field,
                    quote_type=series.quote_type,
                    unit=decided.unit,
                    rows=chunk.rows[at],
                    dates=self._dates.of(series, chunk, dates)[at],
                    curves=completed(decided.curve),
                    curve=codes[at],
                    tenors=tenors[at] if decided.tenor is None else np.full(values.size, decided.tenor),
                    values=values,
                    scales=scales,
                    unreadable=dict(zip(unreadable, texts, strict=True)),
                )
            )
        return records


def read_sheet(sheet: Sheet, stem: Label, options: ReadOptions, notes: list[str]) -> Iterator[list[Records]]:
    """The records of each chunk, with the same series in the same order. `stem` is what the file's name says."""
    quotes = _QuoteTable(sheet, stem, options, notes)
    return map(quotes.records, quotes.table.chunks())


def _require_facts(
    table: Table, roles: Roles, found: list[Series], context: Label, options: ReadOptions, *, has_tenors: bool
) -> None:
    """Stop if a name or a tenor is nowhere to be had, and ask for both at once."""
    labels = [series.label for series in found if series.field in QUOTE_FIELDS]
    lacking = {}
    if not ("entity" in roles.keys or options.entity or context.name) and not all(
        each.name for each in labels or [s.label for s in found]
    ):
        lacking["name"] = "--entity NAME"
    if not (has_tenors or "tenor" in roles.keys or options.tenor or context.tenor) and any(
        each.tenor is None for each in labels
    ):
        lacking["tenor"] = "--tenor (such as 5Y)"
    if lacking:
        evident = any(each.has("spread", "cds", "upfront", "bid", "ask") for each in labels)
        raise (Unsaid if evident else NoTable)(
            f"{table.place}: gives no {' and no '.join(lacking)} for its quotes; set {' and '.join(lacking.values())}"
        )


def _one_tenor(table: Table, context: Label, options: ReadOptions, notes: list[str]) -> float:
    if options.tenor and parse_tenor(table.sheet.name) is None:
        return options.tenor
    notes.append("the tenor is taken from the name of the sheet, a title or the name of the file")
    return context.tenor or np.nan


def _one_name(context: Label, options: ReadOptions, notes: list[str]) -> str:
    if not options.entity:
        notes.append(f"the name {context.name!r} is taken from the name of the sheet, a title or the name of the file")
    return options.entity or context.name
