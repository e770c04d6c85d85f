"""The study's options on each curve. All models and solutions get the same contracts, so prices compare."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.market.market import Market, When, legs
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.study.tables import Swaptions
from hazardgrid.storage.reading.options.grid import Contract
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, GRID


def blank_options(layout: schema.Layout, options: Swaptions, quotes: xr.Dataset, **more: Any) -> xr.Dataset:
    """A pending group on the axes of the quotes, of these options, and `more`."""
    if isinstance(options.strikes_bp, list):
        strikes = schema.axis("strike", options.strikes_bp)
    elif options.strikes_bp is None:
        strikes = xr.Variable("strike", options.moneyness, {"long_name": "strike over the forward", "units": "1"})
    else:
        places = np.arange(len(next(iter(options.strikes_bp.values()))))
        strikes = xr.Variable("strike", places, {"long_name": "place in the entity's list of strikes", "units": "1"})
    axes = {name: quotes[name].variable for name in GRID} | {"expiry": options.expiries, "strike": strikes}
    return schema.blank(layout, axes | more).assign_attrs(options.model_dump(include={"tenor", "kind", "knock_out"}))


class OptionGrid:
    def __init__(self, options: Swaptions, block: Block) -> None:
        self._options, self._quoted = options, QuotedCurves(block.quotes, block.market)
        self._curves = HazardCurves(block.inputs[CURVES]) if options.strikes_bp is None else None

    def market(self, cell: Cell) -> Market | None:
        """None before the first discount curve."""
        return self._quoted.markets[cell[0]]

    def at(self, cell: Cell, family: AffineFamily, best: Floats) -> Iterator[tuple[int, Underlying, Floats]]:
        """Position, underlying and strikes in bp of each expiry that has not passed.

        Moneyness is relative to the forward on the bootstrapped curve or, without one, under the parameters `best`.
        """
        market, options, strikes = self.market(cell), self._options, self._options.strikes_bp
        for column, expiry in enumerate[When](options.expiries):
            if market is None or market.years_to(expiry) <= 0:
                continue
            underlying = Underlying(legs(market, (options.tenor,), expiry), float(self._quoted.recovery[cell]))
            if self._curves is None:
                given = strikes.get(self._quoted.entities[cell[1]]) if isinstance(strikes, dict) else strikes
                if given:
                    yield column, underlying, np.array(given)
                continue
            forward, _ = self._curves.forward(cell, underlying.legs)
            if not forward > 0:
                forward = exact_smiles(family, family.to_points(best[None]), underlying, np.empty(0)).forward_bp.item()
            yield column, underlying, forward * np.array(options.moneyness)


def with_contract(group: xr.Dataset) -> xr.Dataset:
    """A pending group, with a variable that says whether each cell's options are on an index."""
    return group.assign(schema.blank({"contract": (GRID, Contract)}, {name: group[name].variable for name in GRID}))
