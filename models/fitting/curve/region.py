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

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.kernels import DISPERSION, INTENSITY
from hazardgrid.models.common import Floats, ModelError, choice, number
from hazardgrid.models.engines.family import Parameter
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.numerics.halfspaces import PIVOT
from hazardgrid.models.numerics.lanes import WIDTH

TOUCHING = 1e-3  # near a limit the cost is so flat that the optimiser stops just short of the bound
_DISPERSIONS = np.concatenate([[0.0], np.geomspace(1e-4, 100, 2 * WIDTH - 1)])
_MARGIN = 1e-12  # keeps a condition true after rounding


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    family: AffineFamily
    low: Floats
    high: Floats
    conditions: tuple[str, ...]
    rows: Floats

    @property
    def free(self) -> int:
        """How many parameters are not held at one value."""
        return int(np.count_nonzero(self.low < self.high))

    @functools.cached_property
    def box(self) -> Floats:
        """The coordinates of the lower and the upper bounds, where each is one parameter."""
        return self.family.to_points(np.array([self.low, self.high]))

    def scales(self, curve: Curve) -> Floats:
        """For each coordinate, the size below which it hardly shows in the spreads.

        Where that is not known it is far below the lower bound, which makes the search one in logarithms.
        """
        if self.family.natural:
            return np.array([0.3 * curve.hazards[0], 0.1 * curve.hazards[-1], 0.1, 0.1])
        return np.append(0.3 * curve.hazards[0], 1e-3 * self.box[0, 1:])

    @functools.cached_property
    def ladders(self) -> dict[int, Floats]:
        """The coordinates along which a valley may run, each with values that span it."""
        if self.family.natural:
            return {DISPERSION: _DISPERSIONS}
        spans = enumerate(np.geomspace(self.box[0], self.box[1], _DISPERSIONS.size).T)
        return {axis: rungs for axis, rungs in spans if axis != INTENSITY and rungs[0] < rungs[-1]}

    def parameters(self, points: Floats) -> Floats:
        """Parameters from coordinates inside the region; one that is on a bound gets the bound's own digits."""
        values = self.family.to_parameters(points)
        low, high = self._touching(_MARGIN / 20)
        return np.where(values >= high, self.high, np.where(values <= low, self.low, values))

    def sides(self, parameters: Floats) -> Floats:
        """-1 or 1 for each free parameter on its lower or upper bound, else 0."""
        low, high = self._touching(TOUCHING)
        return (parameters >= high).astype(np.float64) - (parameters <= low)

    def _touching(self, share: float) -> tuple[Floats, Floats]:
        offsets = self.family.offsets
        return (self.low + offsets) * (1 + share) - offsets, (self.high + offsets) * (1 - share) - offsets

    def binding(self, parameters: Floats) -> Floats:
        """1 for each parameter set on the edge of a condition, else 0."""
        touching = np.zeros(parameters.shape[:-1])
        for name in self.conditions:
            condition = self.family.conditions[name]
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


def region(family: AffineFamily, bounds: Mapping[str, Sequence[float]] | None = None, *, feller: bool = True) -> Region:
    """The model's default region, with `bounds` in place of its own for the parameters named."""
    limits = checked_bounds(family.name, family.parameters, bounds, family.signed)
    for (name, (low, _)), offset in zip(limits.items(), family.offsets, strict=True):
        if low + offset <= 0:
            raise ModelError(
                f"the bounds of {name} must not reach below {family.name}'s own, {family.parameters[name].low:g}"
            )
    conditions = tuple(name for name in family.conditions if feller or name != "feller")
    return _region(family, tuple(limits.values()), conditions)


@functools.lru_cache(maxsize=256)
def _region(family: AffineFamily, limits: tuple[tuple[float, float], ...], conditions: tuple[str, ...]) -> Region:
    low, high = np.array(limits).T
    logs = family.inverse_powers
    halfspaces = [(normal, math.log(end), True) for normal, end in zip(logs, high + family.offsets, strict=True)]
    halfspaces += [(-normal, -math.log(end), True) for normal, end in zip(logs, low + family.offsets, strict=True)]
    for name in conditions:
        condition = family.conditions[name]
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
        raise ModelError(f"no {family.name} parameters within these bounds meet the {', '.join(conditions)} condition")
    return Region(family, low, high, conditions, np.array(sorted(rows, key=lambda row: row[PIVOT])))
