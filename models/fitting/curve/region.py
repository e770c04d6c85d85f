"""The parameter sets that a calibration may visit.

Bounds on parameters and conditions such as Feller's are all linear in the logarithms of the coordinates.
Each becomes a row, "coordinate k is at most (or at least) a monomial of the earlier coordinates". With the
rows that these imply (Fourier-Motzkin elimination), clipping one coordinate after another always ends inside.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hazardgrid.models.affine.model import AffineModel, Parameter
from hazardgrid.models.common import Floats, ModelError, choice, number
from hazardgrid.models.numerics.elementary import exp, log
from hazardgrid.models.numerics.jit import inline, inner
from hazardgrid.models.numerics.lanes import LaneArray, Lanes, maximum, minimum, splat, where

PIVOT, SIGN, GIVEN, CONSTANT, POWERS = range(5)
"""Columns of a row, which says: sign × (log z[pivot] - constant - powers · log z) ≤ 0.

`GIVEN` is 1 for a bound or condition, and 0 for a row that others imply.
"""

TOUCHING = 1e-3  # near a limit the cost is so flat that the optimiser stops just short of the bound
_MARGIN = 1e-12  # keeps a condition true after rounding


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    model: type[AffineModel]
    low: Floats
    high: Floats
    conditions: tuple[str, ...]
    rows: Floats

    @property
    def free(self) -> int:
        """How many parameters are not held at one value."""
        return int(np.count_nonzero(self.low < self.high))

    def parameters(self, points: Floats) -> Floats:
        """Parameters from coordinates inside the region; one that is on a bound gets the bound's own digits."""
        values = self.model._to_parameters(points)
        values = np.where(values < self.low * (1 + _MARGIN / 20), self.low, values)
        return np.where(values > self.high * (1 - _MARGIN / 20), self.high, values)

    def sides(self, parameters: Floats) -> Floats:
        """-1 or 1 for each free parameter on its lower or upper bound, else 0."""
        at_high = parameters >= self.high * (1 - TOUCHING)
        return at_high.astype(np.float64) - (parameters <= self.low * (1 + TOUCHING))

    def binding(self, parameters: Floats) -> Floats:
        """1 for each parameter set on the edge of a condition, else 0."""
        touching = np.zeros(parameters.shape[:-1])
        for name in self.conditions:
            condition = self.model._conditions[name]
            value = np.prod(parameters ** np.array(condition.powers), axis=-1)
            touching[value >= condition.limit * (1 - TOUCHING)] = 1
        return touching


def checked_bounds(
    model: str,
    parameters: Mapping[str, Parameter],
    bounds: Mapping[str, Sequence[float]] | None,
    signed: Collection[str] = (),
) -> dict[str, tuple[float, float]]:
    """The bounds of every parameter: its own, or those given. Only a `signed` one may reach 0."""
    limits = {name: (each.low, each.high) for name, each in parameters.items()}
    for name, pair in (bounds or {}).items():
        choice(f"{model} parameter", name, limits)
        if np.shape(pair) != (2,):
            raise ModelError(f"the bounds of {name} must be a pair (low, high), not {pair!r}")
        low, high = (number(f"a bound of {name}", end) for end in pair)
        if not (-1e30 if name in signed else 1e-30) <= low <= high <= 1e30:
            raise ModelError(
                f"the bounds of {name} need {'0 < ' * (name not in signed)}low ≤ high, not ({low:g}, {high:g})"
            )
        limits[name] = (low, high)
    return limits


def region(
    model: type[AffineModel], bounds: Mapping[str, Sequence[float]] | None = None, *, feller: bool = True
) -> Region:
    """The model's default region, with `bounds` in place of its own for the parameters named."""
    limits = checked_bounds(model.name, model._parameters, bounds)
    conditions = tuple(name for name in model._conditions if feller or name != "feller")
    return _region(model, tuple(limits.values()), conditions)


@functools.lru_cache(maxsize=256)
def _region(model: type[AffineModel], limits: tuple[tuple[float, float], ...], conditions: tuple[str, ...]) -> Region:
    low, high = np.array(limits).T
    logs = model._inverse_powers()
    halfspaces = [(normal, math.log(end), True) for normal, end in zip(logs, high, strict=True)]
    halfspaces += [(-normal, -math.log(end), True) for normal, end in zip(logs, low, strict=True)]
    for name in conditions:
        condition = model._conditions[name]
        halfspaces.append((np.array(condition.powers) @ logs, math.log(condition.limit) - _MARGIN, True))

    rows: list[list[float]] = []
    for pivot in reversed(range(low.size)):
        tightest: dict[tuple[float, ...], tuple[Floats, float, bool]] = {}
        for normal, limit, given in halfspaces:
            if size := abs(normal[pivot]):
                key = (*np.round(normal / size, 9), given)
                if key not in tightest or limit / size < tightest[key][1]:
                    tightest[key] = (normal / size, limit / size, given)
        for normal, limit, given in tightest.values():
            sign = normal[pivot]
            rows.append([pivot, sign, given, sign * limit, *(-sign * normal * (np.arange(low.size) < pivot))])
        halfspaces = [each for each in halfspaces if not each[0][pivot]] + [
            (np.round(first[0] + second[0], 9), first[1] + second[1], False)
            for first, second in itertools.combinations(tightest.values(), 2)
            if first[0][pivot] != second[0][pivot]
        ]
    if any(limit < -1e-9 for _, limit, _ in halfspaces):
        raise ModelError(f"no {model.name} parameters within these bounds meet the {', '.join(conditions)} condition")
    return Region(model, low, high, conditions, np.array(sorted(rows, key=lambda row: row[PIVOT])))


@inline
def log_limit(row: Floats, logs: LaneArray) -> Lanes:
    """The logarithm of the limit that a row puts on its pivot."""
    value = splat(row[CONSTANT])
    for j in range(int(row[PIVOT])):
        value += row[POWERS + j] * logs[j]
    return value


@inner
def move_inside(rows: Floats, z: LaneArray, logs: LaneArray) -> None:
    """Clip the coordinates `z` into the region, and leave their logarithms in `logs`."""
    r = 0
    for k in range(z.size):
        wanted = log(maximum(z[k], 1e-300))
        allowed = wanted
        while r < rows.shape[0] and rows[r, PIVOT] == k:
            limit = log_limit(rows[r], logs)
            allowed = minimum(allowed, limit) if rows[r, SIGN] > 0 else maximum(allowed, limit)
            r += 1
        z[k] = where(allowed == wanted, z[k], exp(allowed))
        logs[k] = allowed
