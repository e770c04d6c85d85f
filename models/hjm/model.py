"""Forward rates and forward spreads with humped, level-dependent and stochastic volatility (Maina 2011, 2 and 3).

Each factor has three correlated Brownian motions. With τ years to maturity, short rate r and short spread s, it gives

    forward rates the volatility    (rate_sigma + rate_hump τ) exp(-rate_kappa τ) r^rate_power √V,
    forward spreads the volatility  (sigma + hump τ) exp(-kappa τ) s^power √V,

and dV = v_kappa (v_mean - V) dt + v_sigma √V dW, all risk-neutral. The drifts follow from the absence of arbitrage.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, number, vector
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.model import Engines, MatchedModel, Model
from hazardgrid.models.hjm.engines import ENGINES
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.states import Loadings
from hazardgrid.models.hjm.tenors import basis, states_from
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.short_rate.bonds import forward_rates
from hazardgrid.models.units import normal_vol_doubts


@dataclasses.dataclass(frozen=True, eq=False)
class HJM(MatchedModel):
    """Forward spreads and forward rates with humped, level-dependent and stochastic volatility (Maina 2011).

    The spread is the default intensity. Defaultable bonds with no recovery start at the product of the market's
    discount curve and the survival of `curve`.

    Parameters
    ----------
    factors : HJMFactor or list of them
        Several are independent of each other.
    curve : HazardCurve
        The curve to reprice, as `hazard_curve` gives it.
    power, rate_power : float
        The powers of the short spread and of the short rate in their volatilities, from 0 to 1. ½ is the thesis's, 0 is
        Gaussian, and 1 is that of the Ritchken-Sankarasubramanian model. With a power above 0, a volatility is 0 while
        its rate or spread is negative, and stops rising at a level of 10.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.HJM(hg.HJMFactor(sigma=0.07, kappa=0.1), curve)
    >>> round(hg.swaptions(model, market, [0.25], moneyness=[1], paths=4096)["implied_vol"].item(), 2)
    0.39
    """

    factors: HJMFactor | Sequence[HJMFactor]
    curve: HazardCurve
    _: dataclasses.KW_ONLY
    power: float = 0.5
    rate_power: float = 0.5

    name: ClassVar[str] = "hjm"
    engines: ClassVar[Engines] = ENGINES
    random_rates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        given = self.factors
        listed = tuple(given) if isinstance(given, Sequence) else (given,)
        if not listed or not all(isinstance(each, HJMFactor) for each in listed):
            raise ModelError(f"factors must be an HJMFactor or a list of them, not {given!r}")
        super().__post_init__()
        object.__setattr__(self, "factors", listed)
        for name in ("power", "rate_power"):
            object.__setattr__(self, name, value := number(name, getattr(self, name)))
            if not 0 <= value <= 1:
                raise ModelError(f"{name} must be between 0 and 1, not {value:g}")

    @property
    def all_factors(self) -> tuple[HJMFactor, ...]:
        assert isinstance(self.factors, tuple)
        return self.factors

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name. With several factors, each name ends in its factor's number: `sigma_1`."""
        several = len(self.all_factors) > 1
        return {
            f"{name}_{n}" if several else name: value
            for n, factor in enumerate(self.all_factors, 1)
            for name, value in dataclasses.asdict(factor).items()
        } | {"power": self.power, "rate_power": self.rate_power}

    @property
    def rate_correlation(self) -> float:
        return self.all_factors[0].rho_rate_spread

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        for name, power in (("sigma", self.power), ("rate_sigma", self.rate_power)):
            yield from normal_vol_doubts(**{name: [getattr(each, name) for each in self.all_factors if power == 0]})

    def changed(self, changes: Changes) -> Model:
        return type(self)(changes.parts(self.all_factors), self.curve, **changes.fields(self, ("power", "rate_power")))

    @property
    def tenors_needed(self) -> int:
        """How many defaultable forward rates fix the whole curve."""
        return int(basis(self.all_factors).shape[1])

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
        states = states_from(self.all_factors, known, moves.T).T.reshape(*rates.shape[:-1], -1)
        return time + wanted, Loadings.at(self.all_factors, wanted), states
