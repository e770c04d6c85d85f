"""Settling the constants of a `Forecaster` on some archives. One of many names counts twice."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from benchmarks.studies.histories import Archive, Hedges
from hazardgrid.models.common import Floats
from hazardgrid.models.history.forecast.outlook import QUARTER, RANGE, Forecaster
from hazardgrid.models.history.forecast.record import COVERAGE
from hazardgrid.models.history.forecast.state import State

NEUTRAL = Forecaster(0.0, 0.5, 0.5, 0.5, 0.0, 1.0, 0.0, 0.0, 0.4, 0.5, 1.0)
"""Where every search starts, so that none inherits from the archive that it leaves out."""

_LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_IMPORTANCE = np.array([0.25, 1, 0.5, 0.5, 0.5, 1, 0.25]) / stats.norm.pdf(stats.norm.ppf(_LEVELS))
_HORIZONS = {28: 0.25, 91: 1.0, 364: 0.25}
LEAST_VOL = 0.05


class _Sample(NamedTuple):
    weights: Floats
    years: Floats
    changes: Floats
    realised_vol: Floats
    state: State


def _weight(archive: Archive) -> float:
    return min(len(archive.histories), 2)


def _sample(archives: Sequence[Archive], horizons: dict[int, float]) -> _Sample:
    parts = []
    for archive in archives:
        for horizon, importance in horizons.items():
            names = [
                (known.years, known.changes, known.realised_vol, *history.state.at(known.origins))
                for history, known in archive.outcomes(horizon, 3 if len(archive.histories) == 1 else 21)
            ]
            values = np.hstack(names)
            parts.append([np.full(values.shape[1], importance * _weight(archive) / values.shape[1]), *values])
    weights, years, changes, vols, *statistics = np.hstack(parts)
    return _Sample(weights, years, changes, vols, State(*statistics))


def _pinball(errors: Floats, levels: Floats) -> Floats:
    return np.asarray(errors * (levels - (errors < 0)))


def _least(start: Forecaster, names: Sequence[str], loss: Callable[[Forecaster], float]) -> Forecaster:
    def changed(values: Floats) -> Forecaster:
        return dataclasses.replace(start, **dict(zip(names, values.tolist(), strict=True)))

    first = np.array([getattr(start, name) for name in names])
    best = optimize.minimize(
        lambda values: loss(changed(values)), first, method="BFGS", options={"eps": 1e-4, "gtol": 2e-3}
    )
    return changed(best.x.round(2))


def hedge_ratios(forecasters: Sequence[Forecaster], hedges: Hedges) -> Floats:
    """Root-mean-square errors with the deltas of forecasters that share their vols, over that with Black's delta at
    trailing vol. All pay the same premium."""
    first, strikes, years = forecasters[0], hedges.strikes, hedges.years
    time_values = first.shape.with_deviation(first.vols(hedges.state, years)[0] * np.sqrt(years)).time_values(strikes)
    premiums = time_values[:, 0]
    deviations = np.maximum(hedges.trailing_vol * np.sqrt(years), 1e-12)
    black = hedges.errors_bp(special.ndtr(deviations / 2 - np.log(strikes) / deviations), premiums)
    errors = [
        hedges.errors_bp(each.payer_delta(strikes, years, time_values, hedges.state.step_vol), premiums)
        for each in forecasters
    ]
    return np.asarray(np.linalg.norm(errors, axis=1) / np.linalg.norm(black))


def settle(archives: Sequence[Archive]) -> Forecaster:
    """First the median vol, by least absolute error in logs; then its range, to hold 80% of the realised vols; then
    the change's shape, by quantile losses, and its width, to cover 90%; and last the delta, by the worst archive's
    hedge."""
    quarters, changes = _sample(archives, {91: 1.0}), _sample(archives, _HORIZONS)
    weights = quarters.weights * np.isfinite(quarters.realised_vol)
    realised = np.log(np.fmax(quarters.realised_vol, LEAST_VOL))

    def vol_errors(forecaster: Forecaster) -> Floats:
        return np.asarray(np.abs(realised - np.log(forecaster.median_vol(quarters.state, QUARTER))))

    def range_miss(margin: float) -> float:
        margins = dataclasses.replace(centred, margin=margin).range_margin(quarters.state.variability, QUARTER)
        return abs(float(np.average(vol_errors(centred) <= margins, weights=weights)) - RANGE)

    def change_loss(forecaster: Forecaster) -> float:
        errors = changes.changes[:, None] - forecaster.change_quantiles(changes.state, changes.years, _LEVELS)
        return float(changes.weights / np.sqrt(changes.years) @ _pinball(errors, _LEVELS) @ _IMPORTANCE)

    def coverage_miss(scale: float) -> float:
        ranks = dataclasses.replace(shaped, scale=scale).rank(quarters.state, quarters.years, quarters.changes)
        return abs(float(np.average(np.abs(ranks - 0.5) <= COVERAGE / 2, weights=quarters.weights)) - COVERAGE)

    centred = _least(NEUTRAL, ["level", "recency", "stress"], lambda each: float(weights @ vol_errors(each)))
    ranged = dataclasses.replace(centred, margin=min(np.arange(30, 80) / 100, key=range_miss).item())
    shaped = _least(ranged, ["scale", "persistence", "growth", "drift", "dispersion", "skew"], change_loss)
    scale = min((shaped.scale + np.arange(-20, 21) / 100).round(2), key=coverage_miss).item()
    deltas = [dataclasses.replace(shaped, scale=scale, noise=noise) for noise in (1.0, 1.1, 1.2, 1.3)]
    return deltas[np.max([hedge_ratios(deltas, archive.hedges) for archive in archives], axis=0).argmin()]
