"""The study's options on each curve. All models and solutions get the same contracts, so prices compare."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.options.blocks import block_smiles
from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.contracts.underlying import Underlying, Underlyings
from hazardgrid.models.market.market import Market, When
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, Cells, HazardCurves, QuotedCurves
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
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

    def underlyings(self, cells: Cells) -> Iterator[tuple[int, Ints, Underlyings]]:
        """For each expiry: its position, the cells that have strikes and for which it has not passed, and their CDS."""
        quoted, rows = self._quoted, cells[0].tolist()
        struck = True if self._curves else np.isfinite(self.given_strikes[cells[1], 0])
        for column, expiry in enumerate[When](self._options.expiries):
            alive = {row: bool((market := quoted.markets[row]) and market.years_to(expiry) > 0) for row in set(rows)}
            if (chosen := np.flatnonzero(np.array([alive[row] for row in rows], dtype=bool) & struck)).size:
                yield (
                    column,
                    chosen,
                    quoted.underlyings((cells[0][chosen], cells[1][chosen]), self._options.tenor, expiry),
                )

    def batch(
        self, cells: Cells, family: AffineFamily, best: Floats
    ) -> Iterator[tuple[int, Ints, Underlyings, Floats]]:
        """`underlyings`, with their strikes in bp.

        Moneyness is relative to the forward on the bootstrapped curve or, without one, under the parameters `best`.
        """
        for column, chosen, underlyings in self.underlyings(cells):
            live = (cells[0][chosen], cells[1][chosen])
            if self._curves is None:
                yield column, chosen, underlyings, self.given_strikes[live[1]]
                continue
            forwards, _ = self._curves.forwards(live, underlyings.legs)
            if (lacking := ~(forwards > 0)).any():
                points, no_strikes = family.to_points(best[chosen[lacking], None]), np.empty((lacking.sum(), 0))
                forwards[lacking] = block_smiles(
                    family, points, underlyings.select(lacking), no_strikes
                ).forward_bp.ravel()
            yield column, chosen, underlyings, forwards[:, None] * np.array(self._options.moneyness)

    def at(self, cell: Cell, family: AffineFamily, best: Floats) -> Iterator[tuple[int, Underlying, Floats]]:
        """`batch` for one cell."""
        for column, _, underlyings, strikes in self.batch((np.array(cell[:1]), np.array(cell[1:])), family, best[None]):
            yield column, underlyings[0], strikes[0]

    @functools.cached_property
    def given_strikes(self) -> Floats:
        """By entity; NaN for one that has none."""
        strikes, entities = self._options.strikes_bp, self._quoted.entities
        if not isinstance(strikes, dict):
            return np.tile(np.array(strikes, dtype=float), (len(entities), 1))
        none = [np.nan] * len(next(iter(strikes.values())))
        return np.array([strikes.get(entity, none) for entity in entities], dtype=float)


def with_contract(group: xr.Dataset, losses: str = "expected") -> xr.Dataset:
    """A pending group, with a variable that says whether each cell's options are on an index, and their `losses`."""
    contract = schema.blank({"contract": (GRID, Contract)}, {name: group[name].variable for name in GRID})
    return group.assign(contract).assign_attrs({} if losses == "expected" else {"losses": losses})
