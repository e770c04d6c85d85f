"""Contracts and distributions under the Hull-White model with regimes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from hazardgrid.models.common import BP, Floats, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.distribution import BondDistribution, Outcomes
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.implied import by_strike
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.model import SIMULATION, Engine, Engines
from hazardgrid.models.engines.monte_carlo.regression import DEFAULT_PATHS, Sample, Sums
from hazardgrid.models.engines.options.european import SingleNameOptions
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.regimes.bonds import TOO_VOLATILE, Bonds, Regimes, loadings
from hazardgrid.models.hjm.regimes.cds import Protection, Valued
from hazardgrid.models.hjm.regimes.paths import Paths, State
from hazardgrid.models.hjm.regimes.pde import DEFAULT_STEPS, Problem
from hazardgrid.models.hjm.simulation import distributions
from hazardgrid.models.hjm.simulation.monte_carlo import BATCH, batches
from hazardgrid.models.market.market import Market
from hazardgrid.models.numerics.sampling import stream

_FEW = 10
_MOST_VARIANCE = 3.0  # of the log of a path's weight; beyond it, a sample's variance says little


def _protection(model: Regimes, market: Market, contract: CDS | Swaption) -> tuple[Protection, float]:
    flows, coupon_bp = CashFlows.struck(contract, market, model.curve)
    return Protection(Bonds(model, market.discount_curve, float(flows.edges[-1])), flows, coupon_bp), coupon_bp


def _exact_cds(model: Regimes, market: Market, contract: CDS, method: Method) -> Value:
    cds, coupon_bp = _protection(model, market, contract)
    return Value(cds.today_bp, 0.0, coupon_bp)


def _key(method: Method, batch: int) -> tuple[object, ...]:
    return method.seed, *method.labels, "hjm-regimes", batch


def _mean(
    bonds: Bonds,
    dates: Floats,
    draw: Callable[[Iterator[State]], Sample],
    method: Method,
    longest: float,
    unseen: float,
) -> tuple[float, float, int]:
    """With its standard error and the paths spent, for payments up to `longest`.

    `unseen` is the size of a path on a side of the strike that the sample has barely seen.
    """
    if 2 * math.log(bonds.terms(longest).risky.max()) > _MOST_VARIANCE:
        raise ModelError(f"for a simulation, {TOO_VOLATILE}")
    paths, sums, target = Paths(bonds, dates), Sums(), method.effort.target_error_bp
    for index, count in batches(method.effort.limit if target else int(method.effort.paths or DEFAULT_PATHS)):
        sums.add(draw(paths.walk(count, _key(method, index))))
        mean, variance = sums.regressed()
        error = math.sqrt(variance + (unseen / sums.paths) ** 2 * (sums.exercised < _FEW))
        if target and error <= target and sums.paths >= 2 * BATCH:
            break
    return mean, error, sums.paths


def _prices(bonds: Bonds, time: float, maturity: float, state: State) -> Floats:
    """By (free or defaultable, path)."""
    exponents = np.cumsum(loadings(bonds.model, maturity - time)[:, None] * state.deviations, axis=0)
    return np.asarray(bonds.levels(time, maturity)[:, state.regime] * np.exp(-exponents))


def _bond_option(model: Regimes, market: Market, option: BondOption, method: Method) -> Value:
    bond, bonds = ForwardBond.of(market, model.curve, option), Bonds(model, market.discount_curve, option.maturity)
    if method.name != "mc":
        return bond.value(*Problem(bonds, option, bond).extrapolated(method.steps or DEFAULT_STEPS))
    today_bp = BP * bond.discount

    def draw(states: Iterator[State]) -> Sample:
        state = next(states)
        weight, price = state.weight / bond.discount, _prices(bonds, option.expiry, option.maturity, state)[1]
        gain = today_bp * weight * np.maximum(bond.cheap_sign * (price - bond.strike), 0)
        return Sample([gain, weight - 1, weight * price / bond.forward - 1], gain > 0)

    unseen_bp = 0.1 * today_bp * bond.forward * model.covariances.any()
    mean, error, paths = _mean(bonds, np.array([option.expiry]), draw, method, option.maturity, unseen_bp)
    return bond.value(mean / today_bp, error / today_bp, paths)


def _cds(model: Regimes, market: Market, contract: CDS, method: Method) -> Value:
    cds, coupon_bp = _protection(model, market, contract)
    later, today = cds.dates > 0, cds.bonds.today(cds.dates)[1]

    def draw(states: Iterator[State]) -> Sample:
        rows: Floats = np.array([[cds.fixed[~later].sum()], [0.0], [0.0]])
        for n, state in zip(np.flatnonzero(later), states, strict=True):
            fixed, moving = cds.fixed[n], cds.on_spread[n] * state.deviations[1]
            rows = rows + np.array(
                [state.weight * (fixed + moving), fixed * (state.weight - today[n]), today[n] * moving]
            )
        return Sample(list(rows))

    mean, error, paths = _mean(cds.bonds, cds.dates[later], draw, method, cds.dates[-1], 0.0)
    return Value(mean, error, coupon_bp, paths)


def _swaption(model: Regimes, market: Market, contract: Swaption, method: Method) -> Value:
    """The side that is out of the money is simulated, and the other follows from the forward CDS."""
    cds, strike_bp = _protection(model, market, contract)
    bonds, expiry, forward_bp = cds.bonds, float(cds.dates[0]), cds.today_bp
    entered, discount, sign = Valued(cds, expiry), bonds.today(expiry)[1], -1 if forward_bp > 0 else 1

    def draw(states: Iterator[State]) -> Sample:
        state = next(states)
        worth = state.weight * entered(state.regime, state.deviations)
        return Sample([np.maximum(sign * worth, 0), worth - forward_bp, state.weight / discount - 1], sign * worth > 0)

    unseen_bp = float(discount * abs(cds.fixed).sum() * bonds.model.covariances.any())
    mean, error, paths = _mean(bonds, cds.dates[:1], draw, method, cds.dates[-1], unseen_bp)
    return Value(max(mean, 0.0) + max(contract.sign * forward_bp, 0.0), error, strike_bp, paths)


def _outcomes(model: Regimes, market: Market, terms: BondDistribution, method: Method) -> Outcomes:
    horizon, maturity, quota = terms.horizon, terms.maturity, terms.quota_on(market, model.curve)
    bonds, eve = Bonds(model, market.discount_curve, maturity), horizon - min(distributions.DAY, horizon / 2)
    paths, shifts = Paths(bonds, np.array([eve, horizon])), np.array(bonds.shifts(horizon))[:, None]
    total, parts = int(method.effort.paths or DEFAULT_PATHS), []
    for index, count in batches(total):
        before, state = paths.walk(count, _key(method, index))
        bond, pseudo = _prices(bonds, horizon, maturity, state)
        uniforms = stream(method.seed, *_key(method, index)[1:], "defaults").random(count)
        kept = (1 - quota) ** distributions.count_defaults(uniforms, np.log(state.discount / state.weight) / quota)
        daily = np.log(pseudo / _prices(bonds, eve, maturity, before)[1])
        parts.append([*(shifts + state.deviations), bond, pseudo, kept * pseudo, daily])
    return Outcomes(*np.concatenate(parts, axis=1)[:, :total])


# Paths are exact, so only the grid takes steps.
_SWAPTION = Engine("mc", _swaption, SIMULATION, lambda _, swaption: swaption.is_european)
ENGINES: Engines = {
    CDS: [Engine("exact", _exact_cds), Engine("mc", _cds, SIMULATION)],
    Swaption: [_SWAPTION],
    SingleNameOptions: [by_strike(_SWAPTION)],
    BondOption: [Engine("pde", _bond_option, frozenset({"steps"})), Engine("mc", _bond_option, SIMULATION)],
    BondDistribution: [Engine("mc", _outcomes, frozenset({"paths", "seed"}))],
}
