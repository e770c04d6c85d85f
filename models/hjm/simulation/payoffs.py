"""What each contract pays on the HJM model's paths, with controls whose means are known.

No default time is drawn. With M the paths' `weight`, 1 paid on survival to u is worth today's defaultable bond B(u)
times the mean of M, which is 1. But 1 paid on default at u is worth B(u) E[M s], and when rates and spreads are
correlated the forward spread is no martingale under M. The state z (`tilt`) is the drift that it has gathered:

    E[M s] = today's forward spread + E[M z].

So a linear contract has its value on today's curves, plus a small term in z which alone needs paths.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import BP, Bools, Floats, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.regression import Sample
from hazardgrid.models.engines.options.strip import Forward
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.simulation.monte_carlo import BATCH, TOO_VOLATILE, Payoff
from hazardgrid.models.hjm.simulation.paths import Dynamics, Paths, walk
from hazardgrid.models.hjm.states import CROSS, RATE, ROWS, SPREAD


def _on_default(dynamics: Dynamics, flows: CashFlows) -> tuple[Floats, Floats]:
    """Dates from the entry on, and Simpson's weights for ∫ B(u) × a payment on default × a function of u.

    The weights have a row for the loss in bp, and one for the premium that has accrued at a coupon of 1.
    """
    edges, _ = flows.premiums
    dates = np.interp(np.arange(2 * edges.size - 1) / 2, np.arange(edges.size), edges)
    sixths = np.diff(edges) * np.array([np.full(edges.size - 1, flows.loss_bp), flows.owed_on_default(edges)]) / 6
    weights = np.zeros((2, dates.size))
    for place, share in ((slice(0, -1, 2), 1), (slice(1, None, 2), 4), (slice(2, None, 2), 1)):
        weights[:, place] += share * sixths
    return dates, weights * dynamics.defaultable(dates)


def _rarer(exercised: Bools) -> Bools:
    """A control matches the payoff on either side of the strike, so the error needs paths on both."""
    return exercised if exercised.mean() < 0.5 else ~exercised


def cds(dynamics: Dynamics, flows: CashFlows, coupon_bp: float) -> Payoff:
    dates, (loss, accrued) = _on_default(dynamics, flows)
    dates, weights = dates[dates > 0], (loss - coupon_bp * accrued)[dates > 0]

    def draw(visits: Iterator[Paths]) -> list[Sample]:
        sums: Floats = np.zeros((4, 1))
        for date, weight, paths in zip(dates, weights, visits, strict=True):
            alive, share = paths.weight, weight * date / dates[-1]
            controls = [alive - 1, np.expm1(paths.log_discount), alive * (paths.rate + paths.spread)]
            sums = sums + np.array([weight * alive * paths.tilt, *(share * each for each in controls)])
        return [Sample([*sums, alive - 1])]

    return Payoff(dates, draw, flows.value_bp(coupon_bp))


class PostponedLegs(NamedTuple):
    """By period, on today's curves: the protection in bp is `opening` less `closing`, and `premium` the annuity."""

    edges: Floats
    opening: Floats
    closing: Floats
    premium: Floats

    @classmethod
    def of(cls, dynamics: Dynamics, terms: PostponedCDS, edges: Floats, recovery: float) -> PostponedLegs:
        survival, discount = dynamics.model.curve.survival(edges), dynamics.discount(edges[1:])
        buyer = np.exp(-terms.buyer_hazard * edges) * survival**terms.buyer_loading
        seller = np.exp(-terms.seller_hazard * edges) * survival**terms.seller_loading
        paid = BP * (1 - recovery) * discount * buyer[:-1] * seller[1:]
        premium = np.diff(edges) * discount * (survival * buyer * seller)[1:]
        if not premium.sum() > 1e-200:
            raise ModelError("on this curve a default before the first premium is certain")
        return cls(edges, paid * survival[:-1], paid * survival[1:], premium)

    @property
    def spread_bp(self) -> float:
        return float((self.opening - self.closing).sum() / self.premium.sum())


def postponed(dynamics: Dynamics, terms: PostponedCDS, legs: PostponedLegs, coupon_bp: float) -> Payoff:
    """Equations 3.59 and 3.60, less their values on martingales.

    Survival to the start of a period, discounted from its end, is such a martingale once multiplied by exp(-E_f · z).
    """
    tilts = dynamics.loadings(np.diff(legs.edges)).defaultable_bond.copy()
    tilts[:, ~np.isin(np.arange(tilts.shape[1]) % ROWS, (CROSS, CROSS + 1))] = 0
    buyer, seller = terms.buyer_loading, terms.seller_loading

    def draw(visits: Iterator[Paths]) -> list[Sample]:
        sums, before, tilt = np.zeros((4, 1)), np.zeros(1), np.ones(1)
        for n, paths in enumerate(visits):
            after, alive = paths.log_survival, paths.weight
            opening, parties = np.exp(paths.log_discount + before), np.exp(buyer * before + seller * after)
            protection = legs.opening[n] * opening * (parties - tilt) - legs.closing[n] * alive * (parties - 1)
            premium = legs.premium[n] * alive * np.expm1((buyer + seller) * after)
            plain = legs.opening[n] * (opening * tilt - 1) - legs.closing[n] * (alive - 1)
            controls = [plain, legs.premium[n] * (alive - 1), legs.premium[n] * np.expm1(paths.log_discount)]
            sums = sums + np.array([protection - coupon_bp * premium, *controls])
            before, tilt = after, np.exp(-paths.apply(tilts[n + 1 : n + 2]).ravel())
        return [Sample([*sums, alive - 1])]

    return Payoff(legs.edges[1:], draw, float(legs.premium.sum() * (legs.spread_bp - coupon_bp)))


def bond_option(dynamics: Dynamics, terms: BondOption, bond: ForwardBond) -> Payoff:
    """The time value."""
    loadings, scale = dynamics.loadings(terms.maturity - terms.expiry).defaultable_bond, BP * bond.discount

    def draw(visits: Iterator[Paths]) -> list[Sample]:
        paths = next(visits)
        alive, ratio = paths.weight, np.exp(-paths.apply(loadings)[0])
        gain = bond.cheap_sign * scale * (bond.forward * ratio - bond.strike)
        return [Sample([alive * np.maximum(gain, 0), alive - 1, alive * ratio - 1], _rarer(gain > 0))]

    return Payoff(np.array([terms.expiry]), draw, unseen_bp=0.1 * scale * bond.forward * loadings.any(), option=True)


class _Entered(NamedTuple):
    """A CDS at an option's expiry, by path and in today's bp."""

    alive: Floats
    known: Floats
    """Its value, given survival, but for the z that is still to come."""
    to_come: Floats
    """That part as the path goes on to realise it, times `alive`."""
    features: Floats
    controls: list[Floats]


class _Underlying:
    """The convention's weights on the bonds' ratios ρ hold for deterministic rates. Otherwise they take a change in
    the forward rates for one in the spreads, which is put right by quadrature."""

    def __init__(self, dynamics: Dynamics, forward: Forward, flows: CashFlows, strikes_bp: Floats) -> None:
        self.legs, self.strikes_bp, self.correlated = forward.weights, strikes_bp, dynamics.correlated
        self.dates, self.weights = _on_default(dynamics, flows)
        self.nodes, self.later = dynamics.loadings(forward.times), dynamics.loadings(self.dates - self.dates[0])

    def __call__(self, visits: Iterator[Paths]) -> Iterator[_Entered]:
        """At each strike. The paths are walked once, for both legs, and the strikes only combine those."""
        paths = next(visits)
        alive, ratios = paths.weight, np.exp(-paths.apply(self.nodes.defaultable_bond))
        known = legs = np.einsum("lt,tp->lp", self.legs, ratios)
        controls, leg_controls = [alive - 1, *(alive * legs - self.legs.sum(axis=1, keepdims=True))], []
        if self.later.rate.any():
            bonds, tilts = np.exp(-paths.apply(self.later.defaultable_bond)), paths.apply(self.later.tilt)
            rates = np.einsum("lt,tp->lp", self.weights, bonds * paths.apply(self.later.rate))
            known = legs - rates
            leg_controls.append(alive * (rates + np.einsum("lt,tp->lp", self.weights, bonds * tilts)))
        shorts = [each for row in (RATE, SPREAD) for each in paths.states[row:-2:ROWS]]
        states, to_come = np.array([np.ones(alive.size), legs[1], *shorts, *paths.variances]), np.zeros(legs.shape)
        if self.correlated:
            for weights, tilt, later in zip(self.weights.T[1:], tilts[1:], visits, strict=True):
                to_come += weights[:, None] * (later.weight * (later.tilt - tilt))
            controls.append(later.weight - 1)
        for strike_bp in self.strikes_bp:
            value, realised, *more = (each[0] - strike_bp * each[1] for each in (known, to_come, *leg_controls))
            yield _Entered(alive, value, realised, np.vstack([value, states]), controls + more)


def swaptions(
    dynamics: Dynamics, forward: Forward, flows: CashFlows, strikes_bp: Floats, sign: int, method: Method
) -> Payoff:
    """Under correlation the CDS has no closed form at expiry. The holder then estimates the part in z by a regression
    on separate paths, and is paid what the path realises. That is a lower bound and foresight an upper one; the
    gap is of second order, and goes into the error."""
    underlying = _Underlying(dynamics, forward, flows, strikes_bp)
    slopes = np.zeros((strikes_bp.size, 3 + 3 * len(dynamics.factors)))

    def draw(visits: Iterator[Paths]) -> Iterator[Sample]:
        for entered, rule in zip(underlying(visits), slopes, strict=True):
            exercised = sign * (entered.known + np.einsum("f,fp->p", rule, entered.features)) > 0
            gain = sign * (entered.alive * entered.known + entered.to_come)
            paid = gain * exercised
            yield Sample([paid, *entered.controls], _rarer(exercised), np.maximum(gain, 0) - paid)

    unseen_bp = strikes_bp * forward.annuity * underlying.nodes.defaultable_bond.any()
    payoff = Payoff(underlying.dates[: None if dynamics.correlated else 1], draw, unseen_bp=unseen_bp, option=True)
    if dynamics.correlated:
        pilot = walk(dynamics, BATCH, payoff.dates, payoff.counts(32), method.seed, *method.labels, "hjm", "exercise")
        slopes[:] = [_regression(each) for each in underlying(pilot)]
    return payoff


def _regression(pilot: _Entered) -> Floats:
    """Of the part to come, given survival, on the features."""
    products = np.einsum("ip,jp,p->ij", pilot.features, pilot.features, pilot.alive)
    targets = np.einsum("ip,p->i", pilot.features, pilot.to_come)
    if not (np.isfinite(products).all() and np.isfinite(targets).all()):
        raise ModelError(TOO_VOLATILE)
    scales = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-200))
    return np.asarray(scales * np.linalg.lstsq(products * np.outer(scales, scales), scales * targets, 1e-10)[0])
