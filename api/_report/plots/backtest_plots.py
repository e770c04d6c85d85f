"""The backtests through time."""

from __future__ import annotations

import collections
import warnings

import numpy as np

from hazardgrid._report.data.backtests import NAIVE, Part, Results
from hazardgrid._report.data.summary import Distribution, Grid, stripes
from hazardgrid._report.plots.archive_plots import through_time
from hazardgrid._report.plots.figures import INK, PERCENT, Picture, colour, panels, picture
from hazardgrid.pipeline.stages.backtests.trades import HEDGES

_SHARES = np.linspace(0.01, 0.99, 50)


def _summaries(results: Results) -> tuple[dict[tuple[str, str], Distribution], dict[tuple[str, str], Grid]]:
    """By (model, name): the errors on the curve; and by date, the names' median vols and mean profit."""
    errors = collections.defaultdict[tuple[str, str], Distribution](Distribution)
    series = collections.defaultdict[tuple[str, str], list[float]](list)
    for window in stripes(results.store):
        part = Part(results, window)
        for model in results.models:
            for prediction, values in part.errors(model).items():
                errors[model, prediction].add(values)
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a date may have no trade
                for name in ("implied_vol", "realised_vol"):
                    series[model, name].extend(np.nanmedian(part.traded(model, name), axis=1))
                series[model, "pnl"].extend(np.nanmean(part.traded(model, "pnl_bp")[..., HEDGES.index("model")], 1))
    return errors, {key: np.array(values) for key, values in series.items()}


def backtest_picture(results: Results) -> Picture:
    figure, ((curve, vols), (profit, hedges)) = panels(2, rows=2)
    (errors, series), ranking = _summaries(results), results.ranking.set_index("model")
    for index, model in enumerate(results.models):
        row, style = ranking.loc[model], {"color": colour(index), "label": model}
        if row["curves"]:
            curve.plot(errors[model, "model move"].quantile(_SHARES), _SHARES, **style)
        if row["trades"]:
            traded, width = np.isfinite(series[model, "pnl"]), 0.8 / len(results.models)
            vols.plot(*through_time(results.dates[traded], series[model, "implied_vol"][traded]), **style)
            profit.plot(*through_time(results.dates[traded], np.cumsum(series[model, "pnl"][traded])), **style)
            heights = [row[f"error_{hedge}_bp"] for hedge in HEDGES]
            hedges.bar(np.arange(3) + width * (index + 0.5) - 0.4, heights, width, **style)
    # The rivals and the realised vol are the same for every model that has them.
    for naive, dashes in zip(NAIVE, ("-", "--", ":", "-."), strict=True):
        for model in ranking[f"curve_{naive}_bp"].dropna().index[:1]:
            curve.plot(errors[model, naive].quantile(_SHARES), _SHARES, dashes, color=INK, linewidth=1, label=naive)
    for model in ranking.index[ranking["trades"] > 0][:1]:
        traded = np.isfinite(series[model, "pnl"])
        realised = through_time(results.dates[traded], series[model, "realised_vol"][traded])
        vols.plot(*realised, color=INK, linewidth=1, label="realised")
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
        "intervals are risk-neutral: they hold a premium for risk, so even a right model need not meet their nominal "
        "rate."
    )
    return picture(figure, "Through time", caption)
