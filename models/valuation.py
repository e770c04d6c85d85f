"""Which engines price which contract under which model, and the one way to call them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.affine.monte_carlo import Effort
from hazardgrid.models.affine.payoff import Smile
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.contracts.loan import Periods
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.black import intrinsic_bp
from hazardgrid.models.engines.family import Engine, MatchedModel
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.engines.tree.coupling import Coupling
from hazardgrid.models.engines.tree.engine import tree_values
from hazardgrid.models.engines.tree.lattice import Dynamics, Payoff
from hazardgrid.models.engines.tree.payoffs import CDSPayoff, LoanPayoff
from hazardgrid.models.hjm import engines as hjm
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.hjm.outcomes import Outcomes
from hazardgrid.models.hjm.regimes import engines as regime_engines
from hazardgrid.models.hjm.regimes.model import RegimeHullWhite
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.matched.shifted import Shifted
from hazardgrid.models.ssrd import engines as ssrd
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.switching.engines import own_curve
from hazardgrid.models.switching.model import RegimeSwitching

Plain: TypeAlias = AffineModel | RegimeSwitching
"""Without a shift, so that its curve is its own."""
ForwardRates: TypeAlias = HJM | RegimeHullWhite
Model: TypeAlias = Plain | MatchedModel | SSRD | ForwardRates

_HIGHEST_COUPON_BP = 1e5
_STEP_BP = 100.0
_FORWARD_PATHS = 8192
_CLEAR_ERRORS = 3
"""A time value within so many errors of 0 determines no vol."""
_NO_CURVE = HazardCurve([1.0], [0.0])
_UNSEEN = 1e-4
"""The share of a swaption's price that more steps may not reveal: payment lags are matched only on average."""


def _regimes(model: Model) -> RegimeSwitching | None:
    if isinstance(model, SSRD):
        return model._intensities
    return RegimeSwitching._of(model.base if isinstance(model, Shifted) else model)


def _curve(model: Model) -> HazardCurve:
    if isinstance(model, Plain):
        return own_curve(model)
    return model.intensity.curve if isinstance(model, SSRD) else model.curve


def _option_engines(model: Plain | MatchedModel) -> MatchedModel:
    """The options carry their curve with them and a shift cancels, so any shift has a plain model's engines."""
    return Shifted(model, _NO_CURVE) if isinstance(model, Plain) else model


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model must be a model with its parameters, such as Shifted(CIR(...), curve), not {model!r}")


def _needs_no_model(contract: Any) -> bool:
    """Whether the curves alone give the price, as long as rates are deterministic."""
    if isinstance(contract, Loan):
        return not (contract.drawdown or contract.credit_line or contract.prepayment)
    return isinstance(contract, CDS)


def _is_european(contract: Any) -> bool:
    """Whether the contract is a sum of European options, likewise."""
    if isinstance(contract, Loan):
        return contract.credit_line and not contract.prepayment
    return isinstance(contract, Swaption) and len(contract.expiries) == 1


def methods_for(model: Model, contract: Any) -> tuple[str, ...]:
    """The engines, with the default first."""
    check_model(model)
    if isinstance(contract, BondDistribution):
        return ("mc",) if isinstance(model, ForwardRates) else ()
    if isinstance(model, HJM):
        return hjm.methods_for(model, contract)
    if isinstance(model, RegimeHullWhite):
        return regime_engines.methods_for(model, contract)
    tree = ("tree",) if _regimes(model) and isinstance(contract, CDS | Swaption | Loan) else ()
    if isinstance(model, SSRD):
        return (*tree, *ssrd.methods_for(model, contract))
    european = _option_engines(model)._family.methods
    own = ("exact",) if _needs_no_model(contract) else european if _is_european(contract) else ()
    return tuple(dict.fromkeys([*own, *tree]))


def _resolved(model: Model, contract: Any, method: Method) -> Method:
    available = methods_for(model, contract)
    if method.name == "auto" and available:
        return dataclasses.replace(method, name=available[0])
    if method.name not in available:
        name = f"SSRD with {model.intensity.name}" if isinstance(model, SSRD) else model.name
        missing = f"no method {method.name!r}" if available else "no method"
        advice = f"; use {' or '.join(available)}" if available else ""
        raise ModelError(f"{missing} prices this {type(contract).__name__} under {name}{advice}")
    return method


def dynamics_of(model: Model, market: Market, method: Method) -> Dynamics:
    regimes, random = _regimes(model), model if isinstance(model, SSRD) else None
    assert regimes is not None
    coupling = Coupling(method.coupling, random.correlation if random else 0.0, method.degrees)
    return Dynamics(regimes, _curve(model).survival, random._rates if random else None, market.discount_curve, coupling)


def payoff_of(contract: CDS | Swaption | Loan, market: Market, curve: HazardCurve) -> tuple[Payoff, float]:
    """With the coupon or strike in force."""
    if isinstance(contract, Loan):
        periods = Periods(contract, market, curve)
        return LoanPayoff(periods), periods.coupon_bp
    entry = contract.start if isinstance(contract, CDS) else contract.expiries[0]
    if not curve.survival(max(market.years_to(entry), 0.0)) > 1e-200:
        raise ModelError(f"on this curve default before {entry} is certain")
    if isinstance(contract, CDS):
        flows = CashFlows.of(market, curve, [contract.start], contract.tenor)
        coupon_bp = flows.forward_bp if contract.coupon_bp is None else contract.coupon_bp
        return CDSPayoff(flows, coupon_bp), coupon_bp
    flows = CashFlows.of(market, curve, contract.expiries, contract.tenor)
    strike_bp = contract.strike_bp or flows.forward_bp * (contract.moneyness or 1.0)
    return CDSPayoff(flows, strike_bp, 1 if contract.kind == "payer" else -1), strike_bp


def _on_curves(model: Plain | MatchedModel, market: Market, contract: Any, method: Method) -> Value:
    """Under deterministic rates, from today's curves and the model's engine for European options."""
    payoff, coupon_bp = payoff_of(contract, market, _curve(model))
    if isinstance(payoff, LoanPayoff):
        if _needs_no_model(contract):
            return Value(payoff.periods.plain_bp, 0.0, coupon_bp)
        floor_bp, strips = payoff.periods.intrinsic_line_bp, payoff.periods.line_strips()
    else:
        assert isinstance(payoff, CDSPayoff)
        forward_bp = float(payoff.flows.protection_bp[0] - coupon_bp * payoff.flows.annuity[0])
        if not payoff.sign:
            return Value(forward_bp, 0.0, coupon_bp)
        options = OptionMarket(market, _curve(model), market.recovery_for())
        strips = Strips([options.strip(contract.expiries[0], contract.tenor, np.array([coupon_bp]))])
        floor_bp = max(payoff.sign * forward_bp, 0.0)
    if not strips:
        return Value(floor_bp, 0.0, coupon_bp)
    found = _option_engines(model)._price(strips, Engine(method.name, method.effort, method.seed, method.labels))
    # The periods of a credit line may share their paths, so their errors are added in full.
    return Value(floor_bp + float(found.value.sum()), float(found.stderr.sum()), coupon_bp, int(found.paths.max()))


def value(model: Model, market: Market, contract: Any, method: Method) -> Value:
    method = _resolved(model, contract, method)
    if isinstance(model, HJM):
        return hjm.value(model, market, contract, method)
    if isinstance(model, RegimeHullWhite):
        return regime_engines.value(model, market, contract, method)
    if method.name != "tree":
        if isinstance(model, SSRD):
            return ssrd.value(model, market, contract, method)
        return _on_curves(model, market, contract, method)
    payoff, coupon_bp = payoff_of(contract, market, _curve(model))
    values, errors = tree_values(dynamics_of(model, market, method), payoff, method)
    price_bp, error_bp = float(values[-1]), float(errors[-1])
    if isinstance(contract, Swaption):
        return Value(max(price_bp, 0.0), error_bp + _UNSEEN * abs(price_bp), coupon_bp)
    return Value(price_bp, error_bp, coupon_bp)


def outcomes(model: Model, market: Market, terms: BondDistribution, method: Method) -> Outcomes:
    quota = 1 - market.recovery_for() if terms.loss_quota is None else terms.loss_quota
    given = (market, terms.horizon, terms.maturity, _resolved(model, terms, method))
    if isinstance(model, HJM):
        return hjm.outcomes(model, *given, loss_quota=quota)
    assert isinstance(model, RegimeHullWhite)
    return regime_engines.outcomes(model, *given, loss_quota=quota)


def _own_forward(model: Model, market: Market, cds: CDS, method: Method) -> tuple[float, float, float]:
    """The forward spread, the annuity, and the error of the CDS's value, from its prices at two coupons."""
    name = method.name if isinstance(model, SSRD) else "auto"
    method = dataclasses.replace(method, name=name, effort=Effort(_FORWARD_PATHS))
    first = value(model, market, cds, method)
    second = value(model, market, dataclasses.replace(cds, coupon_bp=first.coupon_bp + _STEP_BP), method)
    annuity = (first.price_bp - second.price_bp) / _STEP_BP
    return first.coupon_bp + first.price_bp / annuity, annuity, first.stderr_bp


def smile_of(model: Model, market: Market, swaption: Swaption, found: Sequence[Value], method: Method) -> Smile:
    """The values of European swaptions that differ only in their strikes, in Black's terms.

    Correlated rates move the forward off that of today's curves. On the model's own, payer and receiver share a vol.
    """
    expiry = swaption.expiries[0]
    cds = OptionMarket(market, _curve(model), market.recovery_for()).forward(expiry, swaption.tenor)
    forward_bp, annuity, unsure_bp = cds.spread_bp, cds.annuity, 0.0
    if isinstance(model, SSRD | ForwardRates):
        forward_bp, annuity, unsure_bp = _own_forward(model, market, CDS(swaption.tenor, start=expiry), method)
    prices, errors, strikes, paths = np.array(found).T
    time_values = prices - intrinsic_bp(forward_bp, strikes, annuity, swaption.kind)
    blur = _CLEAR_ERRORS * (errors + unsure_bp * (time_values < prices)) + 1e-9 * forward_bp * annuity
    forward, level, survival = np.array([[forward_bp], [annuity], [cds.survival]])
    return Smile(cds.underlying, strikes, forward, level, survival, time_values, errors, blur, int(paths.max()))


def fair_coupon(model: Model, market: Market, contract: Loan | CDS | PostponedCDS, method: Method) -> Value:
    """The coupon at which a CDS, or a loan with its options, is worth 0; the error of that coupon; the value left.

    The value falls with the coupon and is convex in it, so secants from the coupon of today's curves close in fast.
    A simulation takes the same paths each time.
    """
    if isinstance(contract, Loan) and contract.fee_bp == 0:
        raise ModelError("without a fee, a loan that need not be drawn is worth something at any coupon")

    def at(coupon_bp: float | None) -> Value:
        return value(model, market, dataclasses.replace(contract, coupon_bp=coupon_bp), method)

    found, curve = at(None), _curve(model)
    if isinstance(contract, PostponedCDS):
        slope = at(found.coupon_bp + _STEP_BP).price_bp / _STEP_BP
    elif isinstance(contract, Loan):
        slope = -Periods(contract, market, curve).annuity
    else:
        slope = -float(CashFlows.of(market, curve, [contract.start], contract.tenor).annuity[0])
    for _ in range(40):
        if abs(found.price_bp) < max(1e-4, found.stderr_bp / 100):
            return found._replace(stderr_bp=(found.stderr_bp + abs(found.price_bp)) / -slope)
        if abs(coupon_bp := found.coupon_bp - found.price_bp / slope) > _HIGHEST_COUPON_BP:
            break
        earlier, found = found, at(coupon_bp)
        secant = (found.price_bp - earlier.price_bp) / (found.coupon_bp - earlier.coupon_bp)
        slope = secant if secant < 0 else slope
    kind = "loan" if isinstance(contract, Loan) else "CDS"
    raise ModelError(f"no coupon makes this {kind} worth 0; at {found.coupon_bp:.0f} bp it is {found.price_bp:.3g} bp")
