"""The regime-switching models in studies, on simulated quotes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_numbers

import hazardgrid as hg
from hazardgrid.pipeline.stages.fitting.case import FitStatus
from hazardgrid.pipeline.stages.swaptions import PriceStatus

DATES = pd.bdate_range("2020-01-06", periods=215)
EARLY, CALM, STRESSED = 5, 195, 206
SWITCHES = ["switch_1_2", "switch_2_1"]
STUDY = """quotes.path = "q.csv"
options = {path = "o.csv", contract = "single-name"}
cluster.block_dates = 256
"""
PLAIN = "swaptions.enabled = false\n"
EM = 'models = ["rs-cir++"]\nregimes = {states = 2, refit_days = 30, starts = 8}\n'


def history():
    """Calm spells of 30 days and wild ones of 10; the last wild one begins on day 200."""
    wild = (np.arange(DATES.size) % 40 < 10) & (np.arange(DATES.size) >= 40)
    spreads = 150 + np.cumsum(np.random.default_rng(0).normal(0, np.where(wild, 5, 0.5)))
    return pd.DataFrame({"date": DATES.strftime("%Y-%m-%d"), "entity": "N", "tenor": "5Y", "spread_bp": spreads})


@pytest.fixture
def run(tmp_path, client, write):
    def call(text, name="s.zarr", rows=slice(CALM, CALM + 1), days=(CALM,)):
        table = history()
        options = [
            (table.date[day], "N", expiry, round(share * table.spread_bp[day]), 15 + 20 * share)
            for day in days
            for expiry in ("3M", "1Y")
            for share in (0.9, 1.1, 1.5)
        ]
        write("q.csv", table[rows].to_csv(index=False))
        write(
            "o.csv",
            pd.DataFrame(options, columns=["date", "entity", "expiry", "strike (bp)", "vol"]).to_csv(index=False),
        )
        return hg.run(write("s.toml", STUDY + text), tmp_path / name, client)

    return call


@pytest.mark.slow
def test_a_fitted_generator_goes_through_surfaces_and_the_report(run, tmp_path):
    text = 'models = ["cir++", "rs-cir++"]\ncalibration = {option_starts = 2, solutions = 1}\nbands.enabled = false\n'
    tree = run(text + 'swaptions = {expiries = [1], moneyness = [1, 1.3], methods = ["auto", "tree"]}')
    errors = [tree[f"option_fits/{model}"]["rmse_bp"].item() for model in ("cir++", "rs-cir++")]
    assert errors[1] < errors[0]
    for model in ("cir++", "rs-cir++"):
        first, second = (tree[f"{group}/{model}"] for group in ("swaptions", "checks/tree"))
        assert first["status"].item() == second["status"].item() == PriceStatus.OK
        np.testing.assert_allclose(first["price_bp"], second["price_bp"], rtol=3e-3)
    quotes = hg.read_quotes(tmp_path / "q.csv")
    options = hg.read_option_quotes(tmp_path / "o.csv", contract="single-name")
    direct = hg.calibrate(quotes, "rs-cir++", hg.Market(rate=0.02), 2, solutions=1, options=options)
    xr.testing.assert_equal(tree["option_fits/rs-cir++"].to_dataset(), direct)
    assert "rs-cir++: the regimes" in hg.report(tmp_path / "s.zarr").read_text()


@pytest.mark.slow
def test_a_given_generator_is_a_setting_of_the_switching_models_alone(run):
    def study(models, rate):
        generator = f"[[-{rate}, {rate}], [2, -2]]"
        return (
            f"models = {models}\ncalibration = {{option_starts = 1, solutions = 1, generator = {generator}}}\n" + PLAIN
        )

    tree = run(study(["cir++", "rs-cir++"], 0.5))
    assert tree["option_fits/rs-cir++"]["parameters"].sel(parameter=SWITCHES).values.ravel().tolist() == [0.5, 2]
    run(study(["cir++"], 0.7))
    with pytest.raises(Exception, match=r"option_fits/rs-cir\+\+ was computed with other .*calibration.generator"):
        run(study(["cir++", "rs-cir++"], 0.7))


def test_the_generator_of_em_is_that_known_on_the_date(run):
    text = EM + PLAIN + 'calibration = {option_starts = 1, solutions = 1, generator = "em", keep_starts = true}'
    tree = run(text, rows=slice(None), days=(EARLY, CALM, STRESSED))
    fits, regimes, starts = (
        tree[group].to_dataset().isel(entity=0)
        for group in ("option_fits/rs-cir++", "regimes_expanding/2", "starts/rs-cir++")
    )
    assert fits["status"][[EARLY, CALM, STRESSED]].values.tolist() == [FitStatus.NO_REGIMES, FitStatus.OK, FitStatus.OK]
    assert fits["parameters"][EARLY].isnull().all()
    for day, state in ((CALM, 0), (STRESSED, 1)):
        own, known = fits["parameters"][day, 0].to_series(), regimes.isel(date=day)
        assert known["filtered"].values.argmax() == state
        rates = hg.regime_generator(known["transition"])[[state, 1 - state], [1 - state, state]]
        np.testing.assert_allclose(own[SWITCHES], rates, rtol=1e-12)
        np.testing.assert_array_equal(starts["final_parameters"][day, 0].sel(parameter=SWITCHES), own[SWITCHES])
        assert own[f"sigma_{2 - state}"] >= own[f"sigma_{1 + state}"]

    then = run(text, "then.zarr", slice(CALM + 1), (CALM,))["option_fits/rs-cir++"]["parameters"][CALM, 0]
    np.testing.assert_array_equal(then, fits["parameters"][CALM])


def test_the_tree_checks_a_curve_model(tmp_path, client, write):
    write(
        "q.csv", "date,entity,tenor,spread_bp\n" + "".join(f"2020-01-06,N,{t}Y,{90 + 9 * t}\n" for t in (1, 3, 5, 10))
    )
    text = 'models = ["cir"]\nquotes.path = "q.csv"\nbands.enabled = false\ncalibration.solutions = 2\n'
    text += 'swaptions = {expiries = [1], moneyness = [1, 1.2], methods = ["exact", "tree"]}'
    tree = hg.run(write("s.toml", text), tmp_path / "s.zarr", client)
    exact, checked = tree["swaptions/cir"], tree["checks/tree/cir"]
    assert checked["status"].item() == PriceStatus.OK
    assert exact["price_bp"].max() > 5
    np.testing.assert_allclose(checked["price_bp"], exact["price_bp"], atol=0.02)


@pytest.mark.slow
def test_a_pull_follows_the_regimes_when_the_likeliest_changes(run):
    text = EM + PLAIN + 'calibration = {option_starts = 2, solutions = 1, generator = "em", smoothing = 50.0}'
    fits = run(text, rows=slice(None), days=(CALM, STRESSED))["option_fits/rs-cir++"]["parameters"].values[:, 0, 0]
    np.testing.assert_allclose(fits[STRESSED, 1:7], np.roll(fits[CALM, 1:7], 3), rtol=0.1)
    assert np.abs(np.log(fits[CALM, 1:4] / fits[CALM, 4:7])).max() > 0.5


@pytest.mark.slow
def test_bands_and_stability_whatever_the_tasks(run, tmp_path):
    text = 'models = ["rs-jcir++"]\ncalibration = {option_starts = 3, generator = [[-1, 1], [2, -2]]}\n'
    text += 'swaptions = {expiries = [1], moneyness = [1.2], methods = ["pde", "mc"], paths = 20000}\n'
    text += 'stability = {draws = 2, cures = ["hold"]}\n'
    tree = run(text)
    band, grid, paths = (tree[f"{group}/rs-jcir++"] for group in ("bands", "swaptions", "checks/mc"))
    assert band["low_bp"].item() < band["best_bp"].item() < band["high_bp"].item()
    assert band["best_bp"].item() == pytest.approx(grid["price_bp"].values.flat[0])
    assert band["high_parameters"].sel(parameter=SWITCHES).values.ravel().tolist() == [1, 2]
    assert (abs(paths["price_bp"] - grid["price_bp"]) / paths["stderr_bp"]).max() < 4
    assert tree["stability/rs-jcir++"]["status"].item() == FitStatus.OK
    assert "Profiles of rs-jcir++" in hg.report(tmp_path / "s.zarr").read_text()
    assert_same_numbers(tree, run(text + "cluster.starts_per_task = 1", "other.zarr"))
