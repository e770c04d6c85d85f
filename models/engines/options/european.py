"""European options of one expiry that differ only in their strikes: the contract whose price is a smile."""

from __future__ import annotations

import dataclasses
from typing import Any

from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.contracts.terms import Swaption
from hazardgrid.models.contracts.underlying import SurvivalCurve, Underlying
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strip
from hazardgrid.models.market.market import Market, When, legs


@dataclasses.dataclass(frozen=True, eq=False)
class EuropeanOptions:
    expiry: When
    term: When
    """The underlying's tenor, or its maturity date."""
    strikes: Floats
    """Spreads in bp or, if `relative`, multiples of the forward spread."""
    recovery: float
    _: dataclasses.KW_ONLY
    relative: bool = False
    kind: str = "payer"

    @property
    def losses_follow_path(self) -> bool:
        return False

    def strip(self, market: Market, curve: SurvivalCurve) -> Strip:
        on_curve = OptionMarket.on(market, curve, self.recovery)
        return on_curve.strip(self.expiry, self.term, self.strikes, relative=self.relative)


class SingleNameOptions(EuropeanOptions):
    """They knock out, and deliver a CDS that pays the strike."""

    label = "swaptions"

    def underlying(self, market: Market) -> Underlying:
        return Underlying(legs(market, (self.term,), self.expiry), self.recovery)

    def each(self) -> list[Swaption]:
        terms: list[dict[str, Any]] = [{"moneyness" if self.relative else "strike_bp": each} for each in self.strikes]
        return [Swaption(self.expiry, self.term, kind=self.kind, **struck) for struck in terms]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class IndexOptions(EuropeanOptions):
    index: Index
    on_price: bool = False
    """The strikes are prices in points of 100."""
    losses: str = "expected"

    singular = "an index option"

    @property
    def losses_follow_path(self) -> bool:
        return self.losses == "path"

    @property
    def label(self) -> str:
        return "index options" + " whose losses follow the path" * self.losses_follow_path

    @property
    def needs(self) -> str:
        paths = ', and the method "mc" for losses that follow the path' * self.losses_follow_path
        return f"a model that matches its curve and has deterministic rates{paths}"

    def strip(self, market: Market, curve: SurvivalCurve) -> Strip:
        on_curve = dataclasses.replace(OptionMarket.on(market, curve, self.recovery, self.index), losses=self.losses)
        return on_curve.strip(self.expiry, self.term, self.strikes, relative=self.relative, on_price=self.on_price)
