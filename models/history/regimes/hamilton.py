"""Hamilton's (1990) filter, smoother and EM step, for eight parameter sets at once.

A parameter set is one row of Z × (Z + 3) numbers: for each state its mean, its variance, its probability at
the first step, and its row of the transition matrix. Changes are in units of their typical size, which makes
the prior of Engel and Hamilton (1990) independent of the data's scale. The objective is Weckend's (2014):

    log-likelihood - Σ (ζ₃ μ² / 2σ² + ζ₁ log σ² + ζ₂ / σ²)
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.elementary import exp, log
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, REAL, VECTOR, allocating, inline, inner, kernel
from hazardgrid.models.numerics.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    any_lane,
    lane,
    lanes_matrix,
    maximum,
    minimum,
    splat,
    where,
    with_lane,
)

MEAN, VARIANCE, FIRST, TRANSITION = range(4)
"""Columns of a parameter set. The expected sums of the E step take the same places: Σw y, Σw y², w₁, transitions."""

OBJECTIVE, LOG_LIKELIHOOD, ITERATIONS, CONVERGED, PARAMETERS = range(5)
"""Columns of the result of `fit_starts`."""

PRIOR = (0.1, 0.05, 0.1)
_LEAST_PROBABILITY = 1e-30  # keeps eight steps' worth of scale factors inside a double


class Work(NamedTuple):
    changes: Floats
    spans: Floats
    filtered: LaneArray
    ratios: LaneArray
    """Each state's density over the step's predictive density."""
    sums: LaneArray
    scratch: LaneArray
    """Rows 0 and 1 become each state's count of observations, and of steps observed."""


@allocating
def _work(changes: Floats, spans: Floats, states: int) -> Work:
    steps = (lanes_matrix(changes.size, states), lanes_matrix(changes.size, states))
    return Work(changes, spans, steps[0], steps[1], lanes_matrix(states, TRANSITION + states), lanes_matrix(4, states))


@inline
def _filter(work: Work, theta: LaneArray, n: int) -> Lanes:
    """Fill `filtered` and `ratios`, and return the log-likelihood."""
    filtered, ratios, scratch = work.filtered, work.ratios, work.scratch
    for i in range(n):
        scratch[0, i], scratch[1, i] = -0.5 * log(2 * math.pi * theta[i, VARIANCE]), -0.5 / theta[i, VARIANCE]
    total, product = splat(0.0), splat(1.0)
    for t in range(work.changes.size):
        y, span, top = work.changes[t], work.spans[t], splat(-np.inf)
        if math.isnan(y):
            for i in range(n):
                ratios[t, i] = splat(1.0)
        else:
            for i in range(n):
                gap = y - span * theta[i, MEAN]
                ratios[t, i] = scratch[0, i] + scratch[1, i] * gap * gap * (1 / span)
                top = maximum(top, ratios[t, i])
            for i in range(n):
                ratios[t, i] = exp(maximum(ratios[t, i] - top, -400.0))
            total += top - (0.5 * math.log(span) if span != 1 else 0.0)
        density = splat(0.0)
        for j in range(n):
            predicted = theta[j, FIRST]
            if t:
                predicted = filtered[t - 1, 0] * theta[0, TRANSITION + j]
                for i in range(1, n):
                    predicted += filtered[t - 1, i] * theta[i, TRANSITION + j]
            filtered[t, j] = predicted * ratios[t, j]
            density += filtered[t, j]
        inverse, product = 1.0 / density, product * density
        for j in range(n):
            filtered[t, j] *= inverse
            ratios[t, j] *= inverse
        if t % 8 == 7:
            total, product = total + log(product), splat(1.0)
    return total + log(product)


@inline
def _smooth(work: Work, theta: LaneArray, n: int) -> None:
    """Fill `sums`, and leave the smoothed probabilities in `ratios`."""
    filtered, ratios, sums, scratch = work.filtered, work.ratios, work.sums, work.scratch
    for i in range(n):
        scratch[0, i], scratch[1, i], scratch[2, i] = splat(0.0), splat(0.0), splat(1.0)
        for j in range(TRANSITION + n):
            sums[i, j] = splat(0.0)
    for t in range(work.changes.size - 1, -1, -1):
        y, span = work.changes[t], work.spans[t]
        for j in range(n):
            scratch[3, j] = ratios[t, j] * scratch[2, j]
            ratios[t, j] = weight = filtered[t, j] * scratch[2, j]
            if not math.isnan(y):
                scratch[0, j] += weight
                scratch[1, j] += weight * span
                sums[j, MEAN] += weight * y
                sums[j, VARIANCE] += weight * (y * y / span)
        for i in range(n if t else 0):
            backward = splat(0.0)
            for j in range(n):
                onward = theta[i, TRANSITION + j] * scratch[3, j]
                backward += onward
                sums[i, TRANSITION + j] += filtered[t - 1, i] * onward
            scratch[2, i] = backward
    for i in range(n):
        sums[i, FIRST] = ratios[0, i]


@inner
def _expect(work: Work, theta: LaneArray) -> Lanes:
    """The E step, and the log-likelihood. The usual numbers of states get their own unrolled code."""
    n = theta.shape[0]
    if n == 2:
        value = _filter(work, theta, 2)
        _smooth(work, theta, 2)
    elif n == 3:
        value = _filter(work, theta, 3)
        _smooth(work, theta, 3)
    else:
        value = _filter(work, theta, n)
        _smooth(work, theta, n)
    return value


@inner
def _normalise(theta: LaneArray) -> None:
    n, firsts = theta.shape[0], splat(0.0)
    for i in range(n):
        firsts += theta[i, FIRST]
    for i in range(n):
        theta[i, FIRST], row = maximum(theta[i, FIRST] / firsts, _LEAST_PROBABILITY), splat(1e-300)
        for j in range(n):
            row += theta[i, TRANSITION + j]
        for j in range(n):
            theta[i, TRANSITION + j] = maximum(theta[i, TRANSITION + j] / row, _LEAST_PROBABILITY)


@inner
def _maximise(work: Work, mixture: bool, out: LaneArray) -> None:
    """The M step: equations 4.1.3 to 4.1.6. A mixture is the chain whose rows are all alike."""
    n, sums, counts = out.shape[0], work.sums, work.scratch
    for i in range(n):
        out[i, MEAN] = sums[i, MEAN] / (PRIOR[2] + counts[1, i])
        squares = maximum(sums[i, VARIANCE] - out[i, MEAN] * sums[i, MEAN], 0.0)
        out[i, VARIANCE] = (PRIOR[1] + 0.5 * squares) / (PRIOR[0] + 0.5 * counts[0, i])
        out[i, FIRST] = counts[0, i] if mixture else sums[i, FIRST]
        for j in range(n):
            out[i, TRANSITION + j] = (counts[0, j] if mixture else sums[i, TRANSITION + j]) + 1e-250
    _normalise(out)


@inner
def _log_prior(theta: LaneArray) -> Lanes:
    value = splat(0.0)
    for i in range(theta.shape[0]):
        mean, variance = theta[i, MEAN], theta[i, VARIANCE]
        value -= (0.5 * PRIOR[2] * mean * mean + PRIOR[1]) / variance + PRIOR[0] * log(variance)
    return value


@inner
def _load(rows: Floats, first: int, theta: LaneArray) -> None:
    """Eight rows from `first` on; lanes beyond the last repeat it."""
    for k in range(WIDTH):
        row = rows[min(first + k, rows.shape[0] - 1)]
        for i in range(theta.shape[0]):
            for j in range(theta.shape[1]):
                theta[i, j] = with_lane(theta[i, j], k, row[i, j])


@inner
def _stretch(kept: LaneArray, stepped: LaneArray, stretch: Lanes, trial: LaneArray) -> None:
    """The EM step from `kept`, made `stretch` times as long: in logarithms for all but the means."""
    for i in range(kept.shape[0]):
        trial[i, MEAN] = stepped[i, MEAN] + (stretch - 1.0) * (stepped[i, MEAN] - kept[i, MEAN])
        for j in range(VARIANCE, kept.shape[1]):
            extra = (stretch - 1.0) * log(stepped[i, j] / kept[i, j])
            trial[i, j] = stepped[i, j] * exp(minimum(maximum(extra, -1.0), 1.0))
    _normalise(trial)


@kernel(MATRIX(VECTOR, VECTOR, CUBE, INT, INT, REAL))
def fit_starts(
    changes: Floats, spans: Floats, starts: Floats, mixture: int, iterations: int, tolerance: float
) -> Floats:
    """EM from each start, until a plain step gains at most `tolerance` an observation.

    Steps are over-relaxed (Salakhutdinov and Roweis 2003): they grow while they succeed, and one that would
    lower the objective gives way to the plain step, which cannot. So the objective never falls.
    """
    count, n, columns = starts.shape
    work, out = _work(changes, spans, n), np.empty((count, PARAMETERS + n * columns))
    kept, stepped, trial, fresh = (
        lanes_matrix(n, columns),
        lanes_matrix(n, columns),
        lanes_matrix(n, columns),
        lanes_matrix(n, columns),
    )
    for first in range(0, count, WIDTH):
        _load(starts, first, trial)
        _normalise(trial)
        _load(starts, first, kept)
        best, likelihood, stretch, steps = splat(-np.inf), splat(np.nan), splat(1.0), splat(0.0)
        running, settled = steps == 0.0, steps > 0.0
        for _ in range(iterations):
            value = _expect(work, trial)
            objective = value + _log_prior(trial)
            _maximise(work, mixture != 0, fresh)
            better, small, plain = (
                running & (objective >= best),
                ~(objective - best > tolerance * changes.size),
                stretch == 1.0,
            )
            for i in range(n):
                for j in range(columns):
                    kept[i, j], stepped[i, j] = (
                        where(better, trial[i, j], kept[i, j]),
                        where(better, fresh[i, j], stepped[i, j]),
                    )
            best, likelihood = where(better, objective, best), where(better, value, likelihood)
            steps, stretch = (
                where(running, steps + 1.0, steps),
                where(better & ~small, minimum(1.5 * stretch, 200.0), 1.0),
            )
            settled = settled | (running & small & plain & (abs(objective) < np.inf))
            running = running & ~(small & plain)
            if not any_lane(running):
                break
            _stretch(kept, stepped, stretch, trial)
        for k in range(min(WIDTH, count - first)):
            row = out[first + k]
            row[OBJECTIVE], row[LOG_LIKELIHOOD] = lane(best, k), lane(likelihood, k)
            row[ITERATIONS], row[CONVERGED] = lane(steps, k), lane(where(settled, 1.0, 0.0), k)
            for i in range(n):
                for j in range(columns):
                    row[PARAMETERS + i * columns + j] = lane(kept[i, j], k)
    return out


@kernel(CUBE(VECTOR, VECTOR, CUBE))
def expected_sums(changes: Floats, spans: Floats, sets: Floats) -> Floats:
    """For each parameter set, the E step's sums by state; then its counts of observations and of steps."""
    count, n, columns = sets.shape
    work, theta, out = _work(changes, spans, n), lanes_matrix(n, columns), np.empty((count, n, columns + 2))
    for first in range(0, count, WIDTH):
        _load(sets, first, theta)
        _expect(work, theta)
        for k in range(min(WIDTH, count - first)):
            for i in range(n):
                for j in range(columns + 2):
                    out[first + k, i, j] = lane(work.sums[i, j] if j < columns else work.scratch[j - columns, i], k)
    return out


@kernel(CUBE(VECTOR, VECTOR, CUBE))
def probabilities(changes: Floats, spans: Floats, sets: Floats) -> Floats:
    """Filtered and smoothed probabilities by step and state, under the first parameter set."""
    _, n, columns = sets.shape
    work, theta, out = _work(changes, spans, n), lanes_matrix(n, columns), np.empty((2, changes.size, n))
    _load(sets, 0, theta)
    _expect(work, theta)
    for t in range(changes.size):
        for i in range(n):
            out[0, t, i], out[1, t, i] = lane(work.filtered[t, i], 0), lane(work.ratios[t, i], 0)
    return out


@kernel(VECTOR(VECTOR, VECTOR, MATRIX))
def likeliest_path(changes: Floats, spans: Floats, theta: Floats) -> Floats:
    """Viterbi's most likely sequence of states."""
    n, steps = theta.shape[0], changes.size
    scores, came, logs, path = np.zeros((2, n)), np.zeros((steps, n), np.int8), np.zeros(theta.shape), np.empty(steps)
    for i in range(n):
        for j in range(VARIANCE, theta.shape[1]):
            logs[i, j] = math.log(theta[i, j])
    for t in range(steps):
        for j in range(n):
            best = -np.inf if t else logs[j, FIRST]
            for i in range(n if t else 0):
                if scores[(t + 1) % 2, i] + logs[i, TRANSITION + j] > best:
                    best, came[t, j] = scores[(t + 1) % 2, i] + logs[i, TRANSITION + j], i
            misfit = (changes[t] - spans[t] * theta[j, MEAN]) ** 2 / (spans[t] * theta[j, VARIANCE]) + logs[j, VARIANCE]
            scores[t % 2, j] = best if math.isnan(misfit) else best - misfit / 2
    state = 0
    for j in range(n):
        state = j if scores[(steps - 1) % 2, j] > scores[(steps - 1) % 2, state] else state
    for t in range(steps - 1, -1, -1):
        path[t], state = state, came[t, state]
    return path
