"""A study's inputs: from its files to datasets, and into the store."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.discount import Rates
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.inputs.comparison import reindexed
from hazardgrid.pipeline.inputs.option_quotes import load_options, on_curves
from hazardgrid.pipeline.inputs.rates import load_rates, market_warnings, rates_dataset
from hazardgrid.pipeline.study.against_quotes import check_entities
from hazardgrid.pipeline.study.inputs import Quotes
from hazardgrid.pipeline.study.positions import PositionFiles
from hazardgrid.pipeline.study.rates import CapFiles
from hazardgrid.pipeline.study.study import Study
from hazardgrid.storage.reading.caps.quotes import describe_caps, read_cap_files
from hazardgrid.storage.reading.cds.quotes import read_quote_files
from hazardgrid.storage.reading.cells.account import Reading, joined_records
from hazardgrid.storage.reading.options.quotes import describe_options
from hazardgrid.storage.reading.positions.files import describe_positions, read_position_files
from hazardgrid.storage.reading.positions.names import unquoted_warnings
from hazardgrid.storage.store.schema import CAPS, GRID, OPTIONS, POSITIONS, QUOTES, RATES, SET_ASIDE
from hazardgrid.storage.store.store import Store


@dataclasses.dataclass(frozen=True)
class Inputs:
    reading: Reading
    market: Market
    options: xr.Dataset | None = None
    """On the dates and entities of the quotes."""
    caps: xr.Dataset | None = None
    """On the dates of the quotes."""
    positions: xr.Dataset | None = None

    @property
    def quotes(self) -> xr.Dataset:
        return self.reading.quotes


def _paths(folder: Path, paths: Sequence[str]) -> list[Path]:
    return [folder / Path(path).expanduser() for path in paths]


def _selected(quotes: xr.Dataset, settings: Quotes) -> xr.Dataset:
    if settings.entities:
        check_entities("quotes.entities", settings.entities, quotes)
        quotes = quotes.isel(entity=np.isin(quotes["entity"].values, settings.entities))
    first, last = (day and np.datetime64(day) for day in (settings.first_date, settings.last_date))
    chosen = quotes.sel(date=slice(first, last)).isel(date=slice(None, None, settings.every))
    if not chosen.sizes["date"]:
        span = " to ".join(np.datetime_as_string(quotes["date"].values[[0, -1]], "D"))
        raise StudyError(f"quotes: no date lies between first_date and last_date; the files run from {span}")
    return chosen


def _absorb(reading: Reading, other: Reading, summary: str, left_out: Sequence[str]) -> None:
    reading.hashes |= other.hashes
    reading.notes += [summary, *other.notes]
    reading.warnings += [*other.warnings, *left_out]
    reading.set_aside = joined_records(reading.set_aside, other.set_aside)


def _read_caps(files: CapFiles, folder: Path, reading: Reading) -> xr.Dataset:
    quoted = read_cap_files(_paths(folder, files.path), files)
    dates = quoted.quotes["date"].values
    if (lost := ~np.isin(dates, reading.quotes["date"].values)).all():
        raise StudyError(f"caps: the CDS quotes have none of the caps' dates, such as {dates[0].astype('M8[D]')}")
    left_out = [f"the cap quotes of {lost.sum():,} dates are left out: the CDS quotes lack them"] * bool(lost.any())
    _absorb(reading, quoted, describe_caps(quoted.quotes), left_out)
    return quoted.quotes.drop_attrs(deep=False)


def _read_positions(files: PositionFiles, folder: Path, reading: Reading) -> xr.Dataset:
    book = read_position_files(_paths(folder, files.path), files)
    unquoted = unquoted_warnings(book.quotes["entity"].values, reading.quotes["entity"].values)
    _absorb(reading, book, describe_positions(book.quotes), unquoted)
    return book.quotes.drop_attrs(deep=False)


def read_inputs(study: Study, folder: Path) -> Inputs:
    reading, terms = read_quote_files(_paths(folder, study.quotes.path), study.quotes), study.market
    options = None
    if study.options:
        quoted = load_options(_paths(folder, study.options.path), study.options)
        options, left_out = on_curves(quoted.quotes, reading.quotes, study.market.convention)
        _absorb(reading, quoted, describe_options(quoted.quotes), left_out)
    caps = _read_caps(study.caps, folder, reading) if study.caps else None
    reading.quotes = _selected(reading.quotes, study.quotes)
    options = None if options is None else options.sel({name: reading.quotes[name].values for name in GRID})
    caps = None if caps is None else reindexed(caps, date=reading.quotes["date"])
    positions = _read_positions(study.positions, folder, reading) if study.positions else None
    rate: float | Rates = terms.rate or 0.0
    if terms.rates:
        rate, hashes = load_rates(_paths(folder, terms.rates.path), terms.rates)
        reading.hashes |= hashes
        if rate.ages(to_days("date", reading.quotes["date"].values[-1])) < 0:
            raise StudyError(f"market.rates: every quote is older than the first curve of {rate!r}")
    market = terms.market(rate)
    reading.notes += rate.notes if isinstance(rate, Rates) else ()
    reading.warnings += market_warnings(market, reading.quotes)
    reading.quotes.attrs = {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    return Inputs(reading, market, options, caps, positions)


def store_inputs(store: Store, inputs: Inputs, chunks: tuple[int, int]) -> None:
    """Into a new store."""
    rates = rates_dataset(inputs.market, inputs.quotes["date"].values)
    for group, data in (
        (QUOTES, inputs.quotes),
        (RATES, rates),
        (SET_ASIDE, inputs.reading.set_aside),
        (OPTIONS, inputs.options),
        (CAPS, inputs.caps),
        (POSITIONS, inputs.positions),
    ):
        if data is not None:
            store.create(group, data, {}, chunks)
            store.write(group, data)
