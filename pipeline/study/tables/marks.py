"""The `[marks]` table of a study, and when a run makes marks without being asked."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.history.forecast.state import IDLE_DAYS
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
from hazardgrid.pipeline.study.tables.types import LIST, PLAIN, Count, Expiries, Positives, Table, Years

_A_YEAR_DAYS = 345  # 250 business days span 347, and twelve month ends, with the month before the first, 365


class Marks(Table):
    """Forecasts and marks from history. The options are those of `[swaptions]`, but for the expiries and moneyness
    given here. Without this table, a new store gets them if it prices swaptions on a year of quotes or more."""

    enabled: bool = True
    """Whether to make forecasts and marks."""
    expiries: Expiries | None = None
    """In years or as dates, in place of those of `[swaptions]`."""
    moneyness: Positives | None = None
    """Strikes over the forward, in place of the strikes of `[swaptions]`."""
    vol_premium: Annotated[float, Field(gt=-1, le=2, strict=True), PLAIN] = 0.0
    """The share by which vols from history are raised, as a premium for vol risk: 0.1 turns 50% into 55%."""
    history_tenor: Years | None = None
    """The tenor whose history is used; by default the quoted one nearest to `swaptions.tenor`."""
    horizon_days: Annotated[Count, Field(le=3660)] = 91
    """Of `forecast` and `track_record`, in calendar days."""
    quantiles: Annotated[list[Annotated[float, Field(ge=1e-4, le=1 - 1e-4, strict=True)]], *LIST] = [0.05, 0.5, 0.95]
    """The probabilities at which `forecast` gives the spread."""
    backtest: bool = True
    """Whether a `[backtest]` takes in the marks. Not so where a study with one got its marks unasked."""

    def options(self, swaptions: Swaptions) -> Swaptions:
        return swaptions.narrowed(self.expiries, self.moneyness)


def nearest_tenor(quoted: Floats, tenor: float) -> float:
    """Of two that are as near, the longer."""
    return float(min(quoted[quoted > 0].tolist() or [tenor], key=lambda each: (abs(each - tenor), -each)))


def spans_a_year(days: Ints) -> bool:
    """Each date stands for the step that led to it, and a gap counts for a month or so."""
    steps = np.minimum(np.diff(np.sort(days)), IDLE_DAYS)
    return bool(steps.size and steps.sum() + np.median(steps) >= _A_YEAR_DAYS)
