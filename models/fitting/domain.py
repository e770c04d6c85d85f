"""The parameter sets that a fit may visit: what the fits to a curve, to options and to caps have in common."""

from __future__ import annotations

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from hazardgrid.models.common import Bools, Floats, ModelError, choice, number
from hazardgrid.models.engines.family import Family

TOUCHING = 1e-3  # near a limit the cost is so flat that the optimiser stops just short of the bound


@dataclasses.dataclass(frozen=True, eq=False)
class Domain(ABC):
    """Bounds on each parameter, and the coordinates of the search. All methods work along the last axis."""

    family: Family
    low: Floats
    high: Floats

    @functools.cached_property
    def free(self) -> Bools:
        """The parameters that are not held at one value."""
        return self.low < self.high

    @functools.cached_property
    def box(self) -> Floats:
        """The coordinates of the lower and of the upper bounds."""
        return self.points(np.array([self.low, self.high]))

    @abstractmethod
    def points(self, parameters: Floats) -> Floats: ...

    @abstractmethod
    def parameters(self, points: Floats) -> Floats:
        """One that is on a bound gets the bound's own digits."""

    @abstractmethod
    def logs(self, parameters: Floats) -> Floats:
        """The scale on which a parameter's moves compare: its logarithm, unless it may be 0 or less."""

    @abstractmethod
    def on_feller_boundary(self, parameters: Floats) -> Bools:
        """Whether Feller's condition is imposed and binds."""

    def sides(self, parameters: Floats) -> Floats:
        """-1 or 1 for each free parameter on its lower or upper bound, else 0."""
        logs, low, high = map(self.logs, (parameters, self.low, self.high))
        return (logs >= high - TOUCHING).astype(np.float64) - (logs <= low + TOUCHING)


def checked_bounds(family: Family, bounds: Mapping[str, Sequence[float]] | None) -> dict[str, tuple[float, float]]:
    """The bounds of every parameter: its own, or those given. Only a signed one may reach 0."""
    limits = {name: (each.low, each.high) for name, each in family.parameters.items()}
    for name, pair in (bounds or {}).items():
        signed = choice(f"{family.name} parameter", name, limits) in family.signed
        if np.shape(pair) != (2,):
            raise ModelError(f"the bounds of {name} must be a pair (low, high), not {pair!r}")
        low, high = (number(f"a bound of {name}", end) for end in pair)
        if not (-1e30 if signed else 1e-30) <= low <= high <= 1e30:
            raise ModelError(f"the bounds of {name} need {'0 < ' * (not signed)}low ≤ high, not ({low:g}, {high:g})")
        limits[name] = (low, high)
    return limits
