"""Kernels for a model that is written in numpy. They call back into Python, so it needs no engines of its own.

Slopes in the parameters are finite differences. Where the transform is singular is not known, so its law is marked
`ONE_SIDED`.
"""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.kernels import HAZARD, INTENSITY, Kernels
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.inversion import LAW, LAW_SIZE, ONE_SIDED, TRANSFORM
from hazardgrid.models.numerics.complex_lanes import ComplexLanes, pair
from hazardgrid.models.numerics.jit import callback, python_callback
from hazardgrid.models.numerics.lanes import WIDTH, LaneArray, as_lanes

MOST_PARAMETERS = 12

# After the floor and the scale, a law holds these, the coordinates, and room to pass the transform's lanes.
_EXPIRY, _LOG_SURVIVAL, _POINT = 2, 3, 4
_LANES = _POINT + MOST_PARAMETERS
_BUMP, _COMPLEX_STEP = 1e-6, 1e-7


def terms_at(model: Any, times: ArrayLike, u: ArrayLike) -> Any:
    """A and B as two rows, at flat arrays that broadcast."""
    times, u = np.array(times, dtype=np.float64, ndmin=1), np.array(u, ndmin=1)
    terms = np.empty((2, max(times.size, u.size)), dtype=np.complex128)
    zeros = np.zeros(terms.shape[1])
    terms[0], terms[1] = model.exponent(times + zeros, u + zeros)
    return terms


def _view(address: int, *shape: int) -> Floats:
    return np.frombuffer(memoryview((ctypes.c_double * math.prod(shape)).from_address(address))).reshape(shape)


class _Formulas:
    """Each method fills the arrays at the addresses that a kernel passes; with NaN where the formula fails."""

    def __init__(self, family: AffineFamily) -> None:
        self._family, self._size = family, len(family.parameters)
        self._lowest, self._highest = family.to_points(np.array([family.low, family.high]))
        self._remembered = functools.lru_cache(maxsize=256)(self._with_slopes)  # idle lanes repeat their points

    def _model(self, z: Floats) -> Any:
        return self._family.build(*(self._family.inverse_powers @ z - self._family.offsets).tolist())

    def _evaluated(self, others: bytes, at: bytes) -> Floats:
        """A and B at u = 0. Real numbers are several times as quick, but a formula may need complex ones."""
        times = np.frombuffer(at)
        try:
            model = self._model(np.frombuffer(self._lowest[INTENSITY].tobytes() + others))
            if not np.isfinite(terms := np.where(times > 0, terms_at(model, times, 0.0).real, 0.0)).all():
                terms = np.where(times > 0, terms_at(model, times, 0j).real, 0.0)
        except (ArithmeticError, ValueError):
            return np.full((2, times.size), np.nan)
        return terms

    def _with_slopes(self, others: bytes, at: bytes) -> Floats:
        """Those, and then their slopes in each coordinate but today's intensity."""
        terms, coordinates = [self._evaluated(others, at)], np.frombuffer(others)
        for axis, (value, highest) in enumerate(zip(coordinates, self._highest[1:], strict=True)):
            moved = coordinates.copy()
            moved[axis] *= 1 - _BUMP if value * (1 + _BUMP) > highest else 1 + _BUMP
            terms.append((self._evaluated(moved.tobytes(), at) - terms[0]) / (moved[axis] - value))
        return np.array(terms)

    def _hazard_rows(self, z: Floats, times: Floats) -> Floats:
        terms = self._remembered(z[1:].tobytes(), times.tobytes())
        hazards = terms[:, 1] * z[INTENSITY] - terms[:, 0]
        return np.concatenate([hazards[:1], terms[:1, 1], hazards[1:]])

    def hazard(self, z_at: int, times_at: int, count: int, out_at: int) -> None:
        points, times = _view(z_at, self._size, WIDTH), _view(times_at, count, WIDTH)
        out, lanes = _view(out_at, self._size + 1, count, WIDTH), dict[bytes, list[int]]()
        out[...] = np.nan
        for lane, z in enumerate(points.T):
            lanes.setdefault(z.tobytes(), []).append(lane)
        for alike in lanes.values():
            rows = self._hazard_rows(points[:, alike[0]], times[:, alike].ravel())
            out[..., alike] = rows.reshape(len(rows), count, -1)

    def _logs(self, z: Floats, expiry: float, u: Any) -> Any:
        """log E[exp(-∫λ - uλ_T)]."""
        try:
            constant, loading = terms_at(self._model(z), expiry, u)
        except (ArithmeticError, ValueError):
            return np.full(u.size, complex(np.nan))
        return constant - loading * z[INTENSITY]

    def _tilted_means(self, z: Floats, expiry: float, tilts: Floats, scale: float) -> Floats:
        """The means of λ_T, given survival, under the weights exp(-tilt × λ_T)."""
        steps = _COMPLEX_STEP * (tilts + 1 / scale)
        return np.asarray(-self._logs(z, expiry, tilts + 1j * steps).imag / steps)

    def law(self, z_at: int, expiry: float, out_at: int) -> None:
        z, out = _view(z_at, self._size), _view(out_at, LAW_SIZE)
        out[:] = np.nan
        out[_EXPIRY], out[_LOG_SURVIVAL] = expiry, self._logs(z, expiry, np.zeros(1, complex))[0].real
        out[_POINT : _POINT + z.size], out[ONE_SIDED] = z, 1.0
        size = abs(self._tilted_means(z, expiry, np.zeros(1), 1.0)[0]) + 1e-12
        mean, *tilted = self._tilted_means(z, expiry, tilts := np.array([0, 1e-3, 1]) / size, size)
        near, far = (mean - np.array(tilted)) / tilts[1:]
        variance = near if near > 1e-6 * size**2 else far
        if variance < 1e-13 * size**2:  # certain, to the formula's precision
            out[:2] = mean, 0.0
        elif variance < np.inf:
            deviation, floor = math.sqrt(variance), float(np.min(self._model(z).floor(np.array([expiry]))))
            # A Gaussian intensity has no floor. One that is never reached serves as well.
            lowest = np.fmin.reduce(self._tilted_means(z, expiry, np.array([8, 1e4]) / deviation, deviation))
            out[:2] = floor if -np.inf < floor <= lowest + 1e-6 * deviation else mean - 12 * deviation, deviation

    def transform(self, law_at: int) -> None:
        law = _view(law_at, LAW_SIZE)
        real, imag = lanes = law[_LANES : _LANES + 2 * WIDTH].reshape(2, WIDTH)
        # The engines take slopes by a complex step, which a formula may need longer than theirs to keep its digits.
        longer = _COMPLEX_STEP * (np.abs(real) + (1 / law[1] if law[1] > 0 else 1.0))
        stretch = np.where((imag > 0) & (imag < 1e-6 * longer), longer / np.maximum(imag, 1e-300), 1.0)
        u = real + 1j * imag * stretch
        lanes[...] = np.nan
        exponents = law[_LOG_SURVIVAL] - self._logs(law[_POINT : _POINT + self._size], law[_EXPIRY], u) - u * law[0]
        lanes[...] = exponents.real, exponents.imag / stretch


def python_kernels(family: AffineFamily) -> Kernels:
    """They hold addresses in this process, so they are compiled once in each, and never cached."""
    formulas, address, real = _Formulas(family), ctypes.c_size_t, ctypes.c_double
    fill_hazard = python_callback(formulas.hazard, address, address, ctypes.c_int64, address)
    fill_law = python_callback(formulas.law, address, real, address)
    fill_transform = python_callback(formulas.transform, address)

    def hazard(z: LaneArray, times: LaneArray, out: LaneArray) -> None:
        fill_hazard(z.ctypes.data, times.ctypes.data, times.size, out.ctypes.data)

    def law(z: Floats, expiry: float, out: Floats) -> None:
        fill_law(z.ctypes.data, expiry, out.ctypes.data)

    def transform(law: Floats, u: ComplexLanes) -> ComplexLanes:
        lanes = as_lanes(law[_LANES : _LANES + 2 * WIDTH])
        lanes[0], lanes[1] = u.real, u.imag
        fill_transform(law.ctypes.data)
        return pair(lanes[0], lanes[1])

    return Kernels(
        callback(HAZARD, cached=False)(hazard),
        callback(LAW, cached=False)(law),
        callback(TRANSFORM, cached=False)(transform),
    )
