"""The header of a table of positions, and the role of each column."""

from __future__ import annotations

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.numbers import by_value, tidy
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, Sheet, as_objects, distinct
from hazardgrid.storage.reading.cells.tables import NoTable
from hazardgrid.storage.reading.positions.settings import PositionSettings

# Titles without their spaces and units. Where a table has two for one role, the earlier counts.
_TITLES = {
    "position": "position positionid tradeid dealid traderef dealref id trade deal",
    "entity": "entity referenceentity refentity ticker name entityname issuer obligor underlying reference curve",
    "side": "side protection protectionside buysell buyersell buyerseller direction bs",
    "notional": "notional notionalamount originalnotional nominal faceamount face amount size",
    "coupon": "coupon fixedcoupon runningcoupon couponrate fixedrate cpn dealspread",
    "maturity": "maturity maturitydate scheduledterminationdate enddate expiry expirydate",
    "tenor": "tenor term",
    "trade_date": "tradedate traded dealdate opendate",
    "close_date": "closedate closed closingdate unwinddate exitdate",
    "contract": "contract contracttype isindex product producttype instrumenttype",
    "factor": "factor indexfactor",
    "constituents": "constituents names numberofnames",
    "currency": "currency ccy",
}
_REQUIRED = (("entity",), ("side",), ("notional",), ("coupon",), ("maturity", "tenor"))
_VALUATION_DATES = ("date", "asof", "asofdate", "valuationdate", "positiondate")
MULTIPLES = {"k": 1e3, "thousand": 1e3, "000": 1e3, "000s": 1e3, "bn": 1e9, "billion": 1e9}
MULTIPLES |= dict.fromkeys(("m", "mm", "mn", "mio", "mln", "million"), 1e6)
MULTIPLES |= {f"{word}s": size for word, size in MULTIPLES.items() if len(word) > 4}
_UNITS = {"bp": "bp", "bps": "bp", "%": "percent", "pct": "percent", "percent": "percent", "decimal": "decimal"}
_FILLERS = "in years year yrs y usd eur gbp jpy chf cad aud nzd hkd sgd".split()
_TOP_ROWS = 50


@dataclasses.dataclass(frozen=True)
class Column:
    title: str
    cells: Cells

    @property
    def unit(self) -> str | None:
        return next((_UNITS[word] for word in _words(self.title) if word in _UNITS), None)

    @property
    def multiple(self) -> float:
        """What the title says that its amounts are counted in."""
        return next((MULTIPLES[word] for word in _words(self.title) if word in MULTIPLES), 1.0)


@dataclasses.dataclass(frozen=True)
class PositionTable:
    sheet: Sheet
    columns: dict[str, Column]
    """By role."""
    rows: NDArray[np.int64]
    """The number that a user sees beside each row."""

    def refuse(self, bad: NDArray[np.bool_], role: str, fault: str) -> None:
        """A position is never set aside: the totals would be wrong without it."""
        if bad.any():
            first, column = int(bad.argmax()), self.columns[role]
            more = f" ({bad.sum():,} rows in all)" * bool(bad.sum() > 1)
            cell = repr(text) if (text := tidy(as_objects(column.cells[first : first + 1])[0])) else "empty"
            raise FileError(f"{self.sheet.place}, row {self.rows[first]}: {column.title} is {cell}; {fault}{more}")


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())


def _key(title: str) -> str:
    return "".join(word for word in _words(title) if word not in (*_UNITS, *MULTIPLES, *_FILLERS))


def _is_yes_or_no(text: str) -> bool:
    return text.lower() in ("true", "false", "yes", "no", "y", "n", "")


def _roles(titles: list[str], settings: PositionSettings) -> dict[str, list[int]]:
    """For each role that has one, the columns with its best title."""
    folded = [title.casefold() for title in titles]
    roles: dict[str, list[int]] = {
        role: [at for at, each in enumerate(folded) if each == tidy(title).casefold()]
        for role, title in settings.columns.items()
    }
    keys = ["" if [at] in roles.values() else _key(title) for at, title in enumerate(titles)]
    for role, known in _TITLES.items():
        best = next((key for key in known.split() if key in keys), None)
        roles.setdefault(role, [at for at, key in enumerate(keys) if key == best])
    return {role: places for role, places in roles.items() if places}


def _check_roles(place: str, titles: list[str], roles: dict[str, list[int]], settings: PositionSettings) -> None:
    has = f"it has {listed([title for title in titles if title], 20)}"
    for named, title in settings.columns.items():
        if named not in roles:
            raise FileError(f"{place}: has no column {title!r}; {has}")
    for either in _REQUIRED:
        if roles.keys().isdisjoint(either):
            raise FileError(f"{place}: has no column for the {' or '.join(either)}; {has}. Name one in `columns`")
    for role, places in roles.items():
        if len(places) > 1:
            raise FileError(f"{place}: {listed([titles[at] for at in places])} may each be the {role}; see `columns`")


def _header(sheet: Sheet, settings: PositionSettings) -> tuple[int, dict[str, list[int]]]:
    """The row near the top that names the most roles, and these."""
    header = 0
    roles: dict[str, list[int]] = {}
    for row, cells in enumerate(sheet.cells[:_TOP_ROWS]):
        if len(named := _roles([tidy(cell) for cell in cells], settings)) > len(roles):
            header, roles = row, named
        if len(roles) >= len(_REQUIRED):
            break
    if len(roles) < 3:
        raise NoTable(f"{sheet.place}: has no header with entity, side, notional, coupon_bp, and maturity or tenor")
    return header, roles


def _body(sheet: Sheet, header: int) -> Chunk:
    """All rows below the header. A book is small enough to hold whole."""
    below = (chunk.take(np.flatnonzero(chunk.rows > sheet.rows[header])) for chunk in sheet.chunks())
    chunks = [chunk for chunk in below if chunk.rows.size]
    if not chunks:
        raise NoTable(f"{sheet.place}: holds no positions")
    if len(chunks) == 1:
        return chunks[0]
    columns = [np.concatenate([as_objects(each.cells(at)) for each in chunks]) for at in range(sheet.cells.shape[1])]
    return Chunk(np.concatenate([chunk.rows for chunk in chunks]), columns)


def _position_rows(body: Chunk, side: int, title: str, notes: list[str]) -> Chunk:
    """Without empty rows, totals and repeats of the header."""
    sides = by_value(body.cells(side), str)
    kept = sides != title
    sideless = np.flatnonzero(sides == "")
    for at, *cells in zip(sideless, *(as_objects(each[sideless]) for each in body.columns), strict=True):
        texts = [text for cell in cells if (text := tidy(cell))]
        if not texts or re.fullmatch(r"(grand |sub-?)?totals?:?|sum", texts[0], re.IGNORECASE):
            kept[at] = False
            notes += [f"left out row {body.rows[at]}, a total"] * bool(texts)
    return body if kept.all() else body.take(np.flatnonzero(kept))


def find_positions(sheet: Sheet, settings: PositionSettings, notes: list[str]) -> PositionTable:
    header, roles = _header(sheet, settings)
    titles = [tidy(cell) for cell in sheet.cells[header]]
    _check_roles(sheet.place, titles, roles, settings)
    places = {role: at for role, (at,) in roles.items()}
    body = _position_rows(_body(sheet, header), places["side"], titles[places["side"]], notes)

    for at, title in enumerate(titles):
        if at in places.values():
            continue
        if _key(title) == "index" and "contract" not in places and by_value(body.cells(at), _is_yes_or_no).all():
            places["contract"] = at
        elif _key(title) in _VALUATION_DATES and len(set(distinct(body.cells(at))[1]) - {""}) > 1:
            raise FileError(
                f"{sheet.place}: {title!r} has several dates, and a book lists each position once; "
                f'if they are trade dates, set columns.trade_date = "{title}"'
            )
    if unused := [title for at, title in enumerate(titles) if title and at not in places.values()]:
        notes.append(f"left out the columns {listed(unused)}")
    return PositionTable(sheet, {role: Column(titles[at], body.cells(at)) for role, at in places.items()}, body.rows)
