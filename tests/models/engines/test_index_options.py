"""Index options: the contract, the market's formula, and Markit's premiums."""

from xml.etree import ElementTree

import numpy as np
import pytest
from support import curve, market_data

import hazardgrid as hg

MARKET = hg.Market(rate=0.03, recovery=0.4, date="2021-04-22")
CURVE, INDEX = hg.hazard_curve(curve([5], [300]), MARKET), hg.Index(coupon_bp=500)
EXPIRY, MATURITY = "2021-10-20", "2026-06-20"
STRIKES = [{"strikes_bp": [200, 300, 450]}, {"strike_prices": [100, 107, 111]}]


def black(vol, index=INDEX, on=CURVE, **terms):
    return hg.index_black(vol, on, MARKET, index, [EXPIRY], **terms).isel(expiry=0)


@pytest.mark.parametrize("strikes", STRIKES)
def test_payer_less_receiver_is_the_index_less_its_coupons_and_the_strike(strikes):
    """Built from spot contracts, so that it holds the front-end protection and the strike adjustment."""
    at_expiry = hg.Market(rate=0.03, recovery=0.4, date=EXPIRY)
    paid = (
        hg.upfront(at_expiry, MATURITY, 500, strikes["strikes_bp"])
        if "strikes_bp" in strikes
        else 1e4 - 100 * np.array(strikes["strike_prices"])
    )
    years, settled = 181 / 365, np.exp(-0.03 * 186 / 365)
    alive = CURVE.survival(years)
    flat_spread = hg.par_spreads(hg.Shifted(hg.CIR(0, 0, 0, 0), CURVE), at_expiry, [MATURITY]).item()
    expected = settled * (alive * hg.upfront(at_expiry, MATURITY, 500, flat_spread) + 6000 * (1 - alive) - paid)
    payer, receiver = (black(0.4, kind=kind, **strikes)["price_bp"] for kind in ("payer", "receiver"))
    np.testing.assert_allclose(payer - receiver, expected, atol=1e-6)
    for model in (hg.Shifted(hg.CIR(0.02, 0.3, 0.03, 0.2), CURVE), hg.CheyetteRS(CURVE, 0.7, 0.1)):
        payer, receiver = (
            hg.index_options(model, MARKET, INDEX, [EXPIRY], kind=kind, **strikes)["price_bp"][0]
            for kind in ("payer", "receiver")
        )
        np.testing.assert_allclose(payer - receiver, expected, atol=1e-6)


def test_an_index_option_is_dearer_than_the_single_name_formula_says():
    model = hg.CheyetteRS(CURVE, 0.5, 0.0)
    single = hg.swaptions(model, MARKET, [EXPIRY], MATURITY, [300])["price_bp"].item()
    assert hg.index_options(model, MARKET, INDEX, [EXPIRY], 5, [300])["price_bp"].item() > 1.25 * single
    with pytest.raises(ValueError, match="needs a model that matches its curve"):
        hg.index_options(hg.CIR(0.02, 0.3, 0.03, 0.2), MARKET, INDEX, [EXPIRY], 5, [300])


@pytest.mark.parametrize("kind", ["payer", "receiver"])
@pytest.mark.parametrize(("strikes", "vols"), list(zip(STRIKES, [[0.3, 1.0, 4.0], [0.02, 0.08, 0.3]], strict=True)))
def test_the_vol_is_recovered(kind, strikes, vols):
    terms = (CURVE, MARKET, INDEX, [EXPIRY])
    prices = black(vols, kind=kind, **strikes)["price_bp"].values
    np.testing.assert_allclose(
        hg.index_implied_vol(prices, *terms, kind=kind, **strikes)["implied_vol"][0], vols, rtol=1e-6
    )
    intrinsic = black(0, kind=kind, **strikes)["price_bp"].values
    assert not hg.index_implied_vol(intrinsic, *terms, kind=kind, **strikes)["implied_vol"].any()
    below = hg.index_implied_vol(intrinsic - 1, *terms, kind=kind, **strikes)
    assert below["implied_vol"].isnull().all()
    assert (below["vol_status"] == 3).all()


@pytest.mark.parametrize("strikes", STRIKES)
def test_delta_and_vega_predict_the_price(strikes):
    vol = 0.5 if "strikes_bp" in strikes else 0.07
    found, wider = black(vol, **strikes), hg.hazard_curve(curve([5], [300.1]), MARKET)
    index_move = np.diff(hg.upfront(MARKET, MATURITY, 500, [300, 300.1]))
    np.testing.assert_allclose(
        black(vol, on=wider, **strikes)["price_bp"] - found["price_bp"], found["delta"] * index_move, rtol=3e-3
    )
    np.testing.assert_allclose(
        black(vol + 1e-5, **strikes)["price_bp"] - found["price_bp"], found["vega_bp"] * 1e-3, rtol=1e-3
    )
    assert np.all((found["delta"] > 0) & (black(vol, kind="receiver", **strikes)["delta"] < 0))


def test_factors_and_defaults_since_the_trade():
    """Two of a hundred names have defaulted with a recovery of 25%. The strike is still paid on all hundred."""
    model, later = (
        hg.CheyetteRS(CURVE, 0.7, 0.1),
        hg.Index(coupon_bp=500, factor=0.98, trade_factor=1, realised_loss_bp=150),
    )
    same = 100 - ((100 - 107) - 1.5) / 0.98

    def price(index, strike):
        return hg.index_options(model, MARKET, index, [EXPIRY], strike_prices=[strike])["price_bp"].item()

    assert price(later, 107) == pytest.approx(0.98 * price(INDEX, same), rel=1e-9)
    assert price(hg.Index(coupon_bp=500, factor=0.98), 107) == pytest.approx(0.98 * price(INDEX, 107), rel=1e-9)
    assert black(0.07, later, strike_prices=[107])["price_bp"].item() == pytest.approx(
        0.98 * black(0.07, strike_prices=[same])["price_bp"].item()
    )
    deep = hg.Index(coupon_bp=500, factor=0.5, trade_factor=1, realised_loss_bp=4000)
    assert black(0.5, deep, strikes_bp=[300], kind="receiver")["price_bp"].item() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("name", "coupon", "way", "allowed"), [("ig", 100, "spread", 6.5), ("hy", 500, "price", 10)])
def test_markit_s_premiums(name, coupon, way, allowed):
    file = market_data(f"cdx-options/{name}/market.txt")
    quotes = hg.read_quotes(file, quote_type="conventional", coupon_bp=coupon)
    market = hg.Market(rate=hg.read_rates(file, kind="swap"), recovery=quotes["recovery"].item(), date="2021-04-22")
    options = hg.read_option_quotes(file, coupon_bp=coupon, struck_on=way).isel(date=0, entity=0)
    key, hazards, errors = "strike_bp" if way == "spread" else "strike_price", hg.hazard_curve(quotes, market), []
    for trade in ElementTree.parse(file.with_name("portfolio.xml")).getroot():
        expiry, strike, payer = trade.get("id").split("_")
        smile = options.isel(
            expiry=np.isclose(
                options["expiry_years"], (np.datetime64(expiry) - np.datetime64("2021-04-22")).astype(int) / 365
            ).argmax()
        )
        terms = {
            "strikes_bp" if way == "spread" else "strike_prices": [float(strike)],
            "kind": "payer" if payer == "True" else "receiver",
        }
        found = hg.index_black(
            np.interp(float(strike), smile[key], smile["mid_vol"]),
            hazards,
            market,
            hg.Index(coupon_bp=coupon),
            [expiry],
            **terms,
        )
        errors.append(found["price_bp"].item() - float(trade.findtext(".//PremiumAmount")))
    assert len(errors) == 72
    assert np.abs(errors).max() <= allowed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hg.Index(coupon_bp=0.05), "basis points"),
        (lambda: hg.Index(coupon_bp=100, factor=0.9, trade_factor=0.8), "factor ≤ trade_factor"),
        (lambda: hg.Index(coupon_bp=100, realised_loss_bp=5), "the notional that has defaulted"),
        (lambda: black(0.1, strike_prices=[1.05]), "in points of 100"),
        (lambda: black(0.1, strike_prices=[105], strikes_bp=[300]), "either strikes_bp"),
        (lambda: black([0.1, 0.2], strikes_bp=[1, 2, 3]), "broadcast"),
        (lambda: black(0.1, tenor=0.25, strikes_bp=[300]), "before the underlying matures"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
