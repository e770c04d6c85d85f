"""The values of a study that look like slips of units. They join the warnings about its inputs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from hazardgrid.models.units import doubts_about
from hazardgrid.pipeline.study.study import Study

# Bounds and grids of starts are ranges to search, and may well be wide.
_TABLES = {"swaptions", "bands", "backtest", "marks", "contracts", "sets", "short_rate", "sweeps"}


def _within(place: str, table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, Mapping) and not key.endswith("_bp"):
            yield from _within(f"{place}{key}.", value)
        else:  # strikes may be given by entity
            values = list(value.values()) if isinstance(value, Mapping) else [value]
            yield from (place + sentence for each in values for sentence in doubts_about({key: each}))


def study_doubts(study: Study) -> list[str]:
    """A sentence for each, which begins with its key."""
    return list(_within("", study.model_dump(include=_TABLES, exclude_none=True)))
