"""The figures of one sweep on one curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hazardgrid._report.plots.figures import COLOURS, INK, PERCENT, Picture, colour, panels, picture, spread_out
from hazardgrid.pipeline.study.sweep_grid import point_label

QUANTITY_TITLES = {
    "rate": "short rate",
    "spread": "short spread",
    "defaultable_rate": "rate plus spread",
    "bond": "default-free bond",
    "pseudo_bond": "bond before default",
    "defaultable_bond": "defaultable bond",
    "bond_return": "its log return",
}
MAIN_QUANTITIES = ("defaultable_rate", "pseudo_bond", "defaultable_bond", "bond_return")


def points(data: xr.Dataset, axes: Sequence[str], most: int) -> dict[str, xr.Dataset]:
    """Some points along these axes, by their labels."""
    shape, by_point = [data.sizes[name] for name in axes], {}
    for flat in spread_out(int(np.prod(shape)), most):
        one = data.isel(dict(zip(axes, np.unravel_index(flat, shape) if axes else (), strict=True)))
        by_point[point_label({name: one[name].item() for name in axes})] = one
    return by_point


def _lines(data: xr.Dataset, axes: Sequence[str]) -> tuple[str, dict[str, xr.Dataset]]:
    """The longest axis runs across, the last of equals; the points of the others are lines."""
    across = max(reversed(axes), key=lambda name: data.sizes[name])
    ordered = data.sortby(across) if data[across].dtype.kind == "f" else data
    return across, points(ordered, [name for name in axes if name != across], len(COLOURS))


def _across(one: xr.Dataset, name: str) -> Any:
    return one[name].values if one[name].dtype.kind == "f" else [str(each) for each in one[name].values]


def _legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    if any(handles):
        figure.legend(
            handles.values(), handles, loc="outside upper right", ncols=6 if "," not in "".join(handles) else 3
        )


def price_picture(data: xr.Dataset, axes: Sequence[str], heading: str) -> Picture:
    across, lines = _lines(data, axes)
    label, first, handles = data["figure"].attrs["long_name"], next(iter(lines)), {}
    shown = ["figure", *["change"] * (len(lines) > 1), *["implied_vol"] * ("implied_vol" in data)]
    figure, grid = panels(len(shown))
    at = dict(zip(shown, grid[0], strict=True))
    for index, (name, one) in enumerate(lines.items()):
        x, look = _across(one, across), {"fmt": ".-", "color": colour(index), "elinewidth": 0.8}
        handles[name] = at["figure"].errorbar(x, one["figure"], one["error"], **look)
        if "change" in at:
            at["change"].errorbar(x, one["figure"].values - lines[first]["figure"].values, **look)
        if "implied_vol" in at:
            at["implied_vol"].errorbar(x, one["implied_vol"], one["implied_vol_se"], **look)
    titles = {"figure": f"{label}, bp", "change": f"less that at {first}, bp", "implied_vol": "implied vol"}
    for name, ax in at.items():
        ax.set(xlabel=across, title=titles[name])
        if data[across].dtype.kind == "f":
            ax.locator_params("x", nbins=6)
    if "implied_vol" in at:
        at["implied_vol"].yaxis.set_major_formatter(PERCENT)
    _legend(figure, handles)
    return picture(figure, heading, "")


def distribution_picture(data: xr.Dataset, axes: Sequence[str], heading: str) -> Picture:
    """Rows of histograms, QQ plots, skewness and kurtosis; a column for each quantity."""
    (figure, grid), handles = panels(len(MAIN_QUANTITIES), rows=4, height=1.8), {}
    for (histogram, qq, *moments), quantity in zip(grid.T, MAIN_QUANTITIES, strict=True):
        of_quantity = data.sel(quantity=quantity)
        qq.plot(of_quantity["score"], of_quantity["score"], color=INK, linewidth=0.6)
        for index, (name, one) in enumerate(points(of_quantity, axes, len(COLOURS)).items()):
            look = {"color": colour(index), "linewidth": 1.1}
            (handles[name],) = histogram.step(one["bin_centre"], one["density"], where="mid", **look)
            qq.plot(
                one["score"], (one["quantiles"] - one["mean"]) / one["deviation"].where(one["deviation"] > 0), **look
            )
        histogram.set_title(QUANTITY_TITLES[quantity])
        histogram.xaxis.set_major_locator(MaxNLocator(4))
        qq.set_xlabel("normal quantile")
        across, lines = _lines(of_quantity, axes)
        for ax, moment in zip(moments, ("skewness", "kurtosis"), strict=True):
            for (name, one), marker in zip(lines.items(), "os^vDx", strict=False):
                look = {"fmt": f"{marker}-", "color": INK, "linewidth": 0.8, "markersize": 3, "label": name}
                ax.errorbar(_across(one, across), one[moment], one[f"{moment}_se"], **look)
        moments[1].set_xlabel(across)
    for ax, name in zip(grid[:, 0], ("density", "standardised quantile", "skewness", "kurtosis"), strict=True):
        ax.set_ylabel(name)
    if any(lines):
        grid[-1, 0].legend(fontsize=7)
    _legend(figure, handles)
    return picture(figure, heading, "")
