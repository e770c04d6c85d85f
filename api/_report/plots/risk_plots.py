"""The figures of a book of positions, from `risk/totals`."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.ticker import FuncFormatter

from hazardgrid._report.plots.figures import INK, Picture, colour, panels, picture
from hazardgrid.pipeline.stages.risk.layout import PROFIT_PARTS
from hazardgrid.storage.store.schema import tenor_label

_AMOUNTS = FuncFormatter(lambda value, _: f"{value:,.10g}")


def tenor_picture(totals: xr.Dataset, date: str) -> Picture:
    """From the totals of one date."""
    figure, axes = panels(1, height=2.3)
    quoted, ax = totals["cs01_by_tenor"].dropna("tenor"), axes[0, 0]
    ax.bar([tenor_label(each) for each in quoted["tenor"].values], quoted.values, width=0.6)
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_formatter(_AMOUNTS)
    ax.grid(visible=False, axis="x")
    return picture(figure, f"CS01 by tenor on {date}", "The book's gain if one tenor's par spreads rise by 1 bp.")


def book_history_picture(totals: xr.Dataset) -> Picture:
    figure, axes = panels(1, rows=3, height=1.9, sharex=True, height_ratios=[2, 1, 1])
    (profit, value, cs01), dates = axes[:, 0], totals["date"].values
    marker = "." if dates.size < 40 else None
    profit.plot(dates, np.nancumsum(totals["profit"].values), color=INK, label="profit", marker=marker)
    for index, part in enumerate(PROFIT_PARTS):
        label = part.removeprefix("profit_")
        profit.plot(dates, np.nancumsum(totals[part].values), color=colour(index), linewidth=1, label=label)
    profit.set_title("Cumulative profit and its parts")
    profit.legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    for ax, name, title in ((value, "value", "Clean value"), (cs01, "cs01", "CS01")):
        ax.plot(dates, totals[name].values, color=INK, linewidth=1, marker=marker)
        ax.set_title(title)
    for ax in axes[:, 0]:
        ax.yaxis.set_major_formatter(_AMOUNTS)
    return picture(figure, "The book through time", "Value and CS01 are those of the positions valued on each date.")
