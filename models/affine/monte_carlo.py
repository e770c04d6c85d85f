"""European swaptions by simulation.

The intensity at expiry is drawn exactly, given survival, so there are no time steps and the probability of
the knock-out factors out. All strikes share the paths. Each uses its forward CDS, whose value is known, as a
control variate. Paths come in fixed batches with their own random streams, and their sums are added in order,
so the result does not depend on where the batches ran.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np

from hazardgrid.models.affine.family import Sampled
from hazardgrid.models.affine.kernels import INTENSITY
from hazardgrid.models.affine.payoff import Payoff, payoff_of
from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.engines.method import Effort
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.numerics.elementary import exp, polynomial, total
from hazardgrid.models.numerics.jit import MATRIX, VECTOR, kernel
from hazardgrid.models.numerics.lanes import WIDTH, any_lane, as_lanes, splat, where
from hazardgrid.models.numerics.sampling import stream

BATCH = 8192

_FEW = 10  # with fewer paths than this on one side of a strike, the sample variance is not to be trusted
_SUMS = 6


@kernel(MATRIX(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR))
def _payoff_sums(intensities: Floats, loadings: Floats, protection: Floats, annuity: Floats, strikes: Floats) -> Floats:
    """By strike: count, sum and sum of squares of the payer's payoff, then the receiver's. NaNs are padding."""
    paths = as_lanes(intensities)
    sums = as_lanes(np.zeros((strikes.size, _SUMS * WIDTH)))
    # Near the first path's intensity, a Taylor series of twelve terms gives both legs to the last digit.
    centre, reach, series = intensities[0], 0.0, np.zeros((2, 12))
    for j in range(loadings.size):
        reach, term = max(reach, loadings[j]), math.exp(-loadings[j] * centre)
        for n in range(12):
            series[0, n], series[1, n] = series[0, n] + protection[j] * term, series[1, n] + annuity[j] * term
            term *= -loadings[j] / (n + 1)
    for i in range(paths.size):
        offset = paths[i] - centre
        if any_lane(abs(offset) * reach > 0.25):
            protected = premium = splat(0.0)
            for j in range(loadings.size):
                survival = exp(-loadings[j] * paths[i])
                protected += protection[j] * survival
                premium += annuity[j] * survival
        else:
            protected, premium = polynomial(offset, series[0]), polynomial(offset, series[1])
        for k in range(strikes.size):
            value = protected - strikes[k] * premium
            for side in (0, 3):
                gain = where(value > 0.0, value, 0.0)
                sums[k, side] += where(value > 0.0, 1.0, 0.0)
                sums[k, side + 1] += gain
                sums[k, side + 2] += gain * gain
                value = -value
    out = np.empty((_SUMS, strikes.size))
    for k in range(strikes.size):
        for row in range(_SUMS):
            out[row, k] = total(sums[k, row])
    return out


def _is_lopsided(sums: Floats) -> Bools:
    return np.asarray(np.minimum(sums[0], sums[3]) < _FEW)


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    """One smile's simulation, which can be run a batch at a time, anywhere."""

    model: Sampled
    underlying: Underlying
    strikes_bp: Floats
    effort: Effort
    seed: int
    labels: tuple[object, ...] = ()

    def batch(self, index: int) -> Floats:
        """The sums over the paths of one batch."""
        count, expiry, cds = (self._paths(index + 1) - self._paths(index), self.underlying.legs.start, self._cds)
        rng = stream(self.seed, *self.labels, self.model.name, expiry, index)
        intensities = np.full(-(-count // WIDTH) * WIDTH, np.nan)
        start = np.full(count, self._point[INTENSITY])
        intensities[:count] = self.model.draw(rng, start, expiry, surviving=True)
        if np.isnan(intensities[:count]).any():  # the kernel would take it for padding
            return np.full((_SUMS, self.strikes_bp.size), np.nan)
        return _payoff_sums(intensities, cds.loadings, cds.protection, cds.annuity, self.strikes_bp)

    def planned_batches(self) -> int:
        """How many batches to run: for a target error, as the first batch foretells."""
        return self._needed(self._pilot, 1) if self.effort.target_error_bp else self._most_batches

    def run(self, done: Mapping[int, Floats] | None = None) -> Smile:
        """The smile, from the batches in `done` and whichever others it takes."""
        done = done or {}
        sums, count = done[0] if 0 in done else self._pilot, 1  # noqa: SIM401 (the pilot is costly)
        while count < (wanted := self._needed(sums, count)):
            for index in range(count, wanted):
                sums = sums + (done[index] if index in done else self.batch(index))
            count = wanted
        value, error = self._estimate(sums, self._paths(count))
        cds = self._cds
        summary = np.array([[cds.forward_bp], [cds.survival * cds.level], [cds.survival]])
        forward, annuity, survival = summary
        paths = self._paths(count)
        return Smile(self.underlying, self.strikes_bp, forward, annuity, survival, value, error, 2 * error, paths)

    @functools.cached_property
    def _point(self) -> Floats:
        return self.model.point()

    @functools.cached_property
    def _cds(self) -> Payoff:
        return payoff_of(self.model.family(), self._point, self.underlying)

    @functools.cached_property
    def _pilot(self) -> Floats:
        return self.batch(0)

    @property
    def _most_batches(self) -> int:
        return -(-self.effort.limit // BATCH)

    def _paths(self, batches: int) -> int:
        return min(batches * BATCH, self.effort.limit)

    def _needed(self, sums: Floats, batches: int) -> int:
        """The batches that reach the target, if further paths are like those so far."""
        if not self.effort.target_error_bp:
            return self._most_batches
        excess = self._estimate(sums, self._paths(batches))[1] / self.effort.target_error_bp
        # The allowance for an unseen side falls as 1 / paths, and a sample's error as the root of that.
        growth = float(np.where(_is_lopsided(sums), excess, excess**2).max())
        return min(math.ceil(1.05 * batches * min(growth, 1e12)), self._most_batches) if growth > 1 else batches

    def _estimate(self, sums: Floats, paths: float) -> tuple[Floats, Floats]:
        """Time value and its standard error."""
        cds = self._cds
        if self.model.is_certain:
            return np.zeros(self.strikes_bp.size), np.zeros(self.strikes_bp.size)
        known = cds.level * (cds.forward_bp - self.strikes_bp)
        # Y is the payoff that is out of the money and Z the other, so YZ = 0; the control is Y - Z.
        (count_y, y, yy), (count_z, z, zz) = np.where(known <= 0, sums, np.roll(sums, 3, 0)).reshape(2, 3, -1)
        y, z, miss = y / paths, z / paths, (y - z) / paths + np.abs(known)
        var_y, var_z = np.maximum(yy / paths - y * y, 0), np.maximum(zz / paths - z * z, 0)
        control = var_y + var_z + 2 * y * z
        inverse = np.divide(1, control, out=np.zeros_like(control), where=control > 1e-12 * (y + z) ** 2)
        slope = (var_y + y * z) * inverse
        value = y - slope * miss
        residual = np.maximum(var_y * var_z - (y * z) ** 2, 0) * inverse
        variance = residual / (paths - 2) * (1 + miss * miss * inverse)

        # A sample says nothing of what it has not seen. So allow for one more path: of typical size, or the
        # largest that a receiver can pay where one side is almost empty. And where the sample cannot explain
        # the control's known mean, rare large jumps are missing, on which the payer's true slope is 1.
        few = _is_lopsided(sums)
        largest = np.maximum(self.strikes_bp * cds.annuity.sum() - cds.protection.sum(), 0)
        typical = np.minimum(yy / np.maximum(count_y, 1), zz / np.maximum(count_z, 1))
        variance += np.where(few, largest**2, typical) / paths**2
        shortfall = np.where(few, 1, np.where(known <= 0, 1 - slope, slope))
        variance += shortfall**2 * np.maximum(miss * miss - 9 * control / paths, 0)
        return cds.survival * np.maximum(value, 0), cds.survival * np.sqrt(variance)
