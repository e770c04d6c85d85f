"""The CIR++ short rate that fits cap quotes best, from many starts, and the others that fit about as well."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.common import Bools, Floats, ModelError
from hazardgrid.models.engines.family import Parameter, Shift, log_uniform
from hazardgrid.models.fitting.curve.solutions import most_different
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.fitting.domain import TOUCHING
from hazardgrid.models.fitting.options.solver import minimise
from hazardgrid.models.fitting.options.space import Space, space
from hazardgrid.models.fitting.starts import unit_design
from hazardgrid.models.matched.shifted import ShiftedFamily
from hazardgrid.models.numerics.optimiser.least_squares import Outcome
from hazardgrid.models.short_rate.bonds import factor_forwards, forward_rates
from hazardgrid.models.short_rate.caps import Caps

CAP_MEASURES = ("relative", "price", "vol")
PARAMETERS = {
    "x0": Parameter("short rate today, less the shift", 1e-6, 1.0),
    "kappa": Parameter("speed of mean reversion, per year", 1e-3, 5.0),
    "theta": Parameter("long-run short rate, less the shift", 1e-5, 1.0),
    "sigma": Parameter("volatility of the square-root diffusion", 1e-4, 2.0),
}

_STARTS = np.array([[1e-3, 0.02, 5e-3], [0.08, 1.0, 0.15]])  # x0, kappa, theta; sigma follows from the quotes
_DISTINCT = 0.25  # in the logarithm of some parameter
_CLOSE = 0.005  # any fit that misses the quotes by less than this share of their time values is near the best


def cap_space(
    bounds: Mapping[str, Sequence[float]] | None = None, *, feller: bool = True, positive_shift: bool = False
) -> Space:
    """The short rates that a fit may visit. Equal bounds hold a parameter fixed."""
    family = ShiftedFamily(CIR.family())
    family.name, family.parameters = "short rate", PARAMETERS
    return space(family, bounds, feller=feller, positive_shift=positive_shift)


@dataclasses.dataclass(frozen=True, eq=False)
class CapFit:
    """Arrays by solution: the best first, then by rising cost. Those with a second axis run over the caps."""

    parameters: Floats
    """By (solution, parameter), in the order of `PARAMETERS`."""
    cost: Floats
    """The sum of squares that was minimised."""
    model_price_bp: Floats
    rmse_bp: Floats
    converged: Bools
    on_bound: Bools
    """A free parameter is on a bound, or an imposed condition binds."""
    least_shift: Floats
    """The least φ up to the longest cap: the short rate cannot fall below it."""


@dataclasses.dataclass(frozen=True, eq=False)
class CapProblem:
    """Quotes are prices in bp, one for each cap; `Caps.prices_from_vols` makes them from vols.

    One that is NaN, or not above its intrinsic value, is left out. The errors are `"relative"` to the prices (Weckend
    2014, equation 3.4.1), in bp of `"price"`, or in bp of normal `"vol"`, which is the price error over the vega.
    """

    space: Space
    caps: Caps
    prices_bp: ArrayLike
    measure: str = "relative"

    def __post_init__(self) -> None:
        if not self.used.any():
            raise ModelError("no cap quote is above its intrinsic value; where rates are negative, give normal vols")
        if self.space.positive_shift and (least := self._shift.hazards.min()) <= 0:
            raise ModelError(f"a positive shift needs positive forward rates, and the curve's fall to {least:.4%}")

    @functools.cached_property
    def used(self) -> Bools:
        return np.asarray(self._normal_vols > 0)

    def residuals(self, points: Floats) -> Floats:
        errors = self.caps.time_values_bp(self.space.parameters(points)) - self._time_values
        return np.asarray(errors[:, self.used] * self._weights)

    def limits(self, points: Floats) -> Floats:
        return self.space.limits(points, self._shift)

    def starts(self, count: int = 16, seed: int = 0) -> Floats:
        """Coordinates from a Sobol design, with σ √x near the quotes' normal vol."""
        uniform = unit_design(len(PARAMETERS), count, seed)
        x0, kappa, theta = log_uniform(uniform[:, :3], *_STARTS).T
        sigma = np.median(self._normal_vols[self.used]) * log_uniform(uniform[:, 3], 0.7, 3) / np.sqrt((x0 + theta) / 2)
        return self.space.points(np.stack([x0, kappa, theta, sigma], axis=1))

    def minimise(self, starts: Floats) -> Runs:
        """Each start is on its own, so the rows of `starts` may be shared out and the runs' tables joined."""
        return minimise(self, starts, negligible=1e-14 * self._null_cost)

    def conclude(self, runs: Runs, solutions: int = 4, factor: float = 1.1) -> CapFit:
        """The best run, and those that differ most from it with up to `factor` times its root mean square error."""
        if not (ranked := runs.ranked()).cost.size:
            raise ModelError("no short rate meets the bounds together with the conditions; relax one of them")
        near = ranked.final[ranked.cost <= max(factor**2 * ranked.cost[0], _CLOSE**2 * self._null_cost)]
        chosen = ranked[sorted(most_different(near, solutions, _DISTINCT))]
        parameters = self.space.parameters(chosen.final)
        values = self.caps.time_values_bp(parameters)
        binds = (self.limits(chosen.final) > -TOUCHING).any(axis=1)
        return CapFit(
            parameters=parameters,
            cost=chosen.cost,
            model_price_bp=self.caps.intrinsic_bp + values,
            rmse_bp=np.sqrt(np.mean((values - self._time_values)[:, self.used] ** 2, axis=1)),
            converged=chosen.outcome == Outcome.CONVERGED,
            on_bound=np.asarray(binds | self.space.sides(parameters)[:, self.space.free].any(axis=1)),
            least_shift=(self._shift.hazards - self._shift.base_hazards(parameters)).min(axis=1),
        )

    @functools.cached_property
    def _time_values(self) -> Floats:
        return np.asarray(self.caps.by_cap("prices_bp", self.prices_bp) - self.caps.intrinsic_bp)

    @functools.cached_property
    def _normal_vols(self) -> Floats:
        return self.caps.implied_vols(self.prices_bp, "normal")[0]

    @functools.cached_property
    def _weights(self) -> Floats:
        if self.measure == "vol":
            up, down = (self.caps.flat_time_values(self._normal_vols * each, "normal") for each in (1.001, 0.999))
            return np.asarray(20 * self._normal_vols[self.used] / (up - down)[self.used])
        # A relative error of a price that is quoted as next to 0 would outweigh all others.
        prices = np.maximum(self._time_values + self.caps.intrinsic_bp, 0.01)[self.used]
        return np.asarray(1 / prices if self.measure == "relative" else np.ones(prices.size))

    @functools.cached_property
    def _null_cost(self) -> float:
        return float(np.sum((self._time_values[self.used] * self._weights) ** 2))

    @functools.cached_property
    def _shift(self) -> Shift:
        """At times up to the longest cap; at a knot of the curve, the lower of its two forward rates."""
        curve, end = self.caps.curve, self.caps.maturities[self.used].max()
        times = np.union1d(end * np.linspace(0, 1, 65) ** 2, curve.times[curve.times < end])
        forwards = np.minimum(forward_rates(curve, times), forward_rates(curve, np.minimum(times + 1e-9, end)))
        return Shift(
            np.gradient(times),
            forwards,
            lambda rows: np.array(
                [factor_forwards(x0, kappa, theta, sigma, times) for x0, kappa, theta, sigma in rows]
            ),
        )
