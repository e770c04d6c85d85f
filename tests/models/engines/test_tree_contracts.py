"""CDS, Bermudan swaptions and loans on the tree, against independent routes."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import interpolate
from support import curve as one_curve

import hazardgrid as hg
from benchmarks.papers.weckend import CALIBRATED, FELLER, MARKET, RISING, SWAPTION, allianz

CURVE = allianz()
IDEAL = hg.Market(rate=0.02, recovery=0.4, convention="idealised")
SWITCHING = hg.RegimeSwitching(
    [hg.JumpCIR(0.02, 0.4, 0.02, 0.12, 0.1, 0.02), hg.JumpCIR(0.02, 0.8, 0.09, 0.3, 0.5, 0.04)], [[-0.4, 0.4], [1, -1]]
)
RATES = [hg.ShortRate(0.03, 0.3, 0.05, 0.14), hg.ShortRate(0.03, 0.6, 0.02, 0.07)]
MODELS = [
    CALIBRATED.model(CURVE).intensity,
    FELLER.model(CURVE, 1, -0.6),
    hg.SSRD(hg.Shifted(SWITCHING, CURVE), RATES, 0.4),
]


def priced(model, market, contracts, method="tree", **settings):
    found = hg.price(model, market, contracts, method, **settings)
    return found["price_bp"].values, found["stderr_bp"].values


@pytest.mark.parametrize("market", [MARKET, RISING, IDEAL], ids=["flat", "rising", "idealised"])
@pytest.mark.parametrize("cds", [hg.CDS(5, 100), hg.CDS(3, 500, start=1.3), hg.CDS(0.25)], ids=str)
def test_a_cds_has_the_convention_s_value_while_the_factors_are_independent(market, cds):
    exact, _ = priced(MODELS[0], market, cds, "exact")
    for model in (MODELS[0], CALIBRATED.model(CURVE)):
        assert priced(model, market, cds)[0] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("market", [MARKET, IDEAL], ids=["isda", "idealised"])
@pytest.mark.parametrize("hazard", [0.3, 3])
def test_a_distressed_name_s_swaption_follows_the_convention_s_accrual_on_default(market, hazard):
    model = hg.Shifted(hg.CIR(hazard / 2, 0.2, hazard / 2, 0.5), hg.HazardCurve([5], [hazard]))
    options = [hg.Swaption(0.01), hg.Swaption(0.25)]
    (exact, _), (tree, error) = (priced(model, market, options, method) for method in ("exact", "tree"))
    assert np.all(np.abs(tree - exact) < 2 * error)
    np.testing.assert_allclose(tree, exact, rtol=0.003)


def test_the_exact_cds_is_that_of_the_quote_conversions():
    flat = hg.hazard_curve(one_curve([5], [135]), MARKET)
    found, _ = priced(hg.Shifted(MODELS[0].base, flat), MARKET, hg.CDS(5, 100), "exact")
    upfront = hg.upfront(MARKET, maturity="2017-09-20", coupon_bp=100, spread_bp=135)
    assert found == pytest.approx(upfront * np.exp(-0.011 * 5 / 365), abs=1e-5)


@pytest.mark.parametrize("kind", ["payer", "receiver"])
def test_a_bermudan_agrees_with_simulation_of_the_choice_between_exact_prices(kind):
    base, strike, sign = hg.JumpCIR(0.02, 0.3, 0.03, 0.25, 0.3, 0.03), 200, 1 if kind == "payer" else -1
    knots = np.linspace(0, 5, 501)
    curve = hg.HazardCurve(knots[1:], -np.diff(np.log(base.survival(knots))) / 0.01)

    def best(intensity):
        """In half a year: enter the CDS, or keep the European option for another."""
        model = dataclasses.replace(base, lambda0=intensity)
        now = hg.swaptions(model, IDEAL, [1e-9], 4.5, [strike], kind=kind)
        later = hg.swaptions(model, IDEAL, [1], 3.5, [strike], kind=kind)["price_bp"].item()
        return sign * ((now["forward_bp"] - strike) * now["annuity"]).item(), later

    grid = np.linspace(0, 1, 60) ** 2
    draws = base.draw(np.random.default_rng(0), np.full(1_000_000, base.lambda0), 0.5, surviving=True)
    values = interpolate.CubicSpline(grid, [best(each) for each in grid])(draws).T * base.survival(0.5) * np.exp(-0.01)
    extra = values.max(axis=0) - np.maximum(values[0], 0)
    european = hg.swaptions(base, IDEAL, [0.5], 4.5, [strike], kind=kind)["price_bp"].item()
    price, error = priced(hg.Shifted(base, curve), IDEAL, hg.Swaption([0.5, 1.5], 4.5, strike, kind=kind))
    assert extra.mean() > 10
    assert abs(price - european - extra.mean()) < 4 * extra.std() / 1000 + 2 * error


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["payer", "receiver"])
def test_a_bermudan_is_worth_at_least_each_of_its_europeans(model, kind):
    dates = ["2012-12-20", "2013-05-02", "2014-06-20"]
    options = [hg.Swaption(each, "2017-06-20", 150, kind=kind) for each in (dates, *dates)]
    (bermudan, *europeans), errors = priced(model, MARKET, options, steps=200)
    assert bermudan > max(europeans) + errors.max()


def simulated_loan(model, years, coupon_bp, seed, paths=4000, steps_a_year=48):
    """A fixed-rate loan under two regimes, by Euler steps. Each factor's shift comes from its own paths."""
    rng, step, chain = np.random.default_rng(seed), 1 / steps_a_year, model.intensity.base
    tables = [np.array([[r.kappa, r.theta, r.sigma] for r in each]) for each in (model.rate, chain.regimes)]
    jumps = np.array([[each.jump_rate, each.jump_mean] for each in chain.regimes])
    regime, levels = np.zeros(paths, int), [np.full(paths, model.rate[0].x0), np.full(paths, chain.lambda0)]
    discount, survival, protection, quarters = np.ones(paths), np.ones(paths), np.zeros(paths), []
    for count in range(1, years * steps_a_year + 1):
        first, second = rng.standard_normal((2, paths))
        shocks, falls = (first, model.correlation * first + np.sqrt(1 - model.correlation**2) * second), []
        for k, (table, shock) in enumerate(zip(tables, shocks, strict=True)):
            (kappa, theta, sigma), level = table[regime].T, np.maximum(levels[k], 0)
            levels[k] = levels[k] + kappa * (theta - level) * step + sigma * np.sqrt(level * step) * shock
            if k:
                levels[k] += (rng.random(paths) < jumps[regime, 0] * step) * rng.exponential(jumps[regime, 1])
            falls.append(np.exp(-step * (level + np.maximum(levels[k], 0)) / 2))
        regime = np.where(rng.random(paths) < -chain.generator[regime, regime] * step, 1 - regime, regime)
        later, alive = discount * falls[0], survival * falls[1]
        later *= np.exp(-IDEAL.rate * count * step) / later.mean()
        alive *= CURVE.survival(count * step) / alive.mean()
        protection += np.sqrt(discount * later) * (survival - alive)
        discount, survival = later, alive
        if count % (steps_a_year // 4) == 0:
            quarters.append(discount * survival)
    return np.mean(1e4 * (1 - quarters[-1] - 0.4 * protection) - coupon_bp * sum(quarters) / 4)


@pytest.mark.parametrize("correlation", [-0.9, 0, 0.9])
def test_a_loan_under_regimes_jumps_and_correlation_agrees_with_simulated_paths(correlation):
    model = dataclasses.replace(MODELS[2], correlation=correlation)
    batches = np.array([simulated_loan(model, 5, 400, seed) for seed in range(12)])
    noise = batches.std(ddof=1) / np.sqrt(batches.size)
    independent, _ = priced(model.intensity, IDEAL, hg.Loan(5, 400), "exact")
    price, error = priced(model, IDEAL, hg.Loan(5, 400), steps=400)
    assert abs(price - batches.mean()) < 4 * noise + 2 * error < abs(price - independent) / 4


@pytest.mark.parametrize("correlation", [-1, 0.5, 1])
@pytest.mark.parametrize("coupling", ["hull-white", "gaussian-copula", "t-copula"])
def test_each_coupling_gives_the_same_price(correlation, coupling):
    """The reference is the price at four times the steps; `test_ssrd` holds that against Monte Carlo."""
    model = FELLER.model(CURVE, 1, correlation)
    price, error = priced(model, MARKET, SWAPTION, steps=250, coupling=coupling)
    assert abs(price - priced(model, MARKET, SWAPTION)[0]) < 2 * error < 0.15


@pytest.mark.parametrize("floating", [False, True])
def test_a_plain_loan_at_today_s_coupon_is_worth_0(floating):
    loan = hg.Loan("2022-07-06", floating=floating)
    for model in (MODELS[0], CALIBRATED.model(CURVE, jumps=True)):
        assert priced(model, RISING, loan)[0] == pytest.approx(0, abs=1e-3)
    found = hg.price(hg.Shifted(MODELS[0].base, allianz(RISING)), RISING, loan)
    assert found["coupon_bp"].item() == pytest.approx(157 if floating else 330, abs=2)


def test_a_plain_loan_on_flat_curves_has_its_closed_form():
    model, ends = hg.Shifted(MODELS[0].base, hg.HazardCurve([1], [0.03])), np.arange(1, 11) / 2
    recovered = 0.4 * 0.03 / 0.05 * -np.expm1(-0.05 * 5)
    expected = 1e4 * (1 - np.exp(-0.05 * 5) - recovered) - 300 * np.exp(-0.05 * ends).sum() / 2
    for method in ("exact", "tree"):
        assert priced(model, IDEAL, hg.Loan(5, 300, payments_per_year=2), method)[0] == pytest.approx(
            expected, abs=1e-3
        )


@pytest.mark.parametrize("floating", [False, True])
@pytest.mark.parametrize(
    ("model", "tree"), [*((each, "moment-matched") for each in MODELS), (MODELS[0], "brigo-mercurio")]
)
def test_adding_an_option_never_hurts(model, floating, tree):
    names = ("drawdown", "credit_line", "prepayment")
    chosen = [frozenset(each) for count in range(4) for each in itertools.combinations(names, count)]
    loans = [hg.Loan(3, floating=floating, payments_per_year=2, **dict.fromkeys(each, True)) for each in chosen]
    prices, errors = priced(model, RISING, loans, steps=120, tree=tree)
    for (i, fewer), (j, more) in itertools.permutations(enumerate(chosen), 2):
        if fewer < more or (fewer, more) == ({"drawdown"}, {"credit_line"}):
            assert prices[j] >= prices[i] - (1e-9 if tree == "brigo-mercurio" else errors[j])
    assert prices[-1] > prices[0] + 5


def test_a_dear_prepayment_is_worth_nothing_and_fees_cost_the_borrower():
    loans = [hg.Loan(5, 250, prepayment=True, prepayment_fee_bp=fee) for fee in (0, 100, 5000)]
    lines = [hg.Loan(5, 250, credit_line=True, fee_bp=fee) for fee in (0, 50)]
    (free, some, dear, plain, *fees), _ = priced(MODELS[0], MARKET, [*loans, hg.Loan(5, 250), *lines], steps=400)
    assert free > some > dear == pytest.approx(plain, abs=1e-6)
    assert fees[0] > fees[1] > plain


def test_without_volatility_the_borrower_picks_the_best_dates():
    curve = hg.HazardCurve([1, 2, 3, 4], [0.005, 0.08, 0.06, 0.002])
    model, terms = hg.Shifted(hg.CIR(0.01, 1, 0.01, 0), curve), {"floating": True, "payments_per_year": 1}
    drawn = np.diff([0, *(priced(model, IDEAL, hg.Loan(n, 250, **terms), "exact")[0] for n in (1, 2, 3, 4))])
    undrawn = -50 * np.exp(-0.02 * np.arange(1, 5)) * curve.survival([1, 2, 3, 4])
    expected = {
        ("prepayment",): drawn[:3].sum(),
        ("drawdown",): undrawn[0] + drawn[1:].sum(),
        ("drawdown", "prepayment"): undrawn[0] + drawn[1:3].sum(),
        ("credit_line",): np.maximum(drawn, undrawn).sum(),
    }
    for options, value in expected.items():
        fee = None if options == ("prepayment",) else 50
        loan = hg.Loan(4, 250, fee_bp=fee, **terms, **dict.fromkeys(options, True))
        assert priced(model, IDEAL, loan, steps=200)[0] == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(
    "loan",
    [
        hg.Loan(4, -20, credit_line=True),
        hg.Loan(4, 80, credit_line=True, fee_bp=90),
        hg.Loan(0.25, credit_line=True),
        hg.Loan(6, credit_line=True),
    ],
    ids=str,
)
def test_the_credit_line_s_formula_holds_for_fixed_and_negative_rates_too(loan):
    market = hg.Market(rate=-0.015, date="2012-07-06")
    (exact, _), (tree, error) = (priced(MODELS[0], market, loan, method) for method in ("exact", "tree"))
    assert abs(tree - exact) < 2 * error + 1e-3


@pytest.mark.parametrize("model", MODELS[:2])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prepayment": True},
        {"drawdown": True, "fee_bp": 40},
        {"credit_line": True, "prepayment": True, "floating": True},
    ],
    ids=str,
)
def test_a_loan_at_its_fair_coupon_is_worth_0(model, options):
    loan = hg.Loan(5, **options)
    fair = hg.fair_coupon(model, RISING, loan, "tree", steps=200)
    coupon = fair["coupon_bp"].item()
    (below, at, above), errors = priced(
        model, RISING, [dataclasses.replace(loan, coupon_bp=coupon + each) for each in (-1, 0, 1)], steps=200
    )
    assert below > 0 > above
    assert abs(at) <= max(1e-4, errors[1] / 100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hg.Swaption([2, 1]), "expiries must rise"),
        (lambda: hg.Swaption(1, 5, 100, moneyness=1), "not both"),
        (lambda: hg.Swaption(1, 5, 0), "strike must be positive"),
        (lambda: hg.Loan(5, fee_bp=10), "needs drawdown or credit_line"),
        (lambda: hg.Loan(5, payments_per_year=3), "1, 2, 4 or 12"),
        (lambda: hg.price(MODELS[0], MARKET, hg.Loan("2011-01-01")), "not after the trade date"),
        (lambda: hg.price(MODELS[0], MARKET, hg.Swaption([1, 7], 5)), "is not after"),
        (lambda: hg.price(MODELS[0], IDEAL, hg.Swaption([1, 7], 5)), "is not after"),
        (lambda: hg.price(MODELS[0], MARKET, hg.Swaption([1, 2]), "exact"), "tree"),
        (lambda: hg.fair_coupon(MODELS[0], MARKET, hg.Loan(5, drawdown=True, fee_bp=0)), "at any coupon"),
        (lambda: hg.RegimeSwitching(SWITCHING.regimes, [[0.9, 0.1], [0.2, 0.8]]), "row 1 sums to 1.*regime_generator"),
        (lambda: hg.RegimeSwitching(SWITCHING.regimes, [[1, -1], [2, -2]]), "from regime 1 to 2 is negative"),
        (lambda: hg.RegimeSwitching(SWITCHING.regimes, [[0]]), "2 rows of 2"),
    ],
)
def test_bad_terms_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
