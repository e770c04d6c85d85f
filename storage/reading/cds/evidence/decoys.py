"""Leaving out the columns that look like quotes and are not: tranches, opens, highs, yields and the like."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cds.evidence import relations, words
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_WORDS, Series
from hazardgrid.storage.reading.cells.labels import Label, describe, words_of

_WIDEST_GROUP = 10
"""The most columns that one instrument's open, high, low, close, change and volume may lie among."""
_HIGHEST_RATE = 25.0


def _doubted(every: Sequence[Series]) -> list[Series]:
    return [series for series in every if series.is_quote and not series.told and not series.date]


def leave_out_tranches(every: Sequence[Series]) -> None:
    """A tranche's label gives its attachment and detachment, or says what it is."""
    labelled = [series for series in every if not series.told and not series.date]
    slices = {series: bounds for series in labelled if (bounds := words.loss_slice(series.title))}
    evident = len(set(slices.values())) > 1 or any(re.search(r"\d ?%", series.title) for series in slices)
    if not (evident or any(words.says_tranche(series.title) for series in labelled)):
        return
    for series in labelled:
        plain = set(words.plain_words(series.title))
        whole = re.search(r"(?<!\d)0 ?%? ?[-–_] ?100(?!\d) ?%?", series.title)
        by_rank = not slices and plain & {"equity", "junior", "senior"} and not words.is_borrower(series.title)
        if series in slices or by_rank or (words.says_tranche(series.title) and not whole):
            series.leave_out("a tranche")
        elif whole or plain == {"index"}:
            rest = words_of(series.title.replace(whole[0], " ") if whole else "")
            series.field, series.label = "mid", Label(rest.concepts - {"entity"} | {"spread"}, tenor=rest.tenor)


def leave_out_other_quantities(every: Sequence[Series]) -> None:
    """Rates, share prices, volumes and their like, by their words and their size together."""
    doubted = _doubted(every)
    among_tickers = 2 * sum(words.is_ticker(series.label.name) for series in doubted) > len(doubted) > 2
    names = {words.plain_words(series.label.name) for series in doubted} - {()}
    for series in (each for each in doubted if not words.is_company(each.label.name)):
        unsure = "filler" in series.label.concepts and series.label.concepts <= {"filler", "length", "value"}
        if not (series.label.name or (names and unsure) or (len(names) > 1 and series.label.concepts == {"currency"})):
            continue
        if not series.claim and (quantity := words.quantity_of_a_name(series.title, names)):
            series.leave_out(quantity)
        for header in filter(words.has_quantity_word, dict.fromkeys([series.title, *series.column.headers])):
            if (
                not series.label.has("cds")
                and (quantity := words.other_quantity(header, series.size, likely_name=among_tickers))
            ) or ("basis" in words.plain_words(header) and (quantity := words.other_quantity(header))):
                series.leave_out(quantity)


def _instruments(every: Sequence[Series]) -> list[list[Series]]:
    """The groups of columns that may describe one instrument each."""
    groups = collections.defaultdict(list)
    for series in every:
        named = series.label.has("bid", "ask", "recovery", "coupon", "upfront")
        if not (series.told or series.date or named or series.reason == "a tranche") and series.column.headers:
            groups[tuple(series.column.headers[:-1]), series.label.tenor].append(series)
    instruments = []
    for group in groups.values():
        by_prefix = collections.defaultdict(list)
        for series in group:
            by_prefix[words.before_bar_words(series.column.headers[-1]).casefold()].append(series)
        shared = [each for each in by_prefix.values() if len(each) > 2]
        instruments += shared if len(shared) > 1 or len(group) > _WIDEST_GROUP else [group]
    return [group for group in instruments if 1 < len(group) <= _WIDEST_GROUP]


def _close_by_words(group: Sequence[Series]) -> tuple[Series, list[Series]] | None:
    """The close and the rest of its bar, where the labels differ only in their words for the parts of one."""
    parts = {series: part for series in group if (part := words.bar_part(series.column.headers[-1]))}
    closes = [series for series, part in parts.items() if part == "close"]
    closes.sort(key=lambda series: (not series.label.has("mid"), bool(series.label.name)))
    for close in closes:
        prefix = words.before_bar_words(close.column.headers[-1])
        alike = [series for series in parts if words.before_bar_words(series.column.headers[-1]) == prefix]
        if rest := [series for series in alike if parts[series] != "close"]:
            return close, rest
    return None


def _close_by_relations(place: str, group: Sequence[Series], one_name: bool) -> tuple[Series, list[Series]] | None:
    """The same, where a high and a low enclose it and there is more than chance to that."""
    members = [series for series in group if not series.reason]
    if len(members) < 3 or sum(series.is_quote and bool(series.label.name) for series in members) < 2:
        return None
    values, previous = [series.values for series in members], members[0].sample.previous
    if (bar := relations.find_bar(values)) is None:
        return None
    high, low, inside = members[bar.high], members[bar.low], [members[index] for index in bar.inside]
    if any(words.is_borrower(series.label.name) for series in (high, low, *inside)):
        return None
    changed = [
        series
        for series in (*inside, high, low)
        if any(relations.is_change_of(each.values, series.values, previous) for each in group if each is not series)
    ]
    worded = words.bar_part(high.title) == "high" and words.bar_part(low.title) == "low"
    moves_alike = len(inside) == 2 and relations.trades_like_a_bar(bar, values, previous)
    if not (worded or one_name or moves_alike or (changed and len(inside) > 1)):
        return None
    for closes in (
        [series for series in inside if words.bar_part(series.title) not in ("open", "high", "low")],
        [series for series in changed if series in inside],
        [each for each in inside if any(relations.opens_after(o.values, each.values, previous) for o in inside)],
    ):
        if closes and all(np.array_equal(each.values, closes[0].values, equal_nan=True) for each in closes):
            return closes[0], [series for series in (high, low, *inside) if series is not closes[0]]
    raise Doubt(
        f"{place}: {high.title!r} and {low.title!r} look like a high and a low, and {inside[0].title!r} or "
        f"{inside[-1].title!r} may be the close; set --column spread=NAME, or --keep NAME if these are names",
        keep=[[series.title for series in members]],
    )


def _as_close(close: Series, rest: Sequence[Series]) -> None:
    """Its label keeps what the bar's labels share; the rest was the word for "close"."""
    *upper, last = close.column.headers
    pieces = zip(*(re.findall(r"[^\s_]+", each.column.headers[-1]) for each in (close, *rest)), strict=False)
    shared = [same[0] for same in itertools.takewhile(lambda same: len(set(same)) == 1, pieces)]
    label = sum((describe(text) for text in (*upper, " ".join(shared))), Label())
    described = close.label.concepts & {*QUOTE_WORDS, "length", "percent", "decimal"} - {"open"}
    priced = {"price"} if words.says_price(last) else set()
    close.field, close.reason = "mid", ""
    close.label = dataclasses.replace(
        label + close.label, name=label.name, concepts=label.concepts | described | priced | {"mid", "bar"}
    )
    for series in rest:
        if series.is_quote:
            series.leave_out("" if not series.label.name else f"{close.title!r} is the close")


def keep_only_closes(place: str, every: Sequence[Series], one_name: bool) -> None:
    """Of an open, a high, a low and a close in any language. With `one_name`, the columns are not for names."""
    for group in _instruments(every):
        bar = _close_by_words(group)
        if bar and bar[0].is_quote and not bar[0].label.name and not any(each.label.name for each in bar[1]):
            continue  # the labels have said it all
        if bar and any(series.claim > bar[0].claim for series in every if series.is_quote and series not in bar[1]):
            for series in (bar[0], *bar[1]):  # the bar of a share, beside a spread
                series.leave_out("")
        elif bar := bar or _close_by_relations(place, group, one_name):
            _as_close(*bar)


def _is_rate_beside(series: Series, quotes: Sequence[Series]) -> bool:
    if series.label.unit == "percent" and all(each.label.unit == "bp" for each in quotes):
        return True
    if not series.size < _HIGHEST_RATE:
        return False
    return bool(relations.median(np.array([each.size for each in quotes[:20]])) > 8 * series.size)


def _is_variant(label: Label, plain: Sequence[Label]) -> bool:
    """Whether the words that a label adds to one of the `plain` ones make another quantity of it, as MA20 does."""
    other_tenor = (label.tenor or 0) >= 0.25 and all(each.tenor != label.tenor for each in plain)
    return not (other_tenor or words.is_borrower(label.name))


def _is_odd_tenor(series: Series, others: Sequence[Series], tenor: float | None) -> bool:
    """Whether small numbers stand among names that all have another tenor, their own or the user's."""
    tenors = {each.label.tenor or tenor for each in others}
    if len(others) < 2 or len(tenors) > 1 or not all(each.label.name for each in others):
        return False
    small = _is_rate_beside(series, others) or (series.size < 10 and all(each.is_bare_name for each in others))
    return small and tenors.isdisjoint({None, series.label.tenor})


def leave_out_weaker_claims(every: Sequence[Series], tenor: float | None) -> None:
    """Beside columns that say they are spreads, a tenor alone does not make one: US10Y is a yield."""
    quotes = [series for series in every if series.is_quote and not series.date]
    unnamed = [series for series in quotes if not series.label.name and series.label.has(*QUOTE_WORDS, "length")]
    claiming = [series for series in quotes if series.claim]
    bare = [series for series in quotes if series.is_bare_name]
    firmest = max((series.claim for series in unnamed), default=0)
    for series in quotes:
        label = series.label
        if series.told or label.has("bid", "ask", "upfront") or not label.concepts:
            continue
        if any(each.label.seniority and each.label.tenor == label.tenor for each in unnamed) and not firmest:
            continue  # beside "5Y Senior", the unknown word may be another seniority
        if label.name and unnamed and series.claim < max(firmest, 1):
            series.leave_out(f"it is not labelled as {unnamed[0].title!r} is")
        elif label.name and series.claim == firmest > 0 and _is_variant(label, [each.label for each in unnamed]):
            series.leave_out(f"it adds {label.name!r} to the label of {unnamed[0].title!r}")
        elif series.claim or not label.has("length"):
            continue
        elif claiming:
            same_name = [each for each in claiming if each.label.name.casefold() == label.name.casefold()]
            continues = any(1 / 3 < series.size / each.size < 3 for each in same_name if each.size)
            stranger = label.name and not continues and label.tenor not in {each.label.tenor for each in claiming}
            if stranger or _is_rate_beside(series, same_name or claiming):
                series.leave_out(f"it is not labelled as {claiming[0].title!r} is")
        elif (label.name and len(bare) > 1 and _is_rate_beside(series, bare)) or (
            len(quotes) < 100 and _is_odd_tenor(series, [each for each in quotes if each is not series], tenor)
        ):
            series.leave_out(words.RATE)
