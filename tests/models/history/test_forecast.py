"""Forecasts on simulated histories, whose vol is known, and the laws behind the marks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats
from support import market_data

import hazardgrid as hg
from benchmarks.studies.histories import DAILY
from hazardgrid._examples.simulated import simulate_history
from hazardgrid.models.engines.black import time_value, vol_from_time_value
from hazardgrid.models.history.forecast import record
from hazardgrid.models.history.forecast.outlook import SETTLED
from hazardgrid.models.history.forecast.quoted import fit_quotes, laws_at
from hazardgrid.models.history.forecast.state import State, contract_series, read_history
from hazardgrid.models.history.scores import interval_score
from hazardgrid.models.market.days import to_days

DATES = pd.bdate_range("2016-01-04", periods=1600)
DAYS = to_days("date", DATES.values)
OK, NO_QUOTE, TOO_LITTLE, STALE = 1, 2, 3, 4


def lognormal(vol, names=20, seed=0):
    moves = np.random.default_rng(seed).normal(0, vol / np.sqrt(261), (DATES.size, names, 1))
    return xr.DataArray(100 * np.exp(moves.cumsum(axis=0)), {"date": DATES, "entity": range(names), "tenor": [5.0]})


@pytest.mark.parametrize("step", [1, 5, 21])
@pytest.mark.parametrize("vol", [0.3, 0.5, 0.9])
def test_a_constant_vol_is_found_at_any_step(vol, step):
    late = hg.forecast(lognormal(vol)[::step]).sel(date=slice("2020", None))
    assert late["expected_vol"].median().item() == pytest.approx(vol, rel=0.2)
    assert ((late["low_vol"] < vol) & (vol < late["high_vol"])).mean() > 0.95


@pytest.mark.parametrize(("step", "ahead"), [(1, 65), (5, 13), (22, 3)])
def test_the_interval_covers_when_the_vol_wanders(step, ahead):
    quotes = simulate_history(np.linspace(0.3, 0.8, 40), DATES)[::step]
    low, _, high = np.moveaxis(hg.forecast(quotes)["spread_bp"].values[:-ahead], -1, 0)
    later, made = quotes.values[ahead:, :, 0], np.isfinite(low)
    assert 0.85 < np.mean(((low < later) & (later < high))[made]) < 0.95


@pytest.mark.parametrize("cut", [100, 140, 777])
def test_cutting_off_later_quotes_changes_no_forecast(cut):
    quotes = lognormal(0.5, 3)
    quotes[300:340, 0], quotes[700:800, 1] = np.nan, quotes[700, 1]
    xr.testing.assert_identical(hg.forecast(quotes[:cut]), hg.forecast(quotes).isel(date=slice(cut)))


def test_too_little_history_gaps_and_dead_quotes_get_a_status_and_no_number():
    quotes = lognormal(0.5, 3)
    quotes[500:700, 0], quotes[500:700, 1], quotes[1:-5, 2] = np.nan, quotes[500, 1].item(), np.nan
    forecast = hg.forecast(quotes)
    status = forecast["status"].values
    assert status[[0, 120, 135, 600, 700], 0].tolist() == [TOO_LITTLE, TOO_LITTLE, OK, NO_QUOTE, OK]
    assert status[[525, 526, 699, 700], 1].tolist() == [OK, STALE, STALE, OK]
    assert status[-1, 2] == TOO_LITTLE  # six years between two quotes are no history
    assert (forecast["spread_bp"].notnull().all("quantile") == (status == OK)).all()
    assert forecast["expected_vol"].values[700, :2] == pytest.approx(0.5, rel=0.4)


def test_stale_quotes_and_a_wild_one_move_the_vol_little():
    quotes = lognormal(0.5)
    weekly, wild = quotes.copy(data=quotes.values[np.arange(DATES.size) // 4 * 4]), quotes.copy()
    wild[-100] *= 100
    clean = hg.forecast(quotes)["expected_vol"].values[-1].mean()
    assert hg.forecast(weekly)["expected_vol"].values[-1].mean() == pytest.approx(clean, rel=0.1)
    assert hg.forecast(wild)["expected_vol"].values[-1].mean() == pytest.approx(clean, rel=0.25)


def test_monthly_quotes_that_are_filled_forward_give_the_monthly_forecast():
    quotes = lognormal(0.5, 2)
    filled = hg.forecast(quotes.copy(data=quotes.values[np.arange(DATES.size) // 21 * 21])).isel(
        date=slice(0, None, 21)
    )
    np.testing.assert_array_equal(filled["spread_bp"], hg.forecast(quotes[::21])["spread_bp"])


def test_a_frame_and_local_dates_are_read_as_they_are_meant():
    quotes = lognormal(0.5, 1)[:150].assign_coords(entity=["A"])
    for same in (
        quotes.to_dataframe("spread_bp").reset_index(),
        quotes.assign_coords(date=DATES[:150].tz_localize("Asia/Tokyo")),
    ):
        xr.testing.assert_allclose(hg.forecast(same)["spread_bp"], hg.forecast(quotes)["spread_bp"])


def test_a_roll_is_no_move():
    quotes = lognormal(0.5, 2)
    rolls = np.cumsum(np.diff(contract_series(DAYS), prepend=0) != 0)
    rolled = hg.forecast(quotes * 1.15 ** rolls[:, None, None])
    np.testing.assert_allclose(rolled["expected_vol"], hg.forecast(quotes)["expected_vol"], rtol=1e-9)


def test_upfronts_are_forecast_as_their_conventional_spreads():
    quotes, market = lognormal(0.5, 1)[:150], hg.Market(rate=0.02)
    curves = hg.bootstrap(quotes, market)
    upfronts = curves[["upfront_bp", "coupon_bp"]]
    expected = hg.forecast(quotes)["spread_bp"]
    np.testing.assert_allclose(hg.forecast(upfronts, market=market)["spread_bp"], expected, rtol=1e-6)
    with pytest.raises(hg.ModelError, match="give a market"):
        hg.forecast(upfronts)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda quotes: quotes, {"tenor": 3}, "no 3Y; they have 5Y"),
        (lambda quotes: quotes, {"quantiles": [5, 95]}, "quantiles"),
        (lambda quotes: quotes, {"horizon_days": 0.25}, "horizon_days"),
        (lambda quotes: quotes[[0, 0, 1]], {}, "a date twice"),
        (lambda quotes: quotes.isel(date=0, drop=True), {}, "needs a date"),
    ],
)
def test_bad_arguments(change, arguments, message):
    with pytest.raises(ValueError, match=message):
        hg.forecast(change(lognormal(0.5, 1)), **arguments)


def test_the_order_of_the_dates_does_not_count():
    quotes = lognormal(0.5, 1)
    xr.testing.assert_identical(hg.forecast(quotes[::-1]), hg.forecast(quotes))


def test_the_track_record_is_what_a_plain_loop_gives():
    quotes = lognormal(0.5, 1)
    spreads, forecast = quotes.values[:, 0, 0], hg.forecast(quotes, quantiles=[0.05, 0.3, 0.95]).isel(entity=0)
    history = (DAYS, spreads, read_history(DAYS, spreads, contract_series(DAYS))[1])
    known = record.outcomes(*history, 91)
    scored = {
        name: values[known.rows == 1000][0] for name, values in record.track_record(SETTLED, *history, known).items()
    }
    logs, (low, middle, high) = np.log(spreads[935:1001]), forecast["spread_bp"].values[935]
    assert (scored["interval_low_bp"], scored["interval_high_bp"]) == pytest.approx((low, high))
    assert scored["realised_vol"] == pytest.approx(np.sqrt(np.mean((logs[10:] - logs[:-10]) ** 2) * 365 / 14))
    assert scored["high_vol"] == pytest.approx(forecast["high_vol"].values[935])
    assert SETTLED.rank(history[2].at(935), 91 / 365, np.log(middle / spreads[935])) == pytest.approx(0.3, abs=1e-5)


@pytest.mark.parametrize("strike", [0.6, 1.0, 1.8])
def test_a_mixture_s_prices_are_the_integrals_of_its_density(strike):
    law = SETTLED.shape.with_deviation(0.3)
    logs = np.log(law.means) - law.deviations**2 / 2

    def payer(log_spread):
        return (np.exp(log_spread) - strike) * law.weights @ stats.norm.pdf(log_spread, logs, law.deviations)

    price = integrate.quad(payer, np.log(strike), 15, limit=200)[0]
    assert law.time_values(strike) + max(1 - strike, 0) == pytest.approx(price, rel=1e-7)
    assert law.time_values(1.0) == pytest.approx(time_value(0.3, 1, 1, 1, 1), rel=1e-5)


def assert_no_arbitrage(time_values, strikes):
    """By (expiry, strike)."""
    slopes = np.diff(time_values + np.maximum(1 - strikes, 0)) / np.diff(strikes)
    assert ((slopes >= -1 - 1e-9) & (slopes <= 1e-9)).all()
    assert (np.diff(slopes) > -1e-9).all()
    assert (np.diff(time_values, axis=0) > -1e-12).all()


@settings(max_examples=30)
@given(st.floats(0.1, 2), st.floats(0.1, 5), st.floats(0, 0.7), st.floats(0.3, 3))
def test_no_state_gives_an_arbitrage_across_strikes_or_expiries(long_vol, ratio, stress, variability):
    years, strikes = np.geomspace(0.01, 10, 25)[:, None], np.geomspace(0.05, 20, 40)
    vol, low, high = SETTLED.vols(State(long_vol, ratio * long_vol, stress, 0.0, variability, 0.5), years)
    assert ((low < vol) & (vol < high)).all()
    assert_no_arbitrage(SETTLED.shape.with_deviation(vol * np.sqrt(years)).time_values(strikes), strikes)


def quoted(years, vols, strikes, half_width=0.02):
    sides = np.add.outer([-half_width, 0, half_width], vols)
    return fit_quotes(SETTLED.shape, years, strikes, time_value(sides, 1, strikes, years, 1))


@pytest.mark.parametrize("vols", [[0.6], [0.5] * 5, [0.42, 0.46, 0.52, 0.6, 0.68], [0.6, 0.56, 0.53, 0.51, 0.5]])
def test_a_law_meets_option_quotes_and_takes_its_range_from_bid_and_ask(vols):
    strikes = np.array([0.75, 0.9, 1.05, 1.25, 1.5] if len(vols) > 1 else [1.2])
    law, low, high = laws_at([quoted(0.25, vols, strikes)], 0.25, SETTLED)
    fitted, lows, highs = (
        vol_from_time_value(each.time_values(strikes), 1, strikes, 0.25, 1)[0] for each in (law, low, high)
    )
    np.testing.assert_allclose(fitted, vols, atol=0.002)
    np.testing.assert_allclose(highs - lows, 0.04, atol=0.015)


def test_quotes_that_allow_an_arbitrage_give_a_law_that_does_not_and_a_wider_range():
    strikes, grid = np.array([0.9, 1.0, 1.1]), np.geomspace(0.2, 5, 200)
    sound, broken = quoted(0.25, [0.5, 0.5, 0.5], strikes), quoted(0.25, [0.5, 0.8, 0.5], strikes)
    assert_no_arbitrage(broken.law.time_values(grid)[None], grid)
    assert np.ptp(broken.margins) > 3 * np.ptp(sound.margins)


def test_between_and_beyond_quoted_expiries():
    strikes, grid = np.array([0.8, 1.0, 1.3]), np.geomspace(0.3, 4, 50)
    surface = [quoted(0.25, [0.55, 0.6, 0.68], strikes), quoted(0.75, [0.47, 0.5, 0.55], strikes)]
    years = np.array([0.1, 0.25, 0.5, 0.75, 2])
    laws = [laws_at(surface, each, SETTLED) for each in years]
    vols = vol_from_time_value(np.array([[law.time_values(1.0) for law in each] for each in laws]).T, 1, 1, years, 1)[0]
    np.testing.assert_allclose(vols[0], [0.6, 0.6, np.sqrt(0.25 * 0.6**2 + 0.75 * 0.5**2), 0.5, 0.5], atol=0.001)
    assert vols[2, -1] / vols[1, -1] > 1.5 > vols[2, -2] / vols[1, -2]
    assert_no_arbitrage(np.array([each[0].time_values(grid) for each in laws[:2]]), grid)


@pytest.mark.slow
@pytest.mark.parametrize("name", DAILY)
def test_real_archives_by_plain_pandas(name):
    path, options = DAILY[name]
    quotes = hg.read_quotes(market_data(path), **options).sel(tenor=[5])
    forecast, logs = hg.forecast(quotes), np.log(quotes["spread_bp"].isel(tenor=0).to_pandas())
    low, _, high = np.log(np.moveaxis(forecast["spread_bp"].values, -1, 0))
    later, half_width = logs.shift(-63).values, 1.645 * logs.diff().rolling(63, 30).std().values * np.sqrt(63)
    known = np.isfinite(low + later + half_width) & (np.arange(len(logs)) >= 252)[:, None]
    ours, trailing = (
        interval_score(*ends, later, 0.9)[known].mean()
        for ends in ((low, high), (logs.values - half_width, logs.values + half_width))
    )
    realised = np.sqrt(25.2 * (logs.diff(10) ** 2).rolling(54, 40).mean().shift(-63).values)
    held = ((forecast["low_vol"].values < realised) & (realised < forecast["high_vol"].values))[known & (realised >= 0)]
    assert 0.85 < np.mean(((low < later) & (later < high))[known]) < 0.95
    assert ours < trailing
    assert 0.7 < held.mean() < 0.9
