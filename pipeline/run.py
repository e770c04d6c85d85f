"""One run of a study, from its files to a finished store."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from pathlib import Path

from dask.system import CPU_COUNT
from distributed import Client
from rich.console import Console

from hazardgrid.cluster.connect import connect
from hazardgrid.cluster.errors import ClusterError
from hazardgrid.cluster.watch import Watch
from hazardgrid.pipeline.execution import plan, tasks
from hazardgrid.pipeline.execution.dry_run import describe_work
from hazardgrid.pipeline.execution.jobs import Backlog
from hazardgrid.pipeline.execution.progress import progress
from hazardgrid.pipeline.execution.runner import Runner, Tally
from hazardgrid.pipeline.execution.warm_up import warm_up
from hazardgrid.pipeline.inputs import ingest
from hazardgrid.pipeline.inputs.cap_update import cap_slots
from hazardgrid.pipeline.inputs.option_update import slots_for
from hazardgrid.pipeline.inputs.position_update import outdated_by_positions, position_labels
from hazardgrid.pipeline.inputs.update import Update, apply_update, clear_crashed, plan_update
from hazardgrid.pipeline.stage import Stage
from hazardgrid.pipeline.study.against_quotes import check_against_quotes
from hazardgrid.pipeline.study.file import study_text
from hazardgrid.pipeline.study.study import Study
from hazardgrid.storage.store.schema import CAPS, OPTIONS, QUOTES, SET_ASIDE
from hazardgrid.storage.store.store import Place, Store


@dataclasses.dataclass(frozen=True)
class Switches:
    recompute: bool = False
    prune: bool = False
    retry_crashed: bool = False
    dry_run: bool = False
    echo: bool = False
    """Print the study, for a user who did not write it."""


@dataclasses.dataclass(frozen=True)
class _Plan:
    study: Study
    stages: list[Stage]
    outdated: set[str]
    update: Update | None
    """None for a store that has no quotes yet."""


def _plan(study: Study, inputs: ingest.Inputs, store: Store | None, switches: Switches, console: Console) -> _Plan:
    """This only reads, so whatever it refuses leaves the store as it was."""
    study = plan.with_size_defaults(study, inputs.quotes, store)
    if switches.echo:
        console.print(f"Running with these settings, which the store keeps as a study file:\n\n{study_text(study)}")
    slots = slots_for(store, inputs.options), cap_slots(store, inputs.caps), position_labels(store, inputs.positions)
    stages = plan.build_stages(study, store.groups if store else (), *slots)
    if store is None or QUOTES not in store.groups:
        return _Plan(study, stages, set(), None)
    outdated = plan.outdated_groups(study, stages, store, recompute=switches.recompute)
    outdated |= outdated_by_positions(store, inputs.positions, recompute=switches.recompute)
    update = plan_update(store, inputs, prune=switches.prune)
    if update or update.absent:
        console.print(update.summary(store))
    return _Plan(study, stages, outdated, update)


def _prepare(store: Store, inputs: ingest.Inputs, planned: _Plan, switches: Switches) -> None:
    """Bring the inputs in, and leave every cell pending that needs work."""
    study, hashes = planned.study, json.loads(store.attrs.get("inputs", "{}")) | inputs.reading.hashes
    store.remove(planned.outdated)
    store.publish(study=study_text(study), seed=study.seed, versions=tasks.versions(), inputs=json.dumps(hashes))
    needed = {SET_ASIDE, *[OPTIONS] * bool(study.options), *[CAPS] * bool(study.caps)}
    if planned.update is None:
        ingest.store_inputs(store, inputs, plan.block_shape(study, inputs.quotes))
    elif planned.update or not needed.issubset(store.groups):
        apply_update(store, inputs, planned.update)
    plan.create_groups(study, planned.stages, store)
    store.publish()
    if switches.retry_crashed:
        clear_crashed(store)


def _direct(study: Study, store: Store, client: Client) -> tasks.Direct | None:
    if not study.cluster.worker_io:
        return None
    direct = tasks.Direct(store.path.absolute(), store.token, study.market)
    if blind := [address for address, seen in client.run(tasks.sees, direct).items() if not seen]:
        raise ClusterError(
            f"cluster.worker_io: the worker {blind[0]} cannot reach {store.path}; turn it off, or share the store"
        )
    return direct


def _dry_run(study: Study, inputs: ingest.Inputs, path: Place, switches: Switches, console: Console) -> None:
    store, cluster = Store.find(path), study.cluster
    planned = _plan(study, inputs, store, switches, console)
    chunks = store.chunks if store and planned.update is not None else plan.block_shape(study, inputs.quotes)
    workers = (
        cluster.slurm.cores * (cluster.slurm.jobs or cluster.slurm.max_jobs or 1) if cluster.slurm else cluster.workers
    )
    console.print(
        describe_work(
            planned.stages, store, inputs.quotes, planned.update, planned.outdated, chunks, workers or CPU_COUNT
        )
    )


def run_study(
    study: Study,
    folder: Path,
    path: Place,
    switches: Switches,
    *,
    client: Client | None = None,
    console: Console | None = None,
) -> Tally:
    """Compute what the store at `path` lacks. Input and cluster are checked before the store changes."""
    inputs, out = ingest.read_inputs(study, folder), console or Console(quiet=True)
    check_against_quotes(study, inputs.quotes)
    out.print(inputs.reading.summary())
    if switches.dry_run:
        _dry_run(study, inputs, path, switches, out)
        return Tally()

    with Store.writing(path) as store, contextlib.ExitStack() as stack:
        planned = _plan(study, inputs, store, switches, out)
        missing = any(group not in store.groups for stage in planned.stages for group in stage.writes)
        changes = planned.update or planned.outdated or missing or switches.retry_crashed
        if not (changes or any(Backlog(planned.stages, store, study.market).jobs())):
            out.print("Nothing left to do.")
            return Tally()

        watch = Watch(
            client or stack.enter_context(connect(study.cluster, folder)), tasks.versions, study.cluster.patience
        )
        watch.wait_for_workers()
        direct = _direct(study, store, watch.client)
        _prepare(store, inputs, planned, switches)
        backlog = Backlog(planned.stages, store, study.market)
        del inputs, planned  # from here on, blocks come from the store

        costs = [job.seconds for job in backlog.jobs()]
        out.print(f"Computing {len(costs):,} blocks on {watch.threads} worker threads.")
        warm_up(study.models, bands=study.bands.enabled)
        with progress(console, sum(costs)) as finished:
            tally = Runner(backlog, watch, direct, finished).run()
    out.print(f"Computed {tally.blocks:,} blocks in {tally.seconds:.1f} s.")
    return tally
