"""What a store still lacks, as jobs of one stage and one block each."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from hazardgrid.models.common import Bools
from hazardgrid.models.market.days import to_days
from hazardgrid.pipeline.inputs.rates import stored_rates
from hazardgrid.pipeline.stage import Block, Stage
from hazardgrid.pipeline.study.inputs import MarketTerms
from hazardgrid.storage.store.schema import GRID, PENDING, QUOTES, RATES
from hazardgrid.storage.store.store import Store, Window


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    stage: Stage
    window: Window
    """Within one block: the dates from its first pending cell to its last."""
    history: int
    """How many dates before the window the stage reads."""
    todo: Bools

    @property
    def seconds(self) -> float:
        return self.stage.seconds_per_cell() * int(self.todo.sum())

    @property
    def column(self) -> int | None:
        """The first of its entities; None if it serves them all."""
        return None if self.stage.by_date else int(self.window.entities.start)

    @property
    def reach(self) -> Window:
        entities = slice(None) if self.stage.by_date else self.window.entities
        return Window(slice(self.window.dates.start - self.history, self.window.dates.stop), entities)

    def waits_for(self, other: Job) -> bool:
        """Whether this job reads what an earlier one on the same entities writes."""
        mine, theirs = self.window.dates, other.window.dates
        overlap = theirs.start < mine.stop and theirs.stop > mine.start - self.history
        return bool(overlap) and not self.stage.reads.keys().isdisjoint(other.stage.writes)


class Backlog:
    """The pending cells of these stages, as they were when it was made."""

    def __init__(self, stages: Sequence[Stage], store: Store, terms: MarketTerms) -> None:
        self.store, self.terms, self._days = store, terms, to_days("date", store.axis(QUOTES, "date").values)
        self._pending = {stage: np.packbits(self._pending_cells(stage), axis=1) for stage in stages}

    def _pending_cells(self, stage: Stage) -> Bools:
        pending = np.any([self.store.status(group) == PENDING for group in stage.writes], axis=0)
        return np.broadcast_to(pending, (self._days.size, pending.shape[-1]))

    def jobs(self) -> Iterator[Job]:
        """Each stage comes after those that it reads."""
        for stage, packed in self._pending.items():
            pending = np.unpackbits(packed, axis=1, count=self.store.axis(QUOTES, "entity").size).view(bool)
            tall = stage.whole_history or stage.all_dates
            for block in self.store.windows(whole_history=tall) if packed.any() else ():
                if (rows := block.dates.start + np.flatnonzero(pending[block.index(GRID)].any(axis=1))).size:
                    window = Window(
                        slice(int(rows[0]), int(rows[-1]) + 1), slice(0, 1) if stage.by_date else block.entities
                    )
                    history = int(rows[0] - np.searchsorted(self._days, self._days[rows[0]] - stage.lookback_days))
                    yield Job(stage, window, history, pending[window.index(GRID)].copy())

    def load(self, job: Job) -> Block:
        return load_block(self.store, job, self.terms)


def load_block(store: Store, job: Job, terms: MarketTerms) -> Block:
    inputs = {group: store.read(group, names, job.reach) for group, names in job.stage.reads.items()}
    rate = stored_rates(store.read(RATES, None, job.reach)) if terms.rate is None else terms.rate
    market = terms.market(rate)
    return Block(inputs, np.pad(job.todo, ((job.history, 0), (0, 0))), market)
