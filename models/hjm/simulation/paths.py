"""Risk-neutral paths of the HJM model's states. Only the present is kept, so memory does not grow with the steps."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import exprel

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.hjm.factor import HJMFactor, Volatilities
from hazardgrid.models.hjm.simulation.normals import fill_normals
from hazardgrid.models.hjm.simulation.stepping import advance, mapped
from hazardgrid.models.hjm.states import CROSS, RATE, ROWS, SPREAD, VARIANCE, Loadings, live_rows, shapes
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.sampling import stream

PAIR = 2 * WIDTH
"""Drawn paths come in multiples of this."""

_CHUNK = 16  # steps whose normals are held at once


def _mixture(factor: HJMFactor) -> tuple[float, ...]:
    """The weights of the variance on the first two normals, and of the rate on all three. The spread has the first."""
    v0, r0 = factor.rho_spread_variance, factor.rho_rate_spread
    v1, room = math.sqrt(1 - v0**2), math.sqrt(1 - r0**2)
    r1 = min(max((factor.rho_rate_variance - v0 * r0) / v1, -room), room) if v1 else 0.0
    rates, variance = bool(factor.rate_sigma or factor.rate_hump), bool(factor.v_sigma)
    return v0 * variance, v1 * variance, r0 * rates, r1 * rates, math.sqrt(max(room**2 - r1**2, 0)) * rates


class Dynamics:
    """A model on a discount curve. Each factor has up to three normals: for the spread, the variance and the rate."""

    def __init__(self, model: Volatilities, discount: DiscountCurve) -> None:
        self.model, self.discount, self.factors = model, discount, model.all_factors
        self.mixtures = np.array([_mixture(each) for each in self.factors])
        self.used = np.array([[True, v1 != 0 or r1 != 0, r2 != 0] for _, v1, _, r1, r2 in self.mixtures])
        self.drivers = int(np.flatnonzero(self.used.any(axis=0))[-1]) + 1
        self.correlated = any(CROSS in live_rows(each) for each in self.factors)
        self.coefficients = functools.lru_cache(maxsize=8)(self._coefficients)

    def _coefficients(self, step: float) -> tuple[Floats, Floats]:
        """The kernel's `terms` and `flows`."""
        terms, flows, root = [], [], math.sqrt(step)
        for each, mixture in zip(self.factors, self.mixtures, strict=True):
            vols = root * np.array([each.rate_sigma, each.rate_hump, each.sigma, each.hump])
            speed = each.v_kappa * step
            noise = each.v_sigma * root * math.sqrt(exprel(-2 * speed)) * mixture[:2]
            pulls = 1 - exprel(-speed), -math.expm1(-speed)
            terms.append([*vols, each.rho_rate_spread, each.v_mean, *pulls, *noise, *mixture[2:]])
            spans = [(span, kappa) for span in (step / 2, step) for kappa in (each.rate_kappa, each.kappa)]
            flows.append([[span, np.exp(-kappa * span), *shapes(kappa, span)[1]] for span, kappa in spans])
        return np.array(terms), np.array(flows)

    def forwards(self, times: Floats) -> Floats:
        """Today's mean forward rate in each step, and its forward spread in the middle."""
        rates = -np.diff(self.discount.log_discount(times)) / np.diff(times)
        return np.array([rates, self.model.curve.hazard((times[:-1] + times[1:]) / 2)])

    def defaultable(self, times: Floats) -> Floats:
        """Today's defaultable bonds."""
        return self.discount(times) * self.model.curve.survival(times)

    def loadings(self, tenors: Floats | float) -> Loadings:
        return Loadings.at(self.factors, tenors)


class Paths:
    """The states of `count` paths, a multiple of 8, at one time. They start today."""

    def __init__(self, dynamics: Dynamics, count: int) -> None:
        self.dynamics, self.states = dynamics, np.zeros((ROWS * len(dynamics.factors) + 2, count))
        self.variances[:] = [[each.v0] for each in dynamics.factors]

    def advance(self, start: float, step: float, normals: Floats, first: int = 0) -> None:
        """Step from `start`, on the paths from `first` on, with normals by (step, factor × driver, path).

        Each factor has the same number of rows, at least `Dynamics.drivers`.
        """
        dynamics, (steps, rows, count) = self.dynamics, normals.shape
        if rows % len(dynamics.factors) or rows < dynamics.drivers * len(dynamics.factors):
            raise ModelError(f"this model needs {dynamics.drivers} normals a step for each factor")
        if count % WIDTH or first % WIDTH or self.states.shape[1] % WIDTH or first + count > self.states.shape[1]:
            raise ModelError(f"the normals must be for these paths, in multiples of {WIDTH}")
        powers = np.array([dynamics.model.rate_power, dynamics.model.power])
        forwards = dynamics.forwards(start + step * np.arange(steps + 1))
        advance(self.states, first // WIDTH, *dynamics.coefficients(step), powers, forwards, normals)

    def apply(self, loadings: Floats) -> Floats:
        """One of the `Loadings`, by (tenor, path)."""
        return mapped(np.ascontiguousarray(loadings), self.states)

    def _total(self, row: int) -> Floats:
        return np.asarray(self.states[row:-2:ROWS].sum(axis=0))

    @property
    def variances(self) -> Floats:
        """By (factor, path). One below 0 acts as 0."""
        return self.states[VARIANCE:-2:ROWS]

    @property
    def rate(self) -> Floats:
        """The short rate less today's forward."""
        return self._total(RATE)

    @property
    def spread(self) -> Floats:
        """The short spread less today's forward."""
        return self._total(SPREAD) + self.tilt

    @property
    def tilt(self) -> Floats:
        """z₀. With `weight`, its mean is by how much the density of discounted default exceeds that on the curves."""
        return self._total(CROSS)

    @property
    def log_discount(self) -> Floats:
        """-∫r, less the log of today's discount factor."""
        return np.asarray(-self.states[-2])

    @property
    def log_survival(self) -> Floats:
        """-∫s, less the log of today's survival."""
        return np.asarray(-self.states[-1])

    @property
    def weight(self) -> Floats:
        """exp(-∫(r + s)) over today's defaultable bond. Its mean is 1."""
        return np.asarray(np.exp(-self.states[-2] - self.states[-1]))


class Noise:
    """Normals with a stream for each factor and driver, so that those in use do not depend on the parameters."""

    def __init__(self, dynamics: Dynamics, count: int, seed: int, *labels: object) -> None:
        self._step, self._keys = (
            0,
            {
                factor * dynamics.drivers + driver: int(stream(seed, *labels, factor, driver).integers(2**63))
                for factor, driver in np.argwhere(dynamics.used).tolist()
            },
        )
        self._normals = np.zeros((_CHUNK, len(dynamics.factors) * dynamics.drivers, count))

    def chunks(self, steps: int) -> Iterator[tuple[int, Floats]]:
        """The first step of each chunk, and its normals, which the next overwrites."""
        for first in range(0, steps, _CHUNK):
            normals = self._normals[: steps - first]
            for row, key in self._keys.items():
                fill_normals(key, self._step, normals, row)
            self._step += len(normals)
            yield first, normals


def walk(
    dynamics: Dynamics, count: int, dates: Floats, steps: Sequence[int], seed: int, *labels: object, twins: bool = False
) -> Iterator[Paths]:
    """The paths at each of the rising `dates`, with so many `steps` to each.

    With `twins` there are `count` more, which take the same noise in half as many steps.
    """
    paths, noise = Paths(dynamics, count * (1 + twins)), Noise(dynamics, count, seed, *labels)
    for start, end, number in zip([0.0, *dates[:-1]], dates, steps, strict=True):
        step = (end - start) / number
        for first, normals in noise.chunks(number):
            paths.advance(start + first * step, step, normals)
            if twins:
                halved = normals[::2] + normals[1::2]
                halved *= math.sqrt(0.5)
                paths.advance(start + first * step, 2 * step, halved, count)
        yield paths
