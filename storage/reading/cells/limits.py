"""The largest inputs that the reader takes. Below these, time grows in proportion to the input."""

from __future__ import annotations

from hazardgrid.storage.errors import FileError

FILE_BYTES = 4 * 2**30
"""A workbook or an XML file, which is read whole. Text and Parquet are read in chunks, and have no such limit."""
SHEET_CELLS = 400_000_000
"""A table that is read whole."""
COLUMNS = 200_000
LINE_BYTES = 16 * 2**20
SWELLING, SWOLLEN_BYTES = 200, 256 * 2**20
"""A compressed file may unpack to the larger of this many times its size and this many bytes."""
GRID_CELLS = 1_000_000_000
"""Names × dates × tenors in memory; 5,000 × 5,000 × 11 is 275 million."""
SPARSE_CELLS, SPARSENESS = 50_000_000, 200
"""A grid or a table of more than these cells needs a quote in at least one of so many."""


def check_bytes(place: object, size: int) -> None:
    if size > FILE_BYTES:
        raise FileError(
            f"{place}: holds {size / 2**30:.1f} GiB; the limit is {FILE_BYTES >> 30} GiB for a file that is read "
            "whole, so split it, or save it as CSV or Parquet"
        )


def check_swelling(place: object, packed: int, unpacked: int) -> None:
    if unpacked > max(SWOLLEN_BYTES, SWELLING * packed):
        raise FileError(f"{place}: unpacks to more than {SWELLING} times its size, which is the limit; unpack it first")


def check_cells(place: object, rows: int, columns: int) -> None:
    if rows * columns > SHEET_CELLS:
        raise FileError(f"{place}: has {rows:,} rows × {columns:,} columns; the limit is {SHEET_CELLS:,} cells a table")


def check_table(place: object, rows: int, columns: int, filled_share: float) -> None:
    """For a table that is read in chunks, from the share of its sample's cells that hold something."""
    if columns > COLUMNS:
        raise FileError(f"{place}: has {columns:,} columns; the limit is {COLUMNS:,}")
    if rows * columns > SPARSE_CELLS and filled_share * SPARSENESS < 1:
        raise FileError(
            f"{place}: has {rows:,} rows × {columns:,} columns, nearly all empty; the limit is {SPARSE_CELLS:,} cells "
            f"a table where fewer than 1 in {SPARSENESS} is filled, so split it by name or by date"
        )


def check_sparseness(place: object, names: int, dates: int, tenors: int, quotes: int) -> None:
    if (cells := names * dates * tenors) > max(SPARSE_CELLS, SPARSENESS * quotes):
        raise FileError(
            f"{place}: {names:,} names × {dates:,} dates × {tenors:,} tenors is above the limit of {SPARSE_CELLS:,} "
            f"cells for a sparse archive: only 1 in {cells // quotes:,} has a quote; split it by name or by date"
        )


def check_grid(place: object, names: int, dates: int, tenors: int) -> None:
    if names * dates * tenors > GRID_CELLS:
        raise FileError(
            f"{place}: {names:,} names × {dates:,} dates × {tenors:,} tenors is above the limit of {GRID_CELLS:,} "
            "cells in memory; `ingest` and `run` read an archive of any size into a store"
        )
