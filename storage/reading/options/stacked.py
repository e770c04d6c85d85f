"""Tables of option or cap quotes that lie one under another in a sheet, and the words of their headers."""

from __future__ import annotations

import dataclasses
import itertools
import re
import unicodedata

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells.dates import find_date, parse_date
from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import is_missing, tidy
from hazardgrid.storage.reading.cells.sheets import Cells, Chunk, Sheet
from hazardgrid.storage.reading.cells.tables import Kind, RowShape, kind_of

_VOCABULARY = {
    "strike": "strike strikes k",
    "expiry": "expiry expiries expiration exp exercise",
    "maturity": "maturity maturities",
    "payer": "payer payers pay",
    "receiver": "receiver receivers rec receive rcv",
    "call": "call calls put puts",
    "bid": "bid bids",
    "ask": "ask asks offer",
    "mid": "mid last close",
    "price": "price prices premium premiums prem px",
    "vol": "vol vols volatility volatilities iv",
    "type": "type kind side field direction contract",
    "index": "cdx itraxx",
    "cents": "cents",
    "filler": "option options swaption swaptions implied black market quote quotes value in bp bps pct percent points "
    "pts decimal",
}
_CONCEPTS = {word: concept for concept, words in _VOCABULARY.items() for word in words.split()}
_JOINED = re.compile(
    r"(bid|ask|mid|implied|strike|expiry|option|payer|receiver)(?=vol|price|prem|bid|ask|mid|date|type)"
)
_UNIT_WORDS = frozenset({"filler", "cents"})
KEYS = frozenset({"strike", "expiry", "maturity"})


def concepts(text: str) -> set[str]:
    """The concepts of a text's words, with "" for any that is not known."""
    plain = unicodedata.normalize("NFKC", text)
    spaced = _JOINED.sub(r"\1 ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
    return {_CONCEPTS.get(word, "") for word in re.findall(r"[^\W\d_]+", spaced)}


def unit_in(text: str) -> str:
    return words_of(text).unit or ("bp" if "cents" in concepts(text) else "")


@dataclasses.dataclass
class Stacked:
    titles: list[str]
    headers: list[list[str]]
    rows: list[int]
    """Positions in the sheet."""


def _is_header(texts: list[str], kinds: list[Kind]) -> bool:
    if sum(map(bool, texts)) < 2:
        return False
    if any(
        kind == Kind.TEXT and len(text) < 30 and concepts(text) & KEYS for text, kind in zip(texts, kinds, strict=True)
    ):
        return True
    rest = [text for text in texts[1:] if text]
    return (
        Kind.NUMBER not in kinds
        and kinds[0] != Kind.DATE
        and all(parse_date(each) or parse_tenor(each) for each in rest)
    )


def stacked_tables(cells: Cells, named: set[str]) -> list[Stacked]:
    """`named` are further labels, in lower case, that mark a row of headers."""
    blocks: list[Stacked] = []
    pending: list[tuple[int, list[str], bool]] = []
    for at, row in enumerate(cells):
        kinds = [kind_of(cell) for cell in row]
        if blocks and not pending and Kind.NUMBER in kinds and Kind.TEXT not in kinds:
            blocks[-1].rows.append(at)
            continue
        texts = [tidy(cell) for cell in row]
        numbers, headed = kinds.count(Kind.NUMBER), any(each[2] for each in pending)
        # A matrix may head its columns with bare strikes, beside an empty corner.
        header = _is_header(texts, kinds) or not named.isdisjoint(text.casefold() for text in texts)
        header |= not (blocks or headed or texts[0]) and numbers > 1 and Kind.TEXT not in kinds
        if header or not numbers or sum(map(bool, texts)) < 2 or not (blocks or headed):
            pending.append((at, texts, header))
            continue
        if headed:
            blocks.append(_headed([each[1:] for each in pending], blocks[-1].titles if blocks else []))
        else:
            blocks[-1].rows += [each[0] for each in pending if sum(map(bool, each[1])) > 1]
        blocks[-1].rows.append(at)
        pending.clear()
    return blocks


def _headed(above: list[tuple[list[str], bool]], earlier_titles: list[str]) -> Stacked:
    """The headers run from the last row with a key's label down, and up through those that span columns."""
    first = max(index for index, (_, header) in enumerate(above) if header)
    while first and sum(map(bool, (row := above[first - 1][0])[1:])) and (not row[0] or concepts(row[0]) & KEYS):
        first -= 1
    headers = [row for row, _ in above[first:] if any(row[1:])]
    if len(headers) > 1 and all(
        is_missing(text) or (unit_in(text) and concepts(text) <= _UNIT_WORDS) for text in headers[-1]
    ):
        units = headers.pop()
        headers[-1] = [
            title if is_missing(unit) else f"{title} {unit}" for title, unit in zip(headers[-1], units, strict=True)
        ]
    for row in headers[:-1]:  # merged cells
        for column in range(2, len(row)):
            row[column] = row[column] or row[column - 1]
    # A remark that runs down a whole column is no part of a title.
    labels = headers[-1] if headers else itertools.repeat("")
    titles = [
        [text for at, (text, label) in enumerate(zip(row, labels, strict=False)) if text and not (at and text == label)]
        for row, _ in above[:first]
    ]
    return Stacked([" ".join(each) for each in titles if each] or earlier_titles, headers, [])


def without_long_rows(sheet: Sheet, block: Stacked) -> Stacked:
    """Lines with more cells than the header go to the sheet's findings."""
    first = block.rows[0]
    if sheet.lengths is None or not (
        shape := RowShape.of(sheet, range(max(first - len(block.headers), 0), first), block.rows)
    ):
        return block
    long = shape.too_long(sheet, Chunk(sheet.rows, list(sheet.cells.T), sheet.lengths).take(block.rows))
    if long.all():
        raise Doubt(f"{sheet.place}, row {sheet.rows[first]}: this and all later rows have more cells than the header")
    return dataclasses.replace(block, rows=[row for row, lost in zip(block.rows, long, strict=True) if not lost])


def title_date(sheet: Sheet, titles: list[str], notes: list[str]) -> str:
    """The date of a table that has no column for it."""
    texts = [each for each in titles if not concepts(each) & KEYS]
    if (written := find_date(" ".join(texts)) or find_date(sheet.name) or find_date(sheet.path.stem)) is None:
        raise FileError(f"{sheet.place}: does not say on which date it was quoted; set date")
    notes.append(f"the date of the quotes is taken to be {written!r}, from a title or a name")
    return written
