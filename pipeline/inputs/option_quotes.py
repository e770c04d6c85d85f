"""Option quotes from files: with their flags, and laid on the curves that they go with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hazardgrid.models.common import nearest
from hazardgrid.models.engines.options.arbitrage import Breach, breaches
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.isda_dates import is_standard_tenor, maturities, names_an_index
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.inputs.comparison import reindexed
from hazardgrid.storage.reading.cells.account import Reading
from hazardgrid.storage.reading.cells.sources import Given
from hazardgrid.storage.reading.options.grid import LAYOUT, Contract, OptionKind
from hazardgrid.storage.reading.options.quotes import read_option_files
from hazardgrid.storage.reading.options.settings import OptionSettings
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, values_of

_RULES = ("monotonicity", "convexity")


def _flags(quotes: xr.Dataset) -> xr.Dataset:
    """From the quoted prices alone. `option_market` also tests vols, for which it needs the curve."""
    dims, arrays = LAYOUT["kind"][0], values_of(quotes)
    flags = schema.blank(dict.fromkeys(_RULES, (dims, Breach)), {name: quotes[name].variable for name in dims})
    out, mids = (
        values_of(flags),
        np.where(np.isnan(arrays["mid_bp"]), (arrays["bid_bp"] + arrays["ask_bp"]) / 2, arrays["mid_bp"]),
    )
    for row in map(tuple, np.argwhere(np.isfinite(mids).sum(axis=3) > 1)):
        on_spread = np.isfinite(arrays["strike_bp"][row]).any()
        strikes = arrays["strike_bp"][row] if on_spread else -arrays["strike_price"][row]
        for kind, sign in ((OptionKind.PAYER, 1), (OptionKind.RECEIVER, -1)):
            at = (*row, arrays["kind"][row] == kind)
            rises, bends = breaches(
                sign * strikes[at[-1]], np.array([arrays["bid_bp"][at], mids[at], arrays["ask_bp"][at]])
            )
            # An index's upfront is concave in its strike spread, so a receiver need not be convex in it.
            exempt = on_spread and sign < 0 and arrays["contract"][row[:2]] != Contract.SINGLE_NAME
            out["monotonicity"][at], out["convexity"][at] = rises, bends * (not exempt)
    return flags


def load_options(paths: Sequence[Given], settings: OptionSettings) -> Reading:
    return with_flags(read_option_files(paths, settings))


def with_flags(reading: Reading) -> Reading:
    """With the flags for prices that are not monotonic or not convex in the strike, and warnings of them."""
    reading.quotes = quotes = reading.quotes.assign(_flags(reading.quotes))
    for rule in _RULES:
        if count := np.count_nonzero(flags := quotes[rule].values):
            first = quotes.isel(dict(zip(quotes[rule].dims, np.argwhere(flags == flags.max())[0], strict=True)))
            strike = np.fmax(first["strike_bp"].item(), first["strike_price"].item())
            reading.warnings.append(
                f"{count:,} option quotes break {rule}, {np.count_nonzero(flags == Breach.ARBITRAGE):,} of them beyond "
                f"bid and ask, as {first['entity'].item()} does at the strike {strike:g}; they are flagged and kept"
            )
    quotes.attrs = {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    return reading


def _unnamed_indices(options: xr.Dataset) -> list[str]:
    """A warning for each index whose CDS quotes are taken for a single name's, on dates when that matters."""
    days = to_days("date", options["date"].values).tolist()
    differ = np.array([maturities(day, [5])[0] != maturities(day, [5], index=True)[0] for day in days])
    indices = options["entity"].values[(options["contract"].values == Contract.INDEX)[differ].any(axis=0)]
    return [
        f"{name} has index options, but its CDS quotes get single-name maturities; put CDX or iTraxx in its name"
        for name in map(str, indices)
        if not names_an_index(name)
    ]


def on_curves(options: xr.Dataset, quotes: xr.Dataset, convention: str) -> tuple[xr.Dataset, list[str]]:
    """The options on the dates and entities of the CDS `quotes`, and warnings about those that have no curve."""
    known = {str(name).casefold(): str(name) for name in quotes["entity"].values}
    names = [known.get(str(name).casefold(), str(name)) for name in options["entity"].values]
    if not set(names) & set(known.values()):
        raise StudyError(
            f"options: the CDS quotes have no entity {names[0]!r}; set entity, or {nearest(names[0], known.values())}"
        )
    options = options.assign_coords(entity=schema.axis("entity", names))
    laid = reindexed(options, **{name: quotes[name].values for name in GRID}).drop_attrs(deep=False)
    laid = laid.assign_coords({name: quotes[name].variable for name in GRID})
    quoted, arrays = laid["kind"].values.any(axis=(2, 3)), values_of(laid)
    if not quoted.any():
        day = np.datetime_as_string(options["date"].values[0], "D")
        raise StudyError(f"options: the CDS quotes have none of the options' dates, such as {day}")
    for unsaid, key in (
        (arrays["contract"] == Contract.UNKNOWN, 'contract, as "index" or "single-name"'),
        ((arrays["contract"] == Contract.INDEX) & np.isnan(arrays["coupon_bp"]), "coupon_bp, the index's fixed coupon"),
    ):
        if (cells := np.argwhere(unsaid & quoted)).size:
            raise StudyError(f"options: the quotes of {arrays['entity'][cells[0, 1]]!r} do not say enough; set {key}")
    tenors = np.unique(arrays["tenor_years"][arrays["tenor_years"] > 0])
    if convention == "isda" and not all(map(is_standard_tenor, tenors)):
        raise StudyError("options: a standard contract's tenor is a multiple of 3 months")
    lost = np.count_nonzero(options["kind"].values) - np.count_nonzero(arrays["kind"])
    warnings = [f"{lost:,} option quotes are left out: the CDS quotes lack their name or their date"] * bool(lost)
    return laid, warnings + (_unnamed_indices(laid) if convention == "isda" else [])
