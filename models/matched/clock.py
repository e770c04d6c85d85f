"""The clock Θ on which an affine intensity has a curve's survival, and options as they look on that clock.

With H = -log(survival), Θ(t) solves H_base(Θ) = H_curve(t). An option that expires at T on a CDS with payments at
T + t is then the base model's option that expires at Θ(T), with the same weights at Θ(T + t).

The clock has kinks and standstills, so a strip's nodes in calendar time do not carry over. But survival from expiry is
exp(-A - B y), which is smooth in the loading B whatever the clock does. So the legs are moved onto nodes in √B.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.kernels import INTENSITY, hazard_table
from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.engines.options.strip import NODES, Forward, Strip
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.numerics.jit import INT, MATRIX, VECTOR, allocating, kernel

LONGEST = 2.0**50
"""Years of the clock. A base whose survival has not fallen far enough by then is taken never to get there."""

_RUNGS_BELOW_A_YEAR, _ITERATIONS = 15, 100
_NEGLIGIBLE_HAZARD = 60.0  # cumulated after expiry: what is paid on survival beyond it is worth nothing


@allocating
def _ladder(hazard: int, z: Floats, highest: float) -> tuple[Floats, Floats]:
    """Times from 0 that double until H reaches `highest`, if it does, and H at each."""
    top, count = np.ones(1), 1 + _RUNGS_BELOW_A_YEAR
    while top[0] < LONGEST and hazard_table(hazard, z, top)[0, 0] < highest:
        top[0], count = 2 * top[0], count + 1
    rungs = np.zeros(count)
    for k in range(1, count):
        rungs[k] = top[0] * 0.5 ** (count - 1 - k)
    return rungs, hazard_table(hazard, z, rungs)[0]


@allocating
def _inverse(hazard: int, z: Floats, targets: Floats) -> Floats:
    """When H reaches each target, or NaN. All take their steps of Anderson and Björck's (1973) method together."""
    rungs, reached = _ladder(hazard, z, targets.max())
    older, older_miss = np.zeros(targets.size), np.zeros(targets.size)
    newer, newer_miss = np.zeros(targets.size), np.zeros(targets.size)
    trials, searching = np.zeros(targets.size), np.zeros(targets.size, np.bool_)
    for j, target in enumerate(targets):
        k = 1
        while k < rungs.size - 1 and not reached[k] >= target:
            k += 1
        if target > 0 and reached[k] >= target:
            older[j], older_miss[j] = rungs[k - 1], reached[k - 1] - target
            newer[j], newer_miss[j], searching[j] = rungs[k], reached[k] - target, True
        elif target != 0:
            newer[j] = math.nan
    for _ in range(_ITERATIONS):
        for j, target in enumerate(targets):
            if searching[j]:
                searching[j] = abs(newer_miss[j]) > 4e-15 * target and abs(newer[j] - older[j]) > 1e-15 * newer[j]
                trials[j] = newer[j] - newer_miss[j] * (newer[j] - older[j]) / (newer_miss[j] - older_miss[j])
        if not searching.any():
            break
        values = hazard_table(hazard, z, trials)[0]
        for j, target in enumerate(targets):
            if searching[j]:
                miss = values[j] - target
                if (miss < 0) != (newer_miss[j] < 0):
                    older[j], older_miss[j] = newer[j], newer_miss[j]
                else:
                    older_miss[j] *= max(1 - miss / newer_miss[j], 0.01) if miss / newer_miss[j] < 1 else 0.5
                newer[j], newer_miss[j] = trials[j], miss
    for j, target in enumerate(targets):
        if not abs(newer_miss[j]) <= 1e-9 * target + 1e-12:
            newer[j] = math.nan
    return newer


@kernel(VECTOR(INT, VECTOR, VECTOR))
def _readings(hazard: int, z: Floats, targets: Floats) -> Floats:
    return _inverse(hazard, z, targets)


def readings(base: AffineFamily, point: Floats, cumulated_hazards: Floats) -> Floats:
    """The years in which the base with these coordinates cumulates each hazard; NaN for one that it never does."""
    return _readings(base.kernels.hazard.address, point, cumulated_hazards)


@allocating
def _onto_leja_points(places: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """Up to `NODES` of the places, from the first, and weights there that sum a polynomial as `weights` do.

    Each is where Newton's basis polynomial is largest, which keeps the interpolation stable however the places lie.
    """
    chosen, basis, count = np.zeros(NODES, np.int64), np.ones((NODES, places.size)), 1
    while count < NODES:
        last, row, largest = places[chosen[count - 1]], basis[count], 0.0
        for j in range(places.size):
            row[j] = basis[count - 1, j] * (places[j] - last)
            if abs(row[j]) > abs(largest):
                chosen[count], largest = j, row[j]
        if abs(largest) <= 1e-15 * places[-1]:
            break
        for j in range(places.size):
            row[j] /= largest
        count += 1
    moved = np.zeros((weights.shape[0], count))
    for leg in range(weights.shape[0]):
        for k in range(count - 1, -1, -1):
            weight = 0.0
            for j in range(places.size):
                weight += weights[leg, j] * basis[k, j]
            for later in range(k + 1, count):
                weight -= moved[leg, later] * basis[k, chosen[later]]
            moved[leg, k] = weight
    return chosen[:count], moved


_READING, _FALL, _LEGS = range(3)


@kernel(MATRIX(INT, VECTOR, VECTOR, MATRIX))
def _nodes(hazard: int, z: Floats, cumulated: Floats, legs: Floats) -> Floats:
    """By node: the clock, the survival from expiry, and both legs' weights on survival. Spare nodes weigh nothing."""
    clock, out = _inverse(hazard, z, cumulated), np.zeros((_LEGS + 2, NODES))
    if np.isnan(clock).any():
        return out + math.nan
    restart = z.copy()
    restart[INTENSITY] = 0.0
    table = hazard_table(hazard, restart, np.maximum(clock - clock[0], 0.0))
    places, weights = np.zeros(clock.size), legs.copy()
    for j in range(1, clock.size):
        places[j] = math.sqrt(max(table[1 + INTENSITY, j], 0.0))
        for leg in range(2):
            weights[leg, j] *= math.exp(-table[0, j])
    chosen, moved = _onto_leja_points(places, weights)
    for k in range(NODES):  # in the order of time, with the spare ones on the last
        out[_READING, k], out[_FALL, k] = clock[-1], math.exp(cumulated[0] - cumulated[-1])
    for n, j in enumerate(chosen):
        k = (chosen < j).sum()
        out[_READING, k], out[_FALL, k] = max(clock[j], clock[0]), math.exp(cumulated[0] - cumulated[j])
        for leg in range(2):
            out[_LEGS + leg, k] = moved[leg, n] * math.exp(table[0, j])
    return out


class ClockedStrip:
    """A strip on a curve, ready to be put on the clock of any base."""

    def __init__(self, strip: Strip, curve: HazardCurve) -> None:
        self.strip, underlying = strip, strip.cds.underlying
        expiry, times, self._legs = underlying.arguments()
        cumulated = curve.cumulated_hazard(expiry + times)
        self._cumulated = np.minimum(cumulated, cumulated[0] + _NEGLIGIBLE_HAZARD)
        self.is_certain = not 0 < cumulated[0] < (cumulated[-1] if strip.pool_cash is None else math.inf)
        """The clock stands still for all the time that matters, and so the options have no time value."""

    def under(self, base: AffineFamily, point: Floats) -> Strip | None:
        """The same options for the engines of the base with these coordinates; None if it cannot reach the curve."""
        nodes = _nodes(base.kernels.hazard.address, point, self._cumulated, self._legs)
        if math.isnan(expiry := nodes[_READING, 0]):
            return None
        times, cds = nodes[_READING] - expiry, self.strip.cds
        protection, annuity = nodes[_LEGS:, None]
        loss_bp, discount = BP * (1 - cds.underlying.recovery), cds.underlying.legs.discount
        legs = Legs(times, protection / loss_bp, annuity, times[-1:], expiry, discount)
        weights = nodes[_LEGS:] * (cds.survival * nodes[_FALL])
        return self.strip.on(Forward(dataclasses.replace(cds.underlying, legs=legs), times, weights, cds.survival))
