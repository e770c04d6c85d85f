"""The figures of one name's marks and of its track record."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.ticker import NullFormatter

from hazardgrid._report.data.tables import day
from hazardgrid._report.plots.figures import INK, PERCENT, PLAIN, Picture, colour, panels, picture, spread_out
from hazardgrid.models.common import Floats
from hazardgrid.pipeline.stages.marks.stage import PRICES, VOLS

_MOST_POINTS = 1200


def smile_picture(marks: xr.Dataset, expiry: int) -> Picture:
    """`marks` are those of one name on one date."""
    figure, ((prices, vols, terms),) = panels(3)
    smile = marks.isel(expiry=expiry).sortby("strike_bp")
    nearest = abs(marks["strike_bp"] - marks["forward_bp"]).fillna(np.inf).argmin("strike")
    money = marks.isel(strike=nearest).sortby("expiry_years")
    for ax, data, along, names in (
        (prices, smile, "strike_bp", PRICES),
        (vols, smile, "strike_bp", VOLS),
        (terms, money, "expiry_years", VOLS),
    ):
        places, (mark, low, high) = data[along].values, (data[name].values for name in names)
        ax.fill_between(places, low, high, color=colour(0), alpha=0.2, linewidth=0, label="10% to 90%")
        ax.vlines(places, low, high, color=colour(0), alpha=0.3, linewidth=1)
        ax.plot(places, mark, "o-", color=colour(0), label="mark")
        ax.set_ylim(bottom=0)
    years = f"{smile['expiry_years'].item():.2g} years"
    prices.set(title=f"Price of the {marks.attrs['kind']}, {years}", xlabel="strike, bp", ylabel="bp")
    vols.set(title=f"Black vol, {years}", xlabel="strike, bp")
    terms.set(title="Black vol nearest to the money", xlabel="expiry, years")
    for ax in (vols, terms):
        ax.yaxis.set_major_formatter(PERCENT)
    prices.legend()
    return picture(figure, f"The marks and their range: {marks['entity'].item()}, {day(marks['date'].values)}", "")


def record_picture(record: xr.Dataset, spreads: Floats) -> Picture:
    """One name's `track_record`, with its spread on each date."""
    figure, ((level,), (vol,)) = panels(1, rows=2, height=2.2, sharex=True)
    rows = np.flatnonzero(np.isfinite(spreads))
    rows = rows[spread_out(rows.size, _MOST_POINTS)]
    shown, dates = record.isel(date=rows), record["date"].values[rows]
    missed = shown["covered"].values[:, 0] == 0
    area = {"color": colour(0), "alpha": 0.2, "linewidth": 0}
    level.fill_between(dates, shown["interval_low_bp"], shown["interval_high_bp"], label="90% interval", **area)
    level.plot(dates, spreads[rows], color=INK, linewidth=1, label="spread")
    level.plot(dates[missed], spreads[rows][missed], ".", color=colour(1), markersize=3, label="outside")
    level.set(title=f"The {record.attrs['tenor']:g}-year spread", ylabel="bp", yscale="log")
    level.yaxis.set_major_formatter(PLAIN)
    level.yaxis.set_minor_formatter(NullFormatter())
    level.yaxis.get_major_locator().set_params(
        subs=(1, 2, 5) if np.ptp(np.log10(level.get_ylim())) > 1 else (1, 1.5, 2, 3, 5, 7)
    )
    vol.fill_between(dates, shown["low_vol"], shown["high_vol"], label="10% to 90%", **area)
    vol.plot(dates, shown["expected_vol"], color=colour(0), linewidth=1, label="expected")
    vol.plot(dates, shown["realised_vol"], color=INK, linewidth=1, label="realised")
    vol.set_title("Its vol")
    vol.set_ylim(bottom=0)
    vol.yaxis.set_major_formatter(PERCENT)
    for ax in (level, vol):
        ax.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    caption = (
        f"Each range was forecast {record.attrs['horizon_days']} days before the date on which it is drawn, from the "
        "quotes up to then. Realised vol is that of overlapping ten-day log changes."
    )
    return picture(figure, f"Forecasts and what followed: {record['entity'].item()}", caption)
