"""One run of a study, from its files to a finished store."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib.metadata
import json
import time
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

from hazardgrid.cluster.connect import connect
from hazardgrid.models.numerics.jit import kernel_version
from hazardgrid.pipeline import ingest, plan
from hazardgrid.pipeline.jobs import Backlog
from hazardgrid.pipeline.progress import progress
from hazardgrid.pipeline.runner import run_jobs
from hazardgrid.pipeline.study import Study
from hazardgrid.pipeline.study_file import study_text
from hazardgrid.pipeline.update import apply_update, plan_update
from hazardgrid.pipeline.warm_up import warm_up
from hazardgrid.storage.schema import QUOTES, SET_ASIDE
from hazardgrid.storage.store import Store

if TYPE_CHECKING:
    from distributed import Client

_PACKAGES = ("hazardgrid", "numpy", "scipy", "numba", "xarray", "zarr", "dask", "distributed")


@dataclasses.dataclass(frozen=True)
class RunResult:
    blocks: int
    """How many blocks this run computed."""
    seconds: float


def versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _PACKAGES} | {"kernels": kernel_version()}


def run_study(
    study: Study,
    folder: Path,
    path: Path,
    *,
    client: Client | None = None,
    recompute: bool = False,
    prune: bool = False,
    console: Console | None = None,
    echo: bool = False,
) -> RunResult:
    """Compute what the store at `path` lacks. All input is checked before the store changes.

    `echo` prints the study, for a user who did not write it.
    """
    began, say = time.monotonic(), (console or Console(quiet=True)).print
    inputs = ingest.read_inputs(study, folder)
    reading, quotes, cluster = inputs.reading, inputs.quotes, study.cluster
    plan.check_against_quotes(study, quotes)
    say(reading.summary())

    with Store.writing(path) as store, contextlib.ExitStack() as stack:
        study = plan.with_size_defaults(study, quotes, store)
        if echo:
            say(f"Running with these settings, which the store keeps as a study file:\n\n{study_text(study)}")
        stages = plan.build_stages(study, store.groups)
        outdated = plan.outdated_groups(study, stages, store, recompute=recompute)
        update = plan_update(store, inputs, prune=prune) if QUOTES in store.groups else None
        if update is not None and (update or update.absent):
            say(update.summary(store))
        missing = any(group not in store.groups for stage in stages for group in stage.writes)
        if not (update or outdated or missing or any(Backlog(stages, store, study.market).jobs())):
            return RunResult(0, time.monotonic() - began)

        client = stack.enter_context(
            connect(client, workers=cluster.workers, scheduler=cluster.scheduler, wait_seconds=cluster.wait_seconds)
        )
        store.remove(outdated)
        hashes = json.loads(store.attrs.get("inputs", "{}")) | reading.hashes
        store.publish(study=study_text(study), seed=study.seed, versions=versions(), inputs=json.dumps(hashes))
        if update is None:
            ingest.store_inputs(store, inputs, plan.block_shape(cluster, quotes))
        elif update or SET_ASIDE not in store.groups:
            apply_update(store, inputs, update)
        plan.create_groups(study, stages, store)
        store.publish()

        backlog = Backlog(stages, store, study.market)
        costs = [job.seconds for job in backlog.jobs()]
        say(f"Computing {len(costs):,} blocks on {len(client.nthreads())} workers.")
        warm_up(study.models, bands=study.bands.enabled)
        with progress(console, sum(costs)) as finished:
            run_jobs(backlog, client, finished)
    return RunResult(len(costs), time.monotonic() - began)
