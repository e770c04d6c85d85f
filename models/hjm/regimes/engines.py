"""Contracts and distributions under the Hull-White model with regimes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from hazardgrid.models.common import BP, Floats, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.outcomes import Outcomes, checked_terms
from hazardgrid.models.hjm.regimes.bonds import TOO_VOLATILE, Bonds, loadings
from hazardgrid.models.hjm.regimes.cds import Protection, Valued
from hazardgrid.models.hjm.regimes.model import RegimeHullWhite
from hazardgrid.models.hjm.regimes.paths import Paths, State
from hazardgrid.models.hjm.regimes.pde import DEFAULT_STEPS, Problem
from hazardgrid.models.hjm.simulation import distributions
from hazardgrid.models.hjm.simulation.monte_carlo import BATCH, batches
from hazardgrid.models.market.market import Market
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.ssrd.monte_carlo import DEFAULT_PATHS, Sums
from hazardgrid.models.ssrd.payoffs import Sample

_FEW = 10
_MOST_VARIANCE = 3.0  # of the log of a path's weight; beyond it, a sample's variance says little


def methods_for(model: RegimeHullWhite, contract: object) -> tuple[str, ...]:
    """The methods of this module that can price the contract, with the default first."""
    if isinstance(contract, BondOption):
        return ("pde", "mc")
    if isinstance(contract, CDS):
        return ("exact", "mc")
    return ("mc",) if isinstance(contract, Swaption) and len(contract.expiries) == 1 else ()


def value(model: RegimeHullWhite, market: Market, contract: object, method: Method) -> Value:
    """Today's value. Paths are exact, so only "pde" heeds `method.steps`."""
    method.require(methods_for(model, contract), contract)
    if isinstance(contract, BondOption):
        return _bond_option(model, market, contract, method)
    assert isinstance(contract, CDS | Swaption)
    entry = contract.start if isinstance(contract, CDS) else contract.expiries[0]
    if not model.survival(market.years_to(entry)) > 1e-200:
        raise ModelError(f"on this curve default before the start {entry} is certain")
    flows = CashFlows.of(market, model.curve, (entry,), contract.tenor)
    bonds = Bonds(model, market.discount_curve, float(flows.edges[-1]))
    if isinstance(contract, Swaption):
        strike_bp = contract.strike_bp or flows.forward_bp * (contract.moneyness or 1.0)
        return _swaption(Protection(bonds, flows, strike_bp), contract.kind, method)._replace(coupon_bp=strike_bp)
    coupon_bp = flows.forward_bp if contract.coupon_bp is None else contract.coupon_bp
    cds = Protection(bonds, flows, coupon_bp)
    return (_cds(cds, method) if method.name == "mc" else Value(cds.today_bp, 0.0))._replace(coupon_bp=coupon_bp)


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


def _bond_option(model: RegimeHullWhite, market: Market, option: BondOption, method: Method) -> Value:
    bond, bonds = ForwardBond.of(market, model.curve, option), Bonds(model, market.discount_curve, option.maturity)
    if method.name != "mc":
        return bond.value(*Problem(bonds, option, bond).extrapolated(method.steps or DEFAULT_STEPS))
    today_bp = BP * bond.discount

    def draw(states: Iterator[State]) -> Sample:
        state = next(states)
        weight, price = state.weight / bond.discount, _prices(bonds, option.expiry, option.maturity, state)[1]
        gain = today_bp * weight * np.maximum(bond.cheap_sign * (price - bond.strike), 0)
        return Sample([gain, weight - 1, weight * price / bond.forward - 1], gain > 0)

    unseen_bp = 0.1 * today_bp * bond.forward * model._covariances.any()
    mean, error, paths = _mean(bonds, np.array([option.expiry]), draw, method, option.maturity, unseen_bp)
    return bond.value(mean / today_bp, error / today_bp, paths)


def _cds(cds: Protection, method: Method) -> Value:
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
    return Value(mean, error, paths=paths)


def _swaption(cds: Protection, kind: str, method: Method) -> Value:
    """The side that is out of the money is simulated, and the other follows from the forward CDS."""
    bonds, expiry, forward_bp = cds.bonds, float(cds.dates[0]), cds.today_bp
    entered, discount, sign = Valued(cds, expiry), bonds.today(expiry)[1], -1 if forward_bp > 0 else 1

    def draw(states: Iterator[State]) -> Sample:
        state = next(states)
        worth = state.weight * entered(state.regime, state.deviations)
        return Sample([np.maximum(sign * worth, 0), worth - forward_bp, state.weight / discount - 1], sign * worth > 0)

    unseen_bp = float(discount * abs(cds.fixed).sum() * bonds.model._covariances.any())
    mean, error, paths = _mean(bonds, cds.dates[:1], draw, method, cds.dates[-1], unseen_bp)
    return Value(max(mean, 0.0) + max(forward_bp if kind == "payer" else -forward_bp, 0.0), error, paths=paths)


def outcomes(
    model: RegimeHullWhite,
    market: Market,
    horizon: float,
    maturity: float,
    method: Method,
    *,
    loss_quota: float | None = None,
) -> Outcomes:
    """At `horizon`, for bonds that pay at `maturity`. A default costs the `loss_quota`, by default 1 - recovery."""
    horizon, maturity, quota = checked_terms(model.curve, market, horizon, maturity, method, loss_quota)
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
