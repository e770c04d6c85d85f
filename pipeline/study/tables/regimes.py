"""The table of a study that looks for regimes in each name's history."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from hazardgrid.models.history.regimes.fit import ITERATIONS, MOST_STATES
from hazardgrid.models.history.regimes.observations import TRANSFORMS
from hazardgrid.pipeline.study.tables.types import LIST, PLAIN, Count, Table, Years, distinct, one_of
from hazardgrid.storage.reading.cells.settings import AS_LIST


class Regimes(Table):
    states: Annotated[list[Annotated[Count, Field(le=MOST_STATES)]], *LIST] = [1, 2, 3]
    """The numbers of states to fit, from 1 to 5."""
    tenor: Years = 5.0
    """Whose spread is used."""
    transform: Annotated[str, one_of("transform", TRANSFORMS)] = "changes"
    """ "changes" or "log-changes"."""
    starts: Annotated[Count, Field(le=100_000)] = 16
    """Starts of each fit."""
    iterations: Count = ITERATIONS
    """The most steps of EM."""
    seed: Annotated[int, Field(ge=0, strict=True), PLAIN] = 0
    """By default the study's."""
    adf_lags: Annotated[int, Field(ge=0, strict=True), PLAIN] = 0
    """Lags of the augmented Dickey-Fuller test."""
    windows: Annotated[list[Literal["rolling", "expanding"]], AS_LIST, AfterValidator(distinct)] = []
    """Refits that use earlier quotes only."""
    window_days: Count = 730
    """The length of the rolling window."""
    refit_days: Count = 91
    """The time between refits."""
    forecast_years: Years = 0.25
    """The horizon of the vol forecast."""
    signal_states: Annotated[Count, Field(ge=2, le=MOST_STATES)] = 2
    """The model that anchors, and splits by regime, go by."""

    @property
    def unit(self) -> str:
        return "bp" if self.transform == "changes" else "1"

    @property
    def signal_window(self) -> str:
        return self.windows[0] if self.windows else "expanding"

    @property
    def signal_group(self) -> str:
        """The group that anchors, and splits of results by regime, go by."""
        return f"regimes_{self.signal_window}/{self.signal_states}"
