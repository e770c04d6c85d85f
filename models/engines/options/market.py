"""One curve on one day, and the options that trade on it."""

from __future__ import annotations

import dataclasses
import datetime
from typing import cast

import numpy as np

from hazardgrid.models.common import BP, Bools, Floats, ModelError
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.contracts.underlying import SurvivalCurve, Underlying
from hazardgrid.models.engines.options.index import index_strip
from hazardgrid.models.engines.options.strip import Forward, Strip, Strips, knock_out_strip
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.days import YEAR, to_date
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.market.market import Market, When, legs

_BUMP = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class OptionMarket:
    """With an `index` the options are index options, and else knock-out options on a single name."""

    market: Market
    curve: HazardCurve
    recovery: float
    index: Index | None = None
    losses: str = "expected"
    """How an index's losses before expiry are taken."""

    @classmethod
    def on(cls, market: Market, curve: SurvivalCurve, recovery: float, index: Index | None = None) -> OptionMarket:
        """On any curve, a model's own too. Only `greeks` asks a curve for more than its survival."""
        return cls(market, cast(HazardCurve, curve), recovery, index)

    def term(self, expiry: When, term: When) -> When | None:
        """The underlying's tenor from expiry or its maturity date; None if there is no option left.

        A single name's tenor counts from expiry. An index's counts from today: the option is on today's series.
        """
        market, start = self.market, self.market.years_to(expiry)
        if self.index and not isinstance(term, datetime.date):
            isda = market.convention == "isda"
            term = to_date(isda_dates.maturities(market.day, [term], index=True)[0]) if isda else term - start
        length = market.years_to(term) - start if isinstance(term, datetime.date) else term
        return term if start > 0 and length > 0.6 / YEAR else None

    def forward(self, expiry: When, term: When) -> Forward:
        if (remaining := self.term(expiry, term)) is None:
            raise ModelError(f"the expiry {expiry} must lie after the trade date and before the underlying matures")
        cds = Forward.on(self.curve, Underlying(legs(self.market, (remaining,), expiry), self.recovery))
        if not cds.annuity > 1e-200:
            raise ModelError(f"on this curve default before the expiry {expiry} is certain")
        return cds

    def strip(
        self, expiry: When, term: When, strikes: Floats, *, relative: bool = False, on_price: bool = False
    ) -> Strip:
        """`strikes` are spreads in bp, multiples of the forward spread if `relative`, or points if `on_price`."""
        cds = self.forward(expiry, term)
        if self.index is None:
            return knock_out_strip(cds, strikes * (cds.spread_bp if relative else 1.0))
        return index_strip(
            cds,
            self.index,
            strikes * (cds.adjusted_spread_bp if relative else 1.0),
            on_price=on_price,
            losses=self.losses,
        )

    def greeks(
        self, expiry: When, term: When, strikes: Floats, vols: Floats, payer: Bools | bool, *, on_price: bool = False
    ) -> tuple[Floats, Floats]:
        """Delta and vega under the market's formula.

        Delta is the notional of protection to the same maturity that moves as the option does when all hazards
        move in proportion and the vol stays. Vega is in bp for one point of vol.
        """
        strip = self.strip(expiry, term, strikes, on_price=on_price)
        spot, prices, values = self._spot(strip.cds.underlying.legs), [], []
        par = spot.par_spreads_bp(self.curve.survival(spot.times), self.recovery)[0]
        for factor in (1 - _BUMP, 1 + _BUMP):
            curve = dataclasses.replace(self.curve, hazards=self.curve.hazards * factor)
            moved = dataclasses.replace(self, curve=curve).strip(expiry, term, strikes, on_price=on_price)
            prices.append(Strips([moved]).black_prices_bp(vols, payer))
            protection, annuity = spot.values(curve.survival(spot.times))
            values.append(
                BP * (1 - self.recovery) * protection - (self.index.coupon_bp if self.index else par) * annuity
            )
        low, high = (Strips([strip]).black_prices_bp(vols * factor, payer) for factor in (1 - _BUMP, 1 + _BUMP))
        with np.errstate(all="ignore"):
            vega = np.where(vols == 0, 0.0, 0.01 * (high - low) / (2 * _BUMP * vols))
            return (prices[1] - prices[0]) / (values[1] - values[0]), vega

    def _spot(self, forward: Legs) -> Legs:
        years = forward.start + float(forward.ends[0])
        isda = self.market.convention == "isda"
        return legs(self.market, (to_date(self.market.day + round(years * YEAR)) if isda else years,))
