"""Payoffs on HJM paths, as the Monte Carlo driver takes them: their steps, and twins with half as many."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.driver import Batch, Estimate, run
from hazardgrid.models.engines.monte_carlo.regression import Regression, Sample
from hazardgrid.models.hjm.simulation.paths import PAIR, Dynamics, Paths, walk

BATCH = 4096
TOO_VOLATILE = (
    "the volatilities are too large to simulate: the paths do not reproduce today's bond prices. "
    "With a power of 0, sigma is a normal volatility such as 0.01"
)

_STEPS_A_YEAR, _FEWEST_STEPS, _MOST_REFINED_STEPS = 32, 128, 8192


@dataclasses.dataclass(frozen=True, eq=False)
class Payoff:
    dates: Floats
    draw: Callable[[Iterator[Paths]], Iterable[Sample]]
    """One for each strike, from the paths at each date in turn. The controls' means are exactly 0, at any step."""
    known_bp: float = 0.0
    unseen_bp: Floats | float = 0.0
    """For an option, the size of a path on a side of the strike that the sample has barely seen."""
    option: bool = False
    """An option takes all its steps up to the first date, and as many again if it looks beyond."""

    def counts(self, steps: int) -> list[int]:
        """An even number of steps to each date."""
        lengths = np.diff(self.dates, prepend=0.0)
        shares = np.append(1.0, lengths[1:] / lengths[1:].sum()) if self.option else lengths / self.dates[-1]
        return even_steps(shares, steps)


def even_steps(shares: Floats, steps: int) -> list[int]:
    return [2 * max(math.ceil(round(steps * each / 2, 6)), 1) for each in shares]


def default_steps(years: float) -> int:
    """It does not depend on the model, so that neither do the random numbers."""
    return max(math.ceil(_STEPS_A_YEAR * years), _FEWEST_STEPS)


def _weak_order(dynamics: Dynamics) -> float:
    """The power of the step with which the bias falls, taken low: it is below 1 where a root can reach 0."""
    model = dynamics.model
    rough = any(
        (0 < model.power < 1 and (each.sigma or each.hump))
        or (0 < model.rate_power < 1 and (each.rate_sigma or each.rate_hump))
        or each.v_sigma**2 > 2 * each.v_kappa * each.v_mean
        for each in dynamics.factors
    )
    return 0.6 if rough else 1.0


def _simulation(dynamics: Dynamics, payoff: Payoff, steps: int, most_steps: int) -> Regression:
    def draw(batch: Batch) -> Iterator[tuple[Sample, Sample]]:
        count = batch.whole(PAIR)
        for both in payoff.draw(walk(dynamics, count, payoff.dates, payoff.counts(steps), *batch.key, twins=True)):
            yield both.only(slice(count)), both.only(slice(count, None))

    finer = functools.partial(_simulation, dynamics, payoff, 2 * steps, most_steps) if 2 * steps <= most_steps else None
    order = _weak_order(dynamics)
    return Regression(("hjm",), BATCH, draw, payoff.known_bp, payoff.unseen_bp, order, finer, TOO_VOLATILE)


def simulate(dynamics: Dynamics, payoff: Payoff, method: Method) -> Estimate:
    """Steps that `method` sets are not refined."""
    steps = method.steps or default_steps(float(payoff.dates[0 if payoff.option else -1]))
    return run(_simulation(dynamics, payoff, steps, method.steps or _MOST_REFINED_STEPS), method)
