import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
import xarray as xr
from support import ROTI, curve

import hazardgrid as hg
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.discount import DiscountCurve, Rates
from hazardgrid.pipeline.stages.curves import CurveStatus

TENORS = np.array([0.5, 1, 2, 3, 5, 7, 10])
MARKET = hg.Market(rate=0.01, recovery=0.4, date="2019-03-22")


def bootstrap(tenors, spreads, market=MARKET, **options):
    return hg.bootstrap(curve(tenors, spreads), market, **options).isel(date=0, entity=0)


@pytest.mark.parametrize("seed", range(60))
def test_survival_matches_quantlibs_isda_engine(seed):
    rng = np.random.default_rng(seed)
    trade = np.busday_offset(np.datetime64("2009-06-01") + rng.integers(6000), 0, roll="following")
    days = np.cumsum(rng.integers(20, 700, 8))
    logs = -np.cumsum(rng.uniform(-0.01, 0.06, 8) * np.diff(days, prepend=0) / 365)
    rates = Rates({int(to_days("", trade)): DiscountCurve.through(days / 365, logs)})
    market = hg.Market(date=trade, rate=rates, recovery=rng.uniform(0.1, 0.6))
    spreads = np.exp(rng.uniform(2.5, 6.5)) * (1 + rng.uniform(-0.02, 0.05) * TENORS)

    # QuantLib observes the last coupon's survival on the eve of its payment, which for a Saturday is a day
    # after the contract has ended. The next test bounds that.
    maturities = hg.standard_maturity(market, TENORS)
    keep = pd.DatetimeIndex(maturities).day_of_week != 5
    expected = oracle.bootstrap(
        trade, maturities[keep], spreads[keep], market.recovery, oracle.discounting(trade, days, np.exp(logs))
    )
    np.testing.assert_allclose(bootstrap(TENORS[keep], spreads[keep], market).survival, expected, atol=1e-8, rtol=0)


def test_a_saturday_maturity_differs_from_quantlib_by_one_day_of_second_order():
    found = bootstrap([1], [600])
    assert str(hg.standard_maturity(MARKET, 1)) == "2020-06-20"
    rates = oracle.discounting("2019-03-22", [365], [np.exp(-0.01)])
    npv = oracle.value(
        oracle.contract("2019-03-22", "2020-06-20", 600),
        "2019-03-22",
        ["2020-06-20"],
        [found.hazard.item()],
        0.4,
        rates,
    )
    assert abs(npv) < found.hazard.item() / 365 * 0.06 * 2 / 360


def test_maturities_follow_the_roll_rule_in_force():
    rolls = ("2015-03-20", "2015-09-20", "2015-12-20", "2016-03-20", "2016-06-20", "2016-09-20")
    for roll, shift, months in itertools.product(rolls, range(-2, 3), (3, 9, 15, 60)):
        trade = np.datetime64(roll) + shift
        rule = ql.DateGeneration.CDS2015 if trade >= np.datetime64("2015-12-20") else ql.DateGeneration.CDS
        expected = ql.cdsMaturity(oracle.date(trade), ql.Period(months, ql.Months), rule)
        assert str(hg.standard_maturity(hg.Market(rate=0, date=trade), months / 12)) == expected.ISO()


@pytest.mark.parametrize(
    ("trade", "days"), [("2019-03-18", 89), ("2019-03-19", 0), ("2019-03-20", 1), ("2020-06-19", 92), ("2020-06-22", 1)]
)
def test_accrual_around_coupon_dates(trade, days):
    market = hg.Market(rate=0, date=trade, recovery=0.4)
    assert hg.accrued_premium(market, 360) == days
    # With no risk and no discounting, the clean upfront is the premium from step-in through maturity.
    protected = (np.datetime64("2024-06-20") - np.datetime64(trade)).astype(int)
    assert hg.upfront(market, "2024-06-20", 360, 0) == pytest.approx(-protected, abs=1e-9)


def test_model_spreads_match_quantlib_on_a_daily_hazard_curve():
    model, days = hg.CIR(0.24, 2.5, 0.05, 0.4), np.arange(2000)
    hazards = -365 * np.diff(np.log(model.survival(days / 365)))
    spread = hg.par_spreads(model, MARKET, [5]).item()
    knots, rates = np.datetime64("2019-03-22") + days[1:], oracle.discounting("2019-03-22", [365], [np.exp(-0.01)])
    assert (
        abs(oracle.value(oracle.contract("2019-03-22", "2024-06-20", spread), "2019-03-22", knots, hazards, 0.4, rates))
        < 1e-8
    )


def test_a_steep_distressed_curve_has_no_hidden_cap():
    found = bootstrap([0.5, 1, 2, 3], [1214, 1769, 2471, 2816], hg.Market(rate=0.01, recovery=0.6, date="2019-03-22"))
    assert found.status == CurveStatus.OK
    np.testing.assert_allclose(found.hazard, [0.31, 0.73, 1.19, 2.81], rtol=0.02)


@pytest.mark.parametrize(
    ("spreads", "status"),
    [([500, 100, 300], CurveStatus.NEGATIVE_HAZARD), ([500, 9000, 9000], CurveStatus.NO_HAZARD_HIGH_ENOUGH)],
)
def test_an_impossible_tenor_is_named(spreads, status):
    found = bootstrap([1, 3, 5], spreads)
    assert (found.status, found.failed_tenor) == (status, 3)
    assert np.isfinite(found.survival).values.tolist() == [True, False, False]


def test_tenor_order_and_repetition_change_nothing_but_recovery_does():
    first = bootstrap([1, 10, 15], [50, 120, 130])
    xr.testing.assert_identical(first, bootstrap([10, 15, 1], [120, 130, 50]))
    other = bootstrap([1, 10, 15], [50, 120, 130], hg.Market(rate=0.01, recovery=0.6, date="2019-03-22"))
    assert (other.survival < first.survival).all()


def test_negative_rates_and_rate_plus_hazard_of_zero():
    def spread(rate):
        return hg.par_spreads(hg.CIR(0.02, 0, 0, 0), hg.Market(rate=rate, date="2019-03-22"), [5]).item()

    assert spread(-0.02) == pytest.approx((spread(-0.02 + 1e-7) + spread(-0.02 - 1e-7)) / 2, rel=1e-13)
    found = bootstrap([5], [spread(-0.02)], hg.Market(rate=-0.02, date="2019-03-22"))
    assert found.hazard.item() == pytest.approx(0.02, rel=1e-13)


def test_a_contract_at_its_fair_upfront_is_worth_nothing_to_either_side():
    terms = (MARKET, "2024-06-20", 100, 250)
    fair = hg.upfront(*terms)
    assert [hg.cds_value(*terms, fair, side=side) for side in ("buyer", "seller")] == [0, 0]
    assert hg.cds_value(*terms, fair - 5, side="seller") == pytest.approx(-5)
    rates, hazard = oracle.discounting("2019-03-22", [365], [np.exp(-0.01)]), bootstrap([5], [250]).hazard.item()
    assert (
        abs(
            oracle.value(
                oracle.contract("2019-03-22", "2024-06-20", 100, fair / 1e4),
                "2019-03-22",
                ["2024-06-20"],
                [hazard],
                0.4,
                rates,
            )
        )
        < 1e-10
    )


def test_conversions_broadcast_and_invert():
    spreads, coupons = xr.DataArray([1.0, 100, 900, 30_000], dims="spread"), xr.DataArray([100.0, 500], dims="coupon")
    upfronts = hg.upfront(MARKET, tenor=5, coupon_bp=coupons, spread_bp=spreads)
    np.testing.assert_allclose(
        hg.conventional_spread(MARKET, tenor=5, coupon_bp=coupons, upfront_bp=upfronts) / spreads, 1, rtol=1e-9
    )
    assert np.isnan(hg.conventional_spread(MARKET, "2024-06-20", 100, [7000, -900])).all()


@pytest.mark.parametrize("market", [MARKET, ROTI], ids=["isda", "idealised"])
def test_all_three_ways_of_quoting_give_one_curve_and_one_fit(market):
    quotes = curve(TENORS, 300 + 40 * np.sqrt(TENORS), coupon_bp=[500] * 7)
    par = hg.bootstrap(quotes, market)
    np.testing.assert_allclose(par.par_spread_bp[0, 0], quotes.spread_bp, rtol=1e-12)
    conventional = xr.Dataset({"spread_bp": par.conventional_spread_bp, "quote_type": 2, "coupon_bp": 500})
    for other in (conventional, par[["upfront_bp", "coupon_bp"]]):
        np.testing.assert_allclose(hg.bootstrap(other, market).survival, par.survival, rtol=1e-11)
        fits = [hg.calibrate(each, "cir", market).sse[..., 0] for each in (other, quotes)]
        np.testing.assert_allclose(*fits, rtol=1e-7)
    assert abs(par.conventional_spread_bp - par.par_spread_bp).max() > 1


def test_a_linear_hazard_is_continuous_and_reprices():
    spreads = 100 + 10 * TENORS
    found = bootstrap(TENORS, spreads, interpolation="linear")
    years, hazards = np.append(0, found.maturity_years), np.append(found.hazard[0], found.hazard)
    np.testing.assert_allclose(found.survival, np.exp(-np.cumsum(np.diff(years) * (hazards[1:] + hazards[:-1]) / 2)))
    days = np.arange(1, round(years[-1] * 365) + 1)
    daily, rates = (
        np.interp((days - 0.5) / 365, years, hazards),
        oracle.discounting("2019-03-22", [365], [np.exp(-0.01)]),
    )
    cds = oracle.contract("2019-03-22", "2029-06-20", spreads[-1])
    assert abs(oracle.value(cds, "2019-03-22", np.datetime64("2019-03-22") + days, daily, 0.4, rates)) < 1e-8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hg.Market(rate=2), "decimal"),
        (lambda: hg.Market(rate=0, recovery=40), "0.4 for 40%"),
        (lambda: hg.Market(rate=0, convention="idealized"), "did you mean 'idealised'"),
        (lambda: hg.Market(rate=0, date=20190322), "must be a date"),
        (lambda: hg.upfront(MARKET, "2019-03-20", 100, 100), "not after the trade date"),
        (lambda: hg.upfront(MARKET, "2024-06-20", 100, -1), "spread_bp must be"),
        (lambda: hg.par_spreads(hg.CIR(0.1, 1, 0.1, 0.1), MARKET, [0.1]), "multiple of 3 months"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
