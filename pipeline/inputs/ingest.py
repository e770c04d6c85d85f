"""A study's inputs: from its files to datasets, and into the store."""

from __future__ import annotations

import dataclasses
import functools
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
from hazardgrid.pipeline.inputs.nightly.check import check_against_store, with_stored_spreads
from hazardgrid.pipeline.inputs.nightly.doubts import BEGUN_BY, Joining
from hazardgrid.pipeline.inputs.option_quotes import on_curves, with_flags
from hazardgrid.pipeline.inputs.rates import load_rates, market_warnings, rates_dataset, stored_rates
from hazardgrid.pipeline.study.against_quotes import check_entities
from hazardgrid.pipeline.study.origin import Origin
from hazardgrid.pipeline.study.study import Study
from hazardgrid.pipeline.study.tables.inputs import Quotes, RateFiles
from hazardgrid.pipeline.study.tables.positions import PositionFiles
from hazardgrid.pipeline.study.tables.rates import CapFiles
from hazardgrid.storage.reading.caps.quotes import describe_caps, read_cap_files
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
    complete: bool = True
    """False if a doubtful file has been left out. What the others lack may then not be pruned."""
    old_names: Sequence[str] = ()
    """Those that settings may name although the quotes lack them."""

    @property
    def quotes(self) -> xr.Dataset:
        return self.reading.quotes


def _reading(
    joining: Joining, group: str, origin: Origin, paths: Sequence[str], read: Callable[..., Reading], settings: Any
) -> Reading | None:
    """That of the files or the DataFrames, unless they are left out; or that of a Dataset, which is as it stands."""
    if (dataset := origin.ready(paths)) is None:
        return joining.read(group, read, origin.given(paths), settings)
    digest = hashlib.sha256()
    for variable in dataset.variables.values():
        digest.update(
            repr(variable.values.tolist()).encode() if variable.dtype == object else variable.values.tobytes()
        )
    return _as_it_stands(dataset, {paths[0]: digest.hexdigest()})


def _as_it_stands(quotes: xr.Dataset, hashes: dict[str, str]) -> Reading:
    notes, warnings = (quotes.attrs.get(name, "").splitlines() for name in ("notes", "warnings"))
    return Reading(quotes.copy(deep=False), set_aside_table([]), hashes, notes, warnings)


def _select(reading: Reading, settings: Quotes, old_names: Sequence[str]) -> None:
    quotes, (dates, names) = reading.quotes, (reading.quotes.sizes[name] for name in GRID)
    if settings.entities:
        check_entities("quotes.entities", settings.entities, quotes, old_names)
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


def _is_lost(quoted: Reading, reading: Reading, joining: Joining) -> bool:
    """Whether the CDS quotes of all its dates or of all its names have been left out."""
    lost = QUOTES in joining.thinned and not quoted.quotes["date"].isin(reading.quotes["date"]).any()
    if "entity" in quoted.quotes.dims:
        names, brought, old = (
            {str(name).casefold() for name in each}
            for each in (quoted.quotes["entity"].values, reading.quotes["entity"].values, joining.old_names)
        )
        lost |= names.isdisjoint(brought) and not names.isdisjoint(old)
    if lost:
        joining.warn([f"{', '.join(quoted.hashes)}: its CDS quotes are missing"])
    return lost


def _nothing_new(joining: Joining, group: str, quotes: xr.Dataset) -> xr.Dataset | None:
    """A stored group of option or cap quotes, emptied, on the axes of the CDS `quotes`."""
    if joining.store is None or group not in joining.store.groups:
        return None
    empty = joining.store.read(group, None, Window(slice(0))).drop_attrs(deep=False)
    return reindexed(empty, **{name: quotes[name].values for name in GRID if name in empty.dims})


def _read_options(study: Study, origin: Origin, reading: Reading, joining: Joining) -> xr.Dataset | None:
    if study.options is None:
        return None
    quoted = _reading(joining, OPTIONS, origin, study.options.path, read_option_files, study.options)
    if quoted is None or _is_lost(quoted, reading, joining):
        return _nothing_new(joining, OPTIONS, reading.quotes)
    options, left_out = on_curves(with_flags(quoted).quotes, reading.quotes, study.market.convention)
    _absorb(reading, quoted, describe_options(quoted.quotes), left_out)
    return options


def _read_caps(files: CapFiles, origin: Origin, reading: Reading, joining: Joining) -> xr.Dataset | None:
    quoted = _reading(joining, CAPS, origin, files.path, read_cap_files, files)
    if quoted is None or _is_lost(quoted, reading, joining):
        return _nothing_new(joining, CAPS, reading.quotes)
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


def _read_quotes(files: Quotes | None, origin: Origin, joining: Joining, fan_out: FanOut[Any]) -> Reading | None:
    """None if no quotes come from outside the store."""
    if files is None:
        return None
    read, store = functools.partial(stream_quote_files, fan_out=fan_out), joining.store
    options = with_stored_spreads(files, store) if store else files
    if (reading := _reading(joining, QUOTES, origin, files.path, read, options)) and store:
        lenient = options.model_copy(update={"dirty": "set-aside"})
        check_against_store(store, reading, lenient if joining.is_old else options)
        reading.quotes.attrs |= {BEGUN_BY: "0.1.0"} if joining.is_old else {}
        wanted = set(files.entities or ())
        if wanted and wanted.isdisjoint(reading.quotes["entity"].values) and wanted <= set(joining.old_names):
            joining.warn([f"the quote files, which have none of quotes.entities: {'; '.join(reading.notes)}"])
            return None
    return reading


def _read_rates(files: RateFiles, origin: Origin, reading: Reading, joining: Joining) -> Rates:
    rates: Rates | None = origin.ready(files.path)
    if rates is None and (loaded := joining.read(RATES, load_rates, origin.given(files.path), files)):
        rates = loaded[0]
        reading.hashes |= loaded[1]
    elif rates is None and joining.store:  # each stored curve under its own date, so that it keeps its age
        stored = joining.store.read(RATES)
        own_dates = stored["date"].values - stored["age_days"].values.astype("timedelta64[D]")
        rates = stored_rates(stored.assign_coords(date=own_dates))
    assert rates is not None
    if rates.ages(to_days("date", reading.quotes["date"].values[-1])) < 0:
        raise StudyError(f"market.rates: every quote is older than the first curve of {rates!r}")
    return rates


def read_inputs(study: Study, origin: Origin, store: Store | None = None, fan_out: FanOut[Any] = map) -> Inputs:
    """A study that names no quotes takes those of the `store`; others are checked against it.

    `fan_out` reads the quote files.
    """
    joining, terms = Joining(store if store and QUOTES in store.groups else None), study.market
    if brought := _read_quotes(study.quotes, origin, joining, fan_out):
        reading = brought
    elif joining.store:
        reading = _as_it_stands(joining.store.lazy(QUOTES), {})
    else:
        raise StudyError("quotes: is missing, and the store holds none; name the files, or ingest them first")
    options = _read_options(study, origin, reading, joining)
    caps = _read_caps(study.caps, origin, reading, joining) if study.caps else None
    if brought and study.quotes:
        _select(reading, study.quotes, joining.old_names)
    options = None if options is None else options.sel({name: reading.quotes[name].values for name in GRID})
    caps = None if caps is None else reindexed(caps, date=reading.quotes["date"])
    positions = _read_positions(study.positions, origin, reading) if study.positions else None
    rate = _read_rates(terms.rates, origin, reading, joining) if terms.rates else terms.rate or 0.0
    market = terms.market(rate)
    reading.notes += rate.notes if isinstance(rate, Rates) else ()
    reading.warnings += joining.warnings + market_warnings(market, reading.quotes) + study_doubts(study)
    reading.notes, reading.warnings = list(dict.fromkeys(reading.notes)), list(dict.fromkeys(reading.warnings))
    reading.quotes.attrs |= {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    return Inputs(reading, market, options, caps, positions, not brought, not joining.has_left_out, joining.old_names)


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
