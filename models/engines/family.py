"""What a curve-matching model supplies to the engines' callers and to the calibration."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.model import Parameter
from hazardgrid.models.affine.monte_carlo import Effort
from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve

Batched = Callable[[Floats], Floats]
"""From rows of parameters to rows of results."""


class Engine(NamedTuple):
    """How to price; Monte Carlo draws from the stream of the seed and the labels."""

    method: str
    effort: Effort = Effort()
    seed: int = 0
    labels: tuple[object, ...] = ()


class Shift(NamedTuple):
    """The curve and the base model's forward hazards, on nodes with quadrature weights."""

    weights: Floats
    hazards: Floats
    base_hazards: Batched


class Family(ABC):
    """A model with its parameters left open. It works on rows of them, in the order of `parameters`."""

    name: str
    parameters: Mapping[str, Parameter]
    methods: tuple[str, ...]
    """The engines, with the default first."""
    signed: tuple[str, ...] = ()
    """The parameters that may be 0 or less, and so are not searched in logarithms."""
    limits: Mapping[str, tuple[float, float]] = MappingProxyType({})
    """For the parameters that may not be just any non-negative number."""
    has_shift = False
    speed: str = "kappa"
    valley: tuple[str, str] | None = None
    """Two parameters whose error surface is worth showing."""
    seconds_a_price: float = 1e-4
    """A rough cost of one expiry for one parameter set in the search."""
    roughness = 0.0
    """The change of a coordinate below which the search's prices are too rough to give a slope."""

    @abstractmethod
    def price(self, values: Floats, curve: HazardCurve, strips: Strips, engine: Engine) -> TimeValues: ...

    @abstractmethod
    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        """Time values that are quick and continuous in the parameters; if `fine`, slower and closer."""

    @abstractmethod
    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """Parameters scaled to the curve, from points in the unit cube. They may lie beyond the bounds."""

    def check(self, name: str, value: float) -> None:
        """Refuse a value that the engines cannot take."""
        low, high = self.limits.get(name, (0.0, np.inf))
        if not low <= value <= high:
            allowed = "non-negative" if high == np.inf else f"between {low:g} and {high:g}"
            raise ModelError(f"{self.name}: {name} must be {allowed}, not {value:g}")

    def shift(self, curve: HazardCurve, horizon: float, per_year: int = 8) -> Shift | None:
        return None

    def stress(self, values: Floats) -> Floats:
        """Columns that are positive where a second regime is more volatile than the first; none without regimes."""
        return np.empty((len(values), 0))

    def feller(self, values: Floats) -> Floats:
        """Columns that are positive where Feller's condition fails; none for a model that does not impose it."""
        return np.empty((len(values), 0))


class MatchedModel(ABC):
    """A model whose survival probabilities are those of its `curve`."""

    curve: HazardCurve

    def __post_init__(self) -> None:
        if not isinstance(self.curve, HazardCurve):
            raise ModelError(f"curve must be a HazardCurve, as hazard_curve gives, not {type(self.curve).__name__}")

    @property
    @abstractmethod
    def _family(self) -> Family: ...

    @property
    def name(self) -> str:
        return self._family.name

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name, in the order of the store's `parameter` axis."""
        return {name: getattr(self, name) for name in self._family.parameters}

    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no default up to each time, in years."""
        return self.curve.survival(times)

    def _price(self, strips: Strips, engine: Engine) -> TimeValues:
        return self._family.price(np.array([list(self.parameters.values())]), self.curve, strips, engine)


def log_uniform(uniform: Floats, low: ArrayLike, high: ArrayLike) -> Floats:
    return np.asarray(np.multiply(low, np.divide(high, low) ** uniform))
