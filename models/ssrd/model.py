"""The shifted square-root diffusion model of a short rate and an intensity (Brigo and Alfonsi 2004, section 3).

Weckend (2014, section 4.2) adds jumps to the intensity, and one chain of regimes that drives both factors.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from hazardgrid.models.common import ModelError, number
from hazardgrid.models.matched.shifted import Shifted
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.switching.model import RegimeSwitching


@dataclasses.dataclass(frozen=True, eq=False)
class SSRD:
    """A shifted `intensity` and a short `rate`, whose Brownian motions have this `correlation`.

    With regimes, `rate` may be a list with one `ShortRate` for each; it starts at the first one's `x0`.
    Each factor reprices its own curve, so the model's CDS spreads move slightly with the correlation.
    """

    intensity: Shifted
    rate: ShortRate | Sequence[ShortRate]
    correlation: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.intensity, Shifted) and RegimeSwitching._of(self.intensity.base)):
            raise ModelError("intensity must be Shifted(base, curve), with a CIR, JumpCIR or RegimeSwitching base")
        if not isinstance(self.rate, ShortRate):
            count = len(self._intensities.regimes)
            listed = isinstance(self.rate, Sequence) and all(isinstance(each, ShortRate) for each in self.rate)
            if not listed or len(self.rate) != count:
                raise ModelError(f"rate must be a ShortRate, or a list of {count}: one for each regime")
            object.__setattr__(self, "rate", tuple(self.rate))
        object.__setattr__(self, "correlation", number("correlation", self.correlation))
        if abs(self.correlation) > 1:
            raise ModelError(f"correlation must be between -1 and 1, not {self.correlation:g}")

    @property
    def _intensities(self) -> RegimeSwitching:
        """The intensity before its shift; one regime if it has none."""
        regimes = RegimeSwitching._of(self.intensity.base)
        assert regimes is not None
        return regimes

    @property
    def _rates(self) -> RegimeSwitching:
        """The short rate before its shift, on the intensity's chain."""
        chain = self._intensities
        rates = [self.rate] * len(chain.regimes) if isinstance(self.rate, ShortRate) else self.rate
        return RegimeSwitching([each._factor for each in rates], chain.generator)
