"""What the families share that match a curve with one affine intensity, by a shift or by a clock."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.kernels import DRIFT, SPEED
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import OptionFamily, log_uniform


class OneFactorFamily(OptionFamily):
    """Its parameters are those of its `base`."""

    start_ranges: Floats
    """Two rows: λ₀, the long-run intensity, speed, dispersion, and the jumps' drift and mean.

    All but the speed are in units of the curve's hazard.
    """

    def __init__(self, base: AffineFamily, name: str) -> None:
        self.base, self.name, self.parameters = base, name, base.parameters
        self.speed, self.signed = base.speed, base.signed
        self.limits = dict.fromkeys(base.signed, (-np.inf, np.inf))

    @property
    def keys(self) -> dict[str, bool]:
        return self.base.keys

    def starts_around(self, today: float, level: float, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """`starts` for a curve with this hazard today, and about this `level` later."""
        size = len(self.parameters)
        if not self.base.natural:
            return self.base.to_parameters(self.base.spread_over_bounds(uniform, today / 2, low, high))
        points = log_uniform(uniform, *self.start_ranges[:, :size])
        points[:, DRIFT] *= points[:, SPEED]
        return self.base.to_parameters(points * [today, level, 1, level, level, level][:size])
