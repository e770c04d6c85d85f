"""Dates in any usual spelling. The order of day and month is proven by the file or given by the user."""

from __future__ import annotations

import dataclasses
import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.reading.cells.sheets import Cells

_MONTH_NAMES = (
    "january janvier januar janeiro enero gennaio januari",
    "february fevrier februar fevereiro febrero febbraio februari",
    "march mars marz mrz marco marzo maart mrt",
    "april avril abril aprile",
    "may mai maio mayo maggio mei maj",
    "june juin juni junho junio giugno",
    "july juillet juli julho julio luglio",
    "august aout agosto augustus",
    "september septembre setembro septiembre settembre",
    "october octobre oktober outubro octubre ottobre",
    "november novembre novembro noviembre",
    "december decembre dezember dezembro diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"[ t:,_]+\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt|[a-z]{3,4})? ?([-+]\d{2}:?(\d{2})?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. _年]) ?(\d{1,2}) ?(?:\2|月) ?(\d{1,4})[.日]?")
_PARTS = re.compile(r"\d+|[a-z]+")
_FILLERS = {"st", "nd", "rd", "th", "de", "of"}
_YEARS = range(1970, 2200)
_SERIALS = (25_569, 80_000)


@dataclasses.dataclass(frozen=True)
class _Unordered:
    """Three numbers whose roles the text does not settle."""

    parts: tuple[str, str, str]
    dotted: bool

    def read(self, order: str) -> datetime.date | None:
        year, month, day = (self.parts[order.index(letter)] for letter in "ymd")
        return _date(year, int(month), day)


def _date(year: str, month: int, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        return datetime.date(number, month, int(day)) if number in _YEARS else None
    except ValueError:
        return None


def parse_date(cell: Any) -> datetime.date | _Unordered | None:
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day) if cell.year in _YEARS else None
    text = tidy(cell).lstrip("'")
    if not 6 <= len(text) <= 48:
        return None
    text = "".join(each for each in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(each))
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if re.fullmatch(r"\d{8}(\.0|t\d{4,6}z?)?", text):
        return _date(text[:4], int(text[4:6]), text[6:8])
    if found := _NUMERIC.fullmatch(text):
        unordered = _Unordered((found[1], found[3], found[4]), found[2] == ".")
        return unordered.read("ymd") if len(found[1]) == 4 else unordered
    parts = [part for part in _PARTS.findall(text) if part not in _FILLERS]
    numbers, months = ([part for part in parts if part.isdigit()], [_MONTHS[part] for part in parts if part in _MONTHS])
    if len(parts) != 3 or len(numbers) != 2 or not months:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _date(year, months[0], day)


def find_date(text: str) -> str | None:
    """A date inside a title or a file's name."""
    shapes = (
        r"\d{4}[-_/.]\d\d[-_/.]\d\d|\d{8}|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?\w{0,2}[- ]?[^\W\d]{3,9}\.?[- ]?\d\d(?:\d\d)?"
    )
    found = re.findall(rf"(?<!\d)({shapes}|[^\W\d]{{3,9}}\.? \d\d?\w{{0,2}},? \d{{4}})(?!\d)", text)
    dates = [each for each in found if parse_date(each)]
    return dates[0] if len(set(dates)) == 1 else None


def _infer_order(place: str, unordered: dict[Any, _Unordered], notes: list[str]) -> str:
    readings = {order: [each.read(order) for each in unordered.values()] for order in ("dmy", "mdy", "ymd")}
    counts = {order: sum(day is not None for day in days) for order, days in readings.items()}
    texts = [tidy(cell) for cell in unordered]
    # Year-first with two digits is so rare that it must be the only order that reads every date.
    if counts["ymd"] > max(counts["dmy"], counts["mdy"]):
        notes.append("dates read as year/month/day, the only order that fits them all")
        return "ymd"
    pairs = list(zip(texts, readings["dmy"], readings["mdy"], strict=True))
    day_first = [text for text, dmy, mdy in pairs if dmy and not mdy]
    month_first = [text for text, dmy, mdy in pairs if mdy and not dmy]
    if day_first and month_first:
        raise FileError(
            f"{place}: {day_first[0]!r} has the day first and {month_first[0]!r} the month; "
            "mend the file, or set --date-order to set the others aside"
        )
    if day_first or month_first:
        notes.append(
            f"dates read with the {'day' if day_first else 'month'} first, as {(day_first or month_first)[0]!r} shows"
        )
        return "dmy" if day_first else "mdy"
    if all(each.dotted for each in unordered.values()):
        notes.append(f"dates read with the day first, as dates with dots are ({texts[0]!r})")
    elif doubtful := [text for text, dmy, mdy in pairs if dmy != mdy]:
        raise FileError(f"{place}: {doubtful[0]!r} may have the day or the month first; set --date-order dmy or mdy")
    return "dmy"


def _from_serial(cell: Any) -> datetime.date | None:
    try:
        days = float(str(cell).replace(",", "."))
    except ValueError:
        return None
    return datetime.date(1899, 12, 30) + datetime.timedelta(int(days)) if _SERIALS[0] <= days < _SERIALS[1] else None


def read_dates(place: str, cells: Cells, order: str | None, notes: list[str]) -> NDArray[np.datetime64]:
    """The cells of a column of dates; NaT where one is none. Plain numbers are a workbook's day numbers."""
    codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    parsed = [parse_date(cell) or _from_serial(cell) for cell in uniques]
    if unordered := {cell: each for cell, each in zip(uniques, parsed, strict=True) if isinstance(each, _Unordered)}:
        order = order or _infer_order(place, unordered, notes)
    days = [each.read(str(order)) if isinstance(each, _Unordered) else each for each in parsed]
    return np.asarray(np.array(days, dtype="datetime64[D]")[codes])
