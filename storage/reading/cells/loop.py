"""The one reading loop: from sources to sheets, and through a reader of their meaning to records."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Generic, Protocol, TypeVar

import xarray as xr

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cells import frames, text, workbooks
from hazardgrid.storage.reading.cells.account import set_aside_table
from hazardgrid.storage.reading.cells.dates import UnprovenOrder, agreed_orders
from hazardgrid.storage.reading.cells.sheets import Findings, Sheet
from hazardgrid.storage.reading.cells.sources import Source, opened, whole_bytes
from hazardgrid.storage.reading.cells.tables import NoTable

T = TypeVar("T")


class FileSettings(Protocol):
    @property
    def sheet(self) -> list[str] | None: ...
    @property
    def encoding(self) -> str | None: ...


@dataclasses.dataclass(frozen=True)
class Reader(Generic[T]):
    """What the loop needs to know of one kind of table. It must pickle, as workers may read the files."""

    holds: str
    """For messages, such as "CDS quotes"."""
    settings: FileSettings
    read_sheet: Callable[[Sheet, list[str]], Iterable[T]]
    """The records of a sheet. It adds its remarks to the list, and raises `NoTable` for a sheet of something else."""
    sampled: bool = False
    """Whether `read_sheet` goes through `Table.chunks`, so that a large sheet need hold only a sample."""
    read_xml: Callable[[Path, str, list[str]], Iterable[T]] | None = None
    dirty: str = "error"
    """With "error", a line with more cells than its header stops the reading; otherwise it is set aside."""


@dataclasses.dataclass
class Outcome(Generic[T]):
    """Of one source."""

    records: list[T] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    digest: str = ""
    findings: Findings = dataclasses.field(default_factory=Findings)
    refusal: FileError | None = None


@dataclasses.dataclass
class Harvest(Generic[T]):
    """Of all the sources. The dictionaries go by `str(source.path)`, in the order of the sources."""

    place: str
    """For messages about them all."""
    by_file: dict[str, list[T]]
    notes: dict[str, list[str]]
    hashes: dict[str, str]
    set_aside: xr.Dataset
    """The rows whose cells are not under their labels."""

    @property
    def records(self) -> list[T]:
        return [record for records in self.by_file.values() for record in records]


FanOut = Callable[[Callable[[Source], Outcome[T]], Sequence[Source]], Iterable[Outcome[T]]]
"""Like `map`."""


def _sheets(source: Source, reader: Reader[T], outcome: Outcome[T]) -> Iterator[Sheet | str]:
    """The sheets of a source, or the text of an XML file. The format is told by content, not by name."""
    path, settings = source.path, reader.settings
    if source.frame is not None:
        sheet = frames.frame_sheet(path, source.frame)
        outcome.digest = frames.frame_digest(sheet)
        yield sheet
        return
    with opened(source) as (file, outcome.digest):
        head = file.read(400)
        if head.startswith(workbooks.MARKS):
            yield from workbooks.workbook_sheets(path, whole_bytes(path, file), settings.sheet)
        elif head.startswith(b"PAR1"):
            yield frames.parquet_sheet(path, file)
        elif reader.read_xml and head.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<"):
            yield text.decode(path, whole_bytes(path, file), settings.encoding, outcome.notes)
        else:
            with text.text_sheet(path, file, settings.encoding, outcome.notes) as sheet:
                yield sheet


def _most_helpful(refusals: Iterable[NoTable], otherwise: str) -> NoTable:
    """The first that names a setting which may help."""
    return max(refusals, key=lambda error: "; set " in str(error), default=NoTable(otherwise))


def _read_source(reader: Reader[T], sibling_orders: dict[str, str], source: Source) -> Outcome[T]:
    outcome = Outcome[T](findings=Findings(sibling_orders=sibling_orders))
    if source.left_out:
        return Outcome(refusal=NoTable(f"{source.path}: {source.left_out}"))
    refused: list[NoTable] = []
    with contextlib.closing(_sheets(source, reader, outcome)) as sheets:  # type: ignore[type-var]
        for sheet in sheets:
            remarks: list[str] = []
            try:
                if isinstance(sheet, str):
                    records = list(reader.read_xml(source.path, sheet, remarks)) if reader.read_xml else []
                else:
                    sheet.findings = outcome.findings
                    records = list(reader.read_sheet(sheet if reader.sampled else sheet.whole(), remarks))
                outcome.records += records
                outcome.notes += remarks
            except UnprovenOrder as doubt:  # a later sheet or file may prove it
                outcome.refusal = doubt
            except NoTable as error:
                if reader.settings.sheet:
                    return Outcome(refusal=error)
                refused.append(error)
            except Doubt as doubt:
                return Outcome(refusal=doubt)
    if not (outcome.records or outcome.refusal):
        return Outcome(refusal=_most_helpful(refused, f"{source.path}: holds no {reader.holds}"))
    outcome.notes += [f"left out {str(error).removeprefix(f'{source.path}, ')}" for error in refused]
    return outcome


def _tried(reader: Reader[T], sibling_orders: dict[str, str], source: Source) -> Outcome[T]:
    try:
        return _read_source(reader, sibling_orders, source)
    except FileError as error:
        if not source.is_stray:
            raise
        return Outcome(refusal=Doubt(str(error)))


def _outcomes(sources: Sequence[Source], reader: Reader[T], fan_out: FanOut[T]) -> dict[Source, Outcome[T]]:
    """Files whose dates may be read in two orders are read again, once the others have had their say."""
    outcomes, pending, orders = {}, sources, dict[str, str]()
    doubts: dict[str, Doubt] = {}
    for last in (False, True):
        for source, outcome in zip(pending, fan_out(functools.partial(_tried, reader, orders), pending), strict=True):
            refusal, outcomes[source] = outcome.refusal, outcome
            if refusal and (source.named or not isinstance(refusal, NoTable)):
                if isinstance(refusal, Doubt):
                    doubts[str(source.path)] = refusal
                elif last or isinstance(refusal, NoTable):
                    raise FileError(str(refusal))
        if doubts:
            raise Doubt.first_of(doubts)
        pending = [source for source in sources if isinstance(outcomes[source].refusal, UnprovenOrder)]
        orders = agreed_orders(outcome.findings.date_orders for outcome in outcomes.values())
        if pending and not orders:
            raise FileError(str(outcomes[pending[0]].refusal))
    return outcomes


def read_sources(sources: Sequence[Source], reader: Reader[T], fan_out: FanOut[T] = map) -> Harvest[T]:
    """The records of every source. One that was only found, and holds no such table, is left out with a note."""
    doubted, sources = any(each.doubted for each in sources), [each for each in sources if not each.doubted]
    read = [source for source in sources if not source.left_out]
    place = ", ".join(str(source.path) for source in read[:3] or sources[:3]) + ", ..." * (len(read) > 3)
    by_file, notes, hashes, bad_rows, refused = {}, {}, {}, [], []
    for source, outcome in _outcomes(sources, reader, fan_out).items():
        file = str(source.path)
        if isinstance(outcome.refusal, NoTable):
            refused.append(outcome.refusal)
            notes[file] = [f"left out{str(outcome.refusal).removeprefix(file)}"]
            continue
        by_file[file], notes[file], hashes[file] = outcome.records, list(dict.fromkeys(outcome.notes)), outcome.digest
        for (sheet, row), (reason, line) in sorted(outcome.findings.bad_rows.items()):
            if reader.dirty == "error":
                raise Doubt.first_of({file: Doubt(f"{file}, row {row}: has {reason} ({line}); mend it")})
            bad_rows.append({"file": file, "sheet": sheet, "row": row, "column": "", "value": line, "reason": reason})
    if not by_file:
        refusal = _most_helpful(refused, "")
        error = Doubt if doubted or any(isinstance(each, Doubt) for each in refused) else FileError
        raise error(str(refusal) if "; set " in str(refusal) else f"{place}: holds no {reader.holds}")
    return Harvest(place, by_file, notes, hashes, set_aside_table(bad_rows))
