"""A one-factor affine intensity with its parameters left open, and the coordinates in which it is fitted."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.kernels import INTENSITY, SPEED, Kernels
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import CURVE, Family, Parameter, keys_of, log_uniform
from hazardgrid.models.engines.model import Model
from hazardgrid.models.market.hazard_curve import HazardCurve

INITIAL_INTENSITY = Parameter("intensity today, per year", 1e-8, 50.0)


@dataclasses.dataclass(frozen=True)
class Condition:
    """A named restriction: the product of the parameters raised to `powers` is at most `limit`."""

    powers: tuple[float, ...]
    limit: float


class AffineFamily(Family):
    """Coordinate i is the product over j of (parameter j + `offsets[j]`) to the power `powers[i, j]`.

    The coordinates are `natural` if they begin with today's intensity, drift, speed and dispersion. Else they are
    today's intensity and the other parameters, and the offsets make them positive.
    """

    def __init__(
        self,
        kind: Any,
        parameters: Mapping[str, Parameter],
        kernels: Callable[[AffineFamily], Kernels],
        powers: Floats | None = None,
        conditions: Mapping[str, Condition] = MappingProxyType({}),
    ) -> None:
        self.kind, self.name, self.parameters, self.conditions = kind, kind.name, parameters, conditions
        self.fitted_to, self.natural, self._make_kernels = CURVE, powers is not None, kernels
        names, (self.low, self.high) = list(parameters), np.array([(p.low, p.high) for p in parameters.values()]).T
        self.signed = tuple(name for name in names if parameters[name].low <= 0)
        order = sorted(range(len(names)), key=lambda place: names[place] != "lambda0")
        self.powers = np.eye(len(names))[order] if powers is None else powers
        self.inverse_powers: Floats = np.round(np.linalg.inv(self.powers), 12)
        self.speed = names[int(self.powers[SPEED].argmax())] if self.natural else None
        # A range from 0 is still searched in logarithms, and one below 0 all but linearly.
        widths = np.where(self.high > self.low, self.high - self.low, 1.0)
        self.offsets = np.where(self.low > 0, 0.0, np.where(self.low < 0, widths, 1e-6 * widths) - self.low)

    @functools.cached_property
    def kernels(self) -> Kernels:
        return self._make_kernels(self)

    def build(self, *values: float) -> Any:
        """The model with these parameters."""
        return self.kind(**dict(zip(self.parameters, values, strict=True)))

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        return cast(Model, self.kind(**table))

    @property
    def keys(self) -> dict[str, bool]:
        return keys_of(self.kind)

    def to_points(self, parameters: Floats) -> Floats:
        """Coordinates from parameters, along the last axis."""
        return np.asarray(np.prod((parameters + self.offsets)[..., None, :] ** self.powers, axis=-1))

    def to_parameters(self, points: Floats) -> Floats:
        """Parameters from positive coordinates, along the last axis."""
        return np.asarray(np.exp(np.sum(np.log(points)[..., None, :] * self.inverse_powers, axis=-1)) - self.offsets)

    def spread_over_bounds(self, uniform: Floats, hazard: float, low: Floats, high: Floats) -> Floats:
        """Starting coordinates where they are not natural: today's intensity near `hazard`, the rest anywhere."""
        points = log_uniform(uniform, self.to_points(low), self.to_points(high))
        points[:, INTENSITY] = hazard * log_uniform(uniform[:, INTENSITY], 0.2, 2.0)
        return points

    def survivals(self, points: Floats, times: Floats) -> Floats:
        """Survival of shape (point, time), from rows of coordinates."""
        return np.exp(-self.cumulated_hazards(points, times))

    def cumulated_hazards(self, points: Floats, times: Floats) -> Floats:
        """-log(survival), likewise."""
        return np.array([self.kernels.hazard_rows(z, times)[0] for z in points.copy()])

    def forward_hazards(self, times: Floats, values: Floats) -> Floats:
        """The slope of that in time, from rows of parameters."""
        step = 1e-4 * times + 1e-9
        ends = np.array([np.maximum(times - step, 0), times + step])
        before, after = np.split(self.cumulated_hazards(self.to_points(values), ends.ravel()), 2, axis=1)
        return np.asarray((after - before) / (ends[1] - ends[0]))


class Intensity(Protocol):
    """An affine model, as the engines see it."""

    @property
    def name(self) -> str: ...
    @property
    def parameters(self) -> dict[str, float]: ...
    def family(self) -> AffineFamily: ...
    def point(self) -> Floats: ...
    def survival(self, times: ArrayLike) -> Floats: ...


class Sampled(Intensity, Protocol):
    """One that can also be simulated."""

    @property
    def is_certain(self) -> bool: ...
    def draw(self, rng: np.random.Generator, start: Floats, step: float, *, surviving: bool) -> Floats: ...
