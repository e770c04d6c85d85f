"""The terms of a CDS index."""

from __future__ import annotations

import dataclasses

from hazardgrid.models.common import BP, ModelError, number


@dataclasses.dataclass(frozen=True, kw_only=True)
class Index:
    """The terms of an index. Prices are per unit of the notional that it had before any default.

    `factor` is the share of its names that are alive today, and `trade_factor` that when the option was traded
    (by default the same). `realised_loss_bp` is the loss on the names that defaulted in between.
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
