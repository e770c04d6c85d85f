"""The tables of a study that give a model with its parameters."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.gamma_ou import GammaOU
from hazardgrid.models.affine.ig_ou import IGOU
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.cheyette.model import CheyetteAADP, CheyetteRS
from hazardgrid.models.hjm.model import HJM, HJMFactor
from hazardgrid.models.hjm.regimes.model import RegimeHullWhite
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.matched.shifted import Shifted
from hazardgrid.models.registry import NAMES
from hazardgrid.models.switching.model import RegimeSwitching
from hazardgrid.models.valuation import Model
from hazardgrid.pipeline.study.rates import GivenRate
from hazardgrid.pipeline.study.types import ByRegime, Real, Table, by_regime, check_keys, one_of

SQUARE_ROOT_MODELS = ("cir++", "jcir++", "rs-cir++", "rs-jcir++")
"""Those that may have a CIR++ short rate beside them."""

ANY_CURVE = HazardCurve([5.0], [0.02])
"""No curve makes a model valid or invalid, or gives it other engines."""

_PLAIN: dict[str, Any] = {"cir": CIR, "jcir": JumpCIR, "gamma-ou": GammaOU, "ig-ou": IGOU}
_PLAIN |= {"rs-cir": CIR, "rs-jcir": JumpCIR}
_ON_CURVE: dict[str, Any] = {"cheyette-rs": CheyetteRS, "cheyette-aadp": CheyetteAADP, "hjm-regimes": RegimeHullWhite}
SET_MODELS = (*_PLAIN, *(f"{name}++" for name in _PLAIN), *_ON_CURVE, "hjm")


def _in_regimes(kind: Any, values: dict[str, Any], generator: Any) -> Any:
    regimes = [kind(**each) for each in by_regime(values, len(generator) if isinstance(generator, list) else 1)]
    if generator is None and len(regimes) > 1:
        raise ValueError(f"{len(regimes)} regimes need a generator")
    return regimes[0] if generator is None else RegimeSwitching(regimes, generator)


class ParameterSet(Table):
    """A shifted CIR or jump-CIR intensity. With a `generator`, all but `lambda0` may list a value for each regime."""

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
        self.on(ANY_CURVE)
        return self

    @property
    def takes_rate(self) -> bool:
        return True

    def on(self, curve: HazardCurve) -> Model:
        values = self.model_dump(exclude={"generator", "short_rate"}, exclude_none=True)
        return Shifted(_in_regimes(CIR if self.jump_rate is None else JumpCIR, values, self.generator), curve)


def _is_numbers(value: Any) -> bool:
    return all(map(_is_numbers, value)) and bool(value) if isinstance(value, list) else type(value) in (int, float)


class NamedSet(Table):
    """Any model. The further keys are the parameters of its class; a list has a value for each regime or factor."""

    model_config = ConfigDict(extra="allow")

    model: Annotated[str, one_of("model", SET_MODELS)]
    short_rate: GivenRate | Literal["none"] | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        name, given = self.model.removesuffix("++"), dict(self.model_extra or {})
        if self.short_rate and not self.takes_rate:
            raise ValueError(f"short_rate would be ignored: it is for {', '.join(SQUARE_ROOT_MODELS)}")
        for key, value in given.items():
            if not _is_numbers(value):
                raise ValueError(f"{key} cannot be {value!r}")
        if name.startswith("rs-") and given.pop("generator", None) is None:
            raise ValueError(f"{self.model} needs generator")
        kinds = [HJMFactor, HJM] if name == "hjm" else [(_PLAIN | _ON_CURVE)[name]]
        fields = [each for kind in kinds for each in dataclasses.fields(kind) if each.name not in ("curve", "factors")]
        check_keys(f"{self.model}", fields, given, type(self).model_fields)
        self.on(ANY_CURVE)
        return self

    @property
    def takes_rate(self) -> bool:
        return self.model in SQUARE_ROOT_MODELS

    def on(self, curve: HazardCurve) -> Model:
        name, values = self.model.removesuffix("++"), dict(self.model_extra or {})
        if name == "hjm":
            powers = {key: values.pop(key) for key in ("power", "rate_power") if key in values}
            return HJM([HJMFactor(**each) for each in by_regime(values, each="factor")], curve, **powers)
        if name in _ON_CURVE:
            built: Model = _ON_CURVE[name](curve, **values)
        elif name.startswith("rs-"):
            generator = values.pop("generator")
            built = _in_regimes(_PLAIN[name], values, generator)
        else:
            built = _PLAIN[name](**values)
        return built if name == self.model else Shifted(cast(Any, built), curve)


def check_folder_names(kind: str, names: Iterable[str], taken: Iterable[str] = ()) -> None:
    """A name becomes a folder of the store, on a disk that may not tell capitals apart."""
    used = set(taken)
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_+-]{0,63}", name):
            raise ValueError(f"{name!r} cannot name a {kind}; use up to 64 letters, digits, _, + and -")
        if name.lower() in used:
            raise ValueError(f"{name!r} is the name of {'a model or of ' * bool(taken)}another {kind}; choose another")
        used.add(name.lower())


def _named_sets(sets: dict[str, Any]) -> dict[str, Any]:
    check_folder_names("set", sets, NAMES)
    return sets


def _form(table: Any) -> str:
    return "(named)" if isinstance(table, NamedSet) or (isinstance(table, Mapping) and "model" in table) else "(cir)"


AnySet = Annotated[Annotated[ParameterSet, Tag("(cir)")] | Annotated[NamedSet, Tag("(named)")], Discriminator(_form)]
Sets = Annotated[dict[str, AnySet], Field(min_length=1), AfterValidator(_named_sets)]
