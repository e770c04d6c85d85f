"""Random streams keyed by labels, and draws that stay sound at extreme parameters."""

from __future__ import annotations

import hashlib

import numpy as np

from hazardgrid.models.common import Floats

# Above this mean, rounding spoils numpy's rejection test more than the expansion errs (order 1 / mean).
_POISSON_LIMIT = 1e9


def stream(seed: int, *labels: object) -> np.random.Generator:
    """The generator that belongs to a seed and labels, whichever process asks and whenever."""
    digest = hashlib.sha256("\x1f".join(map(str, (seed, *labels))).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest[:16], "little")))


def poisson(rng: np.random.Generator, mean: Floats) -> Floats:
    """Poisson counts as floats, for means of any size."""
    huge = mean > _POISSON_LIMIT
    counts = rng.poisson(np.where(huge, 0.0, mean)).astype(np.float64)
    if huge.any():
        normal = rng.standard_normal(np.count_nonzero(huge))
        counts[huge] = np.rint(mean[huge] + np.sqrt(mean[huge]) * normal + (normal**2 - 1) / 6)
    return counts


def inverse_gaussian(rng: np.random.Generator, a: float, b: float, size: int) -> Floats:
    """IG(a, b), of mean a / b, by Michael, Schucany and Haas (1976), written without cancellation."""
    half = rng.standard_normal(size) ** 2 / (2 * a * b)
    ratio = 1 + half + np.sqrt(half * (half + 2))
    return np.where(rng.random(size) * (1 + ratio) <= ratio, 1 / ratio, ratio) * (a / b)
