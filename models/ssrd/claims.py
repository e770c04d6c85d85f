"""Fixed payments on default and on survival, valued on paths of the discount factor and the survival probability.

Given the paths of rate and intensity, default in a step has the probability by which Q = exp(-∫λ) falls in it. So no
default time is drawn, and a claim is bilinear in the discount factors D and in Q. Hence its mean is its value on
today's curves P and S, plus the mean of its value on (D - P, Q - S). Only that small covariance needs a model.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.hybrids import DefaultTerm
from hazardgrid.models.ssrd.paths import Factors, node, time_grid

_QUADRATURE_STEPS = 20_000


class Claim(NamedTuple):
    """Payments in bp. A first axis may run over several contracts."""

    on_default: Floats
    """By step."""
    on_survival: Floats
    """By node."""

    def value(self, discount: Floats, survival: Floats) -> Floats:
        """With a last axis for the path, from arrays by (node, path); either may be a single column."""
        defaults = (discount[:-1] + discount[1:]) * (survival[:-1] - survival[1:])
        due = np.flatnonzero(np.atleast_2d(self.on_survival).any(axis=0))
        paid = np.einsum("...j,jp->...p", self.on_survival[..., due], discount[due] * survival[due])
        return np.asarray(paid + np.einsum("...j,jp->...p", self.on_default / 2, defaults))

    def today(self, factors: Factors, times: Floats) -> float:
        return float(self.value(factors.discount(times)[:, None], factors.curve.survival(times)[:, None]).item())

    def after(self, first: int) -> Claim:
        return Claim(self.on_default[..., first:], self.on_survival[..., first:])


@dataclasses.dataclass(frozen=True, eq=False)
class Linear:
    """A contract that is a `Claim` on any grid through its `dates`."""

    dates: Floats
    claim: Callable[[Floats], Claim]
    independent_bp: float
    """Its exact value at zero correlation."""


def protection_claim(factors: Factors, flows: CashFlows, coupons_bp: Floats | float, times: Floats) -> Claim:
    """A CDS for its buyer, at one coupon or at several."""
    middles, premiums, (dates, amounts) = (times[:-1] + times[1:]) / 2, np.zeros(times.size), flows.premiums
    np.add.at(premiums, [node(times, each) for each in dates], amounts)
    protection = Claim(flows.loss_bp * (middles > dates[0]), 0 * premiums)
    annuity = Claim(flows.accrued(middles) * (middles > dates[0]), premiums)
    gain, cost = flows.scales(protection.today(factors, times), annuity.today(factors, times))[:, 0]
    costs = cost * np.asarray(coupons_bp)[..., None]
    return Claim(gain * protection.on_default - costs * annuity.on_default, -costs * premiums)


def protection_bought(factors: Factors, flows: CashFlows, coupon_bp: float) -> Linear:
    claim = functools.partial(protection_claim, factors, flows, coupon_bp)
    return Linear(flows.premiums[0], claim, flows.value_bp(coupon_bp))


def unit_payment(factors: Factors, term: DefaultTerm) -> Linear:
    """The terms B and C."""

    def claim(times: Floats) -> Claim:
        return Claim(np.full(times.size - 1, BP), np.append(np.zeros(times.size - 1), BP * (term.term == "C")))

    fine = time_grid(term.maturity, _QUADRATURE_STEPS / term.maturity)
    return Linear(np.array([term.maturity]), claim, claim(fine).today(factors, fine))
