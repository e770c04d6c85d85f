"""Least squares on one CDS curve: the compiled loop that joins a model, the legs and the optimiser."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.affine.kernels import DRIFT, INTENSITY, call_hazard
from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.fitting.curve.problem import LOGARITHMIC, Curve
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.numerics import least_squares
from hazardgrid.models.numerics.elementary import exp
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, REAL, VECTOR, caller, inner, kernel
from hazardgrid.models.numerics.lanes import (
    WIDTH,
    LaneArray,
    as_lanes,
    lanes_matrix,
    lanes_vector,
    maximum,
    minimum,
    splat,
    where,
)
from hazardgrid.models.numerics.least_squares import Search, Settings, advance, begin, refill


class Problem(NamedTuple):
    """A curve and a region as kernels take them."""

    hazard: int
    rows: Floats
    scales: Floats
    times: Floats
    leg_weights: Floats
    """Protection in bp for each tenor, then the annuities."""
    spreads: Floats
    weights: Floats
    dead_zone: float
    negligible: float


PROBLEM = types.NamedTuple([INT, MATRIX, VECTOR, VECTOR, MATRIX, VECTOR, VECTOR, REAL, REAL], Problem)


def problem_of(curve: Curve, region: Region, *, exact: bool = False) -> Problem:
    legs = curve.legs if exact else curve.search_legs
    weights = np.concatenate([BP * (1 - curve.recovery) * legs.protection, legs.annuity])
    quotes = (curve.spreads_bp, curve.weights, curve.dead_zone, curve.negligible_cost)
    return Problem(
        region.family.kernels.hazard.address, region.rows, region.scales(curve), legs.times, weights, *quotes
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Runs:
    """Where each start began and how it ended, in the model's coordinates."""

    table: Floats

    def __getitem__(self, rows: Any) -> Runs:
        return Runs(self.table[rows])

    def __add__(self, more: Runs) -> Runs:
        return Runs(np.concatenate([self.table, more.table]))

    def ranked(self) -> Runs:
        """Those that ended with a finite cost, the best first."""
        return self[np.argsort(self.cost, kind="stable")[: np.isfinite(self.cost).sum()]]

    @property
    def cost(self) -> Floats:
        return self.table[:, least_squares.COST]

    @property
    def outcome(self) -> Ints:
        return self.table[:, least_squares.OUTCOME].astype(np.int64)

    @property
    def iterations(self) -> Ints:
        return self.table[:, least_squares.ITERATIONS].astype(np.int64)

    @property
    def initial(self) -> Floats:
        return self.table[:, least_squares.FIRST : -self._size]

    @property
    def final(self) -> Floats:
        return self.table[:, -self._size :]

    @property
    def _size(self) -> int:
        return int(self.table.shape[1] - least_squares.FIRST) // 2


@inner
def _survival(table: LaneArray) -> None:
    """Turn rows [H, ∂H/∂z] into [Q, ∂Q/∂z]."""
    for j in range(table.shape[1]):
        table[0, j] = exp(-table[0, j])
    for i in range(1, table.shape[0]):
        for j in range(table.shape[1]):
            table[i, j] *= -table[0, j]


@inner
def _apply_weights(weights: Floats, table: LaneArray, out: LaneArray) -> None:
    """out = weights @ table.T, four rows at a time so that four sums are in flight."""
    last = weights.shape[0] - 1
    for first in range(0, last + 1, 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        for i in range(table.shape[0]):
            a = b = c = d = splat(0.0)
            for j in range(table.shape[1]):
                value = table[i, j]
                a += weights[first, j] * value
                b += weights[second, j] * value
                c += weights[third, j] * value
                d += weights[fourth, j] * value
            out[first, i], out[second, i], out[third, i], out[fourth, i] = a, b, c, d


@inner
def _quote_residuals(problem: Problem, legs: LaneArray, out: LaneArray) -> None:
    """Column k of `out` becomes tenor k's gradient, and then its weighted error."""
    tenors, n = problem.spreads.size, legs.shape[1] - 1
    for k in range(tenors):
        inverse = 1.0 / legs[tenors + k, 0]
        spread = legs[k, 0] * inverse
        error, factor = (spread - problem.spreads[k]) * problem.weights[k], inverse * problem.weights[k]
        if problem.dead_zone > 0:
            factor = where(abs(error) > problem.dead_zone, factor, 0.0)
            error -= maximum(minimum(error, problem.dead_zone), -problem.dead_zone)
        for i in range(n):
            out[i, k] = (legs[k, 1 + i] - spread * legs[tenors + k, 1 + i]) * factor
        out[n, k] = error


@inner
def _penalty_residuals(search: Search, penalties: Floats, gathered: Floats, out: LaneArray) -> None:
    """The last columns of `out`, from the penalty rows of each lane's start."""
    n, count, row = search.trial.size, penalties.shape[1], as_lanes(gathered)
    for k in range(count):
        for i in range(WIDTH):
            penalty = penalties[search.owners[i] % penalties.shape[0], k]
            for j in range(n + 2):
                gathered[j * WIDTH + i] = penalty[j]
        column, in_logs, error = out.shape[1] - count + k, row[n + 1] == LOGARITHMIC, -row[n]
        for j in range(n):
            error += row[j] * where(in_logs, search.trial_logs[j], search.trial[j])
            out[j, column] = where(in_logs, row[j] / search.trial[j], row[j])
        out[n, column] = error


@inner
def _gram(residuals: LaneArray, out: LaneArray) -> None:
    for i in range(residuals.shape[0]):
        for j in range(i, residuals.shape[0]):
            value = splat(0.0)
            for k in range(residuals.shape[1]):
                value += residuals[i, k] * residuals[j, k]
            out[i, j] = value


_RUN_STARTS = MATRIX(PROBLEM, MATRIX, CUBE, types.NamedUniTuple(REAL, len(Settings._fields), Settings))
call_run_starts = caller(_RUN_STARTS)
"""For other kernels, with `run_starts.address`, which spares compiling the optimiser into each of them."""


@kernel(_RUN_STARTS)
def run_starts(problem: Problem, starts: Floats, penalties: Floats, settings: Settings) -> Floats:
    """The table of `Runs`. `penalties` holds rows for each start, or one set for all."""
    n, times = starts.shape[1], problem.times
    search, nodes = begin(starts, problem.rows, problem.scales, settings), lanes_vector(times.size)
    for j in range(times.size):
        nodes[j] = splat(times[j])
    table, legs = lanes_matrix(n + 1, times.size), lanes_matrix(problem.leg_weights.shape[0], n + 1)
    residuals, gathered = lanes_matrix(n + 1, problem.spreads.size + penalties.shape[1]), np.zeros((n + 2) * WIDTH)
    while refill(search):
        call_hazard(problem.hazard, (search.trial, nodes, table))
        _survival(table)
        _apply_weights(problem.leg_weights, table, legs)
        _quote_residuals(problem, legs, residuals)
        _penalty_residuals(search, penalties, gathered, residuals)
        _gram(residuals, search.trial_gram)
        advance(search)
    return search.results


def minimise(
    curve: Curve,
    region: Region,
    starts: Floats,
    *,
    exact: bool = False,
    warm: bool = False,
    held: Collection[int] = (),
    iterations: int = 200,
    penalties: Floats | None = None,
) -> Runs:
    """Run the optimiser from each row of `starts`, which are coordinates. An anchor plays no part here.

    It works on the compressed legs unless `exact`. `warm` says that the starts are nearly optimal already.
    The coordinates in `held` keep their starting values. With `iterations=1` the starts are only evaluated.
    `penalties`, by start, take the place of the curve's own.
    """
    problem, mask = problem_of(curve, region, exact=exact), float(sum(1 << each for each in held))
    settings = Settings(1e-3 if warm else 0.1, 1e-11 if exact else 1e-8, float(iterations), problem.negligible, mask)
    rows = curve.penalty_rows(region.low.size)[None] if penalties is None else penalties
    runs = Runs(run_starts(problem, np.ascontiguousarray(starts), rows, settings))
    if not warm and iterations > 1 and (lost := runs.cost > curve.null_cost).any():
        # Such a start sat where default is immediate and no parameter matters. It goes on from the curve's level.
        lowered = runs.initial[lost]
        lowered[:, INTENSITY] = np.minimum(lowered[:, INTENSITY], curve.hazards[0])
        if region.family.natural:
            lowered[:, DRIFT] = np.minimum(lowered[:, DRIFT], curve.hazards[-1])
        again = Runs(run_starts(problem, lowered, rows, settings))
        again.initial[:] = runs.initial[lost]
        again.table[:, least_squares.ITERATIONS] += runs.iterations[lost]
        runs.table[lost] = np.where((again.cost < runs.cost[lost])[:, None], again.table, runs.table[lost])
    return runs
