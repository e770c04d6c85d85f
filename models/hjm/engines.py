"""Contracts under the HJM model: by Monte Carlo, and bond options also by Fourier inversion."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.affine.monte_carlo import FEWEST_PATHS, Effort
from hazardgrid.models.common import BP, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.hjm import fourier
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.hjm.outcomes import Outcomes, checked_terms
from hazardgrid.models.hjm.simulation import distributions, payoffs
from hazardgrid.models.hjm.simulation.monte_carlo import Payoff, simulate
from hazardgrid.models.hjm.simulation.paths import Dynamics
from hazardgrid.models.market.market import Market


def methods_for(model: HJM, contract: object) -> tuple[str, ...]:
    """The methods of this module that can price the contract, with the default first."""
    if fourier.serves(model, contract):
        return ("fourier", "mc")
    european = isinstance(contract, Swaption) and len(contract.expiries) == 1
    return ("mc",) if european or isinstance(contract, CDS | PostponedCDS | BondOption) else ()


def _dynamics(model: HJM, market: Market, method: Method) -> Dynamics:
    if method.scheme not in ("auto", "euler"):
        raise ModelError(f'the HJM model has only the "euler" scheme, not {method.scheme!r}')
    return Dynamics(model, market.discount_curve)


def value(model: HJM, market: Market, contract: object, method: Method) -> Value:
    """Today's value. A CDS has its exact value where rates and spreads are uncorrelated."""
    known = methods_for(model, contract)
    method.require(known, contract)
    if isinstance(contract, BondOption) and method.name != "mc" and "fourier" in known:
        return fourier.value(model, market, contract)
    dynamics = _dynamics(model, market, method)
    with np.errstate(over="ignore", invalid="ignore"):  # `simulate` refuses what comes of them
        if isinstance(contract, CDS):
            return _cds(dynamics, market, contract, method)
        if isinstance(contract, PostponedCDS):
            return _postponed(dynamics, market, contract, method)
        if isinstance(contract, BondOption):
            bond = ForwardBond.of(market, model.curve, contract)
            found, scale = simulate(dynamics, payoffs.bond_option(dynamics, contract, bond), method), BP * bond.discount
            return bond.value(found.price_bp / scale, found.stderr_bp / scale, found.paths)
        assert isinstance(contract, Swaption)
        return _swaption(dynamics, market, contract, method)


def _simulated(dynamics: Dynamics, payoff: Payoff, coupon_bp: float, method: Method) -> Value:
    found = simulate(dynamics, payoff, method)
    return Value(found.price_bp, found.stderr_bp, coupon_bp, found.paths)


def _cds(dynamics: Dynamics, market: Market, contract: CDS, method: Method) -> Value:
    curve = dynamics.model.curve
    if not curve.survival(market.years_to(contract.start)) > 1e-200:
        raise ModelError(f"on this curve default before the start {contract.start} is certain")
    flows = CashFlows.of(market, curve, (contract.start,), contract.tenor)
    coupon_bp = flows.forward_bp if contract.coupon_bp is None else contract.coupon_bp
    payoff = payoffs.cds(dynamics, flows, coupon_bp)
    return (
        _simulated(dynamics, payoff, coupon_bp, method)
        if dynamics.correlated
        else Value(payoff.known_bp, 0.0, coupon_bp)
    )


def _postponed(dynamics: Dynamics, market: Market, contract: PostponedCDS, method: Method) -> Value:
    legs = payoffs.PostponedLegs.of(dynamics, contract, contract._edges(market), market.recovery_for())
    moving = any(each.sigma or each.hump for each in dynamics.factors)
    exact = not (dynamics.correlated or (moving and contract.buyer_loading + contract.seller_loading))

    def at(coupon_bp: float, how: Method) -> Value:
        payoff = payoffs.postponed(dynamics, contract, legs, coupon_bp)
        return Value(payoff.known_bp, 0.0, coupon_bp) if exact else _simulated(dynamics, payoff, coupon_bp, how)

    first = at(legs.spread_bp if contract.coupon_bp is None else contract.coupon_bp, method)
    if contract.coupon_bp is not None or first.price_bp == 0:
        return first
    # The value is linear in the coupon, so one more price on the same paths gives the annuity.
    shift, same = 1 + abs(first.coupon_bp), dataclasses.replace(method, effort=Effort(max(first.paths, FEWEST_PATHS)))
    annuity = (first.price_bp - at(first.coupon_bp + shift, same).price_bp) / shift
    return Value(0.0, first.stderr_bp, first.coupon_bp + first.price_bp / annuity, first.paths)


def _swaption(dynamics: Dynamics, market: Market, contract: Swaption, method: Method) -> Value:
    curve, expiry = dynamics.model.curve, contract.expiries[0]
    forward = OptionMarket(market, curve, market.recovery_for()).forward(expiry, contract.tenor)
    strike_bp = contract.strike_bp or (contract.moneyness or 1.0) * forward.spread_bp
    flows, sign = CashFlows.of(market, curve, (expiry,), contract.tenor), 1 if contract.kind == "payer" else -1
    found = _simulated(dynamics, payoffs.swaption(dynamics, forward, flows, strike_bp, sign, method), strike_bp, method)
    return found._replace(price_bp=max(found.price_bp, 0.0))


def outcomes(
    model: HJM, market: Market, horizon: float, maturity: float, method: Method, *, loss_quota: float | None = None
) -> Outcomes:
    """At `horizon`, for bonds that pay at `maturity`. A default costs the `loss_quota`, by default 1 - recovery."""
    horizon, maturity, quota = checked_terms(model.curve, market, horizon, maturity, method, loss_quota)
    with np.errstate(over="ignore", invalid="ignore"):
        return distributions.simulated(_dynamics(model, market, method), horizon, maturity, method, quota)
