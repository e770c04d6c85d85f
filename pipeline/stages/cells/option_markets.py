"""From a block's curves and option quotes to the contracts that the curve-matching models price."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats, Ints, ModelError
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.quotes import QuotedOptions
from hazardgrid.models.engines.options.strip import Strip, Strips
from hazardgrid.models.market.days import YEAR, to_date
from hazardgrid.models.market.market import When
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
from hazardgrid.storage.reading.options.grid import SIDES, Contract, OptionKind, slot_axes
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, GRID, OPTIONS, QUOTES, Slots, values_of

_FAR = 5.0

TERMS: schema.Layout = {
    **dict.fromkeys(("strike_bp", "strike_price"), ((*GRID, "expiry", "strike"), float)),
    "kind": ((*GRID, "expiry", "strike"), OptionKind),
    "expiry_years": ((*GRID, "expiry"), float),
    "contract": (GRID, Contract),
}
"""What each group that is laid out like the quotes repeats of them."""


class MarketStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_CURVE = 9
    """`curves` says why."""
    NO_OPTION_QUOTES = 10
    STRIKES_FAR_FROM_FORWARD = 11
    """No strike is within a factor of 5 of its forward, or one has no upfront: check `struck_on` and `strike_unit`."""
    CRASHED = schema.CRASHED


def option_reads(quoted: bool) -> dict[str, Sequence[str] | None]:
    return {QUOTES: None, CURVES: HazardCurves.VARIABLES, **dict.fromkeys([OPTIONS] * quoted)}


def blank_like_quotes(layout: schema.Layout, quotes: xr.Dataset, slots: Slots, **axes: Any) -> xr.Dataset:
    grid = {name: quotes[name].variable for name in GRID}
    return schema.blank({**TERMS, **layout}, grid | slot_axes(*slots) | axes).assign_attrs({schema.SLOTTED: True})


@dataclasses.dataclass(frozen=True, eq=False)
class Surface:
    """One cell's option quotes, with their slots in the store."""

    quotes: QuotedOptions
    slots: tuple[Ints, Ints]
    terms: list[tuple[When, When, Floats]]
    """The expiry, the underlying's term and the strikes, as quoted, of each strip."""


class OptionMarkets:
    def __init__(self, block: Block) -> None:
        self._quoted, self._curves = QuotedCurves(block.quotes, block.market), HazardCurves(block.inputs[CURVES])
        self._options = values_of(block.inputs[OPTIONS]) if OPTIONS in block.inputs else None

    def at(self, cell: Cell) -> OptionMarket | None:
        """None without a hazard curve."""
        if (market := self._quoted.markets[cell[0]]) is None or not self._curves.known[cell]:
            return None
        index = None
        if self._options and self._options["contract"][cell] == Contract.INDEX:
            index = Index(coupon_bp=float(self._options["coupon_bp"][cell]))
        return OptionMarket(market, self._curves.at(cell), float(self._quoted.recovery[cell]), index)

    def surface(self, cell: Cell) -> Surface | MarketStatus:
        if self._options is None or not self._options["kind"][cell].any():
            return MarketStatus.NO_OPTION_QUOTES
        if (market := self.at(cell)) is None:
            return MarketStatus.NO_CURVE
        of_cell = {name: values[cell] for name, values in self._options.items() if values.ndim > 2}
        quoted, terms, on_price = of_cell["kind"] > 0, [], bool(np.isfinite(of_cell["strike_price"]).any())
        for row in np.flatnonzero(quoted.any(axis=1)):
            years, maturity = float(of_cell["expiry_years"][row]), of_cell["maturity_years"][row]
            term = (
                float(of_cell["tenor_years"][row])
                if np.isnan(maturity)
                else to_date(market.market.day + round(maturity * YEAR))
            )
            if market.term(years, term) is None:
                quoted[row] = False
            else:
                terms.append((years, term, of_cell["strike_price" if on_price else "strike_bp"][row, quoted[row]]))
        if not terms:
            return MarketStatus.NO_OPTION_QUOTES
        try:
            strips = Strips(market.strip(*each, on_price=on_price) for each in terms)
        except ModelError:
            return MarketStatus.STRIKES_FAR_FROM_FORWARD
        forward, strike = strips.black[0], np.concatenate([each[2] for each in terms]) * (100 if on_price else 1)
        if not np.any((strike < _FAR * forward) & (forward < _FAR * strike)):
            return MarketStatus.STRIKES_FAR_FROM_FORWARD
        # A vol serves payer and receiver alike, and is taken as the one that is out of the money.
        kinds = of_cell["kind"][quoted]
        payer = np.where(kinds == OptionKind.EITHER, strips.forward_values_bp <= 0, kinds == OptionKind.PAYER)
        prices, vols = (np.array([of_cell[f"{side}_{unit}"][quoted] for side in SIDES]) for unit in ("bp", "vol"))
        rows, columns = np.nonzero(quoted)
        return Surface(QuotedOptions.of(strips, payer, prices, vols), (rows, columns), list(terms))

    def record_terms(self, out: dict[str, Any], cell: Cell, surface: Surface) -> None:
        assert self._options is not None
        for name in TERMS:
            out[name][cell] = self._options[name][cell]
        out["kind"][cell][surface.slots] = np.where(surface.quotes.payer, OptionKind.PAYER, OptionKind.RECEIVER)


def study_strips(market: OptionMarket, options: Swaptions, entity: str) -> Iterator[tuple[int, Strip, Floats]]:
    """Position, strip and strike spreads in bp of each of the study's expiries that is alive."""
    market = dataclasses.replace(market, losses=options.losses)
    given = options.strikes_bp.get(entity) if isinstance(options.strikes_bp, dict) else options.strikes_bp
    for column, expiry in enumerate[When](options.expiries):
        if market.term(expiry, options.tenor) is not None and (given or options.moneyness):
            try:
                scale = 1.0 if given else market.strip(expiry, options.tenor, np.empty(0)).forward_bp
                strikes = scale * np.array(given or options.moneyness)
                if scale > 0:
                    yield column, market.strip(expiry, options.tenor, strikes), strikes
            except ModelError:  # default is certain, or a strike has no upfront
                continue


def contract_of(market: OptionMarket) -> Contract:
    return Contract.INDEX if market.index else Contract.SINGLE_NAME
