"""The study's quotes: from files to a dataset, and into the store."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr

from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.plan import check_entities
from hazardgrid.pipeline.study import Quotes
from hazardgrid.storage.reading.quotes import Reading, read_quote_files
from hazardgrid.storage.schema import GRID, QUOTES, SET_ASIDE
from hazardgrid.storage.store import Store


def read_study_quotes(settings: Quotes, folder: Path) -> Reading:
    """The quotes that the study selects."""
    reading = read_quote_files([folder / Path(path).expanduser() for path in settings.path], settings)
    quotes = reading.quotes
    if settings.entities:
        check_entities("quotes.entities", settings.entities, quotes)
        quotes = quotes.isel(entity=np.isin(quotes["entity"].values, settings.entities))
    first, last = (day and np.datetime64(day) for day in (settings.first_date, settings.last_date))
    chosen = quotes.sel(date=slice(first, last)).isel(date=slice(None, None, settings.every))
    if not chosen.sizes["date"]:
        span = " to ".join(np.datetime_as_string(quotes["date"].values[[0, -1]], "D"))
        raise StudyError(f"quotes: no date lies between first_date and last_date; the files run from {span}")
    reading.quotes = chosen
    return reading


def same_quotes(store: Store, quotes: xr.Dataset) -> bool:
    if any(
        not np.array_equal(store.axis(QUOTES, name).values, quotes[name].values) for name in (*GRID, "tenor")
    ):
        return False
    return all(
        np.array_equal(
            store.values(QUOTES, name, window), quotes[name].values[window.index(GRID)], equal_nan=True
        )
        for window in store.windows()
        for name in store.variables(QUOTES)
    )


def store_quotes(store: Store, reading: Reading, chunks: tuple[int, int]) -> None:
    for group, data in ((QUOTES, reading.quotes), (SET_ASIDE, reading.set_aside)):
        store.create(group, data, {}, chunks)
        store.write(group, data)
