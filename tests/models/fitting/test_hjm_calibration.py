"""The HJM families: their prices against other engines, and their fits to simulated quotes."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support import ALLIANZ

import hazardgrid as hg
from hazardgrid.models.contracts.terms import Swaption
from hazardgrid.models.engines.deterministic_rates import time_values
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.fitting.options.solver import jacobian
from hazardgrid.models.fitting.options.space import space
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.registry import BUILT_IN

MARKET = hg.Market(rate=0.011, recovery=0.4, date="2012-07-06")
CURVE = hg.HazardCurve([1, 3, 5], [0.012, 0.02, 0.03])
EXPONENTIAL, HUMPED = BUILT_IN["hjm-exponential"], BUILT_IN["hjm-humped"]
VARIANCE = {"v_mean": 1.5, "v_kappa": 1.0, "v_sigma": 1.5, "rho_spread_variance": 0.5}
WILD = {"sigma": 0.05, "kappa": -0.2, "v_mean": 4.0, "v_kappa": 0.8, "v_sigma": 5.0, "rho_spread_variance": 0.8}
STRIKES = np.array([120.0, 160, 240])


def strips(index=None, expiry=1.0, curve=CURVE):
    return Strips([OptionMarket(MARKET, curve, 0.4, index).strip(expiry, 5.0, STRIKES)])


def row(family, power=0.5, **values):
    return np.array([[(values | {"power": power})[name] for name in family.parameters]])


def priced(family, values, options, paths=8192, curve=CURVE):
    return family.price(values, curve, options, Method("mc", effort=Effort(paths)))


@pytest.mark.parametrize(
    ("family", "factor", "power"),
    [
        (EXPONENTIAL, {"sigma": 0.12, "kappa": 0.2, **VARIANCE}, 0.5),
        (HUMPED, {"sigma": 0.1, "hump": 0.3, "kappa": 0.6, **VARIANCE, "rho_spread_variance": -0.5}, 0.7),
    ],
)
def test_prices_agree_with_the_model_s_own_engine(family, factor, power):
    options, model = strips(), hg.HJM(hg.HJMFactor(**factor), CURVE, power=power)
    found = priced(family, row(family, power, **factor), options)
    prices = found.value[0] + options.intrinsic_bp(True)
    for strike, price, error in zip(STRIKES, prices, found.stderr[0], strict=True):
        own = value(model, MARKET, Swaption(1.0, 5.0, strike_bp=strike), Method("mc", effort=Effort(65_536)))
        assert abs(own.price_bp - price) < 4 * np.hypot(own.stderr_bp, error) < 0.02 * prices[0]


@pytest.mark.parametrize("index", [None, hg.Index(coupon_bp=100)])
def test_a_constant_variance_gives_the_cheyette_pde(index):
    options = strips(index)
    for sigma, power in ((0.1, 0.5), (0.7, 1.0)):
        flat = row(EXPONENTIAL, power, sigma=sigma, kappa=0.2, v_mean=1, v_kappa=1, v_sigma=0, rho_spread_variance=0)
        found = priced(EXPONENTIAL, flat, options)
        grid = time_values([hg.CheyetteRS(CURVE, sigma, 0.2, m=power)], options, Method("pde"))
        assert np.all(np.abs(found.value - grid.value) < 4 * np.hypot(found.stderr, grid.stderr))
        assert found.stderr.max() < 0.5


def test_no_hump_is_the_exponential_family():
    plain, humped = (
        each.searcher(CURVE, strips(), 0, fine=False)(row(each, sigma=0.1, hump=1e-12, kappa=0.2, **VARIANCE))
        for each in (EXPONENTIAL, HUMPED)
    )
    np.testing.assert_allclose(humped, plain, rtol=1e-5)


def test_the_variance_today_would_be_redundant():
    factor = hg.HJMFactor(sigma=0.1, hump=0.05, kappa=0.2, **VARIANCE)
    scaled = dataclasses.replace(factor, sigma=0.05, hump=0.025, v0=4, v_mean=6, v_sigma=3)
    first, second = (
        value(hg.HJM(each, CURVE), MARKET, Swaption(1.0, 5.0), Method("mc", effort=Effort(1024))).price_bp
        for each in (factor, scaled)
    )
    assert first == pytest.approx(second, rel=1e-9)


def test_extrapolation_removes_most_of_the_steps_bias(monkeypatch):
    """On the same noise, 64 steps against 256."""
    (paths,), values = EXPONENTIAL.simulations(CURVE, strips(), 256), row(EXPONENTIAL, **WILD)
    noises = paths.noises(stream(0), 16_384, check=True)
    noises.append((noises[-1][::2] + noises[-1][1::2]) / np.sqrt(2))
    converged, _, extrapolated = paths.estimates(paths.moments(values, noises))[:, 0, :2]
    monkeypatch.setattr(type(paths), "extrapolates", False)
    plain = paths.estimates(paths.moments(values, noises[2:3]))[0, 0, :2]
    assert np.all(np.abs(extrapolated - converged) < 0.4 * np.abs(plain - converged))


def test_wide_differences_give_slopes_where_the_variance_reaches_zero(monkeypatch):
    allowed, options, values = space(EXPONENTIAL), strips(), row(EXPONENTIAL, **WILD)
    searches = [EXPONENTIAL.searcher(CURVE, options, seed, fine=False) for seed in range(8)]

    def slopes(search):
        return jacobian(lambda x: search(allowed.parameters(x)), allowed, allowed.points(values)[0], search(values)[0])

    wide = np.std([slopes(each) for each in searches], axis=0)
    monkeypatch.setattr(EXPONENTIAL, "roughness", 0.0)
    assert np.linalg.norm(wide) < 0.5 * np.linalg.norm(np.std([slopes(each) for each in searches], axis=0))


@pytest.mark.parametrize("sigma", [1.0, 10.0])
def test_paths_that_miss_the_curve_give_no_price(sigma):
    found = priced(EXPONENTIAL, row(EXPONENTIAL, 0.0, sigma=sigma, kappa=-0.3, **VARIANCE), strips(), 1024)
    assert np.isnan(found.value).all()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"power": (0, 2)}, "power must be between 0 and 1"),
        ({"rho_spread_variance": (-2, 0)}, "rho_spread_variance must be between -1 and 1"),
        ({"hump": (0.1, 1)}, "hump"),
    ],
)
def test_bounds_outside_the_model_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        hg.calibrate(ALLIANZ, "hjm-exponential", MARKET, bounds=bounds, anchor_vol=0.3)


def quotes_from(write, prices_bp):
    expiries, strikes = ["2012-10-20", "2013-03-20"], [110.0, 140, 170, 220, 280]
    rows = [(expiry, strike, prices_bp(expiry, strike)) for expiry in expiries for strike in strikes]
    file = write("o.csv", pd.DataFrame(rows, columns=["expiry", "strike_bp", "price_bp"]).to_csv(index=False))
    return hg.read_option_quotes(file, date="2012-07-06", contract="single-name", kind="payer")


@pytest.mark.parametrize(
    ("name", "factor", "held"),
    [
        ("hjm-exponential", {"sigma": 0.12, "kappa": 0.15, **VARIANCE}, ("kappa", "v_kappa")),
        pytest.param(
            "hjm-humped",
            {"sigma": 0.06, "hump": 0.1, "kappa": 0.5, **VARIANCE},
            ("sigma", "kappa", "v_kappa"),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_simulated_prices_give_back_their_model(write, name, factor, held):
    """One tenor does not tell the speeds, so they are held."""
    model = hg.HJM(hg.HJMFactor(**factor), hg.hazard_curve(ALLIANZ, MARKET))
    method = Method("mc", steps=128, effort=Effort(131_072), seed=7)
    options = quotes_from(write, lambda at, k: value(model, MARKET, Swaption(at, 5, strike_bp=k), method)[0])
    bounds = {each: (factor[each],) * 2 for each in held}
    fit = hg.calibrate(ALLIANZ, name, MARKET, 3, options=options, bounds=bounds, solutions=1).squeeze()
    found = fit["parameters"].to_series()
    scale = "hump" if "hump" in factor else "sigma"
    assert fit["rmse_bp"] < 0.3
    assert found[scale] == pytest.approx(factor[scale], rel=0.05)
    assert found[list(VARIANCE)].tolist() == pytest.approx(list(VARIANCE.values()), rel=0.25)
    assert found["power"] == 0.5


@pytest.mark.slow
def test_the_power_can_be_freed(write):
    """With a constant variance the quotes can come from the Cheyette grid, which has no noise."""
    model = hg.CheyetteRS(hg.hazard_curve(ALLIANZ, MARKET), 0.35, 0.1, m=0.8)
    options = quotes_from(write, lambda at, k: hg.swaptions(model, MARKET, [at], 5, [k])["price_bp"].item())
    bounds = {"power": (0, 1), "v_mean": (1, 1), "v_kappa": (1, 1), "v_sigma": (1e-9, 1e-9)}
    bounds |= {"rho_spread_variance": (0, 0), "kappa": (0.1, 0.1)}
    fit = hg.calibrate(ALLIANZ, "hjm-exponential", MARKET, 3, options=options, bounds=bounds, solutions=1).squeeze()
    assert fit["parameters"].sel(parameter=["sigma", "power"]).values == pytest.approx([0.35, 0.8], abs=0.02)
