"""Jump-CIR, and the shifted models."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, optimize, stats
from support import ALLIANZ, curve

import hazardgrid as hg
from hazardgrid.models.market.market import legs

MARKET = hg.Market(rate=0.011, recovery=0.4, date="2012-07-06")
IDEAL = hg.Market(rate=0.02, recovery=0.4, convention="idealised")
MONEYNESS = [0.7, 1, 1.3, 2]
BASES = [
    hg.CIR(0.0055, 0.2, 0.035, 0.11),
    hg.CIR(0.0055, 0.0851, 0.0965, 0.446),
    hg.JumpCIR(0.0038, 0.0307, 0.03, 0.04, 0.02, 0.1445),
    hg.JumpCIR(0.0038, 0.0307, 0.0312, 0.4078, 0.0621, 0.1445),
    hg.GammaOU(0.004, 0.3, 1.5, 80),
    hg.IGOU(0.004, 0.3, 0.3, 15),
]


def logs(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


JUMP_CIRS = st.builds(
    hg.JumpCIR,
    *(logs(1e-4, 0.3), logs(1e-3, 3), logs(1e-4, 0.3), logs(1e-5, 1) | st.just(0.0), logs(1e-3, 5), logs(1e-4, 0.5)),
)


@pytest.fixture(scope="module")
def allianz():
    return hg.hazard_curve(ALLIANZ, MARKET)


def by_riccati(model, expiry, u):
    def slopes(_, y):
        jumps = model.jump_rate * (1 - 1 / (1 + model.jump_mean * y[0]))
        return [1 - model.kappa * y[0] - model.sigma**2 * y[0] ** 2 / 2, model.kappa * model.theta * y[0] + jumps]

    loading, constant = integrate.solve_ivp(slopes, (0, expiry), [u + 0j, 0j], rtol=1e-11, atol=1e-14).y[:, -1]
    return np.exp(-constant - loading * model.lambda0)


@settings(max_examples=40)
@given(JUMP_CIRS, logs(0.05, 10))
def test_jump_cir_solves_its_riccati_equations(model, expiry):
    assert model.survival(expiry) == pytest.approx(by_riccati(model, expiry, 0).real, rel=1e-8)
    for u in (3.0, 20 + 40j):
        assert model.transform(expiry, u) == pytest.approx(by_riccati(model, expiry, u), rel=1e-7)


def test_jump_cir_s_jacobian():
    values, times = np.array([0.01, 0.4, 0.03, 0.2, 0.5, 0.05]), [0.5, 3, 10]
    moved = [
        hg.JumpCIR(*values + step).survival(times) - hg.JumpCIR(*values - step).survival(times)
        for step in 1e-6 * np.eye(6)
    ]
    np.testing.assert_allclose(hg.JumpCIR(*values).survival_jacobian(times), np.transpose(moved) / 2e-6, atol=1e-8)


def test_jump_cir_is_continuous_where_the_textbook_formula_divides_by_zero():
    special = (np.sqrt(0.3**2 + 2 * 0.25**2) - 0.3) / 2
    models = [hg.JumpCIR(0.01, 0.3, 0.02, 0.25, 0.4, special * (1 + step)) for step in (-1e-9, 0, 1e-9)]
    assert models[1].survival(5.0) == pytest.approx(by_riccati(models[1], 5, 0).real, rel=1e-9)
    prices = [hg.swaptions(model, IDEAL, [1], 5, [200, 400])["price_bp"].values for model in models]
    np.testing.assert_allclose([prices[0], prices[2]], [prices[1]] * 2, rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (hg.JumpCIR(0.01, 0.3, 0.02, 0.25, 0, 0.1), hg.CIR(0.01, 0.3, 0.02, 0.25)),
        (hg.JumpCIR(0.01, 0.3, 0, 0, 0.6, 0.025), hg.GammaOU(0.01, 0.3, 2, 40)),
        (hg.JumpCIR(0.01, 0.3, 1e-12, 1e-7, 0.6, 0.025), hg.GammaOU(0.01, 0.3, 2, 40)),
    ],
)
def test_jump_cir_s_limits(model, limit):
    first, second = (
        hg.swaptions(each, IDEAL, [0.25, 2], 5, moneyness=MONEYNESS)["price_bp"] for each in (model, limit)
    )
    np.testing.assert_allclose(first, second, atol=1e-5)


def test_jump_cir_s_sampler_has_the_right_mean():
    paths = hg.JumpCIR(0.02, 0.5, 0.02, 0.3, 1.0, 0.03).sample([0.5, 2], 100_000)
    means = 0.08 + (0.02 - 0.08) * np.exp(-0.5 * np.array([0.5, 2]))
    assert paths.min() >= 0
    assert np.all(np.abs(paths.mean(axis=0) - means) < 4 * paths.std(axis=0) / np.sqrt(100_000))


@settings(max_examples=60)
@given(JUMP_CIRS, logs(0.05, 3))
def test_shifted_prices_are_free_of_arbitrage_and_agree_with_simulation(base, expiry):
    model, terms = (
        hg.Shifted(base, hg.HazardCurve([1, 3, 7], [0.01, 0.02, 0.03])),
        (IDEAL, [expiry], 5, np.linspace(50, 400, 8)),
    )
    payer, receiver = (hg.swaptions(model, *terms, kind=kind).isel(expiry=0) for kind in ("payer", "receiver"))
    prices, simulated = payer["price_bp"].values, hg.swaptions(model, *terms, "mc", paths=8192).isel(expiry=0)
    assert prices.min() >= 0
    assert np.diff(prices).max() <= 1e-7
    assert np.diff(prices, 2).min() >= -1e-6
    np.testing.assert_allclose(
        prices - receiver["price_bp"], payer["annuity"] * (payer["forward_bp"] - payer["strike"]), atol=1e-7
    )
    assert np.all(np.abs(prices - simulated["price_bp"]) <= 4.5 * simulated["stderr_bp"] + 1e-3)


@pytest.mark.parametrize("base", BASES, ids=str)
@pytest.mark.parametrize("interpolation", ["constant", "linear"])
def test_the_shift_reprices_the_curve(base, interpolation):
    """From the base model's own survival and the integral of the shift."""
    model, contracts = (
        hg.Shifted(base, hg.hazard_curve(ALLIANZ, MARKET, interpolation=interpolation)),
        legs(MARKET, tuple(ALLIANZ["tenor"].values)),
    )
    (nodes, weights), spans = np.polynomial.legendre.leggauss(4), np.diff(contracts.times)[:, None]
    integrals = np.sum(model.shift(contracts.times[:-1, None] + spans * (nodes + 1) / 2) * weights * spans / 2, axis=1)
    survival = base.survival(contracts.times) * np.exp(-np.append(0, integrals.cumsum()))
    np.testing.assert_allclose(contracts.par_spreads_bp(survival, 0.4), ALLIANZ["spread_bp"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(hg.par_spreads(model, MARKET, ALLIANZ["tenor"]), ALLIANZ["spread_bp"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("base", "published"),
    list(
        zip(
            [
                BASES[1],
                hg.CIR(0.0038, 0.0307, 0.0312, 0.4078),
                BASES[3],
                BASES[0],
                hg.CIR(0.0038, 0.0307, 0.03, 0.04),
                BASES[2],
            ],
            [87.19, 53.44, 90.27, 36.49, 15.08, 26.60],
            strict=True,
        )
    ),
)
def test_weckend_s_analytic_prices(allianz, base, published):
    found = hg.swaptions(hg.Shifted(base, allianz), MARKET, ["2012-12-20"], "2017-06-20", moneyness=[1])
    assert found["price_bp"].item() == pytest.approx(published, rel=0.03)


@pytest.mark.parametrize("base", BASES, ids=str)
def test_exact_and_simulated_prices_agree(allianz, base):
    terms = (hg.Shifted(base, allianz), MARKET, [0.5, 2], 5)
    exact, simulated = (hg.swaptions(*terms, None, method, moneyness=MONEYNESS) for method in ("exact", "mc"))
    assert np.all(np.abs(exact["price_bp"] - simulated["price_bp"]) <= 4 * simulated["stderr_bp"] + 1e-6)
    assert simulated["stderr_bp"].max() < 2


@pytest.mark.parametrize("base", BASES[:2], ids=str)
def test_jamshidian_s_decomposition(allianz, base):
    """Brigo and Alfonsi (2004), section 4.2, on the uncompressed legs and with the χ² formula for bond options."""
    contract, strike = legs(MARKET, (5.0,), 1.0), 170
    start, times, variance = contract.start, contract.times, base.sigma**2
    weights = (6000 * contract.protection[0] - strike * contract.annuity[0]) * allianz.survival(start + times)
    constants = hg.CIR(0, base.kappa, base.theta, base.sigma).survival(times)
    loadings = np.log(constants / hg.CIR(1, base.kappa, base.theta, base.sigma).survival(times))
    root = optimize.brentq(
        lambda x: np.sum(weights / base.survival(start + times) * constants * np.exp(-loadings * x)), 0, 1
    )
    h = np.sqrt(base.kappa**2 + 2 * variance)
    rho = 2 * h / (variance * np.expm1(h * start))
    scale = rho + (base.kappa + h) / variance + loadings
    above = stats.ncx2.sf(
        2 * root * scale, 4 * base.kappa * base.theta / variance, 2 * rho**2 * base.lambda0 * np.exp(h * start) / scale
    )
    assert hg.swaptions(hg.Shifted(base, allianz), MARKET, [1], 5, [strike])["price_bp"].item() == pytest.approx(
        weights @ above, abs=1e-5
    )


def test_a_large_shift_agrees_with_default_times_drawn_along_paths():
    base, times, rng = hg.JumpCIR(0.01, 0.4, 0.02, 0.2, 0.5, 0.03), np.linspace(0, 1, 41), np.random.default_rng(0)
    model, contract = hg.Shifted(base, hg.HazardCurve([10], [0.3])), legs(IDEAL, (5.0,), 1.0)
    paths = model.sample(times, 90_000)
    alive = np.trapezoid(paths, times) < rng.standard_exponential(len(paths))
    onward = [hg.JumpCIR(level, *list(base.parameters.values())[1:]).survival(contract.times) for level in (0, 1)]
    shifts = np.exp(-0.3 * contract.times) * base.survival(1.0) / base.survival(1 + contract.times)
    protection, annuity = contract.values(
        shifts * onward[0] * (onward[1] / onward[0]) ** (paths[:, -1:] - model.shift(1.0))
    )
    payoffs = alive * np.maximum(6000 * protection[:, 0] - 1800 * annuity[:, 0], 0)
    price = hg.swaptions(model, IDEAL, [1], 5, [1800])["price_bp"].item()
    assert abs(price - payoffs.mean()) < 4 * payoffs.std() / 300 < 0.05 * price


def test_no_shift_is_the_base_model():
    base, times = BASES[2], np.arange(1, 85) / 12
    own = hg.HazardCurve(times, -12 * np.diff(np.log(base.survival(np.append(0, times)))))
    first, second = (
        hg.swaptions(model, IDEAL, [1], 5, [30, 60], knock_out=False) for model in (base, hg.Shifted(base, own))
    )
    for name in ("price_bp", "implied_vol", "forward_bp", "annuity"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hg.Shifted(hg.CIR, hg.HazardCurve([1], [0.01])), "base must be a one-factor model"),
        (lambda: hg.Shifted(BASES[0], ALLIANZ), "curve must be a HazardCurve"),
        (lambda: hg.HazardCurve([2, 1], [0.01, 0.01]), "rising maturities"),
        (lambda: hg.hazard_curve(curve([1, 3], [500, 100]), IDEAL), "negative hazard at 3y"),
        (
            lambda: hg.swaptions(hg.Shifted(BASES[0], hg.HazardCurve([1], [0.01])), IDEAL, [1], 5, [50], "pde"),
            "use exact or mc",
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
