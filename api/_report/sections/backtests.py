"""Summaries of `backtest/<name>` and `scores/<name>`: the ranking, its sentences and its figures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from hazardgrid._report.data.backtests import PREDICTIONS, UNSETTLED, Results, column
from hazardgrid._report.data.tables import Table, fixed, percent
from hazardgrid._report.plots.backtest_plots import backtest_picture
from hazardgrid._report.plots.figures import Picture
from hazardgrid._report.sections import validation
from hazardgrid._report.sections.regimes import known_states
from hazardgrid.pipeline.stages.backtests.stage import RIVALS
from hazardgrid.storage.store.store import Store


def _with_error(row: Any, name: str, show: Any = lambda value: fixed(value, 2)) -> str:
    return f"{show(row[name])} ± {show(row[f'{name}_se'])}"


class Backtests(Results):
    def sentences(self) -> Iterator[str]:
        best = self.ranking.iloc[0]
        if self.ranking["curves"].any():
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
            [row["model"], *(fixed(row[f"curve_{column(rival)}_bp"], 2) for rival in PREDICTIONS)]
            + [_with_error(row, f"{column(rival)}_less_naive_bp") for rival in RIVALS[:2]]
            for row in rows
            if row["curves"]
        ]
        counted = [
            "trades",
            *UNSETTLED,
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
                ["model", *PREDICTIONS, "model − best naive", "model move − best naive"],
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
        return [backtest_picture(self), *validation.pictures(self.ranking)]


def ranking_by_regime(store: Store) -> pd.DataFrame | None:
    """The ranking within each regime, as it was known when a test began."""
    if (states := known_states(store)) is None or states.max() < 0:
        return None
    frames = [Results(store, states == state).ranking.assign(regime=state) for state in range(states.max() + 1)]
    frame = pd.concat(frames, ignore_index=True).drop(columns=list(UNSETTLED))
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
