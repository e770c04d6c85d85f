"""The HJM model (Maina 2011) with one factor and deterministic rates, as families to fit to options.

With τ years to maturity and short spread s, forward spreads have the volatility

    (sigma + hump τ) exp(-kappa τ) s^power √V,    dV = v_kappa (v_mean - V) dt + v_sigma √V dW.

Multiplying V by c², `v_mean` by c² and `v_sigma` by c, and dividing `sigma` and `hump` by c, changes no price. So V
starts at 1, as it does in an `HJMFactor` by default.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.deterministic_rates import engines_from
from hazardgrid.models.engines.family import (
    ANY_CURVE,
    Batched,
    Family,
    OptionFamily,
    Parameter,
    by_regime,
    keys_of,
    log_uniform,
)
from hazardgrid.models.engines.model import Engines, Model
from hazardgrid.models.engines.monte_carlo.strips import FINE_PATHS, SEARCH_PATHS, CommonPaths
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.hjm import strips as hjm_mc
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.hjm.strips import STRIP_PATHS
from hazardgrid.models.market.hazard_curve import HazardCurve

_SEARCH_STEPS, _FINE_STEPS = 32, 64  # a year

_PARAMETERS = {
    "sigma": Parameter("volatility of the short spread today, over the spread to its power", 1e-4, 10.0),
    "hump": Parameter("rise of that volatility with maturity, per year", 1e-5, 10.0),
    "kappa": Parameter("speed at which a shock to the forward spreads fades with maturity, per year", -0.5, 3.0),
    "v_mean": Parameter("long-run variance, over today's", 1e-2, 100.0),
    "v_kappa": Parameter("speed of the variance's mean reversion, per year", 1e-2, 10.0),
    "v_sigma": Parameter("volatility of the variance", 1e-2, 10.0),
    "rho_spread_variance": Parameter("correlation of the spread and the variance", -0.99, 0.99),
    "power": Parameter("elasticity of the volatility", 0.5, 0.5),
}


class GivenHJM(Family):
    """Any number of factors, with given parameters."""

    name = HJM.name

    @property
    def keys(self) -> dict[str, bool]:
        return keys_of(HJMFactor, HJM)

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        values = dict(table)
        powers = {key: values.pop(key) for key in ("power", "rate_power") if key in values}
        return HJM([HJMFactor(**each) for each in by_regime(values, each="factor")], curve, **powers)

    @functools.cached_property
    def example(self) -> Model:
        return self.given({"sigma": 0.01, "power": 0}, ANY_CURVE)


class _Fitted(HJM):
    """Its rates are deterministic, so all its options go through strips, as in the search."""

    engines: ClassVar[Engines] = engines_from((STRIP_PATHS,))
    random_rates: ClassVar[bool] = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return "hjm-humped" if self.all_factors[0].hump else "hjm-exponential"


class HJMFamily(OptionFamily):
    signed = ("kappa", "rho_spread_variance", "power")
    limits: Mapping[str, tuple[float, float]] = {
        "kappa": (-1.0, 10.0),
        "rho_spread_variance": (-1.0, 1.0),
        "power": (0.0, 1.0),
    }
    seconds_a_price = 1e-3
    roughness = 0.02  # a path's slope through a square root near 0 has no finite variance

    def __init__(self, *, humped: bool) -> None:
        self.name = "hjm-humped" if humped else "hjm-exponential"
        self.parameters = {name: each for name, each in _PARAMETERS.items() if humped or name != "hump"}

    @property
    def keys(self) -> dict[str, bool]:
        return {name: name in ("sigma", "hump") for name in self.parameters}

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> HJM:
        values = dict(table)
        power = values.pop("power", _PARAMETERS["power"].low)
        return _Fitted(HJMFactor(**values), curve, power=power)

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        steps, paths = (_FINE_STEPS, FINE_PATHS) if fine else (_SEARCH_STEPS, SEARCH_PATHS)
        return CommonPaths(self.simulations(curve, strips, steps), paths, seed)

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        drawn = dict(zip(self.parameters, uniform.T, strict=True))
        power = low[-1] + drawn["power"] * (high[-1] - low[-1])
        sigma = log_uniform(drawn["sigma"], 0.3, 2.0) * max(float(curve.hazards.mean()), 1e-6) ** (1 - power)
        share = drawn.get("hump", 0.0)
        columns = {
            "sigma": sigma * (1 - 0.8 * share),
            "hump": sigma * share,
            "kappa": 0.6 * drawn["kappa"] - 0.2 + 0.4 * share,
            "v_mean": log_uniform(drawn["v_mean"], 0.3, 3.0),
            "v_kappa": log_uniform(drawn["v_kappa"], 0.2, 4.0),
            "v_sigma": log_uniform(drawn["v_sigma"], 0.3, 3.0),
            "rho_spread_variance": 1.2 * drawn["rho_spread_variance"] - 0.3,
            "power": power,
        }
        return np.column_stack([columns[name] for name in self.parameters])

    def simulations(self, curve: HazardCurve, strips: Strips, steps_a_year: int) -> list[hjm_mc.HJMPaths]:
        return hjm_mc.simulations(
            lambda row: self.given(dict(zip(self.parameters, row, strict=True)), curve), strips, steps_a_year
        )
