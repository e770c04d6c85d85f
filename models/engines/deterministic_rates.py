"""The engines of a model with deterministic interest rates, from its engines for `Strips`.

A CDS and a plain loan then need today's curves alone, and a credit line is a sum of European options.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import cast

import numpy as np

from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.loan import Periods
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.model import Engine, Engines, MatchedModel, Model
from hazardgrid.models.engines.options.european import EuropeanOptions, IndexOptions, SingleNameOptions
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.engines.options.strip import Forward, Strips, TimeValues, knock_out_strip
from hazardgrid.models.engines.tree.engine import TREE, TREE_STRIPS
from hazardgrid.models.market.market import Market


def time_values(models: Sequence[Model], strips: Strips, method: Method) -> TimeValues:
    """The options of `strips` under models that differ only in their parameters."""
    return cast(TimeValues, models[0].engine_for(strips, method.name).price(models, strips, method))


def _strip_smile(models: Sequence[Model], market: Market, options: EuropeanOptions, method: Method) -> Smile:
    curve = models[0].survival_curve
    if len(models) > 1 and not isinstance(models[0], MatchedModel):  # each has a curve of its own
        return Smile.stacked([_strip_smile([model], market, options, method) for model in models])
    strip = options.strip(market, curve)
    return strip.smile(time_values(models, Strips([strip]), method))


def smile_engine(for_strips: Engine) -> Engine:
    """The same engine for `EuropeanOptions`."""
    return for_strips._replace(price=_strip_smile)


def _for_its_losses(engine: Engine) -> Engine:
    """Only a simulation sees the path that an index's losses may follow."""
    if engine.name == "mc":
        return engine
    return engine._replace(
        serves=lambda model, options: not options.losses_follow_path and engine.serves(model, options)
    )


def _cds(model: Model, market: Market, cds: CDS, method: Method) -> Value:
    flows, coupon_bp = CashFlows.struck(cds, market, model.survival_curve)
    return Value(float(flows.protection_bp[0] - coupon_bp * flows.annuity[0]), 0.0, coupon_bp)


def _european(model: Model, market: Market, swaption: Swaption, method: Method) -> Value:
    flows, strike_bp = CashFlows.struck(swaption, market, model.survival_curve)
    options = SingleNameOptions(swaption.expiries[0], swaption.tenor, np.array([strike_bp]), market.recovery_for())
    smile = model.engine_for(options, method.name).price([model], market, options, method)
    intrinsic_bp = max(swaption.sign * float(flows.protection_bp[0] - strike_bp * flows.annuity[0]), 0.0)
    return Value(intrinsic_bp + smile.time_value_bp.item(), smile.stderr_bp.item(), strike_bp, smile.paths)


def _plain_loan(model: Model, market: Market, loan: Loan, method: Method) -> Value:
    periods = Periods(loan, market, model.survival_curve)
    return Value(periods.plain_bp, 0.0, periods.coupon_bp)


def _credit_line(model: Model, market: Market, loan: Loan, method: Method) -> Value:
    periods = Periods(loan, market, curve := model.survival_curve)
    strips = Strips(
        knock_out_strip(Forward.on(curve, cds), np.array([strike])) for cds, strike in periods.line_payers()
    )
    if not strips:
        return Value(periods.intrinsic_line_bp, 0.0, periods.coupon_bp)
    payers = time_values([model], strips, method)
    # The periods may share their paths, so their errors are added in full.
    price_bp, error_bp = periods.intrinsic_line_bp + float(payers.value.sum()), float(payers.stderr.sum())
    return Value(price_bp, error_bp, periods.coupon_bp, int(payers.paths.max()))


@functools.cache
@functools.lru_cache(maxsize=32)
def engines_from(
    for_strips: tuple[Engine, ...], *, tree: bool = False, index: bool = True, for_smiles: tuple[Engine, ...] = ()
) -> Engines:
    """With `tree` the model has a `square_root`. `for_smiles` are quicker ways to its single-name options."""
    trees, tree_strips = [TREE] * tree, [each for each in for_strips if each.name == "tree"] or [TREE_STRIPS] * tree
    for_strips = tuple(each for each in for_strips if each.name != "tree")
    every = tuple(map(_for_its_losses, (*for_strips, *tree_strips)))
    smiles = tuple(map(smile_engine, every))
    europeans = [each._replace(price=_european, serves=lambda _, option: option.is_european) for each in for_strips]
    lines = [
        each._replace(price=_credit_line, serves=lambda _, loan: loan.credit_line and not loan.prepayment)
        for each in for_strips
    ]
    return {
        Strips: every,
        SingleNameOptions: (*for_smiles, *smiles[len(for_smiles) :]),
        **({IndexOptions: smiles} if index else {}),
        CDS: (Engine("exact", _cds), *trees),
        Swaption: (*europeans, *trees),
        Loan: (Engine("exact", _plain_loan, serves=lambda _, loan: not loan.has_options), *lines, *trees),
    }
