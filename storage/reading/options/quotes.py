"""Reading files of option quotes: the steps in order, and what is set aside."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cds import ore
from hazardgrid.storage.reading.cds.entities import label_curves
from hazardgrid.storage.reading.cells.account import Reading, joined_records, listed, merged_notes, set_aside_warnings
from hazardgrid.storage.reading.cells.loop import Reader, read_sources
from hazardgrid.storage.reading.cells.sources import Given, find_sources
from hazardgrid.storage.reading.options.grid import OPTION, SURFACE, Contract, OptionKind, build_option_grid
from hazardgrid.storage.reading.options.screening import screen
from hazardgrid.storage.reading.options.settings import OptionSettings
from hazardgrid.storage.reading.options.stacked import concepts
from hazardgrid.storage.reading.options.tables import read_option_sheet
from hazardgrid.storage.reading.options.units import settle_option_units

_STANDARD_TENOR = 5.0
_HIGHEST_VOL, _HIGHEST_BP, _LONGEST_DAYS = 10.0, 10_000.0, 30 * 365
_KINDS = {"payer": OptionKind.PAYER, "receiver": OptionKind.RECEIVER, "": OptionKind.EITHER, "?": OptionKind.NONE}


def _with_names(path: Path, frame: pd.DataFrame, settings: OptionSettings, notes: list[str]) -> pd.DataFrame:
    """One file's records, with a name for those whose table has no column of names."""
    if not (unnamed := frame[~frame["named"]]).empty:
        # Tables differ in their titles or sheets by name, unless it is by date, kind or measure.
        column = next((each for each in ("title", "sheet") if _names_differ(unnamed[each])), None)
        if column and settings.entity:
            raise FileError(
                f"{path}: has tables for {listed(list(unnamed[column].unique()))}; set sheet, or drop entity"
            )
        frame.loc[unnamed.index, "entity"] = unnamed[column] if column else settings.entity or path.name.split(".")[0]
        notes += [f"each table's name is that of its {column or 'file'}"] * (not settings.entity)
    elif settings.entity and frame["entity"].str.casefold().nunique() == 1:
        frame["entity"] = settings.entity
    return frame


def _names_differ(texts: pd.Series) -> bool:
    return (
        len({" ".join(word for word in text.casefold().split() if "" in concepts(word)) for text in texts.unique()}) > 1
    )


def _with_terms(frame: pd.DataFrame, settings: OptionSettings, notes: list[str]) -> pd.DataFrame:
    """One entity's records of one file, with the days to expiry, the underlying, the contract and its coupon."""
    file, entity, days = frame["file"].iloc[0], frame["entity"].iloc[0], (frame["expiry_date"] - frame["date"]).dt.days
    for years in frame["expiry"].dropna().unique():
        whole = (
            pd.DateOffset(months=round(12 * years))
            if (12 * years).is_integer()
            else pd.Timedelta(days=round(365 * years))
        )
        days = days.mask(frame["expiry"] == years, (frame["date"] + whole - frame["date"]).dt.days)
    maturity = frame["maturity"].fillna(pd.Timestamp(settings.maturity)) if settings.maturity else frame["maturity"]
    tenor = frame["tenor"].fillna(settings.tenor or np.nan)
    if (tenor.isna() & maturity.isna()).any():
        notes.append("the underlying is taken to be the 5-year contract; set tenor or maturity for another")
    if ((frame["kind"] == "") & frame["field"].str.endswith("bp") & days.notna()).any():
        raise FileError(f'{file}: does not say whose prices these are; set kind = "payer" or "receiver"')

    said = frame["contract"].str[:5].map({"index": Contract.INDEX, "singl": Contract.SINGLE_NAME})
    index = frame["says_index"] | (frame["struck_on"] == "price") | ("index" in concepts(entity))
    contract = said.fillna(index.map({True: Contract.INDEX, False: Contract.UNKNOWN}))
    if settings.contract:
        contract[:] = Contract.INDEX if settings.contract == "index" else Contract.SINGLE_NAME
        if settings.contract != "index" and ((said == Contract.INDEX) | (frame["struck_on"] == "price")).any():
            raise FileError(f'{file}: holds index options, which do not knock out; contract cannot be "single-name"')
    elif (said.isna() & index).any():
        notes.append("read as index options, as the name or the price strikes show")
    coupons = settings.coupon_bp
    given = (
        {name.casefold(): each for name, each in coupons.items()}.get(entity.casefold())
        if isinstance(coupons, dict)
        else coupons
    )
    return frame.assign(
        days=days,
        tenor=tenor.fillna(_STANDARD_TENOR).where(maturity.isna(), 0.0),
        maturity_days=(maturity - frame["date"]).dt.days.astype(float).where(maturity.notna(), 0.0),
        kind=frame["kind"].map(_KINDS).astype(int),
        contract=contract.astype(int),
        coupon=frame["coupon"].fillna(given or np.nan),
    )


def _reasons(records: pd.DataFrame) -> pd.Series:
    """Why each record is of no use on its own; "" if it is sound."""
    is_vol, values, days = records["field"].str.endswith("vol"), records["value"], records["days"]
    tests = {
        "not a number": records["unreadable"],
        "no date": records["date"].isna(),
        "no name": records["entity"] == "",
        "no expiry": days.isna() | (days > _LONGEST_DAYS),
        "no strike": ~(records["strike"] > 0),
        "neither payer nor receiver": records["kind"] == OptionKind.NONE,
        "expired": days <= 0,
        "the underlying matures first": (records["tenor"] <= 0) & (records["maturity_days"] <= days),
        "negative price": ~is_vol & (values < 0),
        "absurd price": ~is_vol & (values > _HIGHEST_BP),
        "absurd vol": is_vol & ((values <= 0) | (values > _HIGHEST_VOL)),
    }
    return pd.Series(np.select(list(tests.values()), list(tests), ""), records.index, dtype=object)


def _check_alike(records: pd.DataFrame) -> None:
    for column, what in (("coupon", "coupons"), ("contract", "contracts"), ("struck_on", "kinds of strike")):
        if (mixed := records.groupby(SURFACE)[column].transform("nunique") > 1).any():
            first = records[mixed].iloc[0]
            raise FileError(
                f"{first['file']}: {first['entity']!r} has several {what} on one date; give each its own name"
            )


def read_option_files(given: Sequence[Given], settings: OptionSettings) -> Reading:
    reader = Reader(
        "option quotes",
        settings,
        lambda sheet, notes: read_option_sheet(ore.as_option_table(sheet, notes), settings, notes),
        dirty=settings.dirty,
    )
    harvest, frames, doubts = read_sources(find_sources(given), reader), [], {}
    for file, tables in harvest.by_file.items():
        notes = harvest.notes[file]
        frame = _with_names(Path(file), pd.concat(tables, ignore_index=True), settings, notes)
        try:
            for _, part in frame.groupby(frame["entity"].str.casefold(), sort=False):
                frames.append(_with_terms(settle_option_units(part, settings, notes), settings, notes))
        except Doubt as doubt:
            doubts[file] = doubt
    if doubts:
        raise Doubt.first_of(doubts)
    records = pd.concat(frames).sort_values(["file", "sheet", "row"], kind="stable").reset_index(drop=True)
    labels, _ = label_curves(((name, "", "", "") for name in records["entity"].unique()), always_qualify=False)
    records["entity"] = records["entity"].map({curve[0]: label for curve, label in labels.items()})
    sound, set_aside = screen(records, _reasons(records), OPTION, settings.duplicates, settings.dirty)
    _check_alike(sound)
    set_aside, quotes = joined_records(harvest.set_aside, set_aside), build_option_grid(sound, harvest.place)
    return Reading(quotes, set_aside, harvest.hashes, merged_notes(harvest.notes), set_aside_warnings(set_aside))


def describe_options(quotes: xr.Dataset) -> str:
    first, last = np.datetime_as_string(quotes["date"].values[[0, -1]], "D")
    return (
        f"{np.count_nonzero(quotes['kind'].values):,} option quotes on {listed(list(quotes['entity'].values), 5)}, "
        f"{first if first == last else f'{first} to {last}'}, with up to {quotes.sizes['expiry']} expiries."
    )
