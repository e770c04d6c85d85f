"""What the text around a table says of it: its titles and footnotes, and the names of its sheet and its file."""

from __future__ import annotations

import re

from hazardgrid.storage.reading.cds.evidence.words import RATE, other_quantity, plain_words
from hazardgrid.storage.reading.cells.labels import Label, describe, parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.reading.cells.tables import Kind, Table, kind_of

_FOOTNOTE_ROWS = 12
_OF_ALL_NUMBERS = frozenset(
    plain_words(
        "all are is figures numbers amounts expressed shown given annum p a alle angaben werte en tous toutes les "
        "valeurs chiffres données cifras datos valores dati valori em"
    )
)
"""With any other word, such as "changes", a footnote may speak of something else."""
_UNRELATED = ("other", "rate", "price")
_RELATED = ("spread", "cds", "recovery", "upfront", "length", "bid", "ask", "mid")


def is_unrelated(name: str) -> bool:
    """Whether the name of a sheet or file says that it holds something else, such as rates."""
    words = words_of(name)
    unrelated = (words.has(*_UNRELATED) and not words.name) or other_quantity(name) == RATE
    return unrelated and not words.has(*_RELATED)


def context_of(table: Table, stem: Label) -> Label:
    """What the titles, the sheet's name and the file's name say about all the values."""
    context = Label()
    for cells in table.titles:
        text, key = " ".join(cells), words_of(re.split(r"[:=]", cells[0])[0])
        words = words_of(text)
        if (
            key.has("entity")
            and not key.name
            and (named := ":".join(re.split(r"[:=]", ":".join(cells))[1:]).strip(": "))
        ):
            context += describe(named) if describe(named).name else Label(name=named)
        elif words.has("cds") and words.has("seniority") and words.tenor:  # a vendor's ticker
            context += describe(text)
        elif not words.has("recovery", "coupon", "rate", "other") or words.has("spread", "unit_label"):
            # "Recovery 40%" says nothing of the spreads' unit, and "last 5 years" nothing of their tenor.
            unit = words_of(re.sub(r"\d\s*(%|bps?\b)|\bdec\b", " ", text, flags=re.IGNORECASE))
            units = unit.concepts & (
                {"bp", "percent", "decimal"} if unit.has("points") or "bp" in text.lower() else {"percent", "decimal"}
            )
            tenors = {parse_tenor(each) for each in re.findall(r"\b\d+[ym]\b", text, flags=re.IGNORECASE)}
            tenor = (
                words.tenor
                if key.has("tenor")
                else tenors.pop()
                if len(tenors) == 1 and words.has("cds", "spread")
                else None
            )
            context += Label(units if len(units) == 1 else frozenset(), tenor=tenor)
    sheet = describe(table.sheet.name)
    if (tenor := parse_tenor(table.sheet.name)) is not None:
        sheet = Label(tenor=tenor)
    return context + sheet + stem


def _unit_in_sentence(text: str, *, sole: bool) -> str | None:
    words = words_of(re.sub(r"\d\s*(%|bps?\b)|\bdec\b", " ", text, flags=re.IGNORECASE))
    if len(units := words.concepts & {"bp", "percent", "decimal"}) != 1 or words.has("recovery", "coupon", "upfront"):
        return None
    of_quotes = words.has("spread", "cds") and not words.has("other")
    of_all = sole and not words.has("other", "price") and _OF_ALL_NUMBERS.issuperset(plain_words(words.name))
    return min(units) if of_quotes or of_all else None


def footnote_unit(table: Table, *, sole: bool) -> str | None:
    """The unit that the text below a table gives. It must name the spreads, unless they are the `sole` numbers."""
    units = set()
    for row in range(table.rows.size - 1, max(table.rows.size - _FOOTNOTE_ROWS, 0) - 1, -1):
        cells = [cell for column in table.columns if (cell := column.cells[row]) != ""]
        if any(kind_of(cell) in (Kind.NUMBER, Kind.DATE) for cell in cells):
            break
        text = re.sub(r"^\W*(notes?|sources?)\s*:", "", ";".join(map(tidy, cells)), flags=re.IGNORECASE)
        sentences = re.split(r"[;,]|(?<=\w\w)\.(?:\s|$)", text)
        units |= {_unit_in_sentence(sentence, sole=sole) for sentence in sentences} - {None}
    return units.pop() if len(units) == 1 else None
