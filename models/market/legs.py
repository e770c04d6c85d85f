"""CDS legs as fixed weights on survival probabilities: all that a model or an engine knows of a convention."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.numerics.jit import MATRIX, VECTOR, kernel


@kernel(MATRIX(VECTOR, MATRIX, VECTOR))
def _project(points: Floats, weights: Floats, nodes: Floats) -> Floats:
    """Move weights at `points` onto Chebyshev `nodes`, by the barycentric form of the interpolant."""
    out, basis, signs = np.zeros((weights.shape[0], nodes.size)), np.empty(nodes.size), np.empty(nodes.size)
    for n in range(nodes.size):
        signs[n] = (1 - 2 * (n % 2)) * (0.5 if n == 0 or n == nodes.size - 1 else 1.0)
    for j in range(points.size):
        total = 0.0
        for n in range(nodes.size):
            basis[n] = signs[n] / (points[j] - nodes[n] + 1e-200)
        for n in range(nodes.size):
            total += basis[n]
        for c in range(weights.shape[0]):
            weight = weights[c, j] / total
            if weight != 0:
                for n in range(nodes.size):
                    out[c, n] += weight * basis[n]
    return out


@dataclasses.dataclass(frozen=True, eq=False)
class Legs:
    """Today's value of each contract's legs is `weights @ survival(start + times)`."""

    times: Floats
    """Rising years after `start`, from 0."""
    protection: Floats
    """(contract, time): the value of receiving 1 on default."""
    annuity: Floats
    """(contract, time): the value of a premium of 1 a year, accrual included."""
    ends: Floats
    """Each contract's maturity, in years after `start`."""
    start: float = 0.0
    """Years until the contracts begin; a default before then cancels them."""
    discount: float = 1.0
    """The discount factor for cash that settles the trade, or the exercise."""
    _compressed: dict[int, Legs] = dataclasses.field(default_factory=dict, init=False, repr=False)

    def values(self, survival: Floats) -> tuple[Floats, Floats]:
        """Protection per unit of loss, and annuity, from survival at `start + times` on the last axis."""
        # einsum rather than BLAS, whose order of summation depends on its thread count
        return (
            np.einsum("ct,...t->...c", self.protection, survival),
            np.einsum("ct,...t->...c", self.annuity, survival),
        )

    def par_spreads_bp(self, survival: Floats, recovery: float) -> Floats:
        protection, annuity = self.values(survival)
        return BP * (1 - recovery) * protection / annuity

    def compressed(self, count: int) -> Legs:
        """The same legs on `count` Chebyshev nodes in √t, for survival curves that are smooth."""
        if count not in self._compressed:
            self._compressed[count] = self if self.times.size <= count else self.on_nodes(count)
        return self._compressed[count]

    def on_nodes(self, count: int) -> Legs:
        horizon = float(self.times[-1])
        nodes = (1 - np.cos(np.arange(count) * (np.pi / (count - 1)))) / 2
        weights = np.concatenate([self.protection, self.annuity])
        protection, annuity = np.split(_project(np.sqrt(self.times / horizon), weights, nodes), 2)
        return Legs(horizon * nodes**2, protection, annuity, self.ends, self.start, self.discount)
