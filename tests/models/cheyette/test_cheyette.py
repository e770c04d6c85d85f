"""The Cheyette spread models, against each other's engines, a Gaussian limit and the paper's own scheme."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, stats

import hazardgrid as hg
from benchmarks.baselines import cheyette as paper
from hazardgrid.models.cheyette.model import displaced_simulations
from hazardgrid.models.cheyette.monte_carlo import DisplacedPaths, ElasticPaths
from hazardgrid.models.cheyette.pde import Solver
from hazardgrid.models.engines.deterministic_rates import time_values
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.driver import run
from hazardgrid.models.engines.monte_carlo.strips import QuasiRandom
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.market.market import legs
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.registry import BUILT_IN

MARKET = hg.Market(rate=0.04, recovery=0.4, date="2008-10-17")
MAIN, XOVER = hg.HazardCurve([5], [0.0225]), hg.HazardCurve([5], [0.1225])
STEEP = hg.HazardCurve([1, 2, 3, 5, 7], [0.003, 0.005, 0.008, 0.014, 0.022])
INVERTED = hg.HazardCurve([0.5, 1, 3, 5], [0.3, 0.2, 0.12, 0.1], "linear")
MONEYNESS = np.array([0.6, 1, 1.3, 2])


def strips_on(curve, *expiries):
    return Strips(OptionMarket(MARKET, curve, 0.4).strip(expiry, 5.0, MONEYNESS, relative=True) for expiry in expiries)


@pytest.mark.parametrize(
    "model",
    [
        hg.CheyetteRS(MAIN, 1.0, -0.07),
        hg.CheyetteRS(XOVER, 1.39, 0.39),
        hg.CheyetteRS(STEEP, 2.5, 0.3),
        hg.CheyetteRS(INVERTED, 0.8, 0.2),
        hg.CheyetteRS(MAIN, 0.14, 0.2, m=0.5),
        hg.CheyetteRS(MAIN, 4, 0.0, m=1.5),
    ],
    ids=lambda model: str(model.parameters),
)
def test_adi_and_monte_carlo_agree(model):
    grid, paths = (
        hg.swaptions(model, MARKET, [0.25, 1.1], 5, None, each, moneyness=MONEYNESS, paths=16_384)
        for each in ("pde", "mc")
    )
    assert np.all(np.abs(grid["price_bp"] - paths["price_bp"]) <= np.maximum(4 * paths["stderr_bp"], 0.02))
    assert grid["stderr_bp"].max() < (0.03 if model.m > 1 else 0.02)  # mass at the cap converges slowly
    assert paths["stderr_bp"].max() < 0.5


def test_adi_converges_with_the_square_of_the_mesh_and_extrapolates_beyond_it():
    solver, values = Solver(XOVER, strips_on(XOVER, 0.175, 0.42)), np.array([[0.83, 0.11, 1, 10]])
    truth = solver.extrapolated(12, 16, values)[0]
    errors = [np.abs(solver.on_grid(values[0], each)[0] - truth).max() for each in (1, 2, 4, 8)]
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.05)
    assert np.abs(solver.extrapolated(1, 2, values)[0] - truth).max() < min(errors[-1], 0.02)
    found = solver.time_values(values)
    assert np.abs(found.value[0] - truth).max() < 2 * found.stderr.max() < 0.02


@pytest.mark.parametrize("curve", [XOVER, STEEP, INVERTED])
def test_the_grid_s_survival_and_forwards_are_the_curve_s(curve):
    strips = strips_on(curve, 0.25, 1.5)
    coarse, fine = (np.array(Solver(curve, strips).on_grid(np.array([1.0, 0.1, 1, 10]), each)) for each in (4, 8))
    _, forwards, survival = (4 * fine - coarse) / 3
    np.testing.assert_allclose(survival, 1, atol=2e-5)
    np.testing.assert_allclose(forwards, strips.forward_values_bp, atol=0.1)


def test_the_cap_does_not_move_prices():
    prices = [
        hg.swaptions(hg.CheyetteRS(XOVER, 0.83, 0.11, cap=cap), MARKET, [0.42, 1], 5, moneyness=MONEYNESS)["price_bp"]
        for cap in (10, 100, 0.15)
    ]
    np.testing.assert_allclose(prices[0], prices[1], atol=0.01)
    assert np.abs(prices[0] - prices[2]).max() > 10


@pytest.mark.parametrize("name", ["rs", "aadp"])
def test_euler_paths_give_back_the_curve_and_the_prices(name):
    """The paper's scheme discounts along each path, so it checks the engines' change of measure too."""
    (strip,), rng, kappa, paths = strips_on(XOVER, 0.5), np.random.default_rng(1), 0.2, 40_000
    if name == "rs":
        model, volatility = hg.CheyetteRS(XOVER, 1.0, kappa), lambda _, x, phi: np.clip(x + 0.1225, 0, 10)
    else:
        values = [kappa, 1.3, 0.6, 1.0, 1.0, 1.5]
        model, volatility = hg.CheyetteAADP(XOVER, *values), paper.displaced(strip, values, 100, rng)
    x, phi, weights = paper.euler(volatility, kappa, strip.cds.expiry, 100, paths, rng)
    survival = weights[:, None] * paper.ratios(kappa, np.array([0, 1, 5]), x, phi)
    errors = survival.std(axis=0) / np.sqrt(paths)
    assert np.all(np.abs(survival.mean(axis=0) - 1) < 4 * errors)
    assert np.mean(weights * paper.ratios(kappa, np.array([5]), x, 0 * phi)[:, 0]) - 1 > 8 * errors[-1]  # Φ matters
    prices, errors = paper.payers(strip, kappa, x, phi, weights)
    found = hg.swaptions(model, MARKET, [0.5], 5, moneyness=MONEYNESS)["price_bp"].values[0]
    assert np.all(np.abs(found - prices) < 4 * errors + 0.3)


@pytest.mark.parametrize("name", ["cheyette-rs", "cheyette-aadp"])
def test_the_engine_s_own_paths_give_back_the_curve(name):
    kind, factors, values = (
        (ElasticPaths, 1, [1.0, 0.2, 1, 10])
        if name == "cheyette-rs"
        else (DisplacedPaths, 2, [0.2, 1.3, 0.6, 1, 1, 1.5])
    )
    paths = kind(factors, strips_on(INVERTED, 1.0)[0], 64, INVERTED)
    (y, psi), _ = paths.at_expiry(np.array(values), *paths.noises(stream(0), 32_768))
    np.testing.assert_allclose(paper.ratios(0.2, np.array([0.5, 2, 5]), y, psi).mean(axis=0), 1, atol=1e-3)


@pytest.mark.parametrize("name", ["rs", "rs by mc", "aadp"])
def test_a_constant_volatility_gives_the_gaussian_prices(name):
    kappa, vol, contract, strike = 0.3, 0.012, legs(MARKET, (5.0,), 1.0), 740
    protection, annuity = (
        each[0] * XOVER.survival(contract.start + contract.times) for each in (contract.protection, contract.annuity)
    )
    variance = vol**2 * -np.expm1(-2 * kappa * contract.start) / (2 * kappa)

    def payoff(z):
        ratio = paper.ratios(kappa, contract.times, np.array([z * variance**0.5]), np.array([variance]))[0]
        return max((6000 * protection - strike * annuity) @ ratio, 0) * stats.norm.pdf(z)

    level = protection.sum() / annuity.sum()
    model = (
        hg.CheyetteAADP(XOVER, kappa, 0, (vol / level) ** 2, 1, (vol / level) ** 2, 0)
        if name == "aadp"
        else hg.CheyetteRS(XOVER, vol, kappa, m=0)
    )
    found = hg.swaptions(model, MARKET, [1], 5, [strike], "pde" if name == "rs" else "mc")
    assert found["price_bp"].item() == pytest.approx(integrate.quad(payoff, -8, 8, limit=200)[0], abs=0.01)


def test_the_standard_errors_are_honest():
    model, strips = hg.CheyetteAADP(MAIN, 0.0, 1.2, 1.0, 1.0, 1.0, 1.5), strips_on(MAIN, 0.25)
    runs = [hg.swaptions(model, MARKET, [0.25], 5, moneyness=MONEYNESS, paths=2048, seed=seed) for seed in range(60)]
    truth = time_values([model], strips, Method("mc", seed=99)).value[0] + strips.intrinsic_bp(True)
    scores = np.abs([(run["price_bp"].values[0] - truth) / run["stderr_bp"].values[0] for run in runs])
    assert 0.9 < np.mean(scores < 2) <= 1
    assert np.median(scores) > 0.3


def test_a_target_error_is_met_and_no_volatility_is_worth_the_intrinsic_value():
    found = hg.swaptions(hg.CheyetteRS(MAIN, 1.0, 0.1), MARKET, [0.25], 5, [140], "mc", target_error_bp=0.01)
    assert 0 < found["stderr_bp"].item() <= 0.01
    for model in (hg.CheyetteRS(MAIN, 0, 0.1), hg.CheyetteAADP(MAIN, 0.1, 1, 0, 1, 0, 0)):
        found = hg.swaptions(model, MARKET, [1], 5, [100, 200], paths=512).isel(expiry=0)
        np.testing.assert_allclose(found["price_bp"], [(found["forward_bp"] - 100) * found["annuity"], 0], atol=1e-8)


def test_common_paths_make_prices_continuous_where_the_variance_s_scheme_changes_branch():
    model = hg.CheyetteAADP(MAIN, 0.0, 1.0, 0.5, 1.0, 0.5, 2.0)
    values, ends = np.tile(list(model.parameters.values()), (51, 1)), (2, 2.4)
    prices = BUILT_IN[model.name].searcher(MAIN, strips_on(MAIN, 0.5), 0, fine=False)
    for _ in range(4):  # close in on the steepest step, which a jump would not let shrink
        values[:, -1] = np.linspace(*ends, 51)
        steps = np.abs(np.diff(prices(values)[:, 1]))
        ends = values[steps.argmax() : steps.argmax() + 2, -1].copy()
    assert 0 < steps.max() < 1e-4


def test_steps_are_shortened_under_a_wild_variance():
    model = hg.CheyetteAADP(XOVER, 0.055, 1.5, 0.8, 0.55, 1.9, 2.6)
    simulation, values = displaced_simulations(XOVER, strips_on(XOVER, 0.42))[0], [list(model.parameters.values())]
    refined, finest = (
        run(QuasiRandom(dataclasses.replace(simulation, steps_a_year=steps), np.array(values)), Method(seed=seed))
        for seed, steps in enumerate((32, 512))
    )
    assert refined.stderr_bp.max() < 0.5
    assert np.all(np.abs(refined.value_bp - finest.value_bp) < 3 * np.hypot(refined.stderr_bp, finest.stderr_bp))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hg.CheyetteRS(MAIN, -1, 0), "sigma must be non-negative"),
        (lambda: hg.CheyetteRS(MAIN, 1, -3), "kappa must be between -1 and 10"),
        (lambda: hg.swaptions(hg.CheyetteRS(MAIN, 1, 0), MARKET, [1], 5, [100], "exact"), "use pde or mc"),
        (lambda: hg.swaptions(hg.CheyetteAADP(MAIN, 0, 1, 1, 1, 1, 1), MARKET, [1], 5, [100], "pde"), "use mc"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
