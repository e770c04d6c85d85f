"""The HJM model's states and paths, against the forward curves and the papers' equations written out here."""

import dataclasses
import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, special, stats

import hazardgrid as hg
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.hjm.simulation.normals import fill_normals
from hazardgrid.models.hjm.simulation.paths import Dynamics, Noise, Paths, walk
from hazardgrid.models.market.discount import DiscountCurve

MARKET = hg.Market(rate=0.04, recovery=0.4, convention="idealised")
CURVE = hg.HazardCurve([1, 3, 10], [0.03, 0.05, 0.06], "linear")
FLAT = hg.HazardCurve([1], [0.05])
VARIANCE = {"v0": 0.8, "v_mean": 1.1, "v_kappa": 1.2, "v_sigma": 0.9}
CORRELATIONS = {"rho_rate_spread": 0.7, "rho_rate_variance": 0.3, "rho_spread_variance": 0.4}
EXPONENTIAL = HJMFactor(sigma=0.3, kappa=0.4, rate_sigma=0.2, rate_kappa=0.15, **VARIANCE, **CORRELATIONS)
HUMPED = dataclasses.replace(EXPONENTIAL, hump=0.15, rate_hump=0.1)
OTHER = HJMFactor(sigma=0.1, hump=0.2, kappa=1.0, rate_sigma=0.1, rate_kappa=1.0, rho_rate_spread=-0.4)


def scaled(factor, by):
    names = ("sigma", "hump", "rate_sigma", "rate_hump")
    return dataclasses.replace(factor, **{name: by * getattr(factor, name) for name in names})


MODELS = {
    "exponential": HJM(EXPONENTIAL, CURVE),
    "humped, two factors": HJM([HUMPED, OTHER], CURVE),
    "no mean reversion": HJM(dataclasses.replace(scaled(HUMPED, 0.6), kappa=0, rate_kappa=0), CURVE),
    "normal": HJM(scaled(HUMPED, 0.15), CURVE, power=0, rate_power=0),
    "lognormal": HJM(scaled(HUMPED, 3), CURVE, power=1, rate_power=0.8),
}


def misses(dynamics, steps=20):
    """Discounted bonds at 3 years over today's prices, less 1, in standard errors: default-free, then defaultable."""
    paths, loadings = next(walk(dynamics, 32_768, np.array([3.0]), [steps], 1)), dynamics.loadings([0, 1, 3])
    ratios = np.array(
        [
            np.exp(paths.log_discount - paths.apply(loadings.bond)),
            paths.weight * np.exp(-paths.apply(loadings.defaultable_bond)),
        ]
    )
    return np.abs(ratios.mean(axis=2) - 1) / stats.sem(ratios, axis=2)


@pytest.mark.parametrize("steps", [2, 40])
@pytest.mark.parametrize("name", MODELS)
def test_discounted_bonds_reproduce_todays_curves(name, steps):
    assert misses(Dynamics(MODELS[name], MARKET.discount_curve), steps).max() < 4


@pytest.mark.parametrize("name", MODELS)
def test_a_drift_without_the_cross_term_fails_that_test(name):
    dynamics = Dynamics(MODELS[name], MARKET.discount_curve)
    right = dynamics.coefficients

    def wrong(step):
        terms, flows = right(step)
        return np.where(np.arange(terms.shape[1]) == 4, 0.0, terms), flows  # ρ in the drift; the noise keeps it

    dynamics.coefficients = wrong
    free, defaultable = misses(dynamics, 40)
    assert free.max() < 4
    assert defaultable.max() > 8


def volatility(sigma, hump, kappa, ages):
    """g and its integral, which is found by quadrature; both are 0 before the shock."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    inner = np.multiply.outer(ages, (nodes + 1) / 2)
    integral = ((sigma + hump * inner) * np.exp(-kappa * inner)) @ weights * ages / 2
    return (np.where(ages > 0, each, 0)[:, None] for each in ((sigma + hump * ages) * np.exp(-kappa * ages), integral))


def correlated(factor, normals):
    """The shocks of the spread, the variance and the rate."""
    a, b, c = factor.rho_spread_variance, factor.rho_rate_spread, factor.rho_rate_variance
    return np.linalg.cholesky([[1, a, b], [a, 1, c], [b, c, 1]]) @ normals


def whole_curves(model, rate, step, normals, dates):
    """The forward rates and spreads for the `dates`, less today's, moved one by one with the HJM drift."""
    middles = step * (np.arange(len(normals)) + 0.5)
    dates = np.append(middles, dates)
    rates, spreads = np.zeros((2, dates.size, normals.shape[2]))
    variances = [np.full(normals.shape[2], each.v0) for each in model.factors]
    for n, now in enumerate(middles):
        r = np.clip(rate + rates[n], 0, 10) ** model.rate_power
        s = np.clip(model.curve.hazard(now) + spreads[n], 0, 10) ** model.power
        for k, each in enumerate(model.factors):
            w_s, w_v, w_f = np.sqrt(step) * correlated(each, normals[n, 3 * k : 3 * k + 3])
            speed, gap = each.v_kappa * step, each.v_mean - np.maximum(variances[k], 0)
            root = np.sqrt(np.maximum(variances[k] + gap * (1 - special.exprel(-speed)), 0))
            variances[k] += each.v_sigma * root * w_v * np.sqrt(special.exprel(-2 * speed))
            variances[k] -= gap * np.expm1(-speed)
            f, big_f = (r * root * x for x in volatility(each.rate_sigma, each.rate_hump, each.rate_kappa, dates - now))
            g, big_g = (s * root * x for x in volatility(each.sigma, each.hump, each.kappa, dates - now))
            rates += f * big_f * step + f * w_f
            spreads += (g * big_g + each.rho_rate_spread * (f * big_g + g * big_f)) * step + g * w_s
    return rates[middles.size :], spreads[middles.size :]


def random_model(seed):
    rng = np.random.default_rng(seed)
    factors = []
    for _ in range(rng.integers(1, 4)):
        vols = rng.uniform([0, -0.05, 0, -0.05], 0.1) * (rng.random(4) < 0.7)
        kappas = rng.choice([-0.1, 0, 1e-9, 0.5, 0.5, 3], 2)
        fields = zip(("sigma", "hump", "rate_sigma", "rate_hump", "kappa", "rate_kappa"), [*vols, *kappas], strict=True)
        rhos = {name: rng.choice([0, rng.uniform(-0.45, 0.45)], p=[0.3, 0.7]) for name in CORRELATIONS}
        variance = {name: rng.choice([0, 2 * value, value]) for name, value in VARIANCE.items()}
        factors.append(HJMFactor(**dict(fields), **rhos, **variance))
    return HJM(factors, CURVE, power=rng.choice([0, 0.5, 0.7, 1]), rate_power=rng.choice([0, 0.5, 0.7, 1]))


@pytest.mark.parametrize("model", [*MODELS.values(), *map(random_model, range(30))])
@pytest.mark.parametrize("rate", [0.04, -0.005])
def test_the_states_agree_with_the_whole_forward_curve_on_the_same_numbers(model, rate):
    steps, step = 10, 0.2
    normals = np.random.default_rng(0).standard_normal((steps, 3 * len(model.factors), 136))
    edges = np.append(np.arange(2 * steps + 1) * step / 2, [3, 4, 5])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    dates = (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel()
    weights, past = np.outer(np.diff(edges), weights / 2).ravel(), dates < 2
    rates, spreads = whole_curves(model, rate, step, normals, np.append(dates, [2, 2.5, 9]))

    paths = Paths(dynamics := Dynamics(model, DiscountCurve.flat(rate)), 136)
    paths.advance(0.0, step, normals[:3])
    paths.advance(3 * step, step, normals[3:])
    loadings = dynamics.loadings([0, 0.5, 7, 3])
    for ours, theirs in [
        (paths.rate, rates[-3]),
        (paths.spread, spreads[-3]),
        (paths.apply(loadings.rate)[:3], rates[-3:]),
        (paths.apply(loadings.defaultable_rate)[:3], (rates + spreads)[-3:]),
        (-paths.log_discount, (weights * past) @ rates[:-3]),
        (-paths.log_survival, (weights * past) @ spreads[:-3]),
        (paths.apply(loadings.bond)[3], (weights * ~past) @ rates[:-3]),
        (paths.apply(loadings.defaultable_bond)[3], (weights * ~past) @ (rates + spreads)[:-3]),
    ]:
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


def short_rate_form(factor, power, normals, step, tenor):
    """Euler steps of r, c, η₁, η₂, η₃, S₃ and V (Maina 2011, 2.58 to 2.62), on flat curves: r, c and the bond."""
    k_f, k_s, r, c, v, eta1, eta2, eta3, s3 = factor.rate_kappa, factor.kappa, 0.04, 0.05, factor.v0, 0, 0, 0, 0
    for each in normals:
        w_s, w_v, w_f = np.sqrt(step) * correlated(factor, each)
        a, b = factor.rate_sigma * r**power * np.sqrt(v), factor.sigma * c**power * np.sqrt(v)
        r, c, eta1, eta2, eta3, s3, v = (
            r + (k_f * (0.04 - r) + eta1) * step + a * w_f,
            c + (k_s * (0.05 - c) + eta2 + 2 * eta3 + (k_s - k_f) * s3) * step + b * w_s,
            eta1 + (a * a - 2 * k_f * eta1) * step,
            eta2 + (b * b - 2 * k_s * eta2) * step,
            eta3 + (factor.rho_rate_spread * a * b - (k_f + k_s) * eta3) * step,
            s3 + (eta3 - k_f * s3) * step,
            v + factor.v_kappa * (factor.v_mean - v) * step + factor.v_sigma * np.sqrt(v) * w_v,
        )
    b_f, b_s = -np.expm1(-k_f * tenor) / k_f, -np.expm1(-k_s * tenor) / k_s
    convexity = b_f**2 * eta1 / 2 + b_s**2 * eta2 / 2 + b_f * b_s * eta3 + (b_f - b_s) * s3
    return r, c, -0.09 * tenor - b_f * (r - 0.04) - b_s * (c - 0.05) - convexity


@pytest.mark.parametrize(
    ("factor", "power"),
    [
        pytest.param(scaled(EXPONENTIAL, 0.35), 0.5, id="chapter 2"),
        pytest.param(
            HJMFactor(sigma=0.5, kappa=0.6, rate_sigma=0.4, rate_kappa=0.1, rho_rate_spread=0.7),
            1,
            id="proposition 3.1 of Natcheva-Acar, Acar and Krekel",
        ),
    ],
)
def test_without_a_hump_the_model_is_that_of_the_short_rate_and_spread(factor, power):
    normals = np.random.default_rng(3).standard_normal((4000, 3, 8))
    paths = Paths(dynamics := Dynamics(HJM(factor, FLAT, power=power, rate_power=power), MARKET.discount_curve), 8)
    paths.advance(0.0, 5e-4, normals)
    r, c, log_bond = short_rate_form(factor, power, normals, 5e-4, 4)
    # The two schemes differ in the order of the step; the smallest drift term, in S₃, moves c by over 1e-4.
    np.testing.assert_allclose([0.04 + paths.rate, 0.05 + paths.spread], [r, c], atol=3e-5)
    np.testing.assert_allclose(-0.36 - paths.apply(dynamics.loadings(4).defaultable_bond)[0], log_bond, atol=2e-4)


def test_the_cap_keeps_an_exploding_spread_finite():
    model = HJM(HJMFactor(sigma=2.5), FLAT, power=1)
    paths = next(walk(Dynamics(model, MARKET.discount_curve), 8192, np.array([5.0]), [400], 0))
    assert paths.spread.max() > 1000
    assert np.isfinite(paths.states).all()
    assert abs(paths.weight.mean() - 1) < 4 * stats.sem(paths.weight)


def test_the_normals_are_standard_and_independent():
    noise = Noise(Dynamics(MODELS["exponential"], MARKET.discount_curve), 4096, 0)
    normals = np.concatenate([each.copy() for _, each in noise.chunks(40)])
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    rows = normals.reshape(20, 2, 3, -1, 2, 8).transpose(1, 2, 4, 0, 3, 5).reshape(12, -1)  # by step, driver and pair
    others = np.tile(~np.eye(12, dtype=bool), (2, 2))
    assert np.abs(np.corrcoef([*rows, *rows**2])[others]).max() < 4.5 / np.sqrt(rows.shape[1])


def test_the_normals_follow_splitmix64_however_the_steps_are_split():
    noise = Noise(Dynamics(HJM(HJMFactor(sigma=0.1), FLAT), MARKET.discount_curve), 16, 5)
    found = np.concatenate([each.copy() for steps in (3, 18) for _, each in noise.chunks(steps)])
    whole = np.empty_like(found)
    fill_normals(noise._keys[0], 0, whole, 0)
    np.testing.assert_array_equal(found, whole)
    fill_normals(0, 0, whole, 0)
    word = 0xE220A8397B1DCDAF  # the generator's first from the seed 0
    radius, angle = np.sqrt(-2 * np.log(((word >> 24) + 0.5) / 2**40)), np.pi * ((word % 2**24 + 0.5) / 2**23 - 1)
    np.testing.assert_allclose(whole[0, 0, ::8], [radius * np.cos(angle), radius * np.sin(angle)], atol=1e-11)


def test_memory_does_not_grow_with_the_steps():
    peaks = []
    for steps in (32, 32, 8000):
        tracemalloc.start()
        next(walk(Dynamics(MODELS["exponential"], MARKET.discount_curve), 256, np.array([1.0]), [steps], 0))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(("sigma", "power"), [(900, 1), (5, 0)])
def test_a_distribution_whose_paths_miss_today_s_bond_is_refused(sigma, power):
    with pytest.raises(ModelError, match="too large to simulate"):
        value(
            HJM(HJMFactor(sigma=sigma), CURVE, power=power), MARKET, BondDistribution(1, 2), Method(effort=Effort(4096))
        )


@pytest.mark.parametrize("quota", [0.3, 1.0])
def test_repeated_defaults_cost_what_the_spread_says(quota):
    model, method = HJM(HJMFactor(sigma=0.15, kappa=0.3), hg.HazardCurve([1], [0.2])), Method(steps=16)
    found = value(model, MARKET, BondDistribution(2, 5, loss_quota=quota), method)
    assert abs(found.defaultable_bond.mean() - np.exp(-0.04 * 3 - 0.2 * 5)) < 4 * stats.sem(found.defaultable_bond)
    np.testing.assert_allclose(found.bond, np.exp(-0.04 * 3))
    kept = set(np.round(found.defaultable_bond / found.pseudo_bond, 9))
    assert kept == {0, 1} if quota == 1 else {1, 0.7, 0.49, 0.343} < kept


def test_the_outcomes_of_the_gaussian_model_have_its_moments():
    factor = HJMFactor(sigma=0.02, kappa=0.5, rate_sigma=0.01, rho_rate_spread=-0.5)
    model = HJM(factor, CURVE, power=0, rate_power=0)
    found = value(model, MARKET, BondDistribution(2, 5), Method(steps=32, effort=Effort(20_001)))
    assert found.rate.size == 20_001
    assert found.rate.mean() == pytest.approx(0.04 + 0.02**2 / 2, abs=4 * stats.sem(found.rate))
    assert found.spread.std() == pytest.approx(0.02 * np.sqrt(1 - np.exp(-2)), rel=0.02)
    rate, spread = 0.01 * 3, 0.02 * 2 * (1 - np.exp(-1.5))
    assert found.bond_return.std() == pytest.approx(np.sqrt((rate**2 + spread**2 - rate * spread) / 250), rel=0.02)


@pytest.mark.parametrize(
    ("factor", "tenors"),
    [
        (EXPONENTIAL, [0, 1, 3, 7, 15]),
        (dataclasses.replace(EXPONENTIAL, kappa=0.15), [0.5, 5]),
        (dataclasses.replace(EXPONENTIAL, rho_rate_spread=0), [0, 2, 5, 10]),
        (HJMFactor(sigma=0.1, hump=0.05), [0, 2, 5, 10]),
        (HJMFactor(sigma=0.1, hump=0.1, kappa=0.5), [0, 1, 2, 5, 10]),
        ([HJMFactor(sigma=0.1, kappa=0.1), HJMFactor(sigma=0.2, kappa=1)], [0, 1, 3, 10]),
        (dataclasses.replace(HUMPED, kappa=1), [0, 0.25, 0.5, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30]),
    ],
)
def test_a_few_forward_rates_give_the_whole_curve(factor, tenors):
    model = HJM(factor, CURVE)
    paths = next(walk(dynamics := Dynamics(model, MARKET.discount_curve), 16, np.array([2.0]), [16], 0))

    def forwards(years):
        return 0.04 + CURVE.hazard(np.add(2, years)) + paths.apply(dynamics.loadings(years).defaultable_rate).T

    given, wanted = dict(zip(tenors, forwards(tenors).T, strict=True)), np.array([0, 0.7, 4, 12])
    assert model.tenors_needed == len(tenors)
    np.testing.assert_allclose(model.forward_rates(MARKET, 2, wanted, given), forwards(wanted), atol=1e-8)
    years = np.linspace(0, 4, 401)
    bonds = np.exp(-integrate.simpson(forwards(years), x=years))
    np.testing.assert_allclose(model.bond_prices(MARKET, 2, [4], given)[:, 0], bonds, rtol=1e-7)


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (dict.fromkeys(range(6), 0.1), "5 forward rates, not 6"),
        (dict.fromkeys([0, 1, 1 + 1e-12, 3, 5], 0.1), "do not fix the curve"),
        (dict.fromkeys([80, 85, 90, 95, 99], 0.1), "do not fix the curve"),
        (dict.fromkeys(range(5), np.nan), "finite"),
        (dict.fromkeys(range(5), "high"), "numbers"),
        ([0.1] * 5, "must map"),
    ],
)
def test_forward_rates_that_cannot_fix_the_curve_are_refused(given, reason):
    with pytest.raises(ModelError, match=reason):
        MODELS["exponential"].bond_prices(MARKET, 1, [5], given)


def test_an_invalid_correlation_matrix_is_refused_with_the_room_that_is_left():
    with pytest.raises(ModelError, match=r"positive semi-definite.*between 0.28 and 1, not -0.5"):
        HJMFactor(rho_rate_variance=0.8, rho_spread_variance=0.8, rho_rate_spread=-0.5)
    with pytest.raises(ModelError, match="between -1 and 1"):
        HJMFactor(rho_rate_spread=1.01)


@pytest.mark.parametrize(("first", "second"), list(itertools.product([-1, 0.6, 1], [-1, 1])))
def test_a_singular_correlation_matrix_is_simulated(first, second):
    rhos = {"rho_spread_variance": first, "rho_rate_spread": second, "rho_rate_variance": first * second}
    assert misses(Dynamics(HJM(dataclasses.replace(EXPONENTIAL, **rhos), CURVE), MARKET.discount_curve), 8).max() < 4


def test_parameters_are_numbered_by_factor():
    assert MODELS["exponential"].parameters["sigma"] == 0.3
    assert MODELS["humped, two factors"].parameters.items() >= {("hump_1", 0.15), ("hump_2", 0.2), ("power", 0.5)}
