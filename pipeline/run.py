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
from hazardgrid.pipeline.progress import progress
from hazardgrid.pipeline.runner import pending_jobs, run_jobs
from hazardgrid.pipeline.study import Study
from hazardgrid.pipeline.study_file import study_text
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.schema import QUOTES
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
    console: Console | None = None,
    echo: bool = False,
) -> RunResult:
    """Compute what the store at `path` lacks. All input is checked before the store changes.

    `echo` prints the study, for a user who did not write it.
    """
    began, say = time.monotonic(), (console or Console(quiet=True)).print
    inputs = ingest.read_inputs(study, folder)
    reading, quotes, market, cluster = inputs.reading, inputs.quotes, inputs.market, study.cluster
    plan.check_against_quotes(study, quotes)
    say(reading.summary())
    if echo:
        say(f"Running with these settings, which the store keeps as a study file:\n\n{study_text(study)}")

    with Store.writing(path) as store, contextlib.ExitStack() as stack:
        stages = plan.build_stages(study, quotes, store.groups)
        outdated = plan.outdated_groups(study, stages, store, recompute=recompute)
        fresh = QUOTES not in store.groups or not ingest.same_inputs(store, inputs)
        if fresh and QUOTES in store.groups and not recompute:
            raise StoreError(
                f"{path}: holds other quotes or rates; add --recompute to replace its results, or use another store"
            )
        missing = any(group not in store.groups for stage in stages for group in stage.writes)
        if not (fresh or outdated or missing or any(pending_jobs(stages, store))):
            return RunResult(0, time.monotonic() - began)

        client = stack.enter_context(
            connect(client, workers=cluster.workers, scheduler=cluster.scheduler, wait_seconds=cluster.wait_seconds)
        )
        store.remove(store.groups if fresh else outdated)
        store.publish(study=study_text(study), seed=study.seed, versions=versions(), inputs=json.dumps(reading.hashes))
        if fresh:
            ingest.store_inputs(store, inputs, plan.block_shape(cluster, quotes))
        plan.create_groups(study, stages, store, quotes)
        store.publish()

        costs = [job.seconds for job in pending_jobs(stages, store)]
        say(f"Computing {len(costs):,} blocks on {len(client.nthreads())} workers.")
        for stage in stages:
            stage.compile()
        with progress(console, sum(costs)) as finished:
            run_jobs(stages, store, market, client, finished)
    return RunResult(len(costs), time.monotonic() - began)
