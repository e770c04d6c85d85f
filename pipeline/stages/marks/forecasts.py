"""Each name's forecast on every date, and how earlier ones did: `forecast` and `track_record`."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats
from hazardgrid.models.history.forecast import record
from hazardgrid.models.history.forecast.outlook import RANGE, SETTLED
from hazardgrid.models.history.forecast.state import Readiness, State, contract_series, read_history
from hazardgrid.models.market.days import YEAR, to_days
from hazardgrid.pipeline.stage import ALL_DAYS, Block, Groups, Stage
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, FORECAST, GRID, QUOTES, TRACK_RECORD, values_of


class ForecastStatus(enum.IntEnum):
    PENDING = 0
    OK = Readiness.OK
    NO_QUOTE = Readiness.NO_QUOTE
    """At the tenor whose history is used."""
    TOO_LITTLE_HISTORY = Readiness.TOO_LITTLE_HISTORY
    STALE = Readiness.STALE
    CRASHED = schema.CRASHED


class RecordStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_QUOTE = 2
    NO_EARLIER_FORECAST = 3
    CRASHED = schema.CRASHED


_VOLS = ("expected_vol", "low_vol", "high_vol")
_FORECAST_LAYOUT: schema.Layout = {
    "spread_bp": ((*GRID, "quantile"), float),
    **dict.fromkeys(("spot_bp", *_VOLS, *State._fields), (GRID, float)),
    "status": (GRID, ForecastStatus),
}
_RECORD_LAYOUT: schema.Layout = {
    "forecast_days": (GRID, np.int16),
    **dict.fromkeys(("realised_bp", "interval_low_bp", "interval_high_bp", "rank"), (GRID, float)),
    **dict.fromkeys(("covered", "interval_score", "crps"), ((*GRID, "forecaster"), float)),
    **dict.fromkeys((*_VOLS, "realised_vol", "vol_inside"), (GRID, float)),
    "status": (GRID, RecordStatus),
}
_MEANINGS = {
    "quantile": "forecast probability of a lower spread",
    "spread_bp": "quantile of the spread at the horizon",
    "low_vol": "10% point of the vol up to the horizon",
    "high_vol": "90% point of the vol up to the horizon",
    "realised_bp": "spread on this date",
    "realised_vol": "vol of the overlapping ten-day log changes since the forecast",
    "interval_low_bp": "5% point of the earlier forecast",
    "interval_high_bp": "95% point of the earlier forecast",
}


def stored_state(forecast: xr.Dataset) -> State:
    return State(*(forecast[name].values for name in State._fields))


@dataclasses.dataclass(frozen=True, eq=False)
class ForecastStage(Stage):
    tenor: float
    horizon_days: int
    quantiles: tuple[float, ...]

    all_dates = True

    @property
    def writes(self) -> tuple[str, ...]:
        return (FORECAST, TRACK_RECORD)

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {QUOTES: ["spread_bp"], CURVES: ["conventional_spread_bp"]}

    @property
    def lookback_days(self) -> int:
        return ALL_DAYS

    def settings(self) -> dict[str, Any]:
        terms = {"history_tenor": self.tenor, "horizon_days": self.horizon_days, "quantiles": list(self.quantiles)}
        return {f"marks.{key}": value for key, value in terms.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        axes = {name: quotes[name].variable for name in GRID}
        terms = {"tenor": self.tenor, "horizon_days": self.horizon_days, "range": RANGE}
        forecast = schema.blank(_FORECAST_LAYOUT, axes | {"quantile": self.quantiles})
        scored = schema.blank(_RECORD_LAYOUT, axes | {"forecaster": record.FORECASTERS})
        return {
            FORECAST: schema.described(forecast, _MEANINGS).assign_attrs(terms),
            TRACK_RECORD: schema.described(scored, _MEANINGS).assign_attrs(terms, interval=record.COVERAGE),
        }

    def seconds_per_cell(self) -> float:
        return 2e-5

    def _spreads(self, block: Block) -> Floats:
        """By (date, entity). An upfront counts as its conventional spread."""
        place = np.flatnonzero(block.quotes["tenor"].values == self.tenor)
        if not place.size:
            return np.full(block.todo.shape, np.nan)
        quoted = block.quotes["spread_bp"].values[..., place[0]]
        converted = block.inputs[CURVES]["conventional_spread_bp"].values[..., place[0]]
        return np.where(np.isnan(quoted), converted, quoted)

    def record_forecasts(self, block: Block, forecast: xr.Dataset) -> None:
        """Fill a blank `forecast`."""
        out, days, years = values_of(forecast), to_days("date", forecast["date"].values), self.horizon_days / YEAR
        out["spot_bp"][...], series = self._spreads(block), contract_series(days)
        for column in np.flatnonzero(block.todo.any(axis=0)):
            spreads = out["spot_bp"][:, column]
            out["status"][:, column], state = read_history(days, spreads, series)
            changes = SETTLED.change_quantiles(state, years, self.quantiles)
            out["spread_bp"][:, column] = spreads[:, None] * np.exp(changes)
            for name, values in zip((*State._fields, *_VOLS), (*state, *SETTLED.vols(state, years)), strict=True):
                out[name][:, column] = values

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups = self.blank(block.quotes)
        self.record_forecasts(block, groups[FORECAST])
        out, spreads = values_of(groups[TRACK_RECORD]), groups[FORECAST]["spot_bp"].values
        days, states = to_days("date", out["date"]), stored_state(groups[FORECAST])
        out["status"][...] = np.where(spreads > 0, RecordStatus.NO_EARLIER_FORECAST, RecordStatus.NO_QUOTE)
        for column in np.flatnonzero(block.todo.any(axis=0)):
            history = (days, spreads[:, column], states.at(np.s_[:, column]))
            known = record.outcomes(*history, self.horizon_days)
            known = record.Outcomes(*(each[block.todo[known.rows, column]] for each in known))
            for name, values in record.track_record(SETTLED, *history, known).items():
                out[name][known.rows, column] = values
            out["status"][known.rows, column] = RecordStatus.OK
        return groups
