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
from hazardgrid.models.engines.method import Effort
from hazardgrid.models.engines.options.strip import Strip, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import MATRIX, VECTOR, kernel
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, maximum, splat, where
from hazardgrid.models.numerics.quasi_random import bridge_normals
from hazardgrid.models.numerics.sampling import stream

DEFAULT_PATHS = 65_536
SEARCH_PATHS, FINE_PATHS = 2048, 16_384

_BATCHES, _PILOT, _LARGEST_BATCH, _FEW, _ASTRAY = 16, 4, 8192, 10, 8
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
    curve: HazardCurve
    strip: Strip
    steps_a_year: int

    extrapolates: ClassVar[bool] = False
    martingale: ClassVar[bool] = False
    """Whether ρ has a mean of exactly 1 at any step. If so, paths that show another give NaN."""

    @abstractmethod
    def at_expiry(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """States by (state, path) and loadings by (state, node), such that ρ = exp(-loadingsᵀ states)."""

    def prepared(self, normals: Floats) -> Floats:
        """The noise that `at_expiry` takes, from normals by (step, factor, path)."""
        return normals

    @property
    def steps(self) -> int:
        unit = 4 if self.extrapolates else 2
        return unit * math.ceil(self.steps_a_year * max(self.strip.cds.expiry, _SHORTEST) / unit)

    def noises(self, paths: int, seed: int, *labels: object, check: bool = False) -> list[Floats]:
        """The same noise at ever fewer steps, for one estimate or, with `check`, also for a coarser one."""
        levels = [bridge_normals(stream(seed, *labels), self.steps, self.factors, paths)]
        for _ in range(self.extrapolates + check):
            levels.append((levels[-1][::2] + levels[-1][1::2]) / math.sqrt(2))
        return [self.prepared(each) for each in levels]

    def moments(self, parameters: Floats, noises: Sequence[Floats]) -> Floats:
        """By (estimate, moment, parameter set, option), with the finest estimate first."""
        options, rows = (self.strip.rows, self.strip.levels), parameters.copy()
        found = np.array([[_moments(*self.at_expiry(own, noise), *options) for own in rows] for noise in noises])
        return (2 * found[:-1] - found[1:] if self.extrapolates else found).transpose(0, 2, 1, 3)

    def _astray(self, batches: Floats, size: int) -> Bools:
        """Where the paths miss the forward contract or say nothing of it. Its mass is then beyond the sample."""
        mean = batches.mean(axis=0)
        variance = np.maximum(np.abs(mean[_SQUARE] - mean[_MEAN] ** 2) / size, batches[:, _MEAN].var(axis=0, ddof=1))
        error, known = np.sqrt(variance / len(batches)), self.strip.forward_values_bp
        sharp = error <= (self.strip.cds.weights[0].sum() + np.abs(known)) / 2 + _STEP_ERROR_BP
        return np.asarray(~(sharp & (np.abs(mean[_MEAN] - known) <= _ASTRAY * error + _STEP_ERROR_BP)))

    def estimates(self, batches: Floats) -> Floats:
        """The time values of each batch of moments, with the control's slope from all of them."""
        mean, known = batches.mean(axis=0), self.strip.forward_values_bp
        variance, covariance = mean[_SQUARE] - mean[_MEAN] ** 2, mean[_GAIN_SQUARE] - mean[_GAIN] * mean[_MEAN]
        slope = np.divide(covariance, variance, out=mean[_SHARE].copy(), where=variance > 1e-10 * mean[_SQUARE])
        slope = np.clip(slope, 0, 1)  # only extrapolated moments can give another
        return np.asarray(batches[:, _GAIN] - slope * (batches[:, _MEAN] - known) - np.maximum(known, 0))

    def run(self, parameters: Floats, effort: Effort, seed: int, labels: tuple[object, ...]) -> Floats:
        """The rows of `TimeValues`. The paths are rounded up to whole batches."""
        wanted = DEFAULT_PATHS if effort.paths is None or effort.target_error_bp else effort.paths
        size = 1 << math.ceil(math.log2(min(max(min(wanted, effort.limit) / _BATCHES, WIDTH), _LARGEST_BATCH)))
        most = max(math.ceil((effort.limit if effort.target_error_bp else wanted) / size), 8)
        batches: list[Floats] = []
        coarse: list[Floats] = []
        count = min(most, _BATCHES) if effort.target_error_bp else most
        while len(batches) < count:
            for index in range(len(batches), count):
                noises = self.noises(size, seed, *labels, self.strip.cds.expiry, index, check=index < _BATCHES)
                fine, *checked = self.moments(parameters, noises)
                batches.append(fine)
                coarse += checked
                if index == _PILOT - 1 and self._too_coarse(batches, coarse, effort):
                    finer = dataclasses.replace(self, steps_a_year=2 * self.steps_a_year)
                    return finer.run(parameters, effort, seed, labels)
            value, error = self._conclude(np.array(batches), size)
            if effort.target_error_bp and (excess := error.max() / effort.target_error_bp) > 1:
                count = min(math.ceil(1.1 * count * min(excess**2, 16)), most)
        error = np.hypot(error, self._step_errors(batches, coarse).mean(axis=0))
        if self.martingale:
            value, error = np.where(self._astray(np.array(batches), size), np.nan, [value, error])
        return np.array([value, error, 2 * error, np.full(value.shape, count * size)])

    def _step_errors(self, batches: list[Floats], coarse: list[Floats]) -> Floats:
        return self.estimates(np.array(batches[: len(coarse)])) - self.estimates(np.array(coarse))

    def _too_coarse(self, batches: list[Floats], coarse: list[Floats], effort: Effort) -> bool:
        errors = self._step_errors(batches, coarse)
        surely = np.abs(errors.mean(axis=0)) - errors.std(axis=0, ddof=1) / math.sqrt(len(errors))
        return self.steps_a_year < _MOST_STEPS_A_YEAR and surely.max() > (effort.target_error_bp or _STEP_ERROR_BP)

    def _conclude(self, batches: Floats, size: int) -> tuple[Floats, Floats]:
        estimates, mean, paths = self.estimates(batches), batches.mean(axis=0), len(batches) * size
        variance = estimates.var(axis=0, ddof=1) / len(batches)
        # Where one side is almost empty the scatter says little, so allow for one more path of a large size.
        few = np.minimum(mean[_SHARE], 1 - mean[_SHARE]) * paths < _FEW
        variance += few * 25 * np.maximum(mean[_SQUARE] - mean[_MEAN] ** 2, 0) / paths**2
        return np.maximum(estimates.mean(axis=0), 0), np.sqrt(variance)


def time_values(
    simulations: Sequence[StripPaths], parameters: Floats, effort: Effort, seed: int, labels: tuple[object, ...]
) -> TimeValues:
    with np.errstate(over="ignore", invalid="ignore"):
        found = [each.run(parameters, effort, seed, labels) for each in simulations]
    return TimeValues(*np.concatenate(found, axis=2))


class CommonPaths:
    """Time values on one fixed batch of random numbers, which makes them continuous in the parameters."""

    def __init__(self, simulations: Sequence[StripPaths], paths: int, seed: int) -> None:
        self._simulations = [(each, each.noises(paths, seed, "common")) for each in simulations]

    def __call__(self, parameters: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            values = [each.estimates(each.moments(parameters, noises))[0] for each, noises in self._simulations]
        return np.asarray(np.maximum(np.concatenate(values, axis=1), 0))
