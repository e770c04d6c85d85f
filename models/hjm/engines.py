"""Contracts under the HJM model: by Monte Carlo, and bond options also by Fourier inversion."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.distribution import BondDistribution, Outcomes
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.deterministic_rates import smile_engine
from hazardgrid.models.engines.implied import swaption_engines
from hazardgrid.models.engines.method import FEWEST_PATHS, Effort, Method, Value
from hazardgrid.models.engines.model import SIMULATION, Engine, Engines
from hazardgrid.models.engines.options.european import IndexOptions, SingleNameOptions
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.hjm import fourier
from hazardgrid.models.hjm.factor import Volatilities
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.simulation import distributions, payoffs
from hazardgrid.models.hjm.simulation.monte_carlo import Payoff, simulate
from hazardgrid.models.hjm.simulation.paths import Dynamics
from hazardgrid.models.hjm.strips import STRIP_PATHS
from hazardgrid.models.market.market import Market


def _on_paths(price: Callable[[Dynamics, Market, Any, Method], Any], settings: frozenset[str] = SIMULATION) -> Engine:
    def priced(model: Volatilities, market: Market, contract: Any, method: Method) -> Any:
        if method.scheme not in ("auto", "euler"):
            raise ModelError(f'the HJM model has only the "euler" scheme, not {method.scheme!r}')
        with np.errstate(over="ignore", invalid="ignore"):  # the simulation refuses what comes of them
            return price(Dynamics(model, market.discount_curve), market, contract, method)

    return Engine("mc", priced, settings | {"steps"})


def _bond_option(dynamics: Dynamics, market: Market, contract: BondOption, method: Method) -> Value:
    bond = ForwardBond.of(market, dynamics.model.curve, contract)
    return bond.simulated(simulate(dynamics, payoffs.bond_option(dynamics, contract, bond), method))


def _linear(dynamics: Dynamics, payoff: Payoff, coupon_bp: float, method: Method, *, exact: bool) -> Value:
    return (
        Value(payoff.known_bp, 0.0, coupon_bp) if exact else simulate(dynamics, payoff, method).values([coupon_bp])[0]
    )


def _cds(dynamics: Dynamics, market: Market, contract: CDS, method: Method) -> Value:
    """It has its exact value where rates and spreads are uncorrelated."""
    flows, coupon_bp = CashFlows.struck(contract, market, dynamics.model.curve)
    return _linear(dynamics, payoffs.cds(dynamics, flows, coupon_bp), coupon_bp, method, exact=not dynamics.correlated)


def _postponed(dynamics: Dynamics, market: Market, contract: PostponedCDS, method: Method) -> Value:
    legs = payoffs.PostponedLegs.of(dynamics, contract, contract.edges(market), market.recovery_for())
    moving = any(each.sigma or each.hump for each in dynamics.factors)
    exact = not (dynamics.correlated or (moving and contract.buyer_loading + contract.seller_loading))

    def at(coupon_bp: float, how: Method) -> Value:
        return _linear(dynamics, payoffs.postponed(dynamics, contract, legs, coupon_bp), coupon_bp, how, exact=exact)

    first = at(legs.spread_bp if contract.coupon_bp is None else contract.coupon_bp, method)
    if contract.coupon_bp is not None or first.price_bp == 0:
        return first
    # The value is linear in the coupon, so one more price on the same paths gives the annuity.
    shift, same = 1 + abs(first.coupon_bp), dataclasses.replace(method, effort=Effort(max(first.paths, FEWEST_PATHS)))
    annuity = (first.price_bp - at(first.coupon_bp + shift, same).price_bp) / shift
    return Value(0.0, first.stderr_bp, first.coupon_bp + first.price_bp / annuity, first.paths)


def _swaptions(dynamics: Dynamics, market: Market, contracts: Sequence[Swaption], method: Method) -> list[Value]:
    curve, first = dynamics.model.curve, contracts[0]
    forward = OptionMarket(market, curve, market.recovery_for()).forward(first.expiries[0], first.tenor)
    flows, _ = CashFlows.struck(first, market, curve)
    strikes_bp = np.array([flows.strike_bp(each) for each in contracts])
    payoff = payoffs.swaptions(dynamics, forward, flows, strikes_bp, first.sign, method)
    return simulate(dynamics, payoff, method).values(strikes_bp, least_bp=0.0)


def _outcomes(dynamics: Dynamics, market: Market, terms: BondDistribution, method: Method) -> Outcomes:
    quota = terms.quota_on(market, dynamics.model.curve)
    return distributions.simulated(dynamics, terms.horizon, terms.maturity, method, quota)


_SWAPTION, _SMILE = swaption_engines(_on_paths(_swaptions))
ENGINES: Engines = {
    CDS: [_on_paths(_cds)],
    Swaption: [_SWAPTION],
    SingleNameOptions: [_SMILE],
    Strips: [STRIP_PATHS],
    IndexOptions: [smile_engine(STRIP_PATHS)],
    PostponedCDS: [_on_paths(_postponed)],
    BondOption: [
        Engine("fourier", fourier.value, serves=fourier.serves, requires="power = 0 and rate_power = 0"),
        _on_paths(_bond_option),
    ],
    BondDistribution: [_on_paths(_outcomes, frozenset({"paths", "seed"}))],
}
