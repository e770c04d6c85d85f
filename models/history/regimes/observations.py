"""From a spread history to the changes that the regime model sees, on an even grid of steps.

A move across a gap, or after a run of stale quotes, is one observation that spans several steps: its mean and
variance are that many times a step's, and the steps before it are unobserved.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hazardgrid.models.common import Floats, Ints, choice
from hazardgrid.models.market.days import YEAR

TRANSFORMS = ("changes", "log-changes")
STALE_SHARE = 0.03
"""With a larger share of changes exactly 0, these are taken for stale quotes and not for observations."""

_HOLIDAY_DAYS = 5
_TRADING_DAYS = 252.0


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    changes: Floats
    """NaN where a step is unobserved."""
    spans: Floats
    places: Ints
    """The step of each change that was given."""
    steps_per_year: float
    zero_share: float
    gaps: int

    @functools.cached_property
    def seen(self) -> Floats:
        """The observed changes, each scaled to one step."""
        return np.asarray((self.changes / np.sqrt(self.spans))[np.isfinite(self.changes)])

    @functools.cached_property
    def scale(self) -> float:
        """A typical change, which no outlier moves; 0 if all are alike."""
        if self.seen.size < 2 or self.seen.min() == self.seen.max():
            return 0.0
        return float(np.median(np.abs(self.seen[self.seen != 0])))


def from_changes(
    changes: Floats, spans: Ints | None = None, steps_per_year: float = _TRADING_DAYS, stale: bool | None = None
) -> Observations:
    """`stale` says whether zeros are stale quotes; by default their share decides."""
    spans = np.ones(changes.size, dtype=np.int64) if spans is None else spans
    places, given = np.cumsum(spans) - 1, np.isfinite(changes)
    share = float(np.mean(changes[given] == 0)) if given.any() else np.nan
    values, lengths = np.full(int(spans.sum()), np.nan), np.ones(int(spans.sum()))
    fresh = changes != 0 if (share > STALE_SHARE if stale is None else stale) else np.ones(changes.size, dtype=bool)
    values[places[fresh]], lengths[places[fresh]] = changes[fresh], np.diff(places[fresh], prepend=-1)
    return Observations(values, lengths, places, steps_per_year, share, int(np.sum(spans > 1) + np.sum(~given)))


def usual_step(days: Ints) -> float:
    """In days; 1 for an archive of trading days."""
    return float(np.median(np.diff(days))) if days.size > 1 else 1.0


def from_levels(
    days: Ints, levels: Floats, transform: str, step_days: float | None = None, stale: bool | None = None
) -> Observations:
    """From positive spreads on rising days. Weekends and holidays are no gap."""
    step, lengths = step_days or usual_step(days), np.diff(days)
    mean_step = YEAR / _TRADING_DAYS if step < 2 else step
    spans = np.where(lengths > 1.5 * step + _HOLIDAY_DAYS * (step < 2), np.rint(lengths / mean_step), 1).astype(
        np.int64
    )
    changes = np.diff(np.log(levels) if choice("transform", transform, TRANSFORMS) == "log-changes" else levels)
    return from_changes(changes, spans, YEAR / mean_step, stale)
