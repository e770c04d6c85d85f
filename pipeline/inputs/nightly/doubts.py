"""A doubt that would stop the first reading of some files is settled by the store that they join, with a warning.

One that the store cannot settle stops the run, unless release 0.1.0 began the store. That release had few doubts, and
its nightly commands must go on, so there the doubtful files are left out.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.discount import Rates
from hazardgrid.pipeline.inputs.rates import stored_rates
from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cds.entities import CURVES, Identity
from hazardgrid.storage.reading.cds.evidence.relations import median
from hazardgrid.storage.reading.cells.account import Reading
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.cells.sources import Given, Source
from hazardgrid.storage.store.schema import CAPS, OPTIONS, QUOTES, RATES
from hazardgrid.storage.store.store import Store, Window

Read = TypeVar("Read")
Settings = TypeVar("Settings", bound=BaseModel)

BEGUN_BY = "begun_by"
"""The attribute of the quotes that says "0.1.0", once the lack of `CURVES` no longer shows it."""
_FARTHEST = math.log(10)
"""From the stored quotes. Rival readings are a hundred or a thousand times apart."""
_COMPARED_YEARS = np.array([1.0, 5.0])
_LARGEST_MOVE = 0.02
"""Of a zero rate, between the last stored curve and one that continues it."""
_SETTLED_BY_ANY_STORE = ("unit", "strike_unit", "decimal", "date_order", "kind", "keep")
"""Rival columns or series are too alike, unless the run must go on."""
_COMPARED_DATES, _LISTED_FILES, _NEXT_DAYS = 40, 5, 31


def _spreads_misfit(_store: Store, _group: str, reading: Reading, options: ReadOptions) -> float:
    """By the usual log ratio of the last spreads to the stored ones; NaN if they share no name."""
    spreads = reading.quotes["spread_bp"].isel(date=slice(-5, None)).compute().transpose("entity", ...)
    names = (Identity.from_label(label).name for label in spreads["entity"].values)
    stored = np.array([options.stored_bp(name) for name in names], dtype=float)
    return abs(median(np.log([median(each) for each in spreads.values] / stored))) / _FARTHEST


def _rates_misfit(store: Store, group: str, loaded: tuple[Rates, Any], _options: Any) -> float:
    stored = store.read(group).isel(date=[-1])
    if stored["age_days"].item() < 0:
        return math.nan
    last = int(to_days("date", stored["date"].values[-1]))
    known, new = (each.nearest_curve(last).log_discount(_COMPARED_YEARS) for each in (stored_rates(stored), loaded[0]))
    return float(np.abs((new - known) / _COMPARED_YEARS).max()) / _LARGEST_MOVE


def _sizes_misfit(store: Store, group: str, reading: Reading, _settings: Any) -> float:
    """By the medians and the largest of the prices, the vols and the strikes."""
    stored = store.read(group, None, Window(slice(max(store.axis(QUOTES, "date").size - _COMPARED_DATES, 0), None)))
    ratios = []
    for name in (name for name in stored.data_vars if name in reading.quotes and stored[name].dtype == float):
        new, old = (values[values > 0] for values in (reading.quotes[name].values, stored[name].values))
        if new.size and old.size:
            ratios += [np.median(new) / np.median(old), new.max() / old.max()]
    return float(np.abs(np.log(ratios)).max()) / _FARTHEST if ratios else math.nan


def _lost_and_gap(store: Store, reading: Any) -> tuple[int, float]:
    """How many values are set aside, and the days between the last date and the store's."""
    last = int(to_days("date", store.axis(QUOTES, "date").values[-1]))
    if not isinstance(reading, Reading):
        return 0, age if (age := int(reading[0].ages(last + _NEXT_DAYS))) >= 0 else math.inf
    return reading.set_aside.sizes["record"], abs(int(to_days("date", reading.quotes["date"].values[-1])) - last)


_MISFITS: dict[str, Callable[[Store, str, Any, Any], float]] = {
    QUOTES: _spreads_misfit,
    RATES: _rates_misfit,
    OPTIONS: _sizes_misfit,
    CAPS: _sizes_misfit,
}
"""For each group, how far a reading is from it. Below 1, it continues what is stored."""


@dataclasses.dataclass
class Joining:
    """Reads a run's files for the store that they join, if one has quotes yet."""

    store: Store | None
    warnings: list[str] = dataclasses.field(default_factory=list)
    thinned: set[str] = dataclasses.field(default_factory=set)
    """The groups for which a file has been left out."""
    has_left_out: bool = False

    @property
    def is_old(self) -> bool:
        if self.store is None:
            return False
        return BEGUN_BY in (attrs := self.store.group_attrs(QUOTES)) or CURVES not in attrs

    @property
    def old_names(self) -> list[str]:
        """Those of an old store. A study may go on naming one that today's reader leaves out."""
        return self.store.axis(QUOTES, "entity").values.tolist() if self.store and self.is_old else []

    def read(
        self, group: str, read: Callable[[Sequence[Given], Settings], Read], given: Sequence[Given], settings: Settings
    ) -> Read | None:
        """What `read` makes of the files for this group of the store; None if they are all left out."""
        try:
            return read(given, settings)
        except Doubt as doubt:
            if self.store is None or group not in self.store.groups:
                raise
            if (
                settled := self._settled(self.store, group, doubt, lambda each: read(given, each), settings)
            ) is not None:
                return settled
            if not self.is_old or (group == RATES and (self.store.read(RATES)["age_days"] < 0).all()):
                raise
            self._leave_out(group, doubt)
            doubted = [Source(Path(file), named=False, doubted=True) for file in doubt.by_file]
            return self.read(group, read, [*given, *doubted], settings) if doubted else None

    def _settled(
        self, store: Store, group: str, doubt: Doubt, read: Callable[[Settings], Read], settings: Settings
    ) -> Read | None:
        """Of the readings that the doubt leaves, the one that loses the fewest values and is nearest to the store."""
        credible: list[tuple[tuple[int, float], float, int, Read, str]] = []
        for key, values in (each for each in doubt.choices.items() if self.is_old or each[0] in _SETTLED_BY_ANY_STORE):
            for value in values if not isinstance(getattr(settings, key), str) else ():  # the user's word stands
                given = getattr(settings, key)
                update = {key: value | given if isinstance(given, dict) else value}
                with contextlib.suppress(FileError):
                    reading = read(chosen := settings.model_copy(update=update))
                    if (misfit := _MISFITS[group](store, group, reading, chosen)) < 1:
                        choice = f"{key} = {json.dumps(value, ensure_ascii=False)}"
                        credible.append((_lost_and_gap(store, reading), misfit, len(credible), reading, choice))
        if not credible:
            return None
        reading, choice = min(credible)[-2:]
        self.warnings.append(f"read with {choice}, which continues the stored quotes: {doubt}")
        return reading

    def _leave_out(self, group: str, doubt: Doubt) -> None:
        nothing_else = group in self.thinned and not (doubt.by_file or doubt.choices)
        self.warn(list(doubt.by_file.values()) or [str(doubt)] * (not nothing_else))
        self.thinned.add(group)

    def warn(self, messages: list[str]) -> None:
        """Of what is left out. They also go to the log, as a run with nothing new to store leaves no other trace."""
        warnings = [f"LEFT OUT, and the run goes on without it: {each}" for each in messages[:_LISTED_FILES]]
        if (more := len(messages) - _LISTED_FILES) > 0:
            warnings.append(f"LEFT OUT {more:,} more files for such doubts")
        for warning in warnings:
            logging.getLogger("hazardgrid").warning(warning)
        self.warnings, self.has_left_out = self.warnings + warnings, True
