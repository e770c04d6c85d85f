"""The regime-switching intensity: its survival, its paths, and European options by three engines."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hazardgrid as hg
from hazardgrid.models.engines.deterministic_rates import time_values
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.registry import BUILT_IN
from hazardgrid.models.switching import pde as switching_pde

MARKET = hg.Market(rate=0.02, recovery=0.4, convention="idealised")
ISDA = hg.Market(rate=0.03, recovery=0.4, date="2024-03-20")
CURVE = hg.HazardCurve([1, 5, 10], [0.012, 0.025, 0.03])
GENERATOR = np.array([[-1.0, 1], [2, -2]])
MONEYNESS = [0.7, 0.95, 1, 1.3, 2.5]
TIMES = np.array([0, 0.01, 0.3, 1, 2.7, 5, 10, 30])

SINGLE = {
    "feller-broken": hg.CIR(0.0055, 0.0851, 0.0965, 0.446),  # Weckend (2014), table 6.0.1, as is the next
    "jumps": hg.JumpCIR(0.0038, 0.0307, 0.0312, 0.4078, 0.0621, 0.1445),
    "nearly-certain": hg.CIR(0.002, 0.5, 0.04, 0.001),
    "jumps-alone": hg.JumpCIR(0.005, 0.3, 0.001, 0, 0.5, 0.01),
    "from-zero": hg.CIR(0, 0.3, 0.03, 0.1),
    "no-reversion": hg.CIR(0.01, 0, 0, 0.01),
    "distressed": hg.CIR(0.6, 0.3, 0.3, 0.4),
}
MIXED = {
    "thesis": hg.RegimeSwitching(
        [SINGLE["feller-broken"], hg.CIR(0.0055, 0.0851, 0.06, 0.246), hg.CIR(0.0055, 0.0851, 0.15, 0.9)],
        [[-2.4, 1.4, 1.0], [1.5, -1.51, 0.01], [1.1, 0.01, -1.11]],
    ),
    "calm-and-jumps": hg.RegimeSwitching(
        [hg.CIR(0.01, 0.3, 0.01, 0.002), hg.JumpCIR(0.01, 1, 0.05, 0.2, 0.5, 0.03)], GENERATOR
    ),
    "drifts-alone": hg.RegimeSwitching([hg.CIR(0.01, 0.3, 0.01, 0), hg.CIR(0.01, 1, 0.05, 0)], GENERATOR),
}
OTHER = hg.JumpCIR(0.3, 2.0, 0.1, 0.7, 1.0, 0.05)


def prices(model, method="auto", expiries=(0.25, 3), **more):
    return hg.swaptions(model, MARKET, expiries, 5, moneyness=MONEYNESS, method=method, **more)


def random_model(seed):
    rng = np.random.default_rng(seed)

    def draw(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    count, size = rng.integers(2, 4), rng.choice([4, 6])
    rows = draw([1e-4, 1e-3, 1e-4, 1e-4, 1e-3, 1e-4], [0.1, 10, 0.3, 1.5, 5, 0.3], (count, 6))[:, :size]
    rates = draw(0.01, 300) * draw(0.1, 3, (count, count))
    regimes = [(hg.CIR if size == 4 else hg.JumpCIR)(*row) for row in rows]
    return hg.RegimeSwitching(regimes, rates - np.diag(rates.sum(axis=1))), float(draw(0.05, 5))


def test_names_and_parameters():
    model = hg.Shifted(MIXED["calm-and-jumps"], CURVE)
    assert (model.name, hg.Shifted(MIXED["thesis"], CURVE).name) == ("rs-jcir++", "rs-cir++")
    assert list(model.parameters) == list(BUILT_IN["rs-jcir++"].parameters)
    assert list(model.parameters.values()) == [0.01, 0.3, 0.01, 0.002, 0, 0, 1, 0.05, 0.2, 0.5, 0.03, 1, 2]
    assert MIXED["thesis"].parameters["switch_3_1"] == 1.1


@pytest.mark.parametrize("name", SINGLE)
@pytest.mark.parametrize("same", [True, False], ids=["identical-regimes", "zero-generator"])
def test_one_regime_in_effect_gives_the_exact_numbers(name, same):
    single = SINGLE[name]
    model = hg.RegimeSwitching([single, single if same else OTHER], GENERATOR * same)
    np.testing.assert_allclose(model.survival(TIMES), single.survival(TIMES), atol=1e-9, rtol=0)
    np.testing.assert_allclose(*(hg.par_spreads(each, ISDA, [1, 5]) for each in (model, single)), rtol=1e-8)
    shifted = [hg.Shifted(each, CURVE) for each in (model, single)]
    np.testing.assert_allclose(*(each.shift(TIMES[:-1]) for each in shifted), atol=1e-7)
    for found, exact in (map(prices, pair) for pair in (shifted, (model, single))):
        assert (abs(found["price_bp"] - exact["price_bp"]) <= found["stderr_bp"]).all()
        assert (found["stderr_bp"] < 0.005 + 1e-4 * exact["price_bp"]).all()
        np.testing.assert_allclose(found["forward_bp"], exact["forward_bp"], rtol=1e-8)


def test_survival_is_affine_where_the_regimes_share_speed_and_volatility():
    """The loading is then CIR's, and the rest is a linear system with one unknown for each regime."""
    kappa, sigma, thetas = 0.4, 0.3, np.array([0.01, 0.08])
    rates, means = np.array([0.05, 0.6]), np.array([0.02, 0.1])

    def slope(_, state):
        loading, loss = state[0], kappa * thetas * state[0] + rates * (1 - 1 / (1 + means * state[0]))
        return [1 - kappa * loading - sigma**2 * loading**2 / 2, *(GENERATOR @ state[1:] - loss * state[1:])]

    loading, first, _ = solve_ivp(slope, (0, 30), [0, 1, 1], "DOP853", TIMES, rtol=1e-12, atol=1e-14).y
    regimes = [
        hg.JumpCIR(0.02, kappa, theta, sigma, *jumps) for theta, *jumps in zip(thetas, rates, means, strict=True)
    ]
    found = hg.RegimeSwitching(regimes, GENERATOR).survival(TIMES)
    np.testing.assert_allclose(found, first * np.exp(-0.02 * loading), atol=1e-9, rtol=0)


def test_paths_have_the_mean_and_the_survival_of_the_model():
    model, times = MIXED["calm-and-jumps"], np.linspace(0, 3, 61)
    paths = model.sample(times, 20_000)
    # E[λ; regime] and the regimes' probabilities obey a linear system.
    system = np.block([[GENERATOR.T - np.diag([0.3, 1]), np.diag([0.003, 0.065])], [np.zeros((2, 2)), GENERATOR.T]])
    mean, survivals = (expm(3 * system) @ [0.01, 0, 1, 0])[:2].sum(), np.exp(-np.trapezoid(paths, times))
    assert abs(paths[:, -1].mean() - mean) < 3.5 * paths[:, -1].std() / np.sqrt(len(paths))
    assert abs(survivals.mean() - model.survival(3)) < 3.5 * survivals.std() / np.sqrt(len(paths))
    assert paths.min() >= 0
    shifted = hg.Shifted(model, CURVE).sample(times, 20_000)
    assert np.exp(-np.trapezoid(shifted, times)).mean() == pytest.approx(CURVE.survival(3), abs=1.5e-3)


def test_fast_switching_gives_the_averaged_model():
    regimes = [hg.JumpCIR(0.01, 0.2, 0.02, 0.1, 0.3, 0.02), hg.JumpCIR(0.01, 1.1, 0.04, 0.4, 0.9, 0.02)]
    kappa, drift, variance, rate = np.array([[0.2, 1.1], [0.004, 0.044], [0.01, 0.16], [0.3, 0.9]]) @ [2 / 3, 1 / 3]
    averaged = prices(hg.JumpCIR(0.01, kappa, drift / kappa, np.sqrt(variance), rate, 0.02))["price_bp"]
    gaps = [
        abs(prices(hg.RegimeSwitching(regimes, factor * GENERATOR))["price_bp"] - averaged).max()
        for factor in (100, 1000, 1e6)
    ]
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.1)
    assert gaps[2] < 0.005


@pytest.mark.parametrize("name", MIXED)
def test_the_three_engines_agree(name):
    model = hg.Shifted(MIXED[name], CURVE)
    grid, tree, paths = (prices(model, method, [1], paths=200_000) for method in ("pde", "tree", "mc"))
    assert (abs(tree["price_bp"] - grid["price_bp"]) <= tree["stderr_bp"] + grid["stderr_bp"]).all()
    np.testing.assert_allclose(tree["price_bp"], grid["price_bp"], atol=0.03)
    assert (abs(paths["price_bp"] - grid["price_bp"]) <= 3.5 * paths["stderr_bp"] + grid["stderr_bp"]).all()
    assert paths["stderr_bp"].max() < 0.3
    alone = prices(hg.Shifted(MIXED[name].regimes[0], CURVE), expiries=[1])
    assert abs(alone["price_bp"] - grid["price_bp"]).max() > 5


def test_the_simulation_sees_an_event_that_is_rarer_than_one_path():
    model = hg.RegimeSwitching([hg.JumpCIR(0.01, 0.3, 0.01, 0.005, 2e-5, 2.0), OTHER], [[-3e-5, 3e-5], [1, -1]])
    grid, paths = (prices(model, method, [0.5], paths=20_000).sel(strike=1.3) for method in ("pde", "mc"))
    assert grid["price_bp"] > 0.02
    np.testing.assert_allclose(paths["price_bp"], grid["price_bp"], rtol=0.3)


@pytest.mark.slow
def test_the_standard_errors_of_the_simulation_are_honest():
    model = MIXED["calm-and-jumps"]
    truth = prices(model, expiries=[2])["price_bp"]
    runs = [prices(model, "mc", [2], paths=30_000, seed=seed) for seed in range(100)]
    scores = np.array([(run["price_bp"] - truth) / run["stderr_bp"] for run in runs])[:, 0, 1:4]
    assert np.abs(scores.mean(axis=0)).max() < 0.35
    assert np.abs(scores.std(axis=0) - 1).max() < 0.25


@pytest.mark.parametrize("seed", range(16))
def test_random_models_keep_parity_monotonicity_and_convexity(seed):
    base, expiry = random_model(seed)
    model, moneyness = hg.Shifted(base, CURVE) if seed % 2 else base, np.linspace(0.4, 2.4, 21)
    payers, receivers = (
        hg.swaptions(model, MARKET, [expiry], 5, moneyness=moneyness, kind=kind).isel(expiry=0)
        for kind in ("payer", "receiver")
    )
    values, slack = payers["price_bp"].values, 2 * payers["stderr_bp"].max().item()
    forwards = payers["annuity"] * (payers["forward_bp"] - payers["strike_bp"])
    np.testing.assert_allclose(values - receivers["price_bp"], forwards, atol=1e-8)
    assert np.diff(values).max() <= slack
    assert np.diff(receivers["price_bp"]).min() >= -slack
    assert np.diff(values, 2).min() >= -2 * slack
    assert slack < 0.1
    assert (np.diff(base.survival(TIMES)) < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 120))
def test_the_error_estimate_covers_the_gap_to_a_far_finer_grid(seed):
    base, expiry = random_model(seed)
    strips = Strips([OptionMarket(MARKET, CURVE, 0.4).strip(expiry, 5.0, np.array(MONEYNESS), relative=True)])
    found = switching_pde.pde_time_values(base.batch, strips)
    finer = switching_pde.Solver(strips, switching_pde.Mesh(1100, 150, 26))(base.batch)
    assert (abs(found.value - finer) <= found.stderr).all()


def test_the_search_is_close_and_smooth_and_blind_to_its_neighbours():
    family, options = BUILT_IN["rs-jcir++"], OptionMarket(ISDA, CURVE, 0.4, hg.Index(coupon_bp=100))
    strips = Strips(options.strip(expiry, 5.0, np.array(MONEYNESS), relative=True) for expiry in (0.1, 0.5, 1.0))
    values = np.tile([0.01, 0.3, 0.02, 0.08, 0.1, 0.01, 1, 0.05, 0.2, 0.5, 0.03, 1, 2], (41, 1))
    values[:, 3] *= np.linspace(0.9, 1.1, 41)
    search = family.searcher(CURVE, strips, 0, fine=False)
    found = search(values)
    np.testing.assert_allclose(found[:1], family.price(values[:1], CURVE, strips, Method("pde")).value, atol=0.05)
    assert np.abs(np.diff(found, 2, axis=0)).max() < 0.02 * np.abs(np.diff(found, axis=0)).max()
    np.testing.assert_array_equal(search(values[13:14]), found[13:14])


def test_index_options_with_and_without_a_shift():
    single, index, terms = SINGLE["jumps"], hg.Index(coupon_bp=100), ([0.25, 1], 5, [80, 130, 250])
    same = hg.RegimeSwitching([single, single], GENERATOR)
    found, exact = (hg.index_options(hg.Shifted(each, CURVE), ISDA, index, *terms) for each in (same, single))
    assert (abs(found["price_bp"] - exact["price_bp"]) <= found["stderr_bp"]).all()

    model, times = MIXED["calm-and-jumps"], np.linspace(0, 6, 1501)
    own = hg.HazardCurve(times[1:], -np.diff(np.log(model.survival(times))) / np.diff(times))
    bare, shifted = (
        hg.index_options(each, ISDA, index, *terms)["price_bp"] for each in (model, hg.Shifted(model, own))
    )
    np.testing.assert_allclose(bare, shifted, atol=0.005)


def test_options_on_one_quarter_up_to_ten_years():
    single, options = SINGLE["jumps"], OptionMarket(MARKET, CURVE, 0.4)
    strips = Strips(options.strip(expiry, 0.25, np.array([150.0])) for expiry in (0.25, 1.0, 4.5, 9.75))
    found = time_values([hg.Shifted(hg.RegimeSwitching([single, single], GENERATOR), CURVE)], strips, Method("pde"))
    exact = time_values([hg.Shifted(single, CURVE)], strips, Method("exact"))
    assert exact.value.min() > 1
    assert (abs(found.value - exact.value) <= found.stderr).all()
    assert found.stderr.max() < 0.005


@pytest.mark.parametrize("name", ["feller-broken", "jumps"])
def test_the_tree_prices_one_regime_with_and_without_a_shift(name):
    for model in (SINGLE[name], hg.Shifted(SINGLE[name], CURVE)):
        tree, exact = (prices(model, method, [1], knock_out=False) for method in ("tree", "exact"))
        np.testing.assert_allclose(tree["price_bp"], exact["price_bp"], rtol=3e-4)
        assert tree.attrs["method"] == "tree"
        assert tree["stderr_bp"].sel(strike=1) > 0


@pytest.mark.parametrize("method", ["pde", "mc"])
def test_a_certain_intensity_has_no_time_value(method):
    found = prices(hg.RegimeSwitching([hg.CIR(0.01, 0.5, 0.03, 0), OTHER], [[0, 0], [3, -3]]), method)
    intrinsic = np.maximum(found["annuity"] * (found["forward_bp"] - found["strike_bp"]), 0)
    np.testing.assert_allclose(found["price_bp"], intrinsic, atol=1e-9)


def test_survival_too_small_to_resolve_gives_no_price():
    model = hg.Shifted(hg.RegimeSwitching([hg.CIR(20, 0.1, 20, 0.1)] * 2, GENERATOR), CURVE)
    assert prices(model, expiries=[1])["price_bp"].isnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prices(MIXED["thesis"], "exact"), "use pde or mc or tree"),
        (lambda: prices(hg.GammaOU(0.01, 0.3, 1, 50), "tree"), "use exact or mc$"),
        (lambda: prices(hg.RegimeSwitching([OTHER] * 2, 1e5 * GENERATOR), "mc"), "too many to simulate"),
        (lambda: prices(hg.RegimeSwitching([hg.CIR(20, 0.1, 20, 0.1)] * 2, GENERATOR)), "too high to resolve"),
        (lambda: hg.RegimeSwitching([OTHER] * 2, 1e9 * GENERATOR), "the limit is"),
        (lambda: hg.RegimeSwitching([OTHER] * 3, GENERATOR), "3 rows of 3"),
        (lambda: hg.RegimeSwitching([hg.GammaOU(0.01, 0.3, 1, 50)], [[0]]), "CIR or JumpCIR"),
        (lambda: MIXED["thesis"].survival([-1]), "non-negative"),
        (lambda: MIXED["thesis"].sample([2, 1], 10), "must not fall"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
