import dataclasses
import io
import re
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from rich.console import Console
from support import MODELS, ROOT, assert_same_numbers, reference, simulated_archive, snapshot

import hazardgrid as hg
from hazardgrid._examples import write_example
from hazardgrid._report.terminal import print_status
from hazardgrid.cluster.errors import ClusterError
from hazardgrid.pipeline import run as pipeline
from hazardgrid.pipeline.errors import RunError
from hazardgrid.pipeline.execution import tasks
from hazardgrid.pipeline.execution.jobs import Backlog
from hazardgrid.pipeline.execution.plan import build_stages, outdated_groups
from hazardgrid.pipeline.run import Switches, run_study
from hazardgrid.pipeline.stages.swaptions import PriceStatus
from hazardgrid.pipeline.study.file import load_study
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.location import Location
from hazardgrid.storage.store.store import Store

STUDY = """
models = ["cir", "ig-ou"]
quotes.path = "q.csv"
calibration.starts = 24
bands.expiries = [1]
[swaptions]
expiries = [0.5, 1]
moneyness = [0.9, 1, 1.3]
methods = ["exact", "mc"]
paths = 17000
"""
SMALL_BLOCKS = "[cluster]\nblock_dates = 2\nblock_entities = 1\nstarts_per_task = 20\npaths_per_task = 100000"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("run")
    simulated_archive(names=2, dates=3).drop([0, 1, 2]).to_csv(folder / "q.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    (folder / "split.toml").write_text(STUDY + SMALL_BLOCKS)
    hg.run(folder / "study.toml", folder / "whole.zarr", client)
    return folder


def run(path, store, client, **options):
    return run_study(*load_study(path), store, Switches(**options), client=client).blocks


def test_the_papers_grids_reach_the_reference_optima(tmp_path, client):
    tree = hg.run(write_example("roti", tmp_path), tmp_path / "s.zarr", client)
    for row in reference("optima").query("feller != 'free'").itertuples():
        assert tree[f"fits/{row.model}"].sse.sel(entity=row.entity, solution=0).item() == pytest.approx(
            row.sse, rel=1e-4
        )
    for model in MODELS:
        assert tree[f"starts/{model}"].outcome.shape == (1, 3, 1296)
        assert (tree[f"starts/{model}"].outcome > 0).all()
        exact, mc = tree[f"swaptions/{model}"], tree[f"checks/mc/{model}"]
        assert (abs(exact.price_bp - mc.price_bp) <= 4 * mc.stderr_bp + 0.002).all()
        assert exact.strike_bp.sel(entity="RBS", expiry=1).values[0, 4] == 235


def test_the_store_is_plain_zarr_with_units_and_provenance(folder):
    with warnings.catch_warnings(action="error"):
        tree = xr.open_datatree(folder / "whole.zarr")
        fits = xr.open_zarr(folder / "whole.zarr", group="fits/cir")
    assert fits.parameters.dims == ("date", "entity", "solution", "parameter")
    assert {"hazardgrid_format", "study", "seed", "versions", "inputs"} <= set(tree.attrs)
    for node in tree.subtree:
        for variable in node.data_vars.values():
            assert variable.attrs["long_name"]
            assert "units" in variable.attrs or variable.dtype.kind in "OT"
    assert fits.status.attrs["flag_meanings"].split()[fits.status.values[0, 0]] == "too_few_tenors"
    assert np.isnan(fits.parameters[0, 0]).all()
    assert tree["swaptions/cir"].status[0, 0] == PriceStatus.NO_FIT


def test_the_store_agrees_with_the_functions(folder):
    tree = xr.open_datatree(folder / "whole.zarr")
    quotes = hg.read_quotes(folder / "q.csv")
    xr.testing.assert_equal(tree["fits/cir"].to_dataset(), hg.calibrate(quotes, "cir", hg.Market(rate=0.02), 24))
    xr.testing.assert_equal(tree["curves"].to_dataset(), hg.bootstrap(quotes, hg.Market(rate=0.02)))
    stored = tree["swaptions/cir"].to_dataset().isel(date=2, entity=1).sel(expiry=1)
    model = hg.CIR(*tree["fits/cir"].parameters.values[2, 1, 1])
    found = hg.swaptions(model, hg.Market(rate=0.02, date=stored.date.values), 1, 5, stored.strike_bp)
    np.testing.assert_allclose(found.implied_vol[0], stored.implied_vol[1])
    np.testing.assert_allclose(stored.strike_bp / stored.strike_bp[1], [0.9, 1, 1.3])
    assert stored.strike_bp[1] == pytest.approx(stored.forward_bp[0].item(), rel=0.02)
    band = tree["bands/cir"].to_dataset().isel(date=2, entity=1, expiry=0)
    assert ((band.low_bp <= stored.price_bp + 1e-6) & (stored.price_bp <= band.high_bp + 1e-6)).all()
    assert stored.relative_difference[0] == pytest.approx(
        stored.price_bp[:, 0].max().item() / stored.price_bp[:, 0].min().item() - 1
    )


def test_workers_blocks_and_batches_change_no_number(folder, tmp_path, client):
    hg.run(folder / "split.toml", tmp_path / "two.zarr", client)
    hg.run(folder / "study.toml", tmp_path / "one.zarr", workers=1)
    for store in ("one.zarr", "two.zarr"):
        assert_same_numbers(folder / "whole.zarr", tmp_path / store)


def test_a_target_error_gives_the_same_numbers_however_it_is_split(folder, tmp_path, client, write):
    text = STUDY.replace("paths = 17000", "target_error_bp = 0.4").replace("q.csv", str(folder / "q.csv"))
    for name, more in (("a", ""), ("b", SMALL_BLOCKS)):
        tree = hg.run(write(f"{name}.toml", text + more), tmp_path / f"{name}.zarr", client, models=["cir"])
    assert_same_numbers(tmp_path / "a.zarr", tmp_path / "b.zarr")
    assert tree["checks/mc/cir"].stderr_bp.max() <= 0.4 < tree["checks/mc/cir"].paths.max() / 10_000


def test_other_names_and_dates_change_no_number(folder, tmp_path, client, write):
    text = STUDY.replace(
        'quotes.path = "q.csv"', f'quotes = {{path = "{folder}/q.csv", entities = "N1", first_date = 2021-01-05}}'
    )
    part = hg.run(write("s.toml", text), tmp_path / "s.zarr", client)["checks/mc/ig-ou"].to_dataset()
    xr.testing.assert_equal(
        part, xr.open_zarr(folder / "whole.zarr", group="checks/mc/ig-ou").sel(date=part.date, entity=part.entity)
    )


def test_a_stopped_run_resumes_with_what_is_missing(folder, tmp_path, client, monkeypatch):
    store, written, write = tmp_path / "s.zarr", [], Store.write

    def dying(self, group, data, *more):
        if len(written) == 14:
            write(self, group, {name: data[name] for name in data if name != "status"}, *more)
            raise KeyboardInterrupt
        written.append(group)
        write(self, group, data, *more)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write", dying)
        run(folder / "split.toml", store, client)
    assert (xr.open_datatree(store)["swaptions/cir"].status == 0).all()
    assert "unfinished" in hg.report(store).read_text()
    done = sum(group.startswith(("curves", "fits")) for group in written)
    assert run(folder / "split.toml", store, client) == 40 - done
    assert_same_numbers(folder / "whole.zarr", store)
    before = snapshot(store)
    assert run(folder / "study.toml", store, client) == 0
    assert snapshot(store) == before


def test_a_failing_block_stops_no_other(folder, tmp_path, client, monkeypatch):
    load = Backlog.load

    def spoilt(self, job):
        block = load(self, job)
        if job.stage.writes[0] == "fits/cir" and job.window.entities.start == 1:
            block.inputs.clear()
        return block

    with monkeypatch.context() as patch, pytest.raises(RunError, match="fits/cir raised KeyError"):
        patch.setattr(Backlog, "load", spoilt)
        run(folder / "split.toml", tmp_path / "s.zarr", client)
    assert run(folder / "split.toml", tmp_path / "s.zarr", client) == 10
    assert_same_numbers(folder / "whole.zarr", tmp_path / "s.zarr")


def test_a_changed_setting_is_named_and_needs_recompute(folder, tmp_path, client, write):
    text, store = STUDY.replace("q.csv", str(folder / "q.csv")), tmp_path / "s.zarr"
    hg.run(write("s.toml", text), store, client, models=["cir"])
    assert run(write("s.toml", text), store, client) == 5  # only the added model
    before, changed = snapshot(store), write("s.toml", text.replace("17000", "18000"))
    with pytest.raises(StoreError, match=r"swaptions\.paths was 17000 and is now 18000.*--recompute"):
        run(changed, store, client)
    assert snapshot(store) == before
    assert run(changed, store, client, recompute=True) == 2
    assert run(write("s.toml", text.replace("= 24", "= 16")), store, client, recompute=True) == 9


def test_expiry_dates_that_pass(folder, tmp_path, client, write):
    text = STUDY.replace("q.csv", str(folder / "q.csv")).replace("[0.5, 1]", "[2021-01-05, 2021-01-06]")
    found = hg.run(write("s.toml", text), tmp_path / "s.zarr", client, models=["cir"])["swaptions/cir"].isel(entity=1)
    assert found.status.values.tolist() == [PriceStatus.OK, PriceStatus.OK, PriceStatus.EXPIRED]
    np.testing.assert_allclose(found.expiry_years * 365, [[1, 2], [np.nan, 1], [np.nan, np.nan]])


def test_workers_may_read_and_write_the_store_themselves(folder, tmp_path, client, write, monkeypatch):
    study = write("s.toml", STUDY.replace("q.csv", str(folder / "q.csv")) + SMALL_BLOCKS + "\nworker_io = true")
    with monkeypatch.context() as patch, pytest.raises(ClusterError, match="cannot reach"):
        patch.setattr(Location, "absolute", lambda self: Location(str(tmp_path / "as the workers see it")))
        run(study, tmp_path / "s.zarr", client)
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]
    monkeypatch.setattr(Backlog, "load", loading_only_what_splits)
    run(study, tmp_path / "s.zarr", client)
    assert_same_numbers(folder / "whole.zarr", tmp_path / "s.zarr")


def loading_only_what_splits(self, job, load=Backlog.load):
    assert job.may_split
    return load(self, job)


@pytest.mark.parametrize("blind", ["never", "from the start", "after the probe"])
def test_workers_write_by_default_if_they_reach_the_store(folder, tmp_path, client, monkeypatch, blind):
    loaded, load, probe = [], Backlog.load, pipeline.direct_writes
    elsewhere = Location(str(tmp_path / "as the workers see it"))
    monkeypatch.setattr(Backlog, "load", lambda self, job: loaded.append(job) or load(self, job))
    if blind == "from the start":
        monkeypatch.setattr(Location, "absolute", lambda self: elsewhere)
    elif blind == "after the probe":
        monkeypatch.setattr(
            pipeline, "direct_writes", lambda *given: dataclasses.replace(probe(*given), location=elsewhere)
        )
    tree = hg.run(folder / "study.toml", tmp_path / "s.zarr", client, models=["cir"])
    assert any("fits/cir" in job.writes for job in loaded) == (blind != "never")
    for group in ("fits/cir", "bands/cir"):
        xr.testing.assert_equal(tree[group].to_dataset(), xr.open_zarr(folder / "whole.zarr", group=group))


def test_a_worker_with_other_aws_settings_does_not_try_the_store(monkeypatch):
    location = Location("s3://bucket/store")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    direct = tasks.Direct(location, "token", None, location.route)
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:2")
    monkeypatch.setattr(Store, "assisting", None)
    assert not tasks.sees(direct)


def test_a_stage_that_fails_in_a_chain_loses_no_other(folder, tmp_path, client, write, monkeypatch):
    study = write("s.toml", STUDY.replace("q.csv", str(folder / "q.csv")) + "[cluster]\nworker_io = false")
    chains, load = [], Backlog.load

    def spoilt(self, job):
        chains.append(job.writes)
        return dataclasses.replace(load(self, job), market=None) if "fits/cir" in job.writes else load(self, job)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="5 blocks are left undone; fits/cir raised"):
        patch.setattr(Backlog, "load", spoilt)
        run(study, tmp_path / "s.zarr", client)
    assert {"curves", "fits/cir", "fits/ig-ou"} <= chains[0]
    assert run(study, tmp_path / "s.zarr", client) == 5
    assert_same_numbers(folder / "whole.zarr", tmp_path / "s.zarr")


def test_a_dry_run_foretells_the_blocks_and_writes_nothing(folder, tmp_path, client, write):
    study, store = write("s.toml", STUDY + SMALL_BLOCKS), tmp_path / "s.zarr"
    for dates in (2, 3):
        write("q.csv", simulated_archive(names=1, dates=3)[: 6 * dates].to_csv(index=False))
        console, before = Console(record=True, quiet=False, width=200), snapshot(tmp_path)
        run_study(*load_study(study), store, Switches(dry_run=True), console=console)
        assert snapshot(tmp_path) == before
        text = console.export_text()
        assert "the store grows by at most" in text
        assert sum(map(int, re.findall(r"^\S+ +(\d+) +\d+$", text, re.MULTILINE))) == run(study, store, client) == 10


def test_a_format_1_store_opens_whole_and_can_be_extended(tmp_path, client):
    """Every later release must pass this with the archive unchanged."""
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.zip", tmp_path)
    store = tmp_path / "format-1.zarr"
    tree = xr.open_datatree(store).load()
    assert tree.attrs["hazardgrid_format"] == 1
    for node in (node for node in tree.subtree if node.data_vars):
        xr.testing.assert_equal(Store.open(store).read(node.path[1:]), node.to_dataset()[list(node.data_vars)])
    page = hg.report(store).read_text()
    assert "Conclusions" in page
    assert "came from a local search" in page
    assert run(tmp_path / "study.toml", store, client) == 0
    with (tmp_path / "q.csv").open("a") as file:
        file.writelines(f"2021-02-01,N0,{tenor}Y,{40 + 5 * tenor}\n" for tenor in (1, 3, 5, 10))
    grown = hg.run(tmp_path / "study.toml", store, client)["fits/cir"].to_dataset()
    assert grown.status[-1, 0] == 1
    xr.testing.assert_equal(grown.isel(date=slice(-1)), tree["fits/cir"].to_dataset())


def test_the_local_bands_of_a_format_1_store_are_named_and_can_be_redone_alone(tmp_path, client):
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.zip", tmp_path)
    store = tmp_path / "format-1.zarr"

    def status():
        print_status(Store.open(store), Console(file=(text := io.StringIO()), width=500))
        return text.getvalue()

    def arrays_but_bands():
        files = {str(path.relative_to(store)): content for path, content in snapshot(store).items()}
        return {name: content for name, content in files.items() if "/" in name and not name.startswith("bands")}

    assert "bands/cir" in (warning := next(line for line in status().splitlines() if "local search" in line))
    assert "--recompute" in warning
    local, rest = xr.open_datatree(store).load()["bands/cir"], arrays_but_bands()
    redone = hg.run(tmp_path / "study.toml", store, client, recompute=True)["bands/cir"]
    assert redone.attrs["search"] == "global"
    assert "local search" not in status()
    assert arrays_but_bands() == rest != {}
    np.testing.assert_array_equal(redone.status, local.status)
    assert not ((redone.low_bp > local.low_bp + 0.05) | (redone.high_bp < local.high_bp - 0.05)).any()


def test_a_format_1_store_of_option_fits_prices_and_sweeps_opens_whole(tmp_path, client):
    """Every later release must pass this with the archive unchanged."""
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1-options.zip", tmp_path)
    store = tmp_path / "format-1.zarr"
    tree = xr.open_datatree(store).load()
    assert {"option_fits", "short_rate", "prices", "sweeps"} < set(tree.children)
    for node in (node for node in tree.subtree if node.data_vars):
        xr.testing.assert_equal(Store.open(store).read(node.path[1:]), node.to_dataset()[list(node.data_vars)])
    assert run(tmp_path / "study.toml", store, client) == 0
    assert "bermudan" in hg.report(store).read_text()


def test_a_group_of_an_earlier_release_is_made_anew_once_a_later_variable_is_needed(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.zip", tmp_path)
    calibration = {"generator": "em", "anchor_vol": 0.5}
    study, _ = load_study(
        tmp_path / "study.toml",
        {"models": ["rs-cir++"], "calibration": calibration, "backtest": None, "swaptions": {"methods": ["mc"]}},
    )
    stages = [each for each in build_stages(study) if each.writes[0].startswith(("regimes_", "option_fits/rs"))]
    with pytest.raises(StoreError, match="it lacks generator, which is now needed"):
        outdated_groups(study, stages, Store.open(tmp_path / "format-1.zarr"), recompute=False)


def test_a_store_has_one_writer_and_a_known_format(folder, tmp_path, client, write):
    with Store.writing(tmp_path / "s.zarr"), pytest.raises(StoreError, match="another run"):
        run(folder / "study.toml", tmp_path / "s.zarr", client)
    write("newer.zarr/zarr.json", '{"attributes": {"hazardgrid_format": 99}}')
    write("mine/notes.txt", "keep")
    before = snapshot(tmp_path)
    for name, message in (("newer.zarr", "has format 99"), ("mine", "not a hazardgrid store")):
        with pytest.raises(StoreError, match=message):
            run(folder / "study.toml", tmp_path / name, client, recompute=True)
    assert snapshot(tmp_path) == before
