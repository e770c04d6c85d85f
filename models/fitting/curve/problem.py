"""The least-squares problem of one curve, and of many: the quotes, and any penalties that a cure adds."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from hazardgrid.models.common import BP, Floats, sum_in_order
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.market.legs import Legs, LegSets

DISTRESSED_HAZARD = 0.25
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
    def batch(self) -> Curves:
        """This curve alone, without its anchor."""
        quotes = (self.spreads_bp[None], self.weights[None], np.array([self.recovery]), self.dead_zone)
        return Curves(LegSets.of([self.legs]), *quotes, None if self.penalties is None else self.penalties[None])

    @property
    def hazards(self) -> Floats:
        return np.asarray(self.batch.hazards[0])

    @property
    def search_legs(self) -> Legs:
        return self.batch.search_legs[0]

    @property
    def null_cost(self) -> float:
        return float(self.batch.null_cost[0])

    @property
    def unit_cost(self) -> float:
        return float(self.batch.unit_cost[0])


@dataclasses.dataclass(frozen=True, eq=False)
class Curves:
    """Many curves, which kernels take in one call. Nothing that is found for one depends on the others.

    A curve with fewer tenors than the rest repeats its last spread, with a weight of 0.
    """

    legs: LegSets
    spreads_bp: Floats
    """By (curve, tenor), like the weights."""
    weights: Floats
    recovery: Floats
    dead_zone: float = 0.0
    penalties: Floats | None = None
    """By (curve, row, column)."""

    def __len__(self) -> int:
        return self.recovery.size

    def __getitem__(self, curve: int) -> Curve:
        quoted = slice(self.legs[curve].ends.size)
        rows = None if self.penalties is None or not self.penalties[curve].any() else self.penalties[curve]
        quotes = (self.spreads_bp[curve, quoted], self.weights[curve, quoted], float(self.recovery[curve]))
        return Curve(self.legs[curve], *quotes, self.dead_zone, rows)

    def select(self, curves: Any) -> Curves:
        legs = self.legs.select(curves)
        at = (curves, slice(max(each.ends.size for each in legs.legs)))
        rows = None if self.penalties is None else self.penalties[curves]
        return Curves(legs, self.spreads_bp[at], self.weights[at], self.recovery[curves], self.dead_zone, rows)

    @functools.cached_property
    def losses_bp(self) -> Floats:
        return BP * (1 - self.recovery)

    @functools.cached_property
    def hazards(self) -> Floats:
        """The flat hazard that each quote suggests, as a scale for the search."""
        return self.spreads_bp / self.losses_bp[:, None]

    @functools.cached_property
    def search_legs(self) -> LegSets:
        """Compressed legs; a distressed name's survival falls so fast that it needs more nodes."""
        return self.legs.compressed(np.where(self.hazards.max(axis=1) < DISTRESSED_HAZARD, 24, 48))

    @functools.cached_property
    def null_cost(self) -> Floats:
        """The cost of a model whose spreads are all 0."""
        return sum_in_order((self.weights * self.spreads_bp) ** 2)

    @functools.cached_property
    def unit_cost(self) -> Floats:
        """The cost of an error of 1 bp at every tenor."""
        return sum_in_order(self.weights**2)

    @functools.cached_property
    def negligible_cost(self) -> Floats:
        """The cost of errors that are only rounding."""
        return 1e-22 * (self.null_cost + self.unit_cost)

    def penalty_rows(self, coordinates: int) -> Floats:
        return np.empty((len(self), 0, coordinates + 2)) if self.penalties is None else self.penalties

    def towards(self, points: Floats, strength: float) -> Curves:
        """With a pull towards each curve's row of `points`, unless it is NaN, in all but today's intensity.

        Moving one coordinate by a factor of e costs as much as missing every quote by the share `strength`.
        """
        size, pulls = points.shape[1], (strength * np.sqrt(self.null_cost))[:, None]
        rows = np.empty((len(self), size - 1, size + 2))
        rows[..., :size], rows[..., size] = np.eye(size)[1:] * pulls[..., None], np.log(points[:, 1:]) * pulls
        rows[..., size + 1] = LOGARITHMIC
        rows[np.isnan(points[:, 0])] = 0.0
        return dataclasses.replace(self, penalties=rows)
