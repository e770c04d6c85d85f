"""One day's credit curves as par spreads. Every sensitivity changes something here, and builds the hazards anew."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Self

import numpy as np

from hazardgrid.models.common import BP, Bools, Floats, Ints
from hazardgrid.models.contracts.risk.leg_values import leg_values
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.hazards import bootstrap_hazards
from hazardgrid.models.market.isda import isda_legs
from hazardgrid.models.market.isda_dates import ROLLS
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


def distinct_rows(mask: Bools) -> Iterator[tuple[Ints, Bools]]:
    """Each distinct row that is true somewhere, after the positions of the rows that are like it."""
    left = np.flatnonzero(mask.any(axis=1))
    while left.size:
        alike = (mask[left] == mask[left[0]]).all(axis=1)
        yield left[alike], mask[left[0]]
        left = left[~alike]


@dataclasses.dataclass(frozen=True, eq=False)
class ParCurves:
    """Days count from 1970."""

    day: int
    discount: DiscountCurve
    pillars: Ints
    """The rising maturities of the quoted contracts."""
    spreads_bp: Floats
    """By (name, pillar); NaN where a name has no quote."""
    recovery: Floats
    interpolation: str = "constant"

    def on_later_day(self, day: int) -> Self:
        """With the same spread for each maturity date, and the same zero rate for each time to payment."""
        return dataclasses.replace(self, day=day, spreads_bp=np.where(self.pillars > day, self.spreads_bp, np.nan))

    def _legs(self, maturities: Ints) -> Legs:
        return isda_legs(self.discount, self.day, self.day, maturities)

    @functools.cached_property
    def _hazards(self) -> list[_Alike]:
        groups = []
        for names, quoted in distinct_rows(np.isfinite(self.spreads_bp)):
            # The bootstrap finds no hazard below 0, so it solves for the excess over the lowest one.
            legs = self._legs(self.pillars[quoted])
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

    def par_spreads_bp(self, maturities: Ints) -> Floats:
        """By (name, maturity). Where a maturity is quoted, this is the quote to its last digit."""
        spreads = np.full((self.recovery.size, maturities.size), np.nan)
        _, quoted, asked = np.intersect1d(self.pillars, maturities, return_indices=True)
        spreads[:, asked] = self.spreads_bp[:, quoted]
        names, columns = np.nonzero(np.isnan(spreads) & (maturities > self.day))
        protection, annuity = self.leg_values(names, maturities[columns])
        spreads[names, columns] = BP * protection / annuity
        return spreads
