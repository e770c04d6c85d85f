"""What `inspect` prints."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from rich.console import Console

from hazardgrid._report.data.tables import Table, day, fixed
from hazardgrid.storage.reading.caps.quotes import CAP_QUOTES, describe_caps
from hazardgrid.storage.reading.cells.account import Reading
from hazardgrid.storage.reading.options.grid import SIDES
from hazardgrid.storage.reading.options.quotes import describe_options
from hazardgrid.storage.store.export import as_text
from hazardgrid.storage.store.schema import meanings, tenor_label, values_of

_NAMES_SHOWN, _OPTIONS_SHOWN, _SET_ASIDE_SHOWN, _ALIKE_SHOWN = 15, 25, 50, 3


def spread_rows(quotes: xr.Dataset) -> Iterator[tuple[str, ...]]:
    """The header and the quotes, sorted. Upfronts add two columns, and only where there are any."""
    names = ["spread_bp", *(("upfront_bp", "coupon_bp") if np.isfinite(quotes["upfront_bp"].values).any() else ())]
    yield ("date", "entity", "tenor", *names)
    entities = [as_text(entity) for entity in quotes["entity"].values]
    tenors, cubes = ([f"{tenor:.10g}" for tenor in quotes["tenor"].values], [quotes[name].values for name in names])
    for row, (date, types) in enumerate(zip(map(day, quotes["date"].values), quotes["quote_type"].values, strict=True)):
        for entity, tenor in np.argwhere(types):
            values = (cube[row, entity, tenor] for cube in cubes)
            yield (date, entities[entity], tenors[tenor], *map(_plain, values))


def set_aside_table(set_aside: xr.Dataset) -> Table | None:
    """A long list keeps a few values of each column and reason, so that one bad column does not hide the others."""
    count, names = set_aside.sizes["record"], ["file", "sheet", "row", "column", "value", "reason"]
    shown = set_aside[names].to_dataframe()[names]
    if count > _SET_ASIDE_SHOWN:
        shown = shown.groupby(["column", "reason"], dropna=False).head(_ALIKE_SHOWN).head(_SET_ASIDE_SHOWN)
    caption = f"Set aside: {count:,}" + f", of which {len(shown)} are shown" * (len(shown) < count)
    rows = [list(map(str, row)) for row in shown.itertuples(index=False)]
    return Table(caption, names, rows, "<<><><") if count else None


def describe_reading(reading: Reading, console: Console) -> None:
    quotes, rows = reading.quotes, []
    console.print(reading.summary())
    kinds = meanings(quotes["quote_type"])
    for index, entity in enumerate(quotes["entity"].values[:_NAMES_SHOWN]):
        of_name = quotes.isel(entity=index)
        types = of_name["quote_type"].values
        last = of_name.isel(date=np.flatnonzero(types.any(axis=1))[-1])
        terms = [kinds[code] for code in np.unique(types) if code] + ["bid/ask"] * bool(of_name["bid_bp"].count())
        values = np.fmax(last["spread_bp"].values, last["upfront_bp"].values)
        counts = [f"{np.count_nonzero(types.any(axis=1)):,}", fixed(last["recovery"].item(), 2)]
        rows.append([entity, ", ".join(terms), day(last["date"].values), *counts, *(fixed(each, 2) for each in values)])
    header = ["name", "quoted as", "last date", "dates", "recovery", *map(tenor_label, quotes["tenor"].values)]
    more = f", first {_NAMES_SHOWN} names" * (quotes.sizes["entity"] > _NAMES_SHOWN)
    Table(f"The last curve as read, in bp{more}", header, rows, "<<<").print(console)
    if table := set_aside_table(reading.set_aside):
        table.print(console)


def option_rows(quotes: xr.Dataset) -> Iterator[list[str]]:
    """The header and the option quotes, sorted, in a table that reads back the same."""
    arrays, words = values_of(quotes), {name: meanings(quotes[name]) for name in ("kind", "contract")}
    numbers = [f"{side}_{unit}" for unit in ("bp", "vol") for side in SIDES]
    yield [
        *("date", "entity", "contract", "coupon_bp", "expiry", "tenor", "maturity", "strike", "strike_type", "kind"),
        *(name.replace("vol", "vol_decimal") for name in numbers),
    ]
    for at in map(tuple, np.argwhere(arrays["kind"])):
        date, contract, kind = arrays["date"][at[0]], arrays["contract"][at[:2]], words["kind"][arrays["kind"][at]]
        expiry, maturity = (
            day(date + np.timedelta64(round(365 * years), "D")) if years > 0 else ""
            for years in (arrays["expiry_years"][at[:3]], arrays["maturity_years"][at[:3]])
        )
        yield [
            *(day(date), as_text(arrays["entity"][at[1]]), words["contract"][contract] * int(contract > 0)),
            *(_plain(arrays["coupon_bp"][at[:2]]), expiry, _plain(arrays["tenor_years"][at[:3]]), maturity),
            _plain(np.fmax(arrays["strike_bp"][at], arrays["strike_price"][at])),
            *("spread" if arrays["strike_bp"][at] > 0 else "price", kind.replace("either", "")),
            *(_plain(arrays[name][at]) for name in numbers),
        ]


def _plain(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.12g}"


def describe_option_reading(reading: Reading, console: Console) -> None:
    _describe(reading, describe_options(reading.quotes), option_rows(reading.quotes), console)


def cap_rows(quotes: xr.Dataset) -> Iterator[list[str]]:
    """The header and the cap quotes, sorted, in a table that reads back the same."""
    arrays = values_of(quotes)
    yield ["date", "maturity_years", "strike_bp", "price_bp", "black_vol_decimal", "normal_vol_decimal"]
    for at in map(tuple, np.argwhere(np.isfinite(arrays["maturity_years"]))):
        terms = [
            day(arrays["date"][at[0]]),
            _plain(arrays["maturity_years"][at]),
            _plain(arrays["strike_bp"][at]) or "ATM",
        ]
        yield [*terms, *(_plain(arrays[name][at]) for name in CAP_QUOTES)]


def describe_cap_reading(reading: Reading, console: Console) -> None:
    _describe(reading, describe_caps(reading.quotes), cap_rows(reading.quotes), console)


def _describe(reading: Reading, summary: str, table_rows: Iterator[list[str]], console: Console) -> None:
    console.print("\n".join([summary, *reading.remarks()]))
    header, *rows = itertools.islice(table_rows, _OPTIONS_SHOWN + 1)
    shown = [index for index in range(len(header)) if any(row[index] for row in rows)]
    header, *rows = ([row[index] for index in shown] for row in (header, *rows))
    Table("The first quotes as read", header, rows, "<<").print(console)
    if table := set_aside_table(reading.set_aside):
        table.print(console)
