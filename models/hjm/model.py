"""Forward rates and forward spreads with humped, level-dependent and stochastic volatility (Maina 2011, 2 and 3).

Each factor has three correlated Brownian motions. With τ years to maturity, short rate r and short spread s, it gives

    forward rates the volatility    (rate_sigma + rate_hump τ) exp(-rate_kappa τ) r^rate_power √V,
    forward spreads the volatility  (sigma + hump τ) exp(-kappa τ) s^power √V,

and dV = v_kappa (v_mean - V) dt + v_sigma √V dW, all risk-neutral. The drifts follow from the absence of arbitrage.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import Floats, ModelError, number
from hazardgrid.models.market.hazard_curve import HazardCurve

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
