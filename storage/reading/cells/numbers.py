"""Numbers as people write them: decimal commas, grouped digits, % and bp signs, and marks for "no value"."""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.sheets import Cells

_MISSING = re.compile(
    r"|[-–—.?*:_]+|n\W?[adc]\W?|<na>|nan|nat|null|nil|none|missing|no data|not available|k\.a\.|\\n|#.*|@na|\$\$er.*",
    re.IGNORECASE | re.DOTALL,
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>[.,]?\d[\d.,]*|\d{1,3}(?:[ '’_]\d{3})+(?:[.,]\d*)?)"
    r"(?P<exponent>e[-+]?\d+)?(?P<minus>-)? ?(?P<unit>%|bps?)?(?(open)\))",
    re.IGNORECASE,
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {mark: re.compile(rf"\d{{1,3}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_SCALES = {"%": 100.0, "bp": 1.0, "bps": 1.0}
_LAST_SERIAL = 36_500  # a spread in a cell formatted as a date shows as a day before 2000


def tidy(value: Any) -> str:
    """A cell as text, with plain spaces and signs and no spreadsheet armour."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("−", "-").replace("\u200b", "")
    text = " ".join(text.split())
    if not text.isprintable():
        text = re.sub(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]", "", text)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == "'" else text


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).lstrip("'"))


def is_number(text: str) -> bool:
    found = _match(text)
    return found is not None and _decimal_mark(found["digits"]) != "bad"


def _decimal_mark(digits: str) -> str:
    """ "." or ",", "" if there is none, "?" if the one mark may also group thousands, or "bad"."""
    marks = [each for each in digits if each in ".,"]
    if not marks:
        return ""
    if len(marks) == 1:
        return "?" if _EITHER.fullmatch(digits) else marks[0]
    other = {".": ",", ",": "."}[marks[-1]]
    if other not in marks:
        return other if _GROUPED[marks[-1]].fullmatch(digits) else "bad"
    return marks[-1] if _GROUPED[other].fullmatch(digits.rpartition(marks[-1])[0]) else "bad"


def _serial(value: datetime.date | datetime.time | datetime.timedelta) -> float:
    """The number behind a cell that a workbook formats as a date or a time."""
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    moment = pd.Timestamp(f"1899-12-31 {value}" if isinstance(value, datetime.time) else value).tz_localize(None)
    days = float((moment - pd.Timestamp("1899-12-31")) / pd.Timedelta(days=1))
    days += days >= 60  # workbooks count a 29 February 1900
    return round(days, 7) if days < _LAST_SERIAL else math.nan


@dataclasses.dataclass
class Numbers:
    values: NDArray[np.float64]
    """NaN where a cell is missing or unreadable."""
    scales: NDArray[np.float64]
    """Basis points in the unit written in the cell, or NaN."""
    unreadable: NDArray[np.bool_]


class NumberReader:
    """Reads the columns of one table, which share a decimal mark."""

    def __init__(self, place: str, cells: Cells, mark: str | None) -> None:
        self._place, self._cells, self._mark = place, cells, mark

    def read(self, cells: Cells) -> Numbers:
        codes, uniques = pd.factorize(cells, use_na_sentinel=False)
        table = np.full((3, uniques.size), np.nan)
        plain = self._plain(uniques)
        table[0, plain], table[2] = uniques[plain].astype(np.float64), 0
        for index in np.flatnonzero(~plain):
            table[:, index] = self._one(uniques[index])
        table[2, np.isinf(table[0])] = 1
        table[0, table[2] == 1] = np.nan
        return Numbers(table[0, codes], table[1, codes], table[2, codes] == 1)

    def _plain(self, uniques: Cells) -> NDArray[np.bool_]:
        """The cells that `float` reads rightly as they stand, which is the usual case and the fast one."""
        texts = np.fromiter((type(each) is str for each in uniques), bool, uniques.size)
        plain = np.fromiter((type(each) in (float, int) for each in uniques), bool, uniques.size)
        if texts.any():
            plain[texts] = np.isfinite(pd.to_numeric(uniques[texts], errors="coerce").astype(np.float64))
            # With a decimal comma, 1.234 is a thousand and more.
            doubtful = texts & plain
            doubtful[doubtful] = [each.rstrip()[-4:-3] == "." for each in uniques[doubtful]]
            if doubtful.any() and self._settled_mark(None) == ",":
                plain &= ~doubtful
        return plain

    def _one(self, cell: Any) -> tuple[float, float, float]:
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            return (value := _serial(cell)), math.nan, math.isnan(value)
        if isinstance(cell, np.number | decimal.Decimal):
            return float(cell), math.nan, 0
        text = tidy(cell)
        if (found := _match(text)) is None or (mark := _decimal_mark(found["digits"])) == "bad":
            return math.nan, math.nan, not is_missing(text)
        if mark == "?":
            mark = self._settled_mark(text)
        digits = re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".")
        negative = found["open"] or found["minus"] or found["sign"] == "-"
        value = float(digits + (found["exponent"] or "")) * (-1 if negative else 1)
        return value, _SCALES.get((found["unit"] or "").lower(), math.nan), 0

    def _settled_mark(self, asking: str | None) -> str:
        """The table's decimal mark, as its unambiguous numbers show it."""
        if self._mark is None:
            sample = self._cells[:: max(self._cells.size // 20_000, 1)].ravel()
            matches = (_match(tidy(cell)) for cell in pd.unique(sample) if isinstance(cell, str))
            seen = {_decimal_mark(found["digits"]) for found in matches if found} & {".", ","}
            self._mark = seen.pop() if len(seen) == 1 else "both" if seen else "none"
        if self._mark in (".", ","):
            return self._mark
        if asking is None or "," not in asking:
            return "."
        raise FileError(
            f"{self._place}: the comma in {asking!r} may mark decimals or thousands; set --decimal ',' or --decimal '.'"
        )
