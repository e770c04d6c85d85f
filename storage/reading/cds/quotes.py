"""Reading quote files: the steps in order, and the account of what was inferred, left out and set aside."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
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
from hazardgrid.storage.reading.cells.account import Reading, joined_records, merged_notes, quote_warnings
from hazardgrid.storage.reading.cells.labels import Label, describe, words_of
from hazardgrid.storage.reading.cells.loop import Reader, read_sources
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sheets import Sheet
from hazardgrid.storage.reading.cells.sources import Given, find_sources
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


def _read_sheet(stems: dict[Path, Label], options: ReadOptions, sheet: Sheet, notes: list[str]) -> Iterator[Records]:
    if is_unrelated(sheet.name) and not options.sheet and not _names_its_quotes(sheet.cells[:20]):
        raise NoTable(f"{sheet.place}: its name says that it holds no quotes; --sheet would read it")
    for records in read_sheet(ore.as_quote_table(sheet, notes), stems[sheet.path], options, notes):
        yield from records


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


def read_quote_files(given: Sequence[Given], options: ReadOptions) -> Reading:
    sources = [
        dataclasses.replace(source, left_out="its name says that it holds no quotes")
        if not source.named and is_unrelated(source.path.stem)
        else source
        for source in find_sources(given)
    ]
    stems = _stem_labels([source.path for source in sources if not source.left_out and source.frame is None])
    read = functools.partial(_read_sheet, {source.path: Label() for source in sources} | stems, options)
    harvest = read_sources(sources, Reader("CDS quotes", options, read, sampled=True, dirty=options.dirty))
    records, notes, hashes, place = harvest.records, harvest.notes, harvest.hashes, harvest.place
    if not any(each.field in QUOTE_FIELDS for each in records):
        raise FileError(f"{place}: holds no CDS quotes")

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

    set_aside = joined_records(harvest.set_aside, flat.set_aside())
    reading = Reading(quotes, set_aside, hashes, merged_notes(notes), quote_warnings(quotes, set_aside))
    quotes.attrs = {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    return reading
