"""The forward spread at expiry as a mixture of lognormals with mean 1 (Brigo and Mercurio 2002).

Take the measure whose numeraire is the forward annuity, under which the forward spread is a martingale. Any
positive law with today's forward as its mean then meets today's curve, and its prices are free of arbitrage across
strikes, since they are expectations.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from hazardgrid.models.common import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_SCALES = np.geomspace(1e-4, 20, 2048)


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture:
    """Components run along the last axis. Any axes before it run over laws."""

    weights: Floats
    centres: Floats
    """The logarithm of each component's mean, up to a constant."""
    deviations: Floats

    @functools.cached_property
    def means(self) -> Floats:
        means = np.exp(self.centres - self.centres.max(axis=-1, keepdims=True))
        return np.asarray(means / np.sum(self.weights * means, axis=-1, keepdims=True))

    def scaled(self, factors: ArrayLike) -> Mixture:
        """The same shape, so many times as wide."""
        scale = np.asarray(factors, dtype=np.float64)[..., None]
        return Mixture(self.weights, self.centres * scale, self.deviations * scale)

    def payoffs(self, strikes: ArrayLike) -> Floats:
        """Each component's mean payoff from the option that is out of the money. Strikes are over the forward."""
        strike = np.maximum(strikes, 1e-100)[..., None]
        side = np.where(strike < 1, -1.0, 1.0)
        upper = np.log(self.means / strike) / self.deviations + self.deviations / 2
        return np.asarray(side * (self.means * ndtr(side * upper) - strike * ndtr(side * (upper - self.deviations))))

    def time_values(self, strikes: ArrayLike) -> Floats:
        """In units of the forward times the annuity."""
        return np.asarray(np.maximum(np.sum(self.weights * self.payoffs(strikes), axis=-1), 0))

    @functools.cached_property
    def _money_deviations(self) -> Floats:
        return np.maximum.accumulate(money_deviation(self.scaled(_SCALES).time_values(1.0)))

    def with_deviation(self, deviations: ArrayLike) -> Mixture:
        """One law, scaled so that Black's σ√T at the money is each of `deviations`."""
        return self.scaled(np.exp(np.interp(np.log(deviations), np.log(self._money_deviations), np.log(_SCALES))))

    def standard_quantiles(self, levels: ArrayLike) -> Floats:
        """Of one law's logarithm in the limit of a short expiry: a mixture of normals around the centres."""
        grid = np.sinh(np.linspace(-4.5, 4.5, 2001))
        below = np.sum(self.weights * ndtr((grid[:, None] - self.centres) / self.deviations), axis=-1)
        inside = (below > 1e-14) & (below < 1 - 1e-14)
        return np.asarray(np.interp(ndtri(levels), ndtri(below[inside]), grid[inside]))


def money_deviation(time_values: Floats) -> Floats:
    """Black's σ√T from the time value at the money."""
    return np.asarray(2 * ndtri((1 + np.minimum(time_values, 1 - 1e-12)) / 2))


@functools.lru_cache(maxsize=8)
def skewed_mixture(dispersion: float, skew: float) -> Mixture:
    """A vol that is lognormal with this `dispersion`, and a spread that ends higher by `skew` times its log."""
    return Mixture(_WEIGHTS / _WEIGHTS.sum(), skew * dispersion * _NODES, np.exp(dispersion * _NODES))
