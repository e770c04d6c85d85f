"""Least squares on CDS curves: the compiled loop that joins a model, the legs and the optimiser.

Each lane holds a start together with its curve's quotes and legs, so the starts of many curves keep all lanes busy.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.affine.kernels import DISPERSION, DRIFT, INTENSITY, SPEED, call_hazard
from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.fitting.curve.problem import LOGARITHMIC, Curve, Curves
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.market.legs import LEG_TABLE, LegTable
from hazardgrid.models.numerics.elementary import exp
from hazardgrid.models.numerics.jit import CUBE, INT, INTS, MATRIX, REAL, VECTOR, Kernel, caller, inline, kernel
from hazardgrid.models.numerics.lanes import (
    WIDTH,
    LaneArray,
    as_lanes,
    maximum,
    minimum,
    part_of,
    splat,
    where,
    with_lane,
)
from hazardgrid.models.numerics.optimiser import least_squares
from hazardgrid.models.numerics.optimiser.least_squares import Search, Settings, advance, begin, refill, search_size

_PLATEAU = 50.0  # of the dispersion


class Problem(NamedTuple):
    """Curves and a region as kernels take them."""

    hazard: int
    rows: Floats
    legs: LegTable
    scales: Floats
    """By curve, like all that follow."""
    losses_bp: Floats
    spreads: Floats
    weights: Floats
    negligible: Floats
    dead_zone: float


PROBLEM = types.NamedTuple([INT, MATRIX, LEG_TABLE, MATRIX, VECTOR, MATRIX, MATRIX, VECTOR, REAL], Problem)


def problem_of(curves: Curves, region: Region, *, exact: bool = False) -> Problem:
    legs = curves.legs if exact else curves.search_legs
    quotes = map(np.ascontiguousarray, (curves.losses_bp, curves.spreads_bp, curves.weights, curves.negligible_cost))
    hazard = region.family.kernels.hazard.address
    return Problem._make((hazard, region.rows, legs.table, region.scales(curves), *quotes, curves.dead_zone))


@dataclasses.dataclass(frozen=True, eq=False)
class Runs:
    """Where each start began and how it ended, in the model's coordinates: by start, or by (curve, start)."""

    table: Floats

    def __getitem__(self, rows: Any) -> Runs:
        return Runs(self.table[rows])

    def __add__(self, more: Runs) -> Runs:
        return Runs(np.concatenate([self.table, more.table], axis=-2))

    def ranked(self) -> Runs:
        """The best first, as far as any curve has ends with a finite cost."""
        return self.in_order(np.argsort(self.cost, kind="stable"), np.isfinite(self.cost))

    def where(self, kept: Bools) -> Runs:
        """Those that are `kept`, in their order."""
        return self.in_order(np.argsort(~kept, kind="stable"), kept)

    def in_order(self, order: Ints, kept: Bools) -> Runs:
        """`order` has those that are `kept` first. A curve that keeps fewer than another is filled up with NaN."""
        order = order[..., : kept.sum(axis=-1).max()]
        at = (order,) if order.ndim == 1 else (np.arange(len(order))[:, None], order)
        table = self.table[at]
        table[~kept[at]] = np.nan
        return Runs(table)

    @property
    def cost(self) -> Floats:
        return self.table[..., least_squares.COST]

    @property
    def outcome(self) -> Ints:
        return np.nan_to_num(self.table[..., least_squares.OUTCOME]).astype(np.int64)

    @property
    def iterations(self) -> Ints:
        return np.nan_to_num(self.table[..., least_squares.ITERATIONS]).astype(np.int64)

    @property
    def initial(self) -> Floats:
        return self.table[..., least_squares.FIRST : -self._size]

    @property
    def final(self) -> Floats:
        return self.table[..., -self._size :]

    @property
    def _size(self) -> int:
        return int(self.table.shape[-1] - least_squares.FIRST) // 2


@inline
def _put(values: LaneArray, at: Any, lane: int, value: float) -> None:
    values[at] = with_lane(values[at], lane, value)


@inline
def _load_curve(problem: Problem, curve: int, lane: int, search: Search, quotes: LaneArray) -> None:
    """The rows of `quotes` are the spreads, their weights and the loss."""
    for j in range(search.scales.size):
        _put(search.scales, j, lane, problem.scales[curve, j])
    _put(search.negligible, 0, lane, problem.negligible[curve])
    for k in range(quotes.shape[1]):
        _put(quotes, (0, k), lane, problem.spreads[curve, k])
        _put(quotes, (1, k), lane, problem.weights[curve, k])
    _put(quotes, (2, 0), lane, problem.losses_bp[curve])


@inline
def _load_legs(legs: LegTable, at: int, lane: int, out: Floats) -> None:
    """The rows of `out` are the weights, and last the times."""
    rows = legs.weights.shape[1]
    for j in range(legs.times.shape[1]):
        out[rows, j * WIDTH + lane] = legs.times[at, j]
    for k in range(rows):
        for j in range(legs.times.shape[1]):
            out[k, j * WIDTH + lane] = legs.weights[at, k, j]


@inline
def _survival(table: LaneArray) -> None:
    """Turn rows [H, ∂H/∂z] into [Q, ∂Q/∂z]."""
    for j in range(table.shape[1]):
        table[0, j] = exp(-table[0, j])
    for j in range(table.shape[1]):
        falling = -table[0, j]
        for i in range(1, table.shape[0]):
            table[i, j] *= falling


@inline
def _apply_weights(weights: LaneArray | Floats, table: LaneArray, out: LaneArray) -> None:
    """out = weights @ table.T, five columns at a time so that five sums are in flight."""
    last = table.shape[0] - 1
    for k in range(out.shape[0]):
        for first in range(0, last + 1, 5):
            second, third = min(first + 1, last), min(first + 2, last)
            fourth, fifth = min(first + 3, last), min(first + 4, last)
            a = b = c = d = e = splat(0.0)
            for j in range(table.shape[1]):
                weight = weights[k, j]
                a += weight * table[first, j]
                b += weight * table[second, j]
                c += weight * table[third, j]
                d += weight * table[fourth, j]
                e += weight * table[fifth, j]
            out[k, first], out[k, second], out[k, third], out[k, fourth], out[k, fifth] = a, b, c, d, e


@inline
def _quote_residuals(quotes: LaneArray, dead_zone: float, legs: LaneArray, out: LaneArray) -> None:
    """Column k of `out` becomes tenor k's gradient, and then its weighted error."""
    tenors, n, loss = quotes.shape[1], legs.shape[1] - 1, quotes[2, 0]
    for k in range(tenors):
        inverse = 1.0 / legs[tenors + k, 0]
        ratio = legs[k, 0] * inverse
        error, factor = (loss * ratio - quotes[0, k]) * quotes[1, k], loss * inverse * quotes[1, k]
        if dead_zone > 0:
            factor = where(abs(error) > dead_zone, factor, 0.0)
            error -= maximum(minimum(error, dead_zone), -dead_zone)
        for i in range(n):
            out[i, k] = (legs[k, 1 + i] - ratio * legs[tenors + k, 1 + i]) * factor
        out[n, k] = error


@inline
def _penalty_residuals(search: Search, penalties: Floats, row: LaneArray, out: LaneArray) -> None:
    """The last columns of `out`, from the penalty rows of each lane's start."""
    n, count = search.trial.size, penalties.shape[1]
    for k in range(count):
        for i in range(WIDTH):
            for j in range(n + 2):
                _put(row, j, i, penalties[search.owners[i] % penalties.shape[0], k, j])
        column, in_logs, error = out.shape[1] - count + k, row[n + 1] == LOGARITHMIC, -row[n]
        for j in range(n):
            error += row[j] * where(in_logs, search.trial_logs[j], search.trial[j])
            out[j, column] = where(in_logs, row[j] / search.trial[j], row[j])
        out[n, column] = error


@inline
def _gram(residuals: LaneArray, out: LaneArray) -> None:
    for i in range(residuals.shape[0]):
        for j in range(i, residuals.shape[0]):
            value = splat(0.0)
            for k in range(residuals.shape[1]):
                value += residuals[i, k] * residuals[j, k]
            out[i, j] = value


_RUN_STARTS = MATRIX(PROBLEM, MATRIX, INTS, CUBE, types.NamedUniTuple(REAL, len(Settings._fields), Settings))
call_run_starts = caller(_RUN_STARTS)
"""For other kernels, with the `address` of an `optimiser`, which spares compiling it into each of them."""


@functools.cache
def optimiser(n: int) -> Kernel[[Problem, Floats, Ints, Floats, Settings], Floats]:
    """The kernel for models with `n` coordinates."""

    def run_starts(problem: Problem, starts: Floats, curves: Ints, penalties: Floats, settings: Settings) -> Floats:
        """The table of `Runs`. Each start has a curve. `penalties` holds rows for each start, or one set for all."""
        tenors, nodes, first = problem.spreads.shape[1], problem.legs.times.shape[1], search_size(n, len(problem.rows))
        terms = tenors + penalties.shape[1]
        work = as_lanes(np.zeros((first + n + 2 + 3 * tenors + (n + 1) * (nodes + 2 * tenors + terms)) * WIDTH))
        results, owners = np.zeros((len(starts), least_squares.FIRST + 2 * n)), np.empty(3 * WIDTH + 1, np.int64)
        loaded_legs = np.zeros((2 * tenors + 1, nodes * WIDTH))
        for i in range(owners.size):  # after the owners: the curve and the legs that each lane holds
            owners[i] = -1
        search = begin(work, n, starts, problem.rows, settings, results, owners)
        row, quotes = part_of(work, first, (n + 2,)), part_of(work, first + n + 2, (3, tenors))
        first += n + 2 + 3 * tenors
        table, values = (
            part_of(work, first, (n + 1, nodes)),
            part_of(work, first + (n + 1) * nodes, (2 * tenors, n + 1)),
        )
        residuals = part_of(work, first + (n + 1) * (nodes + 2 * tenors), (n + 1, terms))
        weights = as_lanes(loaded_legs)
        while refill(search):
            shared, mixed = problem.legs.which[curves[owners[0]]], False
            for i in range(WIDTH):
                curve = curves[owners[i]]
                mixed |= problem.legs.which[curve] != shared
                if curve != owners[WIDTH + 1 + i]:
                    _load_curve(problem, curve, i, search, quotes)
                    if problem.legs.which[curve] != owners[2 * WIDTH + 1 + i]:
                        _load_legs(problem.legs, problem.legs.which[curve], i, loaded_legs)
                    owners[WIDTH + 1 + i], owners[2 * WIDTH + 1 + i] = curve, problem.legs.which[curve]
            call_hazard(problem.hazard, (search.trial, weights[2 * tenors], table))
            _survival(table)
            if mixed:
                _apply_weights(weights, table, values)
            else:  # the same sums, from weights that stay in the processor's nearest cache
                _apply_weights(problem.legs.weights[shared], table, values)
            _quote_residuals(quotes, problem.dead_zone, values, residuals)
            _penalty_residuals(search, penalties, row, residuals)
            _gram(residuals, search.trial_gram)
            advance(search)
        work[0] = splat(0.0)  # its parts do not keep it alive
        return results

    run_starts.__qualname__ = f"run_starts_{n}"  # which names its files in the cache
    return kernel(_RUN_STARTS, loops="fixed")(run_starts)


optimiser(4)  # that of the built-in models, which a run can then compile ahead


def minimise(
    curves: Curve | Curves,
    region: Region,
    starts: Floats,
    *,
    exact: bool = False,
    warm: bool = False,
    held: Collection[int] = (),
    iterations: int = 200,
    penalties: Floats | None = None,
) -> Runs:
    """Run the optimiser from `starts`, which are coordinates by start, or by (curve, start). An anchor plays no part.

    It works on the compressed legs unless `exact`. `warm` says that the starts are nearly optimal already.
    The coordinates in `held` keep their starting values. With `iterations=1` the starts are only evaluated.
    `penalties`, by start, take the place of one curve's own. Among many curves, a start that is NaN is left out.
    """
    batch = curves.batch if isinstance(curves, Curve) else curves
    n, wanted = starts.shape[-1], ~np.isnan(starts[..., 0]) | isinstance(curves, Curve)
    owners = np.nonzero(wanted.reshape(len(batch), -1))[0].copy()
    problem, mask = problem_of(batch, region, exact=exact), float(sum(1 << each for each in held))
    # A speed of 0 is a saddle. Rough first steps would land on it, and leaving it takes dozens.
    natural = region.family.natural
    braked = float(SPEED if natural and not warm else -1)
    settings = Settings(1e-3 if warm else 0.1, 1e-11 if exact else 1e-8, float(iterations), mask, braked)
    rows = batch.penalty_rows(n)[owners] if penalties is None else penalties
    runs = Runs(optimiser(n)(problem, starts[wanted], owners, rows, settings))
    lost = runs.cost > batch.null_cost[owners]
    if natural:
        lost |= np.minimum(runs.initial[:, DISPERSION], runs.final[:, DISPERSION]) > _PLATEAU
    if not warm and iterations > 1 and lost.any():
        # Such a start sat where default is immediate and no parameter matters, or jumps are so large that their size
        # does not. It goes on from the curve's level.
        lowered, hazards = runs.initial[lost], batch.hazards[owners[lost]]
        lowered[:, INTENSITY] = np.minimum(lowered[:, INTENSITY], hazards[:, 0])
        if natural:
            lowered[:, DRIFT] = np.minimum(lowered[:, DRIFT], hazards[:, -1])
            lowered[lowered[:, DISPERSION] > _PLATEAU, DISPERSION] = 1.0
        again = Runs(optimiser(n)(problem, lowered, owners[lost], rows[lost], settings))
        again.initial[:] = runs.initial[lost]
        again.table[:, least_squares.ITERATIONS] += runs.iterations[lost]
        runs.table[lost] = np.where((again.cost < runs.cost[lost])[:, None], again.table, runs.table[lost])
    if wanted.all():
        return Runs(runs.table.reshape(*wanted.shape, runs.table.shape[1]))
    table = np.full((*wanted.shape, runs.table.shape[1]), np.nan)
    table[wanted] = runs.table
    return Runs(table)
