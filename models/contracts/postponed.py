"""A CDS whose payments all fall on its premium dates, with the default risk of its parties (Maina 2011, 3.4)."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.terms import check_payments, one_when, settle
from hazardgrid.models.market.market import Market


@dataclasses.dataclass(frozen=True)
class PostponedCDS:
    """Protection bought for `tenor` years or up to a date, paid at the end of the period of default, with no accrual.

    Periods are equal fractions of a year from today, and the last may be short. With no `coupon_bp` it pays the fair
    spread under the model: the result's `coupon_bp` is that spread, and the price is 0.

    Each party defaults at its `hazard` plus its `loading` times the intensity of the reference. A premium needs all
    three alive. Protection needs the buyer alive at the start of the period and the seller at its end.
    """

    tenor: Any = 5.0
    coupon_bp: float | None = None
    _: dataclasses.KW_ONLY
    payments_per_year: int = 4
    buyer_hazard: float = 0.0
    buyer_loading: float = 0.0
    seller_hazard: float = 0.0
    seller_loading: float = 0.0

    needs: ClassVar[str] = "a model of forward rates"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tenor", one_when("tenor", self.tenor))
        parties = ("buyer_hazard", "buyer_loading", "seller_hazard", "seller_loading")
        settle(self, "coupon_bp", *parties)
        for name in parties:
            if (value := getattr(self, name)) is None or value > 10:
                raise ModelError(f"{name} is a decimal from 0 to 10 (0.02 for 2%), not {value!r}")
        check_payments(self.payments_per_year)

    def edges(self, market: Market) -> Floats:
        """Today and the premium dates, in years."""
        if (end := market.years_to(self.tenor)) <= 0:
            raise ModelError(f"the maturity {self.tenor} is not after the trade date {market.date}")
        count = max(math.ceil(round(end * self.payments_per_year, 9)), 1)
        return np.append(np.arange(count) / self.payments_per_year, end)
