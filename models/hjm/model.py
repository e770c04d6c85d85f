"""Forward rates and forward spreads with humped, level-dependent and stochastic volatility (Maina 2011, 2 and 3).

Each factor has three correlated Brownian motions. With τ years to maturity, short rate r and short spread s, it gives

    forward rates the volatility    (rate_sigma + rate_hump τ) exp(-rate_kappa τ) r^rate_power √V,
    forward spreads the volatility  (sigma + hump τ) exp(-kappa τ) s^power √V,

and dV = v_kappa (v_mean - V) dt + v_sigma √V dW, all risk-neutral. The drifts follow from the absence of arbitrage.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, number, vector
from hazardgrid.models.hjm.states import Loadings
from hazardgrid.models.hjm.tenors import basis, states_from
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.short_rate.bonds import forward_rates

_NOT_NEGATIVE = ("sigma", "rate_sigma", "v0", "v_mean", "v_kappa", "v_sigma")


@dataclasses.dataclass(frozen=True, kw_only=True)
class HJMFactor:
    """By default rates are deterministic, there is no hump, and the variance stays at 1."""

    sigma: float = 0.0
    hump: float = 0.0
    kappa: float = 0.0
    rate_sigma: float = 0.0
    rate_hump: float = 0.0
    rate_kappa: float = 0.0
    v0: float = 1.0
    v_mean: float = 1.0
    v_kappa: float = 0.0
    v_sigma: float = 0.0
    rho_rate_spread: float = 0.0
    rho_rate_variance: float = 0.0
    rho_spread_variance: float = 0.0

    def __post_init__(self) -> None:
        for name, given in dataclasses.asdict(self).items():
            object.__setattr__(self, name, value := number(name, given))
            if name in _NOT_NEGATIVE and value < 0:
                raise ModelError(f"{name} must be non-negative, not {value:g}")
            if name.startswith("rho") and abs(value) > 1:
                raise ModelError(f"{name} must be between -1 and 1, not {value:g}")
        if np.linalg.eigvalsh(self._correlations)[0] < -1e-12:
            first, second = self.rho_rate_variance, self.rho_spread_variance
            room = np.sqrt((1 - first**2) * (1 - second**2))
            raise ModelError(
                f"the correlation matrix is not positive semi-definite: with rho_rate_variance = {first:g} and "
                f"rho_spread_variance = {second:g}, rho_rate_spread must lie between {first * second - room:.4g} and "
                f"{first * second + room:.4g}, not {self.rho_rate_spread:g}"
            )

    @property
    def _correlations(self) -> Floats:
        """Of the rate, the spread and the variance."""
        upper = np.array(
            [[0, self.rho_rate_spread, self.rho_rate_variance], [0, 0, self.rho_spread_variance], [0, 0, 0]]
        )
        return np.asarray(upper + upper.T + np.eye(3))


@dataclasses.dataclass(frozen=True, eq=False)
class HJM:
    """One `HJMFactor` or several independent ones, on the market's discount curve and on `curve`.

    The spread is the default intensity. Defaultable bonds with no recovery start at the product of the two curves.
    A power of ½ is the thesis's level dependence, 0 is none, and 1 is that of the Ritchken-Sankarasubramanian model.
    With a power above 0, a volatility is 0 while its rate or spread is negative, and stops rising at a level of 10.
    """

    factors: HJMFactor | Sequence[HJMFactor]
    curve: HazardCurve
    _: dataclasses.KW_ONLY
    power: float = 0.5
    rate_power: float = 0.5

    name = "hjm"

    def __post_init__(self) -> None:
        given = self.factors
        listed = tuple(given) if isinstance(given, Sequence) else (given,)
        if not listed or not all(isinstance(each, HJMFactor) for each in listed):
            raise ModelError(f"factors must be an HJMFactor or a list of them, not {given!r}")
        if not isinstance(self.curve, HazardCurve):
            raise ModelError(f"curve must be a HazardCurve, as hazard_curve gives, not {type(self.curve).__name__}")
        object.__setattr__(self, "factors", listed)
        for name in ("power", "rate_power"):
            object.__setattr__(self, name, value := number(name, getattr(self, name)))
            if not 0 <= value <= 1:
                raise ModelError(f"{name} must be between 0 and 1, not {value:g}")

    @property
    def _factors(self) -> tuple[HJMFactor, ...]:
        assert isinstance(self.factors, tuple)
        return self.factors

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name. With several factors, each name ends in its factor's number: `sigma_1`."""
        several = len(self._factors) > 1
        return {
            f"{name}_{n}" if several else name: value
            for n, factor in enumerate(self._factors, 1)
            for name, value in dataclasses.asdict(factor).items()
        } | {"power": self.power, "rate_power": self.rate_power}

    def survival(self, times: ArrayLike) -> Floats:
        """Today's defaultable bond over the default-free one: the probability of no default up to each time, under
        that time's forward measure. It is the risk-neutral one too if rates and spreads are independent."""
        return self.curve.survival(times)

    @property
    def tenors_needed(self) -> int:
        """How many defaultable forward rates fix the whole curve."""
        return int(basis(self._factors).shape[1])

    def forward_rates(self, market: Market, time: float, tenors: ArrayLike, given: Mapping[float, Any]) -> Floats:
        """Defaultable instantaneous forward rates at `time` for `tenors` years later, from a few of them.

        `given` maps `tenors_needed` tenors to their rates: numbers, or arrays of scenarios, whose axes come first.
        """
        dates, loadings, states = self._implied(market, time, tenors, given)
        return np.asarray(self._forwards(market, dates) + states @ loadings.defaultable_rate.T)

    def bond_prices(self, market: Market, time: float, tenors: ArrayLike, given: Mapping[float, Any]) -> Floats:
        """The prices before default of bonds that pay 1 after `tenors` years, from the rates of `forward_rates`."""
        dates, loadings, states = self._implied(market, time, tenors, given)
        today = market.discount_curve(ends := np.append(float(time), dates)) * self.survival(ends)
        return np.asarray(today[1:] / today[0] * np.exp(-states @ loadings.defaultable_bond.T))

    def _forwards(self, market: Market, dates: Floats) -> Floats:
        return forward_rates(market.discount_curve, dates) + self.curve.hazard(dates)

    def _implied(
        self, market: Market, time: float, tenors: ArrayLike, given: Mapping[float, Any]
    ) -> tuple[Floats, Loadings, Floats]:
        """The dates and loadings of the `tenors`, and the states by (..., row)."""
        if (time := number("time", time)) < 0:
            raise ModelError(f"time must not be negative, not {time:g}")
        if not isinstance(given, Mapping) or not given:
            raise ModelError("given must map tenors in years to forward rates, such as {0: 0.05, 2: 0.06}")
        wanted, known = vector("tenors", tenors, allow_zero=True), vector("given tenors", list(given), allow_zero=True)
        try:
            rates = np.stack(np.broadcast_arrays(*given.values()), axis=-1).astype(np.float64)
        except (TypeError, ValueError):
            raise ModelError("the given forward rates must be numbers, or arrays of one shape") from None
        if not np.isfinite(rates).all():
            raise ModelError("the given forward rates must be finite")
        moves = (rates - self._forwards(market, time + known)).reshape(-1, known.size)
        states = states_from(self._factors, known, moves.T).T.reshape(*rates.shape[:-1], -1)
        return time + wanted, Loadings.at(self._factors, wanted), states
