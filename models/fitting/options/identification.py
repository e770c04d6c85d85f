"""How well option quotes determine a fit's parameters: flat directions, profiles, the valley and noise."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.identification import PROFILE_FACTORS, principal_directions
from hazardgrid.models.fitting.options.problem import OptionProblem
from hazardgrid.models.fitting.options.solver import jacobian, minimise

VALLEY_OFFSETS, VALLEY_FACTORS = np.linspace(-0.3, 0.3, 13), np.exp(np.linspace(-0.12, 0.12, 13))

_SIGNED_STEP = 0.25  # a factor of e stands for this much in a signed parameter


def rmse_bp(problem: OptionProblem, points: Floats) -> Floats:
    """0 with no quotes, as the curve is matched whatever the parameters."""
    if problem.quotes is None:
        return np.zeros(len(points))
    errors = problem.time_values(points) - problem.quotes.time_values_bp[1]
    return np.asarray(np.sqrt(np.mean(errors**2, axis=1)))


def directions(problem: OptionProblem, best: Floats) -> tuple[Floats, Floats]:
    """As for a curve fit, with option prices in place of spreads."""
    space = problem.space
    if problem.quotes is None:
        return principal_directions(np.zeros((best.size, np.count_nonzero(space.free))), space.free)
    slopes = jacobian(problem.time_values, space, best, problem.time_values(best[None])[0])
    return principal_directions(slopes / np.sqrt(len(slopes)), space.free)


def _along(problem: OptionProblem, best: Floats, index: int, values: Floats, limit_bp: float) -> Floats:
    """The best fit with one parameter held at each of these rising values, walking outwards up to an error."""
    out, middle = (
        np.full((values.size, best.size), np.nan),
        int(np.searchsorted(values, problem.space.parameters(best)[index])),
    )
    for walk in (range(middle, values.size), range(middle - 1, -1, -1)):
        point = best
        for at in walk:
            held = dataclasses.replace(problem, space=problem.space.holding(index, values[at]))
            runs = minimise(held, point[None], iterations=25, tolerance=1e-3)
            if not np.isfinite(runs.cost[0]):
                break
            point = out[at] = runs.final[0]
            if rmse_bp(problem, point[None])[0] > limit_bp:
                break
    return out


def _rmse_where_fitted(problem: OptionProblem, points: Floats) -> Floats:
    errors, fitted = np.full(len(points), np.nan), np.isfinite(points[:, 0])
    if fitted.any():
        errors[fitted] = rmse_bp(problem, points[fitted])
    return errors


def profiles(problem: OptionProblem, best: Floats) -> tuple[Floats, Floats]:
    """By (parameter, point): its value, and the least root-mean-square error in bp with the others free."""
    space, limit = problem.space, 6 * rmse_bp(problem, best[None])[0] + 3
    steps = np.log(PROFILE_FACTORS)[:, None] * np.where(space.signed, _SIGNED_STEP, 1.0)
    values, errors = space.parameters(best + steps).T, np.full((best.size, PROFILE_FACTORS.size), np.nan)
    for index in np.flatnonzero(space.free):
        distinct, places = np.unique(values[index], return_inverse=True)
        errors[index] = _rmse_where_fitted(problem, _along(problem, best, int(index), distinct, limit))[places]
    return values, errors


def valley(problem: OptionProblem, best: Floats) -> tuple[Floats, Floats, Floats]:
    """The error surface over the family's pair (scale, speed), on a grid that follows the valley's floor.

    It returns the speeds, and by (speed, factor) the scales and the root-mean-square errors in bp.
    """
    space, names = problem.space, list(problem.space.family.parameters)
    assert space.family.valley is not None
    scale, speed = map(names.index, space.family.valley)
    speeds = np.clip(space.parameters(best)[speed] + VALLEY_OFFSETS, space.low[speed], space.high[speed])
    points = np.repeat(_along(problem, best, speed, speeds, np.inf), VALLEY_FACTORS.size, axis=0)
    points[:, scale] += np.tile(np.log(VALLEY_FACTORS), speeds.size)
    scales, errors = space.parameters(points)[:, scale], _rmse_where_fitted(problem, points)
    return speeds, scales.reshape(speeds.size, -1), errors.reshape(speeds.size, -1)


def refits_under_noise(problem: OptionProblem, best: Floats, shocks_bp: Floats) -> Floats:
    """The coordinates of the fit from `best` to the mids moved by each row of shocks."""
    quotes, ends = problem.quotes, []
    assert quotes is not None
    for shock in shocks_bp:
        values = quotes.time_values_bp + shock
        values[1] = np.where(quotes.time_values_bp[1] > 0, np.abs(values[1]), values[1])  # it keeps a vol
        noisy = dataclasses.replace(problem, quotes=dataclasses.replace(quotes, time_values_bp=values))
        ends.append(minimise(noisy, best[None], iterations=20, tolerance=1e-3).final[0])
    return np.array(ends)


def is_other_optimum(problem: OptionProblem, previous: Floats, best: Floats) -> bool:
    """Whether the coordinates `previous`, refined on today's problem, end in another optimum than `best` does."""
    runs = minimise(problem, np.array([previous, best]))
    apart = np.abs(runs.final[0] - runs.final[1]).max() > 0.05
    return bool(apart and runs.cost[0] > 1.02 * runs.cost[1] + 1e-6 * problem.null_cost)
