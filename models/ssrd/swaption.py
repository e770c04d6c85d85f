"""A European swaption under correlated rates, by simulation.

At expiry the CDS is worth V + c. V is its value on the two factors' own curves, which are known functions of x and y.
The covariance c has no closed form, so each path runs on to maturity and is paid its own realised covariance, which
is unbiased. Only the decision to exercise uses an approximation to c, a regression on separate paths. That can
only lower the price, and only by the square of the regression's error.

The same option under today's rates is the control. Its mean comes from the exact engine, so the price has the
convention's details in it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hazardgrid.models.affine.kernels import INTENSITY
from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.engines.monte_carlo.regression import OVERFLOW, Sample
from hazardgrid.models.numerics.products import gram
from hazardgrid.models.ssrd.claims import protection_claim
from hazardgrid.models.ssrd.paths import Grid, Noise, node


class AtExpiry(NamedTuple):
    """By path. Values are those of the CDS at expiry, given survival, by (strike, path)."""

    x: Floats
    y: Floats
    discount: Floats
    survival: Floats
    separate: Floats
    covariance: Floats
    on_todays_rates: Floats


class Underlying:
    """The CDS on one grid."""

    def __init__(self, grid: Grid, flows: CashFlows, strikes_bp: Floats) -> None:
        self.grid, self.expiry = grid, node(grid.times, flows.entries[0])
        self.claim, self.curves = protection_claim(grid.factors, flows, strikes_bp, grid.times).after(self.expiry), []
        for factor, shift in zip((grid.factors.rate.factor, grid.factors.intensity), grid.shifts, strict=True):
            rows = factor.hazard_rows(grid.times[self.expiry :] - grid.times[self.expiry])[..., None]
            loading = rows[1 + INTENSITY]
            self.curves.append(
                (rows[0] - factor.lambda0 * loading + shift[self.expiry :] - shift[self.expiry], loading)
            )

    def at_expiry(self, noise: Noise) -> AtExpiry:
        grid, at = self.grid, self.expiry
        both = (grid.rate(noise, grid.factors.correlation), grid.intensity(noise))
        means = [np.exp(-a - b * each.level[at]) for (a, b), each in zip(self.curves, both, strict=True)]
        if grid.factors.independent:
            covariance = np.zeros((len(self.claim.on_default), means[0].shape[1]))
        else:
            realised = [np.exp(each.integral[at] - each.integral[at:]) for each in both]
            covariance = self.claim.value(realised[0] - means[0], realised[1] - means[1])
        return AtExpiry(
            x=both[0].level[at].copy(),
            y=both[1].level[at].copy(),
            discount=np.exp(-both[0].integral[at]),
            survival=np.exp(-both[1].integral[at]),
            separate=self.claim.value(means[0], means[1]),
            covariance=covariance,
            on_todays_rates=self.claim.value(grid.discount[at:] / grid.discount[at], means[1]),
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Boundary:
    """c as a bilinear function of √x and √y, which is how the factors' covariance rate ρσν √(xy) depends on them."""

    highest: Floats
    coefficients: Floats
    """By (strike, term)."""

    @classmethod
    def fitted(cls, underlying: Underlying, noises: Iterable[Noise]) -> Boundary:
        """Paths near the exercise boundary weigh most."""
        parts = zip(*map(underlying.at_expiry, noises), strict=True)
        pilot = AtExpiry(*(np.concatenate(each, axis=-1) for each in parts))
        highest = np.maximum([pilot.x.max(), pilot.y.max()], 1e-100)
        basis, coefficients = cls._basis(pilot, highest), []
        for separate, covariance in zip(pilot.separate, pilot.covariance, strict=True):
            distance = np.abs(separate + covariance.mean())
            weighted = basis / (1 + distance[:, None] / max(float(np.median(distance)), 1e-100)) ** 2
            normal, right = gram(weighted, basis), gram(weighted, covariance)
            if not np.isfinite(normal + right).all():
                raise ModelError(OVERFLOW)
            coefficients.append(np.linalg.lstsq(normal, right, rcond=1e-9)[0])
        return cls(highest, np.array(coefficients))

    def __call__(self, state: AtExpiry) -> Floats:
        return np.asarray(np.einsum("pi,ki->kp", self._basis(state, self.highest), self.coefficients))

    @staticmethod
    def _basis(state: AtExpiry, highest: Floats) -> Floats:
        u, v = np.sqrt(np.minimum([state.x / highest[0], state.y / highest[1]], 1))
        return np.stack([np.ones(u.size), u, v, u * v], axis=1)


def swaption_samples(underlying: Underlying, boundary: Boundary, sign: int, noise: Noise) -> list[Sample]:
    """`sign` is 1 for a payer and -1 for a receiver."""
    state, grid, at = underlying.at_expiry(noise), underlying.grid, underlying.expiry
    exercised = sign * (state.separate + boundary(state)) > 0
    paid = state.discount * exercised * sign * (state.separate + state.covariance)
    gains = state.survival * (paid - grid.discount[at] * np.maximum(sign * state.on_todays_rates, 0))
    controls = [state.discount - grid.discount[at], state.survival - grid.survival[at]]
    return [Sample([gain, *controls], rare) for gain, rare in zip(gains, exercised, strict=True)]
