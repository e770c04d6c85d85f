"""A one-factor intensity y, run on the deterministic clock Θ that matches a curve (Mbaye and Vrins 2019).

With P the base model's survival and G the curve's, Θ(t) = P⁻¹(G(t)) and the intensity is λ_t = Θ′(t) y_Θ(t). It is
never negative, whatever the vol. Where the curve's hazard jumps so does Θ′, and where it is 0 the clock stands still.

The base c y_ct, for any c > 0, gives the same model on the clock Θ / c. So one of its parameters is only a scale.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.compiled import steps_to
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.affine.options.strips import exact_time_values
from hazardgrid.models.common import Floats, ModelError, vector
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.deterministic_rates import engines_from
from hazardgrid.models.engines.family import ANY_CURVE, Batched
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.model import Engine, Engines, MatchedModel, Model, SquareRootProcess
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.matched.clock import ClockedStrip, readings
from hazardgrid.models.matched.one_factor import OneFactorFamily

PREFIX = "tc-"

_LEVEL_YEARS, _REACH_YEARS = 5.0, 15.0


def _on_clock(engine: Engine, models: Sequence[TimeChanged], strips: Strips, method: Method) -> TimeValues:
    """Each model has a clock of its own, on which an engine of its base prices."""
    results = np.zeros((len(TimeValues._fields), len(models), strips.edges[-1]))
    for strip, place in zip(strips, strips.places, strict=True):
        if (clocked := ClockedStrip(strip, models[0].curve)).is_certain:
            continue
        for row, model in enumerate(models):
            if (on_clock := clocked.under(model.base.family(), model.base.point())) is None:
                raise model.out_of_reach(strip.cds.expiry + strip.cds.times[-1])
            results[:, row, place] = np.array(engine.price([model.base], Strips([on_clock]), method))[:, 0]
    return TimeValues(*results)


@functools.cache
def _clocked_engines(for_strips: tuple[Engine, ...], tree: bool) -> Engines:
    clocked = [each._replace(price=functools.partial(_on_clock, each)) for each in for_strips]
    return engines_from(tuple(clocked), tree=tree)


@dataclasses.dataclass(frozen=True)
class TimeChanged(MatchedModel):
    """A one-factor intensity on the clock that makes it reprice a curve. Unlike a shift, it is never negative.

    Parameters
    ----------
    base
        `CIR`, `JumpCIR`, `GammaOU`, `IGOU`, or an `AffineModel` of your own. Its survival must fall as low as the
        curve's in the end, as it does if its long-run intensity is positive.
    curve
        The hazard curve to reprice, as `hazard_curve` gives it. Hazards may be 0.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> model = hg.TimeChanged(hg.CIR(0.02, 0.5, 0.02, 0.0), hg.HazardCurve([1, 5], [0.01, 0.04]))
    >>> model.clock([1, 2]).round(6).tolist()
    [0.5, 2.5]
    """

    base: AffineModel
    curve: HazardCurve

    def __post_init__(self) -> None:
        if not isinstance(self.base, AffineModel):
            raise ModelError(f"base must be a one-factor affine model, such as CIR(...), not {self.base!r}")
        super().__post_init__()
        if self.curve is not ANY_CURVE:  # which only stands in for the curves of a study
            self.clock(self.curve.maturities[-1])

    @property
    def name(self) -> str:
        return PREFIX + self.base.name

    @property
    def parameters(self) -> dict[str, float]:
        return self.base.parameters

    @property
    def engines(self) -> Engines:
        return _clocked_engines(tuple(self.base.engines[Strips]), self.square_root is not None)

    @property
    def square_root(self) -> SquareRootProcess | None:
        return self.base.square_root

    @property
    def time_change(self) -> Callable[[Floats], Floats]:
        return self.clock

    def changed(self, changes: Changes) -> Model:
        return TimeChanged(cast(AffineModel, self.base.changed(changes)), self.curve)

    def clock(self, times: ArrayLike) -> Floats:
        """Θ: the years that have passed for the base model by each time, in years."""
        years = vector("times", np.ravel(times), allow_zero=True)
        passed = readings(self.base.family(), self.base.point(), self.curve.cumulated_hazard(years))
        if np.isnan(passed).any():
            raise self.out_of_reach(years[np.isnan(passed)].min())
        return passed.reshape(np.shape(times))

    def clock_rate(self, times: ArrayLike) -> Floats:
        """Θ′ at each time; at a knot of the curve, the rate that ends there. The intensity is the base's times this."""
        hazards = self.curve.hazard(times)
        base_hazards = self.base.forward_hazards(self.clock(np.ravel(times))).reshape(hazards.shape)
        with np.errstate(divide="ignore"):
            return np.divide(hazards, base_hazards, out=np.zeros(hazards.shape), where=hazards > 0)

    def sample(self, times: ArrayLike, paths: int, seed: int = 0) -> Floats:
        """Risk-neutral intensities of shape (path, time), drawn exactly at rising `times`."""
        if not hasattr(self.base, "sample"):
            raise ModelError(f"{self.base.name} has no sampler")
        steps_to(years := np.ravel(times))
        passed = np.maximum.accumulate(self.clock(years))  # rounding must not turn it back
        levels = self.base.sample(passed, paths, seed) * np.where(passed > 0, self.clock_rate(years), 0.0)
        # Until the clock starts the intensity is certain, even if the base starts at 0 and the clock infinitely fast.
        return np.where(passed > 0, levels, self.curve.hazard(years))

    def out_of_reach(self, years: float) -> ModelError:
        """The error for a time at which the curve's survival is lower than the base's ever gets."""
        return ModelError(
            f"{self.name}: no clock matches this curve, whose survival to {years:.4g} years is "
            f"{float(self.curve.survival(years)):.4g}: that of the base never falls so low. "
            "Give the base a higher long-run intensity"
        )


def _level(curve: HazardCurve) -> float:
    """The curve's mean hazard."""
    return max(float(curve.cumulated_hazard(_LEVEL_YEARS)) / _LEVEL_YEARS, 1e-6)


class TimeChangedFamily(OneFactorFamily):
    """Feller's condition is not imposed. The intensity is never negative without it, and it would cap the vol."""

    start_ranges = np.array([[1.0, 0.1, 0.02, 0.05, 0.01, 0.3], [1.0, 5.0, 2.0, 5.0, 1.0, 10.0]])
    seconds_a_price = 2e-4
    has_book = True

    def __init__(self, base: AffineFamily) -> None:
        super().__init__(base, PREFIX + base.name)

    def scales(self, curve: HazardCurve) -> dict[str, float]:
        """λ₀ at the curve's level makes a year of the clock about one of the calendar, and so keeps the usual units.

        A user's family may not contain c y_ct, so all of its parameters stay free.
        """
        return {"lambda0": _level(curve)} if self.base.natural else {}

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        return self.starts_around(_level(curve), _level(curve), uniform, low, high)

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        return TimeChanged(self.base.kind(**table), curve)

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        """NaN for a base that cannot reach the curve."""
        clocked = [(ClockedStrip(strip, curve), place) for strip, place in zip(strips, strips.places, strict=True)]
        uncertain = [(strip, place) for strip, place in clocked if not strip.is_certain]

        # The fit must also serve for later options. Within positive bounds a built-in base reaches any curve.
        furthest = curve.cumulated_hazard([max(curve.maturities[-1], _REACH_YEARS)])

        def time_values(values: Floats) -> Floats:
            out = np.zeros((len(values), strips.edges[-1]))
            for row, point in zip(out, self.base.to_points(values), strict=True):
                if not self.base.natural and np.isnan(readings(self.base, point, furthest)[0]):
                    row[:] = np.nan
                    continue
                for strip, place in uncertain:
                    if (on_clock := strip.under(self.base, point)) is None:
                        row[place] = np.nan
                    else:
                        row[place] = exact_time_values(self.base, point[None], Strips([on_clock])).value[0]
            return out

        return time_values
