"""The CDS that an option delivers."""

from __future__ import annotations

import dataclasses
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import BP, Floats, ModelError
from hazardgrid.models.market.legs import Legs, LegSets
from hazardgrid.models.market.market import Market, When

_NODES, _LONGEST_YEARS = 24, 7.5
_MOST_HAZARD = 2.0  # cumulated over the contract


@dataclasses.dataclass(frozen=True, eq=False)
class Underlying:
    """The one CDS that an option delivers."""

    legs: Legs
    recovery: float

    @property
    def expiry(self) -> float:
        return self.legs.start

    @property
    def front_end_bp(self) -> float:
        """Today's value of the loss on a default before expiry, if it is collected at expiry."""
        return BP * (1 - self.recovery) * self.legs.discount

    def arguments(self) -> tuple[float, Floats, Floats]:
        """Expiry, times, and the weights of protection in bp and of the annuity, as kernels take them."""
        weights = np.concatenate([BP * (1 - self.recovery) * self.legs.protection, self.legs.annuity])
        return float(self.legs.start), self.legs.times, weights


@dataclasses.dataclass(frozen=True, eq=False)
class Underlyings:
    """One CDS for each of many curves. Its terms have the shape of (curve, parameter set, strike)."""

    legs: LegSets
    recovery: Floats

    def __getitem__(self, curve: int) -> Underlying:
        return Underlying(self.legs[curve], float(self.recovery[curve]))

    def select(self, curves: Any) -> Underlyings:
        return Underlyings(self.legs.select(curves), self.recovery[curves])

    @property
    def expiry(self) -> Floats:
        return self.legs.by_set("start")[self.legs.which, None, None]

    @property
    def front_end_bp(self) -> Floats:
        return (BP * (1 - self.recovery) * self.legs.by_set("discount")[self.legs.which])[:, None, None]

    def compressed(self, highest_bp: Floats) -> Underlyings:
        """On `_NODES` nodes, where that moves no price by 10⁻⁶ bp: for spreads and strikes up to `highest_bp`."""
        years = np.array([each.times[-1] for each in self.legs.legs])[self.legs.which]
        smooth = (highest_bp * years < _MOST_HAZARD * BP * (1 - self.recovery)) & (years < _LONGEST_YEARS)
        return Underlyings(self.legs.compressed(_NODES * smooth), self.recovery)


class SurvivalCurve(Protocol):
    """All that a contract asks of today's credit: a hazard curve, or a model that has none but its own."""

    def survival(self, times: ArrayLike) -> Floats: ...


def require_survival(curve: SurvivalCurve, market: Market, label: str, when: When) -> None:
    """Refuse a contract that a default is certain to cancel."""
    if not curve.survival(max(market.years_to(when), 0.0)) > 1e-200:
        raise ModelError(f"on this curve default before the {label} {when} is certain")
