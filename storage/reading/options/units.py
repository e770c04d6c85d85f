"""The units of option quotes, and whether their strikes are spreads or prices. As for CDS quotes, one is inferred
only where no other reading is credible."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells.settings import TO_BP
from hazardgrid.storage.reading.options.settings import OptionSettings

_PRICES = (40.0, 140.0)
"""An index trades between these prices, in points."""
_LARGEST_POINTS = 50.0
_VOL_DIVIDE = 3.0


def price_unit(file: str, values: pd.Series, notes: list[str]) -> str:
    if values.max() <= _LARGEST_POINTS:
        raise FileError(
            f"{file}: gives no unit for its prices, which reach {values.max():g}; set unit to bp, percent or decimal"
        )
    notes.append(f"prices read as basis points: {values.max():g} is too much for percent")
    return "bp"


def black_vol_unit(file: str, values: pd.Series, notes: list[str], key: str = "vol_unit") -> str:
    if values.median() <= _VOL_DIVIDE < values.max():
        raise FileError(
            f"{file}: gives no unit for its vols, which reach {values.max():g}; set {key} to percent or decimal"
        )
    unit = "percent" if values.median() > _VOL_DIVIDE else "decimal"
    notes.append(f"vols read as {unit}: their median is {values.median():.3g}")
    return unit


def _struck_on(file: str, strikes: pd.Series, notes: list[str]) -> str:
    low, high = strikes.min(), strikes.max()
    if any(_PRICES[0] <= scale * low and scale * high <= _PRICES[1] for scale in (1, 100)):
        raise FileError(
            f'{file}: its strikes, {low:g} to {high:g}, may be spreads or prices; set struck_on = "spread" or "price"'
        )
    notes.append(f"strikes read as spreads: {low:g} to {high:g} are no prices")
    return "spread"


def _strike_unit(file: str, strikes: pd.Series, struck_on: str, notes: list[str]) -> str:
    if struck_on == "price":
        return "decimal" if strikes.max() < 2 else "percent"
    if not (strikes.max() < 0.2 or strikes.max() > 30):
        raise FileError(f"{file}: gives no unit for its strikes, which reach {strikes.max():g}; set strike_unit")
    unit = "bp" if strikes.max() > 30 else "decimal"
    notes.append(f"strike spreads read as {unit}: they reach {strikes.max():g}")
    return unit


def _filled(given: str | None, labels: pd.Series, wanted: pd.Series, infer: Any) -> pd.Series:
    """The user's word, else each label, else what `infer` makes of the `wanted` records that have none."""
    if given:
        return pd.Series(given, labels.index)
    unsaid = (labels == "") & wanted
    return labels.mask(labels == "", infer(unsaid)) if unsaid.any() else labels


def settle_option_units(frame: pd.DataFrame, settings: OptionSettings, notes: list[str]) -> pd.DataFrame:
    """One entity's records of one file: prices and coupons in bp, vols as decimals, strikes in bp or points."""
    file, values, strikes, is_vol = (
        frame["file"].iloc[0],
        frame["value"],
        frame["strike"],
        frame["field"].str.endswith("vol"),
    )
    bare = frame["scale"].isna() & (values > 0)
    prices = _filled(settings.unit, frame["unit"], bare & ~is_vol, lambda at: price_unit(file, values[at], notes))
    vols = _filled(settings.vol_unit, frame["unit"], bare & is_vol, lambda at: black_vol_unit(file, values[at], notes))
    scales = frame["scale"].fillna(vols.where(is_vol, prices).map(TO_BP)).fillna(1.0).astype(float)
    if (is_vol & (scales == 1) & (values > 0)).any():
        raise FileError(f"{file}: has vols in basis points; only Black's lognormal vols can be read")

    said = frame["struck_on"].mask(frame["strike_scale"] == 1, "spread")
    struck_on = _filled(settings.struck_on, said, strikes > 0, lambda at: _struck_on(file, strikes[at], notes))
    if len(ways := set(struck_on) - {""}) > 1:
        raise FileError(
            f"{file}: has strikes on both spread and price for {frame['entity'].iloc[0]!r}; give each its own name"
        )
    way = ways.pop() if ways else "spread"
    unscaled = frame["strike_scale"].isna() & (strikes > 0)
    units = _filled(
        settings.strike_unit, frame["strike_unit"], unscaled, lambda at: _strike_unit(file, strikes[at], way, notes)
    )
    strikes = strikes * frame["strike_scale"].fillna(units.map(TO_BP)).astype(float) / (100 if way == "price" else 1)
    if way == "spread" and strikes.min() < 10_000 < strikes.max() and (strikes == 10_000).any():
        raise Doubt(f"{file}: its strikes lie around 100%, as those relative to the forward do; give them as spreads")

    coupons = frame["coupon"]  # their few usual values show their unit
    usual = np.select([coupons < 0.2, coupons < 20], [TO_BP["decimal"], TO_BP["percent"]], 1.0)
    return frame.assign(
        value=(values * scales / np.where(is_vol, 1e4, 1)).round(12),
        strike=strikes.round(9),
        struck_on=way,
        coupon=(coupons * frame["coupon_unit"].map(TO_BP).astype(float).fillna(pd.Series(usual, frame.index))).round(9),
    )
