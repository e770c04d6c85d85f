"""Stores on moto's S3, on loopback, with faults put between it and the client."""

import json
import sys
import time

import pytest
import xarray as xr
from support import small_study

import hazardgrid as hg
from hazardgrid._cli import main
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store import bucket as bucket_module, lock
from hazardgrid.storage.store.store import Store

URL, QUOTES = "s3://stores/s", small_study()["quotes"]["path"]


@pytest.mark.slow
def test_a_burst_of_refusals_is_waited_out(bucket):
    ends = []

    def slow_down(method, path):
        if "/spread_bp/c" in path:
            ends.append(time.monotonic() + 3)
        return "refused" if ends and time.monotonic() < ends[0] else None

    bucket.fault = slow_down
    xr.testing.assert_equal(hg.ingest(QUOTES, URL)["quotes/cds"].to_dataset().load(), hg.read_quotes(QUOTES))
    assert ends


def test_an_outage_ends_in_one_line(bucket, monkeypatch, capsys, tmp_path):
    hg.ingest(QUOTES, URL)
    monkeypatch.setattr(bucket_module, "RETRY_SECONDS", 0.1)
    monkeypatch.setattr(sys, "argv", ["hazardgrid", "export", URL, "quotes/cds", "-o", str(tmp_path / "q.csv")])
    bucket.fault = lambda method, path: "refused" if "/spread_bp/c" in path else None
    with pytest.raises(SystemExit) as stopped:
        main()
    assert stopped.value.code == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{URL}: cannot be reached" in line


@pytest.mark.parametrize("lost", [1, pytest.param(2, marks=pytest.mark.slow)], ids=["taking", "renewing"])
def test_a_lease_write_whose_reply_is_lost(bucket, monkeypatch, lost):
    writes = []

    def lose(method, path):
        if method == "PUT" and path.endswith("/.lock"):
            writes.append(path)
            return "unanswered" if len(writes) == lost else None
        return None

    monkeypatch.setattr(lock, "LEASE_SECONDS", 2.0)
    bucket.fault = lose
    with Store.writing(URL) as store:
        time.sleep(1.4 * (lost - 1))
        store.publish()
    assert len(writes) > lost and not list(bucket.objects.all())


@pytest.mark.parametrize("ahead", [130, pytest.param(-130, marks=pytest.mark.slow)])
def test_this_machines_clock_decides_nothing(bucket, monkeypatch, ahead):
    bucket.put_object(Key="s/.lock", Body=json.dumps({"host": "elsewhere", "pid": 1}))

    class Clock:
        monotonic, strftime, sleep = time.monotonic, time.strftime, time.sleep

        def time():
            return time.time() + ahead

    monkeypatch.setattr(lock, "time", Clock)
    with pytest.raises(StoreError, match="on elsewhere"), Store.writing(URL):
        pass
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.0)
    time.sleep(1)
    with Store.writing(URL):
        pass


def test_a_folder_made_in_a_console(bucket):
    bucket.put_object(Key="s/", Body=b"")
    assert "quotes" in hg.ingest(QUOTES, URL)
    bucket.put_object(Key="other/", Body=b"")
    bucket.put_object(Key="other/notes.txt", Body=b"not ours")
    with pytest.raises(StoreError, match="not a hazardgrid store"):
        hg.ingest(QUOTES, "s3://stores/other")
