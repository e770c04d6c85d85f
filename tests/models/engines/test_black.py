import numpy as np
import pytest
import QuantLib as ql
import xarray as xr
from hypothesis import given
from strategies import log_uniform

import hazardgrid as hg
from hazardgrid.models.engines.black import VolStatus

TERMS = {"forward_bp": 200.0, "expiry": 1.5, "annuity": 4.2}


@given(log_uniform(0.01, 4), log_uniform(20, 2000))
def test_prices_match_quantlib(vol, strike):
    for kind, option in (("payer", ql.Option.Call), ("receiver", ql.Option.Put)):
        expected = ql.blackFormula(option, strike, 200, vol * np.sqrt(1.5), 4.2)
        assert hg.black_price(vol, strike_bp=strike, kind=kind, **TERMS) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("strike", [70, 199, 200, 201, 260, 600])
def test_vols_from_1_to_400_percent_are_recovered(strike):
    vols, kind = np.geomspace(0.01, 4, 200), "payer" if strike >= 200 else "receiver"
    prices = hg.black_price(vols, strike_bp=strike, kind=kind, **TERMS)
    found = hg.implied_vol(prices, strike_bp=strike, kind=kind, **TERMS).implied_vol.values
    representable = prices > 1e-280
    assert representable[vols > 0.03].all()
    np.testing.assert_allclose(found[representable], vols[representable], rtol=1e-9)


def test_prices_at_and_beyond_the_bounds():
    prices = [np.nextafter(210.0, 0), 210, 209.9, 840, np.nan]
    found = hg.implied_vol(prices, strike_bp=150, **TERMS)
    np.testing.assert_array_equal(found.implied_vol, [0, 0, np.nan, np.nan, np.nan])
    assert [VolStatus(code).name for code in found.vol_status.values] == [
        *["NO_TIME_VALUE"] * 2,
        "BELOW_INTRINSIC",
        "ABOVE_UPPER_BOUND",
        "NO_PRICE",
    ]


def test_labelled_arguments_broadcast_by_name():
    strikes = xr.DataArray([180.0, 220.0], dims="strike")
    found = hg.implied_vol(xr.DataArray([150.0, 160.0, 170.0], dims="case"), strike_bp=strikes, **TERMS)
    assert dict(found.sizes) == {"case": 3, "strike": 2}
