"""Reading files of cap quotes. A unit, or the kind of a vol, is inferred only where no other reading is credible."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.caps.settings import CapSettings
from hazardgrid.storage.reading.caps.tables import AT_THE_MONEY, MEASURES, read_cap_sheet
from hazardgrid.storage.reading.cells.account import Reading, joined_records, merged_notes, set_aside_warnings
from hazardgrid.storage.reading.cells.loop import Reader, read_sources
from hazardgrid.storage.reading.cells.settings import TO_BP
from hazardgrid.storage.reading.cells.sources import Given, find_sources
from hazardgrid.storage.reading.options.screening import screen
from hazardgrid.storage.reading.options.units import black_vol_unit, price_unit
from hazardgrid.storage.reading.rates.units import rate_scale
from hazardgrid.storage.store import schema

CAP_QUOTES = ("price_bp", "black_vol", "normal_vol")
"""Each cap has one of these."""
LAYOUT: schema.Layout = dict.fromkeys(("maturity_years", "strike_bp", *CAP_QUOTES), (("date", "cap"), float))

_CAP = ["date", "maturity", "strike"]
_CREDIBLE = {"price": (0.0, 10_000.0), "black_vol": (0.01, 10.0), "normal_vol": (1e-4, 0.1)}
_NORMAL_BELOW, _BLACK_ABOVE = 0.03, 0.05
_NORMAL_VOLS_BP = (10.0, 500.0)
_LONGEST_YEARS, _HIGHEST_STRIKE = 50.0, 5000.0


def _normal_vol_unit(file: str, values: pd.Series, notes: list[str]) -> str:
    for unit, scale in TO_BP.items():
        if _NORMAL_VOLS_BP[0] <= scale * values.median() <= _NORMAL_VOLS_BP[1]:
            notes.append(f"normal vols read as {unit}: their median is {values.median():.3g}")
            return unit
    raise FileError(f"{file}: gives no unit for its normal vols; set unit to bp, percent or decimal")


_UNIT_RULES: Sequence[Callable[[str, pd.Series, list[str]], str]] = (
    price_unit,
    functools.partial(black_vol_unit, key="unit"),
    _normal_vol_unit,
)


def _kind_of_vol(file: str, decimals: pd.Series, notes: list[str]) -> str:
    if not (decimals.median() < _NORMAL_BELOW or decimals.median() > _BLACK_ABOVE):  # also with no unit
        raise FileError(f'{file}: its vols may be Black or normal; set quote = "black_vol" or "normal_vol"')
    kind = "normal" if decimals.median() < _NORMAL_BELOW else "Black"
    notes.append(f"vols read as {kind} vols: their median is {decimals.median():.2%}")
    return f"{kind.lower()}_vol"


def _one_measure(file: str, frame: pd.DataFrame, settings: CapSettings, notes: list[str]) -> pd.DataFrame:
    """With a measure for each record, and for each cap only the wanted one, or else the first of `MEASURES`."""
    measures = frame["measure"]
    if settings.quote:
        measures = measures.replace(dict.fromkeys(["", *["vol"] * (settings.quote != "price")], settings.quote))
        if settings.quote not in set(measures):
            raise FileError(f"{file}: quote is {settings.quote!r}, but its labels say {measures.iloc[0]!r}")
        return frame.assign(measure=measures)[measures == settings.quote]
    if (measures == "").any():
        raise FileError(f'{file}: may hold prices or vols; set quote = "price", "black_vol" or "normal_vol"')
    if (vague := measures == "vol").any():
        measures = measures.mask(vague, _kind_of_vol(file, (frame["value"] * frame["scale"])[vague] / 1e4, notes))
    rank = measures.map(MEASURES.index).where(~frame["unreadable"] & ~(frame["floor"] & (measures == "price")))
    spare = rank > rank.groupby([frame[key] for key in _CAP], dropna=False).transform("min")
    if spare.any():
        notes.append("of several quotes of a cap, took the price, or else the Black vol; quote chooses another")
    return frame.assign(measure=measures)[~spare]


def _settle_units(file: str, frame: pd.DataFrame, settings: CapSettings, notes: list[str]) -> pd.DataFrame:
    """One file's records, with prices and strikes in bp, and vols as decimals."""
    labelled = TO_BP[settings.unit] if settings.unit else frame["unit"].map(TO_BP).astype(float)
    frame = _one_measure(file, frame.assign(scale=frame["scale"].fillna(labelled)), settings, notes)
    scales, values, strikes = frame["scale"].copy(), frame["value"], frame["strike"]
    for measure, infer in zip(MEASURES, _UNIT_RULES, strict=True):
        if (bare := (frame["measure"] == measure) & scales.isna() & (values > 0)).any():
            scales[bare] = TO_BP[infer(file, values[bare], notes)]
    labelled = TO_BP[settings.strike_unit] if settings.strike_unit else frame["strike_unit"].map(TO_BP).astype(float)
    strike_scales = frame["strike_scale"].fillna(labelled)
    if (bare := strike_scales.isna() & np.isfinite(strikes) & (strikes != 0)).any():
        strike_scales[bare] = rate_scale(file, strikes[bare], notes, "strikes", "strike_unit")
    return frame.assign(
        value=(values * scales.fillna(1.0) / np.where(frame["measure"] == "price", 1, 1e4)).round(12),
        strike=(strikes * strike_scales.fillna(1.0)).round(9),
        field=frame["side"] + frame["measure"],
    )


def _reasons(records: pd.DataFrame) -> pd.Series:
    """Why each record is of no use on its own; "" if it is sound."""
    strikes, measures = records["strike"], records["measure"]
    low, high = np.array([_CREDIBLE[each] for each in measures]).T
    absurd = ~((low < records["value"]) & (records["value"] <= high))
    tests = {
        "not a number": records["unreadable"],
        "no date": records["date"].isna(),
        "no maturity": ~((records["maturity"] > 0) & (records["maturity"] <= _LONGEST_YEARS)),
        "no strike": strikes.isna(),
        "absurd strike": (strikes.abs() >= _HIGHEST_STRIKE) & (strikes != AT_THE_MONEY),
        "the price of a floor": records["floor"] & (measures == "price"),
        "a Black vol needs a positive strike": (measures == "black_vol") & (strikes <= 0),
        "absurd price": absurd & (measures == "price"),
        "absurd vol": absurd,
    }
    reasons = pd.Series(np.select(list(tests.values()), list(tests), ""), records.index, dtype=object)
    sides = records["side"].where(reasons == "").groupby([records[key] for key in _CAP], dropna=False)
    lone = (records["side"] != "mid") & (sides.transform("nunique") == 1)
    return reasons.mask((reasons == "") & lone, "a bid or an ask alone")


def _grid(records: pd.DataFrame) -> xr.Dataset:
    """A cap's quote is its mid, or else the middle of its bid and ask."""
    sides = records.pivot_table("value", [*_CAP, "measure"], "side").reindex(columns=["bid", "mid", "ask"])
    caps = sides["mid"].fillna((sides["bid"] + sides["ask"]) / 2).dropna().rename("value").reset_index()
    caps = caps.sort_values("measure", key=lambda each: each.map(MEASURES.index), kind="stable")
    caps = caps.drop_duplicates(_CAP).sort_values(_CAP)
    if caps.empty:
        raise FileError(f"{records['file'].iloc[0]}: no cap has a mid, or both a bid and an ask")
    (rows, dates), slots = pd.factorize(caps["date"], sort=True), caps.groupby("date").cumcount().to_numpy()
    grid = schema.blank(LAYOUT, {"date": dates.to_numpy("datetime64[ns]"), "cap": np.arange(slots.max() + 1)})
    grid["maturity_years"].values[rows, slots] = caps["maturity"]
    grid["strike_bp"].values[rows, slots] = caps["strike"].replace(AT_THE_MONEY, np.nan)
    for name, measure in zip(CAP_QUOTES, MEASURES, strict=True):
        grid[name].values[rows, slots] = caps["value"].where(caps["measure"] == measure)
    return grid


def read_cap_files(given: Sequence[Given], settings: CapSettings) -> Reading:
    reader = Reader(
        "cap quotes", settings, lambda sheet, notes: read_cap_sheet(sheet, settings, notes), dirty=settings.dirty
    )
    harvest = read_sources(find_sources(given), reader)
    frames = [
        _settle_units(file, pd.concat(tables, ignore_index=True), settings, harvest.notes[file])
        for file, tables in harvest.by_file.items()
    ]
    records = pd.concat(frames).sort_values(["file", "sheet", "row"], kind="stable").reset_index(drop=True)
    sound, set_aside = screen(records, _reasons(records), _CAP, settings.duplicates, settings.dirty)
    set_aside = joined_records(harvest.set_aside, set_aside)
    reading = Reading(
        _grid(sound), set_aside, harvest.hashes, merged_notes(harvest.notes), set_aside_warnings(set_aside)
    )
    reading.quotes.attrs = {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    return reading


def describe_caps(quotes: xr.Dataset) -> str:
    first, last = np.datetime_as_string(quotes["date"].values[[0, -1]], "D")
    years = quotes["maturity_years"]
    return (
        f"{years.count().item():,} cap quotes, {first if first == last else f'{first} to {last}'}, "
        f"with maturities from {years.min().item():g} to {years.max().item():g} years."
    )
