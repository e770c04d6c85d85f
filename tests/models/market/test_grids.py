"""Against the figures that ISDA publishes for its Standard Model."""

import re

import numpy as np
import pandas as pd
import pytest
from support import market_data

import hazardgrid as hg


def grid_of(name):
    return pd.read_excel(market_data(f"isda-grids/{name}.xls"), engine="calamine").rename(columns=str.strip)


def largest_miss(name, rates=None, calendar=None):
    """As a share of the notional."""
    grid = grid_of(name)
    market = hg.Market(date=pd.Timestamp(name[4:]), rate=hg.read_rates(rates) if rates else 0, calendar=calendar)
    maturities = pd.to_datetime(grid["Maturity Date"].astype(str)).values
    upfronts_bp = hg.upfront(
        market, maturities, grid["Coupon"].values, grid["Quoted Spread"].values, recovery=grid["Recovery"].values
    )
    assert upfronts_bp.shape == (5572,)
    np.testing.assert_allclose(hg.accrued_premium(market, grid["Coupon"]) / 1e4, grid["Accrued Premium"] / 1e9)
    return np.abs(upfronts_bp / 1e4 - (grid["Upfront"] + grid["Accrued Premium"]).values / 1e9).max()


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("USD_20090521", "InterestRates_USD_20090520"),
        ("USD_20090521", "IsdaIrCurve_USD_21_05_2009"),
        ("EUR_20090521", "InterestRates_EUR_20090520"),
        ("EUR_20090521", "IsdaIrCurve_EUR_21_05_2009"),
        ("GBP_20090521", "InterestRates_GBP_20090520"),
        ("JPY_20090522", "InterestRates_JPY_20090521"),
        ("HKD_20090909", "InterestRates_HKD_20090908"),
    ],
)
def test_grids(name, rates):
    assert largest_miss(name, market_data(f"isda-grids/{rates}.xml")) < 1e-8


@pytest.mark.parametrize(
    "rates", ["USD_20090520", "EUR_20090520", "GBP_20090520", "JPY_20090521", "HKD_20090908", "AUD_20090907"]
)
def test_the_table_of_conventions_is_what_markits_files_state(rates):
    path = market_data(f"isda-grids/InterestRates_{rates}.xml")
    text = path.read_text()
    date = re.search("<effectiveasof>(.*?)<", text)[1]
    rows = [
        (date, rates[:3], kind, tenor, float(rate))
        for kind, section in zip(("deposit", "swap"), text.split("<swaps>"), strict=True)
        for tenor, rate in re.findall("<tenor>(.*?)<.*?<parrate>(.*?)<", section, re.DOTALL)
    ]
    table = pd.DataFrame(rows, columns=["date", "currency", "type", "tenor", "rate"])
    years = np.linspace(0, 30, 61)
    np.testing.assert_array_equal(hg.read_rates(table).discount(years), hg.read_rates(path).discount(years))


def test_the_aud_grid_was_made_from_other_deposits_and_a_later_spot_date(write):
    """The four deposit rates were solved from the grid, and came out as whole hundredths of a basis point."""
    published = market_data("isda-grids/InterestRates_AUD_20090907.xml")
    assert 3.9e-4 < largest_miss("AUD_20090908", published) < 4e-4
    solved = iter(["0.031183", "0.031183", "0.031167", "0.032083"])
    text = re.sub("(?<=<parrate>)[^<]*", lambda _: next(solved), published.read_text(), count=4)
    text = text.replace("<spotdate>2009-09-08", "<spotdate>2009-09-10")
    assert largest_miss("AUD_20090908", write("aud.xml", text)) < 1e-8


def test_the_sterling_file_of_12_may_is_in_force_on_the_13th():
    twelfth, thirteenth = (market_data(f"isda-grids/InterestRates_GBP_200905{day}.xml") for day in (12, 13))
    both = hg.read_rates([twelfth, thirteenth])
    assert repr(both) == "Rates(2 curves, 2009-05-13 to 2009-05-14)"
    # The one-year deposit runs for 365 days of common years, from a spot date that is the trade date.
    assert both.discount(1, "2009-05-13") == pytest.approx(1 / 1.018894, abs=1e-14)


def test_tokyo_holidays_from_isdas_own_list():
    listed = market_data("isda-grids/TYO.dat").read_text().split()
    for calendar in (listed, "TYO", "JPY"):
        assert largest_miss("JPY_20090921", calendar=calendar) < 1e-8  # this grid was made at a rate of 0
    market = hg.Market(rate=0, date="2009-09-21", calendar=listed)
    days = np.arange(market.day, market.day + 30 * 365)
    built_in = hg.Market(rate=0, calendar="TYO")
    np.testing.assert_array_equal(built_in.business_days.following(days), market.business_days.following(days))


SOFR = {
    **{"1M": 1.5088, "2M": 1.8228, "3M": 1.9729, "6M": 2.5640, "1Y": 3.1620, "2Y": 3.3169, "3Y": 3.2441},
    **{"4Y": 3.1771, "5Y": 3.1371, "6Y": 3.1131, "7Y": 3.0951, "8Y": 3.0841, "9Y": 3.0811, "10Y": 3.0871},
    **{"12Y": 3.1061, "15Y": 3.1201, "20Y": 3.0601, "25Y": 2.9381, "30Y": 2.8221},
}
SOFR_CASH = {
    20: [-79690.03, -156453.96, -230320.76, -370875.32, -502612.64, -684299.75],
    220: [116199.85, 225715.34, 327602.22, 512001.20, 673570.58, 878545.53],
}


@pytest.mark.parametrize("spread_bp", SOFR_CASH)
def test_the_sofr_grid_to_a_cent_in_ten_million(write, spread_bp):
    rows = "".join(f"2022-06-22,{tenor},{rate}\n" for tenor, rate in SOFR.items())
    rates = hg.read_rates(write("rates.csv", "Date,Tenor,SOFR swap rate\n" + rows))
    market = hg.Market(date="2022-06-22", rate=rates, calendar="USD")
    clean_bp = hg.upfront(market, tenor=[1, 2, 3, 5, 7, 10], coupon_bp=100, spread_bp=spread_bp)
    np.testing.assert_allclose(
        1e3 * (clean_bp - hg.accrued_premium(market, 100)), SOFR_CASH[spread_bp], atol=0.01, rtol=0
    )
