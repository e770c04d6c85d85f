"""Names that look like labels: Recovery Metals is no recovery, and BP no unit."""

from __future__ import annotations

import collections
import re
from collections.abc import Sequence

import numpy as np

from hazardgrid.storage.reading.cds.evidence import words
from hazardgrid.storage.reading.cds.evidence.series import Series
from hazardgrid.storage.reading.cells.dates import parse_date
from hazardgrid.storage.reading.cells.labels import Label, describe, parse_tenor

_TERMS = ("recovery", "coupon", "bid", "ask", "upfront")
_BRACKETS = re.compile(r" *[(\[][^(\[]*[)\]]$")
_COMPANIES = re.compile(r"BP|Level 3")
"""Borrowers whose whole names are words for quotes."""


def take_as_name(series: Series, header: str, name: str) -> None:
    """Label a series anew, with this part of this header as its name."""
    label = Label(name=name) + describe(header[len(name) :])
    for other in series.column.headers:
        if other != header and not parse_date(other):
            tenor = parse_tenor(other)
            label += describe(other) if tenor is None else Label(frozenset({"length"}), tenor=tenor)
    series.label = label


def _looks_like_a_term(series: Series) -> bool:
    """Recoveries and coupons are round, and seldom change."""
    values = series.values[np.isfinite(series.values)]
    distinct = np.unique(values)
    return distinct.size <= max(values.size // 10, 1) and bool(np.isin(distinct, (0.25, 0.4, 25, 40, 100, 500)).any())


def _whole_name(series: Series, stem: str, peers: Sequence[Series], concepts: collections.Counter[str]) -> bool:
    """Whether the `stem` of a label, which is all but what its peers' labels end in, is a name and no more."""
    label = describe(stem)
    if not label.name:
        return bool(_COMPANIES.fullmatch(stem)) or (words.is_company(stem) and not label.has("cds", "length"))
    before = stem.partition(label.name)[0]
    rare = {concept for concept in label.concepts if concepts[concept] == 1}
    if not rare or "_" in before or any(each.label.name.casefold() == label.name.casefold() for each in peers):
        return False
    if before and words.is_only_company_words(label.name):
        return True
    return not (rare.isdisjoint(_TERMS) or label.has("cds", "spread", "length") or _looks_like_a_term(series))


def _name_header(series: Series) -> str:
    return next(header for header in series.column.headers if series.label.name in header)


def restore_names(every: Sequence[Series]) -> None:
    """For a table with a column for each name.

    A word describes a quote where other columns use it too, or where the rest of the label names another column.
    """
    labelled = [series for series in every if not series.told and series.column.headers and not series.date]
    named = [series for series in labelled if series.label.name]
    if not (peers := [series for series in named if not series.label.has(*_TERMS)]):
        return
    concepts = collections.Counter(concept for series in named for concept in series.label.concepts)
    endings = collections.Counter(_name_header(series).partition(series.label.name)[2] for series in peers)
    ending = min(endings, key=lambda text: (-endings[text], len(text)))
    for series in labelled if len(labelled) > 1 else ():
        stem = (header := _name_header(series)).removesuffix(ending)
        if (unit := _BRACKETS.search(stem)) and describe(unit[0]).unit:
            stem = stem[: unit.start()]
        if stem != series.label.name and _whole_name(series, stem, [s for s in peers if s is not series], concepts):
            take_as_name(series, header, stem)
