"""Workers that are present and yet cannot work. The clusters are real, on loopback, and mostly in this process."""

import asyncio
import contextlib
import logging
import sys
import threading
import time

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster, Worker, WorkerPlugin, system
from support import simulated_archive, wait_for

import hazardgrid as hg
from hazardgrid.cluster import local, watch
from hazardgrid.cluster.errors import ClusterError, ClusterUnavailableError
from hazardgrid.pipeline.errors import RunError
from hazardgrid.pipeline.stages.curves import CurveStage

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
STUDY = {
    "models": [],
    "quotes": {"path": simulated_archive(names=1, dates=8)},
    "cluster": {"block_dates": 2, "wait_seconds": 1},
}


@contextlib.contextmanager
def cluster_of(workers, **options):
    options = {"processes": False, "memory_limit": 0, "silence_logs": logging.CRITICAL} | LOOPBACK | options
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(watch, "_LOOK_EVERY_SECONDS", 0.1, raising=False)
    monkeypatch.setattr(watch, "_STRANDED_SECONDS", 0.2, raising=False)


def statuses(store):
    return set(xr.open_zarr(store, group="curves").status.values.flat)


def before_each_block(monkeypatch, action):
    def compute(self, block, parts=(), real=CurveStage.compute):
        action()
        return real(self, block, parts)

    monkeypatch.setattr(CurveStage, "compute", compute)


@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_no_code_is_sent_to_another_python(tmp_path, who):
    with cluster_of(1) as (cluster, client):
        server, received = cluster.scheduler if who == "scheduler" else cluster.workers[0], []
        answer = server.versions()
        answer["host"]["python"] = f"3.{sys.version_info.minor + 1}.0.final.0"
        server.handlers["versions"] = lambda packages=None: answer
        server.handlers["run_function" if who == "scheduler" else "run"] = lambda **code: received.append(code)
        with pytest.raises(ClusterError, match=rf"{who}.* has python 3\.\d+ \(here 3\.\d+\)"):
            hg.run(STUDY, tmp_path / "s.zarr", client)
    assert not received


def test_workers_that_are_paused_for_memory_do_not_count(tmp_path):
    with cluster_of(1, memory_limit="50MB") as (cluster, client):
        wait_for(lambda: not cluster.scheduler.running)
        with pytest.raises(ClusterUnavailableError, match="no worker with enough memory for 1 s"):
            hg.run(STUDY, tmp_path / "s.zarr", client)


@pytest.mark.slow
def test_the_blocks_of_a_worker_that_pauses_go_to_another(tmp_path, monkeypatch):
    def fill_memory():
        if (worker := cluster.workers[0]).state.executing_count:
            worker.memory_manager.memory_limit = 1000
            worker.loop.add_callback(worker.memory_manager.memory_monitor, worker)
        wait_for(lambda: worker.status.name == "paused")

    before_each_block(monkeypatch, fill_memory)
    settings = {"distributed.scheduler.work-stealing": False, "distributed.worker.memory.spill": False}
    with dask.config.set(settings), cluster_of(2) as (cluster, client):
        hg.run(STUDY | {"cluster": {"block_dates": 2}}, tmp_path / "s.zarr", client)
    assert statuses(tmp_path / "s.zarr") == {1}


@pytest.mark.slow
def test_a_task_that_outlasts_each_worker_is_an_error(tmp_path, monkeypatch):
    over = threading.Event()

    class Hasty(Worker):
        async def close(self, **how):
            return await super().close(**how | {"executor_wait": False})

    async def short_lived():
        while not over.is_set():
            options = {"nthreads": 1, "memory_limit": 0, "lifetime": "2s", "dashboard": False} | LOOPBACK
            await (await Hasty(cluster.scheduler_address, **options)).finished()

    before_each_block(monkeypatch, lambda: over.wait(60))
    with cluster_of(0) as (cluster, client):
        lives = asyncio.run_coroutine_threadsafe(short_lived(), cluster.loop.asyncio_loop)
        try:
            with pytest.raises(ClusterUnavailableError, match="curves takes longer than a worker's lifetime"):
                hg.run(STUDY | {"cluster": {}}, tmp_path / "s.zarr", client)
        finally:
            over.set()
            lives.result(60)
    assert statuses(tmp_path / "s.zarr") == {0}


@pytest.mark.slow
def test_a_block_whose_worker_runs_out_of_memory_has_not_crashed(tmp_path):
    class Hungry(WorkerPlugin):
        def setup(self, worker):
            CurveStage.compute = lambda *_: (b"x" * 700_000_000, time.sleep(60))

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster_of(1, processes=True, memory_limit="700MB") as (_, client),
    ):
        client.register_plugin(Hungry())
        with pytest.raises(RunError, match="curves: its workers ran out of memory"):
            hg.run(STUDY | {"cluster": {}}, tmp_path / "s.zarr", client)
    assert statuses(tmp_path / "s.zarr") == {0}


def test_the_local_cluster_has_no_more_workers_than_the_memory_holds(monkeypatch):
    monkeypatch.setattr(local, "CPU_COUNT", 64)
    monkeypatch.setattr(system, "MEMORY_LIMIT", 8 * 10**9)
    assert local.default_workers() == 16
