"""One label for each curve. Spellings of a name merge; seniority, currency and clause keep curves apart."""

from __future__ import annotations

import collections
import unicodedata
from collections.abc import Iterable

from hazardgrid.storage.reading.cds.keys import Curve


def label_curves(curves: Iterable[Curve], *, always_qualify: bool) -> dict[Curve, str]:
    """A curve's label is its name, with those qualifiers in which the name's curves differ."""
    by_name: dict[str, list[Curve]] = collections.defaultdict(list)
    for curve in set(curves):
        by_name[unicodedata.normalize("NFKC", curve[0]).casefold()].append(curve)
    labels = {}
    for group in by_name.values():
        # Mixed case is the likeliest to be the true spelling; the choice must not depend on the order of rows.
        name = min((curve[0] for curve in group), key=lambda text: (text.islower(), text.isupper(), text))
        seen = [sorted({curve[index] for curve in group} - {""}) for index in range(1, len(group[0]))]
        for curve in group:
            shown = [
                own or (values[0] if len(values) == 1 else "")
                for own, values in zip(curve[1:], seen, strict=True)
                if always_qualify or len(values) > 1
            ]
            labels[curve] = " ".join(filter(None, (name, *shown))) if name else ""
    return labels
