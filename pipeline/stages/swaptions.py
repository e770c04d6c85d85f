"""Swaption prices and implied-vol surfaces of every solution: `swaptions/<model>` and `checks/<method>/<model>`."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.affine.monte_carlo import BATCH, Simulation
from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.engines.black import VolStatus
from hazardgrid.models.engines.deterministic_rates import time_values
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.engines.options.strip import Forward, Strips, knock_out_strip
from hazardgrid.models.registry import curve_family
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import HazardCurves
from hazardgrid.pipeline.stages.cells.option_grid import OptionGrid, blank_options
from hazardgrid.pipeline.stages.fitting.calibrator import fit_group
from hazardgrid.pipeline.stages.fitting.case import FitStatus
from hazardgrid.pipeline.study.tables import Swaptions
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, GRID, QUOTES, values_of


class PriceStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    CRASHED = schema.CRASHED
    NO_FIT = 2
    NOT_PRICED = 3
    """The engine did not converge for some option. The others stand."""
    TARGET_ERROR_MISSED = 4
    """The path limit came first. The prices and their standard errors stand."""
    EXPIRED = 5
    """Every expiry date has passed. Single expiries that have passed just hold nothing."""


SECONDS_A_SMILE = {"exact": 1.2e-4, "tree": 0.1}

_MOST_PARTS = 4096
_EXPIRY = (*GRID, "solution", "expiry")
_LAYOUT: schema.Layout = {
    **dict.fromkeys(("price_bp", "stderr_bp", "implied_vol"), ((*_EXPIRY, "strike"), float)),
    "vol_status": ((*_EXPIRY, "strike"), VolStatus),
    **dict.fromkeys(("strike_bp", "relative_difference"), ((*GRID, "expiry", "strike"), float)),
    **dict.fromkeys(("forward_bp", "annuity"), (_EXPIRY, float)),
    "expiry_years": ((*GRID, "expiry"), float),
    "paths": (_EXPIRY, np.int64),
    "status": (GRID, PriceStatus),
}


def relative_difference(first: Any, second: Any) -> Any:
    """|first - second| / min(first, second) (Roti 2013, equation 6.3); NaN where the smaller price is 0."""
    lower = np.minimum(first, second)
    with np.errstate(all="ignore"):
        return np.abs(np.subtract(first, second)) / (lower * np.where(lower > 1e-250, 1.0, np.nan))


def record_smile(out: dict[str, Any], at: Any, smile: Smile, kind: str, knock_out: bool) -> None:
    """Put a smile at index `at`, which leaves the strike axis open, into arrays named as in the store."""
    out["price_bp"][at], out["stderr_bp"][at] = smile.prices_bp(kind, knock_out=knock_out), smile.stderr_bp
    out["implied_vol"][at], out["vol_status"][at] = smile.implied_vols()
    out["forward_bp"][at], out["annuity"][at] = smile.forward_bp[..., 0], smile.annuity[..., 0]
    out["paths"][at] = smile.paths


@dataclasses.dataclass(frozen=True, eq=False)
class _Options:
    """One expiry's options on one curve, and the solutions to price them with."""

    cell: tuple[int, int]
    column: int
    labels: tuple[object, ...]
    parameters: Floats
    underlying: Underlying
    strikes_bp: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class SwaptionStage(Stage):
    model: str
    method: str
    swaptions: Swaptions
    solutions: int
    seed: int
    paths_per_task: int = 5_000_000

    @property
    def writes(self) -> tuple[str, ...]:
        first = self.method == self.swaptions.methods[0]
        return (f"swaptions/{self.model}" if first else f"checks/{self.method}/{self.model}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return {QUOTES: ["recovery"], CURVES: HazardCurves.VARIABLES, f"fits/{self.model}": ["parameters", "status"]}

    def settings(self) -> dict[str, Any]:
        unused = {"enabled", "methods"} | (set() if self.method == "mc" else {"paths", "target_error_bp"})
        own = self.swaptions.model_dump(mode="json", exclude=unused) | {"methods": self.method}
        return {f"swaptions.{key}": value for key, value in own.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        group = blank_options(_LAYOUT, self.swaptions, quotes, solution=range(self.solutions))
        group.attrs["method"] = self.method
        return {self.writes[0]: group}

    def seconds_per_cell(self) -> float:
        smiles = self.solutions * len(self.swaptions.expiries)
        return smiles * (2e-7 * self._expected_paths if self.method == "mc" else SECONDS_A_SMILE[self.method])

    def count_parts(self, block: Block) -> int:
        if self.method != "mc":
            return 1
        parameters = block.inputs[f"fits/{self.model}"]["parameters"].values[block.todo]
        smiles = np.count_nonzero(np.isfinite(parameters[..., 0])) * len(self.swaptions.expiries)
        paths = int(smiles) * self._expected_paths
        return min(math.ceil(paths / self.paths_per_task), math.ceil(paths / BATCH), _MOST_PARTS)

    def compute_part(self, block: Block, part: int, parts: int) -> Any:
        """Every `parts`-th path batch of the block."""
        done: dict[int, dict[int, Floats]] = {}
        dealt = 0
        for number, simulation in enumerate(self._simulations(block)):
            count = simulation.planned_batches()
            done[number] = {index: simulation.batch(index) for index in range((part - dealt) % parts, count, parts)}
            dealt += count
        return done

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, family = self.blank(block.quotes), curve_family(self.model)
        out, terms = values_of(groups[self.writes[0]]), (self.swaptions.kind, self.swaptions.knock_out)
        number = 0
        for options in self._options(block):
            cell, column = options.cell, options.column
            out["strike_bp"][(*cell, column)] = options.strikes_bp
            out["expiry_years"][(*cell, column)] = options.underlying.legs.start
            if self.method == "exact":
                smiles = exact_smiles(
                    family, family.to_points(options.parameters), options.underlying, options.strikes_bp
                )
                record_smile(out, (*cell, slice(len(options.parameters)), column), smiles, *terms)
                continue
            for solution, parameters in enumerate(options.parameters):
                if self.method == "tree":
                    try:
                        model = family.build(*parameters)
                        strip = knock_out_strip(Forward.on(model, options.underlying), options.strikes_bp)
                        smile = strip.smile(time_values([model], Strips([strip]), Method("tree")))
                    except ModelError:  # no tree holds these parameters, which leaves the options not priced
                        continue
                else:
                    done = {index: sums for part in parts for index, sums in part[number].items()}
                    smile, number = self._simulation(options, solution).run(done), number + 1
                record_smile(out, (*cell, slice(solution, solution + 1), column), smile, *terms)
        self._conclude(out, block)
        return groups

    @property
    def _expected_paths(self) -> int:
        """With a target error the count is not known beforehand; the error falls as 100 bp / √paths or so."""
        target, limit = self.swaptions.target_error_bp, self.swaptions.effort().limit
        return int(min(max((100 / target) ** 2, BATCH), limit)) if target else limit

    def _options(self, block: Block) -> Iterator[_Options]:
        fits, grid = values_of(block.inputs[f"fits/{self.model}"]), OptionGrid(self.swaptions, block)
        for cell, date, entity in block.cells():
            if fits["status"][cell] == FitStatus.OK:
                parameters = fits["parameters"][cell][np.isfinite(fits["parameters"][cell][:, 0])]
                for column, underlying, strikes_bp in grid.at(cell, curve_family(self.model), parameters[0]):
                    yield _Options(cell, column, (entity, date), parameters, underlying, strikes_bp)

    def _simulation(self, options: _Options, solution: int) -> Simulation:
        model, labels = curve_family(self.model).build(*options.parameters[solution]), (*options.labels, solution)
        return Simulation(model, options.underlying, options.strikes_bp, self.swaptions.effort(), self.seed, labels)

    def _simulations(self, block: Block) -> Iterator[Simulation]:
        for options in self._options(block):
            for solution in range(len(options.parameters)):
                yield self._simulation(options, solution)

    def _conclude(self, out: dict[str, Any], block: Block) -> None:
        """Compare the solutions, and set the statuses."""
        fits, prices = values_of(block.inputs[fit_group(self.model)]), out["price_bp"]
        solved = np.isfinite(fits["parameters"][..., 0])
        out["relative_difference"][...] = relative_difference(np.fmax.reduce(prices, 2), np.fmin.reduce(prices, 2))
        out["relative_difference"][solved.sum(axis=2) < 2] = np.nan

        status = out["status"]
        status[...] = PriceStatus.OK
        if self.method == "mc" and (target := self.swaptions.target_error_bp):
            status[(out["stderr_bp"] > target).any(axis=(2, 3, 4))] = PriceStatus.TARGET_ERROR_MISSED
        alive = np.isfinite(out["expiry_years"])
        status[(np.isnan(prices).any(axis=4) & solved[..., None] & alive[:, :, None]).any(axis=(2, 3))] = (
            PriceStatus.NOT_PRICED
        )
        status[~alive.any(axis=2)] = PriceStatus.EXPIRED
        status[fits["status"] != FitStatus.OK] = PriceStatus.NO_FIT
