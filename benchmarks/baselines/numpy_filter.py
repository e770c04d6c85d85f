"""The filter of a history without jumps, as one would write it in numpy: a loop over dates, and arrays for the rest."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.history.likelihood.model import HistoryModel
from hazardgrid.models.history.likelihood.panel import Panel


def log_likelihoods(model: HistoryModel, panel: Panel) -> np.ndarray:
    """Of each parameter set, on a panel without gaps. All tenors are taken in at once."""
    logs, losses, weights, steps, passes, _ = panel.arrays
    hazards, count, sets = model.hazards(panel.times).T.copy(), len(model.factors), model.sets
    speed, drift, variance = np.array([np.broadcast_arrays(*each.real_world) for each in model.factors]).transpose(
        1, 2, 0
    )
    years = model.step_years(panel)[steps]
    kept, rho = np.exp(-speed * years[..., None]), np.exp(model.log_persistence * years)
    relaxed, rho[0] = (1 - kept) / speed, 0.0
    ranks, errors = panel.tenors.argsort().argsort(), model.quote_errors.T
    correlations = model.values["tenor_correlation"][:, None, None] ** np.abs(ranks[:, None] - ranks)
    noises = errors[:, None] * correlations * errors[..., None] * (1 - rho[..., None, None] ** 2)
    constants, loadings = hazards[..., 0], hazards[..., 1:]
    with_ones = np.concatenate([np.ones_like(hazards[..., :1]), loadings], axis=2)

    def line(date: int, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        survival = np.exp(-constants[..., None] - loadings @ point[..., None])
        legs = weights[date].reshape(-1, panel.times.size) @ (survival * with_ones)
        protection, annuity = legs[:, ::2], legs[:, 1::2]
        slopes = annuity[..., 1:] / annuity[..., :1] - protection[..., 1:] / protection[..., :1]
        return np.log(losses[date] * protection[..., 0] / annuity[..., 0]) - (slopes @ point[..., None])[..., 0], slopes

    level, eye = np.exp(logs[0, 0]) / (1e4 * losses[0]), np.eye(count)
    mean = point = np.full((sets, count), level / count)
    covariance, total = np.tile(level**2 * eye, (sets, 1, 1)), np.zeros(sets)
    constant, slopes = line(0, point)
    last_value, last_slopes = np.zeros_like(constant), slopes
    for date in range(len(logs)):
        gained, carried = drift * relaxed[date], rho[date][:, None]
        prior = np.concatenate([kept[date] * mean + gained, mean], axis=1)
        step = np.concatenate([kept[date][..., None] * eye, np.broadcast_to(eye, covariance.shape)], axis=1)
        spread = step @ covariance @ step.mT
        shocks = variance * relaxed[date] * (kept[date] * mean + gained / 2)
        spread[:, :count, :count] += shocks[..., None] * eye
        for done in range(passes[date] + 1):
            if done:
                point = np.maximum(mean, np.maximum(0.2 * point, 1e-4 * level))
                constant, slopes = line(date, point)
            rows = np.concatenate([slopes, -carried[..., None] * last_slopes], axis=2)
            surprise = (logs[date] - constant - carried * last_value)[..., None] - rows @ prior[..., None]
            shared = rows @ spread
            forecast = shared @ rows.mT + noises[date]
            solved = np.linalg.solve(forecast, np.concatenate([surprise, shared[..., :count]], axis=2))
            mean = prior[:, :count] + (shared[..., :count].mT @ solved[..., :1])[..., 0]
        covariance = spread[:, :count, :count] - shared[..., :count].mT @ solved[..., 1:]
        covariance = (covariance + covariance.mT) / 2
        if (mean < 0).any():
            for i in range(count):
                mean = mean - np.minimum(mean[:, [i]], 0) * covariance[:, i] / covariance[:, i, [i]]
            mean = np.maximum(mean, 0)
        total -= (np.linalg.slogdet(forecast)[1] + (surprise * solved[..., :1]).sum(axis=(1, 2))) / 2
        last_value, last_slopes = logs[date] - constant, slopes
    return total - logs.size * np.log(2 * np.pi) / 2
