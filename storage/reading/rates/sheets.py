"""The rates of one sheet, each with its kind and as a decimal."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cds import ore
from hazardgrid.storage.reading.cells.dates import read_dates
from hazardgrid.storage.reading.cells.labels import parse_tenor
from hazardgrid.storage.reading.cells.settings import TO_BP
from hazardgrid.storage.reading.cells.sheets import Sheet
from hazardgrid.storage.reading.cells.tables import NoTable
from hazardgrid.storage.reading.rates.quotes import FAMILIES, RateOptions, without
from hazardgrid.storage.reading.rates.tables import table_rows
from hazardgrid.storage.reading.rates.units import are_discount_factors, curve_scale

_BILL_DAYS = {1.0: 364, 0.5: 182, 0.25: 91}


def _ore_rows(
    sheet: Sheet, lines: list[tuple[int, Any, list[str], Any]], options: RateOptions, notes: list[str]
) -> pd.DataFrame:
    """Overnight-index swaps where there are any, as the ISDA model has used since 2022; else deposits and swaps."""
    quoted = []
    for _, date, parts, value in lines:
        kind = {"MM/RATE": "deposit", "IR_SWAP/RATE": "ois" if parts[-2] == "1D" else "swap"}.get("/".join(parts[:2]))
        if kind and (years := parse_tenor(parts[-1])):
            quoted.append((date, years, value, kind, parts[2], "/".join(parts)))
    rows = pd.DataFrame(quoted, columns=["date", "years", "value", "kind", "currency", "series"], dtype=object)
    if rows.empty:
        raise NoTable(f"{sheet.place}: has no MM or IR_SWAP rates")
    if options.kind != "swap" and (rows["kind"] == "ois").any():
        notes.append('took the overnight-index swaps; `kind` = "swap" would take deposits and swaps')
        rows = rows[rows["kind"] == "ois"]
    else:
        rows = rows[rows["kind"] != "ois"]
    dates = read_dates(sheet, rows["date"].to_numpy(), options.date_order, notes)
    values, years = pd.to_numeric(rows["value"], errors="coerce"), rows["years"].astype(float)
    return rows.assign(date=dates, value=values, years=years, side="", compounding="")


def _of_given_kind(rows: pd.DataFrame, kind: str, notes: list[str]) -> pd.DataFrame:
    """`kind` chooses among the series that say theirs, or names that of those that do not."""
    chosen = rows["kind"].isin(FAMILIES[kind])
    if (rows["kind"] == kind).any():
        return without(rows, ~chosen, f'as `kind` is "{kind}"', notes)
    if (unstated := ~rows["stated"]).any():
        rows = without(rows, ~unstated & ~chosen, f'as `kind` is "{kind}"', notes)
    return rows.assign(kind=rows["kind"].where(rows["stated"] & rows["kind"].isin(FAMILIES[kind]), kind))


def _with_inferred_kinds(place: str, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if (rows["stated"] & rows["kind"].isin(["zero", "discount"])).any():
        rows = without(rows, ~rows["stated"], "beside zero rates or discount factors", notes)
    if not (unstated := ~rows["stated"]).any():
        return rows
    factors, unnamed = are_discount_factors(rows[unstated]), rows["kind"] == ""
    if factors:
        notes.append("read as discount factors, since the values fall from about 1 with the tenor")
        return rows.assign(kind=rows["kind"].mask(unstated, "discount"))
    if not unnamed.any():
        return rows
    if factors is None and not rows["series"].str.contains("yield", case=False).all():
        raise Doubt(
            f'{place}: the values may be discount factors or rates in percent; set `kind` to "discount" or "zero"',
            kind=("discount", "zero"),
        )
    notes.append('read as zero rates, since they name no instrument; `kind` may also be "par", "swap" or "ois"')
    return rows.assign(kind=rows["kind"].mask(unnamed, "zero"))


def _bills_as_yields(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A bill's rate is its discount from par, ACT/360."""
    if not (bills := rows["kind"] == "bill").any():
        return rows
    notes.append("the discount rates of Treasury bills are turned into bond-equivalent yields")
    days = rows["years"].map(_BILL_DAYS).fillna(rows["years"] * 365)
    growth = 1 / (1 - rows["value"] * days / 360)
    yields = np.where(rows["years"] < 1, (growth - 1) * 365 / days, 2 * (growth ** (182.5 / days) - 1))
    return rows.assign(value=rows["value"].mask(bills, yields))


def _averages_at_their_ends(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """FRED dates the mean of a month, quarter or year by its first day, on which it was not yet known."""
    if not ((rows["publisher"] == "FRED").all() and (rows["date"].dt.day == 1).all()):
        return rows
    months = rows["date"].to_numpy().astype("datetime64[M]")
    if not (gaps := np.diff(np.unique(months))).size or gaps.min().astype(int) not in (1, 3, 6, 12):
        return rows
    notes.append("FRED's monthly or longer means are dated at the ends of their periods, when they are first known")
    return rows.assign(date=(months + gaps.min()).astype("datetime64[D]") - np.timedelta64(1, "D"))


def read_rate_sheet(sheet: Sheet, options: RateOptions, notes: list[str]) -> pd.DataFrame:
    """A row for each rate: `place`, `date`, `years`, `value`, `kind`, `currency`, `compounding`, `side`, `series`."""
    lines = ore.keyed_rows(sheet)
    rows = table_rows(sheet, options, notes) if lines is None else _ore_rows(sheet, lines, options, notes)
    if options.series:
        wanted = np.any([rows["series"].str.contains(each, case=False, regex=False) for each in options.series], axis=0)
        if not wanted.any():
            raise NoTable(f"{sheet.place}: has no series {options.series[0]!r}, but {rows['series'].iloc[0]!r}")
        rows = without(rows, ~wanted, "as `series` says", notes)
    if lines is not None:
        return rows.assign(place=sheet.place)

    rows = _of_given_kind(rows, options.kind, notes) if options.kind else _with_inferred_kinds(sheet.place, rows, notes)
    scales = rows["scale"].mask((rows["kind"] == "discount") & rows["scale"].isna(), TO_BP["decimal"])
    if (bare := scales.isna()).any():
        scales = scales.fillna(curve_scale(sheet.place, rows[bare], notes))
    rows = rows.assign(value=rows["value"] / (TO_BP["decimal"] / scales), place=sheet.place)
    return _averages_at_their_ends(_bills_as_yields(rows, notes), notes)
