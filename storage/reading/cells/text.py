"""From the bytes of a text file to rows of cells: encoding and separator."""

from __future__ import annotations

import codecs
import collections
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from hazardgrid.storage.errors import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 300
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


def decode(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and (declared := re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data, re.IGNORECASE)):
        encoding = declared[1].decode()
    if encoding is None and data[:4096].count(0) > len(data[:4096]) // 4:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise FileError(f"{path}: cannot be read as {encoding} ({error}); set --encoding") from None
        text = _legacy(path, data, notes)
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if text.count("\x00") > 1 + len(text) // 1000:
        raise FileError(f"{path}: is not a text table, a workbook or a Parquet file")
    return text.replace("\x00", "")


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


def rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with the number of its line."""
    stream = io.StringIO(text, newline="")
    sample = [line for line in (stream.readline() for _ in range(_SAMPLE_LINES)) if line.strip()]
    declared = _DECLARED.match(sample[0]) if sample else None
    stream.seek(0)
    try:
        separator = declared[1] if declared else _separator(sample)
        lines = stream if separator else (line.replace("\t", " ").strip() for line in stream)
        reader, ended = csv.reader(lines, delimiter=separator or " ", skipinitialspace=True), 0
        for row in reader:
            began, ended = ended + 1, reader.line_num
            if ended - began > 20:
                raise FileError(f"{path}, row {began}: a quotation mark is never closed")
            if any(row) and not (declared and began == 1):
                yield began, row
    except csv.Error as error:
        raise FileError(f"{path}: is not a readable table: {error}") from None
