"""The tree of one factor, with the shift that makes it reprice its curve (Weckend 2014, section 5.3).

One step is: discount for half of it, diffuse, jump, switch regime, and discount for the other half. For an
intensity, discounting is the default branch.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from hazardgrid.models.common import Floats, Ints, ModelError
from hazardgrid.models.engines.model import SquareRootProcess
from hazardgrid.models.engines.tree.branches import Branches, branches
from hazardgrid.models.engines.tree.times import Times
from hazardgrid.models.numerics.jit import CUBE, INT, INT_CUBE, MATRIX, REAL, VECTOR, kernel

Curve = Callable[[Floats], Floats]
"""Discount factors or survival probabilities at given times."""


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """`count` equal steps from the nodes `starts` to the nodes `ends`."""

    first: int
    count: int
    step: float
    starts: Floats
    ends: Floats
    branches: Branches
    jumps: Floats
    """(regime, 2, node): see `_jumps`."""
    switches: Floats
    """The regimes' transition matrix."""


def _jumps(regimes: Floats, nodes: Floats, step: float) -> Floats:
    """The weights g and q for which jumps add Eⱼ = gⱼ (Vⱼ₊₁ - Vⱼ) + qⱼ Eⱼ₊₁ to a value V that is linear between nodes.

    An exponential has no memory, so this is exact at the cost of one branch. A step has one jump at most, whose
    mean makes up for the others. One beyond the last node ends on it.
    """
    weights = np.zeros((len(regimes), 2, nodes.size))
    for row, (rate, mean) in zip(weights, regimes[:, 3:], strict=True):
        if rate * mean > 0:
            chance = -math.expm1(-rate * step)
            gaps = np.diff(nodes) * chance / (mean * rate * step)
            row[:, :-1] = -chance * np.expm1(-gaps) / gaps, np.exp(-np.minimum(gaps, 80))
    return weights


@kernel(MATRIX(MATRIX, INT, REAL, VECTOR, VECTOR, INT_CUBE, CUBE, CUBE, MATRIX, VECTOR))
def _forward(
    prices: Floats,
    count: int,
    step: float,
    starts: Floats,
    ends: Floats,
    targets: Ints,
    probabilities: Floats,
    jumps: Floats,
    switches: Floats,
    falls: Floats,
) -> Floats:
    """State prices by (regime, node), scaled to a sum of 1. `falls` gets each step's factor on that sum."""
    regimes, before, after = prices.shape[0], np.exp(-starts * step / 2), np.exp(-ends * step / 2)
    moved, later = np.empty((regimes, ends.size)), np.empty((regimes, ends.size))
    for n in range(count):
        moved[:] = 0.0
        for s in range(regimes):
            for b in range(3):
                for i in range(starts.size):
                    moved[s, targets[s, b, i]] += prices[s, i] * before[i] * probabilities[s, b, i]
            if jumps[s, 0, 0] > 0:
                carried = crossed = 0.0
                for j in range(ends.size):
                    carried += moved[s, j]
                    moved[s, j] += crossed - carried * jumps[s, 0, j]
                    crossed, carried = carried * jumps[s, 0, j], carried * jumps[s, 1, j]
        later[:] = 0.0
        for s in range(regimes):
            for t in range(regimes):
                for j in range(ends.size):
                    later[t, j] += switches[s, t] * moved[s, j] * after[j]
        falls[n] = later.sum()
        for s in range(regimes):
            for j in range(ends.size):  # denormal numbers are slow
                later[s, j] = later[s, j] / falls[n] if later[s, j] > 1e-150 else 0.0
        prices = later
    return prices


@dataclasses.dataclass(frozen=True, eq=False)
class Factor:
    """With no `model`, the factor is its curve's forward rate on a single node."""

    model: SquareRootProcess | None
    generator: Floats
    curve: Curve
    times: Times
    grids: list[Floats]
    """The nodes at each date."""
    variant: int

    def run(self, first: int, count: int, step: float, starts: Floats, ends: Floats) -> Run:
        regimes, switches = len(self.generator), np.ones((1, 1))
        if regimes > 1:
            from scipy.linalg import expm  # slow to import

            switches = np.maximum(expm(self.generator * step), 0.0)
        if self.model is None:
            stay = Branches(np.zeros((regimes, 3, 1), np.int64), np.tile([[0.0], [1.0], [0.0]], (regimes, 1, 1)))
            return Run(first, count, step, starts, ends, stay, np.zeros((regimes, 2, 1)), switches)
        table = self.model.table
        moves = branches(self.variant, table, starts, ends, step)
        return Run(first, count, step, starts, ends, moves, _jumps(table, ends, step), switches)

    def _runs(self, period: int) -> Iterator[Run]:
        first, count = int(self.times.firsts[period]), int(self.times.counts[period])
        step, (starts, ends) = self.times.lengths[period], self.grids[period : period + 2]
        if starts is not ends:
            yield self.run(first, 1, step, starts, ends)
            first, count = first + 1, count - 1
        if count:
            yield self.run(first, count, step, ends, ends)

    @functools.cached_property
    def periods(self) -> list[list[Run]]:
        """The runs from each date to the next."""
        return [list(self._runs(period)) for period in range(self.times.counts.size)]

    @functools.cached_property
    def shifts(self) -> Floats:
        """exp(-φ Δt / 2) for each step, by forward induction (section 5.3.3)."""
        levels, falls = self.curve(self.times.years), np.empty(self.times.counts.sum())
        if not levels[-1] > 1e-200:
            raise ModelError("on this curve default before the contract ends is certain")
        prices = np.eye(len(self.generator), 1)
        for run in (run for runs in self.periods for run in runs):
            terms = (run.count, run.step, run.starts, run.ends, *run.branches, run.jumps, run.switches)
            prices = _forward(prices, *terms, falls[run.first :])
        return np.asarray(np.sqrt(levels[1:] / levels[:-1] / falls))

    @functools.cached_property
    def cells(self) -> list[Floats]:
        """After each period and by (regime, node): how many nodes a node stands for. More than 1 with skipping."""
        by_step = []
        for *_, run in self.periods:
            targets = run.branches.targets
            if run.starts is not run.ends:
                targets = self.run(0, 1, run.step, run.ends, run.ends).branches.targets
            by_step.append(np.maximum((targets[:, 2] - targets[:, 0]) / 2, 1) * (run.ends > 0))
        return by_step
