"""Names that are no borrowers, whether they head columns or rows: averages, totals, rates and equity indices."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.evidence import relations, words
from hazardgrid.storage.reading.cds.evidence.prices import is_index_price
from hazardgrid.storage.reading.cds.evidence.relations import Floats
from hazardgrid.storage.reading.cells.settings import ReadOptions

_MOST_CELLS = 2_000_000
_FOOTERS = 4
"""How many of the last names may be summaries that no word marks."""
_CHANCE, _CHANCE_OF_ONE_CELL = 2e-3, 2e-5
_GAP = 8.0
"""A size stands apart from the other names' if it is this many times larger or smaller than all of them."""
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
    def of(cls, quotes: pd.DataFrame) -> NamedValues:
        """From the columns name, cell (a number for the date and tenor), value, claimed and in_percent."""
        rows, names = pd.factorize(quotes["name"])
        columns = pd.factorize(quotes["cell"], sort=True)[0]
        kept = columns < max(_MOST_CELLS // names.size, 1)
        values = np.full((names.size, columns[kept].max() + 1), np.nan)
        values[rows[kept], columns[kept]] = quotes["value"].to_numpy()[kept]
        firsts = np.unique(rows, return_index=True)[1]
        return cls(list(names), values, *(quotes[key].to_numpy()[firsts].tolist() for key in ("claimed", "in_percent")))

    @functools.cached_property
    def sizes(self) -> Floats:
        return np.array([relations.median(row) for row in self.values])


def left_out_by_its_words(name: str, options: ReadOptions) -> str | None:
    """Why a name is left out whatever its numbers are."""
    if options.keeps(name):
        return None
    if options.ignores(name):
        return "as --ignore asks"
    if words.is_statistic(name) and not (words.is_ticker(name) and len(name) < 5):
        return "a statistic of the other names"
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
        if twin or summary.statistic in ("least", "greatest"):
            continue
        if words.may_be_summary(name):
            return summary.statistic
        least = _CHANCE if np.isfinite(values).sum() > 1 else _CHANCE_OF_ONE_CELL
        if summary.chance < least and not (summary.statistic == "sum" and _is_proportional(others)):
            return summary.statistic
    return None


def _summaries(sample: NamedValues, live: list[int], options: ReadOptions) -> dict[int, str]:
    """A summary stands after the names that it is of, or before them all."""
    summaries: dict[int, str] = {}
    block: list[int] = []
    for place, index in enumerate(live):
        name, at_an_end = sample.names[index], not place or place >= len(live) - _FOOTERS
        unmarked = at_an_end and not (words.is_borrower(name) or options.is_stored(name))
        if (unmarked or words.may_be_summary(name)) and not (options.keeps(name) or words.is_company(name)):
            above = [each for each in live[:place] if each not in summaries] if place else live[1:]
            if statistic := _summary(sample, index, [above, block] if len(block) < len(above) else [above]):
                summaries[index], block = f"the {statistic} of other names", []
                continue
        block.append(index)
    return summaries


def _moves_against(values: Floats, others: Floats) -> bool:
    """Whether it clearly rises when the others fall, as shares do and no spread does."""
    moves, usual = np.diff(values) / values[1:], pd.DataFrame(np.diff(others) / others[:, 1:]).median().to_numpy()
    known = np.isfinite(moves + usual)
    if known.sum() < 20 or not moves[known].std() * usual[known].std():
        return False
    return bool(np.corrcoef(moves[known], usual[known])[0, 1] < -max(0.3, 3 / np.sqrt(known.sum())))


def _stranger(sample: NamedValues, live: list[int], options: ReadOptions) -> tuple[int, str] | None:
    """A name that nothing shows to be a borrower, and whose numbers stand apart, with what else they may be."""
    order = sorted((index for index in live if sample.sizes[index] > 0), key=lambda index: sample.sizes[index])
    sizes = sample.sizes[order]
    doubted = {
        index
        for index, name in enumerate(sample.names)
        if not (sample.claimed[index] or words.is_borrower(name) or options.keeps(name) or options.is_stored(name))
    }
    percents = [index for index in order if sample.in_percent[index]]
    if percents and 2 * len(percents) < len(order) and doubted.issuperset(percents):
        return percents[0], "a rate or a change, as it alone is in percent"
    for cut in (np.flatnonzero(sizes[1:] > _GAP * sizes[:-1]) + 1).tolist() if not percents else ():
        low, high = order[:cut], order[cut:]
        in_bp = options.unit in (None, "bp") and sizes[cut] > 25
        if in_bp and sizes[cut - 1] < _RATE_LIKE and len(low) <= len(high) + 1 and doubted.issuperset(low):
            return low[-1], "a rate or a ratio"
        for index in (index for index in high if index in doubted and len(high) <= len(low) + 1):
            size, values = sample.sizes[index], sample.values[index]
            unlike = (
                any(each.isdigit() for each in sample.names[index])
                or relations.last_digit(values) < relations.last_digit(sample.values[low]) < 1e-9 + 1
                or _moves_against(values, sample.values[low])
            )
            if size > min(_NO_SPREAD, 150 * sizes[cut - 1]) or (size > _INDEX_LIKE and unlike):
                return index, "an equity index, a volume or the like"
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
        if reason and (len(names) > 1 or options.ignores(name)):
            reasons[index] = reason
    reasons |= _summaries(sample, [index for index in range(len(names)) if index not in reasons], options)
    live = [index for index in range(len(names)) if index not in reasons]
    doubt = _stranger(sample, live, options) if not all(sample.claimed) else None
    for index in live if options.quote_type is None else ():
        unsure = not (sample.claimed[index] or options.keeps(names[index]))
        if unsure and is_index_price(names[index], sample.sizes[index]):
            doubt = index, "a price, which --quote-type price reads from a file of its own"
    if doubt:
        name, other = names[doubt[0]], doubt[1]
        raise FileError(
            f"{place}: the numbers of {name!r}, about {sample.sizes[doubt[0]]:,.5g}, are unlike the other names'. "
            f"They may be its spreads, or {other}; set --keep {name!r} or --ignore {name!r}"
        )
    return {names[index]: reason for index, reason in reasons.items()}
