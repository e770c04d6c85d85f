"""The tree of the short rate and the intensity, and the one backward induction (Weckend 2014, section 5.5)."""

from __future__ import annotations

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.engines.model import SquareRootProcess
from hazardgrid.models.engines.tree.branches import MOMENT_MATCHED, NAWALKHA_BELIAEVA
from hazardgrid.models.engines.tree.choice import smoothed_gain
from hazardgrid.models.engines.tree.coupling import INDEPENDENT, Coupling, couple
from hazardgrid.models.engines.tree.factor import Curve, Factor, Run
from hazardgrid.models.engines.tree.nodes import even_nodes, stretched_nodes
from hazardgrid.models.engines.tree.rollback import blank_values, roll_back
from hazardgrid.models.engines.tree.times import Clock, Times

_MOST_NODES = 8_000_000  # in one time slice; with four layers, some 800 MB


class Dynamics(NamedTuple):
    """With no `rate`, interest rates are deterministic."""

    intensity: SquareRootProcess
    survival: Curve
    rate: SquareRootProcess | None
    discount: Curve
    coupling: Coupling
    clock: Clock | None = None
    """The intensity's, if it has one of its own. There is then no `rate`."""


class Payoff(ABC):
    """A contract as the tree sees it: layers of values, given survival, that it may change on its dates."""

    dates: Floats
    """Rising years, from 0 to the contract's end."""
    last_choice: float
    layers: int

    @abstractmethod
    def payments(self, tree: Tree) -> Floats:
        """By (step, kind, layer), with the kinds of `rollback`."""

    @abstractmethod
    def at(self, tree: Tree, date: int, values: Floats) -> None:
        """Change the values by (layer, regime, rate node, intensity node) on the date with this number."""


def _grids(dynamics: Dynamics, times: Times, variant: int) -> list[list[Floats]]:
    """For the rate and the intensity, the nodes at each date. Periods with like steps share them."""
    models, steps, lengths = (dynamics.rate, dynamics.intensity), times.counts.sum(), times.lengths
    most = max(8 * math.sqrt(steps) if dynamics.rate else min(steps, 8000), 24)
    grids = [[np.array([model.lambda0 if model else 0.0])] for model in models]
    first = 0
    while first < lengths.size:
        ratios = lengths[first:] / lengths[first]
        differ = ratios > 1.3 if variant == MOMENT_MATCHED else np.abs(ratios - 1) > 1e-9
        count = int(np.argmax(np.append(differ, True)))
        horizon, step = times.dates[first + count], lengths[first : first + count].max()
        for grid, model in zip(grids, models, strict=True):
            if model is None:
                nodes = np.zeros(1)
            elif variant == MOMENT_MATCHED:
                nodes = stretched_nodes(model, horizon, step, most, dynamics.coupling.correlation != 0)
            else:
                nodes = even_nodes(model, horizon, step, through_start=variant == NAWALKHA_BELIAEVA)
            grid += [nodes] * count
        first += count
    return grids


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    rate: Factor
    intensity: Factor
    coupling: Coupling

    @classmethod
    def grown(cls, dynamics: Dynamics, times: Times, variant: int) -> Tree:
        generator, (rates, intensities) = dynamics.intensity.generator, _grids(dynamics, times, variant)
        if variant == NAWALKHA_BELIAEVA and len(generator) > 1:
            raise ModelError('the "nawalkha-beliaeva" tree cannot skip nodes, and so has one regime only')
        nodes = len(generator) * max(rate.size * each.size for rate, each in zip(rates, intensities, strict=True))
        if nodes > _MOST_NODES:
            raise ModelError(f"this tree needs {nodes:,} nodes at one time; use fewer steps")
        return cls(
            Factor(dynamics.rate, generator, dynamics.discount, times, rates, variant),
            Factor(dynamics.intensity, generator, dynamics.survival, times, intensities, variant),
            dynamics.coupling,
        )

    @property
    def times(self) -> Times:
        return self.intensity.times

    def _runs_up_to(self, date: int) -> list[tuple[Run, Run]]:
        """From the date before."""
        return list(zip(self.rate.periods[date - 1], self.intensity.periods[date - 1], strict=True)) if date else []

    def values(self, payoff: Payoff) -> Floats:
        """Today's value of each layer. Only two time slices are ever held."""
        given, shifts = payoff.payments(self), np.array([self.rate.shifts, self.intensity.shifts])
        payments = blank_values(*given.shape)
        payments[..., : payoff.layers] = given
        nodes = (len(self.rate.generator), self.rate.grids[-1].size, self.intensity.grids[-1].size)
        values = blank_values(*nodes, payoff.layers)
        for date in reversed(range(self.times.dates.size)):
            payoff.at(self, date, np.moveaxis(values, -1, 0)[: payoff.layers])
            for runs in reversed(self._runs_up_to(date)):
                steps = slice(runs[0].first, runs[0].first + runs[0].count)
                values = roll_back(
                    values, *runs, shifts[:, steps].copy(), payments[steps], couple(self.coupling, *runs)
                )
        return values[0, 0, 0, : payoff.layers]

    def larger(self, date: int, first: Floats, second: Floats | float) -> Floats:
        """The better of two values by (regime, rate node, intensity node). The thesis's trees do not smooth it."""
        if self.intensity.variant != MOMENT_MATCHED or not date:
            return np.maximum(first, second)
        gain = np.subtract(first, second, order="C")
        return second + smoothed_gain(gain, self.rate.cells[date - 1], self.intensity.cells[date - 1])

    @functools.cached_property
    def bonds(self) -> list[Floats]:
        """For each date, the default-free bond up to the next, by (regime, rate node, 1)."""
        rate, bonds = self.rate, []
        still = dataclasses.replace(rate, model=None, grids=[np.zeros(1)] * len(rate.grids))
        for runs in rate.periods:
            values = 1 + blank_values(len(rate.generator), runs[-1].ends.size, 1, 1)
            for run in runs[::-1]:
                shifts = np.array([rate.shifts[run.first : run.first + run.count], np.ones(run.count)])
                pair = run, still.run(run.first, run.count, run.step, np.zeros(1), np.zeros(1))
                values = roll_back(values, *pair, shifts, blank_values(run.count, 3, 1), couple(INDEPENDENT, *pair))
            bonds.append(values[..., 0])
        return bonds
