"""Reading interest-rate files of any supported layout."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.account import merged_notes
from hazardgrid.storage.reading.cells.loop import Reader, read_sources
from hazardgrid.storage.reading.cells.sources import TABLE_SUFFIXES, Given, find_sources
from hazardgrid.storage.reading.rates.quotes import RateOptions, RateSet
from hazardgrid.storage.reading.rates.tables import read_rate_sheet
from hazardgrid.storage.reading.rates.xml import read_xml


@dataclasses.dataclass
class RateReading:
    sets: list[RateSet]
    """All in one currency."""
    hashes: dict[str, str]
    notes: list[str]


def read_rate_files(given: Sequence[Given], options: RateOptions) -> RateReading:
    reader = Reader(
        "interest rates",
        options,
        lambda sheet, notes: read_rate_sheet(sheet, options, notes),
        read_xml=lambda path, text, notes: read_xml(path, text, options, notes),
    )
    harvest = read_sources(find_sources(given, (*TABLE_SUFFIXES, ".xml")), reader)
    sets, hashes, notes, place = harvest.records, harvest.hashes, harvest.notes, harvest.place
    currencies = sorted({each.currency for each in sets} - {""})
    if options.currency:
        wanted = options.currency.upper()
        sets = [dataclasses.replace(each, currency=wanted) for each in sets if each.currency in ("", wanted)]
    elif len(currencies) > 1:
        raise FileError(f"{place}: holds rates in {', '.join(currencies)}; choose one with `currency`")
    if not sets:
        raise FileError(f"{place}: holds no {options.currency or 'interest'} rates")
    return RateReading(sets, hashes, merged_notes(notes))
