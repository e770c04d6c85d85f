"""What a table must say, or the user, before its numbers can be read as quotes."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cds.evidence.prices import upfront_points
from hazardgrid.storage.reading.cds.evidence.relations import median
from hazardgrid.storage.reading.cds.evidence.series import QUOTE_FIELDS, Series
from hazardgrid.storage.reading.cds.evidence.words import is_quoted_in_price
from hazardgrid.storage.reading.cds.roles import Roles
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.labels import Label
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions
from hazardgrid.storage.reading.cells.tables import NoTable, OtherTable, Table

_DOUBTFUL_PERCENT, _RETYPED_BELOW = 40.0, 0.1


def roles_given(roles: Roles, chosen: list[Series]) -> set[str]:
    by_labels = {
        "date": roles.dates or any(each.date for each in chosen),
        "entity": any(each.label.name for each in chosen),
        "tenor": roles.maturity or any(each.label.tenor for each in chosen),
    }
    return {*roles.keys, *(role for role, given in by_labels.items() if given)}


def check_title_unit(table: Table, chosen: list[Series], context: Label, options: ReadOptions) -> None:
    """A title's "in percent" may speak of another column, such as the day's change."""
    spreads = [each for each in chosen[:64] if each.is_quote and each.quote_type in ("par", "conventional")]
    if context.unit != "percent" or options.unit or any(each.label.unit for each in spreads):
        return
    if (size := median(np.array([each.size for each in spreads]))) > _DOUBTFUL_PERCENT:
        raise Doubt(
            f"{table.place}: a title or a footnote says percent, so the spreads are about {100 * size:,.0f} bp, or "
            f"{size:g} bp if it speaks of something else; set --unit percent or bp",
            unit=("bp", "percent"),
        )


def check_retyped_percent(table: Table, chosen: list[Series], options: ReadOptions) -> None:
    """A workbook's cell that showed 4.50% and has become text says 0.045, under a label that still says percent."""
    for series in chosen[:64] if table.sheet.name and not options.unit else ():
        if (
            series.is_quote
            and series.quote_type != "upfront"
            and series.label.unit == "percent"
            and 0 < series.size < _RETYPED_BELOW
        ):
            cells = series.column.cells[: series.values.size][np.isfinite(series.values)]
            if all(isinstance(cell, str) and "%" not in cell for cell in cells):
                raise Doubt(
                    f"{table.place}: the texts in {series.title!r} are about {100 * series.size:.3g} bp, or "
                    f"{1e4 * series.size:,.0f} bp if they were cells in percent; set --unit percent or decimal",
                    unit=("percent", "decimal"),
                )


def points_may_be_bp(series: Series) -> bool:
    """An upfront's points are percent, but people also say that a spread is at 95 points."""
    spread = series.is_quote and series.quote_type in ("par", "conventional")
    return (
        spread
        and series.label.has("points")
        and not series.label.has("percent", "bp")
        and series.size > _DOUBTFUL_PERCENT
    )


def require_coupon(table: Table, roles: Roles, every: list[Series], options: ReadOptions, notes: list[str]) -> None:
    """A price means nothing without it."""
    priced = [series for series in every if series.is_quote and series.quote_type == "price"]
    if not priced:
        return
    if options.coupon_bp is None and not any(series.field == "coupon" for series in every):
        first, upfront_bp = priced[0], TO_BP["percent"] * upfront_points(np.array([priced[0].size]))[0]
        reading = (
            f"prices: {first.size:g} is an upfront of {upfront_bp:,.0f} bp at a coupon that the file does not give"
        )
        otherwise = "" if options.quote_type else f". If they are spreads, set --column spread={first.title!r}"
        evident = options.quote_type or first.claim or first.label.has("mid") or len(priced) < len(every)
        names = roles.keys["entity"].cells[:50] if "entity" in roles.keys else [options.entity]
        around = [*names, *(each.title for each in priced), *itertools.chain(*table.titles), table.sheet.path.stem]
        as_spreads = {**options.columns, "spread": [first.column.title]}
        others: dict[str, list[Any]] = {"ignore": [[*(options.ignore or ()), *(each.column.title for each in priced)]]}
        if len(priced) == 1 and not (options.quote_type or any(is_quoted_in_price(str(each)) for each in around)):
            others["columns"] = [as_spreads] * (not first.label.name)
        raise (Doubt if evident else OtherTable)(
            f"{table.place}: {first.title!r} holds {reading}; set --coupon-bp{otherwise}", **others
        )
    notes.append(
        f"the prices in {listed([series.title for series in priced])} are read as upfronts of 100 less the price"
    )


def require_facts(
    table: Table, roles: Roles, chosen: list[Series], context: Label, options: ReadOptions, *, has_tenors: bool
) -> None:
    """Stop if a name or a tenor is nowhere to be had, and ask for both at once."""
    labels = [series.label for series in chosen if series.field in QUOTE_FIELDS]
    lacking = {}
    if not ("entity" in roles.keys or options.entity or context.name) and not all(
        each.name for each in labels or [s.label for s in chosen]
    ):
        lacking["name"] = "--entity NAME"
    if not (has_tenors or "tenor" in roles.keys or options.tenor or context.tenor) and any(
        each.tenor is None for each in labels
    ):
        lacking["tenor"] = "--tenor (such as 5Y)"
    if lacking:
        evident = any(each.has("spread", "cds", "upfront", "bid", "ask") for each in labels)
        raise (FileError if evident else NoTable)(
            f"{table.place}: gives no {' and no '.join(lacking)} for its quotes; set {' and '.join(lacking.values())}"
        )
