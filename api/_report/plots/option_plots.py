"""The figures of one option surface."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from hazardgrid._report.data.tables import significant
from hazardgrid._report.plots.figures import INK, PERCENT, Picture, colour, panels, picture

_MOST_EXPIRIES = 4


def quote_picture(market: xr.Dataset, fits: Mapping[str, xr.Dataset]) -> Picture:
    """Each model's best fit against the quotes that were used, in vol and in price."""
    used = np.any([data["used"].values for data in fits.values()], axis=0)
    rows = np.flatnonzero(used.any(axis=1))
    rows = rows[np.unique(np.linspace(0, rows.size - 1, _MOST_EXPIRIES).round().astype(int))]
    figure, axes = panels(rows.size, rows=2, height=2.4, sharex="col", sharey="row")
    on_price = bool(market["strike_price"].count())
    for row, (top, bottom) in zip(rows, axes.T, strict=True):
        at = {"expiry": row, "strike": used[row]}
        quotes = market.isel(at)
        strikes, mids = quotes["strike_price" if on_price else "strike_bp"].values, quotes["mid_bp"].values
        top.vlines(
            strikes, quotes["bid_vol"].fillna(0 * quotes["ask_vol"]), quotes["ask_vol"], color="#c3c9d2", linewidth=5
        )
        bottom.vlines(strikes, quotes["bid_bp"] - mids, quotes["ask_bp"] - mids, color="#c3c9d2", linewidth=5)
        top.plot(strikes, quotes["mid_vol"], "o", color=INK, label="market", zorder=4)
        bottom.axhline(0, color=INK, linewidth=0.8)
        for index, (name, data) in enumerate(fits.items()):
            best = data.isel(solution=0, **at)
            top.plot(strikes, best["model_vol"], color=colour(index), label=name)
            bottom.plot(strikes, best["model_price_bp"] - mids, ".-", color=colour(index))
        top.set_title(f"expiry {significant(quotes['expiry_years'].item(), 2)}y")
        bottom.set_xlabel("strike, points" if on_price else "strike, bp")
    axes[0, 0].set_ylabel("price vol" if on_price else "implied vol")
    axes[0, 0].yaxis.set_major_formatter(PERCENT)
    axes[1, 0].set_ylabel("model less mid, bp")
    figure.legend(handles=list(axes[0, 0].lines), loc="outside upper right", ncols=len(fits) + 1)
    return picture(figure, "Fit against the option quotes", "Grey bars run from bid to ask, where these are quoted.")


def valley_picture(model: str, fits: xr.Dataset) -> Picture:
    figure, axes = panels(1, height=3.2)
    (scale, speed), ax, best = fits.attrs["valley"], axes[0, 0], fits["parameters"].isel(solution=0)
    surface = fits.dropna("along", subset=["valley_rmse_bp"])
    errors, scales = surface["valley_rmse_bp"].values, surface["valley_scale"].values
    speeds = np.broadcast_to(surface["valley_speed"].values[:, None], scales.shape)
    if len(errors) > 1 and np.ptp(speeds) > 0 and np.ptp(errors) > 0:
        levels = np.unique([float(f"{each:.2g}") for each in np.geomspace(max(errors.min(), 1e-3), errors.max(), 9)])
        filled = ax.contourf(speeds, scales, errors, levels if levels.size > 1 else 2, cmap="Blues_r", extend="both")
        figure.colorbar(filled, label="RMSE, bp", format="%g")
    else:  # the speed is held
        ax.scatter(speeds, scales, c=errors, cmap="Blues_r")
    ax.plot(best.sel(parameter=speed), best.sel(parameter=scale), "o", color=colour(1))
    ax.set(xlabel=speed, ylabel=scale)
    caption = (
        f"More {speed} and more {scale} offset each other, so the error has a long valley. The dot is the best fit."
    )
    return picture(figure, f"The error surface of {model}", caption)
