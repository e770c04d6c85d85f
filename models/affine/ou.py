"""What the jump-driven Ornstein-Uhlenbeck intensities share: dλ = -θλ dt + dZ(θt) (Roti 2013, 4.4).

With E(t) = (1 - exp(-θt)) / θ and ψ the Laplace exponent of Z, -log(survival) = λ₀ E + θ ∫ψ(E) ds.
Between jumps the intensity decays, so it never falls below the floor λ₀ exp(-θt).
"""

from __future__ import annotations

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hazardgrid.models.affine.compiled import CompiledModel
from hazardgrid.models.affine.family import INITIAL_INTENSITY
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Parameter

# A jump that has decayed by exp(-80) leaves no trace in double precision.
_MEMORY = 80.0


@dataclasses.dataclass(frozen=True)
class OrnsteinUhlenbeck(CompiledModel):
    """An OU intensity whose stationary law has parameters (a, b) and mean a / b."""

    lambda0: float
    theta: float
    a: float
    b: float

    ranges: ClassVar[Mapping[str, Parameter]] = {
        "lambda0": INITIAL_INTENSITY,
        "theta": Parameter("speed of decay, per year", 1e-4, 10.0),
        "a": Parameter("activity of the jumps; the long-run intensity is a / b", 1e-6, 1e4),
        "b": Parameter("inverse size of the jumps", 1e-3, 1e6),
    }

    def floor(self, t: Any) -> Any:
        return self.lambda0 * np.exp(-self.theta * np.asarray(t))

    def draw(self, rng: np.random.Generator, start: Floats, step: float, *, surviving: bool) -> Floats:
        floor = start * math.exp(-self.theta * step)
        if self.theta * self.a * step < 1e-200:
            return floor
        return floor + self._draw_jumps(rng, start.size, min(step, _MEMORY / self.theta), float(surviving))

    @abstractmethod
    def _draw_jumps(self, rng: np.random.Generator, paths: int, step: float, tilt: float) -> Floats:
        """What is left of the jumps of the last `step` years.

        Survival thins a jump of size x, s years before the end, by exp(-x E(s)). `tilt` is 1 to apply that
        thinning and 0 to leave it out.
        """
