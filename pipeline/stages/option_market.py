"""The option quotes under the market's formula, as prices, vols and Greeks: `option_market`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.engines.options.arbitrage import Breach
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.option_markets import (
    MarketStatus,
    OptionMarkets,
    Surface,
    blank_like_quotes,
    option_reads,
)
from hazardgrid.storage.reading.options.grid import SIDES
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, OPTION_MARKET, Slots, values_of

_QUOTE = (*GRID, "expiry", "strike")
_LAYOUT: schema.Layout = {
    **{f"{side}_{unit}": (_QUOTE, float) for unit in ("bp", "vol") for side in SIDES},
    **dict.fromkeys(("intrinsic_bp", "delta", "vega_bp"), (_QUOTE, float)),
    **dict.fromkeys(("monotonicity", "convexity"), (_QUOTE, Breach)),
    **dict.fromkeys(("forward_bp", "forward_price", "annuity"), ((*GRID, "expiry"), float)),
    "status": (GRID, MarketStatus),
}


@dataclasses.dataclass(frozen=True, eq=False)
class OptionMarketStage(Stage):
    slots: Slots

    @property
    def writes(self) -> tuple[str, ...]:
        return (OPTION_MARKET,)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return option_reads(True)

    def settings(self) -> dict[str, Any]:
        return {}

    def blank(self, quotes: xr.Dataset) -> Groups:
        return {OPTION_MARKET: blank_like_quotes(_LAYOUT, quotes, self.slots)}

    def seconds_per_cell(self) -> float:
        return 2e-3 * self.slots[0]

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, markets = self.blank(block.quotes), OptionMarkets(block)
        out = values_of(groups[OPTION_MARKET])
        for cell, _, _ in block.cells():
            surface, market = markets.surface(cell), markets.at(cell)
            out["status"][cell] = MarketStatus.OK if isinstance(surface, Surface) else surface
            if not (market and isinstance(surface, Surface)):
                continue
            markets.record_terms(out, cell, surface)
            quotes, strips, at = surface.quotes, surface.quotes.strips, (*cell, *surface.slots)
            for side, prices, vols in zip(SIDES, quotes.prices_bp, strips.vols(quotes.time_values_bp), strict=True):
                out[f"{side}_bp"][at], out[f"{side}_vol"][at] = prices, vols
            out["intrinsic_bp"][at] = strips.intrinsic_bp(quotes.payer)
            out["monotonicity"][at], out["convexity"][at] = quotes.breaches()
            greeks = []
            for strip, place, terms in zip(strips, strips.places, surface.terms, strict=True):
                row = (*cell, surface.slots[0][place.start])
                out["forward_bp"][row], out["forward_price"][row], out["annuity"][row] = strip.summary
                greeks.append(
                    market.greeks(*terms, quotes.mid_vol[place], quotes.payer[place], on_price=strip.on_price)
                )
            out["delta"][at], out["vega_bp"][at] = np.hstack(greeks)
        return groups
