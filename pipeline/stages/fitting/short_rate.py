"""Multi-start calibration of the CIR++ short rate to each date's cap quotes: `short_rate`."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Floats, ModelError
from hazardgrid.models.fitting.caps import PARAMETERS, CapProblem
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.market.days import to_days
from hazardgrid.models.short_rate.caps import Caps
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.study.tables.rates import CapCalibration
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CAPS, SHORT_RATE, values_of


class RateStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    CRASHED = schema.CRASHED
    NO_CAP_QUOTES = 2
    NO_RATES = 3
    TOO_FEW_QUOTES = 4
    """Fewer caps with a time value than free parameters. Black vols count only where all forwards are positive."""
    CONSTRAINTS_CANNOT_BE_MET = 5


_CAP, _SOLUTION = ("date", "cap"), ("date", "solution")
_LAYOUT: schema.Layout = {
    "parameters": ((*_SOLUTION, "parameter"), float),
    **dict.fromkeys(("rmse_bp", "objective", "least_shift"), (_SOLUTION, float)),
    **dict.fromkeys(("converged", "on_bound"), (_SOLUTION, bool)),
    **dict.fromkeys(("maturity_years", "strike_bp", "forward_bp"), (_CAP, float)),
    **dict.fromkeys(("market_price_bp", "market_vol", "market_normal_vol"), (_CAP, float)),
    "used": (_CAP, bool),
    **dict.fromkeys(("model_price_bp", "model_vol", "model_normal_vol"), ((*_SOLUTION, "cap"), float)),
    "best_share": (("date",), float),
    "status": (("date",), RateStatus),
}
_SECONDS_A_START, _SECONDS_A_TASK = 0.03, 1.0
_SAME_OPTIMUM = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class _Case:
    problem: CapProblem
    slots: Bools


@dataclasses.dataclass(frozen=True, eq=False)
class ShortRateStage(Stage):
    calibration: CapCalibration
    seed: int
    slots: int

    by_date = True

    @property
    def writes(self) -> tuple[str, ...]:
        return (SHORT_RATE,)

    @property
    def reads(self) -> Mapping[str, None]:
        return {CAPS: None}

    def settings(self) -> dict[str, Any]:
        return {f"caps.{key}": value for key, value in self.calibration.settings().items()} | {"seed": self.seed}

    def blank(self, quotes: xr.Dataset) -> Groups:
        axes = {"solution": range(self.calibration.solutions), "parameter": list(PARAMETERS), "cap": range(self.slots)}
        return {SHORT_RATE: schema.blank(_LAYOUT, {"date": quotes["date"].variable} | axes)}

    def seconds_per_cell(self) -> float:
        return _SECONDS_A_START * self.calibration.starts

    def count_parts(self, block: Block) -> int:
        quoted = np.isfinite(block.inputs[CAPS]["maturity_years"].values).any(axis=1) & block.todo[:, 0]
        return min(math.ceil(int(quoted.sum()) * self.seconds_per_cell() / _SECONDS_A_TASK), self.calibration.starts)

    def compute_part(self, block: Block, part: int, parts: int) -> dict[int, Floats]:
        """One batch of the starts of every date."""
        tables = {}
        for row, case in self._cases(block):
            if isinstance(case, _Case):
                starts = case.problem.starts(self.calibration.starts, self.seed)
                tables[row] = case.problem.minimise(np.array_split(starts, parts)[part]).table
        return tables

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, parts = self.blank(block.inputs[CAPS]), parts or [self.compute_part(block, 0, 1)]
        out = values_of(groups[SHORT_RATE])
        for row, case in self._cases(block):
            if isinstance(case, _Case):
                case = self._conclude(out, row, case, Runs(np.concatenate([part[row] for part in parts])))
            out["status"][row] = case
        return groups

    def _cases(self, block: Block) -> Iterator[tuple[int, _Case | RateStatus]]:
        quotes = values_of(block.inputs[CAPS])
        for row in np.flatnonzero(block.todo[:, 0]):
            yield int(row), self._case(block, {name: each[row] for name, each in quotes.items() if name != "cap"})

    def _case(self, block: Block, quotes: dict[str, Any]) -> _Case | RateStatus:
        settings = self.calibration
        if np.isnan(quotes["maturity_years"]).all():
            return RateStatus.NO_CAP_QUOTES
        if (market := block.market.on_day(int(to_days("date", quotes["date"])))) is None:
            return RateStatus.NO_RATES
        if not (
            slots := quotes["maturity_years"] > 1 / settings.payments_per_year + 1e-6
        ).any():  # others have no caplet
            return RateStatus.TOO_FEW_QUOTES
        caps = Caps(
            market.discount_curve,
            quotes["maturity_years"][slots],
            quotes["strike_bp"][slots],
            "cap",
            settings.payments_per_year,
        )
        prices, space = quotes["price_bp"][slots], settings.space()
        for kind in ("black", "normal"):
            prices = np.where(np.isnan(prices), caps.prices_from_vols(quotes[f"{kind}_vol"][slots], kind), prices)
        if np.count_nonzero(caps.implied_vols(prices, "normal")[0] > 0) < max(space.free.sum(), 1):
            return RateStatus.TOO_FEW_QUOTES
        try:
            return _Case(CapProblem(space, caps, prices, settings.errors), slots)
        except ModelError:  # a positive shift under negative forward rates
            return RateStatus.CONSTRAINTS_CANNOT_BE_MET

    def _conclude(self, out: dict[str, Any], row: int, case: _Case, runs: Runs) -> RateStatus:
        if not np.isfinite(runs.cost).any():
            return RateStatus.CONSTRAINTS_CANNOT_BE_MET
        fit = case.problem.conclude(runs, self.calibration.solutions, self.calibration.near_best)
        caps, solved, quoted = case.problem.caps, (row, slice(fit.cost.size)), (row, case.slots)
        for name in ("parameters", "rmse_bp", "least_shift", "converged", "on_bound"):
            out[name][solved] = getattr(fit, name)
        out["objective"][solved] = fit.cost
        out["best_share"][row] = np.mean(runs.cost <= fit.cost[0] * (1 + _SAME_OPTIMUM) + 1e-12)
        out["maturity_years"][quoted], out["strike_bp"][quoted] = caps.maturities, caps.strikes_bp
        out["forward_bp"][quoted], out["used"][quoted] = caps.forward_bp, case.problem.used
        sides = (("market", row, case.problem.prices_bp), ("model", solved, fit.model_price_bp))
        for side, at, prices in sides:
            out[f"{side}_price_bp"][at][..., case.slots] = prices
            for name, kind in (("vol", "black"), ("normal_vol", "normal")):
                out[f"{side}_{name}"][at][..., case.slots] = caps.implied_vols(prices, kind)[0]
        return RateStatus.OK
