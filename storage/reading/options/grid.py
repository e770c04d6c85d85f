"""Option quotes on the grid (date, entity, expiry, strike).

Expiries move from day to day and strikes from name to name, so the last two axes only number them, in rising order
within each surface. A payer and a receiver at one strike take two places.
"""

from __future__ import annotations

import enum

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID

SIDES = ("bid", "mid", "ask")
SURFACE, UNDERLYING = list(GRID), ["days", "tenor", "maturity_days"]
OPTION = [*SURFACE, *UNDERLYING, "strike", "kind"]
"""The columns that name one option. Of tenor and maturity, the one that is not given is 0."""

MOST_CELLS = 100_000_000


class Contract(enum.IntEnum):
    UNKNOWN = 0
    SINGLE_NAME = 1
    INDEX = 2


class OptionKind(enum.IntEnum):
    NONE = 0
    PAYER = 1
    RECEIVER = 2
    EITHER = 3


_QUOTE, _EXPIRY = (*GRID, "expiry", "strike"), (*GRID, "expiry")
LAYOUT: schema.Layout = {
    **{f"{side}_{unit}": (_QUOTE, float) for unit in ("bp", "vol") for side in SIDES},
    **dict.fromkeys(("strike_bp", "strike_price"), (_QUOTE, float)),
    "kind": (_QUOTE, OptionKind),
    **dict.fromkeys(("expiry_years", "tenor_years", "maturity_years"), (_EXPIRY, float)),
    "contract": (GRID, Contract),
    "coupon_bp": (GRID, float),
}


def slot_axes(expiries: int, strikes: int) -> dict[str, xr.Variable]:
    return {
        name: xr.Variable(name, np.arange(size), {"long_name": f"place of the {name} in its surface", "units": "1"})
        for name, size in (("expiry", expiries), ("strike", strikes))
    }


def build_option_grid(records: pd.DataFrame, place: str) -> xr.Dataset:
    """From sound records, of which no two are the same field of the same option."""
    records = records.sort_values(OPTION)
    (rows, dates), (columns, names) = (pd.factorize(records[name], sort=True) for name in GRID)
    surfaces, expiries, options = (records.groupby(keys).ngroup() for keys in (SURFACE, SURFACE + UNDERLYING, OPTION))
    expiry = (expiries - expiries.groupby(surfaces).transform("min")).to_numpy()
    strike = (options - options.groupby(expiries).transform("min")).to_numpy()
    if (cells := len(dates) * len(names) * int(expiry.max() + 1) * int(strike.max() + 1)) > MOST_CELLS:
        raise FileError(
            f"{place}: dates × names × expiries × strikes is {cells:,}; the limit is {MOST_CELLS:,}, so split it"
        )
    axes = {"date": dates.to_numpy("datetime64[ns]"), "entity": names.to_numpy(object)}
    grid = schema.blank(LAYOUT, axes | slot_axes(expiry.max() + 1, strike.max() + 1))
    out, at = {name: each.values for name, each in grid.data_vars.items()}, np.array([rows, columns, expiry, strike])
    for field in records["field"].unique():
        of_field = (records["field"] == field).to_numpy()
        out[field][tuple(at[:, of_field])] = records["value"][of_field]
    for name, way in (("strike_bp", "spread"), ("strike_price", "price")):
        out[name][tuple(at)] = records["strike"].where(records["struck_on"] == way)
    out["kind"][tuple(at)], out["expiry_years"][tuple(at[:3])] = records["kind"], records["days"] / 365
    out["tenor_years"][tuple(at[:3])] = records["tenor"].replace(0, np.nan)
    out["maturity_years"][tuple(at[:3])] = records["maturity_days"].replace(0, np.nan) / 365
    out["contract"][tuple(at[:2])] = records["contract"]
    out["coupon_bp"][tuple(at[:2])] = records["coupon"].groupby(surfaces).transform("max")
    return grid
