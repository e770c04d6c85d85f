"""The hazard curve of every entity and date, and its quotes in all three terms: `curves`."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Ints
from hazardgrid.models.market.hazards import Pillar, flat_hazards
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import QuotedCurves
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, GRID, QUOTES, values_of


class CurveStatus(enum.IntEnum):
    """On a failure `failed_tenor` names the tenor. The shorter tenors stand; the others hold nothing."""

    PENDING = 0
    OK = 1
    CRASHED = schema.CRASHED
    NO_QUOTES = 2
    NO_RATES = 3
    NEGATIVE_HAZARD = 4
    NO_HAZARD_HIGH_ENOUGH = 5


_BY_TENOR = (
    "survival",
    "hazard",
    "maturity_years",
    "annuity",
    "par_spread_bp",
    "conventional_spread_bp",
    "upfront_bp",
    "coupon_bp",
)
_LAYOUT: schema.Layout = {
    **dict.fromkeys(_BY_TENOR, ((*GRID, "tenor"), float)),
    **dict.fromkeys(("recovery", "failed_tenor"), (GRID, float)),
    "status": (GRID, CurveStatus),
}
_STATUS_OF_PILLAR = np.array([CurveStatus.OK, *(CurveStatus[each.name] for each in list(Pillar)[1:])])


@dataclasses.dataclass(frozen=True, eq=False)
class CurveStage(Stage):
    interpolation: str = "constant"

    chains = True

    @property
    def writes(self) -> tuple[str, ...]:
        return (CURVES,)

    @property
    def reads(self) -> Mapping[str, None]:
        return {QUOTES: None}

    def settings(self) -> dict[str, Any]:
        return {"market.interpolation": self.interpolation}

    def blank(self, quotes: xr.Dataset) -> Groups:
        curves = schema.blank(_LAYOUT, {name: quotes[name].variable for name in (*GRID, "tenor")})
        return {CURVES: curves.assign_attrs(interpolation=self.interpolation)}

    def seconds_per_cell(self) -> float:
        return 5e-5

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, curves = (self.blank(block.quotes), QuotedCurves(block.quotes, block.market, self.interpolation))
        out, quoted = values_of(groups[CURVES]), np.asarray(curves.used.any(axis=2))
        out["status"][...] = np.where(quoted, CurveStatus.NO_RATES, CurveStatus.NO_QUOTES)
        for row, market in enumerate(curves.markets):
            pending = np.flatnonzero(block.todo[row] & quoted[row] & (market is not None))
            for columns, used in curves.sharing_legs(row, pending):
                _record(out, curves, row, columns, used)
        return groups


def _record(out: dict[str, Any], curves: QuotedCurves, row: int, columns: Ints, used: Bools) -> None:
    at, solved = (row, columns[:, None], used), curves.bootstrap(row, columns, used)
    coupons = curves.coupons_bp(at)
    upfronts = solved.upfront_bp(coupons)
    conventional = flat_hazards(solved.legs, solved.recovery, coupons, upfronts).par_spread_bp
    values = (
        solved.survival,
        solved.hazard,
        solved.legs.ends,
        solved.annuity,
        solved.par_spread_bp,
        conventional,
        upfronts,
        coupons,
    )
    for name, value in zip(_BY_TENOR, values, strict=True):
        out[name][at] = value
    worst = solved.pillars.max(axis=1)
    out["recovery"][row, columns], out["status"][row, columns] = solved.recovery, _STATUS_OF_PILLAR[worst]
    out["failed_tenor"][row, columns] = np.where(
        worst > Pillar.OK, out["tenor"][used][solved.pillars.argmax(axis=1)], np.nan
    )
