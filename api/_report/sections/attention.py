"""What to do next, and the names that need a look. Both come from the store's last year, a few names at a time."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hazardgrid._report.data.archive import remarks
from hazardgrid._report.data.summary import POOR_FIT
from hazardgrid._report.data.tables import Table, day, fixed
from hazardgrid.models.common import Floats
from hazardgrid.pipeline.study.tables.inputs import DEFAULT_RATE
from hazardgrid.pipeline.study.tables.marks import nearest_tenor
from hazardgrid.storage.store.schema import (
    CURVES,
    MARKS,
    OK,
    OPTION_MARKET,
    PENDING,
    QUOTES,
    TRACK_RECORD,
    meanings,
    tenor_label,
)
from hazardgrid.storage.store.store import Store, Window

_NAMES_SHOWN, _NAMES_AT_ONCE = 15, 500
_YEAR, _QUARTER, _WEEK = np.array([365, 92, 7], "timedelta64[D]")
_LEAST_JUMP, _JUMP_MULTIPLE = 0.1, 4.0
"""A jump is a log change that is at least this large, and this many times the year's root-mean-square one."""
_INVERTED = 1.1
_LEAST_COVERAGE, _FEWEST_OUTCOMES = 0.6, 10
"""Of the 90% intervals. A year holds only four separate quarters, so a lesser shortfall is common."""


@dataclasses.dataclass(frozen=True)
class _Name:
    """One name's last year."""

    dates: np.ndarray
    tenors: Floats
    curves_bp: Floats
    """By (date, tenor)."""
    stale: np.ndarray
    """By tenor, on the last date."""
    failures: dict[str, str]
    """The status on the last date of `curves` and of `marks`, where it is a failure."""
    least_error: float
    """The best fit's average relative error on the last date."""
    covered: Floats
    """By date: whether the earlier forecast's interval held the spread."""

    @functools.cached_property
    def main_tenor(self) -> int:
        """The position of the tenor nearest to five years that it has quotes of."""
        quoted = self.tenors[np.isfinite(self.curves_bp).any(axis=0)]
        return int(np.argmin(np.abs(self.tenors - nearest_tenor(quoted, 5))))

    @property
    def quoted_rows(self) -> np.ndarray:
        return np.flatnonzero(self.curves_bp[:, self.main_tenor] > 0)

    @property
    def spreads_bp(self) -> Floats:
        return np.asarray(self.curves_bp[self.quoted_rows, self.main_tenor])

    @property
    def is_current(self) -> bool:
        return bool(np.isfinite(self.curves_bp[-1]).any())


def _jump(name: _Name) -> str | None:
    moves, dates = np.diff(np.log(name.spreads_bp)), name.dates[name.quoted_rows[1:]]
    recent = dates > name.dates[-1] - _WEEK
    if not recent.any() or np.count_nonzero(~recent) < 5:
        return None
    largest = int(np.argmax(np.abs(moves) * recent))
    if abs(moves[largest]) < max(_LEAST_JUMP, _JUMP_MULTIPLE * np.sqrt(np.mean(moves[~recent] ** 2))):
        return None
    return f"its spread moved {np.expm1(moves[largest]):+.0%} on {day(dates[largest])}"


def _no_curve(name: _Name) -> str | None:
    reason = name.failures.get(CURVES)
    return f"no hazard curve ({reason})" if reason and name.is_current else None


def _missed(name: _Name) -> str | None:
    known = name.covered[np.isfinite(name.covered)]
    if known.size < _FEWEST_OUTCOMES or known.mean() >= _LEAST_COVERAGE:
        return None
    return f"its 90% forecast intervals held {known.mean():.0%} of the last year's outcomes"


def _inverted(name: _Name) -> str | None:
    today, short = name.curves_bp[-1], int(np.argmin(np.abs(name.tenors - 1)))
    if short >= name.main_tenor or not today[short] > _INVERTED * today[name.main_tenor]:
        return None
    return f"its curve is inverted, with {tenor_label(name.tenors[short])} at {fixed(today[short], 0)} bp"


def _gone(name: _Name) -> str | None:
    return None if name.is_current else f"no quote since {day(name.dates[name.quoted_rows[-1]])}"


def _stale(name: _Name) -> str | None:
    return "its quote is stale" if name.stale[name.main_tenor] else None


def _no_mark(name: _Name) -> str | None:
    explained = _gone(name) or _stale(name) or _no_curve(name)
    return f"no mark ({reason})" if (reason := name.failures.get(MARKS)) and not explained else None


def _poor_fit(name: _Name) -> str | None:
    return f"the best curve model misses by {name.least_error:.0%}" if name.least_error > POOR_FIT else None


class _Check(NamedTuple):
    finding: Callable[[_Name], str | None]
    weight: int
    advice: str


_CHECKS = (
    _Check(_jump, 8, "Confirm the latest jump in {names} with a second source, as a bad quote moves every price."),
    _Check(_no_curve, 7, "Check the last quotes and rates of {names}: no hazard curve could be built from them."),
    _Check(_missed, 5, "Use the cautious end of the range for {names}: the last year's forecasts often missed."),
    _Check(_inverted, 4, "Review the recovery of {names}: an inverted curve points to distress, where it matters."),
    _Check(_gone, 3, "Find out why the quotes of {names} have stopped: a default, a new spelling or a missing file."),
    _Check(_stale, 3, "Get fresh quotes for {names}: repeated ones hide how far a spread has moved."),
    _Check(_no_mark, 2, "Add history or option quotes for {names}, which got no mark."),
    _Check(_poor_fit, 1, "Disregard the bands of {names}: no curve model fits. A `tc-` model meets any curve."),
)


def _last_statuses(store: Store, group: str, today: Window) -> list[str | None]:
    status = store.read(group, ["status"], today)["status"]
    words = meanings(status)
    return [None if code in (OK, PENDING) else words[code].replace("_", " ") for code in status.values[0].tolist()]


def _names(store: Store, dates: np.ndarray, columns: slice) -> Iterator[_Name]:
    first = int(np.searchsorted(dates, dates[-1] - _YEAR))
    year, today = Window(slice(first, None), columns), Window(slice(dates.size - 1, None), columns)
    spreads, stale = store.values(QUOTES, "spread_bp", year), store.values(QUOTES, "stale", today)[0]
    if CURVES in store.groups:  # an upfront counts as its conventional spread
        spreads = np.where(np.isnan(spreads), store.values(CURVES, "conventional_spread_bp", year), spreads)
    statuses = {group: _last_statuses(store, group, today) for group in (CURVES, MARKS) if group in store.groups}
    errors, covered = np.full(spreads.shape[1], np.nan), np.full(spreads.shape[:2], np.nan)
    for group in (group for group in store.groups if group.startswith("fits/")):
        errors = np.fmin(errors, store.values(group, "arpe", today)[0, :, 0])
    if TRACK_RECORD in store.groups:
        covered = store.values(TRACK_RECORD, "covered", year)[..., 0]
    tenors = store.axis(QUOTES, "tenor").values
    for at in range(spreads.shape[1]):
        failures = {group: reason for group, reasons in statuses.items() if (reason := reasons[at])}
        yield _Name(dates[first:], tenors, spreads[:, at], stale[at], failures, errors[at], covered[:, at])


class _Flagged(NamedTuple):
    entity: str
    spread_bp: float
    findings: dict[_Check, str]

    @property
    def urgency(self) -> tuple[int, float]:
        return sum(check.weight for check in self.findings), self.spread_bp


class Attention:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._dates, entities = (store.axis(QUOTES, axis).values for axis in ("date", "entity"))
        self._flagged: list[_Flagged] = []
        self._quoted = 0
        for first in range(0, entities.size, _NAMES_AT_ONCE):
            columns = slice(first, first + _NAMES_AT_ONCE)
            for entity, name in zip(entities[columns], _names(store, self._dates, columns), strict=True):
                if (name.dates[name.quoted_rows] >= name.dates[-1] - _QUARTER).any():  # else it is old news
                    self._quoted += 1
                    if findings := {check: text for check in _CHECKS if (text := check.finding(name))}:
                        self._flagged.append(_Flagged(str(entity), name.spreads_bp[-1], findings))
        self._flagged.sort(key=lambda name: name.urgency, reverse=True)

    def table(self) -> Table | None:
        """The most urgent first."""
        if not self._flagged:
            return None
        rows = [
            [name.entity, fixed(name.spread_bp, 0), "; ".join(name.findings.values())]
            for name in self._flagged[:_NAMES_SHOWN]
        ]
        shown = f", of which the {_NAMES_SHOWN} most urgent" * (len(self._flagged) > _NAMES_SHOWN)
        caption = f"Names that need attention on {day(self._dates[-1])}: {len(self._flagged):,} of {self._quoted:,}"
        return Table(caption + shown, ["name", "last spread, bp", "why"], rows, "<><")

    def sentences(self) -> list[str]:
        """That an archive's names were checked, where no table says so."""
        if self._flagged or self._quoted < 2 or self._dates.size < 2:
            return []
        return [f"None of the {self._quoted:,} names that were quoted in the last quarter needs attention."]

    def next_steps(self, *, rate: float | None, unfinished: bool) -> list[str]:
        steps = ["Run the same command again, to finish the run."] * unfinished
        if remarks(self._store, "warnings"):
            steps.append("Read the warnings about the input, under Data and status.")
        if rate == DEFAULT_RATE:
            steps.append(f"Check the flat rate of {rate:.0%}, which is the default. `--rate` or `[market]` sets yours.")
        by_check: dict[_Check, list[str]] = collections.defaultdict(list)
        for name in self._flagged:
            for check in name.findings:
                by_check[check].append(name.entity)
        steps += [check.advice.format(names=_listed(by_check[check])) for check in _CHECKS if check in by_check]
        return steps + list(_further_studies(self._store.groups, self._dates))


def _listed(names: list[str]) -> str:
    return " and ".join(names) if len(names) < 3 else f"{len(names):,} names ({names[0]} and others)"


def _further_studies(groups: list[str], dates: Any) -> Iterator[str]:
    kinds, long = {group.split("/")[0] for group in groups}, dates[-1] - dates[0] >= _YEAR
    if MARKS in kinds:
        yield "Quote from the marks. For a prudent value, take the 10% point if long the option, and the 90% if short."
    elif "option_fits" in kinds and OPTION_MARKET in kinds:
        yield (
            "Price with the model that has the least error on the option quotes. Its band is an inner bound, and the "
            "true one may be wider. For a price and a range that meet the quotes, add a `[marks]` table to the study."
        )
    elif "fits" in kinds and "option_fits" not in kinds:
        how = "add a `[marks]` table to the study" if long else "add a year of history, or option quotes"
        yield f"Do not quote an option from a fit to the curve alone. For one price with a range, {how}."
    if long and "backtest" not in kinds and kinds & {MARKS, "fits"}:
        yield "Before a validation, add a `[backtest]` table to the study: it tests hedges against simple rivals."
