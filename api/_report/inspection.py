"""What `inspect` prints."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr
from rich.console import Console

from hazardgrid._report.tables import Table, day, fixed
from hazardgrid.storage.export import as_text
from hazardgrid.storage.reading.account import Reading, tenor_label
from hazardgrid.storage.schema import meanings

_NAMES_SHOWN, _SET_ASIDE_SHOWN = 15, 50


def spread_rows(quotes: xr.Dataset) -> Iterator[tuple[str, ...]]:
    """The header and the quotes, sorted. Upfronts add two columns, and only where there are any."""
    names = ["spread_bp", *(("upfront_bp", "coupon_bp") if np.isfinite(quotes["upfront_bp"].values).any() else ())]
    yield ("date", "entity", "tenor", *names)
    entities = [as_text(entity) for entity in quotes["entity"].values]
    tenors, cubes = ([f"{tenor:.10g}" for tenor in quotes["tenor"].values], [quotes[name].values for name in names])
    for row, (date, types) in enumerate(zip(map(day, quotes["date"].values), quotes["quote_type"].values, strict=True)):
        for entity, tenor in np.argwhere(types):
            values = (cube[row, entity, tenor] for cube in cubes)
            yield (
                date,
                entities[entity],
                tenors[tenor],
                *("" if np.isnan(each) else f"{each:.12g}" for each in values),
            )


def set_aside_table(set_aside: xr.Dataset, most: int = _SET_ASIDE_SHOWN) -> Table | None:
    count, names = set_aside.sizes["record"], ["file", "sheet", "row", "column", "value", "reason"]
    rows = [list(map(str, row)) for row in zip(*(set_aside[name].values[:most] for name in names), strict=True)]
    caption = f"Set aside: {count:,}" + (f", of which the first {most}" if count > most else "")
    return Table(caption, names, rows, "<<><><") if count else None


def describe_reading(reading: Reading, console: Console) -> None:
    quotes, rows = reading.quotes, []
    console.print(reading.summary())
    kinds = meanings(quotes["quote_type"])
    for index, entity in enumerate(quotes["entity"].values[:_NAMES_SHOWN]):
        own = quotes.isel(entity=index)
        types = own["quote_type"].values
        last = own.isel(date=np.flatnonzero(types.any(axis=1))[-1])
        terms = [kinds[code] for code in np.unique(types) if code] + ["bid/ask"] * bool(own["bid_bp"].count())
        values = np.fmax(last["spread_bp"].values, last["upfront_bp"].values)
        counts = [f"{np.count_nonzero(types.any(axis=1)):,}", fixed(last["recovery"].item(), 2)]
        rows.append([entity, ", ".join(terms), day(last["date"].values), *counts, *(fixed(each, 2) for each in values)])
    header = ["name", "quoted as", "last date", "dates", "recovery", *map(tenor_label, quotes["tenor"].values)]
    more = f", first {_NAMES_SHOWN} names" * (quotes.sizes["entity"] > _NAMES_SHOWN)
    Table(f"The last curve as read, in bp{more}", header, rows, "<<<").print(console)
    if table := set_aside_table(reading.set_aside):
        table.print(console)
