import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

from hazardgrid.models.common import ModelError
from hazardgrid.models.engines.black import VolStatus
from hazardgrid.models.fitting.caps import CapProblem, cap_space
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.short_rate.bonds import bond_options_bp, bond_prices, shift, shift_integral
from hazardgrid.models.short_rate.caps import Caps
from hazardgrid.models.short_rate.model import ShortRate

PAPER = ShortRate(8.32349e-5, 0.528905, 0.0319904, 0.130035)
THESIS = ShortRate(0.0003, 0.0707, 0.0395, 0.13)
KNOTS = np.array([0.0, 1, 2, 5, 10, 30])
RISING = DiscountCurve(KNOTS, -KNOTS * [0, 0.02, 0.023, 0.03, 0.036, 0.04])
NEGATIVE = DiscountCurve(KNOTS, -KNOTS * [0, -0.006, -0.005, -0.002, 0.002, 0.005])
TODAY = ql.Date(15, 1, 2021)


def quantlib_curve(curve):
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + ql.Period(int(years), ql.Years) for years in curve.times]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, list(np.exp(curve.logs)), ql.SimpleDayCounter()))


def option_by_quadrature(rate, curve, expiry, maturity, strike):
    """A call, by parts against the distribution of x under the forward measure (Brigo and Mercurio 2006, 3.28)."""
    h = math.sqrt(rate.kappa**2 + 2 * rate.sigma**2)
    rho, psi = 2 * h / (rate.sigma**2 * math.expm1(h * expiry)), (rate.kappa + h) / rate.sigma**2
    centre = 2 * rho**2 * rate.x0 * math.exp(h * expiry) / (rho + psi)
    law = stats.ncx2(4 * rate.kappa * rate.theta / rate.sigma**2, centre, scale=1 / (2 * (rho + psi)))
    top, lower = bond_prices(rate, curve, expiry, maturity, [0.0, 1.0])
    loading = math.log(top / lower)
    root, start = math.log(top / strike) / loading, max(law.mean() - 12 * law.std(), 0)
    area = integrate.quad(lambda x: math.exp(-loading * x) * law.cdf(x), start, max(root, start), epsabs=1e-15)[0]
    return 1e4 * float(curve(np.array(expiry))) * top * loading * area


def test_bonds_today_are_the_curve_and_the_shift_is_its_integrals_slope():
    times = np.array([0.3, 1.5, 7, 40])
    assert bond_prices(THESIS, NEGATIVE, 0, times, THESIS.x0) == pytest.approx(NEGATIVE(times), rel=1e-14)
    slopes = (shift_integral(THESIS, NEGATIVE, times + 1e-5) - shift_integral(THESIS, NEGATIVE, times - 1e-5)) / 2e-5
    assert shift(THESIS, NEGATIVE, times) == pytest.approx(slopes, abs=1e-9)


@pytest.mark.parametrize("curve", [RISING, NEGATIVE])
def test_future_bonds_agree_with_quantlib(curve):
    rate = ShortRate(0.01, 0.4, 0.03, 0.1)
    theirs = ql.ExtendedCoxIngersollRoss(quantlib_curve(curve), rate.theta, rate.kappa, rate.sigma, rate.x0)
    for time, maturity, x in [(0.5, 3, 0.02), (3.0, 20, 0.001), (6.0, 6.25, 0.1)]:
        expected = theirs.discountBond(time, maturity, x + float(shift(rate, curve, time)))
        assert bond_prices(rate, curve, time, maturity, x) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("rate", [PAPER, ShortRate(0.03, 0.2, 0.05, 0.08)])
def test_bond_options_agree_with_quantlib_on_the_models_own_curve(rate):
    theirs = ql.CoxIngersollRoss(rate.x0, rate.theta, rate.kappa, rate.sigma)
    for expiry, maturity in [(0.5, 1.0), (2.0, 7.0), (10.0, 10.25)]:
        times = np.array([0, expiry, maturity])
        curve = DiscountCurve(times, np.log([theirs.discountBond(0, each, rate.x0) for each in times]))
        for strike in math.exp(curve.logs[2] - curve.logs[1]) * np.array([0.98, 0.998, 1, 1.002]):
            for kind, side in [("call", ql.Option.Call), ("put", ql.Option.Put)]:
                expected = 1e4 * theirs.discountBondOption(side, strike, expiry, maturity)
                assert bond_options_bp(rate, curve, expiry, maturity, strike, kind) == pytest.approx(expected, abs=1e-6)


HARD = [THESIS, ShortRate(0.02, 0.5, 0.02, 0.01), ShortRate(0.02, 0.5, 0.02, 0.3), ShortRate(0.05, 0.01, 0.001, 0.6)]


@pytest.mark.parametrize("rate", HARD)
@pytest.mark.parametrize("curve", [RISING, NEGATIVE])
def test_bond_options_agree_with_quadrature_in_the_hard_corners(rate, curve):
    for expiry, maturity in [(0.25, 0.5), (5.0, 15.0)]:
        strikes = float(curve(np.array(maturity)) / curve(np.array(expiry))) * np.array([0.99, 0.9999, 1, 1.0001])
        expected = [option_by_quadrature(rate, curve, expiry, maturity, strike) for strike in strikes]
        assert bond_options_bp(rate, curve, expiry, maturity, strikes) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("sigma", [0, 1e-12, 1e-8, 1e-5])
def test_a_vanishing_volatility_gives_the_gaussian_limit(sigma):
    caps, scale = Caps(DiscountCurve.flat(0.02), 0.5), 0.02 * -math.expm1(-0.25)
    expected = 1e4 * math.exp(-0.005) * -math.expm1(-0.125) / 0.5 * sigma * math.sqrt(scale / (2 * math.pi))
    assert caps.prices_bp(ShortRate(0.02, 0.5, 0.02, sigma)) == pytest.approx(expected, rel=1e-4, abs=1e-10)


def test_random_caps_obey_parity_and_are_convex_and_falling_in_the_strike():
    rng, strikes = np.random.default_rng(1), np.linspace(-200, 900, 23)
    for _ in range(150):
        rate = ShortRate(*np.exp(rng.uniform(-9, [-1, 1.5, -1, 0.5])) * (rng.random(4) > 0.1))
        terms = ([RISING, NEGATIVE][rng.integers(2)], rng.uniform(1.1, 12), strikes)
        caps, floors = Caps(*terms, "cap", 1), Caps(*terms, "floor", 1)
        prices = caps.prices_bp(rate)
        assert prices - floors.prices_bp(rate) == pytest.approx(caps.annuity * (caps.forward_bp - strikes), abs=1e-8)
        assert (prices >= 0).all() and (np.diff(prices) <= 1e-8).all() and (np.diff(prices, 2) >= -1e-6).all(), rate


def test_a_cap_is_a_strip_of_puts_on_bonds():
    starts, ends = np.array([0.5, 1, 1.5]), np.array([1, 1.5, 1.8])
    size = 1 + 0.025 * (ends - starts)
    expected = size @ bond_options_bp(THESIS, RISING, starts, ends, 1 / size, "put")
    assert Caps(RISING, 1.8, 250, payments_per_year=2).prices_bp(THESIS) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("curve", "vol_kind", "vol", "displacement"),
    [(RISING, "black", 0.35, 0), (NEGATIVE, "black", 0.2, 200), (NEGATIVE, "normal", 0.006, 0)],
)
def test_flat_vols_agree_with_quantlib_and_are_recovered(curve, vol_kind, vol, displacement):
    handle, strikes = quantlib_curve(curve), [np.nan, 50, 400]
    caps = Caps(curve, 7, strikes, ["cap", "floor", "cap"], 2, displacement)
    expected = np.zeros(3)
    for start in np.arange(0.5, 7, 0.5):
        annuity, deviation = 0.5 * handle.discount(start + 0.5), vol * math.sqrt(start)
        forward = handle.forwardRate(start, start + 0.5, ql.Simple).rate()
        for i, side in enumerate([ql.Option.Call, ql.Option.Put, ql.Option.Call]):
            terms = (side, caps.strikes_bp[i] / 1e4, forward, deviation, annuity)
            black = vol_kind == "black"
            expected[i] += ql.blackFormula(*terms, displacement / 1e4) if black else ql.bachelierBlackFormula(*terms)
    assert caps.prices_from_vols(vol, vol_kind) == pytest.approx(1e4 * expected, rel=1e-9)
    vols = vol * np.array([[0.3], [1], [10]]) * np.ones(3)
    assert caps.implied_vols(caps.prices_from_vols(vols, vol_kind), vol_kind)[0] == pytest.approx(vols, rel=1e-9)


def test_a_price_without_a_vol_has_a_status():
    caps = Caps(RISING, [5] * 4, 100)
    vols, status = caps.implied_vols(caps.intrinsic_bp * [1 - 1e-15, 0.9, 100, np.nan])
    assert vols == pytest.approx([0, np.nan, np.nan, np.nan], nan_ok=True)
    assert [VolStatus(each).name for each in status] == [
        "NO_TIME_VALUE",
        "BELOW_INTRINSIC",
        "ABOVE_UPPER_BOUND",
        "NO_PRICE",
    ]
    negative = Caps(NEGATIVE, 5)
    assert np.isnan(negative.prices_from_vols(0.3)) and np.isnan(negative.implied_vols(negative.prices_bp(PAPER))[0])


def fit_caps(caps, prices, measure="relative", starts=16, **conditions):
    problem = CapProblem(cap_space(**conditions), caps, prices, measure)
    return problem.conclude(problem.minimise(problem.starts(starts)))


def meets_feller(fit):
    _, kappa, theta, sigma = fit.parameters.T
    return 2 * kappa * theta >= sigma**2


@pytest.mark.parametrize(
    ("rate", "curve", "measure"), [(PAPER, RISING, "relative"), (THESIS, NEGATIVE, "vol"), (THESIS, RISING, "price")]
)
def test_the_fit_recovers_a_known_short_rate(rate, curve, measure):
    caps = Caps(curve, [1, 2, 3, 5, 10] * 2, [np.nan] * 5 + [450] * 5, payments_per_year=2)
    quotes = np.where(np.arange(10) == 7, np.nan, caps.prices_bp(rate))
    fit = fit_caps(caps, quotes, measure=measure, feller=rate is PAPER, starts=4)
    assert fit.rmse_bp[0] < 1e-3 and fit.converged[0] and meets_feller(fit)[0] == (rate is PAPER)
    assert not CapProblem(cap_space(), caps, quotes).used[7]
    assert fit.parameters[0] == pytest.approx(list(rate.parameters.values()), rel=0.01)


def test_the_fit_keeps_its_conditions_and_flags_those_that_bind():
    caps = Caps(RISING, [2, 3, 5, 10], payments_per_year=1)
    free = fit_caps(caps, quotes := caps.prices_bp(ShortRate(0.04, 0.1, 0.02, 0.15)), feller=False, starts=4)
    held = fit_caps(caps, quotes, positive_shift=True, bounds={"kappa": (0.2, 0.2)}, starts=4)
    assert meets_feller(held).all() and held.on_bound[0] and held.cost[0] > 100 * free.cost[0]
    assert held.parameters[0, 1] == 0.2
    assert shift(ShortRate(*held.parameters[0]), RISING, np.linspace(0, 10, 2001)).min() > -1e-6 > free.least_shift[0]


def test_two_quotes_leave_distinct_solutions_however_the_starts_are_shared_out():
    caps = Caps(RISING, [2, 5], payments_per_year=1)
    problem = CapProblem(cap_space(), caps, caps.prices_bp(PAPER))
    fit = problem.conclude(runs := problem.minimise(starts := problem.starts(8)))
    assert len(fit.parameters) > 2 and (fit.rmse_bp < 0.5).all() and (np.diff(fit.cost) >= 0).all()
    assert np.array_equal(problem.minimise(starts[5:]).table, runs.table[5:])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ShortRate(0.01, -1, 0.02, 0.1), "kappa must be non-negative"),
        (lambda: Caps(RISING, 0.25), "beyond its first period"),
        (lambda: Caps(RISING, [1, 2], [100, 200, 300]), "one for each maturity"),
        (lambda: Caps(RISING, 2, kinds="flor"), "did you mean 'floor'"),
        (lambda: Caps(RISING, [1, 2]).prices_from_vols([0.1, 0.2, 0.3]), "each of the 2 caps"),
        (lambda: bond_options_bp(PAPER, RISING, 2, 1, 0.9), "must not mature before"),
        (lambda: fit_caps(Caps(RISING, 5, 100), 1.0), "intrinsic value"),
        (lambda: fit_caps(Caps(NEGATIVE, 5), 300, positive_shift=True), "positive forward rates"),
        (lambda: fit_caps(Caps(RISING, 2), 40, bounds={"sigma": (1, 2), "theta": (0.01, 0.02)}, starts=2), "relax"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ModelError, match=words):
        call()
