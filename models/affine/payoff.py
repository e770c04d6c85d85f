"""The forward CDS under an affine intensity: its value today, and at expiry as a function of the intensity."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hazardgrid.models.affine.model import INTENSITY, AffineModel, hazard_table
from hazardgrid.models.common import BP, Floats
from hazardgrid.models.engines.black import VolStatus, intrinsic_bp, vol_from_time_value
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, allocating, kernel
from hazardgrid.models.numerics.lanes import as_lanes, splat


@dataclasses.dataclass(frozen=True, eq=False)
class Underlying:
    """The one CDS that an option delivers."""

    legs: Legs
    recovery: float

    @property
    def front_end_bp(self) -> float:
        """Today's value of the loss on a default before expiry, if it is collected at expiry."""
        return BP * (1 - self.recovery) * self.legs.discount

    def arguments(self) -> tuple[float, Floats, Floats]:
        """Expiry, times, and the weights of protection in bp and of the annuity, as kernels take them."""
        weights = np.concatenate([BP * (1 - self.recovery) * self.legs.protection, self.legs.annuity])
        return float(self.legs.start), self.legs.times, weights


class Payoff(NamedTuple):
    """Given survival and intensity λ at expiry, a leg is worth Σ weights × exp(-loadings × λ), discounted."""

    loadings: Floats
    protection: Floats
    annuity: Floats
    survival: float
    """The probability of reaching expiry."""
    forward_bp: float
    level: float
    """The expected annuity, given survival to expiry."""


@allocating
def payoff(hazard: int, z: Floats, expiry: float, times: Floats, weights: Floats) -> Payoff:
    """Arrays are padded with zeros to whole lanes."""
    later = np.empty(times.size)
    for j in range(times.size):
        later[j] = expiry + times[j]
    today, restart = hazard_table(hazard, z, later), z.copy()
    restart[INTENSITY] = 0.0
    table = hazard_table(hazard, restart, times)
    padded = np.zeros((2, table.shape[1]))
    for j in range(times.size):
        padded[0, j], padded[1, j] = weights[0, j], weights[1, j]

    legs, cumulated, constants = as_lanes(padded), as_lanes(today[0]), as_lanes(table[0])
    protection = annuity = splat(0.0)
    for j in range(constants.size):
        onward, factor = exp(today[0, 0] - cumulated[j]), exp(-constants[j])
        protection += legs[0, j] * onward
        annuity += legs[1, j] * onward
        legs[0, j] *= factor
        legs[1, j] *= factor
    level = total(annuity)
    forward_bp = max(total(protection), 0.0) / level
    return Payoff(table[1 + INTENSITY], padded[0], padded[1], math.exp(-today[0, 0]), forward_bp, level)


@kernel(MATRIX(INT, VECTOR, REAL, VECTOR, MATRIX))
def _payoff_table(hazard: int, z: Floats, expiry: float, times: Floats, weights: Floats) -> Floats:
    found = payoff(hazard, z, expiry, times, weights)
    table = np.zeros((4, found.loadings.size))
    for j in range(found.loadings.size):
        table[0, j], table[1, j], table[2, j] = found.loadings[j], found.protection[j], found.annuity[j]
    table[3, 0], table[3, 1], table[3, 2] = found.survival, found.forward_bp, found.level
    return table


def payoff_of(model: type[AffineModel], point: Floats, underlying: Underlying) -> Payoff:
    """`payoff`, for callers outside a kernel."""
    table = _payoff_table(model._hazard.address, point, *underlying.arguments())
    return Payoff(table[0], table[1], table[2], *table[3, :3])


@dataclasses.dataclass(frozen=True, eq=False)
class Smile:
    """What an engine finds for one expiry. Values by strike have the strike as their last axis.

    The others have a last axis of length 1. Any axes before it run over parameter sets.
    """

    underlying: Underlying
    strikes_bp: Floats
    forward_bp: Floats
    annuity: Floats
    survival: Floats
    time_value_bp: Floats
    stderr_bp: Floats
    resolution_bp: Floats
    """A time value below this cannot be told from 0."""
    paths: int = 0
    on_price: bool = False
    """Forward and strikes are prices, so that a payer is a put."""

    def prices_bp(self, kind: str = "payer", *, knock_out: bool = True) -> Floats:
        """Without knock-out a payer also collects, at expiry, the loss on an earlier default."""
        ends = (self.strikes_bp, self.forward_bp) if self.on_price else (self.forward_bp, self.strikes_bp)
        prices = intrinsic_bp(*ends, self.annuity, kind) + self.time_value_bp
        if kind == "payer" and not knock_out:
            prices += self.underlying.front_end_bp * (1 - self.survival)
        return prices

    def implied_vols(self) -> tuple[Floats, NDArray[np.int8]]:
        """Black vols of the knock-out option, on each parameter set's own forward and annuity."""
        vol, status = vol_from_time_value(
            self.time_value_bp, self.forward_bp, self.strikes_bp, self.underlying.legs.start, self.annuity
        )
        blurred = self.time_value_bp < self.resolution_bp
        vol[blurred], status[blurred] = np.nan, VolStatus.WITHIN_PRICING_ERROR
        return vol, status
