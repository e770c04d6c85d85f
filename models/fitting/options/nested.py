"""The best fit in one regime, as a start of the search in two. That search then cannot end worse."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.options.problem import OptionProblem, Pull
from hazardgrid.models.fitting.options.solver import minimise
from hazardgrid.models.fitting.options.space import Space


def nested_start(problem: OptionProblem, count: int) -> Floats:
    """Coordinates at which both regimes are the one-regime fit from `count` starts, as far as the bounds allow."""
    space, chain = problem.space, problem.space.family.chain
    assert chain is not None
    lows, highs = chain.regimes(np.array([space.low, space.high]))
    high = highs.min(axis=0)
    single = Space(chain.nested, np.minimum(lows.max(axis=0), high), high, space.feller, space.positive_shift)
    pull = problem.pull and Pull(chain.regimes(problem.pull.point[None])[0, 0], problem.pull.strength)
    nested = dataclasses.replace(problem, space=single, pull=pull)
    runs = minimise(nested, single.starts(problem.curve, count, problem.seed), negligible=1e-12 * problem.null_cost)
    best = single.parameters(runs.final[runs.cost.argmin()])
    return space.points(chain.joined(best, best, np.ones(2)))
