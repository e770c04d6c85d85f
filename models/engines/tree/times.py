"""The time steps of a tree: every date of the contract is on one, and they are even between two dates.

For an intensity on a clock of its own, they are even and measured on that clock.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from hazardgrid.models.common import Floats, Ints

_AFTER_CHOICES = 0.2
"""The share of the steps for the time after the last choice, where values are smooth and few steps do."""

_READINGS, _CREEP = 4096, 1e-10

Clock = Callable[[Floats], Floats]
"""The years that have passed for an intensity, at given years of the calendar."""


@dataclasses.dataclass(frozen=True, eq=False)
class Times:
    dates: Floats
    """Rising years, from 0."""
    counts: Ints
    """The steps from each date to the next."""
    calendar: Clock = np.asarray
    """From the years of `dates` and `lengths` to those of the calendar."""

    @classmethod
    def through(
        cls, dates: Floats, last_choice: float, steps: int, *, graded: bool, clock: Clock | None = None
    ) -> Times:
        """About `steps` in all. If `graded` they are shorter early on, while the factors lie on few nodes."""
        if clock is not None:
            years = np.union1d(dates, np.linspace(0, dates[-1], _READINGS))
            passed = np.maximum.accumulate(clock(years))
            passed += _CREEP * max(passed[-1], _CREEP) * years / years[-1]  # a step needs some length
            choice = float(np.interp(last_choice, years, passed))
            times = cls.through(np.interp(dates, years, passed), choice, steps, graded=graded)
            return dataclasses.replace(times, calendar=lambda readings: np.interp(readings, passed, years))
        power = 0.6 if graded else 1.0
        shares = np.diff(dates**power)
        if 0 < last_choice < (1 - _AFTER_CHOICES) * dates[-1]:
            early, late = np.diff(np.minimum(dates, last_choice) ** power), np.diff(np.maximum(dates, last_choice))
            shares = (1 - _AFTER_CHOICES) * early / early.sum() + _AFTER_CHOICES * late / late.sum()
        return cls(dates, np.maximum(np.rint(steps * shares / np.sum(shares)), 1).astype(np.int64))

    def refined(self, factor: int) -> Times:
        return dataclasses.replace(self, counts=self.counts * factor)

    @property
    def lengths(self) -> Floats:
        """The length of one step between each two dates."""
        return np.diff(self.dates) / self.counts

    @property
    def firsts(self) -> Ints:
        """The position of each date among `years`."""
        return np.append(0, np.cumsum(self.counts))

    @property
    def years(self) -> Floats:
        """The ends of the steps, by the calendar."""
        return self.calendar(np.interp(np.arange(self.counts.sum() + 1), self.firsts, self.dates))
