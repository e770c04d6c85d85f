"""The tables of a study that give a model with its parameters."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    model_validator,
)

from hazardgrid.models.engines.family import ANY_CURVE, CURVE, OPTIONS, by_regime
from hazardgrid.models.engines.model import Model
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.registry import BUILT_IN, family_of, name_of, names
from hazardgrid.pipeline.study.tables.rates import GivenRate
from hazardgrid.pipeline.study.tables.types import ByRegime, Real, Table, check_keys

SQUARE_ROOT_MODELS = [name for name, family in BUILT_IN.items() if family.example.takes_short_rate]
"""Those that may have a CIR++ short rate beside them."""


class ParameterSet(Table):
    """A shifted CIR or jump-CIR intensity. With a `generator`, all but `lambda0` may list a value for each regime."""

    lambda0: Real
    """Today's intensity before the shift."""
    kappa: ByRegime
    """The speed of mean reversion."""
    theta: ByRegime
    """The long-run level."""
    sigma: ByRegime
    """The volatility."""
    jump_rate: ByRegime | None = None
    """Jumps a year."""
    jump_mean: ByRegime | None = None
    """Their mean size."""
    generator: list[list[Real]] | None = None
    """Switching rates a year, a row for each regime. The chain starts in the first."""
    short_rate: GivenRate | Literal["none"] | None = None
    """In place of the study's."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.jump_rate is None) != (self.jump_mean is None):
            raise ValueError("jumps need both jump_rate and jump_mean")
        self.on(ANY_CURVE)
        return self

    @property
    def takes_rate(self) -> bool:
        return True

    def on(self, curve: HazardCurve) -> Model:
        values = self.model_dump(exclude={"short_rate"}, exclude_none=True)
        name = "cir++" if self.jump_rate is None else "jcir++"
        if self.generator is not None:
            return family_of(f"rs-{name}").given(values, curve)
        if len(regimes := by_regime(values)) > 1:
            raise ValueError(f"{len(regimes)} regimes need a generator")
        return family_of(name).given(regimes[0], curve)


def _is_numbers(value: Any) -> bool:
    return all(map(_is_numbers, value)) and bool(value) if isinstance(value, list) else type(value) in (int, float)


class NamedSet(Table):
    """Any model. The further keys are the parameters of its class; a list has a value for each regime or factor."""

    model_config = ConfigDict(extra="allow")

    model: Annotated[str, PlainValidator(functools.partial(name_of, fitted=False)), PlainSerializer(str)]
    """Its name."""
    short_rate: GivenRate | Literal["none"] | None = None
    """A table like `[short_rate]` in place of the study's, or "none" for deterministic rates."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        given = self.model_extra or {}
        if self.short_rate and not self.takes_rate:
            raise ValueError(f"short_rate would be ignored: it is for {', '.join(SQUARE_ROOT_MODELS)}")
        for key, value in given.items():
            if not _is_numbers(value):
                raise ValueError(f"{key} cannot be {value!r}")
        check_keys(self.model, family_of(self.model).keys, given, type(self).model_fields)
        self.on(ANY_CURVE)
        return self

    @property
    def takes_rate(self) -> bool:
        return self.model in SQUARE_ROOT_MODELS

    def on(self, curve: HazardCurve) -> Model:
        return family_of(self.model).given(self.model_extra or {}, curve)


def check_folder_names(kind: str, folders: Iterable[str], taken: Iterable[str] = ()) -> None:
    """A name becomes a folder of the store, on a disk that may not tell capitals apart."""
    used = set(taken)
    for name in folders:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_+-]{0,63}", name):
            raise ValueError(f"{name!r} cannot name a {kind}; use up to 64 letters, digits, _, + and -")
        if name.lower() in used:
            raise ValueError(f"{name!r} is the name of {'a model or of ' * bool(taken)}another {kind}; choose another")
        used.add(name.lower())


def _named_sets(sets: dict[str, Any]) -> dict[str, Any]:
    check_folder_names("set", sets, names(CURVE, OPTIONS))
    return sets


def _form(table: Any) -> str:
    return "(named)" if isinstance(table, NamedSet) or (isinstance(table, Mapping) and "model" in table) else "(cir)"


AnySet = Annotated[Annotated[ParameterSet, Tag("(cir)")] | Annotated[NamedSet, Tag("(named)")], Discriminator(_form)]
Sets = Annotated[dict[str, AnySet], Field(min_length=1), AfterValidator(_named_sets)]
