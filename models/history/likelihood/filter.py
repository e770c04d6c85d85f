"""The iterated extended Kalman filter of a panel, for eight parameter sets at once.

A log spread is the model's at the factors, plus an error that is an AR(1) of its own for each tenor. Taking ρ times the
last log spread from today's leaves fresh errors, so the state is today's factors and the last date's. A tenor
that the last date lacks starts its error afresh. Errors are also correlated from each tenor to the next, which is
undone in the same way, from the first tenor outwards.

The factors move with their exact real-world mean and variance, as normals (Duan and Simonato 1999). Jumps of the first
factor enter as one more unknown, which `jump_posterior` integrates out. They leave that factor's law skewed, so its
third cumulant is carried to the next date.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.history.likelihood.jumps import BLUR, MOST_SKEWNESS, jump_posterior
from hazardgrid.models.numerics.elementary import decay, exp, log
from hazardgrid.models.numerics.jit import CUBE, INTS, MATRIX, VECTOR, inner, kernel
from hazardgrid.models.numerics.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    as_lanes,
    lanes_matrix,
    lanes_vector,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)

SPEED, DRIFT, VARIANCE = range(3)
"""Of each factor, in the real world: dx = (drift - speed × x) dt + √(variance × x) dW."""
LOG_PERSISTENCE, CORRELATION, ERRORS = range(3)
"""The other terms. Persistence is over a year, and from `ERRORS` on come the tenors' stationary deviations."""
LOG_LIKELIHOOD, JUMP_SLOPE, FACTORS = range(3)
"""The results of a date. The slope is of the first tenor in a jump, and NaN without it. After the factors come each
quote's surprise, and then its variance, both without jumps; they are 0 and 1 where there is no quote."""

_LOG_TWO_PI = math.log(2 * math.pi)
_HIGHEST_INTENSITY = 50.0


class _State(NamedTuple):
    """Today's factors, then the last date's."""

    mean: LaneArray
    covariance: LaneArray


class _Work(NamedTuple):
    row: LaneArray
    """How the quote in hand depends on the state."""
    gain: LaneArray
    by_jump: LaneArray
    """How the filtered state moves with a jump."""


@inner
def _linearise(
    weights: Floats, loss: float, curve: LaneArray, point: LaneArray, survival: LaneArray, line: LaneArray
) -> None:
    """Each tenor's log spread near `point`, as `line[tenor]`: a constant, then a slope for each factor."""
    factors, nodes = point.size, survival.shape[1]
    for m in range(nodes):
        hazard = curve[0, m]
        for i in range(factors):
            hazard += curve[1 + i, m] * point[i]
        survival[0, m] = exp(-hazard)
        for i in range(factors):
            survival[1 + i, m] = survival[0, m] * curve[1 + i, m]
    for j in range(weights.shape[0]):
        over_protection = over_annuity = splat(0.0)
        for i in range(1 + factors):
            protection = annuity = splat(0.0)
            for m in range(nodes):
                protection += weights[j, 0, m] * survival[i, m]
                annuity += weights[j, 1, m] * survival[i, m]
            if i == 0:
                over_protection, over_annuity = 1.0 / protection, 1.0 / annuity
                spread = loss * protection * over_annuity
                line[j, 0] = where(spread > 1e-30, log(spread), math.nan)
            else:
                line[j, i] = annuity * over_annuity - protection * over_protection
                line[j, 0] -= line[j, i] * point[i - 1]


@inner
def _predict(dynamics: LaneArray, years: Lanes, state: _State, prior: _State, kept: LaneArray) -> None:
    """The state a step later, before any jump."""
    factors = dynamics.shape[0]
    for i in range(factors - 1, -1, -1):
        kept[i], left, _ = decay(dynamics[i, SPEED] * years)
        gained = dynamics[i, DRIFT] * years * left
        prior.mean[i], prior.mean[factors + i] = kept[i] * state.mean[i] + gained, state.mean[i]
        for k in range(i, factors):
            shared = state.covariance[i, k]
            prior.covariance[i, k] = prior.covariance[k, i] = kept[i] * kept[k] * shared
            prior.covariance[i, factors + k] = prior.covariance[factors + k, i] = kept[i] * shared
            prior.covariance[k, factors + i] = prior.covariance[factors + i, k] = kept[k] * shared
            prior.covariance[factors + i, factors + k] = prior.covariance[factors + k, factors + i] = shared
        level = kept[i] * state.mean[i] + 0.5 * gained
        prior.covariance[i, i] += dynamics[i, VARIANCE] * years * left * level


@inner
def _observe(value: Lanes, variance: Lanes, state: _State, work: _Work) -> tuple[Lanes, Lanes, Lanes]:
    """Take in one quote. Returns its surprise, the slope of its forecast in a jump, and the forecast's variance."""
    size, slope, total = state.mean.size, splat(0.0), variance
    for i in range(size):
        gain = splat(0.0)
        for k in range(size):
            gain += state.covariance[i, k] * work.row[k]
        work.gain[i] = gain
        total += gain * work.row[i]
        value -= work.row[i] * state.mean[i]
        slope += work.row[i] * work.by_jump[i]
    total = maximum(total, variance)
    inverse = 1.0 / total
    for i in range(size):
        gain = work.gain[i] * inverse
        state.mean[i] += gain * value
        work.by_jump[i] -= gain * slope
        for k in range(i + 1):
            state.covariance[i, k] = state.covariance[k, i] = state.covariance[i, k] - gain * work.gain[k]
    return value, slope, total


@kernel(CUBE(MATRIX, VECTOR, types.float64[:, :, :, ::1], INTS, INTS, INTS, CUBE, CUBE, MATRIX, MATRIX, CUBE))
def run_filter(
    logs: Floats,
    losses: Floats,
    weights: Floats,
    steps: Ints,
    passes: Ints,
    neighbours: Ints,
    hazards: Floats,
    real_world: Floats,
    others: Floats,
    step_years: Floats,
    jumps: Floats,
) -> Floats:
    """By (date, result, lane), from a panel's `arrays` and terms that have the lanes as their last axis.

    -log(survival) at the panel's times is `hazards[0]`, plus `hazards[1 + i]` for each unit of factor i.
    `step_years` and the `jump_cases` in `jumps` have a row for each kind of step.
    """
    (dates, tenors), factors, nodes = logs.shape, real_world.shape[0], hazards.shape[1]
    size, surprises, variances = 2 * factors, FACTORS + factors, FACTORS + factors + tenors
    out = np.empty((dates, variances + tenors, WIDTH))
    curve, dynamics = as_lanes(hazards.reshape(1 + factors, -1)), as_lanes(real_world.reshape(factors, -1))
    terms, results = as_lanes(others.reshape(-1)), as_lanes(out.reshape(dates, -1))
    lengths, cases = as_lanes(step_years.reshape(-1)), as_lanes(jumps.reshape(len(jumps), -1))
    state, prior = (
        _State(lanes_vector(size), lanes_matrix(size, size)),
        _State(lanes_vector(size), lanes_matrix(size, size)),
    )
    work = _Work(lanes_vector(size), lanes_vector(size), lanes_vector(size))
    line, last_line = lanes_matrix(tenors, 1 + factors), lanes_matrix(tenors, 1 + factors)
    point, kept, survival = lanes_vector(factors), lanes_vector(factors), lanes_matrix(1 + factors, nodes)
    equations, shared = lanes_matrix(tenors, size + 1), lanes_vector(tenors)
    for j in range(tenors):
        shared[j] = terms[CORRELATION] * terms[ERRORS + j] / terms[ERRORS + neighbours[j]]

    level = 0.0  # the first date's factors are taken as all but unknown, around its first quote
    for j in range(tenors - 1, -1, -1):
        level = level if math.isnan(logs[0, j]) else math.exp(logs[0, j]) / (BP * losses[0])
    for i in range(factors):
        point[i] = state.mean[i] = splat(level / factors)
        state.covariance[i, i] = splat(level * level)
    _linearise(weights[0], losses[0], curve, point, survival, line)

    third = splat(0.0)
    for t in range(dates):
        _predict(dynamics, lengths[steps[t]], state, prior, kept)
        rho = exp(terms[LOG_PERSISTENCE] * lengths[steps[t]])
        seen = maximum(kept[0] - rho, 0.0)  # the share of the last date's factor in today's fresh quotes
        deviation = sqrt(maximum(state.covariance[0, 0], 0.0))
        last_third = seen * seen * seen * minimum(third, MOST_SKEWNESS * deviation * deviation * deviation)
        for done in range(passes[t] + 1):
            if done:  # the first pass has only the last date's line, and serves to find where to draw today's
                for i in range(factors):
                    lowest = maximum(0.2 * point[i], 1e-4 * level)
                    point[i] = minimum(maximum(state.mean[i], lowest), _HIGHEST_INTENSITY)
                _linearise(weights[t], losses[t], curve, point, survival, line)
            for i in range(size):
                state.mean[i], work.by_jump[i] = prior.mean[i], splat(1.0 if i == 0 else 0.0)
                for k in range(size):
                    state.covariance[i, k] = prior.covariance[i, k]

            deviance, product, precision, evidence = splat(0.0), splat(1.0), splat(0.0), splat(0.0)
            results[t, JUMP_SLOPE] = splat(math.nan)
            for j in range(tenors):
                if math.isnan(logs[t, j]):
                    results[t, surprises + j], results[t, variances + j] = splat(0.0), splat(1.0)
                    continue
                fresh, k = t == 0 or math.isnan(logs[t - 1, j]), neighbours[j]
                value, carried = logs[t, j] - line[j, 0], splat(0.0)
                if not fresh:
                    value, carried = value - rho * (logs[t - 1, j] - last_line[j, 0]), rho
                for i in range(factors):
                    work.row[i] = equations[j, i] = line[j, 1 + i]
                    work.row[factors + i] = equations[j, factors + i] = -carried * last_line[j, 1 + i]
                equations[j, size], variance = value, terms[ERRORS + j] * terms[ERRORS + j] * (1.0 - carried * carried)
                if j and not math.isnan(logs[t, k]) and fresh == (t == 0 or math.isnan(logs[t - 1, k])):
                    value -= shared[j] * equations[k, size]
                    variance *= 1.0 - terms[CORRELATION] * terms[CORRELATION]
                    for i in range(size):
                        work.row[i] -= shared[j] * equations[k, i]
                surprise, slope, variance = _observe(value, variance, state, work)
                results[t, surprises + j], results[t, variances + j], inverse = surprise, variance, 1.0 / variance
                deviance += surprise * surprise * inverse + _LOG_TWO_PI
                precision += slope * slope * inverse
                evidence += slope * surprise * inverse
                product *= variance
                if j % 16 == 15:  # before the product can underflow
                    deviance, product = deviance + log(product), splat(1.0)
                if j == 0 and t:
                    results[t, JUMP_SLOPE] = slope

            if cases.shape[1] > BLUR + 1 and t:
                measured, noise = evidence / precision, 1.0 / sqrt(precision)
                fit, mean, variance, third = jump_posterior(measured, noise, last_third, cases, steps[t])
                third *= work.by_jump[0] * work.by_jump[0] * work.by_jump[0]
                deviance -= evidence * measured + 2.0 * fit
                for i in range(size):
                    state.mean[i] += work.by_jump[i] * mean
                    for k in range(size):
                        state.covariance[i, k] += work.by_jump[i] * work.by_jump[k] * variance
            results[t, LOG_LIKELIHOOD] = -0.5 * (deviance + log(product))

        for i in range(factors):  # the likeliest state in which the factor is not negative
            shortfall = minimum(state.mean[i], 0.0) / maximum(state.covariance[i, i], 1e-30)
            for k in range(factors):
                state.mean[k] -= shortfall * state.covariance[k, i]
        for i in range(factors):
            results[t, FACTORS + i] = state.mean[i] = maximum(state.mean[i], 0.0)
        for j in range(tenors):
            for i in range(1 + factors):
                last_line[j, i] = line[j, i]
    return out
