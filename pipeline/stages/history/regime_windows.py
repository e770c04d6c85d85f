"""Regimes as they were known on each date: `regimes_rolling/<states>` and `regimes_expanding/<states>`.

The model is refitted at the start of each period of `refit_days`, on earlier quotes only, and filtered up to
the date. Anchors, generators and the splits of backtests use these groups, never the full-sample fit.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.history.regimes import fit as em
from hazardgrid.models.history.regimes.observations import STALE_SHARE, from_levels, usual_step
from hazardgrid.models.numerics.markov import regime_generator
from hazardgrid.pipeline.stage import ALL_DAYS, Block, Groups, Stage
from hazardgrid.pipeline.stages.history.regimes import RegimeStatus, blank_regimes, history_of, status_of
from hazardgrid.pipeline.study.tables.regimes import Regimes
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, QUOTES, values_of

_LAYOUT: schema.Layout = {
    **dict.fromkeys(("mean", "std", "filtered"), ((*GRID, "state"), float)),
    **dict.fromkeys(("transition", "generator"), ((*GRID, "state", "next_state"), float)),
    **dict.fromkeys(("vol_forecast", "log_likelihood"), (GRID, float)),
    "status": (GRID, RegimeStatus),
}


@dataclasses.dataclass(frozen=True, eq=False)
class RegimeWindowStage(Stage):
    window: str
    states: int
    regimes: Regimes

    uses_market = False

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"regimes_{self.window}/{self.states}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {QUOTES: ["spread_bp"]}

    @property
    def lookback_days(self) -> int:
        return self.regimes.window_days + self.regimes.refit_days if self.window == "rolling" else ALL_DAYS

    def settings(self) -> dict[str, Any]:
        unused = {"states", "windows", "adf_lags", "signal_states"} | (
            {"window_days"} if self.window != "rolling" else set()
        )
        used = self.regimes.model_dump(exclude=unused)
        return {f"regimes.{key}": value for key, value in used.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        axes = {name: quotes[name].variable for name in GRID}
        return {self.writes[0]: blank_regimes(_LAYOUT, self.states, axes, self.regimes.unit)}

    def seconds_per_cell(self) -> float:
        return 3e-4 * self.regimes.starts * self.states**3 / self.regimes.refit_days

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, terms = self.blank(block.quotes), self.regimes
        out = values_of(groups[self.writes[0]])
        out["status"][:] = RegimeStatus.NO_QUOTES
        for column in np.flatnonzero(block.todo.any(axis=0)).tolist():
            rows, days, levels = history_of(block.quotes, terms, column)
            periods = days // terms.refit_days * terms.refit_days
            for start in np.unique(periods[block.todo[rows, column]]):
                first = np.searchsorted(days, start - terms.window_days) if self.window == "rolling" else 0
                used = slice(first, np.searchsorted(periods, start, side="right"))
                self._period(
                    out, (rows[used], column), days[used], levels[used], int(np.searchsorted(days[used], start))
                )
        return groups

    def _period(self, out: dict[str, Any], at: tuple[Ints, int], days: Ints, levels: Floats, known: int) -> None:
        """Fit on the first `known` quotes, and filter through the rest."""
        terms, step, cells = self.regimes, usual_step(days[:known]), (at[0][known:], at[1])
        past = from_levels(days[:known], levels[:known], terms.transform, step)
        fit = em.fit_series(past, self.states, terms.starts, terms.seed, terms.iterations)
        out["status"][cells] = status_of(fit)
        if isinstance(fit, em.Obstacle) or not fit.converged:
            return
        whole = from_levels(days, levels, terms.transform, step, past.zero_share > STALE_SHARE)
        out["filtered"][cells] = filtered = fit.probabilities_on(whole)[0, whole.places[known - 1 :]]
        for name in ("mean", "std", "transition", "log_likelihood"):
            out[name][cells] = getattr(fit, name)
        out["generator"][cells] = regime_generator(fit.transition, past.steps_per_year)
        variances = fit.step_variances(max(round(terms.forecast_years * past.steps_per_year), 1))
        vols = np.sqrt(past.steps_per_year * np.sum(filtered * variances, axis=1))
        out["vol_forecast"][cells] = vols / levels[known:] if terms.transform == "changes" else vols
