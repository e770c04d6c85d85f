"""Real processes meet real faults. The store must open, show nothing unfinished as done, and be finished by a rerun."""

import contextlib
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import dask
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import WorkerPlugin
from support import assert_same_numbers, command, dask_processes, started, wait_for

import hazardgrid as hg
from hazardgrid.cluster.local import local_client
from hazardgrid.storage.store import arrays
from hazardgrid.storage.store.schema import CRASHED
from hazardgrid.storage.store.store import Store


def assert_sound_then_finish(batch, store, client):
    """Returns the share of cells that were done."""
    clean, done = xr.open_datatree(batch / "clean.zarr"), []
    for node in xr.open_datatree(store).subtree if (store / "zarr.json").exists() else ():
        if "status" in node.data_vars:
            ours = node.to_dataset().load()
            theirs = clean[node.path].to_dataset().sel(date=ours.date, entity=ours.entity)
            xr.testing.assert_equal(ours.where(ours.status > 0), theirs.where(ours.status > 0))
            done.append(float((ours.status > 0).mean()))
    hg.run(batch / "study.toml", store, client)
    assert_same_numbers(batch / "clean.zarr", store)
    return np.mean(done or [0])


@contextlib.contextmanager
def running(batch, store, *more, until="fits/cir/status/c.0.0"):
    with started("run", batch / "study.toml", "--store", store, *more) as run:
        try:
            wait_for((store / until).exists)
            yield run
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
def test_kill_9_at_a_random_moment(batch, tmp_path, client, seed):
    """The moments are spread over the making of the groups and the writing of each."""
    rng, store = np.random.default_rng(seed), tmp_path / "s.zarr"
    until = ("fits/cir/sse/c.0.0.0", "quotes", "fits", "curves/hazard/c.0.0.0", "swaptions/cir/status/c.0.0")[seed % 5]
    with running(batch, store, until=until):
        time.sleep(rng.uniform(0, 0.4))
    assert assert_sound_then_finish(batch, store, client) < 1


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_run_and_its_workers(batch, tmp_path, client, sent):
    with running(batch, tmp_path / "s.zarr") as run:
        children = psutil.Process(run.pid).children(recursive=True)
        assert Store.open(tmp_path / "s.zarr").writer.startswith(f"process {run.pid} ")
        with pytest.raises(ValueError, match="another run is writing"), Store.writing(tmp_path / "s.zarr"):
            pass
        (os.killpg if sent == signal.SIGINT else os.kill)(run.pid, sent)  # Ctrl-C reaches the whole group
        _, errors = run.communicate(timeout=60)
        assert run.returncode == 1
        assert errors.strip().startswith("hazardgrid: interrupted")
        wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in children), 20)
    assert 0 < assert_sound_then_finish(batch, tmp_path / "s.zarr", client) < 1


@pytest.mark.slow
def test_a_killed_worker_costs_only_time(batch, tmp_path):
    with running(batch, tmp_path / "s.zarr") as run:
        started = psutil.Process(run.pid).children(recursive=True)
        max(started, key=lambda each: each.num_threads()).kill()
        run.communicate(timeout=120)
    assert run.returncode == 0
    assert_same_numbers(batch / "clean.zarr", tmp_path / "s.zarr")


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run(batch, tmp_path, client):
    with (
        dask_processes(tmp_path) as (address, scheduler),
        running(batch, tmp_path / "s.zarr", "--scheduler", address) as run,
    ):
        scheduler.kill()
        _, errors = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "lost the Dask scheduler" in errors.splitlines()[-1]
    assert assert_sound_then_finish(batch, tmp_path / "s.zarr", client) < 1


@pytest.mark.slow
def test_a_full_disk(batch, tmp_path, client):
    """A small tmpfs, in a mount namespace of the test's own."""
    (tmp_path / "disk").mkdir()
    mount = f"mount -t tmpfs -o size=1500k tmpfs {tmp_path}/disk"
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "sh", "-c", mount]).returncode:
        pytest.skip("this machine allows no mount namespace")
    run = (
        f"{sys.executable} -m hazardgrid run {batch}/study.toml --store {tmp_path}/disk/s.zarr --scheduler "
        f"{client.scheduler.address}"
    )
    script = f"{mount} && {run}; code=$?; cp -r {tmp_path}/disk/s.zarr {tmp_path}; exit $code"
    done = subprocess.run(["unshare", "-rm", "sh", "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "No space left" in done.stderr
    assert 0 < assert_sound_then_finish(batch, tmp_path / "s.zarr", client) < 1


def test_a_write_that_fails(batch, tmp_path, client):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = command(
        "run",
        batch / "study.toml",
        "--store",
        tmp_path / "s.zarr",
        "--scheduler",
        client.scheduler.address,
        preexec_fn=limit,
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert_sound_then_finish(batch, tmp_path / "s.zarr", client)


@pytest.mark.parametrize("moment", ["copy_values", pytest.param("delete_other_chunks", marks=pytest.mark.slow)])
def test_a_run_that_dies_while_back_filling(batch, tmp_path, client, monkeypatch, moment):
    lines = (batch / "q.csv").read_text().splitlines(keepends=True)
    (tmp_path / "q.csv").write_text("".join(line for line in lines if not line.startswith("2021-01-06")))
    hg.run(shutil.copy(batch / "study.toml", tmp_path), tmp_path / "s.zarr", client)
    calls, real = iter(range(9)), getattr(arrays, moment)
    with monkeypatch.context() as patch, pytest.raises(IndexError):
        patch.setattr(arrays, moment, lambda *arguments: [real][next(calls) // 8](*arguments))
        hg.run(batch / "study.toml", tmp_path / "s.zarr", client)
    assert assert_sound_then_finish(batch, tmp_path / "s.zarr", client) > 0.9


@pytest.mark.slow
def test_a_block_that_always_crashes_its_worker_ends_as_a_status(batch, tmp_path, client):
    class Poison(WorkerPlugin):
        def setup(self, worker):
            from hazardgrid.pipeline.stages.fitting.fits import FitStage

            def compute(self, block, parts=(), real=FitStage.compute):
                if any(str(date) == "2021-01-04" and entity == "N1" for _, date, entity in block.cells()):
                    os._exit(1)
                return real(self, block, parts)

            FitStage.compute = compute

    store = tmp_path / "s.zarr"
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), local_client(2) as poisoned:
        poisoned.register_plugin(Poison())
        fits = hg.run(batch / "study.toml", store, poisoned)["fits/cir"].to_dataset()
    assert np.argwhere(fits.status.values == CRASHED).tolist() == [[row, 1] for row in range(8)]
    xr.testing.assert_equal(
        fits.isel(date=slice(8, None)), xr.open_zarr(batch / "clean.zarr", group="fits/cir").isel(date=slice(8, None))
    )
    assert "8 crashed (first: N1, 2021-01-04)" in command("status", store).stdout
    hg.run(batch / "study.toml", store, client, retry_crashed=True)
    assert_same_numbers(batch / "clean.zarr", store)
