"""The kinds of value that the tables of a study share."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator

from hazardgrid.models.common import choice, nearest
from hazardgrid.models.contracts.terms import multiples_of_forward
from hazardgrid.models.engines.method import FEWEST_PATHS, MOST_PATHS
from hazardgrid.models.fitting.starts import MOST_STARTS
from hazardgrid.models.market.market import LONGEST_TENOR, When, whens
from hazardgrid.models.registry import name_of
from hazardgrid.storage.reading.cells.labels import parse_tenor
from hazardgrid.storage.reading.cells.numbers import as_decimal
from hazardgrid.storage.reading.cells.settings import AS_LIST


def one_of(name: str, known: Any) -> AfterValidator:
    return AfterValidator(lambda value: choice(name, value, known))


def _whens(values: Any) -> list[When]:
    if any(isinstance(value, bool) for value in values):
        raise ValueError("must be years or dates")
    return list(whens("expiries", values))


def _whole(value: Any) -> Any:
    """TOML reads 1e6 as a float."""
    plain = value.item() if isinstance(value, np.generic) else value
    return int(plain) if isinstance(plain, float) and plain.is_integer() and plain >= 1000 else plain


def _term(value: Any) -> Any:
    return parse_tenor(value) or value if isinstance(value, str) else value


def _moneyness(value: float) -> float:
    return float(multiples_of_forward(value)[0])


def distinct(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return values


LIST = (Field(min_length=1), AS_LIST, AfterValidator(distinct))

PLAIN = BeforeValidator(lambda value: value.item() if isinstance(value, np.generic) else value)

PERCENT = BeforeValidator(as_decimal)

Count = Annotated[int, Field(ge=1, le=MOST_PATHS, strict=True), BeforeValidator(_whole)]
Paths = Annotated[Count, Field(ge=FEWEST_PATHS)]
Real = Annotated[float, Field(strict=True), PLAIN]
ByRegime = Real | Annotated[list[Real], Field(min_length=1)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Years = Annotated[float, Field(gt=0, le=LONGEST_TENOR, strict=True), BeforeValidator(_term)]
Positives = Annotated[list[Positive], *LIST]
Vol = Annotated[float, Field(gt=0, le=5, strict=True), PLAIN, PERCENT]
Moneyness = Annotated[Positive, PERCENT, AfterValidator(_moneyness)]
Moneynesses = Annotated[list[Moneyness], *LIST]
Bounds = dict[str, Annotated[tuple[float, float], BeforeValidator(lambda v: (v, v) if np.isscalar(v) else v)]]
Expiries = Annotated[list[float] | list[datetime.date], BeforeValidator(_whens), *LIST]
ModelName = Annotated[str, PlainValidator(name_of), PlainSerializer(str)]


def check_keys(kind: str, keys: Mapping[str, bool], given: Mapping[str, Any], others: Iterable[str]) -> None:
    """For a table with further `keys`, each required or not."""
    for key in given:
        if key not in keys:
            raise ValueError(f"{kind} has no key {key!r}; {nearest(key, [*keys, *others])}")
    for key, required in keys.items():
        if required and key not in given:
            raise ValueError(f"{kind} needs {key}")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Span(Table):
    """Evenly spaced values, with both ends."""

    low: float
    """The first."""
    high: float
    """The last."""
    points: Annotated[Count, Field(le=MOST_STARTS)] = 6
    """How many."""

    def values(self) -> list[float]:
        """Rounded, so that the 0.3 of an axis is the 0.3 that selects it."""
        places = 14 - int(np.log10(max(abs(self.low), abs(self.high), 1e-30)))
        return [round(each, places) + 0.0 for each in np.linspace(self.low, self.high, self.points).tolist()]
