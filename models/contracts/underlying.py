"""The CDS that an option delivers."""

from __future__ import annotations

import dataclasses
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import BP, Floats, ModelError
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.market.market import Market, When


@dataclasses.dataclass(frozen=True, eq=False)
class Underlying:
    """The one CDS that an option delivers."""

    legs: Legs
    recovery: float

    @property
    def front_end_bp(self) -> float:
        """Today's value of the loss on a default before expiry, if it is collected at expiry."""
        return BP * (1 - self.recovery) * self.legs.discount

    def arguments(self) -> tuple[float, Floats, Floats]:
        """Expiry, times, and the weights of protection in bp and of the annuity, as kernels take them."""
        weights = np.concatenate([BP * (1 - self.recovery) * self.legs.protection, self.legs.annuity])
        return float(self.legs.start), self.legs.times, weights


class SurvivalCurve(Protocol):
    """All that a contract asks of today's credit: a hazard curve, or a model that has none but its own."""

    def survival(self, times: ArrayLike) -> Floats: ...


def require_survival(curve: SurvivalCurve, market: Market, label: str, when: When) -> None:
    """Refuse a contract that a default is certain to cancel."""
    if not curve.survival(max(market.years_to(when), 0.0)) > 1e-200:
        raise ModelError(f"on this curve default before the {label} {when} is certain")
