"""History fits and the backtests of every kind of subject, on real workers and stores."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import PlainCIR, assert_same_numbers

import hazardgrid as hg
from benchmarks.baselines.panels import MARKET, TRUTHS, simulate_panel
from hazardgrid._examples.simulated import simulate_quotes
from hazardgrid.pipeline.stages.backtests.trades import TradeStatus
from hazardgrid.pipeline.stages.history.panels import HistoryStatus

WEEKS = pd.date_range("2020-01-01", periods=60, freq="7D")
STUDY = {
    "models": ["cir"],
    "calibration": {"starts": 8, "solutions": 1, "keep_starts": False},
    "swaptions": {"enabled": False},
    "history": {"window_days": 250, "least_days": 150, "starts": 1},
    "backtest": {"step_days": 7, "expiry_days": 28},
    "cluster": {"block_dates": 32, "block_entities": 2},
}


@pytest.fixture(scope="module")
def quotes():
    spreads = simulate_panel("cir", WEEKS, names=2).spread_bp
    spreads[41:44, 1], spreads[:30, :, -1] = np.nan, np.nan
    return spreads


@pytest.fixture(scope="module")
def whole(quotes, tmp_path_factory, client):
    hg.run(STUDY | {"quotes": quotes}, store := tmp_path_factory.mktemp("history") / "s.zarr", client)
    return store


def group(store, name):
    return xr.open_zarr(store, group=name).load()


def test_cutting_off_later_quotes_changes_no_earlier_result_and_the_store_grows_to_the_same(
    quotes, whole, tmp_path, client
):
    cut = hg.run(STUDY | {"quotes": quotes[:45]}, tmp_path / "s.zarr", client)
    for name in (name for name in cut.groups if "entity" in cut[name].dims):
        xr.testing.assert_equal(cut[name].to_dataset(), group(whole, name).isel(date=slice(45)))
    assert (cut["history/cir"].status[-1] == HistoryStatus.OK).all()
    assert np.isfinite(cut["scores/history-cir"].crps[-1, 0]).all()
    grown = hg.run(STUDY | {"quotes": quotes[45:]}, tmp_path / "s.zarr", client)
    assert (grown["history_fits/cir"].status[45] == HistoryStatus.NOT_SCHEDULED).all()
    assert_same_numbers(whole, tmp_path / "s.zarr")


def test_a_stored_fit_is_the_function_as_of_its_date(quotes, whole):
    stored, path = group(whole, "history_fits/cir").isel(entity=0), group(whole, "history/cir").isel(entity=0)
    due = stored.isel(date=stored.status.values != HistoryStatus.NOT_SCHEDULED)
    assert due.status.values.tolist() == [*[HistoryStatus.TOO_FEW_CURVES] * 3, *[HistoryStatus.OK] * 3]
    direct = hg.calibrate_history(quotes[:, :1], "cir", MARKET, dates=due.date[3:], window_days=250, starts=1)
    for name in ("parameters", "stderr", "log_likelihood"):
        np.testing.assert_array_equal(due[name][3:], direct[name][:, 0])
    np.testing.assert_array_equal(path.intensity.sel(date=direct.date), direct.intensity[:, 0])
    assert (path.status.sel(date=slice(due.date[3] - np.timedelta64(1, "D"))) == HistoryStatus.NO_FIT).all()
    assert (group(whole, "history/cir").status[41:44, 1] == HistoryStatus.NO_QUOTES).all()


def test_the_rivals_scores_match_a_direct_calculation(quotes, whole):
    tested, scored = (group(whole, f"{folder}/cir").isel(entity=0, date=50) for folder in ("backtest", "scores"))
    logs = np.log(quotes[:, 0].values)
    deviation = np.sqrt(4 * np.mean(np.diff(logs[:47, 2]) ** 2))
    z = np.log(tested.realised_bp / tested.strike_bp).item() / deviation
    crps = deviation * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert scored.crps.sel(forecaster="trailing") == pytest.approx(crps, rel=2e-3)
    assert scored["rank"].sel(forecaster="trailing") == pytest.approx(stats.norm.cdf(z), abs=0.005)
    assert scored.covered.sel(forecaster="model") == tested.inside

    moves, weights = np.diff(logs[:50], axis=0), 0.5 ** (np.arange(48, -1, -1) / 12)[:, None]
    drivers = moves[:, 2:3] + 0 * moves
    slopes = np.nansum(weights * drivers * moves, axis=0) / np.nansum(weights * drivers**2, axis=0)
    misses = np.exp(logs[49] + slopes * (logs[50, 2] - logs[49, 2])) - np.exp(logs[50])
    assert scored.regression_rmse_bp == pytest.approx(np.sqrt(np.mean(misses**2)))


def test_the_ranking_the_report_and_the_exports(whole, tmp_path):
    ranking = hg.rank_models(whole).set_index("model")
    assert sorted(ranking.index) == ["cir", "history-cir"]
    best = ranking.loc["history-cir"]
    assert best.implied_vol == pytest.approx(best.realised_vol, rel=0.25)
    assert best.error_model_bp < 0.6 * best.error_none_bp
    assert best.filter(regex=r"^rank_\d").sum() == pytest.approx(1)
    assert best.kupiec_p > 0.01
    page = hg.report(whole, tmp_path / "r.html").read_text()
    for words in ("parameters of Simulated 0 through time", "Kupiec p", "Ranks of the outcomes", "regression"):
        assert words in page
    assert "not scheduled" not in page

    table = pd.read_csv(hg.export(whole, "history-stability", tmp_path / "t.csv"))
    sigma = table.query("model == 'cir' and entity == 'Simulated 0' and parameter == 'sigma'")
    daily = group(whole, "fits/cir").parameters.sel(parameter="sigma")[:, 0, 0].to_series()
    since = daily[(daily.index > sigma.date.iloc[-2]) & (daily.index <= sigma.date.iloc[-1])]
    assert sigma.daily_max.iloc[-1] == pytest.approx(since.max())
    assert sigma.change.iloc[-1] == pytest.approx(sigma.value.diff().iloc[-1])
    for name, column in (
        ("history_fits/cir", "stderr_sigma"),
        ("history/cir", "intensity"),
        ("scores/cir", "crps_blend"),
    ):
        assert pd.read_csv(hg.export(whole, name, tmp_path / "t.csv"))[column].notna().any()


@pytest.mark.slow
def test_a_fit_to_options_is_backtested_at_its_quoted_vol(quotes, tmp_path, client):
    """One option a day at 60% on a flat curve, where this model is lognormal: its delta and interval are Black's."""
    short = 0 * quotes[:6, :1, :-1] + quotes[:6, :1].sel(tenor=5, drop=True)
    options = pd.DataFrame({"date": WEEKS[:6], "entity": "Simulated 0", "expiry": "1M", "vol": 60.0})
    options["strike (bp)"] = short.sel(tenor=5).values[:, 0].round()
    study = {key: STUDY[key] for key in ("swaptions", "backtest")} | {"models": ["cheyette-rs"], "quotes": short}
    study["options"] = {"path": options, "contract": "single-name", "tenor": 5}
    held = {"cheyette-rs": {"kappa": 0.0}}
    study["calibration"] = {"option_starts": 2, "solutions": 1, "bounds": held}
    tree = hg.run(study, tmp_path / "s.zarr", client)
    trades = tree["backtest/cheyette-rs"].to_dataset().isel(entity=0, date=slice(4, None))
    assert (trades.trade_status == TradeStatus.OK).all()
    np.testing.assert_allclose(trades.implied_vol, 0.6, atol=0.02)
    widths = (trades.interval_high_bp - trades.interval_low_bp) / trades.strike_bp
    np.testing.assert_allclose(widths, 2 * 1.645 * 0.6 * (28 / 365) ** 0.5, rtol=0.04)
    hedged, black, none = (trades.pnl_bp.sel(hedge=each) for each in ("model", "black", "none"))
    assert abs(hedged - black).sum() < 0.05 * abs(none - black).sum()
    assert hg.rank_models(tmp_path / "s.zarr").loc[0, ["curves", "trades"]].tolist() == [0, 2]
    assert "Ranking" in hg.report(tmp_path / "s.zarr").read_text()


@pytest.mark.slow
def test_every_history_model_is_backtested_and_a_default_ends_a_name(quotes, tmp_path, client):
    models, defaults = list(TRUTHS), {"Simulated 1": WEEKS[50].date()}
    study = STUDY | {"quotes": quotes, "models": []}
    study["history"] = STUDY["history"] | {"models": models, "defaults": defaults}
    study["backtest"] = STUDY["backtest"] | {"defaults": defaults}
    tree = hg.run(study, tmp_path / "s.zarr", client)
    assert (tree["history/cir2"].status[50:, 1] == HistoryStatus.DEFAULTED).all()
    ranking = hg.rank_models(tmp_path / "s.zarr").set_index("model")
    assert (ranking.trades > 20).all() and (ranking.defaulted == 4).all()
    assert (ranking.curve_model_move_bp < ranking.curve_unchanged_bp).all()
    assert ranking.implied_vol["history-cir2"] == pytest.approx(ranking.implied_vol["history-cir"], rel=0.2)
    assert "gamma-ou: parameters of" in hg.report(tmp_path / "s.zarr").read_text()


@pytest.mark.slow
def test_a_model_without_a_sampler_gets_the_interval_that_its_twin_draws(tmp_path, client):
    dates, truth = pd.date_range("2021-01-06", periods=3, freq="7D"), hg.CIR(0.02, 0.3, 0.04, 0.13)
    held = {name: truth.parameters[name] for name in ("kappa", "theta", "sigma")}
    study = {"models": ["cir", PlainCIR], "quotes": simulate_quotes({"A": truth}, MARKET, dates).spread_bp}
    study["calibration"] = {"starts": 2, "solutions": 1, "bounds": {"cir": held, "plain": held}}
    tree = hg.run(
        study | {"swaptions": {"enabled": False}, "backtest": {"expiry_days": 14}}, tmp_path / "s.zarr", client
    )
    for name in ("interval_low_bp", "interval_high_bp", "premium_bp"):
        drawn, implied = (tree[f"backtest/{model}"][name].values[-1, 0] for model in ("cir", "plain"))
        assert implied == pytest.approx(drawn, rel=5e-3)


@pytest.mark.slow
def test_names_without_enough_history_get_a_status_and_break_no_export(quotes, tmp_path, client):
    short = quotes.where((quotes.entity == "Simulated 1") | (quotes.date > WEEKS[50]))
    tree = hg.run(STUDY | {"quotes": short, "backtest": None}, store := tmp_path / "s.zarr", client)
    assert (tree["history/cir"].status[51:, 0] == HistoryStatus.NO_FIT).all()
    table = pd.read_parquet(hg.export(store, "history-stability", tmp_path / "t.parquet"))
    assert set(table.entity) == {"Simulated 1"}
    assert "parameters of Simulated 1" in hg.report(store).read_text()
