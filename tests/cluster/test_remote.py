"""The example on a separately started cluster with TLS, on S3, and on SLURM. Everything stays on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Security
from mock_s3 import SECRET
from support import ROOT, assert_same_numbers, command, dask_processes, started, wait_for

import hazardgrid as hg
from hazardgrid._examples import write_example
from hazardgrid.cluster import connect
from hazardgrid.cluster.errors import ClusterError, ClusterUnavailableError
from hazardgrid.cluster.settings import Connection, Slurm, Tls
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store import lock
from hazardgrid.storage.store.store import Store


@pytest.fixture(scope="module")
def example(tmp_path_factory, client):
    study = write_example("roti", tmp_path_factory.mktemp("roti"))
    return study, hg.run(study, study.with_name("local.zarr"), client, models=["cir"])


def certificate(path):
    made = Security.temporary()
    path.write_text(made.tls_client_cert + made.tls_client_key)
    return str(path)


def test_a_remote_cluster_with_tls(example, tmp_path, monkeypatch):
    """The workers run in another folder than the relative store, so they could not write it."""
    (tmp_path / "nodes").mkdir()
    pem, other = certificate(tmp_path / "ours.pem"), certificate(tmp_path / "other.pem")
    tls = ("--tls-ca-file", pem, "--tls-cert", pem, "--tls-key", pem)
    with dask_processes(tmp_path / "nodes", tls, tls) as (address, _):
        done = command(
            "run", example[0], "--store", "s.zarr", "--model", "cir", "--scheduler", address, *tls, cwd=tmp_path
        )
        assert (done.returncode, done.stderr) == (0, "")
        monkeypatch.setattr(connect, "CONNECT_SECONDS", 1)
        with pytest.raises(ClusterError, match="give the TLS files"):
            connect.connect(Connection(scheduler=address))
        for stranger in (
            Connection(scheduler=address, tls=Tls(ca=pem, cert=other)),
            Connection(scheduler=address.replace("tls", "tcp")),
        ):
            with pytest.raises(ClusterUnavailableError):
                connect.connect(stranger)
    assert_same_numbers(example[1], tmp_path / "s.zarr")


def test_a_store_on_s3(example, bucket, client, tmp_path):
    done = command(
        "run",
        example[0],
        "--store",
        "s3://stores/a/roti.zarr",
        "--model",
        "cir",
        "--scheduler",
        client.scheduler.address,
        cwd=tmp_path,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert_same_numbers(example[1], Store.open("s3://stores/a/roti.zarr").as_tree())
    assert SECRET not in done.stdout + (tmp_path / "roti.report.html").read_text()
    assert not any(
        SECRET.encode() in each.get()["Body"].read() for each in bucket.objects.all() if each.key.endswith(".json")
    )
    with pytest.raises(StoreError, match="credentials go in") as refused:
        Store.open(f"s3://test:{SECRET}@stores/a")
    assert SECRET not in str(refused.value)
    with pytest.raises(StoreError, match=r"bucket is missing|cannot be reached"), Store.writing("s3://absent/a"):
        pass


def test_the_lock_on_s3(bucket, monkeypatch):
    with Store.writing("s3://stores/s"), pytest.raises(StoreError, match="another run"), Store.writing("s3://stores/s"):
        pass
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    bucket.put_object(Key="s/.lock", Body=json.dumps({"host": socket.gethostname(), "pid": ended.pid}))
    with Store.writing("s3://stores/s"):
        pass

    monkeypatch.setattr(lock, "LEASE_SECONDS", 2.0)
    bucket.put_object(Key="s/.lock", Body=json.dumps({"host": "elsewhere", "pid": 1}))
    with pytest.raises(StoreError, match="on elsewhere"), Store.writing("s3://stores/s"):
        pass
    time.sleep(2.1)
    with Store.writing("s3://stores/s") as store:
        time.sleep(1.5)
        store.publish()  # the lease has been renewed
        bucket.put_object(Key="s/.lock", Body=b"taken over")
        time.sleep(1.1)
        with pytest.raises(OSError, match="stops writing"):
            store.publish()


def queued():
    return subprocess.run(
        ["squeue", "--noheader", "--format=%i"], capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.mark.slurm
@pytest.mark.parametrize("size", ["jobs = 1, cores = 2", "max_jobs = 2"])
def test_the_example_on_slurm(example, tmp_path, size):
    text = example[0].read_text().replace('"quotes.csv"', f'"{example[0].with_name("quotes.csv")}"')
    slurm = f'slurm = {{{size}, memory = "2GB", host = "127.0.0.1", prologue = ["export TOKEN={SECRET}"]}}'
    (tmp_path / "s.toml").write_text(
        text.replace("[cluster]", f"[cluster]\nwait_seconds = 60\nworker_io = true\n{slurm}")
    )
    with started("run", "s.toml", "--store", "s.zarr", "--model", "cir", cwd=tmp_path) as run:
        wait_for((tmp_path / "s.zarr/curves").exists)
        ours = [each for each in psutil.process_iter(["cwd"]) if each.info["cwd"] == str(tmp_path)]
        assert {each.laddr.ip for process in ours for each in process.net_connections() if each.status == "LISTEN"} == {
            "127.0.0.1"
        }
        output, errors = run.communicate(timeout=200)
    assert (run.returncode, errors) == (0, "")
    assert_same_numbers(example[1], tmp_path / "s.zarr")
    assert "tls://127.0.0.1" in next((tmp_path / "hazardgrid-logs").glob("*.err")).read_text()
    assert SECRET not in output + (tmp_path / "s.zarr/zarr.json").read_text() + (tmp_path / "s.report.html").read_text()
    assert not list(tmp_path.glob(".hazardgrid-tls*"))
    wait_for(lambda: not queued())


@pytest.mark.slurm
def test_workers_retire_before_the_wall_time_and_are_replaced(tmp_path):
    slurm = Slurm(jobs=1, cores=2, walltime="00:01:00", host="127.0.0.1")
    with connect.connect(Connection(slurm=slurm), tmp_path) as client:
        wait_for(lambda: len(client.nthreads()) == 2)
        first = set(client.nthreads())
        wait_for(lambda: len(set(client.nthreads()) - first) == 2, 120)
    assert not any("TIME LIMIT" in log.read_text() for log in (tmp_path / "hazardgrid-logs").iterdir())


@pytest.mark.slurm
def test_a_job_that_slurm_refuses_is_an_error(tmp_path):
    with (
        pytest.raises(ClusterError, match="partition"),
        connect.connect(Connection(slurm=Slurm(jobs=1, queue="absent", host="127.0.0.1")), tmp_path),
    ):
        pass


@pytest.mark.slurm
def test_the_nightly_script(batch, client, tmp_path):
    environment = os.environ | {"HAZARDGRID": str(Path(sys.executable).with_name("hazardgrid"))}
    line = ["sbatch", "--wait", "--mem=2G", ROOT / "cluster/nightly.sbatch", batch / "study.toml", "s.zarr"]
    subprocess.run(line, cwd=tmp_path, env=environment, check=True, timeout=200)
    assert_same_numbers(batch / "clean.zarr", tmp_path / "s.zarr")


@pytest.mark.slurm
def test_a_job_that_dies_is_replaced_in_an_awkward_folder(tmp_path):
    """Also with a certificate whose file holds its key."""
    (folder := tmp_path / "Q1 o'clock #1 100%").mkdir()
    certificate(folder / "both.pem")
    slurm = Slurm(jobs=1, host="127.0.0.1", prologue=[f"mkdir {tmp_path}/once && exit 1"])
    with connect.connect(Connection(slurm=slurm, tls=Tls(ca="both.pem", cert="both.pem")), folder) as client:
        wait_for(client.nthreads, 200)
    assert len(list(folder.glob("hazardgrid-logs/*.err"))) == 2


@pytest.mark.slurm
def test_a_requeued_nightly_job_leaves_one_next_night(tmp_path, write):
    write("stand-in", "#!/bin/sh\necho >>tries; [ $(wc -l <tries) = 2 ] || sleep 300\n").chmod(0o755)

    def slurm(*line):
        environment = os.environ | {"HAZARDGRID": str(tmp_path / "stand-in")}
        return subprocess.run(line, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True).stdout

    options = ("--parsable", "--partition=night", "--account=credit", "--mem=1G", "--time=3:00:00", "--job-name=emea")
    job = slurm("sbatch", *options, ROOT / "cluster/nightly.sbatch", "study.toml", "s.zarr", "02:00").strip()
    try:
        wait_for((tmp_path / "tries").exists)
        slurm("scontrol", "requeue", job)
        wait_for(lambda: slurm("squeue", "--noheader", f"--jobs={job}", "--format=%T").strip() == "PENDING")
        slurm("scontrol", "update", f"job={job}", "StartTime=now")
        wait_for(lambda: job not in queued(), 200)
        assert (tmp_path / "tries").read_text() == "\n\n"
        (waiting,) = slurm("squeue", "--noheader", "--format=%j %P %a %m %l").splitlines()
        assert waiting == "emea night credit 1G 3:00:00"
    finally:
        slurm("scancel", "--name=emea")
