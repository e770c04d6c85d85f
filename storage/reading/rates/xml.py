"""Rates in XML: Markit's files for the ISDA Standard Model, and zero curves as dated points."""

from __future__ import annotations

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
_DAY_COUNTS = {
    "ACT/360": "ACT/360",
    "ACT/365": "ACT/365",
    "ACT/365F": "ACT/365",
    "30/360": "30/360",
    "30E/360": "30E/360",
}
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
            if found := (element.findtext(tag) or "").strip():
                return found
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

    def day_count(self, element: Element, *tags: str) -> str:
        if (text := self.text(element, *tags).upper()) not in _DAY_COUNTS:
            raise FileError(f"{self.path}: the day count {text!r} is not one of {', '.join(_DAY_COUNTS)}")
        return _DAY_COUNTS[text]


def _instruments(document: _Document, curve: Element) -> RateSet:
    quotes, spots = [], set()
    for section in (child for child in curve if child.tag in _SECTIONS and child.find("curvepoint") is not None):
        kind = _SECTIONS[section.tag]
        day_count = document.day_count(section, "fixeddaycountconvention", "daycountconvention")
        months = 0 if kind == "deposit" else round(12 * document.years(section, "fixedpaymentfrequency"))
        spots.add(document.text(section, "spotdate"))
        quotes += [
            RateQuote(kind, document.years(point, "tenor"), document.number(point, "parrate"), day_count, months)
            for point in section.iter("curvepoint")
        ]
    if len(spots) != 1:
        raise FileError(f"{document.path}: needs rates with one spot date, and has {len(spots)}")
    date, spot = document.dates([document.text(curve, "effectiveasof"), *spots])
    return RateSet(str(document.path), date, quotes, (curve.findtext("currency") or "").strip().upper(), spot)


def _zero_points(document: _Document, curve: Element) -> RateSet:
    points = list(curve.iter("point"))
    texts = [
        document.text(curve, "effective"),
        document.text(curve, "spot"),
        *(document.text(p, "date") for p in points),
    ]
    date, spot, *ends = document.dates(texts)
    if document.day_count(curve, "daycountconv") != "ACT/365" or document.number(curve, "basis") not in _BASES:
        raise FileError(f"{document.path}: zero rates must be ACT/365F with a <basis> of 1, 2, 4 or 5000")
    quotes = [
        RateQuote("zero", (end - spot).days / 365, document.number(p, "rate"))
        for p, end in zip(points, ends, strict=True)
    ]
    currency, compounding = ((curve.findtext("ccy") or "").strip().upper(), _BASES[document.number(curve, "basis")])
    return RateSet(str(document.path), date, quotes, currency, spot, compounding)


def read_xml(path: Path, text: str, options: RateOptions, notes: list[str]) -> list[RateSet]:
    document = _Document(path, text, options, notes)
    sets = [_instruments(document, curve) for curve in document.root.iter("interestratecurve")]
    sets += [_zero_points(document, curve) for curve in document.root.iter("curve") if curve.find("points") is not None]
    if not sets:
        raise NoTable(f"{path}: holds no <interestRateCurve>")
    return sets
