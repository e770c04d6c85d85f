"""A study's inputs: from its files to datasets, and into the store."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.discount import Rates
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.inputs.comparison import reindexed
from hazardgrid.pipeline.inputs.doubts import study_doubts
from hazardgrid.pipeline.inputs.nightly.check import check_against_store, joining
from hazardgrid.pipeline.inputs.nightly.doubts import read_to_join
from hazardgrid.pipeline.inputs.option_quotes import on_curves, with_flags
from hazardgrid.pipeline.inputs.rates import load_rates_to_join, market_warnings, rates_dataset
from hazardgrid.pipeline.study.against_quotes import check_entities
from hazardgrid.pipeline.study.origin import Origin
from hazardgrid.pipeline.study.study import Study
from hazardgrid.pipeline.study.tables.inputs import Quotes
from hazardgrid.pipeline.study.tables.positions import PositionFiles
from hazardgrid.pipeline.study.tables.rates import CapFiles
from hazardgrid.storage.reading.caps.quotes import describe_caps, read_cap_files
from hazardgrid.storage.reading.cds.entities import Identity
from hazardgrid.storage.reading.cds.quotes import stream_quote_files
from hazardgrid.storage.reading.cells.account import Reading, joined_records, set_aside_table
from hazardgrid.storage.reading.cells.loop import FanOut
from hazardgrid.storage.reading.options.quotes import describe_options, read_option_files
from hazardgrid.storage.reading.positions.files import describe_positions, read_position_files
from hazardgrid.storage.reading.positions.names import unquoted_warnings
from hazardgrid.storage.store.schema import CAPS, GRID, OPTIONS, POSITIONS, QUOTES, RATES, SET_ASIDE
from hazardgrid.storage.store.store import Store, Window

INGESTED_BLOCK = (32, 256)
"""Dates and names in a chunk of a store that holds only quotes. Its first run cuts them to the study's blocks."""


@dataclasses.dataclass(frozen=True)
class Inputs:
    reading: Reading
    market: Market
    options: xr.Dataset | None = None
    """On the dates and entities of the quotes."""
    caps: xr.Dataset | None = None
    """On the dates of the quotes."""
    positions: xr.Dataset | None = None
    stored: bool = False
    """Whether the quotes are the store's own."""

    @property
    def quotes(self) -> xr.Dataset:
        return self.reading.quotes


def _reading(origin: Origin, paths: Sequence[str], read: Callable[[list[Any]], Reading]) -> Reading:
    """That of the files or the DataFrames; or that of a Dataset, which is as it stands."""
    if (dataset := origin.ready(paths)) is None:
        return read(origin.given(paths))
    digest = hashlib.sha256()
    for variable in dataset.variables.values():
        digest.update(
            repr(variable.values.tolist()).encode() if variable.dtype == object else variable.values.tobytes()
        )
    return _as_it_stands(dataset, {paths[0]: digest.hexdigest()})


def _as_it_stands(quotes: xr.Dataset, hashes: dict[str, str]) -> Reading:
    notes, warnings = (quotes.attrs.get(name, "").splitlines() for name in ("notes", "warnings"))
    return Reading(quotes.copy(deep=False), set_aside_table([]), hashes, notes, warnings)


def _select(reading: Reading, settings: Quotes) -> None:
    quotes, (dates, names) = reading.quotes, (reading.quotes.sizes[name] for name in GRID)
    if settings.entities:
        check_entities("quotes.entities", settings.entities, quotes)
        quotes = quotes.isel(entity=np.isin(quotes["entity"].values, settings.entities))
    first, last = (day and np.datetime64(day) for day in (settings.first_date, settings.last_date))
    chosen = quotes.sel(date=slice(first, last)).isel(date=slice(None, None, settings.every))
    if not chosen.sizes["date"]:
        span = " to ".join(np.datetime_as_string(quotes["date"].values[[0, -1]], "D"))
        raise StudyError(f"quotes: no date lies between first_date and last_date; the files run from {span}")
    if (chosen.sizes["date"], chosen.sizes["entity"]) != (dates, names):
        reading.notes.append(f"the study takes a part of {names:,} names and {dates:,} dates; warnings count them all")
    reading.quotes = chosen


def _absorb(reading: Reading, other: Reading, summary: str, left_out: Sequence[str]) -> None:
    reading.hashes |= other.hashes
    reading.notes += [summary, *other.notes]
    reading.warnings += [*other.warnings, *left_out]
    reading.set_aside = joined_records(reading.set_aside, other.set_aside)


def _read_caps(files: CapFiles, origin: Origin, reading: Reading) -> xr.Dataset:
    quoted = _reading(origin, files.path, lambda given: read_cap_files(given, files))
    dates = quoted.quotes["date"].values
    if (lost := ~np.isin(dates, reading.quotes["date"].values)).all():
        raise StudyError(f"caps: the CDS quotes have none of the caps' dates, such as {dates[0].astype('M8[D]')}")
    left_out = [f"the cap quotes of {lost.sum():,} dates are left out: the CDS quotes lack them"] * bool(lost.any())
    _absorb(reading, quoted, describe_caps(quoted.quotes), left_out)
    return quoted.quotes.drop_attrs(deep=False)


def _read_positions(files: PositionFiles, origin: Origin, reading: Reading) -> xr.Dataset:
    book = read_position_files(origin.given(files.path), files)
    unquoted = unquoted_warnings(book.quotes["entity"].values, reading.quotes["entity"].values)
    _absorb(reading, book, describe_positions(book.quotes), unquoted)
    return book.quotes.drop_attrs(deep=False)


def _read_quotes(files: Quotes | None, origin: Origin, store: Store | None, fan_out: FanOut[Any]) -> Reading:
    if store is None or QUOTES not in store.groups:
        if files is None:
            raise StudyError("quotes: is missing, and the store holds none; name the files, or ingest them first")
        return _reading(origin, files.path, lambda given: stream_quote_files(given, files, fan_out))
    if files is None:
        return _as_it_stands(store.lazy(QUOTES), {})
    options = joining(files, store)
    names = [Identity.from_label(label).name for label in store.axis(QUOTES, "entity").values]

    def read(given: list[Any]) -> Reading:
        return read_to_join(lambda chosen: stream_quote_files(given, chosen, fan_out), options, names)

    reading = _reading(origin, files.path, read)
    check_against_store(store, reading, options)
    return reading


def read_inputs(study: Study, origin: Origin, store: Store | None = None, fan_out: FanOut[Any] = map) -> Inputs:
    """A study that names no quotes takes those of the `store`; others are checked against it.

    `fan_out` reads the quote files.
    """
    reading, terms = _read_quotes(study.quotes, origin, store, fan_out), study.market
    options = None
    if files := study.options:
        quoted = with_flags(_reading(origin, files.path, lambda given: read_option_files(given, files)))
        options, left_out = on_curves(quoted.quotes, reading.quotes, study.market.convention)
        _absorb(reading, quoted, describe_options(quoted.quotes), left_out)
    caps = _read_caps(study.caps, origin, reading) if study.caps else None
    if study.quotes:
        _select(reading, study.quotes)
    options = None if options is None else options.sel({name: reading.quotes[name].values for name in GRID})
    caps = None if caps is None else reindexed(caps, date=reading.quotes["date"])
    positions = _read_positions(study.positions, origin, reading) if study.positions else None
    rate: float | Rates = terms.rate or 0.0
    if terms.rates:
        if (ready := origin.ready(terms.rates.path)) is not None:
            rate = ready
        else:
            stored = store.read(RATES) if store and RATES in store.groups else None
            rate, hashes, doubts = load_rates_to_join(origin.given(terms.rates.path), terms.rates, stored)
            reading.hashes |= hashes
            reading.warnings += doubts
        if rate.ages(to_days("date", reading.quotes["date"].values[-1])) < 0:
            raise StudyError(f"market.rates: every quote is older than the first curve of {rate!r}")
    market = terms.market(rate)
    reading.notes += rate.notes if isinstance(rate, Rates) else ()
    reading.warnings += market_warnings(market, reading.quotes) + study_doubts(study)
    reading.notes, reading.warnings = list(dict.fromkeys(reading.notes)), list(dict.fromkeys(reading.warnings))
    reading.quotes.attrs |= {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    return Inputs(reading, market, options, caps, positions, stored=study.quotes is None)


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
            store.put(group, data, chunks)


def rechunk(store: Store, chunks: tuple[int, int]) -> None:
    """Give a store that holds only quotes the blocks that its first study needs."""
    before = Store.open(store.path)
    with store.transaction():
        for group in (group for group in before.groups if "date" in before.read(group, None, Window(slice(0))).dims):
            store.put(group, before.lazy(group), chunks)
