"""A one-factor intensity plus the deterministic shift ψ that matches a curve (Brigo and Alfonsi 2004, 3.2).

By their equation 7, ψ(t) is the curve's hazard less the base model's forward hazard. The intensity stays positive
if ψ does.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.affine.model import DRIFT, SPEED, AffineModel
from hazardgrid.models.affine.strips import exact_time_values, simulated_time_values
from hazardgrid.models.common import Floats, ModelError, vector
from hazardgrid.models.engines.family import Batched, Engine, Family, MatchedModel, Shift, log_uniform
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.switching.engines import regime_time_values
from hazardgrid.models.switching.model import RegimeSwitching

# Ranges of the starts: λ₀, the long-run intensity, speed, dispersion, and the jumps' drift and mean.
# All but the speed are in units of the curve's hazard.
_LOW = np.array([0.1, 0.1, 0.02, 0.05, 0.01, 0.3])
_HIGH = np.array([1.0, 1.5, 2.0, 5.0, 0.3, 10.0])
_EARLY = np.array([0.004, 0.015, 0.04, 0.08])


def _forward_hazards(base: type[AffineModel], times: Floats, values: Floats) -> Floats:
    step = 1e-4 * times + 1e-9
    ends = np.array([np.maximum(times - step, 0), times + step])
    before, after = np.split(base._cumulated(base._to_points(values), ends.ravel()), 2, axis=1)
    return np.asarray((after - before) / (ends[1] - ends[0]))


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


class ShiftedFamily(Family):
    has_shift = True

    def __init__(self, base: type[AffineModel]) -> None:
        self.base, self.name, self.parameters = base, f"{base.name}++", base._parameters
        self.speed = base._speed()
        self.methods = ("exact", "mc", "tree") if issubclass(base, CIR | JumpCIR) else ("exact", "mc")

    def price(self, values: Floats, curve: HazardCurve, strips: Strips, engine: Engine) -> TimeValues:
        if engine.method == "exact":
            return exact_time_values(self.base, self.base._to_points(values), strips)
        bases = [self.base(*row) for row in values]
        if engine.method == "tree":
            return regime_time_values(bases, strips, engine)
        return simulated_time_values(bases, strips, *engine[1:])

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        return lambda values: self.price(values, curve, strips, Engine("exact")).value

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        size, level = len(self.parameters), max(float(curve.hazards.mean()), 1e-6)
        points = log_uniform(uniform, _LOW[:size], _HIGH[:size])
        points[:, DRIFT] *= points[:, SPEED]
        return self.base._to_parameters(points * [max(curve.hazards[0], 1e-6), level, 1, level, level, level][:size])

    def shift(self, curve: HazardCurve, horizon: float, per_year: int = 8) -> Shift:
        times, weights, hazards = shift_nodes(curve, horizon, per_year)
        return Shift(weights, hazards, functools.partial(_forward_hazards, self.base, times))

    def feller(self, values: Floats) -> Floats:
        if (condition := self.base._conditions.get("feller")) is None:
            return super().feller(values)
        return np.asarray(np.sum(np.log(values) * condition.powers, axis=1, keepdims=True) - math.log(condition.limit))


@dataclasses.dataclass(frozen=True)
class Shifted(MatchedModel):
    """`base`, such as `CIR`, `JumpCIR` or `RegimeSwitching`, shifted to reprice `curve`: CIR++ and its like."""

    base: AffineModel | RegimeSwitching
    curve: HazardCurve

    def __post_init__(self) -> None:
        if not isinstance(self.base, AffineModel | RegimeSwitching):
            raise ModelError(f"base must be a one-factor model, such as CIR(...), not {self.base!r}")
        super().__post_init__()

    @property
    def _family(self) -> Family:
        if isinstance(self.base, AffineModel):
            return ShiftedFamily(type(self.base))
        from hazardgrid.models.matched.switching import SwitchingFamily  # which builds on this module

        return SwitchingFamily(JumpCIR if self.base.name == "rs-jcir" else CIR)

    @property
    def name(self) -> str:
        return f"{self.base.name}++"

    @property
    def parameters(self) -> dict[str, float]:
        return self.base.parameters

    def shift(self, times: ArrayLike) -> Floats:
        """ψ at each time, per year. Where it is negative, so can the intensity be."""
        years = vector("times", np.ravel(times), allow_zero=True)
        if isinstance(self.base, RegimeSwitching):
            base = self.base._forward_hazards(years)
        else:
            base = _forward_hazards(type(self.base), years, self.base._values()[None])[0]
        return np.reshape(self.curve.hazard(years) - base, np.shape(times))

    def sample(self, times: ArrayLike, paths: int, seed: int = 0) -> Floats:
        """Risk-neutral intensities of shape (path, time), drawn exactly at rising `times`."""
        return self.base.sample(times, paths, seed) + self.shift(np.ravel(times))

    def _price(self, strips: Strips, engine: Engine) -> TimeValues:
        if isinstance(self.base, RegimeSwitching):  # which may have more regimes than its family
            return regime_time_values([self.base], strips, engine)
        return super()._price(strips, engine)
