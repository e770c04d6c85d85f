"""Other tables on the sheet of the quotes, such as one of interest rates above, below or beside them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.evidence import words
from hazardgrid.storage.reading.cds.evidence.relations import median
from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, tidy
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, Sheet
from hazardgrid.storage.reading.cells.tables import Kind, OtherTable, kind_of

_TOP_ROWS = 40
_WIDEST = 400
"""A sheet with more columns than this has one for each name, and only the names are judged."""
_KEYS = ("date", "tenor", "maturity", "years", "months", "entity", "currency_label")
_HIGHEST_RATE = 25.0


@dataclasses.dataclass
class _Part:
    """A rectangle of a sheet's cells, with the rows of text at its top."""

    sheet: Sheet
    rows: range
    columns: range

    def __post_init__(self) -> None:
        cells = self.sheet.cells[self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]
        cells = cells[: 5 * _TOP_ROWS][(cells[: 5 * _TOP_ROWS] != "").any(axis=1)][:_TOP_ROWS]
        kinds = _kinds(cells)
        start = next((index for index, row in enumerate(kinds) if Kind.NUMBER in row), len(cells))
        top = [[tidy(cell) for cell in row] for row in cells[:start]]
        self.header = top.pop() if top and sum(map(bool, top[-1])) > 1 else [""] * len(self.columns)
        self.titles = [" ".join(filter(None, row)) for row in top[-3:]]
        numeric = np.flatnonzero((kinds[start:] == Kind.NUMBER).any(axis=0)).tolist()
        numeric = [index for index in numeric if not _is_key(self.header[index])]
        self.labels, self._numbers = [self.header[index] for index in numeric], cells[start:, numeric]
        self.has_key = bool(self.labels) and any(map(_is_key, self.header))

    @property
    def size(self) -> float:
        mark = "," if any("," in str(cell) for cell in self._numbers.ravel()) else "."
        return median(NumberReader(self.sheet, self._numbers, mark).read(self._numbers.ravel()).values)

    @property
    def claims_quotes(self) -> bool:
        claims = (text for text in (*self.titles, *self.labels) if words_of(text).has("cds", "spread", "upfront", "bp"))
        return any(not words.other_quantity(text) for text in claims)

    @property
    def quantity(self) -> str | None:
        """What its titles or all its labels say that it holds, if not quotes."""
        worded = any(map(words.has_quantity_word, (*self.titles, *self.labels)))
        if not self.labels or not worded or self.claims_quotes:
            return None
        size = self.size
        by_label = [words.other_quantity(label, size) for label in self.labels]
        if all(by_label):
            return by_label[0]
        said = {words.other_quantity(title, size) for title in self.titles}
        if words.PROBABILITY in said:
            return words.PROBABILITY
        return words.RATE if words.RATE in said and size < _HIGHEST_RATE else None

    @property
    def shape(self) -> tuple[object, ...]:
        """Equal for the headers of one table, when it is repeated."""
        labels = [words_of(text) for text in self.header]
        return tuple(
            (index, each.name, each.tenor, each.concepts)
            for index, each in enumerate(labels)
            if each.concepts or each.name
        )


def _is_key(header: str) -> bool:
    label = words_of(header)
    return label.has(*_KEYS) and not label.name and label.tenor is None and not label.has("spread", "mid", "rate")


def _kinds(cells: Cells) -> NDArray[np.int8]:
    return np.array([[kind_of(cell) for cell in row] for row in cells], dtype=np.int8).reshape(cells.shape)


def _side_by_side(sheet: Sheet) -> list[_Part]:
    """A table begins after an empty column, or at a second column of dates or of tenors."""
    top = sheet.cells[:_TOP_ROWS]
    filled, starts, seen = (top != "").any(axis=0), list[int](), set[str]()
    for index in np.flatnonzero(filled).tolist():
        texts = [tidy(cell) for cell in top[:8, index] if isinstance(cell, str) and cell]
        key = {"tenor"} if sum(parse_tenor(text) is not None for text in texts) > 2 else set()
        key |= {each for text in texts if _is_key(text) for each in words_of(text).concepts & {"date", "tenor"}}
        if not starts or not filled[index - 1] or key & seen:
            starts.append(index)
            seen = set()
        seen |= key
    if len(starts) < 2:
        return []
    bounds = itertools.pairwise([*starts, filled.size])
    return [_Part(sheet, range(len(sheet.cells)), range(*each)) for each in bounds]


def _text_rows(cells: Cells) -> list[int]:
    """The rows that hold only words, as titles and headers do."""
    rows = np.arange(len(cells))
    for column in cells.T:
        rows = rows[np.fromiter((kind_of(cell) in (Kind.TEXT, Kind.EMPTY) for cell in column[rows]), bool, rows.size)]
    return rows.tolist()


def _one_under_another(sheet: Sheet) -> list[_Part]:
    """A table begins at a title or a header that follows rows of numbers."""
    texts = set(_text_rows(sheet.cells))
    starts = sorted({0} | {row for row in texts if row - 1 not in texts})
    if len(starts) > 50:  # rows that lack their numbers, or a header on every page
        starts = [row for row in starts if not row or words.has_quantity_word(" ".join(map(str, sheet.cells[row])))]
    bounds = itertools.pairwise([*starts, len(sheet.cells)])
    return [_Part(sheet, range(*each), range(sheet.cells.shape[1])) for each in bounds]


def _is_rates_by_size(part: _Part, others: Sequence[_Part]) -> bool:
    """Whether a table that does not say what it is has the size of rates, beside one of far larger quotes."""
    if not part.has_key or part.claims_quotes or any(map(words.is_borrower, (*part.titles, *part.labels))):
        return False
    return part.size < 10 and any(other.labels and other.size > max(8 * part.size, _HIGHEST_RATE) for other in others)


def _is_header(part: _Part) -> bool:
    """Whether the words above its numbers are labels, and no row of data that lacks its numbers."""
    return bool(part.labels) and all(part.labels) and part.has_key


def _blanked(sheet: Sheet, columns: Sequence[int], spans: Sequence[tuple[float, float]]) -> Sheet:
    """Without what stands in these columns, and in these half-open spans of row numbers."""

    def kept(rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        inside = np.zeros(rows.size, dtype=bool)
        for first, stop in spans:
            inside |= (rows >= first) & (rows < stop)
        return ~inside

    def stream() -> Iterator[Chunk]:
        return (chunk.take(kept(chunk.rows)) if spans else chunk for chunk in sheet.chunks())

    cells = sheet.cells.copy()
    cells[:, list(columns)] = ""
    at = kept(sheet.rows) & (cells != "").any(axis=1)
    lengths = None if sheet.lengths is None or columns else sheet.lengths[at]
    return dataclasses.replace(
        sheet, cells=cells[at], rows=sheet.rows[at], lengths=lengths, stream=stream if sheet.stream else None
    )


def without_other_tables(sheet: Sheet, options: ReadOptions, notes: list[str]) -> Sheet:
    """The sheet with only its table of quotes. A note says what else was there."""
    if not sheet.cells.size or sheet.cells.shape[1] > _WIDEST or sheet.header_rows:
        return sheet
    told = {tidy(title).casefold() for titles in options.columns.values() for title in titles}
    if any(title.isdecimal() for title in told):
        return sheet

    def is_told(part: _Part) -> bool:
        return any(label.casefold() in told for label in part.labels)

    beside = _side_by_side(sheet)
    others = [
        (part, quantity)
        for part in beside
        if part.has_key and not is_told(part)
        if (quantity := part.quantity or (words.RATE if len(beside) < 4 and _is_rates_by_size(part, beside) else None))
    ]
    if others and len(others) < sum(bool(part.labels) for part in beside):
        for part, quantity in others:
            notes.append(f"left out the table of {_named(part)} in columns {_span(part.columns)}: {quantity}")
        sheet = _blanked(sheet, [index for part, _ in others for index in part.columns], [])

    stacked, spans, main = _one_under_another(sheet), [], None
    for part in stacked:
        reason = part.quantity if len(stacked) > 1 or part.titles else None
        if not reason and len(stacked) > 1 and _is_header(part):
            if (main is None or part.shape != main.shape) and _is_rates_by_size(part, stacked):
                reason = words.RATE
            elif main and part.shape != main.shape:
                reason = "it has other headers; give it a sheet or a file of its own"
            elif len(part.rows) > 1 and (main is None) and (part.claims_quotes or "date" in _concepts(part.header)):
                main = part
        if reason and not is_told(part):
            first, last = sheet.rows[[part.rows.start, part.rows.stop - 1]]
            spans.append((first, sheet.rows[part.rows.stop] if part.rows.stop < sheet.rows.size else np.inf))
            notes.append(f"left out the table of {_named(part)} in rows {first} to {last}: {reason}")
            if len(spans) == sum(bool(each.labels) for each in stacked):
                raise OtherTable(f"{sheet.place}: seems to hold {reason}; if it holds quotes, set --column spread=NAME")
    return _blanked(sheet, [], spans) if spans else sheet


def _concepts(texts: Sequence[str]) -> set[str]:
    return {concept for text in texts for concept in words_of(text).concepts}


def _named(part: _Part) -> str:
    return ", ".join(map(repr, [*part.titles[-1:], *filter(None, part.labels)][:6]))


def _span(columns: range) -> str:
    return f"{columns.start + 1} to {columns.stop}"
