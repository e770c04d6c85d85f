"""The mean of a payoff by regression on its control variates."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Bools, Floats, ModelError

DEFAULT_PATHS = 32_768
OVERFLOW = "the simulation overflowed; use more steps, or the quadratic-exponential scheme"


class Sample(NamedTuple):
    rows: list[Floats]
    """By path: what is to be added to `Payoff.known_bp`, then controls whose mean is 0."""
    exercised: Bools | None = None
    """By path, for an option."""


class Estimate(NamedTuple):
    price_bp: float
    sampling_bp: float
    steps_bp: float
    """The estimated bias."""
    paths: int

    @property
    def stderr_bp(self) -> float:
        return math.hypot(self.sampling_bp, self.steps_bp)


class Sums:
    """Running moments of a payoff and its controls, about the first path's values."""

    def __init__(self) -> None:
        self.origin, self.products, self.exercised = np.empty(0), np.zeros((1, 1)), 0

    def add(self, sample: Sample) -> None:
        rows = np.array(sample.rows)
        self.origin = self.origin if self.origin.size else rows[:, 0]
        rows = np.vstack([np.ones(rows.shape[1]), rows - self.origin[:, None]])
        self.products = self.products + np.einsum("ip,jp->ij", rows, rows)
        self.exercised += rows.shape[1] // 2 if sample.exercised is None else int(sample.exercised.sum())

    @property
    def paths(self) -> int:
        return int(self.products[0, 0])

    def regressed(self) -> tuple[float, float]:
        """The mean and its variance, by regression on the controls' principal components."""
        if not np.isfinite(self.products).all():
            raise ModelError(OVERFLOW)
        moments = self.products / self.paths
        mean, covariance = moments[0, 1:] + self.origin, moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        spreads = np.sqrt(np.maximum(covariance.diagonal()[1:], 0))
        scales = np.where(spreads > 1e-12, 1 / np.maximum(spreads, 1e-12), 0.0)
        sizes, axes = np.linalg.eigh(covariance[1:, 1:] * np.outer(scales, scales))
        whitening = scales[:, None] * axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
        misses, slopes = np.einsum("ki,ij->kj", [mean[1:], covariance[0, 1:]], whitening)
        # A control that misses its mean by so much is ruled by the bias of the steps, and would carry its noise over.
        misses, slopes = (each[np.abs(misses) < 0.5] for each in (misses, slopes))
        residual = max(covariance[0, 0] - np.sum(slopes**2), 0.0) / (self.paths - 1 - slopes.size)
        return float(mean[0] - np.sum(slopes * misses)), float(residual * (1 + np.sum(misses**2)))
