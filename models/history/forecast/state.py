"""What one name's past says on each of its dates: six running statistics of the logarithm of its spread.

Vols are mean absolute changes, which one wild quote moves little, over about ten business days, which stale and
noisy quotes distort little. Time is counted in calendar days throughout, so an archive may have any step.
"""

from __future__ import annotations

import enum
import math
from typing import Any, NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.history.series import FEWEST_MOVES, TEN_DAYS, fading_sums, overlapping_changes
from hazardgrid.models.market.days import YEAR
from hazardgrid.models.market.isda_dates import maturities

FEWEST_DAYS = 180
"""Of history, for a forecast. A gap counts for `IDLE_DAYS` at most."""
IDLE_DAYS = 35
"""A quote that has not moved for longer gets no forecast."""

TYPICAL_VOL = 0.5
_TYPICAL_DISTANCE = 0.22  # between the logs of the recent and the long vol
_FIRST_VARIABILITY = 1.5  # above a typical name's 1: a short history leaves the long vol itself in doubt
_PRIOR_WEIGHT = 20.0
"""How many independent ten-day changes the typical values count for, beside a name's own."""
_LONG_DAYS, _RECENT_DAYS, _STRESS_DAYS = 730.0, 42.0, 90.0  # half-lives
_HIGHEST_VOL = 5.0  # of one change: a slip of units or a default must not set the vol for years
_HIGHEST_STRESS, _HIGHEST_PERSISTENCE = 0.7, 0.4
_ROLL_STEP_DAYS = 7


class Readiness(enum.IntEnum):
    """Whether a date has a forecast, or why not. The codes are those of the stores' statuses."""

    OK = 1
    NO_QUOTE = 2
    TOO_LITTLE_HISTORY = 3
    STALE = 4


class State(NamedTuple):
    """Arrays of one shape, NaN where there is no forecast."""

    long_vol: Floats
    """Over years, drawn towards `TYPICAL_VOL` while the history is short."""
    recent_vol: Floats
    """Over the last two months or so."""
    stress: Floats
    """By how much the log spread exceeds its mean of the last months, if it does."""
    persistence: Floats
    """The log of the vol of four-week changes over that of one-week changes: above 0 where moves go on."""
    variability: Floats
    """How far the recent vol has usually been from the long one, relative to a typical name."""
    step_vol: Floats
    """Of the changes from one quote to the next, lately: noise and all, as a hedger meets them."""

    def at(self, index: Any) -> State:
        return State(*(each[index] for each in self))


def contract_series(days: Ints) -> Ints:
    """A number that changes on each day on which standard contracts have rolled."""
    return np.array([maturities(day, [5.0])[0] for day in days.tolist()], dtype=np.int64)


def read_history(days: Ints, spreads: Floats, series: Ints) -> tuple[Ints, State]:
    """The `Readiness` and the state on each of the rising `days`, from the spreads up to that day alone."""
    readiness, values = np.full(days.size, int(Readiness.NO_QUOTE)), np.full((len(State._fields), days.size), np.nan)
    if (rows := np.flatnonzero(spreads > 0)).size:
        moved = np.diff(spreads[rows], prepend=0) != 0
        live = days[rows] - np.maximum.accumulate(np.where(moved, days[rows], days[0])) <= IDLE_DAYS
        readiness[rows], rows = Readiness.STALE, rows[live]
        steps = np.diff(days[rows], prepend=days[rows[0]])
        ready = (np.cumsum(np.minimum(steps, IDLE_DAYS)) >= FEWEST_DAYS) & (np.cumsum(moved[live]) > FEWEST_MOVES)
        readiness[rows] = np.where(ready, Readiness.OK, Readiness.TOO_LITTLE_HISTORY)
        # A repeated quote is no news: as a change of 0 it would lower the vol of an archive that is filled forward.
        news, latest = rows[moved[live]], np.cumsum(moved[live]) - 1
        values[:, rows[ready]] = _statistics(days[news], np.log(spreads[news]), series[news]).at(latest[ready])
    return readiness, State(*values)


def _statistics(days: Ints, logs: Floats, series: Ints) -> State:
    """A move from one of the `series` to the next is a change of contract: it is left out, and so is its time."""
    steps = np.diff(days, prepend=days[0])
    # A longer step across a roll is mostly the market's own move, and a monthly archive cannot spare it.
    rolled = (np.diff(series, prepend=series[0]) != 0) & (steps <= _ROLL_STEP_DAYS)
    path, clock = np.cumsum(np.diff(logs, prepend=logs[0]) * ~rolled), np.cumsum(steps * ~rolled, dtype=np.float64)
    shares = np.minimum(steps, TEN_DAYS) / TEN_DAYS  # of one independent change

    def fading_vol(least_days: int, half_life: float, prior: Floats | float) -> tuple[Floats, Floats]:
        """The mean vol of changes, with `prior` as one more of them; and the weight of the others."""
        changes, lengths = (overlapping_changes(days, each, least_days)[0] for each in (path, clock))
        vols = np.minimum(np.abs(changes) * np.sqrt(YEAR / np.maximum(lengths, 1)), _HIGHEST_VOL)
        weights = shares * (lengths > 0)
        count = fading_sums(days, weights, half_life)
        return (math.sqrt(math.pi / 2) * fading_sums(days, vols * weights, half_life) + prior) / (count + 1), count

    name_vol, count = fading_vol(TEN_DAYS, _LONG_DAYS, TYPICAL_VOL)
    trust = count / (count + _PRIOR_WEIGHT)
    long_vol = TYPICAL_VOL * (name_vol / TYPICAL_VOL) ** trust
    recent_vol, _ = fading_vol(TEN_DAYS, _RECENT_DAYS, long_vol)

    weeks, week = (fading_vol(least_days, _LONG_DAYS, name_vol)[0] for least_days in (28, 7))
    persistence = trust * np.clip(np.log(weeks / week), -_HIGHEST_PERSISTENCE, _HIGHEST_PERSISTENCE)

    lengths = np.clip(steps, 1, IDLE_DAYS).astype(np.float64)
    mean = fading_sums(days, path * lengths, _STRESS_DAYS) / fading_sums(days, lengths, _STRESS_DAYS)
    distances = fading_sums(days, shares * np.abs(np.log(recent_vol / long_vol)), _LONG_DAYS) / _TYPICAL_DISTANCE
    variability = (distances + _FIRST_VARIABILITY * _PRIOR_WEIGHT) / (
        fading_sums(days, shares, _LONG_DAYS) + _PRIOR_WEIGHT
    )
    squares = fading_sums(days, np.minimum(np.diff(path, prepend=0) ** 2, 1), _RECENT_DAYS)
    step_vol = np.sqrt(YEAR * squares / np.maximum(fading_sums(days, np.diff(clock, prepend=0), _RECENT_DAYS), 1))
    return State(long_vol, recent_vol, np.clip(path - mean, 0, _HIGHEST_STRESS), persistence, variability, step_vol)
