"""The terms of a CDS index."""

from __future__ import annotations

import dataclasses

from hazardgrid.models.common import BP, ModelError, number
from hazardgrid.models.display import Readable


@dataclasses.dataclass(frozen=True, kw_only=True)
class Index(Readable):
    """The terms of a CDS index. Its options' prices are per unit of the notional that it had before any default.

    Parameters
    ----------
    coupon_bp : float
        The fixed coupon in bp a year, such as 100 or 500.
    factor : float
        The share of its names that are alive today.
    trade_factor : float, optional
        That share when the option was traded; by default the same.
    realised_loss_bp : float
        The loss on the names that defaulted in between, in bp of the notional.

    Examples
    --------
    One name of 125 has defaulted since the trade, with a recovery of 40%:

    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> index = hg.Index(coupon_bp=100, factor=0.992, trade_factor=1, realised_loss_bp=48)
    >>> round(hg.index_black(0.5, curve, market, index, [0.25], strikes_bp=[125])["price_bp"].item(), 1)
    79.6
    """

    coupon_bp: float
    factor: float = 1.0
    trade_factor: float | None = None
    realised_loss_bp: float = 0.0

    def __post_init__(self) -> None:
        if not 1 <= number("coupon_bp", self.coupon_bp) <= BP:
            raise ModelError(f"coupon_bp is in basis points, such as 100 or 500, not {self.coupon_bp:g}")
        if not 0 < number("factor", self.factor) <= number("trade_factor", self.struck_factor) <= 1:
            raise ModelError("the factors of an index need 0 < factor ≤ trade_factor ≤ 1")
        most = BP * (self.struck_factor - self.factor)
        if not 0 <= number("realised_loss_bp", self.realised_loss_bp) <= most + 1e-9:
            raise ModelError(f"realised_loss_bp must lie between 0 and {most:g}, the notional that has defaulted")

    @property
    def struck_factor(self) -> float:
        return self.factor if self.trade_factor is None else self.trade_factor
