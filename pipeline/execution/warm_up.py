"""Filling the kernel cache once, so that workers which share it do not each compile."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.fitting.curve.bands import price_band
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.fitting.curve.region import region
from hazardgrid.models.fitting.curve.solver import minimise
from hazardgrid.models.fitting.curve.valley import explore
from hazardgrid.models.fitting.options.problem import OptionProblem
from hazardgrid.models.fitting.options.space import space
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market, legs
from hazardgrid.models.registry import curve_family, is_fitted_to_options, option_family


def warm_up(models: Sequence[str], *, bands: bool) -> None:
    """Run the kernels that are slow to compile, on a toy curve."""
    market = Market(rate=0.0, date="2020-01-02")
    curve = Curve(legs(market, (1.0, 2.0, 3.0, 5.0)), np.array([50.0, 70, 85, 100]), np.ones(4), 0.4)
    underlying = Underlying(legs(market, (5.0,), 1.0), 0.4)
    for allowed in (region(curve_family(model)) for model in models if not is_fitted_to_options(model)):
        cloud = explore(curve.batch, allowed, minimise(curve.batch, allowed, allowed.scales(curve)[None, None]))[0]
        if cloud and bands:
            price_band(cloud, allowed, underlying, np.array([100.0]))
    hazards = HazardCurve([5.0], [0.02])
    families = [option_family(model) for model in models if is_fitted_to_options(model)]
    for domain in map(space, [*families, *(each.chain.nested for each in families if each.chain)]):
        strips = Strips([OptionMarket(market, hazards, 0.4).strip(0.25, 5.0, np.array([100.0]))])
        strips.vols(OptionProblem(domain, hazards).searcher(strips)(domain.starts(hazards, 1, 0)))
