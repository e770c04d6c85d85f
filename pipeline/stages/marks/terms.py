"""A block's options in the terms of Black's formula, which are all that a mark needs of the curve."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves
from hazardgrid.pipeline.stages.cells.option_grid import OptionGrid
from hazardgrid.pipeline.stages.cells.option_markets import OptionMarkets, study_strips
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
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
        terms._record_single_names(block, options, contract == Contract.SINGLE_NAME)
        if on_index := np.argwhere(contract == Contract.INDEX).tolist():
            markets, entities = OptionMarkets(block), block.quotes["entity"].values
            for row, column in on_index:
                terms._record_index((row, column), options, markets, str(entities[column]))
        return terms

    def _record_single_names(self, block: Block, options: Swaptions, wanted: Bools) -> None:
        grid, curves, (rows, columns) = OptionGrid(options, block), HazardCurves(block.inputs[CURVES]), wanted.nonzero()
        for place, chosen, underlyings in grid.underlyings((rows, columns)):
            cells, years = (rows[chosen], columns[chosen]), underlyings.expiry.ravel()
            forwards, annuities = curves.forwards(cells, underlyings.legs)
            at, forwards = (*cells, place), np.where(forwards > 0, forwards, np.nan)
            self.years[at], self.forward_bp[at], self.annuity[at] = years, forwards, annuities
            if options.moneyness:
                self.strike_bp[at] = np.outer(forwards, options.moneyness)
                self.moneyness[at] = np.outer(np.sign(forwards), options.moneyness)
            else:
                self.strike_bp[at] = grid.given_strikes[cells[1]]
                self.moneyness[at] = self.strike_bp[at] / forwards[:, None]
            defaults = 1 - curves.survivals(cells, years[:, None])[:, 0]
            self.front_end_bp[at] = underlyings.front_end_bp.ravel() * defaults

    def _record_index(self, cell: Cell, options: Swaptions, markets: OptionMarkets, entity: str) -> None:
        market = markets.at(cell)
        for place, strip, strikes_bp in study_strips(market, options, entity) if market else ():
            at = (*cell, place)
            self.years[at], self.forward_bp[at], self.annuity[at] = strip.cds.expiry, strip.forward_bp, strip.annuity
            self.strike_bp[at], self.moneyness[at] = strikes_bp, strip.strikes_bp / strip.forward_bp
            self.front_end_bp[at] = 0.0
