"""A column of numbers, with what is known of it."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.evidence.relations import Floats, median
from hazardgrid.storage.reading.cds.evidence.sample import Sample
from hazardgrid.storage.reading.cds.evidence.words import is_credit_index
from hazardgrid.storage.reading.cells.labels import Label
from hazardgrid.storage.reading.cells.tables import Column

QUOTE_FIELDS = ("mid", "bid", "ask")
QUOTE_WORDS = ("spread", "cds", "par", "conventional", "upfront", "mid", "open", "bid", "ask", "value", "bp")


@dataclasses.dataclass(eq=False)
class Series:
    """The numbers of one column, or of those of its rows that a field column marks alike."""

    column: Column
    rows: NDArray[np.bool_] | slice
    title: str
    label: Label
    sample: Sample
    date: str = ""
    """The date in its header, where dates run across."""
    field: str = ""
    """One of `QUOTE_FIELDS`, "recovery" or "coupon"; "" if it is left out."""
    quote_type: str = "par"
    told: bool = False
    """Whether the user has said what it is."""
    reason: str = ""
    """Why it is left out, where its label does not make that plain."""

    @property
    def curve(self) -> tuple[object, ...]:
        label = self.label
        return self.date, label.name.casefold(), label.tenor, label.seniority, label.currency, label.clause

    @functools.cached_property
    def values(self) -> Floats:
        """Of the sample's rows."""
        values = self.sample.values(self.column)
        return values if isinstance(self.rows, slice) else np.where(self.rows[: values.size], values, np.nan)

    @functools.cached_property
    def size(self) -> float:
        return median(self.values)

    @property
    def is_quote(self) -> bool:
        return self.field in QUOTE_FIELDS

    @property
    def is_bare_name(self) -> bool:
        return self.is_quote and bool(self.label.name) and not self.label.concepts

    @property
    def claim(self) -> int:
        """How firmly the label says "CDS quote": 2 in so many words, 1 with "spread" or its like, or else 0."""
        if self.label.has("cds", "clause") or is_credit_index(self.label.name):
            return 2
        return int(self.label.has("spread", "par", "conventional", "upfront"))

    def leave_out(self, reason: str) -> None:
        self.field, self.reason = "", reason
