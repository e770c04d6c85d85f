"""One name's curves through time, as the filter takes them."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.market.legs import Legs

_LARGE_MOVES = np.array([0.08, 0.3, 1.0])
"""For each of these that a log spread moves by, the filter linearises the date's curve once more."""
_FIRST_PASSES = 8


def contract_weights(legs: Legs, longest: float) -> tuple[Floats, Floats]:
    """Times set by the `longest` tenor alone, and by (tenor, leg, time) the weights of protection in bp and annuity."""
    horizon = longest + 0.3  # a standard contract runs up to a quarter beyond its tenor
    weights = np.zeros((2, legs.ends.size, legs.times.size + 1))
    weights[:, :, :-1] = BP * legs.protection, legs.annuity
    on_nodes = Legs(np.append(legs.times, horizon), weights[0], weights[1], legs.ends).on_nodes(
        16 if horizon < 11 else 24
    )
    return on_nodes.times, np.stack([on_nodes.protection, on_nodes.annuity], axis=1)


def last_seen(values: Floats) -> Floats:
    """By (date, tenor): the latest value so far that is not NaN."""
    rows = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values))[:, None])
    return np.take_along_axis(values, rows, 0)


def clock_days(days: Ints) -> Floats:
    """The weekdays and the days of weekends from each date to the next, in two columns."""
    dates = (days + 1).astype("datetime64[D]")
    weekdays = np.busday_count(dates[:-1], dates[1:])
    return np.column_stack([weekdays, np.diff(days) - weekdays]).astype(np.float64)


@dataclasses.dataclass(frozen=True, eq=False)
class Panel:
    days: Ints
    tenors: Floats
    """In order of their distance from 5 years."""
    spreads_bp: Floats
    """Par spreads by (date, tenor); NaN for none."""
    losses: Floats
    """By date, 1 - recovery."""
    times: Floats
    weights: Floats
    """By date, the `contract_weights` of that date's own contracts, so that a roll is no move."""

    @functools.cached_property
    def step_days(self) -> float:
        """The usual time from one curve to the next."""
        return float(np.median(np.diff(self.days)))

    @functools.cached_property
    def level(self) -> float:
        """A rough intensity, to which parameters are scaled."""
        return float(np.nanmean(self.spreads_bp[:, 0] / self.losses)) / BP

    @functools.cached_property
    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Ints, Ints]:
        """Log spreads, losses, weights, the `clock_days` since the date before, the passes of the filter, and each
        tenor's neighbour on the side of the first."""
        logs = np.ascontiguousarray(np.log(self.spreads_bp))
        moves = np.nan_to_num(np.abs(np.diff(last_seen(logs), axis=0))).max(axis=1)
        passes = np.append(_FIRST_PASSES, 1 + np.searchsorted(_LARGE_MOVES, moves))
        rising, ranks = np.argsort(self.tenors), np.argsort(np.argsort(self.tenors))
        neighbours = rising[ranks + np.sign(ranks[0] - ranks)]
        return logs, self.losses, self.weights, np.vstack([np.zeros(2), clock_days(self.days)]), passes, neighbours
