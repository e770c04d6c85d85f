"""Draw the README's picture from the simulated `marks` example: `python -m docs._site.picture`."""

from __future__ import annotations

import tempfile
from pathlib import Path

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import hazardgrid as hg
from hazardgrid._examples import write_example
from hazardgrid._report.plots.figures import INK, STYLE, colour

NAME = "Simulated 2"
_RANGE = {"color": colour(0), "alpha": 0.2, "linewidth": 0, "label": "10% to 90%"}


def draw(marks: xr.Dataset, record: xr.Dataset) -> Figure:
    figure = Figure(figsize=(9.5, 2.7), layout="constrained")
    prices, vols = figure.subplots(1, 2, width_ratios=(1, 2))
    prices.fill_between(marks["strike_bp"], marks["low_bp"], marks["high_bp"], **_RANGE)
    prices.plot(marks["strike_bp"], marks["price_bp"], "o-", label="mark")
    prices.set(title="Three-month payers on the last day", xlabel="strike, bp", ylabel="price, bp", ylim=(0, None))
    vols.fill_between(record["date"], record["low_vol"], record["high_vol"], **_RANGE)
    vols.plot(record["date"], record["expected_vol"], linewidth=1, label="expected a quarter earlier")
    vols.plot(record["date"], record["realised_vol"], color=INK, linewidth=1, label="realised")
    held = np.nanmean(record["vol_inside"])
    vols.set(title=f"Track record: the range held the realised vol on {held:.0%} of days", ylim=(0, None))
    vols.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    prices.legend()
    vols.legend(ncols=3, loc="lower center")
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, mpl.rc_context(STYLE):
        tree = hg.run(write_example("marks", Path(folder)), Path(folder) / "marks.zarr", models=[])
        last = tree["marks"].to_dataset().sel(entity=NAME, expiry=0.25).isel(date=-1)
        figure = draw(last, tree["track_record"].to_dataset().sel(entity=NAME))
        figure.savefig(Path(__file__).parents[1] / "marks.svg", metadata=dict.fromkeys(("Date", "Creator")))
