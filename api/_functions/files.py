"""Reading users' files."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import xarray as xr

from hazardgrid.models.market.discount import Rates
from hazardgrid.pipeline.inputs.option_quotes import load_options
from hazardgrid.pipeline.inputs.rates import load_rates
from hazardgrid.pipeline.study.file import validate
from hazardgrid.storage.reading.caps.quotes import read_cap_files
from hazardgrid.storage.reading.caps.settings import CapSettings
from hazardgrid.storage.reading.cds.quotes import read_quote_files
from hazardgrid.storage.reading.cells.account import Reading
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sources import Given, as_list
from hazardgrid.storage.reading.options.settings import OptionSettings
from hazardgrid.storage.reading.positions.files import read_position_files
from hazardgrid.storage.reading.positions.settings import PositionSettings
from hazardgrid.storage.reading.rates.quotes import RateOptions

_LOG = logging.getLogger("hazardgrid")


def read_quotes(path: Given | Sequence[Given], **options: Any) -> xr.Dataset:
    """CDS quotes from files as vendors and people write them.

    Parameters
    ----------
    path : path, DataFrame, or a list of them
        Files, folders or patterns: text, workbooks, Parquet or ORE market files, in a long or a wide layout.
    **options
        What a file does not say: `unit`, `entity`, `tenor`, `sheet`, `date_order`, `columns` and the others in
        docs/reference/inputs.md.

    Returns
    -------
    Dataset
        By (date, entity, tenor), with tenors in years and NaN where there is no quote.

        - `spread_bp`, `bid_bp`, `ask_bp`; `upfront_bp` and `coupon_bp` for contracts that are quoted so.
        - `quote_type`: par, conventional or upfront, as its attribute `flag_meanings` numbers them.
        - `stale`: the quote has not moved over the last five observations.
        - `recovery` (date, entity): a decimal, where the file gives one.

        The attributes `notes` and `warnings` tell what was inferred, left out and set aside. Both also go to the
        `hazardgrid` logger.

    Raises
    ------
    FileError
        If a file cannot be read, or leaves its unit or its meaning in doubt. The message says which option settles it.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"Date": ["2024-03-20"], "Name": ["ACME"], "1Y": ["0.6%"], "5Y": ["1.2%"]})
    >>> hg.read_quotes(table)["spread_bp"].values.tolist()
    [[[60.0, 120.0]]]
    """
    return logged(read_quote_files(as_list(path), validate(ReadOptions, options)))


def read_option_quotes(path: Given | Sequence[Given], **options: Any) -> xr.Dataset:
    """Quotes of options on a CDS or an index, as prices or vols, for `calibrate` and `option_market`.

    Parameters
    ----------
    path : path, DataFrame, or a list of them
        Files, folders or patterns: long tables, grids of expiry by strike, or ORE market files.
    **options
        What a file does not say: `contract`, `coupon_bp`, `kind`, `struck_on`, `unit`, `date` and the others in
        docs/reference/options.md.

    Returns
    -------
    Dataset
        By (date, entity, expiry, strike), laid out as `quotes/options` in a store. The last two axes only number the
        expiries and the strikes of each surface.

        - `bid_bp`, `mid_bp`, `ask_bp`, and the decimals `bid_vol`, `mid_vol`, `ask_vol`; NaN where not quoted.
        - `strike_bp`, or `strike_price` in points of 100, and `kind`.
        - `monotonicity`, `convexity`: above 0 where the prices break these in the strike.
        - By expiry: `expiry_years`, `tenor_years`, `maturity_years`. By (date, entity): `contract`, `coupon_bp`.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"expiry": "6M", "strike (bp)": [120, 150], "vol (%)": [55, 60], "kind": "payer"})
    >>> options = hg.read_option_quotes(table, date="2024-03-20", entity="ACME", contract="single-name")
    >>> options["mid_vol"].squeeze().values.tolist()
    [0.55, 0.6]
    """
    return logged(load_options(as_list(path), validate(OptionSettings, options)))


def read_cap_quotes(path: Given | Sequence[Given], **options: Any) -> xr.Dataset:
    """Quotes of interest-rate caps, as prices or vols, for `calibrate_short_rate`.

    Parameters
    ----------
    path : path, DataFrame, or a list of them
        Files, folders or patterns: long tables, or grids of maturity by strike.
    **options
        What a file does not say: `quote`, `unit`, `strike_unit`, `at_the_money`, `date` and the others in
        docs/reference/inputs.md.

    Returns
    -------
    Dataset
        By (date, cap), laid out as `quotes/caps` in a store.

        - `maturity_years`, and `strike_bp`, which is NaN at the money.
        - For each cap one of `price_bp`, `black_vol` and `normal_vol`. Vols are decimals.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"maturity": ["2Y", "5Y"], "strike": "ATM", "black vol (%)": [30, 25]})
    >>> hg.read_cap_quotes(table, date="2024-03-20")["black_vol"].values.tolist()
    [[0.3, 0.25]]
    """
    return logged(read_cap_files(as_list(path), validate(CapSettings, options)))


def read_positions(path: Given | Sequence[Given], **options: Any) -> xr.Dataset:
    """A book of CDS positions, for `cds_risk`.

    Parameters
    ----------
    path : DataFrame, file, several files, folder or pattern
        A row for each position, with `entity`, `maturity` or `tenor`, `coupon_bp`, `notional` and `side`. The
        optional columns are `position`, `trade_date`, `close_date`, `contract`, `factor` and `constituents`.
    **options
        What the table does not say: `columns`, `coupon_unit`, `date_order` and the others in docs/reference/risk.md.

    Returns
    -------
    Dataset
        By position: `entity`, `side`, `notional`, `coupon_bp`, `tenor_years`, `maturity_date`, `trade_date`,
        `close_date`, `is_index`, `factor` and `constituents`.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> row = {"entity": "ACME", "tenor": "5Y", "coupon_bp": 100, "notional": 1e7, "side": "buyer"}
    >>> hg.read_positions(pd.DataFrame([row]))["tenor_years"].values.tolist()
    [5.0]
    """
    return logged(read_position_files(as_list(path), validate(PositionSettings, options)))


def logged(reading: Reading) -> xr.Dataset:
    for note in reading.notes:
        _LOG.info(note)
    for warning in reading.warnings:
        _LOG.warning(warning)
    return reading.quotes


def read_rates(path: Given | Sequence[Given], **options: Any) -> Rates:
    """Discount curves by date, for `Market(rate=...)`.

    Parameters
    ----------
    path : path, DataFrame, or a list of them
        Files, folders or patterns with zero rates, discount factors, par yields, or deposit and swap rates: tables,
        the downloads of FRED, the Federal Reserve and the ECB, Markit's XML, or ORE market files.
    **options
        What a file does not say: `kind`, `unit`, `compounding`, `currency`, `calendar`, `series`, `date` and the
        others in docs/reference/markets.md.

    Returns
    -------
    Rates
        Its `notes` tell what was inferred and left out; they also go to the `hazardgrid` logger.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> rates = hg.read_rates(pd.DataFrame({"tenor": ["1Y", "5Y"], "discount factor": [0.96, 0.83]}))
    >>> rates.discount([1, 3, 5]).round(3).tolist()
    [0.96, 0.893, 0.83]
    """
    rates, _ = load_rates(as_list(path), validate(RateOptions, options))
    for note in rates.notes:
        _LOG.info(note)
    return rates
