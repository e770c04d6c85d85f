"""Roti's (2013) convention: equations 2.8 and 2.9 with quarterly premiums and monthly default dates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.market.legs import Legs

_DEFAULTS_A_YEAR = 12
_MONTHS_A_PREMIUM = 3


def _months(tenor: float) -> Floats:
    """Whole months from 0, then maturity, which may end a short last period."""
    end = round(tenor * _DEFAULTS_A_YEAR, 9)
    return np.append(np.arange(math.ceil(end), dtype=np.float64), end)


def idealised_legs(discount: Callable[[Floats], Floats], tenors: Sequence[float], start: float) -> Legs:
    """The legs of contracts that begin in `start` years and run for `tenors` years."""
    grids = [_months(tenor) for tenor in tenors]
    months = np.unique(np.concatenate(grids))
    times = months / _DEFAULTS_A_YEAR
    factors = discount(start + times)
    protection, annuity = np.zeros((2, len(grids), times.size))
    for row, grid in enumerate(grids):
        at = np.searchsorted(months, grid)
        protection[row, at[:-1]] += factors[at[1:]]
        protection[row, at[1:]] -= factors[at[1:]]

        at = np.append(at[:-1:_MONTHS_A_PREMIUM], at[-1])
        periods = np.diff(times[at])
        accrued = periods / 2 * discount(start + times[at[1:]] - periods / 2)
        annuity[row, at[:-1]] += accrued
        annuity[row, at[1:]] += periods * factors[at[1:]] - accrued
    ends = np.array([grid[-1] for grid in grids]) / _DEFAULTS_A_YEAR
    return Legs(times, protection, annuity, ends, start, float(factors[0]))
