"""The risk of a book of CDS positions."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid._functions.datasets import UNNAMED, whole_block
from hazardgrid._functions.files import read_positions
from hazardgrid.models.common import ModelError, choice
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.stages.risk.layout import LEFT_OUT, REASONS
from hazardgrid.pipeline.stages.risk.stage import RiskStage
from hazardgrid.pipeline.study.tables.positions import GAP_DAYS, check_convention
from hazardgrid.storage.reading.cells.sources import Given
from hazardgrid.storage.reading.positions.layout import LAYOUT
from hazardgrid.storage.reading.positions.names import unquoted_warnings
from hazardgrid.storage.store.schema import POSITION_RISK, POSITIONS, QUOTES

_LOG = logging.getLogger("hazardgrid")


def _terms(positions: Any) -> xr.Dataset:
    """A dataset that `read_positions` gave passes as it is. Anything else that is a table gets read."""
    if isinstance(positions, xr.Dataset):
        table = positions if positions.dims else positions.expand_dims("position")
        return table if set(LAYOUT) <= set(table) else read_positions(table.to_dataframe())
    if isinstance(positions, Mapping):
        many = any(np.ndim(column) for column in positions.values())
        return read_positions(pd.DataFrame(positions if many else [positions]))
    if isinstance(positions, list) and positions and isinstance(positions[0], Mapping):
        return read_positions(pd.DataFrame(positions))
    return read_positions(positions)


def cds_risk(
    positions: Given | Sequence[Given] | xr.Dataset | Mapping[str, Any] | list[Mapping[str, Any]],
    quotes: xr.Dataset | xr.DataArray,
    market: Market,
    *,
    interpolation: str = "constant",
) -> xr.Dataset:
    """The value, the sensitivities and the daily profit of CDS positions, on each date of the quotes.

    Parameters
    ----------
    positions : DataFrame, dict, list of dicts, path, or the result of `read_positions`
        A row for each position, with `entity`, `maturity` (a date) or `tenor` (years), `coupon_bp`, `notional`
        and `side` ("buyer" or "seller" of protection). `read_positions` lists the optional columns.
    quotes : Dataset or DataArray
        As `read_quotes` gives them, or par spreads in bp over `tenor`, and over `date` and `entity` if there
        are several.
    market : Market
        The rates, the recovery and the calendar, with the "isda" convention.
    interpolation : {"constant", "linear"}
        Of the hazards between maturities.

    Returns
    -------
    Dataset
        By (date, position). Amounts are in the notional's currency, and positive where the holder gains. Bumps
        are one-sided, and the hazard curve is built anew from the par spreads after each.

        - `value`: the clean present value on the date.
        - `accrued`: the premium since the last coupon; a buyer owes it, so `value + accrued` is the dirty value.
        - `cs01`, `cs01_by_tenor` (also by tenor): for 1 bp more on all par spreads, and on one alone.
        - `ir01`: for 1 bp more on every rate quote, or on the flat rate.
        - `recovery01`: for one percentage point more of recovery.
        - `jump_to_default`: for a default today; in an index with `constituents`, that of one name.
        - `theta`: for one calendar day with unchanged spreads and rates, that day's premium included.
        - `par_spread_bp`, `maturity_years`: of the position's contract.
        - `profit` since the last value, `gap_days` ago, as the sum of `profit_carry`, `profit_spreads`,
          `profit_rates` and `profit_residual`.
        - `status`: 1 where all measures stand. Its attribute `flag_meanings` names the other codes.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd, xarray as xr
    >>> book = pd.DataFrame([{"entity": "ACME", "tenor": 5, "coupon_bp": 100, "notional": 1e7, "side": "buyer"}])
    >>> quotes = xr.DataArray([90.0, 150.0], {"tenor": [1, 5]})
    >>> round(hg.cds_risk(book, quotes, hg.Market(date="2024-03-20", rate=0.04))["cs01"].item())
    4417
    """
    terms = _terms(positions)
    block = whole_block(quotes, market)
    check_convention(market.convention)
    quotes = block.quotes.sortby("date")
    if not quotes.indexes["date"].is_unique:
        raise ModelError("quotes have a date twice")
    if quotes["entity"].values.tolist() == [UNNAMED]:
        if len(names := set(terms["entity"].values)) > 1:
            raise ModelError("the positions are on several entities, so the quotes need an entity coordinate")
        quotes = quotes.assign_coords(entity=list(names))

    stage = RiskStage(terms["position"].values, choice("interpolation", interpolation, INTERPOLATIONS), GAP_DAYS)
    risk = stage.blank(quotes)[POSITION_RISK]
    stage.record_positions(dataclasses.replace(block, inputs={QUOTES: quotes, POSITIONS: terms}), risk)
    for warning in unquoted_warnings(terms["entity"].values, quotes["entity"].values):
        _LOG.warning(warning)
    for status, reason in zip(LEFT_OUT, REASONS, strict=False):
        if (counts := np.count_nonzero(risk["status"].values == status, axis=1)).any():
            dates = f"{np.count_nonzero(counts):,} of {counts.size:,} dates"
            _LOG.warning(f"{reason}: sums leave out up to {counts.max():,} of the positions, on {dates}")
    return risk.assign_coords(entity=terms["entity"].variable)
