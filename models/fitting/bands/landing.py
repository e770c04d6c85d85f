"""Corrections that bring a place back to the limit of the tolerance, since valleys are narrow and bent."""

from __future__ import annotations

import math

from numba import types

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.bands.step import STEP, Step, call_ball_step
from hazardgrid.models.fitting.bands.tolerance import ERRORS, PLACE, POINT, TOLERANCE, Tolerance, call_survey, trust
from hazardgrid.models.numerics.jit import MATRIX, REAL, VECTOR, callback, caller

_ATTEMPTS = 8
_LAND = types.boolean(TOLERANCE, MATRIX, STEP, VECTOR, REAL, REAL, REAL)
call_land = caller(_LAND)


@callback(_LAND, loops="short")
def land(fit: Tolerance, survey: Floats, step: Step, weights: Floats, aim: float, below: float, above: float) -> bool:
    """Survey a place, and correct it until its excess is at most `above` and its cost within `below` slacks of `aim`.

    `weights` holds, by row of the survey, the errors to aim at and the pressures of the walls to stay on. If the
    first error is NaN, it aims at those of the place itself.
    """
    n, ball = step.move.size, survey[ERRORS : ERRORS if fit.boxed else fit.walls]
    for attempt in range(_ATTEMPTS):
        call_survey(fit.survey, (fit, survey))
        excess = survey[POINT, n]
        if excess <= above and (fit.boxed or attempt > 2 or survey[PLACE, n] >= aim - below * fit.slack):
            return True
        if not excess < math.inf or (attempt > 3 and excess > 1):
            break
        for row in range(fit.walls - 1, ERRORS - 1, -1):
            weights[row] = survey[row, n] if math.isnan(weights[ERRORS]) else weights[row]
        for i in range(n):
            step.uphill[i] = 0.0
            for row in range(ERRORS, 0 if fit.boxed else fit.bids):
                step.uphill[i] += weights[row] * survey[row, i]
            for j in range(n):
                step.metric[i, j] = fit.slack * (i == j) / (1 + attempt * attempt)
        trust(fit, survey, 1.0)
        call_ball_step(fit.step, (step, ball, survey[fit.walls :], aim, 2.0))
        for i in range(n):
            survey[PLACE, i] += step.move[i]
    return False
