"""History models as they were known on each date: `history_fits/<model>` and `history/<model>`.

A name is refitted on its first quoted date in each period of `refit_days`, to the window that ends there. The filter
then runs on with those parameters, so a night's quotes cost no new fit.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.history.likelihood.dynamics import HISTORY_MODELS
from hazardgrid.models.history.likelihood.fit import (
    DIAGNOSTICS,
    MOST_MOVE_RATIO,
    Obstacle,
    fit_history,
    parameter_names,
)
from hazardgrid.models.history.likelihood.model import HistoryModel
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.history.panels import HistoryStatus, Panels, Selection
from hazardgrid.pipeline.study.tables.history import History
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, QUOTES, values_of

_BY_PARAMETER, _BY_TENOR = (*GRID, "parameter"), (*GRID, "tenor")
MODEL: schema.Layout = {
    "parameters": (_BY_PARAMETER, float),
    "quote_error": (_BY_TENOR, float),
    "step_days": (GRID, float),
}
"""What makes a `HistoryModel`."""
FIT: schema.Layout = {
    **MODEL,
    "stderr": (_BY_PARAMETER, float),
    "at_limit": (_BY_PARAMETER, bool),
    "quote_error_se": (_BY_TENOR, float),
    **dict.fromkeys(("log_likelihood", "aic", "bic", "rmse_bp", "best_share"), (GRID, float)),
    "diagnostics": ((*GRID, "diagnostic"), float),
    **dict.fromkeys(("curves_used", "wild_quotes"), (GRID, np.int32)),
    "converged": (GRID, bool),
    "status": (GRID, HistoryStatus),
}
PATH: schema.Layout = {
    **dict.fromkeys(("intensity", "residual", "log_density"), (GRID, float)),
    "factors": ((*GRID, "factor"), float),
    "model_spread_bp": (_BY_TENOR, float),
}
_SECONDS_A_START = 0.15
_MOST_PARTS = 64


def blank_history(layout: schema.Layout, model: str, axes: Mapping[str, Any]) -> xr.Dataset:
    """`axes` has the dates, the entities and the tenors."""
    dynamics = HISTORY_MODELS[model]
    factors = xr.Variable("factor", np.arange(dynamics.factor_count) + 1, {"long_name": "number of the factor"})
    axes = {**axes, "parameter": parameter_names(dynamics), "diagnostic": DIAGNOSTICS, "factor": factors}
    used = {dim for dims, _ in layout.values() for dim in dims}
    return schema.blank(layout, {name: labels for name, labels in axes.items() if name in used})


def fit_results(model: str, window: Selection | None, tenors: int, starts: int, seed: int) -> dict[str, Any]:
    """The variables of `FIT` for one window, on an axis of so many tenors."""
    fit = fit_history(HISTORY_MODELS[model], window.panel, starts, seed) if window else Obstacle.TOO_FEW_CURVES
    if isinstance(fit, Obstacle):
        return {"status": HistoryStatus[fit.name]}
    assert window is not None
    for name in ("quote_error", "quote_error_se"):
        values, fit[name] = fit[name], np.full(tenors, np.nan)
        fit[name][window.places] = values
    sound = 1 / MOST_MOVE_RATIO <= fit["diagnostics"][DIAGNOSTICS.index("move_ratio")] <= MOST_MOVE_RATIO
    return fit | {"status": HistoryStatus.OK if sound else HistoryStatus.WRONG_VOL}


def stored_model(model: str, values: Mapping[str, Any], cell: Cell, places: Ints) -> HistoryModel:
    """From the variables of `MODEL`, for the tenors in `places`."""
    named = dict(zip(values["parameter"], values["parameters"][cell], strict=True))
    errors: Floats = values["quote_error"][cell][places, None]
    return HistoryModel(HISTORY_MODELS[model], named, errors, float(values["step_days"][cell]))


def filtered_path(
    model: str, fits: Mapping[str, Any], fitted: Cell, panels: Panels, column: int, first_day: float, rows: Ints
) -> dict[str, Floats]:
    """The variables of `PATH` on these rising `rows`, under the fit at `fitted`, from a filter begun on `first_day`.

    They are NaN where the name has no quote at the fit's tenors. A curve that has not moved keeps the last factors.
    """
    places = np.flatnonzero(np.isfinite(fits["quote_error"][fitted]))
    window = panels.select(column, first_day, panels.days[rows[-1]], places=places)
    assert window is not None
    fit = stored_model(model, fits, fitted, window.places)
    filtered = fit.filter(window.panel)
    factors, spreads_bp = (filtered.factors[..., 0], np.full((window.rows.size, panels.tenors.size), np.nan))
    spreads_bp[:, window.places] = fit.spreads_bp(window.panel, factors)

    latest = np.searchsorted(window.rows, rows, side="right") - 1
    quoted = np.where(np.isfinite(panels.spreads_bp(column)[rows][:, places]).any(axis=1), 1.0, np.nan)
    moved = np.where(window.rows[latest] == rows, 1.0, np.nan)
    return {
        "factors": factors[latest] * quoted[:, None],
        "intensity": factors.sum(axis=1)[latest] * quoted,
        "model_spread_bp": spreads_bp[latest] * quoted[:, None],
        "residual": fit.residuals(window.panel, filtered)[0][latest] * moved,
        "log_density": filtered.log_density[latest, 0] * moved,
    }


@dataclasses.dataclass(frozen=True, eq=False)
class _HistoryStage(Stage):
    model: str
    history: History
    interpolation: str
    seed: int

    @property
    def lookback_days(self) -> int:
        return self.history.window_days + self.history.refit_days

    def settings(self) -> dict[str, Any]:
        terms = self.history.model_dump(mode="json", exclude={"models"})
        shared = {"market.interpolation": self.interpolation, "seed": self.seed}
        return {f"history.{key}": value for key, value in terms.items()} | shared

    def _blank(self, layout: schema.Layout, quotes: xr.Dataset) -> Groups:
        axes = {name: quotes[name].variable for name in _BY_TENOR}
        terms = self.history.model_dump(include={"window_days", "refit_days"})
        return {self.writes[0]: blank_history(layout, self.model, axes).assign_attrs(terms)}

    def _panels(self, block: Block) -> Panels:
        return Panels(block, self.interpolation, self.history)

    def _periods(self, panels: Panels, column: int) -> list[Ints]:
        """The name's quoted rows, for each period that has any."""
        rows = np.flatnonzero(panels.statuses(column) == HistoryStatus.OK)
        periods = (panels.days[rows] - 4) // self.history.refit_days
        return np.split(rows, np.flatnonzero(np.diff(periods)) + 1) if rows.size else []


class HistoryFitStage(_HistoryStage):
    @property
    def writes(self) -> tuple[str, ...]:
        return (f"history_fits/{self.model}",)

    @property
    def reads(self) -> Mapping[str, None]:
        return {QUOTES: None}

    def blank(self, quotes: xr.Dataset) -> Groups:
        return self._blank(FIT, quotes)

    def seconds_per_cell(self) -> float:
        size = HISTORY_MODELS[self.model].factor_count ** 3 * self.history.window_days / 730 / self.history.step_days
        return _SECONDS_A_START * self.history.starts * size / self.history.refit_days

    def count_parts(self, block: Block) -> int:
        """About one for each refit."""
        periods = (block.quotes["date"].values.astype("datetime64[D]").astype(int) - 4) // self.history.refit_days
        due = block.todo[np.diff(periods, prepend=-2) != 0]
        return int(np.clip(due.sum(), 1, _MOST_PARTS))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[Cell, dict[str, Any]]:
        panels, terms, results = self._panels(block), self.history, {}
        columns = np.flatnonzero(block.todo.any(axis=0)).tolist()
        firsts = [(int(rows[0]), column) for column in columns for rows in self._periods(panels, column)]
        for row, column in [cell for cell in firsts if block.todo[cell]][part::parts]:
            day = int(panels.days[row])
            window = panels.select(column, day - terms.window_days, day, terms.step_days)
            window = window if window and day - window.panel.days[0] >= terms.least_days else None
            results[row, column] = fit_results(self.model, window, panels.tenors.size, terms.starts, self.seed)
        return results

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups = self.blank(block.quotes)
        out = values_of(groups[self.writes[0]])
        out["status"][...] = HistoryStatus.NOT_SCHEDULED
        for part in parts or [self.compute_part(block, 0, 1)]:
            for cell, results in part.items():
                for name, value in results.items():
                    out[name][cell] = value
        return groups


class HistoryFilterStage(_HistoryStage):
    @property
    def writes(self) -> tuple[str, ...]:
        return (f"history/{self.model}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return {QUOTES: None, f"history_fits/{self.model}": [*MODEL, "status"]}

    def blank(self, quotes: xr.Dataset) -> Groups:
        return self._blank({**PATH, **MODEL, "status": (GRID, HistoryStatus)}, quotes)

    def seconds_per_cell(self) -> float:
        return 1e-3

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, panels = self.blank(block.quotes), self._panels(block)
        out, fits = values_of(groups[self.writes[0]]), values_of(block.inputs[f"history_fits/{self.model}"])
        for column in np.flatnonzero(block.todo.any(axis=0)).tolist():
            out["status"][:, column] = panels.statuses(column)
            for rows in (rows for rows in self._periods(panels, column) if block.todo[rows, column].any()):
                fitted, first_day = (int(rows[0]), column), panels.days[rows[0]] - self.history.window_days
                if fits["status"][fitted] != HistoryStatus.OK:
                    out["status"][rows, column] = HistoryStatus.NO_FIT
                    continue
                path = filtered_path(self.model, fits, fitted, panels, column, first_day, rows)
                for name, values in (path | {name: fits[name][fitted] for name in MODEL}).items():
                    out[name][rows, column] = values
                out["status"][rows[np.isnan(path["intensity"])], column] = HistoryStatus.NOT_FINITE
                unquoted = np.isnan(panels.spreads_bp(column)[rows] + fits["quote_error"][fitted]).all(axis=1)
                out["status"][rows[unquoted], column] = HistoryStatus.NO_QUOTES
        return groups
