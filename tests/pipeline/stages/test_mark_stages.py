"""Marks by the function and by studies, on real workers and stores."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_numbers, command, market_data

import hazardgrid as hg
from hazardgrid._examples.simulated import simulate_history

MARKET = hg.Market(rate=0.02)
DAILY = simulate_history([0.4, 0.7], pd.bdate_range("2021-01-04", periods=400))
WEEKLY, LAST = DAILY[4::5], "2022-07-15"
CURVES = DAILY.sel(tenor=5, drop=True) * xr.DataArray([0.5, 1, 1.2], {"tenor": [1.0, 5, 10]})
STUDY = {
    "models": [],
    "market": {"rate": 0.02},
    "swaptions": {"expiries": [0.25, 1], "moneyness": [0.8, 1, 1.5]},
    "marks": {},
    "cluster": {"block_dates": 48},
}
GROUPS = ("forecast", "track_record", "marks")


def last_marks(quotes=CURVES, **arguments):
    return hg.marks(quotes, MARKET, dates=LAST, **arguments).isel(date=0, entity=0)


@pytest.mark.parametrize("terms", [{"kind": "payer"}, {"kind": "receiver"}, {"knock_out": False}])
def test_a_mark_has_the_forward_and_the_annuity_of_any_model_that_meets_the_curve(terms):
    marks, market = last_marks(expiries=[1], moneyness=[0.05, 20], **terms), hg.Market(rate=0.02, date=LAST)
    curve = hg.hazard_curve(CURVES.isel(date=-1, entity=0), market)
    still = hg.swaptions(
        hg.Shifted(hg.CIR(1e-4, 0.5, 1e-4, 1e-3), curve), market, [1], 5, marks["strike_bp"].values[0], **terms
    )
    for name in ("forward_bp", "annuity"):
        assert marks[name].item() == pytest.approx(still[name].item(), rel=1e-7)
    np.testing.assert_allclose(marks["low_bp"].squeeze(), still["price_bp"].squeeze(), atol=0.01)


def test_prices_are_black_s_at_the_forecast_vols_and_free_of_arbitrage():
    marks = last_marks(expiries=[91 / 365], moneyness=np.linspace(0.5, 3, 26)).isel(expiry=0)
    forecast = hg.forecast(CURVES).isel(date=-1, entity=0)
    terms = {name: marks[name].values for name in ("forward_bp", "strike_bp", "annuity")}
    for price, vol, expected in zip(
        ("low_bp", "price_bp", "high_bp"),
        ("low_vol", "implied_vol", "high_vol"),
        ("low_vol", "expected_vol", "high_vol"),
        strict=True,
    ):
        np.testing.assert_allclose(marks[price], hg.black_price(marks[vol], expiry=91 / 365, **terms), rtol=1e-8)
        assert marks[vol].values[5] == pytest.approx(forecast[expected].item(), rel=1e-4)
        assert (np.diff(marks[price]) < 0).all() and (np.diff(marks[price], 2) > 0).all()
    assert ((marks["low_bp"] < marks["price_bp"]) & (marks["price_bp"] < marks["high_bp"])).all()
    deviations = np.maximum(marks["implied_vol"], 1.1 * forecast["step_vol"].item()) * np.sqrt(91 / 365)
    higher, lower = (
        hg.black_price(deviations, expiry=1, strike_bp=terms["strike_bp"], forward_bp=terms["forward_bp"] + bump)
        for bump in (0.001, -0.001)
    )
    np.testing.assert_allclose(marks["delta"], (higher - lower) / 0.002, atol=1e-6)
    assert marks["implied_vol"].values[10] > marks["implied_vol"].values[5]


def test_a_vol_premium_strikes_in_bp_and_a_receiver_s_delta():
    plain = last_marks()
    assert last_marks(vol_premium=0.2)["implied_vol"].item() == pytest.approx(
        1.2 * plain["implied_vol"].item(), rel=1e-4
    )
    receiver = last_marks(strikes_bp=[plain["forward_bp"].item()], kind="receiver")
    assert receiver["price_bp"].item() == pytest.approx(plain["price_bp"].item())
    assert receiver["delta"].item() == pytest.approx(plain["delta"].item() - 1)


def test_statuses():
    inverted = CURVES.copy()
    inverted.loc[LAST, "Simulated 1", 10] = 1
    assert last_marks(inverted)["status"] == 5
    assert last_marks(CURVES[-100:])["status"] == 3
    assert last_marks(expiries=["2022-06-20"])["status"] == 6
    assert last_marks(CURVES[-100:])[["price_bp", "low_vol", "delta"]].count().to_dataarray().sum() == 0
    assert last_marks(CURVES.sel(tenor=[10]))["status"] == 1
    one_curve = CURVES.isel(date=0, entity=0, drop=True)
    assert hg.marks(one_curve, hg.Market(rate=0.02, convention="idealised"))["status"].item() == 3


def test_marks_do_not_depend_on_how_many_are_priced_at_once(monkeypatch):
    whole = hg.marks(WEEKLY, MARKET)
    monkeypatch.setattr("hazardgrid._functions.marks._CURVES_AT_ONCE", 50)
    xr.testing.assert_identical(hg.marks(WEEKLY, MARKET), whole)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dates": "2022-07-16"}, "no date 2022-07-16; the nearest is 2022-07-15"),
        ({"moneyness": [1], "strikes_bp": [100]}, "not both"),
        ({"vol_premium": 10}, "vol_premium"),
        ({"history_tenor": 3}, "no 3Y"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        hg.marks(DAILY, MARKET, **arguments)


def option_table(date, strikes):
    rows = [(date, "Simulated 1", "3M", strike, 88 + 5 * n, 92 + 5 * n) for n, strike in enumerate(strikes)]
    return pd.DataFrame(rows, columns=["date", "entity", "expiry", "strike (bp)", "bid vol", "ask vol"])


@pytest.mark.parametrize("terms", [{"contract": "single-name"}, {"contract": "index", "coupon_bp": 100}])
def test_option_quotes_take_over_on_their_name_and_date_even_without_history(terms):
    strikes = np.round(DAILY.values[-1, 0, 0] * np.array([0.8, 1, 1.3]))
    options = hg.read_option_quotes(option_table(LAST, strikes), **terms)
    quoted = hg.option_market(DAILY[-1:], options, MARKET).isel(date=0, entity=0, expiry=0)
    settings = {
        "expiries": [quoted["expiry_years"].item()],
        "strikes_bp": strikes,
        "options": options,
        "vol_premium": 0.5,
    }
    marks = hg.marks(DAILY, MARKET, dates=["2022-07-14", LAST], **settings)
    assert marks["source"].values.tolist() == [[1, 1], [2, 1]]
    for mark, quote, tolerance in (
        ("implied_vol", "mid_vol", 0.002),
        ("low_vol", "bid_vol", 0.006),
        ("high_vol", "ask_vol", 0.006),
    ):
        np.testing.assert_allclose(marks[mark][1, 0, 0], quoted[quote], atol=tolerance)
    np.testing.assert_array_equal(hg.marks(DAILY[-1:], MARKET, **settings)["price_bp"][0, 0], marks["price_bp"][1, 0])


@pytest.mark.parametrize(("name", "coupon", "way"), [("ig", 100, "spread"), ("hy", 500, "price")])
def test_marks_meet_markit_s_surfaces(name, coupon, way):
    file, market = market_data(f"cdx-options/{name}/market.txt"), hg.Market(rate=0.005)
    quotes, options = hg.read_quotes(file), hg.read_option_quotes(file, coupon_bp=coupon, struck_on=way)
    quoted = (
        hg.option_market(quotes, options, market).isel(date=0, entity=0, expiry=2).dropna("strike", subset=["mid_bp"])
    )
    marks = hg.marks(
        quotes, market, [quoted["expiry_years"].item()], moneyness=np.linspace(0.7, 2, 131), options=options
    )
    # The dearest time value is that at the money, whether strikes are spreads or prices.
    at_the_money = (
        np.minimum(
            marks["price_bp"],
            hg.marks(
                quotes,
                market,
                marks["expiry"].values,
                moneyness=marks["strike"].values,
                options=options,
                kind="receiver",
            )["price_bp"],
        )
        .max()
        .item()
    )
    assert at_the_money == pytest.approx((quoted["mid_bp"] - quoted["intrinsic_bp"]).max().item(), rel=0.1)


@pytest.fixture(scope="module")
def done(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("marks") / "whole.zarr"
    return store, hg.run(STUDY | {"quotes": WEEKLY}, store, client)


def test_the_store_holds_what_the_functions_give(done):
    xr.testing.assert_equal(done[1]["forecast"].to_dataset(), hg.forecast(WEEKLY))
    xr.testing.assert_equal(done[1]["marks"].to_dataset(), hg.marks(WEEKLY, MARKET, [0.25, 1], moneyness=[0.8, 1, 1.5]))


def test_cutting_off_later_quotes_changes_no_result_and_a_night_completes_the_store(done, client, tmp_path):
    early = hg.run(STUDY | {"quotes": WEEKLY[:70]}, tmp_path / "s.zarr", client)
    for group in GROUPS:
        assert (early[group]["status"][-1] == 1).all()
        xr.testing.assert_equal(early[group].to_dataset(), done[1][group].to_dataset().isel(date=slice(70)))
    night = {key: table for key, table in STUDY.items() if key != "marks"}  # the store remembers
    hg.run(night | {"quotes": WEEKLY[70:]}, tmp_path / "s.zarr", client)
    assert_same_numbers(tmp_path / "s.zarr", done[0])


@pytest.mark.slow
def test_a_restated_quote_changes_what_follows_it_and_another_premium_needs_recompute(done, client, tmp_path):
    store, restated = shutil.copytree(done[0], tmp_path / "s.zarr"), WEEKLY.copy()
    restated[40, 0] *= 1.5
    marks = hg.run(STUDY | {"quotes": restated}, store, client)["marks"]
    np.testing.assert_array_equal(
        marks["price_bp"], hg.marks(restated, MARKET, [0.25, 1], moneyness=[0.8, 1, 1.5])["price_bp"]
    )
    with pytest.raises(hg.StoreError, match=r"marks.vol_premium was 0.0 and is now 0.1"):
        hg.run(STUDY | {"quotes": restated, "marks": {"vol_premium": 0.1}}, store, client)


def test_a_year_of_bare_quotes_gets_marks_and_a_store_that_began_without_stays_so(client, tmp_path):
    monthly = DAILY[::22, :1]
    bare = hg.run(monthly[:12], tmp_path / "bare.zarr", client, models=["cir"])
    assert bare["marks"]["price_bp"][-1].notnull().all()
    assert tomllib.loads(bare.attrs["study"])["marks"]["history_tenor"] == 5
    assert "is marked at" in hg.report(tmp_path / "bare.zarr").read_text("utf-8")
    for quotes in (monthly[:10], monthly):
        study = {"quotes": quotes, "models": ["cir"], "bands": {"enabled": False}}
        assert "marks" not in hg.run(study, tmp_path / "short.zarr", client)


def test_a_study_s_option_quotes_take_over(client, tmp_path):
    options = hg.read_option_quotes(option_table(LAST, [np.round(WEEKLY.values[-1, 0, 0])]), contract="single-name")
    marks = hg.run(STUDY | {"quotes": WEEKLY[-2:], "options": options}, tmp_path / "s.zarr", client)["marks"]
    assert marks["source"].values.tolist() == [[0, 0], [2, 0]]
    expected = hg.marks(WEEKLY[-2:], MARKET, [0.25, 1], moneyness=[0.8, 1, 1.5], options=options)
    xr.testing.assert_equal(marks.to_dataset(), expected)
    assert "Option quotes take the place of history for 1 " in hg.report(tmp_path / "s.zarr").read_text("utf-8")


def test_the_exports(done, tmp_path):
    tables = {group: pd.read_csv(hg.export(done[0], group, tmp_path / f"{group}.csv")) for group in GROUPS}
    assert {"spread_bp_0.05", "spread_bp_0.95"} <= set(tables["forecast"])
    assert {"interval_score_model", "crps_blend"} <= set(tables["track_record"])
    assert set(tables["marks"]["status"]) == {"ok", "too little history"}
    assert tables["marks"]["price_bp"].count() == done[1]["marks"]["price_bp"].count()


def test_the_report_opens_with_the_marks_and_their_record(done):
    page, last = hg.report(done[0]).read_text("utf-8"), done[1]["marks"].isel(date=-1, expiry=0, strike=1)
    first = page[page.index('class="conclusions"') :].partition("</li>")[0]
    wider = last.isel(entity=int(last["forward_bp"].argmax("entity")))
    assert all(f"{wider[name].item():.1f}" in first for name in ("price_bp", "low_bp", "high_bp"))
    assert f"held {done[1]['track_record']['covered'][..., 0].mean().item():.0%} of the spreads" in page
    assert "no premium for vol risk" in page and "Kupiec" in page


def test_the_backtest_trades_at_the_marks_and_uses_no_later_quote(client, tmp_path):
    study = STUDY | {"backtest": {"trade_days": 28}, "marks": {"expiries": [91 / 365], "moneyness": [1]}, "cluster": {}}
    whole, early = (hg.run(study | {"quotes": WEEKLY[:n, :1]}, tmp_path / f"{n}.zarr", client) for n in (80, 60))
    for group in ("backtest/marks", "scores/marks"):
        xr.testing.assert_equal(early[group].to_dataset(), whole[group].to_dataset().isel(date=slice(60)))
    traded = np.flatnonzero(whole["backtest/marks"]["trade_status"].values == 1)
    assert traded.size == hg.rank_models(tmp_path / "80.zarr")["trades"].item() > 8
    np.testing.assert_allclose(
        whole["backtest/marks"]["implied_vol"].values[traded, 0],
        whole["marks"]["implied_vol"].values[traded - 13, 0, 0, 0],
    )


@pytest.mark.slow
def test_the_example(tmp_path):
    assert command("example", "marks", tmp_path).returncode == 0
    assert (tmp_path / "simulated_quotes.csv").read_text().startswith("Simulated quotes")
    printed = command("run", tmp_path / "study.toml", "--store", tmp_path / "s.zarr").stdout
    assert "is marked at" in printed and "no mark: too little history" in printed
