"""From the cells of a table to the terms of its positions. A cell that cannot be read stops the reading."""

from __future__ import annotations

import enum
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.dates import read_dates
from hazardgrid.storage.reading.cells.labels import parse_tenor
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value, is_missing, tidy
from hazardgrid.storage.reading.cells.settings import TO_BP
from hazardgrid.storage.reading.cells.sheets import Cells, as_objects, distinct
from hazardgrid.storage.reading.positions.columns import MULTIPLES, PositionTable
from hazardgrid.storage.reading.positions.layout import DATES, Side
from hazardgrid.storage.reading.positions.settings import PositionSettings

Floats = NDArray[np.float64]


class _Contract(enum.IntEnum):
    UNKNOWN = 0
    UNSTATED = 1
    SINGLE_NAME = 2
    INDEX = 3


_SIDES = {
    Side.BUYER: re.compile(r"(protection )?(b|buy|buyer|bought|pay|payer)( (of )?protection)?|long protection"),
    Side.SELLER: re.compile(
        r"(protection )?(s|sell|seller|sold|receive|receiver)( (of )?protection)?|short protection"
    ),
}
_CONTRACTS = {
    _Contract.UNSTATED: re.compile(""),
    _Contract.INDEX: re.compile(r"(cds )?(index|indices|cdx|itraxx)( cds| swap)?|true|yes|y|1"),
    _Contract.SINGLE_NAME: re.compile(r"(cds )?(single( ?name)?|sn|cds)( cds)?|credit default swap|false|no|n|0"),
}
_AMOUNT = re.compile(r"[$€£¥]? ?(?P<number>.*\d) ?(?P<multiple>[a-z]*)", re.IGNORECASE)
_COUPON_RANGES = {"bp": (20.0, 10_000.0), "percent": (0.2, 10.0), "decimal": (0.002, 0.1)}
_LONGEST_TENOR, _SAMPLE_ROWS = 100, 2000


def _words(text: str) -> str:
    return re.sub(r"[-_]", " ", text.lower()).strip()


def _side(text: str) -> Side:
    return next((side for side, spelling in _SIDES.items() if spelling.fullmatch(_words(text))), Side.NONE)


def _contract(text: str) -> _Contract:
    return next((kind for kind, spelling in _CONTRACTS.items() if spelling.fullmatch(_words(text))), _Contract.UNKNOWN)


def _tenor(text: str, *, bare_years: bool = False) -> float:
    years = parse_tenor(text, bare_years=bare_years)
    return np.nan if years is None else years


def _amount(cell: Any) -> tuple[Any, float]:
    """The number, and the multiple after it or NaN, as in $10mm."""
    amount = _AMOUNT.fullmatch(tidy(cell)) if isinstance(cell, str) else None
    if amount and amount["multiple"].lower() in ("", *MULTIPLES):
        return amount["number"], MULTIPLES.get(amount["multiple"].lower(), np.nan)
    return cell, np.nan


class TermReader:
    def __init__(self, table: PositionTable, settings: PositionSettings, notes: list[str]) -> None:
        self._table, self._settings, self._notes = table, settings, notes
        numeric = [as_objects(self._cells(role)[:_SAMPLE_ROWS]) for role in ("notional", "coupon", "factor")]
        self._numbers = NumberReader(table.sheet, np.column_stack(numeric), settings.decimal)

    def read(self) -> dict[str, NDArray[Any]]:
        """The variables of the layout, with `position` and `currency`, which are "" where the table has none."""
        entities = by_value(self._cells("entity"), str)
        self._table.refuse(entities == "", "entity", "each position needs one")
        sides = by_value(self._cells("side"), _side, np.int8)
        self._table.refuse(sides == Side.NONE, "side", 'write "buyer" or "seller", of protection')
        labels = by_value(self._cells("position"), str)
        self._table.refuse((labels == "") & ("position" in self._table.columns), "position", "each position needs one")
        return {
            "position": labels,
            "currency": by_value(self._cells("currency"), str.upper),
            "entity": entities,
            "side": sides,
            "notional": self._notionals(),
            "coupon_bp": self._coupons_bp(),
            **self._dates_and_tenors(),
            **self._index_terms(),
        }

    def _cells(self, role: str) -> Cells:
        column = self._table.columns.get(role)
        return np.full(self._table.rows.size, np.nan) if column is None else column.cells

    def _notionals(self) -> Floats:
        cells = self._cells("notional")
        multiples = np.full(len(cells), self._table.columns["notional"].multiple)
        numbers = self._numbers.read(cells)
        if (worded := numbers.unreadable).any():
            cells = as_objects(cells).copy()
            cells[worded], stated = zip(*map(_amount, cells[worded]), strict=True)
            multiples[worded] = np.where(np.isnan(stated), multiples[worded], stated)
            numbers = self._numbers.read(cells)
        self._table.refuse(np.isnan(numbers.values) | (numbers.scales > 0), "notional", "write an amount of currency")
        self._table.refuse(numbers.values < 0, "notional", "write it without a sign, which the side gives")
        return np.asarray(numbers.values * multiples)

    def _coupons_bp(self) -> Floats:
        numbers = self._numbers.read(self._cells("coupon"))
        self._table.refuse(~(numbers.values >= 0), "coupon", "write the running coupon, such as 100 bp")
        unit = self._settings.coupon_unit or self._table.columns["coupon"].unit
        if unit is None and (bare := numbers.values[np.isnan(numbers.scales) & (numbers.values > 0)]).size:
            credible = (each for each, (low, high) in _COUPON_RANGES.items() if low <= bare.min() <= bare.max() <= high)
            if (unit := next(credible, None)) is None:
                raise FileError(
                    f"{self._table.sheet.place}: its coupons have no unit; set coupon_unit to {', '.join(TO_BP)}"
                )
            self._notes.append(f"coupons read as {unit}: they run from {bare.min():g} to {bare.max():g}")
        coupons = np.round(numbers.values * np.where(np.isnan(numbers.scales), TO_BP[unit or "bp"], numbers.scales), 9)
        absurd = (coupons > 10_000) | ((coupons > 0) & (coupons < 1))
        self._table.refuse(absurd, "coupon", "a coupon lies between 1 and 10,000 bp, or is 0; see coupon_unit")
        return coupons

    def _dates_and_tenors(self) -> dict[str, NDArray[Any]]:
        refuse, roles = self._table.refuse, ("maturity", "trade_date", "close_date")
        # The columns share one order of day and month, which a maturity on the 20th proves for all.
        codes_by_role, cells_by_role = zip(*(distinct(self._cells(role)) for role in roles), strict=True)
        cells, starts = np.concatenate(cells_by_role), np.cumsum([0, *map(len, cells_by_role[:-1])])
        codes = np.stack(codes_by_role) + starts[:, None]
        days = read_dates(self._table.sheet, cells, self._settings.date_order, self._notes)
        texts = np.where(np.isnat(days), "", days.astype(str)).astype(object)
        dates, tenors = days[codes], by_value(cells, _tenor, float)[codes[0]]
        undated, unread = np.isnat(dates[0]), (np.isnat(days) & ~by_value(cells, is_missing, bool))[codes]
        unread[0] &= np.isnan(tenors)  # a tenor may stand in place of a maturity
        for role, bad in zip(roles, unread, strict=True):
            refuse(bad, role, "write a date such as 2029-06-20")

        by_tenor = undated & np.isnan(tenors)
        tenors[by_tenor] = by_value(self._cells("tenor")[by_tenor], lambda text: _tenor(text, bare_years=True), float)
        odd = undated & ~((tenors >= 0) & (tenors <= _LONGEST_TENOR) & (4 * tenors % 1 == 0))
        fault = "each position needs a maturity date, or a tenor that is a multiple of 3 months"
        refuse(odd & by_tenor & ("tenor" in self._table.columns), "tenor", fault)
        refuse(odd, "maturity", fault)
        refuse(dates[1] >= dates[0], "trade_date", "that is not before the maturity")
        refuse(dates[2] < dates[1], "close_date", "that is before the trade date")
        return dict(zip(DATES, texts[codes], strict=True)) | {"tenor_years": tenors}

    def _index_terms(self) -> dict[str, NDArray[Any]]:
        refuse, kinds = self._table.refuse, by_value(self._cells("contract"), _contract, np.int8)
        refuse(kinds == _Contract.UNKNOWN, "contract", 'write "single name" or "index"')
        read, counted = (self._numbers.read(self._cells(role)) for role in ("factor", "constituents"))
        in_percent = "factor" in self._table.columns and self._table.columns["factor"].unit == "percent"
        factors = read.values * np.where(np.isnan(read.scales), 0.01 if in_percent else 1.0, read.scales / 1e4)
        refuse(read.unreadable | (factors <= 0) | (factors > 1), "factor", "write the share that is alive, up to 1")
        factors, counts = np.nan_to_num(factors, nan=1.0), np.nan_to_num(counted.values)
        odd = counted.unreadable | (counts % 1 != 0) | (counts > 1e6) | ((counts != 0) & (counts * factors < 0.999))
        refuse(odd, "constituents", "write the number of names with which the index began")
        is_index = (kinds == _Contract.INDEX) | ((kinds == _Contract.UNSTATED) & ((factors < 1) | (counts > 1)))
        return {"is_index": is_index, "factor": factors, "constituents": counts.astype(np.int32)}
