"""From a sheet of option quotes to one record for each value.

A sheet may hold several tables, one under another. Whatever a table does not have as a column (expiry, strike,
payer or receiver, side) it may have in the headers above each column of values, or in its titles. That one rule
covers long tables, tables with the expiries side by side, and matrices.
"""

from __future__ import annotations

import collections
import functools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import find_date, parse_date, read_dates, settle_year_first
from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value, is_missing, is_number, tidy
from hazardgrid.storage.reading.cells.sheets import Cells, Sheet
from hazardgrid.storage.reading.cells.tables import Kind, NoTable, kind_of
from hazardgrid.storage.reading.options.settings import OptionSettings
from hazardgrid.storage.reading.options.stacked import (
    KEYS,
    Stacked,
    concepts,
    stacked_tables,
    title_date,
    unit_in,
    without_long_rows,
)

_RELATIVE = re.compile(
    r"moneyness|strikes?\W*(relative|offset)|(relative|offset)\W*strikes?"
    r"|(%|percent|pct) *(of )?(the )?(atm|forward|fwd|spot)"
    r"|\bk ?/ ?(f|s|atm)|strike ?/ ?(f|atm|spot)",
    re.IGNORECASE,
)
_OF_THE_PRICES = re.compile(r"\b(prices?|premi(ums?|a)) (are )?(in|as) (a )?(%|percent|pct)", re.IGNORECASE)
_OFFSET = re.compile(r"[-+]\d+ ?(bps?|%)?")
_TERM = re.compile(r"(?<![\w.])\d+ ?[dwmy](?![a-z])", re.IGNORECASE)


def _expiry_in(text: str) -> str:
    if parse_date(text) or parse_tenor(text):
        return text
    return find_date(text) or (match[0] if (match := _TERM.search(text)) else "")


def _key_role(header: str, cells: Cells) -> str | None:
    """The role of a column that holds no quotes."""
    specific, general = concepts(header), words_of(header)
    sample = [tidy(cell).lower() for cell in cells[:200] if kind_of(cell) > Kind.MISSING]
    words = set().union(*(concepts(text) for text in sample))
    if sample and all(text in ("spread", "price") for text in sample) and "strike" in specific:
        return "struck_on"
    if sample and specific & {"type"} and all(text.startswith(("index", "single")) for text in sample):
        return "contract"
    kinds = words & {"payer", "receiver", "call"} or set(sample) <= set("prc")
    if sample and kinds and (specific & {"type", "payer", "call", "filler"} or set(header.lower()) <= set("prc/ ")):
        return "kind"
    if sample and words & {"bid", "ask", "mid", "vol", "price"} and words <= {"bid", "ask", "mid", "vol", "price"}:
        return "field"
    if specific >= {"strike", "expiry"}:  # the corner of a matrix
        return "strike" if sample and is_number(sample[0]) else "expiry"
    if "maturity" in specific and "option" in header.lower():
        return "expiry"
    keys: list[str] = [key for key in ("strike", "expiry", "maturity") if key in specific]
    keys += [key for key in ("coupon", "tenor", "date") if general.has(key) and not general.name]
    keys += ["entity"] * (general.has("entity") and not all(map(is_number, sample)))
    return keys[0] if keys else None


class _Table:
    def __init__(self, sheet: Sheet, block: Stacked, settings: OptionSettings, notes: list[str]) -> None:
        self.sheet, self.settings, self.notes = sheet, settings, notes
        block = self.block = without_long_rows(sheet, block)
        self.body, self.context = sheet.cells[block.rows], " ".join([sheet.name, *block.titles])
        self.headers = [list(filter(None, column)) for column in zip(*block.headers, strict=True)]
        self.given = {name.casefold(): role for role, names in settings.columns.items() for name in names}
        self.keys: dict[str, int] = {}
        self.others: list[int] = []
        for column in sorted(range(len(self.headers)), key=lambda column: self._given(column) is None):
            header, given = "".join(self.headers[column][-1:]), self._given(column)
            role = _key_role(header, self.body[:, column]) if given is None else given
            if role is None or role.startswith(("bid", "ask", "mid")):
                self.others.append(column)
            elif self.keys.setdefault(role, column) != column and role in KEYS and self._given(self.keys[role]) is None:
                raise FileError(f"{sheet.place}: two columns may be the {role}; set columns = {{{role} = NAME}}")
        if 0 in self.others and not self.headers[0] and not self.keys:  # a matrix with an empty corner
            self.keys["strike" if kind_of(self.body[0, 0]) == Kind.NUMBER else "expiry"] = self.others.pop(0)
        if "expiry" not in self.keys and "maturity" in self.keys and not any(map(self._expiry, self.others)):
            self.keys["expiry"] = self.keys.pop("maturity")

    def _given(self, column: int) -> str | None:
        return self.given.get("".join(self.headers[column][-1:]).casefold())

    def _expiry(self, column: int) -> str:
        return next(filter(None, map(_expiry_in, self.headers[column])), "")

    def _key(self, role: str, default: Any = "") -> Cells:
        return self.body[:, self.keys[role]] if role in self.keys else np.full(len(self.body), default, dtype=object)

    def _header(self, role: str) -> str:
        return " ".join(self.headers[self.keys[role]]) if role in self.keys else ""

    def _columns(self) -> Iterator[dict[str, Any]]:
        """What the headers say of each column of quotes."""
        left_out, labels = [], collections.defaultdict[str, set[bool]](set)
        for column in self.others:
            headers, given = self.headers[column], self._given(column)
            expiry = "" if "expiry" in self.keys else self._expiry(column)
            strike = "" if "strike" in self.keys else next(filter(is_number, headers), "")
            text = " ".join(each.replace(expiry or strike, " ") if expiry or strike else each for each in headers)
            words = concepts(given or text) | (concepts(text) & {"payer", "receiver"})
            placed = ("expiry" in self.keys or expiry) and ("strike" in self.keys or strike)
            labels["".join(headers[-1:])].add(bool(placed))
            if placed and "" not in words and (words - {"filler"} or expiry or strike or "field" in self.keys):
                said = {"expiry": expiry, "strike": strike, "words": words, "unit": unit_in(text)}
                yield said | {"cells": self.body[:, column], "column": " / ".join(headers)}
            elif headers:
                left_out.append(" / ".join(headers))
        if label := next((label for label, placed in labels.items() if label and len(placed) > 1), None):
            raise Doubt(
                f"{self.sheet.place}: one column {label!r} has an expiry or a strike above it and another has none, "
                "so these may belong to the columns on their left or on their right; write one above each column"
            )
        if left_out:
            self.notes.append(f"left out the columns {listed(left_out)}")

    def records(self) -> pd.DataFrame:
        """Text and numbers as written: no unit is applied, and nothing is checked."""
        columns, place, settings = list(self._columns()), self.sheet.place, self.settings
        self._refuse_relative_strikes()
        if not columns:
            raise NoTable(f"{place}: has no option quotes by expiry and strike; set columns to name them")
        numbers, frames = NumberReader(self.sheet, self.body, settings.decimal, prices=True), []
        said = concepts(self.context)
        labelled = set().union(*(each["words"] for each in columns))
        for each in columns:
            values, strikes = numbers.read(each["cells"]), numbers.read(self._key("strike", each["strike"]))
            fields = by_value(self._key("field"), functools.partial(self._field, each["words"], said, labelled))
            kinds = by_value(self._key("kind"), functools.partial(self._kind, each["words"], said))
            frame = {"row": self.sheet.rows[self.block.rows], "column": each["column"], "text": each["cells"]}
            frame |= {"value": values.values, "scale": values.scales, "unreadable": values.unreadable, "kind": kinds}
            frame |= {"strike": strikes.values, "strike_scale": strikes.scales, "field": fields}
            frame |= {"unit": each["unit"] or self._title_unit(len(labelled & {"price", "vol", "bid", "ask"}))}
            frame |= {
                role: self._key(role) for role in ("date", "entity", "tenor", "maturity", "struck_on", "contract")
            }
            frame |= {"expiry": self._key("expiry", each["expiry"]), "coupon": numbers.read(self._key("coupon")).values}
            frames.append(pd.DataFrame(frame)[np.isfinite(values.values) | values.unreadable])
        return self._with_facts(pd.concat(frames, ignore_index=True))

    def _refuse_relative_strikes(self) -> None:
        """Strikes of 80, 100 and 120 percent of the forward would pass for spreads or prices."""
        headers = [" ".join(each) for each in self.headers]
        labels = [self._header("strike")] if "strike" in self.keys else headers
        titles = [] if words_of(self._header("strike")).has("bp", "spread", "price") else [self.context]
        titles = [_OF_THE_PRICES.sub("", each) for each in titles]
        said = next(filter(None, map(_RELATIVE.search, labels + titles)), None)
        if "strike" not in self.keys:
            said = said or next(filter(None, (_OFFSET.fullmatch(text) for each in self.headers for text in each)), None)
        if said:
            raise Doubt(
                f"{self.sheet.place}: has strikes relative to the forward ({said[0]!r}); give them as spreads or "
                "prices, and say which in their header"
            )

    def _title_unit(self, kinds_of_quote: int) -> str:
        """A title's unit, if it can speak of nothing but the quotes."""
        plain = not re.search(r"\d\s*(bps?|%)|strike", self.context, re.IGNORECASE) and kinds_of_quote <= 1
        return unit_in(self.context) if plain else ""

    def _field(self, words: set[str], said: set[str], labelled: set[str], text: str) -> str:
        words = words | concepts(text)
        side = next((each for each in ("bid", "ask") if each in words), "mid")
        if not (measures := words & {"price", "vol"}):
            measures = {"price"} if "vol" in labelled else said & {"price", "vol"}
            measures = {self.settings.quote} if self.settings.quote else measures
            measures = measures or ({"price"} if words & {"bid", "ask", "mid", "payer", "receiver"} else set())
            if len(measures) != 1:
                raise FileError(f'{self.sheet.place}: may hold prices or vols; set quote = "price" or "vol"')
        return f"{side}_{'vol' if 'vol' in measures else 'bp'}"

    def _kind(self, words: set[str], said: set[str], text: str) -> str:
        """ "payer", "receiver", "" if nothing says, or "?" for a cell that is neither."""
        cell_words = concepts({"p": "payer", "r": "receiver", "c": "call"}.get(text.lower(), text))
        if "call" in (cell_words or words) and not (cell_words | words) & {"payer", "receiver"}:
            raise FileError(f"{self.sheet.place}: a call may be on the spread or on the price; write payer or receiver")
        for source in (cell_words, words, {str(self.settings.kind)}, said):
            if len(sides := source & {"payer", "receiver"}) == 1:
                return sides.pop()
            if source is cell_words and not is_missing(text):
                return "?"
        return ""

    def _with_facts(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Dates, terms and names, from the columns or else from the settings and titles."""
        settings, titles = self.settings, self.block.titles
        if "date" not in self.keys:
            frame["date"] = settings.date or title_date(self.sheet, titles, self.notes)
        cells = frame[["date", "expiry", "maturity"]].to_numpy(dtype=object)
        settle_year_first(self.sheet, cells[:, 0], settings.date_order)
        frame["date"], frame["expiry_date"], frame["maturity"] = (
            read_dates(self.sheet, cells.ravel(), settings.date_order, self.notes).reshape(-1, 3).T
        )
        in_years = words_of(self._header("expiry")).has("years")
        frame["expiry"] = by_value(cells[:, 1], lambda text: parse_tenor(text, bare_years=in_years) or np.nan, float)
        frame["tenor"] = by_value(
            frame["tenor"].to_numpy(object), lambda text: parse_tenor(text, bare_years=True) or np.nan, float
        )
        for name in ("entity", "struck_on", "contract"):
            frame[name] = by_value(frame[name].to_numpy(object), str if name == "entity" else str.lower)
        strike = words_of(self._header("strike"))
        hint = "spread" if strike.has("spread", "bp") else "price" if strike.has("points") else ""
        return frame.assign(
            file=str(self.sheet.path),
            sheet=self.sheet.name,
            title=titles[-1] if titles else "",
            named="entity" in self.keys,
            struck_on=frame["struck_on"].replace("", hint),
            strike_unit=strike.unit or "",
            coupon_unit=words_of(self._header("coupon")).unit or "",
            says_index="index" in concepts(self.context),
        )


def read_option_sheet(sheet: Sheet, settings: OptionSettings, notes: list[str]) -> list[pd.DataFrame]:
    """The records of each table."""
    named = {name.casefold() for names in settings.columns.values() for name in names}
    if not (blocks := stacked_tables(sheet.cells, named | {"moneyness"})):
        raise NoTable(
            f"{sheet.place}: has no table of option quotes with a strike or an expiry; set columns to name them"
        )
    return [table for block in blocks if len(table := _Table(sheet, block, settings, notes).records())]
