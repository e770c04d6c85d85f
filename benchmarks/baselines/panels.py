"""Simulated panels of curves from known history models. Their spreads use none of the product's model formulas."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr
from scipy.integrate import solve_ivp

import hazardgrid as hg
from hazardgrid._functions.datasets import whole_block
from hazardgrid.models.history.likelihood.dynamics import HISTORY_MODELS
from hazardgrid.models.history.likelihood.model import HistoryModel
from hazardgrid.models.history.likelihood.panel import Panel
from hazardgrid.models.market.market import legs
from hazardgrid.pipeline.stages.history.panels import Panels
from hazardgrid.pipeline.study.tables.history import History

MARKET = hg.Market(rate=0.02)
TENORS = (1.0, 3.0, 5.0, 7.0, 10.0)
ERRORS = (0.04, 0.02, 0.01, 0.015, 0.02)
CORRELATION = 0.4
"""Of the errors of neighbouring tenors."""
CORRELATIONS = CORRELATION ** np.abs(np.subtract.outer(range(len(TENORS)), range(len(TENORS))))

_CIR = {"kappa": -0.1, "kappa_theta": 0.002, "sigma": 0.1, "kappa_real": 2.0, "kappa_theta_real": 0.03}
_SLOW = {"kappa": -0.1, "kappa_theta": 0.001, "sigma": 0.08, "kappa_real": 2.0, "kappa_theta_real": 0.02}
_FAST = {"kappa": 1.0, "kappa_theta": 0.01, "sigma": 0.15, "kappa_real": 3.0, "kappa_theta_real": 0.03}
_OU = {"theta": 0.25, "jump_drift": 0.008, "jump_mean": 0.003, "theta_real": 1.5, "jump_drift_real": 0.03}
TRUTHS = {
    "cir": _CIR,
    "jcir": _CIR | {"kappa": 0.1, "kappa_theta": 0.008, "sigma": 0.06, "jump_rate": 3.0, "jump_mean": 0.004},
    "gamma-ou": _OU,
    "ig-ou": _OU,
    "cir2": {f"{name}_{end}": factor[name] for end, factor in ((1, _SLOW), (2, _FAST)) for name in _CIR},
}
"""Under the risk-neutral measure the CIR models have a negative speed, and break Feller's condition."""


def factors_of(model: str, truth: dict[str, float] | None = None) -> list[tuple]:
    """For each: its real-world process, started at its mean; and its risk-neutral speed, variance and exponent."""
    truth = truth or TRUTHS[model]
    if model == "cir2":
        return [factors_of("cir", {name: truth[f"{name}_{end}"] for name in _CIR})[0] for end in (1, 2)]
    size = truth.get("jump_mean", 0.0)
    if model.endswith("ou"):
        kind, b = (hg.GammaOU, 1 / size) if model == "gamma-ou" else (hg.IGOU, size**-0.5)
        mean = truth["jump_drift_real"] / truth["theta_real"]
        damping = (lambda u: 1 + size * u) if model == "gamma-ou" else (lambda u: np.sqrt(1 + 2 * size * u))
        process = kind(mean, truth["theta_real"], mean * b, b)
        return [(process, truth["theta"], 0.0, lambda u: truth["jump_drift"] * u / damping(u))]
    speed, drift, rate = truth["kappa_real"], truth["kappa_theta_real"], truth.get("jump_rate", 0.0)
    process = hg.JumpCIR((drift + rate * size) / speed, speed, drift / speed, truth["sigma"], rate, size)

    def exponent(u: float) -> float:
        return truth["kappa_theta"] * u + rate * size * u / (1 + size * u)

    return [(process, truth["kappa"], truth["sigma"] ** 2, exponent)]


def loadings(model: str, truth: dict[str, float] | None = None) -> list:
    """For each factor, a function from times to (A, B) with -log(survival) = A + Bx, by Riccati's equations."""

    def solved(speed: float, variance: float, exponent) -> object:
        def slopes(_: float, y: np.ndarray) -> list[float]:
            return [exponent(y[1]), 1 - speed * y[1] - variance * y[1] ** 2 / 2]

        return solve_ivp(slopes, (0, 11), [0, 0], "DOP853", dense_output=True, rtol=1e-11, atol=1e-14).sol

    return [solved(*terms) for _, *terms in factors_of(model, truth)]


def simulate_panel(
    model: str,
    dates: pd.DatetimeIndex,
    names: int = 1,
    seed: int = 0,
    persistence: float = 0.7,
    errors: tuple[float, ...] = ERRORS,
    truth: dict[str, float] | None = None,
) -> xr.Dataset:
    """Independent names on standard contracts: `spread_bp` and `factors`. `persistence` is over a usual step."""
    rng = np.random.default_rng(seed)
    days = (dates - dates[0]).days.to_numpy()
    processes, solutions = [each[0] for each in factors_of(model, truth)], loadings(model, truth)
    paths = np.array([each.sample(days / 365, names, seed=2 * seed + at) for at, each in enumerate(processes)])
    spreads, noise = np.empty((days.size, names, len(TENORS))), np.zeros((names, len(TENORS)))
    kept = np.append(0.0, persistence ** (np.diff(days) / np.median(np.diff(days))))
    root = np.linalg.cholesky(CORRELATIONS).T
    for row, date in enumerate(dates):
        contracts = legs(dataclasses.replace(MARKET, date=date), TENORS)
        terms = [each(contracts.times) for each in solutions]
        hazards = sum(a + np.outer(path[:, row], b) for (a, b), path in zip(terms, paths, strict=True))
        noise = kept[row] * noise + np.sqrt(1 - kept[row] ** 2) * rng.standard_normal(noise.shape) @ root * errors
        spreads[row] = contracts.par_spreads_bp(np.exp(-hazards), 0.4) * np.exp(noise)
    variables = {
        "spread_bp": (("date", "entity", "tenor"), spreads),
        "factors": (("date", "entity", "factor"), paths.T),
    }
    return xr.Dataset(
        variables, {"date": dates, "entity": [f"Simulated {n}" for n in range(names)], "tenor": list(TENORS)}
    )


def panel_of(quotes: xr.Dataset) -> Panel:
    """The first name's, as the filter takes it."""
    window = Panels(whole_block(quotes, MARKET), "constant", History()).select(0, -np.inf, np.inf)
    assert window is not None
    return window.panel


def true_model(
    model: str, panel: Panel, errors: tuple[float, ...], persistence: float = 0.7, sets: int = 1
) -> HistoryModel:
    values = {
        "stray_sigma": 0.0,
        "weekend_weight": 1.0,
        "persistence": persistence,
        "tenor_correlation": CORRELATION,
    } | TRUTHS[model]
    by_tenor = np.array([errors[TENORS.index(tenor)] for tenor in panel.tenors])
    repeated = {name: np.full(sets, value) for name, value in values.items()}
    return HistoryModel(HISTORY_MODELS[model], repeated, np.tile(by_tenor[:, None], sets), panel.step_days)
