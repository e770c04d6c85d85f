"""A block's options in the terms of Black's formula, which are all that a mark needs of the curve."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.market.market import When, legs
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.stages.cells.option_markets import OptionMarkets, study_strips
from hazardgrid.pipeline.study.tables import Swaptions
from hazardgrid.storage.reading.options.grid import Contract
from hazardgrid.storage.store.schema import CURVES, OPTIONS


@dataclasses.dataclass(frozen=True, eq=False)
class BlackTerms:
    """By (date, entity, expiry), and NaN where there is no option."""

    years: Floats
    forward_bp: Floats
    annuity: Floats
    front_end_bp: Floats
    """What a payer that does not knock out collects besides; 0 for an index, whose forward holds it."""
    strike_bp: Floats
    """Also by strike."""
    moneyness: Floats
    """Black's strike over the forward, by strike. For an index both are adjusted."""
    contract: Ints
    """By (date, entity)."""

    @classmethod
    def of(cls, block: Block, options: Swaptions, wanted: Bools) -> BlackTerms:
        """For the `wanted` cells, which have a hazard curve."""
        given = options.strikes_bp
        count = len(options.moneyness or (next(iter(given.values())) if isinstance(given, dict) else given or ()))
        shape = (*wanted.shape, len(options.expiries))
        years, forwards, annuities, front_ends = np.full((4, *shape), np.nan)
        strikes, moneyness = np.full((2, *shape, count), np.nan)
        indices = block.inputs[OPTIONS]["contract"].values == Contract.INDEX if OPTIONS in block.inputs else False
        contract = np.where(indices, Contract.INDEX, Contract.SINGLE_NAME) * wanted
        terms = cls(years, forwards, annuities, front_ends, strikes, moneyness, contract)
        quoted, curves, markets = QuotedCurves(block.quotes, block.market), HazardCurves(block.inputs[CURVES]), None
        for row, column in np.argwhere(wanted).tolist():
            if contract[row, column] == Contract.INDEX:
                markets = markets or OptionMarkets(block)
                terms._record_index((row, column), options, markets, quoted.entities[column])
            else:
                terms._record_single_name((row, column), options, quoted, curves)
        return terms

    def _record_single_name(self, cell: Cell, options: Swaptions, quoted: QuotedCurves, curves: HazardCurves) -> None:
        market, given = quoted.markets[cell[0]], options.strikes_bp
        given = given.get(quoted.entities[cell[1]]) if isinstance(given, dict) else given
        for place, expiry in enumerate[When](options.expiries):
            if market is None or market.years_to(expiry) <= 0 or not (given or options.moneyness):
                continue
            underlying, at = Underlying(legs(market, (options.tenor,), expiry), quoted.recovery[cell]), (*cell, place)
            forward, annuity = curves.forward(cell, underlying.legs)
            if forward > 0:
                self.years[at], self.forward_bp[at], self.annuity[at] = underlying.legs.start, forward, annuity
                self.strike_bp[at] = given or np.multiply(forward, options.moneyness or ())
                self.moneyness[at] = options.moneyness or self.strike_bp[at] / forward
                if not options.knock_out:
                    self.front_end_bp[at] = underlying.front_end_bp * (1 - curves.at(cell).survival(self.years[at]))

    def _record_index(self, cell: Cell, options: Swaptions, markets: OptionMarkets, entity: str) -> None:
        market = markets.at(cell)
        for place, strip, strikes_bp in study_strips(market, options, entity) if market else ():
            at = (*cell, place)
            self.years[at], self.forward_bp[at], self.annuity[at] = strip.cds.expiry, strip.forward_bp, strip.annuity
            self.strike_bp[at], self.moneyness[at] = strikes_bp, strip.strikes_bp / strip.forward_bp
            self.front_end_bp[at] = 0.0
