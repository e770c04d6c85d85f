"""One curve's least-squares problem: the quotes, and any penalties that a cure adds."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.market.legs import Legs

LINEAR, LOGARITHMIC = 0.0, 1.0
"""A penalty row (c, target, kind) adds (c · z - target)² to the cost, or (c · log z - target)²."""


@dataclasses.dataclass(frozen=True, eq=False)
class Anchor:
    """Adds (weight × (at-the-money vol - `vol`))² to the cost, to first order in the difference."""

    vol: float
    weight: float
    underlying: Underlying


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """One entity's quotes on one day, in rising order of tenor. The cost is Σ (weight × error in bp)²."""

    legs: Legs
    spreads_bp: Floats
    weights: Floats
    recovery: float
    dead_zone: float = 0.0
    """Weighted errors count only by how far they exceed this."""
    penalties: Floats | None = None
    anchor: Anchor | None = None

    @functools.cached_property
    def hazards(self) -> Floats:
        """The flat hazard that each quote suggests, as a scale for the search."""
        return self.spreads_bp / (BP * (1 - self.recovery))

    @functools.cached_property
    def search_legs(self) -> Legs:
        """Compressed legs; a distressed name's survival falls so fast that it needs more nodes."""
        return self.legs.compressed(24 if self.hazards.max() < 0.25 else 48)

    @functools.cached_property
    def null_cost(self) -> float:
        """The cost of a model whose spreads are all 0."""
        return float(np.sum((self.weights * self.spreads_bp) ** 2))

    @functools.cached_property
    def unit_cost(self) -> float:
        """The cost of an error of 1 bp at every tenor."""
        return float(np.sum(self.weights**2))

    @property
    def negligible_cost(self) -> float:
        """The cost of errors that are only rounding."""
        return 1e-22 * (self.null_cost + self.unit_cost)

    def penalty_rows(self, coordinates: int) -> Floats:
        return np.empty((0, coordinates + 2)) if self.penalties is None else self.penalties

    def towards(self, point: Floats, strength: float) -> Curve:
        """With a pull towards `point` in all but today's intensity.

        Moving one coordinate by a factor of e costs as much as missing every quote by the share `strength`.
        """
        size = point.size
        rows = np.column_stack([np.eye(size), np.log(point)])[1:] * (strength * np.sqrt(self.null_cost))
        return dataclasses.replace(self, penalties=np.column_stack([rows, np.full(size - 1, LOGARITHMIC)]))
