import datetime
import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
from support import curve

import hazardgrid as hg
from hazardgrid.models.market.calendars import CODES, calendar_of
from hazardgrid.models.market.conventions import CURRENCIES
from hazardgrid.models.market.days import as_dates, to_days, year_fractions

QUANTLIB = {
    "USD": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "EUR": ql.TARGET(),
    "GBP": ql.UnitedKingdom(),
    "JPY": ql.Japan(),
    "CHF": ql.Switzerland(),
    "CAD": ql.Canada(),
}


def accrued_days(date, calendar):
    return hg.accrued_premium(hg.Market(rate=0, date=date, calendar=calendar), 360)


@pytest.mark.parametrize("calendar", ["JPY", "tyo", ["2009-09-21", "2009-09-22", "2009-09-23"]])
def test_tokyo_holidays_put_off_the_coupon(calendar):
    assert [accrued_days(f"2009-09-{day}", calendar) for day in (21, 22, 23)] == [92, 93, 0]


def test_juneteenth_counts_only_with_a_calendar():
    assert [accrued_days("2022-07-15", calendar) for calendar in (None, [], "EUR", "USD")] == [26, 26, 26, 25]


@pytest.mark.parametrize(
    "holidays",
    [
        [20220620],
        ("20220620", "2022-06-20"),
        {datetime.date(2022, 6, 20): "Juneteenth"},
        pd.DatetimeIndex(["2022-06-20"], tz="Asia/Tokyo"),
        np.array(["2022-06-20"], "datetime64[ns]"),
    ],
)
def test_holidays_in_any_form_make_one_market(holidays):
    market = hg.Market(rate=0, calendar=holidays)
    assert pickle.loads(pickle.dumps(market)) == hg.Market(rate=0, calendar=["2022-06-20"]) != hg.Market(rate=0)


@pytest.mark.parametrize(
    ("calendar", "message"),
    [("US", "unknown calendar"), ("2022-06-20", "list of holidays"), (5, "list of holidays"), (["June"], "a date")],
)
def test_bad_calendars(calendar, message):
    with pytest.raises(hg.ModelError, match=message):
        hg.Market(rate=0, calendar=calendar)


@pytest.mark.parametrize("currency", QUANTLIB)
def test_holidays_are_quantlibs(currency):
    days = np.arange(*to_days("", ["2005-01-01", "2060-01-01"]))
    closed = as_dates(days[(calendar_of(currency).following(days) != days) & np.is_busday(as_dates(days))])
    expected = QUANTLIB[currency].holidayList(ql.Date(1, 1, 2005), ql.Date(31, 12, 2059))
    assert list(map(str, closed)) == [each.ISO() for each in expected]


@pytest.mark.parametrize(
    ("currency", "holiday"),
    [("AUD", "2023-08-07"), ("NZD", "2023-01-23"), ("HKD", "2023-04-07"), ("SGD", "2023-08-09")],
)
def test_the_other_currencies_have_their_bank_holidays(currency, holiday):
    assert set(CURRENCIES) < set(CODES)
    assert calendar_of(currency).following(to_days("", holiday)) > to_days("", holiday)


@pytest.mark.parametrize("seed", range(24))
def test_upfronts_with_holidays_match_quantlib(seed):
    rng, currency = np.random.default_rng(seed), ["USD", "JPY", "GBP"][seed % 3]
    eve = f"{rng.integers(2015, 2030)}-{rng.choice(['03-15', '06-15', '09-15', '12-20'])}"
    trade = QUANTLIB[currency].advance(oracle.date(eve), int(rng.integers(1, 7)), ql.Days).ISO()
    # QuantLib treats a step-in on a coupon date, and a maturity on a day off, in ways of its own.
    market = hg.Market(date=trade, rate=0.05, recovery=0.4, calendar=currency)
    if hg.accrued_premium(market) == 0:
        trade = QUANTLIB[currency].advance(oracle.date(trade), 1, ql.Days).ISO()
        market = hg.Market(date=trade, rate=0.05, recovery=0.4, calendar=currency)
    maturities = map(str, hg.standard_maturity(market, [5, 6, 7, 8]))
    maturity = next(each for each in maturities if QUANTLIB[currency].isBusinessDay(oracle.date(each)))
    rates = oracle.discounting(trade, [365], [np.exp(-0.05)])
    survival = oracle.bootstrap(trade, [maturity], [600], 0.4, rates, QUANTLIB[currency])
    hazard = -np.log(survival.item()) / market.years_to(datetime.date.fromisoformat(maturity))
    cds = oracle.contract(trade, maturity, 100, hg.upfront(market, maturity, 100, 600) / 1e4, QUANTLIB[currency])
    assert abs(oracle.value(cds, trade, [maturity], [hazard], 0.4, rates)) < 1e-9


@pytest.mark.parametrize(
    ("name", "counter"),
    [
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISDA)),
        ("ACT/365F", ql.Actual365Fixed()),
        ("ACT/360", ql.Actual360()),
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
    ],
)
def test_day_counts_match_quantlib(name, counter):
    rng = np.random.default_rng(0)
    starts = rng.integers(12_000, 22_000, 500)
    ends = starts + rng.integers(0, 800, 500)
    expected = [counter.yearFraction(*map(oracle.date, as_dates(pair))) for pair in zip(starts, ends, strict=True)]
    np.testing.assert_allclose(year_fractions(name, starts, ends), expected, atol=1e-14, rtol=0)


@pytest.mark.parametrize(
    ("date", "series", "single_name"),
    [
        ("2014-03-19", "2018-12-20", "2019-03-20"),
        ("2014-03-20", "2019-06-20", "2019-06-20"),
        ("2014-06-19", "2019-06-20", "2019-06-20"),
        ("2014-07-15", "2019-06-20", "2019-09-20"),
        ("2014-09-22", "2019-12-20", "2019-12-20"),
        ("2015-01-15", "2019-12-20", "2020-03-20"),
        ("2021-04-22", "2026-06-20", "2026-06-20"),
        ("2021-07-15", "2026-06-20", "2026-06-20"),
    ],
)
def test_an_index_and_its_options_mature_with_the_series(date, series, single_name):
    market = hg.Market(date=date, rate=0.02)
    assert [str(hg.standard_maturity(market, 5, index=each)) for each in (True, False)] == [series, single_name]

    quotes = curve([5], [300]).expand_dims(entity=["Acme", "CDX.NA.IG", "iTraxx Europe", "Acdx"])
    days = np.array([single_name, series, series, single_name], "datetime64[D]") - np.datetime64(date)
    np.testing.assert_allclose(hg.bootstrap(quotes, market)["maturity_years"].squeeze(), days.astype(int) / 365)

    terms = (0.5, hg.HazardCurve([5], [0.05]), market, hg.Index(coupon_bp=500), [0.25])
    by_tenor, by_date = (hg.index_black(*terms, term, [250, 350])["price_bp"] for term in (5, series))
    np.testing.assert_array_equal(by_tenor, by_date)
