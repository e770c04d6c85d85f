"""The two-factor Hull-White model of the short rate and the spread, with regimes of volatility (Maina 2011, 4.3).

The short rate is a deterministic shift plus x, and the spread another plus y. In regime i of a Markov chain,

    dx = -rate_kappa x dt + rate_sigma[i] dW,    dy = -kappa y dt + sigma[i] dW',    dW dW' = correlation dt,

all risk-neutral, from x = y = 0. This is the short-rate form of the thesis's section 4.3.2: a switch moves bond prices
but not the short rate. Every price is a mean of discounted payments, so there is no arbitrage.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, number, vector
from hazardgrid.models.contracts.underlying import require_survival
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.family import ANY_CURVE, Family, keys_of
from hazardgrid.models.engines.model import Engines, MatchedModel, Model
from hazardgrid.models.hjm.regimes.bonds import Bonds, loadings
from hazardgrid.models.hjm.regimes.engines import ENGINES
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import LONGEST_TENOR, Market
from hazardgrid.models.numerics.markov import checked_generator
from hazardgrid.models.units import doubts_about, normal_vol_doubts

_FASTEST = 1e6


@dataclasses.dataclass(frozen=True, eq=False)
class RegimeHullWhite(MatchedModel):
    """A Gaussian short rate and spread whose volatilities follow a Markov chain (Maina 2011, section 4.3).

    Parameters
    ----------
    curve : HazardCurve
        The curve to reprice, as `hazard_curve` gives it.
    sigma, rate_sigma : float or list
        The normal vols of the spread and of the rate (0.005 for 50 bp a year): one for each regime, or one for all.
    kappa, rate_kappa : float
        Their speeds of mean reversion, per year, which are the same in all regimes.
    generator : square matrix
        `generator[i][j]` is the rate per year of switches from regime i to regime j. Each row sums to 0.
    correlation : float
        Of the two Brownian motions.
    initial : list, optional
        Today's probabilities of the regimes. By default the chain starts in the first.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> terms = {"kappa": 0.2, "rate_sigma": 0.006, "rate_kappa": 0.1, "generator": [[-0.5, 0.5], [1, -1]]}
    >>> model = hg.RegimeHullWhite(curve, sigma=[0.004, 0.01], **terms)
    >>> model.defaultable_bond(market, time=1, maturity=10, rate=0.04, spread=0.02).round(4).tolist()
    [0.5822, 0.5825]
    """

    curve: HazardCurve
    _: dataclasses.KW_ONLY
    sigma: Any
    kappa: float
    rate_sigma: Any
    rate_kappa: float
    generator: Any
    correlation: float = 0.0
    initial: Any = None

    name: ClassVar[str] = "hjm-regimes"
    engines: ClassVar[Engines] = ENGINES
    random_rates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        vols = {name: vector(name, getattr(self, name), allow_zero=True) for name in ("sigma", "rate_sigma")}
        count = max(each.size for each in vols.values())
        if count == 1 and isinstance(self.generator, Sequence | np.ndarray) and np.iterable(self.generator):
            count = max(len(self.generator), 1)
        if any(each.size not in (1, count) for each in vols.values()):
            raise ModelError("sigma and rate_sigma must each have one value, or one for each regime")
        initial = np.eye(count)[0] if self.initial is None else vector("initial", self.initial, allow_zero=True)
        if initial.size != count or abs(initial.sum() - 1) > 1e-9:
            raise ModelError(f"initial must be {count} probabilities that sum to 1")
        settled = {name: np.resize(each, count) for name, each in vols.items()} | {
            **{name: number(name, getattr(self, name)) for name in ("kappa", "rate_kappa", "correlation")},
            **{"generator": checked_generator(self.generator, count), "initial": initial},
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if abs(self.correlation) > 1:
            raise ModelError(f"correlation must be between -1 and 1, not {self.correlation:g}")
        if (fastest := np.abs(self.generator).max()) > _FASTEST:
            raise ModelError(f"generator: a regime is left {fastest:g} times a year; the limit is {_FASTEST:g}")

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name. Regimes count from 1, and `switch_1_2` is the rate from the first to the second."""
        regimes = range(self.initial.size)
        return {
            **{name: getattr(self, name) for name in ("kappa", "rate_kappa", "correlation")},
            **{f"{name}_{i + 1}": float(getattr(self, name)[i]) for i in regimes for name in ("sigma", "rate_sigma")},
            **{f"switch_{i + 1}_{j + 1}": float(self.generator[i, j]) for i in regimes for j in regimes if i != j},
        }

    @property
    def rate_correlation(self) -> float:
        return self.correlation

    def doubts(self) -> Iterator[str]:
        yield from doubts_about({"hazards": self.curve.hazards})
        yield from normal_vol_doubts(sigma=self.sigma, rate_sigma=self.rate_sigma)

    def changed(self, changes: Changes) -> Model:
        values: dict[str, Any] = {
            name: [changes.get(old, name, str(place)) for place, old in enumerate(getattr(self, name), 1)]
            for name in ("sigma", "rate_sigma")
        }
        values |= changes.fields(self, ("kappa", "rate_kappa", "correlation"))
        return dataclasses.replace(self, **values, generator=changes.generator(self.generator))

    def bond(self, market: Market, time: ArrayLike, maturity: ArrayLike, *, rate: ArrayLike) -> Floats:
        """The price at `time` of 1 paid at `maturity`, given the short `rate` then.

        The arguments broadcast, and the result has a last axis for the regime at `time`.
        """
        return self._bond(market, 0, time=time, maturity=maturity, rate=rate, spread=0.0)

    def defaultable_bond(
        self, market: Market, time: ArrayLike, maturity: ArrayLike, *, rate: ArrayLike, spread: ArrayLike
    ) -> Floats:
        """Like `bond`, for one that pays nothing after a default and has survived to `time`."""
        return self._bond(market, 1, time=time, maturity=maturity, rate=rate, spread=spread)

    def _bond(self, market: Market, risky: int, **given: ArrayLike) -> Floats:
        try:
            arrays = np.broadcast_arrays(*(np.asarray(each, dtype=np.float64) for each in given.values()))
        except (TypeError, ValueError):
            raise ModelError("time, maturity, rate and spread must be numbers, or arrays that broadcast") from None
        time, maturity, rate, spread = arrays
        if not (time.size and np.all((time >= 0) & (time <= maturity) & (maturity <= LONGEST_TENOR))):
            raise ModelError(f"need 0 ≤ time ≤ maturity ≤ {LONGEST_TENOR:g}")
        if not np.all((abs(rate) < 1) & np.isfinite(spread)):
            raise ModelError("rate and spread are decimals (0.02 for 2%)")
        if risky:
            require_survival(self.curve, market, "time", float(time.max()))
        bonds = Bonds(self, market.discount_curve, float(maturity.max()))
        deviations = np.stack([rate, spread], axis=-1) - np.stack(bonds.shifts(time), axis=-1)
        exponent = np.sum(loadings(self, maturity - time) * deviations * [1, risky], axis=-1, keepdims=True)
        with np.errstate(invalid="ignore"):  # certain default is of no concern to a bond that is free of it
            return np.asarray(bonds.levels(time, maturity)[risky] * np.exp(-exponent))

    @functools.cached_property
    def speeds(self) -> Floats:
        return np.array([self.rate_kappa, self.kappa])

    @functools.cached_property
    def covariances(self) -> Floats:
        """Of (dx, dy) per year, by regime."""
        vols = np.column_stack([self.rate_sigma, self.sigma])
        return np.asarray(vols[:, :, None] * vols[:, None] * [[1, self.correlation], [self.correlation, 1]])


class GivenRegimes(Family):
    name = RegimeHullWhite.name

    @property
    def keys(self) -> dict[str, bool]:
        return keys_of(RegimeHullWhite)

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        return RegimeHullWhite(curve, **table)

    @functools.cached_property
    def example(self) -> Model:
        return RegimeHullWhite(ANY_CURVE, sigma=0.01, kappa=0.1, rate_sigma=0.01, rate_kappa=0.1, generator=[[0.0]])
