"""A regime model from many starts, and what follows from it."""

from __future__ import annotations

import dataclasses
import enum
import functools

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.history.regimes import hamilton
from hazardgrid.models.history.regimes.hamilton import FIRST, MEAN, PRIOR, TRANSITION, VARIANCE
from hazardgrid.models.history.regimes.observations import Observations
from hazardgrid.models.numerics.sampling import stream

MOST_STATES = 5
ITERATIONS = 3000
TOLERANCE = 1e-10
_CHANGES_A_PARAMETER = 5
_RARE = 0.05  # a transition expected fewer times than this in the whole series is on its bound


class Obstacle(enum.Enum):
    TOO_FEW_CHANGES = enum.auto()
    CONSTANT_SERIES = enum.auto()
    COLLAPSED_STATE = enum.auto()
    NOT_FINITE = enum.auto()


def parameter_count(states: int) -> int:
    """Means, variances, transitions and first probabilities."""
    return states * (states + 2) - 1


def obstacle(data: Observations, states: int) -> Obstacle | None:
    if data.zero_share == 1 or (data.seen.size > 2 and not data.scale):
        return Obstacle.CONSTANT_SERIES
    return Obstacle.TOO_FEW_CHANGES if data.seen.size < _CHANGES_A_PARAMETER * parameter_count(states) else None


def starts_for(data: Observations, states: int, count: int, seed: int, *, mixture: bool = False) -> Floats:
    """Variances from quantiles of the local variance: evenly spaced for the first start, at random for the others."""
    rng, squares = stream(seed, "regimes", states), (data.seen / data.scale) ** 2
    local = np.sort(np.convolve(squares, np.full(min(9, squares.size), 1 / min(9, squares.size)), "valid"))
    starts = np.empty((count, states, TRANSITION + states))
    for index, start in enumerate(starts):
        shares = np.sort(rng.random(states) ** rng.uniform(0.3, 1.5)) if index else (np.arange(states) + 0.5) / states
        start[:, VARIANCE] = (local[(shares * (local.size - 1)).astype(int)] + 1e-3) * np.exp(
            0.2 * rng.standard_normal(states)
        )
        start[:, MEAN], start[:, FIRST] = (
            0.2 * (index % 4) * np.sqrt(start[:, VARIANCE]) * rng.standard_normal(states),
            1,
        )
        leave = 1.0 if mixture else (0.05, 0.02, 0.2, 0.5)[index % 4]
        start[:, TRANSITION:] = (1 - leave) * np.eye(states) + leave / states
    return starts


def run_starts(data: Observations, starts: Floats, *, mixture: bool = False, iterations: int = ITERATIONS) -> Floats:
    """The table of `hamilton.fit_starts`."""
    scaled = (data.seen / data.scale, np.ones(data.seen.size)) if mixture else (data.changes / data.scale, data.spans)
    return hamilton.fit_starts(*scaled, np.ascontiguousarray(starts), int(mixture), iterations, TOLERANCE)


@dataclasses.dataclass(frozen=True, eq=False)
class RegimeFit:
    """States are in rising order of variance. `theta` is in units of `data.scale`."""

    data: Observations
    theta: Floats
    log_likelihood: float
    converged: bool
    iterations: int
    best_share: float

    @property
    def mean(self) -> Floats:
        return self.theta[:, MEAN] * self.data.scale

    @property
    def std(self) -> Floats:
        return np.asarray(np.sqrt(self.theta[:, VARIANCE]) * self.data.scale)

    @property
    def transition(self) -> Floats:
        return self.theta[:, TRANSITION:]

    def probabilities_on(self, data: Observations) -> Floats:
        """Filtered and smoothed probabilities by step and state, for this series or a longer one."""
        return hamilton.probabilities(data.changes / self.data.scale, data.spans, self.theta[None])

    @functools.cached_property
    def probabilities(self) -> Floats:
        return self.probabilities_on(self.data)

    def likeliest_path(self) -> Floats:
        return hamilton.likeliest_path(self.data.changes / self.data.scale, self.data.spans, self.theta)

    def is_collapsed(self) -> bool:
        """Whether a state mostly stands for one value that recurs, such as a tick or a stale 0."""
        seen = np.isfinite(self.data.changes)
        _, codes, counts = np.unique(
            np.round(self.data.changes[seen] / self.data.scale, 7), return_inverse=True, return_counts=True
        )
        masses = np.array([np.bincount(codes, weights) for weights in self.probabilities[1, seen].T])
        return bool(np.any((masses > 0.7 * masses.sum(axis=1, keepdims=True)) & (counts > 2)))

    def step_variances(self, steps: int) -> Floats:
        """By today's state, the mean variance of the next `steps` changes."""
        ahead, total = self.std**2, np.zeros(self.std.size)
        for _ in range(steps):
            ahead = self.transition @ ahead
            total += ahead
        return total / steps

    def standard_errors(self) -> tuple[Floats, Floats, Floats]:
        """Of the means, standard deviations and transitions, from the objective's Hessian; NaN on a bound.

        The Hessian is the central difference of the score, which the E step gives exactly (Fisher's identity).
        """
        n, series = len(self.theta), (self.data.changes / self.data.scale, self.data.spans)
        counts, diagonal = (
            hamilton.expected_sums(*series, self.theta[None])[0, :, TRANSITION : TRANSITION + n],
            np.arange(n),
        )
        rest = counts.argmax(axis=1)  # each row's largest entry takes up the changes in the others
        rows, columns = np.nonzero((counts > _RARE) & (diagonal != rest[:, None]))
        moves = np.zeros((2 * n + rows.size, *self.theta.shape))
        moves[diagonal, diagonal, MEAN], moves[n + diagonal, diagonal, VARIANCE] = (
            np.sqrt(self.theta[:, VARIANCE]),
            self.theta[:, VARIANCE],
        )
        at = 2 * n + np.arange(rows.size)
        moves[at, rows, TRANSITION + columns] = self.transition[rows, columns]
        moves[at, rows, TRANSITION + rest[rows]] = -self.transition[rows, columns]

        sets = self.theta + 1e-4 * np.concatenate([moves, -moves])
        sums, mean, variance = hamilton.expected_sums(*series, sets), sets[..., MEAN], sets[..., VARIANCE]
        steps, score = sums[..., -1] + PRIOR[2], sums[..., :-2] / np.where(sets == 0, 1, sets)
        squares = sums[..., VARIANCE] - 2 * mean * sums[..., MEAN] + steps * mean**2
        score[..., MEAN] = (sums[..., MEAN] - steps * mean) / variance
        score[..., VARIANCE] = (squares / 2 + PRIOR[1]) / variance**2 - (sums[..., -2] / 2 + PRIOR[0]) / variance
        information = np.einsum("aij,bij->ab", moves, score[len(moves) :] - score[: len(moves)]) / 2e-4
        errors = np.full(self.theta.shape, np.nan)
        if np.linalg.eigvalsh(information := (information + information.T) / 2).min() > 0:
            errors = np.sqrt(np.einsum("aij,ab,bij->ij", moves, np.linalg.inv(information), moves))
            errors[errors == 0] = np.nan
        return (
            errors[:, MEAN] * self.data.scale,
            errors[:, VARIANCE] / self.theta[:, VARIANCE] * self.std / 2,
            errors[:, TRANSITION:],
        )


def best_fit(data: Observations, table: Floats, states: int) -> RegimeFit | Obstacle:
    """The best end of the starts in which no state has collapsed."""
    objectives, rejected = table[:, hamilton.OBJECTIVE], np.inf
    for row in table[np.argsort(-objectives, kind="stable")]:
        if not np.isfinite(row[hamilton.OBJECTIVE]) or abs(row[hamilton.OBJECTIVE] - rejected) < 1e-3:
            continue
        theta = row[hamilton.PARAMETERS :].reshape(states, -1)
        order = np.argsort(theta[:, VARIANCE], kind="stable")
        fit = RegimeFit(
            data,
            np.ascontiguousarray(theta[order][:, [MEAN, VARIANCE, FIRST, *(TRANSITION + order)]]),
            float(row[hamilton.LOG_LIKELIHOOD] - data.seen.size * np.log(data.scale)),
            bool(row[hamilton.CONVERGED]),
            int(row[hamilton.ITERATIONS]),
            float(np.mean(np.abs(objectives - row[hamilton.OBJECTIVE]) < 0.01)),
        )
        if states == 1 or not fit.is_collapsed():
            return fit
        rejected = row[hamilton.OBJECTIVE]
    return Obstacle.COLLAPSED_STATE if np.isfinite(objectives).any() else Obstacle.NOT_FINITE


def fit_series(
    data: Observations, states: int, count: int, seed: int, iterations: int = ITERATIONS
) -> RegimeFit | Obstacle:
    if hindrance := obstacle(data, states):
        return hindrance
    return best_fit(data, run_starts(data, starts_for(data, states, count, seed), iterations=iterations), states)
