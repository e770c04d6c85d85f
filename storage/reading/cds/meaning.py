"""What each column of numbers in a table is: a quote of some kind, a recovery, a coupon, or unrelated."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.roles import Roles
from hazardgrid.storage.reading.cells.dates import parse_date
from hazardgrid.storage.reading.cells.labels import Label, describe, leading_tenor, parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.tables import Column, NoTable, Table

QUOTE_FIELDS = ("mid", "bid", "ask")
_QUOTE_WORDS = ("spread", "cds", "par", "conventional", "upfront", "mid", "open", "bid", "ask", "value", "bp")
_ROLE_CONCEPTS = ("date", "entity", "tenor", "series", "years", "months", "seniority_label")


@dataclasses.dataclass(eq=False)
class Series:
    """The numbers of one column, or of those of its rows that a field column marks alike."""

    column: Column
    rows: NDArray[np.bool_] | slice
    title: str
    label: Label
    date: str = ""
    """The date in its header, where dates run across."""
    field: str = ""
    """One of `QUOTE_FIELDS`, "recovery" or "coupon"."""
    quote_type: str = "par"

    @property
    def curve(self) -> tuple[object, ...]:
        label = self.label
        return self.date, label.name.casefold(), label.tenor, label.seniority, label.currency, label.clause


def _header_label(column: Column, tenor_leads: bool, bare_tenors: bool) -> tuple[Label, str]:
    label, date = Label(), ""
    for header in column.headers:
        if parse_date(header):
            date = header
        elif (tenor := parse_tenor(header, bare_years=bare_tenors)) is not None:
            label += Label(frozenset({"bare" if parse_tenor(header) is None else "length"}), tenor=tenor)
        else:
            label += describe(header, tenor_leads=tenor_leads)
    return label, date


def _all_series(roles: Roles) -> Iterator[Series]:
    columns = list(roles.mapped) + roles.values
    leads = {leading_tenor(header) for column in columns for header in column.headers} - {None, 0.25}
    groups: list[tuple[NDArray[np.bool_] | slice, str]] = [(slice(None), "")]
    if roles.fields:
        codes, texts = pd.factorize(
            np.add.reduce([column.cells.astype(str).astype(object) + " " for column in roles.fields])
        )
        merged, names = pd.factorize(np.array([tidy(text).casefold() for text in texts], dtype=object))
        groups = [(merged[codes] == code, name) for code, name in enumerate(names)]
    for column in columns:
        label, date = _header_label(column, bool(leads), bare_tenors="tenor" not in roles.keys)
        for rows, text in [(slice(None), "")] if label.has("recovery", "coupon") else groups:
            marked = words_of(text)
            if marked.name or (text and not marked.has(*_QUOTE_WORDS, "recovery", "coupon")):
                marked = Label(frozenset({"other"}))
            yield Series(column, rows, f"{column.title} ({text})" if text else column.title, marked + label, date)


def _field(label: Label) -> str:
    """ "" for a label that says the numbers are something else."""
    if label.has("other") or (
        label.has("price", "rate", "level") and not label.has(*_QUOTE_WORDS, "recovery", "coupon")
    ):
        return ""
    if label.has("bid") and label.has("ask"):  # the width
        return ""
    if label.has(*_ROLE_CONCEPTS, "maturity") and not label.has(*_QUOTE_WORDS, "recovery", "coupon", "length"):
        return ""
    for field in ("recovery", "bid", "ask"):
        if label.has(field):
            return field
    return "coupon" if label.has("coupon") and not label.has("par", "conventional", "upfront") else "mid"


def _rank(series: Series, wanted_type: str | None) -> tuple[object, ...]:
    """Among series of one curve and field, the lowest is taken."""
    label = series.label
    if series.field == "recovery":
        # Par spreads are quoted with the real recovery, conventional spreads and upfronts with the assumed one.
        return (label.has("assumed" if wanted_type == "par" else "real"),)
    return (
        label.has("open"),
        series.quote_type != (wanted_type or "par"),
        label.has("price") and not label.has("mid"),
        not label.has("spread", "par", "conventional", "mid", "length"),
        not label.has("par"),
        label.rank("mid") if label.has("mid") else 0,
        not label.has("spread"),
    )


def _about_quotes(found: list[Series], named_by_rows: bool) -> list[Series]:
    """Drop the quote series that are less evidently quotes than others in the table."""

    def evidence(series: Series) -> int:
        label = series.label
        described = label.has(*_QUOTE_WORDS, "length", "bare") or bool(series.date)
        if not label.name:
            return 3 if described else 0
        if named_by_rows:  # then other words do not name an entity; they make this some other quantity
            return 2 if described else 1
        return 3 if label.has("spread", "cds", "value", "length", "bare", "bid", "ask", "upfront") else 1

    quotes = [series for series in found if series.field in QUOTE_FIELDS]
    bare = [series for series in quotes if series.label.name and not series.label.concepts]
    plain = [series for series in quotes if evidence(series) == 3]
    if bare and not named_by_rows and [series.title.upper() for series in plain] == ["3M"]:
        plain[0].label = Label(name=plain[0].title)  # among bare names, this is the company
    best = max(map(evidence, quotes), default=0)
    return [series for series in found if series.field not in QUOTE_FIELDS or evidence(series) == best]


def _choose(table: Table, rivals: list[Series], wanted_type: str | None) -> list[Series]:
    lowest = min(_rank(series, wanted_type) for series in rivals)
    best = [series for series in rivals if _rank(series, wanted_type) == lowest]
    # Columns with the same words are copies, for the duplicates policy. Others leave a choice to the user.
    if len({(series.label.concepts, words_of(series.title).name) for series in best}) > 1 and not best[0].label.name:
        role = {"mid": "spread"}.get(best[0].field, best[0].field)
        raise FileError(
            f"{table.place}: {best[0].title!r} and {best[1].title!r} may each be the {role}; "
            f"name one with --column {role}=NAME"
        )
    return best


def find_series(table: Table, roles: Roles, context: Label, options: ReadOptions) -> tuple[list[Series], list[str]]:
    """The series to read, and the titles of the numbers left out. `context` is what the sheet says of them all."""
    everything = list(_all_series(roles))
    told = {"mid" if role in ("spread", "upfront") else role for role in roles.mapped.values()}
    for series in everything:
        if role := roles.mapped.get(series.column):
            series.field = "mid" if role in ("spread", "upfront") else role
            single = list(roles.mapped.values()).count(role) == 1
            concepts = series.label.concepts - {"other", "upfront", "open"} | {role, "value"}
            series.label = dataclasses.replace(
                series.label, concepts=concepts, name="" if single else series.label.name
            )
        elif (field := _field(series.label)) == "mid" and context.has("bid", "ask", "recovery"):
            series.field = field if series.label.has("mid", "spread") else _field(context) or field
        else:
            series.field = "" if field in told else field
        series.quote_type = series.label.quote_type or context.quote_type or options.quote_type or "par"

    found = _about_quotes([series for series in everything if series.field], "entity" in roles.keys)
    if "entity" in roles.keys:
        strange = {series.label.name for series in found if series.field in QUOTE_FIELDS and series.label.name}
        if len(strange) > 1:
            titles = ", ".join(repr(series.title) for series in found[:6])
            raise FileError(f"{table.place}: cannot tell which of {titles} is the spread; set --column spread=NAME")
        found = [series for series in found if series.field in QUOTE_FIELDS or not series.label.name]
        for series in found:
            series.label = dataclasses.replace(series.label, name="")
    if options.quote_type and any(series.quote_type == options.quote_type for series in found):
        found = [s for s in found if s.field not in QUOTE_FIELDS or s.quote_type == options.quote_type]

    def slot(series: Series) -> tuple[object, ...]:
        # An upfront stands in where a row has no spread, so it does not compete with the spreads.
        return series.curve, series.field, series.field in QUOTE_FIELDS and series.quote_type == "upfront"

    slots: dict[tuple[object, ...], list[Series]] = {}
    for series in found:
        slots.setdefault(slot(series), []).append(series)
    mids = [_choose(table, each, options.quote_type) for each in slots.values() if each[0].field == "mid"]
    types = {series.quote_type for series in itertools.chain(*mids)}
    main_type = next(
        (each for each in ("par", "conventional", "upfront") if each in types), options.quote_type or "par"
    )
    chosen = list(itertools.chain(*mids))
    for rivals in slots.values():
        if rivals[0].field != "mid":
            for series in rivals:
                series.quote_type = series.label.quote_type or main_type
            chosen += _choose(table, rivals, main_type)
    if not any(series.field in (*QUOTE_FIELDS, "recovery") for series in chosen):
        raise NoTable(f"{table.place}: no column looks like CDS quotes; name one with --column spread=NAME")
    kept = set(chosen)
    return chosen, [series.title for series in everything if series not in kept]
