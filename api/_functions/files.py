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
    """CDS quotes from a file, several files, a folder or a pattern, as `spread_bp(date, entity, tenor)` and more.

    The `options` settle what a file does not say: `unit`, `entity`, `tenor`, `sheet`, `date_order`, `columns`
    and the others in docs/reference/inputs.md. The attributes `notes` and `warnings` tell what was inferred, left out
    and set aside; both also go to the `hazardgrid` logger.
    """
    return logged(read_quote_files(as_list(path), validate(ReadOptions, options)))


def read_option_quotes(path: Given | Sequence[Given], **options: Any) -> xr.Dataset:
    """Option quotes as bid, mid and ask prices and vols by (date, entity, expiry, strike), as in `quotes/options`.

    The last two axes number the expiries and strikes of each surface; `expiry_years`, `strike_bp` or
    `strike_price`, and `kind` say what they are. `monotonicity` and `convexity` flag prices that break these.
    The `options` settle what a file does not say: `contract`, `coupon_bp`, `kind`, `struck_on`, `unit`, `date`
    and the others in docs/reference/options.md.
    """
    return logged(load_options(as_list(path), validate(OptionSettings, options)))


def read_cap_quotes(path: Given | Sequence[Given], **options: Any) -> xr.Dataset:
    """Cap quotes by (date, cap), as in `quotes/caps`: `maturity_years`, `strike_bp`, which is NaN at the money,
    and for each cap one of `price_bp`, `black_vol` and `normal_vol`. Vols are decimals.

    The `options` settle what a file does not say: `quote`, `unit`, `strike_unit`, `at_the_money`, `date` and the
    others in docs/reference/inputs.md.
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
    """
    rates, _ = load_rates(as_list(path), validate(RateOptions, options))
    for note in rates.notes:
        _LOG.info(note)
    return rates
