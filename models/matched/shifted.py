"""A one-factor intensity plus the deterministic shift ψ that matches a curve (Brigo and Alfonsi 2004, 3.2).

By their equation 7, ψ(t) is the curve's hazard less the base model's forward hazard. The intensity stays positive
if ψ does.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.affine.options.strips import exact_time_values
from hazardgrid.models.common import Floats, ModelError, vector
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.deterministic_rates import engines_from
from hazardgrid.models.engines.family import Batched, Shift
from hazardgrid.models.engines.model import Engine, Engines, MatchedModel, Model, SquareRootProcess, shift_doubts
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.matched.one_factor import OneFactorFamily
from hazardgrid.models.switching.model import RegimeSwitching
from hazardgrid.models.units import warn

_EARLY = np.array([0.004, 0.015, 0.04, 0.08])


def shift_nodes(curve: HazardCurve, horizon: float, per_year: int) -> Floats:
    """Times, quadrature weights and the curve's hazards. Each knot is a node twice, once for each side of it."""
    ends = np.union1d(np.append(_EARLY, curve.maturities), [0.0, horizon])
    ends, pieces = ends[ends <= horizon], []
    for start, end in itertools.pairwise(ends):
        times = np.linspace(start, end, math.ceil(per_year * (end - start)) + 1)
        weights = np.full(times.size, times[1] - times[0])
        weights[[0, -1]] /= 2
        pieces.append([times, weights, curve.hazard(np.clip(times, start + 1e-9, end))])
    return np.hstack(pieces)


@functools.cache
def _shifted_engines(for_strips: tuple[Engine, ...], tree: bool) -> Engines:
    """The options carry their curve with them and the shift cancels, so the base model's engines price them."""

    def on_base(engine: Engine) -> Engine:
        return engine._replace(price=lambda models, *terms: engine.price([each.base for each in models], *terms))

    return engines_from(tuple(on_base(each) for each in for_strips if each.name != "tree"), tree=tree)


@dataclasses.dataclass(frozen=True)
class Shifted(MatchedModel):
    """An intensity plus the function of time that makes it reprice a curve: CIR++ and its like.

    Where that shift is negative the intensity can be too. `shift(times)` gives it, `lowest_intensity(years)` says how
    low the intensity can go, and prices are flagged if that is below 0. `TimeChanged` cannot be negative.

    Parameters
    ----------
    base : CIR, JumpCIR, GammaOU, IGOU, RegimeSwitching or AffineModel
        The random part of the intensity.
    curve : HazardCurve
        The curve to reprice, as `hazard_curve` gives it.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> model = hg.Shifted(hg.CIR(0.01, 0.4, 0.015, 0.1), hg.HazardCurve([5], [0.02]))
    >>> model.shift([0, 5]).round(4).tolist()
    [0.01, 0.006]
    """

    base: AffineModel | RegimeSwitching
    curve: HazardCurve

    has_shift: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (isinstance(self.base, Model) and hasattr(self.base, "forward_hazards")):
            raise ModelError(f"base must be a one-factor model, such as CIR(...), not {self.base!r}")
        super().__post_init__()

    @property
    def name(self) -> str:
        return f"{self.base.name}++"

    @property
    def parameters(self) -> dict[str, float]:
        return self.base.parameters

    @property
    def engines(self) -> Engines:
        return _shifted_engines(tuple(self.base.engines[Strips]), self.takes_short_rate)

    @property
    def square_root(self) -> SquareRootProcess | None:
        return self.base.square_root

    @property
    def takes_short_rate(self) -> bool:
        return self.square_root is not None

    def changed(self, changes: Changes) -> Model:
        return Shifted(cast(Any, self.base.changed(changes)), self.curve)

    def shift(self, times: ArrayLike) -> Floats:
        """ψ at each time, per year. Where it is negative, so can the intensity be."""
        years = vector("times", np.ravel(times), allow_zero=True)
        return np.reshape(self.curve.hazard(years) - self.base.forward_hazards(years), np.shape(times))

    def lowest_intensity(self, years: float) -> float:
        """The lowest value, per year, that the intensity can take within `years`: the shift plus the base's floor."""
        times, _, hazards = shift_nodes(self.curve, float(vector("years", years)[0]), 16)
        return float(np.min(hazards - self.base.forward_hazards(times) + self.base.floor(times)))

    def sample(self, times: ArrayLike, paths: int, seed: int = 0) -> Floats:
        """Risk-neutral intensities of shape (path, time), drawn exactly at rising `times`."""
        if not hasattr(self.base, "sample"):
            raise ModelError(f"{self.base.name} has no sampler")
        levels = np.asarray(self.base.sample(times, paths, seed) + self.shift(np.ravel(times)))
        warn(shift_doubts(self.name, levels.min(initial=0.0), np.max(times)))
        return levels


class ShiftedFamily(OneFactorFamily):
    has_shift = True
    start_ranges = np.array([[0.1, 0.1, 0.02, 0.05, 0.01, 0.3], [1.0, 1.5, 2.0, 5.0, 0.3, 10.0]])

    def __init__(self, base: AffineFamily) -> None:
        super().__init__(base, f"{base.name}++")

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        return Shifted(self.base.kind(**table), curve)

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        return lambda values: exact_time_values(self.base, self.base.to_points(values), strips).value

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        level, today = max(float(curve.hazards.mean()), 1e-6), max(curve.hazards[0], 1e-6)
        return self.starts_around(today, level, uniform, low, high)

    def shift(self, curve: HazardCurve, horizon: float, per_year: int = 8) -> Shift:
        times, weights, hazards = shift_nodes(curve, horizon, per_year)
        return Shift(weights, hazards, functools.partial(self.base.forward_hazards, times))

    def feller(self, values: Floats) -> Floats:
        if (condition := self.base.conditions.get("feller")) is None:
            return super().feller(values)
        return np.asarray(np.sum(np.log(values) * condition.powers, axis=1, keepdims=True) - math.log(condition.limit))
