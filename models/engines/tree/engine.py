"""Prices by the tree, each with an estimate of its error."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import TREES, Method
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.engines.tree.branches import MOMENT_MATCHED
from hazardgrid.models.engines.tree.coupling import INDEPENDENT
from hazardgrid.models.engines.tree.lattice import Dynamics, Payoff, Tree
from hazardgrid.models.engines.tree.payoffs import StripPayoff
from hazardgrid.models.engines.tree.times import Times
from hazardgrid.models.switching.model import RegimeSwitching

ONE_FACTOR_STEPS, TWO_FACTOR_STEPS = 4000, 1000
_RETREAT = 0.02


def _steps(dynamics: Dynamics, method: Method) -> int:
    return method.steps or (TWO_FACTOR_STEPS if dynamics.rate else ONE_FACTOR_STEPS)


def _corrected(tree: Tree, payoff: Payoff) -> tuple[Floats, Floats]:
    """The values, and the part of them that stands for covariance which the branches could not carry.

    Near 0, or with skipping, two factors' probabilities differ too much for a high correlation. Giving up a little
    more at just those nodes measures what the lack is worth.
    """
    values = tree.values(payoff)
    if not tree.coupling.correlation:
        return values, np.zeros(values.shape)
    weaker = dataclasses.replace(tree, coupling=tree.coupling._replace(retreat=_RETREAT))
    lack = (values - weaker.values(payoff)) / _RETREAT
    return values + lack, lack


def _extrapolated(dynamics: Dynamics, payoff: Payoff, steps: int) -> tuple[Floats, Floats]:
    """Richardson's extrapolation from half the steps; a quarter of them shows how far it can be trusted."""
    times = Times.through(payoff.dates, payoff.last_choice, steps // 4, graded=True)
    (coarse, _), (middle, _), (fine, lack) = (
        _corrected(Tree.grown(dynamics, times.refined(factor), MOMENT_MATCHED), payoff) for factor in (1, 2, 4)
    )
    first, second = middle - coarse, fine - middle
    # Where the changes do not halve, what is left of their geometric series is more than was added.
    ratio = np.divide(first, second, out=np.zeros(first.shape), where=second != 0)
    slow = np.where(ratio > 1, np.clip(ratio - 1, 0.2, 1), 1)
    return fine + second, np.maximum(np.abs(2 * second - first) / slow, np.abs(second) / 2) + np.abs(lack) / 4


def plain_values(dynamics: Dynamics, payoff: Payoff, method: Method) -> Floats:
    """On one tree, as the thesis takes them."""
    variant = TREES.index(method.tree)
    times = Times.through(payoff.dates, payoff.last_choice, _steps(dynamics, method), graded=variant == MOMENT_MATCHED)
    return Tree.grown(dynamics, times, variant).values(payoff)


def tree_values(dynamics: Dynamics, payoff: Payoff, method: Method) -> tuple[Floats, Floats]:
    """Today's value of each layer, and its error.

    The thesis's trees converge too slowly to judge themselves, so they are held against the moment-matched one.
    """
    if TREES.index(method.tree) == MOMENT_MATCHED:
        return _extrapolated(dynamics, payoff, _steps(dynamics, method))
    values = plain_values(dynamics, payoff, method)
    best, errors = _extrapolated(dynamics, payoff, _steps(dynamics, Method()))
    return values, np.abs(values - best) + errors


def tree_time_values(bases: Sequence[RegimeSwitching], strips: Strips) -> TimeValues:
    """European options under deterministic rates. On a curve that stays at 1, the tree's survival is a strip's ρ."""
    found = []
    for base in bases:
        dynamics = Dynamics(base, np.ones_like, None, np.ones_like, INDEPENDENT)
        layers = [np.array(tree_values(dynamics, StripPayoff(strip), Method())) for strip in strips]
        found.append(np.hstack([each[:, 2:] for each in layers]))
    values, errors = np.stack(found, axis=1)
    return TimeValues(np.maximum(values, 0.0), errors, errors, np.zeros(values.shape))
