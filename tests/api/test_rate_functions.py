"""Caps, bond options and the fit of the short rate, as users call them. All quotes are simulated."""

import numpy as np
import pytest
import xarray as xr

import hazardgrid as hg
from hazardgrid.models.common import ModelError
from hazardgrid.pipeline.errors import StudyError

RATE, MARKET = hg.ShortRate(0.015, 0.4, 0.035, 0.09), hg.Market(rate=0.03)


def test_a_cap_is_a_sum_of_bond_puts():
    cap = hg.caps(RATE, MARKET, [1, 3], [250, 400], payments_per_year=2)
    expiry, growth = xr.DataArray(np.arange(0.5, 3, 0.5), dims="caplet"), 1 + 0.5 * cap["strike"] / 1e4
    puts = hg.bond_options(RATE, MARKET, expiry, expiry + 0.5, 1 / growth, kind="put")
    np.testing.assert_allclose(cap["price_bp"].sel(maturity=3), (growth * puts).sum("caplet"), rtol=1e-10)
    assert hg.bond_options(RATE, MARKET, 1, 2, 0.97).shape == ()


def test_cap_less_floor_is_the_swap_and_they_share_their_vols():
    cap, floor = (hg.caps(RATE, MARKET, [2, 5], [200, 350], kind=kind) for kind in ("cap", "floor"))
    swap = cap["annuity"] * (cap["forward_bp"] - cap["strike_bp"])
    np.testing.assert_allclose(cap["price_bp"] - floor["price_bp"], swap, rtol=1e-10)
    xr.testing.assert_allclose(cap[["black_vol", "normal_vol"]], floor[["black_vol", "normal_vol"]])


def test_at_the_money_one_caplet_is_blacks_formula():
    cap = hg.caps(RATE, MARKET, 2, payments_per_year=1).squeeze()
    forward = 1e4 * np.expm1(0.03)
    assert cap["strike_bp"].item() == pytest.approx(forward)
    black = hg.black_price(
        cap["black_vol"].item(), forward_bp=forward, strike_bp=forward, expiry=1, annuity=np.exp(-0.06)
    )
    assert cap["price_bp"].item() == pytest.approx(black)
    assert cap["price_bp"].item() == pytest.approx(np.exp(-0.06) * 1e4 * cap["normal_vol"].item() / np.sqrt(2 * np.pi))


@pytest.mark.parametrize("quote", ["price_bp", "black_vol", "normal_vol"])
def test_the_fit_recovers_the_rate_from_each_kind_of_quote(quote):
    quotes = hg.caps(RATE, MARKET, [1, 2, 4, 7], [250, 400], payments_per_year=2)[[quote]]
    fit = hg.calibrate_short_rate(quotes, MARKET, starts=3)
    np.testing.assert_allclose(hg.ShortRate(*fit["parameters"][0, 0]).sigma, RATE.sigma, rtol=1e-3)
    np.testing.assert_allclose(fit["parameters"][0, 0], list(RATE.parameters.values()), rtol=1e-3)
    assert fit["rmse_bp"][0, 0] < 1e-3


def test_a_fit_that_cannot_be_made_is_a_status():
    quotes = hg.caps(RATE, MARKET, [1, 2, 4, 7])[["black_vol"]]
    few = hg.calibrate_short_rate(quotes.isel(maturity=[0, 1]), MARKET)
    negative = hg.calibrate_short_rate(quotes, hg.Market(rate=-0.005))
    for fit in (few, negative):
        assert fit["status"].attrs["flag_meanings"].split()[fit["status"].item()] == "too_few_quotes"
        assert not fit["parameters"].count()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hg.caps(hg.CIR(0.01, 0.1, 0.1, 0.1), MARKET, 5), "must be a ShortRate"),
        (lambda: hg.caps(RATE, MARKET, 5, kind="flor"), "did you mean 'floor'"),
        (lambda: hg.caps(RATE, MARKET, 5, [np.nan]), "finite"),
        (lambda: hg.bond_options(RATE, MARKET, [1, 2], [3, 4, 5], 0.9), "broadcast"),
        (lambda: hg.calibrate_short_rate([1, 2], MARKET), "must be a Dataset"),
        (lambda: hg.calibrate_short_rate(hg.caps(RATE, MARKET, [1, 2], kind="floor"), MARKET), "floors"),
        (lambda: hg.calibrate_short_rate(hg.caps(RATE, MARKET, [1, 2]), MARKET, solution=2), "'solutions'"),
        (lambda: hg.calibrate_short_rate(hg.caps(RATE, MARKET, [1, 2]), MARKET, bounds={"kapa": 1}), "'kappa'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ModelError, StudyError), match=message):
        call()
