"""Reading interest-rate files of any supported layout."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells.account import merged_notes
from hazardgrid.storage.reading.cells.loop import Reader, read_sources
from hazardgrid.storage.reading.cells.sources import TABLE_SUFFIXES, Given, find_sources
from hazardgrid.storage.reading.rates.choice import chosen
from hazardgrid.storage.reading.rates.quotes import RateOptions, RateQuote, RateSet
from hazardgrid.storage.reading.rates.sheets import read_rate_sheet
from hazardgrid.storage.reading.rates.xml import read_xml


@dataclasses.dataclass
class RateReading:
    sets: list[RateSet]
    """All in one currency."""
    hashes: dict[str, str]
    notes: list[str]


def _compounding(rows: pd.DataFrame, options: RateOptions, currency: str, notes: list[str]) -> pd.Series:
    compounding = rows["compounding"].astype(object)
    if options.compounding:
        return pd.Series(options.compounding, rows.index)
    coupons = "annual" if currency in ("EUR", "CHF") else "semiannual"
    for kind, usual, note in (
        ("zero", "continuous", "zero rates are taken to compound continuously, ACT/365"),
        ("par", coupons, f"par yields are taken to be those of bonds with {coupons} coupons"),
    ):
        if (unsaid := (rows["kind"] == kind) & (compounding == "")).any():
            notes.append(f"{note}; `compounding` changes that")
            compounding = compounding.mask(unsaid, usual)
    return compounding


def _table_sets(rows: pd.DataFrame, options: RateOptions, currency: str, notes: list[str]) -> list[RateSet]:
    rows = chosen(rows, notes).sort_values("date", kind="stable", ignore_index=True)
    if not currency and (rows["kind"] == "ois").any() and not (rows["kind"] == "swap").any():
        notes.append("overnight-index swaps of no currency get the terms of USD, EUR and CHF; see `currency`")
        currency = "USD"
    columns = (rows["kind"], rows["years"], rows["value"], _compounding(rows, options, currency, notes))
    quotes = list(map(RateQuote, *(column.tolist() for column in columns)))
    dates, starts = np.unique(rows["date"].to_numpy().astype("datetime64[D]"), return_index=True)
    by_date = zip(rows["place"].iloc[starts], dates.tolist(), starts, [*starts[1:], None], strict=True)
    return [RateSet(place, date, quotes[start:stop], currency) for place, date, start, stop in by_date]


def read_rate_files(given: Sequence[Given], options: RateOptions) -> RateReading:
    """The rates of each day. XML gives them ready; tables are laid together first, as each may hold one series."""
    reader = Reader[RateSet | pd.DataFrame](
        "interest rates",
        options,
        lambda sheet, notes: [read_rate_sheet(sheet, options, notes)],
        read_xml=lambda path, text, notes: read_xml(path, text, options, notes),
    )
    harvest = read_sources(find_sources(given, (*TABLE_SUFFIXES, ".xml")), reader)
    sets = [each for each in harvest.records if isinstance(each, RateSet)]
    tables = [each for each in harvest.records if not isinstance(each, RateSet)]
    notes = merged_notes(harvest.notes)

    currencies = {each.currency for each in sets}.union(*(table["currency"].unique() for table in tables)) - {""}
    currency = (options.currency or min(currencies, default="")).upper()
    if others := ", ".join(sorted(currencies - {currency})):
        if not options.currency:
            message = f"{harvest.place}: holds rates in {currency}, {others}; choose one with `currency`"
            raise Doubt(message, currency=sorted(currencies))
        notes.append(f"left out the rates in {others}")
    sets = [dataclasses.replace(each, currency=currency) for each in sets if each.currency in ("", currency)]
    rows = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"currency": []})
    if len(rows := rows[rows["currency"].isin(["", currency])]):
        sets += _table_sets(rows, options, currency, notes)
    if not sets:
        raise FileError(f"{harvest.place}: holds no {currency} rates, only {others}")
    return RateReading(sets, harvest.hashes, notes)
