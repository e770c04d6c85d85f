"""The numbers of one series, each with its date, curve, tenor and meaning, and where it stood."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.evidence.names import NamedValues
from hazardgrid.storage.reading.cds.evidence.series import Series
from hazardgrid.storage.reading.cds.keys import Curve
from hazardgrid.storage.reading.cells.settings import TO_BP

_NAMED_VALUES = 200_000
"""How many quotes the names of a table are judged by."""


@dataclasses.dataclass(eq=False)
class Records:
    """The filled cells of one series."""

    file: str
    sheet: str
    column: str
    field: str
    quote_type: str
    unit: str | None
    """As a label gives it."""
    rows: NDArray[np.int64]
    dates: NDArray[np.datetime64]
    curves: list[Curve]
    curve: NDArray[np.intp]
    """Indexes `curves`."""
    tenors: NDArray[np.float64]
    """NaN for none, and ∞ for a value that holds for every tenor."""
    values: NDArray[np.float64]
    scales: NDArray[np.float64]
    """Basis points in the unit that each cell or its row gives; NaN where they give none."""
    unreadable: dict[int, str]
    """The text of the cells that are no number, by position."""
    scale: float = np.nan
    """Basis points in one unit of the other values; NaN until it is settled."""
    seconds: NDArray[np.float64] | None = None
    """The time of day of each, where that decides between duplicates."""


def without_names(records: Records, names: set[str]) -> Records:
    unwanted = np.array([curve[0] in names for curve in records.curves])
    at = np.flatnonzero(~unwanted[records.curve])
    arrays: dict[str, Any] = {key: value[at] for key, value in vars(records).items() if isinstance(value, np.ndarray)}
    places = np.searchsorted(at, list(records.unreadable)).tolist()
    unreadable = {
        new: text
        for new, (old, text) in zip(places, records.unreadable.items(), strict=True)
        if not unwanted[records.curve[old]]
    }
    curves = [("", *curve[1:]) if curve[0] in names else curve for curve in records.curves]
    return dataclasses.replace(records, curves=curves, unreadable=unreadable, **arrays)


def named_values(records: list[Records], every: list[Series]) -> NamedValues | None:
    """The first mid quotes of the records of these series, with the names in the order of the file."""
    mids = [(each, series) for each, series in zip(records, every, strict=True) if each.field == "mid"]
    most, parts = max(_NAMED_VALUES // max(len(mids), 1), 20), []
    numbers = {"": 0}
    for each, series in mids:
        at = np.flatnonzero(np.isfinite(each.values + each.tenors) & ~np.isnat(each.dates))[:most]
        in_percent = (each.scales[at] == TO_BP["percent"]) | (each.unit == "percent")
        names = np.array([numbers.setdefault(curve[0], len(numbers)) for curve in each.curves])[each.curve[at]]
        cells = each.dates[at].astype(np.int64) * 1e3 + each.tenors[at]
        claimed = np.full(at.size, bool(series.claim or series.told or each.quote_type == "upfront"))
        place = np.full(at.size, series.column.index) if series.label.name else each.rows[at]
        parts.append((names, cells, each.values[at], claimed, in_percent & (each.quote_type != "upfront"), place))
    columns = zip(("name", "cell", "value", "claimed", "in_percent", "place"), zip(*parts, strict=True), strict=False)
    quotes = {key: np.concatenate(arrays) for key, arrays in columns}
    if not (named := np.flatnonzero(quotes.get("name", ()))).size:
        return None
    named = named[np.argsort(quotes["place"][named], kind="stable")]
    return NamedValues.of(list(numbers), {key: values[named] for key, values in quotes.items()})
