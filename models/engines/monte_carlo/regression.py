"""The means of payoffs by regression on their control variates.

Where paths take time steps, each has a twin with half as many. The change in the price gives the bias of the steps, by
the scheme's order, and that is added in quadrature to the standard error.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Bools, Floats, ModelError
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.driver import ASTRAY, FEW, Batch, Batches, Estimate, Simulation

OVERFLOW = "the simulation overflowed; use more steps, or the quadratic-exponential scheme"


class Sample(NamedTuple):
    """One payoff, by path."""

    rows: list[Floats]
    """What is to be added to its known part, in bp; then controls whose mean is 0."""
    rare: Bools | None = None
    """For an option, the paths on the side of its strike that a sample might miss."""
    regret: Floats | None = None
    """What foresight would add to an estimated exercise rule."""

    def only(self, paths: slice) -> Sample:
        rare = None if self.rare is None else self.rare[paths]
        return Sample([row[paths] for row in self.rows], rare, None if self.regret is None else self.regret[paths])


class _Moments(NamedTuple):
    paths: int
    mean: Floats
    covariance: Floats
    rare: int
    regret: float

    @classmethod
    def of(cls, sample: Sample) -> _Moments:
        rows = np.array(sample.rows)
        moves, paths = rows - rows[:, :1], rows.shape[1]  # a constant row then has a variance of exactly 0
        mean = moves.mean(axis=1)
        covariance = np.einsum("ip,jp->ij", moves, moves) / paths - np.outer(mean, mean)
        rare = paths if sample.rare is None else int(sample.rare.sum())
        return cls(paths, rows[:, 0] + mean, covariance, rare, 0.0 if sample.regret is None else sample.regret.sum())

    @classmethod
    def pooled(cls, parts: Iterable[_Moments]) -> _Moments:
        paths, means, covariances, rare, regret = map(np.array, zip(*parts, strict=True))
        shares = paths / paths.sum()
        gaps = means - (mean := means[0] + np.einsum("b,bi->i", shares, means - means[0]))
        covariance = np.einsum("b,bij->ij", shares, covariances + gaps[:, None] * gaps[..., None])
        return cls(int(paths.sum()), mean, covariance, int(rare.sum()), float(regret.sum()))

    @property
    def deviations(self) -> Floats:
        """Those of the controls."""
        return np.asarray(np.sqrt(np.maximum(self.covariance.diagonal()[1:], 0)))

    def regressed(self) -> tuple[float, float]:
        """The mean and its variance, by regression on the controls' principal components."""
        mean, covariance = self.mean, self.covariance
        scales = np.where(self.deviations > 1e-12, 1 / np.maximum(self.deviations, 1e-12), 0.0)
        sizes, axes = np.linalg.eigh(covariance[1:, 1:] * np.outer(scales, scales))
        whitening = scales[:, None] * axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
        misses, slopes = np.einsum("ki,ij->kj", [mean[1:], covariance[0, 1:]], whitening)
        # A control that misses its mean by so much is ruled by the bias of the steps, and would carry its noise over.
        misses, slopes = (each[np.abs(misses) < 0.5] for each in (misses, slopes))
        residual = max(covariance[0, 0] - np.sum(slopes**2), 0.0) / (self.paths - 1 - slopes.size)
        return float(mean[0] - np.sum(slopes * misses)), float(residual * (1 + np.sum(misses**2)))


@dataclasses.dataclass(frozen=True, eq=False)
class Regression(Simulation):
    """Any number of payoffs on the same paths."""

    labels: tuple[object, ...]
    batch_paths: int
    draw: Callable[[Batch], Iterable[Sequence[Sample]]]
    """For each payoff its sample and, if there are steps, that of the twins."""
    known_bp: Floats | float = 0.0
    unseen_bp: Floats | float = 0.0
    """The size of a path on a side of the strike that the sample has barely seen."""
    order: float = 1.0
    """The power of the step with which the bias falls."""
    finer: Callable[[], Simulation] | None = None
    astray: str = ""
    """If the controls' means are exactly 0 at any step: why paths that show others are refused."""

    most_growth = 8.0

    def batches(self, method: Method) -> Batches:
        return Batches(method, self.labels, self.batch_paths, self.most_paths(method.effort))

    def batch(self, batch: Batch) -> list[list[_Moments]]:
        return [[_Moments.of(each) for each in samples] for samples in self.draw(batch)]

    def refined(self) -> Simulation | None:
        return self.finer() if self.finer else None

    def estimate(self, results: Sequence[list[list[_Moments]]], paths: int) -> Estimate:
        rows = []
        for payoff in zip(*results, strict=True):
            fine, *coarse = map(_Moments.pooled, zip(*payoff, strict=True))
            if not all(np.isfinite(each.covariance).all() for each in (fine, *coarse)):
                raise ModelError(self.astray or OVERFLOW)
            # Where the mass of a martingale lies beyond the sample, so may that of the price, and its error is too low.
            if self.astray and np.any(np.abs(fine.mean[1:]) > ASTRAY * fine.deviations / fine.paths**0.5 + 1e-7):
                raise ModelError(self.astray)
            mean, variance = fine.regressed()
            bias = sum(each.regressed()[0] - mean for each in coarse) / (2**self.order - 1)
            rows.append([mean, variance, bias, fine.regret / fine.paths, fine.rare < FEW])
        means, variances, biases, regrets, lopsided = np.array(rows).T
        # A sample says nothing of what it has not seen, so allow for one more path.
        errors = np.sqrt(variances + lopsided * (self.unseen_bp / fine.paths) ** 2)
        return Estimate(self.known_bp + means, errors, fine.paths, biases, regrets, lopsided > 0)
