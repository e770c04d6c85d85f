"""The time value of an option on a sum of exponentials, by inverting a Laplace transform.

Let X ≥ 0 be the intensity at expiry less its floor, φ its Laplace transform, and V(X) = Σ cⱼ exp(-Bⱼ X) a
payoff with its one root at x. With dⱼ = cⱼ exp(-Bⱼ x),

    -1/(2πi) ∫ φ(u) exp(ux) Σ dⱼ / (u - Bⱼ) du

is E[max(-V, 0)] on a contour to the right of all Bⱼ, and E[max(V, 0)] on one between φ's singularities and 0.
The side that is out of the money is taken, so that small prices keep their digits.

The contour is a hyperbola (Boyarchenko and Levendorskii 2019) through the integrand's saddle point, as wide
as the saddle, that opens to the left at 22.5°. The jumps of all our models are mixtures of exponentials, for
which the integrand falls throughout the sector from 0° to 45°. The trapezoid rule then converges
geometrically for any law, be it nearly certain, heavy-tailed or with an atom.
A law that is `ONE_SIDED` has only the contour on the right, so its payers follow by parity.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.complex_lanes import COMPLEX_LANES, complex_exp, pair
from hazardgrid.models.numerics.elementary import total
from hazardgrid.models.numerics.jit import REAL, VECTOR, VOID, allocating, caller, inner
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, lane, splat, with_lane

LAW = VOID(VECTOR, REAL, VECTOR)
"""`law(z, expiry, out)` describes λ_T given survival to T = expiry, in up to `LAW_SIZE` numbers.

out[0] is the floor, the least value of λ_T. out[1] is the tail scale s: the transform is analytic off the real
half-line u ≤ -1 / s, and s = 0 marks a λ_T that is certain. The rest is for the model's own transform.
"""
LAW_SIZE = 40
ONE_SIDED = LAW_SIZE - 1
"""If this entry of a law is 1, s is only a scale and the singularity may lie anywhere on the negative half-line."""

TRANSFORM = COMPLEX_LANES(VECTOR, COMPLEX_LANES)
"""`transform(law, u)` is -log E[exp(-u (λ_T - floor)) | survival to T]."""

call_law = caller(LAW)
call_transform = caller(TRANSFORM)


def hyperbola(step: float, points: int) -> Floats:
    """The contour, and its tangent over i times the trapezoid's weight, as real and imaginary rows.

    The rule's error is about exp(-2π × (π/8) / step).
    """
    t, sine, cosine = step * np.arange(points), math.sin(math.pi / 8), math.cos(math.pi / 8)
    tangent = cosine * np.cosh(t) * np.where(t, 1, 0.5), sine * np.sinh(t)
    return np.array([sine * (1 - np.cosh(t)), cosine * np.sinh(t), *(each * step / math.pi for each in tangent)])


_CONTOUR = hyperbola(0.1, 600)
_UNDERFLOW = -700.0

ACCURACY = 1e-9
"""A bound on the error, as a share of the integral of the integrand's modulus."""


class Law(NamedTuple):
    """The law of the intensity at expiry, given survival."""

    transform: int
    terms: Floats
    floor: float
    radius: float
    """The distance from 0 to the transform's nearest singularity."""
    mean: float
    variance: float
    """0 if the intensity is certain to working precision."""


@inner
def _tilted(transform: int, terms: Floats, c: float) -> tuple[float, float, float]:
    """log φ(c), and the mean and variance of X under the weight exp(-cX), by complex steps."""
    room = c + 1 / terms[1]
    value = call_transform(transform, (terms, pair(with_lane(splat(c), 1, c + 1e-3 * room), 1e-20 * room)))
    mean, later = lane(value.imag, 0) / (1e-20 * room), lane(value.imag, 1) / (1e-20 * room)
    return -lane(value.real, 0), mean, max(mean - later, 0.0) / (1e-3 * room)


@allocating
def law_at(law: int, transform: int, z: Floats, expiry: float) -> Law:
    terms = np.zeros(LAW_SIZE)
    call_law(law, (z, expiry, terms))
    if terms[1] <= 1e-60:
        return Law(transform, terms, terms[0], math.inf, 0.0, 0.0)
    _, mean, variance = _tilted(transform, terms, 0.0)
    return Law(transform, terms, terms[0], 1 / terms[1], mean, 0.0 if variance < (1e-12 * mean) ** 2 else variance)


@inner
def saddle(law: Law, x: float, pole: float, payer: bool) -> tuple[float, float, float]:
    """Where the contour crosses the real axis, its width, and log(φ(c) exp(cx)) there.

    It minimises log φ(c) + cx - 2 log|c - pole|, with a barrier at φ's singularity on the payer's side,
    by Newton's method in a variable t that maps the allowed interval to the real line.
    """
    gap = abs(x - law.mean)
    reach = (gap + math.sqrt(gap * gap + 8 * law.variance)) / (2 * law.variance)  # right for a normal law
    t = math.log(max(law.radius / reach - 1, 1 / (1 + law.radius * x)) if payer else max(reach, 2 / x))
    low, high = -math.inf, math.inf
    for _ in range(100):
        c = -law.radius / (1 + math.exp(t)) if payer else pole + math.exp(t)
        level, mean, variance = _tilted(law.transform, law.terms, c)
        barrier = 1 / (c + law.radius) if payer else 0.0
        slope = x - mean - 2 / (c - pole) - barrier
        curvature = variance + 2 / (c - pole) ** 2 + barrier * barrier
        if slope * slope < 0.05 * curvature or level + c * x < _UNDERFLOW:
            return c, 2.2 / math.sqrt(curvature), level + c * x
        if slope < 0:
            low = t
        else:
            high = t
        stretch = -c * (c + law.radius) / law.radius if payer else c - pole
        t += min(max(-slope / (curvature * stretch), -3.0), 3.0)
        if not low < t < high:
            t = (low + high) / 2
    return math.nan, math.nan, math.nan


@inner
def _integrate(
    law: Law, x: float, c: float, width: float, rest: float, moments: Floats, loadings: Floats
) -> tuple[float, float]:
    """The integral and that of its modulus, with the sum written as (rest + Σ dⱼBⱼ / (u - Bⱼ)) / u."""
    contour, result, mass = as_lanes(_CONTOUR), 0.0, 0.0
    for k in range(contour.shape[1]):
        u = pair(c + width * contour[0, k], width * contour[1, k])
        real = imag = splat(0.0)
        for j in range(0, loadings.size, 2):  # two poles share one division
            first, second = u.real - loadings[j], u.real - loadings[j + 1]
            near, far = first * first + u.imag * u.imag, second * second + u.imag * u.imag
            inverse = 1.0 / (near * far)
            one, other = moments[j] * far * inverse, moments[j + 1] * near * inverse
            real += one * first + other * second
            imag += one + other
        kernel = pair(rest + real, -u.imag * imag) * (width / u) * pair(contour[2, k], contour[3, k])
        term = complex_exp(u * x - call_transform(law.transform, (law.terms, u))) * kernel
        size = abs(term.real) + abs(term.imag)
        result, mass = result - total(term.real), mass + total(size)
        if lane(size, WIDTH - 1) <= 1e-12 * mass:
            return result, mass
    return math.nan, math.nan


@inner
def _verified(
    law: Law, x: float, c: float, width: float, rest: float, moments: Floats, loadings: Floats
) -> tuple[float, float]:
    """`_integrate`. A user's transform may jump across a branch cut, which makes another contour disagree."""
    value, mass = _integrate(law, x, c, width, rest, moments, loadings)
    if law.terms[ONE_SIDED]:
        gap = abs(_integrate(law, x, c, 0.7 * width, rest, moments, loadings)[0] - value)
        return (value, mass + gap / ACCURACY) if gap <= 1e-6 * mass else (math.nan, math.nan)
    return value, mass


@inner
def out_of_the_money(law: Law, x: float, terms: Floats, loadings: Floats, work: Floats) -> tuple[bool, float, float]:
    """Whether the payer was priced, its or the receiver's expected payoff, and a bound on the error.

    `terms` are the dⱼ. They, the `loadings` Bⱼ and the scratch array `work` fill whole lanes.
    """
    payer, highest = x > law.mean and not law.terms[ONE_SIDED], 0.0
    for j in range(terms.size):
        work[j] = terms[j] * loadings[j]
        highest = max(highest, loadings[j])
    c, width, level = saddle(law, x, 0.0 if payer else highest, payer)
    if level < _UNDERFLOW:
        return payer, 0.0, 0.0
    if payer or level < 4:
        value, mass = _verified(law, x, c, width, 0.0, work, loadings)
        return payer, value, ACCURACY * mass

    # One contour beyond all the poles would cancel exp(level) to 1, so nearby poles get one each.
    value, mass = 0.0, 0.0
    while highest >= 0:
        rest, cut, following = 0.0, highest - 3 / x, -1.0
        for j in range(terms.size):
            inside = cut < loadings[j] <= highest
            work[j] = terms[j] * loadings[j] if inside else 0.0
            rest += terms[j] if inside else 0.0
            if loadings[j] <= cut:
                following = max(following, loadings[j])
        c, width, level = saddle(law, x, highest, False)
        if not level < _UNDERFLOW:
            part, size = _verified(law, x, c, width, rest, work, loadings)
            value, mass = value + part, mass + size
        highest = following
    return False, value, ACCURACY * mass
