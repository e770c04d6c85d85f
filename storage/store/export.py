"""A group of the store as one flat table. Text from users' files stays text: it never becomes a formula."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.output import replacing
from hazardgrid.storage.store.schema import GRID, POSITION_RISK, POSITIONS, meanings, tenor_label
from hazardgrid.storage.store.store import EVERYTHING, Store, Window

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ACROSS = {
    "parameter",
    "quantile",
    "knot",
    "rival",
    "forecaster",
    "diagnostic",
    "factor",
    "hedge",
    "moneyness",
    "direction",
    "point",
    "draw",
    "state",
    "next_state",
    "states",
    "series",
    "statistic",
    "along",
    "across",
}
_SHEET_ROWS = 1_048_576
_CURVES_AT_ONCE = 20_000


def as_text(value: str) -> str:
    """A CSV cell that a spreadsheet will not run."""
    return f"'{value}" if value.startswith(_FORMULA_STARTS) else value


def _column_name(variable: str, labels: Mapping[str, Any]) -> str:
    words = [tenor_label(label) if dim == "tenor" else str(label).replace(" ", "_") for dim, label in labels.items()]
    return "_".join(filter(None, [variable.removesuffix("parameters").rstrip("_"), *words]))


def _frame(data: xr.Dataset) -> pd.DataFrame:
    """Axes that only some variables have beside the main ones (parameters, a fit's tenors) run across."""
    across = _ACROSS | ({"tenor", "reason"} if "parameter" in data.dims or "cs01" in data else set())
    if "swept" in data.attrs:  # whatever its name, a swept axis runs down
        across = {"bin", "score"}
    columns: dict[str, xr.DataArray] = {}
    for name, variable in data.data_vars.items():
        axes = {str(dim): data[dim].values for dim in variable.dims if dim in across}
        for index in np.ndindex(*(labels.size for labels in axes.values())):
            labels = {
                dim: np.round(axes[dim][at], 6) if axes[dim].dtype.kind == "f" else axes[dim][at]
                for dim, at in zip(axes, index, strict=True)
            }
            columns[_column_name(str(name), labels)] = variable.isel(dict(zip(axes, index, strict=True)), drop=True)
    dims = max((column.dims for column in columns.values()), key=len)
    frame = xr.Dataset(columns).to_dataframe(dim_order=dims)

    finest = [name for name, column in columns.items() if column.dims == dims and column.dtype.kind == "f"]
    if finest and dims[:2] == GRID:  # drop empty rows, but keep one for a curve's status
        first = np.arange(len(frame)) % (len(frame) // (data.sizes["date"] * data.sizes["entity"])) == 0
        filled = frame[finest].notna().any(axis=1) | (frame.get("failure", "") != "")
        frame = frame[filled | (first & ~filled.groupby(list(GRID), sort=False).transform("any") & ("status" in frame))]
    elif "cap" in dims:  # likewise for a date
        first = np.arange(len(frame)) % (len(frame) // data.sizes["date"]) == 0
        frame = frame[frame[finest].notna().any(axis=1) | (first & ("status" in frame))]
    for name, column in columns.items():
        if "flag_meanings" in column.attrs:
            frame[name] = frame[name].map(meanings(column)).astype(str)
    return frame.reset_index()


def group_frames(store: Store, group: str) -> Iterator[pd.DataFrame]:
    windows, dims = [EVERYTHING], set(store.read(group, None, Window(slice(0), slice(0))).dims)
    if "date" in dims and (wide := dims & {"entity", "position"}):
        step = max(_CURVES_AT_ONCE // store.axis(group, str(wide.pop())).size, 1)
        windows = [Window(slice(first, first + step)) for first in range(0, store.axis(group, "date").size, step)]
    parts = (store.read(group, None, window) for window in windows)
    if group == POSITION_RISK:  # each row says what its position is
        terms = store.read(POSITIONS, ["entity", "side", "notional", "coupon_bp"])
        parts = (terms.merge(part) for part in parts)
    return map(_frame, parts)


def _texts(frame: pd.DataFrame) -> list[str]:
    return [name for name, column in frame.items() if pd.api.types.is_string_dtype(column)]


def _write_csv(frames: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, frame in enumerate(frames):
            safe = frame.assign(**{name: frame[name].map(as_text) for name in _texts(frame)})
            safe.to_csv(file, header=not index, index=False)


def _write_parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    tables = (
        pa.Table.from_pandas(frame.astype(dict.fromkeys(_texts(frame), "string")), preserve_index=False)
        for frame in frames
    )
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_xlsx(frames: Iterable[pd.DataFrame], path: Path) -> None:
    import xlsxwriter

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(path, options | {"default_date_format": "yyyy-mm-dd"}) as book:
        sheet, row = book.add_worksheet(), 1
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))  # "{=...}" too stays text
        sheet.set_column(0, 1, 12)
        for frame in frames:
            if row == 1:
                sheet.write_row(0, 0, frame.columns)
            if row + len(frame) > _SHEET_ROWS:
                raise FileError(f"a workbook holds at most {_SHEET_ROWS:,} rows; export as .csv or .parquet")
            cells = frame.replace([np.inf, -np.inf], np.nan)
            for values in cells.astype(object).where(cells.notna(), None).itertuples(index=False):
                sheet.write_row(row, 0, values)
                row += 1


def write_table(frames: Iterable[pd.DataFrame], path: Path) -> Path:
    """The frames, one under another, in the format that the name of `path` asks for."""
    writers = {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": _write_xlsx}
    if path.suffix.lower() not in writers:
        raise FileError(f"{path}: the name must end in {', '.join(writers)}")
    with replacing(path) as scratch:
        writers[path.suffix.lower()](frames, scratch)
    return path
