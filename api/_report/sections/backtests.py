"""Summaries of `backtest/<name>` and `scores/<name>`: the ranking, its sentences and its figures."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hazardgrid._report.data.tables import Table, fixed, percent
from hazardgrid._report.plots.archive_plots import through_time
from hazardgrid._report.plots.figures import INK, PERCENT, Picture, colour, panels, picture
from hazardgrid._report.sections import validation
from hazardgrid._report.sections.regimes import known_states
from hazardgrid.models.history.scores import diebold_mariano
from hazardgrid.models.history.series import mean_and_error
from hazardgrid.models.market.days import to_days
from hazardgrid.pipeline.stages.backtests.stage import RIVALS
from hazardgrid.pipeline.stages.backtests.trades import HEDGES, TradeStatus
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.store import Store

_PREDICTIONS = (*RIVALS, "regression")
_NAIVE = _PREDICTIONS[2:]
_MEMORY_DAYS = 14  # errors on the curve persist, since the shape that a model cannot take does
_COUNTS = {each.name.lower(): each for each in list(TradeStatus)[2:]}


def _column(name: str) -> str:
    return name.replace(" ", "_")


def _with_error(row: Any, name: str, show: Any = lambda value: fixed(value, 2)) -> str:
    return f"{show(row[name])} ± {show(row[f'{name}_se'])}"


class Backtests:
    """Models are compared on the curves and trades that all of them have, but for a model that has none."""

    def __init__(self, store: Store, regime: np.ndarray | None = None) -> None:
        """With a `regime`, a mask by (date, entity), only the tests that began in it count."""
        self._store = store
        self.models = [group.split("/")[1] for group in store.groups if group.startswith("backtest/")]
        if not self.models:
            raise StoreError(f"{store.path}: has no backtest; add a [backtest] table to the study")
        self.terms = store.group_attrs(f"backtest/{self.models[0]}")
        self.dates = store.axis(f"backtest/{self.models[0]}", "date").values
        self._curves, self._trades = (
            self._shared(result, length, regime)
            for result, length in (("curve_rmse_bp", "gap_days"), ("pnl_bp", "trade_days"))
        )

    def _shared(self, result: str, length: str, regime: np.ndarray | None) -> Any:
        """The cells in which every model that has this `result` anywhere has it."""
        masks = {model: np.isfinite(self._read(model, result)[..., 0]) for model in self.models}
        tested = [model for model in self.models if masks[model].any()] or self.models
        shared = np.all([masks[model] for model in tested], axis=0)
        if regime is not None:
            days = to_days("date", self.dates)
            began = np.searchsorted(days, days[:, None] - self._read(tested[0], length))
            shared &= np.take_along_axis(regime, began, 0)
        return shared

    def _scored(self, model: str) -> bool:
        """Not so in a store of release 0.1.0 that has not been run since."""
        return f"scores/{model}" in self._store.groups

    def _read(self, model: str, name: str) -> Any:
        group = "backtest" if name in self._store.variables(f"backtest/{model}") else "scores"
        return self._store.values(f"{group}/{model}", name)

    def _traded(self, model: str, name: str) -> Any:
        values = self._read(model, name)
        return np.where(self._trades.reshape(self._trades.shape + (1,) * (values.ndim - 2)), values, np.nan)

    def _errors(self, model: str) -> Any:
        """By (date, entity, prediction)."""
        errors = self._read(model, "curve_rmse_bp")
        regression = self._read(model, "regression_rmse_bp") if self._scored(model) else errors[..., 0] * np.nan
        return np.where(self._curves[..., None], np.dstack([errors, regression]), np.nan)

    def _row(self, model: str) -> dict[str, Any]:
        days, errors = to_days("date", self.dates), self._errors(model)
        row = dict[str, Any](model=model, curves=int(np.isfinite(errors[..., 0]).sum()))

        def add(name: str, values: Any, overlap: float) -> None:
            row[name], row[f"{name}_se"] = mean_and_error(days, values, overlap)

        overlap, by_rival = (
            max(self.terms["step_days"], _MEMORY_DAYS),
            dict(zip(_PREDICTIONS, np.moveaxis(errors, 2, 0), strict=True)),
        )
        for rival, values in by_rival.items():
            add(f"curve_{_column(rival)}_bp", values, overlap)
        row["best_naive"] = min(_NAIVE, key=lambda rival: row[f"curve_{rival}_bp"])
        for rival in RIVALS[:2]:
            add(f"{_column(rival)}_less_naive_bp", by_rival[rival] - by_rival[row["best_naive"]], overlap)
        for rival in _NAIVE:
            comparison = diebold_mariano(days, by_rival["model move"], by_rival[rival], overlap)
            row[f"model_move_over_{rival}"], row[f"model_move_over_{rival}_p"] = comparison.ratio, comparison.p_value

        pnl, overlap = self._traded(model, "pnl_bp"), self.terms["expiry_days"]
        row["trades"] = int(np.isfinite(pnl[..., 0]).sum())
        for index, hedge in enumerate(HEDGES):
            add(f"pnl_{hedge}_bp", pnl[..., index], overlap)
            square, error = mean_and_error(days, pnl[..., index] ** 2, overlap)
            row[f"error_{hedge}_bp"] = np.sqrt(square)
            row[f"error_{hedge}_bp_se"] = error / (2 * np.sqrt(square)) if square else error
        implied, realised = (self._traded(model, name) for name in ("implied_vol", "realised_vol"))
        add("implied_vol", implied + 0 * realised, overlap)
        add("realised_vol", realised + 0 * implied, overlap)
        add("implied_less_realised", implied - realised, overlap)
        add("coverage", self._traded(model, "inside"), overlap)
        comparison = diebold_mariano(days, pnl[..., 1] ** 2, pnl[..., 2] ** 2, overlap)
        row["error_model_over_black"], row["error_model_over_black_p"] = comparison.ratio**0.5, comparison.p_value
        if self._scored(model):
            row |= validation.tests(days, overlap, self.terms["interval"], functools.partial(self._traded, model))

        statuses = self._read(model, "trade_status")
        row |= {name: np.count_nonzero(statuses == code) for name, code in _COUNTS.items()}
        row["trades_over_a_roll"] = int(np.nansum(self._traded(model, "trade_rolled")))
        row["missed_hedges"] = int(np.nansum(self._traded(model, "missed_hedges")))
        row["curves_over_a_roll"] = np.count_nonzero(self._read(model, "rolled") & self._curves)
        row["curves_over_a_gap"] = np.count_nonzero(
            (self._read(model, "gap_days") > self.terms["step_days"] + 3) & self._curves
        )
        return row

    @functools.cached_property
    def ranking(self) -> pd.DataFrame:
        """By the root-mean-square profit of the option under the model's own hedge; then by the error on the curve."""
        frame = pd.DataFrame([self._row(model) for model in self.models])
        frame = frame.sort_values(["error_model_bp", "curve_model_bp"], kind="stable", ignore_index=True)
        frame.insert(0, "rank", frame.index + 1)
        return frame

    def sentences(self) -> Iterator[str]:
        best = self.ranking.iloc[0]
        if self._curves.any():
            closest = self.ranking.loc[self.ranking["curve_model_bp"].idxmin()]
            naive = closest[f"curve_{closest['best_naive']}_bp"]
            moved = self.ranking.loc[self.ranking["curve_model_move_bp"].idxmin()]
            winner = (
                "a naive rival" if naive < min(closest["curve_model_bp"], moved["curve_model_move_bp"]) else "a model"
            )
            yield (
                f"Backtest on the curve: {winner} wins. With only its intensity refitted, {closest['model']} misses by "
                f"{fixed(closest['curve_model_bp'], 2)} bp. The earlier curve, moved by {moved['model']}, misses by "
                f"{fixed(moved['curve_model_move_bp'], 2)} bp, and the best naive rival, {closest['best_naive']}, by "
                f"{fixed(naive, 2)} bp."
            )
        if best["trades"]:
            yield (
                f"Backtest on {best['trades']:,} options: {best['model']} ranks first, with a hedge error of "
                f"{fixed(best['error_model_bp'])} bp against {fixed(best['error_black_bp'])} with Black's delta and "
                f"{fixed(best['error_none_bp'])} unhedged. It implied a vol of {percent(best['implied_vol'])} where "
                f"{percent(best['realised_vol'])} was realised, and its {self.terms['interval']:.0%} intervals held "
                f"{percent(best['coverage'])} of the outcomes. They are risk-neutral intervals, not forecasts."
            )

    def tables(self) -> list[Table]:
        rows = [row for _, row in self.ranking.iterrows()]
        options = [
            [
                str(row["rank"]),
                row["model"],
                *(_with_error(row, f"error_{hedge}_bp", fixed) for hedge in ("model", "black", "none")),
            ]
            + [_with_error(row, "pnl_model_bp", fixed), percent(row["implied_vol"])]
            + [_with_error(row, name, percent) for name in ("realised_vol", "coverage")]
            for row in rows
        ]
        curves = [
            [row["model"], *(fixed(row[f"curve_{_column(rival)}_bp"], 2) for rival in _PREDICTIONS)]
            + [_with_error(row, f"{_column(rival)}_less_naive_bp") for rival in RIVALS[:2]]
            for row in rows
            if row["curves"]
        ]
        counted = [
            "trades",
            *_COUNTS,
            "trades_over_a_roll",
            "missed_hedges",
            "curves",
            "curves_over_a_roll",
            "curves_over_a_gap",
        ]
        header = [
            "rank",
            "model",
            "error, own delta",
            "Black's delta",
            "unhedged",
            "hedged P&L",
            "implied vol",
            "realised vol",
        ]
        tables = [
            Table(
                f"Ranking: a bought {self.terms['expiry_days']}-day {self.terms['kind']}, root-mean-square and mean "
                "profit in bp",
                [*header, f"in the {self.terms['interval']:.0%} interval"],
                options,
                "<<",
            ),
            Table(
                "Today's curve from the earlier one: mean RMSE in bp",
                ["model", *_PREDICTIONS, "model − best naive", "model move − best naive"],
                curves,
            ),
            validation.table(self.ranking, self.terms["interval"]),
            Table(
                "Counts",
                ["model", *(name.replace("_", " ") for name in counted)],
                [[row["model"], *(f"{row[name]:,}" for name in counted)] for row in rows],
            ),
        ]
        return [table for table in tables if table.rows]

    def pictures(self) -> list[Picture]:
        return [self._through_time(), *validation.pictures(self.ranking)]

    def _through_time(self) -> Picture:
        figure, axes = panels(2, rows=2)
        (curve, vols), (profit, hedges) = axes
        traded, shares = self._trades.any(axis=1), np.linspace(0.01, 0.99, 50)
        dates = self.dates[traded]
        realised, naive = None, None
        for index, model in enumerate(self.models):
            errors, style = self._errors(model), {"color": colour(index), "label": model}
            if np.isfinite(errors).any():
                naive = errors
                curve.plot(np.nanquantile(errors[..., RIVALS.index("model move")], shares), shares, **style)
            if np.isfinite(self._traded(model, "pnl_bp")).any():
                realised = self._traded(model, "realised_vol")[traded]
                pnl = self._traded(model, "pnl_bp")[traded]
                vols.plot(*through_time(dates, self._traded(model, "implied_vol")[traded]), **style)
                profit.plot(*through_time(dates, np.cumsum(np.nanmean(pnl[..., 1], axis=1))), **style)
                hedges.bar(
                    np.arange(3) + 0.8 * (index + 0.5) / len(self.models) - 0.4,
                    np.sqrt(np.nanmean(pnl**2, axis=(0, 1))),
                    0.8 / len(self.models),
                    **style,
                )
        for rival, dashes in zip(_NAIVE, ("-", "--", ":", "-."), strict=True):
            if naive is not None and np.isfinite(errors := naive[..., _PREDICTIONS.index(rival)]).any():
                curve.plot(np.nanquantile(errors, shares), shares, dashes, color=INK, linewidth=1, label=rival)
        if realised is not None:
            vols.plot(*through_time(dates, realised), color=INK, linewidth=1, label="realised")
        curve.set(title="Error on today's curve of each model's move, bp", ylabel="share of curves below")
        vols.set_title("Vol implied at the trade, and realised until expiry")
        profit.set(title="Cumulative profit of the hedged buyer, a name", ylabel="bp")
        hedges.set(title="Root-mean-square profit", ylabel="bp")
        hedges.set_xticks(range(3), ["unhedged", "the model's delta", "Black's delta"])
        vols.margins(y=0.2)
        vols.set_ylim(bottom=0)
        for ax in (curve, vols):
            ax.yaxis.set_major_formatter(PERCENT)
            if ax.lines:
                ax.legend(ncols=2 if ax is curve else 4)
        caption = (
            "Options are shown at their expiry. ± is one standard error, which allows for overlapping periods. The "
            "intervals are "
            "risk-neutral: they hold a premium for risk, so even a right model need not meet their nominal rate."
        )
        return picture(figure, "Through time", caption)


def ranking_by_regime(store: Store) -> pd.DataFrame | None:
    """The ranking within each regime, as it was known when a test began."""
    if (states := known_states(store)) is None or states.max() < 0:
        return None
    frames = [Backtests(store, states == state).ranking.assign(regime=state) for state in range(states.max() + 1)]
    frame = pd.concat(frames, ignore_index=True).drop(columns=list(_COUNTS))
    return frame[["regime", *frame.columns[:-1]]]


def regime_table(store: Store) -> Table | None:
    if (frame := ranking_by_regime(store)) is None:
        return None
    rows = [
        [
            str(row["regime"]),
            row["model"],
            f"{row['curves']:,}",
            fixed(row["curve_model_bp"], 2),
            fixed(row[f"curve_{row['best_naive']}_bp"], 2),
            f"{row['trades']:,}",
            *(_with_error(row, f"error_{hedge}_bp", fixed) for hedge in ("model", "black")),
            *(percent(row[name]) for name in ("implied_vol", "realised_vol")),
            _with_error(row, "coverage", percent),
        ]
        for _, row in frame.iterrows()
    ]
    header = [
        "regime",
        "model",
        "curves",
        "curve error",
        "best naive",
        "trades",
        "error, own delta",
        "Black's delta",
        "implied vol",
        "realised vol",
        "in the interval",
    ]
    return Table("By the regime known when the test began (0 is the calmest)", header, rows, "<<")
