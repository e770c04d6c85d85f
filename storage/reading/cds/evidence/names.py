"""Names that are no borrowers, whether they head columns or rows: averages, totals, rates and equity indices."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.evidence import relations, words
from hazardgrid.storage.reading.cds.evidence.prices import is_calm_beside, is_index_price
from hazardgrid.storage.reading.cds.evidence.relations import Floats
from hazardgrid.storage.reading.cells.labels import describe, words_of
from hazardgrid.storage.reading.cells.settings import ReadOptions

_MOST_CELLS = 2_000_000
_FEW_NAMES = 30
_FOOTERS = 4
"""How many of the last names may be summaries that no word marks."""
_CHANCE, _CHANCE_OF_ONE_CELL = 2e-3, 2e-5
_GAP, _NO_SPREADS_GAP = 8.0, 150.0
"""A size stands apart if it is this many times larger or smaller than all others; and too far for a spread."""
_RATE_LIKE, _INDEX_LIKE, _NO_SPREAD = 8.0, 1_500.0, 15_000.0


@dataclasses.dataclass
class NamedValues:
    """A sample of a table's quotes, as written."""

    names: list[str]
    """In the order of the file."""
    values: Floats
    """By name and (date, tenor), with the dates in order."""
    claimed: list[bool]
    """Whether the label of each name's numbers says that they are quotes."""
    in_percent: list[bool]

    @classmethod
    def of(cls, names: Sequence[str], quotes: Mapping[str, NDArray[Any]]) -> NamedValues:
        """From the columns name (an index), cell (a number for the date and tenor), value, claimed and in_percent."""
        rows, used = pd.factorize(quotes["name"])
        columns = pd.factorize(quotes["cell"], sort=True)[0]
        kept = columns < max(_MOST_CELLS // used.size, 1)
        values = np.full((used.size, columns[kept].max() + 1), np.nan)
        values[rows[kept], columns[kept]] = quotes["value"][kept]
        firsts = np.unique(rows, return_index=True)[1]
        return cls(
            [names[each] for each in used], values, *(quotes[key][firsts].tolist() for key in ("claimed", "in_percent"))
        )

    @functools.cached_property
    def sizes(self) -> Floats:
        """Each name's median."""
        ordered, count, rows = np.sort(self.values), np.isfinite(self.values).sum(axis=1), np.arange(len(self.values))
        return np.asarray((ordered[rows, count // 2] + ordered[rows, (count - 1) // 2]) / 2)

    @functools.cached_property
    def alone(self) -> list[bool]:
        """Whether no other name shares a date and tenor with each, as for a 10-year yield among 5-year spreads."""
        quoted = np.isfinite(self.values)
        return list(quoted[:, quoted.sum(axis=0) > 1].sum(axis=1) == 0)


def left_out_by_its_words(name: str, options: ReadOptions) -> str | None:
    """Why a name is left out whatever its numbers are."""
    if options.keeps(name):
        return None
    if options.ignores(name):
        return "as --ignore asks"
    if words.is_statistic(name) and not (words.is_ticker(name) and len(name) < 5):
        return "a statistic of the other names"
    if (label := words_of(name)).has("recovery", "coupon") and not label.name and len(name) > 5:
        return None if words.is_company(name) else "a term of the contracts"
    return "a tranche" if words.is_tranche(name) else None


def _is_proportional(values: Floats) -> bool:
    whole = values[:, np.isfinite(values).all(axis=0)]
    return whole.size > 0 and bool(np.allclose(whole * whole[0, 0], np.outer(whole[:, 0], whole[0]), rtol=1e-3))


def _summary(sample: NamedValues, index: int, groups: Sequence[Sequence[int]]) -> str | None:
    """The statistic that a name is of one of these groups of names."""
    name, values = sample.names[index], sample.values[index]
    for others in (sample.values[list(group)] for group in groups if len(group) > 1):
        if (summary := relations.summary_of(values, others)) is None:
            continue
        if words.is_statistic(name):
            return summary.statistic
        twin = any(np.array_equal(values, other, equal_nan=True) for other in others)
        unusual = summary.statistic in ("standard deviation", "range")
        # A name is the range of another and their sum.
        if twin or summary.statistic in ("least", "greatest") or (unusual and len(others) < 3):
            continue
        if words.may_be_summary(name):
            return summary.statistic
        if summary.statistic == "count":
            return summary.statistic if len(others) > 2 and np.isfinite(values).sum() > 2 else None
        least = _CHANCE if np.isfinite(values).sum() > 1 and not unusual else _CHANCE_OF_ONE_CELL
        if summary.chance < least and not (summary.statistic in ("sum", "range") and _is_proportional(others)):
            return summary.statistic
    return None


def _footers(sample: NamedValues, live: list[int], options: ReadOptions) -> dict[int, str]:
    """The last names, if each is a statistic of those above them all. One that is sure vouches for a mere least."""
    for count in range(min(_FOOTERS + 2, len(live) - 2), 1, -1):
        above, last = live[:-count], live[-count:]
        names = [sample.names[index] for index in last]
        if any(words.is_borrower(name) or options.is_stored(name) or options.keeps(name) for name in names):
            continue
        summaries = (relations.summary_of(sample.values[index], sample.values[above]) for index in last)
        statistics = [each.statistic for each in itertools.takewhile(bool, summaries) if each]
        if len(set(statistics)) == count and any(_summary(sample, index, [above]) for index in last):
            return {index: f"the {each} of other names" for index, each in zip(last, statistics, strict=True)}
    return {}


def _summaries(sample: NamedValues, live: list[int], options: ReadOptions) -> dict[int, str]:
    """A summary stands after the names that it is of, or before them all."""
    summaries, block = _footers(sample, live, options), list[int]()
    for place, index in enumerate(live[: len(live) - len(summaries)]):
        name, at_an_end = sample.names[index], not place or place >= len(live) - _FOOTERS
        unmarked = at_an_end and not (words.is_borrower(name) or options.is_stored(name))
        if (unmarked or words.may_be_summary(name)) and not (options.keeps(name) or words.is_company(name)):
            above = [each for each in live[:place] if each not in summaries] if place else live[1:]
            if statistic := _summary(sample, index, [above, block] if len(block) < len(above) else [above]):
                summaries[index], block = f"the {statistic} of other names", []
                continue
        block.append(index)
    return summaries


def _moves_against(values: Floats, others: Floats, errors: float = 3) -> bool:
    """Whether it clearly rises when the others fall, as shares do and no spread does."""
    if values.size <= 20:
        return False
    moves, usual = np.diff(values) / values[1:], pd.DataFrame(np.diff(others) / others[:, 1:]).median().to_numpy()
    known = np.isfinite(moves + usual)
    if known.sum() < 20 or not moves[known].std() * usual[known].std():
        return False
    return bool(np.corrcoef(moves[known], usual[known])[0, 1] < -max(0.3, errors / np.sqrt(known.sum())))


def _is_index_like(sample: NamedValues, index: int, lower: list[int]) -> bool:
    """Whether a name that is larger than all the `lower` ones differs from them in more than a distressed one would."""
    size, values, gap = sample.sizes[index], sample.values[index], sample.sizes[index] / sample.sizes[lower[-1]]
    if size <= _INDEX_LIKE or gap < 2:
        return bool(gap > _NO_SPREADS_GAP)
    if gap > _GAP and (size > _NO_SPREAD or relations.last_digit(values) < relations.last_digit(sample.values[lower])):
        return True
    ends_in_digit = [sample.names[each][-1].isdigit() for each in (index, *lower)]
    numbered = ends_in_digit[0] and not all(ends_in_digit)
    return gap > _NO_SPREADS_GAP or numbered or _moves_against(values, sample.values[lower])


def _stranger(sample: NamedValues, live: list[int], options: ReadOptions) -> tuple[int, str] | None:
    """A name that nothing shows to be a borrower, and whose numbers stand apart, with what else they may be."""
    order = sorted((index for index in live if sample.sizes[index] > 0), key=lambda index: sample.sizes[index])
    doubted = {
        index
        for index, name in enumerate(sample.names)
        if not (sample.claimed[index] or options.keeps(name) or options.is_stored(name))
        and (not words.is_borrower(name) or (sample.sizes[index] < _RATE_LIKE and sample.alone[index]))
    }
    percents, plain = ([index for index in order if sample.in_percent[index] == each] for each in (True, False))
    if percents and plain:
        if len(percents) < len(plain):
            return (percents[0], "a rate or a change, being in percent") if doubted.issuperset(percents) else None
        return (plain[-1], "a level of something else, not being in percent") if doubted.issuperset(plain) else None
    for cut in range(1, len(order)):
        lower, below, size = order[:cut], sample.sizes[order[cut - 1]], sample.sizes[order[cut]]
        in_bp = not percents and options.unit in (None, "bp") and size > max(25, _GAP * below)
        if in_bp and below < _RATE_LIKE and 2 * cut <= len(order) + 1 and doubted.issuperset(lower):
            return lower[-1], "a rate or a ratio"
        if 2 * cut >= len(order) - 1 and size >= 2 * below:
            suspects = (index for index in order[cut:] if index in doubted and _is_index_like(sample, index, lower))
            if (index := next(suspects, None)) is not None:
                return index, "an equity index, a volume or the like"
    for index in (each for each in order if each in doubted and 2 < len(order) <= _FEW_NAMES):
        others = sample.values[[each for each in order if each != index]]
        if np.nanmin(sample.values[order]) > 0 and _moves_against(sample.values[index], others, errors=4.5):
            return index, "a share price or the like, as they rise when the others fall"
        name = sample.names[index]
        if np.nanmin(others) > 0 and not words.is_ticker(name) and is_calm_beside(sample.values[index], others):
            return index, "a price, as they stay near 100 and hardly move"
    unnamed = [index for index in order if words.is_placeholder(sample.names[index])]
    if doubted.intersection(unnamed) and len(unnamed) < len(order):
        return min(
            doubted.intersection(unnamed)
        ), "anything else, as that is what a program calls a column without a label"
    return None


def _index_price(sample: NamedValues, live: list[int], options: ReadOptions) -> tuple[int, str] | None:
    for index in live if options.quote_type is None else ():
        name = sample.names[index]
        if not (sample.claimed[index] or options.keeps(name)) and is_index_price(name, sample.sizes[index]):
            return index, "a price, which --quote-type price reads from a file of its own"
    return None


def screen_names(place: str, sample: NamedValues, options: ReadOptions) -> dict[str, str]:
    """The names to leave out, each with its reason. One that may as well be a borrower stops the reading."""
    names, reasons = sample.names, dict[int, str]()
    among_tickers = 2 * sum(map(words.is_ticker, names)) > len(names)
    for index, name in enumerate(names):
        reason = left_out_by_its_words(name, options)
        if not (reason or options.keeps(name)) and words.has_quantity_word(name):
            likely_name = among_tickers or sample.claimed[index]
            reason = words.other_quantity(name, sample.sizes[index], likely_name=likely_name)
            if not (reason or likely_name or words.is_company(name)):
                reason = words.quantity_of_a_name(name, {words.plain_words(describe(each).name) for each in names})
        if reason and (len(names) > 1 or options.ignores(name)):
            reasons[index] = reason
    reasons |= _summaries(sample, [index for index in range(len(names)) if index not in reasons], options)
    live = [index for index in range(len(names)) if index not in reasons]
    while not all(sample.claimed) and (
        doubt := _stranger(sample, live, options) or _index_price(sample, live, options)
    ):
        index, other = doubt
        if not options.joins_a_store:
            raise FileError(
                f"{place}: the numbers of {names[index]!r}, about {sample.sizes[index]:,.5g}, may be its spreads, "
                f"or {other}; set --keep {names[index]!r} or --ignore {names[index]!r}"
            )
        reasons[index] = f"it may be {other}"  # one doubtful name does not hold up the night's other names
        live.remove(index)
    return {names[index]: reason for index, reason in reasons.items()}
