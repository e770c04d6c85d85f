"""Roti's (2013) formulas and method in vectorised numpy, as a competent user would write them."""

from __future__ import annotations

import numpy as np
from scipy.special import chndtr

RATE, LOSS_BP = 0.02, 6000.0


def affine(model: str, values: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and B in survival = exp(-A - B λ): equations 4.3, 4.8 and 4.14."""
    if model == "cir":
        _, kappa, theta, sigma = values
        gamma = np.sqrt(kappa**2 + 2 * sigma**2)
        risen = -np.expm1(-gamma * t)
        shrink = (kappa - gamma) * risen / (2 * gamma)
        return 2 * kappa * theta / sigma**2 * ((gamma - kappa) * t / 2 + np.log1p(shrink)), risen / gamma / (1 + shrink)
    _, theta, a, b = values
    risen = -np.expm1(-theta * t)
    if model == "gamma-ou":
        return theta * a / (1 + theta * b) * (t - b * np.log1p(risen / (theta * b))), risen / theta
    v = 2 / (theta * b * b)
    y, g = np.sqrt(1 + v * risen), np.sqrt(1 + v)
    # The paper's difference of arctanh, as a logarithm that stays finite.
    return 2 * a / (b * theta) * (-risen / (1 + y) + (theta * t / 2 + np.log((g + y) / (g + 1))) / g), risen / theta


def leg_weights(tenors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Monthly times, and the matrices that give each tenor's protection and annuity from survival."""
    times = np.arange(round(12 * max(tenors)) + 1) / 12
    discount, unit = np.exp(-RATE * times), np.eye(times.size)
    defaults = LOSS_BP * np.cumsum(discount[1:, None] * (unit[:-1] - unit[1:]), axis=0)
    accrued = 0.5 * np.exp(-RATE * (times[3::3, None] - 0.125)) * (unit[:-3:3] - unit[3::3])
    premiums = 0.25 * np.cumsum(discount[3::3, None] * unit[3::3] + accrued, axis=0)
    return times, defaults[np.rint(12 * tenors).astype(int) - 1], premiums[np.rint(4 * tenors).astype(int) - 1]


def step(model: str, values: np.ndarray, rng: np.random.Generator, now: np.ndarray, dt: float) -> np.ndarray:
    """Equations 4.2, 4.7 and 4.12. The jumps of all paths are drawn together and dealt out."""
    if model == "cir":
        _, kappa, theta, sigma = values
        scale = sigma**2 * -np.expm1(-kappa * dt) / (4 * kappa)
        return scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, now * (np.exp(-kappa * dt) / scale))
    _, theta, a, b = values
    later = now * np.exp(-theta * dt)
    if model == "gamma-ou":
        count = rng.poisson(a * theta * dt * now.size)
        sizes = rng.exponential(1 / b, count) * np.exp(-theta * dt * rng.random(count))
    else:
        activity = a * -np.expm1(-theta * dt / 2)
        later += rng.wald(activity / b, activity**2, now.size)
        count = rng.poisson(activity * b * now.size)
        sizes = (rng.standard_normal(count) / (b * (1 + np.expm1(theta * dt / 2) * rng.random(count)))) ** 2
    np.add.at(later, rng.integers(now.size, size=count), sizes)
    return later


def _forward_values(model: str, values: np.ndarray, strikes_bp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By (month, strike): the terms of today's value of the CDS that starts in a year; and their times from then."""
    times, protection, annuity = leg_weights(np.array([5.0]))
    constant, loading = affine(model, values, 1 + times)
    return np.exp(-RATE - constant - loading * values[0])[:, None] * (protection.T - annuity.T * strikes_bp), times


def smile(
    model: str, values: np.ndarray, strikes_bp: np.ndarray, paths: int, steps: int, *, control: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Prices and standard errors of payers, 1 year into 5, by section 5.2.2. The `control` is the forward CDS."""
    rng, intensity, integral = np.random.default_rng(0), np.full(paths, values[0]), np.zeros(paths)
    for _ in range(steps):
        integral += intensity
        intensity = step(model, values, rng, intensity, 1 / steps)
    integral += (intensity - values[0]) / 2
    times, protection, annuity = leg_weights(np.array([5.0]))
    constant, loading = affine(model, values, times)
    survival = np.outer(-loading, intensity)
    legs = (np.vstack([protection, annuity]) * np.exp(-constant)) @ np.exp(survival, out=survival)
    legs *= np.exp(-RATE - integral / steps)
    forwards = legs[0] - strikes_bp[:, None] * legs[1]
    payoffs = np.maximum(forwards, 0)
    prices, variances = payoffs.mean(axis=1), payoffs.var(axis=1)
    if control:
        means = forwards.mean(axis=1)
        covariances = np.einsum("kp,kp->k", payoffs, forwards) / paths - prices * means
        slopes = covariances / forwards.var(axis=1)
        prices -= slopes * (means - _forward_values(model, values, strikes_bp)[0].sum(axis=0))
        variances = np.maximum(variances - slopes * covariances, 0)
    return prices, np.sqrt(variances / paths)


def chi_squared_smile(values: np.ndarray, strikes_bp: np.ndarray) -> np.ndarray:
    """The same payers under CIR in closed form: a sum of bond options at the intensity that makes the CDS worthless."""
    (today, kappa, theta, sigma), (terms, times) = values, _forward_values("cir", values, strikes_bp)
    (_, protection, annuity), (constant, loading) = leg_weights(np.array([5.0])), affine("cir", values, times)
    weights, boundary = np.exp(-constant) * (protection - strikes_bp[:, None] * annuity), np.zeros(strikes_bp.size)
    for _ in range(6):  # Newton's method
        parts = weights * np.exp(-np.outer(boundary, loading))
        boundary += parts.sum(axis=1) / (parts @ loading)
    gamma = np.sqrt(kappa**2 + 2 * sigma**2)
    rho = 2 * gamma / (sigma**2 * np.expm1(gamma))
    scale = (rho + (kappa + gamma) / sigma**2 + loading)[:, None]
    shift = 2 * rho**2 * today * np.exp(gamma) / scale
    return np.sum(
        terms * (1 - chndtr(2 * np.maximum(boundary, 0) * scale, 4 * kappa * theta / sigma**2, shift)), axis=0
    )
