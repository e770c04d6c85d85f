"""HJM paths: the kernel against the same steps in vectorised numpy, and memory as the steps grow."""

from __future__ import annotations

import functools
import tracemalloc
from collections.abc import Iterable, Iterator

import numpy as np

import hazardgrid as hg
from benchmarks.harness import ROTI, Result, seconds
from hazardgrid.models.common import Floats
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.hjm.simulation.paths import Dynamics, Paths, walk
from hazardgrid.models.hjm.simulation.stepping import CAP
from hazardgrid.models.numerics.sampling import stream

_STEPS, _YEARS = 128, 2.0
_SHARED = {"sigma": 0.1, "kappa": 0.3, "rate_sigma": 0.1, "rate_kappa": 0.25, "v_kappa": 0.8, "v_sigma": 0.5}
_SHARED |= {"rho_rate_spread": -0.3, "rho_rate_variance": 0.45, "rho_spread_variance": 0.25}
_HUMPED = HJMFactor(hump=0.03, rate_hump=0.02, **_SHARED)
_MODELS = {"exponential": [HJMFactor(**_SHARED)], "humped": [_HUMPED], "3 humped factors": [_HUMPED] * 3}


class _Exponential:
    """One factor's states in numpy: only those that move."""

    def __init__(self, paths: int) -> None:
        self.x_f, self.x_s, self.z, self.p_f, self.p_s, self.c = np.zeros((6, paths))

    def age(self, rate: Floats, spread: Floats) -> tuple[Floats, Floats]:
        (_, k_f, e_f, _), (_, k_s, e_s, _) = rate, spread
        z = self.z + e_s * self.c
        integrals = e_f * (self.x_f + e_f / 2 * self.p_f), e_s * (self.x_s + e_s / 2 * self.p_s) + e_f * z
        self.x_f, self.z = k_f * (self.x_f + e_f * self.p_f), k_f * z
        self.x_s = k_s * (self.x_s + e_s * self.p_s + e_f * self.c)
        self.p_f *= k_f * k_f
        self.p_s *= k_s * k_s
        self.c *= k_f * k_s
        return integrals

    def shorts(self) -> tuple[Floats, Floats]:
        return self.x_f, self.x_s + self.z

    def shock(self, terms: Floats, a: Floats, b: Floats, w_f: Floats, w_s: Floats) -> None:
        a, b = terms[0] * a, terms[2] * b
        self.x_f += a * w_f
        self.x_s += b * w_s
        self.p_f += a * a
        self.p_s += b * b
        self.c += terms[4] * a * b


class _Humped:
    """Ageing and shocks are linear maps, so each is one matrix product."""

    def __init__(self, paths: int) -> None:
        self.states, self.drivers = np.zeros((16, paths)), np.empty((5, paths))
        self.maps: dict[object, Floats] = {}

    @staticmethod
    def _ageing(rate: Floats, spread: Floats) -> Floats:
        unit = np.eye(16)
        shift_f, shift_s = (each[1] * np.array([[1, each[0]], [0, 1]]) for each in (rate, spread))
        e_f, e_s, c = rate[2:], spread[2:], unit[12:].reshape(2, 2, 16)
        p_f, p_s, z = unit[[[2, 3], [3, 4]]], unit[[[7, 8], [8, 9]]], unit[10:12] + e_s @ c
        both = functools.partial(np.einsum, "ai,ijr,bj->abr")
        return np.vstack(
            [
                shift_f @ (unit[:2] + e_f @ p_f),
                both(shift_f, p_f, shift_f)[np.triu_indices(2)],
                shift_s @ (unit[5:7] + e_s @ p_s + e_f @ c.swapaxes(0, 1)),
                both(shift_s, p_s, shift_s)[np.triu_indices(2)],
                shift_f @ z,
                both(shift_f, c, shift_s).reshape(4, 16),
                e_f @ (unit[:2] + e_f @ p_f / 2),
                e_s @ (unit[5:7] + e_s @ p_s / 2) + e_f @ z,
            ]
        )

    def age(self, rate: Floats, spread: Floats) -> tuple[Floats, Floats]:
        if rate[0] not in self.maps:
            self.maps[rate[0]] = self._ageing(rate, spread)
        aged = self.maps[rate[0]] @ self.states
        self.states = aged[:16]
        return aged[16], aged[17]

    def shorts(self) -> tuple[Floats, Floats]:
        return self.states[0], self.states[5] + self.states[10]

    def shock(self, terms: Floats, a: Floats, b: Floats, w_f: Floats, w_s: Floats) -> None:
        if "shock" not in self.maps:
            f, s, upper, matrix = terms[:2], terms[2:4], np.triu_indices(2), np.zeros((16, 5))
            matrix[:2, 0], matrix[2:5, 1] = f, np.outer(f, f)[upper]
            matrix[5:7, 2], matrix[7:10, 3] = s, np.outer(s, s)[upper]
            matrix[12:, 4], self.maps["shock"] = terms[4] * np.outer(f, s).ravel(), matrix
        for row, pair in zip(self.drivers, [(a, w_f), (a, a), (b, w_s), (b, b), (a, b)], strict=True):
            np.multiply(*pair, out=row)
        self.states += self.maps["shock"] @ self.drivers


def numpy_paths(dynamics: Dynamics, paths: int, normals: Iterable[Floats]) -> Floats:
    """The integrals of the short rate and spread, for powers of ½."""
    terms, flows = dynamics.coefficients(_YEARS / _STEPS)
    forwards = dynamics.forwards(np.linspace(0, _YEARS, _STEPS + 1))
    factors = [(_Humped if each.hump else _Exponential)(paths) for each in dynamics.factors]
    variances, integrals = [np.full(paths, each.v0) for each in dynamics.factors], np.zeros((2, paths))

    def age(first: int) -> None:
        for factor, flow in zip(factors, flows, strict=True):
            for total, part in zip(integrals, factor.age(flow[first], flow[first + 1]), strict=True):
                total += part

    for n, noise in enumerate(normals):
        age(2 if n else 0)
        shorts = zip(*(each.shorts() for each in factors), strict=True)
        r, s = (np.sqrt(sum(parts, today).clip(0, CAP)) for parts, today in zip(shorts, forwards[:, n], strict=True))
        for factor, factor_terms, variance, z in zip(
            factors, terms, variances, noise.reshape(-1, 3, paths), strict=True
        ):
            gap = factor_terms[5] - np.maximum(variance, 0)
            root = np.sqrt(np.maximum(variance + factor_terms[6] * gap, 0))
            variance += factor_terms[7] * gap + root * (factor_terms[8:10] @ z[:2])
            factor.shock(factor_terms, r * root, s * root, factor_terms[10:] @ z, z[0])
    age(0)
    return integrals


def _ratios(name: str, dynamics: Dynamics, paths: int) -> Iterator[Result]:
    rng, rows = stream(0), 3 * len(dynamics.factors)
    chunk = rng.standard_normal((16, rows, paths))

    def given() -> Floats:
        compiled_paths = Paths(dynamics, paths)
        for first in range(0, _STEPS, len(chunk)):
            compiled_paths.advance(first * _YEARS / _STEPS, _YEARS / _STEPS, chunk)
        return compiled_paths.states[-2:]

    numpy_given = functools.partial(numpy_paths, dynamics, paths, [*chunk] * (_STEPS // len(chunk)))
    # On the few paths that graze 0, the square root magnifies rounding.
    np.testing.assert_array_less(np.quantile(np.abs(given() - numpy_given()), [0.99, 1]), [1e-10, 1e-4])
    pairs = {
        "on given normals": (numpy_given, given),
        "drawing normals": (
            lambda: numpy_paths(dynamics, paths, (rng.standard_normal((rows, paths)) for _ in range(_STEPS))),
            lambda: next(walk(dynamics, paths, np.array([_YEARS]), [_STEPS], 0)),
        ),
    }
    for title, (baseline, ours) in pairs.items():
        slow, fast = (1e9 * each / (paths * _STEPS) for each in (seconds(baseline, 9), seconds(ours, 25)))
        yield Result(f"{name}, {title}, ×", slow / fast, f"{slow:.1f} ns : {fast:.2f} ns a step of a path", 5)


def _megabytes(dynamics: Dynamics, paths: int, steps: int) -> float:
    tracemalloc.start()
    next(walk(dynamics, paths, np.array([_YEARS]), [steps], 0, twins=True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(paths: int = 4096) -> Iterator[Result]:
    for name, factors in _MODELS.items():
        dynamics = Dynamics(HJM(factors, hg.HazardCurve([5], [0.03])), ROTI.discount_curve)
        yield from _ratios(name, dynamics, paths)
    few, many = (_megabytes(dynamics, paths, steps) for steps in (100, 10_000))
    yield Result("peak memory of a batch at 100 steps, MB", few, f"3 factors, {paths} paths")
    yield Result("the same at 10,000 steps, as a multiple", many / few, at_most=1.05)
