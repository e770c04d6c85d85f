"""One day's credit curves as par spreads. Every sensitivity changes something here, and builds the hazards anew."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Self

import numpy as np

from hazardgrid.models.common import BP, Bools, Floats, Ints
from hazardgrid.models.contracts.risk.leg_values import leg_values
from hazardgrid.models.market.calendars import Calendar
from hazardgrid.models.market.days import ROLLS
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.hazards import bootstrap_hazards
from hazardgrid.models.market.isda import isda_legs
from hazardgrid.models.market.legs import Legs

_LOWEST_HAZARD = -0.05
"""A bump of one tenor can push a small hazard after it below 0. The difference in value still has its meaning."""


@dataclasses.dataclass(frozen=True, eq=False)
class _Alike:
    """The hazards of the names that have spreads at the same pillars."""

    names: Ints
    knots: Floats
    hazards: Floats
    reach_years: Floats
    """By name: how far the hazards go. They end where none meets a spread."""


@dataclasses.dataclass(frozen=True, eq=False)
class ParCurves:
    """Days count from 1970."""

    day: int
    discount: DiscountCurve
    calendar: Calendar
    pillars: Ints
    """By (name, tenor): the maturities of the standard contracts, which differ between indices and single names."""
    spreads_bp: Floats
    """By (name, tenor); NaN where a name has no quote."""
    recovery: Floats
    interpolation: str = "constant"

    @property
    def quoted_pillars(self) -> Ints:
        """`pillars`, with 0 where there is no spread."""
        return self.pillars * np.isfinite(self.spreads_bp)

    def on_later_day(self, day: int) -> Self:
        """With the same spread for each maturity date, and the same zero rate for each time to payment."""
        return dataclasses.replace(self, day=day, spreads_bp=np.where(self.pillars > day, self.spreads_bp, np.nan))

    def _legs(self, maturities: Ints) -> Legs:
        return isda_legs(self.discount, self.day, self.day, maturities, self.calendar)

    @functools.cached_property
    def _hazards(self) -> list[_Alike]:
        groups, pillars = [], self.quoted_pillars
        left = np.flatnonzero(pillars.any(axis=1))
        while left.size:
            alike = (pillars[left] == pillars[left[0]]).all(axis=1)
            names, quoted, left = left[alike], pillars[left[0]] > 0, left[~alike]
            # The bootstrap finds no hazard below 0, so it solves for the excess over the lowest one.
            legs = self._legs(pillars[names[0], quoted])
            lift = np.exp(-_LOWEST_HAZARD * legs.times)
            legs = dataclasses.replace(legs, protection=legs.protection * lift, annuity=legs.annuity * lift)
            spreads = self.spreads_bp[names][:, quoted]
            excess = bootstrap_hazards(legs, self.recovery[names], spreads, 0.0, self.interpolation).hazard
            reach = np.append(0.0, legs.ends)[np.isfinite(excess).sum(axis=1)]
            reach[np.isfinite(excess[:, -1])] = np.inf
            groups.append(_Alike(names, legs.ends, np.nan_to_num(excess) + _LOWEST_HAZARD, reach))
        return groups

    def _schedules(self, maturities: Ints) -> Iterator[tuple[Legs, Ints, Ints]]:
        """Legs, the positions in `maturities` that they serve, and the contract for each of these.

        The quadrature has an edge at every roll date, where hazards may jump, and at no other contract's
        maturity. So not even the last digit of a value depends on the rest of the book.
        """
        first, places = ROLLS.searchsorted(self.day, side="right"), ROLLS.searchsorted(maturities)
        standard = ROLLS[places] == maturities
        if (served := np.flatnonzero(standard)).size:
            yield self._legs(ROLLS[first : places[served].max() + 2]), served, places[served] - first
        for maturity in np.unique(maturities[~standard]):
            served = np.flatnonzero(maturities == maturity)
            legs = self._legs(np.append(ROLLS[first : places[served[0]]], maturity))
            last = Legs(legs.times, legs.protection[-1:], legs.annuity[-1:], legs.ends[-1:])
            yield last, served, np.zeros_like(served)

    def leg_values(self, names: Ints, maturities: Ints) -> tuple[Floats, Floats]:
        """Today's value of protection and of a premium of 1 a year, clean, for maturities after today.

        `names` are by (..., contract) and `maturities` by contract. Values are NaN where there are no hazards.
        """
        protection, annuity = np.full((2, *names.shape), np.nan)
        for legs, served, contracts in self._schedules(maturities):
            rows = names if served.size == maturities.size else names[..., served]
            wanted = np.bincount(rows.ravel(), minlength=self.recovery.size) > 0
            table = self._table(legs, wanted)
            places = contracts * table.shape[2] + (np.cumsum(wanted) - 1).take(rows)
            protection[..., served], annuity[..., served] = table[0].take(places), table[1].take(places)
        return protection, annuity

    def _table(self, legs: Legs, wanted: Bools) -> Floats:
        """Protection and annuity by (leg, contract, name), for the `wanted` names."""
        table, columns = np.full((2, legs.ends.size, np.count_nonzero(wanted)), np.nan), np.cumsum(wanted) - 1
        for group in self._hazards:
            if (rows := wanted[group.names]).any():
                values, names = (
                    leg_values(legs, group.knots, group.hazards[rows], self.interpolation),
                    group.names[rows],
                )
                values[0] *= 1 - self.recovery[names]
                np.copyto(values, np.nan, where=legs.ends[:, None] > group.reach_years[rows])
                if names.size == table.shape[2]:
                    return values
                table[:, :, columns[names]] = values
        return table

    def on_pillars_of(self, other: ParCurves) -> Self:
        """These curves as par spreads for the maturities that `other` quotes. One that both quote keeps its digits."""
        pillars, spreads = other.quoted_pillars, np.full(other.pillars.shape, np.nan)
        names, asked, quoted = np.nonzero(pillars[:, :, None] == self.pillars[:, None, :])
        spreads[names, asked] = self.spreads_bp[names, quoted]
        names, asked = np.nonzero(np.isnan(spreads) & (pillars > self.day))
        protection, annuity = self.leg_values(names, pillars[names, asked])
        spreads[names, asked] = BP * protection / annuity
        return dataclasses.replace(self, pillars=other.pillars, spreads_bp=spreads)
