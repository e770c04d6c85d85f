"""From a sheet of cap quotes to one record for each value.

A table has the maturity and the strike as columns or in the headers above its values, which covers long tables,
matrices, and histories of at-the-money quotes.
"""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.caps.settings import CapSettings
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import read_dates, settle_year_first
from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value, is_number, tidy
from hazardgrid.storage.reading.cells.sheets import Cells, Sheet
from hazardgrid.storage.reading.cells.tables import Kind, NoTable, kind_of
from hazardgrid.storage.reading.options.stacked import (
    Stacked,
    concepts,
    stacked_tables,
    title_date,
    unit_in,
    without_long_rows,
)

AT_THE_MONEY = np.inf
"""The strike of a record that is at the money."""
MEASURES = ("price", "black_vol", "normal_vol")

_WORDS = {
    "black_vol": r"black\w*|log ?normal\w*",
    "normal_vol": r"(?<!log )normal\w*|bachelier|nvols?|bp ?vols?",
    "shifted": r"shift\w*|displace\w*|sln",
    "caplet": r"caplets?|floorlets?|optionlets?",
    "cap": r"caps?",
    "floor": r"floors?",
    "atm": r"atmf?|at the money",
    "relative": r"relative|offsets?|moneyness|atmf? ?[-+] ?\d+",
}
_OTHER_WORDS = re.compile(r"\b(" + "|".join(_WORDS.values()) + r"|flat|par|rates?)\b")
_QUOTE_WORDS = frozenset({"price", "vol", "bid", "ask", "mid", "filler", "cents"})
_HEADER_LABELS = frozenset({"tenor", "term"})
_TERM = re.compile(r"(?<![\w.])\d+ ?[my](?![a-z])", re.IGNORECASE)


def _plain(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text)).lower()
    return re.sub(r"_|(?<=[a-z])-(?=[a-z])", " ", spaced)


def _words(text: str) -> set[str]:
    plain = _plain(text)
    cap_words = {word for word, pattern in _WORDS.items() if re.search(rf"\b({pattern})\b", plain)}
    return cap_words | concepts(_OTHER_WORDS.sub(" ", plain))


def _is_atm(text: str) -> bool:
    return re.fullmatch(_WORDS["atm"], _plain(text).rstrip(".*")) is not None


def _strike_in(header: str) -> str:
    """The number that a header begins with, as in "2.5% price (bp)"."""
    words = [] if _TERM.match(header) else header.split()
    return next((text for count in (2, 1) if is_number(text := " ".join(words[:count]))), "")


def _measure(words: set[str]) -> str:
    """One of `MEASURES`, "vol" if the kind of vol is open, or ""."""
    vols = words & {"black_vol", "normal_vol"}
    if "price" in words:
        return "" if "vol" in words else "price"
    return vols.pop() if len(vols) == 1 else "vol" if "vol" in words or vols else ""


def _key_role(header: str, cells: Cells) -> str | None:
    """The role of a column that holds no quotes."""
    specific, general = _words(header), words_of(header)
    sample = [tidy(cell) for cell in cells[:200] if kind_of(cell) > Kind.MISSING]
    if sample and all(_words(text) and _words(text) <= {"cap", "floor"} for text in sample):
        return "kind"
    if sample and all(_measure(_words(text)) and "" not in _words(text) for text in sample):
        return "measure"
    term = (
        bool(specific & {"maturity", "expiry"}) or general.has("tenor") or (general.has("years") and not general.tenor)
    )
    if "strike" in specific and not (term and header.lower().find("strike") > 0):  # a corner names its rows first
        return "strike"
    if term and not _measure(specific):
        return "maturity"
    if general.has("date") and not general.name:
        return "date"
    return "currency" if general.has("currency_label") else "shift" if specific == {"shifted"} else None


@dataclasses.dataclass(frozen=True)
class _Column:
    """What its headers say of a column of quotes."""

    index: int
    title: str
    maturity: str
    strike: str
    words: set[str]
    unit: str


class _Table:
    def __init__(self, sheet: Sheet, block: Stacked, settings: CapSettings, notes: list[str]) -> None:
        self.sheet, self.settings, self.notes = sheet, settings, notes
        block = self.block = without_long_rows(sheet, block)
        self.body, self.context = sheet.cells[block.rows], " ".join([sheet.name, *block.titles])
        self.headers = [list(filter(None, column)) for column in zip(*block.headers, strict=True)]
        roles = {name.casefold(): role for role, names in settings.columns.items() for name in names}
        self.given = [roles.get("".join(headers[-1:]).casefold()) for headers in self.headers]
        self.keys: dict[str, int] = {}
        self.others: list[int] = []
        for column in sorted(range(len(self.headers)), key=lambda column: self.given[column] is None):
            role = self.given[column] or _key_role("".join(self.headers[column][-1:]), self.body[:, column])
            if role is None or role in MEASURES:
                self.others.append(column)
            elif self.keys.setdefault(role, column) != column and self.given[self.keys[role]] is None:
                raise FileError(f"{sheet.place}: two columns may be the {role}; set columns = {{{role} = NAME}}")
        if 0 in self.others and not self.headers[0]:  # a matrix with an empty corner
            across = any(_TERM.search(" ".join(headers)) for headers in self.headers)
            role = "date" if kind_of(self.body[0, 0]) == Kind.DATE else "strike" if across else "maturity"
            self.keys.setdefault(role, 0)
            self.others.remove(0)

    def _key(self, role: str, default: Any = "") -> Cells:
        return self.body[:, self.keys[role]] if role in self.keys else np.full(len(self.body), default, dtype=object)

    def _header(self, role: str) -> str:
        return " ".join(self.headers[self.keys[role]]) if role in self.keys else ""

    def _columns(self) -> Iterator[_Column]:
        left_out = []
        for column in self.others:
            headers, given = self.headers[column], self.given[column]
            term = None if "maturity" in self.keys else _TERM.search(" ".join(headers))
            maturity, strike = term[0] if term else "", next(filter(None, map(_strike_in, headers)), "")
            text = " ".join(each.removeprefix(strike) for each in headers).replace(maturity or " ", " ")
            words = {given} | (_words(text) & {"atm"}) if given else _words(text)
            strike = strike or "atm" * ("atm" in words)
            known = words <= _QUOTE_WORDS | set(_WORDS) | set(MEASURES)
            if known and (words or maturity or strike) and (maturity or "maturity" in self.keys):
                yield _Column(column, " / ".join(headers), maturity, strike, words, unit_in(text))
            elif headers:
                left_out.append(" / ".join(headers))
        if left_out:
            self.notes.append(f"left out the columns {listed(left_out)}")

    def _check(self, columns: list[_Column], numbers: NumberReader) -> None:
        """Refuse quotes that look like ours and mean something else."""
        place, words = self.sheet.place, _words(f"{self.context} {self._header('strike')}")
        words = words.union(*(each.words for each in columns), *map(_words, map(tidy, set(self._key("measure")))))
        if "shifted" in words or np.any(numbers.read(self._key("shift")).values > 0):
            raise FileError(f"{place}: has shifted vols; give prices, or normal or unshifted Black vols")
        if "caplet" in words:
            raise FileError(f"{place}: quotes single caplets; give the prices or the flat vols of whole caps")
        if "relative" in words or any(each.strike.startswith("+") for each in columns):
            raise FileError(f"{place}: has strikes relative to the money; give them as rates, or as ATM")
        if len(currencies := set(by_value(self._key("currency"), str.upper)) - {""}) > 1:
            raise FileError(f"{place}: holds caps in {', '.join(sorted(currencies))}; keep those of one currency")

    def _strikes(self, column: _Column) -> Cells:
        if column.strike or "strike" in self.keys:
            return np.full(len(self.body), column.strike, dtype=object) if column.strike else self._key("strike")
        if not (self.settings.at_the_money or "atm" in _words(f"{self.context} {self.sheet.path.stem}")):
            raise FileError(f"{self.sheet.place}: gives no strikes; add them, or set at_the_money = true")
        return np.full(len(self.body), "atm", dtype=object)

    def records(self) -> pd.DataFrame:
        """Text and numbers as written: no unit is applied."""
        columns, place, said = list(self._columns()), self.sheet.place, _words(self.context)
        if not columns:
            raise NoTable(f"{place}: has no cap quotes by maturity; set columns to name them")
        numbers, frames = NumberReader(self.sheet, self.body, self.settings.decimal, prices=True), []
        self._check(columns, numbers)
        # A title speaks of the quotes' unit only if it can speak of nothing else.
        alike = len({_measure(each.words) for each in columns}) == 1 and "measure" not in self.keys
        plain = alike and not re.search(r"\d\s*(bps?|%)|strike", self.context, re.IGNORECASE)
        labels = by_value(self._key("measure"), lambda text: _measure(_words(text)))
        for each in columns:
            values, written = numbers.read(self.body[:, each.index]), self._strikes(each)
            strikes, column_measure = numbers.read(written), _measure(each.words)
            column_measure = (
                _measure(said)
                if not column_measure or (column_measure == "vol" and _measure(said).endswith("vol"))
                else column_measure
            )
            floors = (each.words & {"cap", "floor"} or said & {"cap", "floor"}) == {"floor"}
            frame = {"row": self.sheet.rows[self.block.rows], "column": each.title, "text": self.body[:, each.index]}
            frame |= {"value": values.values, "scale": values.scales, "unreadable": values.unreadable}
            frame |= {"strike": np.where(by_value(written, _is_atm, bool), AT_THE_MONEY, strikes.values)}
            frame |= {"strike_scale": strikes.scales, "measure": np.where(labels == "", column_measure, labels)}
            units = by_value(self._key("measure"), unit_in)
            frame |= {"unit": np.where(units == "", each.unit or unit_in(self.context) * plain, units)}
            frame |= {"side": next((side for side in ("bid", "ask") if side in each.words), "mid")}
            frame |= {
                "floor": by_value(self._key("kind", "floor" * floors), lambda text: "floor" in _words(text), bool)
            }
            frame |= {"date": self._key("date"), "maturity": self._key("maturity", each.maturity)}
            frames.append(pd.DataFrame(frame)[np.isfinite(values.values) | values.unreadable])
        return self._with_terms(pd.concat(frames, ignore_index=True))

    def _with_terms(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Dates, and maturities in years; one that is a date goes to the nearest month."""
        if "date" not in self.keys:
            frame["date"] = self.settings.date or title_date(self.sheet, self.block.titles, self.notes)
        cells, label = frame[["date", "maturity"]].to_numpy(dtype=object), words_of(self._header("maturity"))
        settle_year_first(self.sheet, cells[:, 0], self.settings.date_order)
        dates, ends = read_dates(self.sheet, cells.ravel(), self.settings.date_order, self.notes).reshape(-1, 2).T
        spelled = by_value(cells[:, 1], lambda text: parse_tenor(text) or np.nan, float)
        bare = by_value(cells[:, 1], lambda text: parse_tenor(text, bare_years=True) or np.nan, float)
        if (unsaid := np.isnan(spelled) & np.isfinite(bare) & np.isnat(ends)).any() and not label.has(
            "years", "months"
        ):
            if np.all(bare[unsaid] % 6 == 0) or bare[unsaid].max() > 50:
                raise FileError(f"{self.sheet.place}: its maturities may be years or months; write them as 5Y or 60M")
            self.notes.append("maturities read as years")
        years = np.where(unsaid, bare / (12 if label.has("months") else 1), spelled)
        months = np.rint((ends - dates) / np.timedelta64(1, "D") * 12 / 365.25)
        return frame.assign(
            date=dates,
            maturity=np.where(np.isnat(ends), years, months / 12),
            file=str(self.sheet.path),
            sheet=self.sheet.name,
            strike_unit=words_of(self._header("strike")).unit or "",
        )


def _with_corner(cells: Cells) -> Cells:
    """A matrix whose strikes include ATM has a header that looks like a row of data, unless its corner is named."""
    cells = cells.copy()
    for row in cells[:-1]:
        texts = [tidy(cell) for cell in row[1:] if cell != ""]
        if row[0] == "" and any(map(_is_atm, texts)) and all(_is_atm(text) or is_number(text) for text in texts):
            row[0] = "maturity"
            break
        if any(kind_of(cell) == Kind.NUMBER for cell in row):
            break
    return cells


def read_cap_sheet(sheet: Sheet, settings: CapSettings, notes: list[str]) -> list[pd.DataFrame]:
    """The records of each table."""
    named = {name.casefold() for names in settings.columns.values() for name in names} | _HEADER_LABELS
    if not (blocks := stacked_tables(_with_corner(sheet.cells), named)):
        raise NoTable(f"{sheet.place}: has no table of cap quotes with a maturity; set columns to name them")
    return [table for block in blocks if len(table := _Table(sheet, block, settings, notes).records())]
