"""Contracts under the two-factor model with one regime: by Monte Carlo, and by the Gaussian dependence mapping."""

from __future__ import annotations

import functools
import math

import numpy as np

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.strips import exact_time_values
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.market.market import Market
from hazardgrid.models.ssrd.claims import Linear, protection_bought, unit_payment
from hazardgrid.models.ssrd.mapping import correlation_effect_bp
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.ssrd.monte_carlo import noises, simulate, steps_a_year
from hazardgrid.models.ssrd.paths import Factors, Grid, time_grid
from hazardgrid.models.ssrd.payoffs import Payoff, cancellable_payoff, floating_payoff, linear_payoff
from hazardgrid.models.ssrd.schemes import scheme_for
from hazardgrid.models.ssrd.swaption import Boundary, Underlying, swaption_sample

MAPPING_ERROR = 0.5
"""The mapping's `stderr_bp`, as a share of the effect that it gives to the correlation."""

_BOUNDARY_PATHS, _STEPS_TO_EXPIRY = 4096, 16


def methods_for(model: SSRD, contract: object) -> tuple[str, ...]:
    """The methods of this module that can price the contract, with the default first."""
    regimes = model._intensities.regimes
    if len(regimes) > 1:
        return ()
    if isinstance(contract, CDS) or (isinstance(contract, DefaultTerm) and contract.term in "BC"):
        return ("mc", "mapping") if isinstance(regimes[0], CIR) else ("mc",)
    european = isinstance(contract, Swaption) and len(contract.expiries) == 1
    return ("mc",) if european or isinstance(contract, DefaultTerm | CancellableSwap) else ()


def value(model: SSRD, market: Market, contract: object, method: Method) -> Value:
    """Today's value. A contract that is linear in survival has its exact value where the factors are independent."""
    method.require(methods_for(model, contract), contract)
    factors, coupon_bp = Factors.of(model, market.discount_curve), math.nan
    scheme_for(method.scheme, factors.rate._factor, "short rate")
    scheme_for(method.scheme, factors.intensity, "intensity")
    if isinstance(contract, Swaption):
        return _swaption(factors, market, contract, method)
    if isinstance(contract, CancellableSwap):
        recovery = market.recovery_for() if contract.recovery is None else contract.recovery
        found = simulate(factors, cancellable_payoff(factors, contract, recovery), method)
        return Value(found.price_bp, found.stderr_bp, contract.spread_bp, found.paths)

    linear: Linear | None = None
    if isinstance(contract, CDS):
        if not factors.curve.survival(market.years_to(contract.start)) > 1e-200:
            raise ModelError(f"on this curve default before the start {contract.start} is certain")
        flows = CashFlows.of(market, factors.curve, (contract.start,), contract.tenor)
        coupon_bp = flows.forward_bp if contract.coupon_bp is None else contract.coupon_bp
        payoff = linear_payoff(linear := protection_bought(factors, flows, coupon_bp))
    else:
        assert isinstance(contract, DefaultTerm)
        linear = unit_payment(factors, contract) if contract.term in "BC" else None
        payoff = linear_payoff(linear) if linear else floating_payoff(factors, contract)
    if factors.independent:
        return Value(payoff.known_bp, 0.0, coupon_bp)
    if linear and method.name == "mapping":
        effect = correlation_effect_bp(factors, linear)
        return Value(payoff.known_bp + effect, MAPPING_ERROR * abs(effect), coupon_bp)
    found = simulate(factors, payoff, method)
    return Value(found.price_bp, found.stderr_bp, coupon_bp, found.paths)


def _swaption(factors: Factors, market: Market, contract: Swaption, method: Method) -> Value:
    options, expiry = OptionMarket(market, factors.curve, market.recovery_for()), contract.expiries[0]
    level = contract.strike_bp or contract.moneyness or 1.0
    strips = Strips([options.strip(expiry, contract.tenor, np.array([level]), relative=contract.strike_bp is None)])
    strike_bp, payer, base = float(strips[0].strikes_bp[0]), contract.kind == "payer", factors.intensity
    time_value = exact_time_values(type(base), base._point()[None], strips).value[0, 0]
    known_bp = float(strips.intrinsic_bp(payer)[0] + time_value)

    cds = protection_bought(factors, CashFlows.of(market, factors.curve, (expiry,), contract.tenor), strike_bp)
    times = time_grid(cds.dates, steps_a_year(factors, float(cds.dates.max()), method), _STEPS_TO_EXPIRY)
    pilot = Grid(factors, times, method.scheme)
    with np.errstate(over="ignore", invalid="ignore"):
        boundary = Boundary.fitted(Underlying(pilot, cds), noises(pilot, method, "boundary", _BOUNDARY_PATHS))
    payoff = Payoff(
        cds.dates,
        lambda grid: functools.partial(swaption_sample, Underlying(grid, cds), boundary, 1 if payer else -1),
        known_bp,
        unseen_bp=0.0 if factors.rate.sigma == 0 else strike_bp * strips[0].annuity,
        first_steps=_STEPS_TO_EXPIRY,
    )
    found = simulate(factors, payoff, method)
    return Value(max(found.price_bp, 0.0), found.stderr_bp, strike_bp, found.paths)
