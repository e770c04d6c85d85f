import socket
import subprocess
import sys

import psutil
import pytest
from distributed import Scheduler, SpecCluster
from support import ROTI_QUOTES

from hazardgrid.cluster import connect
from hazardgrid.cluster.errors import ClusterError


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [
        each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
    ]
    assert len(listening) >= 3
    assert set(listening) == {"127.0.0.1"}


def test_a_scheduler_is_reached_by_its_address(client):
    with connect.connect(scheduler=client.scheduler.address) as other:
        assert other.submit(sum, [1, 2]).result() == 3


def test_no_scheduler_and_no_workers_are_errors(monkeypatch):
    monkeypatch.setattr(connect, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ClusterError, match="no Dask scheduler answers"), connect.connect(scheduler=address):
            pass
    options = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        SpecCluster(scheduler={"cls": Scheduler, "options": options}) as empty,
        pytest.raises(ClusterError, match="no worker"),
        connect.connect(scheduler=empty.scheduler_address, wait_seconds=0.3),
    ):
        pass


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
