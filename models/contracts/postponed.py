"""A CDS whose payments all fall on its premium dates, with the default risk of its parties (Maina 2011, 3.4)."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.terms import check_payments, one_when, settle
from hazardgrid.models.display import Readable
from hazardgrid.models.market.market import Market


@dataclasses.dataclass(frozen=True)
class PostponedCDS(Readable):
    """A CDS that pays at the end of the period of default, with no accrual, between parties that may default.

    It is priced under `HJM`. A premium needs the buyer, the seller and the reference alive. Protection needs the buyer
    alive at the start of the period and the seller at its end.

    Parameters
    ----------
    tenor : float or date
        The years of protection, or the maturity date.
    coupon_bp : float, optional
        The premium in bp a year. Without one, the result's `coupon_bp` is the fair spread, and the price is 0.
    payments_per_year : {1, 2, 4, 12}
        Periods are equal fractions of a year from today, and the last may be short.
    buyer_hazard, buyer_loading, seller_hazard, seller_loading : float
        Each party defaults at its hazard, a decimal a year, plus its loading times the intensity of the reference.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.HJM(hg.HJMFactor(sigma=0.005, kappa=0.1, rate_sigma=0.006), curve, power=0, rate_power=0)
    >>> round(hg.fair_spread(model, market, hg.PostponedCDS(2, seller_hazard=0.05), paths=4096)["coupon_bp"].item())
    120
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
