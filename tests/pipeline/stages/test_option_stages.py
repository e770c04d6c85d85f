"""Studies with option quotes, on real workers and stores."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_numbers, command, simulated_archive, snapshot

import hazardgrid as hg
from hazardgrid._report.sections import options as options_section
from hazardgrid.storage.store.store import Store, Window

STUDY = """models = ["cheyette-rs", "cir++"]
quotes.path = "q.csv"
options = {path = "o.csv", contract = "index", coupon_bp = 100}
calibration = {option_starts = 2, solutions = 2}
swaptions = {expiries = [0.5, 1], moneyness = [1, 1.3], methods = ["auto", "mc"], paths = 2048}
bands.expiries = [1]
"""
DATES = ["2021-01-04", "2021-01-05", "2021-01-06"]


def options(date, entity, strikes=(60, 75, 150), expiries=("3M", "6M"), vol=50):
    """Simulated vols."""
    rows = [
        (date, entity, expiry, strike, vol + strike / 10 - 2, vol + strike / 10 + 2)
        for expiry in expiries
        for strike in strikes
    ]
    return pd.DataFrame(rows, columns=["date", "entity", "expiry", "strike (bp)", "bid vol", "ask vol"])


def prepare(folder, tables, study=STUDY):
    folder.mkdir(exist_ok=True)
    simulated_archive(names=2, dates=3).to_csv(folder / "q.csv", index=False)
    pd.concat(tables).to_csv(folder / "o.csv", index=False)
    (folder / "s.toml").write_text(study)
    return folder / "s.toml", folder / "s.zarr"


FIRST = [options(DATES[0], "N0"), options(DATES[1], "N0", vol=55)]


@pytest.fixture(scope="module")
def done(tmp_path_factory, client):
    study, store = prepare(tmp_path_factory.mktemp("options"), FIRST)
    hg.run(study, store, client)
    return store


def test_the_store_holds_what_the_functions_give(done):
    tree, market = xr.open_datatree(done), hg.Market(rate=0.02)
    quotes, quoted = (
        hg.read_quotes(done.with_name("q.csv")),
        hg.read_option_quotes(done.with_name("o.csv"), contract="index", coupon_bp=100),
    )
    xr.testing.assert_equal(
        tree["option_fits/cheyette-rs"].to_dataset(),
        hg.calibrate(quotes, "cheyette-rs", market, 2, solutions=2, options=quoted),
    )
    xr.testing.assert_equal(tree["option_market"].to_dataset(), hg.option_market(quotes, quoted, market))
    assert tree["option_fits/cir++"]["status"].values.tolist() == [[1, 10], [1, 10], [10, 10]]

    first, market = {"date": 0, "entity": 0}, hg.Market(rate=0.02, date=DATES[0])
    surface, band = (
        tree[f"{group}/cheyette-rs"].to_dataset().isel(first).sel(expiry=1) for group in ("swaptions", "bands")
    )
    model = hg.CheyetteRS(
        hg.hazard_curve(quotes.isel(first), market), *tree["option_fits/cheyette-rs"]["parameters"].values[0, 0, 0]
    )
    expected = hg.index_options(model, market, hg.Index(coupon_bp=100), [1], 5, surface["strike_bp"])["price_bp"][0]
    np.testing.assert_allclose([surface["price_bp"][0], band["best_bp"]], [expected] * 2, rtol=1e-12)
    assert (surface["contract"], band["contract"]) == (2, 2)
    checked = tree["checks/mc/cheyette-rs"].to_dataset().isel(first).sel(expiry=1)
    assert np.all(np.abs(checked["price_bp"][0] - expected.values) < 4 * checked["stderr_bp"][0])
    assert tree["bands_across_option_models"]["high_bp"].count() == 4


@pytest.mark.slow
def test_larger_and_restated_surfaces_extend_a_store_and_leave_the_rest(done, client, tmp_path):
    later = [options(DATES[1], "N0", vol=60), options(DATES[2], "n1", (100, 130, 160, 220), ("1M", "3M", "6M"))]
    study, store = prepare(tmp_path / "grown", later)
    shutil.copytree(done, store)
    dry = command("run", study, "--store", store, "--dry-run").stdout
    assert "2 option surfaces are new or restated" in dry
    assert next(line for line in dry.splitlines() if line.startswith("option_fits/cir++")).split()[1:] == ["2", "2"]
    whole = prepare(tmp_path / "whole", [FIRST[0], *later], STUDY + "cluster = {starts_per_task = 1, block_dates = 2}")
    assert_same_numbers(hg.run(study, store, client), hg.run(*whole, client))
    before = snapshot(store)
    hg.run(study, store, client)
    assert snapshot(store) == before
    assert hg.run(study, store, client, prune=True)["option_fits/cir++"]["status"].values[0, 0] == 10


def test_options_can_be_added_to_a_store_that_has_none(client, tmp_path):
    study, store = prepare(
        tmp_path,
        FIRST[:1],
        'models = ["cir++"]\nquotes.path = "q.csv"\nswaptions.enabled = false\ncalibration.option_starts = 1\n',
    )
    assert "used" not in hg.run(study, store, client)["option_fits/cir++"]
    study.write_text(study.read_text() + STUDY.splitlines()[2])
    with pytest.raises(ValueError, match="options was false and is now true"):
        hg.run(study, store, client)
    assert hg.run(study, store, client, recompute=True)["option_fits/cir++"]["used"].sum() == 6


def test_stability_and_its_cures(client, tmp_path):
    text = STUDY.replace(', "cir++"', "").replace(
        "bands.expiries = [1]", "bands.enabled = false\nstability = {anchor_vol = 0.3, draws = 8, smoothing = 1.0}"
    )
    study, store = prepare(tmp_path, FIRST, text)
    own = hg.run(study, store, client)["stability/cheyette-rs"].to_dataset().isel(date=1, entity=0)
    widths, moves = (own["high_bp"] - own["low_bp"]).isel(moneyness=0), np.abs(own["jump"]).max("parameter")
    assert own["parameters"].sel(cure="hold", parameter="kappa") == 0.25
    assert own["atm_vol"].sel(cure="anchor").item() == pytest.approx(0.3, abs=0.02)
    assert own["rmse_bp"].argmin("cure") == 0
    assert moves.sel(cure="previous") < moves.sel(cure="none")
    assert (widths > 0).all()
    assert own["singular_value_bp"].count() == 2
    assert np.all(own["direction_weight"][1, :2] > 0)  # the valley: more σ and more κ
    assert own["profile_rmse_bp"].min().item() == pytest.approx(own["rmse_bp"][0].item(), abs=0.01)
    assert own["noise_price_bp"].std() > 0
    assert "Profiles: N0" in hg.report(store).read_text()


def test_the_summary_of_many_surfaces_is_that_of_the_whole_arrays(done, monkeypatch):
    monkeypatch.setattr(options_section, "FEW_CURVES", 0)
    monkeypatch.setattr(options_section, "stripes", lambda _: [Window(slice(0, 1)), Window(slice(1, None))])
    report = options_section.OptionReport(Store.open(done))
    table, fits = report.overview(), xr.open_zarr(done, group="option_fits/cheyette-rs").isel(solution=0).load()
    row = dict(zip(table.header, next(row for row in table.rows if row[1] == "cheyette-rs"), strict=True))
    fitted = np.argwhere(fits["status"].values == 1)
    assert row["surface"] == f"median of {len(fitted)}"
    assert float(row["RMSE bp"]) == pytest.approx(fits["rmse_bp"].median().item(), abs=0.005)
    assert {cell[0] for cell in report.cells} == {fitted[-1, 0]}


def test_the_report_and_the_exports(done, tmp_path):
    page = hg.report(done, tmp_path / "r.html").read_text()
    assert "s condition limits the fit of cir++" in page
    assert "The non-negative shift limits" not in page
    for heading in ("What the quotes allow", "Fit against the option quotes", "The error surface of cheyette-rs"):
        assert f"{heading}: N0, 2021-01-04" in page
    for group in ("quotes/options", "option_market", "option_fits/cheyette-rs"):
        table = pd.read_csv(hg.export(done, group, tmp_path / "t.csv"))
        assert sorted(table["strike_bp"].dropna().unique()) == [60, 75, 150]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', contract = "index"', "", "set contract"),
        (", coupon_bp = 100", "", "set coupon_bp"),
        ('"o.csv"', '"o.csv", entity = "X"', "the CDS quotes have no entity 'X'"),
        ('"auto"', '"exact"', "no method 'exact' prices swaptions under cheyette-rs; use pde or mc"),
        ("options = {", "# {", "give it option quotes or an anchor_vol"),
        ("solutions = 2", "bounds.cheyette-rs.kappa = [-5, 1]", "kappa must be between -1 and 10"),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(client, tmp_path, old, new, message):
    study, store = prepare(tmp_path, FIRST, STUDY.replace(old, new))
    with pytest.raises(ValueError, match=message):
        hg.run(study, store, client)
    assert not store.exists()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "expected"), [("cheyette", "20 of 20"), ("cirpp", "Engine check")])
def test_the_examples(tmp_path, name, expected):
    command("example", name, tmp_path)
    result = command("run", tmp_path / "study.toml", "--store", tmp_path / "s.zarr")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count(expected) == (4 if name == "cheyette" else 1)


@pytest.mark.slow
def test_a_piecewise_vol_with_losses_that_follow_the_path(client, tmp_path):
    text = STUDY.replace('"cheyette-rs", "cir++"', '"cheyette-rs-piecewise"').replace(', methods = ["auto", "mc"]', "")
    text = text.replace("solutions = 2", "solutions = 1").replace("expiries = [1]", "expiries = [0.5]")
    study, store = prepare(tmp_path, FIRST[:1], text.replace("paths = 2048", 'losses = "path"'))
    tree, first, market = hg.run(study, store, client), {"date": 0, "entity": 0}, hg.Market(rate=0.02, date=DATES[0])
    fit, surface, band = (
        tree[f"{group}/cheyette-rs-piecewise"].to_dataset().isel(first)
        for group in ("option_fits", "swaptions", "bands")
    )
    values, surface = fit["parameters"][0].to_series(), surface.sel(expiry=0.5, solution=0)
    curve = hg.hazard_curve(hg.read_quotes(tmp_path / "q.csv").isel(first), market)
    model = hg.CheyetteRS(curve, values.filter(like="sigma"), values["kappa"], until=values.filter(like="until"))
    path, expected = (
        hg.index_options(model, market, hg.Index(coupon_bp=100), 0.5, 5, surface["strike_bp"], losses=each)["price_bp"][
            0
        ]
        for each in ("path", "expected")
    )
    np.testing.assert_allclose([surface["price_bp"], band["best_bp"][0]], [path] * 2, atol=0.05)
    assert np.all(surface["price_bp"].values > 1.03 * expected.values)
    page = hg.report(store).read_text()
    assert "sigma in each piece" in page and "until_1" not in page.split("Data and status")[0]
    assert "Their losses follow the path" in page
    study.write_text(text.replace("paths = 2048", 'methods = ["mc"]'))
    with pytest.raises(ValueError, match='losses was "path"'):
        hg.run(study, store, client)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"index", coupon_bp = 100', '"single-name"', "losses would be ignored"),
        ('"cheyette-rs", "cir++"', '"cir"', "losses would be ignored"),
        ('"auto", "mc"', '"pde", "mc"', "no method 'pde' prices index options whose losses follow the path"),
    ],
)
def test_losses_that_no_price_would_follow_are_refused(tmp_path, old, new, message):
    study, store = prepare(tmp_path, FIRST, STUDY.replace("paths = 2048", 'losses = "path"').replace(old, new))
    with pytest.raises(ValueError, match=message):
        hg.run(study, store)
