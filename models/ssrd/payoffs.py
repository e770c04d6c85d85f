"""What each contract pays on a batch of paths, in bp, with its control variates."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.engines.monte_carlo.regression import Sample
from hazardgrid.models.short_rate.bonds import bond_terms
from hazardgrid.models.ssrd.claims import Linear
from hazardgrid.models.ssrd.paths import Factor, Factors, Grid, Noise, node

Sampler = Callable[[Noise], list[Sample]]
"""It gives a sample for each strike."""


@dataclasses.dataclass(frozen=True, eq=False)
class Payoff:
    dates: Floats
    sampler: Callable[[Grid], Sampler]
    known_bp: Floats | float = 0.0
    unseen_bp: Floats | float = 0.0
    """The size of a path on a side of the exercise boundary that the sample has barely seen."""
    first_steps: int = 2
    """The fewest steps up to the first date."""


def _covariance(grid: Grid, product: Callable[[Factor, Floats], Floats]) -> Sampler:
    """The control is the same `product` of deviations, with the rate's path at zero correlation."""

    def sample(noise: Noise) -> list[Sample]:
        deviation = np.exp(-grid.intensity(noise).integral) - grid.survival
        return [Sample([product(grid.rate(noise, each), deviation) for each in (grid.factors.correlation, 0.0)])]

    return sample


def linear_payoff(contract: Linear) -> Payoff:
    def sampler(grid: Grid) -> Sampler:
        claim = contract.claim(grid.times)
        return _covariance(grid, lambda rate, deviation: claim.value(np.exp(-rate.integral) - grid.discount, deviation))

    return Payoff(contract.dates, sampler, contract.independent_bp)


def floating_payoff(factors: Factors, term: DefaultTerm) -> Payoff:
    """The terms that pay the last year's rate L. Paid at T it is worth 1 - P(T - 1, T) at T - 1."""
    dates = np.array([*term.window, term.maturity - 1, term.maturity])
    constant, loading = bond_terms(factors.rate, factors.discount, *dates[2:])
    coupon, chance = -np.diff(factors.discount(dates[2:]))[0], -np.diff(factors.curve.survival(dates[:2]))[0]

    def sampler(grid: Grid) -> Sampler:
        first, last, fixing = (node(grid.times, each) for each in dates[:3])

        def product(rate: Factor, deviation: Floats) -> Floats:
            paid = np.exp(-rate.integral[-1]) * np.expm1(constant + loading * rate.level[fixing])
            return np.asarray(BP * (paid - coupon) * (deviation[first] - deviation[last]))

        return _covariance(grid, product)

    return Payoff(dates, sampler, float(BP * coupon * chance))


def cancellable_payoff(factors: Factors, swap: CancellableSwap, recovery: float) -> Payoff:
    """Equation 19 of Brigo and Alfonsi (2004)."""
    dates = np.arange(len(swap.fixed_bp) + 1) / swap.payments_per_year
    # The floating payments are worth the running period's growth at its end, less 1 at maturity.
    payments = (swap.spread_bp - np.array(swap.fixed_bp)) / BP / swap.payments_per_year
    payments[-1] -= 1
    chance = 1 - float(factors.curve.survival(dates[-1]))
    certain = factors.rate.sigma == 0
    sampler = functools.partial(_Cancellable, dates=dates, payments=payments, recovery=recovery)
    return Payoff(dates, sampler, unseen_bp=0.0 if certain else 0.1 * BP * chance)


class _Cancellable:
    def __init__(self, grid: Grid, dates: Floats, payments: Floats, recovery: float) -> None:
        self.grid, self.payments, self.recovery = grid, payments, recovery
        self.edges = [node(grid.times, each) for each in dates]
        self.spans = [slice(first, last + 1) for first, last in zip(self.edges, self.edges[1:], strict=False)]
        rate, discount = grid.factors.rate, grid.factors.discount
        self.bonds = [
            bond_terms(rate, discount, grid.times[span, None], grid.times[self.edges[i + 1 :], None, None])
            for i, span in enumerate(self.spans)
        ]
        # The mean of the discounted payments stays at today's value of those that are left.
        ends = grid.discount[self.edges, 0]
        self.left = np.cumsum((payments * ends[1:])[::-1])[::-1] + ends[:-1]

    def __call__(self, noise: Noise) -> list[Sample]:
        grid = self.grid
        rate, survival = grid.rate(noise, grid.factors.correlation), np.exp(-grid.intensity(noise).integral)
        discount, (paid, swapped, on_curve) = np.exp(-rate.integral), np.zeros((3, survival.shape[1]))
        for i, (span, (constants, loadings)) in enumerate(zip(self.spans, self.bonds, strict=True)):
            level = rate.level[span]
            value = (running := np.exp(-constants[0] - loadings[0] * level)) * (self.payments[i] + 1 / running[0])
            for payment, constant, loading in zip(self.payments[i + 1 :], constants[1:], loadings[1:], strict=True):
                value += payment * np.exp(-constant - loading * level)
            gain = discount[span] * np.maximum(value - self.recovery, 0)
            paid += _on_default(gain, survival[span])
            swapped += _on_default(discount[span] * value - self.left[i], grid.survival[span])
            expected = np.maximum(self.left[i] - self.recovery * grid.discount[span], 0)
            on_curve += _on_default(expected, survival[span] - grid.survival[span])
        marks = [grid.times.size // 4, grid.times.size // 2, -1]
        curves = [*(discount[marks] - grid.discount[marks]), *(survival[marks] - grid.survival[marks])]
        return [Sample([BP * paid, swapped, on_curve, *curves], paid != 0)]


def _on_default(values: Floats, survival: Floats) -> Floats:
    return np.asarray(np.einsum("j...,j...->...", values[:-1] + values[1:], survival[:-1] - survival[1:]) / 2)
