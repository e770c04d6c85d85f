"""The groups `backtest/<name>` and `scores/<name>`, read some names at a time and reduced to a row for each model."""

from __future__ import annotations

import collections
import functools
from typing import Any

import numpy as np
import pandas as pd

from hazardgrid._report.data.summary import Grid, name_groups
from hazardgrid.models.common import Floats
from hazardgrid.models.history.scores import Contest, Validation
from hazardgrid.models.history.series import DatedMean
from hazardgrid.models.market.days import to_days
from hazardgrid.pipeline.stages.backtests.scores import add_scores
from hazardgrid.pipeline.stages.backtests.stage import RIVALS
from hazardgrid.pipeline.stages.backtests.trades import HEDGES, TradeStatus
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.store import Store, Window

PREDICTIONS = (*RIVALS, "regression")
NAIVE = PREDICTIONS[2:]
UNSETTLED = {each.name.lower(): each for each in list(TradeStatus)[2:]}

_MEMORY_DAYS = 14  # errors on the curve persist, since the shape that a model cannot take does
_CURVES, _TRADES = ("curve_rmse_bp", "gap_days"), ("pnl_bp", "trade_days")
"""The result of each kind of test, and its length."""


def column(prediction: str) -> str:
    return prediction.replace(" ", "_")


class Results:
    """Models are compared on the curves and trades that all of them have, but for a model that has none."""

    def __init__(self, store: Store, regime: Grid | None = None) -> None:
        """With a `regime`, a mask by (date, entity), only the tests that began in it count."""
        self.store, self._regime = store, regime
        self.models = [group.split("/")[1] for group in store.groups if group.startswith("backtest/")]
        if not self.models:
            raise StoreError(f"{store.path}: has no backtest; add a [backtest] table to the study")
        self.terms = store.group_attrs(f"backtest/{self.models[0]}")
        self.dates = store.axis(f"backtest/{self.models[0]}", "date").values
        self.days = to_days("date", self.dates)
        self._tested = {test: [each for each in self.models if self._has(each, test[0])] for test in (_CURVES, _TRADES)}

    def _has(self, model: str, result: str) -> bool:
        return any(np.isfinite(self.read(model, result, window)[..., 0]).any() for window in name_groups(self.store))

    def is_scored(self, model: str) -> bool:
        """Not so in a store of release 0.1.0 that has not been run since."""
        return f"scores/{model}" in self.store.groups

    def read(self, model: str, name: str, window: Window) -> Grid:
        group = "backtest" if name in self.store.variables(f"backtest/{model}") else "scores"
        return self.store.values(f"{group}/{model}", name, window)

    def shared(self, test: tuple[str, str], window: Window) -> Grid:
        """The cells in which every model that has such a test anywhere has one."""
        (result, length), tested = test, self._tested[test] or self.models
        shared = np.all([np.isfinite(self.read(model, result, window)[..., 0]) for model in tested], axis=0)
        if self._regime is not None:
            began = np.searchsorted(self.days, self.days[window.dates, None] - self.read(tested[0], length, window))
            shared &= np.take_along_axis(self._regime[:, window.entities], began, 0)
        return np.asarray(shared)

    @functools.cached_property
    def ranking(self) -> pd.DataFrame:
        """By the root-mean-square profit of the option under the model's own hedge; then by the error on the curve."""
        tallies = [_Tally(self, model) for model in self.models]
        for window in name_groups(self.store):
            part = Part(self, window)
            for tally in tallies:
                tally.add_curves(part)
                tally.add_trades(part)
        frame = pd.DataFrame([tally.row() for tally in tallies])
        frame = frame.sort_values(["error_model_bp", "curve_model_bp"], kind="stable", ignore_index=True)
        frame.insert(0, "rank", frame.index + 1)
        return frame


class Part:
    """The results within a window. `curves` and `trades` are the cells that count."""

    def __init__(self, results: Results, window: Window) -> None:
        self._is_scored, self.read = results.is_scored, functools.partial(results.read, window=window)
        self.curves, self.trades = (results.shared(test, window) for test in (_CURVES, _TRADES))

    def traded(self, model: str, name: str) -> Floats:
        values = self.read(model, name)
        return np.where(self.trades.reshape(self.trades.shape + (1,) * (values.ndim - 2)), values, np.nan)

    def errors(self, model: str) -> dict[str, Floats]:
        """On the curve, by prediction."""
        errors = self.read(model, "curve_rmse_bp")
        regression = self.read(model, "regression_rmse_bp") if self._is_scored(model) else errors[..., 0] * np.nan
        counted = np.where(self.curves, [*np.moveaxis(errors, 2, 0), regression], np.nan)
        return dict(zip(PREDICTIONS, counted, strict=True))


class _Tally:
    """One model's sums by date."""

    def __init__(self, results: Results, model: str) -> None:
        self._model, self._terms, days = model, results.terms, results.days
        self._means = collections.defaultdict[str, DatedMean](lambda: DatedMean(days))
        self._contests = collections.defaultdict[str, Contest](lambda: Contest(days))
        self._counts = collections.Counter[str]()
        scored = results.is_scored(model)
        self._tests = Validation(days, self._terms["expiry_days"], self._terms["interval"]) if scored else None

    def add_curves(self, part: Part) -> None:
        errors, read = part.errors(self._model), functools.partial(part.read, self._model)
        for prediction, values in errors.items():
            self._means[prediction].add(values)
        for naive in NAIVE:
            self._contests[naive].add(errors["model move"], errors[naive])
            for prediction in RIVALS[:2]:
                self._means[f"{prediction} less {naive}"].add(errors[prediction] - errors[naive])
        self._counts["curves_over_a_roll"] += int(np.count_nonzero(read("rolled") & part.curves))
        over_a_gap = read("gap_days") > self._terms["step_days"] + 3
        self._counts["curves_over_a_gap"] += int(np.count_nonzero(over_a_gap & part.curves))

    def add_trades(self, part: Part) -> None:
        traded, means = functools.partial(part.traded, self._model), self._means
        pnl = dict(zip(HEDGES, np.moveaxis(traded("pnl_bp"), 2, 0), strict=True))
        for hedge, values in pnl.items():
            means[f"pnl_{hedge}_bp"].add(values)
            means[f"square_{hedge}"].add(values**2)
        self._contests["black"].add(pnl["model"] ** 2, pnl["black"] ** 2)
        implied, realised = traded("implied_vol"), traded("realised_vol")
        means["implied_vol"].add(implied + 0 * realised)
        means["realised_vol"].add(realised + 0 * implied)
        means["implied_less_realised"].add(implied - realised)
        means["coverage"].add(traded("inside"))
        if self._tests:
            add_scores(self._tests, traded)
        statuses = part.read(self._model, "trade_status")
        self._counts.update({name: np.count_nonzero(statuses == code) for name, code in UNSETTLED.items()})
        self._counts["trades_over_a_roll"] += int(np.nansum(traded("trade_rolled")))
        self._counts["missed_hedges"] += int(np.nansum(traded("missed_hedges")))

    def row(self) -> dict[str, Any]:
        row = dict[str, Any](model=self._model, curves=int(self._means["model"].counts.sum()))

        def add(name: str, mean: str) -> None:
            row[name], row[f"{name}_se"] = self._means[mean].with_error(overlap)

        overlap = max(self._terms["step_days"], _MEMORY_DAYS)
        for prediction in PREDICTIONS:
            add(f"curve_{column(prediction)}_bp", prediction)
        row["best_naive"] = min(NAIVE, key=lambda naive: row[f"curve_{naive}_bp"])
        for prediction in RIVALS[:2]:
            add(f"{column(prediction)}_less_naive_bp", f"{prediction} less {row['best_naive']}")
        for naive in NAIVE:
            comparison = self._contests[naive].diebold_mariano(overlap)
            row[f"model_move_over_{naive}"], row[f"model_move_over_{naive}_p"] = comparison.ratio, comparison.p_value

        overlap, row["trades"] = self._terms["expiry_days"], int(self._means["pnl_none_bp"].counts.sum())
        for hedge in HEDGES:
            add(f"pnl_{hedge}_bp", f"pnl_{hedge}_bp")
            square, error = self._means[f"square_{hedge}"].with_error(overlap)
            row[f"error_{hedge}_bp"] = np.sqrt(square)
            row[f"error_{hedge}_bp_se"] = error / (2 * np.sqrt(square)) if square else error
        for name in ("implied_vol", "realised_vol", "implied_less_realised", "coverage"):
            add(name, name)
        comparison = self._contests["black"].diebold_mariano(overlap)
        row["error_model_over_black"], row["error_model_over_black_p"] = comparison.ratio**0.5, comparison.p_value
        counted = (*UNSETTLED, "trades_over_a_roll", "missed_hedges", "curves_over_a_roll", "curves_over_a_gap")
        return row | (self._tests.row() if self._tests else {}) | {name: self._counts[name] for name in counted}
