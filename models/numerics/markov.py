"""The generator of a chain in continuous time, as given or from a transition matrix for one step."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, number


def checked_generator(generator: ArrayLike, states: int) -> Floats:
    """`generator` as a matrix whose rows sum to exactly 0. An invalid one is refused with the reason."""
    try:
        matrix = np.array(generator, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"generator must be a square matrix of rates per year, not {generator!r}") from None
    if matrix.shape != (states, states) or not np.isfinite(matrix).all():
        raise ModelError(f"generator must be {states} rows of {states} finite rates per year, one for each regime")
    rates = matrix - np.diag(matrix.diagonal())
    if (rates < 0).any():
        row, column = np.argwhere(rates < 0)[0]
        raise ModelError(f"generator: the rate from regime {row + 1} to {column + 1} is negative")
    sums = matrix.sum(axis=1)
    if (wrong := np.abs(sums) > 1e-6 * rates.sum(axis=1) + 1e-12).any():
        hint = "; regime_generator converts a transition matrix" if np.allclose(sums, 1) else ""
        raise ModelError(f"generator: row {wrong.argmax() + 1} sums to {sums[wrong][0]:g}, not 0{hint}")
    return np.asarray(rates - np.diag(rates.sum(axis=1)))


def regime_generator(transition: ArrayLike, steps_per_year: float = 252.0) -> Floats:
    """The yearly generator of a Markov chain, from its transition matrix for one step.

    It is the matrix logarithm where that is a valid generator. Otherwise, as when a state is skipped with
    probability 0, it is the valid generator whose exponential is closest to `transition` in least squares.

    Parameters
    ----------
    transition : square matrix
        The probability of going from the row's state to the column's in one step, as `fit_regimes` gives it.
    steps_per_year : float
        How many such steps make a year.

    Returns
    -------
    array
        Switches a year from the row's state to the column's, for `RegimeSwitching`. Each row sums to 0.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.regime_generator([[0.99, 0.01], [0.04, 0.96]]).round(2).tolist()
    [[-2.59, 2.59], [10.34, -10.34]]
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
    nearest_fit = least_squares(
        lambda x: (expm(build(x)) - matrix).ravel(), start, bounds=limits, method="dogbox", gtol=1e-14
    )
    return steps_per_year * build(nearest_fit.x)


def stationary(transition: Floats) -> Floats:
    """The long-run share of each state."""
    system = np.vstack([transition.T - np.eye(len(transition)), np.ones(len(transition))])
    return np.asarray(np.maximum(np.linalg.lstsq(system, np.eye(len(system))[-1])[0], 0))
