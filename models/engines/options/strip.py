"""The European options of one expiry on one CDS, under any model that matches a hazard curve.

Take the measure whose numeraire pays 1 on survival to expiry T. Under it, the survival from T to T + t over its
forward on today's curve is a martingale ρ(t) with mean 1, and smooth in t. Every option then pays, in today's
bp, the positive or negative part of (rows[0] - level × rows[1]) · ρ. So the contract and the kinks of the curve
are all in the rows, and an engine needs only the law of ρ on a few nodes.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.contracts.underlying import SurvivalCurve, Underlying
from hazardgrid.models.engines.black import time_value, vol_from_time_value
from hazardgrid.models.engines.options.smile import Smile

NODES = 24


class TimeValues(NamedTuple):
    """An engine's result in bp, by (parameter set, option). The options of several strips follow one another."""

    value: Floats
    stderr: Floats
    resolution: Floats
    paths: Floats

    @classmethod
    def stacked(cls, rows: Iterable[Sequence[Floats]]) -> TimeValues:
        """From the four arrays of each parameter set."""
        return cls(*np.stack([np.array(each) for each in rows], axis=1))


@dataclasses.dataclass(frozen=True, eq=False)
class Forward:
    """A forward CDS on a hazard curve. A default before it starts cancels it."""

    underlying: Underlying
    times: Floats
    weights: Floats
    """Protection in bp and annuity, as weights on ρ."""
    survival: float

    @classmethod
    def on(cls, curve: SurvivalCurve, underlying: Underlying) -> Forward:
        legs = underlying.legs
        survival = curve.survival(legs.start + legs.times)
        weighted = dataclasses.replace(legs, protection=legs.protection * survival, annuity=legs.annuity * survival)
        _, times, weights = Underlying(weighted.on_nodes(NODES), underlying.recovery).arguments()
        return cls(underlying, times, weights, float(survival[0]))

    @property
    def expiry(self) -> float:
        return float(self.underlying.legs.start)

    @functools.cached_property
    def annuity(self) -> float:
        return float(self.weights[1].sum())

    @functools.cached_property
    def spread_bp(self) -> float:
        return max(float(self.weights[0].sum()), 0.0) / self.annuity

    @property
    def front_end_bp(self) -> float:
        """Today's value of the protection up to expiry, collected at expiry."""
        return self.underlying.front_end_bp * (1 - self.survival)

    @property
    def adjusted_spread_bp(self) -> float:
        """The forward spread with the front-end protection."""
        return self.spread_bp + self.front_end_bp / self.annuity


@dataclasses.dataclass(frozen=True, eq=False)
class Strip:
    cds: Forward
    rows: Floats
    levels: Floats
    # The terms of Black's formula:
    forward_bp: float
    annuity: float
    strikes_bp: Floats
    on_price: bool = False
    """Forward and strikes are prices, so that a payer is a put."""
    knocks_out: bool = True
    legs_in_rows: Floats = dataclasses.field(default_factory=lambda: np.eye(2))
    """By (row, leg): how much of the CDS's protection and annuity a row holds. The rest of it is cash at expiry."""
    pool_cash: Floats | None = None
    """For index options whose losses follow the path. By row, the cash that does not shrink with the pool: it weighs on
    the curve's survival to expiry over the path's, in place of ρ(0)."""

    @property
    def pool_rows(self) -> Floats:
        """The rows, with one more node for any `pool_cash`."""
        if self.pool_cash is None:
            return self.rows
        return np.column_stack([self.rows[:, 0] - self.pool_cash, self.rows[:, 1:], self.pool_cash])

    def on(self, cds: Forward) -> Strip:
        """The same options, with their CDS on other nodes."""
        rows = self.legs_in_rows @ cds.weights
        rows[:, 0] += self.rows[:, 0] - self.legs_in_rows @ self.cds.weights[:, 0]
        return dataclasses.replace(self, cds=cds, rows=rows)

    def only(self, strikes: Ints | slice) -> Strip:
        return dataclasses.replace(self, levels=self.levels[strikes], strikes_bp=self.strikes_bp[strikes])

    @property
    def forward_values_bp(self) -> Floats:
        """Payer less receiver."""
        return (self.forward_bp - self.strikes_bp) * (-self.annuity if self.on_price else self.annuity)

    @property
    def summary(self) -> tuple[float, float, float]:
        """The forward spread in bp, with any front-end protection; the forward price, if struck on it; the annuity."""
        spread_bp = self.cds.spread_bp if self.knocks_out else self.cds.adjusted_spread_bp
        if self.on_price:
            return spread_bp, self.forward_bp / 100, self.annuity / self.cds.underlying.legs.discount * self.cds.annuity
        return spread_bp, np.nan, self.annuity

    def prices_bp(self, time_values: Floats, kind: str = "payer", *, knock_out: bool = True) -> Floats:
        nothing = np.zeros(time_values.shape)
        return self.smile(TimeValues(time_values, nothing, nothing, nothing)).prices_bp(kind, knock_out=knock_out)

    def smile(self, values: TimeValues) -> Smile:
        forward, annuity, survival = np.multiply.outer(
            [self.forward_bp, self.annuity, self.cds.survival if self.knocks_out else 1.0], np.ones((len(values[0]), 1))
        )
        terms = (self.cds.underlying, self.strikes_bp, forward, annuity, survival)
        return Smile(*terms, values.value, values.stderr, values.resolution, int(values.paths.max()), self.on_price)


def knock_out_strip(cds: Forward, strikes_bp: Floats) -> Strip:
    """Options on a single name, which deliver a CDS that pays the strike."""
    return Strip(cds, cds.weights, strikes_bp, cds.spread_bp, cds.annuity, strikes_bp)


class Strips(tuple[Strip, ...]):
    """Several strips, with their options numbered in a row."""

    label = "swaptions"

    @property
    def losses_follow_path(self) -> bool:
        return any(strip.pool_cash is not None for strip in self)

    @functools.cached_property
    def edges(self) -> Ints:
        return np.cumsum([0, *(strip.levels.size for strip in self)])

    @property
    def places(self) -> Sequence[slice]:
        return [slice(first, stop) for first, stop in zip(self.edges[:-1], self.edges[1:], strict=True)]

    def _by_option(self, values: Sequence[float]) -> Floats:
        return np.repeat(values, np.diff(self.edges))

    @functools.cached_property
    def forward_values_bp(self) -> Floats:
        return np.concatenate([strip.forward_values_bp for strip in self])

    @functools.cached_property
    def black(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Forward, strike, expiry and annuity of each option."""
        return (
            self._by_option([strip.forward_bp for strip in self]),
            np.concatenate([strip.strikes_bp for strip in self]),
            self._by_option([strip.cds.expiry for strip in self]),
            self._by_option([strip.annuity for strip in self]),
        )

    @functools.cached_property
    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Ints]:
        """Expiries, times and rows by strip; then the levels, and where each strip's begin."""
        by_strip = ([each.cds.expiry for each in self], [each.cds.times for each in self], [each.rows for each in self])
        expiries, times, rows = map(np.array, by_strip)
        return expiries, times, rows, np.concatenate([strip.levels for strip in self]), self.edges

    def intrinsic_bp(self, payer: Bools | bool) -> Floats:
        return np.asarray(np.maximum(np.where(payer, 1, -1) * self.forward_values_bp, 0))

    def black_time_values_bp(self, vols: Floats) -> Floats:
        return time_value(vols, *self.black)

    def black_prices_bp(self, vols: Floats, payer: Bools | bool) -> Floats:
        return self.intrinsic_bp(payer) + self.black_time_values_bp(vols)

    def vols(self, time_values_bp: Floats) -> Floats:
        return vol_from_time_value(time_values_bp, *self.black)[0]
