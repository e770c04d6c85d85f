"""Quotes in price, which is 100 less the upfront in points."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cds.evidence import relations, words
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_WORDS, Series
from hazardgrid.storage.reading.cells.labels import describe
from hazardgrid.storage.reading.cells.settings import ReadOptions

_PAR = 100.0
_FRACTIONS_BELOW = 2.0
_CALM = 0.005
"""A price usually moves by less than this share of itself in a day, and a spread by more."""


def upfront_points(prices: relations.Floats) -> relations.Floats:
    """From prices in points (106.42), or as fractions of par (1.0642). A zero is a missing price, and absurd."""
    points = np.where(prices < _FRACTIONS_BELOW, prices * _PAR, prices)
    return np.where(prices <= 0, 10 * _PAR, np.round(_PAR - points, 10))


def is_index_price(name: str, size: float) -> bool:
    """The indices that are quoted in price have never had spreads as low as their prices."""
    return 65 < size < 125 and words.is_quoted_in_price(name)


def _price_word(series: Series) -> re.Match[str] | None:
    """Where the label says "price" inside what was taken for the name of an index."""
    name = series.label.name
    return words.PRICE.search(name) if words.is_credit_index(name) else None


def _moves_like_a_price(series: Series) -> bool:
    return 85 < series.size < 125 and 0 < relations.usual_move(series.values, series.sample.previous) < _CALM


def _has_many_moves(values: relations.Floats) -> bool:
    """Enough of them, up and down, to show that a series is calm."""
    moves = np.sign(np.diff(values))
    return bool(np.count_nonzero(moves[1:] * moves[:-1] < 0) >= 20)


def is_calm_beside(values: relations.Floats, others: relations.Floats) -> bool:
    """Whether a history stays near par and moves as a price does, while the `others` move several times as much."""
    if not (_has_many_moves(values) and np.nanmin(values) > 85 and np.nanmax(values) < 125):
        return False
    move, usual = (relations.median(np.abs(np.diff(each) / each[..., 1:])) for each in (values, others))
    return 0 < move < min(_CALM / 2, usual / 4)


def _shows_a_price(series: Series, around: str, alone: bool, sole: bool) -> bool:
    """A series is `alone` if no other is a quote, and `sole` if no other may be one."""
    label = series.label
    if label.has("spread", "conventional", "upfront", "bp") or (label.has("par") and not label.has("price")):
        return False
    if is_index_price(label.name, series.size) or ((sole or not label.name) and is_index_price(around, series.size)):
        return True
    if sole and not label.has("bar") and words.says_price(series.title) and label.unit == "percent":
        return 10 < series.size < 135
    worded = sole and not label.has("mid", "cds") and words.says_price(f"{series.title} {around}")
    if worded and _moves_like_a_price(series):
        return True
    if not (_price_word(series) or label.has("price")) or not (10 < series.size < 135 or 0.6 < series.size < 1.35):
        return False
    if label.has("price_rows"):
        return True
    if "prc" in words.plain_words(series.title) and words.is_credit_index(series.title):
        return True
    if _price_word(series) or not label.has(*QUOTE_WORDS):
        return alone or bool(_price_word(series))
    # Vendors call a spread its "last price", so here the numbers must show it.
    doubtful = label.has("bar") or not label.has("mid", "bid", "ask")
    return doubtful and _moves_like_a_price(series)


def check_unworded(
    place: str, chosen: Sequence[Series], names: Sequence[str], options: ReadOptions, *, foreign: bool
) -> None:
    """Stop if the only quotes, under a label that names neither a spread nor a borrower, may be prices or upfronts.

    In a `foreign` table not even the label of the dates is known, so an unknown word is less likely to be a name.
    """
    quotes = [series for series in chosen if series.is_quote]
    if len(quotes) != 1 or options.quote_type:
        return
    series, title = quotes[0], quotes[0].title
    if any(options.is_stored(name) for name in (*names, series.label.name) if name):
        return
    if (
        series.told
        or series.quote_type != "par"
        or series.claim
        or series.label.has("bp", "length", "bare")
        or series.date
    ):
        return
    if words.is_borrower(title) or words.plain_words(title) == words.plain_words(options.entity or ""):
        return
    has_coupon = options.coupon_bp is not None or any(each.field == "coupon" for each in chosen)
    worded = series.label.has(*QUOTE_WORDS)
    in_points = not worded and (series.label.unit == "percent" or np.any(series.values < 0))
    indexed = all(map(words.is_credit_index, names)) or (options.entity and not words.is_borrower(options.entity))
    if worded:
        priced = bool(indexed and _moves_like_a_price(series) and _has_many_moves(series.values))
    else:  # a par spread has no use for the user's coupon
        priced = _moves_like_a_price(series) and bool(indexed or foreign or _has_many_moves(series.values))
        priced |= (options.coupon_bp is not None or words.says_price(title)) and 50 < series.size < 125
    if other := "price" if priced else "upfront" if has_coupon and in_points else None:
        raise Doubt(
            f"{place}: {title!r}, about {series.size:g}, may be the spread or the {other}; "
            f"set --column spread={title!r} or --column {other}={title!r}"
        )


def mark_prices(every: Sequence[Series], around: str, wanted_type: str | None) -> None:
    """Give the series that hold prices that `quote_type`. `around` is what else the file or the user calls them."""
    if wanted_type not in (None, "price"):
        return
    candidates = [
        series
        for series in every
        if not series.reason and (series.is_quote or (series.label.has("price") and not series.label.has("other")))
    ]
    if wanted_type == "price":
        prices = [series for series in candidates if series.label.has("price") or _price_word(series)]
        prices = prices or [series for series in candidates if series.claim != 1] or candidates
    else:
        alone = not any(series.is_quote for series in candidates)
        prices = [series for series in candidates if _shows_a_price(series, around, alone, len(candidates) == 1)]
    for series in prices:
        label = series.label
        if word := _price_word(series) or words.PRICE.fullmatch(label.name):
            rest = describe(label.name[: word.start()].rstrip(" _-–:,;|/(["))
            label = dataclasses.replace(rest + label, name=rest.name)
        series.label = dataclasses.replace(label, concepts=label.concepts | {"value"})
        series.field, series.quote_type = series.field or "mid", "price"
    if wanted_type is None:
        spreads = {each.curve for each in candidates if each.is_quote and each.quote_type != "price"}
        for series in (series for series in prices if series.curve in spreads and not series.label.has("price_rows")):
            series.leave_out("a price; --quote-type price would read it")
    _swap_sides([series for series in prices if series.is_quote])


def _swap_sides(prices: Sequence[Series]) -> None:
    """The lower price is the higher upfront."""
    asks = {series.curve: series for series in prices if series.field == "ask"}
    for bid in [series for series in prices if series.field == "bid"]:
        if (ask := asks.get(bid.curve)) and not bid.size > ask.size:
            bid.field, ask.field = "ask", "bid"
