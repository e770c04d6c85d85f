"""How series of numbers follow from one another, whatever they are called.

Every function takes plain arrays with NaN for a gap. `previous` gives, for each row, the row of the same curve on
the date before, or -1.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.intp]

_NEARLY_ALL, _TRIED_FIRST = 0.95, 16
_WIDEST_BAR = 0.25
"""The usual distance from a day's low to its high, as a share of the low."""


def median(values: Floats) -> float:
    finite = np.sort(values[np.isfinite(values)])  # for short arrays, many times as fast as `np.median`
    return float(finite[finite.size // 2] + finite[(finite.size - 1) // 2]) / 2 if finite.size else np.nan


def last_digit(values: Floats) -> float:
    """The value of the last digit that any of the numbers is written with, from 1 down to 10⁻⁹."""
    finite = values[np.isfinite(values)]
    exact = (digits for digits in range(9) if np.all(np.abs(np.round(finite, digits) - finite) < 1e-10))
    return 10.0 ** -next(exact, 9)


def _before(values: Floats, previous: Rows) -> Floats:
    return np.where(previous >= 0, values[previous], np.nan)


def usual_move(values: Floats, previous: Rows) -> float:
    """The median change from one date to the next, as a share of the usual size."""
    return median(np.abs(values - _before(values, previous))) / (median(np.abs(values)) or np.nan)


def changes_sign(values: Floats) -> bool:
    """Whether negative numbers are part of the series, and no slip or mark for a missing value."""
    finite = values[np.isfinite(values)]
    negative = finite[finite < 0]
    marks = np.isin(negative, (-1, -9, -99, -999, -9999)).all()
    if finite.size < 3 or 5 * negative.size < finite.size or marks:
        return False
    return bool(np.unique(negative).size > 1 or negative[0] > -40)


def is_change_of(changes: Floats, levels: Floats, previous: Rows) -> bool:
    """Whether `changes` are the differences or returns of `levels`, to the digits that both are written with."""
    before = _before(levels, previous)
    known = np.isfinite(changes) & (levels > 0) & (before > 0)
    if np.count_nonzero(changes[known]) < 2:
        return False
    rounding, level_rounding = last_digit(changes) / 2, last_digit(levels)
    changes, now, before = changes[known], levels[known], before[known]
    candidates = [(now - before, np.full(now.size, level_rounding))]
    for scale, relative in itertools.product((1, 100), (now / before - 1, np.log(now / before))):
        candidates.append((scale * relative, scale * level_rounding / before))
    for expected, slack in candidates:
        tolerance = rounding + np.minimum(slack, 0.05 * np.abs(expected)) + 1e-12
        if np.mean(np.abs(changes - expected) <= tolerance) >= 0.8:
            return True
    return False


def agree(values: Floats, expected: Floats) -> bool:
    """Whether nearly all `values` are the `expected` ones, rounded as they are written."""
    known = np.isfinite(values + expected)
    misses = np.abs(values - expected)[known]
    return bool(known.any() and np.mean(misses <= last_digit(values) / 2 + 1e-9) >= _NEARLY_ALL)


def _varies(values: Floats) -> bool:
    """Whether a series has enough different values, and steps, for a match with it to be no chance."""
    finite = values[np.isfinite(values)]
    return bool(np.unique(finite).size > 2 and np.unique(np.diff(finite).round(9)).size > 1)


def is_log_of(values: Floats, levels: Floats) -> bool:
    logs = np.log(np.where(levels > 0, levels, np.nan))
    return _varies(values) and (agree(values, logs) or agree(values, logs / np.log(10)))


def days_behind(values: Floats, levels: Floats, previous: Rows) -> int:
    """On how many dates with a move `values` are the `levels` of the date before; 0 unless they always are."""
    before = _before(levels, previous)
    known = np.isfinite(values + before + levels)
    follows = _varies(levels) and np.array_equal(values[known], before[known])
    return int(np.count_nonzero(levels[known] != before[known])) if follows else 0


def gap_between(values: Floats, first: Floats, second: Floats) -> str | None:
    """ "difference" or "ratio", if `values` are that of two series which do not move in proportion."""
    ratios = first / np.where(second > 0, second, np.nan)
    gap = "difference" if agree(values, first - second) else "ratio" if agree(values, ratios) else None
    return gap if gap and np.unique(values[np.isfinite(values)]).size > 2 and _varies(ratios.round(3)) else None


@dataclasses.dataclass(frozen=True)
class Bar:
    """The positions of a high, a low, and the series that stay between them."""

    high: int
    low: int
    inside: tuple[int, ...]


def _never_above(lower: Floats, upper: Floats) -> bool:
    both = np.isfinite(lower + upper)
    return bool(both.any() and np.mean(lower[both] <= upper[both]) >= _NEARLY_ALL)


def find_bar(series: Sequence[Floats]) -> Bar | None:
    """The close pair that encloses the most other series, if any encloses one."""
    ordered = np.array([[_never_above(lower, upper) for upper in series] for lower in series])
    bars = []
    for low, high in itertools.permutations(range(len(series)), 2):
        if ordered[low, high] and median(series[high] - series[low]) < _WIDEST_BAR * median(series[low]):
            inside = np.flatnonzero(ordered[low] & ordered[:, high]).tolist()
            bars.append(Bar(high, low, tuple(each for each in inside if each not in (low, high))))
    return max((bar for bar in bars if bar.inside), key=lambda bar: len(bar.inside), default=None)


def trades_like_a_bar(bar: Bar, series: Sequence[Floats], previous: Rows) -> bool:
    """Whether two series cross between a high and a low that are about a day's move apart.

    Four names keep their order, or else part by much more than they move in a day.
    """
    first, last = series[bar.inside[0]], series[bar.inside[-1]]
    width = median(series[bar.high] - series[bar.low]) / median(first)
    return bool(np.any(first > last) and np.any(first < last) and width < 4 * usual_move(first, previous))


def opens_after(opening: Floats, closing: Floats, previous: Rows) -> bool:
    """Whether `opening` starts each day where `closing` ended the last, and clearly not the other way round."""
    overnight, two_days = np.abs(opening - _before(closing, previous)), np.abs(closing - _before(opening, previous))
    known = np.isfinite(overnight + two_days)
    steps = np.count_nonzero(known)
    return bool(steps >= 2 and overnight[known].sum() < (0.7 if steps > 30 else 0.33) * two_days[known].sum())


def _statistics(values: Floats) -> dict[str, Floats]:
    """Of each column, which has two numbers or more."""
    ordered, count, columns = np.sort(values, axis=0), np.isfinite(values).sum(axis=0), np.arange(values.shape[1])
    total, least, greatest = np.nansum(values, axis=0), ordered[0], ordered[count - 1, columns]
    return {
        "mean": total / count,
        "median": (ordered[count // 2, columns] + ordered[(count - 1) // 2, columns]) / 2,
        "sum": total,
        "least": least,
        "greatest": greatest,
        "standard deviation": np.sqrt(np.nansum((values - total / count) ** 2, axis=0) / (count - 1)),
        "range": greatest - least,
        "count": count,
    }


@dataclasses.dataclass(frozen=True)
class Summary:
    statistic: str
    chance: float
    """Roughly how likely an unrelated series among the others would come as close."""


def summary_of(values: Floats, others: Floats) -> Summary | None:
    """The statistic of the `others`, one series a row, that `values` equal to the digits written."""
    known = np.isfinite(values) & (np.isfinite(others).sum(axis=0) >= 2)
    if not known.any():
        return None
    values, at = values[known], np.flatnonzero(known)
    digit, some = last_digit(values), slice(None, None, max(at.size // _TRIED_FIRST, 1))
    # Nearly all series are no statistic, and a few of their dates show it.
    tried = np.array(list(_statistics(others[:, at[some]]).values()))
    if np.mean(np.abs(tried - values[some]) <= digit + 1e-9 * np.abs(values[some]), axis=1).max() < 0.5:
        return None
    tolerance = (digit + min(last_digit(others[:, at]), digit)) / 2 + 1e-9 * np.abs(values)
    statistics = _statistics(others[:, at])
    for statistic, expected in statistics.items():
        if np.mean((misses := np.abs(expected - values)) <= tolerance) >= _NEARLY_ALL:
            # A series that hardly moves repeats one coincidence, so only values that differ widely count.
            distinct = np.unique(np.floor(values / (8 * tolerance.max())), return_index=True)[1]
            with np.errstate(all="ignore"):
                chances = np.minimum(np.maximum(2 * misses, digit) / statistics["range"], 1)[distinct]
            return Summary(statistic, float(np.prod(chances)))
    return None
