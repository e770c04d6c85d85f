"""The methods of Natcheva-Acar, Acar and Krekel (2009) in vectorised numpy and scipy.

They follow the paper, in the states (X, Φ) and with discounting along the path, and share no code with the engines.
So they serve both as the benchmarks' baselines and as the tests' second opinion.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import ndtri
from scipy.stats import qmc

from hazardgrid.models.engines.options.strip import Strip

Volatility = Callable[[float, np.ndarray, np.ndarray], np.ndarray]


def ratios(kappa: float, times: np.ndarray, x: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Survival over its forward, by (state, time): corollary 3.3."""
    beta = -np.expm1(-kappa * times) / kappa
    return np.exp(-np.outer(x, beta) - 0.5 * np.outer(phi, beta**2))


def forward_values(strip: Strip, kappa: float, x: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """By (state, strike), at expiry."""
    first, second = strip.rows @ ratios(kappa, strip.cds.times, x, phi).T
    return first[:, None] - second[:, None] * strip.levels


def _differences(nodes: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
    """First and second derivatives, central inside; the ends are linear."""
    first = np.gradient(np.eye(nodes.size), nodes, axis=0)
    slopes = np.diff(np.eye(nodes.size), axis=0) / np.diff(nodes)[:, None]
    second = 2 * np.diff(slopes, axis=0) / (nodes[2:] - nodes[:-2])[:, None]
    return sparse.csr_array(first), sparse.csr_array(np.pad(second, ((1, 1), (0, 0))))


def adi(strip: Strip, hazard: float, sigma: float, kappa: float, size: int) -> np.ndarray:
    """Payers at m = 1 on a flat curve: one backward Craig-Sneyd solve for all strikes, factorised once."""
    expiry, steps = strip.cds.expiry, max(size // 3, 4)
    x = hazard * np.expm1(4.5 * sigma * np.sqrt(expiry) * np.sinh(np.linspace(-1.5, 1.5, 2 * size + 1)) / np.sinh(1.5))
    phi = (sigma * hazard) ** 2 * expiry * np.sinh(np.linspace(0, 4, max(size // 3, 5)))
    (x1, x2), (p1, _) = _differences(x), _differences(phi)
    xs, phis = (each.ravel() for each in np.meshgrid(x, phi, indexing="ij"))
    variance, same_x, same_phi = (sigma * (xs + hazard)) ** 2, sparse.eye_array(x.size), sparse.eye_array(phi.size)
    by_x = sparse.diags_array(phis - kappa * xs) @ sparse.kron(x1, same_phi) - sparse.diags_array(xs)
    by_x += sparse.diags_array(variance / 2) @ sparse.kron(x2, same_phi)
    by_phi = sparse.diags_array(variance - 2 * kappa * phis) @ sparse.kron(same_x, p1)
    step, both = expiry / steps, sparse.csr_array(by_x + by_phi)
    solve_x, solve_phi = (
        splu(sparse.csc_array(sparse.eye_array(xs.size) - step / 2 * a)).solve for a in (by_x, by_phi)
    )

    values = forward_values(strip, kappa, xs, phis).reshape(x.size, phi.size, -1)
    width = np.abs(np.gradient(values, axis=0)) / 2  # the payoff's mean over each cell
    u = (np.maximum(values, 0) + np.maximum(width - np.abs(values), 0) ** 2 / (4 * width + 1e-99)).reshape(xs.size, -1)
    for share in [0.5, 0.5] + [1.0] * (steps - 1):  # the first step is two implicit halves
        u = u + solve_phi(solve_x(share * step * (both @ u)))
    return u.reshape(values.shape)[size, 0]


class SobolNormals:
    """In place of a random generator: scrambled Sobol points on the principal components of each Brownian motion."""

    def __init__(self, steps: int, factors: int, paths: int, seed: int) -> None:
        uniforms = qmc.Sobol(steps * factors, rng=seed).random(paths).T + 2.0**-31
        times = np.arange(1.0, steps + 1)
        sizes, axes = np.linalg.eigh(np.minimum.outer(times, times))
        increments = np.diff((axes * np.sqrt(sizes))[:, ::-1], axis=0, prepend=0)
        self._rows = iter((increments @ ndtri(uniforms).reshape(steps, -1)).reshape(-1, paths))

    def standard_normal(self, size: int) -> np.ndarray:
        """For the next factor, and after the last of those for the next step."""
        return next(self._rows)[:size]


Normals = np.random.Generator | SobolNormals


def euler(
    volatility: Volatility, kappa: float, expiry: float, steps: int, paths: int, rng: Normals
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X and Φ at expiry, and exp(-∫X), which is each path's survival over the curve's."""
    x, phi, area, step = np.zeros(paths), np.zeros(paths), np.zeros(paths), expiry / steps
    for n in range(steps):
        vol = volatility((n + 0.5) * step, x, phi)
        moved = x + (phi - kappa * x) * step + vol * np.sqrt(step) * rng.standard_normal(paths)
        x, phi, area = moved, phi + (vol**2 - 2 * kappa * phi) * step, area + (x + moved) * step / 2
    return x, phi, np.exp(-area)


def displaced(strip: Strip, parameters: list[float], steps: int, rng: Normals) -> Volatility:
    """Equations 13 and 14, with the variance by full truncation."""
    kappa, m, variance, speed, target, epsilon = parameters
    cds, step = strip.cds, strip.cds.expiry / steps
    legs = cds.weights / [[1e4 * (1 - cds.underlying.recovery)], [1]]

    def volatility(time: float, x: np.ndarray, phi: np.ndarray) -> np.ndarray:
        nonlocal variance
        protection, annuity = legs @ ratios(kappa, cds.expiry - time + cds.times, x, phi).T
        now = np.maximum(variance, 0)
        variance = (
            variance + speed * (target - now) * step + epsilon * np.sqrt(now * step) * rng.standard_normal(x.size)
        )
        level = m * protection / annuity + (1 - m) * legs[0].sum() / legs[1].sum()
        return np.sqrt((now + np.maximum(variance, 0)) / 2) * np.minimum(level, 3.0)

    return volatility


def payers(strip: Strip, kappa: float, x: np.ndarray, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Prices and standard errors, with the forward contract as a control variate."""
    values = weights[:, None] * forward_values(strip, kappa, x, phi)
    gains, centred = np.maximum(values, 0), values - values.mean(axis=0)
    controlled = gains - np.sum(gains * centred, axis=0) / np.sum(centred**2, axis=0) * (
        values - strip.forward_values_bp
    )
    return np.array([controlled.mean(axis=0), controlled.std(axis=0) / np.sqrt(x.size)])
