"""A row of parameters of the Ritchken-Sankarasubramanian model, whose σ is piecewise constant in time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats

NEVER = 100.0
"""The years after which a fit lets the pieces begin that it does not need."""


class Elastic(NamedTuple):
    sigmas: Floats
    until: Floats
    """The years up to which each σ but the last holds."""
    others: Floats
    """κ, m and the cap."""

    @classmethod
    def of(cls, row: Floats) -> Elastic:
        """The row has these three in turn. A piece that would end before it begins is empty."""
        pieces = row.size // 2 - 1
        return cls(row[:pieces], np.maximum.accumulate(row[pieces:-3]), row[-3:])

    def variance(self, times: Floats) -> Floats:
        """∫σ² up to each time."""
        spans = np.diff(np.minimum(np.append(self.until, np.inf), times[:, None]), prepend=0.0)
        return np.asarray(np.sum(spans * self.sigmas**2, axis=1))
