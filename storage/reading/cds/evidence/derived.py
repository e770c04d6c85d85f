"""Columns that follow from their neighbours or from the date: changes, yesterday's values, logs, widths, years."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from hazardgrid.storage.reading.cds.evidence import relations, words
from hazardgrid.storage.reading.cds.evidence.series import Series

_NEAR_COLUMNS = 6
_STANDARD_COUPONS_BP = (25, 100, 300, 500, 1000)
_TWO_TENORS = re.compile(r"\d ?y(ears?|rs?)? ?[-–−/x]? ?\d+ ?y", re.IGNORECASE)
_MOST_PAIRED = 12
"""Pairs of columns are tried only in a table of this many."""


def _changed_level(series: Series, near: Sequence[Series]) -> Series | None:
    """The series whose changes these are."""
    previous = series.sample.previous
    if not relations.usual_move(series.values, previous) > 0.1 and not np.any(series.values < 0):
        return None
    return next((each for each in near if relations.is_change_of(series.values, each.values, previous)), None)


def _as_a_change(series: Series, near: Sequence[Series]) -> str | None:
    if series.claim and words.bar_part(series.title) != "change" and not re.search("[Δ∆]", series.title):
        return None
    if level := _changed_level(series, near):
        return f"the change of {level.title!r}"
    return "it is often negative" if relations.changes_sign(series.values) else None


def _as_a_count(series: Series) -> str | None:
    values = series.values
    if series.claim or values.size < 3 or not np.all(values % 1 == 0):
        return None
    if np.isin(values, (0, 1)).all() or (values[0] <= 1 and np.all(np.diff(values) == 1)):
        return "a flag or a row number"
    return "a part of the date" if any(np.array_equal(values, part) for part in series.sample.date_parts) else None


def _as_a_copy(series: Series, near: Sequence[Series], one_name: bool) -> str | None:
    for other in (each for each in near if each.is_quote):
        if relations.is_log_of(series.values, other.values):
            return f"the log of {other.title!r}"
        if relations.days_behind(series.values, other.values, series.sample.previous) >= (2 if one_name else 8):
            return f"{other.title!r} of the date before"
    return None


def _as_a_gap(series: Series, earlier: Sequence[Series]) -> str | None:
    for first, second in itertools.permutations((each for each in earlier if each.is_quote), 2):
        if gap := relations.gap_between(series.values, first.values, second.values):
            return f"the {gap} of {first.title!r} and {second.title!r}"
    return None


def _leave_out_widths(every: Sequence[Series]) -> None:
    """Beside a bid and an ask, "spread" may be the distance between them."""
    sides = {(series.curve, series.field): series for series in every if series.field in ("bid", "ask")}
    for series in (each for each in every if each.field == "mid" and not each.told):
        bid, ask = (sides.get((series.curve, side)) for side in ("bid", "ask"))
        if bid and ask and relations.agree(series.values, ask.values - bid.values) and series.size < bid.size:
            series.leave_out(f"the distance from {bid.title!r} to {ask.title!r}")


def _leave_out_look_backs(every: Sequence[Series]) -> None:
    """No CDS runs for a day or a week. After 5Y, the columns 1W, 1M and 1Y look back over those periods."""
    termed = [each for each in every if each.is_quote and each.label.tenor is not None and not each.told]
    longest, looking_back = 0.0, False
    for series in termed:
        tenor = series.label.tenor or 0.0
        looking_back = tenor < longest and (looking_back or 0 < tenor < 0.05) and not series.claim
        if looking_back and not series.label.has("bare"):
            series.leave_out("a change, or an earlier value")
        longest = max(longest, tenor)


def _leave_out_slopes(every: Sequence[Series]) -> None:
    """A label with two tenors, beside those with one, is of a slope or a forward."""
    termed = [each for each in every if each.is_quote and each.label.tenor and not (each.told or each.label.name)]
    for series in termed if len(termed) > 1 else ():
        if any(map(_TWO_TENORS.search, series.column.headers)):
            series.leave_out("a slope or a forward")


def find_coupons(every: Sequence[Series]) -> None:
    """For a table of one name a row. A "spread" that is always 100 or 500, beside one that moves, is the coupon."""
    mids = [series for series in every if series.field == "mid" and not series.date]
    fixed = [each for each in mids if not each.told and each.quote_type != "upfront" and _is_standard(each.values)]
    for series in fixed if len(mids) <= _MOST_PAIRED else ():
        moving = [each for each in mids if each not in fixed and each.label.tenor == series.label.tenor]
        if any(each.quote_type == "upfront" and each.size for each in moving):
            if all(each.field != "coupon" for each in every) and not series.label.has("par", "conventional"):
                series.field = "coupon"
        elif series.values.size > 1 and any(series.label.name or each.claim >= series.claim for each in moving):
            series.leave_out("it looks like a coupon; --column coupon=NAME would read it")


def _is_standard(values: relations.Floats) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and np.isin(finite, _STANDARD_COUPONS_BP).all())


def leave_out_derived(every: Sequence[Series], one_name: bool) -> None:
    """With `one_name` the columns are not for names, so less must be left to chance."""
    _leave_out_widths(every)
    _leave_out_look_backs(every)
    _leave_out_slopes(every)
    for index, series in enumerate(every if len(every) > 1 else ()):
        if not (series.is_quote and series.label.name) or series.told or series.date or series.label.has("upfront"):
            continue
        near = [*every[max(index - _NEAR_COLUMNS, 0) : index], *every[index + 1 : index + _NEAR_COLUMNS + 1]]
        reason = _as_a_change(series, near)
        if not (reason or words.is_borrower(series.label.name)):
            reason = _as_a_count(series)
            if not reason and len(every) <= _MOST_PAIRED:
                reason = _as_a_copy(series, near, one_name) or _as_a_gap(series, every[:index])
        if reason:
            series.leave_out(reason)
