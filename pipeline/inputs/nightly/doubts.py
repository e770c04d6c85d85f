"""A doubt that would stop the first reading of some files is settled by the store that they join, with a warning."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.entities import Identity
from hazardgrid.storage.reading.cds.evidence.relations import median
from hazardgrid.storage.reading.cells.account import Reading
from hazardgrid.storage.reading.cells.settings import TO_BP, ReadOptions

_FARTHEST = math.log(10)
"""From the stored spreads. Rival readings are a hundred or a thousand times apart."""


def _choices(doubt: str, options: ReadOptions, stored_names: list[str]) -> list[tuple[str, Any]]:
    """The keys and values that may settle it."""
    by_words: dict[str, list[tuple[str, Any]]] = {
        "--unit": [("unit", unit) for unit in TO_BP],
        "--decimal": [("decimal", mark) for mark in ".,"],
        "the year first": [("date_order", order) for order in ("dmy", "mdy")],
        "--keep NAME": [("keep", stored_names)],
    }
    named = (choice for words, choices in by_words.items() if words in doubt for choice in choices)
    return [(key, value) for key, value in named if key == "keep" or getattr(options, key) is None]


def _distance(reading: Reading, options: ReadOptions) -> float:
    """The size of the usual log ratio of the last spreads to the stored ones; NaN if they share no name."""
    spreads = reading.quotes["spread_bp"].isel(date=slice(-5, None)).compute().transpose("entity", ...)
    names = (Identity.from_label(label).name for label in spreads["entity"].values)
    stored = np.array([options.stored_bp(name) for name in names], dtype=float)
    return abs(median(np.log([median(each) for each in spreads.values] / stored)))


def read_to_join(read: Callable[[ReadOptions], Reading], options: ReadOptions, stored_names: list[str]) -> Reading:
    """Of the readings that a doubt leaves, the one that goes on from the stored spreads."""
    try:
        return read(options)
    except FileError as doubt:
        readings: list[tuple[int, float, int, Reading, str, Any]] = []
        for key, value in _choices(str(doubt), options, stored_names):
            with contextlib.suppress(FileError):
                reading = read(options.model_copy(update={key: value}))
                if (distance := _distance(reading, options)) < _FARTHEST:
                    readings.append((reading.set_aside.sizes["record"], distance, len(readings), reading, key, value))
        if not readings:
            raise
        reading, key, value = min(readings)[-3:]
        choice = "the stored names kept" if key == "keep" else f'{key} = "{value}"'
        reading.warnings.append(f"read with {choice}, which continues the stored quotes: {doubt}")
        return reading
