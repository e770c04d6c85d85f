"""Shifted CIR and jump-CIR in two regimes, with their parameters left open: rs-cir++ and rs-jcir++.

The first regime is today's, which fixes the labels: trading the regimes' places gives another model.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Batched, OptionFamily, Parameter, Shift, TwoRegimes, log_uniform
from hazardgrid.models.engines.model import Model
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.matched.shifted import Shifted, ShiftedFamily, shift_nodes
from hazardgrid.models.switching.bonds import NODES, Batch, Bonds
from hazardgrid.models.switching.model import REGIME_PARAMETERS, RegimeFamily, RegimeSwitching, parameter_names
from hazardgrid.models.switching.pde import FINE, SEARCH, Solver

_SWITCH = Parameter("switches a year from one regime to the other", 1e-3, 100.0)
_SEARCH_NODES = 13


class SwitchingFamily(OptionFamily):
    """A fit has two regimes. Given parameters may have any number."""

    has_shift = True
    speed = "kappa_1"
    chain: TwoRegimes

    def __init__(self, base: AffineFamily) -> None:
        self.name, self.chain, self._unshifted = (
            f"rs-{base.name}++",
            TwoRegimes(ShiftedFamily(base)),
            RegimeFamily(base),
        )
        self._jumps, (first, *others) = "jump_rate" in base.parameters, base.parameters.values()
        names = parameter_names(2, jumps=self._jumps)
        self.parameters = dict(zip(names, [first, *others, *others, _SWITCH, _SWITCH], strict=True))
        self.seconds_a_price = 1e-4 * len(others)

    @property
    def keys(self) -> dict[str, bool]:
        return self._unshifted.keys

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        return Shifted(cast(RegimeSwitching, self._unshifted.given(table, curve)), curve)

    def model(self, values: Floats, curve: HazardCurve) -> Model:
        regimes = [self._unshifted.base.build(*each) for each in self.chain.regimes(values[None])[0]]
        return Shifted(RegimeSwitching(regimes, self._batch(values[None]).generator[0]), curve)

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        solver = Solver(strips, FINE if fine else SEARCH)
        return lambda values: solver(self._batch(values))

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """The second regime starts on a curve up to 30 times as high, and is the rarer the higher that is."""
        first, second = (
            self.chain.nested.starts(curve, each, low, high) for each in self.chain.regimes(uniform).swapaxes(0, 1)
        )
        switches = log_uniform(uniform[:, -2:], [0.3, 0.2], [3.0, 10.0])
        stress = log_uniform((uniform[:, :1] + uniform[:, -1:]) % 1, 1.0, 30.0)
        second *= stress ** np.array([0, 0, 1, 0.5, 0, 1])[: second.shape[1]]
        return self.chain.joined(first, second, switches / stress ** np.array([1, 0]))

    def shift(self, curve: HazardCurve, horizon: float, per_year: int = 8) -> Shift:
        times, weights, hazards = shift_nodes(curve, horizon, per_year)
        bonds = Bonds(times, _SEARCH_NODES if per_year <= 8 else NODES)
        return Shift(weights, hazards, lambda values: bonds.today(self._batch(values))[1])

    def feller(self, values: Floats) -> Floats:
        return np.hstack([self.chain.nested.feller(each) for each in self.chain.regimes(values).swapaxes(0, 1)])

    def stress(self, values: Floats) -> Floats:
        """The logarithm of the second regime's variance over the first's: of the diffusion, and of any jumps."""
        logs = np.log(self.chain.regimes(values))
        gaps = logs[:, 1] - logs[:, 0]
        return np.column_stack([2 * gaps[:, 3], *([gaps[:, 4] + 2 * gaps[:, 5]] if self._jumps else [])])

    def _batch(self, values: Floats) -> Batch:
        by_regime, table = self.chain.regimes(values)[..., 1:], np.zeros((len(values), 2, len(REGIME_PARAMETERS)))
        table[..., : by_regime.shape[2]] = by_regime
        return Batch(values[:, 0], table, values[:, -2:, None] * np.array([[-1, 1], [1, -1]]))
