"""What today's curves say about an option on a defaultable bond."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import BP, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.underlying import SurvivalCurve, require_survival
from hazardgrid.models.engines.method import Value
from hazardgrid.models.engines.monte_carlo.driver import Estimate
from hazardgrid.models.market.market import Market


class ForwardBond(NamedTuple):
    discount: float
    """Today's price of the defaultable bond that matures at the option's expiry."""
    forward: float
    strike: float
    sign: float
    """1 for a call and -1 for a put."""

    @classmethod
    def of(cls, market: Market, curve: SurvivalCurve, option: BondOption) -> ForwardBond:
        require_survival(curve, market, "maturity", option.maturity)
        dates = np.array([option.expiry, option.maturity])
        first, last = map(float, market.discount_curve(dates) * curve.survival(dates))
        return cls(first, last / first, option.strike or last / first, 1.0 if option.kind == "call" else -1.0)

    @property
    def cheap_sign(self) -> float:
        """The sign of the side that is out of the money, whose whole price is time value."""
        return 1.0 if self.strike > self.forward else -1.0

    def simulated(self, time_value: Estimate) -> Value:
        scale = BP * self.discount
        return self.value(time_value.value_bp.item() / scale, time_value.stderr_bp.item() / scale, time_value.paths)

    def value(self, time_value: float, error: float, paths: int = 0) -> Value:
        """From a time value and its error as shares of the notional, both paid on survival to expiry."""
        if not np.isfinite(time_value + error):
            raise ModelError("the volatility is too high for this option to be priced")
        bounded = min(max(time_value, 0.0), self.forward, self.strike)
        price = max(self.sign * (self.forward - self.strike), 0.0) + bounded
        return Value(float(BP * self.discount * price), float(BP * self.discount * error), BP * self.strike, paths)
