"""Where a tree's nodes lie: evenly in √x, which has the constant volatility σ / 2, and shared by all regimes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.engines.model import SquareRootProcess

_CORE, _TAIL = 2.5, 7.0  # in standard deviations of √x
_MOST_EVEN_NODES = 50_000


class Reach(NamedTuple):
    """The range of √x: the factor all but never leaves (low, high), and is seldom above `core`."""

    low: float
    core: float
    high: float
    deviation: float


def reach(model: SquareRootProcess, horizon: float) -> Reach:
    """Up to `horizon`, whatever path the regimes take."""
    kappa, theta, sigma, jump_rate, jump_mean = model.table.T
    kappa = np.maximum(kappa, 1e-12)
    low = high = model.lambda0
    relaxed = -np.expm1(-kappa * horizon / 8) / kappa
    for _ in range(8):
        low += min(float(np.min(kappa * (theta - low) * relaxed)), 0.0)
        high += max(float(np.max((kappa * (theta - high) + jump_rate * jump_mean) * relaxed)), 0.0)
    memory = -np.expm1(-kappa * horizon) / kappa
    deviation = float(np.max(sigma * np.sqrt(memory))) / 2
    jumps = np.max((jump_rate > 0) * jump_mean * (14 + 8 * np.sqrt(jump_rate * memory)))
    root = math.sqrt(high)
    top = math.sqrt((root + _TAIL * deviation) ** 2 + jumps)
    return Reach(max(math.sqrt(max(low, 0.0)) - _TAIL * deviation, 0.0), root + _CORE * deviation, top, deviation)


def _unit(sigmas: Floats, least: float, correlated: bool) -> float:
    """The volatility that skips no node, no less than `least`. The first regime's is a whole multiple of it.

    For a high correlation all regimes must branch with about 1/6, 2/3, 1/6, and so all must be nearly whole multiples.
    """
    finest = max(sigmas.min(), least, sigmas[0] / 1000)
    if sigmas[0] <= least:
        return least
    needed = math.ceil(sigmas[0] / finest - 0.2)
    units = sigmas[0] / np.arange(needed, (3 if correlated else 1) * needed + 1)
    if not (units := units[units >= least]).size:
        return float(sigmas[0] / math.floor(sigmas[0] / least))
    ratios = np.maximum(sigmas / units[:, None], 1e-9)
    misses = np.abs(np.log(ratios / np.maximum(np.rint(ratios), 1))).max(axis=1)
    return float(units[np.argmin(np.maximum(misses, 0.12))])


def stretched_nodes(model: SquareRootProcess, horizon: float, step: float, most: float, correlated: bool) -> Floats:
    """About `most` values of x at most. Beyond the core their spacing widens, so that jumps and tails cost few."""
    (low, core, high, deviation), sigmas = reach(model, horizon), model.table[:, 2]
    bend = max(1.5 * deviation, (high - core) / 20, 1e-9)
    span = core - low + bend * math.asinh((high - core) / bend)
    scale = math.sqrt(3 * step) / 2
    spacing = scale * _unit(sigmas, max(span / most, 1e-7) / scale, correlated)
    even = spacing * np.arange(max(math.floor(low / spacing) - 1, 0), math.ceil((low + span) / spacing) + 3)
    beyond = np.clip((even - core) / bend, 0, math.asinh((high - core) / bend) + 1)
    return np.asarray((even + bend * (np.sinh(beyond) - beyond)) ** 2)


def even_nodes(model: SquareRootProcess, horizon: float, step: float, *, through_start: bool) -> Floats:
    """The nodes of Weckend (2014): √3 deviations apart, or about √1.5 and `through_start` (section 5.2.2)."""
    low, _, high, _ = reach(model, horizon)
    deviation, root = model.table[:, 2].min() * math.sqrt(step) / 2, math.sqrt(model.lambda0)
    if (high - low) >= _MOST_EVEN_NODES * deviation:
        raise ModelError('sigma is too small for evenly spaced nodes; use tree="moment-matched"')
    spacing = deviation * math.sqrt(1.5 if through_start else 3.0)
    if through_start:
        below = math.floor(root / spacing)
        fitting = [root / n for n in (below, below + 1) if n and deviation <= root / n <= deviation * math.sqrt(2)]
        spacing = min(fitting, key=lambda each: abs(each - spacing), default=spacing)
    return np.asarray((spacing * np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 3)) ** 2)
