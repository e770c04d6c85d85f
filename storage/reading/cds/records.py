"""From a sheet to records: each number with its date, curve, tenor and meaning, and where it stood."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.meaning import QUOTE_FIELDS, Series, find_series
from hazardgrid.storage.reading.cds.roles import QUALIFIERS, Roles, assign_roles
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import find_date, read_dates
from hazardgrid.storage.reading.cells.labels import Label, describe, parse_tenor, round_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, is_missing, tidy
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions
from hazardgrid.storage.reading.cells.sheets import Cells, Sheet
from hazardgrid.storage.reading.cells.tables import Column, NoTable, Table, find_table

Curve = tuple[str, ...]
"""A name and its `QUALIFIERS`; "" for what is not known."""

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
    """Basis points in one unit of each value; NaN until it is known."""
    unreadable: dict[int, str]
    """The text of the cells that are no number, by position."""


def by_value(cells: Cells, convert: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
    codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    return np.asarray(np.fromiter((convert(tidy(cell)) for cell in uniques), dtype, uniques.size)[codes])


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


def column_tenors(table: Table, column: Column, options: ReadOptions, notes: list[str]) -> NDArray[np.float64]:
    spelled = by_value(column.cells, lambda text: np.nan if (t := parse_tenor(text)) is None else t, np.float64)
    bare = by_value(column.cells, lambda text: parse_tenor(text, bare_years=True) or np.nan, np.float64)
    unsaid = np.isnan(spelled) & np.isfinite(bare)
    if not unsaid.any():
        return spelled
    per_year = _tenor_unit(table, column.title, np.unique(bare[unsaid]), column.label, options, notes)
    return np.where(
        unsaid,
        by_value(bare.astype(object), lambda t: round_tenor(float(t) / per_year) if t != "nan" else np.nan, np.float64),
        spelled,
    )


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


def _row_curves(table: Table, roles: Roles) -> tuple[NDArray[np.intp], list[Curve], NDArray[np.float64]]:
    """Each row's index into a list of curves, and the tenor that its name holds, as a vendor's ticker does."""
    present = {role: roles.keys[role].cells for role in ("entity", *QUALIFIERS) if role in roles.keys}
    codes = np.zeros(table.rows.size, dtype=np.intp)
    for cells in present.values():
        own, uniques = pd.factorize(cells, use_na_sentinel=False)
        codes = pd.factorize(codes * uniques.size + own)[0]
    curves, tenors = [], []
    for row in np.unique(codes, return_index=True)[1]:
        texts = {role: tidy(cells[row]) for role, cells in present.items()}
        name = texts.get("entity", "")
        ticker = describe(name)
        if not (ticker.name and ticker.tenor and ("tenor" not in roles.keys or ticker.has("cds"))):
            ticker = Label(name="" if is_missing(name) and not name.isalpha() else name)
        qualifiers = [_qualifier(role, texts.get(role, "")) or getattr(ticker, role, "") for role in QUALIFIERS]
        curves.append((ticker.name, *qualifiers))
        tenors.append(ticker.tenor or np.nan)
    return codes, curves, np.array(tenors)[codes]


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
        self._size, self._columns = table.rows.size, roles.dates
        headers = sorted({series.date for series in found} - {""})
        fallback = [str(options.date)] if options.date else []
        if not (roles.dates or headers or fallback):
            texts = [" ".join(" ".join(cells) for cells in table.titles), table.sheet.name, table.sheet.path.stem]
            fallback = [date for text in texts if (date := find_date(text))][:1]
            if not fallback:
                raise Unsaid(f"{table.place}: gives no date; set --date, or --column date=NAME")
            notes.append(f"the date is {fallback[0]}, from the text around the table")
        cells = np.concatenate([*(column.cells for column in roles.dates), np.array(headers + fallback, dtype=object)])
        self._days = read_dates(table.place, cells, options.date_order, notes)
        self._others = dict(zip([*headers, ""], self._days[len(roles.dates) * self._size :], strict=False))

    def of(self, series: Series) -> NDArray[np.datetime64]:
        if series.date or not self._columns:
            return np.full(self._size, self._others.get(series.date, np.datetime64("NaT", "D")))
        block = max(sum(column.index < series.column.index for column in self._columns) - 1, 0)
        return self._days[block * self._size : (block + 1) * self._size]


def read_sheet(sheet: Sheet, stem: Label, options: ReadOptions, notes: list[str]) -> list[Records]:
    """`stem` is what the file's name may contribute."""
    table = find_table(sheet)
    roles = assign_roles(table, options, notes)
    context = _context(table, stem)
    found, left_out = find_series(table, roles, context, options)
    dates = _Dates(table, roles, found, options, notes)
    codes, curves, row_tenors = _row_curves(table, roles)
    if "tenor" in roles.keys:
        row_tenors = column_tenors(table, roles.keys["tenor"], options, notes)
    row_scales = np.full(table.rows.size, np.nan)
    if "unit" in roles.keys:
        row_scales = by_value(roles.keys["unit"].cells, lambda t: TO_BP.get(words_of(t).unit or "", np.nan), np.float64)
    bare = np.array([series.label.tenor for series in found if series.label.has("bare")], dtype=np.float64)
    per_year = _tenor_unit(table, "the header", bare, context, options, notes) if bare.size else 1

    reader = NumberReader(
        table.place, np.stack([series.column.cells for series in found[:64]], axis=1), options.decimal
    )
    _require_facts(table, roles, found, context, options, has_tenors=bool(np.isfinite(row_tenors).any()))
    records = []
    for series in found:
        quoted, label = series.field in QUOTE_FIELDS, series.label
        tenors = row_tenors
        if label.tenor is not None:
            tenors = np.full(table.rows.size, label.tenor / (per_year if label.has("bare") else 1))
        elif "tenor" not in roles.keys and np.isnan(tenors).all():
            tenors = np.full(table.rows.size, _one_tenor(table, context, options, notes) if quoted else np.inf)
        if series.field == "recovery":
            tenors = np.full(table.rows.size, np.inf)
        if "entity" not in roles.keys and not label.name:
            if not quoted and any(each.label.name for each in found):
                left_out.append(series.title)
                continue
            label += Label(name=_one_name(context, options, notes))
        label += dataclasses.replace(context, name="")
        own = (label.name, label.seniority, label.currency, label.clause, "", "")

        numbers = reader.read(series.column.cells[series.rows])
        filled = np.isfinite(numbers.values) | numbers.unreadable
        at = np.arange(table.rows.size)[series.rows][filled]
        scales = numbers.scales[filled]
        records.append(
            Records(
                file=str(sheet.path),
                sheet=sheet.name,
                column=series.title,
                field=series.field,
                quote_type=series.quote_type,
                unit=series.label.unit or (context.unit if quoted and series.quote_type != "upfront" else None),
                rows=table.rows[at],
                dates=dates.of(series)[at],
                curves=[tuple(a or b for a, b in zip(curve, own, strict=True)) for curve in curves],
                curve=codes[at],
                tenors=tenors[at],
                values=numbers.values[filled],
                scales=np.where(np.isnan(scales) & quoted, row_scales[at], scales),
                unreadable={
                    int(i): tidy(series.column.cells[at[i]]) for i in np.flatnonzero(numbers.unreadable[filled])
                },
            )
        )
    if empty := [column.title for column in roles.unused if not column.kind]:
        notes.append(f"left out {len(empty)} empty columns: {listed(empty, 4)}")
    if left_out := [column.title for column in roles.unused if column.kind] + left_out:
        notes.append(f"left out the columns {listed(left_out, 40)}")
    return records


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
