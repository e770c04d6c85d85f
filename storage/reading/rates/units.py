"""What the values themselves show: whether they are discount factors, and the unit of rates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.cells.settings import TO_BP
from hazardgrid.storage.reading.rates.series import OVERNIGHT

# Bounds on rates as decimals in the ten ISDA currencies. They raise doubt, and refuse nothing.
_LOWEST = -0.015
_HIGHEST_SINCE_2009 = {"JPY": 0.05, "CHF": 0.04}
_HIGHEST_ELSEWHERE = 0.07
_HIGHEST_OVERNIGHT_BEFORE_2022 = 0.03
_STEEPEST, _STEEPEST_FROM_BELOW_ZERO = 0.048, 0.035
_USUAL_DAILY_MOVE = 0.005
_HIGH_RATE_CURRENCIES = ("BRL", "MXN", "ZAR")


def are_discount_factors(rows: pd.DataFrame) -> bool | None:
    """Factors fall from about 1 and imply sane rates, which rates in percent can only mimic. None if in doubt."""
    with np.errstate(all="ignore"):
        implied = -np.log(rows["value"]) / rows["years"]
    if not (rows["scale"].isna().all() and implied.between(-0.03, 0.25).all()):
        return False
    usual = rows.groupby("years")["value"].median()
    return (len(usual) >= 3 and usual.is_monotonic_decreasing and bool(usual.iloc[-1] < usual.iloc[0])) or None


def rate_scale(place: str, values: pd.Series, notes: list[str], what: str = "rates", key: str = "unit") -> float:
    """Basis points in the one unit in which these are credible interest rates."""
    largest, lowest = float(values.abs().max()), float(values.min())
    if 0.15 < values.max() == largest <= 0.3 or 20 < values.max() == largest <= 60:
        message = f"{place}: gives no unit, and {what} up to {largest:g} do not show it; set `{key}`"
        raise Doubt(message, **{key: list(TO_BP)})
    by_size = 0 if largest <= 0.15 else 1 if largest <= 20 else 2
    by_sign = 0 if lowest >= _LOWEST else 1 if lowest >= 100 * _LOWEST else 2
    unit = ("decimal", "percent", "bp")[max(by_size, by_sign)]
    reason = f"the lowest is {lowest:g}" if by_sign > by_size else f"the largest is {largest:g}"
    notes.append(f"the unit of the {what} is taken to be {unit}, since {reason}")
    return TO_BP[unit]


def _odd_as_decimals(rows: pd.DataFrame) -> str:
    """Why small values may as well be low rates in percent; "" if nothing suggests it."""
    recent = rows[~(rows["date"] < np.datetime64("2009-01-01")) & ~rows["currency"].isin(_HIGH_RATE_CURRENCIES)]
    high = recent["value"] > recent["currency"].map(_HIGHEST_SINCE_2009).fillna(_HIGHEST_ELSEWHERE)
    short_ois = (recent["kind"] == "ois") & (recent["years"] <= 1) & recent["currency"].isin(["USD", "EUR", "GBP"])
    early = recent["date"] < np.datetime64("2022-01-01")
    high |= short_ois & early & (recent["value"] > _HIGHEST_OVERNIGHT_BEFORE_2022)
    if high.any():
        return f"reach {100 * recent['value'][high].max():g}%"
    by_curve = rows.groupby(["date", "currency"], dropna=False)["value"]
    slopes = by_curve.max() - by_curve.min()
    if (steep := slopes > np.where(by_curve.min() < 0, _STEEPEST_FROM_BELOW_ZERO, _STEEPEST)).any():
        return f"differ by {100 * slopes[steep].max():g} points along one curve"
    steps = rows.sort_values("date").groupby(["series", "currency", "years"])[["date", "value"]].diff()
    moves = steps["value"][steps["date"].between(pd.Timedelta(days=1), pd.Timedelta(days=7))].abs()
    if rows["date"].nunique() > 5 and moves.size and moves.mean() > _USUAL_DAILY_MOVE:
        return f"move by {1e4 * moves.mean():.0f} bp a day"
    return ""


def curve_scale(place: str, rows: pd.DataFrame, notes: list[str]) -> float:
    """Basis points in the unit of rates whose cells, labels and settings give none."""
    values = rows["value"]
    two_places = np.allclose(values, values.round(2), atol=1e-12, rtol=0)
    if two_places and (rows["years"] == OVERNIGHT).all() and values.abs().max() <= 20:
        notes.append("the overnight rates are taken to be in percent, as they have two decimal places")
        return TO_BP["percent"]
    if (rows["publisher"] != "").all():
        # Publishers give percent, but a notebook may have divided by 100.
        small, long = values.between(_LOWEST, 0.16).all(), rows["years"].max() >= 2
        if two_places or not (small and long):
            notes.append(f"the rates are in percent, as {rows['publisher'].iloc[0]} publishes them")
            return TO_BP["percent"]
        doubt = f"differ from the percent that {rows['publisher'].iloc[0]} publishes"
    else:
        scale = rate_scale(place, values, notes)
        if scale != TO_BP["decimal"] or not (doubt := _odd_as_decimals(rows)):
            return scale
    raise Doubt(
        f"{place}: gives no unit; in percent the rates are at most {values.max():g}%, and as decimals they {doubt}; "
        'set `unit` to "percent" or "decimal"',
        unit=("decimal", "percent"),
    )
