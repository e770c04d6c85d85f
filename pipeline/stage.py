"""What a stage is. The runner knows nothing else of the work that it runs."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools
from hazardgrid.models.market.market import Market
from hazardgrid.storage.store.schema import QUOTES

ALL_DAYS = 100_000
"""A look-back that reaches any archive's first date."""

Groups = dict[str, xr.Dataset]


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """All that a worker gets for one rectangle of dates and entities; it opens no file."""

    inputs: Groups
    todo: Bools
    """The (date, entity) cells that are still pending. Results for the others, such as history, are ignored."""
    market: Market

    @property
    def quotes(self) -> xr.Dataset:
        return self.inputs[QUOTES]

    def cells(self) -> Iterator[tuple[tuple[int, int], np.datetime64, str]]:
        """Position, date and entity of each pending cell."""
        dates, entities = self.quotes["date"].values.astype("datetime64[D]"), self.quotes["entity"].values
        for row, column in np.argwhere(self.todo):
            yield (int(row), int(column)), dates[row], str(entities[column])


class Stage(ABC):
    """A pure function from a block's inputs to its results, with what it reads and writes.

    A cell's result may depend on its labels and inputs, never on its block, the number of parts or the worker.
    Every group written has a `status(date, entity)` whose 0 means pending.
    """

    derived: ClassVar[bool] = False
    """A cheap summary of other groups, which follows a change of settings without being asked."""

    uses_market: ClassVar[bool] = True
    """Whether the numbers depend on the convention, the rates or the recovery."""

    whole_history: ClassVar[bool] = False
    """A block holds all the dates of its entities, and `status` is by entity."""

    all_dates: ClassVar[bool] = False
    """A block holds all the pending dates of its entities, so that a long look-back is read once."""

    by_date: ClassVar[bool] = False
    """One result serves all entities of a date, and `status` is by date. Its `todo` is one entity wide. Its
    inputs hold all entities, and are stored quotes or results by date."""

    chains: ClassVar[bool] = False
    """A cell needs only that cell of other groups, so one task may run this stage and its neighbours in turn."""

    @property
    @abstractmethod
    def writes(self) -> tuple[str, ...]:
        """The groups written; the first names the stage."""

    @property
    @abstractmethod
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        """The variables needed from each group, or None for all. The quotes are always among the groups.

        A stage that lists its own group gets its earlier results, and so runs through the dates in order.
        """

    @property
    def lookback_days(self) -> int:
        """How far before a cell's date its inputs reach. They never reach beyond it, or to another entity."""
        return 0

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Every setting of the study, besides the market, that the numbers depend on, by its dotted key."""

    @abstractmethod
    def blank(self, quotes: xr.Dataset) -> Groups:
        """The groups written, on the dates and entities of `quotes`, with every cell pending."""

    @abstractmethod
    def seconds_per_cell(self) -> float:
        """A rough cost on one core, which weights the progress bar."""

    @abstractmethod
    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        """The results, from the results of all `compute_part` calls or, without them, from scratch."""

    def may_split(self, cells: int) -> bool:
        """Whether `count_parts` may be above 1 for so many cells. Such a block goes through the coordinator."""
        return type(self).count_parts is not Stage.count_parts

    def count_parts(self, block: Block) -> int:
        """Into how many tasks to split the heavy work of a block."""
        return 1

    def compute_part(self, block: Block, part: int, parts: int) -> Any:
        """One share of the heavy work."""
        raise NotImplementedError
