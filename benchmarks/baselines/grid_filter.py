"""The exact filter of one factor with fresh errors: its whole density on a grid, moved by its characteristic function.

Nothing in it is random or normal, and it uses none of the product's model formulas.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import xarray as xr
from scipy import interpolate, stats
from scipy.integrate import solve_ivp

from benchmarks.baselines.panels import CORRELATIONS, MARKET, TENORS, TRUTHS, loadings
from hazardgrid.models.market.market import legs

_HIGHEST = 0.16


def _transform(model: str, years: float, u: np.ndarray) -> np.ndarray:
    """(A, B) with E[exp(-u λ) after so many years] = exp(-A - B λ) in the real world, by Riccati's equations."""
    truth = TRUTHS[model]
    size, speed = truth.get("jump_mean", 0.0), truth.get("kappa_real", truth.get("theta_real"))
    jump_drift = truth.get("jump_drift_real", truth.get("jump_rate", 0.0) * size)

    def slopes(_: float, y: np.ndarray) -> np.ndarray:
        b = y[u.size :]
        damping = np.sqrt(1 + 2 * size * b) if model == "ig-ou" else 1 + size * b
        gained = truth.get("kappa_theta_real", 0.0) * b + jump_drift * b / damping
        return np.append(gained, -speed * b - truth.get("sigma", 0.0) ** 2 * b**2 / 2)

    return solve_ivp(slopes, (0, years), np.append(0 * u, u), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, -1)


def grid_filter(model: str, spreads: xr.DataArray, errors: tuple[float, ...], points: int) -> np.ndarray:
    """Each date's log density and mean intensity, in two rows, from spreads by (date, tenor) at even steps."""
    dates, grid = spreads.indexes["date"], np.arange(points) * _HIGHEST / points
    u = 2j * np.pi * np.fft.rfftfreq(points, grid[1])
    constant, loading = _transform(model, (dates[1] - dates[0]).days / 365, u)
    noise = stats.multivariate_normal(cov=CORRELATIONS * np.outer(errors, errors))
    level, (solution,), coarse = spreads.sel(tenor=5)[0].item() / 6000, loadings(model), grid[:: points // 256]
    masses, results = stats.norm.pdf(grid, level, level) * grid[1], []
    for date, logs in zip(dates, np.log(spreads.values), strict=True):
        contracts = legs(dataclasses.replace(MARKET, date=date), TENORS)
        a, b = solution(contracts.times)
        curves = np.log(contracts.par_spreads_bp(np.exp(-a - np.outer(coarse, b)), 0.4))
        masses = masses * noise.pdf(logs - interpolate.CubicSpline(coarse, curves)(grid))
        results.append((np.log(masses.sum()), masses @ grid / masses.sum()))
        held = masses > 1e-14 * masses.max()
        masses = np.fft.irfft(np.exp(-constant - np.outer(grid[held], loading)).T @ masses[held] / masses.sum())
    return np.transpose(results)
