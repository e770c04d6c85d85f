"""The 0M contract, from a file to curves and fits. All quotes here are invented."""

import numpy as np
import pytest

import hazardgrid as hg
from hazardgrid.models.common import ModelError

HEAD, SPREADS = "date,entity,0M,3M,6M,1Y,5Y\n", [21, 24, 28, 35, 95]
MARKET = hg.Market(rate=0.03)


def quotes_on(write, *dates):
    rows = "".join(f"{date},Borealis,{','.join(map(str, SPREADS))}\n" for date in dates)
    return hg.read_quotes(write("q.csv", HEAD + rows), unit="bp")


@pytest.mark.parametrize(
    ("date", "maturity"),
    [
        ("2023-04-12", "2023-06-20"),
        ("2023-06-19", "2023-06-20"),
        ("2023-09-20", "2023-12-20"),
        ("2014-07-01", "2014-09-20"),
    ],
)
def test_it_matures_on_the_coupon_date_after_the_roll_and_is_repriced(write, date, maturity):
    market, quotes = hg.Market(rate=0.03, date=date), quotes_on(write, date)
    curve = hg.bootstrap(quotes, market).squeeze()
    assert hg.standard_maturity(market, 0) == np.datetime64(maturity)
    assert curve.maturity_years[0] * 365 == pytest.approx((np.datetime64(maturity) - np.datetime64(date)).astype(int))
    np.testing.assert_allclose(curve.par_spread_bp, SPREADS, rtol=1e-8)
    assert hg.upfront(market, tenor=0, spread_bp=21) == hg.upfront(market, np.datetime64(maturity), spread_bp=21)
    assert curve.upfront_bp[0] == pytest.approx(hg.upfront(market, tenor=0, spread_bp=21))


def test_once_it_has_matured_the_other_tenors_stand(write, caplog):
    quotes = quotes_on(write, "2023-04-12", "2023-06-20", "2024-01-10")
    curves = hg.bootstrap(quotes, MARKET).squeeze()
    assert np.isfinite(curves.hazard.sel(tenor=0)).values.tolist() == [True, False, False]
    without = hg.bootstrap(quotes.drop_sel(tenor=0), MARKET).squeeze()
    np.testing.assert_array_equal(curves.hazard[1:, 1:], without.hazard[1:])
    assert "2 quotes of 0M are not used" in caplog.text
    with pytest.raises(ModelError, match="2023-12-20 is not after"):
        hg.upfront(hg.Market(rate=0.03, date="2024-01-10"), tenor=0, spread_bp=21)


def test_a_fit_uses_it(write):
    fit = hg.calibrate(quotes_on(write, "2023-04-12"), "cir", MARKET).squeeze()
    assert fit.market_spread_bp.sel(tenor=0) == 21
    assert fit.rmse_bp.min() < 3


def test_the_idealised_convention_has_no_such_contract(write, caplog):
    curve = hg.bootstrap(quotes_on(write, "2023-04-12"), hg.Market(rate=0.03, convention="idealised")).squeeze()
    np.testing.assert_allclose(curve.par_spread_bp, [np.nan, *SPREADS[1:]])
    assert "0M name no standard contract" in caplog.text
