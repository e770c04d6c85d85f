"""From a sheet to records: what its columns mean is decided once, and applied to each chunk."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.checks import (
    check_retyped_percent,
    check_title_unit,
    points_may_be_bp,
    require_coupon,
    require_facts,
    roles_given,
)
from hazardgrid.storage.reading.cds.context import context_of, footnote_unit
from hazardgrid.storage.reading.cds.evidence import shifts
from hazardgrid.storage.reading.cds.evidence.names import left_out_by_its_words, screen_names
from hazardgrid.storage.reading.cds.evidence.other_tables import without_other_tables
from hazardgrid.storage.reading.cds.evidence.prices import upfront_points
from hazardgrid.storage.reading.cds.evidence.sections import read_headings
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_FIELDS, Series
from hazardgrid.storage.reading.cds.evidence.words import is_credit_index, is_tranche_row
from hazardgrid.storage.reading.cds.keys import (
    Curve,
    Dates,
    clock_column,
    maturities_across,
    read_maturities,
    row_curves,
    tenor_reader,
    tenor_unit,
)
from hazardgrid.storage.reading.cds.maturities import tenors_to
from hazardgrid.storage.reading.cds.meaning import find_series
from hazardgrid.storage.reading.cds.records import Records, named_values, without_names
from hazardgrid.storage.reading.cds.roles import assign_roles
from hazardgrid.storage.reading.cds.units import follow_percent_cells
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import read_times
from hazardgrid.storage.reading.cells.labels import Label, parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value, tidy
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, Sheet, as_objects, distinct
from hazardgrid.storage.reading.cells.tables import Column, OtherTable, Table, combinations, find_table

_ALL: Any = slice(None)
_NO_DATE = np.array(["NaT"], "datetime64[D]")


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
        self._options, self._notes = options, notes
        self.table = table = find_table(without_other_tables(sheet, options, notes))
        self._roles = roles = assign_roles(table, options, notes)
        table.cover(roles.fields)
        context = context_of(table, stem)
        chosen, left_out = find_series(table, roles, context, options)
        if not context.unit and (footnoted := footnote_unit(table, sole=not left_out)):
            context += Label(frozenset({footnoted}))
            notes.append(f"a footnote gives the unit as {footnoted}")
        require_coupon(table, roles, chosen, options, notes)
        self._sections = read_headings(table, roles.keys.get("entity"), roles_given(roles, chosen), options, notes)
        self._across = maturities_across(table, roles, chosen, options)
        self._dates = Dates(table, roles, chosen, options, notes)
        tenors = roles.keys.get("tenor")
        self._tenors = tenor_reader(table, tenors, options, notes, roles.ladder) if tenors else None
        has_tenors = bool(np.isfinite(self._keys(table.sample())[2]).any())
        unsaid = not (has_tenors or options.tenor) and any(
            each.is_quote and each.label.tenor is None for each in chosen
        )
        self._maturity = roles.maturity if unsaid else None
        has_tenors |= bool(self._maturity or self._across)
        self._clock = clock_column(roles) if options.duplicates in ("first", "last") else None
        bare = np.array([series.label.tenor for series in chosen if series.label.has("bare")], dtype=np.float64)
        per_year = tenor_unit(table, "the header", bare, context, options, notes) if bare.size else 1
        shown = [series.column for series in chosen[:64]]
        cells = np.stack([column.cells for column in shown], axis=1)
        told = Label(frozenset(filter(None, [options.unit or context.unit])))
        labels = [column.label if column.label.unit else column.label + told for column in shown]
        self._numbers = NumberReader(table.sheet, cells, options.decimal, labels)
        require_facts(table, roles, chosen, context, options, has_tenors=has_tenors)

        self._decided: list[_Decided] = []
        codes, marks = _marks([column.cells for column in roles.fields], table.rows.size)
        for series in chosen:
            quoted, label, tenor = series.field in QUOTE_FIELDS, series.label, None
            if series.field == "recovery":
                tenor = np.inf
            elif label.tenor is not None:
                tenor = label.tenor / (per_year if label.has("bare") else 1)
            elif "tenor" not in roles.keys and (not has_tenors or (self._across and not quoted)):
                tenor = _one_tenor(table, context, options, notes) if quoted else np.inf
            if "entity" not in roles.keys and not label.name:
                if not quoted and any(each.label.name for each in chosen):
                    left_out.append(series)
                    continue
                label += Label(name=_one_name(context, options, notes))
            label += dataclasses.replace(context, name="")
            unit = series.label.unit or (context.unit if quoted and series.quote_type != "upfront" else None)
            if points_may_be_bp(series):
                unit = None
            marked = None if isinstance(series.rows, slice) else frozenset(marks[code] for code in codes[series.rows])
            curve = (label.name, label.seniority, label.currency, label.clause, "", "", "")
            self._decided.append(_Decided(series, curve, tenor, unit, marked))
        check_title_unit(table, chosen, context, options)
        check_retyped_percent(table, chosen, options)
        _name_columns_left_out([c for c in roles.unused if c not in (self._maturity, self._clock)], left_out, notes)
        self._left_out: dict[str, str | None] = {}
        """Each name that has been judged, with the reason if it is left out."""
        if table.sampled:
            self._judge_names(self._all_records(self._without_tranches(table.sample())))

    def _keys(self, chunk: Chunk) -> tuple[NDArray[np.intp], list[Curve], NDArray[np.float64]]:
        """Each row's index into a list of curves, and its tenor."""
        codes, curves, tenors = row_curves(chunk, self._roles)
        if self._sections:
            codes, curves, tenors = self._sections.qualified(chunk.rows, codes, curves, tenors)
        if self._tenors:
            return codes, curves, self._tenors(chunk.cells(self._roles.keys["tenor"].index))
        return codes, curves, tenors[codes]

    def _tenors_of(
        self, series: Series, chunk: Chunk, trades: NDArray[np.datetime64], is_index: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Of every row of the chunk, from its maturity."""
        if not self._maturity:
            return tenors_to(trades, self._across.get(series, _NO_DATE), is_index)
        codes, texts = distinct(chunk.cells(self._maturity.index))
        return tenors_to(trades, read_maturities(self.table, texts, self._options)[codes], is_index)

    def _without_tranches(self, chunk: Chunk) -> Chunk:
        if not self._roles.tranche:
            return chunk
        codes, marks = _marks([chunk.cells(column.index) for column in self._roles.tranche], chunk.rows.size)
        if tranches := sorted("-".join(mark) for mark in marks if is_tranche_row(mark)):
            self._notes.append(f"left out the rows of the tranches {listed(tranches)}")
        rest = chunk.take(~np.array([is_tranche_row(mark) for mark in marks])[codes])
        if not (rest.rows.size or self.table.sampled):
            raise OtherTable(
                f"{self.table.place}: holds only quotes of tranches ({listed(tranches)}), and none of a CDS"
            )
        return rest

    def _judge_names(self, records: list[Records]) -> None:
        """The first rows show the names' numbers. A name that only later rows have is judged by its words."""
        names = {curve[0] for curves in {id(each.curves): each.curves for each in records}.values() for curve in curves}
        reasons: dict[str, str | None] = {}
        if self._left_out:
            reasons = {name: left_out_by_its_words(name, self._options) for name in names - self._left_out.keys()}
        elif len(names) > 1 or self._options.ignore:
            sample = named_values(records, [decided.series for decided in self._decided])
            reasons |= screen_names(self.table.place, sample, self._options) if sample else {}
        self._left_out |= dict.fromkeys(names - self._left_out.keys()) | reasons
        self._notes += [f"left out {name!r} ({why}); --keep would read it" for name, why in reasons.items() if why]

    def _shifted(self, chunk: Chunk, records: list[Records]) -> NDArray[np.bool_]:
        """The rows whose cells stand a column too far left or right. They go to the sheet's findings."""
        roles, sheet, size = self._roles, self.table.sheet, chunk.rows.size
        if roles.fields or len(roles.dates) != 1 or len(records) < 2 or all(r.rows.size == size for r in records):
            return np.zeros(size, dtype=bool)
        order = np.argsort([decided.series.column.index for decided in self._decided])
        values = np.full((order.size, size), np.nan)
        for column, each in zip(values, (records[index] for index in order), strict=True):
            column[chunk.rows.searchsorted(each.rows)] = each.values
        codes, curves, tenors = self._keys(chunk)
        short = np.zeros(size, dtype=bool) if chunk.lengths is None else chunk.lengths < np.median(chunk.lengths)
        shifted = shifts.against_neighbours(
            values.T, self._dates.columns(chunk)[0], [codes, np.nan_to_num(tenors)], short
        )
        shifted |= shifts.into_the_names(values.T, codes, [curve[0] for curve in curves])
        for at in np.flatnonzero(shifted):
            line = (sheet.separator or ",").join(tidy(as_objects(cells[at : at + 1])[0]) for cells in chunk.columns)
            sheet.findings.bad_rows[sheet.name, int(chunk.rows[at])] = "cells shifted by a column", line[:80]
        return shifted

    def records(self, chunk: Chunk) -> list[Records]:
        if not (chunk := self._without_tranches(chunk)).rows.size:
            return []
        records = self._all_records(chunk)
        if (shifted := self._shifted(chunk, records)).any():
            records = self._all_records(chunk.take(~shifted))
        follow_percent_cells(records, self._options, self._notes)
        self._judge_names(records)
        left_out = {name for name, reason in self._left_out.items() if reason}
        return [without_names(each, left_out) for each in records] if left_out else records

    def _all_records(self, chunk: Chunk) -> list[Records]:
        roles, sheet = self._roles, self.table.sheet
        seconds = read_times(chunk.cells(self._clock.index)) if self._clock else None
        (codes, curves, tenors), dates = self._keys(chunk), self._dates.columns(chunk)
        mark_codes, marks = _marks(
            [chunk.cells(column.index) for column in roles.fields], chunk.rows.size * bool(roles.fields)
        )
        row_scales = None
        if "unit" in roles.keys:
            units = chunk.cells(roles.keys["unit"].index)
            row_scales = by_value(units, lambda text: TO_BP.get(words_of(text).unit or "", np.nan), np.float64)
        completed = functools.cache(functools.partial(_completed, curves))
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
            if series.is_quote and series.quote_type == "price":
                values, scales = upfront_points(values), np.full(values.size, TO_BP["percent"])
            elif not series.is_quote and (series.field == "recovery" or decided.unit is None):
                scales = np.where(np.isnan(scales), _term_scales(series, values, self._notes), scales)
            trades = self._dates.of(series, chunk, dates)
            if decided.tenor is None and (self._maturity or self._across):
                is_index = np.array([is_credit_index(curve[0]) for curve in completed(decided.curve)])
                tenors = self._tenors_of(series, chunk, trades, is_index[codes])
            unreadable = np.flatnonzero(numbers.unreadable[kept]).tolist()
            texts = by_value(cells[numbers.unreadable], str) if unreadable else ()
            records.append(
                Records(
                    file=str(sheet.path),
                    sheet=sheet.name,
                    column=series.title,
                    field=series.field,
                    quote_type="upfront" if series.quote_type == "price" else series.quote_type,
                    unit=decided.unit,
                    rows=chunk.rows[at],
                    dates=trades[at],
                    curves=completed(decided.curve),
                    curve=codes[at],
                    tenors=tenors[at] if decided.tenor is None else np.full(values.size, decided.tenor),
                    values=values,
                    scales=scales,
                    unreadable=dict(zip(unreadable, texts, strict=True)),
                    seconds=None if seconds is None else seconds[at],
                )
            )
        return records


def _completed(curves: list[Curve], rest: Curve) -> list[Curve]:
    """With the `rest` for what they leave unsaid."""
    return [tuple(a or b for a, b in zip(curve, rest, strict=True)) for curve in curves] if any(rest) else curves


def _term_scales(series: Series, values: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Recoveries and coupons have so few usual values that each shows its own unit; NaN for one that does not."""
    if series.field == "coupon":  # 25 to 1,000 bp
        return np.select([values < 0.2, values < 20], [TO_BP["decimal"], TO_BP["percent"]], TO_BP["bp"])
    fractions, percents = (values > 0) & (values < 1), values >= 5
    if fractions.any() and percents.any():
        notes.append(f"the recoveries in {series.title!r} are read as decimals below 1, and as percent above")
    return np.select([fractions, percents], [TO_BP["decimal"], TO_BP["percent"]], np.nan)


def _name_columns_left_out(unused: list[Column], left_out: list[Series], notes: list[str]) -> None:
    if empty := [column.title for column in unused if not column.kind]:
        notes.append(f"left out {len(empty)} empty column{'s' * (len(empty) > 1)}: {listed(empty, 4)}")
    titles = {"": [column.title for column in unused if column.kind]}
    for series in left_out:
        titles.setdefault(series.reason, []).append(series.title)
    for reason, some in titles.items():
        notes += [f"left out the columns {listed(some, 40)}" + f" ({reason})" * bool(reason)] * bool(some)


def read_sheet(sheet: Sheet, stem: Label, options: ReadOptions, notes: list[str]) -> Iterator[list[Records]]:
    """The records of each chunk, with the same series in the same order. `stem` is what the file's name says."""
    quotes = _QuoteTable(sheet, stem, options, notes)
    return map(quotes.records, quotes.table.chunks())


def _one_tenor(table: Table, context: Label, options: ReadOptions, notes: list[str]) -> float:
    if options.tenor and parse_tenor(table.sheet.name) is None:
        return options.tenor
    notes.append("the tenor is taken from the name of the sheet, a title or the name of the file")
    return context.tenor or np.nan


def _one_name(context: Label, options: ReadOptions, notes: list[str]) -> str:
    if not options.entity:
        notes.append(f"the name {context.name!r} is taken from the name of the sheet, a title or the name of the file")
    return options.entity or context.name
