"""Least squares on one CDS curve: the compiled loop that joins a model, the legs and the optimiser."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hazardgrid.models.calibration import least_squares
from hazardgrid.models.calibration.least_squares import Settings, advance, begin, refill
from hazardgrid.models.calibration.region import Region
from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.intensity.base import call_hazard
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.numerics.elementary import exp
from hazardgrid.models.numerics.jit import INT, MATRIX, VECTOR, inner, kernel
from hazardgrid.models.numerics.lanes import WIDTH, LaneArray, as_lanes, splat


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """One entity's quotes on one day, in rising order of tenor. The cost is Σ (weight × error in bp)²."""

    legs: Legs
    spreads_bp: Floats
    weights: Floats
    recovery: float

    @functools.cached_property
    def hazards(self) -> Floats:
        """The flat hazard that each quote suggests, as a scale for the search."""
        return self.spreads_bp / (BP * (1 - self.recovery))

    @functools.cached_property
    def scales(self) -> Floats:
        """For each coordinate, the size below which it hardly shows in the spreads."""
        return np.array([0.3 * self.hazards[0], 0.1 * self.hazards[-1], 0.1, 0.1])

    @functools.cached_property
    def search_legs(self) -> Legs:
        """Compressed legs; a distressed name's survival falls so fast that it needs more nodes."""
        return self.legs.compressed(24 if self.hazards.max() < 0.25 else 48)

    @functools.cached_property
    def negligible_cost(self) -> float:
        """The cost of errors that are only rounding."""
        return 1e-22 * float(np.sum((self.weights * self.spreads_bp) ** 2)) + 1e-22 * float(np.sum(self.weights**2))


@dataclasses.dataclass(frozen=True, eq=False)
class Runs:
    """Where each start began and how it ended, in the model's coordinates."""

    table: Floats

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
def _gram(legs: LaneArray, spreads: Floats, weights: Floats, jacobian: LaneArray, out: LaneArray) -> None:
    """The upper triangle of MᵀM, where M = [Jacobian | weighted error] has a row for each tenor."""
    tenors, n = spreads.size, legs.shape[1] - 1
    for k in range(tenors):
        inverse = 1.0 / legs[tenors + k, 0]
        spread = legs[k, 0] * inverse
        for i in range(n):
            jacobian[i, k] = (legs[k, 1 + i] - spread * legs[tenors + k, 1 + i]) * (inverse * weights[k])
        jacobian[n, k] = (spread - spreads[k]) * weights[k]
    for i in range(n + 1):
        for j in range(i, n + 1):
            value = splat(0.0)
            for k in range(tenors):
                value += jacobian[i, k] * jacobian[j, k]
            out[i, j] = value


@kernel(MATRIX(INT, MATRIX, MATRIX, VECTOR, VECTOR, VECTOR, MATRIX, VECTOR, VECTOR))
def _minimise(
    hazard: int,
    starts: Floats,
    rows: Floats,
    scales: Floats,
    settings: Floats,
    times: Floats,
    leg_weights: Floats,
    spreads: Floats,
    weights: Floats,
) -> Floats:
    n = starts.shape[1]
    search = begin(starts, rows, scales, Settings(settings[0], settings[1], settings[2], settings[3], settings[4]))
    nodes = as_lanes(np.empty(times.size * WIDTH))
    for j in range(times.size):
        nodes[j] = splat(times[j])
    table = as_lanes(np.empty((n + 1, times.size * WIDTH)))
    legs = as_lanes(np.empty((leg_weights.shape[0], (n + 1) * WIDTH)))
    jacobian = as_lanes(np.empty((n + 1, spreads.size * WIDTH)))
    while refill(search):
        call_hazard(hazard, (search.trial, nodes, table))
        _survival(table)
        _apply_weights(leg_weights, table, legs)
        _gram(legs, spreads, weights, jacobian, search.trial_gram)
        advance(search)
    return search.results


def minimise(
    curve: Curve,
    region: Region,
    starts: Floats,
    *,
    exact: bool = False,
    warm: bool = False,
    held: int = -1,
    iterations: int = 200,
) -> Runs:
    """Run the optimiser from each row of `starts`, which are coordinates.

    It works on the compressed legs unless `exact`. `warm` says that the starts are nearly optimal already.
    `held` is a coordinate that keeps its starting value. With `iterations=1` the starts are only evaluated.
    """
    legs = curve.legs if exact else curve.search_legs
    settings = Settings(1e-3 if warm else 0.1, 1e-11 if exact else 1e-8, iterations, curve.negligible_cost, held)
    return Runs(
        _minimise(
            region.model._hazard.address,
            np.ascontiguousarray(starts),
            region.rows,
            curve.scales,
            np.array(settings, dtype=np.float64),
            legs.times,
            np.concatenate([BP * (1 - curve.recovery) * legs.protection, legs.annuity]),
            curve.spreads_bp,
            curve.weights,
        )
    )
