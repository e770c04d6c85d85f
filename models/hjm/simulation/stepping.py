"""The kernels of the HJM paths.

A step lets the curves age for half its length, gives them the whole step's Gaussian shock, and lets them age again.
Ageing is exact, and each shock comes with its own covariance. So discounted bonds are martingales at any step, and
only the law of the volatilities has a bias: they are held through the step, as in Euler's scheme.
"""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.hjm.states import CROSS, RATE, ROWS, SPREAD, VARIANCE
from hazardgrid.models.numerics.elementary import exp, log
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, VECTOR, VOID, inner, kernel
from hazardgrid.models.numerics.lanes import LaneArray, as_lanes, lanes_matrix, maximum, minimum, splat, sqrt, where

CAP = 10.0
"""The short rate or spread above which its volatility stops rising. With a power of 1 it could else explode."""

_TILE = 16  # lanes that go through all the steps together, in the fastest cache


@inner
def _age(s: LaneArray, at: int, total: int, size: int, humped: bool, flow: Floats) -> None:
    """Age one group of states, and add the integral of the short end to the row `total`."""
    span, decay, e0, e1 = flow[0], flow[1], flow[2], flow[3]
    twice = decay * decay
    if not humped:
        for i in range(size):
            x, pull = s[at, i], e0 * s[at + 2, i]
            s[total, i] += e0 * (x + 0.5 * pull)
            s[at, i], s[at + 2, i] = decay * (x + pull), twice * s[at + 2, i]
        return
    for i in range(size):
        x0, x1, p00, p01, p11 = s[at, i], s[at + 1, i], s[at + 2, i], s[at + 3, i], s[at + 4, i]
        pull0, pull1, mixed = e0 * p00 + e1 * p01, e0 * p01 + e1 * p11, p01 + span * p11
        s[total, i] += e0 * (x0 + 0.5 * pull0) + e1 * (x1 + 0.5 * pull1)
        s[at, i], s[at + 1, i] = decay * (x0 + pull0 + span * (x1 + pull1)), decay * (x1 + pull1)
        s[at + 2, i], s[at + 3, i], s[at + 4, i] = twice * (p00 + span * (p01 + mixed)), twice * mixed, twice * p11


@inner
def _age_cross(s: LaneArray, first: int, total: int, size: int, humped: bool, rate: Floats, spread: Floats) -> None:
    """Age z and C, after x_s."""
    span, decay, f0, f1, other, s0, s1 = rate[0], rate[1], rate[2], rate[3], spread[1], spread[2], spread[3]
    at, x, both = first + CROSS, first + SPREAD, decay * other
    if not humped:
        for i in range(size):
            c = s[at + 2, i]
            z = s[at, i] + s0 * c
            s[total, i] += f0 * z
            s[at, i], s[at + 2, i], s[x, i] = decay * z, both * c, s[x, i] + other * f0 * c
        return
    for i in range(size):
        c00, c01, c10, c11 = s[at + 2, i], s[at + 3, i], s[at + 4, i], s[at + 5, i]
        z0, z1 = s[at, i] + s0 * c00 + s1 * c01, s[at + 1, i] + s0 * c10 + s1 * c11
        pull0, pull1, mixed = f0 * c00 + f1 * c10, f0 * c01 + f1 * c11, c01 + span * c11
        s[total, i] += f0 * z0 + f1 * z1
        s[x, i], s[x + 1, i] = s[x, i] + other * (pull0 + span * pull1), s[x + 1, i] + other * pull1
        s[at, i], s[at + 1, i] = decay * (z0 + span * z1), decay * z1
        s[at + 2, i], s[at + 3, i] = both * (c00 + span * (c10 + mixed)), both * mixed
        s[at + 4, i], s[at + 5, i] = both * (c10 + span * c11), both * c11


@inner
def _level(s: LaneArray, out: int, size: int, forward: float, power: float, spread: bool) -> None:
    """Into the row `out`: the short rate or spread to its power."""
    for i in range(size):
        short = splat(forward)
        for first in range(0, s.shape[0] - ROWS, ROWS):
            short += s[first + SPREAD, i] + s[first + CROSS, i] if spread else s[first + RATE, i]
        short = minimum(maximum(short, 0.0), CAP)
        if power == 0.5:
            short = sqrt(short)
        elif power != 1:
            short = where(short > 1e-300, exp(power * log(maximum(short, 1e-300))), 0.0) if power else splat(1.0)
        s[out, i] = short


@inner
def _shock(s: LaneArray, first: int, size: int, terms: Floats, noise: LaneArray, row: int, left: int) -> None:
    """One factor's shock, from the rows of `noise` that begin at `row`. See `paths.Dynamics` for the `terms`."""
    f0, f1, s0, s1, rho, mean = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
    half_pull, pull, v0, v1, r0, r1, r2 = terms[6], terms[7], terms[8], terms[9], terms[10], terms[11], terms[12]
    f, x, c, v, levels = first + RATE, first + SPREAD, first + CROSS, first + VARIANCE, s.shape[0] - 2
    moving, second, third = pull != 0 or v0 != 0 or v1 != 0, row + (v1 != 0 or r1 != 0), row + 2 * (r2 != 0)
    root = sqrt(maximum(s[v, 0], 0.0))
    for i in range(size):
        z0, z1 = noise[row, left + i], noise[second, left + i]
        if moving:  # full truncation (Lord, Koekkoek and van Dijk 2010), with the mean variance through the step
            gap = mean - maximum(s[v, i], 0.0)
            root = sqrt(maximum(s[v, i] + half_pull * gap, 0.0))
            s[v, i] += pull * gap + root * (v0 * z0 + v1 * z1)
        a, b = root * s[levels, i], root * s[levels + 1, i]
        b0, b1 = s0 * b, s1 * b
        s[x, i], s[x + 2, i] = s[x, i] + b0 * z0, s[x + 2, i] + b0 * b0
        if s1:
            s[x + 1, i], s[x + 3, i], s[x + 4, i] = s[x + 1, i] + b1 * z0, s[x + 3, i] + b0 * b1, s[x + 4, i] + b1 * b1
        if f0 or f1:
            a0, a1, z = f0 * a, f1 * a, r0 * z0 + r1 * z1 + r2 * noise[third, left + i]
            s[f, i], s[f + 2, i], s[c + 2, i] = s[f, i] + a0 * z, s[f + 2, i] + a0 * a0, s[c + 2, i] + rho * a0 * b0
            if f1 or s1:
                s[f + 1, i], s[f + 3, i] = s[f + 1, i] + a1 * z, s[f + 3, i] + a0 * a1
                s[f + 4, i], s[c + 3, i] = s[f + 4, i] + a1 * a1, s[c + 3, i] + rho * a0 * b1
                s[c + 4, i], s[c + 5, i] = s[c + 4, i] + rho * a1 * b0, s[c + 5, i] + rho * a1 * b1


@kernel(VOID(MATRIX, INT, MATRIX, CUBE, VECTOR, MATRIX, CUBE))
def advance(
    states: Floats, offset: int, terms: Floats, flows: Floats, powers: Floats, forwards: Floats, normals: Floats
) -> None:
    """Take equal steps in place, on the paths from lane `offset` on.

    `states` ends with the integrals of the short rate and spread, less today's forwards. `flows` is by (factor; rates
    and spreads over a half step, then over a whole one; length, decay and E), `forwards` by (rate or spread, step).
    """
    outer, noise, rows, factors = as_lanes(states), as_lanes(normals), states.shape[0], terms.shape[0]
    s, steps, drivers = lanes_matrix(rows + 2, _TILE), normals.shape[0], normals.shape[1] // factors
    rates = False
    for k in range(factors):
        rates = rates or terms[k, 0] != 0 or terms[k, 1] != 0
    for left in range(0, noise.shape[2], _TILE):
        size = min(_TILE, noise.shape[2] - left)
        for row in range(rows):
            for i in range(size):
                s[row, i] = outer[row, offset + left + i]
        for n in range(steps + 1):
            whole = 2 * (0 < n < steps)
            for k in range(factors):
                first, rate, spread = k * ROWS, flows[k, whole], flows[k, whole + 1]
                rate_hump, hump = terms[k, 1] != 0, terms[k, 3] != 0
                _age(s, first + SPREAD, rows - 1, size, hump, spread)
                if rate_hump or terms[k, 0]:
                    _age(s, first + RATE, rows - 2, size, rate_hump, rate)
                    if terms[k, 4]:
                        _age_cross(s, first, rows - 1, size, rate_hump or hump, rate, spread)
            if n < steps:
                for which in range(0 if rates else 1, 2):
                    _level(s, rows + which, size, forwards[which, n], powers[which], which == 1)
                for k in range(factors):
                    _shock(s, k * ROWS, size, terms[k], noise[n], k * drivers, left)
        for row in range(rows):
            for i in range(size):
                outer[row, offset + left + i] = s[row, i]


@kernel(MATRIX(MATRIX, MATRIX))
def mapped(loadings: Floats, states: Floats) -> Floats:
    """`loadings @ states`, in a fixed order, and skipping the rows that are switched off."""
    out = np.zeros((loadings.shape[0], states.shape[1]))
    products, given = as_lanes(out), as_lanes(states)
    for j in range(loadings.shape[0]):
        for row in range(loadings.shape[1]):
            weight = loadings[j, row]
            if weight != 0:
                for i in range(given.shape[1]):
                    products[j, i] += weight * given[row, i]
    return out
