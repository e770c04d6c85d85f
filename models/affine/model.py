"""What a one-factor affine intensity supplies to the optimiser and the engines.

Kernels work in *coordinates* z = (λ₀, drift, speed, dispersion), each a product of powers of the model's
parameters. Every model's mean intensity follows dλ = (drift - speed × λ) dt, and dispersion 0 is the
deterministic limit. Spreads are close to linear in z, so the valleys of the fit are nearly straight and
its limits lie at a finite distance. Jump-CIR appends the drift and the dispersion of its jumps.
"""

from __future__ import annotations

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, number, vector
from hazardgrid.models.numerics.complex_lanes import COMPLEX_LANES, pair
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, VOID, Kernel, allocating, caller, kernel
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, lane_array, splat
from hazardgrid.models.numerics.sampling import stream

INTENSITY, DRIFT, SPEED, DISPERSION = range(4)

SLOWEST = 1e-100
"""Speeds are raised to this inside kernels: the same numbers as at 0, with no 0 / 0."""

HAZARD = VOID(lane_array(1), lane_array(1), lane_array(2))
"""`hazard(z, times, out)`: out[0] is H = -log(survival) at each time, and out[1 + i] is ∂H/∂zᵢ."""

LAW = VOID(VECTOR, REAL, VECTOR)
"""`law(z, expiry, out)` describes λ_T given survival to T = expiry, in up to `LAW_SIZE` numbers.

out[0] is the floor, the least value of λ_T. out[1] is the tail scale s: the transform is analytic off the real
half-line u ≤ -1 / s, and s = 0 marks a λ_T that is certain. The rest is for the model's own transform.
"""
LAW_SIZE = 12

TRANSFORM = COMPLEX_LANES(VECTOR, COMPLEX_LANES)
"""`transform(law, u)` is -log E[exp(-u (λ_T - floor)) | survival to T]."""

call_hazard = caller(HAZARD)
call_law = caller(LAW)
call_transform = caller(TRANSFORM)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A parameter's meaning and the range that calibration searches by default."""

    meaning: str
    low: float
    high: float


@dataclasses.dataclass(frozen=True)
class Condition:
    """A named restriction: the product of the parameters raised to `powers` is at most `limit`."""

    powers: tuple[float, ...]
    limit: float


INITIAL_INTENSITY = Parameter("intensity today, per year", 1e-8, 50.0)


@allocating
def hazard_table(hazard: int, z: Floats, times: Floats) -> Floats:
    """The rows of `HAZARD` for one parameter set. Times are padded with zeros to whole lanes."""
    padded = np.zeros(-(-times.size // WIDTH) * WIDTH)
    for j in range(times.size):
        padded[j] = times[j]
    point = as_lanes(np.empty(z.size * WIDTH))
    for i in range(z.size):
        point[i] = splat(z[i])
    table = np.empty((z.size + 1, padded.size))
    call_hazard(hazard, (point, as_lanes(padded), as_lanes(table)))
    return table


@kernel(MATRIX(INT, VECTOR, VECTOR))
def _hazard_table(hazard: int, z: Floats, times: Floats) -> Floats:
    return hazard_table(hazard, z, times)


@kernel(REAL(INT, INT, VECTOR, REAL, MATRIX))
def _transform(law: int, transform: int, z: Floats, expiry: float, points: Floats) -> float:
    """Replace the real and imaginary rows of `points` by the transform's exponent, and return the floor."""
    terms, values = np.zeros(LAW_SIZE), as_lanes(points)
    call_law(law, (z, expiry, terms))
    for j in range(values.shape[1]):
        exponent = call_transform(transform, (terms, pair(values[0, j], values[1, j])))
        values[0, j], values[1, j] = exponent.real, exponent.imag
    return float(terms[0])


@dataclasses.dataclass(frozen=True)
class AffineModel(ABC):
    """A default intensity λ with survival exp(-A(t) - B(t) λ₀). Subclasses add their parameters as fields."""

    name: ClassVar[str]
    _parameters: ClassVar[Mapping[str, Parameter]]
    _powers: ClassVar[Floats]
    """Coordinate i is the product over j of parameter j to the power `_powers[i, j]`."""
    _conditions: ClassVar[Mapping[str, Condition]] = {}
    _hazard: ClassVar[Kernel[..., None]]
    _law: ClassVar[Kernel[..., None]]
    _transform: ClassVar[Kernel[..., Any]]

    def __post_init__(self) -> None:
        for name, divides in zip(self._parameters, self._powers.min(axis=0) < 0, strict=True):
            value = number(f"{self.name}: {name}", getattr(self, name))
            if value < 0 or (divides and value == 0):
                sign = "positive" if divides else "non-negative"
                raise ModelError(f"{self.name}: {name} must be {sign}, not {value:g}")
            object.__setattr__(self, name, value)

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name, in the order of the store's `parameter` axis."""
        return {name: getattr(self, name) for name in self._parameters}

    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no default up to each time, in years."""
        return np.asarray(np.exp(-self._hazard_rows(times)[0])).reshape(np.shape(times))

    def survival_jacobian(self, times: ArrayLike) -> Floats:
        """∂survival/∂parameter, of shape (time, parameter)."""
        rows = self._hazard_rows(times)
        # Lowering one power at a time gives ∂z/∂parameter with no division by a parameter that is 0.
        lowered = self._powers[:, None, :] - np.eye(len(self._powers)) * (self._powers != 0)[:, :, None]
        chain = self._powers * np.prod(self._values() ** lowered, axis=2)
        return np.asarray(-np.exp(-rows[0])[:, None] * (rows[1:].T @ chain))

    def transform(self, expiry: float, u: ArrayLike) -> Any:
        """E[exp(-∫λ - u λ_T)] with the integral up to T = `expiry`, for real or complex `u`."""
        points = np.array(u, dtype=np.complex128).ravel()
        rows = np.zeros((2, -(-points.size // WIDTH) * WIDTH))
        rows[:, : points.size] = points.real, points.imag
        floor = _transform(type(self)._law.address, type(self)._transform.address, self._point(), expiry, rows)
        exponent = (rows[0] + 1j * rows[1])[: points.size] + points * floor
        values = np.exp(-self._hazard_rows(expiry)[0] - exponent).reshape(np.shape(u))
        return values if np.iscomplexobj(u) else values.real

    def sample(self, times: ArrayLike, paths: int, seed: int = 0) -> Floats:
        """Risk-neutral intensities of shape (path, time), drawn exactly at rising `times`."""
        steps = np.diff(vector("times", times, allow_zero=True), prepend=0.0)
        if (steps < 0).any():
            raise ModelError("times must not fall")
        rng = stream(seed, "sample")
        levels = [np.full(paths, self._values()[INTENSITY])]
        for step in steps:
            levels.append(self._draw(rng, levels[-1], step, surviving=False) if step else levels[-1])
        return np.stack(levels[1:], axis=1)

    @abstractmethod
    def _draw(self, rng: np.random.Generator, start: Floats, step: float, *, surviving: bool) -> Floats:
        """The intensity `step` years after `start`, with no time steps; if `surviving`, given no default."""

    @classmethod
    def _speed(cls) -> str:
        """The parameter that is the speed of mean reversion."""
        return list(cls._parameters)[int(cls._powers[SPEED].argmax())]

    @classmethod
    def _to_points(cls, parameters: Floats) -> Floats:
        """Coordinates from parameters, along the last axis."""
        return np.asarray(np.prod(parameters[..., None, :] ** cls._powers, axis=-1))

    @classmethod
    def _to_parameters(cls, points: Floats) -> Floats:
        """Parameters from positive coordinates, along the last axis."""
        return np.asarray(np.exp(np.einsum("...j,ij->...i", np.log(points), cls._inverse_powers())))

    @classmethod
    @functools.cache
    def _inverse_powers(cls) -> Floats:
        return np.round(np.linalg.inv(cls._powers), 12)

    @classmethod
    def _survivals(cls, points: Floats, times: Floats) -> Floats:
        """Survival of shape (point, time), from rows of coordinates."""
        return np.exp(-cls._cumulated(points, times))

    @classmethod
    def _cumulated(cls, points: Floats, times: Floats) -> Floats:
        """-log(survival), likewise."""
        return np.array([_hazard_table(cls._hazard.address, z, times)[0, : times.size] for z in points.copy()])

    @property
    def _is_certain(self) -> bool:
        return bool(self._point()[DISPERSION] == 0)

    def _values(self) -> Floats:
        return np.array([getattr(self, name) for name in self._parameters])

    def _point(self) -> Floats:
        return self._to_points(self._values())

    def _hazard_rows(self, times: ArrayLike) -> Floats:
        years = vector("times", np.ravel(times), allow_zero=True)
        return _hazard_table(type(self)._hazard.address, self._point(), years)[:, : years.size]
