"""A contract or a distribution over a grid of parameter values, on every curve: `sweeps/<name>`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.pipeline.stage import Block, Groups
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.prices import MOST_PARTS, BookStage, BookStatus, Case
from hazardgrid.pipeline.study.books import plain_json
from hazardgrid.pipeline.study.sweep_grid import Result, Sweep
from hazardgrid.storage.store.schema import GRID, SWEEPS, values_of

_Item = tuple[Cell, tuple[int, ...]]


@dataclasses.dataclass(frozen=True, eq=False)
class SweepStage(BookStage):
    name: str
    sweep: Sweep
    seconds_per_task: float = 1.0

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"{SWEEPS}/{self.name}",)

    def settings(self) -> dict[str, Any]:
        own = {"set": self.book.name, "grid": list(self.sweep.grid.items())} | self.sweep.request.described()
        named = {key if key == "seed" else f"sweeps.{self.name}.{key}": value for key, value in own.items()}
        return plain_json(self.book.model_settings() | named)

    def blank(self, quotes: xr.Dataset) -> Groups:
        data = self.sweep.blank({name: quotes[name].variable for name in GRID}, {"status": (GRID, BookStatus)})
        return {self.writes[0]: data.assign_attrs(set=self.book.name)}

    def seconds_per_cell(self) -> float:
        return math.prod(self.sweep.shape) * self.sweep.request.seconds(self.book.any_model())

    def count_parts(self, block: Block) -> int:
        count = sum(isinstance(case, Case) for _, case in self._cases(block))
        wanted = math.ceil(count * self.seconds_per_cell() / self.seconds_per_task)
        return min(wanted, count * math.prod(self.sweep.shape), MOST_PARTS)

    def compute_part(self, block: Block, part: int, parts: int) -> dict[_Item, Result]:
        """Every `parts`-th point. All points of a curve draw on the same streams, which are those of its prices."""
        cases = {cell: case for cell, case in self._cases(block) if isinstance(case, Case)}
        models = {
            cell: self.book.models(own.curve, own.solutions[0], own.fitted_rate)[0] for cell, own in cases.items()
        }
        items = [(cell, index) for cell in cases for index in np.ndindex(self.sweep.shape)]
        return {
            (cell, index): self.sweep.result(models[cell], cases[cell].market, index, cases[cell].labels)
            for cell, index in items[part::parts]
        }

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups = self.blank(block.quotes)
        out = values_of(groups[self.writes[0]])
        for part in parts or [self.compute_part(block, 0, 1)]:
            for (cell, index), result in part.items():
                self.sweep.record(out, (*cell, *index), result)
        for cell, case in self._cases(block):
            out["status"][cell] = self._status(out, cell) if isinstance(case, Case) else case
        return groups

    def _status(self, out: Mapping[str, Any], cell: Cell) -> BookStatus:
        if (out["failure"][cell] != "").any():
            return BookStatus.NOT_PRICED
        target = self.sweep.request.method.effort.target_error_bp
        missed = (
            target and (out["coupon_stderr_bp" if self.sweep.request.fair_coupon else "stderr_bp"][cell] > target).any()
        )
        return BookStatus.TARGET_ERROR_MISSED if missed else BookStatus.OK
