"""The unit of the numbers: basis points, percent or decimals.

A wrong factor of 100 is the worst mistake that a reader can make. So a unit comes from the cell, the user or
a label; failing these it is inferred only if just one reading gives spreads that a market could show.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cds.evidence.relations import last_digit, median
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_FIELDS
from hazardgrid.storage.reading.cds.records import Records
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions

# The median spreads, in bp, for which a reading is credible. Basis points are the market's norm and get most room.
_CREDIBLE = {"bp": (0.5, 100_000.0), "percent": (3.0, 5_000.0), "decimal": (1.0, 9_000.0)}
_BROAD = (5.0, 1_500.0)  # the median of a market's names, or of years of history
_MANY_NAMES, _MANY_DAYS = 10, 3 * 365
_DISTRESSED_BP, _NEAR_DEFAULT_BP, _SAFEST_BP = 1_000.0, 10_000.0, 1.5
_STEEP, _INVERTED, _LIKE = 1.3, 0.75, 4.0
_WORDS = {"bp": "basis points", "percent": "percent", "decimal": "decimals"}


@dataclasses.dataclass(frozen=True)
class _Evidence:
    median: float
    top_decile: float
    many_names: bool
    many_years: bool
    slope: float
    """The usual ratio of a curve's longest spread to its shortest, or NaN."""
    coarse: bool
    """Whether as decimals the spreads would all be multiples of 10 bp."""
    to_stored: float
    """The usual ratio of a name's last spread in the store to its last number here, or NaN."""

    def _credible(self, unit: str) -> tuple[float, float]:
        low, high = _CREDIBLE[unit]
        if unit == "bp":
            return low, high
        if self.many_years or self.many_names:
            # Many names may all be distressed, but then their curves do not rise and few are near default.
            distressed = not (self.many_years or self.slope > 1 or self.top_decile * TO_BP[unit] > 8_000)
            low, high = _BROAD[0], 5_000.0 if distressed else _BROAD[1]
        if self.slope < _INVERTED:
            high = _NEAR_DEFAULT_BP
        return _SAFEST_BP if unit == "percent" and self.coarse else low, high

    def objection(self, unit: str) -> str | None:
        level, (low, high) = self.median * TO_BP[unit], self._credible(unit)
        if not low <= level <= high:
            return f"would be {level:,.4g} bp" if level < 1e4 else f"would be {level:,.0f} bp"
        if unit != "bp" and level >= _DISTRESSED_BP and self.slope > _STEEP:
            return f"would be {level:,.0f} bp on a steeply rising curve"
        return None

    @property
    def stored_unit(self) -> str | None:
        """The unit in which the names go on from where the store has them."""
        return next((unit for unit, scale in TO_BP.items() if 0.5 < self.to_stored / scale < 2), None)


def _unscaled(group: Sequence[Records]) -> dict[str, NDArray[Any]]:
    parts = []
    for each in group:
        at = np.flatnonzero(np.isnan(each.scales) & (each.values > 0) & ~np.isnat(each.dates))
        names = np.array([curve[0] for curve in each.curves], dtype=object)
        parts.append((names[each.curve[at]], each.dates[at], each.tenors[at], each.values[at]))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("name", "date", "tenor", "value"), columns, strict=True))


def _to_stored(frame: pd.DataFrame, options: ReadOptions) -> float:
    names = frame["name"].unique()
    stored = {name: options.stored_bp(options.entity if options.entity and names.size == 1 else name) for name in names}
    if not any(stored.values()):
        return np.nan
    latest = frame[frame["date"] == frame.groupby("name")["date"].transform("max")].groupby("name")["value"].median()
    return median((pd.Series(stored, dtype=float) / latest).to_numpy())


def _evidence(group: Sequence[Records], options: ReadOptions) -> _Evidence | None:
    if not (frame := _unscaled(group))["value"].size:
        return None
    (names, labels), values, tenors = pd.factorize(frame["name"]), frame["value"], frame["tenor"]
    days, day = np.unique(frame["date"], return_inverse=True)
    curves, termed = day * labels.size + names, np.flatnonzero(~np.isnan(tenors))
    order = termed[np.lexsort((values[termed], tenors[termed], curves[termed]))]
    first, last = order[np.diff(curves[order], prepend=-1) != 0], order[np.diff(curves[order], append=-1) != 0]
    spanned = tenors[last] >= 2 * np.maximum(tenors[first], 0.1)
    return _Evidence(
        median=median(values),
        top_decile=float(np.quantile(values, 0.9)),
        many_names=labels.size >= _MANY_NAMES,
        many_years=len(days) >= 36 and days[-1] - days[0] >= np.timedelta64(_MANY_DAYS, "D"),
        slope=median((values[last] / values[first])[spanned]),
        coarse=np.unique(values).size > 2 and last_digit(values) > 5e-4,
        to_stored=_to_stored(pd.DataFrame(frame), options) if options.joins_a_store else np.nan,
    )


def _apply(group: Sequence[Records], unit: str) -> None:
    for each in group:
        each.scale = TO_BP[unit]


def _labelled_spreads(group: Sequence[Records], unit: str) -> None:
    values = np.concatenate([each.values[np.isnan(each.scales) & (each.values > 0)] for each in group])
    if values.size and not _CREDIBLE[unit][0] / 2 <= (middle := median(values)) * TO_BP[unit] <= 100_000:
        raise Doubt(
            f"{group[0].file}: {group[0].column!r} is labelled as {_WORDS[unit]}, but its median {middle:g} "
            f"would be {middle * TO_BP[unit]:,.4g} bp; set --unit bp, percent or decimal",
            unit=list(TO_BP),
        )
    _apply(group, unit)


def _check_alike(group: Sequence[Records], dominant: float) -> None:
    """Unlabelled sheets of one file, or columns of one table, are read in one unit, so they must agree in size."""
    parts: dict[tuple[str, str], list[Records]] = {}
    for each in group:
        parts.setdefault((each.sheet, each.field), []).append(each)
    for part in parts.values() if len(parts) > 1 else ():
        values = np.concatenate([each.values[np.isnan(each.scales) & (each.values > 0)] for each in part])
        if values.size and not 1 / 40 < (ratio := float(np.median(values)) / dominant) < 40:
            raise FileError(
                f"{part[0].file}: {part[0].sheet or part[0].column!r} is {ratio:.3g} times the rest and may have "
                "another unit; put each unit in its header, or set --unit (with --sheet to read sheets one by one)"
            )


def _infer_spreads(
    files: dict[str, list[Records]], labelled: dict[str, set[str]], options: ReadOptions, notes: dict[str, list[str]]
) -> None:
    evidence = {file: signs for file, group in files.items() if (signs := _evidence(group, options))}
    credible = {file: [unit for unit in TO_BP if not signs.objection(unit)] for file, signs in evidence.items()}
    # Daily files of one layout share a unit, so those that show it settle it for the others.
    layouts = {file: frozenset(each.column.casefold() for each in files[file]) for file in credible}
    shown: dict[frozenset[str], set[str]] = {}
    for file, units in credible.items():
        shown.setdefault(layouts[file], set()).update(units if len(units) == 1 else ())
    for file, units in credible.items():
        signs, peers = evidence[file], shown[layouts[file]] | labelled.get(file, set())
        _check_alike(files[file], signs.median)
        if signs.stored_unit and units != [signs.stored_unit]:
            units, reason = [signs.stored_unit], "so they go on from the stored spreads"
        elif len(units) == 1:
            others = " and ".join(f"as {_WORDS[unit]} {signs.objection(unit)}" for unit in TO_BP if unit not in units)
            reason = f"the median {signs.median:.4g} {others}"
        elif len(peers) == 1 and peers <= set(units):
            units, reason = list(peers), "so are the spreads beside them"
        else:
            readings = " or ".join(f"{signs.median * TO_BP[unit]:,.4g} bp ({unit})" for unit in units or TO_BP)
            raise Doubt(
                f"{file}: gives no unit, and its median spread {signs.median:.4g} may be {readings}; "
                "set --unit bp, percent or decimal",
                unit=list(TO_BP),
            )
        notes[file].append(f"spreads read as {_WORDS[units[0]]}: {reason}")
        _apply(files[file], units[0])


def follow_percent_cells(records: Sequence[Records], options: ReadOptions, notes: list[str]) -> None:
    """Where some of a curve's cells show a percent sign, a bare one is in the unit that makes it their like.

    A workbook's cell that has lost its format, or was retyped as text, holds 0.046 or 4.6 beside 4.50%.
    """
    quotes = [each for each in records if each.field in QUOTE_FIELDS and each.unit != "bp" and not options.unit]
    if not (any(TO_BP["percent"] in each.scales for each in quotes) and any(np.isnan(e.scales).any() for e in quotes)):
        return
    numbers: dict[tuple[object, ...], int] = {}
    keys = [
        np.array([numbers.setdefault((each.quote_type, *curve), len(numbers)) for curve in each.curves])[each.curve]
        for each in quotes
    ]
    signed = [np.where(each.scales == TO_BP["percent"], np.abs(each.values), np.nan) for each in quotes]
    usual = pd.Series(np.concatenate(signed)).groupby(np.concatenate(keys)).median().reindex(range(len(numbers)))
    for each, key in zip(quotes, keys, strict=True):
        for unit in ("percent", "decimal"):
            with np.errstate(all="ignore"):
                ratios = np.abs(each.values) * TO_BP[unit] / TO_BP["percent"] / usual.to_numpy()[key]
            if (alike := np.isnan(each.scales) & (ratios > 1 / _LIKE) & (ratios < _LIKE)).any():
                each.scales = np.where(alike, TO_BP[unit], each.scales)
                notes.append(
                    f"bare numbers in {each.column!r} are read as {_WORDS[unit]}, like the cells with a % sign"
                )


def _settle_term(each: Records) -> None:
    """For the recoveries and coupons that do not show their own unit."""
    by_size = "percent" if median(each.values) > 1 else "decimal"
    _apply([each], by_size if each.field == "recovery" else each.unit or by_size)


def settle_units(records: list[Records], options: ReadOptions, notes: dict[str, list[str]]) -> list[Records]:
    """Fill in each `scale`. Upfronts of unknown unit are dropped where there are spreads to use instead."""
    labelled: dict[tuple[str, str], list[Records]] = {}
    unlabelled: dict[str, list[Records]] = {}
    known: dict[str, set[str]] = {}
    with_spreads = {each.file for each in records if each.field in QUOTE_FIELDS and each.quote_type != "upfront"}
    kept = []
    for each in records:
        if each.field not in QUOTE_FIELDS:
            _settle_term(each)
        elif not np.any(np.isnan(each.scales) & np.isfinite(each.values)):
            pass
        elif each.quote_type == "upfront":
            alone = each.file not in with_spreads
            if unit := options.upfront_unit or (alone and options.unit) or each.unit:
                _apply([each], unit)
            elif alone:
                raise FileError(f"{each.file}: gives no unit for {each.column!r}; set --unit (points are percent)")
            else:
                notes[each.file].append(f"left out {each.column!r}, which has no unit; --upfront-unit would use it")
                continue
        elif options.unit:
            if each.unit not in (None, options.unit):
                notes[each.file].append(
                    f"--unit {options.unit} overrides the label, which says {_WORDS[str(each.unit)]}"
                )
            _apply([each], options.unit)
        elif each.unit:
            labelled.setdefault((each.file, each.unit), []).append(each)
            known.setdefault(each.file, set()).add(each.unit)
        else:
            unlabelled.setdefault(each.file, []).append(each)
        kept.append(each)
    for (_, unit), group in labelled.items():
        _labelled_spreads(group, unit)
    _infer_spreads(unlabelled, known, options, notes)
    return kept
