"""CDS legs as fixed weights on survival probabilities: all that a model or an engine knows of a convention."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import BP, Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Legs:
    """Today's value of each contract's legs is `weights @ survival(start + times)`."""

    times: Floats
    """Rising years after `start`, from 0."""
    protection: Floats
    """(contract, time): the value of receiving 1 on default."""
    annuity: Floats
    """(contract, time): the value of a premium of 1 a year, accrual included."""
    start: float = 0.0
    """Years until the contracts begin; a default before then cancels them."""
    discount: float = 1.0
    """The discount factor for a payment on exercise at `start`."""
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
            self._compressed[count] = self if self.times.size <= count else self._project(count)
        return self._compressed[count]

    def _project(self, count: int) -> Legs:
        horizon = float(self.times[-1])
        nodes = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        signs = (-1.0) ** np.arange(count)
        signs[[0, -1]] /= 2
        gaps = np.sqrt(self.times / horizon)[:, None] - nodes
        basis = signs / np.where(gaps == 0, 1e-200, gaps)  # the barycentric form of the interpolant
        basis /= basis.sum(axis=1, keepdims=True)
        protection, annuity = (
            np.einsum("ct,tn->cn", each, basis) for each in (self.protection, self.annuity)
        )
        return Legs(horizon * nodes**2, protection, annuity, self.start, self.discount)
