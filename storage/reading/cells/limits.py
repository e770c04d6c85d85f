"""The largest inputs that the reader takes. Below these, time and memory grow in proportion to the input."""

from __future__ import annotations

from hazardgrid.storage.errors import FileError

FILE_BYTES = 4 * 2**30
"""One file, after any decompression. Larger archives come as several files."""

SHEET_CELLS = 400_000_000
GRID_CELLS = 1_000_000_000
"""Names × dates × tenors; 5,000 × 5,000 × 11 is 275 million."""


def check_bytes(place: object, size: int) -> None:
    if size > FILE_BYTES:
        raise FileError(
            f"{place}: holds {size / 2**30:.1f} GiB; the limit is {FILE_BYTES >> 30} GiB a file, so split it"
        )


def check_cells(place: object, rows: int, columns: int) -> None:
    if rows * columns > SHEET_CELLS:
        raise FileError(f"{place}: has {rows:,} rows × {columns:,} columns; the limit is {SHEET_CELLS:,} cells a table")


def check_grid(place: object, names: int, dates: int, tenors: int) -> None:
    if names * dates * tenors > GRID_CELLS:
        raise FileError(
            f"{place}: {names:,} names × {dates:,} dates × {tenors:,} tenors is above the limit of {GRID_CELLS:,}; "
            "split the archive by name or by date"
        )
