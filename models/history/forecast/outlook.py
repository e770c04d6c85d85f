"""From a name's state to the vol that is to come, its range, and the quantiles of the spread.

The variance starts from a level set by the recent vol and the stress, and fades to that of the long vol. Its
integral rises with the horizon, so marks hold no arbitrage between expiries.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.black import vol_from_time_value
from hazardgrid.models.history.forecast.mixture import Mixture, skewed_mixture
from hazardgrid.models.history.forecast.state import State
from hazardgrid.models.history.series import TEN_DAYS
from hazardgrid.models.market.days import YEAR

RANGE = 0.8
"""The probability between the low and the high point."""
QUARTER = 91 / YEAR

_HIGH_SCORE = float(ndtri((1 + RANGE) / 2))
_MARGIN_YEARS, _MARGIN_POWER = (30 / YEAR, 1.0), -0.22  # a longer period averages more, up to a point
_FADE_YEARS = 0.5


@dataclasses.dataclass(frozen=True)
class Forecaster:
    """The constants are the same for every name and archive. `benchmarks/studies/forecasts.py` settles them."""

    level: float = -0.14
    """The log of the median vol to come over the long vol, in a calm market."""
    recency: float = 0.39
    """The power of the recent vol over the long one, in today's vol."""
    stress: float = 0.54
    """The rise in today's log vol for a unit of stress."""
    margin: float = 0.49
    """The log of a quarter's high vol over the median, for a typical name."""
    scale: float = -0.14
    """The log of the width of a quarter's change, over that which the median vol gives."""
    persistence: float = 0.93
    """The rise in that log for a unit of persistence."""
    growth: float = -0.07
    """The power of the horizon in that width, beyond a half."""
    drift: float = 0.03
    """The mean log change, in widths."""
    dispersion: float = 0.48
    skew: float = 1.42
    """With `dispersion`, the shape of the change: see `skewed_mixture`."""
    noise: float = 1.1
    """The least vol that a delta uses, as a multiple of the step vol."""
    narrowest: float = 2.4
    widest: float = 3.45
    """The least and the most that a quarter's high vol is of its low one. These two are set, not fitted."""

    @property
    def shape(self) -> Mixture:
        return skewed_mixture(self.dispersion, self.skew)

    def median_vol(self, state: State, years: ArrayLike) -> Floats:
        """Of the vol that will be realised over so many years. The arguments broadcast, here and below."""
        today = (state.recent_vol / state.long_vol) ** self.recency * np.exp(self.stress * state.stress)
        lasting = -np.expm1(-np.divide(years, _FADE_YEARS)) * np.divide(_FADE_YEARS, years)
        return np.asarray(np.exp(self.level) * state.long_vol * np.sqrt(1 + (today**2 - 1) * lasting))

    def range_margin(self, variability: ArrayLike, years: ArrayLike) -> Floats:
        """The log of the high vol over the median, and of the median over the low."""
        quarter = np.clip(np.multiply(self.margin, variability), *np.log([self.narrowest, self.widest]) / 2)
        return np.asarray(quarter * (np.clip(years, *_MARGIN_YEARS) / QUARTER) ** _MARGIN_POWER)

    def vols(self, state: State, years: ArrayLike) -> Floats:
        """The expected vol, and its low and its high point, along a new first axis. The vol is lognormal."""
        median, margin = self.median_vol(state, years), self.range_margin(state.variability, years)
        # A quarter's allowance for the mean serves every horizon, so that the total variance goes on rising.
        mean = median * np.exp((self.range_margin(state.variability, QUARTER) / _HIGH_SCORE) ** 2 / 2)
        return np.array([mean, median * np.exp(-margin), median * np.exp(margin)])

    def change_width(self, state: State, years: ArrayLike) -> Floats:
        """The unit in which the log change over so many years has the standard `shape`."""
        quarters = np.divide(years, QUARTER)
        beyond_ten_days = np.clip(1 + np.log(quarters) / np.log(QUARTER * YEAR / TEN_DAYS), 0, 1.3)
        allowance = np.exp(self.scale + self.persistence * state.persistence * beyond_ten_days) * quarters**self.growth
        return np.asarray(self.median_vol(state, years) * np.sqrt(years) * allowance)

    def change_quantiles(self, state: State, years: ArrayLike, levels: ArrayLike) -> Floats:
        """Of the log change in the spread, along a new last axis."""
        standard = self.drift + self.shape.standard_quantiles(levels)
        return np.asarray(np.multiply.outer(self.change_width(state, years), standard))

    def rank(self, state: State, years: ArrayLike, changes: Floats) -> Floats:
        """The forecast probability of a log change below each of `changes`."""
        shape, standard = self.shape, changes / self.change_width(state, years) - self.drift
        return np.asarray(np.sum(shape.weights * ndtr((standard[..., None] - shape.centres) / shape.deviations), -1))

    def payer_delta(self, strikes: ArrayLike, years: ArrayLike, time_values: Floats, step_vols: ArrayLike) -> Floats:
        """Black's, at the vol of `time_values`. These are over forward and annuity, and strikes over the forward.

        Where quotes jump back and forth, the step vol is the higher one and serves instead: a steeper delta would
        trade on the noise.
        """
        vols = np.fmax(
            vol_from_time_value(time_values, 1.0, strikes, years, 1.0)[0], np.multiply(self.noise, step_vols)
        )
        deviation = np.maximum(vols * np.sqrt(years), 1e-12)
        return np.asarray(ndtr(deviation / 2 - np.log(np.maximum(strikes, 1e-100)) / deviation))


SETTLED = Forecaster()
