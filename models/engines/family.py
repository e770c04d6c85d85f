"""A family is a model with its parameters left open: what a name in a study stands for, and how it is fitted."""

from __future__ import annotations

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.engines.deterministic_rates import time_values
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.model import Model
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve

Batched = Callable[[Floats], Floats]
"""From rows of parameters to rows of results."""

CURVE, OPTIONS = "the CDS curve", "options"
"""What a family may be fitted to."""

ANY_CURVE = HazardCurve([5.0], [0.02])
"""No curve makes a model valid or invalid, or gives it other engines."""


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A parameter's meaning and the range that calibration searches by default."""

    meaning: str
    low: float
    high: float


class Family(ABC):
    """It works on rows of values, in the order of `parameters`."""

    name: str
    fitted_to: str | None = None
    """`CURVE`, `OPTIONS`, or None for a model whose parameters can only be given."""
    parameters: Mapping[str, Parameter] = MappingProxyType({})
    signed: tuple[str, ...] = ()
    """The parameters that may be 0 or less, and so are not searched in logarithms."""
    speed: str | None = "kappa"
    """The parameter that is the speed of mean reversion, if one is known to be."""

    @property
    def keys(self) -> dict[str, bool]:
        """The keys of a study's table of given parameters, and whether each is required."""
        return dict.fromkeys(self.parameters, True)

    @abstractmethod
    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        """The model of such a table. A list has a value for each regime or factor."""

    def model(self, values: Floats, curve: HazardCurve) -> Model:
        """The model of one row."""
        return self.given(dict(zip(self.parameters, values.tolist(), strict=True)), curve)

    @functools.cached_property
    def example(self) -> Model:
        """One of its models, which stands for all where the question is what it can price."""
        low, high = np.array([(each.low, each.high) for each in self.parameters.values()]).T
        return self.model(np.clip(0.1, low, high), ANY_CURVE)


class Shift(NamedTuple):
    """The curve and the base model's forward hazards, on nodes with quadrature weights."""

    weights: Floats
    hazards: Floats
    base_hazards: Batched


class TwoRegimes(NamedTuple):
    """A row holds λ₀, each regime's other parameters of the `nested` family, and the two rates of switches."""

    nested: OptionFamily

    def regimes(self, values: Floats) -> Floats:
        """By (row, regime): the parameters of the nested family."""
        others = values[:, 1:-2].reshape(len(values), 2, -1)
        return np.concatenate([np.broadcast_to(values[:, None, :1], (len(values), 2, 1)), others], axis=2)

    def joined(self, first: Floats, second: Floats, switches: Floats) -> Floats:
        """Parameters from those of the nested family for each regime, along the last axis."""
        return np.concatenate([first, second[..., 1:], switches], axis=-1)

    def swapped(self, values: Floats) -> Floats:
        """One parameter set, started in its other regime."""
        first, second = self.regimes(values[None])[0]
        return self.joined(second, first, values[:-3:-1])


class OptionFamily(Family):
    """Its models match any hazard curve, which leaves their parameters to be fitted to options."""

    fitted_to = OPTIONS
    limits: Mapping[str, tuple[float, float]] = MappingProxyType({})
    """For the parameters that may not be just any non-negative number."""
    has_shift = False
    meets_the_money = False
    """Whether it has a parameter for each expiry, with which a fit meets that expiry's quotes at the money."""
    has_book = False
    """Whether a study prices its contracts under the fit, although the model takes no short rate."""
    chain: TwoRegimes | None = None
    valley: tuple[str, str] | None = None
    """Two parameters whose error surface is worth showing."""
    seconds_a_price: float = 1e-4
    """A rough cost of one expiry for one parameter set in the search."""
    roughness = 0.0
    """The change of a coordinate below which the search's prices are too rough to give a slope."""

    def price(self, values: Floats, curve: HazardCurve, strips: Strips, method: Method) -> TimeValues:
        """At full accuracy, by the engines that its models declare."""
        return time_values([self.model(row, curve) for row in values], strips, method)

    @abstractmethod
    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        """Time values that are quick and continuous in the parameters; if `fine`, slower and closer."""

    @abstractmethod
    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """Parameters scaled to the curve, from points in the unit cube. They may lie beyond the bounds."""

    def scales(self, curve: HazardCurve) -> dict[str, float]:
        """Parameters that only set a scale, which no price can reveal, and the values at which a fit holds them."""
        return {}

    def held_for(self, expiries: Floats) -> dict[str, float]:
        """Parameters that the quoted expiries settle or leave idle, and the values at which a fit holds them."""
        return {}

    def shift(self, curve: HazardCurve, horizon: float, per_year: int = 8) -> Shift | None:
        return None

    def stress(self, values: Floats) -> Floats:
        """Columns that are positive where a second regime is more volatile than the first; none without regimes."""
        return np.empty((len(values), 0))

    def feller(self, values: Floats) -> Floats:
        """Columns that are positive where Feller's condition fails; none for a model that does not impose it."""
        return np.empty((len(values), 0))


def check_limits(model: str, limits: Mapping[str, tuple[float, float]], name: str, value: float) -> None:
    """Refuse a value that the engines cannot take."""
    low, high = limits.get(name, (0.0, np.inf))
    if not low <= value <= high:
        allowed = "non-negative" if high == np.inf else f"between {low:g} and {high:g}"
        raise ModelError(f"{model}: {name} must be {allowed}, not {value:g}")


def keys_of(*classes: Any) -> dict[str, bool]:
    """`Family.keys`, from the fields of dataclasses."""
    fields = [each for kind in classes for each in dataclasses.fields(kind) if each.name not in ("curve", "factors")]
    return {each.name: each.default is each.default_factory is dataclasses.MISSING for each in fields}


def by_regime(values: Mapping[str, Any], count: int = 1, each: str = "regime") -> list[dict[str, float]]:
    """The parameters of each regime, from a list or one number for all. With no list there are `count` regimes."""
    lengths = {name: len(value) for name, value in values.items() if isinstance(value, list)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} {length}" for name, length in lengths.items())
        raise ModelError(f"each list needs one value for each {each}, but their lengths differ: {listed}")
    return [
        {name: value[regime] if name in lengths else value for name, value in values.items()}
        for regime in range(max(lengths.values(), default=count))
    ]


def log_uniform(uniform: Floats, low: ArrayLike, high: ArrayLike) -> Floats:
    return np.asarray(np.multiply(low, np.divide(high, low) ** uniform))
