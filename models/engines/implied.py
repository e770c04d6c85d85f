"""What prices imply: the smile of separately priced swaptions, and the coupon at which a contract is worth 0."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.loan import Periods
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.black import intrinsic_bp
from hazardgrid.models.engines.method import Effort, Method, Value
from hazardgrid.models.engines.model import Engine, Model, value
from hazardgrid.models.engines.options.european import SingleNameOptions
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.market.market import Market

_HIGHEST_COUPON_BP = 1e5
_STEP_BP = 100.0
_FORWARD_PATHS = 8192
_CLEAR_ERRORS = 3
"""A time value within so many errors of 0 determines no vol."""


def _model_forward(model: Model, market: Market, cds: CDS, method: Method) -> tuple[float, float, float]:
    """The forward spread, the annuity, and the error of the CDS's value, from its prices at two coupons."""
    name = "exact" if "exact" in model.engines_for(cds) else method.name
    method = dataclasses.replace(method, name=name, effort=Effort(_FORWARD_PATHS))
    first = value(model, market, cds, method)
    second = value(model, market, dataclasses.replace(cds, coupon_bp=first.coupon_bp + _STEP_BP), method)
    annuity = (first.price_bp - second.price_bp) / _STEP_BP
    return first.coupon_bp + first.price_bp / annuity, annuity, first.stderr_bp


def smile_of(model: Model, market: Market, swaption: Swaption, values: Sequence[Value], method: Method) -> Smile:
    """The values of European swaptions that differ only in their strikes, in Black's terms.

    Correlated rates move the forward off that of today's curves. On the model's own, payer and receiver share a vol.
    """
    expiry = swaption.expiries[0]
    cds = OptionMarket.on(market, model.survival_curve, market.recovery_for()).forward(expiry, swaption.tenor)
    forward_bp, annuity, unsure_bp = cds.spread_bp, cds.annuity, 0.0
    if model.random_rates:
        forward_bp, annuity, unsure_bp = _model_forward(model, market, CDS(swaption.tenor, start=expiry), method)
    prices, errors, strikes, paths = np.array(values).T
    time_values = prices - intrinsic_bp(forward_bp, strikes, annuity, swaption.kind)
    blur = _CLEAR_ERRORS * (errors + unsure_bp * (time_values < prices)) + 1e-9 * forward_bp * annuity
    forward, level, survival = np.array([[forward_bp], [annuity], [cds.survival]])
    return Smile(cds.underlying, strikes, forward, level, survival, time_values, errors, blur, int(paths.max()))


def swaption_engines(for_strikes: Engine) -> tuple[Engine, Engine]:
    """The engines for a European `Swaption` and for `SingleNameOptions`.

    `for_strikes` takes a list of swaptions that differ only in their strikes, and gives a `Value` for each.
    """

    def one(model: Model, market: Market, swaption: Swaption, method: Method) -> Any:
        return for_strikes.price(model, market, [swaption], method)[0]

    def smile(models: Sequence[Model], market: Market, options: SingleNameOptions, method: Method) -> Smile:
        market, swaptions = dataclasses.replace(market, recovery=options.recovery), options.each()
        rows = [(model, for_strikes.price(model, market, swaptions, method)) for model in models]
        return Smile.stacked([smile_of(model, market, swaptions[0], values, method) for model, values in rows])

    def serves(model: Model, swaption: Swaption) -> bool:
        return swaption.is_european and for_strikes.serves(model, swaption)

    return for_strikes._replace(price=one, serves=serves), for_strikes._replace(price=smile)


def by_strike(engine: Engine) -> Engine:
    """The engine for `SingleNameOptions` that prices each strike by itself."""

    def each(model: Model, market: Market, swaptions: Sequence[Swaption], method: Method) -> list[Value]:
        return [engine.price(model, market, swaption, method) for swaption in swaptions]

    return swaption_engines(engine._replace(price=each))[1]


def fair_coupon(model: Model, market: Market, contract: Loan | CDS | PostponedCDS, method: Method) -> Value:
    """The coupon at which a CDS, or a loan with its options, is worth 0; the error of that coupon; the value left.

    The value falls with the coupon and is convex in it, so secants from the coupon of today's curves close in fast.
    A simulation takes the same paths each time.
    """
    if isinstance(contract, Loan) and contract.fee_bp == 0:
        raise ModelError("without a fee, a loan that need not be drawn is worth something at any coupon")

    def at(coupon_bp: float | None) -> Value:
        return cast(Value, value(model, market, dataclasses.replace(contract, coupon_bp=coupon_bp), method))

    latest, curve = at(None), model.survival_curve
    if isinstance(contract, PostponedCDS):
        slope = at(latest.coupon_bp + _STEP_BP).price_bp / _STEP_BP
    elif isinstance(contract, Loan):
        slope = -Periods(contract, market, curve).annuity
    else:
        slope = -float(CashFlows.of(market, curve, [contract.start], contract.tenor).annuity[0])
    for _ in range(40):
        if abs(latest.price_bp) < max(1e-4, latest.stderr_bp / 100):
            return latest._replace(stderr_bp=(latest.stderr_bp + abs(latest.price_bp)) / -slope)
        if abs(coupon_bp := latest.coupon_bp - latest.price_bp / slope) > _HIGHEST_COUPON_BP:
            break
        earlier, latest = latest, at(coupon_bp)
        secant = (latest.price_bp - earlier.price_bp) / (latest.coupon_bp - earlier.coupon_bp)
        slope = secant if secant < 0 else slope
    kind = "loan" if isinstance(contract, Loan) else "CDS"
    raise ModelError(
        f"no coupon makes this {kind} worth 0; at {latest.coupon_bp:.0f} bp it is {latest.price_bp:.3g} bp"
    )
