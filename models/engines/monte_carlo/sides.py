"""European options on exact paths, from the sums of the payer's and the receiver's payoffs.

All strikes share the paths. Each uses its forward contract, whose value is known, as a control variate.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import DEFAULT_PATHS, Method
from hazardgrid.models.engines.monte_carlo.driver import FEW, PILOT_PATHS, Batch, Batches, Estimate, Simulation

SUMS = 6
"""The count, sum and sum of squares of the payer's payoff, then those of the receiver's."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sides(Simulation):
    """Its estimates are time values. Payoffs and values are by strike, and given survival to expiry."""

    labels: tuple[object, ...]
    sums: Callable[[Batch], Floats]
    forward_values_bp: Floats
    largest_receiver_bp: Floats
    is_certain: bool
    survival: float = 1.0

    default_paths = DEFAULT_PATHS

    def batches(self, method: Method) -> Batches:
        return Batches(method, self.labels, PILOT_PATHS, self.most_paths(method.effort))

    def batch(self, batch: Batch) -> Floats:
        return self.sums(batch)

    def estimate(self, results: Sequence[Floats], paths: int) -> Estimate:
        sums, known = np.sum(results, axis=0), self.forward_values_bp
        if self.is_certain:
            return Estimate(np.zeros(known.size), np.zeros(known.size), paths)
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
        few, largest = np.minimum(count_y, count_z) < FEW, np.maximum(self.largest_receiver_bp, 0)
        typical = np.minimum(yy / np.maximum(count_y, 1), zz / np.maximum(count_z, 1))
        variance += np.where(few, largest**2, typical) / paths**2
        shortfall = np.where(few, 1, np.where(known <= 0, 1 - slope, slope))
        variance += shortfall**2 * np.maximum(miss * miss - 9 * control / paths, 0)
        return Estimate(self.survival * np.maximum(value, 0), self.survival * np.sqrt(variance), paths, lopsided=few)
