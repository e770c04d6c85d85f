"""Contracts under the two-factor model: by the tree or, with one regime, by Monte Carlo and the Gaussian mapping."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from hazardgrid.models.affine.options.strips import exact_time_values
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.implied import by_strike, swaption_engines
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.model import SIMULATION, Engine, Engines, SquareRootProcess
from hazardgrid.models.engines.options.european import SingleNameOptions
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips, knock_out_strip
from hazardgrid.models.engines.tree.engine import TREE
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.ssrd.claims import Linear, protection_bought, unit_payment
from hazardgrid.models.ssrd.mapping import correlation_effect_bp
from hazardgrid.models.ssrd.monte_carlo import boundary_noises, simulate, steps_a_year
from hazardgrid.models.ssrd.paths import Factors, Grid, time_grid
from hazardgrid.models.ssrd.payoffs import Payoff, cancellable_payoff, floating_payoff, linear_payoff
from hazardgrid.models.ssrd.schemes import scheme_for
from hazardgrid.models.ssrd.swaption import Boundary, Underlying, swaption_samples

MAPPING_ERROR = 0.5
"""The mapping's `stderr_bp`, as a share of the effect that it gives to the correlation."""

_STEPS_TO_EXPIRY = 16


class _TwoFactors(Protocol):
    """An `SSRD`, as its engines see it."""

    @property
    def square_root(self) -> SquareRootProcess: ...
    @property
    def parameters(self) -> dict[str, float]: ...
    def factors_on(self, discount: DiscountCurve) -> Factors: ...


def _one_regime(model: _TwoFactors, contract: object) -> bool:
    return len(model.square_root.table) == 1


def _can_be_mapped(model: _TwoFactors, contract: CDS | DefaultTerm) -> bool:
    jumps = any(name.startswith("jump_rate") for name in model.parameters)
    return _one_regime(model, contract) and not jumps and (isinstance(contract, CDS) or contract.term in "BC")


def _on_paths(price: Callable[[Factors, Market, Any, Method], Any]) -> Engine:
    def priced(model: _TwoFactors, market: Market, contract: Any, method: Method) -> Any:
        factors = model.factors_on(market.discount_curve)
        scheme_for(method.scheme, factors.rate.factor, "short rate")
        scheme_for(method.scheme, factors.intensity, "intensity")
        return price(factors, market, contract, method)

    return Engine("mc", priced, SIMULATION | {"steps", "scheme"}, _one_regime)


def _cancellable(factors: Factors, market: Market, contract: CancellableSwap, method: Method) -> Value:
    recovery = market.recovery_for() if contract.recovery is None else contract.recovery
    return simulate(factors, cancellable_payoff(factors, contract, recovery), method).values([contract.spread_bp])[0]


def _linear(factors: Factors, market: Market, contract: CDS | DefaultTerm, method: Method) -> Value:
    """A contract that is linear in survival has its exact value where the factors are independent."""
    linear: Linear | None
    if isinstance(contract, CDS):
        flows, coupon_bp = CashFlows.struck(contract, market, factors.curve)
        payoff = linear_payoff(linear := protection_bought(factors, flows, coupon_bp))
    else:
        linear, coupon_bp = unit_payment(factors, contract) if contract.term in "BC" else None, math.nan
        payoff = linear_payoff(linear) if linear else floating_payoff(factors, contract)
    if factors.independent:
        return Value(float(payoff.known_bp), 0.0, coupon_bp)
    if linear and method.name == "mapping":
        effect = correlation_effect_bp(factors, linear)
        return Value(linear.independent_bp + effect, MAPPING_ERROR * abs(effect), coupon_bp)
    return simulate(factors, payoff, method).values([coupon_bp])[0]


def _swaptions(factors: Factors, market: Market, contracts: Sequence[Swaption], method: Method) -> list[Value]:
    first, base = contracts[0], factors.intensity
    forward = OptionMarket(market, factors.curve, market.recovery_for()).forward(first.expiries[0], first.tenor)
    flows, _ = CashFlows.struck(first, market, factors.curve)
    strikes_bp, (dates, _) = np.array([flows.strike_bp(each) for each in contracts]), flows.premiums
    strips = Strips([knock_out_strip(forward, strikes_bp)])
    time_values = exact_time_values(base.family(), base.point()[None], strips).value[0]

    pilot = Grid(factors, time_grid(dates, steps_a_year(factors, dates[-1], method), _STEPS_TO_EXPIRY), method.scheme)
    with np.errstate(over="ignore", invalid="ignore"):
        boundary = Boundary.fitted(Underlying(pilot, flows, strikes_bp), boundary_noises(pilot, method))
    payoff = Payoff(
        dates,
        lambda grid: functools.partial(swaption_samples, Underlying(grid, flows, strikes_bp), boundary, first.sign),
        known_bp=strips.intrinsic_bp(first.sign > 0) + time_values,
        unseen_bp=strikes_bp * forward.annuity * (factors.rate.sigma > 0),
        first_steps=_STEPS_TO_EXPIRY,
    )
    return simulate(factors, payoff, method).values(strikes_bp, least_bp=0.0)


_TREE = TREE._replace(settings=TREE.settings | {"coupling", "degrees"})
_LINEAR = (_on_paths(_linear), Engine("mapping", _on_paths(_linear).price, serves=_can_be_mapped))
_EUROPEAN, _SMILE = swaption_engines(_on_paths(_swaptions))
ENGINES: Engines = {
    CDS: [_TREE, *_LINEAR],
    Swaption: [_TREE, _EUROPEAN],
    SingleNameOptions: [by_strike(_TREE), _SMILE],
    Loan: [_TREE],
    DefaultTerm: _LINEAR,
    CancellableSwap: [_on_paths(_cancellable)],
}
