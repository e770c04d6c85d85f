"""The parameter sets that the calibration of a curve-matching model may visit, and its coordinates."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.engines.family import OptionFamily, Shift, check_limits
from hazardgrid.models.fitting.domain import TOUCHING, Domain, checked_bounds
from hazardgrid.models.fitting.starts import unit_design
from hazardgrid.models.market.hazard_curve import HazardCurve


@dataclasses.dataclass(frozen=True, eq=False)
class Space(Domain):
    """A coordinate is the logarithm of its parameter or, if that is signed, the parameter itself."""

    family: OptionFamily
    feller: bool = True
    positive_shift: bool = True
    stressed: int | None = None
    """The regime, 0 or 1, that must be the more volatile, where the generator has named them."""

    @functools.cached_property
    def signed(self) -> Bools:
        return np.isin(list(self.family.parameters), self.family.signed)

    def points(self, parameters: Floats) -> Floats:
        """Parameters beyond the bounds are moved onto them."""
        inside = np.clip(parameters, self.low, self.high)
        return np.where(self.signed, inside, np.log(np.where(self.signed, 1.0, np.maximum(inside, 1e-300))))

    def parameters(self, points: Floats) -> Floats:
        values = np.where(self.signed, points, np.exp(points))
        return np.where(points <= self.box[0], self.low, np.where(points >= self.box[1], self.high, values))

    def logs(self, parameters: Floats) -> Floats:
        return self.points(parameters)

    def on_feller_boundary(self, parameters: Floats) -> Bools:
        return np.asarray(self.feller & (self.family.feller(parameters) > -TOUCHING).any(axis=1))

    def limits(self, points: Floats, shift: Shift | None) -> Floats:
        """Columns that must not be positive. They are logarithms, in which they are close to linear."""
        parameters, columns = self.parameters(points), [points[:, :0]]
        if self.feller:
            columns.append(self.family.feller(parameters))
        if self.stressed is not None:
            columns.append(self.family.stress(parameters) * (1 - 2 * self.stressed))
        if shift and self.positive_shift:
            base = np.maximum(shift.base_hazards(parameters), 1e-300)
            columns.append(np.log(base / np.maximum(shift.hazards, 1e-30)))
        return np.hstack(columns)

    def holding(self, index: int, value: float) -> Space:
        held = np.arange(self.low.size) == index
        return dataclasses.replace(self, low=np.where(held, value, self.low), high=np.where(held, value, self.high))

    def on(self, curve: HazardCurve, expiries: Floats) -> Space:
        """With the parameters that this curve and these quoted expiries settle held, as near as the bounds allow."""
        held, names = self, list(self.family.parameters)
        for name, value in (self.family.scales(curve) | self.family.held_for(expiries)).items():
            index = names.index(name)
            held = held.holding(index, float(np.clip(value, self.low[index], self.high[index])))
        return held

    def with_generator(self, generator: Floats, stressed: int | None = None) -> Space:
        """The rates of switches between two regimes held at those of `generator`."""
        names = list(self.family.parameters)
        held = self.holding(names.index("switch_1_2"), generator[0, 1]).holding(
            names.index("switch_2_1"), generator[1, 0]
        )
        return dataclasses.replace(held, stressed=stressed)

    def starts(self, curve: HazardCurve, count: int, seed: int) -> Floats:
        """Coordinates from a Sobol design, which all curves share."""
        return self.points(self.family.starts(curve, unit_design(self.low.size, count, seed), self.low, self.high))


def space(
    family: OptionFamily,
    bounds: Mapping[str, Sequence[float]] | None = None,
    *,
    feller: bool = True,
    positive_shift: bool = True,
) -> Space:
    limits = checked_bounds(family, bounds)
    for name, ends in limits.items():
        for end in ends:
            check_limits(family.name, family.limits, name, end)
    low, high = np.array(list(limits.values())).T
    return Space(family, low, high, feller, positive_shift)
