"""Reading interest-rate files of any supported layout."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells import text
from hazardgrid.storage.reading.cells.account import merged_notes
from hazardgrid.storage.reading.cells.sheets import TABLE_SUFFIXES, find_files, load_sheets, read_bytes
from hazardgrid.storage.reading.cells.tables import NoTable
from hazardgrid.storage.reading.rates.quotes import RateOptions, RateSet
from hazardgrid.storage.reading.rates.tables import read_rate_sheet
from hazardgrid.storage.reading.rates.xml import read_xml


@dataclasses.dataclass
class RateReading:
    sets: list[RateSet]
    """All in one currency."""
    hashes: dict[str, str]
    notes: list[str]


def _read_file(path: Path, data: bytes, options: RateOptions, notes: list[str]) -> list[RateSet]:
    if data[:400].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<"):
        return read_xml(path, text.decode(path, data, options.encoding, notes), options, notes)
    sets: list[RateSet] = []
    refused = []
    for sheet in load_sheets(path, data, options.sheet, options.encoding, notes):
        try:
            sets += read_rate_sheet(sheet, options, notes)
        except NoTable as error:
            refused.append(error)
    if not sets:
        raise refused[0] if refused else NoTable(f"{path}: has no sheets")
    notes += [f"left out {str(error).removeprefix(f'{path}, ')}" for error in refused]
    return sets


def read_rate_files(paths: Sequence[Path], options: RateOptions) -> RateReading:
    sets: list[RateSet] = []
    hashes, notes = {}, dict[str, list[str]]()
    for path, named in find_files(paths, (*TABLE_SUFFIXES, ".xml")).items():
        data, digest = read_bytes(path)
        try:
            sets += _read_file(path, data, options, notes.setdefault(str(path), []))
            hashes[str(path)] = digest
        except NoTable as error:
            if named:
                raise FileError(str(error)) from None
            notes[str(path)] = [f"left out{str(error).removeprefix(str(path))}"]
    place, currencies = ", ".join(map(str, paths[:3])), sorted({each.currency for each in sets} - {""})
    if options.currency:
        wanted = options.currency.upper()
        sets = [dataclasses.replace(each, currency=wanted) for each in sets if each.currency in ("", wanted)]
    elif len(currencies) > 1:
        raise FileError(f"{place}: holds rates in {', '.join(currencies)}; choose one with `currency`")
    if not sets:
        raise FileError(f"{place}: holds no {options.currency or 'interest'} rates")
    return RateReading(sets, hashes, merged_notes(notes))
