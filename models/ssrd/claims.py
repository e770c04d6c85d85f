"""Fixed payments on default and on survival, valued on paths of the discount factor and the survival probability.

Given the paths of rate and intensity, default in a step has the probability by which Q = exp(-∫λ) falls in it. So no
default time is drawn, and a claim is bilinear in the discount factors D and in Q. Hence its mean is its value on
today's curves P and S, plus the mean of its value on (D - P, Q - S). Only that small covariance needs a model.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.hybrids import DefaultTerm
from hazardgrid.models.ssrd.paths import Factors, node, time_grid

_QUADRATURE_STEPS = 20_000


class Claim(NamedTuple):
    """Payments in bp."""

    on_default: Floats
    """By step."""
    on_survival: Floats
    """By node."""

    def value(self, discount: Floats, survival: Floats) -> Floats:
        """By path, from arrays by (node, path); either may be a single column."""
        paid = np.einsum(
            "j,j...,j...->...", self.on_default / 2, discount[:-1] + discount[1:], survival[:-1] - survival[1:]
        )
        due = np.flatnonzero(self.on_survival)
        return np.asarray(paid + np.einsum("j,j...,j...->...", self.on_survival[due], discount[due], survival[due]))

    def today(self, factors: Factors, times: Floats) -> float:
        return float(self.value(factors.discount(times), factors.curve.survival(times)))

    def after(self, first: int) -> Claim:
        return Claim(self.on_default[first:], self.on_survival[first:])


@dataclasses.dataclass(frozen=True, eq=False)
class Linear:
    """A contract that is a `Claim` on any grid through its `dates`."""

    dates: Floats
    claim: Callable[[Floats], Claim]
    independent_bp: float
    """Its exact value at zero correlation."""


def protection_bought(factors: Factors, flows: CashFlows, coupon_bp: float) -> Linear:
    """A CDS for its buyer. Each leg is scaled so that on today's curves it has the convention's value."""
    entry, dates = flows.entries[0], np.append(flows.entries[0], flows.edges[1:])

    def claim(times: Floats) -> Claim:
        middles, premiums = (times[:-1] + times[1:]) / 2, np.zeros(times.size)
        np.add.at(premiums, [node(times, each) for each in flows.edges[1:]], flows.accrual * np.diff(flows.edges))
        premiums[node(times, entry)] -= flows.accrual * (entry - flows.edges[0])
        protection = Claim(1.0 * (middles > entry), 0 * premiums)
        annuity = Claim(flows.accrued(middles) * (middles > entry), premiums)
        gain = flows.protection_bp[0] / own if (own := protection.today(factors, times)) > 0 else flows.loss_bp
        cost = coupon_bp * flows.annuity[0] / annuity.today(factors, times)
        return Claim(gain * protection.on_default - cost * annuity.on_default, -cost * premiums)

    return Linear(dates, claim, float(flows.annuity[0] * (flows.forward_bp - coupon_bp)))


def unit_payment(factors: Factors, term: DefaultTerm) -> Linear:
    """The terms B and C."""

    def claim(times: Floats) -> Claim:
        return Claim(np.full(times.size - 1, BP), np.append(np.zeros(times.size - 1), BP * (term.term == "C")))

    fine = time_grid(term.maturity, _QUADRATURE_STEPS / term.maturity)
    return Linear(np.array([term.maturity]), claim, claim(fine).today(factors, fine))
