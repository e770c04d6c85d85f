"""From the bytes of a text file to chunks of cells: encoding, separator, and lines of any length."""

from __future__ import annotations

import codecs
import collections
import contextlib
import csv
import io
import itertools
import re
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells import limits
from hazardgrid.storage.reading.cells.numbers import is_number
from hazardgrid.storage.reading.cells.sheets import REPEATED_TEXT, SAMPLE_RUNS, Chunk, Sheet, grid, sample_rows
from hazardgrid.storage.store.slabs import ahead

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CHUNK_BYTES = 1 << 22
_BYTES_A_COLUMN = 1 << 11  # a very wide table gets larger chunks, as each column of a chunk has a fixed cost
_PIECE_BYTES, _FORGIVEN_PIECES = 1 << 15, 4
_SAMPLE_LINES, _LONGEST_QUOTE = 300, 20
_DECLARED = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)


def _legacy(path: Path, data: bytes, notes: list[str]) -> str:
    """Bytes that are not UTF-8 are Windows-1252, where they are the odd accent in Latin text."""
    text = data.decode("utf-8", errors="surrogateescape")
    if (
        "\x00" not in text
        and re.search("(?:[\udc80-\udcff][^\\s,;]?){4}", text)
        and re.search("[\udc80-\udcff]{3}", text)
    ):
        raise FileError(f"{path}: is neither UTF-8 nor Latin text; set --encoding, such as cp1251, cp932 or gbk")
    notes.append("is not UTF-8 and was read as Windows-1252; if names look wrong, set --encoding")
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, unless it is plain UTF-8."""
    if encoding := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return encoding
    if declared := re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", head, re.IGNORECASE):
        return declared[1].decode()
    if head[:4096].count(0) > len(head[:4096]) // 4:
        return "utf-16-le" if head[1:4096:2].count(0) > head[:4096:2].count(0) else "utf-16-be"
    return None


def _cleaned(path: Path, text: str) -> str:
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if text.count("\x00") > 1 + len(text) // 1000:
        raise FileError(f"{path}: is not a text table, a workbook or a Parquet file")
    return text.replace("\x00", "")


def decode(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a whole file."""
    encoding = encoding or _marked_encoding(data)
    try:
        return _cleaned(path, data.decode(encoding or "utf-8"))
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise FileError(f"{path}: cannot be read as {encoding} ({error}); set --encoding") from None
    return _cleaned(path, _legacy(path, data, notes))


def _separator(lines: list[str]) -> str | None:
    """The one that splits most lines alike; None for runs of spaces. A comma may be decimal, so it comes last."""
    best, best_score = None, 0.0
    for separator in "\t;|,":
        counts = [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
        split = [count for count in counts if count > 1]
        if split:
            usual = collections.Counter(split).most_common(1)[0][1]
            score = (len(split) + usual) / (2 * len(counts)) * (0.6 if separator == "," else 1.0)
            if score > max(best_score, 0.12):
                best, best_score = separator, score
    return best


def _rows(path: Path, text: str, separator: str | None, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with the number of its line."""
    stream = io.StringIO(text, newline="")
    lines = stream if separator else (line.replace("\t", " ").strip() for line in stream)
    reader, ended = csv.reader(lines, delimiter=separator or " ", skipinitialspace=True), first_line - 1
    try:
        for row in reader:
            began, ended = ended + 1, first_line - 1 + reader.line_num
            if ended - began > _LONGEST_QUOTE:
                raise FileError(f"{path}, row {began}: a quotation mark is never closed")
            if any(row) and not (began == 1 and _DECLARED.match((separator or "").join(row))):
                yield began, row
    except csv.Error as error:
        raise FileError(f"{path}, row {ended + 1}: is not readable as a table: {error}") from None


def _whole_lines(path: Path, file: IO[bytes], size: int) -> bytes:
    """About `size` bytes, up to the end of a line that does not lie within quotation marks."""
    piece = file.read(size) + (rest := file.readline(limits.LINE_BYTES))
    if len(rest) == limits.LINE_BYTES:
        raise FileError(f"{path}: has a line of over {limits.LINE_BYTES >> 20} MiB, which is the limit")
    if b'"' in piece and piece.count(b'"') % 2:
        end, longer = file.tell(), piece
        for _ in range(_LONGEST_QUOTE):
            longer += (line := file.readline(limits.LINE_BYTES))
            if line.count(b'"') % 2:
                return longer
        file.seek(end)  # it was a stray mark
    return piece


class _Lines:
    """A file of UTF-8 or Windows-1252, with an index of pieces that each begin a row."""

    def __init__(self, path: Path, file: IO[bytes], notes: list[str]) -> None:
        self._path, self._file, self._notes, self._lock = path, file, notes, threading.Lock()
        offsets, lines = [0], [1]
        file.seek(0)
        while piece := _whole_lines(path, file, _PIECE_BYTES):
            offsets.append(offsets[-1] + len(piece))
            lines.append(
                lines[-1]
                + int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
                + (not piece.endswith(b"\n"))
            )
        self._offsets, self._lines, self._pieces = np.array(offsets), np.array(lines), len(offsets) - 1
        top = io.StringIO(self._text(self._bytes(0, self._piece_after(0, _SAMPLE_LINES))), newline="")
        sample = [line for line in itertools.islice(top, _SAMPLE_LINES) if line.strip()]
        declared = _DECLARED.match(sample[0]) if sample else None
        try:
            self._separator = declared[1] if declared else _separator(sample)
        except csv.Error as error:
            raise FileError(f"{path}: is not a readable table: {error}") from None
        rows = [row for _, row in _rows(path, "".join(sample), self._separator)]
        lengths = [len(row) for row in rows] or [0]
        self._usual, self._widest = collections.Counter(lengths).most_common(1)[0][0], max(lengths)
        last = next((row for row in reversed(rows) if len(row) == self._usual), [])
        self._types = {  # words repeat, so each is kept once
            str(index): REPEATED_TEXT if cell and not is_number(cell.strip()) else pa.string()
            for index, cell in enumerate(last)
        }

    def _piece_after(self, piece: int, lines: int) -> int:
        return min(int(np.searchsorted(self._lines, self._lines[piece] + lines)), self._pieces)

    def _bytes(self, first: int, end: int) -> bytes:
        with self._lock:
            self._file.seek(self._offsets[first])
            return self._file.read(self._offsets[end] - self._offsets[first])

    def _text(self, data: bytes) -> str:
        try:
            return _cleaned(self._path, data.decode())
        except UnicodeDecodeError:
            return _cleaned(self._path, _legacy(self._path, data, self._notes))

    def _numbered(self, first: int, end: int) -> Iterator[tuple[int, list[str]]]:
        return _rows(self._path, self._text(self._bytes(first, end)), self._separator, int(self._lines[first]))

    def _columnar(self, first: int, end: int) -> Chunk | None:
        """Some pieces by Arrow's reader, which is many times faster; None unless each line is one regular row."""
        data = self._bytes(first, end)
        if not data.isascii() or b"\x00" in data or data.endswith(b"\x1a"):
            data = self._text(data).encode()
        if not (self._separator and self._separator.isascii()) or (
            b'"' in data and f'{self._separator} "'.encode() in data
        ):
            return None
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=list(self._types), use_threads=False, block_size=len(data) + 1),
                arrow_csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=self._types, check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        rows = np.arange(self._lines[first], self._lines[end])
        if table.num_rows != rows.size:
            return None
        columns = [pd.arrays.ArrowExtensionArray(column) for column in table.columns]
        return Chunk(rows, columns, np.broadcast_to(np.int64(self._usual), rows.shape))

    def _chunks(self, first: int, end: int) -> Iterator[Chunk]:
        """Titles, footers and ragged lines go to the forgiving reader, with few of their neighbours."""
        if chunk := self._columnar(first, end):
            yield chunk
        elif end - first > _FORGIVEN_PIECES and self._separator:
            for left, right in itertools.pairwise(np.linspace(first, end, 5).astype(int)):
                yield from self._chunks(left, right)
        else:
            cells, rows, lengths = grid(self._path, self._numbered(first, end))
            yield Chunk(rows, list(cells.T), lengths)

    def _stream(self) -> Iterator[Chunk]:
        chunk_bytes = max(CHUNK_BYTES, min(_BYTES_A_COLUMN * self._usual, 8 * CHUNK_BYTES))
        cuts = np.searchsorted(self._offsets, np.arange(0, self._offsets[-1], chunk_bytes))
        spans = itertools.pairwise(np.union1d(cuts, [self._pieces]))
        return ahead(chunk for first, end in spans for chunk in self._chunks(first, end))

    def sheet(self) -> Sheet:
        path, most, height = self._path, sample_rows(self._widest), int(self._lines[-1]) - 1
        if height <= most:
            return Sheet(path, "", *grid(path, self._numbered(0, self._pieces)), separator=self._separator or " ")
        run, rows = most // (2 * SAMPLE_RUNS), dict(self._numbered(0, top := self._piece_after(0, most // 2)))
        for piece in np.unique(np.linspace(top, self._pieces - 1, SAMPLE_RUNS).astype(int)):
            numbered = self._numbered(piece, self._piece_after(piece, run))
            rows |= itertools.islice(numbered, None if piece == self._pieces - 1 else run)
        later = list(rows.values())[len(rows) // 2 :]
        filled = sum(len(row) - row.count("") for row in later) / max(len(later) * self._widest, 1)
        limits.check_table(path, height, self._widest, filled)
        return Sheet(path, "", *grid(path, sorted(rows.items())), self._stream, self._separator or " ")


@contextlib.contextmanager
def text_sheet(path: Path, file: IO[bytes], encoding: str | None, notes: list[str]) -> Iterator[Sheet]:
    """The one sheet of a text file. Other encodings, and lines that end in CR alone, go through a plain copy."""
    file.seek(0)
    head = file.read(_PIECE_BYTES)
    encoding = encoding or _marked_encoding(head)
    if encoding in (None, "utf-8-sig") and not re.search(rb"\r[^\n]", head):
        yield _Lines(path, file, notes).sheet()
        return
    file.seek(0)
    with tempfile.SpooledTemporaryFile(CHUNK_BYTES) as copy:
        try:
            decoded = io.TextIOWrapper(file, encoding or "utf-8", "strict" if encoding else "surrogateescape")
            while piece := decoded.read(CHUNK_BYTES):
                copy.write(piece.encode(errors="surrogateescape"))
            decoded.detach()
        except (UnicodeError, LookupError) as error:
            raise FileError(f"{path}: cannot be read as {encoding} ({error}); set --encoding") from None
        yield _Lines(path, copy, notes).sheet()
