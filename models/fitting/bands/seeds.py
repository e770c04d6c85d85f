"""Seeds: fits within tolerance that are spread over all of them, from points that may lie outside."""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.bands.step import Step, call_ball_step, new_step
from hazardgrid.models.fitting.bands.tolerance import (
    ERRORS,
    PLACE,
    POINT,
    TOLERANCES,
    Tolerance,
    Tolerances,
    call_survey,
    copy_survey,
    new_survey,
    tolerance_of,
    trust,
)
from hazardgrid.models.market.legs import LEG_TABLE, LegTable
from hazardgrid.models.numerics.jit import CUBE, inline, kernel

_STEPS = 40
_INSIDE = 0.2  # the share of the slack that a step aims to leave


@inline
def _restore(fit: Tolerance, here: Floats, there: Floats, step: Step) -> bool:
    """Move `here` within tolerance by damped Gauss-Newton steps. They stop there, so an edge stays an edge."""
    n, damping, slow = step.move.size, 1.0, 0
    call_survey(fit.survey, (fit, here))
    for _ in range(_STEPS):
        cost = here[PLACE, n]
        beyond = cost if fit.boxed else here[POINT, n] * fit.slack
        if not (here[POINT, n] > 0 and cost < math.inf) or slow > 2:
            break
        for i in range(n):  # a push of 1 on this slope would undo the step
            step.metric[i, i], step.uphill[i] = damping * (beyond + 20 * fit.slack) + 1e-9 * cost, 0.0
            for row in range(ERRORS, fit.walls):
                step.uphill[i] += here[row, i] * here[row, n]
        trust(fit, here, 2.0)
        aim = 0.0 if fit.boxed else fit.limit - _INSIDE * fit.slack
        call_ball_step(
            fit.step, (step, here[ERRORS : fit.walls], here[fit.walls : fit.bids], aim, 0.9 * (not fit.boxed))
        )
        for i in range(n):
            there[PLACE, i] = here[PLACE, i] + step.move[i]
        call_survey(fit.survey, (fit, there))
        gain = cost - there[PLACE, n]
        if gain > 0:
            copy_survey(there, here)
        slow += 0 <= gain < 0.03 * beyond and damping < 0.01
        damping *= 0.2 if gain > 0 else 10.0
    return bool(here[POINT, n] <= 0)


@kernel(CUBE(TOLERANCES, LEG_TABLE, CUBE), loops="short")
def restored(batch: Tolerances, legs: LegTable, starts: Floats) -> Floats:
    """By curve, filled up with NaN like the `starts`: the distinct fits within tolerance that they lead to."""
    out, n = np.full(starts.shape, np.nan), starts.shape[2]
    for curve in range(starts.shape[0]):
        fit, count = tolerance_of(batch, curve, legs), 0
        here, there = new_survey(fit), new_survey(fit)
        step = new_step(n, here.shape[0])
        for start in range(starts.shape[1]):
            for i in range(n):
                here[PLACE, i] = math.log(starts[curve, start, i] + fit.scales[i])
            fresh = starts[curve, start, 0] > 0 and _restore(fit, here, there, step)
            for seed in range(count * fresh):
                alike = True
                for i in range(n):
                    alike &= abs(out[curve, seed, i] - here[POINT, i]) < 0.2 * (here[POINT, i] + fit.scales[i])
                fresh &= not alike
            for i in range(n * fresh):
                out[curve, count, i] = here[POINT, i]
            count += fresh
    return out
