"""From a transition matrix for one step to the generator of a chain in continuous time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, number


def regime_generator(transition: ArrayLike, steps_per_year: float = 252.0) -> Floats:
    """The yearly generator of a chain with this `transition` matrix for one step.

    It is the matrix logarithm where that is a valid generator. Otherwise, as when a state is skipped with
    probability 0, it is the valid generator whose exponential is closest to `transition` in least squares.
    """
    from scipy.linalg import expm, logm  # slow to import, and a run without regimes does not need them
    from scipy.optimize import least_squares

    matrix = np.array(transition, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not (matrix >= 0).all():
        raise ModelError("transition must be a square matrix of probabilities")
    if np.abs(matrix.sum(axis=1) - 1).max() > 1e-6 or number("steps_per_year", steps_per_year) <= 0:
        raise ModelError("each row of transition must sum to 1, and steps_per_year must be positive")
    off = ~np.eye(len(matrix), dtype=bool)

    def build(rates: Floats) -> Floats:
        generator = np.zeros(matrix.shape)
        generator[off] = rates
        return np.asarray(generator - np.diag(generator.sum(axis=1)))

    rates, roots = matrix[off], np.linalg.eigvals(matrix)
    if (roots.real > 1e-8).all():
        rates = logm(matrix).real[off]
        if (rates >= 0).all():
            return steps_per_year * build(rates)
    # A chain that alternates is approached only as rates grow without limit; by 50 a step it has long forgotten.
    start, limits = np.clip(rates, 1e-12, 49), (0, 50)
    found = least_squares(
        lambda x: (expm(build(x)) - matrix).ravel(), start, bounds=limits, method="dogbox", gtol=1e-14
    )
    return steps_per_year * build(found.x)


def stationary(transition: Floats) -> Floats:
    """The long-run share of each state."""
    system = np.vstack([transition.T - np.eye(len(transition)), np.ones(len(transition))])
    return np.asarray(np.maximum(np.linalg.lstsq(system, np.eye(len(system))[-1])[0], 0))
