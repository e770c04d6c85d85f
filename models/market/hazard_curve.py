"""One deterministic hazard curve, as the bootstrap gives it."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, choice, vector
from hazardgrid.models.display import Readable, html_table
from hazardgrid.models.market.hazards import INTERPOLATIONS


@dataclasses.dataclass(frozen=True, eq=False)
class HazardCurve(Readable):
    """A deterministic curve of default hazards. `hazard_curve` bootstraps one from quotes.

    Parameters
    ----------
    maturities : list of float
        The knots, in rising years from today.
    hazards : list of float
        A decimal a year for each knot: about the spread over 1 less the recovery. The last goes on for ever.
    interpolation : {"constant", "linear"}
        A constant hazard holds up to its maturity. A linear one is the value at it, and is flat before the first.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.HazardCurve(maturities=[1, 5], hazards=[0.01, 0.03]).survival([1, 3]).round(4).tolist()
    [0.99, 0.9324]
    """

    maturities: Any
    hazards: Any
    interpolation: str = "constant"

    def __post_init__(self) -> None:
        choice("interpolation", self.interpolation, INTERPOLATIONS)
        object.__setattr__(self, "maturities", vector("maturities", self.maturities))
        object.__setattr__(self, "hazards", vector("hazards", self.hazards, allow_zero=True))
        if self.maturities.size != self.hazards.size or np.any(np.diff(self.maturities) <= 0):
            raise ModelError("a hazard curve needs rising maturities, and one hazard for each")

    def _repr_html_(self) -> str:
        rows = np.transpose([self.maturities, self.hazards, self.survival(self.maturities)]).tolist()
        return html_table(f"HazardCurve, piecewise {self.interpolation}", rows, ["years", "hazard a year", "survival"])

    def hazard(self, times: ArrayLike) -> Floats:
        """The hazard at each time; at a knot, the one that ends there."""
        years = np.asarray(times, dtype=np.float64)
        if self.interpolation == "linear":
            return np.asarray(np.interp(years, self.maturities, self.hazards))
        return np.asarray(self.hazards[np.searchsorted(self.maturities[:-1], years)])

    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no default up to each time."""
        return np.asarray(np.exp(-self.cumulated_hazard(times)))

    def cumulated_hazard(self, times: ArrayLike) -> Floats:
        """-log(survival) at each time."""
        years = np.asarray(times, dtype=np.float64)
        if np.any(years < 0):
            raise ModelError("times must not be negative")
        edges, piece = np.append(0.0, self.maturities), np.searchsorted(self.maturities, years)
        # Under either interpolation, the mean hazard between two knots is the one half-way.
        before = np.append(0.0, np.cumsum(np.diff(edges) * self.hazard((edges[:-1] + edges[1:]) / 2)))
        return np.asarray(before[piece] + (years - edges[piece]) * self.hazard((years + edges[piece]) / 2))


def block_survivals(maturities: Floats, hazards: Floats, interpolation: str, times: Floats) -> Floats:
    """`HazardCurve.survival` by (curve, time). Knots go by (curve, tenor), with NaN where a curve has none."""
    cumulated, start = np.zeros(times.shape), np.zeros((len(times), 1))
    earlier = np.full((len(times), 1), np.nan)
    for end, hazard in zip(maturities.T[..., None], hazards.T[..., None], strict=True):
        known = ~np.isnan(hazard)
        years = np.clip(times - start, 0, np.where(known, end - start, 0))
        level = np.where(known, hazard, 0)
        if interpolation == "linear":
            slope = np.nan_to_num((hazard - earlier) / (end - start))
            level = level + slope * (years / 2 - np.nan_to_num(end - start))
        cumulated += years * level
        start, earlier = np.where(known, end, start), np.where(known, hazard, earlier)
    return np.asarray(np.exp(-cumulated - earlier * np.maximum(times - start, 0)))
