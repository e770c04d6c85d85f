"""Contracts under the HJM model, against closed forms, other engines and plain simulation."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, stats

import hazardgrid as hg
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.hjm.simulation.paths import Dynamics, walk

MARKET = hg.Market(rate=0.04, recovery=0.4, convention="idealised")
ISDA = hg.Market(rate=0.03, recovery=0.4, date="2024-02-07")
CURVE, FLAT = hg.HazardCurve([1, 3, 10], [0.02, 0.03, 0.04]), hg.HazardCurve([1], [0.05])
NORMAL = HJMFactor(
    sigma=0.015, hump=0.01, kappa=0.5, rate_sigma=0.02, rate_hump=0.005, rate_kappa=0.2, rho_rate_spread=0.6
)
FULL = HJMFactor(
    **{"sigma": 0.15, "hump": 0.05, "kappa": 0.3, "rate_sigma": 0.12, "rate_hump": 0.03, "rate_kappa": 0.2},
    **{"v_kappa": 1, "v_sigma": 0.8, "rho_rate_spread": 0.6, "rho_rate_variance": 0.3, "rho_spread_variance": 0.4},
)
MODEL = HJM(FULL, CURVE)


def price(model, contract, market=MARKET, paths=8192, steps=32, **settings):
    return value(model, market, contract, Method("mc", steps, effort=Effort(paths), **settings))


def gaussian(factor):
    return HJM(factor, FLAT, power=0, rate_power=0)


def assert_near(found, expected, largest_error, slack=0.0):
    assert found.stderr_bp < largest_error
    assert found.price_bp == pytest.approx(expected, abs=4 * found.stderr_bp + slack)


def bond_vols(factor, years):
    """Of the default-free bond and of the survival factor, in the Gaussian model."""
    return [
        (sigma + hump / kappa) * -np.expm1(-kappa * years) / kappa - hump * years * np.exp(-kappa * years) / kappa
        for sigma, hump, kappa in [
            (factor.rate_sigma, factor.rate_hump, factor.rate_kappa),
            (factor.sigma, factor.hump, factor.kappa),
        ]
    ]


def default_premium(factor, years):
    """ρ ∫ g_f G_s on a fine grid from 0: what correlation adds to the forward spread in the density of default."""
    rate_vols = (factor.rate_sigma + factor.rate_hump * years) * np.exp(-factor.rate_kappa * years)
    products = factor.rho_rate_spread * rate_vols * bond_vols(factor, years)[1]
    return integrate.cumulative_simpson(products, x=years, initial=0)


@pytest.mark.parametrize(("kind", "strike"), [("call", 0.6), ("call", 0.78), ("put", 0.72)])
def test_constant_variance_without_level_dependence_gives_the_gaussian_bond_option(kind, strike):
    def variance(time):
        rate, spread = np.subtract(bond_vols(NORMAL, 6 - time), bond_vols(NORMAL, 2 - time))
        return rate**2 + spread**2 + 2 * NORMAL.rho_rate_spread * rate * spread

    deviation, sign = np.sqrt(integrate.quad(variance, 0, 2)[0]), 1 if kind == "call" else -1
    far, near = np.exp(-0.09 * 6), strike * np.exp(-0.09 * 2)
    d = np.log(far / near) / deviation + deviation / 2
    exact = 1e4 * sign * (far * stats.norm.cdf(sign * d) - near * stats.norm.cdf(sign * (d - deviation)))
    assert_near(price(gaussian(NORMAL), BondOption(2, 6, strike, kind), paths=32_768), exact, 2)


def test_fourier_is_the_default_where_it_serves_and_agrees_with_the_paths():
    factor = dataclasses.replace(NORMAL, v_kappa=1, v_sigma=1, rho_rate_variance=0.5, rho_spread_variance=0.6)
    model, option = gaussian([factor, HJMFactor(sigma=0.01)]), BondOption(1, 5, 0.62, "put")
    assert [list(each.engines_for(option)) for each in (model, MODEL)] == [["fourier", "mc"], ["mc"]]
    inverted = value(model, MARKET, option, Method())
    assert (inverted.paths, inverted.coupon_bp) == (0, 6200)
    assert_near(price(model, option, paths=32_768, steps=64), inverted.price_bp, 2)


@pytest.mark.parametrize(("sigma", "kappa", "market"), [(0.6, 0.2, MARKET), (1.2, -0.05, ISDA)])
@pytest.mark.parametrize(("kind", "moneyness"), [("payer", 1.5), ("receiver", 0.9)])
def test_power_one_gives_the_cheyette_prices(sigma, kappa, market, kind, moneyness):
    option = hg.Swaption(1, 5, moneyness=moneyness, kind=kind)
    expected = hg.price(hg.CheyetteRS(CURVE, sigma, kappa), market, option, method="pde")["price_bp"].item()
    found = price(HJM(HJMFactor(sigma=sigma, kappa=kappa), CURVE, power=1), option, market, 32_768, 128)
    assert_near(found, expected, 0.04 * expected)


def test_the_cap_does_not_move_prices():
    """A tenth of the spreads over ten times as long is the same model, with a cap ten times as high."""
    found = [
        price(
            HJM(HJMFactor(sigma=2 * np.sqrt(speed)), hg.HazardCurve([1], [0.03 * speed]), power=1),
            BondOption(2 / speed, 7 / speed),
            hg.Market(rate=0.0),
            steps=128,
        )
        for speed in (1, 0.1)
    ]
    assert 0 < abs(found[0].price_bp - found[1].price_bp) < 0.1 * found[0].stderr_bp


@pytest.mark.parametrize("market", [MARKET, ISDA])
def test_an_uncorrelated_cds_has_its_value_on_the_curve(market):
    model, contract = HJM(dataclasses.replace(FULL, rho_rate_spread=0), CURVE), hg.CDS(5, 100)
    expected = hg.price(hg.CheyetteRS(CURVE, 0.5, 0.1), market, contract)["price_bp"].item()
    assert price(model, contract, market) == (pytest.approx(expected), 0, 100, 0)


def test_correlation_moves_a_gaussian_cds_by_its_closed_form():
    years, found = np.linspace(0, 5, 501), price(gaussian(NORMAL), hg.CDS(5), steps=160)
    density = np.exp(-0.09 * years) * default_premium(NORMAL, years)
    assert_near(found, (6000 - found.coupon_bp / 8) * integrate.simpson(density, x=years), 0.01, slack=0.005)
    assert found.price_bp > 10


def plain_paths(model, steps):
    """Discount factors and survival probabilities over 5 years, by (node, path)."""
    times, logs = np.linspace(0, 5, steps + 1), [np.zeros((2, 32_768))]
    for paths in walk(Dynamics(model, MARKET.discount_curve), 32_768, times[1:], [80 // steps] * steps, 7):
        logs.append([paths.log_discount, paths.log_survival])
    discount, survival = np.exp(np.swapaxes(logs, 0, 1))
    return discount * np.exp(-0.04 * times)[:, None], survival * model.curve.survival(times)[:, None]


def test_the_protection_leg_agrees_with_discounted_defaults_on_the_paths():
    discount, survival = plain_paths(MODEL, 80)
    discount -= discount.mean(axis=1, keepdims=True)  # the leg on today's curves
    middle, times = (discount[1:] + discount[:-1]) / 2, np.linspace(0, 5, 81)
    leg = 6000 * np.sum(middle * -np.diff(survival, axis=0), axis=0)
    # The curve is survival under the forward measures; the risk-neutral one differs by a covariance.
    shortfall = (discount * survival).mean(axis=1) / np.exp(-0.04 * times)
    effect = leg.mean() + 6000 * np.exp(-0.04 * (times[1:] + times[:-1]) / 2) @ np.diff(shortfall)
    found = price(MODEL, hg.CDS(5, 0), steps=80)
    independent = price(HJM(HJMFactor(), CURVE), hg.CDS(5, 0)).price_bp
    assert found.price_bp - independent == pytest.approx(effect, rel=0.05)
    assert effect > 25


@pytest.mark.parametrize("rho", [-0.7, 0, 0.7])
def test_a_gaussian_swaption_agrees_with_quadrature(rho):
    """The two shocks are integrated on a grid, with the CDS at expiry in closed form."""
    factor = HJMFactor(sigma=0.015, kappa=0.4, rate_sigma=0.03, rate_kappa=0.1, rho_rate_spread=rho)
    years, kappas, sigmas = np.linspace(0, 5, 81), np.array([0.1, 0.4]), np.array([0.03, 0.015])
    speeds = np.add.outer(kappas, kappas)
    covariance = np.outer(sigmas, sigmas) * [[1, rho], [rho, 1]] * -np.expm1(-2 * speeds) / speeds
    axis = np.linspace(-6, 6, 161)
    normals = np.reshape(np.meshgrid(axis, axis), (2, -1))
    shocks = np.linalg.cholesky(covariance) @ normals  # under the measure of survival to expiry
    decays = np.exp(-np.outer(years, kappas))
    spans = (1 - decays) / kappas
    bonds = np.exp(-spans @ shocks - (0.09 * years + np.sum(spans @ covariance * spans, axis=1) / 2)[:, None])
    # Under that measure the spread is ahead of its forward by the premium so far, which fades as a rate shock does.
    fine = np.linspace(0, 7, 113)
    ahead = default_premium(factor, fine)[32:] + 0.05 + decays[:, 1] * (spans @ covariance[1])
    defaults = integrate.simpson(bonds * (ahead[:, None] + np.outer(decays[:, 1], shocks[1])), x=years, axis=0)
    loss = 6000 * np.exp(-0.04 / 24)  # the convention pays at the end of the month
    values = (loss - 330 / 8) * defaults - 330 * bonds[4::4].sum(axis=0) / 4
    weights = 0.075**2 * stats.norm.pdf(normals).prod(axis=0) * np.exp(-0.09 * 2)
    for kind, sign in [("payer", 1), ("receiver", -1)]:
        found = price(gaussian(factor), hg.Swaption(2, 5, 330, kind=kind), paths=16_384)
        assert_near(found, weights @ np.maximum(sign * values, 0), 0.6)


@pytest.mark.parametrize("market", [MARKET, ISDA])
def test_payer_less_receiver_is_the_forward_cds_under_correlation(market):
    payer, receiver = (price(MODEL, hg.Swaption(1, 5, kind=kind), market) for kind in ("payer", "receiver"))
    forward = price(MODEL, hg.CDS(5, start=1), market, steps=48)
    assert forward.price_bp > 30
    assert payer.price_bp - receiver.price_bp == pytest.approx(forward.price_bp, abs=1.5)


def test_a_postponed_cds_on_flat_curves_has_a_spread_free_of_the_rate():
    model, growth = HJM(HJMFactor(sigma=0.2, rate_sigma=0.1), FLAT), np.expm1(0.05 / 4)
    assert price(model, PostponedCDS()) == pytest.approx((0, 0, 6000 * 4 * growth, 0))
    risky = price(model, PostponedCDS(buyer_hazard=0.08, seller_hazard=0.3))
    assert risky.coupon_bp == pytest.approx(6000 * 4 * growth * np.exp(0.08 / 4))


def test_a_postponed_cds_with_counterparty_risk_agrees_with_plain_simulation():
    terms = PostponedCDS(5, 150, buyer_hazard=0.01, buyer_loading=0.5, seller_hazard=0.02, seller_loading=3)
    (discount, survival), times = plain_paths(MODEL, 20), np.linspace(0, 5, 21)[:, None]
    buyer, seller = np.exp(-0.01 * times) * survival**0.5, np.exp(-0.02 * times) * survival**3
    paid = 6000 * -np.diff(survival, axis=0) * buyer[:-1] * seller[1:] - 150 / 4 * (survival * buyer * seller)[1:]
    values, found = np.sum(discount[1:] * paid, axis=0), price(MODEL, terms, steps=80)
    assert_near(found, values.mean(), 3, slack=4 * stats.sem(values))
    assert price(HJM(HJMFactor(), CURVE), terms).price_bp > found.price_bp + 50  # wrong-way risk


def test_correlation_moves_a_postponed_cds_as_it_does_a_standard_one():
    quarterly, monthly, standard = (
        price(MODEL, each, steps=120).price_bp - price(HJM(HJMFactor(), CURVE), each).price_bp
        for each in (PostponedCDS(5, 0), PostponedCDS(5, 0, payments_per_year=12), hg.CDS(5, 0))
    )
    assert (3 * monthly - quarterly) / 2 == pytest.approx(standard, rel=0.005)  # extrapolated to no delay


def test_a_postponed_cds_is_worth_nothing_at_its_fair_spread():
    fair = price(MODEL, PostponedCDS(3.1, seller_loading=2))
    assert price(MODEL, PostponedCDS(3.1, fair.coupon_bp, seller_loading=2)).price_bp == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", ["rho_rate_spread", "v_sigma", "hump", "rate_sigma"])
def test_switching_a_feature_on_keeps_the_random_numbers(name):
    base = dataclasses.replace(FULL, **{"rate_hump": 0, name: 0})
    off, on = (
        price(HJM(dataclasses.replace(base, **{name: each}), CURVE), hg.Swaption(1), paths=2048) for each in (0, 1e-7)
    )
    assert abs(on.price_bp - off.price_bp) < 0.1 * off.stderr_bp


@pytest.mark.slow
@pytest.mark.parametrize(
    "contract", [hg.CDS(), hg.Swaption(1), BondOption(1, 5), PostponedCDS(5, 200, seller_loading=1)]
)
def test_the_errors_cover_the_scatter_and_the_bias(contract):
    truth = price(MODEL, contract, paths=262_144, steps=512, seed=99)
    found = np.array([price(MODEL, contract, paths=4096, steps=None, seed=seed)[:2] for seed in range(40)])
    assert 0.4 < np.sqrt(np.mean(((found[:, 0] - truth.price_bp) / found[:, 1]) ** 2)) < 1.4


def test_a_target_error_is_reached():
    found = value(MODEL, MARKET, BondOption(1, 2), Method(effort=Effort(target_error_bp=0.5)))
    assert found.stderr_bp <= 0.5
    assert found.paths > 8192


def test_without_volatility_an_option_has_its_intrinsic_value():
    model = HJM(HJMFactor(), CURVE)
    found = price(model, hg.Swaption(1, 5, 100), paths=100)
    assert found[:2] == pytest.approx((price(model, hg.CDS(5, 100, start=1)).price_bp, 0))


def test_a_strike_beyond_the_sample_has_an_error():
    found = price(gaussian(NORMAL), BondOption(1, 2, 2.0), paths=1000)
    assert found.price_bp == 0 < found.stderr_bp


@pytest.mark.parametrize("sigma", [1.0, 100.0])
@pytest.mark.parametrize("contract", [hg.Swaption(2), BondOption(2, 7), hg.CDS(10)])
def test_volatilities_beyond_the_reach_of_the_paths_are_refused(contract, sigma):
    with pytest.raises(ModelError, match="too large"):
        price(gaussian(HJMFactor(sigma=sigma, rate_sigma=0.01, rho_rate_spread=0.5)), contract, paths=1024)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: price(MODEL, hg.Swaption([1, 2])), "no method"),
        (lambda: value(MODEL, MARKET, BondOption(1, 2), Method("fourier")), "use mc"),
        (lambda: price(MODEL, hg.CDS(), scheme="milstein"), "euler"),
        (lambda: price(MODEL, PostponedCDS("2020-01-01"), ISDA), "not after"),
        (lambda: PostponedCDS(seller_hazard=-0.01), "negative"),
        (lambda: PostponedCDS(seller_hazard=150), "decimal"),
        (lambda: PostponedCDS(payments_per_year=3), "payments_per_year"),
        (lambda: value(MODEL, MARKET, BondDistribution(2, 1), Method()), "horizon < maturity"),
        (lambda: value(MODEL, MARKET, BondDistribution(1, 2, loss_quota=0), Method()), "loss_quota"),
    ],
)
def test_bad_requests_are_refused(call, reason):
    with pytest.raises(ModelError, match=reason):
        call()
