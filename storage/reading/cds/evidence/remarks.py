"""Columns of a few words that the reader does not know. One of them may be a seniority in another language.

Each curve carries its row's words as a remark. They count only where a name's spreads change level with them.
"""

from __future__ import annotations

import collections
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.settings import ReadOptions

_Curve = tuple[str, ...]
Spreads = tuple[Sequence[_Curve], dict[str, NDArray[Any]]]
"""The curves of a series, which end in their remarks, and its columns curve, date, tenor and bp."""

REMARKS = "remarks"
"""The attribute of the quotes with each label's remark, as JSON; "" for one that has changed and meant nothing."""
MOST_WORDS = 4
OTHER_LEVEL = math.log(1.4)
"""Subordinated spreads usually exceed senior ones by more than this, and few spreads move as much in a week."""
_MOST_CURVES = 200
_WEEK = pd.Timedelta(days=7)
_RATING = re.compile(r"(A{1,3}|B{1,3}|C{1,3}|[SR]?D|[ABC]a{0,2}[123]?|NR|WR|IG|HY) ?[-+−*u ]*")


def may_qualify(texts: Sequence[str]) -> bool:
    """Whether a column with these different texts may tell curves apart. A rating moves with the spread."""
    plain = all(len(text) <= 40 and sum(map(str.isdigit, text)) < 3 for text in texts)
    return 0 < len(texts) <= MOST_WORDS and plain and not all(map(_RATING.fullmatch, texts))


def remark_of(cells: Iterable[tuple[str, str]]) -> str:
    """From the titles and the texts of a row's cells."""
    return "\n".join(f"{title}\t{text.upper()}" for title, text in cells if text)


def words_in(remark: str) -> dict[str, str]:
    """By the title of their column."""
    return dict(line.split("\t") for line in remark.splitlines())


def difference(first: str, second: str) -> tuple[str, str, str] | None:
    """The first column in which two remarks have different words, and those words."""
    others = words_in(second)
    return next(((k, text, others[k]) for k, text in words_in(first).items() if others.get(k, text) != text), None)


def recorded_remarks(labelled: Iterable[tuple[str, str]]) -> str:
    """The value of the attribute `REMARKS`, from pairs of a label and a remark."""
    remarks: dict[str, str] = {}
    for label, remark in labelled:
        if label and remark and remarks.setdefault(label, remark) != remark:
            remarks[label] = ""
    return json.dumps(remarks, sort_keys=True)


def _step(first: pd.DataFrame, second: pd.DataFrame, same_day: bool) -> float:
    """The usual log ratio of two sets of spreads where they lie within a week; NaN if they never do."""
    pairs = pd.merge_asof(first, second.assign(other=second["date"]), "date", by="tenor", direction="nearest")
    gaps = (pairs["date"] - pairs["other"]).abs()
    if not gaps.min() <= _WEEK or (gaps.min() == pd.Timedelta(0) and not same_day):
        return math.nan
    return float(np.log(pairs["bp_y"] / pairs["bp_x"])[gaps == gaps.min()].median())


def _changes_of_level(series: Iterable[Spreads], same_day: bool) -> Iterator[tuple[_Curve, str, str, float]]:
    """Each curve, without its remark, whose level changes with that: the remarks of both levels, and their ratio."""
    numbers: dict[_Curve, int] = {}
    parts = []
    for curves, columns in series:
        codes = np.array([numbers.setdefault(curve, len(numbers)) for curve in curves], dtype=np.intp)
        parts.append(columns | {"curve": codes[columns["curve"]]})
    remarks = collections.defaultdict(list)
    for curve in numbers:
        remarks[curve[:-1]].append(curve[-1])
    if not (varying := {curve: some for curve, some in remarks.items() if curve[0] and 1 < len(some) <= MOST_WORDS}):
        return
    quotes = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    quotes = quotes[quotes["bp"] > 0].dropna().sort_values("date")
    rows = quotes.groupby("curve").indices
    for curve, some in itertools.islice(varying.items(), _MOST_CURVES):
        sides = {each: quotes.iloc[rows[numbers[*curve, each]]] for each in some if numbers[*curve, each] in rows}
        for first, second in (pair for pair in itertools.combinations(sides, 2) if difference(*pair)):
            if abs(step := _step(sides[first], sides[second], same_day)) > OTHER_LEVEL:
                lower, higher = (first, second) if step > 0 else (second, first)
                yield curve, lower, higher, math.exp(abs(step))


def ranks_in_remarks(place: str, series: Iterable[Spreads], options: ReadOptions) -> dict[_Curve, str]:
    """For each curve whose level changes with a word, that word as its seniority. A first reading stops instead."""
    ranks: dict[_Curve, str] = {}
    same_day = options.duplicates == "set-aside" and not options.joins_a_store
    for curve, lower, higher, ratio in _changes_of_level(series, same_day):
        title, low_word, high_word = difference(lower, higher) or ("", "", "")
        if not options.joins_a_store:
            raise FileError(
                f"{place}: the spreads of {curve[0]!r} are {ratio:.3g} times as high where {title!r} is "
                f"{high_word!r} as where it is {low_word!r}, so these may be two curves, or one; set "
                f"--column seniority={title!r} or --ignore {title!r}"
            )
        ranks |= {(*curve, lower): curve[1] or low_word, (*curve, higher): curve[1] or high_word}
    return ranks
