"""From a fit within tolerance to the nearby one at which an option is worth most, or least.

This is sequential quadratic programming in a trust region. The errors enter by their slopes. All other curvature, of
the price, the errors and the walls, is learnt from the steps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from numba import types

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.bands.landing import call_land
from hazardgrid.models.fitting.bands.prices import CLAIM, Claim, call_rough_prices
from hazardgrid.models.fitting.bands.step import STEP, Step, call_ball_step
from hazardgrid.models.fitting.bands.tolerance import (
    ERRORS,
    MARGIN,
    PLACE,
    POINT,
    SLOPES,
    TOLERANCE,
    Tolerance,
    aim_of,
    copy_survey,
)
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, callback, caller, inline

NO_PRICE_BP = 1e-5
"""A low end is not taken further down than this."""
NEAR_LIMIT = 0.03
"""A place whose excess is within this of 0 is valued as if it were on the limit."""

_STEPS, _FIRST_RADIUS = 100, 0.7
_ACCURACY, _ACCURACY_BP = 1e-4, 2e-3  # a step must promise this share of the price, and this much more
_OPTIMISM = 4.0  # a whole climb seldom gains more than so many times what its next step promises
_SAME_PEAK = 0.15
_SHORT, _LONG = 6, 12  # a climb of more steps than these may be misled by its curvature: at its end, and on the way


class Climber(NamedTuple):
    """Room to work, and the addresses of `rough_prices` and `land`."""

    pricer: int
    land: int
    here: Floats
    there: Floats
    step: Step
    curvature: Floats
    weights: Floats
    """By row of a survey: its weight in the gradient of the Lagrangian, which for an error is the one aimed at."""
    leans: Floats
    """How far each place may move in the step towards a higher or lower forward."""


_CLIMBER = types.NamedTuple([INT, INT, MATRIX, MATRIX, STEP, MATRIX, VECTOR, VECTOR], Climber)


@inline
def _price(pricer: int, claim: Claim, scales: Floats, survey: Floats, strike: Floats, sign: float, slopes: int) -> None:
    n, row = scales.size, survey[SLOPES]
    call_rough_prices(pricer, (claim, survey[POINT, :n], scales, strike, row[n:], row[:slopes]))
    for i in range(n + 1):
        row[i] *= sign


@inline
def _plan(fit: Tolerance, here: Floats, step: Step, curvature: Floats, push: float) -> tuple[float, float]:
    """Fill in the step. Returns its push, and the gain in price that it promises.

    The curvature weighs in by the push, so the step is made again if that is far from the `push` expected.
    """
    n, ball, steepest, gain = step.move.size, here[ERRORS : ERRORS if fit.boxed else fit.walls], 0.0, 0.0
    for i in range(n):
        step.uphill[i], steepest = here[SLOPES, i], max(steepest, abs(here[SLOPES, i]))
    for _ in range(3):
        expected, most = push, 3e4 * fit.slack / steepest
        for i in range(n):
            for j in range(n):
                step.metric[i, j] = expected * curvature[i, j] + 1e-3 * fit.slack * (i == j)
        push = call_ball_step(fit.step, (step, ball, here[fit.walls :], aim_of(fit), most))
        if not expected or 0.6 < push / expected < 1.6:
            break
    for i in range(n):
        gain += step.move[i] * here[SLOPES, i]
        for j in range(n):
            gain -= 0.5 * step.move[i] * curvature[i, j] * step.move[j]
    return push, gain


@inline
def _weigh(fit: Tolerance, here: Floats, step: Step, weights: Floats) -> float:
    """Fill in the weights of a step, and return the cost that it aims at."""
    n, cost = step.move.size, 0.0
    for row in range(ERRORS, fit.walls):
        error = here[row, n]
        for i in range(n):
            error += here[row, i] * step.move[i]
        weights[row], cost = 0.0 if fit.boxed else error, cost + error * error
    for row in range(fit.walls + 2 * n, here.shape[0]):
        weights[row] = max(step.pressures[row - fit.walls], 0.0)
    return 1.0 if fit.boxed else min(cost, aim_of(fit))


@inline
def _learn(here: Floats, there: Floats, weights: Floats, push: float, step: Step, curvature: Floats) -> None:
    """A symmetric update of rank one, from the change in the slopes between two surveys. It uses up the step.

    Where it would lower the curvature or be unstable, only that along the move is put right.
    """
    move, miss, n = step.move, step.uphill, step.move.size
    length = along = size = 0.0
    for i in range(n):
        move[i] = there[PLACE, i] - here[PLACE, i]
    for i in range(n):
        miss[i] = here[SLOPES, i] - there[SLOPES, i]
        for row in range(ERRORS, here.shape[0]):
            miss[i] += weights[row] / push * (there[row, i] - here[row, i])
        for j in range(n):
            miss[i] -= curvature[i, j] * move[j]
        length, along, size = length + move[i] * move[i], along + move[i] * miss[i], size + miss[i] * miss[i]
    if length > 1e-20 and abs(along) < math.inf:
        axis, weight = (
            (miss, 1 / along) if along > 0.01 * math.sqrt(length * size) else (move, along / (length * length))
        )
        for i in range(n):
            for j in range(n):
                curvature[i, j] += weight * axis[i] * axis[j]


@inline
def _on_limit(survey: Floats, worth: float) -> float:
    """The value of a place, had it been moved onto the limit at the price `worth` for a whole slack."""
    return float(survey[SLOPES, -1] - (worth * survey[POINT, -1] if survey[POINT, -1] > -NEAR_LIMIT else 0.0))


_CLIMB = REAL(TOLERANCE, _CLIMBER, CLAIM, VECTOR, REAL, VECTOR)
call_climb = caller(_CLIMB)


@callback(_CLIMB, loops="short")
def climb(fit: Tolerance, climber: Climber, claim: Claim, strike: Floats, sign: float, rival: Floats) -> float:
    """Move the place in `here` to where `sign` × price is highest, and return that. The forward gets one step.

    The place may be a little off the limit. `rival` holds a place and then its value: the climb is given up, with
    -∞, once it is unlikely to beat that.
    """
    here, there, step, weights, n = climber.here, climber.there, climber.step, climber.weights, fit.scales.size
    reached, at_restart, radius, push, learnt, afresh = -math.inf, -math.inf, _FIRST_RADIUS, 0.0, False, True
    for row in range(weights.size):
        weights[row] = 0.0
    for count in range(_STEPS if claim.side else 1):
        if afresh:
            weights[ERRORS], learnt, afresh, above = math.nan, False, False, MARGIN / 2 if count else math.inf
            if not call_land(climber.land, (fit, here, step, weights, aim_of(fit), math.inf, above)):
                return -math.inf
            _price(climber.pricer, claim, fit.scales, here, strike, sign, n)
        value = here[SLOPES, n]
        if sign < 0 and value > -NO_PRICE_BP and claim.side:
            return float(value)
        for i in range(n):
            here[fit.walls + 2 * i, n] = here[fit.walls + 2 * i + 1, n] = radius if claim.side else climber.leans[i]
            for j in range(n):
                climber.curvature[i, j] = climber.curvature[i, j] if learnt else 0.0
        push, promised = _plan(fit, here, step, climber.curvature, push * learnt)
        worth = min(0.5 * fit.slack / push, 10 * abs(value) + 100) if push > 0 and not fit.boxed else 0.0
        aim, reached, length, apart = _weigh(fit, here, step, weights), _on_limit(here, worth), 0.0, 0.0
        promised += value - reached
        for i in range(n):
            there[PLACE, i] = here[PLACE, i] + step.move[i]
            length, apart = max(length, abs(step.move[i])), max(apart, abs(there[PLACE, i] - rival[i]))

        enough = (_ACCURACY * abs(value) + min(_ACCURACY_BP, 0.01 * abs(value))) * min(4 * radius, 1.0) + 1e-9
        if not promised > enough or radius < 1e-3 or count % _LONG == _LONG - 1:
            afresh = (promised < -enough or count > _SHORT or not push > 0) and reached > at_restart + 10 * enough
            if not afresh:
                break
            radius, at_restart = max(radius, 0.1), reached
            continue
        optimism = 1.5 if apart < _SAME_PEAK else _OPTIMISM * max(_FIRST_RADIUS / radius, 1.0)
        if reached + optimism * promised < rival[n]:
            return -math.inf

        gain, widest = -math.inf, NEAR_LIMIT * (0.02 if fit.boxed else 1.0)
        window = min(max(0.3 * promised / (worth + 1e-300), MARGIN), widest)
        if call_land(climber.land, (fit, there, step, weights, aim, window, window)):
            _price(climber.pricer, claim, fit.scales, there, strike, sign, n if claim.side else 0)
            gain = _on_limit(there, worth) - reached
            if push > 0 and claim.side:
                _learn(here, there, weights, push, step, climber.curvature)
                learnt = True
        if gain > 0:
            copy_survey(there, here)
            reached += gain
        if not gain > 0.1 * promised:
            radius = 0.35 * length
        elif gain > 0.6 * promised:
            radius = min(max(radius, 2 * length), 4.0)
    return reached
