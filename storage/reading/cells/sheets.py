"""From paths to grids of raw cells, whatever the format. The format is told by content, not by name."""

from __future__ import annotations

import dataclasses
import glob
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from python_calamine import CalamineError, CalamineWorkbook

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells import limits, text

Cells: TypeAlias = NDArray[np.object_]

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq", ".gz")


@dataclasses.dataclass
class Sheet:
    """A grid whose empty cells are ""."""

    path: Path
    name: str
    """"" for a file that has no sheets."""
    cells: Cells
    rows: NDArray[np.int64]
    """The number that a user sees beside each row."""

    @property
    def place(self) -> str:
        return f"{self.path}, sheet {self.name!r}" if self.name else str(self.path)


def find_files(paths: Iterable[Path], suffixes: Sequence[str] = TABLE_SUFFIXES) -> dict[Path, bool]:
    """Each file, and whether it was named itself rather than found in a folder or by a pattern."""
    found: dict[Path, bool] = {}
    for path in paths:
        if path.is_file() or path.is_fifo():
            found[path] = True
            continue
        if path.is_dir():
            matches = [each for each in path.iterdir() if each.suffix.lower() in suffixes]
        elif any(mark in str(path) for mark in "*?["):
            matches = [Path(each) for each in glob.glob(str(path), recursive=True)]  # noqa: PTH207 (may be absolute)
        else:
            raise FileError(f"{path}: no such file")
        matches = sorted(each for each in matches if each.is_file() and not each.name.startswith((".", "~$")))
        if not matches:
            raise FileError(f"{path}: has no table files" if path.is_dir() else f"{path}: matches no file")
        for each in matches:
            found.setdefault(each, False)
    return found


def read_bytes(path: Path) -> tuple[bytes, str]:
    """A file's content, unzipped if it is gzip, and the SHA-256 of the file."""
    try:
        limits.check_bytes(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None
    digest = hashlib.sha256(data).hexdigest()
    if data.startswith(b"\x1f\x8b"):
        pieces, size = [], 0
        while data:
            inflater = zlib.decompressobj(wbits=31)
            try:
                pieces.append(inflater.decompress(data, limits.FILE_BYTES + 1 - size))
            except zlib.error as error:
                raise FileError(f"{path}: is damaged: {error}") from None
            limits.check_bytes(path, size := size + len(pieces[-1]))
            if not inflater.eof:
                raise FileError(f"{path}: is cut short")
            data = inflater.unused_data
        data = b"".join(pieces)
    return data, digest


def grid(place: object, numbered: Iterable[tuple[int, Sequence[Any]]]) -> tuple[Cells, NDArray[np.int64]]:
    """Rows of any length as one rectangle, with their numbers."""
    flat: list[Any] = []
    numbers, lengths, width = [], [], 0
    for number, row in numbered:
        numbers.append(number)
        lengths.append(len(row))
        flat.extend(row)
        width = max(width, len(row))
        if len(numbers) * width > limits.SHEET_CELLS:
            limits.check_cells(place, len(numbers), width)
    values: Cells = np.fromiter(flat, dtype=np.object_, count=len(flat))
    if values.size < len(numbers) * width:
        cells = np.full((len(numbers), width), "", dtype=object)
        cells[np.arange(width) < np.array(lengths)[:, None]] = values
        values = cells
    return values.reshape(len(numbers), width), np.array(numbers, dtype=np.int64)


def _check_zip(path: Path, data: bytes) -> None:
    """Refuse a workbook that would swell beyond the limits, before it is unpacked."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(path, sum(entry.file_size for entry in archive.infolist()))
        for name in (
            name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(".xml")
        ):
            with archive.open(name) as member:
                if corner := re.search(rb'dimension ref="[A-Z0-9]+:([A-Z]+)(\d+)"', member.read(4096)):
                    columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(corner[1])))
                    limits.check_cells(path, int(corner[2]), columns)


def _workbook(path: Path, data: bytes, wanted: Sequence[str] | None) -> Iterator[Sheet]:
    try:
        if data.startswith(b"PK"):
            _check_zip(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = {name.strip().casefold(): name for name in book.sheet_names}
        for name in wanted or ():
            if name.strip().casefold() not in names:
                raise FileError(f"{path}: has no sheet {name!r}; it has {', '.join(book.sheet_names)}")
        for name in [names[each.strip().casefold()] for each in wanted] if wanted else book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            limits.check_cells(path, sheet.total_height, sheet.total_width)
            rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
            yield Sheet(path, name, *grid(path, (each for each in rows if each[1].count("") < len(each[1]))))
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise FileError(f"{path}: is not a readable workbook: {error}") from None


def _parquet(path: Path, data: bytes) -> Sheet:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise FileError(f"{path}: reading Parquet needs pyarrow; install hazardgrid's `parquet` extra") from None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        limits.check_cells(path, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"{path}: is not a readable Parquet file: {error}") from None
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    cells[0] = ["" if name.startswith("__index_level") else name for name in frame.columns]
    for index, (_, column) in enumerate(frame.items()):
        cells[1:, index] = np.where(column.isna(), "", column.astype(object))
    return Sheet(path, "", cells, np.arange(len(cells)))


def load_sheets(
    path: Path, data: bytes, wanted: Sequence[str] | None, encoding: str | None, notes: list[str]
) -> Iterator[Sheet]:
    """The sheets of a workbook, or a file's one table."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        yield from _workbook(path, data, wanted)
    elif data.startswith(b"PAR1"):
        yield _parquet(path, data)
    else:
        yield Sheet(path, "", *grid(path, text.rows(path, text.decode(path, data, encoding, notes))))
