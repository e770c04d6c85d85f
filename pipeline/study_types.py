"""The kinds of value that the tables of a study share."""

from __future__ import annotations

import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from hazardgrid.models.common import choice
from hazardgrid.models.market.market import LONGEST_TENOR, When, whens
from hazardgrid.models.registry import NAMES
from hazardgrid.storage.reading.options import AS_LIST


def one_of(name: str, known: Any) -> AfterValidator:
    return AfterValidator(lambda value: choice(name, value, known))


def _whens(values: Any) -> list[When]:
    if any(isinstance(value, bool) for value in values):
        raise ValueError("must be years or dates")
    return list(whens("expiries", values))


def distinct(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return values


LIST = (Field(min_length=1), AS_LIST, AfterValidator(distinct))

PLAIN = BeforeValidator(lambda value: value.item() if isinstance(value, np.generic) else value)

Count = Annotated[int, Field(ge=1, strict=True), PLAIN]
Real = Annotated[float, Field(strict=True), PLAIN]
ByRegime = Real | Annotated[list[Real], Field(min_length=1)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Years = Annotated[float, Field(gt=0, le=LONGEST_TENOR, strict=True)]
Positives = Annotated[list[Positive], *LIST]
Vol = Annotated[float, Field(gt=0, le=5, strict=True), PLAIN]
Bounds = dict[str, Annotated[tuple[float, float], BeforeValidator(lambda v: (v, v) if np.isscalar(v) else v)]]
Expiries = Annotated[list[float] | list[datetime.date], BeforeValidator(_whens), *LIST]
ModelName = Annotated[str, one_of("model", NAMES)]


def by_regime(values: dict[str, Any], count: int = 1) -> list[dict[str, float]]:
    """The parameters of each regime, from a list or one number for all. With no list there are `count` regimes."""
    lengths = {name: len(value) for name, value in values.items() if isinstance(value, list)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} {length}" for name, length in lengths.items())
        raise ValueError(f"each list needs one value for each regime, but their lengths differ: {listed}")
    return [
        {name: value[regime] if name in lengths else value for name, value in values.items()}
        for regime in range(max(lengths.values(), default=count))
    ]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
