"""Calibration: time a start against scipy's least_squares with an analytic Jacobian, from the paper's grids."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import approx_fprime, least_squares

import hazardgrid as hg
from benchmarks.baselines import roti as paper
from benchmarks.baselines.spread_slopes import HAZARDS
from benchmarks.harness import ROTI, ROTI_FOLDER, Result, seconds, simulated_quotes
from hazardgrid.pipeline.study.file import load_study


def scipy_costs(
    model: str, tenors: np.ndarray, spreads: np.ndarray, starts: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """In log-parameters, within the same bounds. For CIR the last is σ² / 2κθ."""
    times, protection, annuity = paper.leg_weights(tenors)
    low, high, starts = bounds[0].copy(), bounds[1].copy(), starts.copy()
    if model == "cir":
        starts[:, 3], low[3], high[3] = starts[:, 3] ** 2 / (2 * starts[:, 1] * starts[:, 2]), 1e-12, 1

    weights = np.vstack([protection, annuity])

    @functools.lru_cache(maxsize=1)  # the Jacobian is asked for at the point of the last errors
    def model_at(point: bytes) -> tuple[np.ndarray, np.ndarray]:
        hazard, slopes = HAZARDS[model](np.exp(np.frombuffer(point)), times)
        survival = np.exp(-hazard)
        legs, moves = weights @ survival, weights @ (slopes * survival).T
        fitted, levels = legs[: tenors.size] / legs[tenors.size :], legs[tenors.size :, None]
        return fitted - spreads, (fitted[:, None] * moves[tenors.size :] - moves[: tenors.size]) / levels

    def errors(x: np.ndarray) -> np.ndarray:
        return model_at(x.tobytes())[0]

    def jacobian(x: np.ndarray) -> np.ndarray:
        return model_at(x.tobytes())[1]

    probe = np.log([0.01, 0.4, 0.05, 0.7])
    if not np.allclose(jacobian(probe), approx_fprime(probe, errors), rtol=1e-4, atol=1e-3):
        raise AssertionError(f"the baseline's Jacobian is wrong for {model}")
    box, starts = (np.log(low), np.log(high)), np.log(np.clip(starts, low, high))
    return np.array([2 * least_squares(errors, each, jacobian, bounds=box).cost for each in starts])


def measure(sample: int = 96) -> Iterator[Result]:
    """scipy runs a random `sample` of each grid; the hit rates are compared on that sample."""
    calibration, quotes = (
        load_study(ROTI_FOLDER / "study.toml")[0].calibration,
        hg.read_quotes(ROTI_FOLDER / "quotes.csv"),
    )
    times, hits = [], []
    for grid in calibration.grids:
        curve, region = quotes.sel(entity=grid.entity), calibration.region(grid.model)
        run = functools.partial(hg.multistart, curve, grid.model, ROTI, grid.axes())
        starts_ends = run().isel(date=0, entity=0)
        ours, chosen = (
            seconds(run) / starts_ends.sizes["start"],
            np.random.default_rng(0).permutation(starts_ends.sizes["start"])[:sample],
        )
        problem = (grid.model, curve["tenor"].values, curve["spread_bp"].values[0])
        starts, bounds = starts_ends["initial_parameters"].values[chosen], np.array([region.low, region.high])
        scipy_costs(*problem, starts[:1], bounds)
        began = time.perf_counter()
        costs = scipy_costs(*problem, starts, bounds)
        times.append(((time.perf_counter() - began) / sample, ours))
        best = starts_ends["objective"].min().item() * (1 + 1e-4)
        hits.append((100 * np.mean(costs <= best), 100 * np.mean(starts_ends["objective"].values[chosen] <= best)))
        detail = (
            f"{1e3 * times[-1][0]:.1f} ms : {1e6 * ours:.1f} µs; reach the best {hits[-1][0]:.0f}% : {hits[-1][1]:.0f}%"
        )
        yield Result(f"{grid.entity} {grid.model}, ×", times[-1][0] / ours, detail)
    theirs, ours = np.sum(times, axis=0)
    yield Result("all nine, ×", theirs / ours, at_least=300)
    yield Result("least lead in reaching the best, points", min(mine - other for other, mine in hits), at_least=-5)

    theirs, ours = np.mean(hits, axis=0)
    yield Result("mean lead in reaching the best, points", ours - theirs, f"{theirs:.0f}% : {ours:.0f}%", at_least=0)

    archive = simulated_quotes(names=1, dates=2 * sample)
    isda, idealised = (
        seconds(functools.partial(hg.calibrate, archive, "cir", each), 3) for each in (hg.Market(rate=0.02), ROTI)
    )
    yield Result(
        "time of isda over idealised, one name", isda / idealised, f"{1e3 * isda / (2 * sample):.2f} ms a curve in all"
    )
