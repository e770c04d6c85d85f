"""An option on a defaultable zero-coupon bond (Maina 2011, sections 3.5 and 4.4)."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

from hazardgrid.models.common import ModelError, choice, number
from hazardgrid.models.display import Readable
from hazardgrid.models.market.market import LONGEST_TENOR


@dataclasses.dataclass(frozen=True)
class BondOption(Readable):
    """A European option on a bond that pays 1, or nothing after a default, under `HJM` or `RegimeHullWhite`.

    Parameters
    ----------
    expiry, maturity : float
        Of the option and of the bond, in years from today. A default before expiry knocks the option out.
    strike : float, optional
        A price such as 0.9; by default the bond's forward price.
    kind : {"call", "put"}
        The right to buy the bond, or to sell it.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.HJM(hg.HJMFactor(sigma=0.005, kappa=0.1, rate_sigma=0.006), curve, power=0, rate_power=0)
    >>> round(hg.price(model, market, hg.BondOption(expiry=1, maturity=3))["price_bp"].item(), 1)
    49.3
    """

    expiry: float
    maturity: float
    strike: float | None = None
    kind: str = "call"

    needs: ClassVar[str] = "a model of forward rates"

    def __post_init__(self) -> None:
        choice("kind", self.kind, ("call", "put"))
        for name in ("expiry", "maturity", *["strike"] * (self.strike is not None)):
            object.__setattr__(self, name, number(name, getattr(self, name)))
        if not 0 < self.expiry < self.maturity <= LONGEST_TENOR:
            raise ModelError(
                f"need 0 < expiry < maturity ≤ {LONGEST_TENOR:g}, not {self.expiry:g} and {self.maturity:g}"
            )
        if self.strike is not None and not 0 < self.strike < 5:
            raise ModelError(f"strike is a price for a notional of 1, such as 0.9, not {self.strike:g}")
