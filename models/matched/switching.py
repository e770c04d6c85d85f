"""Shifted CIR and jump-CIR in two regimes, with their parameters left open: rs-cir++ and rs-jcir++.

The first regime is today's, which fixes the labels: trading the regimes' places gives another model.
"""

from __future__ import annotations

import numpy as np

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.affine.model import Parameter
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Batched, Engine, Family, Shift, log_uniform
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.matched.shifted import ShiftedFamily, shift_nodes
from hazardgrid.models.switching.bonds import NODES, Batch, Bonds
from hazardgrid.models.switching.engines import regime_time_values
from hazardgrid.models.switching.model import OWN_PARAMETERS, RegimeSwitching, parameter_names
from hazardgrid.models.switching.pde import FINE, SEARCH, Solver

_SWITCH = Parameter("switches a year from one regime to the other", 1e-3, 100.0)
_SEARCH_NODES = 13


class SwitchingFamily(Family):
    methods = ("pde", "mc", "tree")
    has_shift = True
    speed = "kappa_1"

    def __init__(self, base: type[CIR | JumpCIR]) -> None:
        self.name, self.nested, self._base = f"rs-{base.name}++", ShiftedFamily(base), base
        first, *own = base._parameters.values()
        names = parameter_names(2, jumps=base is JumpCIR)
        self.parameters = dict(zip(names, [first, *own, *own, _SWITCH, _SWITCH], strict=True))
        self.seconds_a_price = 1e-4 * len(own)

    def regimes(self, values: Floats) -> Floats:
        """By (row, regime): the parameters of the nested family."""
        own = values[:, 1:-2].reshape(len(values), 2, -1)
        return np.concatenate([np.broadcast_to(values[:, None, :1], (len(values), 2, 1)), own], axis=2)

    def joined(self, first: Floats, second: Floats, switches: Floats) -> Floats:
        """Parameters from those of the nested family for each regime, along the last axis."""
        return np.concatenate([first, second[..., 1:], switches], axis=-1)

    def swapped(self, values: Floats) -> Floats:
        """One parameter set, started in its other regime."""
        first, second = self.regimes(values[None])[0]
        return self.joined(second, first, values[:-3:-1])

    def price(self, values: Floats, curve: HazardCurve, strips: Strips, engine: Engine) -> TimeValues:
        rows = zip(self.regimes(values), self._batch(values).generator, strict=True)
        bases = [RegimeSwitching([self._base(*each) for each in regimes], generator) for regimes, generator in rows]
        return regime_time_values(bases, strips, engine)

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        solver = Solver(strips, FINE if fine else SEARCH)
        return lambda values: solver(self._batch(values))

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """The second regime starts on a curve up to 30 times as high, and is the rarer the higher that is."""
        first, second = (self.nested.starts(curve, each, low, high) for each in self.regimes(uniform).swapaxes(0, 1))
        switches = log_uniform(uniform[:, -2:], [0.3, 0.2], [3.0, 10.0])
        stress = log_uniform((uniform[:, :1] + uniform[:, -1:]) % 1, 1.0, 30.0)
        second *= stress ** np.array([0, 0, 1, 0.5, 0, 1])[: second.shape[1]]
        return self.joined(first, second, switches / stress ** np.array([1, 0]))

    def shift(self, curve: HazardCurve, horizon: float, per_year: int = 8) -> Shift:
        times, weights, hazards = shift_nodes(curve, horizon, per_year)
        bonds = Bonds(times, _SEARCH_NODES if per_year <= 8 else NODES)
        return Shift(weights, hazards, lambda values: bonds.today(self._batch(values))[1])

    def feller(self, values: Floats) -> Floats:
        return np.hstack([self.nested.feller(each) for each in self.regimes(values).swapaxes(0, 1)])

    def stress(self, values: Floats) -> Floats:
        """The logarithm of the second regime's variance over the first's: of the diffusion, and of any jumps."""
        own = np.log(self.regimes(values))
        gaps = own[:, 1] - own[:, 0]
        return np.column_stack([2 * gaps[:, 3], *([gaps[:, 4] + 2 * gaps[:, 5]] if self._base is JumpCIR else [])])

    def _batch(self, values: Floats) -> Batch:
        own, table = self.regimes(values)[..., 1:], np.zeros((len(values), 2, len(OWN_PARAMETERS)))
        table[..., : own.shape[2]] = own
        return Batch(values[:, 0], table, values[:, -2:, None] * np.array([[-1, 1], [1, -1]]))
