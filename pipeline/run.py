"""One run of a study, from its files to a finished store; and an ingest, which stops once the quotes are in."""

from __future__ import annotations

import contextlib
import dataclasses
import json

import numpy as np
import xarray as xr
from distributed import Client
from rich.console import Console

from hazardgrid.cluster.errors import ClusterError
from hazardgrid.cluster.local import default_workers
from hazardgrid.cluster.watch import Watch
from hazardgrid.pipeline.execution import plan, tasks
from hazardgrid.pipeline.execution.dry_run import describe_work
from hazardgrid.pipeline.execution.jobs import Backlog
from hazardgrid.pipeline.execution.progress import progress
from hazardgrid.pipeline.execution.runner import Runner, Tally
from hazardgrid.pipeline.execution.warm_up import warm_up
from hazardgrid.pipeline.execution.workers import Workers
from hazardgrid.pipeline.inputs import ingest
from hazardgrid.pipeline.inputs.cap_update import cap_slots
from hazardgrid.pipeline.inputs.ingest import Inputs
from hazardgrid.pipeline.inputs.option_update import slots_for
from hazardgrid.pipeline.inputs.position_update import outdated_by_positions, position_labels
from hazardgrid.pipeline.inputs.update import Update, apply_update, clear_crashed, plan_update
from hazardgrid.pipeline.stage import Stage
from hazardgrid.pipeline.study.against_quotes import check_against_quotes
from hazardgrid.pipeline.study.file import study_text
from hazardgrid.pipeline.study.origin import Origin
from hazardgrid.pipeline.study.study import Study
from hazardgrid.storage.reading.cells.account import Reading
from hazardgrid.storage.store.schema import CAPS, GRID, OPTIONS, QUOTES, SET_ASIDE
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
    chunks: tuple[int, int]


def _update(store: Store | None, inputs: Inputs, prune: bool, console: Console) -> Update | None:
    """What the inputs would change; None for a store that has no quotes yet."""
    if store is None or QUOTES not in store.groups:
        return None
    update = plan_update(store, inputs, prune=prune)
    if update or update.absent:
        console.print(update.summary(store))
    return update


def _sizes(store: Store | None, quotes: xr.Dataset) -> xr.Dataset:
    """The axes that set a study's defaults and blocks. The first run on ingested quotes counts those too."""
    if store is None or QUOTES not in store.groups or "study" in store.attrs:
        return quotes
    return xr.Dataset(coords={name: np.union1d(store.axis(QUOTES, name), quotes[name]) for name in GRID})


def _plan(study: Study, inputs: Inputs, store: Store | None, switches: Switches, console: Console) -> _Plan:
    """This only reads, so whatever it refuses leaves the store as it was."""
    sizes = _sizes(store, inputs.quotes)
    study = plan.with_size_defaults(study, sizes, store)
    if switches.echo:
        console.print(f"Running with these settings, which the store keeps as a study file:\n\n{study_text(study)}")
    slots = slots_for(store, inputs.options), cap_slots(store, inputs.caps), position_labels(store, inputs.positions)
    stages = plan.build_stages(study, store.groups if store else (), *slots)
    if store is None or QUOTES not in store.groups:
        return _Plan(study, stages, set(), None, plan.block_shape(study, sizes))
    outdated = plan.outdated_groups(study, stages, store, recompute=switches.recompute)
    outdated |= outdated_by_positions(store, inputs.positions, recompute=switches.recompute)
    chunks = store.chunks if "study" in store.attrs else plan.block_shape(study, sizes)
    return _Plan(study, stages, outdated, _update(store, inputs, switches.prune, console), chunks)


def _bring_in(store: Store, inputs: Inputs, update: Update | None, chunks: tuple[int, int]) -> None:
    store.publish(inputs=json.dumps(json.loads(store.attrs.get("inputs", "{}")) | inputs.reading.hashes))
    needed = {SET_ASIDE, *[OPTIONS] * (inputs.options is not None), *[CAPS] * (inputs.caps is not None)}
    if update is None:
        ingest.store_inputs(store, inputs, chunks)
    elif update or not needed.issubset(store.groups):
        apply_update(store, inputs, update)


def _prepare(store: Store, inputs: Inputs, planned: _Plan, switches: Switches) -> None:
    """Bring the inputs in, and leave every cell pending that needs work."""
    study = planned.study
    if planned.update is not None and planned.chunks != store.chunks:
        ingest.rechunk(store, planned.chunks)
    with store.transaction():
        store.remove(planned.outdated)
        store.publish(study=study_text(study), seed=study.seed, versions=tasks.versions())
        _bring_in(store, inputs, planned.update, planned.chunks)
        plan.create_groups(study, planned.stages, store)
    if switches.retry_crashed:
        clear_crashed(store)


def direct_writes(study: Study, store: Store, watch: Watch) -> tasks.Direct | None:
    """Workers read and write the store themselves if all of them reach it, or if the study says so."""
    if (asked := study.cluster.worker_io) is False:
        return None
    direct = tasks.Direct(store.path.absolute(), store.token, study.market, None if asked else store.path.route)
    answers = watch.client.run(tasks.sees, direct, workers=sorted(watch.workers), on_error="ignore")
    blind = [address for address, seen in answers.items() if not seen]
    if blind and asked:
        raise ClusterError(
            f"cluster.worker_io: the worker {blind[0]} cannot reach {store.path}; turn it off, or share the store"
        )
    return None if blind else direct


def _dry_run(study: Study, inputs: Inputs, path: Place, switches: Switches, console: Console) -> None:
    store, cluster = Store.find(path), study.cluster
    planned = _plan(study, inputs, store, switches, console)
    workers = (
        cluster.slurm.cores * (cluster.slurm.jobs or cluster.slurm.max_jobs or 1) if cluster.slurm else cluster.workers
    )
    console.print(
        describe_work(
            planned.stages,
            store,
            inputs.quotes,
            planned.update,
            planned.outdated,
            planned.chunks,
            workers or default_workers(),
        )
    )


def run_study(
    study: Study,
    origin: Origin,
    path: Place,
    switches: Switches,
    *,
    client: Client | None = None,
    console: Console | None = None,
) -> Tally:
    """Compute what the store at `path` lacks. Input and cluster are checked before the store changes."""
    out = console or Console(quiet=True)
    with Workers(study.cluster, origin.folder, client) as workers, contextlib.ExitStack() as stack:
        inputs = ingest.read_inputs(study, origin, Store.find(path), map if switches.dry_run else workers.fan_out)
        check_against_quotes(study, inputs.quotes, inputs.old_names)
        out.print(inputs.reading.summary())
        if switches.dry_run:
            _dry_run(study, inputs, path, switches, out)
            return Tally()

        store = stack.enter_context(Store.writing(path))
        planned = _plan(study, inputs, store, switches, out)
        missing = any(group not in store.groups for stage in planned.stages for group in stage.writes)
        changes = planned.update or planned.outdated or missing or switches.retry_crashed
        if not (changes or any(Backlog(planned.stages, store, study.market).jobs())):
            out.print("Nothing left to do.")
            return Tally()

        watch = workers.watch()
        direct = direct_writes(study, store, watch)
        _prepare(store, inputs, planned, switches)
        backlog = Backlog(planned.stages, store, study.market)
        del inputs, planned  # from here on, blocks come from the store

        blocks, costs = zip(*[(len(job.stages), job.seconds) for job in backlog.jobs()] or [(0, 0.0)], strict=True)
        warm_up(study, watch, console)
        writers = "" if direct else ", through the coordinator"
        out.print(f"Computing {sum(blocks):,} blocks on {watch.threads} worker threads{writers}.")
        with progress(console, sum(costs)) as finished:
            tally = Runner(backlog, watch, direct, finished).run()
    out.print(f"Computed {tally.blocks:,} blocks in {tally.seconds:.1f} s.")
    return tally


def ingest_quotes(
    study: Study,
    origin: Origin,
    path: Place,
    *,
    prune: bool = False,
    client: Client | None = None,
    console: Console | None = None,
) -> Reading:
    """Bring a study's quotes into the store at `path`, all of them or none, and compute nothing."""
    out = console or Console(quiet=True)
    with Store.writing(path) as store:
        with Workers(study.cluster, origin.folder, client) as workers:
            inputs = ingest.read_inputs(study, origin, store, workers.fan_out)
        out.print(inputs.reading.summary())
        update = _update(store, inputs, prune, out)
        if update is None or update:
            with store.transaction():
                _bring_in(store, inputs, update, ingest.INGESTED_BLOCK)
        else:
            out.print("Nothing new to store.")
    return inputs.reading
