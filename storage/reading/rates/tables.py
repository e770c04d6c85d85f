"""Rates in tables: zero rates, discount factors, or deposit and swap rates, long or wide by tenor."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds import ore
from hazardgrid.storage.reading.cds.keys import column_tenors
from hazardgrid.storage.reading.cds.roles import Roles, assign_roles
from hazardgrid.storage.reading.cells.dates import read_dates
from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of
from hazardgrid.storage.reading.cells.numbers import NumberReader, by_value, tidy
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions
from hazardgrid.storage.reading.cells.sheets import Sheet
from hazardgrid.storage.reading.cells.tables import Column, Kind, NoTable, Table, find_table
from hazardgrid.storage.reading.rates.quotes import RateOptions, RateQuote, RateSet

_KINDS = {
    "discount": r"discount ?factors?|dfs?|factors?",
    "zero": r"zeros?|zero ?(rates?|coupon)|spot|yields?",
    "ois": r"ois|o|overnight.*",
    "swap": r"swaps?|s|irs",
    "deposit": r"m|mm|money ?market|deposits?|depo|cash|libor|euribor",
}
_OVERNIGHT = re.compile(r"ois|rfr|sofr|e?str|sonia|saron|tonar?|aonia|corra", re.IGNORECASE)


def _kind_in(text: str, *, whole: bool = False) -> str:
    """The kind of rate that a text names. Single letters count only as the `whole` of a cell."""
    text = re.sub(r"[\W_]+", " ", text.lower()).strip()
    for kind, pattern in _KINDS.items():
        found = re.fullmatch(pattern, text) if whole else re.search(rf"\b({pattern})\b", text)
        if found and (whole or len(found[0]) > 1):
            return kind
    return ""


def _text_column(table: Table, convert: Any) -> Any:
    """What `convert` makes of the first text column in which it understands most cells; else blanks."""
    for column in (each for each in table.columns if each.kind == Kind.TEXT):
        if 2 * np.count_nonzero(values := by_value(column.cells, convert)) > values.size:
            return values
    return np.full(table.rows.size, "", dtype=object)


def _value_columns(
    table: Table, roles: Roles, dates: Any, options: RateOptions, notes: list[str]
) -> Iterator[tuple[Column, Any]]:
    """Each column of rates, with the years to which its cells belong."""
    ends = [column for column in roles.unused if column.kind == Kind.DATE]
    if "tenor" in roles.keys or (ends and len(roles.values) < 3):
        if "tenor" in roles.keys:
            years = column_tenors(table, roles.keys["tenor"], ReadOptions(), notes)
        elif np.isnat(dates).all():
            raise FileError(f"{table.place}: gives maturities but no date for the curve; set its `date`")
        else:
            years = (read_dates(table.sheet, ends[0].cells, options.date_order, notes) - dates) / np.timedelta64(
                365, "D"
            )
        apt = [c for c in roles.values if _kind_in(c.title) or c.label.has("rate", "value", "mid")] or roles.values
        apt = [c for c in apt if _kind_in(c.title) == (options.kind or "discount")] or apt
        if len(apt) != 1:
            raise NoTable(f"{table.place}: cannot tell which column holds the rates; keep one, or set `kind`")
        yield apt[0], years
        return
    for column in roles.values:
        if tenor := parse_tenor(column.title, bare_years=True) or column.label.tenor:
            yield column, np.full(table.rows.size, tenor)
        else:
            notes.append(f"left out the column {column.title!r}")


def _long_form(table: Table, options: RateOptions, notes: list[str]) -> pd.DataFrame:
    roles = assign_roles(table, ReadOptions(), notes)
    dates = np.full(table.rows.size, options.date or "NaT", dtype="datetime64[D]")
    if roles.dates:
        dates = read_dates(table.sheet, roles.dates[0].cells, options.date_order, notes)
    kinds = _text_column(table, lambda text: _kind_in(text, whole=True))
    currencies = _text_column(table, lambda text: words_of(text).currency)
    overnight = _text_column(table, lambda text: bool(_OVERNIGHT.search(text))).astype(bool)
    around = " ".join([*(" ".join(cells) for cells in table.titles), table.sheet.name])
    frames, reader = [], NumberReader(table.sheet, table.sheet.cells[-table.rows.size :], options.decimal)
    for column, years in _value_columns(table, roles, dates, options, notes):
        numbers = reader.read(column.cells)
        # A bad rate would spoil every curve of its date, so it stops the run. Text without keys is a footnote.
        keyed = (years >= 0) & ~(np.isnat(dates) & bool(roles.dates))
        if (bad := np.where(keyed, numbers.unreadable, np.isfinite(numbers.values))).any():
            row = int(bad.argmax())
            raise FileError(
                f"{table.place}, row {table.rows[row]}, column {column.title!r}: "
                f"{tidy(column.cells[row])!r} needs to be a number with a date and a tenor"
            )
        kind = options.kind or _kind_in(column.title) or _kind_in(around) or _kind_in(table.sheet.path.stem)
        unit = options.unit or column.label.unit or words_of(around).unit or ""
        own = np.where(kinds == "", kind, np.where(overnight & (kinds == "swap"), "ois", kinds))
        scales = np.where(np.isnan(numbers.scales), TO_BP.get(unit, np.nan), numbers.scales)
        columns = {"date": dates, "years": years, "value": numbers.values, "scale": scales, "kind": own}
        frame = pd.DataFrame(columns | {"currency": np.where(currencies == "", column.label.currency, currencies)})
        frames.append(frame[np.isfinite(numbers.values) & (years > 0)])
    if not sum(map(len, frames)):
        raise NoTable(f"{table.place}: has no rates by tenor")
    return pd.concat(frames, ignore_index=True)


def _infer_kind(place: str, frame: pd.DataFrame, notes: list[str]) -> str:
    """Discount factors are near 1 at short tenors and imply sane rates; a rate in percent can only mimic that."""
    usual = frame.groupby("years")["value"].median()
    with np.errstate(all="ignore"):
        implied = -np.log(frame["value"]) / frame["years"]
    if not (frame["scale"].isna().all() and implied.between(-0.03, 0.25).all()):
        notes.append("read as zero rates, since the values are no discount factors and name no instrument")
        return "zero"
    if len(usual) < 3 or not usual.is_monotonic_decreasing or usual.iloc[-1] == usual.iloc[0]:
        raise FileError(
            f'{place}: the values may be discount factors or rates in percent; set `kind` to "discount" or "zero"'
        )
    notes.append("read as discount factors, since the values fall from about 1 with the tenor")
    return "discount"


def rate_scale(place: str, values: pd.Series, notes: list[str], what: str = "rates", key: str = "unit") -> float:
    """Basis points in the one unit in which these are credible interest rates."""
    largest = float(values.abs().max())
    if 0.15 < largest <= 0.3 or 20 < largest <= 60:
        raise FileError(f"{place}: gives no unit, and {what} up to {largest:g} do not show it; set `{key}`")
    unit = "decimal" if largest <= 0.15 else "percent" if largest <= 20 else "bp"
    notes.append(f"the unit of the {what} is taken to be {unit}, since the largest is {largest:g}")
    return TO_BP[unit]


def _sets(place: str, frame: pd.DataFrame, compounding: str) -> list[RateSet]:
    quotes = [RateQuote(*row) for row in frame[["kind", "years", "value"]].itertuples(index=False)]
    days = frame["date"].to_numpy().astype("datetime64[D]").tolist()
    sets: dict[tuple[datetime.date | None, str], RateSet] = {}
    for quote, date, currency in zip(quotes, days, frame["currency"], strict=True):
        if (date, currency) not in sets:
            sets[date, currency] = RateSet(place, date, [], currency, compounding=compounding)
        sets[date, currency].quotes.append(quote)
    return list(sets.values())


def _ore_form(
    sheet: Sheet, lines: list[tuple[int, Any, list[str], Any]], options: RateOptions, notes: list[str]
) -> pd.DataFrame:
    """Overnight-index swaps where there are any, as the ISDA model has used since 2022; else deposits and swaps."""
    rows = []
    for _, date, parts, value in lines:
        kind = {"MM/RATE": "deposit", "IR_SWAP/RATE": "ois" if parts[-2] == "1D" else "swap"}.get("/".join(parts[:2]))
        if kind and (years := parse_tenor(parts[-1])):
            rows.append((date, years, value, kind, parts[2]))
    frame = pd.DataFrame(rows, columns=["date", "years", "value", "kind", "currency"], dtype=object)
    if frame.empty:
        raise NoTable(f"{sheet.place}: has no MM or IR_SWAP rates")
    if options.kind != "swap" and (frame["kind"] == "ois").any():
        notes.append('took the overnight-index swaps; `kind` = "swap" would take deposits and swaps')
        frame = frame[frame["kind"] == "ois"]
    else:
        frame = frame[frame["kind"] != "ois"]
    dates = read_dates(sheet, frame["date"].to_numpy(), options.date_order, notes)
    return frame.assign(
        date=dates, value=pd.to_numeric(frame["value"], errors="coerce"), years=frame["years"].astype(float)
    )


def read_rate_sheet(sheet: Sheet, options: RateOptions, notes: list[str]) -> list[RateSet]:
    if (lines := ore.keyed_rows(sheet)) is not None:
        return _sets(sheet.place, _ore_form(sheet, lines, options, notes), "continuous")
    table = find_table(sheet)
    if any(column.label.has("spread", "cds", "upfront") for column in table.columns):
        raise NoTable(f"{sheet.place}: holds CDS quotes, not interest rates")
    frame = _long_form(table, options, notes)
    if (unnamed := frame["kind"] == "").any():
        frame.loc[unnamed, "kind"] = _infer_kind(sheet.place, frame[unnamed], notes)
    frame.loc[(frame["kind"] == "discount") & frame["scale"].isna(), "scale"] = TO_BP["decimal"]
    if (bare := frame["scale"].isna()).any():
        frame.loc[bare, "scale"] = rate_scale(sheet.place, frame.loc[bare, "value"], notes)
    frame["value"] /= TO_BP["decimal"] / frame["scale"]
    if options.compounding is None and (frame["kind"] == "zero").any():
        notes.append("zero rates are taken to compound continuously, ACT/365; `compounding` changes that")
    return _sets(sheet.place, frame, options.compounding or "continuous")
