"""European options by randomised quasi-Monte Carlo, where log ρ is linear in a few states at expiry.

Each expiry has its own paths, which all its strikes and all parameter sets share. Each option uses its forward
contract, whose value is known, as a control variate. The standard error comes from the scatter of the batches,
and includes the change in the price when the same paths take half as many steps. Where that change is large, as
under a wild variance, the steps are shortened. A scheme whose bias is in proportion to the step is extrapolated to a
step of 0 (Talay and Tubaro 1990), and the change is then that between two extrapolations.
"""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.driver import ASTRAY, FEW, Batch, Batches, Estimate, Simulation
from hazardgrid.models.engines.options.strip import Strip
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import MATRIX, VECTOR, kernel
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, maximum, splat, where
from hazardgrid.models.numerics.quasi_random import bridge_normals
from hazardgrid.models.numerics.sampling import stream

SEARCH_PATHS, FINE_PATHS = 2048, 16_384

_BATCHES, _FEWEST_BATCHES, _LARGEST_BATCH = 16, 8, 8192
_STEP_ERROR_BP, _MOST_STEPS_A_YEAR = 0.15, 256
_SHORTEST = 0.375  # a shorter expiry takes as many steps as this one
_MEAN, _SQUARE, _GAIN, _GAIN_SQUARE, _SHARE = range(5)


@kernel(MATRIX(MATRIX, MATRIX, MATRIX, VECTOR))
def _moments(states: Floats, loadings: Floats, rows: Floats, levels: Floats) -> Floats:
    """By option: the means of the forward contract, its square, the payer, its square, and exercise."""
    paths, sums = as_lanes(states), as_lanes(np.zeros((levels.size, 5 * WIDTH)))
    out = np.empty((5, levels.size))
    for i in range(paths.shape[1]):
        first = second = splat(0.0)
        for j in range(loadings.shape[1]):
            exponent = splat(0.0)
            for k in range(loadings.shape[0]):
                exponent -= loadings[k, j] * paths[k, i]
            ratio = exp(exponent)
            first, second = first + rows[0, j] * ratio, second + rows[1, j] * ratio
        for k in range(levels.size):
            value = first - levels[k] * second
            gain = maximum(value, 0.0)
            sums[k, _MEAN] += value
            sums[k, _SQUARE] += value * value
            sums[k, _GAIN] += gain
            sums[k, _GAIN_SQUARE] += gain * gain
            sums[k, _SHARE] += where(value > 0.0, 1.0, 0.0)
    for k in range(levels.size):
        for row in range(5):
            out[row, k] = total(sums[k, row]) / states.shape[1]
    return out


@dataclasses.dataclass(frozen=True, eq=False)
class StripPaths(ABC):
    """The simulation of one strip, from `factors` normals a step."""

    factors: int
    strip: Strip
    steps_a_year: int

    extrapolates: ClassVar[bool] = False
    martingale: ClassVar[bool] = False
    """Whether ρ has a mean of exactly 1 at any step. If so, paths that show another give NaN."""

    @abstractmethod
    def at_expiry(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """States by (state, path) and loadings by (state, node), such that ρ = exp(-loadingsᵀ states).

        The nodes are those of the strip's `pool_rows`.
        """

    def prepared(self, normals: Floats) -> Floats:
        """The noise that `at_expiry` takes, from normals by (step, factor, path)."""
        return normals

    @property
    def steps(self) -> int:
        unit = 4 if self.extrapolates else 2
        return unit * math.ceil(self.steps_a_year * max(self.strip.cds.expiry, _SHORTEST) / unit)

    def noises(self, rng: np.random.Generator, paths: int, *, check: bool = False) -> list[Floats]:
        """The same noise at ever fewer steps, for one estimate or, with `check`, also for a coarser one."""
        levels = [bridge_normals(rng, self.steps, self.factors, paths)]
        for _ in range(self.extrapolates + check):
            levels.append((levels[-1][::2] + levels[-1][1::2]) / math.sqrt(2))
        return [self.prepared(each) for each in levels]

    def moments(self, parameters: Floats, noises: Sequence[Floats]) -> Floats:
        """By (estimate, moment, parameter set, option), with the finest estimate first."""
        options, rows = (self.strip.pool_rows, self.strip.levels), parameters.copy()
        by_steps = np.array([[_moments(*self.at_expiry(row, noise), *options) for row in rows] for noise in noises])
        return (2 * by_steps[:-1] - by_steps[1:] if self.extrapolates else by_steps).transpose(0, 2, 1, 3)

    def estimates(self, batches: Floats) -> Floats:
        """The time values of each batch of moments, with the control's slope from all of them."""
        mean, known = batches.mean(axis=0), self.strip.forward_values_bp
        variance, covariance = mean[_SQUARE] - mean[_MEAN] ** 2, mean[_GAIN_SQUARE] - mean[_GAIN] * mean[_MEAN]
        slope = np.divide(covariance, variance, out=mean[_SHARE].copy(), where=variance > 1e-10 * mean[_SQUARE])
        slope = np.clip(slope, 0, 1)  # only extrapolated moments can give another
        return np.asarray(batches[:, _GAIN] - slope * (batches[:, _MEAN] - known) - np.maximum(known, 0))


@dataclasses.dataclass(frozen=True, eq=False)
class QuasiRandom(Simulation):
    """One strip's time values by (row of `parameters`, option). The paths are rounded up to whole batches."""

    paths: StripPaths
    parameters: Floats

    default_paths, trial_batches, most_growth = 65_536, 4, 16.0

    def batches(self, method: Method) -> Batches:
        most = self.most_paths(method.effort)
        sized = min(most, self.default_paths) if method.effort.target_error_bp else most
        size = 1 << math.ceil(math.log2(min(max(sized / _BATCHES, WIDTH), _LARGEST_BATCH)))
        return Batches(method, (self.paths.strip.cds.expiry,), size, size * max(-(-most // size), _FEWEST_BATCHES))

    def pilot_batches(self, size: int) -> int:
        return _BATCHES

    def batch(self, batch: Batch) -> Floats:
        noises = self.paths.noises(batch.stream(), batch.paths, check=batch.number < _BATCHES)
        return self.paths.moments(self.parameters, noises)

    def refined(self) -> Simulation | None:
        if (steps := self.paths.steps_a_year) >= _MOST_STEPS_A_YEAR:
            return None
        return QuasiRandom(dataclasses.replace(self.paths, steps_a_year=2 * steps), self.parameters)

    def is_too_coarse(self, results: Sequence[Floats], target_bp: float | None) -> bool:
        errors = self._step_errors(results)
        surely = np.abs(errors.mean(axis=0)) - errors.std(axis=0, ddof=1) / math.sqrt(len(errors))
        return bool(surely.max() > (target_bp or _STEP_ERROR_BP))

    def estimate(self, results: Sequence[Floats], paths: int) -> Estimate:
        batches = np.array([each[0] for each in results])
        estimates, mean = self.paths.estimates(batches), batches.mean(axis=0)
        value, variance = np.maximum(estimates.mean(axis=0), 0), estimates.var(axis=0, ddof=1) / len(batches)
        # Where one side is almost empty the scatter says little, so allow for one more path of a large size.
        few = np.minimum(mean[_SHARE], 1 - mean[_SHARE]) * paths < FEW
        variance += few * 25 * np.maximum(mean[_SQUARE] - mean[_MEAN] ** 2, 0) / paths**2
        if self.paths.martingale or self.paths.strip.pool_cash is not None:
            value[self._astray(batches, paths // len(batches))] = np.nan
        return Estimate(value, np.sqrt(variance), paths, self._step_errors(results).mean(axis=0), lopsided=few)

    def _step_errors(self, results: Sequence[Floats]) -> Floats:
        fine, coarse = np.array(results[:_BATCHES]).swapaxes(0, 1)
        return self.paths.estimates(fine) - self.paths.estimates(coarse)

    def _astray(self, batches: Floats, size: int) -> Bools:
        """Where the paths miss the forward contract or say nothing of it. Its mass is then beyond the sample."""
        mean = batches.mean(axis=0)
        variance = np.maximum(np.abs(mean[_SQUARE] - mean[_MEAN] ** 2) / size, batches[:, _MEAN].var(axis=0, ddof=1))
        error, known = np.sqrt(variance / len(batches)), self.paths.strip.forward_values_bp
        sharp = error <= (self.paths.strip.cds.weights[0].sum() + np.abs(known)) / 2 + _STEP_ERROR_BP
        return np.asarray(~(sharp & (np.abs(mean[_MEAN] - known) <= ASTRAY * error + _STEP_ERROR_BP)))


class CommonPaths:
    """Time values on one fixed batch of random numbers, which makes them continuous in the parameters."""

    def __init__(self, simulations: Sequence[StripPaths], paths: int, seed: int) -> None:
        self._simulations = [(each, each.noises(stream(seed, "common"), paths)) for each in simulations]

    def __call__(self, parameters: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            values = [each.estimates(each.moments(parameters, noises))[0] for each, noises in self._simulations]
        return np.asarray(np.maximum(np.concatenate(values, axis=1), 0))
