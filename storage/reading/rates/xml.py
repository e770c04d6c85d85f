"""Rates in XML: Markit's files for the ISDA Standard Model, and zero curves as dated points."""

from __future__ import annotations

import contextlib
import datetime
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.dates import read_dates
from hazardgrid.storage.reading.cells.labels import parse_tenor
from hazardgrid.storage.reading.cells.sheets import Sheet
from hazardgrid.storage.reading.cells.tables import NoTable
from hazardgrid.storage.reading.rates.quotes import RateOptions, RateQuote, RateSet

_SECTIONS = {"deposits": "deposit", "swaps": "swap", "ois": "ois"}
# To the ISDA library the name ACT/365 means ACT/ACT, and its test grids of the LIBOR era were made that way.
_DAY_COUNTS = {
    **{name: name for name in ("ACT/360", "ACT/365F", "ACT/ACT", "30/360", "30E/360")},
    "ACT/365": "ACT/ACT",
    "B30/360": "30/360",
    "B30E/360": "30E/360",
}
_CALENDARS: dict[str, str | tuple[()]] = {"NONE": (), "TYO": "TYO"}
_UTC_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d):[\d:.]+(Z|[+-]00:?00)")
_EARLIEST_MIDNIGHT = 10
"""The hour in UTC from which a local midnight belongs to the next day: Wellington's is at 11:00 in summer."""
_BASES = {1.0: "annual", 2.0: "semiannual", 4.0: "quarterly", 5000.0: "continuous"}


class _Document:
    def __init__(self, path: Path, text: str, options: RateOptions, notes: list[str]) -> None:
        if re.search(r"<!(DOCTYPE|ENTITY)", text):
            raise FileError(f"{path}: XML with a DOCTYPE is not read, since its entities can swell without limit")
        try:
            self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
        except ElementTree.ParseError as error:
            raise FileError(f"{path}: is not well-formed XML: {error}") from None
        for element in self.root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
        self.path, self._options, self._notes = path, options, notes

    def text(self, element: Element, *tags: str) -> str:
        for tag in tags:
            if content := (element.findtext(tag) or "").strip():
                return content
        raise FileError(f"{self.path}: <{element.tag}> has no <{tags[0]}>")

    def number(self, element: Element, tag: str) -> float:
        try:
            value = float(self.text(element, tag))
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            raise FileError(f"{self.path}: <{tag}> is not a number: {element.findtext(tag)!r}")
        return value

    def years(self, element: Element, *tags: str) -> float:
        if not (years := parse_tenor(text := self.text(element, *tags))):
            raise FileError(f"{self.path}: {text!r} is not a tenor")
        return years

    def dates(self, texts: list[str]) -> list[datetime.date]:
        days = read_dates(Sheet.blank(self.path), np.array(texts, dtype=object), self._options.date_order, self._notes)
        if np.isnat(days).any():
            raise FileError(f"{self.path}: {texts[int(np.isnat(days).argmax())]!r} is not a date")
        return list(days.tolist())

    def day_count(self, element: Element, *tags: str, fixed_year: bool) -> str:
        """With `fixed_year`, ACT/365 has the meaning that the market gives it."""
        if (text := self.text(element, *tags).upper()) not in _DAY_COUNTS:
            raise FileError(f"{self.path}: the day count {text!r} is not one of {', '.join(_DAY_COUNTS)}")
        if text == "ACT/365":
            reading = "ACT/365F" if fixed_year else _DAY_COUNTS[text]
            self._notes.append(f"ACT/365 in <{element.tag}> is read as {reading}")
            return reading
        return _DAY_COUNTS[text]


def _local_date(stamp: str) -> str:
    """The day on which a curve takes effect. Early files give its local midnight in UTC, often on the day before."""
    if utc := _UTC_TIME.fullmatch(stamp):
        with contextlib.suppress(ValueError):
            return str(np.datetime64(utc[1]) + np.timedelta64(int(int(utc[2]) >= _EARLIEST_MIDNIGHT), "D"))
    return re.sub(r"(?<=\d)T\d.*", "", stamp)


def _holidays(curve: Element, notes: list[str]) -> str | tuple[()] | None:
    names = sorted({(each.text or "").strip().upper() for each in curve.iter("calendar")} - {""})
    if len(names) == 1 and names[0] in _CALENDARS:
        return _CALENDARS[names[0]]
    if names:
        notes.append(f"left out the calendar {' and '.join(names)}: its dates roll by the market's `calendar`")
    return None


def _instruments(document: _Document, curve: Element, notes: list[str]) -> RateSet:
    quotes, spots = [], set()
    for section in (child for child in curve if child.tag in _SECTIONS and child.find("curvepoint") is not None):
        kind = _SECTIONS[section.tag]
        day_count = document.day_count(
            section, "fixeddaycountconvention", "daycountconvention", fixed_year=kind == "ois"
        )
        months = 0 if kind == "deposit" else round(12 * document.years(section, "fixedpaymentfrequency"))
        spots.add(document.text(section, "spotdate"))
        quotes += [
            RateQuote(kind, document.years(point, "tenor"), document.number(point, "parrate"), "", day_count, months)
            for point in section.iter("curvepoint")
        ]
    if len(spots) != 1:
        raise FileError(f"{document.path}: needs rates with one spot date, and has {len(spots)}")
    date, spot = document.dates([_local_date(document.text(curve, "effectiveasof")), *map(_local_date, spots)])
    currency = (curve.findtext("currency") or "").strip().upper()
    return RateSet(str(document.path), date, quotes, currency, spot, holidays=_holidays(curve, notes))


def _zero_points(document: _Document, curve: Element) -> RateSet:
    points = list(curve.iter("point"))
    texts = [
        document.text(curve, "effective"),
        document.text(curve, "spot"),
        *(document.text(p, "date") for p in points),
    ]
    date, spot, *ends = document.dates(texts)
    if (
        document.day_count(curve, "daycountconv", fixed_year=True) != "ACT/365F"
        or document.number(curve, "basis") not in _BASES
    ):
        raise FileError(f"{document.path}: zero rates must be ACT/365F with a <basis> of 1, 2, 4 or 5000")
    currency, compounding = (curve.findtext("ccy") or "").strip().upper(), _BASES[document.number(curve, "basis")]
    quotes = [
        RateQuote("zero", (end - spot).days / 365, document.number(p, "rate"), compounding)
        for p, end in zip(points, ends, strict=True)
    ]
    return RateSet(str(document.path), date, quotes, currency, spot)


def read_xml(path: Path, text: str, options: RateOptions, notes: list[str]) -> list[RateSet]:
    document = _Document(path, text, options, notes)
    sets = [_instruments(document, curve, notes) for curve in document.root.iter("interestratecurve")]
    sets += [_zero_points(document, curve) for curve in document.root.iter("curve") if curve.find("points") is not None]
    if not sets:
        raise NoTable(f"{path}: holds no <interestRateCurve>")
    return sets
