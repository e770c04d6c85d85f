"""The figures of a whole archive. Their size does not grow with it."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from hazardgrid._report.data.archive import Archive, Grid
from hazardgrid._report.plots.figures import INK, Picture, colour, panels, picture

_MOST_POINTS = 500


def through_time(dates: Grid, grid: Grid) -> tuple[Grid, Grid]:
    """The median over the names, and over runs of dates where these are too many to draw."""
    step = -(-dates.size // _MOST_POINTS)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a date may have no fit
        return dates[::step], np.array([np.nanmedian(grid[at : at + step]) for at in range(0, dates.size, step)])


def history_picture(archive: Archive) -> Picture:
    figure, axes = panels(1, rows=2 + len(archive.fits), height=1.55, sharex=True)
    level, error, *ranges = axes[:, 0]
    marker: Any = "." if archive.dates.size < 40 else None
    level.plot(*through_time(archive.dates, archive.level), color=INK, linewidth=1, marker=marker)
    level.set(title="Forward spread, 1 year into 5", ylabel="bp")
    for index, ((model, fits), ax) in enumerate(zip(archive.fits.items(), ranges, strict=True)):
        error.plot(
            *through_time(archive.dates, fits.rmse), color=colour(index), linewidth=1, label=model, marker=marker
        )
        (dates, low), (_, high) = (through_time(archive.dates, each) for each in (fits.low_vol, fits.high_vol))
        ax.fill_between(dates, low, high, color=colour(index), alpha=0.3, linewidth=0)
        ax.plot(*through_time(archive.dates, fits.best_vol), color=colour(index), linewidth=1, marker=marker)
        ax.set_title(f"{model}: at-the-money vol of the best fit (line) and its band")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.sharey(ranges[0])
    error.set(title="Error of the best fit (RMSE)", ylabel="bp")
    error.legend(ncols=len(archive.fits))
    return picture(figure, "Through time", "Medians over the names." if archive.entities.size > 1 else "")


def distribution_picture(archive: Archive) -> Picture:
    figure, axes = panels(2)
    shares = np.linspace(0.005, 0.995, 100)
    for model, fits in archive.fits.items():
        if fits.fitted.any():
            for ax, values in zip(axes[0], (fits.arpe, fits.high_vol - fits.low_vol), strict=True):
                ax.plot(np.quantile(np.nan_to_num(values[fits.fitted]), shares), shares, label=model)
    titles = ("Average relative error of the best fit", "Width of the at-the-money band, in vol")
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set(title=title, ylabel="share of curves below")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    axes[0, 0].legend()
    return picture(figure, "Over all curves", "")
