"""Tenors in words that the reader does not know, told by their numbers: 6 kk, 1 v, 5 v are 6M, 1Y, 5Y."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of

USUAL_YEARS = frozenset({0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30})
_USUAL_MONTHS = frozenset({1, 3, 6, 9})
_RUNG = re.compile(r"(?<![\d.,])(\d\d?) ?([^\W\d_]{1,8})\.?(?![^\W_])")


def _is_unknown(rung: re.Match[str]) -> bool:
    return words_of(rung.string).tenor is None and bool(words_of(rung[2]).name)


def ladder_of(texts: Iterable[str]) -> dict[str, str]:
    """The texts that differ only in a count of some unit, each with that part rewritten as 6M or 5Y.

    The counts must rise through the usual tenors, 5 among them, after any of 1, 3, 6 and 9 in another unit.
    """
    frames: dict[tuple[str, str], list[re.Match[str]]] = {}
    for text in dict.fromkeys(texts):
        if (rung := _RUNG.search(text)) and (words_of(rung[0]).tenor or _is_unknown(rung)):
            frames.setdefault((text[: rung.start()], text[rung.end() :]), []).append(rung)
    rewritten: dict[str, str] = {}
    for (before, after), rungs in frames.items():
        counts = [int(rung[1]) for rung in rungs]
        first_year = next((at for at, (a, b) in enumerate(itertools.pairwise(counts), 1) if a >= b), 0)
        months, years = counts[:first_year], counts[first_year:]
        units = [{rung[2] for rung in some} for some in (rungs[:first_year], rungs[first_year:])]
        usual = _USUAL_MONTHS.issuperset(months) and USUAL_YEARS.issuperset(years) and years == sorted(set(years))
        if usual and 5 in years and len(years) > 1 and units[0].isdisjoint(units[1]) and len(units[1]) <= 3:
            terms = {rung: f"{rung[1]}{'M' if at < first_year else 'Y'}" for at, rung in enumerate(rungs)}
            if all(_is_unknown(rung) or parse_tenor(rung[0]) == parse_tenor(term) for rung, term in terms.items()):
                rewritten |= {r.string: f"{before} {terms[r]} {after}".strip() for r in filter(_is_unknown, rungs)}
    return rewritten


def ladder_note(ladder: dict[str, str]) -> list[str]:
    readings = ", ".join(f"{text!r} as {rewritten!r}" for text, rewritten in itertools.islice(ladder.items(), 4))
    return [f"the tenors are told by their numbers: {readings}"] * bool(ladder)
