"""CDS legs as fixed weights on survival probabilities: all that a model or an engine knows of a convention."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.numerics.jit import CUBE, INTS, MATRIX, VECTOR, kernel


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
        horizon, nodes, contracts = float(self.times[-1]), _chebyshev_nodes(count), len(self.protection)
        moved = _project(np.sqrt(self.times / horizon), np.concatenate([self.protection, self.annuity]), nodes)
        return Legs(horizon * nodes**2, moved[:contracts], moved[contracts:], self.ends, self.start, self.discount)


@functools.cache
def _chebyshev_nodes(count: int) -> Floats:
    return np.asarray((1 - np.cos(np.arange(count) * (np.pi / (count - 1)))) / 2)


class LegTable(NamedTuple):
    """`LegSets` as kernels take them. Nodes beyond a set's own have no weight."""

    times: Floats
    """By (set, node)."""
    weights: Floats
    """By (set, row, node): protection for each contract, then the annuities. A contract that a set lacks has no
    protection and an annuity of 1."""
    counts: Ints
    """The nodes of each set."""
    starts: Floats
    which: Ints
    """The set of each curve."""


LEG_TABLE = types.NamedTuple([MATRIX, CUBE, INTS, VECTOR, INTS], LegTable)


@dataclasses.dataclass(frozen=True, eq=False)
class LegSets:
    """The legs of many curves. Those that trade the same contracts on the same day share one set."""

    legs: tuple[Legs, ...]
    which: Ints
    """The set of each curve."""

    @classmethod
    def of(cls, by_curve: Iterable[Legs]) -> LegSets:
        places: dict[Legs, int] = {}
        which = np.array([places.setdefault(each, len(places)) for each in by_curve], dtype=np.int64)
        return cls(tuple(places), which)

    def __getitem__(self, curve: int) -> Legs:
        return self.legs[int(self.which[curve])]

    def select(self, curves: Any) -> LegSets:
        kept, which = np.unique(self.which[curves], return_inverse=True)
        return LegSets(tuple(self.legs[each] for each in kept.tolist()), which)

    def compressed(self, counts: Ints) -> LegSets:
        """On so many nodes for each curve; a count of 0 leaves its legs exact."""
        span = int(counts.max(initial=0)) + 1
        kinds, which = np.unique(self.which * span + counts, return_inverse=True)
        pairs = (divmod(kind, span) for kind in kinds.tolist())
        return LegSets(tuple(self.legs[at].compressed(count) if count else self.legs[at] for at, count in pairs), which)

    @functools.cached_property
    def table(self) -> LegTable:
        counts, most = np.array([each.times.size for each in self.legs]), max(len(each.ends) for each in self.legs)
        times, weights = np.zeros((counts.size, counts.max())), np.zeros((counts.size, 2 * most, counts.max()))
        weights[:, most:, 0] = 1.0
        for at, each in enumerate(self.legs):
            contracts, nodes = each.protection.shape
            times[at, :nodes], weights[at, :contracts, :nodes] = each.times, each.protection
            weights[at, most : most + contracts, :nodes] = each.annuity
        return LegTable(times, weights, counts, self.by_set("start"), self.which)

    def by_set(self, term: str) -> Floats:
        return np.array([getattr(each, term) for each in self.legs], dtype=np.float64)
