"""The one loop of every Monte Carlo price: batches, streams, target error, finer steps and the split over workers.

Paths come in batches of a fixed size, each with its own random stream, and their results are combined in order. So a
price does not depend on where its batches ran, and more paths extend the same sample.
"""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.engines.method import Effort, Method, Share, Value
from hazardgrid.models.engines.options.strip import TimeValues
from hazardgrid.models.numerics.sampling import stream

DEFAULT_PATHS, PILOT_PATHS = 32_768, 8192
FEW = 10
"""With fewer paths than this on one side of a strike, a sample's variance is not to be trusted."""
ASTRAY = 8.0
"""Paths that miss a known mean by so many standard errors have not seen where its mass lies."""


class Batch(NamedTuple):
    number: int
    paths: int
    key: tuple[Any, ...]
    """The seed and the labels of its random numbers."""

    def stream(self, *labels: object) -> np.random.Generator:
        return stream(*self.key, *labels)

    def whole(self, unit: int) -> int:
        """Its paths, rounded up to a multiple of `unit`."""
        return -(-self.paths // unit) * unit


@dataclasses.dataclass(frozen=True)
class Batches:
    """So many `paths` in batches of `size`. The last may be short."""

    method: Method
    labels: tuple[object, ...]
    size: int
    paths: int

    def __len__(self) -> int:
        return -(-self.paths // self.size)

    def __getitem__(self, number: int) -> Batch:
        key = (self.method.seed, *self.method.labels, *self.labels, number)
        return Batch(number, min(self.size, self.paths - number * self.size), key)

    def __iter__(self) -> Iterator[Batch]:
        return map(self.__getitem__, range(len(self)))


class Estimate(NamedTuple):
    """By option."""

    value_bp: Floats
    sampling_bp: Floats
    paths: int
    steps_bp: Floats | float = 0.0
    """The bias of the time steps, as twins of the paths with half as many show it."""
    regret_bp: Floats | float = 0.0
    """What foresight would add to an estimated exercise rule."""
    lopsided: Bools | bool = False
    """Where the error is an allowance for a side that no path has seen. That falls as 1 / paths."""

    @property
    def stderr_bp(self) -> Floats:
        return np.asarray(np.hypot(np.hypot(self.sampling_bp, self.regret_bp), self.steps_bp))

    def values(self, coupons_bp: Iterable[float], least_bp: float = -np.inf) -> list[Value]:
        rows = zip(np.maximum(self.value_bp, least_bp), self.stderr_bp, coupons_bp, strict=True)
        return [Value(float(price), float(error), float(coupon), self.paths) for price, error, coupon in rows]


class Simulation(ABC):
    """Paths and payoffs, as the driver takes them."""

    default_paths: ClassVar[int] = DEFAULT_PATHS
    trial_batches: ClassVar[int] = 0
    """After so many, `is_too_coarse` is asked, with a target error or without."""
    most_growth: ClassVar[float] = 1e12
    """The largest factor by which the sample grows before its error is looked at again."""

    @abstractmethod
    def batches(self, method: Method) -> Batches:
        """All that it may run."""

    @abstractmethod
    def batch(self, batch: Batch) -> Any:
        """What `estimate` needs of these paths."""

    @abstractmethod
    def estimate(self, results: Sequence[Any], paths: int) -> Estimate:
        """From the results of the first batches, which were asked for so many `paths`."""

    def most_paths(self, effort: Effort) -> int:
        return effort.limit if effort.target_error_bp else int(effort.paths or self.default_paths)

    def pilot_batches(self, size: int) -> int:
        """Those that foretell how many a target error takes."""
        return -(-PILOT_PATHS // size)

    def refined(self) -> Simulation | None:
        """With twice the time steps, if it may take them."""
        return None

    def is_too_coarse(self, results: Sequence[Any], target_bp: float | None) -> bool:
        return False


def run(simulation: Simulation, method: Method) -> Estimate:
    """For a target error it adds paths or steps, whichever stand in the way."""
    share = method.share or Share()
    share.simulations += 1
    with np.errstate(over="ignore", invalid="ignore"):  # each `estimate` deals with what comes of them
        return _run(simulation, method, share, 0)


def worthwhile_pieces(paths: float, tasks: float) -> int:
    """Over how many workers to split a simulation of so many `paths`, whose work would fill so many `tasks`."""
    return max(min(math.ceil(tasks), int(paths / PILOT_PATHS)), 1)


def _run(simulation: Simulation, method: Method, share: Share, refinements: int) -> Estimate:
    batches, target = simulation.batches(method), method.effort.target_error_bp

    def results(numbers: range) -> list[Any]:
        keys = [(share.simulations, refinements, number) for number in numbers]
        share.done |= {key: simulation.batch(batches[key[2]]) for key in keys if key not in share.done}
        return [share.done[key] for key in keys]

    if simulation.is_too_coarse(results(range(simulation.trial_batches)), target) and (finer := simulation.refined()):
        return _run(finer, method, share, refinements + 1)
    count = len(batches)
    if target:
        count = min(simulation.pilot_batches(batches.size), count)
    elif share.parts > 1:  # every worker repeats these, so they are as few as give an estimate
        count = max(simulation.trial_batches, 1)
    while True:
        estimate = simulation.estimate(results(range(count)), min(count * batches.size, batches.paths))
        growth, biased = _shortfall(estimate, target) if target else (math.inf, False)
        if biased and (finer := simulation.refined()):
            return _run(finer, method, share, refinements + 1)
        if not growth > 1 or count == len(batches):
            return estimate
        if share.parts > 1:  # this worker's turn of the batches that the pilot foretells; its estimate is not used
            results(range(count + share.part, math.ceil(min(1.05 * count * growth, len(batches))), share.parts))
            return estimate
        count = min(math.ceil(1.05 * count * min(growth, simulation.most_growth)), len(batches))


def _shortfall(estimate: Estimate, target_bp: float) -> tuple[float, bool]:
    """The factor by which the paths fall short of the target, and whether the steps stand in its way."""
    bias = np.abs(estimate.steps_bp)
    room = np.sqrt(np.maximum(target_bp**2 - bias**2 - np.square(estimate.regret_bp), target_bp**2 / 4))
    excess = estimate.sampling_bp / room
    beyond_noise = (bias > 2 * estimate.sampling_bp) | (excess <= 1)
    biased = (estimate.stderr_bp > target_bp) & (bias > target_bp / 2) & beyond_noise
    return float(np.where(estimate.lopsided, excess, excess**2).max()), bool(biased.any())


def time_values(simulations: Iterable[Iterable[Simulation]], method: Method) -> TimeValues:
    """From a row of simulations, one for each strip, for each parameter set or for each group of them."""

    def rows(simulation: Simulation) -> Floats:
        estimate = run(simulation, method)
        error = np.where(np.isnan(estimate.value_bp), np.nan, estimate.stderr_bp)
        table = np.array([np.maximum(estimate.value_bp, 0), error, 2 * error, np.full(error.shape, estimate.paths)])
        return table.reshape(4, -1, error.shape[-1])

    return TimeValues(*np.block([[rows(each) for each in row] for row in simulations]))
