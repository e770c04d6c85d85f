"""The shifted square-root diffusion model of a short rate and an intensity (Brigo and Alfonsi 2004, section 3).

Weckend (2014, section 4.2) adds jumps to the intensity, and one chain of regimes that drives both factors.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import ClassVar, cast

from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, number
from hazardgrid.models.contracts.underlying import SurvivalCurve
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.model import Engines, Model, SquareRootProcess
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.matched.shifted import Shifted
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.ssrd.engines import ENGINES
from hazardgrid.models.ssrd.paths import Factors
from hazardgrid.models.switching.model import RegimeSwitching


@dataclasses.dataclass(frozen=True, eq=False)
class SSRD(Model):
    """A shifted intensity and a CIR++ short rate, with correlated Brownian motions.

    Each factor reprices its own curve, so the model's CDS spreads move slightly with the correlation.

    Parameters
    ----------
    intensity : Shifted
        With a `CIR`, `JumpCIR` or `RegimeSwitching` base.
    rate : ShortRate or list of them
        With regimes there may be one for each; the rate then starts at the first one's `x0`.
    correlation : float
        From -1 to 1.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.SSRD(hg.Shifted(hg.CIR(0.01, 0.4, 0.015, 0.1), curve), hg.ShortRate(0.03, 0.3, 0.03, 0.05), 0.5)
    >>> round(hg.price(model, market, hg.CDS(5, coupon_bp=100), "mapping")["price_bp"].item(), 1)
    84.6
    """

    intensity: Shifted
    rate: ShortRate | Sequence[ShortRate]
    correlation: float = 0.0

    engines: ClassVar[Engines] = ENGINES
    random_rates: ClassVar[bool] = True
    has_shift: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (isinstance(self.intensity, Model) and self.intensity.takes_short_rate):
            raise ModelError("intensity must be Shifted(base, curve), with a CIR, JumpCIR or RegimeSwitching base")
        if not isinstance(self.rate, ShortRate):
            count = len(self.square_root.table)
            listed = isinstance(self.rate, Sequence) and all(isinstance(each, ShortRate) for each in self.rate)
            if not listed or len(self.rate) != count:
                raise ModelError(f"rate must be a ShortRate, or a list of {count}: one for each regime")
            object.__setattr__(self, "rate", tuple(self.rate))
        object.__setattr__(self, "correlation", number("correlation", self.correlation))
        if abs(self.correlation) > 1:
            raise ModelError(f"correlation must be between -1 and 1, not {self.correlation:g}")

    @property
    def name(self) -> str:
        return f"SSRD with {self.intensity.name}"

    @property
    def parameters(self) -> dict[str, float]:
        """The intensity's, the short rate's with `rate_` in front, and the correlation."""
        numbers = [f"_{place}" * (len(self._rates) > 1) for place in range(1, len(self._rates) + 1)]
        rates = {
            f"rate_{name}{end}": value
            for rate, end in zip(self._rates, numbers, strict=True)
            for name, value in rate.parameters.items()
        }
        return self.intensity.parameters | rates | {"correlation": self.correlation}

    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no default up to each time, in years."""
        return self.intensity.survival(times)

    @property
    def survival_curve(self) -> SurvivalCurve:
        return self.intensity.curve

    @property
    def square_root(self) -> SquareRootProcess:
        return RegimeSwitching.of(self.intensity.base).square_root

    @property
    def square_root_rate(self) -> SquareRootProcess:
        generator = self.square_root.generator
        rates = self._rates * (len(generator) // len(self._rates))
        return RegimeSwitching([each.factor for each in rates], generator).square_root

    @property
    def rate_correlation(self) -> float:
        return self.correlation

    def lowest_intensity(self, years: float) -> float:
        return self.intensity.lowest_intensity(years)

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        yield from self.intensity.doubts()

    def at_correlation(self, correlation: float) -> Model:
        return dataclasses.replace(self, correlation=correlation)

    def changed(self, changes: Changes) -> Model:
        intensity, rates = cast(Shifted, self.intensity.changed(changes)), changes.parts(self._rates, "rate_")
        rate = rates[0] if isinstance(self.rate, ShortRate) else rates
        return SSRD(intensity, rate, changes.get(self.correlation, "correlation"))

    def factors_on(self, discount: DiscountCurve) -> Factors:
        """The first regime's."""
        intensity = RegimeSwitching.of(self.intensity.base).regimes[0]
        return Factors(self._rates[0], intensity, self.correlation, discount, self.intensity.curve)

    @property
    def _rates(self) -> list[ShortRate]:
        return [self.rate] if isinstance(self.rate, ShortRate) else list(self.rate)
