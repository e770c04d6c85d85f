"""DataFrames and Parquet files as sheets. Column labels are header rows, and an index is the first columns."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells import limits
from hazardgrid.storage.reading.cells.sheets import SAMPLE_RUNS, Cells, Chunk, Sheet, distinct, gathered, sample_rows

_CHUNK_CELLS = 1_000_000
_NO_LABEL = re.compile(r"Unnamed: \d+(_level_\d+)?|__index_level_\d+__")


def _label(label: Any) -> Any:
    if isinstance(label, pd.Period):
        return label.end_time.normalize()
    if isinstance(label, tuple):
        return " ".join(map(str, label))
    return "" if pd.isna(label) or _NO_LABEL.fullmatch(str(label)) else label


def _numbers_its_rows(index: pd.Index) -> bool:
    """An index without a name counts the rows, unless its integers are as large as dates such as 20240304."""
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        return False
    return isinstance(index, pd.RangeIndex) or not len(index) or bool(index.min() < 19_700_101)


def _cells(column: Any) -> Cells:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).end_time.normalize()
    if column.dtype.kind in "fiu":
        return np.asarray(
            column.to_numpy(np.float64, na_value=np.nan) if column.dtype.kind == "f" or column.hasnans else column
        )
    if column.dtype != object:
        return column.array  # type: ignore[no-any-return]
    plain = (str(cell) if isinstance(cell, list | dict | set | np.ndarray) else cell for cell in column)
    return np.where(column.isna(), "", np.fromiter(plain, object, len(column)))


def _header(frame: pd.DataFrame, levels: int) -> Chunk:
    """A row for each level of the column labels, numbered up to 0; none if the labels just count the columns."""
    labels = frame.columns
    counted = labels.name is None and labels.dtype.kind == "i" and list(labels) == list(range(len(labels)))
    cells = np.full((0 if counted else labels.nlevels, levels + len(labels)), "", dtype=object)
    for level, row in enumerate(cells):
        row[levels:] = [_label(label) for label in labels.get_level_values(level)]
    if len(cells):
        cells[-1, :levels] = [_label(name) for name in frame.index.names[:levels]]
    return Chunk(np.arange(1 - len(cells), 1), list(cells.T))


def _sheet(path: Path, parts: Callable[[], Iterator[pd.DataFrame]], height: int, top: pd.DataFrame) -> Sheet:
    """`parts` reads all the `height` rows, and `top` is the first of them. Rows are numbered from 1."""
    levels = 0 if _numbers_its_rows(top.index) else top.index.nlevels
    header = _header(top, levels)

    def body() -> Iterator[Chunk]:
        first = 1
        for part in parts():
            columns = [*map(part.index.get_level_values, range(levels)), *(column for _, column in part.items())]
            yield Chunk(np.arange(first, first + len(part)), [_cells(column) for column in columns])
            first += len(part)

    def stream() -> Iterator[Chunk]:
        yield header
        yield from body()

    if height <= (most := sample_rows(len(header.columns))):
        return Sheet(path, "", header_rows=header.rows.size, **gathered(path, stream()))
    run = most // (2 * SAMPLE_RUNS)
    starts = np.linspace(most // 2, height - run, SAMPLE_RUNS).astype(int)
    wanted = 1 + np.union1d(np.arange(most // 2), starts[:, None] + np.arange(run))
    picked = (each.take(wanted[(each.rows[0] <= wanted) & (wanted <= each.rows[-1])] - each.rows[0]) for each in body())
    sheet = Sheet(path, "", stream=stream, header_rows=header.rows.size, **gathered(path, [header, *picked]))
    filled = np.count_nonzero(sheet.cells[header.rows.size :] != "") / (wanted.size * len(header.columns))
    limits.check_table(path, height, len(header.columns), filled)
    return sheet


def _chunk_rows(columns: int) -> int:
    return max(_CHUNK_CELLS // max(columns, 4), 256)


def frame_sheet(path: Path, frame: pd.DataFrame) -> Sheet:
    step = _chunk_rows(frame.shape[1])
    return _sheet(path, lambda: (frame.iloc[at : at + step] for at in range(0, len(frame), step)), len(frame), frame)


def frame_digest(sheet: Sheet) -> str:
    """A SHA-256 of a DataFrame's labels and values."""
    digest = hashlib.sha256()
    for chunk in sheet.chunks():
        for cells in chunk.columns:
            if isinstance(cells, np.ndarray) and cells.dtype != object:
                digest.update(cells.tobytes())
            else:
                codes, uniques = distinct(cells)
                digest.update(codes.tobytes() + repr(uniques.tolist()).encode())
    return digest.hexdigest()


def parquet_sheet(path: Path, file: IO[bytes]) -> Sheet:
    def parts() -> Iterator[pd.DataFrame]:
        try:
            for batch in parquet.iter_batches(_chunk_rows(parquet.metadata.num_columns), use_threads=False):
                yield pa.Table.from_batches([batch], parquet.schema_arrow).to_pandas(date_as_object=False)
        except (pa.ArrowException, OSError) as error:
            raise FileError(f"{path}: is not a readable Parquet file: {error}") from None

    try:
        parquet = pq.ParquetFile(file)
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"{path}: is not a readable Parquet file: {error}") from None
    return _sheet(path, parts, parquet.metadata.num_rows, next(parts(), pd.DataFrame()))
