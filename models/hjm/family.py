"""The HJM model (Maina 2011) with one factor and deterministic rates, as families to fit to options.

With τ years to maturity and short spread s, forward spreads have the volatility

    (sigma + hump τ) exp(-kappa τ) s^power √V,    dV = v_kappa (v_mean - V) dt + v_sigma √V dW.

Multiplying V by c², `v_mean` by c² and `v_sigma` by c, and dividing `sigma` and `hump` by c, changes no price. So V
starts at 1, as it does in an `HJMFactor` by default.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from hazardgrid.models.affine.model import Parameter
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Batched, Engine, Family, log_uniform
from hazardgrid.models.engines.monte_carlo import strips as strip_mc
from hazardgrid.models.engines.monte_carlo.strips import FINE_PATHS, SEARCH_PATHS, CommonPaths
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.hjm import strips as hjm_mc
from hazardgrid.models.hjm.model import HJM, HJMFactor
from hazardgrid.models.market.hazard_curve import HazardCurve

_SEARCH_STEPS, _FINE_STEPS, _STEPS = 32, 64, 128  # a year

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


class HJMFamily(Family):
    methods = ("mc",)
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

    def model(self, curve: HazardCurve, values: Sequence[float]) -> HJM:
        named = dict(zip(self.parameters, values, strict=True))
        power = named.pop("power")
        return HJM(HJMFactor(**named), curve, power=power)

    def price(self, values: Floats, curve: HazardCurve, strips: Strips, engine: Engine) -> TimeValues:
        return strip_mc.time_values(self._paths(curve, strips, _STEPS), values, *engine[1:])

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        steps, paths = (_FINE_STEPS, FINE_PATHS) if fine else (_SEARCH_STEPS, SEARCH_PATHS)
        return CommonPaths(self._paths(curve, strips, steps), paths, seed)

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        own = dict(zip(self.parameters, uniform.T, strict=True))
        power = low[-1] + own["power"] * (high[-1] - low[-1])
        sigma = log_uniform(own["sigma"], 0.3, 2.0) * max(float(curve.hazards.mean()), 1e-6) ** (1 - power)
        share = own.get("hump", 0.0)
        found = {
            "sigma": sigma * (1 - 0.8 * share),
            "hump": sigma * share,
            "kappa": 0.6 * own["kappa"] - 0.2 + 0.4 * share,
            "v_mean": log_uniform(own["v_mean"], 0.3, 3.0),
            "v_kappa": log_uniform(own["v_kappa"], 0.2, 4.0),
            "v_sigma": log_uniform(own["v_sigma"], 0.3, 3.0),
            "rho_spread_variance": 1.2 * own["rho_spread_variance"] - 0.3,
            "power": power,
        }
        return np.column_stack([found[name] for name in self.parameters])

    def _paths(self, curve: HazardCurve, strips: Strips, steps_a_year: int) -> list[hjm_mc.HJMPaths]:
        return hjm_mc.simulations(functools.partial(self.model, curve), curve, strips, steps_a_year)
