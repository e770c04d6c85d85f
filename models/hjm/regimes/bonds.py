"""Bond prices under regimes of volatility, from coupled linear ODEs (Maina 2011, proposition 4.7).

The short rate and the spread are shifts plus the deviations x and y. With B = (1 - exp(-κτ)) / κ for each,

    E[exp(-∫(x + y)) | x, y, regime i] = exp(-B·(x, y)) aᵢ(τ),    a' = (generator + diag(B·Σᵢ B) / 2) a,    a(0) = 1,

where Σᵢ is the covariance of (dx, dy) in regime i. The thesis's Aᵢ is log aᵢ plus terms that all regimes share.
Bonds free of default have the same equations with the spread's B at 0. The shifts divide the mean of a out of
today's prices, so that both curves are met exactly.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.short_rate.bonds import forward_rates

TOO_VOLATILE = "the volatilities are too large for this maturity; they are normal vols such as 0.01"

_MOST_CONVEXITY, _STIFF = 100.0, 300.0


class Regimes(Protocol):
    """A `RegimeHullWhite`, as its engines see it."""

    @property
    def curve(self) -> HazardCurve: ...
    @property
    def generator(self) -> Floats: ...
    @property
    def initial(self) -> Floats: ...
    @property
    def speeds(self) -> Floats: ...
    @property
    def covariances(self) -> Floats: ...


def loadings(model: Regimes, years: ArrayLike) -> Floats:
    """B, by (..., rate or spread)."""
    spans = np.asarray(years, dtype=np.float64)[..., None]
    return np.asarray(spans * exprel(-model.speeds * spans))


def decays(model: Regimes, years: ArrayLike) -> Floats:
    """exp(-κτ), likewise."""
    return np.asarray(np.exp(-model.speeds * np.asarray(years)[..., None]))


def covariance(model: Regimes, first: Floats, second: Floats) -> Floats:
    """Per year, of two combinations of dx and dy, by (..., regime)."""
    return np.asarray(np.einsum("...j,ijk,...k->...i", first, model.covariances, second))


class Terms(NamedTuple):
    """By (..., regime)."""

    free: Floats
    """a for a bond free of default."""
    risky: Floats
    on_default: Floats
    """E[y(τ) exp(-∫(x + y))] from x = y = 0."""


class Bonds:
    """The model on a discount curve, for times and maturities up to `longest`."""

    def __init__(self, model: Regimes, discount: DiscountCurve, longest: float) -> None:
        from scipy.integrate import solve_ivp  # slow to import

        self.model, self.discount = model, discount
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = loadings(model, np.linspace(0, longest, 33)) ** 2
            convexity = longest * np.einsum("tj,ijj->i", sizes, model.covariances).max() / len(sizes)
        if not convexity < _MOST_CONVEXITY:
            raise ModelError(TOO_VOLATILE)
        start = np.repeat([1.0, 1.0, 0.0], model.initial.size)
        solved = solve_ivp(
            lambda years, flat: np.ravel(self._slopes(years, Terms(*flat.reshape(3, -1)))),
            (0.0, max(longest, 1e-6)),
            start,
            "Radau" if abs(model.generator).max() * longest > _STIFF else "DOP853",
            dense_output=True,
            rtol=1e-11,
            atol=1e-14,
        )
        if not solved.success:
            raise ModelError(f"the equations of the bonds cannot be solved: {solved.message}")
        self._solution = solved.sol

    def _slopes(self, years: ArrayLike, now: Terms) -> Terms:
        model, both = self.model, loadings(self.model, years)
        free, risky = (covariance(model, each, each) / 2 for each in (both * [1, 0], both))
        pull = covariance(model, both, decays(model, years) * [0, 1])
        # The rows of the generator sum to 0, so taking out a common part spares a fast chain the rounding.
        switched = [np.einsum("ij,...j->...i", model.generator, each - each[..., :1]) for each in now]
        within_regime = free * now.free, risky * now.risky, risky * now.on_default - pull * now.risky
        return Terms(*np.add(switched, within_regime))

    def terms(self, years: ArrayLike) -> Terms:
        flat = self._solution(np.ravel(years)).T.reshape(*np.shape(years), 3, -1)
        return Terms(*np.moveaxis(flat, -2, 0))

    def today(self, years: ArrayLike) -> tuple[Floats, Floats]:
        """The curves' prices of the bond free of default and of the defaultable one."""
        free = self.discount(np.asarray(years, dtype=np.float64))
        return free, free * self.model.curve.survival(years)

    def shifted(self, years: ArrayLike) -> Floats:
        """exp(-∫shift) from today, for the short rate and for its sum with the spread."""
        return np.asarray(self.today(years) / (np.array(self.terms(years)[:2]) @ self.model.initial))

    def shifts(self, years: ArrayLike) -> tuple[Floats, Floats]:
        """The short rate and the spread at x = y = 0."""
        now = self.terms(years)
        free, risky = (np.array(self._slopes(years, now)[:2]) @ self.model.initial) / (now[:2] @ self.model.initial)
        forward = forward_rates(self.discount, np.asarray(years, dtype=np.float64))
        return forward + free, self.model.curve.hazard(years) + risky - free

    def levels(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        """Prices at x = y = 0, by (free or defaultable, ..., regime)."""
        start, end = np.broadcast_arrays(time, maturity)
        return np.asarray((self.shifted(end) / self.shifted(start))[..., None] * self.terms(end - start)[:2])
