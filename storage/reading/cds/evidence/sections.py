"""Headings between the rows of a table. One that changes the name, date, tenor or seniority must not be passed over."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import re
from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cds.evidence.relations import Floats
from hazardgrid.storage.reading.cds.evidence.words import plain_words
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.dates import find_date
from hazardgrid.storage.reading.cells.labels import Label, words_of
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.reading.cells.settings import TableOptions
from hazardgrid.storage.reading.cells.tables import Column, Kind, Table, kind_of

_MOST_HEADINGS = 200
_LONGEST_HEADING = 4
"""In words. More make a remark."""
_SENIOR = words_of("senior").seniority
_UNSAID = "UNSAID"
"""The term of the rows above the first heading. Left blank, they would join the curve of the rows below it."""


def _news(
    heading: str, titles: list[str], opens_a_table: bool, given: Collection[str], tenor: float | None
) -> str | None:
    """What a heading says that neither the columns nor the titles do."""
    label, above = words_of(heading), words_of(" ".join(titles))
    if "date" not in given and find_date(heading) not in (None, find_date(" ".join(titles))):
        return "date"
    above += Label(tenor=tenor if label.tenor == tenor else None)
    for role in ("tenor", "seniority", "currency") if len(heading.split()) <= _LONGEST_HEADING else ():
        if role not in given and getattr(label, role) and getattr(label, role) != getattr(above, role):
            return role
    keyed = re.search("[:=]", heading) and label.has("entity")
    renamed = set(plain_words(label.name)) - set(plain_words(above.name)) - {"page", "continued"}
    return "name" if "entity" not in given and titles and renamed and (keyed or opens_a_table) else None


def _headings(table: Table) -> Iterator[tuple[int, str, bool]]:
    """Each one's position and text, and whether the labels of the columns follow it once more."""
    filled, first = np.zeros(table.rows.size, dtype=int), table.columns[0]
    for column in table.columns:
        filled += column.cells != ""
    for at in np.flatnonzero((filled == 1) & (first.cells != ""))[:_MOST_HEADINGS].tolist():
        is_text = kind_of(first.cells[at]) == Kind.TEXT or (first.kind != Kind.DATE and find_date(str(first.cells[at])))
        if not is_text or not np.any(filled[at + 1 : at + 4] > 1):
            continue
        following = ([column.cells[row] for column in table.columns] for row in range(at + 1, min(at + 4, filled.size)))
        if any(Kind.NUMBER in map(kind_of, row) for row in following):
            yield at, tidy(first.cells[at]), tidy(first.cells[at + 1]) in first.headers


@dataclasses.dataclass(frozen=True)
class Sections:
    """The seniority and the currency that headings give to the rows below them."""

    rows: NDArray[np.int64]
    """The numbers of the headings' rows."""
    terms: list[tuple[str, str]]
    """Above the first heading, and below each."""

    def qualified(
        self, rows: NDArray[np.int64], codes: NDArray[np.intp], curves: list[tuple[str, ...]], tenors: Floats
    ) -> tuple[NDArray[np.intp], list[tuple[str, ...]], Floats]:
        """As `row_curves` gives them, with these terms."""
        pairs, codes = np.unique(codes * len(self.terms) + self.rows.searchsorted(rows), return_inverse=True)
        numbers, sections = np.divmod(pairs, len(self.terms))
        both = zip((curves[each] for each in numbers), (self.terms[each] for each in sections), strict=True)
        curves = [(curve[0], curve[1] or rank, curve[2] or currency, *curve[3:]) for curve, (rank, currency) in both]
        return codes, curves, tenors[numbers]


def _terms(heading: str) -> tuple[str, str]:
    """Senior Preferred and Senior Non-Preferred are two seniorities."""
    label = words_of(heading) if len(heading.split()) <= _LONGEST_HEADING else Label()
    ranked = label.seniority and "preferred" in plain_words(heading)
    return heading.upper() if ranked else label.seniority, label.currency


def _shares_names(names: Column | None, starts: list[int]) -> bool:
    if names is None:
        return True
    parts = [{tidy(cell).casefold() for cell in part} for part in np.split(names.cells, starts)]
    counts = collections.Counter(itertools.chain(*parts))
    return any(count > 1 and name and name != names.title.casefold() for name, count in counts.items())


def read_headings(
    table: Table, names: Column | None, given: Collection[str], options: TableOptions, notes: list[str]
) -> Sections | None:
    """`given` are the roles that the columns or their labels fill. Another name, date or tenor stops the reading."""
    titles, headings, qualifying = [" ".join(cells) for cells in table.titles], list(_headings(table)), []
    starts = [at for at, _, _ in headings]
    for at, heading, opens_a_table in headings:
        news = _news(heading, titles, opens_a_table, given, options.tenor)
        if news in ("seniority", "currency") and not table.sampled:
            # Sub-Saharan Africa is no seniority, unless a name stands both there and elsewhere.
            qualifying += [heading] * (not words_of(heading).name or _shares_names(names, starts))
        elif news:
            raise Doubt(
                f"{table.place}, row {table.rows[at]}: the heading {heading!r} seems to give the rows below it "
                f"another {news}; put the {news} in a column, or each part in a sheet or a file of its own"
            )
    if not qualifying:
        return None
    notes.append(f"the headings {listed(qualifying)} give the seniority or the currency of the rows below them")
    terms = [next(filter(any, map(_terms, reversed(titles))), ("", ""))]
    if starts[0] and not terms[0][0] and (ranks := {_terms(each)[0] for each in qualifying} - {""}):
        terms[0] = (_SENIOR if _SENIOR not in ranks else _UNSAID, terms[0][1])
    if starts[0] and not terms[0][1] and any(_terms(each)[1] for each in qualifying):
        terms[0] = (terms[0][0], _UNSAID)
    for _, heading, _ in headings:  # a heading of another kind, such as a sector, may lie within a section
        rank, currency = _terms(heading)
        terms.append((rank or terms[-1][0], currency or terms[-1][1]))
    return Sections(table.rows[starts], terms)
