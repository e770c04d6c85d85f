"""Quick swaption prices and their slopes in a model's coordinates, to steer a search.

The integral is that of `engines.inversion`, on a contour with a quarter of the points and legs on a few nodes, which
leaves an error of about 10⁻⁴ of the price. Moving the exercise boundary changes a price only to second order, so the
slopes are integrals along the same contour.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.affine.kernels import INTENSITY, call_hazard
from hazardgrid.models.affine.options.exact import exercise_boundary
from hazardgrid.models.affine.options.payoff import Payoff
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.inversion import (
    LAW_SIZE,
    ONE_SIDED,
    Law,
    call_law,
    call_transform,
    hyperbola,
    law_at,
    saddle,
)
from hazardgrid.models.numerics.complex_lanes import complex_exp, pair
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, VOID, caller, inline, kernel
from hazardgrid.models.numerics.lanes import WIDTH, LaneArray, as_lanes, lane, splat

WORTHLESS_BP = 1e-7
"""Below this a price gives way to the value of the forward contract, which still shows the way up."""

_CONTOURS = np.array([hyperbola(0.25, 160), hyperbola(0.15, 160)])
_BUMP = 1e-6
_NEGLIGIBLE = -30.0  # the logarithm of a bound on the chance of exercise


class Claim(NamedTuple):
    """A model and an option but for its strike. Times and legs fill whole lanes."""

    hazard: int
    law: int
    transform: int
    times: Floats
    """The nodes in years from today, and then in years from expiry."""
    legs: Floats
    """The weights of protection in bp, and of the annuity."""
    side: float
    """1 for a payer, -1 for a receiver, and 0 for the forward contract."""
    front_end_bp: float
    """What it pays on a default before expiry."""


CLAIM = types.NamedTuple([INT, INT, INT, VECTOR, MATRIX, REAL, REAL], Claim)


@inline
def _crossing(law: Law, x: float, highest: float) -> tuple[bool, float, float, float]:
    """Whether the payer is priced, and its `saddle`. Under a heavy tail the receiver's contour is far shorter."""
    payer = x > law.mean and not law.terms[ONE_SIDED] and law.radius * x > 1
    while True:
        c, width, level = saddle(law, x, 0.0 if payer else highest, payer)
        if payer or level < 3.5 or law.terms[ONE_SIDED]:
            return payer, c, width, level
        payer = True


@inline
def _integrate(
    law: Law,
    bumped: Floats,
    x: float,
    c: float,
    width: float,
    known: float,
    terms: Floats,
    loadings: Floats,
    sums: LaneArray,
) -> float:
    """The expected payoff, less `known` times that at the floor. Under rare jumps this leaves little to integrate.

    With `bumped` laws, `sums` gets by pole the derivatives in its term and, over its term, in its loading; and then
    the change under each of the laws.
    """
    contour, result, mass = as_lanes(_CONTOURS[int(law.terms[ONE_SIDED])]), splat(0.0), 0.0
    poles, slopes = terms.size, bumped.shape[0] > 0
    for k in range(contour.shape[1]):
        u = pair(c + width * contour[0, k], width * contour[1, k])
        tangent = pair(-width * contour[2, k], -width * contour[3, k])
        exponent = call_transform(law.transform, (law.terms, u))
        weight = complex_exp(u * x - exponent) * tangent
        net = weight - complex_exp(u * x) * tangent if known else weight
        real = imag = splat(0.0)
        for j in range(poles):
            gap = u.real - loadings[j]
            inverse = 1.0 / (gap * gap + u.imag * u.imag)
            pole = pair(gap * inverse, -u.imag * inverse)
            real, imag = real + terms[j] * pole.real, imag + terms[j] * pole.imag
            if slopes:
                once = net * pole
                sums[j] += once.real
                sums[poles + j] += (once * pole).real
        term = net * pair(real, imag)
        for i in range(bumped.shape[0]):
            change = exponent - call_transform(law.transform, (bumped[i], u))
            sums[2 * poles + i] += (weight * pair(real, imag) * change).real
        size = abs(term.real) + abs(term.imag)
        result, mass = result + term.real, mass + total(size)
        if not lane(size, WIDTH - 1) > (1e-8 if law.terms[ONE_SIDED] else 2e-5) * mass:
            break
    return total(result)


_ROUGH_PRICES = VOID(CLAIM, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
call_rough_prices = caller(_ROUGH_PRICES)


@kernel(_ROUGH_PRICES, loops="short")
def rough_prices(claim: Claim, z: Floats, scales: Floats, strikes: Floats, prices: Floats, slopes: Floats) -> None:
    """Fill `prices` by strike. For one strike, `slopes` may have room for those in each log(z + scale).

    A worthless option gets a negative price, which says how far it is from having a value. One that pays on a default
    before expiry is never worthless.
    """
    n, nodes, sloped = z.size, claim.legs.shape[1], slopes.size
    rows, raised = np.empty((n + 1, 2 * nodes)), np.empty((n + 1, nodes * (sloped > 0)))
    work, bumped = np.empty((6, nodes)), np.zeros((sloped, LAW_SIZE))
    spare = as_lanes(np.empty((2 * n + 2 * nodes) * WIDTH))
    point, sums, expiry = spare[:n], spare[n:], claim.times[0]
    for i in range(n):
        point[i] = splat(z[i])
    call_hazard(claim.hazard, (point, as_lanes(claim.times), as_lanes(rows)))
    law, survival = Law(0, z, 0.0, 0.0, 0.0, 0.0), math.exp(-rows[0, 0])
    if claim.side:
        law = law_at(claim.law, claim.transform, z, expiry)
    today, factors, terms, loadings = work[0], work[1], work[2], work[3]
    cds, table, highest = Payoff(loadings, work[4], work[5], survival, 0.0, 0.0), as_lanes(rows), 0.0
    blocks = nodes // WIDTH
    for j in range(blocks):
        as_lanes(today)[j] = exp(-table[0, j])
        as_lanes(factors)[j] = exp(z[INTENSITY] * table[1 + INTENSITY, blocks + j] - table[0, blocks + j])
    for j in range(nodes):
        cds.protection[j], cds.annuity[j] = claim.legs[0, j] * factors[j], claim.legs[1, j] * factors[j]
        loadings[j] = rows[1 + INTENSITY, nodes + j]
        highest = max(highest, loadings[j])
    if sloped and claim.side:  # the hazard is linear in the intensity, so this gives the slopes of the loadings
        point[INTENSITY] += 1.0
        call_hazard(claim.hazard, (point, as_lanes(claim.times[nodes:]), as_lanes(raised)))
    for i in range(sloped if claim.side else 0):
        kept = z[i]
        z[i] += _BUMP * (kept + scales[i])
        call_law(claim.law, (z, expiry, bumped[i]))
        z[i] = kept

    for k in range(strikes.size):
        forward = 0.0
        for j in range(nodes):
            forward += (claim.legs[0, j] - strikes[k] * claim.legs[1, j]) * today[j]
        for j in range(sums.size * (sloped > 0)):
            sums[j] = splat(0.0)
        # The price is survival × (integral + at_floor × the CDS at the floor) + forwards × the forward contract.
        x = exercise_boundary(cds, strikes[k], law.floor, terms) if law.variance != 0 else math.inf
        payer, integral, at_floor, floor_value = forward < 0, 0.0, 0.0, 0.0
        if 0 < x < math.inf:
            payer, c, width, level = _crossing(law, x, highest)
            if not level < _NEGLIGIBLE:
                at_floor = -1.0 if not payer and level - c * x > -0.7 else 0.0
                integral = _integrate(law, bumped, x, c, width, at_floor, terms, loadings, sums)
        elif x == 0 and claim.side < 0 and forward > 0:
            at_floor = -1.0
        x = x if x < math.inf else 0.0
        for j in range(blocks * (at_floor != 0)):
            as_lanes(factors)[j] = exp(x * as_lanes(loadings)[j])
            floor_value += total(as_lanes(terms)[j] * as_lanes(factors)[j])
        forwards = (0.0 if payer == (claim.side > 0) else claim.side) if claim.side else 1.0
        weight, prices[k] = survival, survival * (integral + at_floor * floor_value) + forwards * forward
        if prices[k] < WORTHLESS_BP and x + at_floor >= 0 and claim.side * forward < 0 and not claim.front_end_bp:
            weight, forwards, prices[k] = 0.0, claim.side, claim.side * forward
        timed = prices[k] - forwards * forward
        prices[k] += claim.front_end_bp * (1 - survival)

        for i in range(sloped):
            unit, slope = z[i] + scales[i], 0.0
            for j in range(nodes):
                slope -= forwards * (claim.legs[0, j] - strikes[k] * claim.legs[1, j]) * today[j] * rows[1 + i, j]
            slopes[i] = unit * (slope + (claim.front_end_bp * survival - timed) * rows[1 + i, 0])
            if weight and (integral or at_floor):
                moved, lifted, direct = sums[2 * nodes + i] / _BUMP, (bumped[i, 0] - law.floor) / _BUMP, 0.0
                for j in range(nodes):
                    loading = unit * (raised[1 + i, j] - rows[1 + i, nodes + j])
                    fall = unit * rows[1 + i, nodes + j] * (i != INTENSITY) + loadings[j] * lifted
                    fall += (law.floor + x - z[INTENSITY]) * loading
                    moved += terms[j] * (loading * sums[nodes + j] - fall * sums[j])
                    direct += at_floor * terms[j] * factors[j] * (x * loading - fall)
                slopes[i] += weight * (total(moved) + direct)
            slopes[i] = slopes[i] if abs(slopes[i]) < math.inf else 0.0
