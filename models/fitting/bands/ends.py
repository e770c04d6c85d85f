"""The two ends of each option's band, from the seeds of its curve.

Every seed is priced, as it is and at the highest or lowest forward near it. A climb starts from each that beats its
neighbours and is not hopelessly far behind. Nothing passes from one option to another, so a band does not depend on
the others that are asked for.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.bands.climb import NEAR_LIMIT, NO_PRICE_BP, Climber, call_climb
from hazardgrid.models.fitting.bands.landing import call_land
from hazardgrid.models.fitting.bands.prices import Claim, call_rough_prices
from hazardgrid.models.fitting.bands.step import new_step
from hazardgrid.models.fitting.bands.tolerance import (
    ERRORS,
    MARGIN,
    PLACE,
    POINT,
    TOLERANCES,
    Tolerances,
    aim_of,
    new_survey,
    padded_legs,
    tolerance_of,
)
from hazardgrid.models.market.legs import LEG_TABLE, LegTable
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, REAL, VECTOR, VOID, inline, kernel

_DOWN, _UNMOVED, _UP = range(3)
"""Each seed gives three starts: moved to a lower forward, as it is, and moved to a higher one."""
_LEEWAYS, _SHARE = 0.5, 0.2  # a start is hopeless if it is behind by more than this leeway and share of the price


class Request(NamedTuple):
    """The options of one expiry on each curve, and the addresses of the kernels that serve them."""

    law: int
    transform: int
    pricer: int
    land: int
    climb: int
    underlyings: LegTable
    strikes: Floats
    side: float
    front_ends: Floats


class Seeds(NamedTuple):
    points: Floats
    """By curve, filled up with NaN; the first is the best fit."""
    spots: Floats
    """Where they lie, in units such that neighbours are within 1 of each other in every coordinate."""
    leans: Floats


_REQUEST = types.NamedTuple([INT, INT, INT, INT, INT, LEG_TABLE, MATRIX, REAL, VECTOR], Request)
_SEEDS = types.NamedTuple([CUBE, CUBE, VECTOR], Seeds)


@inline
def _next_peak(values: Floats, sign: float, spots: Floats, last: int, least: float) -> int:
    """After `last` in order of merit, the next seed that no neighbour beats; -1 if none is worth `least`."""
    while True:
        ceiling, seed, value = sign * values[last] if last >= 0 else math.inf, -1, least
        for each in range(values.size):
            if value < sign * values[each] < ceiling or (value < sign * values[each] == ceiling and each > last):
                seed, value = each, sign * values[each]
        beaten = False
        for other in range(values.size if seed >= 0 else 0):
            near = sign * values[other] > value or (sign * values[other] == value and other < seed)
            for i in range(spots.shape[1] if near else 0):
                near &= abs(spots[other, i] - spots[seed, i]) <= 1
            beaten |= near
        if not beaten:
            return seed
        last = seed


@inline
def _start_at(point: Floats, scales: Floats, survey: Floats) -> None:
    for i in range(point.size):
        survey[PLACE, i] = math.log(point[i] + scales[i])


@kernel(VOID(TOLERANCES, LEG_TABLE, LEG_TABLE, _SEEDS, _REQUEST, CUBE, CUBE), loops="short")
def band_ends(
    batch: Tolerances, legs: LegTable, exact_legs: LegTable, seeds: Seeds, request: Request, low: Floats, high: Floats
) -> None:
    """Fill `low` and `high` with coordinates by (curve, strike), where a fit within tolerance has a price."""
    n, options, underlyings = low.shape[2], low.shape[1], request.underlyings
    for curve in range(low.shape[0]):
        rows, points, count = padded_legs(underlyings, curve, batch.losses[curve]), seeds.points[curve], 0
        nodes, times, strikes = rows[2], np.zeros(2 * rows.shape[1]), request.strikes[curve]
        for j in range(nodes.size):
            times[j], times[nodes.size + j] = underlyings.starts[underlyings.which[curve]] + nodes[j], nodes[j]
        while count < points.shape[0] and points[count, 0] > 0:
            count += 1
        claim = Claim(
            batch.hazard, request.law, request.transform, times, rows, request.side, request.front_ends[curve]
        )
        fit, exact = tolerance_of(batch, curve, legs), tolerance_of(batch, curve, exact_legs)
        here = new_survey(fit)
        step, weights, end = new_step(n, here.shape[0]), np.zeros(here.shape[0]), np.zeros((2, here.shape[0]))
        climber = Climber(
            request.pricer, request.land, here, new_survey(fit), step, np.zeros((n, n)), weights, seeds.leans
        )
        place, pressures, prices = end[0], end[1], np.zeros(options + 2)

        # The room to move the forward differs from seed to seed, and often matters more than the seed itself.
        forward, at_the_money = (
            Claim(claim.hazard, claim.law, claim.transform, times, rows, 0.0, claim.front_end_bp),
            np.zeros(2),
        )
        at_the_money[1], place[n], leeway = 1.0, -math.inf, 0.0
        call_rough_prices(request.pricer, (forward, points[0], fit.scales, at_the_money, prices, prices[:0]))
        at_the_money[0] = prices[0] / (prices[0] - prices[1])
        starts, values = np.zeros((count, 3, n)), np.zeros((options, 3, count))
        for seed in range(count):
            width = 0.0
            for kind in range(3):
                _start_at(points[seed], fit.scales, here)
                if kind != _UNMOVED:
                    width += call_climb(request.climb, (fit, climber, forward, at_the_money[:1], kind - 1.0, place))
                for i in range(n):
                    starts[seed, kind, i] = points[seed, i] if kind == _UNMOVED else here[POINT, i]
                call_rough_prices(request.pricer, (claim, starts[seed, kind], fit.scales, strikes, prices, prices[:0]))
                for k in range(options):
                    values[k, kind, seed] = prices[k]
            leeway = max(leeway, width / 2)

        for task in range(2 * options):
            k, sign, place[n], on_limit = task // 2, 2.0 * (task % 2) - 1, -math.inf, False
            for kind in (_UP if sign * request.side > 0 else _DOWN, _UNMOVED):
                seed = -1
                while not (sign < 0 and place[n] > -NO_PRICE_BP):
                    least = place[n] - _LEEWAYS * leeway - _SHARE * abs(place[n])
                    seed = _next_peak(values[k, kind], sign, seeds.spots[curve], seed, least)
                    if seed < 0:
                        break
                    _start_at(starts[seed, kind], fit.scales, here)
                    top = call_climb(request.climb, (fit, climber, claim, strikes[k : k + 1], sign, place))
                    if top > place[n]:
                        for row in range(weights.size):
                            place[row], pressures[row] = here[PLACE, row] if row < n else top, weights[row]
                        on_limit = here[POINT, n] > -NEAR_LIMIT and not (sign < 0 and top > -NO_PRICE_BP)

            # An end near the limit goes onto it, and every end must be within tolerance on the exact legs.
            for i in range(n):
                here[PLACE, i] = place[i]
            pressures[ERRORS], below = math.nan, MARGIN if on_limit else math.inf
            call_land(request.land, (fit, here, step, pressures, aim_of(fit), below, MARGIN / 2))
            pressures[ERRORS] = math.nan
            inside = call_land(request.land, (exact, here, step, pressures, aim_of(fit), math.inf, 0.9999 * MARGIN))
            for i in range(n if inside and place[n] > -math.inf else 0):
                (low if sign < 0 else high)[curve, k, i] = here[POINT, i]
