import socket
import subprocess
import sys

import psutil
import pytest
import xarray as xr
from distributed import Scheduler, SpecCluster
from support import ROTI_QUOTES

import hazardgrid as hg
from hazardgrid.cluster import connect
from hazardgrid.cluster.errors import ClusterError, ClusterUnavailableError
from hazardgrid.cluster.settings import Connection
from hazardgrid.cluster.watch import Watch
from hazardgrid.pipeline import run
from hazardgrid.pipeline.execution import tasks


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [
        each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
    ]
    assert len(listening) >= 3
    assert set(listening) == {"127.0.0.1"}


def test_no_scheduler_and_no_workers_are_errors(monkeypatch):
    monkeypatch.setattr(connect, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved, pytest.raises(ClusterUnavailableError, match="no Dask scheduler accepts"):
        reserved.bind(("127.0.0.1", 0))
        connect.connect(Connection(scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}"))
    options = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        SpecCluster(scheduler={"cls": Scheduler, "options": options}) as empty,
        connect.connect(Connection(scheduler=empty.scheduler_address)) as client,
        pytest.raises(ClusterUnavailableError, match=r"no worker for 0\.3 s"),
    ):
        Watch(client, tasks.versions, 0.3).wait_for_workers()


@pytest.mark.parametrize("late", [False, True])
def test_a_worker_with_other_versions_is_refused(client, tmp_path, monkeypatch, late):
    def pretend(version):
        from hazardgrid.pipeline.execution.tasks import versions

        versions()["numba"] = version

    def spoil(*_, **__):
        client.run(pretend, "0.1")

    monkeypatch.setattr(run, "warm_up", spoil) if late else spoil()
    try:
        with pytest.raises(ClusterError, match=r"has numba 0\.1 \(here "):
            hg.run(ROTI_QUOTES, tmp_path / "s.zarr", client)
    finally:
        client.run(pretend, tasks.versions()["numba"])
    assert not xr.open_zarr(tmp_path / "s.zarr", group="curves").status.any() if late else not any(tmp_path.iterdir())


def test_a_script_needs_no_main_guard(write, tmp_path):
    code = "import hazardgrid as hg\nprint('began')\n"
    code += f"tree = hg.run({str(ROTI_QUOTES)!r}, 's.zarr', models=['cir'], workers=1)\n"
    done = subprocess.run(
        [sys.executable, write("script.py", code + "print(tree['fits/cir'].status.values, __file__[-9:])")],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.stdout, done.stderr) == ("began\n[[1 1 1]] script.py\n", "")
