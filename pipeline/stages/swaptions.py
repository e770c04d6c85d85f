"""Swaption prices and implied-vol surfaces of every solution: `swaptions/<model>` and `checks/<method>/<model>`.

Where a model is fitted to quotes of index options, these are index options too.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hazardgrid.models.affine.options.blocks import block_smiles
from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.engines.black import VolStatus
from hazardgrid.models.engines.family import ANY_CURVE
from hazardgrid.models.engines.method import Method, Share
from hazardgrid.models.engines.monte_carlo.driver import worthwhile_pieces
from hazardgrid.models.engines.options.european import EuropeanOptions, IndexOptions, SingleNameOptions
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.registry import curve_family, family_of, is_fitted_to_options, option_family
from hazardgrid.models.valuation import smiles
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells import dealing
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves
from hazardgrid.pipeline.stages.cells.option_grid import OptionGrid, blank_options, with_contract
from hazardgrid.pipeline.stages.cells.option_markets import OptionMarkets, contract_of, option_reads, study_strips
from hazardgrid.pipeline.stages.fitting.calibrator import fit_group
from hazardgrid.pipeline.stages.fitting.case import FitStatus
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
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


_SECONDS_A_SMILE, _SECONDS_A_TREE, _SECONDS_A_PATH = 3e-5, 0.1, 2e-7
_BATCH_CURVES = 512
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
    """How far two prices differ, as a share of the smaller one (Roti 2013, equation 6.3).

    Parameters
    ----------
    first, second : float, array or DataArray
        Prices in one unit. They broadcast.

    Returns
    -------
    float, array or DataArray
        `|first - second| / min(first, second)`, as a decimal; NaN where the smaller price is 0.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> float(hg.relative_difference(50.0, 40.0))
    0.25
    """
    lower = np.minimum(first, second)
    with np.errstate(all="ignore"):
        return np.abs(np.subtract(first, second)) / (lower * np.where(lower > 1e-250, 1.0, np.nan))


def record_smile(out: dict[str, Any], at: Any, smile: Smile, kind: str, knock_out: bool) -> None:
    """Put a smile at index `at`, which leaves the strike axis open, into arrays named as in the store."""
    out["price_bp"][at], out["stderr_bp"][at] = smile.prices_bp(kind, knock_out=knock_out), smile.stderr_bp
    out["implied_vol"][at], out["vol_status"][at] = smile.implied_vols()
    out["forward_bp"][at], out["annuity"][at] = smile.forward_bp[..., 0], smile.annuity[..., 0]
    out["paths"][at] = smile.paths


class _Expiry(NamedTuple):
    """One expiry's options on one curve, and the solutions to price them with."""

    cell: Cell
    column: int
    labels: tuple[object, ...]
    solutions: Floats
    market: Market
    curve: HazardCurve
    options: EuropeanOptions


_Key = tuple[int, int, int, int]
"""The date, the entity, the first of the solutions that are priced together, and the expiry."""


@dataclasses.dataclass(frozen=True, eq=False)
class SwaptionStage(Stage):
    model: str
    method: str
    swaptions: Swaptions
    solutions: int
    seed: int
    paths_per_task: int = 5_000_000
    quoted: bool = False
    """Whether the study has option quotes."""

    chains = True

    @property
    def writes(self) -> tuple[str, ...]:
        first = self.method == self.swaptions.methods[0]
        return (f"swaptions/{self.model}" if first else f"checks/{self.method}/{self.model}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        curves = option_reads(self.quoted) if self._matched else {QUOTES: ["recovery"], CURVES: HazardCurves.VARIABLES}
        return {**curves, fit_group(self.model): ["parameters", "status"]}

    def settings(self) -> dict[str, Any]:
        unused = {"enabled", "methods"} | (set() if self.method == "mc" else {"paths", "target_error_bp"})
        used = self.swaptions.model_dump(mode="json", exclude=unused) | {"methods": self.method}
        used["losses"] = self.swaptions.special_losses(self.model)
        return {f"swaptions.{key}": value for key, value in used.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        group = blank_options(_LAYOUT, self.swaptions, quotes, solution=range(self.solutions))
        group.attrs["method"] = self.method
        return {self.writes[0]: with_contract(group, self.swaptions.losses) if self._matched else group}

    def seconds_per_cell(self) -> float:
        return self.solutions * len(self.swaptions.expiries) * self._seconds_a_smile

    def may_split(self, cells: int) -> bool:
        return self.method in ("mc", "tree")

    def count_parts(self, block: Block) -> int:
        if not self.may_split(block.todo.size):
            return 1
        parameters = block.inputs[fit_group(self.model)]["parameters"].values[block.todo]
        counts = np.isfinite(parameters[..., 0]).sum(axis=1)
        groups = [len(group) for count in counts[counts > 0] for group in self._together(count)]
        expiries = len(self.swaptions.expiries)
        return dealing.count_parts(expiries * self._tasks(sum(groups)), expiries * sum(map(self._pieces, groups)))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[_Key, Any]:
        return dealing.compute_part(self._pricings(self._expiries(block, None)), part, parts)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups = self.blank(block.quotes)
        out, terms = values_of(groups[self.writes[0]]), (self.swaptions.kind, self.swaptions.knock_out)
        if at_once := self.method == "exact" and not self._matched:
            self._price_in_batches(block, out)
        pricings = self._pricings(iter(()) if at_once else self._expiries(block, out))
        for (*cell, first, column), smile in dealing.results(pricings, parts):
            if not isinstance(smile, ModelError):  # else the engine refuses, which leaves the options not priced
                record_smile(out, (*cell, slice(first, first + len(smile.time_value_bp)), column), smile, *terms)
        self._conclude(out, block)
        return groups

    @functools.cached_property
    def _matched(self) -> bool:
        """Whether the model matches each hazard curve, and so is fitted to options."""
        return is_fitted_to_options(self.model)

    @functools.cached_property
    def _method(self) -> Method:
        return Method(self.method, effort=self.swaptions.effort(), seed=self.seed)

    @functools.cached_property
    def _seconds_a_smile(self) -> float:
        if self.method == "mc":  # the paths of a matched model may take time steps
            return _SECONDS_A_PATH * self._method.effort.expected_paths() * (10 if self._matched else 1)
        if self.method == "tree":
            return _SECONDS_A_TREE
        return 10 * option_family(self.model).seconds_a_price if self._matched else _SECONDS_A_SMILE

    def _tasks(self, count: int) -> float:
        """Those that so many smiles fill."""
        return count * self._seconds_a_smile / (_SECONDS_A_PATH * self.paths_per_task)

    def _pieces(self, count: int) -> int:
        if self.method != "mc":
            return 1
        return worthwhile_pieces(self._method.effort.expected_paths(), self._tasks(count))

    def _together(self, count: int) -> list[range]:
        """The solutions in groups that share work. An engine that refuses one of a group refuses all."""
        alone = option_family(self.model).chain is not None if self._matched else self.method == "mc"
        return [range(each, each + 1) for each in range(count)] if alone or self.method == "tree" else [range(count)]

    def _price_in_batches(self, block: Block, out: dict[str, Any]) -> None:
        """The exact smiles of a model that is fitted to the curve, with no Python for each curve."""
        fits, family = values_of(block.inputs[fit_group(self.model)]), curve_family(self.model)
        grid, solved = OptionGrid(self.swaptions, block), np.argwhere(block.todo & (fits["status"] == FitStatus.OK))
        for first in range(0, len(solved), _BATCH_CURVES):
            rows, columns = solved[first : first + _BATCH_CURVES].T
            points = family.to_points(parameters := fits["parameters"][rows, columns])
            for column, chosen, underlyings, strikes_bp in grid.batch((rows, columns), family, parameters[:, 0]):
                forwards = block_smiles(family, points[chosen, :1], underlyings, strikes_bp[:, :0]).forward_bp[:, 0, 0]
                underlyings = underlyings.compressed(np.maximum(forwards, strikes_bp.max(axis=1)))
                smile, cells = (
                    block_smiles(family, points[chosen], underlyings, strikes_bp),
                    (rows[chosen], columns[chosen]),
                )
                record_smile(out, (*cells, slice(None), column), smile, self.swaptions.kind, self.swaptions.knock_out)
                out["strike_bp"][*cells, column], out["expiry_years"][*cells, column] = (
                    strikes_bp,
                    underlyings.expiry.ravel(),
                )

    def _expiries(self, block: Block, out: dict[str, Any] | None) -> Iterator[_Expiry]:
        """Those that are alive, on each curve with a fit. Their terms are put into `out`."""
        fits, markets = values_of(block.inputs[fit_group(self.model)]), OptionMarkets(block) if self._matched else None
        grid, terms = OptionGrid(self.swaptions, block), self.swaptions
        for cell, date, entity in block.cells():
            if fits["status"][cell] != FitStatus.OK or (market := grid.market(cell)) is None:
                continue
            solutions = fits["parameters"][cell][np.isfinite(fits["parameters"][cell][:, 0])]
            if markets is None:
                curve, index, alive = ANY_CURVE, None, list(grid.at(cell, curve_family(self.model), solutions[0]))
            elif on_curve := markets.at(cell):
                curve, index = on_curve.curve, on_curve.index
                alive = [(at, strip.cds.underlying, bp) for at, strip, bp in study_strips(on_curve, terms, entity)]
                if out:
                    out["contract"][cell] = contract_of(on_curve)
            else:
                continue
            for column, underlying, strikes_bp in alive:
                if out:
                    out["strike_bp"][cell][column], out["expiry_years"][cell][column] = (
                        strikes_bp,
                        underlying.legs.start,
                    )
                contract = (terms.expiries[column], terms.tenor, strikes_bp, underlying.recovery)
                options = (
                    IndexOptions(*contract, index=index, losses=terms.losses) if index else SingleNameOptions(*contract)
                )
                yield _Expiry(cell, column, (entity, date), solutions, market, curve, options)

    def _pricings(self, expiries: Iterator[_Expiry]) -> Iterator[dealing.Pricing[_Key, Smile]]:
        for expiry in expiries:
            for group in self._together(len(expiry.solutions)):
                price = functools.partial(self._smile, expiry, group)
                yield dealing.Pricing((*expiry.cell, group[0], expiry.column), self._pieces(len(group)), price)

    def _smile(self, expiry: _Expiry, group: range, share: Share | None) -> Smile:
        family, method = family_of(self.model), self._method
        if self.method == "mc":
            labels = (*expiry.labels, self.model if self._matched else group[0])
            method = dataclasses.replace(method, labels=labels, share=share)
        models = [family.model(expiry.solutions[each], expiry.curve) for each in group]
        return smiles(models, expiry.market, expiry.options, method)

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
