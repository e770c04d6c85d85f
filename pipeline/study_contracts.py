"""The tables of a study that say which contracts to price, under which parameter sets, and with which engines."""

from __future__ import annotations

import dataclasses
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from hazardgrid.models.common import nearest
from hazardgrid.models.intensity.cir import CIR
from hazardgrid.models.intensity.jump_cir import JumpCIR
from hazardgrid.models.intensity.switching import RegimeSwitching
from hazardgrid.models.pricing.method import COUPLINGS, FEWEST_STEPS, METHODS, MOST_STEPS, SCHEMES, TREES
from hazardgrid.models.pricing.monte_carlo import FEWEST_PATHS
from hazardgrid.models.registry import NAMES
from hazardgrid.pipeline.engines import CONTRACTS, Contract
from hazardgrid.pipeline.study_rates import GivenRate
from hazardgrid.pipeline.study_types import LIST, ByRegime, Count, Positive, Real, Table, by_regime, one_of


class EngineKeys(Table):
    method: Annotated[str, one_of("method", ("auto", *METHODS))] | None = None
    steps: Annotated[Count, Field(ge=FEWEST_STEPS, le=MOST_STEPS)] | None = None
    tree: Annotated[str, one_of("tree", TREES)] | None = None
    coupling: Annotated[str, one_of("coupling", COUPLINGS)] | None = None
    degrees: Annotated[Real, Field(ge=1)] | None = None
    scheme: Annotated[str, one_of("scheme", SCHEMES)] | None = None
    paths: Annotated[Count, Field(ge=FEWEST_PATHS)] | None = None
    target_error_bp: Positive | None = None

    def engine_settings(self) -> dict[str, Any]:
        return self.model_dump(include=set(EngineKeys.model_fields) - {"method"}, exclude_none=True)


class Pricing(EngineKeys):
    """The engine keys are the defaults of every contract."""

    correlations: Annotated[list[Annotated[Real, Field(ge=-1, le=1)]], *LIST] | None = None


class ContractTable(EngineKeys):
    """The further keys are the fields of the contract's class."""

    model_config = ConfigDict(extra="allow")

    type: Annotated[str, one_of("type", CONTRACTS)]
    fair_coupon: Annotated[bool, Field(strict=True)] | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        fields, given = {each.name: each for each in dataclasses.fields(CONTRACTS[self.type])}, self.model_extra or {}
        for key, value in given.items():
            if key not in fields:
                raise ValueError(
                    f"a {self.type} has no key {key!r}; {nearest(key, [*fields, *type(self).model_fields])}"
                )
            if isinstance(value, dict) or isinstance(value, bool) != isinstance(fields[key].default, bool):
                raise ValueError(f"{key} cannot be {value!r}")
        for key, field in fields.items():
            if field.default is dataclasses.MISSING and key not in given:
                raise ValueError(f"a {self.type} needs {key}")
        self.contract()
        return self

    def contract(self) -> Contract:
        return CONTRACTS[self.type](**(self.model_extra or {}))


class ParameterSet(Table):
    """A CIR or jump-CIR intensity. With a `generator`, all but `lambda0` may list a value for each regime."""

    lambda0: Real
    kappa: ByRegime
    theta: ByRegime
    sigma: ByRegime
    jump_rate: ByRegime | None = None
    jump_mean: ByRegime | None = None
    generator: list[list[Real]] | None = None
    short_rate: GivenRate | Literal["none"] | None = None
    """In place of the study's."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.jump_rate is None) != (self.jump_mean is None):
            raise ValueError("jumps need both jump_rate and jump_mean")
        self.base()
        return self

    def base(self) -> CIR | JumpCIR | RegimeSwitching:
        values = self.model_dump(exclude={"generator", "short_rate"}, exclude_none=True)
        kind = CIR if self.jump_rate is None else JumpCIR
        regimes = [kind(**each) for each in by_regime(values, len(self.generator or [0]))]
        if self.generator is None and len(regimes) > 1:
            raise ValueError(f"{len(regimes)} regimes need a generator")
        return regimes[0] if self.generator is None else RegimeSwitching(regimes, self.generator)


def _named_sets(sets: dict[str, ParameterSet]) -> dict[str, ParameterSet]:
    """A name becomes a folder of the store, beside those of the fitted models."""
    taken = set(NAMES)
    for name in sets:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_+-]{0,63}", name):
            raise ValueError(f"{name!r} cannot name a set; use up to 64 letters, digits, _, + and -")
        if name.lower() in taken:
            raise ValueError(f"{name!r} is the name of a model or of another set; choose another")
        taken.add(name.lower())
    return sets


Sets = Annotated[dict[str, ParameterSet], Field(min_length=1), AfterValidator(_named_sets)]
Contracts = Annotated[dict[str, ContractTable], Field(min_length=1)]
