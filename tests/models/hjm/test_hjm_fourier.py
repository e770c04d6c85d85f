import dataclasses

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad, solve_ivp
from scipy.special import ndtr

from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.terms import CDS
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.hjm import fourier
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.fourier_transform import Transform
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market

MARKET, CURVE = Market(rate=0.03, convention="idealised"), HazardCurve([5.0], [0.02])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
FULL = HJMFactor(
    **{"sigma": 0.02, "hump": 0.01, "kappa": 0.4, "rate_sigma": 0.015, "rate_hump": 0.005, "rate_kappa": 0.2},
    **{"v0": 0.8, "v_mean": 1.2, "v_kappa": 0.7, "v_sigma": 1.5},
    **{"rho_rate_spread": 0.3, "rho_rate_variance": 0.5, "rho_spread_variance": 0.6},
)


def model_of(*factors):
    return HJM(factors, CURVE, power=0, rate_power=0)


def price(factors, option):
    return value(model_of(*factors), MARKET, option, Method("fourier"))


def bond(years):
    return np.exp(-0.05 * years)


def black_bp(option, variance):
    forward, deviation = bond(option.maturity - option.expiry), np.sqrt(variance)
    strike, sign = option.strike or forward, 1 if option.kind == "call" else -1
    high = np.log(forward / strike) / deviation + deviation / 2
    return 1e4 * bond(option.expiry) * sign * (forward * ndtr(sign * high) - strike * ndtr(sign * (high - deviation)))


def bond_vols(factor, years):
    tau, f = years * (1 + NODES) / 2, factor
    vols = (
        (f.rate_sigma + f.rate_hump * tau) * np.exp(-f.rate_kappa * tau),
        (f.sigma + f.hump * tau) * np.exp(-f.kappa * tau),
    )
    return np.append(np.array(vols) @ WEIGHTS * years / 2, 0.0)


def risk_neutral_transform(factor, option, z):
    """With no change of measure: the exponent of the product of two discounted bonds to the powers z and 1 - z."""

    def slopes(left, state):
        near, far = bond_vols(factor, left), bond_vols(factor, left + option.maturity - option.expiry)
        loading, c = state[: z.size], factor.correlations
        noise = -np.outer(z, far) - np.outer(1 - z, near) + np.outer(loading, [0, 0, factor.v_sigma])
        drift = -(z * (far @ c @ far) + (1 - z) * (near @ c @ near)) / 2 - factor.v_kappa * loading
        return np.append(drift + np.sum(noise @ c * noise, axis=1) / 2, factor.v_kappa * factor.v_mean * loading)

    end = solve_ivp(slopes, (0, option.expiry), np.zeros(2 * z.size, complex), "DOP853", rtol=1e-10, atol=1e-12).y
    return factor.v0 * end[: z.size, -1] + end[z.size :, -1]


@pytest.mark.parametrize("strike", [0.7, 0.86, 0.95])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_constant_variance_gives_quantlibs_two_factor_gaussian_price(strike, kind):
    factor = HJMFactor(sigma=0.03, kappa=0.4, rate_sigma=0.02, rate_kappa=0.1, rho_rate_spread=-0.4)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.05, ql.Actual365Fixed()))
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    expected = 1e4 * ql.G2(curve, 0.1, 0.02, 0.4, 0.03, -0.4).discountBondOption(side, strike, 2.0, 5.0)
    assert price([factor], BondOption(2, 5, strike, kind)).price_bp == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("v_sigma", [0.0, 1e-12, 1e-8])
@pytest.mark.parametrize("v_kappa", [0.0, 1e-9, 0.7, 40.0])
def test_certain_variance_with_humps_gives_blacks_price(v_sigma, v_kappa):
    factor, option = dataclasses.replace(FULL, v_sigma=v_sigma, v_kappa=v_kappa), BondOption(2, 5, 0.88)

    def variance(time):
        gap = bond_vols(factor, 5 - time) - bond_vols(factor, 2 - time)
        return gap @ factor.correlations @ gap * (1.2 - 0.4 * np.exp(-v_kappa * time))

    assert price([factor], option).price_bp == pytest.approx(black_bp(option, quad(variance, 0, 2)[0]), abs=2e-5)


def random_factor(rng):
    axes = rng.standard_normal((3, rng.integers(1, 4)))  # with one column, every correlation is 1 or -1
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    c = np.clip(axes @ axes.T, -1, 1)
    return HJMFactor(
        **{name: rng.uniform(0, 0.04) for name in ("sigma", "rate_sigma")},
        **{name: rng.uniform(-0.01, 0.02) for name in ("hump", "rate_hump")},
        **{name: rng.uniform(-0.05, 1.5) for name in ("kappa", "rate_kappa")},
        **{name: rng.uniform(0.05, 3) for name in ("v0", "v_mean", "v_kappa", "v_sigma")},
        **{"rho_rate_spread": c[0, 1], "rho_rate_variance": c[0, 2], "rho_spread_variance": c[1, 2]},
    )


@pytest.mark.parametrize("seed", [0, 2, *(pytest.param(each, marks=pytest.mark.slow) for each in (1, 3, 4, 5))])
def test_the_transform_solves_the_risk_neutral_riccati_equations(seed):
    rng = np.random.default_rng(seed)
    factors, option = (random_factor(rng), random_factor(rng)), BondOption(rng.uniform(0.2, 5), rng.uniform(6, 10))
    u = np.array([0.0, 1, 10, 100, 500])
    with np.errstate(all="ignore"):
        coarse, fine = (Transform(factors, option, steps)(u) for steps in (256, 512))
    expected = sum(risk_neutral_transform(each, option, 0.5 + 1j * u) for each in factors)
    np.testing.assert_allclose(fine + (fine - coarse) / 3, expected, rtol=2e-6)


def test_prices_agree_with_a_plain_inversion_of_that_transform():
    factors, (nodes, weights) = (FULL, HJMFactor(sigma=0.01, kappa=0.1)), np.polynomial.legendre.leggauss(400)
    u, weights = 50 * (1 + nodes) ** 2, 100 * (1 + nodes) * weights
    transform = np.exp(sum(risk_neutral_transform(each, BondOption(2, 5), 0.5 + 1j * u) for each in factors))
    for strike in (0.5, 0.75, 0.86, 0.95, 1.1):
        integral = weights @ ((bond(3) / strike) ** (1j * u) * transform / (u * u + 0.25)).real
        expected = 1e4 * bond(2) * (bond(3) - np.sqrt(bond(3) * strike) * integral / np.pi)
        found = price(factors, BondOption(2, 5, strike))
        assert abs(found.price_bp - expected) <= found.stderr_bp < 1e-3


@pytest.mark.parametrize(("v_sigma", "rho"), [(0.5, 0.0), (4.0, 0.7), (4.0, -0.7)])
def test_a_flat_volatility_gives_quantlibs_heston_price_with_feller_broken(v_sigma, rho):
    # So small a vol on so long a bond leaves the numeraire almost certain; its effect is first order in 1 / life.
    life, expiry, sigma, forward = 99.0, 7 / 365, 0.002, bond(99.0)
    factor = HJMFactor(sigma=sigma, v_kappa=0.5, v_sigma=v_sigma * 7, rho_spread_variance=rho)
    today, scale = ql.Settings.instance().evaluationDate, sigma * life
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    process = ql.HestonProcess(flat, flat, spot, scale**2, 0.5, scale**2, factor.v_sigma * scale, -rho)
    for moneyness in (0.95, 1.0, 1.05):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, moneyness), ql.EuropeanExercise(today + 7))
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 100_000))
        found = price([factor], BondOption(expiry, expiry + life, moneyness * forward))
        assert found.price_bp / (1e4 * bond(expiry) * forward) == pytest.approx(option.NPV(), rel=2e-5)


@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_perfect_correlation_with_feller_broken_gives_convex_prices_and_parity(rho):
    factor = HJMFactor(sigma=0.03, kappa=0.3, v0=0.3, v_kappa=0.2, v_sigma=3.0, rho_spread_variance=rho)
    strikes = np.linspace(0.8, 0.92, 4)
    calls = np.array([price([factor], BondOption(2, 5, each))[:2] for each in strikes])
    assert calls[:, 1].max() < 1e-3
    assert np.diff(calls[:, 0]).max() <= 1e-3
    assert np.diff(calls[:, 0], 2).min() >= -1e-3
    put = price([factor], BondOption(2, 5, 0.8, "put"))
    assert calls[0, 0] - put.price_bp == pytest.approx(1e4 * (bond(5) - 0.8 * bond(2)))


def test_tiny_vols_scale_the_price_and_leave_far_strikes_their_intrinsic_value():
    def scaled(scale, strike=None):
        names = ("sigma", "hump", "rate_sigma", "rate_hump")
        factor = dataclasses.replace(FULL, **{name: scale * getattr(FULL, name) for name in names})
        return price([factor], BondOption(2, 5, strike))

    assert scaled(1e-8).price_bp * 1e3 == pytest.approx(scaled(1e-5).price_bp, rel=1e-5)
    assert scaled(0.0).price_bp == 0
    for scale in (0.0, 1e-8, 1e-3):
        assert scaled(scale, 4.0).price_bp < 1e-7
        assert scaled(scale, 0.01).price_bp == pytest.approx(1e4 * (bond(5) - 0.01 * bond(2)), abs=1e-7)


@pytest.mark.parametrize("option", [BondOption(2, 5, 0.8, "put"), BondOption(2, 5, 0.9)], ids=["put", "call"])
def test_the_paths_agree_and_tell_the_sign_of_the_skew(option):
    other = HJMFactor(sigma=0.01, kappa=0.1, v_kappa=1.0, v_sigma=0.5)
    paths = value(model_of(FULL, other), MARKET, option, Method("mc", effort=Effort(32_768)))
    mirrored = dataclasses.replace(FULL, rho_rate_variance=-0.5, rho_spread_variance=-0.6)
    right, wrong = (abs(price([each, other], option).price_bp - paths.price_bp) for each in (FULL, mirrored))
    assert right < 4 * paths.stderr_bp < wrong


@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_a_variance_that_is_almost_surely_spent_is_still_resolved(rho):
    factor = HJMFactor(sigma=0.03, v0=1e-3, v_sigma=5.0, rho_spread_variance=rho)
    found = price([factor], BondOption(2, 5))
    assert 0 < found.stderr_bp < 1e-3 * found.price_bp


def test_what_it_cannot_price_is_refused():
    assert fourier.serves(HJM(HJMFactor(sigma=0.01), CURVE, power=0), BondOption(1, 2))
    assert "fourier" not in model_of(FULL).engines_for(CDS())
    with pytest.raises(ModelError, match="needs power = 0"):
        value(HJM(FULL, CURVE, power=0), MARKET, BondOption(1, 2), Method("fourier"))
    with pytest.raises(ModelError, match="too high"):
        price([HJMFactor(sigma=0.01, kappa=-20)], BondOption(20, 50))
    with pytest.raises(ModelError, match="is certain"):
        value(HJM(FULL, HazardCurve([1], [50]), power=0, rate_power=0), MARKET, BondOption(1, 50), Method("fourier"))
