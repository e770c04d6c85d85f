"""The lock of a folder, where `flock` does not reach from one node to another."""

import contextlib
import errno
import fcntl
import json
import os
import socket
import subprocess
import sys
import time

import pytest

from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store import lock
from hazardgrid.storage.store.store import Store

ELSEWHERE = json.dumps({"host": "another-node", "pid": 1, "token": "theirs"})


@pytest.fixture(params=["localflock", "noflock"])
def store(request, tmp_path, monkeypatch):
    def flock(*_):
        if request.param == "noflock":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 2.4)
    return tmp_path / "s.zarr"


@contextlib.contextmanager
def on_another_node(store, monkeypatch):
    with contextlib.ExitStack() as stack:
        with monkeypatch.context() as patch:
            patch.setattr(socket, "gethostname", lambda: "another-node")
            opened = stack.enter_context(Store.writing(store))
        yield opened


def test_a_run_on_another_node_is_respected(store, monkeypatch):
    with on_another_node(store, monkeypatch) as first:
        with pytest.raises(StoreError, match=r"another run is writing.*on another-node"), Store.writing(store):
            pass
        first.publish()


def test_also_if_that_nodes_clock_dates_the_file(store, monkeypatch):
    monkeypatch.setattr(os, "utime", lambda path, *_, real=os.utime: real(path, (0, time.time() - 130)))
    monkeypatch.setattr(lock, "LEASE_SECONDS", 4.0)
    with on_another_node(store, monkeypatch):
        os.utime(store / ".lock")
        with pytest.raises(StoreError, match="another run is writing"), Store.writing(store):
            pass


@pytest.mark.parametrize("claim", [ELSEWHERE, ""], ids=["whole", "empty"])
def test_a_claim_that_is_not_renewed_lapses(store, write, claim):
    os.utime(write("s.zarr/.lock", claim), (0, time.time() - 3))
    with Store.writing(store) as opened:
        opened.publish()


def test_a_run_that_died_on_this_node_blocks_nothing(store, write):
    with subprocess.Popen([sys.executable, "-c", ""]) as unreaped:
        os.waitid(os.P_PID, unreaped.pid, os.WEXITED | os.WNOWAIT)
        write("s.zarr/.lock", json.dumps({"host": socket.gethostname(), "pid": unreaped.pid}))
        with Store.writing(store) as opened:
            opened.publish()


def test_a_run_that_has_lost_its_lock_stops_and_leaves_the_new_claim(store):
    with pytest.raises(OSError, match="stops writing"), Store.writing(store) as opened:
        (store / ".lock").write_text(ELSEWHERE)
        opened.publish()
    assert (store / ".lock").read_text() == ELSEWHERE


def test_what_other_tools_leave_in_an_empty_folder(tmp_path):
    (tmp_path / "lost+found").mkdir()
    (tmp_path / ".DS_Store").touch()
    assert Store.find(tmp_path) is None
