"""The store's format version, its groups, and datasets laid out for it."""

from __future__ import annotations

import datetime
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.storage.store.variables import VARIABLES

FORMAT_VERSION = 1
PENDING, OK, CRASHED = 0, 1, 99
"""The codes that every `status` has. A block is `CRASHED` when it killed each worker that tried it."""
NOT_TRADED_YET = 7
"""The status of a position on the dates before its trade."""
INPUTS = "quotes"
"""The folder of the groups that are read from files, and not computed."""
QUOTES = "quotes/cds"
SET_ASIDE = "quotes/set_aside"
RATES = "quotes/rates"
OPTIONS = "quotes/options"
CAPS = "quotes/caps"
POSITIONS = "quotes/positions"
POSITION_RISK, TOTAL_RISK = "risk/positions", "risk/totals"
SHORT_RATE = "short_rate"
OPTION_MARKET = "option_market"
CURVES = "curves"
FORECAST, TRACK_RECORD, MARKS = "forecast", "track_record", "marks"
SWEEPS = "sweeps"
"""The folder of the groups whose axes, after the date and the entity, are the user's own."""
REGIME_CHOICE = "regime_choice"
ACROSS_MODELS = "bands_across_models"
OPTION_ACROSS_MODELS = "bands_across_option_models"
SLOTTED = "option_slots"
"""The attribute of a group whose `expiry` and `strike` axes are those of the option quotes."""
Slots = tuple[int, int]
"""The lengths of the option quotes' `expiry` and `strike` axes."""
GRID = ("date", "entity")
"""The leading dimensions of every variable that a stage writes; those of a whole history have no date."""

STALE_RUN = 5
"""A quote is stale from its fifth equal observation in a row. The flag looks back only."""

Layout = Mapping[str, tuple[Sequence[str], Any]]
"""For each variable: its dimensions, and its numpy type or the enum of its codes."""


def attributes(name: str, codes: type[enum.IntEnum] | None = None) -> dict[str, Any]:
    """The CF attributes of a variable."""
    units, long_name = VARIABLES[name]
    attrs: dict[str, Any] = {"long_name": long_name} | ({"units": units} if units else {})
    if codes:
        attrs["flag_values"] = [int(code) for code in sorted(codes)]
        attrs["flag_meanings"] = " ".join(code.name.lower() for code in sorted(codes))
    return attrs


def meanings(variable: xr.DataArray) -> dict[int, str]:
    """The codes of a status variable, in words."""
    words = [word.replace("_", " ") for word in variable.attrs["flag_meanings"].split()]
    return dict(zip(variable.attrs["flag_values"], words, strict=True))


def fill_value(dtype: np.dtype[Any]) -> Any:
    """What a cell holds before it is written, and after a failure."""
    return np.nan if dtype.kind == "f" else "" if dtype.kind == "O" else dtype.type(0)


def is_constant(values: np.ndarray) -> bool:
    """Whether an array of numbers holds one value throughout, bit for bit."""
    if not (values.size and any(values.strides)):
        return True
    bits = values.view(f"u{values.itemsize}")
    return bool(bits.flat[0] == bits.flat[-1] and bits.min() == bits.max())


def is_blank(values: np.ndarray) -> bool:
    """Whether an array of numbers holds nothing but its `fill_value`."""
    if not values.size:
        return True
    values = values if any(values.strides) else values.flat[:1]
    if values.dtype.kind == "f":
        return bool(np.isnan(values.flat[0]) and np.isnan(values).all())
    return not values.any()


def axis(name: str, values: Any) -> xr.Variable:
    """A labelled axis. Text is kept as objects, which can grow in a store."""
    labels = np.asarray(values)
    if labels.size and isinstance(labels[0], datetime.date):
        labels = labels.astype("datetime64[ns]")
    attrs = attributes(name)
    if labels.dtype.kind == "M":
        attrs.pop("units", None)
    return xr.Variable(name, labels.astype(object) if labels.dtype.kind == "U" else labels, attrs)


def contract_axis(names: Sequence[Any]) -> xr.Variable:
    """As a variable, `contract` says what options are on; as an axis, it holds the user's names."""
    return xr.Variable("contract", axis("contract", names).values, {"long_name": "name of the contract"})


def filled(layout: Layout, axes: Mapping[str, Any], data: Mapping[str, Any]) -> xr.Dataset:
    """A dataset with these variables on these axes. Those that `data` lacks hold nothing yet."""
    variables = {}
    for name, (dims, kind) in layout.items():
        codes = kind if isinstance(kind, type) and issubclass(kind, enum.IntEnum) else None
        dtype = np.dtype(np.int8 if codes else kind)
        values = data[name] if name in data else np.full([len(axes[dim]) for dim in dims], fill_value(dtype), dtype)
        variables[name] = xr.Variable(dims, values, attributes(name, codes), fastpath=True)
    coords = {name: each if isinstance(each, xr.Variable) else axis(name, each) for name, each in axes.items()}
    return xr.Dataset(variables, coords)


def blank(layout: Layout, axes: Mapping[str, Any]) -> xr.Dataset:
    return filled(layout, axes, {})


def described(dataset: xr.Dataset, long_names: Mapping[str, str]) -> xr.Dataset:
    """The dataset, after giving these variables, where it has them, the meaning that they have in its group."""
    for name in long_names.keys() & dataset.variables.keys():
        dataset.variables[name].attrs["long_name"] = long_names[name]
    return dataset


def refilled(like: xr.Dataset, data: Mapping[Any, Any]) -> xr.Dataset:
    """As `like.copy(deep=False, data=data)` without its checks, which take several times as long as an exact smile."""
    variables = {
        name: xr.Variable(each.dims, data[name], each.attrs, fastpath=True) if name in data else each.copy(deep=False)
        for name, each in like.variables.items()
    }
    return like._replace(variables=variables)


def values_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The numpy arrays behind a dataset, for loops over cells; writing to them changes the dataset."""
    return {str(name): variable.values for name, variable in dataset.variables.items()}


def tenor_label(years: float) -> str:
    return f"{years * 12:.0f}M" if (years % 1 or not years) and round(years * 12, 6) % 1 == 0 else f"{years:.4g}Y"
