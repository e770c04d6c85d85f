"""Prices by the tree, each with an estimate of its error."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.loan import Periods
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.method import TREES, Method, Value
from hazardgrid.models.engines.model import Engine, Model
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.engines.tree.branches import MOMENT_MATCHED
from hazardgrid.models.engines.tree.coupling import INDEPENDENT, Coupling
from hazardgrid.models.engines.tree.lattice import Dynamics, Payoff, Tree
from hazardgrid.models.engines.tree.payoffs import CDSPayoff, LoanPayoff, StripPayoff
from hazardgrid.models.engines.tree.times import Times
from hazardgrid.models.market.market import Market

ONE_FACTOR_STEPS, TWO_FACTOR_STEPS = 4000, 1000
_RETREAT = 0.02
_UNSEEN = 1e-4
"""The share of a swaption's price that more steps may not reveal: payment lags are matched only on average."""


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
    times = Times.through(payoff.dates, payoff.last_choice, steps // 4, graded=True, clock=dynamics.clock)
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
    steps, graded = _steps(dynamics, method), variant == MOMENT_MATCHED
    times = Times.through(payoff.dates, payoff.last_choice, steps, graded=graded, clock=dynamics.clock)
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


def _time_values(models: Sequence[Model], strips: Strips, method: Method) -> TimeValues:
    """European options under deterministic rates. On a curve that stays at 1, the tree's survival is a strip's ρ."""
    rows = []
    for model in models:
        assert model.square_root is not None
        dynamics = Dynamics(model.square_root, np.ones_like, None, np.ones_like, INDEPENDENT)
        values, errors = np.hstack(
            [np.array(tree_values(dynamics, StripPayoff(each), Method()))[:, 2:] for each in strips]
        )
        rows.append((np.maximum(values, 0.0), errors, errors, np.zeros(values.shape)))
    return TimeValues.stacked(rows)


def dynamics_of(model: Model, market: Market, method: Method) -> Dynamics:
    assert model.square_root is not None
    coupling = Coupling(method.coupling, model.rate_correlation, method.degrees)
    rate, survival = model.square_root_rate, model.survival_curve.survival
    return Dynamics(model.square_root, survival, rate, market.discount_curve, coupling, model.time_change)


def _value(model: Model, market: Market, contract: CDS | Swaption | Loan, method: Method) -> Value:
    payoff: Payoff
    sign = contract.sign if isinstance(contract, Swaption) else 0
    if isinstance(contract, Loan):
        payoff = LoanPayoff(periods := Periods(contract, market, model.survival_curve))
        coupon_bp = periods.coupon_bp
    else:
        flows, coupon_bp = CashFlows.struck(contract, market, model.survival_curve)
        payoff = CDSPayoff(flows, coupon_bp, sign)
    price_bp, error_bp = (float(each[-1]) for each in tree_values(dynamics_of(model, market, method), payoff, method))
    if sign:
        return Value(max(price_bp, 0.0), error_bp + _UNSEEN * abs(price_bp), coupon_bp)
    return Value(price_bp, error_bp, coupon_bp)


def _seconds(model: Model, method: Method) -> float:
    assert model.square_root is not None
    usual, power, each = (TWO_FACTOR_STEPS, 2.0, 0.2) if model.square_root_rate else (ONE_FACTOR_STEPS, 1.5, 0.03)
    return float(len(model.square_root.table) * (0.05 + each * ((method.steps or usual) / usual) ** power))


TREE = Engine("tree", _value, frozenset({"steps", "tree"}), seconds=_seconds)
"""For a `CDS`, a `Swaption` or a `Loan`, under any model with a `square_root`."""
TREE_STRIPS = Engine("tree", _time_values)
