"""From a table in any layout to one row for each rate. A value is described by its row, its column and the titles."""

from __future__ import annotations

import dataclasses
import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.context import footnote_unit
from hazardgrid.storage.reading.cds.evidence.ladders import ladder_note
from hazardgrid.storage.reading.cds.evidence.relations import median
from hazardgrid.storage.reading.cds.evidence.words import says_price
from hazardgrid.storage.reading.cds.keys import tenor_reader
from hazardgrid.storage.reading.cds.roles import assign_roles
from hazardgrid.storage.reading.cells.dates import find_date, parse_date, read_dates, settle_year_first
from hazardgrid.storage.reading.cells.labels import parse_tenor
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value, is_missing, tidy
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions
from hazardgrid.storage.reading.cells.sheets import Sheet
from hazardgrid.storage.reading.cells.tables import Column, Kind, NoTable, OtherTable, Table, combinations, find_table
from hazardgrid.storage.reading.rates.quotes import RateOptions, listed
from hazardgrid.storage.reading.rates.series import OVERNIGHT, Series, context_of, series_of, tenor_in

_EARLY_DATE = re.compile(r"19[0-6]\d[-/]\d\d[-/]\d\d.*|\d\d?[-/.]\d\d?[-/.]19[0-6]\d|1970-01-01.*")
_NOTHING = Series()
_LOWEST_PRICE = 50.0
_CREDIT_WORDS = ("spread", "cds", "upfront", "recovery", "seniority", "seniority_label", "clause_label")


def _since_1970(sheet: Sheet, notes: list[str]) -> Sheet:
    """Without the rows from before the first date that can be held. The Federal Reserve's series begin in 1961."""
    early = np.zeros(len(sheet.cells), dtype=bool)
    for cells in sheet.cells.T[:2]:
        early |= [isinstance(cell, str | datetime.date) and bool(_EARLY_DATE.fullmatch(str(cell))) for cell in cells]
    if not early.any():
        return sheet
    notes.append(f"left out {early.sum():,} rows that are dated 1 January 1970 or before")
    lengths = None if sheet.lengths is None else sheet.lengths[~early]
    return dataclasses.replace(sheet, cells=sheet.cells[~early], rows=sheet.rows[~early], lengths=lengths)


def _nearest_before(column: Column, keys: Sequence[Column]) -> Column:
    """The key of a column's own block, where tables stand side by side."""
    return next((key for key in reversed(keys) if key.index < column.index), keys[0])


def _header_series(column: Column, per_year: int, ladder: Mapping[str, str]) -> Series:
    """The lowest header comes first. Bare numbers are tenors, of which so many make a year."""
    series = sum((series_of(ladder.get(header, header)) for header in reversed(column.headers)), _NOTHING)
    bare = (parse_tenor(header, bare_years=True) for header in column.headers if not parse_date(header))
    return series if series.years else dataclasses.replace(series, years=next(filter(None, bare), 0.0) / per_year)


class _RateTable:
    def __init__(self, table: Table, options: RateOptions, notes: list[str]) -> None:
        self._table, self._options, self._notes = table, options, notes
        roles, columns = assign_roles(table, ReadOptions(), []), table.columns
        self._ladder = roles.ladder
        notes += ladder_note(roles.ladder)
        for column in roles.dates[:1]:
            settle_year_first(table.sheet, column.cells, options.date_order)
        self._dates = {each: self._read_dates(each.cells) for each in roles.dates}
        self._maturities = [each for each in columns if each.kind == Kind.DATE and each.label.has("maturity")]
        self._maturities += [each for each in columns if each.kind == Kind.DATE and each not in self._dates]
        self._tenors = self._tenor_columns(roles.keys.get("tenor"))
        rest = [each for each in columns if each not in self._dates and each not in self._tenors]
        in_months = any(re.search(r"\bmonths\b", each.title, re.IGNORECASE) for each in self._dates)
        per_year = 12 if (options.tenor_unit or "months" * in_months) == "months" else 1
        self._values = {each: _header_series(each, per_year, roles.ladder) for each in rest if each.kind == Kind.NUMBER}
        texts = [each for each in rest if each.kind == Kind.TEXT and not each.label.has("other")]
        self._row_codes, self._row_labels, self._row_series = self._described_rows(texts)

        self._around = [" ".join(" ".join(cells) for cells in table.titles), table.sheet.name, table.sheet.path.stem]
        self._context = [context_of(text) for text in self._around]
        self._context += [Series(unit=unit)] if (unit := footnote_unit(table, sole=True)) else []
        self._numbers = NumberReader(table.sheet, table.sheet.cells[-table.rows.size :], options.decimal)
        self.left_out: list[str] = []

    def _read_dates(self, cells: Any) -> NDArray[np.datetime64]:
        return read_dates(self._table.sheet, np.asarray(cells, dtype=object), self._options.date_order, self._notes)

    def _tenor_columns(self, first: Column | None) -> list[Column]:
        """That one, and its namesakes in tables beside it."""
        if first is None or first.kind == Kind.DATE:
            return []
        return [
            each
            for each in self._table.columns
            if each is first or (each.kind == first.kind and each.index > first.index + 1 and each.label.has("tenor"))
        ]

    def _described_rows(self, texts: list[Column]) -> tuple[NDArray[np.intp], list[str], list[Series]]:
        """A code for each row, and for each code a label and what the row's texts say."""
        codes, firsts = combinations([each.cells for each in texts], self._table.rows.size)
        by_code = [[text for each in texts if not is_missing(text := tidy(each.cells[row]))] for row in firsts]
        labels, described = [], []
        for cells in by_code:
            coded = [text for text in cells if series_of(text).publisher]
            labels.append(" ".join(coded[:1] or cells))
            described.append(sum(map(series_of, cells), _NOTHING))
        return codes, labels, described

    def _value_columns(self) -> list[Column]:
        """Where the rows give the tenors, a column must be called a rate if any other is."""
        wanted = [each.casefold() for each in self._options.series or ()]
        usable = [each for each, series in self._values.items() if not (series.other or self._holds_prices(each))]
        if self._tenors or any(series.years or series.publisher for series in self._row_series):
            chosen = [each for each in usable if any(part in each.title.casefold() for part in wanted)]
            rates = [each for each in usable if each in chosen or self._values[each].is_rate or self._header_date(each)]
            usable = rates or usable
        elif not any(self._values[each].years for each in usable):
            usable = [each for each in usable if self._values[each].is_rate] or usable
        self.left_out += [each.title for each in self._values if each not in usable]
        return usable

    def _holds_prices(self, column: Column) -> bool:
        """Vendors call a yield its "price" too, but a bond's or a future's is near 100."""
        unsaid = not (self._options.unit or self._values[column].unit == "bp")
        return unsaid and says_price(column.title) and median(self._numbers.read(column.cells).values) > _LOWEST_PRICE

    def _header_date(self, column: Column) -> str | None:
        return None if self._dates else next((header for header in column.headers if parse_date(header)), None)

    def _dates_of(self, column: Column) -> NDArray[np.datetime64]:
        if self._dates:
            return self._dates[_nearest_before(column, list(self._dates))]
        if header := self._header_date(column):  # all at once, so that they prove the order of day and month
            across = [each for each in map(self._header_date, self._values) if each]
            return np.full(self._table.rows.size, self._read_dates(across)[across.index(header)])
        return np.full(self._table.rows.size, self._options.date or "NaT", dtype="datetime64[D]")

    def _row_years(self, column: Column, dates: NDArray[np.datetime64]) -> NDArray[np.float64] | None:
        """From the column of tenors, or else from that of maturity dates."""
        if self._tenors:
            tenors = _nearest_before(column, self._tenors)
            told = ReadOptions(tenor_unit=self._options.tenor_unit)
            years = tenor_reader(self._table, tenors, told, self._notes, self._ladder)(tenors.cells)
            return np.where(by_value(tenors.cells, lambda text: tenor_in(text) == OVERNIGHT, bool), OVERNIGHT, years)
        if not self._maturities or any(series.years for series in (*self._values.values(), *self._row_series)):
            return None
        if np.isnat(dates).all():
            raise FileError(f"{self._table.place}: gives maturities but no date for the curve; set its `date`")
        return np.asarray((self._read_dates(self._maturities[0].cells) - dates) / np.timedelta64(365, "D"))

    def _described(self, column: Column, row_series: Series, *, by_row: bool) -> Series:
        """A cell's full description. The titles fill in only what row and column leave unsaid."""
        series = self._values[column] + row_series if by_row else row_series + self._values[column]
        if series.publisher or series.other:
            return series
        # A neighbour's name serves too, as in "SOFR bid, ask".
        names = {(each.benchmark, each.currency) for each in self._values.values() if each.benchmark and not each.other}
        neighbours = [Series(benchmark=name, currency=currency) for name, currency in names if len(names) == 1]
        for context in (*neighbours, *self._context):
            if context.publisher and (by_row or series.years or len(self._values) > 1):
                continue  # a code names one series
            series += dataclasses.replace(context, other=context.other and not (series.kind or self._options.kind))
        if series.years or by_row:
            return series
        fixing = series.benchmark == "overnight" and not series.kind
        return dataclasses.replace(series, years=self._options.tenor or OVERNIGHT * fixing)

    def _column_rows(self, column: Column) -> pd.DataFrame:
        dates, codes = self._dates_of(column), self._row_codes
        row_years = self._row_years(column, dates)
        by_code = [self._described(column, each, by_row=row_years is not None) for each in self._row_series]
        title = "" if self._header_date(column) else column.title
        labels = np.array([f"{label} {title}".strip() for label in self._row_labels], dtype=object)
        years = np.array([series.years for series in by_code])[codes]
        rejected = np.array([series.other for series in by_code])[codes]
        if row_years is not None:
            years = np.where(np.array([bool(series.publisher) for series in by_code])[codes], years, row_years)
            tenor_cells = _nearest_before(column, self._tenors).cells if self._tenors else np.full(codes.size, "")
            if (forward := by_value(tenor_cells, lambda text: series_of(text).other, bool) & np.isnan(years)).any():
                self.left_out += map(tidy, tenor_cells[forward])
        else:
            rejected, forward = rejected | (years == 0), np.zeros(codes.size, dtype=bool)
        self.left_out += (
            [column.title]
            if rejected.all() and len(by_code) == 1
            else [self._row_labels[each] for each in pd.unique(codes[rejected])]
        )
        if (skipped := rejected | forward).all():
            return pd.DataFrame()

        numbers = self._numbers.read(column.cells)
        # A bad rate would spoil every curve of its date, so it stops the run. Text without keys is a footnote.
        keyed = (years >= 0) & ~(np.isnat(dates) & bool(self._dates))
        if (bad := np.where(keyed, numbers.unreadable, np.isfinite(numbers.values)) & ~skipped).any():
            row = int(bad.argmax())
            raise FileError(
                f"{self._table.place}, row {self._table.rows[row]}, column {column.title!r}: "
                f"{tidy(column.cells[row])!r} needs to be a number with a date and a tenor"
            )
        kept = np.isfinite(numbers.values) & (years > 0) & ~skipped
        codes, years = codes[kept], years[kept]
        units = np.array([TO_BP.get(self._options.unit or series.unit, np.nan) for series in by_code])[codes]
        pairs, firsts = combinations([codes, years], codes.size)
        kinds = np.array([by_code[codes[at]].instrument(years[at]) for at in firsts], dtype=object)
        rows = {"date": dates[kept], "years": years, "value": numbers.values[kept], "series": labels[codes]}
        rows |= {"scale": np.where(np.isnan(numbers.scales[kept]), units, numbers.scales[kept]), "kind": kinds[pairs]}
        rows["stated"] = np.array([bool(series.kind) for series in by_code])[codes]
        for name in ("currency", "compounding", "side", "publisher"):
            rows[name] = pd.array([getattr(series, name) for series in by_code], dtype="str").take(codes)
        return pd.DataFrame(rows)

    def rows(self) -> pd.DataFrame:
        frames = [rows for rows in map(self._column_rows, self._value_columns()) if len(rows)]
        rows = pd.concat(frames, ignore_index=True) if frames else None
        credit = any(column.label.has(*_CREDIT_WORDS) for column in self._table.columns)
        if credit and (rows is None or (rows["kind"] == "").all()):
            raise NoTable(f"{self._table.place}: holds CDS quotes, not interest rates")
        if rows is None:
            lone = len(self._values) == 1 and not any(each.other for each in (*self._values.values(), *self._context))
            cause = "set `tenor` if it is one rate's history" if lone else f"it has {listed(self.left_out)}"
            raise OtherTable(f"{self._table.place}: has no nominal spot or par rates by tenor; {cause}")
        return rows

    def date_in_titles(self) -> Any:
        text = next(filter(None, map(find_date, self._around)), None)
        return self._read_dates([text])[0] if text else np.datetime64("NaT", "D")


def table_rows(sheet: Sheet, options: RateOptions, notes: list[str]) -> pd.DataFrame:
    """A row for each rate: `date`, `years`, `value`, its `scale` in bp if known, its `series` as labelled, the
    fields of its `Series`, and whether its `kind` is `stated` or only follows from its benchmark."""
    table = _RateTable(find_table(_since_1970(sheet, notes)), options, notes)
    rows = table.rows()
    if table.left_out:
        notes.append(f"left out {listed(table.left_out)}")
    traded = options.kind not in ("zero", "discount") and not rows["kind"].isin(["", "zero", "discount"]).any()
    if traded and rows["date"].isna().all() and not np.isnat(date := table.date_in_titles()):
        notes.append(f"the date {date} is that in the title or the file's name")
        rows["date"] = date
    return rows
