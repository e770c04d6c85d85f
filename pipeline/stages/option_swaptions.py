"""The study's swaptions under a curve-matching model. Where the quotes are index options, so are these."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import ModelError
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.registry import option_family
from hazardgrid.pipeline.stage import Block, Groups
from hazardgrid.pipeline.stages.cells.option_grid import with_contract
from hazardgrid.pipeline.stages.cells.option_markets import OptionMarkets, contract_of, option_reads, study_strips
from hazardgrid.pipeline.stages.fitting.calibrator import fit_group
from hazardgrid.pipeline.stages.fitting.case import FitStatus
from hazardgrid.pipeline.stages.swaptions import SECONDS_A_SMILE, SwaptionStage, record_smile
from hazardgrid.storage.store.schema import values_of


@dataclasses.dataclass(frozen=True, eq=False)
class OptionSwaptionStage(SwaptionStage):
    quoted: bool = False
    """Whether the study has option quotes."""

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return option_reads(self.quoted) | {fit_group(self.model): ["parameters", "status"]}

    def blank(self, quotes: xr.Dataset) -> Groups:
        return {name: with_contract(group) for name, group in super().blank(quotes).items()}

    def seconds_per_cell(self) -> float:
        smile = 2e-6 * self._expected_paths if self.method == "mc" else 10 * option_family(self.model).seconds_a_price
        smile = SECONDS_A_SMILE["tree"] if self.method == "tree" else smile
        return self.solutions * len(self.swaptions.expiries) * smile

    def count_parts(self, block: Block) -> int:
        """With Monte Carlo or the tree, a task for each expiry."""
        return len(self.swaptions.expiries) if self.method in ("mc", "tree") else 1

    def compute_part(self, block: Block, part: int, parts: int) -> dict[str, Any]:
        out, fits = values_of(self.blank(block.quotes)[self.writes[0]]), values_of(block.inputs[fit_group(self.model)])
        markets, options, family = OptionMarkets(block), self.swaptions, option_family(self.model)
        alone = self.method == "tree" or family.chain  # else the solutions share work
        for cell, date, entity in block.cells():
            if fits["status"][cell] != FitStatus.OK or (market := markets.at(cell)) is None:
                continue
            parameters = fits["parameters"][cell][np.isfinite(fits["parameters"][cell][:, 0])]
            engine = Method(self.method, effort=options.effort(), seed=self.seed, labels=(entity, date, self.model))
            out["contract"][cell] = contract_of(market)
            for column, strip, strikes_bp in study_strips(market, options, entity):
                if column % parts == part:
                    out["strike_bp"][(*cell, column)], out["expiry_years"][(*cell, column)] = (
                        strikes_bp,
                        strip.cds.expiry,
                    )
                    for solution in np.arange(len(parameters))[:, None] if alone else [np.arange(len(parameters))]:
                        with contextlib.suppress(ModelError):  # the engine refuses, which leaves them not priced
                            smile = strip.smile(
                                family.price(parameters[solution], market.curve, Strips([strip]), engine)
                            )
                            record_smile(out, (*cell, solution, column), smile, options.kind, options.knock_out)
        return out

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, parts = self.blank(block.quotes), parts or [self.compute_part(block, 0, 1)]
        group = groups[self.writes[0]]
        for name, variable in group.data_vars.items():
            for number, part in enumerate(parts):
                own = tuple(
                    slice(number, None, len(parts)) if dim == "expiry" else slice(None) for dim in variable.dims
                )
                variable.values[own] = part[str(name)][own]
        self._conclude(values_of(group), block)
        return groups
