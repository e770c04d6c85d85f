"""The table of a study that fits models to each name's history."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

import datetime
from typing import Annotated, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from hazardgrid.models.history.likelihood.dynamics import history_model
from hazardgrid.pipeline.study.tables.types import LIST, Count, Table, Years


class History(Table):
    """Models fitted by maximum likelihood to each name's history, as it was known on each date."""

    models: Annotated[list[Annotated[str, PlainValidator(history_model), PlainSerializer(str)]], *LIST] = ["cir"]
    """Of `cir`, `jcir`, `gamma-ou`, `ig-ou` and the two-factor `cir2`."""
    window_days: Count = 730
    """A fit takes the curves of so many calendar days up to its date."""
    least_days: Count = 180
    """A name is fitted once its curves in the window span so many days."""
    refit_days: Count = 91
    """A name is refitted on its first quoted date in each period of this length."""
    step_days: Count = 1
    """A fit takes the last curve of every so many days. The filter takes every curve."""
    longest_tenor: Years = 10.0
    """Longer quotes are left out, since their shape would pull the vol away from that of the moves."""
    starts: Annotated[Count, Field(le=1000)] = 4
    """Of the optimiser, for each fit."""
    defaults: dict[str, datetime.date] = {}
    """Default dates by entity. Quotes from that date on are not used."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.least_days > self.window_days:
            raise ValueError(f"least_days ({self.least_days}) is more than window_days, so nothing would be fitted")
        return self
