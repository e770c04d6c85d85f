"""One name's curves through time, as the filter takes them."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.market.legs import Legs

_LARGE_MOVES = np.array([0.08, 0.3, 1.0])
"""For each of these that a log spread moves by, the filter linearises the date's curve once more."""
_FIRST_PASSES = 8
_WILD_DISTANCE, _WILD_MOVES = 0.4, 12.0
"""A wild log spread is further from the median of the five around it than both this and so many usual moves."""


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

    def without_wild_quotes(self) -> tuple[Panel, int]:
        """And their count. One of them can move a fitted vol by a factor of five, either way."""
        spreads = self.spreads_bp.copy()
        for column in spreads.T:
            logs = np.log(column[rows := np.flatnonzero(np.isfinite(column))])
            if (moves := np.abs(np.diff(logs))).any():
                limit = max(_WILD_DISTANCE, _WILD_MOVES * float(np.median(moves[moves > 0])))
                # Not scipy's median_filter, which in 1.15.0 corrupts memory.
                medians = np.median(sliding_window_view(np.pad(logs, 2, mode="reflect"), 5), axis=1)
                column[rows[np.abs(logs - medians) > limit]] = np.nan
        kept = np.isfinite(spreads).any(axis=1)
        tame = Panel(self.days[kept], self.tenors, spreads[kept], self.losses[kept], self.times, self.weights[kept])
        return tame, int(np.isnan(spreads).sum() - np.isnan(self.spreads_bp).sum())

    @functools.cached_property
    def step_days(self) -> float:
        """The usual time from one curve to the next."""
        return float(np.median(np.diff(self.days)))

    @functools.cached_property
    def level(self) -> float:
        """A rough intensity, to which parameters are scaled."""
        return float(np.nanmean(self.spreads_bp[:, 0] / self.losses)) / BP

    @functools.cached_property
    def steps(self) -> tuple[Ints, Ints]:
        """The kinds of step from one date to the next, as rows of (weekdays, days of weekends); and each date's."""
        days = np.append(self.days[0], self.days)
        dates = (days + 1).astype("datetime64[D]")
        weekdays = np.busday_count(dates[:-1], dates[1:])
        return np.unique(np.column_stack([weekdays, np.diff(days) - weekdays]), axis=0, return_inverse=True)

    @functools.cached_property
    def arrays(self) -> tuple[Floats, Floats, Floats, Ints, Ints, Ints]:
        """Log spreads, losses, weights, each date's kind of step, the passes of the filter, and each tenor's
        neighbour on the side of the first."""
        logs = np.ascontiguousarray(np.log(self.spreads_bp))
        moves = np.nan_to_num(np.abs(np.diff(last_seen(logs), axis=0))).max(axis=1)
        passes = np.append(_FIRST_PASSES, 1 + np.searchsorted(_LARGE_MOVES, moves))
        rising, ranks = np.argsort(self.tenors), np.argsort(np.argsort(self.tenors))
        neighbours = rising[ranks + np.sign(ranks[0] - ranks)]
        return logs, self.losses, self.weights, self.steps[1].ravel(), passes, neighbours
