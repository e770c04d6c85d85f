"""Dates in any usual spelling. The order of day and month is proven by the file or given by the user."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.reading.cells.sheets import Cells, Sheet, distinct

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
    r"(?:^|[ t:,_]+)(?P<hour>\d{1,2})[:h](?P<minute>\d{2})(:(?P<second>\d{2}([.,]\d+)?))? ?((?P<half>[ap])\.?m\.?)? ?"
    r"(z|[a-z]{2,5})? ?((?P<sign>[-+])(?P<hours>\d{1,2}):?(?P<minutes>\d{2})?)? ?"
    r"([\[(]?([a-z_]+/[a-z_/]+|[a-z]{3,5})[\])]?|\([a-z ]+\))?$"
)
_DOTTED_TIME = re.compile(r"(?<=\S{8}[ t])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. _年]) ?(\d{1,2}) ?(?:\2|月) ?(\d{1,4})[.日]?")
_NAMED_MONTH = re.compile(r"(\d\d)[-/. ]?([^\W\d_]{3,9})\.?[-/. ]?(\d\d)(?!\d)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_PARTS = re.compile(r"\d+|[a-z]+")
_FILLERS = {"st", "nd", "rd", "th", "de", "of"}
_YEARS = range(1970, 2200)
_SERIALS = (25_569, 80_000)
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_UNIX_NOTE = "the dates are Unix times, read on the clock of UTC"
_DAY_SECONDS = 86_400
_EPOCH = datetime.date(1970, 1, 1)


class UnprovenOrder(FileError):
    """Dates that may have the day or the month first."""


@dataclasses.dataclass(frozen=True)
class _Unordered:
    """Three numbers whose roles the text does not settle."""

    parts: tuple[str, str, str]
    separator: str

    @property
    def shape(self) -> str:
        return self.separator.join(("n", "n", "n" * len(self.parts[2])))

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
        # The first day of 1970 is what a whole number such as 20240304 becomes when it is taken for nanoseconds.
        day = datetime.date(cell.year, cell.month, cell.day) if cell.year in _YEARS else None
        return None if day == _EPOCH else day
    text = tidy(cell).lstrip("'")
    return _parse_text(text) if 6 <= len(text) <= 64 else None


def _with_colons(text: str) -> str:
    """Finnish and Danish timestamps end in 16.30."""
    return _DOTTED_TIME.sub(lambda time: ":".join(filter(None, time.groups())), text)


@functools.lru_cache(maxsize=1 << 16)
def _parse_text(text: str) -> datetime.date | _Unordered | None:
    if _ISO.fullmatch(text):
        return _date(text[:4], int(text[5:7]), text[8:])
    if not any(map(str.isdigit, text)):
        return None
    text = "".join(each for each in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(each))
    text = _WEEKDAY.sub("", _TIME.sub("", _with_colons(text)))
    if re.fullmatch(r"\d{8}(\.0|t\d{4,6}z?|([01]\d|2[0-3])[0-5]\d[0-5]\d)?", text):
        return _date(text[:4], int(text[4:6]), text[6:8])
    if match := _NUMERIC.fullmatch(text):
        unordered = _Unordered((match[1], match[3], match[4]), match[2])
        return unordered.read("ymd") if len(match[1]) == 4 else unordered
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
    written = re.findall(rf"(?<!\d)({shapes}|[^\W\d]{{3,9}}\.? \d\d?\w{{0,2}},? \d{{4}})(?!\d)", text)
    dates = [each for each in written if parse_date(each)]
    return dates[0] if len(set(dates)) == 1 else None


def _may_have_the_year_first(readings: dict[str, list[datetime.date | None]]) -> bool:
    """24/03/14, 24/03/15 and 24/03/18 are one week, or one day of three years. The 30th and 31st end a year."""
    whole = {order: [day for day in days if day] for order, days in readings.items() if all(days)}
    spans = {order: (max(days) - min(days)).days for order, days in whole.items()}
    span = spans.pop("ymd", 0)
    return 0 < 3 * span < min(spans.values(), default=0) and max(whole["ymd"]).year < 2030


def _infer_order(sheet: Sheet, unordered: dict[_Unordered, str]) -> tuple[str, str]:
    """The order of these dates, each with its text, and the reason; "" for dates that read alike in both."""
    readings = {order: [each.read(order) for each in unordered] for order in ("dmy", "mdy", "ymd")}
    counts = {order: sum(day is not None for day in days) for order, days in readings.items()}
    # Year-first with two digits is so rare that it must be the only order that reads every date.
    if counts["ymd"] > max(counts["dmy"], counts["mdy"]):
        return "ymd", "dates read as year/month/day, the only order that fits them all"
    if _may_have_the_year_first(readings):
        raise Doubt(
            f"{sheet.place}: {next(iter(unordered.values()))!r} may have the year first, which makes the dates days "
            "apart, or last, which makes them years apart; set --date-order ymd, dmy or mdy",
            date_order=("dmy", "mdy", "ymd"),
        )
    pairs = list(zip(unordered.values(), readings["dmy"], readings["mdy"], strict=True))
    day_first = [text for text, dmy, mdy in pairs if dmy and not mdy]
    month_first = [text for text, dmy, mdy in pairs if mdy and not dmy]
    if day_first and month_first:
        raise FileError(
            f"{sheet.place}: {day_first[0]!r} has the day first and {month_first[0]!r} the month; "
            "mend the file, or set --date-order to set the others aside"
        )
    shapes, proven, first = (
        {each.shape for each in unordered},
        sheet.findings.date_orders,
        {"dmy": "day", "mdy": "month"},
    )
    if day_first or month_first:
        order = "dmy" if day_first else "mdy"
        proven |= {shape: order if proven.get(shape, order) == order else "" for shape in shapes}
        return order, f"dates read with the {first[order]} first, as {(day_first or month_first)[0]!r} shows"
    if all(each.separator == "." for each in unordered):
        return "dmy", f"dates read with the day first, as dates with dots are ({pairs[0][0]!r})"
    if not (doubtful := [text for text, dmy, mdy in pairs if dmy != mdy]):
        return "dmy", ""
    siblings = {sheet.findings.sibling_orders.get(shape, "") for shape in shapes}
    if len(siblings) == 1 and (order := siblings.pop()):
        return order, f"dates read with the {first[order]} first, as the other files or sheets show"
    raise UnprovenOrder(
        f"{sheet.place}: {doubtful[0]!r} may have the day or the month first; set --date-order dmy or mdy"
    )


def _with_year_first(cell: Any) -> datetime.date | None:
    """14 March 2024 for 24-Mar-14; None for a date of any other shape."""
    match = _NAMED_MONTH.match(tidy(cell)) if isinstance(cell, str) else None
    day = parse_date(f"{match[3]} {match[2]} {match[1]}") if match else None
    return day if isinstance(day, datetime.date) else None


def settle_year_first(sheet: Sheet, trade_dates: Cells, order: str | None) -> None:
    """Decide for `read_dates` which end of 24-Mar-14 is the year. Maturities cannot show it: they are years apart."""
    shaped = [cell for cell in distinct(trade_dates)[1] if isinstance(cell, str) and _NAMED_MONTH.match(tidy(cell))]
    cells = list(filter(_with_year_first, shaped))
    pairs = [(day, _with_year_first(cell)) for cell in cells if isinstance(day := parse_date(cell), datetime.date)]
    usual, turned = np.array(pairs, dtype="datetime64[D]").reshape(-1, 2).T
    if not usual.size:
        return
    if order:
        sheet.date_state["year_first"] = order == "ymd" and not 3 * np.ptp(usual) < np.ptp(turned)
        return
    compact = _may_have_the_year_first({"dmy": usual.tolist(), "ymd": turned.tolist()})
    on_weekdays = usual.size >= 20 and np.is_busday(turned).all() and np.is_busday(usual).mean() < 0.9
    if (compact or on_weekdays) and len(cells) == len(shaped):
        raise Doubt(
            f"{sheet.place}: the dates run from {turned.min()} to {turned.max()} if {tidy(cells[0])!r} has the year "
            f"first, or else from {usual.min()} to {usual.max()}; set --date-order ymd or dmy",
            date_order=("dmy", "ymd"),
        )


def agreed_orders(proven: Iterable[dict[str, str]]) -> dict[str, str]:
    """For each shape of date, the order of all the files that prove one, if they agree."""
    orders: dict[str, set[str]] = {}
    for shown in proven:
        for shape, order in shown.items():
            orders.setdefault(shape, set()).add(order)
    return {shape: each.pop() for shape, each in orders.items() if len(each) == 1 and "" not in each}


def _unordered_in(uniques: Iterable[Any]) -> dict[_Unordered, str]:
    return {parsed: tidy(cell) for cell in uniques if isinstance(parsed := parse_date(cell), _Unordered)}


def _order(sheet: Sheet, unordered: dict[_Unordered, str], notes: list[str]) -> str:
    """The sheet's order, which all its dates so far must bear out. If a sample leaves it open, all rows are asked."""
    state = sheet.date_state
    seen: dict[_Unordered, str] = state.setdefault("seen", {})
    if unordered.keys() <= seen.keys():
        return str(state["order"])
    seen |= {each: text for each, text in unordered.items() if each not in seen}
    try:
        order, reason = _infer_order(sheet, seen)
    except UnprovenOrder:
        if sheet.stream is None:
            raise
        columns = [index for index, column in enumerate(sheet.cells.T) if _unordered_in(column[-50:])]
        for chunk in sheet.chunks():
            for index in columns:
                seen |= _unordered_in(distinct(chunk.cells(index))[1])
        order, reason = _infer_order(sheet, seen)
    if state.get("reason") and state["order"] != order:
        raise Doubt(f"{sheet.place}: its first dates and its later ones have different orders; set --date-order")
    if reason and not state.get("reason"):
        notes.append(reason)
    state |= {"order": order, "reason": reason}
    return order


def _counted_days(cell: Any) -> float | None:
    """Days since 1970 in a plain number: a workbook's day number, or Unix time in seconds, ms, µs or ns."""
    try:
        number = float(str(cell).replace(",", "."))
    except ValueError:
        return None
    if _SERIALS[0] < number < _SERIALS[1]:
        return number - _SERIALS[0]
    seconds = (number / 1000**power for power in range(4))
    return next((each / _DAY_SECONDS for each in seconds if _UNIX_SECONDS[0] <= each < _UNIX_SECONDS[1]), None)


def _from_number(cell: Any, notes: list[str]) -> datetime.date | None:
    if (days := _counted_days(cell)) is None:
        return None
    if float(str(cell).replace(",", ".")) > _SERIALS[1] and _UNIX_NOTE not in notes:
        notes.append(_UNIX_NOTE)
    return _EPOCH + datetime.timedelta(int(days))


def read_dates(sheet: Sheet, cells: Cells, order: str | None, notes: list[str]) -> NDArray[np.datetime64]:
    """The cells of a column of dates; NaT where one is none. A time with a zone keeps the date on its own clock.

    Without an `order`, the calls for one sheet share the one that its dates prove, or else those of its siblings.
    """
    codes, uniques = distinct(cells)
    turned = sheet.date_state.get("year_first")
    parsed = [(turned and _with_year_first(cell)) or parse_date(cell) or _from_number(cell, notes) for cell in uniques]
    if order is None and any(isinstance(each, _Unordered) for each in parsed):
        order = _order(sheet, _unordered_in(uniques), notes)
    days = [each.read(str(order)) if isinstance(each, _Unordered) else each for each in parsed]
    return np.asarray(np.array(days, dtype="datetime64[D]")[codes])


def parse_time(cell: Any, *, clock: bool = False) -> float | None:
    """Seconds from the midnight of a cell's date, on the clock of UTC if it gives its offset; None without a time.

    In the column of a `clock`, 16.30 and 1630 are times too.
    """
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, datetime.datetime | datetime.time):
        offset = cell.utcoffset() or datetime.timedelta()
        return 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6 - offset.total_seconds()
    text = _with_colons(tidy(cell).lower())
    if bare := re.fullmatch(r"(\d\d?)\.?([0-5]\d)|(\d\d)\.?([0-5]\d)\.?([0-5]\d)", text) if clock else None:
        text = ":".join(filter(None, bare.groups()))
    if compact := re.fullmatch(r"\d{8}t?(\d\d)(\d\d)(\d\d)?z?", text) if parse_date(text) else None:
        return sum(scale * float(part or 0) for scale, part in zip((3600, 60, 1), compact.groups(), strict=True))
    if (match := _TIME.search(text)) is None:
        days = _counted_days(cell)
        return round(days % 1 * _DAY_SECONDS, 3) if days and days % 1 else None
    hour = int(match["hour"]) % 12 + 12 * (match["half"] == "p") if match["half"] else int(match["hour"])
    ahead = (60 * int(match["hours"] or 0) + int(match["minutes"] or 0)) * (-1 if match["sign"] == "-" else 1)
    return 60 * (60 * hour + int(match["minute"]) - ahead) + float((match["second"] or "0").replace(",", "."))


def read_times(cells: Cells) -> NDArray[np.float64]:
    """`parse_time` of a column of timestamps or of times; NaN where a cell has none."""
    codes, uniques = distinct(cells)
    return np.asarray(np.array([parse_time(cell, clock=True) for cell in uniques], dtype=np.float64)[codes])
