"""The figures of a whole archive. Their size does not grow with it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter

from hazardgrid._report.data.archive import Archive
from hazardgrid._report.data.summary import ALL, MOST_POINTS, Grid, medians_of_runs
from hazardgrid._report.plots.figures import INK, PERCENT, Picture, colour, panels, picture

_LEAST_ERROR = 1e-4


def through_time(dates: Grid, grid: Grid) -> tuple[Grid, Grid]:
    """The median over the names, and over runs of dates where these are too many to draw."""
    step = -(-dates.size // MOST_POINTS)
    return dates[::step], np.array(medians_of_runs(grid, step))


def history_picture(archive: Archive) -> Picture:
    figure, axes = panels(1, rows=2 + len(archive.models), height=1.55, sharex=True)
    level, error, *ranges = axes[:, 0]
    marker: Any = "." if archive.dates.size < 40 else None
    dates, series = archive.dates[:: archive.summary.run], archive.summary.series
    level.plot(dates, series[ALL, "forward"], color=INK, linewidth=1, marker=marker)
    level.set(title="Forward spread, 1 year into 5", ylabel="bp")
    for index, (model, ax) in enumerate(zip(archive.models, ranges, strict=True)):
        error.plot(dates, series[model, "rmse"], color=colour(index), linewidth=1, label=model, marker=marker)
        low, high = series[model, "low_vol"], series[model, "high_vol"]
        ax.fill_between(dates, low, high, color=colour(index), alpha=0.3, linewidth=0)
        ax.plot(dates, series[model, "best_vol"], color=colour(index), linewidth=1, marker=marker)
        ax.set_title(f"{model}: at-the-money vol of the best fit (line) and its band")
        ax.yaxis.set_major_formatter(PERCENT)
        ax.sharey(ranges[0])
    error.set(title="Error of the best fit (RMSE)", ylabel="bp")
    error.legend(ncols=len(archive.models))
    return picture(figure, "Through time", "Medians over the names." if archive.entities.size > 1 else "")


def distribution_picture(archive: Archive) -> Picture:
    figure, axes = panels(2)
    shares = np.linspace(0.005, 0.995, 100)
    for model in archive.fitted:
        for ax, field in zip(axes[0], ("arpe", "width"), strict=True):
            ax.plot(archive.summary.distributions[model, field].quantile(shares), shares, label=model)
    titles = ("Average relative error of the best fit", "Width of the at-the-money band, in vol")
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set(title=title, ylabel="share of curves below")
        ax.xaxis.set_major_formatter(PERCENT)
        ax.yaxis.set_major_formatter(PERCENT)
    errors = axes[0, 0]
    errors.set_xscale("log")  # one curve can be missed by a thousand times the typical error
    low, high = errors.get_xlim()
    errors.set_xlim(min(max(low, _LEAST_ERROR), high / 10), high)
    errors.xaxis.set(major_formatter=PERCENT, minor_formatter=NullFormatter())
    errors.xaxis.get_major_locator().set_params(subs=(1, 2, 5) if high < 1000 * errors.get_xlim()[0] else (1,))
    errors.legend()
    return picture(figure, "Over all curves", "")
