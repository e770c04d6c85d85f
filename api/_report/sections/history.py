"""History fits: how the models compare, and how their parameters hold through time beside the daily fits'."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid._report.data.tables import Table, day, fixed, percent, significant
from hazardgrid._report.plots.figures import INK, Picture, colour, panels, picture
from hazardgrid.models.history.likelihood.dynamics import HISTORY_MODELS
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.schema import OK
from hazardgrid.storage.store.store import Store, Window

_NAMES_AT_ONCE = 64
_PANELS = 5


def _models(store: Store) -> list[str]:
    return [group.split("/")[1] for group in store.groups if group.startswith("history_fits/")]


def _daily_fits(store: Store, model: str, window: Window) -> xr.DataArray | None:
    """The best parameters of the same model, where it is also fitted to each day's curve alone."""
    group = f"fits/{model}"
    return store.read(group, ["parameters"], window)["parameters"].isel(solution=0) if group in store.groups else None


def _beside_daily(fits: xr.Dataset, daily: xr.DataArray | None) -> pd.DataFrame:
    """One name's refits by (date, parameter), with what the daily fits did since the refit before."""
    refits = fits.isel(date=fits["status"].values == OK)
    values, errors = (pd.DataFrame(refits[name].to_pandas()) for name in ("parameters", "stderr"))
    columns = {"value": values, "stderr": errors, "change": values.diff()}
    if daily is not None and len(values):
        paths = (
            pd.DataFrame(daily.to_pandas()).dropna(how="all").reindex(columns=values.columns).loc[: values.index[-1]]
        )
        periods = values.index[values.index.searchsorted(paths.index)]
        columns |= {f"daily_{name}": paths.groupby(periods).agg(name) for name in ("min", "median", "max")}
        columns["daily_largest_jump"] = paths.diff().abs().groupby(periods).max()
    return pd.DataFrame({name: each.reindex(values.index).stack() for name, each in columns.items()})


def stability_frames(store: Store) -> Iterator[pd.DataFrame]:
    """The table "history-stability": a row for each model, name, refit and parameter."""
    if not (models := _models(store)):
        raise StoreError(f"{store.path}: has no history fits; add a [history] table to the study")
    daily_columns = ["daily_min", "daily_median", "daily_max", "daily_largest_jump"]
    for model in models:
        for first in range(0, store.axis(f"history_fits/{model}", "entity").size, _NAMES_AT_ONCE):
            window = Window(slice(None), slice(first, first + _NAMES_AT_ONCE))
            fits = store.read(f"history_fits/{model}", ["parameters", "stderr", "status"], window)
            daily = _daily_fits(store, model, window)
            frames = {
                (model, name): _beside_daily(fits.sel(entity=name), daily if daily is None else daily.sel(entity=name))
                for name in fits["entity"].values
            }
            frame = pd.concat(frames, names=["model", "entity", "date", "parameter"])
            yield frame.reindex(columns=["value", "stderr", "change", *daily_columns]).reset_index()


def _median(values: Any) -> float:
    values = np.asarray(values, dtype=np.float64)
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else np.nan


class HistoryReport:
    """The name with the most refits is shown in full."""

    def __init__(self, store: Store) -> None:
        self._store = store
        fitted = {model: store.status(f"history_fits/{model}") == OK for model in _models(store)}
        self._fitted = {model: mask for model, mask in fitted.items() if mask.any()}
        self.models = list(self._fitted)
        column = int(np.argmax(np.sum([mask.sum(axis=0) for mask in fitted.values()], axis=0))) if self.models else 0
        self._window = Window(slice(None), slice(column, column + 1))

    def _read(self, folder: str, name: str) -> Any:
        """By model first."""
        return np.array([self._store.values(f"{folder}/{model}", name) for model in self.models])

    def _comparison(self) -> pd.DataFrame:
        shared = np.all(list(self._fitted.values()), axis=0)
        densities, refits = self._read("history", "log_density"), np.array(list(self._fitted.values()))
        later = np.isfinite(densities).all(axis=0) & ~refits.any(axis=0)
        columns: dict[str, Any] = {"refits": refits.sum(axis=(1, 2))}
        columns["converged"] = (self._read("history_fits", "converged") & refits).sum(axis=(1, 2)) / columns["refits"]
        errors = np.where(refits, self._read("history_fits", "rmse_bp"), np.nan)
        columns["rmse_bp"] = [_median(each) for each in errors]
        columns["residual_std"] = [
            np.nanstd(each) if np.isfinite(each).any() else np.nan for each in self._read("history", "residual")
        ]
        columns["log_density"] = densities[:, later].mean(axis=1) if later.any() else np.nan
        for name in ("aic", "bic"):
            wins = np.bincount(self._read("history_fits", name)[:, shared].argmin(axis=0), minlength=len(self.models))
            columns[name] = wins / shared.sum() if shared.any() else np.nan
        return pd.DataFrame(columns, self.models)

    def overview(self) -> Table:
        rows = [
            [str(model), f"{row['refits']:,.0f}", percent(row["converged"]), fixed(row["rmse_bp"], 2)]
            + [percent(row[name]) for name in ("aic", "bic")]
            + [fixed(row[name], 2) for name in ("log_density", "residual_std")]
            for model, row in self._comparison().iterrows()
        ]
        header = ["model", "refits", "converged", "median RMSE, bp", "best by AIC", "by BIC"]
        later = ["log density of a later curve", "std of the residuals (1 is right)"]
        return Table("Models fitted to the history of each name", header + later, rows)

    def names_in_full(self) -> Iterator[tuple[Picture, list[Table]]]:
        for model in self.models:
            fits = self._store.read(f"history_fits/{model}", None, self._window).isel(entity=0)
            if (fits["status"] == OK).any():
                daily = _daily_fits(self._store, model, self._window)
                daily = None if daily is None else daily.isel(entity=0)
                yield self._picture(model, fits, daily), self._tables(model, fits, daily)

    def _tables(self, model: str, fits: xr.Dataset, daily: xr.DataArray | None) -> list[Table]:
        frame, last = _beside_daily(fits, daily), fits.isel(date=np.flatnonzero(fits["status"] == OK)[-1])
        rows = []
        for name in fits["parameter"].values:
            refits, latest = frame.xs(name, level="parameter"), last.sel(parameter=name)
            error = "held, or on a bound" if latest["at_limit"] else significant(latest["stderr"].item(), 2)
            moves = (refits["change"].abs(), refits.get("daily_largest_jump", np.nan))
            rows.append(
                [
                    name,
                    significant(latest["parameters"].item()),
                    error,
                    *(significant(_median(each), 2) for each in moves),
                ]
            )
        header = [
            "parameter",
            "value",
            "standard error",
            "median change at a refit",
            "daily fits: median largest jump between refits",
        ]
        subject = f"{model} on {fits['entity'].item()}, as of {day(last['date'].values)}"
        statistics = [str(each).replace("_", " ") for each in fits["diagnostic"].values]
        diagnostics = [fixed(each, 2) for each in last["diagnostics"].values]
        return [Table(subject, header, rows), Table(f"Residuals of {subject}", statistics, [diagnostics], "")]

    def _picture(self, model: str, fits: xr.Dataset, daily: xr.DataArray | None) -> Picture:
        names = [name for name in HISTORY_MODELS[model].ranges if "_real" not in name]
        if daily is not None:
            names += [name for name in daily["parameter"].values if name in fits["parameter"] and name not in names]
        columns = len(names) + 1 if len(names) < _PANELS else 4
        figure, axes = panels(columns, rows=-(-(len(names) + 1) // columns), height=2.2, sharex=True)
        path = self._store.read(f"history/{model}", ["intensity"], self._window)["intensity"]
        axes[0, 0].plot(path["date"], path.values[:, 0], color=INK, linewidth=1)
        axes[0, 0].set_title("filtered intensity")
        refits = fits.isel(date=fits["status"].values == OK)
        for name, ax in zip(names, axes.flat[1:], strict=False):
            values, errors = (refits[each].sel(parameter=name).values for each in ("parameters", "stderr"))
            if daily is not None and name in daily["parameter"]:
                ax.plot(daily["date"], daily.sel(parameter=name), color=colour(1), linewidth=0.7)
            ax.errorbar(refits["date"].values, values, 1.96 * errors, color=colour(0), marker="o", linewidth=1)
            ax.set_title(name)
        for ax in axes.flat[len(names) + 1 :]:
            ax.set_visible(False)
        caption = "Blue: each refit to the window that ends on its date, with its 95% interval. "
        caption += "Orange: the fit to each day's curve alone." * (daily is not None)
        return picture(figure, f"{model}: parameters of {fits['entity'].item()} through time", caption)
