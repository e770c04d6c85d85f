"""Rows that have lost or gained a cell, so that the later ones stand under their neighbours' labels.

`values` are a table's numbers by row and column, with NaN for a gap.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.evidence.relations import Floats

_FAR, _NEAR, _SLACK = 0.15, 0.05, 0.02
"""Log ratios: of a cell to its column on another date, to the next column there, and what is as good as equal."""
_LIKE_A_SPREAD = 4.0


def _matches(row: Floats, other: Floats, step: int) -> int:
    """How many cells are far from the `other` row's, and near to those `step` columns on; 0 if a later one is not."""
    moved = np.roll(np.append(other, np.nan), -step)[:-1]
    with np.errstate(all="ignore"):
        in_place, shifted = np.abs(np.log(row / other)), np.abs(np.log(row / moved))
    matches = (in_place > _FAR) & (shifted < _NEAR)
    later = np.logical_or.accumulate(matches) & np.isfinite(row)
    return int(matches.sum()) if np.all(shifted[later] < np.fmax(in_place[later] + _SLACK, _NEAR)) else 0


def against_neighbours(
    values: Floats, days: NDArray[np.datetime64], keys: Sequence[NDArray[Any]], short: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The rows that end a column before or after those of the same `keys` on the dates around, and then match them.

    One cell may match by chance, so it counts only in a line that is too `short` and has a row on either side.
    """
    filled = np.isfinite(values)
    ends, shifted = values.shape[1] - filled[:, ::-1].argmax(axis=1), np.zeros(len(values), dtype=bool)
    order = np.flatnonzero(filled.any(axis=1) & ~np.isnat(days))
    if not order.size or np.ptp(ends[order]) == 0:
        return shifted
    order = order[np.lexsort([days[order], *(key[order] for key in keys)])]
    alike = np.logical_and.reduce([key[order][1:] == key[order][:-1] for key in keys])
    steps = np.where(alike, np.diff(ends[order]), np.nan)
    before, after = np.append(np.nan, -steps), np.append(steps, np.nan)
    step = np.fmax(before, after)
    for at in np.flatnonzero((np.abs(step) == 1) & (step == np.fmin(before, after))):
        row, around = order[at], [order[at + side] for side, each in ((-1, before), (1, after)) if each[at] == step[at]]
        least = 1 if short[row] and len(around) == 2 else 2
        shifted[row] = all(_matches(values[row], values[other], int(step[at])) >= least for other in around)
    # A sound row at the end of a history matches a shifted neighbour too, which has the better witnesses.
    blame = shifted[order] * (1 + short[order] + 2 * np.isfinite(before + after))
    shifted[order[1:][alike & (blame[1:] < blame[:-1])]] = False
    shifted[order[:-1][alike & (blame[:-1] < blame[1:])]] = False
    return shifted


def into_the_names(values: Floats, codes: NDArray[np.intp], names: Sequence[str]) -> NDArray[np.bool_]:
    """The rows that lack their last value, and whose name is a number like their first, among names in words."""
    numbers = np.array(
        [text if (text := name.replace(",", ".")).replace(".", "", 1).isdecimal() else "nan" for name in names], float
    )
    once, numbered = np.bincount(codes, minlength=len(names)) == 1, np.isfinite(numbers)
    if not numbered.any() or 2 * numbered[codes].sum() > codes.size:
        return np.zeros(codes.size, dtype=bool)
    with np.errstate(all="ignore"):
        alike = np.abs(np.log(numbers[codes] / values[:, 0])) < np.log(_LIKE_A_SPREAD)
    return np.asarray(alike & once[codes] & np.isnan(values[:, -1]))
