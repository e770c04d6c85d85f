"""From a sheet to records: each number with its date, curve, tenor and meaning, and where it stood."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.context import context_of
from hazardgrid.storage.reading.cds.evidence.names import NamedValues, left_out_by_its_words, screen_names
from hazardgrid.storage.reading.cds.evidence.other_tables import without_other_tables
from hazardgrid.storage.reading.cds.evidence.prices import upfront_points
from hazardgrid.storage.reading.cds.evidence.relations import median
from hazardgrid.storage.reading.cds.evidence.sections import check_headings
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_FIELDS, Series
from hazardgrid.storage.reading.cds.evidence.words import is_credit_index, is_tranche_row
from hazardgrid.storage.reading.cds.keys import (
    Curve,
    Dates,
    Unsaid,
    clock_column,
    maturities_across,
    read_maturities,
    row_curves,
    tenor_reader,
    tenor_unit,
)
from hazardgrid.storage.reading.cds.maturities import tenors_to
from hazardgrid.storage.reading.cds.meaning import find_series
from hazardgrid.storage.reading.cds.roles import Roles, assign_roles
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import read_times
from hazardgrid.storage.reading.cells.labels import Label, parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, Sheet, distinct
from hazardgrid.storage.reading.cells.tables import Column, NoTable, Table, combinations, find_table

_ALL: Any = slice(None)
_NO_DATE = np.array(["NaT"], "datetime64[D]")
_DOUBTFUL_PERCENT = 40.0
_NAMED_VALUES = 200_000
"""How many quotes the names of a table are judged by."""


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
    seconds: NDArray[np.float64] | None = None
    """The time of day of each, where that decides between duplicates."""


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
        _require_coupon(table, chosen, options, notes)
        check_headings(table, _roles_given(roles, chosen))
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
        _require_facts(table, roles, chosen, context, options, has_tenors=has_tenors)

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
            if _points_may_be_bp(series):
                unit = None
            marked = None if isinstance(series.rows, slice) else frozenset(marks[code] for code in codes[series.rows])
            curve = (label.name, label.seniority, label.currency, label.clause, "", "", "")
            self._decided.append(_Decided(series, curve, tenor, unit, marked))
        _check_title_unit(table, chosen, context, options)
        _name_columns_left_out([c for c in roles.unused if c not in (self._maturity, self._clock)], left_out, notes)
        self._left_out: dict[str, str | None] = {}
        """Each name that has been judged, with the reason if it is left out."""
        if table.sampled:
            self.records(table.sample())

    def _keys(self, chunk: Chunk) -> tuple[NDArray[np.intp], list[Curve], NDArray[np.float64]]:
        """Each row's index into a list of curves, and its tenor."""
        codes, curves, tenors = row_curves(chunk, self._roles)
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
        codes, marks = _marks([chunk.cells(column.index) for column in self._roles.tranche], chunk.rows.size)
        if tranches := sorted("-".join(mark) for mark in marks if is_tranche_row(mark)):
            self._notes.append(f"left out the rows of the tranches {listed(tranches)}")
        rest = chunk.take(~np.array([is_tranche_row(mark) for mark in marks])[codes])
        if not (rest.rows.size or self.table.sampled):
            raise NoTable(f"{self.table.place}: holds only quotes of tranches ({listed(tranches)}), and none of a CDS")
        return rest

    def _judge_names(self, records: list[Records]) -> None:
        """The first rows show the names' numbers. A name that only later rows have is judged by its words."""
        names = {curve[0] for curves in {id(each.curves): each.curves for each in records}.values() for curve in curves}
        reasons: dict[str, str | None] = {}
        if self._left_out:
            reasons = {name: left_out_by_its_words(name, self._options) for name in names - self._left_out.keys()}
        elif len(names) > 1 or self._options.ignore:
            sample = _named_values(records, [decided.series for decided in self._decided])
            reasons |= screen_names(self.table.place, sample, self._options) if sample else {}
        self._left_out |= dict.fromkeys(names - self._left_out.keys()) | reasons
        self._notes += [f"left out {name!r} ({why}); --keep would read it" for name, why in reasons.items() if why]

    def records(self, chunk: Chunk) -> list[Records]:
        if self._roles.tranche and not (chunk := self._without_tranches(chunk)).rows.size:
            return []
        records = self._all_records(chunk)
        self._judge_names(records)
        left_out = {name for name, reason in self._left_out.items() if reason}
        return [_without(each, left_out) for each in records] if left_out else records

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


def _roles_given(roles: Roles, chosen: list[Series]) -> set[str]:
    by_labels = {
        "date": roles.dates or any(each.date for each in chosen),
        "entity": any(each.label.name for each in chosen),
        "tenor": roles.maturity or any(each.label.tenor for each in chosen),
    }
    return {*roles.keys, *(role for role, given in by_labels.items() if given)}


def _check_title_unit(table: Table, chosen: list[Series], context: Label, options: ReadOptions) -> None:
    """A title's "in percent" may speak of another column, such as the day's change."""
    spreads = [each for each in chosen[:64] if each.is_quote and each.quote_type in ("par", "conventional")]
    if context.unit != "percent" or options.unit or options.joins_a_store or any(each.label.unit for each in spreads):
        return
    if (size := median(np.array([each.size for each in spreads]))) > _DOUBTFUL_PERCENT:
        raise FileError(
            f"{table.place}: a title says percent, so the spreads are about {100 * size:,.0f} bp, or {size:g} bp if it "
            "speaks of something else; set --unit percent or bp"
        )


def _points_may_be_bp(series: Series) -> bool:
    """An upfront's points are percent, but people also say that a spread is at 95 points."""
    spread = series.is_quote and series.quote_type in ("par", "conventional")
    return (
        spread
        and series.label.has("points")
        and not series.label.has("percent", "bp")
        and series.size > _DOUBTFUL_PERCENT
    )


def _term_scales(series: Series, values: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Recoveries and coupons have so few usual values that each shows its own unit; NaN for one that does not."""
    if series.field == "coupon":  # 25 to 1,000 bp
        return np.select([values < 0.2, values < 20], [TO_BP["decimal"], TO_BP["percent"]], TO_BP["bp"])
    fractions, percents = (values > 0) & (values < 1), values >= 5
    if fractions.any() and percents.any():
        notes.append(f"the recoveries in {series.title!r} are read as decimals below 1, and as percent above")
    return np.select([fractions, percents], [TO_BP["decimal"], TO_BP["percent"]], np.nan)


def _without(records: Records, names: set[str]) -> Records:
    unwanted = np.array([curve[0] in names for curve in records.curves])
    at = np.flatnonzero(~unwanted[records.curve])
    arrays: dict[str, Any] = {key: value[at] for key, value in vars(records).items() if isinstance(value, np.ndarray)}
    places = np.searchsorted(at, list(records.unreadable)).tolist()
    unreadable = {
        new: text
        for new, (old, text) in zip(places, records.unreadable.items(), strict=True)
        if not unwanted[records.curve[old]]
    }
    curves = [("", *curve[1:]) if curve[0] in names else curve for curve in records.curves]
    return dataclasses.replace(records, curves=curves, unreadable=unreadable, **arrays)


def _named_values(records: list[Records], every: list[Series]) -> NamedValues | None:
    """The first mid quotes of the records of these series, with the names in the order of the file."""
    mids = [(each, series) for each, series in zip(records, every, strict=True) if each.field == "mid"]
    most, parts = max(_NAMED_VALUES // max(len(mids), 1), 20), []
    for each, series in mids:
        at = np.flatnonzero(np.isfinite(each.values + each.tenors) & ~np.isnat(each.dates))[:most]
        in_percent = (each.scales[at] == TO_BP["percent"]) | (each.unit == "percent")
        names = np.array([curve[0] for curve in each.curves], dtype=object)[each.curve[at]]
        cells = each.dates[at].astype(np.int64) * 1e3 + each.tenors[at]
        claimed = np.full(at.size, bool(series.claim or series.told or each.quote_type == "upfront"))
        place = np.full(at.size, series.column.index) if series.label.name else each.rows[at]
        parts.append((names, cells, each.values[at], claimed, in_percent & (each.quote_type != "upfront"), place))
    columns = zip(("name", "cell", "value", "claimed", "in_percent", "place"), zip(*parts, strict=True), strict=False)
    frame = pd.DataFrame({key: np.concatenate(arrays) for key, arrays in columns})
    if frame.empty or (frame := frame[frame["name"] != ""]).empty:
        return None
    return NamedValues.of(frame.sort_values("place", kind="stable"))


def _name_columns_left_out(unused: list[Column], left_out: list[Series], notes: list[str]) -> None:
    if empty := [column.title for column in unused if not column.kind]:
        notes.append(f"left out {len(empty)} empty column{'s' * (len(empty) > 1)}: {listed(empty, 4)}")
    titles = {"": [column.title for column in unused if column.kind]}
    for series in left_out:
        titles.setdefault(series.reason, []).append(series.title)
    for reason, some in titles.items():
        notes += [f"left out the columns {listed(some, 40)}" + f" ({reason})" * bool(reason)] * bool(some)


def _require_coupon(table: Table, every: list[Series], options: ReadOptions, notes: list[str]) -> None:
    """A price means nothing without it."""
    priced = [series for series in every if series.is_quote and series.quote_type == "price"]
    if not priced:
        return
    if options.coupon_bp is None and not any(series.field == "coupon" for series in every):
        first, upfront_bp = priced[0], TO_BP["percent"] * upfront_points(np.array([priced[0].size]))[0]
        reading = (
            f"prices: {first.size:g} is an upfront of {upfront_bp:,.0f} bp at a coupon that the file does not give"
        )
        otherwise = "" if options.quote_type else f". If they are spreads, set --column spread={first.title!r}"
        evident = options.quote_type or first.claim or first.label.has("mid") or len(priced) < len(every)
        raise (Unsaid if evident else NoTable)(
            f"{table.place}: {first.title!r} holds {reading}; set --coupon-bp{otherwise}"
        )
    notes.append(
        f"the prices in {listed([series.title for series in priced])} are read as upfronts of 100 less the price"
    )


def read_sheet(sheet: Sheet, stem: Label, options: ReadOptions, notes: list[str]) -> Iterator[list[Records]]:
    """The records of each chunk, with the same series in the same order. `stem` is what the file's name says."""
    quotes = _QuoteTable(sheet, stem, options, notes)
    return map(quotes.records, quotes.table.chunks())


def _require_facts(
    table: Table, roles: Roles, chosen: list[Series], context: Label, options: ReadOptions, *, has_tenors: bool
) -> None:
    """Stop if a name or a tenor is nowhere to be had, and ask for both at once."""
    labels = [series.label for series in chosen if series.field in QUOTE_FIELDS]
    lacking = {}
    if not ("entity" in roles.keys or options.entity or context.name) and not all(
        each.name for each in labels or [s.label for s in chosen]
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
