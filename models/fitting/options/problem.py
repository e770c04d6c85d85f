"""What the calibration of a curve-matching model minimises, and under which constraints."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Batched, Shift
from hazardgrid.models.engines.options.quotes import QuotedOptions
from hazardgrid.models.engines.options.strip import Strip, Strips
from hazardgrid.models.fitting.errors import error_weights
from hazardgrid.models.fitting.options.space import Space
from hazardgrid.models.market.hazard_curve import HazardCurve

OPTION_MEASURES = ("price", "relative", "vol", "bid-ask")

_HIGHEST_VOL = 20.0
_TIE_BREAK = 1e-4
_AT_THE_MONEY = 30.0  # a miss there costs as much as one of so many times its size in a quote


class Anchor(NamedTuple):
    strip: Strip
    """One option at the money."""
    vol: float
    tolerance: float


class Pull(NamedTuple):
    """Moving a coordinate by 1 from `point` costs as much as missing every quote by the share `strength`."""

    point: Floats
    strength: float


def option_weights(measure: str, quotes: QuotedOptions) -> Floats | None:
    """Weights on the errors, which are in bp or for "vol" in vol points; None if "bid-ask" finds no bid and ask."""
    if measure == "vol":
        return np.full(quotes.mid_bp.size, 100.0)
    bids, mids, asks = quotes.prices_bp
    # A relative error of a price that is quoted as 0 would outweigh all others.
    return error_weights("sse" if measure == "price" else measure, np.maximum(mids, 0.01), asks - bids)


@dataclasses.dataclass(frozen=True, eq=False)
class OptionProblem:
    """The residuals are the quotes' errors or, with no quotes, the shift; then any pull, and last any anchor.

    For a family that meets the money, each expiry's error there follows those of the quotes.
    """

    space: Space
    curve: HazardCurve
    quotes: QuotedOptions | None = None
    measure: str = "price"
    anchor: Anchor | None = None
    pull: Pull | None = None
    seed: int = 0
    fine: bool = False

    @functools.cached_property
    def horizon(self) -> float:
        """The shift is kept non-negative to the curve's last maturity, or the quoted options'."""
        legs = [strip.cds.underlying.legs for strip in self.quotes.strips] if self.quotes else []
        return float(max([self.curve.maturities[-1], *(each.start + each.ends[0] for each in legs)]))

    @functools.cached_property
    def shift(self) -> Shift | None:
        return self.space.family.shift(self.curve, self.horizon)

    @functools.cached_property
    def weights(self) -> Floats:
        weights = option_weights(self.measure, self.quotes) if self.quotes else np.empty(0)
        assert weights is not None
        return weights

    @functools.cached_property
    def null_cost(self) -> float:
        """The cost of a model with no volatility, which gives the other terms their scale."""
        if self.quotes is None:
            return 1.0
        return max(float(np.sum(self.errors(np.zeros((1, self.quotes.mid_bp.size))) ** 2)), 1e-12)

    def searcher(self, strips: Strips) -> Batched:
        """From coordinates to time values."""
        pricer = self.space.family.searcher(self.curve, strips, self.seed, fine=self.fine)
        return lambda points: pricer(self.space.parameters(points))

    @functools.cached_property
    def time_values(self) -> Batched:
        assert self.quotes is not None
        return self.searcher(self.quotes.strips)

    def errors(self, time_values: Floats) -> Floats:
        """The weighted errors of the quotes."""
        assert self.quotes is not None
        if self.measure == "vol":
            return np.asarray(self.weights * (_vols(self.quotes.strips, time_values) - self.quotes.mid_vol))
        return np.asarray(self.weights * (time_values - self.quotes.time_values_bp[1]))

    def pulls(self, points: Floats) -> Floats:
        if self.pull is None:
            return points[:, :0]
        structural = np.array([name != "lambda0" for name in self.space.family.parameters])
        return np.asarray((points - self.pull.point)[:, structural] * (self.pull.strength * np.sqrt(self.null_cost)))

    def anchor_misses(self, points: Floats) -> Floats:
        """In tolerances; one column, or none without an anchor."""
        if self.anchor is None:
            return points[:, :0]
        strips, pricer = self._anchored
        return (_vols(strips, pricer(points)) - self.anchor.vol) / self.anchor.tolerance

    def residuals(self, points: Floats) -> Floats:
        if self.quotes:
            main = self.errors(self.time_values(points))
            if self.space.family.meets_the_money:
                main = np.hstack([main, _AT_THE_MONEY * np.einsum("pq,eq->pe", main, self.quotes.at_the_money)])
        elif self.shift:
            weights, hazards, base_hazards = self.shift
            scale = np.sqrt(weights / max(np.sum(weights * hazards**2), 1e-30))
            main = (hazards - base_hazards(self.space.parameters(points))) * scale
        else:  # an anchor alone leaves a ridge, and this picks the point of it that is nearest to the usual
            main = _TIE_BREAK * (points - self._usual)
        return np.hstack([main, self.pulls(points), 0.2 * np.sqrt(self.null_cost) * self.anchor_misses(points)])

    def limits(self, points: Floats) -> Floats:
        return self.space.limits(points, self.shift)

    def shift_summary(self, parameters: Floats) -> tuple[Floats, Floats] | None:
        """The least shift and ∫ψ², on a finer grid than the constraint's."""
        if (shift := self.space.family.shift(self.curve, self.horizon, 64)) is None:
            return None
        values = shift.hazards - shift.base_hazards(parameters)
        return values.min(axis=1), np.sum(values**2 * shift.weights, axis=1)

    @functools.cached_property
    def _anchored(self) -> tuple[Strips, Batched]:
        assert self.anchor is not None
        return (strips := Strips([self.anchor.strip])), self.searcher(strips)

    @functools.cached_property
    def _usual(self) -> Floats:
        space = self.space
        return space.points(space.family.starts(self.curve, np.full((1, space.low.size), 0.5), space.low, space.high))


def _vols(strips: Strips, time_values: Floats) -> Floats:
    """A time value above Black's bound counts as a very high vol, so that a search can come back from it."""
    vols = strips.vols(time_values)
    return np.where(np.isnan(vols) & (time_values > 0), _HIGHEST_VOL, vols)
