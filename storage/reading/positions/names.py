"""Which of the quotes' entities a position is on."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cells.account import listed


def _folded(name: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def match_entities(names: Iterable[str], entities: Iterable[Any]) -> NDArray[np.int64]:
    """The place of each name among the entities, or -1. Case and spacing count only where they tell two apart."""
    exact = {str(entity): place for place, entity in enumerate(entities)}
    folded: dict[str, int] = {}
    for entity, place in exact.items():
        folded[_folded(entity)] = -1 if _folded(entity) in folded else place
    return np.array([exact[name] if name in exact else folded.get(_folded(name), -1) for name in names], dtype=np.int64)


def unquoted_warnings(names: NDArray[Any], entities: NDArray[Any]) -> list[str]:
    distinct = list(dict.fromkeys(names.tolist()))
    missing = [name for name, place in zip(distinct, match_entities(distinct, entities), strict=True) if place < 0]
    if not missing:
        return []
    close = difflib.get_close_matches(missing[0], [str(each) for each in entities], n=1, cutoff=0.5)
    hint = f"; for {missing[0]!r}, did you mean {close[0]!r}?" if close else ""
    return [f"the quotes have no curve for the positions on {listed(missing)}{hint}"]
