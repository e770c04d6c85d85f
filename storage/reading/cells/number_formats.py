"""The cells of a workbook whose number format shows a unit, and the merged cells that calamine does not report."""

from __future__ import annotations

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import xlrd

Shown = tuple[str, int]
"""The unit that a format shows, and the power of ten by which it multiplies the number."""
Span = tuple[tuple[int, int], tuple[int, int]]
"""The first and the last (row, column) of merged cells, from 0."""

_BUILT_IN = {9: "0%", 10: "0.00%"}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_TABLE, _OFFICE = _ODS % "table", _ODS % "office"
# The types of the records of a binary workbook.
_ROW, _NUMBER_CELLS, _FORMAT, _STYLE, _SHEET, _MERGE, _CELL_STYLES = 0, (2, 5, 9), 44, 47, 156, 176, 617


def shown_unit(code: str) -> Shown | None:
    """`0.00%` multiplies by 100; `0.00"%"` and `0 "bp"` only label the number."""
    if "%" in _LITERAL.sub("", code).split(";")[0]:
        return "%", 2
    label = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(code.split(";")[0])).strip(" ()").lower()
    return {"%": ("%", 0), "bp": ("bp", 0), "bps": ("bp", 0)}.get(label)


def _styles_with_unit(codes: dict[int, str], styles: list[int]) -> dict[int, Shown]:
    shown = (shown_unit((_BUILT_IN | codes).get(number, "")) for number in styles)
    return {style: unit for style, unit in enumerate(shown) if unit}


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Those of an xlsb part: a type and a length, each in groups of seven bits, and then the content."""
    at = 0
    while at < len(data):
        numbers = []
        for _ in range(2):
            number = shift = 0
            while True:
                number, shift, at = number | (data[at] & 127) << shift, shift + 7, at + 1
                if data[at - 1] < 128:
                    break
            numbers.append(number)
        yield numbers[0], data[at : at + numbers[1]]
        at += numbers[1]


def _wide_text(data: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + 2 * struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end].decode("utf-16-le"), end


def column_number(letters: str) -> int:
    """1 for A."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


class Formats:
    """Of one workbook: xlsx, xlsm, xlsb, xls or ods."""

    def __init__(self, data: bytes) -> None:
        self._book: Any = None
        if not data.startswith(b"PK"):
            self._book = xlrd.open_workbook(
                file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO()
            )
            codes = {number: each.format_str or "" for number, each in self._book.format_map.items()}
            self._styles, self._read = _styles_with_unit(codes, [xf.format_key for xf in self._book.xf_list]), self._xls
            return
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._names = {name.lower(): name for name in self._zip.namelist()}
        if "content.xml" in self._names:
            self._read = self._ods
        elif "xl/workbook.bin" in self._names:
            self._styles, self._read = self._xlsb_styles(), self._xlsb
        else:
            self._styles, self._read = self._xlsx_styles(), self._xlsx

    def of(self, sheet: str) -> tuple[dict[tuple[int, int], Shown], list[Span]]:
        """By (row, column) from 0, the unit that a cell shows; and the merged cells of xlsb and ods."""
        merged: list[Span] = []
        return dict(self._read(sheet, merged)), merged

    def _part(self, name: str) -> bytes:
        return self._zip.read(self._names[name.lower()])

    def _sheet_part(self, relations: str, identifier: str) -> bytes:
        targets = {each.get("Id"): each.get("Target", "") for each in ElementTree.fromstring(self._part(relations))}
        return self._part("xl/" + targets[identifier].lstrip("/").removeprefix("xl/"))

    def _xls(self, sheet: str, merged: list[Span]) -> Iterator[tuple[tuple[int, int], Shown]]:
        cells = self._book.sheet_by_name(sheet) if self._styles else None
        for row in range(cells.nrows) if cells else ():
            for column, cell in enumerate(cells.row(row) if cells else ()):
                if cell.xf_index in self._styles:
                    yield (row, column), self._styles[cell.xf_index]

    def _xlsx_styles(self) -> dict[int, Shown]:
        if "xl/styles.xml" not in self._names:
            return {}
        root = ElementTree.fromstring(self._part("xl/styles.xml"))
        codes = {int(each.attrib["numFmtId"]): each.get("formatCode", "") for each in root.iterfind("{*}numFmts/*")}
        return _styles_with_unit(codes, [int(each.get("numFmtId", 0)) for each in root.iterfind("{*}cellXfs/*")])

    def _xlsx(self, sheet: str, merged: list[Span]) -> Iterator[tuple[tuple[int, int], Shown]]:
        if not self._styles:
            return
        sheets = ElementTree.fromstring(self._part("xl/workbook.xml")).iterfind("{*}sheets/*")
        attributes = next(each.attrib for each in sheets if each.get("name") == sheet)
        identifier = next(value for key, value in attributes.items() if key.endswith("}id"))
        row = -1
        for _, element in ElementTree.iterparse(io.BytesIO(self._sheet_part("xl/_rels/workbook.xml.rels", identifier))):
            if element.tag.endswith("}row"):
                row, letters, skipped = int(element.get("r", row + 2)) - 1, "", 0
                for cell in element:  # a cell without an address follows the one before it
                    letters, skipped = (cell.attrib["r"], 0) if "r" in cell.attrib else (letters, skipped + 1)
                    if unit := self._styles.get(int(cell.get("s", 0))):
                        yield (row, column_number(letters.rstrip("0123456789")) + skipped - 1), unit
                element.clear()

    def _xlsb_styles(self) -> dict[int, Shown]:
        codes, styles, of_cells = {}, [], False
        for kind, record in _records(self._part("xl/styles.bin") if "xl/styles.bin" in self._names else b""):
            of_cells |= kind == _CELL_STYLES
            if kind == _FORMAT:
                codes[struct.unpack_from("<H", record)[0]] = _wide_text(record, 2)[0]
            elif kind == _STYLE and of_cells:
                styles.append(struct.unpack_from("<H", record, 2)[0])
        return _styles_with_unit(codes, styles)

    def _xlsb(self, sheet: str, merged: list[Span]) -> Iterator[tuple[tuple[int, int], Shown]]:
        identifiers = {}
        for kind, record in _records(self._part("xl/workbook.bin")):
            if kind == _SHEET:
                identifier, end = _wide_text(record, 8)
                identifiers[_wide_text(record, end)[0]] = identifier
        row = 0
        for kind, record in _records(self._sheet_part("xl/_rels/workbook.bin.rels", identifiers[sheet])):
            if kind == _ROW:
                row = struct.unpack_from("<I", record)[0]
            elif kind == _MERGE:
                top, bottom, left, right = struct.unpack_from("<4I", record)
                merged.append(((top, left), (bottom, right)))
            elif kind in _NUMBER_CELLS:
                column, style = struct.unpack_from("<2I", record)
                if unit := self._styles.get(style & 0xFFFFFF):
                    yield (row, column), unit

    def _ods(self, sheet: str, merged: list[Span]) -> Iterator[tuple[tuple[int, int], Shown]]:
        content = self._part("content.xml")
        if not re.search(rb"percentage|-spanned", content):
            return
        tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
        row = 0
        for line in next(each for each in tables if each.get(f"{_TABLE}name") == sheet).iter(f"{_TABLE}table-row"):
            rows, column = int(line.get(f"{_TABLE}number-rows-repeated", 1)), 0
            for cell in line:
                columns, tall, wide = (
                    int(cell.get(f"{_TABLE}number-{count}", 1))
                    for count in ("columns-repeated", "rows-spanned", "columns-spanned")
                )
                if tall * wide > 1:
                    merged.append(((row, column), (row + tall - 1, column + wide - 1)))
                if cell.get(f"{_OFFICE}value-type") == "percentage":
                    yield from (((row + i, column + j), ("%", 2)) for i in range(rows) for j in range(columns))
                column += columns
            row += rows
