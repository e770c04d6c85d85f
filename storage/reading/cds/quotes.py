"""Reading quote files: the steps in order, and the account of what was inferred, left out and set aside."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds import ore
from hazardgrid.storage.reading.cds.cleaning import ASK, Flat, Reason, flatten, reject_unusable
from hazardgrid.storage.reading.cds.entities import label_curves
from hazardgrid.storage.reading.cds.grid import build_grid
from hazardgrid.storage.reading.cds.meaning import QUOTE_FIELDS
from hazardgrid.storage.reading.cds.records import Records, is_unrelated, read_sheet
from hazardgrid.storage.reading.cds.units import settle_units
from hazardgrid.storage.reading.cells.account import Reading, merged_notes, quote_warnings
from hazardgrid.storage.reading.cells.labels import Label, describe, words_of
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sheets import find_files, load_sheets, read_bytes
from hazardgrid.storage.reading.cells.tables import NoTable

_TYPED_BY_HAND = 100
"""In one day's table of up to this many quotes, a negative spread is a slip to mend, not dirt to pass over."""


def _stem_labels(files: Sequence[Path]) -> dict[Path, Label]:
    """What each file's name contributes. It gives the entity only where the files' names differ in just that."""
    labels = {path: describe(path.name.split(".")[0]) for path in files}
    names = {words_of(label.name).name for label in labels.values()}
    # Parts of one archive differ in a date, a month or a number, which name no entity.
    named = len(names) > 1 and not any(character.isdigit() for label in labels.values() for character in label.name[2:])
    several = len(files) > 1
    return {
        path: Label(
            label.concepts & ({"bid", "ask", "recovery"} if several else set()),
            name=label.name if named else "",
            tenor=label.tenor if several else None,
        )
        for path, label in labels.items()
    }


def _read_file(path: Path, data: bytes, stem: Label, options: ReadOptions, notes: list[str]) -> list[Records]:
    records: list[Records] = []
    refused: list[NoTable] = []
    for sheet in load_sheets(path, data, options.sheet, options.encoding, notes):
        said: list[str] = []
        try:
            if is_unrelated(sheet.name) and not options.sheet and not _names_its_quotes(sheet.cells[:20]):
                raise NoTable(f"{sheet.place}: its name says that it holds no quotes; --sheet would read it")
            records += read_sheet(ore.as_quote_table(sheet, said), stem, options, said)
            notes += said
        except NoTable as error:
            if options.sheet:
                raise
            refused.append(error)
    if not records:
        raise max(refused, key=lambda error: "; set --" in str(error), default=NoTable(f"{path}: has no sheets"))
    notes += [f"left out {str(error).removeprefix(f'{path}, ')}" for error in refused]
    return records


def _names_its_quotes(top: np.ndarray) -> bool:
    return any(isinstance(cell, str) and words_of(cell).has("spread", "cds") for cell in top[:, :50].ravel())


def _rename_only_entity(records: list[Records], entity: str, notes: list[str]) -> None:
    names = {curve[0] for each in records for curve in each.curves} - {""}
    if len({name.casefold() for name in names}) == 1:
        for each in records:
            each.curves = [(curve[0] and entity, *curve[1:]) for curve in each.curves]
    elif entity not in names:
        notes.append(f"the name {entity!r} was not needed: the files name their entities")


def _stop_for_dirt(flat: Flat, policy: str) -> None:
    dirty = flat.reason > Reason.KEPT
    if policy == "auto":
        small = np.count_nonzero(flat.field <= ASK) <= _TYPED_BY_HAND and np.unique(flat.dates[flat.kept]).size <= 1
        dirty = (flat.reason == Reason.NEGATIVE_SPREAD) & small
    if policy != "set-aside" and dirty.any():
        raise flat.fail(int(dirty.argmax()), "mend it, or go on without it with --dirty set-aside")


def read_quote_files(paths: Sequence[Path], options: ReadOptions) -> Reading:
    files = find_files(paths)
    place = ", ".join(map(str, paths[:3])) + ", ..." * (len(paths) > 3)
    records: list[Records] = []
    notes: dict[str, list[str]] = {str(path): [] for path in files}
    hashes, refused, stems = {}, [], _stem_labels(list(files))
    for path, named in files.items():
        data, digest = read_bytes(path)
        try:
            if not named and is_unrelated(path.stem):
                raise NoTable(f"{path}: its name says that it holds no quotes")
            records += _read_file(path, data, stems[path], options, notes[str(path)])
            hashes[str(path)] = digest
        except NoTable as error:
            if named:
                raise FileError(str(error)) from None
            refused.append(error)
            notes[str(path)] = [f"left out{str(error).removeprefix(str(path))}"]
    if not any(each.field in QUOTE_FIELDS for each in records):
        asking = [str(error) for error in refused if "; set --" in str(error)]
        raise FileError(asking[0] if asking else f"{place}: holds no CDS quotes")

    records = settle_units(records, options, notes)
    if options.entity:
        _rename_only_entity(records, options.entity, notes[records[0].file])
    labels = label_curves((curve for each in records for curve in each.curves), always_qualify=options.qualify_names)
    names = sorted(set(labels.values()) - {""})
    codes = {name: code for code, name in enumerate(names)} | {"": -1}
    flat = flatten(
        records, [np.array([codes[labels[curve]] for curve in each.curves], dtype=np.int32) for each in records]
    )
    reject_unusable(flat)
    quotes = build_grid(flat, names, options, place)
    if quotes is None:
        if not np.any(flat.reason > Reason.KEPT):
            raise FileError(f"{place}: holds no CDS quotes")
        index = int(np.argmax(flat.reason > Reason.KEPT))
        raise flat.fail(
            index, "set --coupon-bp" if flat.reason[index] == Reason.NO_COUPON else "no usable quote is left"
        )
    _stop_for_dirt(flat, options.dirty)

    set_aside = flat.set_aside()
    reading = Reading(quotes, set_aside, hashes, merged_notes(notes), quote_warnings(quotes, set_aside))
    quotes.attrs = {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    return reading
