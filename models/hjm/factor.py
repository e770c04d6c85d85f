"""The volatilities of the HJM model, which is all that its engines know of it."""

from __future__ import annotations

import dataclasses
from typing import Protocol

import numpy as np

from hazardgrid.models.common import Floats, ModelError, number
from hazardgrid.models.display import Readable
from hazardgrid.models.market.hazard_curve import HazardCurve

_NOT_NEGATIVE = ("sigma", "rate_sigma", "v0", "v_mean", "v_kappa", "v_sigma")


@dataclasses.dataclass(frozen=True, kw_only=True)
class HJMFactor(Readable):
    """The volatilities that one factor of `HJM` gives the forward spreads and the forward rates.

    With τ years to maturity, short spread s and variance V, a forward spread has the volatility
    (`sigma` + `hump` τ) exp(-`kappa` τ) s^power √V. By default rates are deterministic, there is no hump, and V stays
    at 1.

    Parameters
    ----------
    sigma : float
        The level, as a decimal. At a power of 0 it is a normal vol: 0.005 for 50 bp a year.
    hump : float
        How much that level rises for each year to maturity.
    kappa : float
        The speed at which the volatility fades with maturity, per year.
    rate_sigma, rate_hump, rate_kappa : float
        The same for the forward rates.
    v0, v_mean : float
        Today's variance and the long-run one.
    v_kappa, v_sigma : float
        The variance's speed of mean reversion, per year, and its volatility.
    rho_rate_spread, rho_rate_variance, rho_spread_variance : float
        The correlations of the three Brownian motions.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.HJMFactor(sigma=0.1, v_kappa=1, v_sigma=0.5, rho_spread_variance=0.3).correlations.tolist()
    [[1.0, 0.0, 0.0], [0.0, 1.0, 0.3], [0.0, 0.3, 1.0]]
    """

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
        if np.linalg.eigvalsh(self.correlations)[0] < -1e-12:
            first, second = self.rho_rate_variance, self.rho_spread_variance
            room = np.sqrt((1 - first**2) * (1 - second**2))
            raise ModelError(
                f"the correlation matrix is not positive semi-definite: with rho_rate_variance = {first:g} and "
                f"rho_spread_variance = {second:g}, rho_rate_spread must lie between {first * second - room:.4g} and "
                f"{first * second + room:.4g}, not {self.rho_rate_spread:g}"
            )

    @property
    def correlations(self) -> Floats:
        """Of the rate, the spread and the variance."""
        upper = np.array(
            [[0, self.rho_rate_spread, self.rho_rate_variance], [0, 0, self.rho_spread_variance], [0, 0, 0]]
        )
        return np.asarray(upper + upper.T + np.eye(3))


class Volatilities(Protocol):
    """An `HJM`, as its engines see it."""

    @property
    def all_factors(self) -> tuple[HJMFactor, ...]: ...
    @property
    def curve(self) -> HazardCurve: ...
    @property
    def power(self) -> float: ...
    @property
    def rate_power(self) -> float: ...
