"""What each column of numbers in a table is: a quote of some kind, a recovery, a coupon, or unrelated."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cds.evidence import decoys, derived, namesakes, prices, words
from hazardgrid.storage.reading.cds.evidence.sample import Sample
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_FIELDS, QUOTE_WORDS, Series
from hazardgrid.storage.reading.cds.roles import Roles
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import parse_date
from hazardgrid.storage.reading.cells.labels import Label, describe, leading_tenor, parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.tables import NoTable, OtherTable, Table

_ROLE_CONCEPTS = ("date", "entity", "tenor", "series", "years", "months", "seniority_label")
_UNITS = frozenset({"bp", "percent", "decimal"})
_FEW_COLUMNS = 6
_ONE_QUOTE = 1.1
"""Columns within this ratio of each other may be the sides of one quote."""


def _header_label(headers: list[str], tenor_leads: bool, bare_tenors: bool) -> tuple[Label, str]:
    label, date = Label(), ""
    for header in headers:
        if parse_date(header):
            date = header
        elif (tenor := parse_tenor(header, bare_years=bare_tenors)) is not None:
            label += Label(frozenset({"bare" if parse_tenor(header) is None else "length"}), tenor=tenor)
        else:
            label += describe(header, tenor_leads=tenor_leads)
    return label, date


def _all_series(roles: Roles, sample: Sample) -> Iterator[Series]:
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
        headers = [roles.ladder.get(header, header) for header in column.headers]
        label, date = _header_label(headers, bool(leads), bare_tenors="tenor" not in roles.keys)
        for rows, text in [(slice(None), "")] if label.has("recovery", "coupon") else groups:
            marked = words_of(text)
            if marked.concepts == {"price"} and not marked.name:
                marked = Label(frozenset({"price", "price_rows"}))
            elif marked.name or (text and not marked.has(*QUOTE_WORDS, "recovery", "coupon")):
                marked = Label(frozenset({"other"}))
            title = f"{column.title} ({text})" if text else column.title
            yield Series(column, rows, title, marked + label, sample, date)


def _field(label: Label) -> str:
    """ "" for a label that says the numbers are something else."""
    if label.has("other", "price_rows") or (
        label.has("price", "rate", "level") and not label.has(*QUOTE_WORDS, "recovery", "coupon")
    ):
        return ""
    if label.has("bid") and label.has("ask"):  # the width
        return ""
    if label.has(*_ROLE_CONCEPTS, "maturity") and not label.has(*QUOTE_WORDS, "recovery", "coupon", "length"):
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


def _about_quotes(place: str, candidates: list[Series], named_by_rows: bool, options: ReadOptions) -> list[Series]:
    """Drop the quote series that are less evidently quotes than others in the table."""

    def evidence(series: Series) -> int:
        label = series.label
        described = label.has(*QUOTE_WORDS, "length", "bare") or bool(series.date)
        if not label.name:
            return 3 if described else 0
        if named_by_rows:  # then other words do not name an entity; they make this some other quantity
            return 2 if described else 1
        return 3 if label.has("spread", "cds", "value", "length", "bare", "bid", "ask", "upfront", "bar") else 1

    quotes = [series for series in candidates if series.is_quote and not options.keeps(series.title)]
    bare = [series for series in quotes if series.is_bare_name]
    plain = [series for series in quotes if evidence(series) == 3]
    if bare and not named_by_rows and [series.title.upper() for series in plain] == ["3M"]:
        plain[0].label = Label(name=plain[0].title)  # among bare names, this is the company
    elif len(plain) == 1 and not (named_by_rows or options.entity):
        _check_sole_spread(place, plain[0], bare, options)
    best = max(map(evidence, quotes), default=0)
    weaker = {series for series in quotes if evidence(series) < best}
    return [series for series in candidates if series not in weaker]


def _check_sole_spread(place: str, spread: Series, bare: list[Series], options: ReadOptions) -> None:
    """Spread Eagle may be the spread of Eagle, or one of several names."""
    alike = [series for series in bare if spread.size / 4 < series.size < spread.size * 4]
    worded = spread.label.name and spread.label.concepts == {"spread"} and "_" not in spread.title
    if worded and len(alike) > 1 and not (spread.told or options.is_stored(spread.label.name)):
        raise Doubt(
            f"{place}: {spread.title!r} may be the only spread, or a name like {alike[0].title!r} and "
            f"{alike[1].title!r}; set --column spread={spread.title!r} or --keep {spread.title!r}"
        )


def _check_one_name(place: str, chosen: list[Series], options: ReadOptions) -> None:
    """A user who names the entity expects one, and not one for each of a few columns that show nothing."""
    mids = [series for series in chosen if series.field == "mid" and not series.told]
    if not (1 < len(mids) <= _FEW_COLUMNS and all(each.label.name for each in mids)):
        return
    sizes = [series.size for series in mids]
    alike = len({series.label.tenor for series in mids}) == 1 and max(sizes) < _ONE_QUOTE * min(sizes)
    if not (alike or all(each.label.concepts <= _UNITS for each in mids)):
        return
    names = [series.label.name for series in mids]
    known = (words.is_borrower(name) or options.is_stored(name) or name == options.entity for name in names)
    if not any(known):
        raise Doubt(
            f"{place}: any of {listed(names)} may be the spread of {options.entity!r}, or each may be a name; "
            "set --column spread=NAME, or leave out --entity"
        )


def _check_sides(place: str, chosen: list[Series], options: ReadOptions) -> None:
    """Two columns under unknown words that keep a small distance as they move are likelier a bid and an ask."""
    if len(chosen) != 2 or not all(each.is_bare_name and not each.told for each in chosen):
        return
    low, high = sorted(chosen, key=lambda each: each.size)
    if any(words.is_borrower(each.label.name) or options.is_stored(each.label.name) for each in chosen):
        return
    width, moves = high.values - low.values, np.abs(np.diff(low.values))
    steady = moves.size > 2 and np.abs(np.diff(width)).sum() < moves.sum() / 5
    if steady and np.all(width > 0) and high.size < _ONE_QUOTE * low.size:
        raise Doubt(
            f"{place}: {low.title!r} and {high.title!r} may be a bid and an ask, or two names; set "
            f"--column bid={low.title!r} --column ask={high.title!r}, or --keep {low.title!r}"
        )


def _check_open(table: Table, chosen: list[Series]) -> None:
    """An open must not stand in for a close that could not be read."""
    mids = [series for series in chosen if series.field == "mid"]
    if not mids or any(series.told or series.claim or not series.label.has("open") for series in mids):
        return
    closes = (column for column in table.columns if column.kind and words.bar_part(column.title) == "close")
    if close := next((column for column in closes if all(column is not each.column for each in mids)), None):
        raise Doubt(
            f"{table.place}: {close.title!r} seems to be the close, but not a spread, and {mids[0].title!r} is the "
            "open; set --column spread=NAME"
        )


def _choose(table: Table, rivals: list[Series], wanted_type: str | None) -> list[Series]:
    lowest = min(_rank(series, wanted_type) for series in rivals)
    best = [series for series in rivals if _rank(series, wanted_type) == lowest]
    # Columns with the same words are copies, for the duplicates policy. Others leave a choice to the user.
    if len({(series.label.concepts, words_of(series.title).name) for series in best}) > 1 and not best[0].label.name:
        role = {"mid": "spread"}.get(best[0].field, best[0].field)
        raise Doubt(
            f"{table.place}: {best[0].title!r} and {best[1].title!r} may each be the {role}; "
            f"name one with --column {role}=NAME",
            columns=[{role: [series.column.title]} for series in best],
        )
    return best


def _by_labels(every: list[Series], roles: Roles, context: Label, options: ReadOptions) -> None:
    """Give each series the field and the type of quote that the user or its label gives it."""
    as_field = dict.fromkeys(("spread", "upfront", "price"), "mid")
    told = {as_field.get(role, role) for role in roles.mapped.values()}
    for series in every:
        series.told = series.column in roles.mapped or options.keeps(series.title)
    if "entity" not in roles.keys:
        namesakes.restore_names(every)
    for series in every:
        if role := roles.mapped.get(series.column):
            series.field, single = as_field.get(role, role), list(roles.mapped.values()).count(role) == 1
            concepts = series.label.concepts - {"other", "upfront", "open", "price"} | {role, "value"}
            series.label = dataclasses.replace(
                series.label, concepts=concepts, name="" if single else series.label.name
            )
        elif series.told and "entity" not in roles.keys and (_field(series.label) != "mid" or not series.label.tenor):
            namesakes.take_as_name(series, series.column.headers[0], series.column.headers[0])
            series.field = "mid"
        elif (field := _field(series.label)) == "mid" and context.has("bid", "ask", "recovery"):
            series.field = field if series.label.has("mid", "spread") else _field(context) or field
        else:
            series.field = "" if field in told else field
        given = None if options.quote_type == "price" else options.quote_type
        series.quote_type = series.label.quote_type or context.quote_type or given or "par"


def _names(roles: Roles, context: Label, options: ReadOptions) -> list[str]:
    """Those of the series that have none in their label."""
    if "entity" in roles.keys:
        return [name for name in map(tidy, pd.unique(roles.keys["entity"].cells)) if name]
    return [options.entity or context.name]


def _by_evidence(table: Table, every: list[Series], roles: Roles, context: Label, options: ReadOptions) -> None:
    """Leave out the series whose numbers show that they are no quotes, and mark those that are prices."""
    names = _names(roles, context, options)
    around = names[0] if names and all(map(words.is_quoted_in_price, names)) else ""
    if not around and len(names) < 2:
        around = " ".join([*itertools.chain(*table.titles), table.sheet.name, table.sheet.path.stem])
    one_name = bool("entity" in roles.keys or options.entity)
    mapped = set(roles.mapped.values())
    if mapped.isdisjoint(("spread", "upfront", "price")):
        decoys.leave_out_tranches(every)
        decoys.leave_out_other_quantities(every)
        decoys.keep_only_closes(table.place, every, one_name)
        derived.leave_out_derived(every, one_name)
        if "entity" in roles.keys or (options.entity and not any(series.label.name for series in every)):
            derived.find_coupons(every)
        prices.mark_prices(every, around, options.quote_type)
        decoys.leave_out_weaker_claims(every, options.tenor)
    elif "price" in mapped or options.quote_type == "price":
        prices.mark_prices([series for series in every if series.told], around, "price")


def find_series(table: Table, roles: Roles, context: Label, options: ReadOptions) -> tuple[list[Series], list[Series]]:
    """The series to read, and those left out. `context` is what the sheet says of them all."""
    keys = [*roles.keys.values(), *roles.fields, *roles.tranche, *filter(None, [roles.maturity])]
    everything = list(_all_series(roles, Sample(table, roles.dates, keys, options)))
    _by_labels(everything, roles, context, options)
    _by_evidence(table, everything, roles, context, options)
    candidates = _about_quotes(
        table.place, [series for series in everything if series.field], "entity" in roles.keys, options
    )
    foreign = any(column.headers and not column.label.has("date") for column in roles.dates)
    prices.check_unworded(table.place, candidates, _names(roles, context, options), options, foreign=foreign)
    if "entity" in roles.keys:
        strange = {series.label.name for series in candidates if series.field in QUOTE_FIELDS and series.label.name}
        if len(strange) > 1:
            titles = ", ".join(repr(series.title) for series in candidates[:6])
            raise Doubt(f"{table.place}: cannot tell which of {titles} is the spread; set --column spread=NAME")
        candidates = [series for series in candidates if series.field in QUOTE_FIELDS or not series.label.name]
        for series in candidates:
            series.label = dataclasses.replace(series.label, name="")
    elif options.entity:
        _check_one_name(table.place, candidates, options)
    elif foreign:
        _check_sides(table.place, candidates, options)
    if options.quote_type and any(series.quote_type == options.quote_type for series in candidates):
        candidates = [s for s in candidates if s.field not in QUOTE_FIELDS or s.quote_type == options.quote_type]

    def slot(series: Series) -> tuple[object, ...]:
        # An upfront stands in where a row has no spread, so it does not compete with the spreads.
        return series.curve, series.field, series.is_quote and series.quote_type in ("upfront", "price")

    slots: dict[tuple[object, ...], list[Series]] = {}
    for series in candidates:
        slots.setdefault(slot(series), []).append(series)
    mids = [_choose(table, each, options.quote_type) for each in slots.values() if each[0].field == "mid"]
    types = {series.quote_type for series in itertools.chain(*mids)}
    main_type = next(
        (each for each in ("par", "conventional", "upfront", "price") if each in types), options.quote_type or "par"
    )
    chosen = list(itertools.chain(*mids))
    for rivals in slots.values():
        if rivals[0].field != "mid":
            for series in (series for series in rivals if series.quote_type != "price"):
                series.quote_type = series.label.quote_type or main_type
            chosen += _choose(table, rivals, main_type)
    if not any(series.field in (*QUOTE_FIELDS, "recovery") for series in chosen):
        reasons = "".join(f" ({series.title!r}: {series.reason})" for series in everything[:4] if series.reason)
        error = OtherTable if any(series.reason for series in everything) else NoTable
        raise error(f"{table.place}: no column looks like CDS quotes{reasons}; name one with --column spread=NAME")
    _check_open(table, chosen)
    kept = set(chosen)
    return chosen, [series for series in everything if series not in kept]
