"""What a valuation assumes besides the model: discounting, recovery and the contract's convention."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hazardgrid.models.common import ModelError, choice, number
from hazardgrid.models.market.idealised import idealised_legs
from hazardgrid.models.market.legs import Legs

CONVENTIONS = ("idealised",)
STANDARD_RECOVERY = 0.4
LONGEST_TENOR = 100.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Market:
    """A flat, continuously compounded `rate`, a `recovery` and a `convention`.

    With no `recovery`, quotes that carry their own keep it, and all else uses 40%.
    """

    rate: float
    recovery: float | None = None
    convention: str = "idealised"

    def __post_init__(self) -> None:
        choice("convention", self.convention, CONVENTIONS)
        object.__setattr__(self, "rate", number("rate", self.rate))
        if abs(self.rate) >= 1:
            raise ModelError(f"rate is a decimal (0.02 for 2%), not {self.rate:g}")
        if self.recovery is not None:
            object.__setattr__(self, "recovery", number("recovery", self.recovery))
            if not 0 <= self.recovery < 1:
                raise ModelError(
                    f"recovery is a decimal from 0 to below 1 (0.4 for 40%), not {self.recovery:g}"
                )

    def _recovery(self, quoted: float = np.nan) -> float:
        """The recovery in force for a curve whose quotes say `quoted`."""
        if self.recovery is not None:
            return self.recovery
        return STANDARD_RECOVERY if np.isnan(quoted) else float(quoted)


@functools.lru_cache(maxsize=256)
def legs(market: Market, tenors: tuple[float, ...], expiry: float = 0.0) -> Legs:
    """The legs of contracts of these tenors, traded today or on exercise at `expiry`."""
    if max(*tenors, expiry) > LONGEST_TENOR:
        raise ModelError(
            f"tenors and expiries are in years, at most {LONGEST_TENOR:g}; got {max(*tenors, expiry):g}"
        )
    return idealised_legs(lambda times: np.exp(-market.rate * times), tenors, expiry)
