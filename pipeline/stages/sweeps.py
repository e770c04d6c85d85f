"""A contract or a distribution over a grid of parameter values, on every curve: `sweeps/<name>`."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import ModelError
from hazardgrid.pipeline.stage import Block, Groups
from hazardgrid.pipeline.stages.cells import dealing
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.prices import BookStage, BookStatus, Case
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
        terms = {"set": self.book.name, "grid": list(self.sweep.grid.items())} | self.sweep.request.described()
        named = {key if key == "seed" else f"sweeps.{self.name}.{key}": value for key, value in terms.items()}
        return plain_json(self.book.model_settings() | named)

    def blank(self, quotes: xr.Dataset) -> Groups:
        data = self.sweep.blank({name: quotes[name].variable for name in GRID}, {"status": (GRID, BookStatus)})
        return {self.writes[0]: data.assign_attrs(set=self.book.name)}

    def seconds_per_cell(self) -> float:
        return math.prod(self.sweep.shape) * self.sweep.request.seconds(self.book.any_model())

    def count_parts(self, block: Block) -> int:
        count = sum(isinstance(case, Case) for _, case in self._cases(block))
        tasks = count * self.seconds_per_cell() / self.seconds_per_task
        return dealing.count_parts(tasks, count * math.prod(self.sweep.shape) * self._pieces)

    def compute_part(self, block: Block, part: int, parts: int) -> dict[_Item, Any]:
        return dealing.compute_part(self._pricings(block), part, parts)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups = self.blank(block.quotes)
        out = values_of(groups[self.writes[0]])
        for (cell, index), result in dealing.results(self._pricings(block), parts):
            assert not isinstance(result, ModelError)  # a sweep gives its failure among its variables
            self.sweep.record(out, (*cell, *index), result)
        for cell, case in self._cases(block):
            out["status"][cell] = self._status(out, cell) if isinstance(case, Case) else case
        return groups

    @functools.cached_property
    def _pieces(self) -> int:
        return self.sweep.request.pieces(self.sweep.request.seconds(self.book.any_model()) / self.seconds_per_task)

    def _pricings(self, block: Block) -> Iterator[dealing.Pricing[_Item, Result]]:
        """All points of a curve draw on the same streams, which are those of its prices."""
        for cell, case in self._cases(block):
            if isinstance(case, Case):
                model = self.book.models(case.curve, case.solutions[0], case.fitted_rate)[0]
                for index in np.ndindex(self.sweep.shape):
                    price = functools.partial(self.sweep.result, model, case.market, index, case.labels)
                    yield dealing.Pricing((cell, index), self._pieces, price)

    def _status(self, out: Mapping[str, Any], cell: Cell) -> BookStatus:
        if (out["failure"][cell] != "").any():
            return BookStatus.NOT_PRICED
        target = self.sweep.request.method.effort.target_error_bp
        missed = (
            target and (out["coupon_stderr_bp" if self.sweep.request.fair_coupon else "stderr_bp"][cell] > target).any()
        )
        return BookStatus.TARGET_ERROR_MISSED if missed else BookStatus.OK
