"""European options under the HJM model with one factor and deterministic rates, by simulation.

The paths are risk-neutral. Survival to expiry multiplies the whole payoff, so it is one more state, with a loading
of 1 at every node.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.monte_carlo.strips import StripPaths
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.hjm.model import HJM, HJMFactor
from hazardgrid.models.hjm.simulation.paths import Dynamics, Paths
from hazardgrid.models.hjm.states import Loadings, live_rows
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.hazard_curve import HazardCurve

_NO_RATES = DiscountCurve.flat(0.0)  # discounting is in the strip's rows


@functools.lru_cache(maxsize=256)
def _loadings(kappa: float, humped: bool, times: tuple[float, ...]) -> tuple[list[int], Floats]:
    """The rows of the states that count, and their loadings. Most columns of a Jacobian leave them as they are."""
    factor = HJMFactor(sigma=1.0, hump=float(humped), kappa=kappa)
    rows = live_rows(factor)
    return rows, np.vstack([Loadings.at([factor], times).defaultable_bond.T[rows], np.ones(len(times))])


@dataclasses.dataclass(frozen=True, eq=False)
class HJMPaths(StripPaths):
    dynamics: Callable[[tuple[float, ...]], Dynamics]
    """From a row of parameters."""

    extrapolates = martingale = True

    def at_expiry(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        cds, dynamics = self.strip.cds, self.dynamics(tuple(parameters.tolist()))
        (factor,), paths = dynamics.factors, Paths(dynamics, noise.shape[2])
        paths.advance(0.0, cds.expiry / len(noise), noise)
        rows, loadings = _loadings(factor.kappa, bool(factor.hump), tuple(cds.times.tolist()))
        return np.vstack([paths.states[rows], -paths.log_survival]), loadings


def simulations(
    model: Callable[[tuple[float, ...]], HJM], curve: HazardCurve, strips: Strips, steps_a_year: int
) -> list[HJMPaths]:
    """One for each strip. `model` makes a row of parameters into a model on `curve`."""
    dynamics = functools.lru_cache(maxsize=32)(lambda values: Dynamics(model(values), _NO_RATES))
    return [HJMPaths(2, curve, strip, steps_a_year, dynamics) for strip in strips]
