"""The maximum of a likelihood within bounds, and its covariance.

The likelihood comes for many points at once, so slopes are differences and a line search is one call. Fisher's scoring
gets near the maximum. There BFGS takes over, since on real curves Fisher's information is not the true curvature.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from hazardgrid.models.common import Bools, Floats


class Likelihood(Protocol):
    """Its coordinates are scaled so that 1 is a long step."""

    def by_date(self, points: Floats) -> Floats:
        """Log-likelihoods by (date, point)."""

    def slopes(self, point: Floats, steps: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood; its slopes by (date, coordinate), over these steps; and Fisher's information."""


_LENGTHS = np.array([0.003, 0.03, 0.15, 0.5, 1.0, 1.8, 3.5, 8.0])
_RIDGE = 0.1
_LONGEST_STEP = 2.0
_FAR_GAIN = 3.0
"""While steps gain this much, the curvature changes too fast for BFGS to learn it."""
_NEGLIGIBLE_GAIN = 2e-4
_PROBE = 0.3
"""In standard errors."""
_ITERATIONS = 300
_RIDGE_STEPS, _ROUGH_GAIN = 5, 0.02

SCORE_95 = 1.96


class Maximum(NamedTuple):
    point: Floats
    log_likelihood: float
    converged: bool


def _difference_steps(curvature: Floats) -> Floats:
    """A small share of a standard error, which balances the bias of a one-sided difference against rounding."""
    return np.asarray(np.minimum(3e-4 / np.sqrt(np.diag(curvature) + _RIDGE), 1e-4))


def _principal_axes(curvature: Floats) -> tuple[Floats, Floats, Floats]:
    """The roots of the diagonal; and, once scaled by them, the roots of the eigenvalues and the eigenvectors."""
    scale = np.sqrt(np.maximum(np.diag(curvature), _RIDGE))
    values, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    return scale, np.sqrt(np.maximum(values, 1e-13)), axes


def _newton_step(curvature: Floats, slope: Floats, low: Floats, high: Floats) -> Floats:
    """The best step within these limits, if the likelihood were quadratic."""
    scale, sizes, axes = _principal_axes(curvature)
    root, target = sizes[:, None] * axes.T, axes.T @ (slope / scale) / sizes
    return np.asarray(optimize.lsq_linear(root, target, (low * scale, high * scale), "bvls").x / scale)


def _best(likelihood: Likelihood, trials: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The likeliest of these points, once they are within the bounds."""
    trials = np.where(trials - low < 1e-9, low, np.where(high - trials < 1e-9, high, trials))
    values = np.nan_to_num(likelihood.by_date(trials).sum(axis=0), nan=-np.inf, posinf=-np.inf)
    return trials[values.argmax()], float(values.max())


def maximise(
    likelihood: Likelihood,
    start: Floats,
    low: Floats,
    high: Floats,
    hopeless: float = -np.inf,
    negligible: float = _NEGLIGIBLE_GAIN,
) -> Maximum:
    """A search ends early once its pace shows that it will stay below `hopeless`."""
    point, steps, gains = start, np.full(start.size, 1e-6), [np.inf]
    curvature, slope, move = np.eye(start.size), np.zeros(start.size), np.zeros(start.size)
    for iteration in range(_ITERATIONS):
        value, scores, information = likelihood.slopes(point, steps)
        if not (np.isfinite(scores).all() and np.isfinite(information).all()):
            return Maximum(point, value if np.isfinite(value) else -np.inf, False)
        change, slope, steps = slope - scores.sum(axis=0), scores.sum(axis=0), _difference_steps(information)
        if fresh := (gains[-1] > _FAR_GAIN or not move.any()):
            curvature = information + _RIDGE * np.eye(point.size)
        else:  # Powell's damping keeps the curvature positive
            expected = curvature @ move
            share = min(0.8 * float(move @ expected) / max(float(move @ (expected - change)), 1e-300), 1.0)
            change = share * change + (1 - share) * expected
            curvature = curvature + np.outer(change, change) / (move @ change)
            curvature -= np.outer(expected, expected) / (move @ expected)

        limits = np.maximum(low - point, -_LONGEST_STEP), np.minimum(high - point, _LONGEST_STEP)
        step = _newton_step(curvature, slope, *limits)
        promised = float(step @ (slope - curvature @ step / 2))
        best, highest = _best(likelihood, point + np.outer(_LENGTHS, step), low, high)
        if stalled := (fresh and not highest > value):  # at a kink, where a factor touches 0
            scale, sizes, axes = _principal_axes(curvature)
            probes = _PROBE * (axes / sizes).T / scale
            best, highest = _best(likelihood, point + np.vstack([probes, -probes]), low, high)
        gains.append(max(highest - value, 0.0))
        move = (best - point) * (gains[-1] > 0)
        point, value = point + move, value + gains[-1]
        if max(0.0 if stalled else promised, gains[-1]) < negligible or sum(gains[-10:]) < 50 * _NEGLIGIBLE_GAIN:
            return Maximum(point, value, True)
        if iteration > 15 and value + 10 * sum(gains[-8:]) < hopeless:
            break
    return Maximum(point, value, False)


def profile_end(likelihood: Likelihood, best: Maximum, place: int, move: Floats, low: Floats, high: Floats) -> Floats:
    """Where one coordinate's 95% profile-likelihood interval ends, from a first guess of the `move` there."""
    point, held = best.point, np.arange(move.size) == place
    for _ in range(_RIDGE_STEPS):
        start = np.clip(best.point + move, low, high)
        limits = np.where(held, start - 1e-7, low), np.where(held, start + 1e-7, high)
        found = maximise(likelihood, start, *limits, negligible=_ROUGH_GAIN)
        if not np.isfinite(found.log_likelihood):
            break
        point, reach = found.point, np.sqrt(2 * max(best.log_likelihood - found.log_likelihood, 0)) / SCORE_95
        if abs(reach - 1) < 0.05 or (reach < 1 and not low[place] < start[place] < high[place]):
            break
        move = (point - best.point) / max(reach, 0.4)
    return point


def covariances(likelihood: Likelihood, point: Floats, free: Bools) -> Floats:
    """Two estimates for the `free` coordinates at a maximum, with zeros for the others.

    The first is White's (1982) sandwich, which holds although the filter's laws are not the true ones. In it the dates'
    slopes may be correlated, and are weighted as by Newey and West (1987). It is often too small on a short history,
    so the second is the inverse Hessian.
    """
    information = likelihood.slopes(point, np.full(point.size, 1e-6))[2]
    scores = likelihood.slopes(point, _difference_steps(information))[1][:, free]
    unknown = np.full((2, point.size, point.size), np.nan)
    if not (free.any() and np.isfinite(information).all()):
        return unknown
    # Second differences are taken along directions that are about equally well determined, and independent.
    scale, sizes, axes = _principal_axes((information + _RIDGE * np.eye(point.size))[np.ix_(free, free)])
    directions = np.zeros((sizes.size, point.size))
    directions[:, free] = (axes / sizes).T / scale
    directions *= np.minimum(0.1, 0.02 / np.abs(directions).max(axis=1))[:, None]

    first, second = np.triu_indices(sizes.size, 1)
    moves = np.vstack([directions, directions[first] + directions[second]])
    values = likelihood.by_date(np.vstack([point, point + moves, point - moves])).sum(axis=0)
    bends = 2 * values[0] - values[1:].reshape(2, -1).sum(axis=0)
    hessian = np.diag(bends[: sizes.size])
    hessian[first, second] = hessian[second, first] = (bends[sizes.size :] - bends[first] - bends[second]) / 2
    if not np.isfinite(hessian).all():
        return unknown

    along = np.einsum("di,ki->dk", scores - scores.mean(axis=0), directions[:, free])
    lags, meat = int(4 * (len(along) / 100) ** (2 / 9)), np.einsum("di,dj->ij", along, along)
    for lag in range(1, lags + 1):
        shared = np.einsum("di,dj->ij", along[lag:], along[:-lag])
        meat += (1 - lag / (lags + 1)) * (shared + shared.T)
    bends, axes = np.linalg.eigh(hessian)
    bread = directions.T @ (axes / np.maximum(np.abs(bends), 1e-12)) @ axes.T
    return np.array([bread @ meat @ bread.T, bread @ directions])
