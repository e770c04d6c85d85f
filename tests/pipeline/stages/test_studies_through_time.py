"""Stability, backtests and growing stores, on simulated archives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROTI, ROTI_QUOTES, assert_same_numbers, snapshot

import hazardgrid as hg
from hazardgrid._examples.simulated import simulate_quotes
from hazardgrid.pipeline.execution.jobs import Backlog
from hazardgrid.pipeline.stages.backtests.trades import TradeStatus

TRUTH, MARKET = hg.CIR(0.02, 0.3, 0.04, 0.13), hg.Market(rate=0.02)
DATES = pd.bdate_range("2021-02-15", periods=45)
STUDY = """
models = ["cir"]
quotes.path = "q.csv"
calibration = {starts = 8, realised_days = 21, gap_days = 6}
swaptions = {expiries = [1], moneyness = [1]}
stability.draws = 2
backtest = {expiry_days = 14, trade_days = 1}
cluster = {block_dates = 16, block_entities = 1}
"""
TABLE = (
    simulate_quotes(dict.fromkeys("AB", TRUTH), MARKET, DATES, noise=0.002)
    .spread_bp.round(4)
    .to_dataframe()
    .reset_index()
)


@pytest.fixture(scope="module")
def study(tmp_path_factory, client):
    def run(table, store=None, text=STUDY, **options):
        folder = store.parent if store else tmp_path_factory.mktemp("study")
        table.to_csv(folder / "q.csv", index=False)
        (folder / "s.toml").write_text(text)
        hg.run(folder / "s.toml", folder / "s.zarr", client, **options)
        return folder / "s.zarr"

    return run


@pytest.fixture(scope="module")
def whole(study):
    return study(TABLE)


@pytest.fixture
def computed(monkeypatch):
    """The (date, entity) cells that each group's stage was asked for."""
    cells, load = {}, Backlog.load

    def recording(self, job):
        block = load(self, job)
        for stage in job.stages:
            cells.setdefault(stage.writes[0], set()).update((str(date), entity) for _, date, entity in block.cells())
        return block

    monkeypatch.setattr(Backlog, "load", recording)
    monkeypatch.setattr("hazardgrid.pipeline.run.direct_writes", lambda *_: None)
    return cells


def group(store, name):
    return xr.open_zarr(store, group=name).load()


def test_later_quotes_change_no_earlier_result(study, whole):
    cut = DATES[30]
    other = study(TABLE.assign(spread_bp=TABLE.spread_bp.where(TABLE.date <= cut, TABLE.spread_bp * 1.7 + 9)))
    trees = [xr.open_datatree(each) for each in (whole, other)]
    for name in (name for name in trees[0].groups if "entity" in trees[0][name].dims):
        first, second = (tree[name].to_dataset() for tree in trees)
        xr.testing.assert_equal(first.sel(date=slice(cut)), second.sel(date=slice(cut)))
        assert not first.equals(second)


def test_one_more_day_computes_only_that_day(study, whole, request):
    store = study(TABLE[TABLE.date < DATES[-1]])
    computed = request.getfixturevalue("computed")
    study(TABLE[TABLE.date == DATES[-1]], store)
    assert len(computed) == 7
    assert all(cells == {("2021-04-16", "A"), ("2021-04-16", "B")} for cells in computed.values())
    assert_same_numbers(whole, store)


def test_a_restated_quote_recomputes_what_depends_on_it(study, whole, request):
    wrong = (TABLE.date == DATES[5]) & (TABLE.entity == "B") & (TABLE.tenor == 5)
    store = study(TABLE.assign(spread_bp=TABLE.spread_bp + 9 * wrong))
    computed = request.getfixturevalue("computed")
    study(TABLE[wrong], store)
    assert computed["fits/cir"] == computed["bands/cir"] == {("2021-02-22", "B")}
    assert {entity for cells in computed.values() for _, entity in cells} == {"B"}
    assert (min(computed["backtest/cir"])[0], max(computed["backtest/cir"])[0]) == ("2021-02-22", "2021-04-02")
    assert_same_numbers(whole, store)


@pytest.mark.slow
def test_back_filled_dates_new_names_and_new_tenors_extend_a_store(study, whole):
    store = study(TABLE[(TABLE.entity == "A") & (TABLE.tenor != 3) & ~TABLE.date.isin(DATES[[0, 20]])])
    study(TABLE[TABLE.tenor == 3], store)
    study(TABLE, store)
    assert_same_numbers(whole, store)
    for name in ("quotes/cds", "fits/cir"):  # each array's own metadata and chunks agree with the catalogue
        xr.testing.assert_equal(group(store, name), xr.open_zarr(store / name, consolidated=False))


def test_quotes_that_the_files_lack_stay_unless_pruned(study):
    short, text = TABLE[TABLE.date < DATES[3]], STUDY.replace("stability.draws = 2", "")
    store = study(short, text=text)
    before = snapshot(store)
    study(short[1:], store, text)
    assert snapshot(store) == before
    assert_same_numbers(study(short[1:], store, text, prune=True), study(short[1:], text=text))


def test_rates_are_kept_in_the_store_and_a_restated_curve_recomputes_its_dates(study, tmp_path, request):
    short, text, store = (
        TABLE[TABLE.date < DATES[4]],
        STUDY.replace("stability.draws = 2", "market.rates = 'r.csv'"),
        tmp_path / "s.zarr",
    )
    (tmp_path / "r.csv").write_text("date,1Y,5Y\n2021-02-16,0.01,0.02\n2021-02-18,0.01,0.03")
    study(short, store, text)
    assert group(store, "fits/cir").status[:, 0].values.tolist() == [3, 1, 1, 1]
    computed = request.getfixturevalue("computed")
    (tmp_path / "r.csv").write_text("date,1Y,5Y,10Y\n2021-02-18,0.01,0.03,0.04")
    study(short, store, text)
    assert {date for date, _ in computed["fits/cir"]} == {"2021-02-18"}
    (tmp_path / "r.csv").write_text("date,1Y,5Y,10Y\n2021-02-16,0.01,0.02,\n2021-02-18,0.01,0.03,0.04")
    expected = hg.calibrate(
        hg.read_quotes(tmp_path / "q.csv"), "cir", hg.Market(rate=hg.read_rates(tmp_path / "r.csv")), 8
    )
    xr.testing.assert_equal(group(store, "fits/cir"), expected)


def test_the_curve_test_matches_a_direct_calculation(whole):
    quotes, found = group(whole, "quotes/cds").isel(entity=[0]), group(whole, "backtest/cir").isel(entity=0)
    before, now = quotes.spread_bp.values[9:11, 0]
    held = dict(zip(("kappa", "theta", "sigma"), group(whole, "fits/cir").parameters.values[9, 0, 0, 1:], strict=True))
    refit = hg.calibrate(quotes.isel(date=[10]), "cir", MARKET, bounds=held, feller=False).rmse_bp.values[0, 0, 0]
    naive = [
        np.sqrt(np.mean((each - now) ** 2))
        for each in (before, before + now[5] - before[5], before * now[5] / before[5])
    ]
    np.testing.assert_allclose(
        found.curve_rmse_bp[10].sel(rival=["model", "unchanged", "shifted", "scaled"]), [refit, *naive], rtol=1e-6
    )
    assert found.gap_days[10] == 3
    assert found.date[found.rolled].dt.strftime("%F").values.tolist() == ["2021-03-22"]


def test_an_option_settles_on_the_archives_own_curve(whole):
    found, curves = group(whole, "backtest/cir"), group(whole, "curves").sel(tenor=5)
    traded = found.trade_status == TradeStatus.OK
    assert traded.sum() == 2 * 37
    expected = curves.annuity * np.maximum(curves.par_spread_bp - found.strike_bp, 0)
    np.testing.assert_allclose(found.payoff_bp.values[traded], expected.values[traded], rtol=5e-4)  # paid three days on
    np.testing.assert_allclose(found.pnl_bp.sel(hedge="none"), found.payoff_bp - found.premium_bp)


def test_gaps_defaults_and_vanishing_names_are_counted(study):
    gone = ((TABLE.entity == "B") & (TABLE.date >= DATES[25])) | ((TABLE.entity == "A") & (TABLE.date == DATES[12]))
    text = STUDY.replace("stability.draws = 2", "")
    vanished = group(study(TABLE[~gone], text=text), "backtest/cir")
    assert vanished.trade_status.sel(entity="B")[24:27].values.tolist() == [TradeStatus.OK, *[TradeStatus.VANISHED] * 2]
    assert vanished.missed_hedges.sel(entity="A")[13] == 1
    assert np.isnan(vanished.pnl_bp.sel(entity="B")[25:]).all()
    store = study(TABLE[~gone], text=text.replace("trade_days = 1", "trade_days = 1, defaults.B = 2021-03-22"))
    defaulted = group(store, "backtest/cir").sel(entity="B").isel(date=26)
    assert (defaulted.trade_status, defaulted.payoff_bp) == (TradeStatus.DEFAULTED, 0)
    assert hg.rank_models(store).loc[0, "defaulted"] == 12


def test_the_true_model_prices_fairly_hedges_and_covers_at_its_nominal_rate(study):
    """Eighty names and three periods that do not overlap. Without noise the fit finds the true parameters."""
    quotes = simulate_quotes(
        {f"N{n}": TRUTH for n in range(80)}, MARKET, pd.bdate_range("2021-01-04", periods=61), seed=2
    )
    text = (
        'models = ["cir"]\nquotes.path = "q.csv"\ncalibration = {starts = 8, solutions = 1}\nswaptions.enabled = '
        "false\n"
    )
    text += "backtest = {expiry_days = 28, trade_days = 28, interval = 0.8, first_date = 2021-02-01}"
    store = study(quotes.spread_bp.to_dataframe().reset_index(), text=text)
    row, pnl = hg.rank_models(store).iloc[0], group(store, "backtest/cir").pnl_bp
    assert row.trades >= 160
    assert abs(row.coverage - 0.8) < 3 * np.sqrt(0.16 / row.trades)
    assert abs(row.pnl_model_bp) < 3 * float(pnl.sel(hedge="model").std()) / np.sqrt(row.trades)
    assert row.error_model_bp < 0.3 * row.error_none_bp
    assert row.implied_vol == pytest.approx(row.realised_vol, rel=0.06)
    assert row.curve_model_bp < 1e-3 < row.curve_scaled_bp


def test_identifiability_names_the_flat_direction(tmp_path, client, write):
    text = (
        f'quotes.path = "{ROTI_QUOTES}"\nmarket.convention = "idealised"\nswaptions.enabled = false\n'
        "stability.anchor_vol = 0.3"
    )
    tree = hg.run(write("s.toml", text), tmp_path / "s.zarr", client)
    found = tree["stability/gamma-ou"].to_dataset().isel(date=0).sel(entity="RBS")
    np.testing.assert_allclose(found.direction_weight[-1], [0, 0, 0.5**0.5, 0.5**0.5], atol=1e-3)  # a and b together
    best, quotes = found.parameters.values[0], hg.read_quotes(ROTI_QUOTES).sel(entity="RBS")
    spreads = [
        hg.par_spreads(
            hg.GammaOU(*best * np.exp(step * found.direction_weight.values[0].astype(float))), ROTI, quotes.tenor
        )
        for step in (0, 1e-5)
    ]
    assert found.singular_value_bp[0] == pytest.approx(
        1e5 * np.sqrt(np.mean((spreads[1] - spreads[0]).values ** 2)), rel=1e-3
    )
    for name, point in (("theta", 4), ("lambda0", 10), ("a", 0)):
        own = found.sel(parameter=name, point=point)
        held = hg.calibrate(quotes, "gamma-ou", ROTI, bounds={name: float(own.profile_value)})
        assert own.profile_rmse_bp == pytest.approx(held.rmse_bp.values[0, 0, 0], rel=1e-3)
    assert found.noise_parameters.sel(parameter="theta").std() > 0
    widths = (found.high_bp - found.low_bp).isel(moneyness=0)
    assert widths.sel(cure="anchor") < widths.sel(cure="none") / 5
    assert (found.rmse_bp >= found.rmse_bp[0]).all()


def test_the_pull_to_the_previous_date_steadies_the_parameters(whole):
    found = group(whole, "stability/cir")
    jumps = abs(found.jump.sel(parameter="sigma")).mean(["date", "entity"])
    assert jumps.sel(cure="previous") < jumps.sel(cure="none") / 20
    direct = hg.calibrate(group(whole, "quotes/cds"), "cir", MARKET, 8, smoothing=0.05, gap_days=6)
    np.testing.assert_allclose(found.parameters.sel(cure="previous"), direct.parameters[:, :, 0], rtol=1e-3)


def test_the_report_and_the_exports_cover_these_studies(whole, tmp_path):
    page = hg.report(whole, tmp_path / "r.html").read_text()
    for expected in ("risk-neutral", "Ranking:", "pull to the previous date", "flattest direction", "Profiles"):
        assert expected in page
    for name, column in (
        ("ranking", "error_black_bp"),
        ("stability/cir", "sigma"),
        ("backtest/cir", "pnl_bp_model"),
        ("bands/cir", "high_sigma"),
    ):
        assert pd.read_csv(hg.export(whole, name, tmp_path / "t.csv"))[column].notna().any()
