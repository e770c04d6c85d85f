"""European swaptions by simulation.

The intensity at expiry is drawn exactly, given survival, so there are no time steps and the probability of
the knock-out factors out.
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.affine.family import Sampled
from hazardgrid.models.affine.kernels import INTENSITY
from hazardgrid.models.affine.options.payoff import Payoff
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.monte_carlo.driver import Batch
from hazardgrid.models.engines.monte_carlo.pool import Walk
from hazardgrid.models.engines.monte_carlo.sides import SUMS, Sides
from hazardgrid.models.numerics.elementary import exp, polynomial, total
from hazardgrid.models.numerics.jit import MATRIX, VECTOR, kernel
from hazardgrid.models.numerics.lanes import WIDTH, any_lane, as_lanes, splat, where


@kernel(MATRIX(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR))
def _payoff_sums(intensities: Floats, loadings: Floats, protection: Floats, annuity: Floats, strikes: Floats) -> Floats:
    """By strike: count, sum and sum of squares of the payer's payoff, then the receiver's. NaNs are padding."""
    paths = as_lanes(intensities)
    sums = as_lanes(np.zeros((strikes.size, SUMS * WIDTH)))
    # Near the first path's intensity, a Taylor series of twelve terms gives both legs to the last digit.
    centre, reach, series = intensities[0], 0.0, np.zeros((2, 12))
    for j in range(loadings.size):
        reach, term = max(reach, loadings[j]), math.exp(-loadings[j] * centre)
        for n in range(12):
            series[0, n], series[1, n] = series[0, n] + protection[j] * term, series[1, n] + annuity[j] * term
            term *= -loadings[j] / (n + 1)
    for i in range(paths.size):
        offset = paths[i] - centre
        if any_lane(abs(offset) * reach > 0.25):
            protected = premium = splat(0.0)
            for j in range(loadings.size):
                survival = exp(-loadings[j] * paths[i])
                protected += protection[j] * survival
                premium += annuity[j] * survival
        else:
            protected, premium = polynomial(offset, series[0]), polynomial(offset, series[1])
        for k in range(strikes.size):
            value = protected - strikes[k] * premium
            for side in (0, 3):
                gain = where(value > 0.0, value, 0.0)
                sums[k, side] += where(value > 0.0, 1.0, 0.0)
                sums[k, side + 1] += gain
                sums[k, side + 2] += gain * gain
                value = -value
    out = np.empty((SUMS, strikes.size))
    for k in range(strikes.size):
        for row in range(SUMS):
            out[row, k] = total(sums[k, row])
    return out


def simulation(model: Sampled, expiry: float, cds: Payoff, strikes_bp: Floats) -> Sides:
    today = model.point()[INTENSITY]

    def sums(batch: Batch) -> Floats:
        intensities = np.full(batch.whole(WIDTH), np.nan)
        intensities[: batch.paths] = model.draw(batch.stream(), np.full(batch.paths, today), expiry, surviving=True)
        if np.isnan(intensities[: batch.paths]).any():  # the kernel would take it for padding
            return np.full((SUMS, strikes_bp.size), np.nan)
        return _payoff_sums(intensities, cds.loadings, cds.protection, cds.annuity, strikes_bp)

    forward_values = cds.level * (cds.forward_bp - strikes_bp)
    largest = strikes_bp * cds.annuity.sum() - cds.protection.sum()
    return Sides((model.name, expiry), sums, forward_values, largest, model.is_certain, cds.survival)


def pool_walk(model: Sampled, expiry: float, cds: Payoff) -> Walk:
    """For index options whose losses follow the path."""

    def walk(batch: Batch, steps: int) -> tuple[Floats, Floats]:
        rng, levels = batch.stream(), [np.full(batch.paths, model.point()[INTENSITY])]
        for _ in range(steps):
            levels.append(model.draw(rng, levels[-1], expiry / steps, surviving=False))
        rows = np.einsum("rt,tp->rp", [cds.protection, cds.annuity], np.exp(-np.outer(cds.loadings, levels[-1])))
        return np.array(levels), cds.survival * rows

    return walk
