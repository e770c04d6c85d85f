"""Ingesting quotes into a store, and running on them. All quotes here are simulated."""

import itertools
import os
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_numbers, simulated_archive, snapshot, started, wait_for

import hazardgrid as hg
from hazardgrid._cli import main
from hazardgrid.pipeline.execution import workers
from hazardgrid.pipeline.inputs import update
from hazardgrid.storage.reading.cds import quotes as cds_quotes
from hazardgrid.storage.reading.cells import loop
from hazardgrid.storage.store import disk, slabs
from hazardgrid.storage.store.store import Store

TABLE = simulated_archive(names=3, dates=40)
TABLE.loc[(TABLE.entity == "N1") & (TABLE.tenor == "5Y") & (TABLE.date > "2021-01-20"), "spread_bp"] = 111.0
DAYS = sorted(set(TABLE.date))
CURVES_ONLY = {"models": []}


def stored(store):
    return xr.open_zarr(store, group="quotes/cds").load()


def whole(store):
    return xr.open_datatree(store, engine="zarr").load()


def daily_files(write, table=TABLE):
    return [write(f"days/{day}.csv", rows.to_csv(index=False)) for day, rows in table.groupby("date")]


@pytest.fixture
def small_slabs(monkeypatch):
    monkeypatch.setattr(cds_quotes, "BATCH_VALUES", 50)
    monkeypatch.setattr(slabs, "SLAB_CELLS", 100)
    monkeypatch.setattr(update, "SLAB_CELLS", 100)


def test_an_ingest_stores_what_read_quotes_reads_and_computes_nothing(tmp_path, write, request):
    daily_files(write)
    expected = hg.read_quotes(TABLE)
    assert expected.stale.any()
    request.getfixturevalue("small_slabs")
    tree = hg.ingest(str(tmp_path / "days/*.csv"), tmp_path / "s.zarr", workers=1)
    xr.testing.assert_equal(tree["quotes/cds"].to_dataset().load(), expected)
    assert set(tree.children) == {"quotes"}
    assert all(day in tree.attrs["inputs"] for day in DAYS)


@pytest.mark.parametrize("seed", range(2))
def test_parts_ingested_in_any_order_give_the_store_of_the_whole(tmp_path, small_slabs, seed):
    part = np.random.default_rng(seed).integers(0, 3, len(TABLE))
    first = TABLE[(TABLE.date >= DAYS[20]) & (TABLE.entity == "N1") & (TABLE.tenor != "3Y")]
    for rows in (first.assign(spread_bp=70.0), *(TABLE[part == each] for each in range(3))):
        hg.ingest(rows, tmp_path / "s.zarr")
    xr.testing.assert_equal(stored(tmp_path / "s.zarr").sortby("entity"), hg.read_quotes(TABLE))


def test_files_are_read_on_the_workers_with_the_same_result(tmp_path, write, client, monkeypatch):
    files = daily_files(write, TABLE[TABLE.date < DAYS[8]])
    expected, here, opened = hg.read_quotes(files), [], loop.opened
    monkeypatch.setattr(loop, "opened", lambda source: here.append(source.path.name) or opened(source))
    files[3].write_text(files[3].read_text() + "\n" * 2000)
    monkeypatch.setattr(workers, "LARGEST_SENT", 2000)
    monkeypatch.chdir(tmp_path)
    hg.ingest("days", "s.zarr", client)
    xr.testing.assert_equal(stored("s.zarr"), expected)
    assert here == [files[3].name]

    files[5].write_text("date,entity,tenor,spread_bp\n01/02/2021,N0,5Y,70\n")
    with pytest.raises(hg.FileError, match=f"{files[5].name}.*--date-order"):
        hg.ingest("days", "s.zarr", client)


def test_a_bad_file_leaves_the_store_as_it_was(tmp_path, write, small_slabs):
    store, files = tmp_path / "s.zarr", daily_files(write, TABLE[TABLE.date < DAYS[8]])
    files[-1].write_text(files[-1].read_text() + f"{DAYS[7]},N9,5Y,oops\n")
    with pytest.raises(hg.FileError, match="oops"):
        hg.ingest(files, store, dirty="error", workers=1)
    assert not store.exists()
    hg.ingest(files[:2], store)
    before = snapshot(store)
    with pytest.raises(hg.FileError, match="oops"):
        hg.ingest(files, store, dirty="error", workers=1)
    hg.ingest(files[:2], store)
    assert snapshot(store) == before


NEXT_DAY = TABLE[TABLE.date == DAYS[6]]
RESTATED = TABLE[TABLE.date == DAYS[2]].assign(spread_bp=lambda rows: rows.spread_bp + 1)
BACK_FILLED = TABLE[TABLE.date == DAYS[0]].assign(entity=lambda rows: rows.entity.replace("N2", "N7"))


@pytest.fixture(scope="module")
def computed(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("computed") / "s.zarr"
    study = CURVES_ONLY | {"quotes": TABLE[TABLE.date.isin(DAYS[1:6])], "cluster": {"block_dates": 4}}
    hg.run(study, store, client)
    return store


@pytest.mark.parametrize("stride", [5, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("night", [pd.concat([NEXT_DAY, RESTATED]), BACK_FILLED], ids=["restated", "back-filled"])
def test_an_ingest_that_dies_at_any_step_leaves_the_old_store_or_the_new(
    computed, tmp_path, monkeypatch, night, stride
):
    """A copy of the store is taken before each change to its files, as a kill at that moment would leave it."""
    store, copies, steps = shutil.copytree(computed, tmp_path / "s.zarr"), [], itertools.count()

    def copying(real, every):
        def step(*arguments):
            if next(steps) % every == 0:
                copies.append(shutil.copytree(store, tmp_path / f"{len(copies)}.zarr", ignore=lambda *_: [".lock"]))
            return real(*arguments)

        return step

    with monkeypatch.context() as patch:
        patch.setattr(disk.Links, "_link", copying(disk.Links._link, stride**2))
        patch.setattr(Store, "_put_catalogue", copying(Store._put_catalogue, 1))
        hg.ingest(night, store)
    old, new = whole(computed), whole(store)
    is_old = [whole(copy).identical(old) for copy in copies]
    assert is_old == sorted(is_old, reverse=True) and is_old[0] and not is_old[-1]
    assert all(whole(copy).equals(new) for copy in copies[sum(is_old) :])
    for copy in copies[sum(is_old) - 1 : sum(is_old) + 1]:
        hg.ingest(night, copy)
        assert whole(copy).identical(new)
        assert not (copy / ".staged").exists()


def test_what_a_killed_ingest_wrote_never_turns_up_later(computed, tmp_path, monkeypatch):
    store, clean = (shutil.copytree(computed, tmp_path / name) for name in ("s.zarr", "clean.zarr"))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Store, "_put_catalogue", lambda *_: 1 / 0)
        hg.ingest(pd.concat([NEXT_DAY, BACK_FILLED]), store)
    for each in (store, clean):
        hg.ingest(TABLE[(TABLE.date == DAYS[9]) & (TABLE.entity == "N0")], each)
    assert whole(store).identical(whole(clean))


def test_a_reader_that_has_the_store_open_still_reads_it_after_a_new_day(computed, tmp_path):
    store = shutil.copytree(computed, tmp_path / "s.zarr")
    opened = xr.open_zarr(store, group="quotes/cds")
    hg.ingest(NEXT_DAY, store)
    xr.testing.assert_equal(opened.load(), stored(computed))


@pytest.mark.slow
@pytest.mark.parametrize("until", [".staged", ".staged/40"])
def test_kill_9_during_an_ingest(computed, tmp_path, until):
    store = shutil.copytree(computed, tmp_path / "s.zarr")
    simulated_archive(names=20, dates=1500).to_csv(tmp_path / "q.csv", index=False)
    with started("ingest", tmp_path / "q.csv", "--store", store) as process:
        wait_for((store / until).exists)
        os.killpg(process.pid, signal.SIGKILL)
    assert whole(store).identical(whole(computed))
    assert hg.ingest(tmp_path / "q.csv", store)["quotes/cds"].sizes["date"] == 1500


RATES = pd.DataFrame({"date": DAYS[:2], "1Y zero %": [1.0, 1.1], "10Y zero %": [2.0, 2.2]})
FEW = TABLE[TABLE.date < DAYS[3]]
STUDY = {
    "models": ["cir"],
    "swaptions": {"expiries": [1], "moneyness": [1]},
    "bands": {"enabled": False},
    "cluster": {"block_dates": 2},
}


def test_a_run_after_an_ingest_and_one_without_files_equal_a_run_from_files(tmp_path, write, client):
    files = {"quotes": {"path": write("q.csv", FEW.to_csv(index=False))}}
    files["market"] = {"rates": write("r.csv", RATES.to_csv(index=False))}
    expected = hg.run(STUDY | files, tmp_path / "files.zarr", client)
    assert "starts" in expected.children and (expected["fits/cir"].status == 1).all()

    hg.ingest(FEW, tmp_path / "ingested.zarr")
    assert_same_numbers(expected, hg.run(STUDY | {"market": {"rates": RATES}}, tmp_path / "ingested.zarr", client))
    assert Store.open(tmp_path / "ingested.zarr").chunks == Store.open(tmp_path / "files.zarr").chunks
    in_memory = {"quotes": hg.read_quotes(FEW).spread_bp[::-1], "market": {"rate": hg.read_rates(RATES)}}
    assert_same_numbers(expected, hg.run(STUDY | in_memory, tmp_path / "dataset.zarr", client))


def test_an_ingested_date_has_the_latest_curve_until_it_gets_its_own(tmp_path, client):
    store, study = tmp_path / "s.zarr", CURVES_ONLY | {"cluster": {"block_dates": 1}}
    hg.run(study | {"quotes": FEW[FEW.date == DAYS[0]], "market": {"rates": RATES[:1]}}, store, client)
    assert hg.ingest(FEW, store)["quotes/rates"].age_days.values.tolist() == [0, 1, 2]
    assert (whole(store)["curves"].status[:, 0] == [1, 0, 0]).all()
    expected = hg.run(study | {"quotes": FEW, "market": {"rates": RATES}}, tmp_path / "whole.zarr", client)
    assert_same_numbers(expected, hg.run(study | {"market": {"rates": RATES[1:]}}, store, client))


def test_options_and_caps_may_be_dataframes_or_datasets(tmp_path, client):
    options = pd.DataFrame({"date": DAYS[0], "entity": "N0", "expiry": "3M", "strike_bp": [60, 70], "vol %": [50, 55]})
    caps = pd.DataFrame({"date": DAYS[0], "maturity": ["2Y", "5Y"], "strike %": 2.0, "black vol %": [30.0, 25.0]})
    study = CURVES_ONLY | {"quotes": FEW[FEW.date == DAYS[0]]}
    frames = {"options": {"path": options, "contract": "single-name"}, "caps": {"path": caps, "starts": 1}}
    tree = hg.run(study | frames, tmp_path / "frames.zarr", client)
    assert tree["quotes/options"].mid_vol.sel(entity="N0").values.ravel().tolist() == [0.5, 0.55]
    assert tree["quotes/caps"].black_vol.values.ravel().tolist() == [0.3, 0.25]
    datasets = {"options": hg.read_option_quotes(options, contract="single-name")}
    datasets["caps"] = {"path": hg.read_cap_quotes(caps), "starts": 1}
    assert_same_numbers(tree, hg.run(study | datasets, tmp_path / "datasets.zarr", client))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({}, "quotes: is missing, and the store holds none"),
        ({"quotes": FEW, "modls": []}, "modls: unknown key"),
        ({"quotes": FEW, "market": {"rates": xr.Dataset()}}, "rates: cannot be a Dataset"),
        (hg.read_quotes(FEW).isel(date=0, drop=True), "need the coordinates entity and date"),
        (hg.read_quotes(FEW).isel(date=[0, 0]), "a date twice"),
        (7, "quotes.path"),
    ],
)
def test_a_study_that_cannot_be_run_says_why(tmp_path, study, message):
    with pytest.raises(ValueError, match=message):
        hg.run(study, tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr").exists()


def test_the_commands(tmp_path, write, client, monkeypatch, capsys):
    def command(line):
        monkeypatch.setattr(sys, "argv", ["hazardgrid", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    daily_files(write, FEW[FEW.entity == "N0"])
    monkeypatch.chdir(tmp_path)
    code, output = command("ingest days/*-04.csv days/*-05.csv --store s.zarr --unit bp")
    assert code == 0 and "12 quotes: 1 name" in output
    assert command("status s.zarr")[0] == 0
    code, output = command("report s.zarr")
    assert code == 2 and "hazardgrid run" in output
    write("s.toml", "models = []")
    assert command(f"run s.toml --store s.zarr --scheduler {client.scheduler.address}")[0] == 0
    assert "1 new dates" in command("ingest days --store s.zarr")[1]
    assert command(f"run s.zarr --store s.zarr --scheduler {client.scheduler.address}")[0] == 0
    tree = whole("s.zarr")
    assert tree["curves"].status.values.ravel().tolist() == [1, 1, 1] and "fits" not in tree.children
