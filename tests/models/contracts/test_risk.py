"""`hg.cds_risk` against QuantLib, Strata and identities that hold by other routes. All quotes are simulated."""

import logging

import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from support import market_data

import hazardgrid as hg
from hazardgrid.models.market.market import legs, whens
from hazardgrid.storage.store.schema import meanings

TENORS = [1.0, 3.0, 5.0, 7.0, 10.0]
MARKET = hg.Market(date="2024-05-08", rate=0.04)
PARTS = ["profit_carry", "profit_spreads", "profit_rates", "profit_residual"]
RISING = [60.0, 90, 120, 135, 150]


def book(**columns):
    defaults = {"entity": "A", "coupon_bp": 100, "notional": 1e7, "side": "buyer"}
    return pd.DataFrame(defaults | columns, index=range(max(np.size(each) for each in columns.values())))


def quotes(spreads, dates=None, tenors=TENORS):
    if dates is None:
        return xr.DataArray(np.array(spreads, float), {"tenor": tenors})
    rows = np.broadcast_to(np.array(spreads, float), (len(dates), len(tenors)))
    return xr.DataArray(rows, {"date": pd.to_datetime(dates), "tenor": tenors})


def statuses(risk):
    return np.vectorize(meanings(risk["status"]).get)(risk["status"].values).tolist()


def quantlib_values(day, pillars, spreads, recovery, zero_days, zero_rates, positions):
    """Clean, to the holder, with the curve built from nothing."""
    rates = oracle.discounting(day, zero_days, np.exp(-zero_rates * zero_days / 365))
    years = np.append(0, (pillars - np.datetime64(day)).astype(float) / 365)
    hazards = -np.diff(np.log([1, *oracle.bootstrap(day, pillars, spreads, recovery, rates)])) / np.diff(years)
    return np.array(
        [
            (1 if each.side == "buyer" else -1)
            * each.notional
            * oracle.value(oracle.contract(day, each.maturity, each.coupon_bp), day, pillars, hazards, recovery, rates)
            for each in positions.itertuples()
        ]
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_books_agree_with_bumping_and_rebuilding_in_quantlib(seed):
    rng = np.random.default_rng(seed)
    day = np.busday_offset("2010-01-04", rng.integers(3700))
    spreads = np.exp(rng.uniform(3, 6.5)) * (1 + rng.uniform(-0.15, 1.5) * (1 - np.exp(-0.3 * np.array(TENORS))))
    recovery, zero_days = rng.uniform(0.2, 0.55), np.array([182, 730, 1825, 3650, 7300])
    zero_rates = rng.uniform(-0.005, 0.05) + np.cumsum(rng.normal(0.002, 0.003, 5))
    table = pd.DataFrame({"date": day, "years": zero_days / 365, "discount": np.exp(-zero_rates * zero_days / 365)})
    market = hg.Market(date=day, rate=hg.read_rates(table, kind="discount"), recovery=recovery)
    pillars, rolls = hg.standard_maturity(market, TENORS), hg.standard_maturity(market, np.arange(2, 49) / 4)
    positions = book(
        maturity=rng.choice(rolls, 10),
        coupon_bp=rng.choice([25, 100, 500], 10),
        notional=rng.integers(1, 50, 10) * 1e6,
        side=rng.choice(["buyer", "seller"], 10),
    )
    bought = np.where(positions["side"] == "buyer", 1, -1) * positions["notional"].to_numpy()

    def values(days=0, spread=0.0, more_recovery=0.0, rate=0.0):
        moved = (spreads + spread, recovery + more_recovery, zero_days, zero_rates + rate)
        return quantlib_values(day + days, pillars, *moved, positions)

    value = values()
    contracts = [oracle.contract(day, each.maturity, each.coupon_bp) for each in positions.itertuples()]
    expected = {
        "value": value,
        "accrued": -bought * [each.accrualRebate().amount() for each in contracts],
        "cs01": values(spread=1) - value,
        "cs01_by_tenor": np.transpose([values(spread=bump) - value for bump in np.eye(5)]),
        "ir01": values(rate=1e-4) - value,
        "recovery01": values(more_recovery=0.01) - value,
        "jump_to_default": bought * (1 - recovery) - value,
        "theta": values(days=1) - value - bought * positions["coupon_bp"].to_numpy() / 1e4 / 360,
    }
    risk = hg.cds_risk(positions, quotes(spreads), market).isel(date=0)
    for name, amounts in expected.items():
        np.testing.assert_allclose(risk[name], amounts, rtol=1e-4, atol=1e-3, err_msg=name)


def test_strata_s_cs01_in_parallel_and_by_pillar():
    """Strata values at cash settlement, three days later, and its pillars accrue from the trade date."""
    curve = quotes([50, 70, 80, 95, 100, 95, 80], tenors=[0, 0.25, 0.75, 1.75, 2.75, 4.75, 9.75])
    position = book(maturity="2018-03-20", coupon_bp=101, trade_date="2013-02-03")
    risk = hg.cds_risk(position, curve, hg.Market(date="2013-04-21", rate=0.05)).squeeze()
    assert risk["cs01"] == pytest.approx(4238.557409, rel=1e-3)
    by_pillar = [0.024469, 0.116614, 0.519655, 1.498905, 3.586072, 4233.771623, 0]
    np.testing.assert_allclose(risk["cs01_by_tenor"], by_pillar, rtol=1e-3, atol=1e-3)
    assert risk["cs01_by_tenor"][-1] == 0


@pytest.mark.parametrize(
    "terms", [{"tenor": 5}, {"maturity": "2029-06-20"}, {"tenor": "7Y", "trade_date": "2022-04-01"}]
)
def test_value_and_accrued_are_the_converter_s_cash_on_a_conventional_quote(terms):
    curve = quotes([250], tenors=[5.0]).to_dataset(name="spread_bp").assign(quote_type=2, coupon_bp=100.0)
    risk = hg.cds_risk(book(side=["buyer", "seller"], **terms), curve, MARKET).isel(date=0)
    upfront = 1e3 * hg.upfront(MARKET, tenor=5, coupon_bp=100, spread_bp=250) * np.exp(-0.04 * 5 / 365)
    np.testing.assert_allclose(risk["value"], [upfront, -upfront], rtol=1e-9)
    np.testing.assert_allclose(risk["accrued"], np.array([-1e3, 1e3]) * hg.accrued_premium(MARKET, 100), rtol=1e-12)
    assert risk["cs01"][0] > 0 > risk["theta"][0] and risk["jump_to_default"][0] > 0 > risk["ir01"][0]


@pytest.mark.parametrize("interpolation", ["constant", "linear"])
def test_any_maturity_has_the_par_spread_of_the_bootstrapped_curve(interpolation):
    maturities = ["2024-05-09", "2024-06-20", "2026-02-11", "2029-06-20", "2030-03-20", "2045-01-01"]
    risk = hg.cds_risk(book(maturity=maturities), quotes(RISING), MARKET, interpolation=interpolation).isel(date=0)
    curve = hg.hazard_curve(quotes(RISING), MARKET, interpolation=interpolation)
    contracts = legs(MARKET, whens("maturity", [*maturities, *map(str, hg.standard_maturity(MARKET, TENORS))]))
    expected = contracts.par_spreads_bp(curve.survival(contracts.times), 0.4)[: len(maturities)]
    np.testing.assert_allclose(risk["par_spread_bp"], expected, rtol=1e-9)


def test_a_position_s_numbers_do_not_depend_on_the_rest_of_the_book_or_on_other_names():
    dates, rng = pd.bdate_range("2024-03-15", periods=5), np.random.default_rng(0)
    axes = {"date": dates, "entity": list("ABCDEFGHIJ"), "tenor": TENORS}
    curves = xr.DataArray(RISING * rng.uniform(1, 1.05, (5, 10, 5)), axes).where(rng.random((5, 10, 5)) > 0.2)
    maturities = ["2024-06-20", "2026-06-20", "2027-01-15", "2029-06-20", "2036-12-20"]
    positions = book(entity=rng.choice(axes["entity"], 30), maturity=rng.choice(maturities, 30))
    together = hg.cds_risk(positions, curves, MARKET)
    for label in range(0, 30, 4):
        alone = hg.cds_risk(positions.loc[[label]], curves.sel(entity=[positions["entity"][label]]), MARKET)
        xr.testing.assert_equal(alone, together.sel(position=[label]))


def test_an_index_scales_with_its_factor_and_one_default_takes_one_name():
    positions = book(maturity="2029-06-20", factor=[None, 0.96, 0.96], constituents=[None, None, 125])
    risk = hg.cds_risk(positions, quotes(RISING), MARKET).isel(date=0)
    for name in ("value", "accrued", "cs01", "ir01", "recovery01", "theta"):
        np.testing.assert_allclose(risk[name] / risk[name][0], [1, 0.96, 0.96])
    np.testing.assert_allclose(risk["jump_to_default"] / risk["jump_to_default"][0], [1, 0.96, 1 / 125])


def test_an_index_takes_its_series_maturity_and_is_marked_on_its_own_quote():
    """In August 2012 single names had rolled to September 2017, and the series of March still ended in June."""
    market = hg.Market(date="2012-08-01", rate=0.01)
    curves = xr.DataArray([[80.0, 100]] * 3, {"entity": ["CDX.NA.IG", "Acme", "IG18"], "tenor": [3.0, 5.0]})
    positions = book(entity=curves["entity"].values, tenor=5, contract=["", "", "index"])
    risk = hg.cds_risk(positions, curves, market).isel(date=0)
    ends = np.array(["2017-06-20", "2017-09-20", "2017-06-20"], "datetime64[D]") - np.datetime64("2012-08-01")
    np.testing.assert_allclose(risk["maturity_years"], ends.astype(float) / 365)
    np.testing.assert_allclose(risk["value"][:2], 0, atol=1e-4)


def test_a_calendar_moves_the_coupon_dates():
    """20 June 2022 was a holiday in the United States."""
    for calendar, days in ((None, 26), ("USD", 25)):
        market = hg.Market(date="2022-07-15", rate=0.03, calendar=calendar)
        risk = hg.cds_risk(book(tenor=5), quotes([220], tenors=[5]), market).squeeze()
        upfront = 1e3 * hg.upfront(market, tenor=5, spread_bp=220) * np.exp(-0.03 * 5 / 365)
        np.testing.assert_allclose([risk["accrued"], risk["value"]], [-1e5 * days / 360, upfront], rtol=1e-10)


def test_ir01_moves_the_quotes_behind_a_swap_curve():
    def risk(shift):
        table = pd.DataFrame({"date": "2024-05-08", "tenor": ["1Y", "3Y", "10Y"], "rate": np.add([5.0, 4.5, 4], shift)})
        rates = hg.read_rates(table, kind="ois", unit="percent", currency="USD")
        return hg.cds_risk(book(tenor=7, coupon_bp=500), quotes(RISING), hg.Market(date="2024-05-08", rate=rates))

    np.testing.assert_allclose(risk(0)["ir01"], risk(0.01)["value"] - risk(0)["value"], rtol=1e-8)


def test_a_bump_that_needs_a_negative_hazard_still_has_its_cs01():
    """The 3-year quote is just above the lowest that the 1-year quote allows."""
    low, high = 50.0, 500.0
    while high - low > 0.01:
        works = hg.bootstrap(quotes([500, (low + high) / 2], tenors=[1, 3]), MARKET)["status"].item() == 1
        low, high = (low, (low + high) / 2) if works else ((low + high) / 2, high)
    edge, inside = (hg.cds_risk(book(tenor=2), quotes([500, s], tenors=[1, 3]), MARKET) for s in (high, high + 2))
    assert statuses(edge) == [["ok"]]
    np.testing.assert_allclose(edge["cs01_by_tenor"], inside["cs01_by_tenor"], rtol=5e-3)


def test_a_distressed_curve_has_its_risk_and_a_bump_beyond_any_hazard_has_a_status():
    curve, market = quotes([1214, 1769, 2471, 2816], tenors=[0.5, 1, 2, 3]), {"date": "2019-03-22", "rate": 0.01}
    risk = hg.cds_risk(book(tenor=[1, 3], coupon_bp=500), curve, hg.Market(**market, recovery=0.6))
    assert np.isfinite(risk[["value", "cs01", "ir01", "theta"]].to_dataarray()).all()
    risk = hg.cds_risk(book(tenor=1), quotes([10], tenors=[1]), hg.Market(**market, recovery=0.995)).squeeze()
    assert (
        statuses(risk) == "bump failed" and np.isnan(risk["recovery01"]) and np.isfinite(risk["value"] + risk["cs01"])
    )


def test_positions_that_cannot_be_valued_have_a_status_and_no_number(caplog):
    axes = {"entity": ["Acme", "Inverted", "Unquoted"], "tenor": [1.0, 3.0]}
    curves = xr.DataArray([[50, 70], [500, 100], [np.nan, np.nan]], axes)
    cases = [
        ("ACME", "2027-06-20", None, None, "ok"),
        ("Acme", "2024-05-08", None, None, "matured"),
        ("Acme", "2027-06-20", "2024-05-09", None, "not traded yet"),
        ("Acme", "2027-06-20", "2024-05-01", "2024-05-07", "closed"),
        ("Acme", "2027-06-20", "2024-05-08", "2024-05-08", "ok"),
        ("Acne", "2027-06-20", None, None, "no curve"),
        ("Unquoted", "2027-06-20", None, None, "no curve"),
        ("Inverted", "2025-06-20", None, None, "ok"),
        ("Inverted", "2025-09-20", None, None, "bootstrap failed"),
    ]
    *columns, expected = map(list, zip(*cases, strict=True))
    positions = book(**dict(zip(("entity", "maturity", "trade_date", "close_date"), columns, strict=True)))
    with caplog.at_level(logging.WARNING, "hazardgrid"):
        risk = hg.cds_risk(positions, curves, MARKET).isel(date=0)
    assert statuses(risk) == expected
    for name in ("value", "accrued", "cs01", "ir01", "recovery01", "jump_to_default", "theta"):
        assert np.isfinite(risk[name]).values.tolist() == [each == "ok" for each in expected]
    assert "for 'Acne', did you mean 'Acme'?" in caplog.text and "no curve: sums leave out up to 2" in caplog.text


def test_positions_may_come_in_any_tabular_form():
    frame = book(tenor=[5])
    expected, read, records = (
        hg.cds_risk(frame, quotes(RISING), MARKET),
        hg.read_positions(frame),
        frame.to_dict("records"),
    )
    for given in (read, read.isel(position=0), frame.to_xarray(), frame.to_dict("list"), records, records[0]):
        np.testing.assert_array_equal(hg.cds_risk(given, quotes(RISING), MARKET)["cs01"], expected["cs01"])


def test_bad_arguments_are_named():
    with pytest.raises(hg.ModelError, match='convention "isda"'):
        hg.cds_risk(book(tenor=5), quotes(RISING), hg.Market(rate=0.02, convention="idealised"))
    with pytest.raises(hg.ModelError, match="entity coordinate"):
        hg.cds_risk(book(tenor=5, entity=["A", "B"]), quotes(RISING), MARKET)
    with pytest.raises(hg.ModelError, match="a date twice"):
        hg.cds_risk(book(tenor=5), quotes(RISING, ["2024-05-08"] * 2), MARKET)


def test_the_profits_of_a_whole_life_add_up_to_its_coupons_less_its_first_value():
    """Through two rolls, coupon dates on weekends, a gap, and a maturity that is no date of the quotes."""
    dates, rng = pd.bdate_range("2020-02-03", "2021-03-26")[::3], np.random.default_rng(1)
    spreads = RISING * np.exp(np.cumsum(rng.normal(0, 0.04, (dates.size, 1)), axis=0))
    spreads[30:40] = np.nan
    risk = hg.cds_risk(book(maturity="2021-03-20", coupon_bp=500), quotes(spreads, dates), MARKET).isel(position=0)
    schedule = oracle.contract("2020-02-03", "2021-03-20", 500).coupons()
    paid = 1e7 * sum(each.amount() for each in schedule)
    assert abs(risk["profit"].sum() + paid + risk["value"][0] + risk["accrued"][0]) < 1e-6
    np.testing.assert_allclose(risk[PARTS].to_dataarray().sum("variable", skipna=False), risk["profit"], atol=1e-8)
    assert risk["gap_days"][40] == (dates[40] - dates[29]).days and np.isnan(risk["profit"][30:40]).all()
    matured = risk.sel(date=slice("2021-03-20", None))
    assert set(statuses(matured)) == {"matured"} and matured["profit"].count() == 1
    assert matured["profit_carry"][0] == matured["profit"][0]


def test_accrued_resets_on_the_eve_of_a_coupon_but_not_of_the_maturity():
    dates = ["2024-06-18", "2024-06-19", "2024-06-20"]
    risk = hg.cds_risk(book(maturity=["2029-06-20", "2024-06-20"]), quotes(RISING, dates), MARKET)
    np.testing.assert_allclose(risk["accrued"] / (-1e5 / 360), [[91, 91], [0, 92], [1, np.nan]])
    np.testing.assert_allclose(risk["profit"][1:], risk["theta"][:-1], rtol=1e-12)  # the quotes stand still
    assert np.ptp(risk["profit"][1:, 0].values) < 5


@pytest.mark.parametrize("terms", [{"maturity": "2027-06-20"}, {"tenor": 5}])
def test_a_roll_is_no_move_of_the_spreads(terms):
    """After the roll the quotes are those of longer contracts, on the same rising hazard curve."""
    dates, rising = ["2024-09-19", "2024-09-20"], hg.CIR(0.005, 0.3, 0.04, 1e-6)
    tenors = np.arange(1, 15) / 2
    spreads = [hg.par_spreads(rising, hg.Market(date=each, rate=0.04), tenors) for each in dates]
    risk = hg.cds_risk(book(**terms), quotes(spreads, dates, tenors), MARKET).isel(position=0)
    by_tenor_label = (risk["cs01_by_tenor"][0] * np.diff(spreads, axis=0)[0]).sum()
    assert abs(risk["profit_residual"][1]) < 0.01 * by_tenor_label
    assert abs(risk["profit_spreads"][1]) < 0.02 * by_tenor_label


def test_between_the_quoted_maturities_a_roll_or_a_missing_tenor_leaves_no_residual():
    spreads = np.array([RISING] * 3)
    spreads[2, 1] = np.nan
    curves = quotes(spreads, ["2024-09-19", "2024-09-20", "2024-09-23"])
    risk = hg.cds_risk(book(maturity="2026-06-20"), curves, MARKET).isel(position=0, date=[1, 2])
    assert (abs(risk["profit_residual"]) < 0.01 * abs(risk["profit_spreads"])).all()


def test_each_cause_of_profit_lands_in_its_own_part():
    dates = ["2024-05-06", "2024-05-07", "2024-05-08", "2024-05-09", "2024-05-10"]
    rates = hg.read_rates(pd.DataFrame({"date": dates[::2][:2], "tenor": "5Y", "zero rate %": [4.0, 4.1]}))
    curves = quotes(RISING + np.array([0, 0, 0, 2, 2])[:, None], dates).to_dataset(name="spread_bp")
    curves["recovery"] = ("date", [0.4, 0.4, 0.4, 0.4, 0.41])
    risk = hg.cds_risk(book(maturity="2028-12-20", coupon_bp=500), curves, hg.Market(rate=rates)).isel(position=0)
    before = risk.shift(date=1)
    np.testing.assert_allclose(risk["profit_carry"], before["theta"], rtol=1e-12)
    np.testing.assert_allclose(risk["profit_rates"][1:], [0, 10 * before["ir01"][2], 0, 0], rtol=5e-3)
    np.testing.assert_allclose(risk["profit_spreads"][1:], [0, 0, 2 * before["cs01"][3], 0], rtol=1e-3)
    np.testing.assert_allclose(
        risk["profit_residual"][[1, 2, 4]], [0, 0, before["recovery01"][4]], rtol=5e-3, atol=1e-6
    )


@pytest.mark.slow
def test_on_the_danske_archive_the_residual_has_under_2_percent_of_the_variance():
    archive = hg.read_quotes(market_data("danske-daily/test_data.xlsx"))
    rolls = pd.date_range("2019-06", periods=48, freq="3MS") + pd.Timedelta(days=19)
    seasoned = book(entity="DANBNK", maturity=rolls, coupon_bp=[100, 100, 500] * 16, side=["buyer", "seller"] * 24)
    positions = pd.concat([seasoned, book(entity="DANBNK", tenor=[1, 5, 10, 30])])
    risk = hg.cds_risk(positions, archive, hg.Market(rate=0.02))
    assert (risk["profit"].count("date") > 100).all()
    for each in (risk, risk.sum("position")):
        assert (each["profit_residual"].var("date") < 0.02 * each["profit"].var("date")).all()
