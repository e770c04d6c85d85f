"""From the names that studies and stores use to families of models.

A name is a built-in one, or an entry point of an installed package. In Python, a class may stand in its place.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import importlib.metadata
import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, Self, TypeAlias, cast

import cloudpickle

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.gamma_ou import GammaOU
from hazardgrid.models.affine.ig_ou import IGOU
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.cheyette.model import DisplacedFamily, ElasticFamily, PiecewiseFamily
from hazardgrid.models.common import ModelError, choice
from hazardgrid.models.engines.family import CURVE, OPTIONS, Family, OptionFamily
from hazardgrid.models.hjm.family import GivenHJM, HJMFamily
from hazardgrid.models.hjm.regimes.model import GivenRegimes
from hazardgrid.models.matched.shifted import ShiftedFamily
from hazardgrid.models.matched.switching import SwitchingFamily
from hazardgrid.models.matched.time_changed import PREFIX, TimeChangedFamily
from hazardgrid.models.switching.model import RegimeFamily

ENTRY_POINTS = "hazardgrid.models"
DEFAULT_MODELS = ("cir", "gamma-ou", "ig-ou")
"""Those of a study that names none. No model that is added or installed joins them."""

ModelOrName: TypeAlias = str | type[AffineModel]

_AFFINE = [kind.family() for kind in (CIR, JumpCIR, GammaOU, IGOU)]
_SQUARE_ROOT = _AFFINE[:2]
BUILT_IN: dict[str, Family] = {
    family.name: family
    for family in (
        *_AFFINE,
        *map(RegimeFamily, _SQUARE_ROOT),
        *map(ShiftedFamily, _AFFINE),
        *map(SwitchingFamily, _SQUARE_ROOT),
        *map(TimeChangedFamily, _AFFINE),
        ElasticFamily(),
        PiecewiseFamily(),
        DisplacedFamily(),
        HJMFamily(humped=False),
        HJMFamily(humped=True),
        GivenHJM(),
        GivenRegimes(),
    )
}

_OFFERED = contextvars.ContextVar[Mapping[str, Any]]("offered", default=MappingProxyType({}))


class _ClassName(str):
    """A model's name that brings its class along, to any process that it is sent to."""

    kind: type[AffineModel]

    def __new__(cls, name: str, kind: type[AffineModel]) -> Self:
        named = super().__new__(cls, name)
        named.kind = kind
        return named

    def __reduce__(self) -> Any:
        return _received, (str(self), _pickled(self.kind))


@functools.cache
def _pickled(kind: type[AffineModel]) -> bytes:
    """With its code, where that can be pickled: a worker may not have the user's file, or may hold an older one."""
    module = sys.modules.get(kind.__module__)
    if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        try:
            with contextlib.suppress(pickle.PicklingError, TypeError):
                return bytes(cloudpickle.dumps(kind))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return bytes(cloudpickle.dumps(kind))


@functools.cache
def _received(name: str, pickled: bytes) -> _ClassName:
    return _ClassName(name, pickle.loads(pickled))


@contextlib.contextmanager
def offering(models: Iterable[object]) -> Iterator[None]:
    """Within this, the classes among `models` may also be called by their names."""
    kinds = {each for each in models if isinstance(each, type) and issubclass(each, AffineModel)}
    by_name = {kind.family().name: kind for kind in kinds}
    if len(by_name) < len(kinds):
        raise ModelError("two of the models' classes have the same name")
    token = _OFFERED.set(by_name)
    try:
        yield
    finally:
        _OFFERED.reset(token)


def installed_names() -> list[str]:
    """Those that installed packages offer. No code of theirs is loaded until one is used."""
    return sorted(importlib.metadata.entry_points(group=ENTRY_POINTS).names - BUILT_IN.keys())


@functools.cache
def _installed(name: str) -> type[AffineModel]:
    if not (entries := importlib.metadata.entry_points(group=ENTRY_POINTS, name=name)):
        raise ModelError(f"the package of the model {name!r} is not installed here")
    entry, *others = entries
    if rivals := [each.value for each in others if each.value != entry.value]:
        raise ModelError(f"two installed packages offer a model {name!r}: {entry.value} and {rivals[0]}")
    try:
        kind = entry.load()
    except Exception as error:
        raise ModelError(f"the installed model {name!r} ({entry.value}) does not load: {error!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, AffineModel)):
        raise ModelError(f"the installed model {name!r} ({entry.value}) must be a class derived from AffineModel")
    return kind


def _base_name(name: str) -> str:
    """Less what asks for a shift or a clock."""
    return name.removesuffix("++") if name.endswith("++") else name.removeprefix(PREFIX)


@functools.cache
def _outside(name: str, kind: type[AffineModel] | None) -> Family:
    """A class that is not built in, which `name` may also ask for with a shift or a clock."""
    family = (kind or _installed(_base_name(name))).family()
    if name == _base_name(name):
        return family
    return ShiftedFamily(family) if name.endswith("++") else TimeChangedFamily(family)


def family_of(name: str) -> Family:
    """`name` is one that `name_of` has passed."""
    if isinstance(name, _ClassName):
        return _outside(str(name), name.kind)
    if name in BUILT_IN:
        return BUILT_IN[name]
    return _outside(name, None)


def names(*fitted_to: str) -> list[str]:
    """The built-in ones that are fitted to these; with no argument, all."""
    return [name for name, family in BUILT_IN.items() if not fitted_to or family.fitted_to in fitted_to]


def name_of(model: object, *, fitted: bool = True) -> str:
    """The name of a model that exists and, if `fitted`, that can be calibrated."""
    if isinstance(model, type) and issubclass(model, AffineModel):
        name = model.family().name
        if name in BUILT_IN and BUILT_IN[name] is not model.family():
            raise ModelError(f"{model.__name__}: {name!r} is the name of a built-in model; give it a name of its own")
        name = name if name in BUILT_IN else _ClassName(name, model)
    elif not isinstance(model, str):
        raise ModelError(f'a model is a name, such as "cir", or a class derived from AffineModel, not {model!r}')
    elif model in BUILT_IN or isinstance(model, _ClassName):
        name = model
    elif kind := _OFFERED.get().get(_base_name(model)):
        name = _ClassName(model, kind)
    else:
        outside = [
            form for each in (*_OFFERED.get(), *installed_names()) for form in (each, f"{each}++", PREFIX + each)
        ]
        name = choice("model", model, [*(names(CURVE, OPTIONS) if fitted else BUILT_IN), *outside])
    if family_of(name).fitted_to is None and fitted:
        others = ", ".join(names(CURVE, OPTIONS))
        raise ModelError(f"{name} takes given parameters, as in [sets], and is not fitted; these are: {others}")
    return name


def curve_family(name: str) -> AffineFamily:
    return cast(AffineFamily, family_of(name))


def option_family(name: str) -> OptionFamily:
    return cast(OptionFamily, family_of(name))


def is_fitted_to_options(name: str) -> bool:
    return family_of(name).fitted_to == OPTIONS
