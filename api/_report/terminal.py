"""What `run` and `status` print."""

from __future__ import annotations

import collections
import dataclasses

from rich.console import Console

from hazardgrid._report.data.archive import Archive, band_warnings, check_sentences, remarks, status_table
from hazardgrid._report.data.tables import Table, day
from hazardgrid._report.sections.backtests import Backtests
from hazardgrid._report.sections.constraints import constraint_sentences
from hazardgrid._report.sections.history import HistoryReport
from hazardgrid._report.sections.marks import MarkReport
from hazardgrid._report.sections.options import OptionReport
from hazardgrid._report.sections.prices import PriceReport
from hazardgrid._report.sections.regimes import RegimeReport
from hazardgrid._report.sections.risk import RiskReport
from hazardgrid._report.sections.short_rate import RateReport
from hazardgrid._report.sections.stability import cure_table
from hazardgrid._report.sections.sweeps import SweepReport
from hazardgrid.storage.store.schema import QUOTES
from hazardgrid.storage.store.store import Store


def _gaps(statuses: Table) -> Table:
    """The groups that lack a result, with one row for all that lack the same."""
    alike = collections.defaultdict[tuple[str, ...], list[str]](list)
    for group, *counts in statuses.rows:
        if counts[1:3] != ["0", "0"]:
            alike[tuple(counts)].append(group)
    rows = [[first + f" and {len(rest)} more" * bool(rest), *counts] for counts, (first, *rest) in alike.items()]
    return dataclasses.replace(statuses, rows=rows)


def print_summary(store: Store, console: Console) -> None:
    archive = Archive(store)
    if marks := MarkReport(store):
        marks.overview().print(console)
    if archive.curves:
        archive.overview().print(console)
    if (options := OptionReport(store)).cells:
        options.overview().print(console)
    backtests = Backtests(store) if any(group.startswith("backtest/") for group in store.groups) else None
    for table in filter(None, [cure_table(store), *(backtests.tables()[:-1] if backtests else ())]):
        table.print(console)
    if (history := HistoryReport(store)).models:
        history.overview().print(console)
    if (regimes := RegimeReport(store)).fitted.size:
        regimes.overview().print(console)
    if (rates := RateReport(store)).fitted.size:
        rates.overview().print(console)
    prices = PriceReport(store)
    for table in (table for curve in prices.curves for table in curve.summaries()):
        table.print(console)
    if (sweeps := SweepReport(store)).shown:
        sweeps.overview().print(console)
    for table in (risk := RiskReport(store)).tables():
        table.print(console)
    if (statuses := _gaps(status_table(store))).rows:
        statuses.print(console)
    console.print()
    for line in [
        *marks.sentences(),
        *risk.sentences(),
        *prices.sentences(),
        *sweeps.sentences(),
        *rates.sentences(),
        *options.sentences(),
        *archive.conclusions(),
        *constraint_sentences(store),
        *(backtests.sentences() if backtests else ()),
        *regimes.sentences(),
        *check_sentences(store),
        *band_warnings(store),
    ]:
        console.print(f"- {line}")


def print_status(store: Store, console: Console) -> None:
    if writer := store.writer:
        console.print(f"A run holds the lock: {writer}.")
    if QUOTES not in store.groups:
        console.print(f"{store.path}: nothing is stored yet")
        return
    dates, entities = (store.axis(QUOTES, name).values for name in ("date", "entity"))
    console.print(f"{store.path}: {entities.size:,} names × {dates.size:,} dates, {day(dates[0])} to {day(dates[-1])}")
    for warning in [*remarks(store, "warnings"), *band_warnings(store)]:
        console.print(f"  Warning: {warning}")
    status_table(store).print(console)
