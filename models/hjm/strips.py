"""European options under the HJM model with deterministic rates, by simulation.

The paths are risk-neutral. Survival to expiry multiplies the whole payoff, so it is one more state, with a loading
of 1 at every node.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.model import SIMULATION, Engine
from hazardgrid.models.engines.monte_carlo.driver import time_values
from hazardgrid.models.engines.monte_carlo.strips import QuasiRandom, StripPaths
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.hjm.factor import HJMFactor, Volatilities
from hazardgrid.models.hjm.simulation.paths import Dynamics, Paths
from hazardgrid.models.hjm.states import ROWS, Loadings, live_rows
from hazardgrid.models.market.discount import DiscountCurve

_STEPS = 128  # a year
_NO_RATES = DiscountCurve.flat(0.0)  # discounting is in the strip's rows


@functools.lru_cache(maxsize=256)
def _loadings(shapes: tuple[tuple[float, bool], ...], times: tuple[float, ...]) -> tuple[list[int], Floats]:
    """The rows of the states that count, and their loadings. Most columns of a Jacobian leave them as they are."""
    factors = [HJMFactor(sigma=1.0, hump=float(humped), kappa=kappa) for kappa, humped in shapes]
    rows = [ROWS * place + row for place, factor in enumerate(factors) for row in live_rows(factor)]
    return rows, np.vstack([Loadings.at(factors, times).defaultable_bond.T[rows], np.ones(len(times))])


@dataclasses.dataclass(frozen=True, eq=False)
class HJMPaths(StripPaths):
    dynamics: Callable[[tuple[float, ...]], Dynamics]
    """From a row of parameters."""

    extrapolates = martingale = True

    def at_expiry(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        cds, dynamics = self.strip.cds, self.dynamics(tuple(parameters.tolist()))
        paths, times = Paths(dynamics, noise.shape[2]), tuple(cds.times.tolist())
        paths.advance(0.0, cds.expiry / len(noise), noise)
        rows, loadings = _loadings(tuple((each.kappa, bool(each.hump)) for each in dynamics.factors), times)
        if self.strip.pool_cash is not None:  # on risk-neutral paths that cash is certain
            loadings = np.pad(loadings, ((0, 0), (0, 1)))
        return np.vstack([paths.states[rows], -paths.log_survival]), loadings


def simulations(
    model: Callable[[tuple[float, ...]], Volatilities], strips: Strips, steps_a_year: int, factors: int = 1
) -> list[HJMPaths]:
    """One for each strip. `model` makes a row of parameters into a model."""
    dynamics = functools.lru_cache(maxsize=32)(lambda values: Dynamics(model(values), _NO_RATES))
    return [HJMPaths(2 * factors, strip, steps_a_year, dynamics) for strip in strips]


def _time_values(models: Sequence[Volatilities], strips: Strips, method: Method) -> TimeValues:
    paths = simulations(lambda row: models[int(row[0])], strips, _STEPS, len(models[0].all_factors))
    return time_values([[QuasiRandom(each, np.arange(float(len(models)))[:, None]) for each in paths]], method)


def _has_no_rates(model: Volatilities, options: object) -> bool:
    return not any(each.rate_sigma or each.rate_hump for each in model.all_factors)


STRIP_PATHS = Engine("mc", _time_values, SIMULATION, _has_no_rates)
