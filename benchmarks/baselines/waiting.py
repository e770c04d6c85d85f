"""A run of 5,000 names × 20 years whose workers wait for as long as they would compute, so that a small machine
can hold more than a thousand of them. The scheduler, the workers' processes, the runner and its writes are real."""

from __future__ import annotations

import functools
import pickle
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.cluster.local import local_client
from hazardgrid.cluster.watch import Watch
from hazardgrid.pipeline.execution import plan, tasks
from hazardgrid.pipeline.execution.jobs import Backlog
from hazardgrid.pipeline.execution.runner import Runner, Tally
from hazardgrid.pipeline.run import direct_writes
from hazardgrid.pipeline.study.file import load_study
from hazardgrid.storage.reading.cds.grid import LAYOUT
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, OK, QUOTES
from hazardgrid.storage.store.store import Store

_PROCESSES = 4


def _wait(seconds_a_curve: float, expected: Any, packed: bytes) -> tuple[tasks.Results, float]:
    """In place of `tasks.compute`, whose reads and writes are part of the time."""
    job, source = pickle.loads(packed)
    if not isinstance(source, tasks.Direct):
        raise AssertionError("a block has come through the coordinator")
    time.sleep(seconds := seconds_a_curve * job.cells)
    status = xr.Variable(GRID, np.full(job.todo.shape, OK, dtype=np.int8))
    return {group: {"status": status.copy()} for group in job.writes}, seconds


def _replace_computing(seconds_a_curve: float) -> None:
    tasks.compute = functools.partial(_wait, seconds_a_curve)


def waiting_run(path: Path, seconds_a_curve: float, names: int, dates: int, threads: int) -> Tally:
    """The default study without marks, on a store whose quotes have only their axes."""
    axes = {"date": pd.bdate_range("2005-01-03", periods=dates).values, "entity": [f"N{at:04}" for at in range(names)]}
    grid = {name: schema.axis(name, labels) for name, labels in axes.items()}
    one_curve = schema.blank(LAYOUT, {name: each[:1] for name, each in grid.items()} | {"tenor": np.arange(1.0, 9)})
    sizes = xr.Dataset(grid | {"tenor": one_curve["tenor"].variable})
    study = plan.with_size_defaults(
        load_study({"quotes": {"path": "unread.csv"}, "marks": {"enabled": False}}, {})[0], sizes, None
    )
    stages = plan.build_stages(study)
    with local_client(_PROCESSES, -(-threads // _PROCESSES)) as client, Store.writing(path) as store:
        with store.transaction():
            store.create(QUOTES, one_curve, grid, plan.block_shape(study, sizes))
            plan.create_groups(study, stages, store)
        client.run(_replace_computing, seconds_a_curve)
        (watch := Watch(client, tasks.versions, 60)).wait_for_workers()
        tally = Runner(
            Backlog(stages, store, study.market), watch, direct_writes(study, store, watch), lambda _: None
        ).run()
        if not all((store.status(stage.writes[0]) == OK).all() for stage in (stages[0], stages[-1])):
            raise AssertionError("a block was left out")
        return tally
