"""Headings between the rows of a table. One that changes the name, date, tenor or seniority must not be passed over."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.evidence.words import plain_words
from hazardgrid.storage.reading.cells.dates import find_date
from hazardgrid.storage.reading.cells.labels import words_of
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.reading.cells.tables import Kind, Table, kind_of

_LONGEST_HEADING = 4
"""In words. More make a remark."""


def _news(heading: str, titles: list[str], opens_a_table: bool, given: Collection[str]) -> str | None:
    """What a heading says that neither the columns nor the titles do."""
    label, above = words_of(heading), words_of(" ".join(titles))
    if "date" not in given and find_date(heading) not in (None, find_date(" ".join(titles))):
        return "date"
    for role in ("seniority", "currency", "tenor") if len(heading.split()) <= _LONGEST_HEADING else ():
        if role not in given and getattr(label, role) and getattr(label, role) != getattr(above, role):
            return role
    keyed = re.search("[:=]", heading) and label.has("entity")
    renamed = set(plain_words(label.name)) - set(plain_words(above.name)) - {"page", "continued"}
    return "name" if "entity" not in given and titles and renamed and (keyed or opens_a_table) else None


def check_headings(table: Table, given: Collection[str]) -> None:
    """`given` are the roles that the columns or their labels fill."""
    filled = np.zeros(table.rows.size, dtype=int)
    for column in table.columns:
        filled += column.cells != ""
    titles, first = [" ".join(cells) for cells in table.titles], table.columns[0]
    for at in np.flatnonzero((filled == 1) & (first.cells != ""))[:200]:
        is_text = kind_of(first.cells[at]) == Kind.TEXT or (first.kind != Kind.DATE and find_date(str(first.cells[at])))
        if not is_text or not np.any(filled[at + 1 : at + 4] > 1):
            continue
        following = ([column.cells[row] for column in table.columns] for row in range(at + 1, min(at + 4, filled.size)))
        if not any(Kind.NUMBER in map(kind_of, row) for row in following):
            continue
        heading, opens_a_table = tidy(first.cells[at]), tidy(first.cells[at + 1]) in first.headers
        if news := _news(heading, titles, opens_a_table, given):
            raise FileError(
                f"{table.place}, row {table.rows[at]}: the heading {heading!r} seems to give the rows below it "
                f"another {news}; put the {news} in a column, or each part in a sheet or a file of its own"
            )
