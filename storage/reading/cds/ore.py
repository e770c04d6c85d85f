"""Market files of the Open Source Risk Engine: lines of date, key and value, such as

    2021-04-22 CDS/CREDIT_SPREAD/ACME/SNRFOR/USD/XR14/5Y 0.0125

The key's parts become columns, so that the general rules read the result.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from hazardgrid.storage.reading.cells.labels import parse_tenor
from hazardgrid.storage.reading.cells.numbers import is_number
from hazardgrid.storage.reading.cells.sheets import Sheet, grid

_KEY = re.compile(r"[A-Z_]+/[A-Z_]+/.+", re.IGNORECASE)
_FIELDS = {
    "CDS/CREDIT_SPREAD": "spread",
    "CDS/CONV_CREDIT_SPREAD": "conventional spread",
    "CDS/PRICE": "upfront",
    "RECOVERY_RATE/RATE": "recovery",
}
_HEADER = ("date", "entity", "tier", "currency", "clause", "tenor", "field", "value (decimal)")
_OPTION_HEADER = ("date", "entity", "tenor", "expiry", "strike", "contract", "vol (decimal)")


def keyed_rows(sheet: Sheet) -> list[tuple[int, Any, list[str], Any]] | None:
    """Row number, date, the key's parts and value of each line; None if this is no such file."""
    if sheet.cells.shape[1] < 3:
        return None
    sample = [row for row in sheet.cells[:200] if not str(row[0]).startswith("#")]
    if 2 * sum(bool(_KEY.fullmatch(str(row[1]).strip())) for row in sample) <= len(sample):
        return None
    sheet = sheet.whole()
    return [
        (number, row[0], str(row[1]).strip().split("/"), row[2])
        for number, row in zip(sheet.rows, sheet.cells, strict=True)
        if not str(row[0]).startswith("#") and _KEY.fullmatch(str(row[1]).strip())
    ]


def as_quote_table(sheet: Sheet, notes: list[str]) -> Sheet:
    """The CDS lines of an ORE file as a long table; any other sheet as it is."""
    if (lines := keyed_rows(sheet)) is None:
        return sheet
    others: set[str] = set()

    def rows() -> Iterator[tuple[int, tuple[Any, ...]]]:
        yield 0, _HEADER
        for number, date, parts, value in lines:
            if (field := _FIELDS.get(kind := "/".join(parts[:2]).upper())) is None:
                others.add(kind)
                continue
            at = next((index for index in range(3, len(parts)) if parse_tenor(parts[index]) is not None), len(parts))
            curve, (tenor, coupon) = [*parts[2:at], "", "", ""][:4], [*parts[at:], "", ""][:2]
            yield number, (date, *curve, tenor, field, value)
            if coupon:
                yield number, (date, *curve, tenor, "coupon", coupon)

    table = Sheet(sheet.path, sheet.name, *grid(sheet.path, rows())[:2], findings=sheet.findings)
    if others:
        notes.append(f"left out the lines of {', '.join(sorted(others))}")
    return table


def as_option_table(sheet: Sheet, notes: list[str]) -> Sheet:
    """The lines INDEX_CDS_OPTION/RATE_LNVOL/name/[term/]expiry/strike as a long table; any other sheet as it is."""
    if (lines := keyed_rows(sheet)) is None:
        return sheet
    rows: list[tuple[int, tuple[Any, ...]]] = [(0, _OPTION_HEADER)]
    for number, date, parts, value in lines:
        if "/".join(parts[:2]).upper() == "INDEX_CDS_OPTION/RATE_LNVOL":
            name, *terms = parts[2:]
            strike = terms.pop() if terms and is_number(terms[-1]) else ""
            rows.append((number, (date, name, *["", "", *terms][-2:], strike, "index", value)))
    if others := len(lines) + 1 - len(rows):
        notes.append(f"left out {others:,} lines that are no index option vols")
    return Sheet(sheet.path, sheet.name, *grid(sheet.path, rows)[:2], findings=sheet.findings)
