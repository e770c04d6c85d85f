"""An intensity on the clock that matches a curve."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize, stats
from support import PlainCIR

import hazardgrid as hg
from hazardgrid.models.market.market import legs

MARKET = hg.Market(rate=0.03, recovery=0.4, date="2020-03-20")
IDEAL = hg.Market(rate=0.02, recovery=0.4, convention="idealised")
MONEYNESS = [0.7, 1, 1.5]
CIR, JUMPS = hg.CIR(0.02, 0.4, 0.03, 0.25), hg.JumpCIR(0.02, 0.4, 0.03, 0.1, 0.3, 0.05)
BASES = [CIR, JUMPS, hg.GammaOU(0.02, 0.4, 1, 30), hg.IGOU(0.02, 0.4, 0.3, 10)]
KINKED = hg.HazardCurve([0.5, 2, 3.5, 7], [0.01, 0.08, 0, 0.03])
CURVES = {
    "kinked": KINKED,
    "linear": hg.HazardCurve([0.5, 2, 5], [0, 0.05, 0.01], "linear"),
    "distressed": hg.HazardCurve([1, 3, 5], [0.9, 0.4, 0.2]),
}
INDEX = hg.Index(coupon_bp=100, factor=0.96)
each_base = pytest.mark.parametrize("base", BASES, ids=lambda base: base.name)


def logs(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


ANY_BASE = st.one_of(
    st.builds(hg.CIR, logs(1e-8, 5) | st.just(0.0), logs(1e-4, 10), logs(1e-6, 10), logs(1e-5, 10)),
    st.builds(hg.JumpCIR, logs(1e-4, 1), logs(1e-3, 3), logs(1e-4, 1), logs(1e-3, 1), logs(1e-3, 5), logs(1e-4, 1)),
    st.builds(hg.GammaOU, logs(1e-6, 1), logs(1e-3, 10), logs(1e-3, 100), logs(0.1, 1e4)),
    st.builds(hg.IGOU, logs(1e-6, 1), logs(1e-3, 10), logs(1e-3, 100), logs(0.1, 1e3)),
)
ANY_CURVE = st.builds(
    hg.HazardCurve,
    st.just([0.5, 2, 3.5, 7]),
    st.lists(logs(1e-6, 3) | st.just(0.0), min_size=4, max_size=4),
    st.sampled_from(["constant", "linear"]),
)


def prices(model, method="auto", market=MARKET, **settings):
    return hg.swaptions(model, market, [0.25, 1], 5, moneyness=MONEYNESS, method=method, **settings)


def own_curve(base):
    times = np.linspace(0, 8, 3201)
    return hg.HazardCurve(times[1:], -np.diff(np.log(base.survival(times))) / np.diff(times))


def clock_by_bisection(base, curve, times):
    def reading(target):
        return optimize.brentq(lambda years: base.survival(years) - target, 0, 1e4, xtol=1e-13) if target < 1 else 0.0

    return np.array([reading(each) for each in curve.survival(times)])


@settings(max_examples=150)
@given(ANY_BASE, ANY_CURVE)
def test_the_base_on_its_clock_has_the_curve_s_survival(base, curve):
    times = np.append([0, 1e-6], np.linspace(0.01, 10, 60))
    clock = hg.TimeChanged(base, curve).clock(times)
    assert base.hazard_rows(clock)[0] == pytest.approx(curve.cumulated_hazard(times), rel=1e-9, abs=1e-12)
    assert clock[0] == 0
    assert (np.diff(clock) >= 0).all()


@settings(max_examples=60)
@given(ANY_BASE, ANY_CURVE)
def test_any_smile_is_free_of_arbitrage(base, curve):
    strikes = np.linspace(20, 2000, 12)
    smile = hg.swaptions(hg.TimeChanged(base, curve), MARKET, [1], 5, strikes)
    payers, annuity, forward = (smile[name].values[0] for name in ("price_bp", "annuity", "forward_bp"))
    assert (payers <= annuity * forward * (1 + 1e-9) + 1e-6).all()
    assert (np.diff(payers) <= 1e-6).all()
    assert (np.diff(payers, 2) >= -1e-6).all()


@each_base
def test_on_its_own_curve_it_is_the_base(base):
    model = hg.TimeChanged(base, own_curve(base))
    assert model.clock([0.3, 5]) == pytest.approx([0.3, 5], rel=1e-9)
    assert prices(model)["price_bp"].values == pytest.approx(prices(base)["price_bp"].values, abs=1e-4)
    shifted, clocked = (
        hg.index_options(each, MARKET, INDEX, [0.5], 5, [100, 160, 250])["price_bp"].values
        for each in (hg.Shifted(base, model.curve), model)
    )
    assert clocked == pytest.approx(shifted, abs=1e-4)


@pytest.mark.parametrize(
    ("base", "faster"),
    [
        (JUMPS, hg.JumpCIR(0.18, 3.6, 0.27, 0.9, 2.7, 0.45)),
        (BASES[2], hg.GammaOU(0.18, 3.6, 1, 30 / 9)),
        (BASES[3], hg.IGOU(0.18, 3.6, 0.9, 10 / 3)),
    ],
)
def test_the_scale_of_the_base_is_lost_in_the_clock(base, faster):
    slow, fast = hg.TimeChanged(base, KINKED), hg.TimeChanged(faster, KINKED)
    assert slow.clock([1, 5]) == pytest.approx(9 * fast.clock([1, 5]), rel=1e-10)
    assert prices(slow)["price_bp"].values == pytest.approx(prices(fast)["price_bp"].values, abs=1e-7)


@pytest.mark.parametrize("name", ["kinked", *(pytest.param(each, marks=pytest.mark.slow) for each in list(CURVES)[1:])])
def test_the_exact_price_is_an_integral_over_the_chi_squared_law(name):
    """On every date of the legs, with no nodes, no inversion of a transform, and the clock by bisection."""
    base, curve, cds = PlainCIR(0.02, 0.4, 0.1, 0.25), CURVES[name], legs(MARKET, (5,), 1.0)
    clock = clock_by_bisection(base, curve, cds.start + cds.times)
    gamma = np.sqrt(base.kappa**2 + 2 * base.sigma**2)
    rho, psi = 2 * gamma / base.sigma**2 / np.expm1(gamma * clock[0]), (base.kappa + gamma) / base.sigma**2
    centre = 2 * rho**2 * base.lambda0 * np.exp(gamma * clock[0]) / (rho + psi)
    law = stats.ncx2(4 * base.kappa * base.theta / base.sigma**2, centre, scale=0.5 / (rho + psi))
    edges = np.linspace(0, law.isf(1e-13), 20_001)
    constants, loadings = base.exponent(clock - clock[0], 0.0)
    protection, annuity = cds.values(np.exp(constants - np.outer(edges[1:] + edges[:-1], loadings / 2)))

    smile = hg.swaptions(hg.TimeChanged(hg.CIR(*base.row()), curve), MARKET, [1], 5, moneyness=MONEYNESS)
    payoffs = np.maximum(6000 * protection - smile["strike_bp"].values[0] * annuity, 0)
    expected = curve.survival(cds.start) * np.diff(law.cdf(edges)) @ payoffs
    assert smile["price_bp"].values[0] == pytest.approx(expected, abs=2e-4)


def test_plain_paths_in_calendar_time_give_the_curve_and_the_prices():
    rng, paths, steps, base = np.random.default_rng(1), 100_000, 100, JUMPS
    cds = legs(IDEAL, (5,), 1.0)
    level, integral = np.full(paths, base.lambda0), 0.0
    for step in np.diff(clock_by_bisection(base, KINKED, np.linspace(0, 1, steps + 1))):
        noise = base.sigma * np.sqrt(level * step) * rng.standard_normal(paths)
        jumps = (rng.random(paths) < base.jump_rate * step) * rng.exponential(base.jump_mean, paths)
        later = np.maximum(level + base.kappa * (base.theta - level) * step + noise, 0) + jumps
        level, integral = later, integral + step * (level + later) / 2
    alive = np.exp(-integral)
    assert abs(alive.mean() - KINKED.survival(1)) < 4 * stats.sem(alive)

    clock = clock_by_bisection(base, KINKED, 1 + cds.times)
    constants, loadings = base.exponent(clock - clock[0], 0.0)
    protection, annuity = cds.values(np.exp(constants - np.outer(level, loadings)))
    smile = hg.swaptions(hg.TimeChanged(base, KINKED), IDEAL, [1], 5, moneyness=MONEYNESS)
    payoffs = alive[:, None] * np.maximum(6000 * protection - smile["strike_bp"].values[0] * annuity, 0)
    assert (np.abs(payoffs.mean(axis=0) - smile["price_bp"].values[0]) < 4 * stats.sem(payoffs)).all()


@each_base
@pytest.mark.parametrize("name", CURVES)
def test_the_engines_agree(base, name):
    model = hg.TimeChanged(base, CURVES[name])
    strikes = prices(model)["forward_bp"].values[0] * np.array(MONEYNESS)

    def index_prices(model, method, **settings):
        return hg.index_options(model, MARKET, INDEX, [0.5], 5, strikes, method, **settings)

    for priced in (prices, index_prices):
        exact = priced(model, "exact")["price_bp"]
        for other in [priced(model, "mc", paths=30_000)] + [priced(model, "tree") for _ in [0] if base.square_root]:
            assert (abs(other["price_bp"] - exact) <= 4 * other["stderr_bp"] + 1e-6).all()
            assert other["stderr_bp"].max() < 3


@pytest.mark.parametrize("base", [CIR, JUMPS], ids=lambda base: base.name)
@pytest.mark.parametrize("name", CURVES)
def test_the_tree_prices_contracts_on_the_clock(base, name):
    model = hg.TimeChanged(base, CURVES[name])
    contracts = [hg.CDS(5, 100), hg.Swaption(1, 5), hg.Swaption(2.5, 3, kind="receiver"), hg.Loan(5, credit_line=True)]
    exact, tree = (hg.price(model, MARKET, contracts, method) for method in ("exact", "tree"))
    assert (abs(tree["price_bp"] - exact["price_bp"]) <= 2 * tree["stderr_bp"] + 1e-3).all()
    # On the distressed curve 80 years of the clock pass in five, so the steps are as coarse as at a speed of 7.
    assert (tree["stderr_bp"] < (0.01 * abs(exact["price_bp"]) + 1e-6 if name == "distressed" else 0.2)).all()


def test_bermudans_and_prepayment_are_those_of_the_base_on_its_own_curve():
    contracts = [hg.Swaption([1, 2, 3], 4, strike_bp=160), hg.Loan(5, 170, prepayment=True)]
    own, clocked = (hg.price(each, MARKET, contracts) for each in (JUMPS, hg.TimeChanged(JUMPS, own_curve(JUMPS))))
    assert clocked["price_bp"].values == pytest.approx(own["price_bp"].values, abs=0.01)


def test_a_bermudan_gains_nothing_from_waiting_while_the_clock_stands_still():
    """From 2 to 3.5 years nothing is learnt and no default comes, so a payer waits and saves the premiums."""
    model = hg.TimeChanged(CIR, KINKED)
    bermudan = hg.price(model, IDEAL, hg.Swaption([2, 2.5, 3, 3.5], 5, strike_bp=150))
    last = hg.price(model, IDEAL, hg.Swaption(3.5, 3.5, strike_bp=150), "exact")
    assert bermudan["price_bp"].item() == pytest.approx(last["price_bp"].item(), abs=0.02)


@pytest.mark.parametrize("method", ["exact", "mc", "tree"])
@pytest.mark.parametrize("hazards", [[0, 0.05], [0.05, 0], [0, 0]])
def test_a_clock_that_stands_still_leaves_the_intrinsic_value(method, hazards):
    model = hg.TimeChanged(CIR, hg.HazardCurve([1, 5], hazards))
    smile = hg.swaptions(model, IDEAL, [1], 5, [100, 300, 500], method, kind="receiver")
    intrinsic = np.maximum(smile["strike_bp"] - smile["forward_bp"], 0) * smile["annuity"]
    assert smile["price_bp"].values == pytest.approx(intrinsic.values, abs=1e-9)


@each_base
def test_samples_are_never_negative_and_give_the_curve(base):
    edges = np.linspace(0, 4, 161)
    paths = hg.TimeChanged(base, KINKED).sample((edges[1:] + edges[:-1]) / 2, 4000, seed=2)
    alive = np.exp(-paths.sum(axis=1) * edges[1])
    assert paths.min() == 0
    assert not paths[:, 80:140].any()
    assert abs(alive.mean() - KINKED.survival(4)) < 4 * stats.sem(alive)


def test_the_intensity_starts_at_the_curve_s_hazard_even_if_the_base_starts_at_zero():
    paths = hg.TimeChanged(dataclasses.replace(CIR, lambda0=0), KINKED).sample([0, 0.25], 10)
    assert paths[:, 0].tolist() == [0.01] * 10
    assert np.isfinite(paths).all()


def test_a_user_s_model_is_a_base():
    model = hg.TimeChanged(PlainCIR(*CIR.row()), KINKED)
    assert model.name == "tc-plain"
    expected = prices(hg.TimeChanged(CIR, KINKED))["price_bp"].values
    assert prices(model)["price_bp"].values == pytest.approx(expected, abs=1e-6)
    with pytest.raises(hg.ModelError, match="plain has no sampler"):
        model.sample([1], 10)
    with pytest.raises(hg.ModelError, match="no method prices"):
        hg.price(model, MARKET, hg.Swaption([1, 2], 4))


def test_a_curve_beyond_the_base_s_reach_is_refused():
    dying = hg.CIR(0.05, 0.5, 0.0, 0.1)  # its survival never falls below 0.906
    with pytest.raises(hg.ModelError, match=r"no clock matches this curve, whose survival to 7 years is 0\.79"):
        hg.TimeChanged(dying, KINKED)
    model = hg.TimeChanged(dying, hg.HazardCurve([2], [0.02]))
    assert hg.price(model, MARKET, hg.Swaption(1, 2))["price_bp"].item() > 1
    for method in ("exact", "mc", "tree"):
        with pytest.raises(hg.ModelError, match="never falls so low"):
            hg.price(model, MARKET, hg.Swaption(1, 5), method)


def test_bad_arguments():
    with pytest.raises(hg.ModelError, match="base must be a one-factor affine model"):
        hg.TimeChanged(hg.Shifted(CIR, KINKED), KINKED)
    with pytest.raises(hg.ModelError, match="curve must be a HazardCurve"):
        hg.TimeChanged(CIR, [0.01])
    with pytest.raises(hg.ModelError, match="times must not fall"):
        hg.TimeChanged(CIR, KINKED).sample([3, 2.5], 10)
    with pytest.raises(hg.ModelError, match="intensity must be Shifted"):
        hg.SSRD(hg.TimeChanged(CIR, KINKED), hg.ShortRate(0.02, 0.3, 0.03, 0.05))
