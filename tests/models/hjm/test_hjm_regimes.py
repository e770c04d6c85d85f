import dataclasses

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.hjm.regimes import bonds as regime_bonds
from hazardgrid.models.hjm.regimes.bonds import Bonds
from hazardgrid.models.hjm.regimes.cds import Protection, Valued
from hazardgrid.models.hjm.regimes.model import RegimeHullWhite
from hazardgrid.models.hjm.regimes.paths import Paths
from hazardgrid.models.hjm.regimes.pde import Problem
from hazardgrid.models.market.discount import UNDATED, DiscountCurve, Rates
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market

FLAT, FLAT_CURVE = Market(rate=0.05, convention="idealised"), HazardCurve([5.0], [0.02])
RATES = Rates({UNDATED: DiscountCurve(np.array([0, 1.5, 4, 30]), np.array([0, -0.015, -0.1, -1.2]))})
MARKET, CURVE = Market(rate=RATES, convention="idealised"), HazardCurve([1, 3.1, 7], [0.02, 0.05, 0.03])
WILD = RegimeHullWhite(
    CURVE,
    **{"sigma": [0.01, 0.08, 0.03], "kappa": 0.3, "rate_sigma": [0.02, 0.06, 0.0], "rate_kappa": 0.1},
    **{"generator": [[-0.6, 0.5, 0.1], [0.3, -0.7, 0.4], [1.5, 0, -1.5]], "correlation": -0.5},
    initial=[0.5, 0.3, 0.2],
)
THESIS = RegimeHullWhite(
    FLAT_CURVE,
    **{"sigma": [0.01, 0.02], "kappa": 0.4, "rate_sigma": [0.02, 0.03], "rate_kappa": 0.6},
    **{"generator": [[-2.5, 2.5], [2.5, -2.5]], "correlation": 0.5, "initial": [0.5, 0.5]},
)
PDE = Method("pde")


def mc(paths, **more):
    return Method("mc", effort=Effort(paths), **more)


def errors_off(samples, mean):
    return abs(samples.mean() - mean) / stats.sem(samples)


def today(market, curve, years):
    return market.discount_curve(np.array(years)) * np.array([1, curve.survival(years)])


def martingale_misses(model):
    """In standard errors: the bonds maturing at each date, and the ten-year ones as seen from it."""
    dates, misses = np.array([2.0, 5.0, 8.0]), []
    bonds = Bonds(model, MARKET.discount_curve, 10.0)
    for date, state in zip(dates, Paths(bonds, dates).walk(40_000, (1,)), strict=True):
        later = bonds.levels(date, 10.0)[:, state.regime]
        later = later * np.exp(-np.cumsum(regime_bonds.loadings(model, 10 - date)[:, None] * state.deviations, axis=0))
        for prices, maturity in ((1.0, date), (later, 10.0)):
            discounted = np.array([state.discount, state.weight]) * prices
            misses.append(list(map(errors_off, discounted, today(MARKET, CURVE, maturity))))
    return np.array(misses)


def test_discounted_bonds_reproduce_both_curves():
    assert martingale_misses(WILD).max() < 4


def test_the_thesiss_cross_term_fails_that_test(monkeypatch):
    wrong, covariance = dataclasses.replace(WILD, correlation=np.sqrt(1 - WILD.correlation**2)), regime_bonds.covariance
    monkeypatch.setattr(regime_bonds, "covariance", lambda _, *loadings: covariance(wrong, *loadings))
    free, risky = martingale_misses(WILD).max(axis=0)
    assert free < 4
    assert risky > 20


def test_an_euler_simulation_from_a_future_state_gives_the_public_bond_prices():
    rng, paths, times = np.random.default_rng(3), 20_000, np.linspace(2, 7, 101)
    shifts = np.array(Bonds(WILD, MARKET.discount_curve, 7).shifts((times[1:] + times[:-1]) / 2)).T
    start = np.array(Bonds(WILD, MARKET.discount_curve, 7).shifts(2.0))
    moved, regime = np.tile([[0.04], [0.01]] - start[:, None], paths), np.full(paths, 1)
    half, vols, integrals = expm(WILD.generator / 40).cumsum(axis=1), np.array([WILD.rate_sigma, WILD.sigma]), 0
    fall = np.exp(-np.array([[0.1], [0.3]]) / 40)
    for shift in shifts:
        regime = (rng.random((paths, 1)) > half[regime, :-1]).sum(axis=1)
        noise = np.array([[1, 0], [-0.5, 0.75**0.5]]) @ rng.standard_normal((2, paths)) * vols[:, regime] / 20**0.5
        earlier, moved = moved, fall * (fall * moved + noise)
        integrals += (shift[:, None] + (earlier + moved) / 2) / 20
        regime = (rng.random((paths, 1)) > half[regime, :-1]).sum(axis=1)
    free, risky = WILD.bond(MARKET, 2, 7, rate=0.04), WILD.defaultable_bond(MARKET, 2, 7, rate=0.04, spread=0.01)
    for samples, prices in zip(np.exp(-integrals.cumsum(axis=0)), (free, risky), strict=True):
        assert errors_off(samples, prices[1]) < 4 < errors_off(samples, prices[0])


def test_todays_bonds_are_the_curves():
    years = np.array([0, 0.3, 1.5, 6, 25])
    free = WILD.bond(MARKET, 0, years, rate=0.01) @ WILD.initial
    risky = WILD.defaultable_bond(MARKET, 0, years, rate=0.01, spread=0.02) @ WILD.initial
    np.testing.assert_allclose(free, RATES.discount(years), rtol=1e-12)
    np.testing.assert_allclose(risky / free, WILD.survival(years), rtol=1e-12)


def quantlib_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed()))


def test_identical_regimes_give_quantlibs_hull_white_bonds():
    model, rates = dataclasses.replace(WILD, sigma=0.01, rate_sigma=0.03), np.array([-0.01, 0.05, 0.2])
    expected = [[ql.HullWhite(quantlib_curve(0.05), 0.1, 0.03).discountBond(2.0, 9.0, each)] * 3 for each in rates]
    np.testing.assert_allclose(model.bond(FLAT, 2, 9, rate=rates), expected, rtol=1e-9)


@pytest.mark.parametrize(("strike", "kind"), [(0.65, "put"), (0.65, "call"), (0.81, "put"), (0.95, "call")])
def test_identical_regimes_give_quantlibs_two_factor_gaussian_option(strike, kind):
    model = dataclasses.replace(WILD, curve=FLAT_CURVE, sigma=0.03, rate_sigma=0.02)
    side, option = ql.Option.Call if kind == "call" else ql.Option.Put, BondOption(2, 5, strike, kind)
    expected = 1e4 * ql.G2(quantlib_curve(0.07), 0.1, 0.02, 0.3, 0.03, -0.5).discountBondOption(side, strike, 2.0, 5.0)
    grid, paths = value(model, FLAT, option, PDE), value(model, FLAT, option, mc(32_768))
    assert abs(grid.price_bp - expected) < grid.stderr_bp < 0.005
    assert abs(paths.price_bp - expected) < 4 * paths.stderr_bp < 4


def random_case(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 5)
    rates = rng.exponential(size=(count, count)) * 10 ** rng.uniform(-2, 1) * (rng.random((count, count)) < 0.8)
    model = RegimeHullWhite(
        CURVE,
        **{name: rng.uniform(0, 0.04, count) * (rng.random(count) < 0.8) for name in ("sigma", "rate_sigma")},
        **{name: rng.choice([-0.03, 0, 0.2, 1, 6]) for name in ("kappa", "rate_kappa")},
        generator=rates - np.diag(rates.sum(axis=1)),
        correlation=rng.choice([-1, -0.4, 0.6, 1]),
        initial=rng.dirichlet(np.ones(count)) if seed % 2 else None,
    )
    option = BondOption(expiry := rng.uniform(0.1, 4), expiry + rng.uniform(0.2, 5), kind=rng.choice(["call", "put"]))
    forward = ForwardBond.of(MARKET, CURVE, option).forward
    return model, dataclasses.replace(option, strike=forward * np.exp(0.02 * rng.standard_normal()))


@pytest.mark.parametrize("seed", [*range(5), *(pytest.param(each, marks=pytest.mark.slow) for each in range(5, 25))])
def test_the_pde_and_the_paths_agree(seed):
    model, option = random_case(seed)
    grid, paths = value(model, MARKET, option, Method("pde", 64)), value(model, MARKET, option, mc(32_768, seed=seed))
    assert abs(grid.price_bp - paths.price_bp) <= 4 * paths.stderr_bp + grid.stderr_bp + 1e-6
    assert grid.stderr_bp < 0.05


def test_the_pde_is_of_second_order_and_its_error_estimate_holds():
    option = BondOption(2, 6, 0.8)
    problem = Problem(Bonds(WILD, MARKET.discount_curve, 6), option, ForwardBond.of(MARKET, CURVE, option))
    changes = np.diff([problem.time_value(steps) for steps in (16, 32, 64, 128)])
    np.testing.assert_allclose(changes[:-1] / changes[1:], 4, rtol=0.1)
    best = value(WILD, MARKET, option, Method("pde", 256)).price_bp
    for steps in (16, 50, 128):
        found = value(WILD, MARKET, option, Method("pde", steps))
        assert abs(found.price_bp - best) < found.stderr_bp


def test_both_sides_of_the_pde_obey_parity():
    option = BondOption(2, 6, 0.8)
    bonds, bond = Bonds(WILD, MARKET.discount_curve, 6), ForwardBond.of(MARKET, CURVE, option)
    # The forward only tells the grid which side to solve.
    call, put = (Problem(bonds, option, bond._replace(forward=each)).extrapolated(128)[0] for each in (0.1, 2.0))
    assert call - put == pytest.approx(bond.forward - 0.8, abs=1e-7)


def test_a_fast_chain_averages_the_variances_and_a_still_one_has_no_vol_beyond_its_own():
    base, option = dataclasses.replace(THESIS, rate_sigma=0.0, initial=None), BondOption(1, 4)

    def price(**changes):
        return value(dataclasses.replace(base, **changes), FLAT, option, PDE).price_bp

    averaged = price(sigma=np.sqrt((3 * 0.01**2 + 0.02**2) / 4))
    assert price(generator=[[-1e5, 1e5], [3e5, -3e5]]) == pytest.approx(averaged, abs=2e-3)
    assert price(generator=np.zeros((2, 2))) == pytest.approx(price(sigma=0.01), abs=2e-3)
    assert price(sigma=0.0) == 0


@pytest.mark.parametrize("market", [MARKET, Market(rate=0.03, date="2024-05-07")], ids=["idealised", "isda"])
def test_a_cds_has_the_conventions_value_when_rates_are_certain(market):
    flows = CashFlows.of(market, CURVE, (1.0,), 5.0)
    found = value(dataclasses.replace(WILD, rate_sigma=0.0), market, CDS(5, 100, start=1), Method())
    assert found.price_bp == pytest.approx(flows.protection_bp[0] - 100 * flows.annuity[0], abs=1e-5)


def test_correlation_moves_a_cds_by_the_gaussian_closed_form():
    model = dataclasses.replace(THESIS, sigma=0.03, rate_sigma=0.04)

    def drift(u):  # of the spread, under the measure of the bond free of default that pays at u
        return -0.5 * 0.03 * 0.04 * quad(lambda s: np.exp(-0.6 * s) * -np.expm1(-0.4 * s) / 0.4, 0, u)[0]

    effect = (
        6000 * quad(lambda u: -np.exp(-0.07 * u) * drift(u), 0, 5)[0] * np.exp(-0.05 / 24)
    )  # the convention pays at the end of the month
    prices = [value(dataclasses.replace(model, correlation=each), FLAT, CDS(5, 0), Method())[0] for each in (0.5, 0)]
    assert prices[0] - prices[1] == pytest.approx(effect, rel=1e-5)


def test_a_simulated_cds_agrees_with_the_equations():
    market = Market(rate=0.03, date="2024-05-07")
    exact, paths = (value(WILD, market, CDS(3), each) for each in (Method(), mc(8192)))
    assert abs(exact.price_bp - paths.price_bp) < 4 * paths.stderr_bp < abs(exact.price_bp)


def test_the_discounted_value_of_a_forward_cds_is_a_martingale():
    bonds = Bonds(WILD, MARKET.discount_curve, 7)
    cds = Protection(bonds, CashFlows.of(MARKET, CURVE, (2.0,), 5.0), 300.0)
    state = next(Paths(bonds, np.array([2.0])).walk(40_000, (0,)))
    assert errors_off(state.weight * Valued([cds], 2.0)(state.regime, state.deviations)[0], cds.today_bp) < 4


@pytest.mark.parametrize("kind", ["payer", pytest.param("receiver", marks=pytest.mark.slow)])
def test_identical_regimes_give_the_hjm_models_swaption(kind):
    model = dataclasses.replace(THESIS, curve=CURVE, sigma=0.02, rate_sigma=0.03)
    factor = HJMFactor(sigma=0.02, kappa=0.4, rate_sigma=0.03, rate_kappa=0.6, rho_rate_spread=0.5)
    option = Swaption(1, 3, moneyness=1.1, kind=kind)
    ours = value(model, MARKET, option, mc(32_768))
    theirs = value(HJM(factor, CURVE, power=0, rate_power=0), MARKET, option, mc(32_768, steps=32))
    assert abs(ours.price_bp - theirs.price_bp) < 4 * np.hypot(ours.stderr_bp, theirs.stderr_bp) < 3
    assert ours.coupon_bp == pytest.approx(theirs.coupon_bp)


def kurtosis_of_the_rate(model, horizon):
    """Given the chain the rate is normal, so its kurtosis is 3 E[v²] / E[v]² for the variance v that it gathers."""

    def slopes(left, moments):
        vols = np.array([model.rate_sigma * np.exp(-0.6 * left), model.sigma * np.exp(-0.4 * left)]) * 100
        gain, (first, second) = (
            (vols**2).sum(axis=0) + 2 * model.correlation * vols.prod(axis=0),
            moments.reshape(2, -1),
        )
        return np.append(model.generator @ first + gain, model.generator @ second + 2 * gain * first)

    first, second = solve_ivp(slopes, (0, horizon), np.zeros(4), rtol=1e-8).y[:, -1].reshape(2, -1) @ model.initial
    return 3 * second / first**2


@pytest.mark.parametrize("switches", [0.0, pytest.param(2.5, marks=pytest.mark.slow)])
def test_the_kurtosis_of_the_defaultable_short_rate_is_that_of_the_mixture(switches):
    model = dataclasses.replace(THESIS, generator=switches * np.array([[-1, 1], [1, -1]]))
    found = value(model, FLAT, BondDistribution(1, 2), mc(200_000))
    samples = stats.kurtosis((found.rate + found.spread).reshape(20, -1), axis=1, fisher=False)
    assert errors_off(samples, kurtosis_of_the_rate(model, 1)) < 4 < errors_off(samples, 3)


def test_outcomes_hold_the_bonds_of_their_states_and_lose_the_spread_to_defaults():
    model = dataclasses.replace(THESIS, curve=HazardCurve([5], [0.2]), rate_sigma=0.0)
    found = value(model, FLAT, BondDistribution(1, 3, loss_quota=0.3), mc(20_001))
    assert {each.shape for each in found} == {(20_001,)}
    prices = model.defaultable_bond(FLAT, 1, 3, rate=found.rate[:50], spread=found.spread[:50])
    assert abs(prices - found.pseudo_bond[:50, None]).min(axis=1).max() < 1e-10
    np.testing.assert_allclose(found.bond, np.exp(-0.1))
    assert errors_off(found.defaultable_bond * np.exp(-0.05), np.exp(-0.75)) < 4
    daily_vol = np.sqrt((0.01**2 + 0.02**2) / 2 / 250) * -np.expm1(-0.8) / 0.4
    assert found.bond_return.std() == pytest.approx(daily_vol, rel=0.03)


def test_random_numbers_are_common_and_a_target_error_is_met():
    option = BondOption(1, 3)
    first, again = (value(THESIS, FLAT, option, mc(4096)) for _ in range(2))
    moved = value(dataclasses.replace(THESIS, generator=THESIS.generator * 1.001, kappa=0.4001), FLAT, option, mc(4096))
    assert first == again != value(THESIS, FLAT, option, mc(4096, seed=1))
    assert 0 < abs(moved.price_bp - first.price_bp) < first.stderr_bp / 20
    assert 0.25 < value(THESIS, FLAT, option, Method("mc", effort=Effort(target_error_bp=0.3))).stderr_bp <= 0.3


def test_parameters_are_named_by_regime():
    assert THESIS.parameters == {
        **{"kappa": 0.4, "rate_kappa": 0.6, "correlation": 0.5, "switch_1_2": 2.5, "switch_2_1": 2.5},
        **{"sigma_1": 0.01, "rate_sigma_1": 0.02, "sigma_2": 0.02, "rate_sigma_2": 0.03},
    }


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"generator": [[1, -1], [1, -1]]}, "from regime 1 to 2 is negative"),
        ({"generator": [[-1, 1], [2, -1]]}, "row 2 sums to 1"),
        ({"generator": [[0.99, 0.01], [0.01, 0.99]]}, "converts a transition matrix"),
        ({"generator": [[0.0]]}, "2 rows of 2"),
        ({"generator": [[-1e9, 1e9], [1, -1]]}, "the limit is"),
        ({"sigma": [0.01, -0.01]}, "non-negative"),
        ({"sigma": [0.01, 0.02, 0.03]}, "one for each regime"),
        ({"initial": [0.5, 0.6]}, "sum to 1"),
        ({"correlation": 1.1}, "between -1 and 1"),
    ],
)
def test_an_invalid_model_is_refused_with_the_reason(changes, reason):
    with pytest.raises(ModelError, match=reason):
        dataclasses.replace(THESIS, **changes)


def test_what_cannot_be_computed_is_refused():
    option, huge = BondOption(10, 30), dataclasses.replace(THESIS, sigma=0.03, kappa=0.0)
    assert not THESIS.engines_for(Swaption([1, 2]))
    for call, reason in [
        (lambda: value(THESIS, FLAT, option, Method("fourier")), "use pde or mc"),
        (lambda: value(huge, FLAT, option, mc(1000)), "for a simulation"),
        (lambda: value(dataclasses.replace(huge, sigma=2.0), FLAT, option, PDE), "too large"),
        (lambda: value(dataclasses.replace(THESIS, generator=THESIS.generator * 1e4), FLAT, option, mc(100)), "many"),
        (lambda: THESIS.bond(FLAT, 3, 2, rate=0.01), "time ≤ maturity"),
        (lambda: THESIS.bond(FLAT, 1, 2, rate=5), "decimals"),
        (lambda: THESIS.bond(FLAT, [1, 2], [3, 4, 5], rate=0.01), "broadcast"),
        (lambda: value(THESIS, FLAT, BondDistribution(1, 2, loss_quota=0), mc(100)), "loss_quota"),
    ]:
        with pytest.raises(ModelError, match=reason):
            call()
