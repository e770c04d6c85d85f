"""Joint paths of the short rate and the intensity.

The intensity takes the first normal of each step and the rate takes a mix of both. So the intensity's paths are the
same for every correlation, and the rate's move continuously with it.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.ssrd.schemes import advance, scheme_for

_SAME_TIME = 1e-9
_MOST_JUMPS = 5000


@dataclasses.dataclass(frozen=True, eq=False)
class Factors:
    """An `SSRD` of one regime, on a market's discount curve."""

    rate: ShortRate
    intensity: CIR | JumpCIR
    correlation: float
    discount: DiscountCurve
    curve: HazardCurve

    @property
    def independent(self) -> bool:
        return self.correlation * self.rate.sigma * self.intensity.sigma == 0


def time_grid(dates: ArrayLike, steps_a_year: float, first_steps: int = 2) -> Floats:
    """Nodes from 0 through the `dates`, with an even number of steps to each, and at least `first_steps` at first."""
    ends = np.unique(np.append(0.0, dates))
    ends = ends[np.append(True, np.diff(ends) > _SAME_TIME)]
    if ends.size == 1:
        raise ModelError("the contract ends too soon to take a time step")
    counts = 2 * np.ceil(np.round(np.diff(ends) * steps_a_year / 2, 6).clip(1)).astype(int)
    counts[0] = max(counts[0], first_steps)
    pieces = [np.linspace(*pair, count + 1)[1:] for pair, count in zip(itertools.pairwise(ends), counts, strict=True)]
    return np.concatenate([[0.0], *pieces])


def node(times: Floats, date: float) -> int:
    """The place of a date that the grid was built through."""
    return int(np.abs(times - date).argmin())


class Noise(NamedTuple):
    normals: Floats
    """By (factor, step, path)."""
    jumps: Floats
    """The intensity's, by (half step, path); empty if it has none. Each jump is moved to the nearest node."""

    @classmethod
    def draw(cls, rng: np.random.Generator, intensity: CIR | JumpCIR, times: Floats, paths: int) -> Noise:
        normals = rng.standard_normal((2, times.size - 1, paths))
        jump_rate, jump_mean = intensity.square_root.table[0, 3:]
        if "jump_rate" not in intensity.parameters:
            return cls(normals, np.empty((0, paths)))
        if (expected := jump_rate * times[-1]) > _MOST_JUMPS:
            raise ModelError(f"a path would have {expected:,.0f} jumps, and the limit is {_MOST_JUMPS:,}")
        count = rng.poisson(expected * paths)
        halves = (2 * np.interp(times[-1] * rng.random(count), times, np.arange(times.size))).astype(np.int64)
        places, rows = halves * paths + rng.integers(paths, size=count), 2 * (times.size - 1)
        sums = np.bincount(places, jump_mean * rng.standard_exponential(count), (rows + 1) * paths)
        return cls(normals, sums.reshape(-1, paths)[:rows].astype(np.float64))

    def halved(self) -> Noise:
        """The same Brownian motions and jumps on every other node; the two steps of a pair are of one length."""
        normals = (self.normals[:, ::2] + self.normals[:, 1::2]) / math.sqrt(2)
        return Noise(normals, self.jumps[::2] + self.jumps[1::2])


class Factor(NamedTuple):
    """By (node, path)."""

    level: Floats
    """x or y: the rate or the intensity less its shift."""
    integral: Floats
    """The integral of the rate or the intensity, with its shift."""


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """The model on one set of time nodes."""

    factors: Factors
    times: Floats
    scheme: str

    @functools.cached_property
    def discount(self) -> Floats:
        """Today's curve at the nodes, as a column."""
        return self.factors.discount(self.times)[:, None]

    @functools.cached_property
    def survival(self) -> Floats:
        """Likewise."""
        survival = self.factors.curve.survival(self.times)
        if not survival[-1] > 1e-200:
            raise ModelError(f"on this curve default within {self.times[-1]:g} years is certain")
        return survival[:, None]

    def rate(self, noise: Noise, correlation: float) -> Factor:
        normals = correlation * noise.normals[0] + math.sqrt(1 - correlation**2) * noise.normals[1]
        return self._advance(self.factors.rate.factor, "short rate", normals, noise.jumps[:0], self.shifts[0])

    def intensity(self, noise: Noise) -> Factor:
        return self._advance(self.factors.intensity, "intensity", noise.normals[0], noise.jumps, self.shifts[1])

    @functools.cached_property
    def shifts(self) -> Floats:
        """The integrals of the rate's shift and of the intensity's, as columns."""
        unshifted = [each.hazard_rows(self.times)[0] for each in (self.factors.rate.factor, self.factors.intensity)]
        return np.asarray(-np.log([self.discount, self.survival]) - np.array(unshifted)[..., None])

    def _advance(self, factor: CIR | JumpCIR, label: str, normals: Floats, jumps: Floats, shift: Floats) -> Factor:
        scheme = scheme_for(self.scheme, factor, label, (steps := np.diff(self.times)).max())
        level, integral = advance(scheme, factor.row(), steps, normals, jumps)
        integral += shift
        return Factor(level, integral)
