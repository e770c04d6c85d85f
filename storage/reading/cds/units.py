"""The unit of the numbers: basis points, percent or decimals.

A wrong factor of 100 is the worst mistake that a reader can make. So a unit comes from the cell, the user or
a label; failing these it is inferred only if just one reading gives spreads that a market could show.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.meaning import QUOTE_FIELDS
from hazardgrid.storage.reading.cds.records import Records
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions

# The median spreads, in bp, for which a reading is credible. Basis points are the market's norm and get most room.
_CREDIBLE = {"bp": (0.5, 100_000.0), "percent": (3.0, 5_000.0), "decimal": (1.0, 9_000.0)}
_BROAD = (5.0, 1_500.0)  # the median of many names, or of years of history
_MANY_NAMES, _MANY_DAYS = 10, 3 * 365
_DISTRESSED_BP, _SAFE_BP = 1_000.0, 50.0
_WORDS = {"bp": "basis points", "percent": "percent", "decimal": "decimals"}


@dataclasses.dataclass(frozen=True)
class _Evidence:
    median: float
    broad: bool
    slope: float
    """The usual ratio of a curve's longest spread to its shortest, or NaN."""

    def objection(self, unit: str) -> str | None:
        level = self.median * TO_BP[unit]
        low, high = _BROAD if self.broad and unit != "bp" else _CREDIBLE[unit]
        if not low <= level <= high:
            return f"would be {level:,.4g} bp" if level < 1e4 else f"would be {level:,.0f} bp"
        if unit != "bp" and level >= _DISTRESSED_BP and self.slope > 1.3:
            return f"would be {level:,.0f} bp on a steeply rising curve"
        if unit == "percent" and level <= _SAFE_BP and self.slope < 0.9:
            return f"would be {level:,.4g} bp on a falling curve"
        return None


def _evidence(group: Sequence[Records]) -> _Evidence | None:
    frames = []
    for each in group:
        keep = np.flatnonzero(np.isnan(each.scales) & (each.values > 0) & ~np.isnat(each.dates))
        names = np.array([curve[0] for curve in each.curves], dtype=object)
        columns = {"name": names[each.curve[keep]], "date": each.dates[keep], "tenor": each.tenors[keep]}
        frames.append(pd.DataFrame(columns | {"value": each.values[keep]}))
    frame = pd.concat(frames)
    if frame.empty:
        return None
    days = frame["date"].drop_duplicates().sort_values()
    broad = frame["name"].nunique() >= _MANY_NAMES or (len(days) >= 36 and (days.max() - days.min()).days >= _MANY_DAYS)
    some = frame[frame["date"].isin(days[:: max(len(frame) // 50_000, 1)])].sort_values(["tenor", "value"])
    ends = some.groupby(["name", "date"]).agg(["first", "last"])
    ends = ends[ends["tenor", "last"] >= 2 * ends["tenor", "first"]]
    slope = (ends["value", "last"] / ends["value", "first"]).median() if len(ends) else np.nan
    return _Evidence(float(frame["value"].median()), broad, float(slope))


def _apply(group: Sequence[Records], unit: str) -> None:
    for each in group:
        each.scale = TO_BP[unit]


def _labelled_spreads(group: Sequence[Records], unit: str) -> None:
    evidence = _evidence(group)
    if evidence and not _CREDIBLE[unit][0] / 2 <= evidence.median * TO_BP[unit] <= 100_000:
        raise FileError(
            f"{group[0].file}: {group[0].column!r} is labelled as {_WORDS[unit]}, but its median {evidence.median:g} "
            f"would be {evidence.median * TO_BP[unit]:,.4g} bp; set --unit bp, percent or decimal"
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


def _infer_spreads(files: dict[str, list[Records]], labelled: dict[str, set[str]], notes: dict[str, list[str]]) -> None:
    evidence = {file: found for file, group in files.items() if (found := _evidence(group))}
    credible = {file: [unit for unit in TO_BP if not found.objection(unit)] for file, found in evidence.items()}
    # Daily files of one layout share a unit, so those that show it settle it for the others.
    layouts = {file: frozenset(each.column.casefold() for each in files[file]) for file in credible}
    shown: dict[frozenset[str], set[str]] = {}
    for file, units in credible.items():
        shown.setdefault(layouts[file], set()).update(units if len(units) == 1 else ())
    for file, units in credible.items():
        found, peers = evidence[file], shown[layouts[file]] | labelled.get(file, set())
        _check_alike(files[file], found.median)
        if len(units) == 1:
            others = " and ".join(f"as {_WORDS[unit]} {found.objection(unit)}" for unit in TO_BP if unit not in units)
            reason = f"the median {found.median:.4g} {others}"
        elif len(peers) == 1 and peers <= set(units):
            units, reason = list(peers), "so are the spreads beside them"
        else:
            readings = " or ".join(f"{found.median * TO_BP[unit]:,.4g} bp ({unit})" for unit in units or TO_BP)
            raise FileError(
                f"{file}: gives no unit, and its median spread {found.median:.4g} may be {readings}; "
                "set --unit bp, percent or decimal"
            )
        notes[file].append(f"spreads read as {_WORDS[units[0]]}: {reason}")
        _apply(files[file], units[0])


def _settle_term(each: Records) -> None:
    """Recoveries and coupons, whose few usual values show their unit."""
    values = each.values[np.isnan(each.scales) & np.isfinite(each.values)]
    middle = float(np.median(values)) if values.size else 0.0
    if each.field == "recovery":
        _apply([each], "percent" if middle > 1 else "decimal")
    elif each.unit:
        _apply([each], each.unit)
    else:  # 25 to 1,000 bp
        _apply([each], "decimal" if middle < 0.2 else "percent" if middle < 20 else "bp")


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
    _infer_spreads(unlabelled, known, notes)
    return kept
