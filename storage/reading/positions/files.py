"""Reading a book of CDS positions from files or from a DataFrame."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.account import Reading, listed, merged_notes
from hazardgrid.storage.reading.cells.loop import Reader, read_sources
from hazardgrid.storage.reading.cells.sheets import Sheet
from hazardgrid.storage.reading.cells.sources import Given, find_sources
from hazardgrid.storage.reading.cells.tables import NoTable
from hazardgrid.storage.reading.positions.columns import find_positions
from hazardgrid.storage.reading.positions.layout import LAYOUT
from hazardgrid.storage.reading.positions.settings import PositionSettings
from hazardgrid.storage.reading.positions.terms import TermReader
from hazardgrid.storage.store import schema

Terms = dict[str, NDArray[Any]]


def _read_sheet(settings: PositionSettings, sheet: Sheet, notes: list[str]) -> list[Terms]:
    table = find_positions(sheet, settings, notes)
    if not table.rows.size:
        raise NoTable(f"{sheet.place}: holds no positions")
    return [TermReader(table, settings, notes).read()]


def _labels(place: str, stated: NDArray[Any], frame: pd.DataFrame | None) -> NDArray[Any]:
    """Those of the `position` column, or else a DataFrame's index, or else numbers from 0."""
    if (stated == "").all():
        usable = frame is not None and len(frame) == stated.size and frame.index.nlevels == 1 and frame.index.is_unique
        return frame.index.to_numpy() if frame is not None and usable else np.arange(stated.size)
    if (stated == "").any():
        raise FileError(f"{place}: some tables have a column of position labels, and others have none")
    if (again := pd.Index(stated).duplicated()).any():
        raise FileError(f"{place}: lists the position {stated[again][0]!r} twice")
    return stated


def read_position_files(given: Sequence[Given], settings: PositionSettings) -> Reading:
    sources = find_sources(given)
    harvest = read_sources(
        sources, Reader("positions", settings, functools.partial(_read_sheet, settings), sampled=True)
    )
    terms = {name: np.concatenate([table[name] for table in harvest.records]) for name in harvest.records[0]}
    if len(currencies := sorted(set(terms["currency"]) - {""})) > 1:
        raise FileError(f"{harvest.place}: has positions in {listed(currencies)}; one market values one currency")
    labels = _labels(harvest.place, terms["position"], sources[0].frame if len(sources) == 1 else None)
    book, notes = schema.filled(LAYOUT, {"position": labels}, terms), merged_notes(harvest.notes)
    return Reading(book.assign_attrs(notes="\n".join(notes)), harvest.set_aside, harvest.hashes, notes, [])


def describe_positions(book: xr.Dataset) -> str:
    names, gross = len(set(book["entity"].values)), book["notional"].values.sum()
    return f"{book.sizes['position']:,} positions on {names:,} names, with a gross notional of {gross:,.0f}."
