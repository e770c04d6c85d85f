"""Reading quote files: the steps in order, and the account of what was inferred, left out and set aside."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds import ore
from hazardgrid.storage.reading.cds.cleaning import ASK, Flat, Reason, flatten, in_bp, reject_unusable
from hazardgrid.storage.reading.cds.context import is_unrelated
from hazardgrid.storage.reading.cds.entities import CURVES, label_curves, recorded, spelling_warnings
from hazardgrid.storage.reading.cds.evidence.remarks import REMARKS, Spreads, ranks_in_remarks, recorded_remarks
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_FIELDS
from hazardgrid.storage.reading.cds.grid import build_grid
from hazardgrid.storage.reading.cds.keys import Curve
from hazardgrid.storage.reading.cds.records import Records
from hazardgrid.storage.reading.cds.streaming.archive import Archive, in_memory
from hazardgrid.storage.reading.cds.streaming.spool import SheetRecords, Spool, batches, day_counts
from hazardgrid.storage.reading.cds.tables import read_sheet
from hazardgrid.storage.reading.cds.units import settle_units
from hazardgrid.storage.reading.cells import limits
from hazardgrid.storage.reading.cells.account import Reading, joined_records, merged_notes, quote_warnings
from hazardgrid.storage.reading.cells.labels import Label, describe, words_of
from hazardgrid.storage.reading.cells.loop import FanOut, Harvest, Outcome, Reader, read_sources
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sheets import Sheet
from hazardgrid.storage.reading.cells.sources import Given, Source, find_sources
from hazardgrid.storage.reading.cells.tables import NoTable
from hazardgrid.storage.store.slabs import Shelf, ahead

BATCH_VALUES = 500_000
_VALUES_A_SERIES = 100  # each series of a batch has a fixed cost, so an archive of very many gets larger batches
_BATCH_CURVES = 1_000_000
MOST_LISTED = 200_000
"""Values that are set aside beyond this many are counted, and not listed."""
_ADVICE = {
    Reason.NO_COUPON: "set --coupon-bp",
    Reason.CONFLICTING_DUPLICATE: "no usable quote is left; set --duplicates, or --column entity= or seniority=NAME",
}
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


def _read_sheet(
    spool: Spool, stems: dict[Path, Label], options: ReadOptions, sheet: Sheet, notes: list[str]
) -> list[SheetRecords]:
    if is_unrelated(sheet.name) and not options.sheet and not _names_its_quotes(sheet.cells[:20]):
        raise NoTable(f"{sheet.place}: its name says that it holds no quotes; --sheet would read it")
    return [spool.read(read_sheet(ore.as_quote_table(sheet, notes), stems.get(sheet.path, Label()), options, notes))]


def _names_its_quotes(top: np.ndarray) -> bool:
    return any(isinstance(cell, str) and words_of(cell).has("spread", "cds") for cell in top[:, :50].ravel())


def _renamed(curves: list[Curve], entity: str, notes: list[str]) -> list[Curve]:
    """The user's name takes the place of the files' only one."""
    names = {curve[0] for curve in curves} - {""}
    if len({name.casefold() for name in names}) == 1:
        return [(curve[0] and entity, *curve[1:]) for curve in curves]
    if entity not in names:
        notes.append(f"the name {entity!r} was not needed: the files name their entities")
    return curves


def _spreads(records: Records) -> Spreads:
    spreads_bp = in_bp(records) * (records.quote_type != "upfront")
    return records.curves, {"curve": records.curve, "date": records.dates, "tenor": records.tenors, "bp": spreads_bp}


def _stop_for_dirt(flat: Flat, policy: str, whole: bool) -> None:
    """`whole` says that these are all the records."""
    if policy == "error":
        dirty = flat.reason > Reason.KEPT
    elif policy == "auto" and whole and np.count_nonzero(flat.field <= ASK) <= _TYPED_BY_HAND:
        dirty = (flat.reason == Reason.NEGATIVE_SPREAD) & (np.unique(flat.dates[flat.kept]).size <= 1)
    else:
        return
    if dirty.any():
        raise flat.fail(int(dirty.argmax()), "mend it, or go on without it with --dirty set-aside")


def _harvest(
    given: Sequence[Given], options: ReadOptions, fan_out: FanOut[SheetRecords]
) -> tuple[Harvest[SheetRecords], Spool]:
    sources = [
        dataclasses.replace(source, left_out="its name says that it holds no quotes")
        if not source.named and is_unrelated(source.path.stem)
        else source
        for source in find_sources(given)
    ]
    stems = _stem_labels([source.path for source in sources if not source.left_out and source.frame is None])
    spool = Spool(len(sources), Shelf())

    def spooled(
        read: Callable[[Source], Outcome[SheetRecords]], some: Sequence[Source]
    ) -> Iterator[Outcome[SheetRecords]]:
        for outcome in fan_out(read, some):
            for sheet in outcome.records:
                spool.keep(sheet)
            yield outcome

    read_one = functools.partial(_read_sheet, spool, stems, options)
    return read_sources(sources, Reader("CDS quotes", options, read_one, True, dirty=options.dirty), spooled), spool


def _assemble(
    flats: Iterable[Flat], names: list[str], options: ReadOptions, place: str, one_batch: bool
) -> tuple[Archive, list[xr.Dataset], int]:
    """The quotes, the tables of what is set aside, and the count of what these do not list."""
    archive, tables, rejected, refusal = Archive(), [], 0, FileError(f"{place}: holds no CDS quotes")
    for flat in flats:
        reject_unusable(flat)
        quotes = build_grid(flat, names, options)
        if (at := np.flatnonzero(flat.reason > 0)).size:
            if not rejected:
                refusal = flat.fail(int(at[0]), _ADVICE.get(Reason(flat.reason[at[0]]), "no usable quote is left"))
            if quotes is not None or not one_batch:
                _stop_for_dirt(flat, options.dirty, one_batch)
            tables += [flat.set_aside(at[: MOST_LISTED - rejected])] if rejected < MOST_LISTED else []
            rejected += at.size
        if quotes is not None:
            archive.add(quotes)
    if not archive.quotes:
        raise refusal
    return archive, tables, max(rejected - MOST_LISTED, 0)


def stream_quote_files(given: Sequence[Given], options: ReadOptions, fan_out: FanOut[SheetRecords] = map) -> Reading:
    """A reading of any size: its quotes are lazy, and lie in a temporary file. `fan_out` reads the files."""
    harvest, spool = _harvest(given, options, fan_out)
    sheets, notes, place = harvest.records, harvest.notes, harvest.place
    samples = [series for sheet in sheets for series in sheet.samples]
    if not any(each.field in QUOTE_FIELDS for each in samples):
        raise FileError(f"{place}: holds no CDS quotes")
    samples, curves = settle_units(samples, options, notes), list(spool.curves)
    remarks, mids = [curve[-1] for curve in curves], (_spreads(each) for each in samples if each.field == "mid")
    ranks = ranks_in_remarks(place, mids, options) if any(remarks) else {}
    curves = [(curve[0], ranks.get(curve, curve[1]), *curve[2:-1]) for curve in curves]
    if options.entity:
        curves = _renamed(curves, options.entity, notes[samples[0].file])
    labels, meanings = label_curves(curves, always_qualify=options.qualify_names)
    names = sorted(set(labels.values()) - {""})
    codes = {name: code for code, name in enumerate(names)} | {"": -1}
    entities = np.array([codes[labels[curve]] for curve in curves], dtype=np.int32)

    days, counts = day_counts(sheets)
    tenors = np.unique(np.concatenate([each.tenors[np.isfinite(each.tenors)] for each in samples]))
    limits.check_sparseness(place, len(names), days.size, tenors.size, int(counts.sum()))  # before the work, roughly
    most_values = int(np.clip(_VALUES_A_SERIES * len(samples), BATCH_VALUES, 4 * BATCH_VALUES))
    most_days = max(_BATCH_CURVES // max(len(names), 1), 1)
    flats = (flatten(each, [entities] * len(each)) for each in batches(sheets, samples, curves, most_values, most_days))
    one_batch = counts.sum() <= most_values and days.size <= most_days
    archive, tables, unlisted = _assemble(ahead(flats), names, options, place, bool(one_batch))
    axes = archive.axes()
    limits.check_sparseness(place, axes["entity"].size, axes["date"].size, axes["tenor"].size, archive.quotes)

    quotes, set_aside = archive.dataset(), joined_records(harvest.set_aside, *tables)
    warnings = quote_warnings(quotes, set_aside) + spelling_warnings(quotes["entity"].values)
    warnings += [f"set aside {unlisted:,} more values, too many to list"] * bool(unlisted)
    reading = Reading(quotes, set_aside, harvest.hashes, merged_notes(notes), warnings)
    quotes.attrs = {"notes": "\n".join(reading.notes), "warnings": "\n".join(reading.warnings)}
    quotes.attrs[CURVES] = recorded(meanings)
    if any(remarks):
        quotes.attrs[REMARKS] = recorded_remarks(zip((labels[curve] for curve in curves), remarks, strict=True))
    return reading


def read_quote_files(given: Sequence[Given], options: ReadOptions) -> Reading:
    """With the quotes in memory."""
    reading = stream_quote_files(given, options)
    sizes = reading.quotes.sizes
    limits.check_grid(next(iter(reading.hashes)), sizes["entity"], sizes["date"], sizes["tenor"])
    reading.quotes = in_memory(reading.quotes)
    return reading
