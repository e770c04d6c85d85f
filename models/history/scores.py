"""The tests that a validator files on forecasts, and the naive rivals that a forecast has to beat.

Losses are lower for a better forecast. Arrays by date run along their first axis, and NaN is no forecast.
"""

from __future__ import annotations

import collections
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.history.series import FEWEST_MOVES, TEN_DAYS, DatedMean, fading_sums, overlapping_changes
from hazardgrid.models.market.days import YEAR

TRAILING_MOVES = 63
BLEND_HALF_LIFE_DAYS = 84.0
"""Sixty business days."""


class Verdict(NamedTuple):
    """A test's result; NaN where the sample is too small for one."""

    statistic: float
    p_value: float
    outcomes: int


class Comparison(NamedTuple):
    """A forecast's mean loss less its rival's, so that a negative `difference` favours the forecast."""

    difference: float
    stderr: float
    p_value: float
    """Two-sided, of equal expected losses."""
    ratio: float
    """Of the two mean losses."""


def without_overlap(days: Ints, known: Bools, horizon_days: int) -> Ints:
    """The rows of one name's `known` outcomes, from the first on, whose periods do not overlap.

    Kupiec's and Christoffersen's tests take outcomes as independent, so they get only these.
    """
    rows, kept, position = np.flatnonzero(known), [], 0
    following = np.searchsorted(days[rows], days[rows] + max(horizon_days, 1))
    while position < rows.size:
        kept.append(position)
        position = following[position]
    return rows[kept]


def _log_likelihood(misses: float, hits: float, probability: float | None = None) -> float:
    """Of independent trials, at the best probability of a miss unless one is given."""
    probability = misses / max(misses + hits, 1) if probability is None else probability
    return float(special.xlogy(misses, probability) + special.xlogy(hits, 1 - probability))


def _likelihood_ratio(gain: float, outcomes: int) -> Verdict:
    if not outcomes:
        return Verdict(np.nan, np.nan, 0)
    return Verdict(max(2 * gain, 0.0), float(special.chdtrc(1, max(2 * gain, 0.0))), outcomes)


def kupiec(inside: ArrayLike, coverage: float) -> Verdict:
    """Kupiec's (1995) test that a share `coverage` of independent outcomes falls inside their intervals."""
    hits, outcomes = int(np.count_nonzero(inside)), int(np.size(inside))
    misses = outcomes - hits
    return _likelihood_ratio(_log_likelihood(misses, hits) - _log_likelihood(misses, hits, 1 - coverage), outcomes)


def christoffersen(*inside: ArrayLike) -> Verdict:
    """Christoffersen's (1998) test that a miss is no likelier after a miss. Each argument is one name's outcomes.

    Its statistic and Kupiec's add up to that of conditional coverage, with two degrees of freedom.
    """
    steps = np.zeros((2, 2))
    for outcomes in inside:
        hit = np.asarray(outcomes, dtype=bool).astype(int)
        np.add.at(steps, (hit[:-1], hit[1:]), 1)
    gain = _log_likelihood(*steps[0]) + _log_likelihood(*steps[1]) - _log_likelihood(*steps.sum(axis=0))
    return _likelihood_ratio(gain, int(steps.sum()))


def rank_histogram(ranks: ArrayLike, bins: int = 10) -> Ints:
    """The outcomes in each bin of `ranks`, the forecast probabilities of a lower outcome. Flat is right."""
    values = np.asarray(ranks, dtype=np.float64)
    return np.histogram(values[np.isfinite(values)], bins, (0, 1))[0]


def interval_score(low: ArrayLike, high: ArrayLike, outcome: ArrayLike, coverage: float) -> Floats:
    """A central interval's width, plus 2 / (1 - coverage) times any miss (Gneiting and Raftery 2007)."""
    miss = np.maximum(np.subtract(low, outcome), 0) + np.maximum(np.subtract(outcome, high), 0)
    return np.asarray(np.subtract(high, low) + 2 / (1 - coverage) * miss)


def even_levels(count: int) -> Floats:
    """The probabilities at which `crps` takes quantiles: the middles of equal bins."""
    return (np.arange(count) + 0.5) / count


def crps(quantiles: Floats, outcome: ArrayLike) -> Floats:
    """The continuous ranked probability score, from quantiles at `even_levels` along the last axis."""
    errors = np.asarray(outcome, dtype=np.float64)[..., None] - quantiles
    return np.asarray(2 * np.mean(errors * (even_levels(quantiles.shape[-1]) - (errors < 0)), axis=-1))


class Contest:
    """A forecast's losses beside a rival's, by (date, name) where both have one. Names may come some at a time."""

    def __init__(self, days: Ints) -> None:
        self._differences, self._totals = DatedMean(days), np.zeros(2)

    def add(self, losses: Floats, rival_losses: Floats) -> Self:
        both = np.isfinite(losses) & np.isfinite(rival_losses)
        self._differences.add(np.where(both, losses - rival_losses, np.nan))
        self._totals += losses[both].sum(), rival_losses[both].sum()
        return self

    def diebold_mariano(self, overlap_days: float) -> Comparison:
        """Diebold and Mariano's (1995) test.

        The error allows for overlapping periods, and for names that move together. As it rests on few periods, the
        p-value is Student's, with a degree of freedom for every two overlaps that the dates span.
        """
        if not (dated := self._differences.days[self._differences.counts > 0]).size:
            return Comparison(np.nan, np.nan, np.nan, np.nan)
        difference, stderr = self._differences.with_error(overlap_days)
        stderr *= (6 / 5) ** 0.5  # Newey and West's weights keep 5/6 of the variance of sums that overlap
        degrees = max(min((dated[-1] - dated[0]) / (2 * overlap_days), dated.size - 1), 1)
        with np.errstate(all="ignore"):
            p_value = 2 * special.stdtr(degrees, -np.abs(np.float64(difference) / stderr))
            return Comparison(difference, stderr, float(p_value), float(self._totals[0] / self._totals[1]))


class Validation:
    """All the tests on one forecaster's intervals of this `coverage`. Names may come some at a time."""

    def __init__(self, days: Ints, horizon_days: int, coverage: float) -> None:
        self._days, self._horizon_days, self._coverage = days, horizon_days, coverage
        self._means = collections.defaultdict[str, DatedMean](lambda: DatedMean(days))
        self._contests = collections.defaultdict[str, Contest](lambda: Contest(days))
        self._ranks, self._apart = rank_histogram([]), list[Bools]()

    def add(self, ranks: Floats, inside: Floats, losses: Mapping[str, Mapping[str, Floats]]) -> Self:
        """Arrays are by (date, name), and `inside` is 1, 0 or NaN.

        `losses` holds, for each score, the forecaster's under "model", and those of each rival under its name.
        """
        self._ranks += rank_histogram(ranks)
        self._apart += [
            each[without_overlap(self._days, np.isfinite(each), self._horizon_days)] > 0 for each in inside.T
        ]
        self._means["coverage"].add(inside)
        for score, by_forecaster in losses.items():
            self._means[score].add(by_forecaster["model"])
            for rival in (name for name in by_forecaster if name != "model"):
                self._contests[f"{score}_over_{rival}"].add(by_forecaster["model"], by_forecaster[rival])
        return self

    def row(self) -> dict[str, float]:
        unconditional, outcomes = kupiec(np.concatenate(self._apart), self._coverage), self._means["coverage"].counts
        row: dict[str, float] = {"outcomes": int(outcomes.sum()), "independent_outcomes": unconditional.outcomes}
        row |= {"kupiec_p": unconditional.p_value, "christoffersen_p": christoffersen(*self._apart).p_value}
        shares = self._ranks / (self._ranks.sum() or np.nan)
        row |= {f"rank_{tenth + 1}": share for tenth, share in enumerate(shares.tolist())}
        for name, mean in self._means.items():
            row[name], row[f"{name}_se"] = mean.with_error(self._horizon_days)
        for name, contest in self._contests.items():
            comparison = contest.diebold_mariano(self._horizon_days)
            row[name], row[f"{name}_p"] = comparison.ratio, comparison.p_value
        return row


def trailing_vol(days: Ints, spreads: Floats) -> Floats:
    """The *trailing* rival, on each date of one name: the yearly vol of its last 63 log changes."""
    rows, vols = np.flatnonzero(spreads > 0), np.full(days.size, np.nan)
    if rows.size > FEWEST_MOVES:
        squares = np.cumsum(np.diff(np.log(spreads[rows]), prepend=np.log(spreads[rows[0]])) ** 2)
        last = np.arange(FEWEST_MOVES, rows.size)
        first = np.maximum(last - TRAILING_MOVES, 0)
        vols[rows[last]] = np.sqrt(YEAR * (squares[last] - squares[first]) / (days[rows[last]] - days[rows[first]]))
    return vols


def blend_vol(days: Ints, spreads: Floats) -> Floats:
    """The *blend* rival, on each date of one name.

    Its variance is the even mean of the expanding and the exponentially weighted means of squared overlapping
    ten-day log changes.
    """
    rows, vols = np.flatnonzero(spreads > 0), np.full(days.size, np.nan)
    changes, lengths = overlapping_changes(days[rows], np.log(spreads[rows]), TEN_DAYS)
    rows, rates = rows[lengths > 0], YEAR * changes[lengths > 0] ** 2 / lengths[lengths > 0]
    means = [
        fading_sums(days[rows], rates, half_life) / fading_sums(days[rows], np.ones(rows.size), half_life)
        for half_life in (np.inf, BLEND_HALF_LIFE_DAYS)
    ]
    vols[rows[FEWEST_MOVES:]] = np.sqrt(np.mean(means, axis=0))[FEWEST_MOVES:]
    return vols


RIVALS = {"trailing": trailing_vol, "blend": blend_vol}


def rival_quantiles(vols: Floats, horizon_days: ArrayLike, levels: ArrayLike) -> Floats:
    """A rival's quantiles of the log change, along a new last axis: it is normal, around no change."""
    return np.asarray(np.multiply.outer(vols * np.sqrt(np.divide(horizon_days, YEAR)), special.ndtri(levels)))


def curve_slopes(days: Ints, spreads: Floats, pivot: int, step_days: int) -> Floats:
    """The *regression* rival, by (date, tenor) of one name: each tenor's log move for a unit one at the `pivot`.

    It is the exponentially weighted regression, through the origin, of the overlapping moves over `step_days` up to
    the date. Until there are ten of them it is 1, which scales the curve.
    """
    slopes = np.ones(spreads.shape)
    for tenor in range(spreads.shape[1]):
        rows = np.flatnonzero((spreads[:, tenor] > 0) & (spreads[:, pivot] > 0))
        (moves, lengths), (drivers, _) = (
            overlapping_changes(days[rows], np.log(spreads[rows, each]), step_days) for each in (tenor, pivot)
        )
        product, square = (fading_sums(days[rows], drivers * each, BLEND_HALF_LIFE_DAYS) for each in (moves, drivers))
        enough = (np.cumsum(lengths > 0) >= FEWEST_MOVES) & (square > 0)
        slopes[rows[enough], tenor] = product[enough] / square[enough]
    return slopes
