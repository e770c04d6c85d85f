"""The two-factor model against finite differences, brute force and the other engines."""

import functools
import math

import numpy as np
import pytest
from two_factor import (
    CURVE,
    DISCOUNT,
    INTENSITY,
    ISDA,
    JUMPY,
    MARKET,
    PDE,
    RATE,
    STRESSED,
    WILD,
    WILD_RATE,
    YEARS,
    brute_force,
    model,
    price,
    scaled,
    true_effects,
    unshifted_paths,
)

import hazardgrid as hg
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.method import SCHEMES, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.matched.shifted import Shifted
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.ssrd import schemes
from hazardgrid.models.ssrd.paths import Factors, Grid, Noise, time_grid
from hazardgrid.models.ssrd.swaption import Boundary, Underlying
from hazardgrid.models.switching.model import RegimeSwitching


@pytest.mark.parametrize("factors", [(INTENSITY, RATE), STRESSED, (WILD, WILD_RATE)])
@pytest.mark.parametrize("correlation", [-1, 0.9])
def test_linear_contracts_agree_with_finite_differences(factors, correlation):
    for contract, effect in true_effects(correlation, *factors).items():
        known = price(contract, 0, *factors).price_bp
        for found in (price(contract, correlation, *factors, name=name) for name in ("mc", "mapping")):
            limit = 3 * found.stderr_bp if found.paths else found.stderr_bp * 2
            assert abs(found.price_bp - known - effect) < limit
            assert not found.paths or found.stderr_bp < 0.06 * abs(effect)


def test_hybrids_agree_with_drawn_default_times():
    factors = hg.JumpCIR(0.1, 0.4, 0.1, 0.3, 0.5, 0.03), ShortRate(0.03, 0.3, 0.04, 0.15), HazardCurve([5], [0.15])
    for contract, (mean, error) in brute_force(CancellableSwap(recovery=0.08), 0.8, *factors).items():
        found = price(contract, 0.8, *factors)
        assert abs(found.price_bp - mean) < 3 * math.hypot(error, found.stderr_bp), contract
        if contract in (DefaultTerm("A"), CancellableSwap(recovery=0.08)):
            assert abs(price(contract, 0, *factors).price_bp - mean) > 10 * error


@pytest.mark.parametrize("market", [MARKET, ISDA])
@pytest.mark.parametrize("intensity", [INTENSITY, JUMPY])
def test_at_zero_correlation_the_prices_are_the_exact_engines(market, intensity):
    def exact(contract):
        return value(Shifted(intensity, CURVE), market, contract, Method("exact")).price_bp

    for contract in (CDS(5, 100), CDS(3, 500, start=1.1)):
        assert price(contract, 0, intensity, market=market) == pytest.approx(
            (exact(contract), 0, contract.coupon_bp, 0)
        )
        nearly = price(contract, 1e-6, intensity, market=market, paths=512)
        assert nearly.paths == 512 and nearly.price_bp == pytest.approx(exact(contract), abs=1e-4)
    for contract in (Swaption(1, 5), Swaption(0.3, 3, moneyness=0.9, kind="receiver")):
        found = price(contract, 0.7, intensity, scaled(RATE, sigma=0), market=market, paths=512)
        assert found.price_bp == pytest.approx(exact(contract), abs=1e-6) and found.stderr_bp < 1e-6


def exercise_loss(correlation, intensity, rate, paths=20_000):
    """The payer's price lost to the regressed boundary, and to one that ignores the covariance, in bp."""
    factors, pde = Factors(rate, intensity, correlation, DISCOUNT, CURVE), PDE(correlation, intensity, rate, 48)
    flows, independent = CashFlows.of(MARKET, CURVE, [1.0], 5.0), PDE(0, intensity, rate, 48)
    grid, rng = Grid(factors, time_grid(flows.premiums[0], 16), "auto"), np.random.default_rng(2)
    underlying = Underlying(grid, flows, np.array([flows.forward_bp]))
    boundary = Boundary.fitted(underlying, [Noise.draw(rng, intensity, underlying.grid.times, 4096)])
    found = underlying.at_expiry(Noise.draw(rng, intensity, underlying.grid.times, paths))
    legs = np.subtract(pde.legs(1.0, 5), independent.legs(1.0, 5))
    true = found.separate + pde.at(5930 * legs[0] - flows.forward_bp * legs[1], found.x, found.y)
    return [np.mean(np.abs(true) * (true * guess < 0)) for guess in (found.separate + boundary(found), found.separate)]


@pytest.mark.parametrize("factors", [(INTENSITY, RATE), (WILD, WILD_RATE)])
def test_the_regressed_exercise_boundary_costs_next_to_nothing(factors):
    regressed, ignored = exercise_loss(1, *factors)
    assert regressed < min(2e-3, ignored / 20)


@pytest.mark.parametrize("correlation", [pytest.param(-0.9, marks=pytest.mark.slow), 0.9])
def test_swaptions_obey_parity_and_agree_with_finite_differences(correlation):
    @functools.cache
    def solved(each):
        pde = PDE(each, WILD, WILD_RATE, 72)
        default, annuity, _ = pde.legs(1.0, 5)
        default *= math.exp(-0.046 / 24)  # the convention pays at the end of the month
        return pde.today(pde.back(np.maximum(5930 * default - 100 * annuity, 0), 1)[-1]) * pde.shifts(YEARS[1:2]).prod()

    contracts = Swaption(1, 5, 100), Swaption(1, 5, 100, kind="receiver"), CDS(5, 100, start=1)
    payer, receiver, forward = (price(each, correlation, WILD, WILD_RATE) for each in contracts)
    assert abs(payer.price_bp - receiver.price_bp - forward.price_bp) < 3 * (payer.stderr_bp + forward.stderr_bp)
    independent = price(contracts[0], 0, WILD, WILD_RATE).price_bp
    assert independent == pytest.approx(solved(0), rel=3e-3)
    assert abs(payer.price_bp - independent - (solved(correlation) - solved(0))) < 3 * payer.stderr_bp < 0.7


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1), ("implicit", 0.5), ("auto", 1)])
def test_paths_converge_at_the_schemes_strong_order(scheme, order):
    intensity, errors = hg.CIR(0.04, 1.0, 0.05, 0.12), []
    noise = Noise.draw(np.random.default_rng(0), intensity, time_grid(1.0, 512), 1000)
    for steps in 512 >> np.arange(6):
        grid = Grid(Factors(RATE, intensity, 0, DISCOUNT, CURVE), time_grid(1.0, steps), scheme)
        errors.append(grid.intensity(noise).level[-1])
        noise = noise.halved()
    sizes = np.abs(np.diff(errors, axis=0)).mean(axis=1)
    assert np.log2(sizes[-1] / sizes[0]) / 4 == pytest.approx(order, abs=0.12)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
@pytest.mark.parametrize("intensity", [hg.CIR(0.02, 0.5, 0.02, 0.01), hg.CIR(0.02, 0.5, 0.02, 0.3), JUMPY])
def test_paths_reprice_survival_and_stay_positive(scheme, intensity):
    if scheme == "implicit" and intensity.sigma > 0.1:
        with pytest.raises(ModelError, match=r"Feller's condition.*the intensity"):
            price(CDS(), 0.5, intensity, scheme=scheme)
        return
    _, survival, y = unshifted_paths(0.5, intensity, RATE, scheme, 64 if scheme in SCHEMES[1:4] else 8, 8000)
    assert y.min() >= 0 and abs(survival.mean() - intensity.survival(5)) < 3 * survival.std() / 8000**0.5


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_a_certain_intensity_has_no_bias_from_the_first_or_last_step(scheme):
    survival = unshifted_paths(1, hg.CIR(0.05, 0.5, 0.05, 0), RATE, scheme, 4, 8)[1]
    assert survival == pytest.approx(0.778801, abs=3e-7)


def test_the_implicit_scheme_keeps_the_order_of_two_starts():
    normals, steps = np.random.default_rng(0).standard_normal((10, 4000)), np.full(10, 0.5)

    def crossings(scheme):
        low, high = (
            schemes.advance(scheme, np.array([x0, 0.5, 0.03, 0.17]), steps, normals, normals[:0])[0]
            for x0 in (1e-3, 2e-3)
        )
        return np.count_nonzero(low > high)

    assert crossings(schemes.IMPLICIT) == 0 < crossings(schemes.EULER)


def coverage(contract, factors, correlation, truth, seeds, **settings):
    found = np.array([price(contract, correlation, *factors, seed=seed, **settings)[:2] for seed in range(seeds)])
    return np.mean(np.abs(found[:, 0] - truth) < 1.96 * found[:, 1]), np.mean(found[:, 1]) / found[:, 0].std()


def test_the_intervals_cover_the_truth():
    truth = price(CDS(5, 100), 0).price_bp + true_effects(0.9, INTENSITY, RATE)[CDS(5, 100)]
    share, width = coverage(CDS(5, 100), (), 0.9, truth, 200, paths=512, steps=40)
    assert share > 0.9 and 0.85 < width < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["auto", "euler", "milstein"])
def test_the_intervals_cover_the_truth_with_few_steps_and_feller_broken(scheme):
    contract, factors = DefaultTerm("C"), (WILD, WILD_RATE)
    truth = price(contract, 0, *factors).price_bp + true_effects(0.9, *factors)[contract]
    assert coverage(contract, factors, 0.9, truth, 40, paths=131_072, steps=16, scheme=scheme)[0] >= 0.9


@pytest.mark.slow
def test_random_models_lie_within_the_errors_of_both_engines():
    rng, contract, covered, misses = np.random.default_rng(0), CDS(5, 100), [], []
    known = price(contract, 0).price_bp
    for k in range(40):
        rate = ShortRate(*np.exp(rng.uniform(np.log([1e-3, 0.05, 0.01, 0.03]), np.log([0.05, 1, 0.06, 0.2]))))
        intensity = hg.CIR(*np.exp(rng.uniform(np.log([2e-3, 0.05, 0.005, 0.03]), np.log([0.05, 1, 0.06, 0.3]))))
        terms = (rng.uniform(-1, 1), intensity, rate)
        truth, mapped = known + true_effects(*terms)[contract], price(contract, *terms, name="mapping")
        found = [price(contract, *terms, seed=1000 + 10 * k + j) for j in range(10)]
        covered += [abs(each.price_bp - truth) < 1.96 * each.stderr_bp for each in found]
        misses.append(abs(mapped.price_bp - truth) / mapped.stderr_bp)
    assert 0.92 < np.mean(covered) < 0.98 and max(misses) < 1.96


def test_every_correlation_has_the_same_random_numbers():
    found = np.array([price(Swaption(1, 2), each, JUMPY, paths=1024)[:2] for each in (0.5, 0.51, 0.52)])
    assert abs(np.diff(found[:, 0], 2)[0]) < found[0, 1] / 50
    again, other = (price(Swaption(1, 2), 0.5, JUMPY, paths=1024, labels=each) for each in ((), ("other",)))
    assert again.price_bp == found[0, 0] != other.price_bp


def test_a_target_error_is_met_by_more_paths_or_more_steps_and_paths_are_the_limit():
    found = price(CDS(2), 0.9, paths=None, target=1.5e-3)
    assert 7.5e-4 < found.stderr_bp <= 1.5e-3 and found == price(CDS(2), 0.9, paths=found.paths)
    assert price(CDS(2), 0.9, paths=10_000, target=1e-6).paths == 10_000
    # With no randomness, only the steps err.
    certain = (CancellableSwap(recovery=0.1), 0, scaled(INTENSITY, sigma=0), scaled(RATE, sigma=0))
    usual, refined = price(*certain, paths=104), price(*certain, paths=104, target=1e-5)
    assert refined.stderr_bp <= 1e-5 < usual.stderr_bp and abs(usual.price_bp - refined.price_bp) < usual.stderr_bp


def test_an_option_that_no_path_exercises_is_not_reported_as_certain():
    found = price(CancellableSwap(recovery=0.3), 0.5, paths=512)
    assert found.price_bp == 0 < found.stderr_bp


def test_random_models_give_finite_prices_within_their_bounds():
    rng = np.random.default_rng(4)
    for _ in range(12):
        rate, own = np.exp(rng.uniform([-8, -5, -8, -6], [-2, 2, -2, -0.5], (2, 4))) * (rng.random((2, 4)) > 0.1)
        factors = (
            hg.JumpCIR(*own, *rng.uniform(0, [1, 0.05])),
            ShortRate(*rate),
            HazardCurve([1, 3], rng.uniform(0, 1, 2) ** 4),
        )
        terms = {"market": [MARKET, ISDA][rng.integers(2)], "paths": 256}
        for contract in (CDS(2), Swaption(0.5, 2), DefaultTerm("A", 2.5), CancellableSwap([100, 300], recovery=0)):
            found = price(contract, rng.uniform(-1, 1), *factors, **terms)
            assert abs(found.price_bp) < 6000 and 0 <= found.stderr_bp < 100, (contract, factors)


def test_combinations_that_do_not_exist_are_refused():
    regimes = RegimeSwitching([INTENSITY, WILD], [[-1, 1], [1, -1]])
    assert list(model(0).engines_for(CDS())) == ["tree", "mc", "mapping"]
    assert list(model(0, JUMPY).engines_for(CDS())) == ["tree", "mc"]
    for each, contract in [(model(0), Swaption([1, 2])), (model(0), Loan(5)), (model(0, regimes), CDS())]:
        assert list(each.engines_for(contract)) == ["tree"]
    for call, words in [
        (lambda: price(Swaption(1), 0.5, name="mapping"), "use tree or mc"),
        (lambda: price(CDS(), 0.5, INTENSITY, WILD_RATE, scheme="implicit"), "the short rate has"),
        (lambda: price(CDS(), 0.5, INTENSITY, RATE, HazardCurve([1], [200])), "certain"),
        (lambda: price(CDS(), 0.5, scaled(JUMPY, jump_rate=1e5, jump_mean=1e-5)), "jumps"),
        (lambda: price(CDS(), 0.5, scaled(WILD, kappa=40), scheme="euler", steps=16), "unstable"),
        (lambda: price(DefaultTerm("B", 1e-10), 0.5), "too soon"),
        (lambda: DefaultTerm("H", 4), "at least 5"),
        (lambda: DefaultTerm("Z"), "unknown term"),
        (lambda: CancellableSwap([]), "a rate for each period"),
        (lambda: CancellableSwap(recovery=40), "decimal"),
    ]:
        with pytest.raises(ModelError, match=words):
            call()


@pytest.mark.parametrize(("intensity", "rate"), [(INTENSITY, RATE), (WILD, WILD_RATE), (JUMPY, WILD_RATE)])
@pytest.mark.parametrize("contract", [CDS(5, 100), Swaption(1, 5)])
@pytest.mark.parametrize("correlation", [-0.5, 0.5])
def test_the_tree_agrees_under_correlation(intensity, rate, contract, correlation):
    tree = value(model(correlation, intensity, rate), MARKET, contract, Method("tree"))
    found = price(contract, correlation, intensity, rate, paths=16_384)
    assert abs(tree.price_bp - found.price_bp) < 3 * math.hypot(found.stderr_bp, tree.stderr_bp), (tree, found)
