"""Levenberg-Marquardt under bounds and cheap nonlinear constraints, for residuals that are costly.

Each step solves the damped linear problem under the linearised constraints, and is then pulled back onto the
true ones. So every iterate is feasible, and its cost alone decides whether it is taken.
"""

from __future__ import annotations

import dataclasses
from typing import Protocol

import numpy as np
from scipy.optimize import nnls

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Batched
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.fitting.options.space import Space
from hazardgrid.models.numerics.optimiser.least_squares import Outcome
from hazardgrid.models.numerics.products import gram

_DIFFERENCE = 1e-5
_LONGEST_STEP = 1.5
_ROUGH_DAMPING = 1e-5
_SLACK = 1e-7  # constraints are aimed at from this far inside


class Problem(Protocol):
    @property
    def space(self) -> Space: ...

    def residuals(self, points: Floats) -> Floats: ...

    def limits(self, points: Floats) -> Floats: ...


def jacobian(function: Batched, space: Space, point: Floats, value: Floats) -> Floats:
    """By (result, free coordinate), from forward differences that stay within the bounds."""
    lengths = np.maximum(np.minimum(space.family.roughness, (space.box[1] - space.box[0]) / 2), _DIFFERENCE)
    steps = np.diag(np.where(point + lengths > space.box[1], -lengths, lengths))[space.free]
    if not (steps.size and value.size):
        return np.zeros((value.size, len(steps)))
    return np.asarray(np.nan_to_num((function(point + steps) - value).T / steps.sum(axis=1)))


@dataclasses.dataclass(frozen=True, eq=False)
class Walls:
    """Linear constraints on a step: normals @ step ≤ room."""

    normals: Floats
    room: Floats

    @classmethod
    def at(cls, problem: Problem, point: Floats) -> Walls:
        space, values = problem.space, problem.limits(point[None])[0]
        identity, (below, above) = np.eye(int(space.free.sum())), np.abs(space.box - point)[:, space.free]
        normals = np.vstack([identity, -identity, jacobian(problem.limits, space, point, values)])
        return cls(normals, np.concatenate([above, below, -values - _SLACK]))

    def step(self, curvature: Floats, pull: Floats) -> Floats | None:
        """The step within the walls that minimises ½ stepᵀ curvature step - pull · step; None if there is none.

        It is a least-distance problem, which non-negative least squares solve (Lawson and Hanson 1974, chapter 23).
        """
        root = np.linalg.inv(np.linalg.cholesky(curvature)).T
        free = root @ (root.T @ pull)
        if ((excess := self.normals @ free - self.room) <= 0).all():
            return np.asarray(free)
        normals = self.normals @ root
        lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-150)
        scale, target = (excess / lengths).max(), np.eye(pull.size + 1)[-1]
        system = np.vstack([-normals.T / lengths, np.maximum(excess / lengths / scale, -1e6)])
        try:
            miss = system @ nnls(system, target)[0] - target
        except RuntimeError:  # its iteration limit
            return None
        return np.asarray(free - root @ miss[:-1] * (scale / miss[-1])) if miss[-1] < -1e-12 else None


def moved(space: Space, point: Floats, step: Floats) -> Floats:
    result = point.copy()
    result[space.free] += step
    return np.asarray(np.clip(result, *space.box))


def restored(problem: Problem, point: Floats, metric: Floats | None = None, attempts: int = 6) -> Floats | None:
    """A feasible point near `point`, by Newton's method on the constraints."""
    size = int(problem.space.free.sum())
    for _ in range(attempts):
        if (problem.limits(point[None]) <= 0).all():
            return point
        step = (
            Walls.at(problem, point).step(np.eye(size) if metric is None else metric, np.zeros(size)) if size else None
        )
        if step is None:
            return None
        point = moved(problem.space, point, step / max(np.abs(step).max() / _LONGEST_STEP, 1))
    return None


def _descend(
    problem: Problem, point: Floats, iterations: int, tolerance: float, negligible: float
) -> tuple[Floats, float, Outcome, int]:
    space, residuals = problem.space, problem.residuals(point[None])[0]
    cost, damping, slow = float(np.sum(residuals**2)), 1e-3, 0
    # On a rough error, a short step or a small gain is chance.
    shortest, tolerance = space.family.roughness / 10, max(tolerance, space.family.roughness / 2)
    if not np.isfinite(cost):
        return point, np.inf, Outcome.NOT_FINITE, 0
    for count in range(iterations):
        if cost <= negligible or not space.free.any() or slow == 3:
            return point, cost, Outcome.CONVERGED, count
        slopes, walls = jacobian(problem.residuals, space, point, residuals), Walls.at(problem, point)
        curvature, pull = gram(slopes, slopes), -gram(slopes, residuals)
        unit, hoped = np.eye(pull.size) * (curvature.diagonal().max() + cost), 0.0
        if shortest:  # a step may have failed by chance, so long ones are tried again
            damping = min(damping, _ROUGH_DAMPING)
        while True:
            metric = curvature + damping * unit
            step = walls.step(metric, pull)
            if step is not None and np.abs(step).max() <= _LONGEST_STEP:
                promised = float(step @ (2 * pull - curvature @ step))
                hoped = max(hoped, promised)
                if np.abs(step).max() < shortest:
                    return point, cost, Outcome.CONVERGED, count + 1
                if promised <= 1e-3 * tolerance * cost:
                    return point, cost, Outcome.CONVERGED if hoped <= 1e-2 * cost else Outcome.STALLED, count + 1
                if (trial := restored(problem, moved(space, point, step), metric)) is not None:
                    errors = problem.residuals(trial[None])[0]
                    if (gain := cost - float(np.sum(errors**2))) > 0:
                        break
            if (damping := 5 * damping) > 1e8:
                return point, cost, Outcome.STALLED, count + 1
        damping = max(damping * (0.15 if gain > 0.6 * promised else 1.0 if gain > 0.25 * promised else 2.5), 1e-11)
        point, residuals, cost, slow = trial, errors, cost - gain, (slow + 1) * (gain <= tolerance * cost)
    return point, cost, Outcome.ITERATION_LIMIT, iterations


def minimise(
    problem: Problem, starts: Floats, *, iterations: int = 100, tolerance: float = 1e-4, negligible: float = 1e-14
) -> Runs:
    """From each row of coordinates. It has converged once three steps in a row gain less than the share `tolerance`."""
    rows = []
    for start in np.clip(starts, *problem.space.box):
        if (point := restored(problem, start, attempts=40)) is None:
            rows.append([np.inf, Outcome.NOT_FINITE, 0, *start, *start])
        else:
            final, cost, outcome, count = _descend(problem, point, iterations, tolerance, negligible)
            rows.append([cost, outcome, count, *point, *final])
    return Runs(np.array(rows, dtype=np.float64).reshape(len(starts), 3 + 2 * starts.shape[1]))
