"""Statistics of dated series with gaps."""

from __future__ import annotations

from typing import Self

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.market.days import YEAR
from hazardgrid.models.numerics.jit import VECTOR, kernel

FEWEST_MOVES = 10
TEN_DAYS = 14
"""Ten business days, in calendar days."""


def realised_vol(days: Ints, spreads: Floats, series: Ints | None = None, fewest: int = FEWEST_MOVES) -> float:
    """The yearly vol of the logarithm of `spreads`; NaN with fewer than `fewest` moves.

    A move across a gap counts for all its days. One between two `series` is a change of contract, and is left out.
    """
    seen = spreads > 0
    moves, lengths = np.diff(np.log(spreads[seen])), np.diff(days[seen])
    if series is not None:
        same = np.diff(series[seen]) == 0
        moves, lengths = moves[same], lengths[same]
    return float(np.sqrt(YEAR * np.sum(moves**2) / lengths.sum())) if moves.size >= fewest else np.nan


def overlapping_changes(days: Ints, values: Floats, least_days: int) -> tuple[Floats, Ints]:
    """Each value's change since the last one at least `least_days` earlier, and the days between; else 0 and 0."""
    earlier = np.searchsorted(days, days - least_days, side="right") - 1
    earlier = np.where(earlier < 0, np.arange(days.size), earlier)
    return values - values[earlier], days - days[earlier]


@kernel(VECTOR(VECTOR, VECTOR))
def _fading_sums(half_lives: Floats, values: Floats) -> Floats:
    sums = values.copy()
    for i in range(1, sums.size):
        sums[i] += sums[i - 1] * 0.5 ** half_lives[i - 1]
    return sums


def fading_sums(days: Ints, values: Floats, half_life_days: float) -> Floats:
    """On each day, the sum of the values so far, each halved for every `half_life_days` of its age."""
    return np.asarray(_fading_sums(np.diff(days) / half_life_days, np.ascontiguousarray(values, dtype=np.float64)))


class DatedMean:
    """The mean of values by (date, name), which may come some names at a time. It keeps two numbers a date."""

    def __init__(self, days: Ints) -> None:
        self.days, self.sums, self.counts = days, np.zeros(days.size), np.zeros(days.size, dtype=np.int64)

    def add(self, values: Floats) -> Self:
        seen = np.isfinite(values)
        self.sums += np.where(seen, values, 0).sum(axis=1)
        self.counts += seen.sum(axis=1)
        return self

    def with_error(self, overlap_days: float) -> tuple[float, float]:
        """And a standard error that allows for overlapping periods.

        Names on one date may be correlated in any way. Dates are weighted as by Newey and West (1987), over twice
        the overlap and in calendar days. The error is NaN if the dates span under four overlaps.
        """
        if not (dated := self.counts > 0).any():
            return np.nan, np.nan
        mean, counts, days = float(self.sums.sum() / self.counts.sum()), self.counts[dated], self.days[dated]
        if days[-1] - days[0] < 4 * overlap_days:
            return mean, np.nan
        sums = self.sums[dated] - mean * counts
        variance, shared = float(sums @ sums), float(counts @ counts)
        for lag in range(1, days.size):
            weights = np.maximum(1 - (days[lag:] - days[:-lag]) / (2 * overlap_days), 0)
            if not weights.any():
                break
            variance += 2 * np.sum(weights * sums[lag:] * sums[:-lag])
            shared += 2 * np.sum(weights * counts[lag:] * counts[:-lag])
        # Taking out the sample's own mean removes the share `shared / n²` of the variance.
        return mean, float(np.sqrt(max(variance, 0) / (counts.sum() ** 2 - shared)))
