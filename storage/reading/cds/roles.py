"""Which columns of a table are keys (date, name, tenor, ...), judged by their labels and their values."""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cds.evidence import remarks, words
from hazardgrid.storage.reading.cds.evidence.ladders import USUAL_YEARS, ladder_note, ladder_of
from hazardgrid.storage.reading.cds.maturities import as_date_text, is_standard
from hazardgrid.storage.reading.cells.dates import find_date, parse_time, read_dates
from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import is_missing, tidy
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sheets import Sheet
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
    maturity: Column | None = None
    """Of dates, in a table that has no column of tenors."""
    time: Column | None = None
    tranche: list[Column] = dataclasses.field(default_factory=list)
    """One that names each row's tranche, or two with its attachment and detachment."""
    remarks: list[Column] = dataclasses.field(default_factory=list)
    """Those of the unused that may yet tell curves apart."""
    ladder: dict[str, str] = dataclasses.field(default_factory=dict)
    """The headers or cells with tenors in unknown words, rewritten."""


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
    candidates = [c for c in columns if c.kind and c.label.has(*concepts) and not c.label.has("other", *_VALUE_WORDS)]
    return sorted(candidates, key=lambda c: (bool(c.label.name), min(map(c.label.rank, concepts))))


def _mapped_columns(table: Table, options: ReadOptions) -> dict[Column, str]:
    mapped: dict[Column, str] = {}
    for role, names in options.columns.items():
        for name in names:
            wanted = tidy(name).casefold()
            named = [c for c in table.columns if wanted in (each.casefold() for each in (c.title, *c.headers))]
            named = named or [c for c in table.columns if wanted == str(c.index + 1)]
            if not named:
                titles = ", ".join(repr(column.title) for column in table.columns[:12])
                raise NoTable(f"{table.place}: has no column {name!r} for {role}; it has {titles}")
            mapped |= dict.fromkeys(named, str(role))
    return mapped


def _date_columns(table: Table, free: list[Column], is_dated: bool, notes: list[str]) -> list[Column]:
    """`is_dated` says that the user or a title gives the trade date."""
    dated = [c for c in free if (c.kind == Kind.DATE and not c.label.has("maturity")) or _is_period_end(c)]
    trading = [c for c in dated if not _holds_roll_dates(table, c)]
    dated = trading if trading or is_dated else dated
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
        raise Doubt(
            f"{table.place}: {titles} all hold dates; name the trade date with --column date=NAME",
            columns=[{"date": [column.title]} for column in plain or dated],
        )
    notes.append(f"the trade date is in {plain[0].title!r}")
    return plain[:1]


def _holds_roll_dates(table: Table, column: Column) -> bool:
    """Whether a column that is not labelled as the date has only standard maturities."""
    if column.label.has("date") and not column.label.name:
        return False
    cells = np.array([as_date_text(text) for text in _sample(column)], dtype=object)
    sheet = Sheet.blank(table.sheet.path)
    readings = (read_dates(sheet, cells, order, []) for order in ("dmy", "mdy"))
    beside_dates = sum(each.kind == Kind.DATE for each in table.columns) > 1
    return cells.size > (not beside_dates) and any(is_standard(days).all() for days in readings)


def _maturity_column(table: Table, free: list[Column]) -> Column | None:
    def is_dated(column: Column) -> bool:
        texts = list(_sample(column))[:20]
        serials = column.kind == Kind.NUMBER and all(text.isdecimal() and 30_000 < int(text) < 80_000 for text in texts)
        return column.kind == Kind.DATE or serials or _mostly(column, lambda text: as_date_text(text) != text)

    named = [c for c in _labelled(free, "maturity", "tenor") if is_dated(c)]
    by_values = (c for c in free if c.kind > Kind.NUMBER and is_dated(c) and _holds_roll_dates(table, c))
    starts = ("effective", "start", "accrual", "coupon", "roll")
    return next(iter(named), None) or next(
        (c for c in by_values if not any(s in c.title.lower() for s in starts)), None
    )


def _is_time(column: Column) -> bool:
    texts = list(filter(None, map(tidy, column.cells[:5])))
    # A number has no leading zero, so 09.00 and 0900 are times under any label.
    clock = column.title.casefold() == "time" or any(re.fullmatch(r"0[1-9]\.?\d\d", text) for text in texts)
    timed = (clock or re.match(r"\d\d?[:h]\d\d", text) for text in texts)
    return bool(texts) and all(timed) and all(parse_time(text, clock=clock) is not None for text in texts)


def _tranche_columns(free: list[Column]) -> list[Column]:
    for column in (c for c in free if c.kind == Kind.TEXT):
        texts = _sample(column)
        sliced = [text for text in texts if words.loss_slice(text)]
        evident = words.says_tranche(column.title) or any("%" in text for text in sliced)
        bare = sliced and not any(map(words.is_credit_index, sliced)) and (evident or len(sliced) > 2)
        by_rank = len(texts) < 9 and any(map(words.says_tranche, texts)) and not column.label.has("entity")
        if (bare and 2 * len(sliced) >= len(texts) and all(len(text) < 24 for text in sliced)) or by_rank:
            return [column]
    for pair in itertools.pairwise(free):
        if all(c.kind == Kind.NUMBER and c.label.name for c in pair) and len(free) < 30:
            bounds = {tuple(map(tidy, row)) for row in zip(*(c.cells[:200] for c in pair), strict=True)}
            slices = {words.slice_of(*each) for each in bounds if not all(map(is_missing, each))}
            known = sorted(each for each in slices if each)
            chained = any(a[1] == b[0] for a, b in itertools.permutations(known, 2))
            if None not in slices and (chained or re.match("att", pair[0].title, re.IGNORECASE)):
                return list(pair)
    return []


def _is_period_end(column: Column) -> bool:
    """ "Month end" is a trade date, although "end date" is a maturity."""
    return column.kind == Kind.DATE and column.label.has("months")


def _tenor_column(free: list[Column]) -> Column | None:
    spelled = [c for c in free if _mostly(c, lambda text: parse_tenor(text) is not None)]
    named = [c for c in _labelled(free, "tenor", "maturity") if c.kind != Kind.DATE and not _is_namesake(c)]
    named += [c for c in _labelled(free, "years") if c.title.lower() in ("years", "yrs")]
    spelled = [c for c in spelled if c in named or not c.label.has("entity", "other")]
    named = [c for c in named if c in spelled or c.kind == Kind.NUMBER or _mostly(c, _is_bare_tenor)]
    return next(iter([c for c in named if c in spelled] + named + spelled), None)


def _ladder_in(column: Column) -> dict[str, str]:
    return ladder_of(map(tidy, column.cells[:200]))


def _tenors_by_values(free: list[Column], dates: list[Column]) -> Column | None:
    """With no word to go by: a column that climbs the usual tenors, in a table with several rows for a date."""
    if len(dates) == 1 and pd.unique(top := dates[0].cells[:200]).size > 0.7 * top.size:
        return None
    for column in (c for c in free if not c.label.has("entity", "other", *_VALUE_WORDS)):
        if column.kind == Kind.TEXT and len(texts := _sample(column)) < 20:
            ladder = _ladder_in(column)
            if ladder and all(parse_tenor(ladder.get(text, text)) is not None for text in texts):
                return column
        elif column.kind == Kind.NUMBER and column.label.name and dates:
            years = {parse_tenor(text, bare_years=True) for text in _sample(column)}
            if 5 in years and len(years) > 1 and years <= USUAL_YEARS and years != {1, 2, 3, 4, 5}:
                return column
    return None


def _is_namesake(column: Column) -> bool:
    """Whether numbers under a label such as Horizon Lines are too irregular for tenors."""
    if column.kind != Kind.NUMBER or not column.label.name:
        return False
    tenors = [parse_tenor(text, bare_years=True) for text in _sample(column)]
    regular = 2 * sum(each is not None and (12 * each).is_integer() for each in tenors) > len(tenors)
    usual = len(tenors) <= 30 and any(each in (1, 3, 5, 10, 12, 60) for each in tenors)
    return words.is_company(column.title) or not (regular and usual)


def _is_bare_tenor(text: str) -> bool:
    return parse_tenor(text, bare_years=True) is not None


def _qualifier_column(free: list[Column], role: str) -> Column | None:
    if role in ("series", "version"):
        return next(
            (c for c in _labelled(free, "series") if role in c.title.lower() and not c.label.name and _numbered(c)),
            None,
        )
    named = [c for c in _labelled(free, f"{role}_label") if c.kind == Kind.TEXT]
    unclaimed = [c for c in free if c.kind == Kind.TEXT and not c.label.has("entity", "other")]
    by_values = [c for c in unclaimed if _mostly(c, _only(role)) or (role == "seniority" and _has_ranks(c))]
    return next(iter(named + by_values), None)


def _has_ranks(column: Column) -> bool:
    """As Senior beside Junior, or Senior Preferred beside Senior Non-Preferred."""
    texts = list(_sample(column))
    led = all(_only("seniority")(text.split()[0]) and words_of(text).tenor is None for text in texts)
    return 1 < len(texts) <= remarks.MOST_WORDS and (led or any(map(_only("seniority"), texts)))


def _unit_column(free: list[Column]) -> Column | None:
    def holds_units(column: Column) -> bool:
        some = column.kind == Kind.TEXT and len(_sample(column)) <= 3 and "%" in _sample(column)
        return some or _mostly(column, lambda text: words_of(text).unit and len(text) < 14)

    return next(filter(holds_units, free), None)


def _holds_fields(column: Column) -> bool:
    """Whether a column says what each row's value is: a bid or an ask, or of a CDS or of something else."""
    if column.kind != Kind.TEXT or column.label.has("other", "entity"):
        return False
    labels = {text: words_of(text) for text in _sample(column)}
    plain = [label for label in labels.values() if not label.name]
    if any(label.has(*_FIELD_WORDS) for label in plain):
        return column.label.has("field") or _mostly(column, lambda text: not words_of(text).name)
    others = [text for text, label in labels.items() if not label.has("cds")]
    credits = any(words.is_borrower(text) or labels[text].has("entity") for text in others)
    return len(labels) <= remarks.MOST_WORDS and bool(others) and not credits and any(each.has("cds") for each in plain)


def _numbered(column: Column) -> bool:
    return column.kind == Kind.NUMBER and all(text.removesuffix(".0").isdecimal() for text in _sample(column))


def _is_credit(text: str) -> bool:
    return words.is_company(text) or words.is_credit_index(text) or words.is_quoted_in_price(text)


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
    lone = [words.is_borrower(c.label.name) for c in free if c.kind == Kind.NUMBER] == [False]
    for column in named + texts:
        settles = repeats > len(frame) / 4 and frame.duplicated([*keys, column.index]).sum() < repeats / 2
        evident = not column.headers or column in named or (lone and _mostly(column, _is_credit))
        if column in texts and (settles or (len(_sample(column)) == 1 and evident)):
            notes.append(f"the names are in {column.title!r}, going by its values")
            return column
    return None


def assign_roles(table: Table, options: ReadOptions, notes: list[str]) -> Roles:
    mapped = _mapped_columns(table, options)
    given = {role: column for column, role in mapped.items()}
    ignored = [c for c in table.columns if options.ignore and any(map(options.ignores, (c.title, *c.headers)))]
    free = [column for column in table.columns if column not in mapped and column not in ignored]
    is_dated = bool(options.date or any(find_date(" ".join(cells)) for cells in table.titles))
    dates = [c for c, role in mapped.items() if role == "date"] or _date_columns(table, free, is_dated, notes)
    free = [column for column in free if column not in dates]
    time, tranche = next(filter(_is_time, free), None), _tranche_columns(free)
    maturity = given.get("maturity") or _maturity_column(table, free)
    others = [column for column in (time, maturity, *tranche) if column]
    free = [column for column in free if column not in others]
    keys: dict[str, Column] = {}

    def take(role: str, find: Callable[[list[Column]], Column | None]) -> None:
        column = given.get(role) or find([c for c in free if c not in dates and c not in keys.values()])
        if column:
            keys[role] = column

    ladder = ladder_of(header for column in table.columns if column.kind == Kind.NUMBER for header in column.headers)
    is_termed = bool(maturity or ladder) or any(column.label.tenor for column in table.columns)
    take("tenor", lambda left: _tenor_column(left) or (None if is_termed else _tenors_by_values(left, dates)))
    ladder |= _ladder_in(keys["tenor"]) if "tenor" in keys else {}
    notes += ladder_note(ladder)
    for role in QUALIFIERS:
        take(role, functools.partial(_qualifier_column, role=role))
    take("unit", _unit_column)
    fields = [column for column in free if column not in keys.values() and _holds_fields(column)]
    free = [column for column in free if column not in fields]
    take("entity", lambda left: _entity_column(left, [*dates, *keys.values(), *fields, *others], notes))
    left = [column for column in free if column not in keys.values()]
    worded = [c for c in left if c.kind == Kind.TEXT and not c.label.has("other") and "seniority" not in keys]
    remarked = [column for column in worded if remarks.may_qualify(list(_sample(column)))]
    _sample.cache_clear()

    taken = (*dates, *keys.values(), maturity)
    return Roles(
        dates,
        keys,
        fields,
        [column for column in left if column.kind == Kind.NUMBER],
        {column: role for column, role in mapped.items() if column not in taken},
        [c for c in table.columns if (c in left and c.kind != Kind.NUMBER) or c in (*ignored, maturity, time)],
        None if "tenor" in keys else maturity,
        time,
        tranche,
        remarked,
        ladder,
    )
