"""What a store still lacks, as jobs of one block each."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from hazardgrid.models.common import Bools
from hazardgrid.models.market.days import to_days
from hazardgrid.pipeline.inputs.rates import stored_rates
from hazardgrid.pipeline.stage import Block, Stage
from hazardgrid.pipeline.study.tables.inputs import MarketTerms
from hazardgrid.storage.store.schema import PENDING, QUOTES, RATES
from hazardgrid.storage.store.store import Store, Window

_LIGHT_SECONDS = 0.1  # a stage that takes longer for a cell is worth a task of its own


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    stages: tuple[Stage, ...]
    """Several run in turn, each on the results of those before it. That spares their tasks, reads and legs."""
    window: Window
    """Within one block: the dates from its first pending cell to its last."""
    history: int
    """How many dates before the window the stage reads."""
    todo: Bools

    @property
    def stage(self) -> Stage:
        """The first."""
        return self.stages[0]

    @functools.cached_property
    def writes(self) -> frozenset[str]:
        return frozenset(group for stage in self.stages for group in stage.writes)

    @functools.cached_property
    def reads(self) -> dict[str, Sequence[str] | None]:
        """What all its stages need from the store."""
        reads: dict[str, Sequence[str] | None] = {}
        for group, names in (each for stage in self.stages for each in stage.reads.items()):
            if len(self.stages) == 1 or group not in self.writes:
                earlier = reads.get(group, ())
                reads[group] = None if names is None or earlier is None else list(dict.fromkeys([*earlier, *names]))
        return reads

    @functools.cached_property
    def cells(self) -> int:
        return int(np.count_nonzero(self.todo))

    @property
    def seconds(self) -> float:
        return self.cells * sum(stage.seconds_per_cell() for stage in self.stages)

    @property
    def may_split(self) -> bool:
        return any(stage.may_split(self.cells) for stage in self.stages)

    def apart(self) -> list[Job]:
        """A job for each stage."""
        return [dataclasses.replace(self, stages=(stage,)) for stage in self.stages]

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
        return bool(overlap) and not other.writes.isdisjoint(self.reads)


class Backlog:
    """The pending cells of these stages, as they were when it was made."""

    def __init__(self, stages: Sequence[Stage], store: Store, terms: MarketTerms) -> None:
        self.store, self.terms, self._days = store, terms, to_days("date", store.axis(QUOTES, "date").values)
        self._pending = {stage: np.packbits(self._pending_cells(stage), axis=1) for stage in stages}

    def _pending_cells(self, stage: Stage) -> Bools:
        pending = np.any([self.store.status(group) == PENDING for group in stage.writes], axis=0)
        return np.broadcast_to(pending, (self._days.size, pending.shape[-1]))

    def _chains(self, stage: Stage) -> bool:
        alone = stage.lookback_days or stage.writes[0] in stage.reads or stage.seconds_per_cell() > _LIGHT_SECONDS
        cells = min(math.prod(self.store.chunks), self._days.size * self.store.axis(QUOTES, "entity").size)
        return stage.chains and not (alone or stage.may_split(cells))

    def jobs(self) -> Iterator[Job]:
        """Each comes after those that it reads."""
        waiting = (stage for stage, packed in self._pending.items() if packed.any())
        for _, neighbours in itertools.groupby(waiting, lambda stage: self._chains(stage) or stage):
            stages = list(neighbours)
            for block in self.store.windows(whole_history=stages[0].whole_history or stages[0].all_dates):
                pending = {stage: self._pending_in(stage, block) for stage in stages}
                for _, alike in itertools.groupby(stages, lambda stage: pending[stage].tobytes()):  # noqa: B023
                    chain = tuple(alike)
                    if (rows := np.flatnonzero(pending[chain[0]].any(axis=1))).size:
                        yield self._job(chain, block, pending[chain[0]], int(rows[0]), int(rows[-1]) + 1)

    def _pending_in(self, stage: Stage, block: Window) -> Bools:
        first, stop = block.entities.start, block.entities.stop
        packed = self._pending[stage][block.dates, first // 8 : -(-stop // 8)]
        return np.unpackbits(packed, axis=1)[:, first % 8 : first % 8 + stop - first].view(bool)

    def _job(self, stages: tuple[Stage, ...], block: Window, pending: Bools, first: int, stop: int) -> Job:
        entities, start = slice(0, 1) if stages[0].by_date else block.entities, block.dates.start + first
        history = int(start - np.searchsorted(self._days, self._days[start] - stages[0].lookback_days))
        todo = pending[first:stop, : entities.stop - entities.start].copy()
        return Job(stages, Window(slice(start, start + stop - first), entities), history, todo)

    def load(self, job: Job) -> Block:
        return load_block(self.store, job, self.terms)


def load_block(store: Store, job: Job, terms: MarketTerms) -> Block:
    inputs = {group: store.read(group, names, job.reach) for group, names in job.reads.items()}
    rate = stored_rates(store.read(RATES, None, job.reach)) if terms.rate is None else terms.rate
    market = terms.market(rate)
    return Block(inputs, np.pad(job.todo, ((job.history, 0), (0, 0))), market)
