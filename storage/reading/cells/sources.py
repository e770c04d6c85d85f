"""Where tables come from: files, folders, patterns, the members of zip archives, and DataFrames."""

from __future__ import annotations

import bz2
import contextlib
import dataclasses
import glob
import gzip
import hashlib
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pandas as pd

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells import limits

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq")
_PACKED_SUFFIXES = (".zip", ".gz", ".bz2", ".xz")
_UNPACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, NotImplementedError)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_PIECE_BYTES, _IN_MEMORY_BYTES = 1 << 20, 1 << 24
_DEEPEST_ZIP = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """One file, one member of a zip archive, or one DataFrame."""

    path: Path
    """How messages call it. That of a member goes on from its archive's."""
    named: bool
    """Whether the user named it. One that was only found is left out if it holds nothing of the kind sought."""
    file: Path | None = None
    members: tuple[str, ...] = ()
    """The way to it through zip archives."""
    frame: pd.DataFrame | None = None
    left_out: str = ""
    """Why it is not to be read."""
    size: int = 0
    """Roughly, its bytes once unpacked."""
    doubted: bool = False
    """Whether it is passed over for a doubt that an earlier reading has raised."""

    @property
    def is_stray(self) -> bool:
        """Whether it is an archive that was only found, or a part of one. Its faults may be no concern of ours."""
        return not self.named and (self.file or self.path).suffix.lower() in (".zip", ".bz2", ".xz")


Given: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Source
"""A file, a folder, a pattern or a DataFrame."""


def as_list(given: Any) -> list[Any]:
    """One file or DataFrame, or several."""
    single = isinstance(given, str | os.PathLike | pd.DataFrame | pd.Series) or not hasattr(given, "__iter__")
    return [given] if single or hasattr(given, "dims") else list(given)


def find_sources(given: Given | Sequence[Given], suffixes: Sequence[str] = TABLE_SUFFIXES) -> list[Source]:
    """Each source once. In folders and archives, only files with these `suffixes` are read."""
    sources: dict[Path, Source] = {}
    items = as_list(given)
    if not items:
        raise FileError("no file was given")
    doubted = {item.path for item in items if isinstance(item, Source) and item.doubted}
    for number, item in enumerate(items, 1):
        if isinstance(item, Source):
            sources[item.path] = item
            continue
        if isinstance(item, pd.DataFrame | pd.Series):
            label = Path(f"DataFrame {number}" if len(items) > 1 else "DataFrame")
            sources[label] = Source(label, True, frame=pd.DataFrame(item))
            continue
        if not isinstance(item, str | os.PathLike):
            raise FileError(f"expected a file, a folder, a pattern or a pandas DataFrame, not {type(item).__name__}")
        for file in _files(Path(item).expanduser(), suffixes):
            for source in _unpacked(file, suffixes) if file.path not in doubted else ():
                if source.named or source.path not in sources:
                    sources[source.path] = source
    return list(sources.values())


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def _wrong_suffix(suffix: str, suffixes: Sequence[str]) -> str:
    return "" if suffix.lower() in (*suffixes, *_PACKED_SUFFIXES) else "its name does not end like a table's"


def _file(path: Path, *, named: bool, left_out: str = "") -> Source:
    swelling = 10 if path.suffix.lower() in (*_PACKED_SUFFIXES, ".parquet", ".pq") else 1
    return Source(path, named, path, left_out=left_out, size=0 if left_out else swelling * path.stat().st_size)


def _files(path: Path, suffixes: Sequence[str]) -> list[Source]:
    if os.path.isfile(path) or (os.path.exists(path) and path.is_fifo()):  # noqa: PTH110, PTH113 (any text may come)
        return [_file(path, named=True)]
    if os.path.isdir(path):  # noqa: PTH112
        files = [
            _file(each, named=False, left_out=_wrong_suffix(each.suffix, suffixes) if each.is_file() else "is a folder")
            for each in sorted(path.iterdir())
            if not _is_hidden(each.name) and each.suffix != ".zarr"
        ]
        if all(each.left_out for each in files):
            raise FileError(f"{path}: has no table files; a pattern such as '{path}/**/*.csv' looks in its folders too")
        return files
    if not any(mark in str(path) for mark in "*?["):
        # In a quoted string, a Windows path's \t or \n has become a tab or a new line.
        if re.search(r"\b[A-Za-z]:[\\/]|\w\\\w|[\x07-\x0d]", str(path)):
            raise FileError(
                f"{str(path)!r}: no such file; it looks like a Windows path, so give the path on this machine, "
                "with / between folders"
            )
        raise FileError(f"{path}: no such file")
    matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207 (may be absolute)
    if not (files := [_file(each, named=False) for each in matches if each.is_file() and not _is_hidden(each.name)]):
        raise FileError(f"{path}: matches no file")
    return files


def _unpacked(source: Source, suffixes: Sequence[str]) -> list[Source]:
    try:
        return list(_members(source, suffixes))
    except FileError as error:
        raise Doubt.first_of({str(source.path): Doubt(str(error))}) if source.is_stray else error from None


def _members(source: Source, suffixes: Sequence[str]) -> Iterator[Source]:
    """The files in a zip archive; anything else, a workbook included, as it is."""
    inner_table = source.members and source.path.suffix.lower() != ".zip"
    if source.left_out or inner_table or not (source.file and source.file.is_file()):
        yield source
        return
    with _packed(source) as file:
        entries = _zip_entries(source.path, file)
    if entries is None:
        yield source
        return
    if not entries or len(source.members) >= _DEEPEST_ZIP:
        raise FileError(f"{source.path}: {'has zip archives too deep within it' if entries else 'is an empty archive'}")
    limits.check_swelling(source.path, source.file.stat().st_size, sum(entry.file_size for entry in entries))
    for entry in entries:
        name = PurePosixPath(entry.filename.lstrip("/"))
        if entry.flag_bits & 1:
            raise FileError(f"{source.path}: needs a password; unpack it first")
        member = Source(
            source.path / name,
            source.named and len(entries) == 1,
            source.file,
            (*source.members, entry.filename),
            left_out=_wrong_suffix(name.suffix, suffixes) * (len(entries) > 1),
            size=entry.file_size,
        )
        yield from _members(member, suffixes)


def _zip_entries(path: Path, file: IO[bytes]) -> list[zipfile.ZipInfo] | None:
    if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
        return None
    try:
        with zipfile.ZipFile(file) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    except zipfile.BadZipFile:
        if path.suffix.lower() == ".zip":
            raise FileError(f"{path}: is damaged or cut short") from None
        return None
    if _WORKBOOK_PARTS.intersection(entry.filename for entry in entries):
        return None
    return [
        each for each in entries if not each.is_dir() and not any(map(_is_hidden, PurePosixPath(each.filename).parts))
    ]


def _copied(source: Source, stream: IO[bytes], stack: contextlib.ExitStack, packed: int) -> IO[bytes]:
    """What a stream unpacks to, in a temporary file that can be read more than once."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES))  # noqa: SIM115
    while True:
        try:
            piece = stream.read(_PIECE_BYTES)
        except EOFError:
            raise FileError(f"{source.path}: is cut short") from None
        except _DAMAGE as error:
            raise FileError(f"{source.path}: is damaged: {error}") from None
        if not piece:
            copy.seek(0)
            return copy
        copy.write(piece)
        limits.check_swelling(source.path, packed, copy.tell())


@contextlib.contextmanager
def _packed(source: Source) -> Iterator[IO[bytes]]:
    """The bytes of a file or a member, as they are stored."""
    with contextlib.ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context((source.file or source.path).open("rb"))
        except OSError as error:
            raise FileError(f"{source.path}: {error.strerror}") from None
        if not file.seekable():  # a pipe
            pipe, file = file, stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES))
            shutil.copyfileobj(pipe, file)
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        for name in source.members:
            try:
                member = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(name))
            except _DAMAGE as error:
                raise FileError(f"{source.path}: cannot be unpacked: {error}") from None
            file = _copied(source, member, stack, size)
        yield file


@contextlib.contextmanager
def opened(source: Source) -> Iterator[tuple[IO[bytes], str]]:
    """A file's content, unpacked if it is gzip, bzip2 or xz, and the SHA-256 of the file."""
    with _packed(source) as file, contextlib.ExitStack() as stack:
        head, digest = file.read(4096), hashlib.sha256()
        if len(head) == head.count(0) == 4096:
            raise FileError(f"{source.path}: is not a text table, a workbook or a Parquet file")
        file.seek(0)
        while piece := file.read(_PIECE_BYTES):
            digest.update(piece)
        size = file.tell()
        file.seek(0)
        for mark, unpack in _UNPACKERS.items():
            if re.match(mark, head):
                file = _copied(source, stack.enter_context(unpack(file)), stack, size)
        if file.read(262)[257:] == b"ustar":
            raise FileError(f"{source.path}: is a tar archive; unpack it, or give a zip archive")
        file.seek(0)
        yield file, digest.hexdigest()


def whole_bytes(path: Path, file: IO[bytes]) -> bytes:
    limits.check_bytes(path, file.seek(0, os.SEEK_END))
    file.seek(0)
    return file.read()
