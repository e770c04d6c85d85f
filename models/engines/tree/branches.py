"""The three branches of a square-root diffusion from each node, for one step and each regime.

The trees of Weckend (2014) match the Euler moments of √x. Its drift has a pole at 0, so with Feller's condition
broken they converge slowly. The moment-matched tree takes the exact mean and variance of x itself, in which values
are smooth down to 0, and its error is of the order of the time step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.engines.method import TREES
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, REAL, VECTOR, inner, kernel

MOMENT_MATCHED, BRIGO_MERCURIO, NAWALKHA_BELIAEVA = range(len(TREES))

_Found = tuple[int, int, int, float, float]
"""The lower, middle and upper node, and the probabilities of the lower and the upper."""


class Branches(NamedTuple):
    """By (regime, branch, node), with the branches in rising order."""

    targets: Ints
    probabilities: Floats


@inner
def _nearest(nodes: Floats, x: float) -> int:
    """In √x."""
    above = min(max(int(np.searchsorted(nodes, x)), 1), nodes.size - 1)
    return above - 1 if 2 * math.sqrt(x) < math.sqrt(nodes[above - 1]) + math.sqrt(nodes[above]) else above


@inner
def _outer_probabilities(down: float, middle: float, up: float, variance: float) -> tuple[float, float]:
    """For three points that are measured from the mean."""
    return (variance + middle * up) / ((middle - down) * (up - down)), (variance + middle * down) / (
        (up - middle) * (up - down)
    )


@inner
def _binomial(nodes: Floats, down: int, up: int, mean: float) -> _Found:
    share = min(max((mean - nodes[down]) / (nodes[up] - nodes[down]), 0.0), 1.0)
    return down, down, up, 1.0 - share, share


@inner
def _bracket(nodes: Floats, mean: float) -> _Found:
    up = min(max(int(np.searchsorted(nodes, mean)), 1), nodes.size - 1)
    return _binomial(nodes, up - 1, up, mean)


@inner
def _moment_matched(nodes: Floats, mean: float, variance: float) -> _Found:
    last, least = nodes.size - 1, _bracket(nodes, mean)
    if not 0 <= (mean - nodes[least[0]]) * (nodes[least[2]] - mean) < variance or mean <= nodes[0]:
        return least  # no law on these nodes has less variance
    root, middle = math.sqrt(mean), min(max(_nearest(nodes, mean), 1), last - 1)
    width = math.sqrt(0.75 * variance / mean)
    down = min(_nearest(nodes, max(root - width, 0.0) ** 2), middle - 1)
    up = max(_nearest(nodes, (root + width) ** 2), middle + 1)
    gap = mean - nodes[middle]
    while gap * (nodes[up] - mean) > variance:
        up -= 1
    while gap * (nodes[down] - mean) > variance:
        down += 1
    while (mean - nodes[down]) * (nodes[up] - mean) < variance:
        if up < last and (down == 0 or up - middle <= middle - down) and gap * (nodes[up + 1] - mean) <= variance:
            up += 1
        elif down > 0 and up < last and gap * (nodes[down - 1] - mean) <= variance:
            down -= 1
        elif up < last:  # the middle node is in the way: the next one up takes its place
            middle, up = up, up + 1
            gap = mean - nodes[middle]
        else:
            return _binomial(nodes, down, up, mean)
    lower, upper = _outer_probabilities(nodes[down] - mean, -gap, nodes[up] - mean, variance)
    return down, middle, up, max(lower, 0.0), max(upper, 0.0)


@inner
def _in_root(variant: int, nodes: Floats, x: float, regime: Floats, step: float) -> _Found:
    """Sections 5.2.2, 5.2.3 and 5.3.2 of Weckend (2014), on evenly spaced nodes."""
    kappa, theta, sigma, last = regime[0], regime[1], regime[2], nodes.size - 1
    origin = math.sqrt(nodes[0])
    spacing, mean = (math.sqrt(nodes[last]) - origin) / last, x + min(kappa * step, 1.0) * (theta - x)
    variance, root = sigma * sigma * step / (4 * spacing * spacing), math.sqrt(x)
    skip = 1
    if variant == BRIGO_MERCURIO:
        skip = max(round(math.sqrt(3 * variance)), math.ceil(math.sqrt(variance + 0.25)))
    if x > 0:
        centre = (root + (kappa * (theta - x) / 2 - sigma * sigma / 8) / root * step - origin) / spacing
        middle = math.floor(centre + (0.5 if variant == BRIGO_MERCURIO else variance))
        down, up = max(middle - skip, 0), middle + skip
        if up > last or (middle < 1 and origin > 0):
            return _bracket(nodes, mean)
        if middle > 0:
            lower, upper = (variance - centre + middle) / 2, (variance + centre - middle) / 2
            if variant == BRIGO_MERCURIO:
                lower, upper = _outer_probabilities(down - centre, middle - centre, up - centre, variance)
            if min(lower, upper) >= 0 and lower + upper <= 1:
                return down, middle, up, lower, upper
    above = max(int(np.searchsorted(nodes, mean)), 1)
    return _binomial(nodes, 0, min(-(-above // skip) * skip, last), mean)


@kernel(CUBE(INT, MATRIX, VECTOR, VECTOR, REAL))
def _branch_table(variant: int, regimes: Floats, starts: Floats, nodes: Floats, step: float) -> Floats:
    table = np.empty((regimes.shape[0], 6, starts.size))
    for s in range(regimes.shape[0]):
        kappa, theta, sigma = max(regimes[s, 0], 1e-100), regimes[s, 1], regimes[s, 2]
        kept, relaxed = math.exp(-kappa * step), -math.expm1(-kappa * step) / kappa
        for i in range(starts.size):
            remembered, gained = starts[i] * kept, kappa * theta * relaxed
            if variant == MOMENT_MATCHED:
                branching = _moment_matched(nodes, remembered + gained, sigma**2 * relaxed * (remembered + gained / 2))
            else:
                branching = _in_root(variant, nodes, starts[i], regimes[s], step)
            table[s, 0, i], table[s, 1, i], table[s, 2, i], lower, upper = branching
            lower = min(lower, 1.0)
            upper = min(upper, 1.0 - lower)
            table[s, 3, i], table[s, 4, i], table[s, 5, i] = lower, 1.0 - lower - upper, upper
    return table


def branches(variant: int, regimes: Floats, starts: Floats, nodes: Floats, step: float) -> Branches:
    """From each of `starts` to `nodes`. A regime's row begins with κ, θ and σ."""
    table = _branch_table(variant, regimes, starts, nodes, step)
    return Branches(table[:, :3].astype(np.int64), table[:, 3:].copy())
