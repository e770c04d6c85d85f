"""A book of CDS positions on every date, by position and in total: `risk/positions` and `risk/totals`.

A date's profit is that since the position's last value before it, so nothing depends on a later quote.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.contracts.risk.measures import RATE_BUMP_BP, SpreadRisk, carried, spread_risk
from hazardgrid.models.contracts.risk.profit import explain_profit
from hazardgrid.models.market.days import YEAR
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.risk.book import Book
from hazardgrid.pipeline.stages.risk.layout import (
    LEFT_OUT,
    MEASURES,
    POSITION_LAYOUT,
    PROFITS,
    REASONS,
    TOTAL_LAYOUT,
    UNVALUED,
    PositionStatus,
    TotalStatus,
)
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import POSITION_RISK, POSITIONS, QUOTES, TOTAL_RISK, values_of

Arrays = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class RiskStage(Stage):
    labels: NDArray[Any]
    """Of the positions, whose terms are an input."""
    interpolation: str
    gap_days: int

    by_date = True

    @property
    def writes(self) -> tuple[str, ...]:
        return (POSITION_RISK, TOTAL_RISK)

    @property
    def reads(self) -> Mapping[str, None]:
        return {QUOTES: None, POSITIONS: None}

    @property
    def lookback_days(self) -> int:
        return self.gap_days

    def settings(self) -> dict[str, Any]:
        return {"market.interpolation": self.interpolation, "positions.gap_days": self.gap_days}

    def blank(self, quotes: xr.Dataset) -> Groups:
        axes = {name: quotes[name].variable for name in ("date", "tenor")}
        reasons = xr.Variable("reason", np.array(REASONS, dtype=object), schema.attributes("left_out_reason"))
        groups = {
            POSITION_RISK: schema.blank(POSITION_LAYOUT, axes | {"position": self.labels}),
            TOTAL_RISK: schema.blank(TOTAL_LAYOUT, axes | {"reason": reasons}),
        }
        for group in groups.values():
            group["value"].attrs = schema.attributes("clean_value")
        return groups

    def seconds_per_cell(self) -> float:
        return 4e-3 + 1e-5 * self.labels.size

    def record_positions(self, block: Block, group: xr.Dataset) -> None:
        """Fill a blank `risk/positions`."""
        book, out = Book(block.inputs[POSITIONS], block.quotes, block.market, self.interpolation), values_of(group)
        ledger = _Ledger(book, self.gap_days)
        for row in np.flatnonzero(block.todo[:, 0]).tolist():
            ledger.record(row, {name: out[name][row] for name in POSITION_LAYOUT})

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups = self.blank(block.quotes)
        self.record_positions(block, groups[POSITION_RISK])
        by_position, totals = values_of(groups[POSITION_RISK]), values_of(groups[TOTAL_RISK])
        for row in np.flatnonzero(block.todo[:, 0]):
            today = {name: by_position[name][row] for name in POSITION_LAYOUT}
            for name, value in _totals(today, block.inputs[POSITIONS]["notional"].values).items():
                totals[name][row] = value
        return groups


class _Ledger:
    """Goes through a block's dates in order."""

    def __init__(self, book: Book, gap_days: int) -> None:
        self._book, self._gap_days = book, gap_days
        self._latest: tuple[int, Ints, SpreadRisk] | None = None
        """The row that was valued last, its valued positions and their risk, which the next row's profit needs."""

    def record(self, row: int, out: Arrays) -> None:
        """Fill `out`, whose arrays are by position."""
        out["status"][:] = statuses = self._book.statuses(row, np.arange(out["status"].size))
        valued = np.flatnonzero(statuses == PositionStatus.OK)
        risk = self._measure(row, valued, out) if valued.size else None
        if row:
            maturities = self._book.positions.contracts(int(self._book.days[row - 1])).maturities
            just_matured = (statuses == PositionStatus.MATURED) & (maturities > self._book.days[row - 1])
            self._explain(row, np.flatnonzero((statuses == PositionStatus.OK) | just_matured), out)
        self._latest = None if risk is None else (row, valued, risk)

    def _measure(self, row: int, chosen: Ints, out: Arrays) -> SpreadRisk:
        positions, curves = self._book.positions, self._book.curves(row)
        contracts, bought = positions.contracts(curves.day).select(chosen), positions.bought[chosen]
        risk = spread_risk(curves, contracts)
        higher_rates = self._book.market(row).with_rates_bumped(RATE_BUMP_BP).discount_curve
        measures = {
            "value": risk.value,
            "accrued": -contracts.accrued(curves.day, curves.calendar),
            "cs01": risk.cs01,
            "ir01": contracts.values(dataclasses.replace(curves, discount=higher_rates)) - risk.value,
            "recovery01": risk.recovery01,
            "jump_to_default": (1 - curves.recovery[contracts.names] - risk.value) * positions.default_share[chosen],
            "theta": carried(curves, contracts, curves.day + 1) - risk.value,
        }
        for name, per_unit in measures.items():
            out[name][chosen] = bought * per_unit + 0.0  # a seller's 0 is not -0
        out["cs01_by_tenor"][np.ix_(chosen, self._book.pillar_tenors)] = bought[:, None] * risk.cs01_by_tenor + 0.0
        out["par_spread_bp"][chosen] = risk.par_spread_bp
        out["maturity_years"][chosen] = (contracts.maturities - curves.day) / YEAR
        bucket_failed = np.isnan(risk.cs01_by_tenor) & np.isfinite(curves.spreads_bp[contracts.names])
        out["status"][chosen[np.isnan(sum(measures.values())) | bucket_failed.any(axis=1)]] = PositionStatus.BUMP_FAILED
        return risk

    def _explain(self, row: int, waiting: Ints, out: Arrays) -> None:
        days = self._book.days
        for earlier in range(row - 1, int(days.searchsorted(days[row] - self._gap_days)) - 1, -1):
            if not (waiting := waiting[self._book.positions.trade_day[waiting] <= days[earlier]]).size:
                return
            valued = self._book.statuses(earlier, waiting) == PositionStatus.OK
            if valued.any():
                self._explain_since(earlier, row, waiting[valued], out)
            waiting = waiting[~valued]

    def _explain_since(self, earlier: int, row: int, chosen: Ints, out: Arrays) -> None:
        positions, before, after = self._book.positions, self._book.curves(earlier), self._book.curves(row)
        contracts = positions.contracts(before.day).select(chosen)
        if self._latest and self._latest[0] == earlier:
            risk = self._latest[2].select(self._latest[1].searchsorted(chosen))
        else:
            risk = spread_risk(before, contracts)
        profit = explain_profit(before, after, contracts, risk)
        amounts = (profit.total, profit.carry, profit.spreads, profit.rates, profit.residual)
        for name, per_unit in zip(PROFITS, amounts, strict=True):
            out[name][chosen] = positions.bought[chosen] * per_unit + 0.0
        out["gap_days"][chosen] = after.day - before.day


def _sum(amounts: Floats) -> float:
    """Of the numbers that there are, exactly, so that their order does not count; NaN if there are none."""
    known = amounts[np.isfinite(amounts)]
    return math.fsum(known.tolist()) if known.size else math.nan


def _totals(by_position: Arrays, notionals: Floats) -> Arrays:
    statuses, valued = by_position["status"], np.isfinite(by_position["value"])
    left_out = [*(statuses == each for each in LEFT_OUT), valued & np.isnan(by_position["profit"])]
    totals: Arrays = {name: _sum(by_position[name]) for name in (*MEASURES, *PROFITS)}
    status = TotalStatus.OK
    if np.isin(statuses, (*UNVALUED, PositionStatus.BUMP_FAILED)).any():
        status = TotalStatus.POSITIONS_LEFT_OUT if valued.any() else TotalStatus.NO_POSITION_VALUED
    elif not valued.any():  # an empty book is worth 0
        totals = {name: np.nan_to_num(total) for name, total in totals.items()}
    return totals | {
        "cs01_by_tenor": [_sum(column) for column in by_position["cs01_by_tenor"].T],
        "valued": np.count_nonzero(valued),
        "left_out": np.sum(left_out, axis=1),
        "left_out_notional": [math.fsum(notionals[each].tolist()) for each in left_out],
        "status": status,
    }
