"""What a curve says about the jumps of one step.

Jumps of several kinds arrive at Poisson times, with exponential sizes. Cases differ in the largest kind that
occurs, and by whether it does so once. Sums of several jumps, and of all smaller kinds, are taken as normal. The curve
measures the total with a normal error, so each case has a closed form.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.elementary import decay, exp, log, polynomial
from hazardgrid.models.numerics.jit import inline, inner
from hazardgrid.models.numerics.lanes import Lanes, maximum, splat, sqrt, where

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_SCALE = 4.0


def _scaled_excess(y: Floats) -> Floats:
    u = _SCALE / y - _SCALE
    return np.asarray((2 / (_ROOT_TWO_PI * erfcx(u / math.sqrt(2))) - u) / y)


_EXCESS = tuple(Chebyshev.interpolate(_scaled_excess, 11, (0, 1)).convert(kind=Polynomial).coef.tolist())


@inline
def _excess(u: Lanes) -> Lanes:
    """E[Z - u | Z > u] of a standard normal, for u ≥ 0, to about 10⁻⁷."""
    y = _SCALE / (_SCALE + u)
    return y * polynomial(y, _EXCESS)


class _Case(NamedTuple):
    """Its likelihood is `weight × exp(exponent)`, which cannot underflow. The moments are of the jumps' sum."""

    exponent: Lanes
    weight: Lanes
    mean: Lanes
    variance: Lanes


@inline
def _either(first: _Case, second: _Case) -> _Case:
    smaller = exp(-abs(first.exponent - second.exponent))
    ahead = first.exponent > second.exponent
    one, other = first.weight * where(ahead, 1.0, smaller), second.weight * where(ahead, smaller, 1.0)
    share, gap = other / (one + other), second.mean - first.mean
    variance = first.variance + share * (second.variance - first.variance + (1.0 - share) * gap * gap)
    return _Case(maximum(first.exponent, second.exponent), one + other, first.mean + share * gap, variance)


@inline
def _one_jump(measured: Lanes, noise: Lanes, count: Lanes, size: Lanes) -> _Case:
    """Given the measurement, its size is a normal around `noise × t` that is cut off at 0."""
    z, ratio = measured / noise, noise / size
    t = z - ratio
    excess, above = _excess(abs(t)), maximum(t, 0.0)
    density, tail = exp(-0.5 * above * above), 1.0 / (abs(t) + excess)
    mass = where(t > 0.0, _ROOT_TWO_PI - density * tail, tail)
    mean = where(t > 0.0, t + density / mass, excess)
    variance = noise * noise * maximum(1.0 - mean * density / mass, 0.0)
    return _Case(0.5 * (above - z) * (above + z) - count, count * ratio * mass, noise * mean, variance)


@inline
def _several_jumps(measured: Lanes, noise: Lanes, count: Lanes, size: Lanes) -> _Case:
    none, phi1, phi2 = decay(count)
    chance = where(count < 0.3, phi1 - phi2, (phi1 - none) / count)  # over the square of the count
    centre = size * phi1 / chance
    spread = size * size * (2.0 * phi1 + 1.0) / chance - centre * centre
    inverse, miss = 1.0 / (spread + noise * noise), measured - centre
    weight, trust = count * count * chance * noise * sqrt(inverse), spread * inverse
    return _Case(-0.5 * miss * miss * inverse, weight, centre + trust * miss, trust * noise * noise)


@inner
def jump_posterior(
    measured: Lanes, noise: Lanes, gained: Lanes, size: Lanes, kinds: Floats
) -> tuple[Lanes, Lanes, Lanes]:
    """log E[exp(-(J - measured)² / 2 noise²)], and the mean and variance of J given the measurement.

    J is the sum of the step's jumps. Its mean `gained` is shared evenly by the kinds, whose mean sizes are `size` times
    the rising `kinds`.
    """
    share, small_mean, small_variance = gained / kinds.size, splat(0.0), splat(0.0)
    cases = _Case(-0.5 * measured * measured / (noise * noise), splat(1.0), splat(0.0), splat(0.0))
    for kind in kinds:
        count, blurred = share / (size * kind), sqrt(noise * noise + small_variance)
        rest, jump = measured - small_mean, size * kind
        largest = _either(_one_jump(rest, blurred, count, jump), _several_jumps(rest, blurred, count, jump))
        kept = noise * noise / (blurred * blurred)  # the rest of what the largest kind leaves goes to the smaller ones
        mean = kept * (largest.mean + small_mean) + (1.0 - kept) * measured
        variance = kept * (kept * largest.variance + small_variance)
        without = _Case(cases.exponent - count, cases.weight, cases.mean, cases.variance)
        cases = _either(without, _Case(largest.exponent, largest.weight * noise / blurred, mean, variance))
        small_mean, small_variance = small_mean + share, small_variance + 2.0 * share * size * kind
    return cases.exponent + log(cases.weight), cases.mean, cases.variance
