"""Roti's (2013) cumulated hazards H = -log(survival) with their analytic slopes in the log-parameters, in numpy."""

from __future__ import annotations

import numpy as np


def cir(values: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last parameter is σ² / 2κθ, which makes Feller's condition a bound."""
    lambda0, kappa, theta, feller = values
    variance = 2 * kappa * theta * feller
    gamma = np.sqrt(kappa**2 + 2 * variance)
    beta, risen = variance / (gamma + kappa), -np.expm1(-gamma * t)
    relaxed = risen / gamma
    inverse = 1 / (1 - beta * relaxed)
    loading, constant = relaxed * inverse, (beta * t + np.log1p(-beta * relaxed)) / feller
    by_beta = (t - loading) / feller + lambda0 * loading**2
    by_gamma = (lambda0 * inverse - beta / feller) * inverse * (t * (1 - risen) - relaxed) / gamma
    by_variance = by_gamma * (variance / gamma) + by_beta * (variance / (2 * gamma))
    by_kappa = by_gamma * (kappa**2 / gamma) - by_beta * (beta * kappa / gamma)
    today = lambda0 * loading
    return constant + today, np.array([today, by_kappa + by_variance, by_variance, by_variance - constant])


def gamma_ou(values: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lambda0, theta, a, b = values
    risen, scale = -np.expm1(-theta * t), theta * a / (1 + theta * b)
    loading = risen / theta
    logs, inverse = b * np.log1p(loading / b), 1 / (1 + loading / b)
    constant, today = scale * (t - logs), lambda0 * loading
    by_theta = constant / (1 + theta * b) + (lambda0 - scale * inverse) * (t * (1 - risen) - loading)
    by_b = -constant * (theta * b / (1 + theta * b)) - scale * (logs - loading * inverse)
    return constant + today, np.array([today, by_theta, constant, by_b])


def ig_ou(values: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lambda0, theta, a, b = values
    risen, v, scale = -np.expm1(-theta * t), 2 / (theta * b * b), 2 * a / (b * theta)
    y, g, rising = np.sqrt(1 + v * risen), np.sqrt(1 + v), theta * t * (1 - risen)
    logs = theta * t / 2 + np.log((g + y) / (g + 1))
    constant, today = scale * (logs / g - risen / (1 + y)), lambda0 * risen / theta
    by_risen = (risen / (1 + y) ** 2 + 1 / (g * (g + y))) * (v / 2) / y
    by_v = scale * (by_risen * risen + (1 / (g + y) - 1 / (g + 1) - logs / g) * (v / (2 * g * g)))
    by_time = scale * ((by_risen - 1 / (1 + y)) * rising + theta * t / (2 * g))
    by_theta = by_time - by_v - constant + lambda0 * rising / theta - today
    return constant + today, np.array([today, by_theta, constant, -constant - 2 * by_v])


HAZARDS = {"cir": cir, "gamma-ou": gamma_ou, "ig-ou": ig_ou}
