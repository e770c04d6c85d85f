"""Jobs on a mock of SLURM's commands. The scheduler is real, and the tests start each job's workers on loopback."""

import itertools
import os
import re
import shlex
import subprocess
import threading
import time

import psutil
import pytest
from distributed import Security, Worker
from support import wait_for

from hazardgrid.cluster import jobs
from hazardgrid.cluster.connect import connect
from hazardgrid.cluster.errors import ClusterUnavailableError
from hazardgrid.cluster.settings import Connection, Slurm, Tls
from hazardgrid.cluster.watch import Watch
from hazardgrid.pipeline.execution import tasks

COMMANDS = {
    "sbatch": '[ -e down ] && { echo "Socket timed out" >&2; exit 1; }\nid=$(($(ls scripts | wc -l) + 1))\n'
    '[ -e dying ] || touch queue/$id; cp "$1" copy; mv copy scripts/$id; echo "Submitted batch job $id"',
    "squeue": '[ -e down ] && { echo "Socket timed out" >&2; exit 1; }\nls queue',
    "scancel": 'cd queue; rm -f "$@"',
}
RELEASED = threading.Event()


class MockSlurm:
    def __init__(self, folder):
        self.folder = folder
        for name in ("scripts", "queue"):
            (folder / name).mkdir(parents=True)
        for name, code in COMMANDS.items():
            (folder / name).write_text(f"#!/bin/sh\ncd {folder}\n{code}\n")
            (folder / name).chmod(0o755)

    @property
    def queue(self):
        return sorted(int(each.name) for each in (self.folder / "queue").iterdir())

    def script(self, job):
        return (self.folder / f"scripts/{job}").read_text()

    def start(self, client, job, cores=1):
        name = re.search(r"--name (\S+)", self.script(job))[1]
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1, "memory_limit": "100GB"}

        async def started(suffix):
            return await Worker(client.scheduler.address, name=name + suffix, **options)

        return [client.sync(started, f"-{core}" if cores > 1 else "") for core in range(cores)]


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path / 'slurm'}:{os.environ['PATH']}")
    for name, seconds in {"TICK": 0.02, "ASK_QUEUE": 0.05, "SPARE": 0.2, "RESTART": 0.2}.items():
        monkeypatch.setattr(jobs, f"_{name}_SECONDS", seconds)
    return MockSlurm(tmp_path / "slurm")


def on_slurm(folder, given_tls=None, **settings):
    return connect(Connection(slurm=Slurm(**{"host": "127.0.0.1", "tls": False} | settings), tls=given_tls), folder)


def worker_arguments(script):
    """As the shell splits them."""
    line = script.strip().splitlines()[-1].partition(" -m ")[2]
    line = re.sub(r'--host "\$\(.*\)"', "", line)
    return subprocess.run(["bash", "-c", f"printf '%s\\n' {line}"], capture_output=True, text=True).stdout.splitlines()


def test_the_job_script_in_an_awkward_folder(slurm, tmp_path):
    (folder := tmp_path / "Q1 o'clock $HOME 100%").mkdir()
    with on_slurm(folder, cores=4, walltime="02:00:00", queue="night", jobs=1, tls=True) as client:
        script, arguments = slurm.script(1), worker_arguments(slurm.script(1))
        assert client.scheduler.address.startswith("tls://127.0.0.1:")
        listening = {each.laddr.ip for each in psutil.Process().net_connections() if each.status == "LISTEN"}
        assert listening == {"127.0.0.1"}
        for option in ("--tls-ca-file", "--tls-cert", "--tls-key"):
            assert os.path.isfile(arguments[arguments.index(option) + 1])  # noqa: PTH113
    for expected in ("-p night", "-t 02:00:00", "--nworkers 4", "--nthreads 1", "--lifetime 6900s", "--mem=4G"):
        assert expected in script
    assert "--dashboard-address 127.0.0.1:0" in script and "PRIVATE KEY" not in script
    logs = shlex.split(re.search(r"#SBATCH -e (.*)", script)[1])
    assert logs == [f"{folder}%/hazardgrid-logs/hazardgrid-%j.err"]
    assert not slurm.queue


def test_a_certificate_that_holds_its_key(slurm, tmp_path):
    made = Security.temporary()
    (tmp_path / "both.pem").write_text(made.tls_client_cert + made.tls_client_key)
    with on_slurm(tmp_path, Tls(ca="both.pem", cert="both.pem"), jobs=1):
        assert "--tls-cert" in slurm.script(1) and "--tls-key" not in slurm.script(1)


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="too little for 32 workers; give 16GB or more"):
        Slurm(jobs=1, host="127.0.0.1", cores=32, memory="2GB")
    with pytest.raises(ValueError, match="give the interface"):
        Slurm(jobs=1)


def test_a_job_that_dies_before_it_connects_is_replaced(slurm, tmp_path):
    with on_slurm(tmp_path, jobs=2):
        wait_for(lambda: slurm.queue == [1, 2], 30)
        (slurm.folder / "down").touch()
        (slurm.folder / "queue/1").unlink()
        time.sleep(0.3)
        (slurm.folder / "down").unlink()
        wait_for(lambda: slurm.queue == [2, 3], 30)


def test_jobs_that_always_die_end_the_run_with_their_last_words(slurm, tmp_path, write):
    (slurm.folder / "dying").touch()
    write("hazardgrid-logs/hazardgrid-5.err", "starting\nModuleNotFoundError: No module named 'distributed'\n")
    with on_slurm(tmp_path, jobs=1) as client, pytest.raises(ClusterUnavailableError, match=r"connect.*No module"):
        Watch(client, tasks.versions, 3600).wait_for_workers()
    assert len(list((slurm.folder / "scripts").iterdir())) == 5


def test_a_job_is_cancelled_only_when_all_its_workers_are_idle(slurm, tmp_path):
    hold = f"__import__('sys').modules[{__name__!r}].RELEASED.wait(60)"
    RELEASED.clear()
    with on_slurm(tmp_path, max_jobs=3, cores=2) as client:
        backlog = [client.submit(time.sleep, 0, key=f"waiting-{each}", resources={"none": 1}) for each in range(200)]
        wait_for(lambda: slurm.queue == [1, 2, 3], 30)
        workers = [slurm.start(client, job, cores=2) for job in (1, 2, 3)]
        busy = [client.submit(eval, hold, workers=workers[job][0].address, pure=False) for job in (0, 2)]
        try:
            wait_for(lambda: sum(map(len, client.processing().values())) == 2)
            client.cancel(backlog)
            wait_for(lambda: len(slurm.queue) < 3, 30)
            time.sleep(0.5)
            assert slurm.queue == [1, 3]
        finally:
            RELEASED.set()
        assert client.gather(busy) == [True, True]
        wait_for(lambda: len(slurm.queue) == 1, 30)
        for worker in itertools.chain(*workers):
            client.sync(worker.close, executor_wait=False)


def test_a_job_whose_workers_have_retired_is_replaced(slurm, tmp_path):
    with on_slurm(tmp_path, jobs=1, cores=2) as client:
        first, second = slurm.start(client, 1, cores=2)
        client.sync(first.close_gracefully)
        time.sleep(0.5)
        assert slurm.queue == [1]
        client.sync(second.close_gracefully)
        wait_for(lambda: slurm.queue == [2], 30)
