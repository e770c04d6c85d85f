"""Survival under regime switching, from any intensity and regime, by spectral collocation.

The transform φⱼ(t, u) = E[exp(-∫λ - u λₜ); regime j at t] obeys a linear equation of first order,

    ∂φⱼ/∂t = (1 - κⱼu - σⱼ²u² / 2) ∂φⱼ/∂u - (κⱼθⱼu + ςⱼγⱼu / (1 + γⱼu)) φⱼ + Σᵢ Aᵢⱼ φᵢ,

with A the generator, and jumps at the rate ς with mean γ. Survival is Σⱼ φⱼ(t, 0), and depends only on the u that a
Riccati loading can reach. There φ is analytic, whatever σ is and whether Feller's condition holds or not. So a few
Chebyshev nodes uₘ and a matrix exponential give the survival from regime i and intensity λ as Σₘ wᵢₘ(t) exp(-uₘλ).
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats

NODES = 24
"""Enough for about ten digits."""

_STENCIL = 8


class Batch(NamedTuple):
    """Models with one number of regimes, along the first axis."""

    lambda0: Floats
    table: Floats
    """By (model, regime): kappa, theta, sigma, jump_rate, jump_mean."""
    generator: Floats

    @property
    def columns(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """By (model, regime): κ, κθ, σ², and the rate and mean of jumps, which are both 0 if either is."""
        kappa, theta, sigma, rate, mean = np.moveaxis(self.table, 2, 0)
        return kappa, kappa * theta, sigma**2, rate * (mean > 0), mean * (rate > 0)


@functools.cache
def _chebyshev(count: int) -> tuple[Floats, Floats]:
    """Nodes on [0, 1], and the matrix that differentiates on them."""
    nodes, weights = (1 - np.cos(np.linspace(0, np.pi, count))) / 2, (-1.0) ** np.arange(count)
    weights[[0, -1]] /= 2
    matrix = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count))
    return nodes, matrix - np.diag(matrix.sum(axis=1))


def _interpolation(mesh: Floats, times: Floats) -> Floats:
    """By (time, mesh point): Lagrange's weights on the nearest points."""
    near = np.clip(np.searchsorted(mesh, times) - _STENCIL // 2, 0, mesh.size - _STENCIL)[:, None] + np.arange(_STENCIL)
    points, same = mesh[near], np.eye(_STENCIL, dtype=bool)
    factors = (times[:, None] - points)[:, None] / (points[:, :, None] - points[:, None] + same)
    matrix = np.zeros((times.size, mesh.size))
    np.put_along_axis(matrix, near, np.where(same, 1.0, factors).prod(axis=2), axis=1)
    return matrix


class Bonds:
    """Survival to fixed `times`, for any batch of models."""

    def __init__(self, times: Floats, nodes: int = NODES) -> None:
        self._nodes, self._horizon = nodes, max(float(times.max()), 1e-3)
        # Time is cut into spans that double in length, so that one matrix exponential and its squares serve all.
        self._steps, self._doublings = (8, 7) if nodes < 16 else (32, 9)
        first = np.linspace(0, self._horizon / 2**self._doublings, self._steps + 1)
        spans = [(first[-1] + first[1:]) * 2**each for each in range(self._doublings)]
        self._to_times = _interpolation(np.concatenate([first, *spans]), times)

    def weights(self, batch: Batch) -> tuple[Floats, Floats]:
        """u by (model, node), and w by (model, time, regime, node)."""
        loadings, operator = self._operator(batch)
        weights = self._to_times @ self._on_mesh(operator)
        return loadings, weights.reshape(*weights.shape[:2], -1, self._nodes)

    def today(self, batch: Batch) -> tuple[Floats, Floats]:
        """Survival and the forward hazard by (model, time), from λ₀ in the first regime."""
        loadings, operator = self._operator(batch)
        start = np.exp(-loadings * batch.lambda0[:, None])[..., None]
        slope, weights = operator[..., : self._nodes] @ start, self._on_mesh(operator)
        survival = self._to_times @ (weights[..., : self._nodes] @ start)
        with np.errstate(all="ignore"):
            return survival[..., 0], -(self._to_times @ (weights @ slope) / survival)[..., 0]

    def _operator(self, batch: Batch) -> tuple[Floats, Floats]:
        """The nodes, and the right-hand side as a matrix on (regime, node)."""
        kappa, drift, variance, rate, mean = batch.columns
        # No loading passes the largest root of the Riccati equations, or the time itself.
        top = 1 / np.maximum((kappa + np.sqrt(kappa**2 + 2 * variance)).min(axis=1) / 2, 1 / (3 * self._horizon))
        # The nodes are even in log(1 + scale u), which keeps the singularities at negative u at a distance.
        reach = 1 / (1 / self._horizon + kappa + np.sqrt(variance / 2))
        scale = batch.lambda0 + ((drift + rate * mean + variance / 2) * reach + mean).max(axis=1) + 2 / top
        (unit, derivative), length = _chebyshev(self._nodes), np.log1p(scale * top)[:, None]
        loadings = np.expm1(length * unit) / scale[:, None]

        u, (models, regimes) = loadings[:, None], kappa.shape
        speed = (1 - u * (kappa[..., None] + u * variance[..., None] / 2)) / (u + 1 / scale[:, None, None])
        loss = u * (drift[..., None] + (rate * mean)[..., None] / (1 + u * mean[..., None]))
        operator, each = np.zeros((models, regimes, self._nodes, regimes, self._nodes)), np.arange(self._nodes)
        for regime in range(regimes):
            operator[:, regime, :, regime] = (speed[:, regime] / length)[..., None] * derivative
        operator[:, :, each, :, each] += batch.generator.transpose(0, 2, 1) - np.moveaxis(loss, 2, 0)[
            ..., None
        ] * np.eye(regimes)
        return loadings, operator.reshape(models, regimes * self._nodes, -1)

    def _on_mesh(self, operator: Floats) -> Floats:
        """w by (model, mesh point, regime and node)."""
        from scipy.linalg import expm  # slow to import, and most runs do not need it

        power = expm(operator * (self._horizon / 2**self._doublings / self._steps))
        even = np.zeros((len(operator), 1, operator.shape[1]))
        even[..., :: self._nodes] = 1.0
        even = np.concatenate([even, even @ power], axis=1)
        while even.shape[1] <= self._steps:
            even, power = np.concatenate([even, even[:, 1:] @ power], axis=1), power @ power
        spans = [even]
        for _ in range(self._doublings):
            spans.append(even[:, 1:] @ power)
            even, power = np.concatenate([even, spans[-1]], axis=1)[:, ::2].copy(), power @ power
        return np.concatenate(spans, axis=1)
