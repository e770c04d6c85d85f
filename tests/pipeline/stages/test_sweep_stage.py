"""Sweeps in a study, on real workers and stores. All quotes are simulated."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_numbers, simulated_archive

import hazardgrid as hg
from hazardgrid._examples import write_example
from hazardgrid._report.page import write_report
from hazardgrid.cluster.local import local_client
from hazardgrid.models.registry import BUILT_IN
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.stages.prices import BookStatus
from hazardgrid.pipeline.study.books import books_of
from hazardgrid.pipeline.study.file import load_study, study_text
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.store import Store

STUDY = """models = []
quotes.path = "q.csv"
sets.ou = {model = "gamma-ou++", lambda0 = 0.001, theta = 0.4, a = 0.5, b = 80}
sets.forward = {model = "hjm", sigma = 0.1, rate_sigma = 0.05, v_sigma = 0.5, rho_rate_spread = 0.3}
contracts.cds = {type = "cds", tenor = 2, fair_coupon = true, paths = 256}
[sweeps.smile]
set = "ou"
contract = {type = "swaption", expiries = 1}
grid = {tenor = [3, 2], moneyness = {low = 0.9, high = 1.3, points = 3}, kind = ["payer", "receiver"]}
[sweeps.shape]
title = "The <shape>"
set = "forward"
distribution = {horizon = 1, maturity = 2}
grid = {v_sigma = [0, 0.5, 1]}
paths = 512
"""
CIR = "lambda0 = 0.01, kappa = 0.3, theta = 0.02, sigma = 0.1"


def prepare(folder, study=STUDY, quotes=None):
    (simulated_archive(names=1, dates=2) if quotes is None else quotes).to_csv(folder / "q.csv", index=False)
    (folder / "s.toml").write_text(study)
    return folder / "s.toml", folder / "s.zarr"


@pytest.fixture(scope="module")
def done(tmp_path_factory, client):
    study, store = prepare(tmp_path_factory.mktemp("sweeps"))
    hg.run(study, store, client)
    return store


def test_the_store_holds_what_python_gives(done, tmp_path):
    stored = xr.open_zarr(done, group="sweeps/smile").isel(date=1, entity=0, drop=True)
    quotes, market = hg.read_quotes(done.with_name("q.csv")), hg.Market(rate=0.02, date="2021-01-05")
    model = hg.Shifted(hg.GammaOU(0.001, 0.4, 0.5, 80), hg.hazard_curve(quotes.isel(date=1, entity=0), market))
    grid = {"tenor": [3, 2], "moneyness": [0.9, 1.1, 1.3], "kind": ["payer", "receiver"]}
    expected = hg.sweep(model, market, hg.Swaption(1), grid)
    xr.testing.assert_allclose(stored[["price_bp", "implied_vol"]], expected[["price_bp", "implied_vol"]])
    assert stored["status"] == 1
    assert xr.open_zarr(done, group="prices/forward")["correlation"].values.tolist() == [0.3]

    table = pd.read_csv(hg.export(done, "sweeps/smile", tmp_path / "smile.csv"))
    assert list(table.columns[:5]) == ["date", "entity", "tenor", "moneyness", "kind"]
    np.testing.assert_allclose(table["price_bp"][12:], stored["price_bp"].values.ravel())
    table = pd.read_csv(hg.export(done, "sweeps/shape", tmp_path / "shape.csv"))
    np.testing.assert_allclose(table["kurtosis"], xr.open_zarr(done, group="sweeps/shape")["kurtosis"].values.ravel())


def test_many_parts_and_a_resumed_run_store_the_same_numbers(done, tmp_path, client):
    split = STUDY + "[cluster]\nseconds_per_task = 0.002\nblock_dates = 1"
    hg.run(*prepare(tmp_path, split, simulated_archive(names=1, dates=2)[:6]), client)
    study, store = prepare(tmp_path, split)
    hg.run(study, store, client)
    assert_same_numbers(done, store)
    with Store.writing(store) as opened:  # as a run leaves it that dies while it writes
        data = opened.read("sweeps/shape")
        data["status"][0], data["kurtosis"][0] = 0, -1
        opened.write("sweeps/shape", data)
    hg.run(study, store, client)
    assert_same_numbers(done, store)


@pytest.mark.slow
def test_one_worker_stores_the_same_numbers(done, tmp_path):
    with local_client(1) as alone:
        assert_same_numbers(done, hg.run(*prepare(tmp_path), alone))


@pytest.mark.slow
def test_a_sweep_around_a_fitted_model_passes_through_its_price(tmp_path, client):
    payer = "{type = 'swaption', expiries = 1, paths = 512, method = 'mc'}"
    study = f"""models = ["cir++"]
quotes.path = "q.csv"
calibration.option_starts = 2
swaptions.enabled = false
short_rate = {{x0 = 0.01, kappa = 0.4, theta = 0.03, sigma = 0.08}}
pricing.correlations = [0.5]
contracts.payer = {payer}
sweeps.rho = {{set = "cir++", contract = {payer}, grid.correlation = [0, 0.5]}}"""
    tree = hg.run(*prepare(tmp_path, study), client)
    swept = tree["sweeps/rho"]["price_bp"].values
    np.testing.assert_array_equal(swept[..., 1], tree["prices/cir++"]["price_bp"].values[:, :, 0, 0, 0])
    assert (abs(swept[..., 0] - swept[..., 1]) > 0).all()


def test_a_new_quoted_tenor_leaves_a_swept_one_alone(done, tmp_path, client):
    study, store = prepare(tmp_path, quotes=simulated_archive(names=1, dates=3, tenors=(1, 2, 3, 4, 5, 7, 10)))
    shutil.copytree(done, store)
    grown = hg.run(study, store, client)["sweeps/smile"]
    assert grown["tenor"].values.tolist() == [3, 2]
    assert grown["price_bp"].count() == 3 * 12


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [("[0, 0.5, 1]", "[0, 1]", "sweeps.shape.grid was"), ("v_sigma = 0.5, ", "", "sets.forward")],
)
def test_a_changed_setting_is_named(done, tmp_path, client, old, new, named):
    with pytest.raises(StoreError, match=named):
        hg.run(prepare(tmp_path, STUDY.replace(old, new))[0], done, client)


def test_a_point_that_fails_is_a_status_and_a_sentence(tmp_path, client):
    study = f"""models = []
quotes.path = "q.csv"
sets.s = {{model = "cir", {CIR}}}
sweeps.far = {{set = "s", contract = {{type = "cds", start = 30}}, grid.theta = [0.02, 40]}}"""
    found = hg.run(*prepare(tmp_path, study), client)["sweeps/far"].to_dataset().isel(date=0, entity=0)
    assert found["price_bp"].notnull().values.tolist() == [True, False]
    assert found["status"] == BookStatus.NOT_PRICED
    assert "first theta = 40: on this curve default before" in hg.report(tmp_path / "s.zarr").read_text()


def test_the_report_has_a_figure_and_a_table_for_each(done, tmp_path):
    page = write_report(Store.open(done), tmp_path / "r.html").read_text()
    assert page.partition('id="sweeps"')[2].count("<figure>") == 2
    assert "<h3>The &lt;shape&gt;</h3>" in page
    vol = xr.open_zarr(done, group="sweeps/smile")["implied_vol"].values[-1, 0, 1, 2, 0]
    assert f"{vol:.2%}" in page


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("v_sigma = [", "vsigma = [", "sweeps.shape: unknown parameter 'vsigma'; did you mean 'v_sigma'?"),
        ("v_sigma = [0, 0.5, 1]", "rho_rate_variance = [0, 1]", "at rho_rate_variance = 1: the correlation matrix"),
        ('set = "ou"', 'set = "uo"', "sweeps.smile: unknown set 'uo'"),
        ("[3, 2]", "[3, 2.1]", "a multiple of 3 months"),
        ("points = 3", "point = 3", "point: unknown key"),
        ("horizon = 1", "horizon = 3", "sweeps.shape: need 0 < horizon"),
        ("distribution = {horizon = 1, maturity = 2}", "", "either a contract or a distribution"),
        ("paths = 512", "target_error_bp = 1", "target_error_bp would be ignored"),
        ("sweeps.shape", "sweeps.'../x'", "cannot name a sweep"),
        ("sweeps.shape", "sweeps.Smile", "another sweep"),
        ('"hjm"', '"hjn"', "sets.forward.model: unknown model 'hjn'; did you mean 'hjm'?"),
        ("theta = 0.4", "tehta = 0.4", "sets.ou: gamma-ou++ has no key 'tehta'; did you mean 'theta'?"),
        ("theta = 0.4, ", "", "sets.ou: gamma-ou++ needs theta"),
        ("theta = 0.4", "theta = true", "theta cannot be True"),
        ("theta = 0.4", "theta = [1, 2]", "theta must be a finite number"),
        ("sigma = 0.1, rate_sigma = 0.05", "sigma = [1, 2], rate_sigma = [1, 2, 3]", "one value for each factor"),
        ("b = 80", "b = 80, short_rate = 'none'", "short_rate would be ignored"),
        ("contracts.cds", f"sets.idle = {{{CIR}}}\n#", "sets.idle would be ignored"),
        ("contracts.cds", "pricing.paths = 500\n#", "pricing: there is nothing to price"),
        ('"cds", tenor = 2, fair_coupon = true', '"bond-option", expiry = 1, maturity = 2', "the set ou: a BondOption"),
    ],
)
def test_a_fault_is_named_in_one_line(write, old, new, message):
    with pytest.raises(StudyError) as error:
        load_study(write("s.toml", STUDY.replace(old, new)))
    assert message in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_set_can_name_any_model(write, name):
    jumps, chain = ", jump_rate = 0.1, jump_mean = 0.01" * ("jcir" in name), "generator = [[-1, 1], [2, -2]]"
    keys = {
        "cheyette-rs": "sigma = 0.5, kappa = 0.1",
        "cheyette-rs-piecewise": "sigma = [0.5, 0.7], until = [0.25], kappa = 0.1",
        "cheyette-aadp": "kappa = 0, m = 1, variance0 = 1, variance_kappa = 1, variance_theta = 1, epsilon = 1",
        "hjm": "sigma = [0.1, 0.2], power = 1",
        "hjm-exponential": "sigma = 0.1",
        "hjm-humped": "sigma = 0.1, hump = 0.1, power = 1",
        "hjm-regimes": f"sigma = [0.01, 0.02], kappa = 0.1, rate_sigma = 0.01, rate_kappa = 0.1, {chain}",
    }.get(
        name, "lambda0 = 0.01, theta = 1, a = 1, b = 9" if "ou" in name else CIR + jumps + f", {chain}" * ("rs" in name)
    )
    contract = "type = 'bond-option', expiry = 1, maturity = 2" if name in ("hjm", "hjm-regimes") else "type = 'cds'"
    text = f"quotes.path = 'q.csv'\nsets.s = {{model = '{name}', {keys}}}\ncontracts.c = {{{contract}}}"
    study, _ = load_study(write("s.toml", text))
    assert books_of(study)[0].any_model().name == name
    assert load_study(write("again.toml", study_text(study)))[0] == study


def test_the_example_loads_to_itself(tmp_path, write):
    study, _ = load_study(write_example("hjm", tmp_path / "hjm"))
    assert load_study(write("again.toml", study_text(study)))[0] == study


@pytest.mark.slow
def test_the_example_has_every_point(tmp_path, client):
    tree = hg.run(write_example("hjm", tmp_path), tmp_path / "s.zarr", client)
    assert all(node["status"] == 1 for node in tree["sweeps"].children.values())
    assert (tree["sweeps/vol-of-vol"]["kurtosis"].sel(quantity="pseudo_bond").diff("v_sigma") > 0).all()
    assert hg.report(tmp_path / "s.zarr").read_text().count("<figure>") == len(tree["sweeps"].children)
