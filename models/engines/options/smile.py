"""An engine's prices for one expiry, in the terms of Black's formula."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying, Underlyings
from hazardgrid.models.engines.black import VolStatus, intrinsic_bp, vol_from_time_value


@dataclasses.dataclass(frozen=True, eq=False)
class Smile:
    """What an engine finds for one expiry. Values by strike have the strike as their last axis.

    The others have a last axis of length 1. Any axes before it run over parameter sets.
    """

    underlying: Underlying | Underlyings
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

    @classmethod
    def stacked(cls, smiles: Sequence[Smile]) -> Smile:
        """The smiles of several parameter sets, with a first axis over them."""
        names = ("forward_bp", "annuity", "survival", "time_value_bp", "stderr_bp", "resolution_bp")
        arrays: dict[str, Any] = {name: np.vstack([getattr(each, name) for each in smiles]) for name in names}
        return dataclasses.replace(smiles[0], **arrays, paths=max(each.paths for each in smiles))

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
            self.time_value_bp, self.forward_bp, self.strikes_bp, self.underlying.expiry, self.annuity
        )
        blurred = self.time_value_bp < self.resolution_bp
        vol[blurred], status[blurred] = np.nan, VolStatus.WITHIN_PRICING_ERROR
        return vol, status
