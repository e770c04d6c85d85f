"""The jumps of one step, and what a curve says about them.

Jumps of several kinds arrive at Poisson times, with exponential sizes. Cases differ in the largest kind that
occurs, and by whether it does so once. In each case the jumps' sum is taken as an exponential plus a normal, with its
exact first three cumulants. The curve measures the sum with a normal error, so each case has a closed form.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.elementary import exp, log, polynomial
from hazardgrid.models.numerics.jit import inline, inner
from hazardgrid.models.numerics.lanes import LaneArray, Lanes, maximum, minimum, sqrt, where

LOG_CHANCE, SIZE, SHIFT, BLUR = range(4)
"""Of a case: the logarithm of its probability, the exponential's mean, and the normal's mean and variance."""
MOST_SKEWNESS = 1.5
"""Of an exponential plus a normal. At 2 no normal would be left."""

_LEAST_CUBE = 1e-6
"""Of an exponential's mean over the noise. With none, the case of no jump would need formulas of its own."""
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_SCALE = 4.0
_MANY_JUMPS = 40.0
"""With so many expected, fewer than two never occur."""


def jump_cases(counts: Floats, sizes: Floats) -> Floats:
    """By (case, term, ...), from the expected counts and the rising mean sizes by (kind, ...). The first is no jump."""
    n, some = counts, -np.expm1(-counts)
    several = special.gammainc(2, n)
    mean, square, cube = n * some / several, n * (n + 2 * some) / several, n * (n * n + 6 * n + 6 * some) / several
    powers, poisson = np.array([sizes, sizes**2, sizes**3]), np.array([n, 2 * n, 6 * n])
    of_several = np.where(n > _MANY_JUMPS, poisson, [mean, square - mean**2, cube - 3 * mean * square + 2 * mean**3])
    smaller = np.cumsum(poisson * powers, axis=1) - poisson * powers
    of_one = np.array([sizes, powers[1], 2 * powers[2]])
    first, second, third = np.concatenate([smaller + of_one, smaller + of_several * powers], axis=1)
    size, no_larger = np.cbrt(third / 2), n - np.cumsum(n[::-1], axis=0)[::-1]
    chances = np.concatenate([no_larger + np.log(n) - n, no_larger + np.log(several)])
    cases = np.zeros((1 + len(size), 4, *n.shape[1:]))
    cases[0, LOG_CHANCE] = -n.sum(axis=0)
    cases[1:] = np.stack([chances, size, first - size, np.maximum(second - size**2, 0)], axis=1)
    return cases


def jump_moments(cases: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of the jumps' sum."""
    chances, means = np.exp(cases[:, LOG_CHANCE]), cases[:, SIZE] + cases[:, SHIFT]
    mean = np.sum(chances * means, axis=0)
    return mean, np.sum(chances * ((means - mean) ** 2 + cases[:, SIZE] ** 2 + cases[:, BLUR]), axis=0)


def normal_scores(cases: Floats, measured: Floats, noise: Floats) -> Floats:
    """The standard normal quantile of the probability that the jumps and the `noise` sum to less than `measured`."""
    blurred = np.sqrt(noise**2 + cases[:, BLUR])
    z, ratio = (measured - cases[:, SHIFT]) / blurred, blurred[1:] / cases[1:, SIZE]
    below, above = special.log_ndtr(z), special.log_ndtr(-z)
    carried_over = ratio * (ratio / 2 - z[1:]) + special.log_ndtr(z[1:] - ratio)  # by the exponential
    above[1:] = np.logaddexp(above[1:], carried_over)
    below[1:] += np.log(np.maximum(-np.expm1(carried_over - below[1:]), 1e-300))
    below, above = (special.logsumexp(cases[:, LOG_CHANCE] + each, axis=0) for each in (below, above))
    return np.asarray(np.sign(above - below) * special.ndtri_exp(np.minimum(below, above)))


def _scaled_excess(y: Floats) -> Floats:
    u = _SCALE / y - _SCALE
    return np.asarray((2 / (_ROOT_TWO_PI * special.erfcx(u / math.sqrt(2))) - u) / y)


_EXCESS = tuple(Chebyshev.interpolate(_scaled_excess, 11, (0, 1)).convert(kind=Polynomial).coef.tolist())


@inline
def _excess(u: Lanes) -> Lanes:
    """E[Z - u | Z > u] of a standard normal, for u ≥ 0, to about 10⁻⁷."""
    y = _SCALE / (_SCALE + u)
    return y * polynomial(y, _EXCESS)


class _Posterior(NamedTuple):
    """Its likelihood is `weight × exp(exponent)`, which cannot underflow. The cumulants are of the jumps' sum."""

    exponent: Lanes
    weight: Lanes
    mean: Lanes
    variance: Lanes
    third: Lanes


@inline
def _either(first: _Posterior, second: _Posterior) -> _Posterior:
    smaller = exp(-abs(first.exponent - second.exponent))
    ahead = first.exponent > second.exponent
    one, other = first.weight * where(ahead, 1.0, smaller), second.weight * where(ahead, smaller, 1.0)
    share, gap, wider = other / (one + other), second.mean - first.mean, second.variance - first.variance
    between = (1.0 - share) * gap * (3.0 * wider + (1.0 - 2.0 * share) * gap * gap)
    return _Posterior(
        maximum(first.exponent, second.exponent),
        one + other,
        first.mean + share * gap,
        first.variance + share * (wider + (1.0 - share) * gap * gap),
        first.third + share * (second.third - first.third + between),
    )


@inline
def _in_case(measured: Lanes, noise: Lanes, cube: Lanes, cases: LaneArray, step: int, at: int) -> _Posterior:
    """Given the measurement, the exponential is a normal around `blurred × t` that is cut off at 0.

    The cube of its mean is first raised by `cube`, and the normal gives up the mean and the variance that this adds.
    """
    own = cases[step, at + SIZE]
    size = exp(log(own * own * own + cube) * (1.0 / 3.0))
    shift, blur = cases[step, at + SHIFT] + own - size, cases[step, at + BLUR] + own * own - size * size
    blurred = sqrt(noise * noise + blur)
    inverse, rate = 1.0 / blurred, 1.0 / size
    z = (measured - shift) * inverse
    t = z - blurred * rate
    excess, above = _excess(abs(t)), maximum(t, 0.0)
    density, tail = exp(-0.5 * above * above), 1.0 / (abs(t) + excess)
    mass = where(t > 0.0, _ROOT_TWO_PI - density * tail, tail)
    hazard = density / mass
    mean = where(t > 0.0, t + hazard, excess)
    variance, unit = maximum(1.0 - mean * hazard, 0.0), noise * noise * inverse
    kept = unit * inverse  # the rest of what the exponential leaves goes to the normal
    return _Posterior(
        0.5 * (above - z) * (above + z) + cases[step, at + LOG_CHANCE],
        noise * rate * mass,
        unit * mean + kept * shift + (1.0 - kept) * measured,
        unit * unit * variance + kept * blur,
        unit * unit * unit * hazard * (mean * mean - variance),
    )


@inner
def jump_posterior(
    measured: Lanes, noise: Lanes, third: Lanes, cases: LaneArray, step: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """log E[exp(-(J - measured)² / 2 noise²)], and three cumulants of the jumps' sum J given the measurement.

    Row `step` of `cases` holds the `jump_cases`, one after the other. `third` is the third cumulant that earlier jumps
    have left in the noise, and counts as part of J.
    """
    cube = minimum(maximum(0.5 * third, 0.0), 0.5 * MOST_SKEWNESS * noise * noise * noise)
    cube += _LEAST_CUBE * noise * noise * noise
    so_far = _in_case(measured, noise, cube, cases, step, 0)
    for at in range(4, cases.shape[1], 4):
        so_far = _either(so_far, _in_case(measured, noise, cube, cases, step, at))
    return so_far.exponent + log(so_far.weight), so_far.mean, so_far.variance, so_far.third
