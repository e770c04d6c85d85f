"""The sheets of a workbook as a user sees them: percent cells carry their sign, and merged cells their value."""

from __future__ import annotations

import decimal
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook
from xlrd import XLRDError
from xlrd.compdoc import CompDocError

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells import limits
from hazardgrid.storage.reading.cells.number_formats import Formats, Shown, Span, column_number
from hazardgrid.storage.reading.cells.sheets import Sheet, WithUnit, grid

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    ParseError,
    XLRDError,
    CompDocError,
    struct.error,
    LookupError,
)


def _check_zip(path: Path, data: bytes) -> None:
    """Refuse a workbook that would swell beyond the limits, before it is unpacked."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(path, sum(entry.file_size for entry in archive.infolist()))
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as member:
                    if corner := re.search(rb'dimension ref="[A-Z0-9]+:([A-Z]+)(\d+)"', member.read(4096)):
                        limits.check_cells(path, int(corner[2]), column_number(corner[1].decode()))


def _show_units(rows: list[list[Any]], units: dict[tuple[int, int], Shown]) -> None:
    for (row, column), (unit, power) in units.items():
        if row < len(rows) and column < len(rows[row]) and type(number := rows[row][column]) in (float, int):
            rows[row][column] = WithUnit(float(decimal.Decimal(repr(number)).scaleb(power)), unit)


def _spread_merged(rows: list[list[Any]], spans: Sequence[Span]) -> None:
    """A merged value holds for each of its rows, and a number for each of its columns.

    Text across columns is a title or a header over others, which the search for headers knows by its gaps.
    """
    for (top, left), (bottom, right) in spans:
        if top >= len(rows) or left >= len(rows[top]):
            continue
        value = rows[top][left]
        end = min(right + 1, len(rows[top])) if isinstance(value, float | int | WithUnit) else left + 1
        for row in rows[top : bottom + 1]:
            if row.count("") < len(row):
                row[left:end] = [value] * (end - left)


def workbook_sheets(path: Path, data: bytes, wanted: Sequence[str] | None) -> Iterator[Sheet]:
    try:
        if data.startswith(b"PK"):
            _check_zip(path, data)
        book, formats = CalamineWorkbook.from_filelike(io.BytesIO(data)), Formats(data)
        names = {name.strip().casefold(): name for name in book.sheet_names}
        for name in wanted or ():
            if name.strip().casefold() not in names:
                raise FileError(f"{path}: has no sheet {name!r}; it has {', '.join(book.sheet_names)}")
        for name in [names[each.strip().casefold()] for each in wanted] if wanted else book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            limits.check_cells(path, sheet.total_height, sheet.total_width)
            if rows := sheet.to_python(skip_empty_area=False):
                units, merged = formats.of(name)
                _show_units(rows, units)
                _spread_merged(rows, merged or sheet.merged_cell_ranges or [])
            filled = ((number, row) for number, row in enumerate(rows, 1) if row.count("") < len(row))
            yield Sheet(path, name, *grid(path, filled)[:2])
    except _DAMAGE as error:
        raise FileError(f"{path}: is not a readable workbook: {error}") from None
