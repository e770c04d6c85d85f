"""Contracts and distributions under the Hull-White model with regimes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from hazardgrid.models.common import BP, Floats, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.distribution import BondDistribution, Outcomes
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.implied import swaption_engines
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.model import SIMULATION, Engine, Engines
from hazardgrid.models.engines.monte_carlo.driver import Batch, Estimate, run
from hazardgrid.models.engines.monte_carlo.regression import Regression, Sample
from hazardgrid.models.engines.options.european import SingleNameOptions
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.regimes.bonds import TOO_VOLATILE, Bonds, Regimes, loadings
from hazardgrid.models.hjm.regimes.cds import Protection, Valued
from hazardgrid.models.hjm.regimes.paths import Paths, State
from hazardgrid.models.hjm.regimes.pde import DEFAULT_STEPS, Problem
from hazardgrid.models.hjm.simulation import distributions
from hazardgrid.models.hjm.simulation.monte_carlo import BATCH
from hazardgrid.models.hjm.simulation.paths import PAIR
from hazardgrid.models.market.market import Market

_LABEL = "hjm-regimes"
_MOST_VARIANCE = 3.0  # of the log of a path's weight; beyond it, a sample's variance says little


def _protections(
    model: Regimes, market: Market, contracts: Sequence[CDS] | Sequence[Swaption]
) -> tuple[list[Protection], list[float]]:
    """One CDS, or those of swaptions that differ only in their strikes; and their coupons."""
    flows, coupon_bp = CashFlows.struck(contracts[0], market, model.curve)
    bonds = Bonds(model, market.discount_curve, float(flows.edges[-1]))
    coupons_bp = [flows.strike_bp(each) if isinstance(each, Swaption) else coupon_bp for each in contracts]
    return [Protection(bonds, flows, each) for each in coupons_bp], coupons_bp


def _exact_cds(model: Regimes, market: Market, contract: CDS, method: Method) -> Value:
    (cds,), (coupon_bp,) = _protections(model, market, [contract])
    return Value(cds.today_bp, 0.0, coupon_bp)


def _simulate(
    bonds: Bonds,
    dates: Floats,
    draw: Callable[[Iterator[State]], Iterable[Sample]],
    method: Method,
    longest: float,
    unseen_bp: Floats | float = 0.0,
) -> Estimate:
    """For payments up to `longest`."""
    if 2 * math.log(bonds.terms(longest).risky.max()) > _MOST_VARIANCE:
        raise ModelError(f"for a simulation, {TOO_VOLATILE}")
    paths = Paths(bonds, dates)

    def samples(batch: Batch) -> Iterator[list[Sample]]:
        return ([each] for each in draw(paths.walk(batch.whole(PAIR), batch.key)))

    return run(Regression((_LABEL,), BATCH, samples, unseen_bp=unseen_bp * bonds.model.covariances.any()), method)


def _prices(bonds: Bonds, time: float, maturity: float, state: State) -> Floats:
    """By (free or defaultable, path)."""
    exponents = np.cumsum(loadings(bonds.model, maturity - time)[:, None] * state.deviations, axis=0)
    return np.asarray(bonds.levels(time, maturity)[:, state.regime] * np.exp(-exponents))


def _bond_option(model: Regimes, market: Market, option: BondOption, method: Method) -> Value:
    bond, bonds = ForwardBond.of(market, model.curve, option), Bonds(model, market.discount_curve, option.maturity)
    if method.name != "mc":
        return bond.value(*Problem(bonds, option, bond).extrapolated(method.steps or DEFAULT_STEPS))
    today_bp = BP * bond.discount

    def draw(states: Iterator[State]) -> list[Sample]:
        state = next(states)
        weight, price = state.weight / bond.discount, _prices(bonds, option.expiry, option.maturity, state)[1]
        gain = today_bp * weight * np.maximum(bond.cheap_sign * (price - bond.strike), 0)
        return [Sample([gain, weight - 1, weight * price / bond.forward - 1], gain > 0)]

    unseen_bp = 0.1 * today_bp * bond.forward
    return bond.simulated(_simulate(bonds, np.array([option.expiry]), draw, method, option.maturity, unseen_bp))


def _cds(model: Regimes, market: Market, contract: CDS, method: Method) -> Value:
    (cds,), coupons_bp = _protections(model, market, [contract])
    later, today = cds.dates > 0, cds.bonds.today(cds.dates)[1]

    def draw(states: Iterator[State]) -> list[Sample]:
        rows: Floats = np.array([[cds.fixed[~later].sum()], [0.0], [0.0]])
        for n, state in zip(np.flatnonzero(later), states, strict=True):
            fixed, moving = cds.fixed[n], cds.on_spread[n] * state.deviations[1]
            rows = rows + np.array(
                [state.weight * (fixed + moving), fixed * (state.weight - today[n]), today[n] * moving]
            )
        return [Sample(list(rows))]

    return _simulate(cds.bonds, cds.dates[later], draw, method, cds.dates[-1]).values(coupons_bp)[0]


def _swaptions(model: Regimes, market: Market, contracts: Sequence[Swaption], method: Method) -> list[Value]:
    """The side that is out of the money is simulated, and the other follows from the forward CDS."""
    underlyings, strikes_bp = _protections(model, market, contracts)
    bonds, dates, forwards_bp = underlyings[0].bonds, underlyings[0].dates, [each.today_bp for each in underlyings]
    entered, discount = Valued(underlyings, float(dates[0])), bonds.today(dates[0])[1]

    def draw(states: Iterator[State]) -> Iterator[Sample]:
        state = next(states)
        for worth, forward_bp in zip(state.weight * entered(state.regime, state.deviations), forwards_bp, strict=True):
            gain = -worth if forward_bp > 0 else worth
            yield Sample([np.maximum(gain, 0), worth - forward_bp, state.weight / discount - 1], gain > 0)

    unseen_bp = discount * np.array([abs(each.fixed).sum() for each in underlyings])
    estimate = _simulate(bonds, dates[:1], draw, method, dates[-1], unseen_bp)
    prices_bp = np.maximum(estimate.value_bp, 0) + np.maximum(np.multiply(contracts[0].sign, forwards_bp), 0)
    return estimate._replace(value_bp=prices_bp).values(strikes_bp)


def _outcomes(model: Regimes, market: Market, terms: BondDistribution, method: Method) -> Outcomes:
    maturity, quota, dates = terms.maturity, terms.quota_on(market, model.curve), distributions.last_day(terms.horizon)
    bonds = Bonds(model, market.discount_curve, maturity)
    paths, shifts = Paths(bonds, dates), np.array(bonds.shifts(terms.horizon))[:, None]

    def draw(batch: Batch) -> list[Floats]:
        before, state = paths.walk(batch.whole(PAIR), batch.key)
        bond, pseudo = _prices(bonds, dates[1], maturity, state)
        daily = np.log(pseudo / _prices(bonds, dates[0], maturity, before)[1])
        return [*(shifts + state.deviations), bond, pseudo, np.log(state.discount / state.weight), daily]

    return Outcomes(*distributions.outcomes(draw, _LABEL, method, quota))


# Paths are exact, so only the grid takes steps.
_SWAPTION, _SMILE = swaption_engines(Engine("mc", _swaptions, SIMULATION))
ENGINES: Engines = {
    CDS: [Engine("exact", _exact_cds), Engine("mc", _cds, SIMULATION)],
    Swaption: [_SWAPTION],
    SingleNameOptions: [_SMILE],
    BondOption: [Engine("pde", _bond_option, frozenset({"steps"})), Engine("mc", _bond_option, SIMULATION)],
    BondDistribution: [Engine("mc", _outcomes, frozenset({"paths", "seed"}))],
}
