"""Which columns of a table are keys (date, name, tenor, ...), judged by their labels and their values."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterable

import pandas as pd

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import is_missing, tidy
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.tables import Column, Kind, NoTable, Table

QUALIFIERS = ("seniority", "currency", "clause", "series", "version")
"""What keeps two curves of one name apart."""

_FIELD_WORDS = ("bid", "ask", "mid", "spread", "par", "conventional", "upfront", "recovery")
_VALUE_WORDS = (*_FIELD_WORDS, "coupon", "length", "value", "price", "rate")


@dataclasses.dataclass
class Roles:
    dates: list[Column]
    """One column, or one for each block of values beside it."""
    keys: dict[str, Column]
    """By role: entity, tenor, unit and the `QUALIFIERS`."""
    fields: list[Column]
    """Columns that say what each row's value is, such as bid or ask."""
    values: list[Column]
    mapped: dict[Column, str]
    """Value columns whose role the user gave."""
    unused: list[Column]


@functools.lru_cache(maxsize=256)
def _sample(column: Column) -> collections.Counter[str]:
    """The commonest texts in a sample of a column's cells."""
    counts = collections.Counter(column.cells[:: max(len(column.cells) // 2000, 1)].astype(str).tolist())
    sample = collections.Counter[str]()
    for cell, count in counts.most_common(200):
        if not is_missing(text := tidy(cell)) and text not in column.headers:
            sample[text] += count
    return sample


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    if column.kind != Kind.TEXT:
        return False
    sample = _sample(column)
    return 2 * sum(count for text, count in sample.items() if test(text)) > sample.total()


def _only(concept: str) -> Callable[[str], bool]:
    return lambda text: words_of(text).has(concept) and not words_of(text).name


def _labelled(columns: Iterable[Column], *concepts: str) -> list[Column]:
    """The columns named by one of these concepts and as no kind of value, the aptest first."""
    found = [c for c in columns if c.kind and c.label.has(*concepts) and not c.label.has("other", *_VALUE_WORDS)]
    return sorted(found, key=lambda c: (bool(c.label.name), min(map(c.label.rank, concepts))))


def _mapped_columns(table: Table, options: ReadOptions) -> dict[Column, str]:
    mapped: dict[Column, str] = {}
    for role, names in options.columns.items():
        for name in names:
            wanted = tidy(name).casefold()
            found = [c for c in table.columns if wanted in (each.casefold() for each in (c.title, *c.headers))]
            found = found or [c for c in table.columns if wanted == str(c.index + 1)]
            if not found:
                titles = ", ".join(repr(column.title) for column in table.columns[:12])
                raise NoTable(f"{table.place}: has no column {name!r} for {role}; it has {titles}")
            mapped |= dict.fromkeys(found, str(role))
    return mapped


def _date_columns(table: Table, free: list[Column], notes: list[str]) -> list[Column]:
    dated = [c for c in free if (c.kind == Kind.DATE and not c.label.has("maturity")) or _is_period_end(c)]
    if not dated:
        named = [c for c in _labelled(free, "date") if not c.label.name and not c.label.has("maturity")]
        return [c for c in named if c.label.rank("date") < 7][:1]
    last = {column.headers[-1].casefold() if column.headers else "" for column in dated}
    if len(dated) == 1 or (len(last) == 1 and dated[1].index > dated[0].index + 1):
        return dated
    plain = [c for c in dated if c.label.has("date") and not c.label.name]
    if len(plain) > 1:
        plain = [c for c in plain if not any(w in c.title.lower() for w in ("settle", "effective"))] or plain
        plain = [c for c in plain if c.label.rank("date") == min(each.label.rank("date") for each in plain)]
    if not plain or any((c.cells != plain[0].cells).any() for c in plain[1:]):
        titles = " and ".join(repr(column.title) for column in (plain or dated)[:3])
        raise FileError(f"{table.place}: {titles} all hold dates; name the trade date with --column date=NAME")
    notes.append(f"the trade date is in {plain[0].title!r}")
    return plain[:1]


def _is_period_end(column: Column) -> bool:
    """ "Month end" is a trade date, although "end date" is a maturity."""
    return column.kind == Kind.DATE and column.label.has("months")


def _tenor_column(free: list[Column]) -> Column | None:
    spelled = [c for c in free if _mostly(c, lambda text: parse_tenor(text) is not None)]
    named = [c for c in _labelled(free, "tenor", "maturity") if c.kind != Kind.DATE]
    named += [c for c in _labelled(free, "years") if c.title.lower() in ("years", "yrs")]
    spelled = [c for c in spelled if c in named or not c.label.has("entity", "other")]
    named = [c for c in named if c in spelled or c.kind == Kind.NUMBER or _mostly(c, _is_bare_tenor)]
    return next(iter([c for c in named if c in spelled] + named + spelled), None)


def _is_bare_tenor(text: str) -> bool:
    return parse_tenor(text, bare_years=True) is not None


def _qualifier_column(free: list[Column], role: str) -> Column | None:
    if role in ("series", "version"):
        return next(
            (c for c in _labelled(free, "series") if role in c.title.lower() and not c.label.name and _numbered(c)),
            None,
        )
    named = [c for c in _labelled(free, f"{role}_label") if c.kind == Kind.TEXT]
    by_values = [c for c in free if _mostly(c, _only(role)) and not c.label.has("entity", "other")]
    return next(iter(named + by_values), None)


def _numbered(column: Column) -> bool:
    return column.kind == Kind.NUMBER and all(text.removesuffix(".0").isdecimal() for text in _sample(column))


def _entity_column(free: list[Column], taken: list[Column], notes: list[str]) -> Column | None:
    named = [
        c for c in _labelled(free, "entity") if c.kind == Kind.TEXT or (c.label.rank("entity") < 3 and not c.label.name)
    ]
    named = [c for c in named if not c.label.has("date", "field")]
    sure = [c for c in named if c.label.rank("entity") < words_of("id").rank("entity")]
    if sure:
        return sure[0]
    # With no label to go by, the names are the text that tells apart rows which the other keys do not.
    texts = [c for c in free if c.kind == Kind.TEXT and not c.label.has("other")]
    frame = pd.DataFrame({c.index: c.cells[:5000].astype(str) for c in taken + texts})
    keys = [c.index for c in taken]
    repeats = frame.duplicated(keys).sum() if keys else len(frame) - 1
    for column in named + texts:
        settles = repeats > len(frame) / 4 and frame.duplicated([*keys, column.index]).sum() < repeats / 2
        if column in texts and (settles or (len(_sample(column)) == 1 and (not column.headers or column in named))):
            notes.append(f"the names are in {column.title!r}, going by its values")
            return column
    return None


def assign_roles(table: Table, options: ReadOptions, notes: list[str]) -> Roles:
    mapped = _mapped_columns(table, options)
    given = {role: column for column, role in mapped.items()}
    free = [column for column in table.columns if column not in mapped]
    dates = [c for c, role in mapped.items() if role == "date"] or _date_columns(table, free, notes)
    keys: dict[str, Column] = {}

    def take(role: str, find: Callable[[list[Column]], Column | None]) -> None:
        column = given.get(role) or find([c for c in free if c not in dates and c not in keys.values()])
        if column:
            keys[role] = column

    take("tenor", _tenor_column)
    for role in QUALIFIERS:
        take(role, functools.partial(_qualifier_column, role=role))
    take("unit", lambda left: next((c for c in left if _mostly(c, lambda t: words_of(t).unit and len(t) < 14)), None))
    fields = [
        c
        for c in free
        if c not in keys.values()
        and not c.label.has("other", "entity")
        and c.kind == Kind.TEXT
        and any(words_of(text).has(*_FIELD_WORDS) and not words_of(text).name for text in _sample(c))
        and (c.label.has("field") or _mostly(c, lambda text: not words_of(text).name))
    ]
    free = [column for column in free if column not in fields]
    take("entity", lambda left: _entity_column(left, [*dates, *keys.values(), *fields], notes))
    _sample.cache_clear()

    left = [column for column in free if column not in dates and column not in keys.values()]
    return Roles(
        dates,
        keys,
        fields,
        [column for column in left if column.kind == Kind.NUMBER],
        {column: role for column, role in mapped.items() if column not in dates and column not in keys.values()},
        [column for column in left if column.kind != Kind.NUMBER],
    )
