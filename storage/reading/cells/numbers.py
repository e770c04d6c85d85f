"""Numbers as people write them: decimal commas, grouped digits, % and bp signs, and marks for "no value"."""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cells.labels import Label
from hazardgrid.storage.reading.cells.sheets import Cells, Sheet, WithUnit, arrow_text, distinct

_MISSING = re.compile(
    r"|[-–—.?*:_]+|n\W?[adc]\W?|<na>|nan|nat|null|nil|none|missing|no data|not available|k\.a\.|\\n|#.*|@na|\$\$er.*",
    re.IGNORECASE | re.DOTALL,
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>[.,]?\d[\d.,]*|\d{1,3}(?:[ '’_]\d{3})+(?:[.,]\d*)?)"
    r"(?P<exponent>e[-+]?\d+)?(?P<minus>-)? ?(?P<unit>%|bps?)?(?(open)\))",
    re.IGNORECASE,
)
_PLAIN_TEXT = re.compile(r"[-0-9. ]*")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {mark: re.compile(rf"\d{{1,3}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_SCALES = {"%": 100.0, "bp": 1.0, "bps": 1.0}
_ONLY_A_UNIT = frozenset({"bp", "percent", "decimal"})
_APART = 8.0  # neighbours that differ this many times more on one reading than on another rule it out
_CLOSE, _SPREAD_LIKE = 2.0, 30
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


def by_value(cells: Cells, convert: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
    """`convert` of each cell's tidy text, worked out once for each different cell."""
    codes, uniques = distinct(cells)
    return np.asarray(np.fromiter((convert(tidy(cell)) for cell in uniques), dtype, uniques.size)[codes])


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).lstrip("'"))


def is_number(text: str) -> bool:
    match = _match(text)
    return match is not None and _decimal_mark(match["digits"]) != "bad"


def as_decimal(value: Any) -> Any:
    """0.03 for the text "3%", "3,0 %" or "300 bp"; anything else as it is."""
    if not (isinstance(value, str) and (match := re.fullmatch(r"([-+]?\d*[.,]?\d+) ?(%|bps?)", tidy(value).lower()))):
        return value
    return float(decimal.Decimal(match[1].replace(",", ".")).scaleb(-2 if match[2] == "%" else -4))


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


def _floats(strings: Any) -> NDArray[np.float64]:
    return np.asarray(strings.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True))


def _grouping_shown(texts: Sequence[str], *, unlikely: bool) -> set[bool]:
    """Whether 1.480 is 1480, going by the whole numbers beside it: it is beside 980, is not beside 2, and may be
    either beside 95. Empty if nothing shows it.

    Where that is `unlikely`, the numbers must run on closely across the thousand.
    """
    either = [float(text.replace(",", ".")) for text in texts if _EITHER.fullmatch(text)]
    whole = [float(text) for text in texts if text.isdecimal() and float(text)]
    if not (either and whole) or max(whole) >= 1000:  # which would have had the mark too
        return {False} if either and whole else set()
    # Numbers that cross a thousand do so from the largest whole one to the smallest marked one.
    as_thousands, as_decimals = 1000 * min(either) / max(whole), float(np.median(whole) / np.median(either))
    if as_decimals > _APART * as_thousands and not (unlikely and as_thousands > _CLOSE):
        return {True}
    # A writer of decimals that leaves 95 as it is would not pad 2.48 to 2.480.
    credible = not unlikely or any(text.endswith("0") for text in texts if _EITHER.fullmatch(text))
    return {True, False} if credible and as_decimals > _APART and np.median(whole) >= _SPREAD_LIKE else {False}


class NumberReader:
    """Reads the columns of one table, which share a decimal mark.

    The mark is the user's, or else the one that `cells` show: the sample's columns of numbers, with their `labels`
    if known. A later chunk that shows the other mark stops the reading, if any number depended on it.
    The `prices` of options and caps range so widely that 1.250 beside 120 shows nothing.
    """

    def __init__(
        self, sheet: Sheet, cells: Cells, mark: str | None, labels: Sequence[Label] = (), *, prices: bool = False
    ) -> None:
        self._prices = prices
        self._sheet, self._cells, self._labels, self._mark, self._told = sheet, cells, labels, mark, mark is not None
        self._relied_on: str | None = None
        self._shown: set[str] = set()

    def read(self, cells: Cells) -> Numbers:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            infinite = np.isinf(cells)
            return Numbers(np.where(infinite, np.nan, cells), np.full(cells.size, np.nan), infinite)
        numbers = self._objects(cells) if (strings := arrow_text(cells)) is None else self._strings(strings)
        if self._sheet.stream and self._relied_on and not self._told and self._shown - {self._assumed_mark()}:
            raise Doubt(
                f"{self._sheet.place}: {self._relied_on!r} may have a decimal mark or one for thousands, as other "
                "rows have a decimal comma or point; set --decimal ',' or --decimal '.'",
                decimal=".,",
            )
        return numbers

    def decimals(self, cells: Cells) -> NDArray[np.float64]:
        """The digits after the decimal mark, as written in text or as a stored number needs; NaN for no number."""

        def count(text: str) -> float:
            if (match := _match(text)) is None or (mark := _decimal_mark(match["digits"])) == "bad":
                return math.nan
            mark = self._mark_of(text) if mark == "?" else mark
            written = len(match["digits"].partition(mark)[2]) if mark else 0
            return max(written - int((match["exponent"] or "e0")[1:]), 0)

        return by_value(cells, count, np.float64)

    def _strings(self, strings: Any) -> Numbers:
        """Arrow reads the plain numbers of a chunk, with or without a percent sign, and `_objects` the others."""
        size, mark = len(strings), self._assumed_mark()
        numbers = Numbers(np.empty(0), np.full(size, np.nan), np.zeros(size, dtype=bool))
        filled = pc.not_equal(strings, "")
        try:
            if mark == ",":
                raise pa.ArrowInvalid
            numbers.values = _floats(strings if filled.true_count == size else pc.if_else(filled, strings, None))
        except pa.ArrowInvalid:
            plain = pc.match_substring_regex(strings, rf"^ *-?\d+(\{mark}\d+)?%? *$")
            texts = pc.ascii_trim(pc.if_else(plain, strings, None), " ")
            numbers.scales[pc.ends_with(texts, "%").fill_null(False).to_numpy(zero_copy_only=False)] = _SCALES["%"]
            numbers.values = _floats(pc.replace_substring(pc.ascii_rtrim(texts, "%"), ",", "."))
        rest = np.flatnonzero(~np.isfinite(numbers.values) & filled.to_numpy(zero_copy_only=False))
        if rest.size:
            others = self._objects(pd.arrays.ArrowExtensionArray(strings.take(rest)))
            numbers.values[rest], numbers.scales[rest] = others.values, others.scales
            numbers.unreadable[rest] = others.unreadable
        return numbers

    def _objects(self, cells: Cells) -> Numbers:
        if (values := self._all_plain(cells)) is not None:
            return Numbers(values, np.full(values.size, np.nan), np.zeros(values.size, dtype=bool))
        codes, uniques = distinct(cells)
        table = np.full((3, uniques.size), np.nan)
        plain = self._plain(uniques)
        table[0, plain], table[2] = uniques[plain].astype(np.float64), 0
        for index in np.flatnonzero(~plain):
            table[:, index] = self._one(uniques[index])
        table[2, np.isinf(table[0])] = 1
        table[0, table[2] == 1] = np.nan
        return Numbers(table[0, codes], table[1, codes], table[2, codes] == 1)

    def _all_plain(self, cells: Cells) -> NDArray[np.float64] | None:
        """The values of texts that are all empty or such as -12.5, if the decimal mark is known to be the point."""
        try:
            text = " ".join(cells) if isinstance(cells, np.ndarray) else "?"
            if not _PLAIN_TEXT.fullmatch(text):
                return None
            values = np.array([float(cell) if cell else np.nan for cell in cells.tolist()])
        except (TypeError, ValueError):
            return None
        return values if not np.isinf(values).any() and ("." not in text or self._settled_mark() == ".") else None

    def _plain(self, uniques: Cells) -> NDArray[np.bool_]:
        """The cells that `float` reads rightly as they stand, which is the usual case and the fast one."""
        texts = np.fromiter((type(each) is str for each in uniques), bool, uniques.size)
        plain = np.fromiter((type(each) in (float, int) for each in uniques), bool, uniques.size)
        if texts.any():
            plain[texts] = np.isfinite(pd.to_numeric(uniques[texts], errors="coerce").astype(np.float64))
            # With a decimal comma, 1.234 is a thousand and more.
            dotted = texts & plain
            dotted[dotted] = ["." in each for each in uniques[dotted]]
            if dotted.any() and self._settled_mark() != ".":
                plain &= ~dotted
        return plain

    def _one(self, cell: Any) -> tuple[float, float, float]:
        if isinstance(cell, WithUnit):
            return cell.value, _SCALES[cell.unit], 0
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            return (value := _serial(cell)), math.nan, math.isnan(value)
        if isinstance(cell, np.number | decimal.Decimal):
            return float(cell), math.nan, 0
        text = tidy(cell)
        if (match := _match(text)) is None or (mark := _decimal_mark(match["digits"])) == "bad":
            return math.nan, math.nan, not is_missing(text)
        if mark == "?":
            mark = self._mark_of(text)
        elif mark and self._mark != "both":
            self._shown.add(mark)
        digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
        negative = match["open"] or match["minus"] or match["sign"] == "-"
        value = float(digits + (match["exponent"] or "")) * (-1 if negative else 1)
        return value, _SCALES.get((match["unit"] or "").lower(), math.nan), 0

    def _mark_of(self, text: str) -> str:
        """The decimal mark of a number whose one mark may also group thousands."""
        mark, written = self._settled_mark(), "comma" if "," in text else "point"
        if mark == "doubtful" or (mark not in (".", ",") and written == "comma"):
            raise Doubt(
                f"{self._sheet.place}: the {written} in {text!r} may mark decimals or thousands; "
                "set --decimal ',' or --decimal '.'",
                decimal=".,",
            )
        self._relied_on = self._relied_on or text
        return self._assumed_mark()

    def _assumed_mark(self) -> str:
        return "," if self._settled_mark() == "," else "."

    def _settled_mark(self) -> str:
        """The table's decimal mark; or "both", "none", or "doubtful" if a point may well group thousands."""
        if self._mark is None:
            sample = self._cells[:: max(self._cells.size // 20_000, 1)]
            seen = _marks_in(sample)
            self._mark = seen.pop() if len(seen) == 1 else "both" if seen else self._mark_by_size(sample)
            if self._mark in ("none", "doubtful") and self._sheet.stream:
                self._mark_of_first_doubt(sample)
        return self._mark

    def _mark_of_first_doubt(self, sample: Cells) -> None:
        """Arrow would read 1.480 without asking, so a sampled table asks here."""
        texts = (cell for cell in sample.ravel() if isinstance(cell, str) and _EITHER.fullmatch(cell.strip()))
        if text := next(texts, None):
            self._mark_of(text)

    def _mark_by_size(self, sample: Cells) -> str:
        """For a table whose only marks are those of numbers such as 1.480."""
        columns = [[tidy(cell) for cell in column if isinstance(cell, str)] for column in sample.T]
        marks = {text[-4] for column in columns for text in column if _EITHER.fullmatch(text)}
        if len(marks) != 1:
            return "none"
        written = marks.pop()
        other = {".": ",", ",": "."}[written]
        # Columns for tenors or for names hold one quantity, and vouch for each other.
        peers = [
            text
            for label, column in zip(self._labels, columns, strict=False)
            if (label.tenor is not None or (label.name and label.concepts <= _ONLY_A_UNIT))
            and not label.has("recovery", "coupon")
            for text in column
        ]
        unlikely = written == "." and (self._prices or self._sheet.separator == ",")
        shown = set().union(*(_grouping_shown(column, unlikely=unlikely) for column in columns))
        shown = shown or _grouping_shown(peers, unlikely=unlikely)
        if shown == {True}:
            return other
        if shown == {False}:
            return "none"
        if written == "." and _marks_in(self._sheet.cells[:200]) == {","}:
            return ","
        # A continental file's spreads of a few basis points, all to three places, may as well be thousands.
        continental = self._sheet.separator in (";", "\t") and any(label.unit == "bp" for label in self._labels)
        small = all(len(text) == 5 for column in columns for text in column if _EITHER.fullmatch(text))
        return "doubtful" if shown or (continental and small) else "none"


def _marks_in(cells: Cells) -> set[str]:
    """The decimal marks that unambiguous numbers show."""
    texts = [cell for cell in pd.unique(cells.ravel()) if isinstance(cell, str)]
    marks, joined = set(), " ".join(texts)
    for mark, other in ((".", ","), (",", ".")):  # a mark is shown by a number that has it, or by the other one twice
        if mark not in joined and not re.search(rf"\{other}\d{{2,3}}\{other}", joined):
            continue
        likely = (_match(tidy(text)) for text in texts if mark in text or text.count(other) > 1)
        if any(match and _decimal_mark(match["digits"]) == mark for match in likely):
            marks.add(mark)
    return marks
