"""The figures of one curve, with a panel for each model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from hazardgrid._report.data.detail import ModelDetail
from hazardgrid._report.data.tables import significant
from hazardgrid._report.plots.figures import INK, PERCENT, PLAIN, Picture, colour, picture, plain_panels
from hazardgrid.models.common import Floats
from hazardgrid.storage.reading.options.grid import Contract
from hazardgrid.storage.store.schema import meanings

_MOST_STARTS_DRAWN = 400
_WITHIN = {"bid ask": "inside bid and ask", "anchor": "at the anchor", "constraints alone": "any shift allowed"}


def fit_picture(models: Sequence[ModelDetail]) -> Picture:
    figure, axes = plain_panels(len(models), sharey=True)
    for model, ax in zip(models, axes[0], strict=True):
        fits = model.fits.dropna("tenor", subset=["market_spread_bp"])
        for index in model.solutions:
            label = f"solution {index}, RMSE {fits['rmse_bp'].values[index]:.2f} bp"
            style = "-" if index == 0 else "--"
            ax.plot(
                fits["tenor"],
                fits["model_spread_bp"][index],
                style,
                color=colour(index),
                label=label,
                zorder=3 - index / 40,
            )
        ax.plot(fits["tenor"], fits["market_spread_bp"], "o", color=INK, label="market", zorder=4)
        ax.set(title=model.name, xlabel="tenor, years")
        ax.legend(handles=ax.lines[:5] + ax.lines[5:][-1:])
    axes[0, 0].set_ylabel("par spread, bp")
    return picture(figure, "Fit against market", "The solutions of a model are hard to tell apart by their spreads.")


def starts_picture(models: Sequence[ModelDetail]) -> Picture:
    figure, axes = plain_panels(len(models), height=2.1)
    for model, ax in zip(models, axes[0], strict=True):
        if model.starts is None:
            shares, costs = model.fits["quantile"].values, model.fits["start_objective"].values
        else:
            costs = np.sort(model.starts["objective"].dropna("start").values)
            shares = np.linspace(0, 1, costs.size)
        step = -(-costs.size // _MOST_STARTS_DRAWN)
        ax.plot(shares[::-step], costs[::-step], ".-", markersize=2.5, linewidth=0.8)
        low, high = max(np.nanmin(costs), 1e-12), max(np.nanmax(costs), 1e-12)
        if high > 10 * low:
            ax.set_yscale("log")
            ax.yaxis.set(major_formatter=PLAIN, minor_formatter=NullFormatter())
        else:
            ax.set_ylim(0, 1.25 * high)
        count = "" if model.starts is None else f" {costs.size:,}"
        ax.set(title=f"{model.name}: {model.fits['best_share'].item():.0%} of{count} starts reach the best")
        ax.set_xlabel("starts, from best to worst")
        ax.xaxis.set_major_formatter(PERCENT)
    axes[0, 0].set_ylabel("final objective")
    caption = "Each step is a local optimum. A flat line says that the optimum is easy to find, not that it is sharp."
    return picture(figure, "Where the starts ended", caption)


def smile_picture(models: Sequence[ModelDetail]) -> Picture:
    figure, axes = plain_panels(len(models), rows=2, height=2.5, sharex=True, sharey="row")
    for model, (top, bottom) in zip(models, axes.T, strict=True):
        smile = model.smile.sortby("strike_bp")
        for index in model.solutions:
            top.plot(smile["strike_bp"], smile["price_bp"][index], ".-", color=colour(index), label=f"solution {index}")
            vols = smile["implied_vol"][index]
            bottom.plot(smile["strike_bp"], vols.where(vols > 0), ".-", color=colour(index))
            bottom.plot(smile["strike_bp"], vols.where(vols == 0), "x", color=colour(index))
        for ax in (top, bottom):
            ax.axvline(smile["forward_bp"].values[0], color="#8b94a1", linestyle=":", linewidth=1)
        top.set_title(model.name)
        top.legend(handles=top.lines[: min(len(model.solutions), 5)])
        bottom.set_xlabel("strike, bp")
    axes[0, 0].set_ylabel("price, bp")
    axes[1, 0].set_ylabel("implied vol")
    axes[1, 0].yaxis.set_major_formatter(PERCENT)
    smile = models[0].smile
    contract = f"{'Knock-out' if smile.attrs['knock_out'] else 'No-knock-out'} {smile.attrs['kind']}s"
    caption = (
        f"{contract}, {significant(smile['expiry_years'].item(), 3)} year into {smile.attrs['tenor']:g}. "
        "The dotted line is the forward. A cross marks an option with no time value, whose vol is 0."
    )
    return picture(figure, "Prices and smiles", caption)


def surface_picture(models: Sequence[ModelDetail]) -> Picture:
    figure, axes = plain_panels(len(models), height=2.4)
    for model, ax in zip(models, axes[0], strict=True):
        assert model.swaptions is not None
        shown = int(np.argmin(model.fits["deterministic"].values))
        surface = model.swaptions.isel(solution=shown).sortby(["expiry", "strike"])
        vols = surface["implied_vol"].values
        top = max(np.nan_to_num(vols).max(), 0.01)
        ax.pcolormesh(np.ma.masked_invalid(vols), cmap="Blues", vmin=0, vmax=top, edgecolors="white", linewidth=0.3)
        if vols.shape[0] <= 10 and vols.shape[1] <= 14:
            for (row, column), vol in np.ndenumerate(vols):
                ink = "white" if vol > 0.6 * top else INK
                ax.text(
                    column + 0.5,
                    row + 0.5,
                    f"{100 * vol:.0f}" * int(vol >= 0),
                    ha="center",
                    va="center",
                    color=ink,
                    size=7.5,
                )
        relative = "forward" in surface["strike"].attrs["long_name"]
        strikes = surface["strike"].values if relative else np.nanmax(surface["strike_bp"].values, axis=0)
        for axis, labels in ((ax.xaxis, strikes), (ax.yaxis, surface["expiry_years"].values)):
            step = -(-labels.size // 10)
            axis.set_ticks(np.arange(labels.size)[::step] + 0.5, [f"{each:.4g}" for each in labels[::step]], size=7)
        ax.set(title=f"{model.name}, solution {shown}", xlabel="strike / forward" if relative else "strike, bp")
        ax.grid(False)
    axes[0, 0].set_ylabel("expiry, years")
    return picture(
        figure, "Implied-vol surface", "Black vols in percent, for the best solution that is not deterministic."
    )


def option_pictures(models: Sequence[ModelDetail]) -> Iterator[Picture]:
    if priced := [model for model in models if model.swaptions is not None]:
        yield smile_picture(priced)
        yield surface_picture(priced)


def _shade(ax: Axes, strikes: Floats, low: Floats, high: Floats, **style: Any) -> None:
    """The band of a lone strike is drawn as a bar."""
    if strikes.size == 1:
        ax.set_xticks(strikes, [significant(strikes.item(), 3)])
        strikes, low, high = strikes * [0.97, 1.03], np.repeat(low, 2), np.repeat(high, 2)
        ax.set_xlim(0.9 * strikes[0], 1.1 * strikes[1])
    ax.fill_between(strikes, low, high, **style)


def fan_picture(models: Mapping[str, xr.Dataset], expiry: int, shown: slice = slice(None)) -> Picture:
    """The band of each model `shown` around its best fit's smile, in front of the band across all of them."""
    figure, axes = plain_panels(len(list(models)[shown]), rows=2, height=2.3, sharex=True, sharey="row")
    bands = {name: data.isel(expiry=expiry).sortby("strike_bp") for name, data in models.items()}
    strikes = [band["strike_bp"].values for band in bands.values()]
    alike = len(bands) > 1 and all(np.array_equal(each, strikes[0]) for each in strikes)
    for index, (name, band) in enumerate(list(bands.items())[shown]):
        for ax, unit in zip(axes[:, index], ("bp", "vol"), strict=True):
            if alike:
                lows, highs = ([each[f"{end}_{unit}"].values for each in bands.values()] for end in ("low", "high"))
                _shade(ax, strikes[0], np.fmin.reduce(lows), np.fmax.reduce(highs), color="#dfe3e8", label="all models")
            ends = (band[f"low_{unit}"].values, band[f"high_{unit}"].values)
            _shade(
                ax, band["strike_bp"].values, *ends, color=colour(index), alpha=0.35, label="this model", linewidth=0
            )
            ax.plot(band["strike_bp"], band[f"best_{unit}"], ".-", color=colour(index), label="its best fit")
            ax.axvline(band["forward_bp"].item(), color="#8b94a1", linestyle=":", linewidth=1)
        rule = meanings(band["tolerance_rule"])[band["tolerance_rule"].item()]
        within = _WITHIN.get(rule, f"RMSE up to {band['tolerance_bp'].item():.2f} bp")
        axes[0, index].set_title(f"{name}: {within}")
        axes[1, index].set_xlabel("strike, bp")
    axes[0, 0].set_ylabel("price, bp")
    axes[0, 0].legend()
    axes[1, 0].set_ylabel("implied vol")
    axes[1, 0].yaxis.set_major_formatter(PERCENT)
    caption = (
        f"Every price in a band is that of a parameter set which fits within the tolerance shown; the expiry is "
        f"{significant(band['expiry_years'].item(), 3)}y."
    )
    if "contract" not in band:
        caption += " Vols are on the best fit's forward (dotted), so in the money they also hold the doubt about it."
    elif band["contract"].item() == Contract.INDEX:
        caption += " These are index options, and the dotted forward includes the front-end protection."
        caption += " Their losses follow the path, unlike the quotes'." * (band.attrs.get("losses") == "path")
    return picture(figure, "What the quotes allow", caption)
