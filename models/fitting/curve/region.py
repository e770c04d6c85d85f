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
from collections.abc import Mapping, Sequence

import numpy as np

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.kernels import DISPERSION, DRIFT, INTENSITY
from hazardgrid.models.common import Bools, Floats, ModelError
from hazardgrid.models.fitting.curve.problem import Curve, Curves
from hazardgrid.models.fitting.domain import TOUCHING, Domain, checked_bounds
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.optimiser.halfspaces import PIVOT

_DISPERSIONS = np.concatenate([[0.0], np.geomspace(1e-4, 100, 2 * WIDTH - 1)])
_MARGIN = 1e-12  # keeps a condition true after rounding


@dataclasses.dataclass(frozen=True, eq=False)
class Region(Domain):
    family: AffineFamily
    conditions: tuple[str, ...]
    rows: Floats

    def scales(self, curves: Curve | Curves) -> Floats:
        """For each coordinate, along the last axis, the size below which it hardly shows in the spreads.

        Where that is not known it is far below the lower bound, which makes the search one in logarithms.
        """
        hazards = curves.hazards
        scales = np.empty((*hazards.shape[:-1], self.low.size))
        scales[...] = 0.1 if self.family.natural else 1e-3 * self.box[0]
        scales[..., INTENSITY] = 0.3 * hazards[..., 0]
        if self.family.natural:
            scales[..., DRIFT] *= hazards[..., -1]
        return scales

    @functools.cached_property
    def ladders(self) -> dict[int, Floats]:
        """The coordinates along which a valley may run, each with values that span it."""
        if self.family.natural:
            return {DISPERSION: _DISPERSIONS}
        spans = enumerate(np.geomspace(self.box[0], self.box[1], _DISPERSIONS.size).T)
        return {axis: rungs for axis, rungs in spans if axis != INTENSITY and rungs[0] < rungs[-1]}

    def points(self, parameters: Floats) -> Floats:
        return self.family.to_points(parameters)

    def parameters(self, points: Floats) -> Floats:
        values, offsets = self.family.to_parameters(points), self.family.offsets
        on_low = values <= (self.low + offsets) * (1 + _MARGIN / 20) - offsets
        on_high = values >= (self.high + offsets) * (1 - _MARGIN / 20) - offsets
        return np.where(on_high, self.high, np.where(on_low, self.low, values))

    def logs(self, parameters: Floats) -> Floats:
        return np.asarray(np.log(parameters + self.family.offsets))

    def on_feller_boundary(self, parameters: Floats) -> Bools:
        imposed = [self.family.conditions[name] for name in self.conditions]
        shares = [np.prod(parameters ** np.array(each.powers), axis=-1) / each.limit for each in imposed]
        return np.asarray(np.max(shares, axis=0, initial=0) >= 1 - TOUCHING)


def region(family: AffineFamily, bounds: Mapping[str, Sequence[float]] | None = None, *, feller: bool = True) -> Region:
    """The model's default region, with `bounds` in place of its own for the parameters named."""
    limits = checked_bounds(family, bounds)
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
