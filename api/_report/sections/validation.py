"""The tests that a validator files on each backtested forecast of the spread at expiry."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hazardgrid._report.data.tables import Table, fixed, percent
from hazardgrid._report.plots.figures import INK, PERCENT, Picture, colour, panels, picture
from hazardgrid.models.history import scores

_SCORES = {"interval_score": "interval score", "crps": "CRPS"}
_TENTHS = [f"rank_{tenth + 1}" for tenth in range(10)]


def _scored(ranking: pd.DataFrame) -> list[pd.Series]:
    return [row for _, row in ranking.iterrows() if row.get("outcomes", 0) > 0]


def table(ranking: pd.DataFrame, interval: float) -> Table:
    ratios = {
        f"{score}_over_{rival}": f"{words} ÷ {rival} (p)" for score, words in _SCORES.items() for rival in scores.RIVALS
    }
    rows = [
        [row["model"], f"{row['outcomes']:,.0f}", f"{row['independent_outcomes']:,.0f}", percent(row["coverage"])]
        + [fixed(row[name], 2) for name in ("kupiec_p", "christoffersen_p")]
        + [f"{fixed(row[name], 2)} ({fixed(row[f'{name}_p'], 2)})" for name in ratios]
        for row in _scored(ranking)
    ]
    header = ["model", "outcomes", "not overlapping", "covered", "Kupiec p", "Christoffersen p", *ratios.values()]
    caption = (
        f"The {interval:.0%} interval of the spread at expiry; a ratio below 1 beats the rival (Diebold-Mariano p)"
    )
    return Table(caption, header, rows)


def pictures(ranking: pd.DataFrame) -> list[Picture]:
    if not (rows := _scored(ranking)):
        return []
    figure, (axes,) = panels(len(rows), height=2.2, sharey=True)
    for ax, row in zip(axes, rows, strict=True):
        ax.bar(np.arange(10) / 10 + 0.05, row[_TENTHS].to_numpy(float), 0.09, color=colour(-1))
        ax.axhline(0.1, color=INK, linewidth=1)
        ax.set(title=row["model"], xlabel="rank of the outcome")
        ax.yaxis.set_major_formatter(PERCENT)
    caption = (
        "The rank is the probability that the model gave to a lower spread than the one that came. Right forecasts "
        "give a flat histogram; a U means that they were too narrow, a hump too wide, and a slope biased."
    )
    return [picture(figure, "Ranks of the outcomes", caption)]
