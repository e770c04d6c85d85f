"""The trees themselves: probabilities, moments, curves and convergence."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats

import hazardgrid as hg
from benchmarks.papers.weckend import CALIBRATED, FELLER, MARKET, RISING, SWAPTION, allianz
from hazardgrid.models.engines.method import COUPLINGS, TREES, Method
from hazardgrid.models.engines.tree.branches import MOMENT_MATCHED, branches
from hazardgrid.models.engines.tree.coupling import _LEVELS, copula_table, couple, joint_probabilities
from hazardgrid.models.engines.tree.engine import dynamics_of
from hazardgrid.models.engines.tree.lattice import Payoff, Tree
from hazardgrid.models.engines.tree.times import Times

CURVE = allianz()
LINE = hg.Loan("2022-07-06", floating=True, credit_line=True)
THESIS = [
    model.intensity
    for sets in (CALIBRATED, FELLER)
    for model in (sets.model(CURVE), sets.without_jumps.model(CURVE), sets.model(CURVE, jumps=True))
]


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_model(rng, regimes, least_sigma):
    def factor():
        return between(rng, 1e-4, 0.2), between(rng, 0.01, 5), between(rng, 1e-3, 0.2), between(rng, least_sigma, 1)

    rates = rng.exponential(between(rng, 0.01, 30), (regimes, regimes))
    bases = [hg.JumpCIR(*factor(), between(rng, 0.01, 3), between(rng, 0.003, 0.3)) for _ in range(regimes)]
    intensity = hg.Shifted(hg.RegimeSwitching(bases, rates - np.diag(rates.sum(axis=1))), CURVE)
    correlation = rng.choice([-1, 1, rng.uniform(-1, 1), rng.uniform(-1, 1)])
    return hg.SSRD(intensity, [hg.ShortRate(*factor()) for _ in bases], correlation)


def random_tree(seed, tree, coupling="hull-white"):
    rng = np.random.default_rng(seed)
    regimes = 1 if tree == "nawalkha-beliaeva" else rng.integers(1, 4)
    model = random_model(rng, regimes, 1e-4 if tree == "moment-matched" else 0.08)
    times = Times(np.append(0, np.sort(rng.uniform(0, 4, 3))), rng.integers(1, 9, 3))
    return Tree.grown(dynamics_of(model, RISING, Method(coupling=coupling)), times, TREES.index(tree))


@pytest.mark.parametrize("tree", TREES)
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_every_probability_lies_between_0_and_1(tree, coupling):
    for seed in range(12):
        grown = random_tree(seed, tree, coupling)
        for rate, intensity in zip(
            *(itertools.chain(*each.periods) for each in (grown.rate, grown.intensity)), strict=True
        ):
            joint = joint_probabilities(rate, intensity, couple(grown.coupling, rate, intensity))
            weights, decays = intensity.jumps.swapaxes(0, 1)
            onward = weights[:, :-1] - decays[:, :-1] * weights[:, 1:]  # the jumps that end on the next node
            for each in (rate.branches.probabilities, intensity.branches.probabilities, rate.switches, weights, decays):
                assert 0 <= each.min() <= each.max() <= 1
            assert joint.min() > -1e-14
            assert onward.min() > -1e-14
            np.testing.assert_allclose(joint.sum(axis=(1, 2)), 1, atol=1e-13)
            np.testing.assert_allclose(joint.sum(axis=2)[..., 0], rate.branches.probabilities, atol=1e-13)
            np.testing.assert_allclose(joint.sum(axis=1)[:, :, 0], intensity.branches.probabilities, atol=1e-13)


class Bond(Payoff):
    layers, last_choice = 1, 0.0

    def __init__(self, date):
        self.date = date

    def payments(self, tree):
        return np.zeros((tree.times.counts.sum(), 3, 1))

    def at(self, tree, date, values):
        values += date == self.date


@pytest.mark.parametrize("tree", TREES)
def test_the_backward_induction_reprices_both_curves(tree):
    for seed in range(12):
        grown = random_tree(seed, tree)
        for factor in (grown.rate, grown.intensity):
            zeros = {id(nodes): np.zeros(1) for nodes in factor.grids}
            grids = [zeros[id(nodes)] for nodes in factor.grids]
            still = dataclasses.replace(factor, model=None, curve=np.ones_like, grids=grids)
            alone = Tree(*((factor, still) if factor is grown.rate else (still, factor)), grown.coupling)
            found = [alone.values(Bond(date))[0] for date in (1, 2, 3)]
            np.testing.assert_allclose(found, factor.curve(grown.times.dates[1:]), rtol=0, atol=1e-10)


@pytest.mark.parametrize("sigma", [0.05, 0.446])
def test_branches_have_the_mean_and_variance_of_the_noncentral_chi_square(sigma):
    kappa, theta, step = 0.0851, 0.0965, 0.01
    nodes = (np.arange(400) * 0.05 * np.sqrt(3 * step) / 2) ** 2
    targets, chances = (
        each[0] for each in branches(MOMENT_MATCHED, np.array([[kappa, theta, sigma]]), nodes[1:300], nodes, step)
    )
    scale = sigma**2 * -np.expm1(-kappa * step) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / sigma**2, nodes[1:300] * np.exp(-kappa * step) / scale, scale=scale)
    np.testing.assert_allclose(np.sum(chances * nodes[targets], axis=0), law.mean(), rtol=1e-12)
    np.testing.assert_allclose(
        np.sum(chances * (nodes[targets] - law.mean()) ** 2, axis=0)[8:], law.var()[8:], rtol=1e-9
    )


@pytest.mark.parametrize("correlation", [-0.99, -0.5, 0.3, 0.9])
def test_the_copulas_are_scipy_s(correlation):
    shape, cells = [[1, correlation], [correlation, 1]], [(30, 35), (90, 20), (100, 100), (64, 63)]
    laws = {
        "gaussian-copula": (stats.norm, stats.multivariate_normal(cov=shape, seed=0).cdf),
        "t-copula": (stats.t(3), lambda x: stats.multivariate_t(shape=shape, df=3, seed=0).cdf(x, maxpts=100_000)),
    }
    for (name, (margin, joint)), cell in itertools.product(laws.items(), cells):
        expected = joint(margin.ppf(_LEVELS[list(cell)]))
        assert copula_table(name, correlation, 3.0)[cell] == pytest.approx(expected, abs=5e-5)


def test_far_from_0_the_coupling_is_hull_and_white_s_table():
    model = hg.SSRD(hg.Shifted(hg.CIR(0.04, 0, 0, 0.01), CURVE), hg.ShortRate(0.04, 0, 0, 0.01), 0.5)
    tree = Tree.grown(
        dynamics_of(model, MARKET, Method()), Times(np.array([0.0, 1.0]), np.array([400])), MOMENT_MATCHED
    )
    runs = tree.rate.periods[0][-1], tree.intensity.periods[0][-1]
    node, margin = np.searchsorted(runs[0].ends, 0.04), np.array([1, 4, 1]) / 6
    table = np.outer(margin, margin) + 0.5 / 36 * np.array([[5, -4, -1], [-4, 8, -4], [-1, -4, 5]])
    found = joint_probabilities(*runs, couple(tree.coupling, *runs))[0, :, :, node, node]
    np.testing.assert_allclose(found, table, atol=1e-3)


@pytest.mark.parametrize("model", THESIS, ids=lambda each: str(each.base))
@pytest.mark.parametrize(("contract", "tolerance"), [(SWAPTION, 0.003), (LINE, 0.01)], ids=["swaption", "line"])
def test_default_settings_give_the_exact_price(model, contract, tolerance):
    exact = hg.price(model, MARKET, contract, "exact")["price_bp"].item()
    twins = hg.Shifted(hg.RegimeSwitching([model.base] * 2, [[-1, 1], [2, -2]]), CURVE)
    for each in (model, twins, hg.SSRD(model, CALIBRATED.rates[0])):
        if contract is LINE and isinstance(each, hg.SSRD):
            continue  # the formula is for deterministic rates
        found = hg.price(each, MARKET, contract, "tree")
        assert found["price_bp"].item() == pytest.approx(exact, rel=tolerance)
        assert abs(found["price_bp"].item() - exact) < 2 * found["stderr_bp"].item() < 2 * tolerance * exact


def random_gaps(cases):
    """From the exact price, and the tree's own estimates of them."""
    rng, gaps, errors = np.random.default_rng(5), [], []
    for count in range(cases):
        base = random_model(rng, 1, 1e-3).intensity.base.regimes[0]
        base = base if count % 2 else hg.CIR(base.lambda0, base.kappa, base.theta, base.sigma)
        kind, moneyness = rng.choice(["payer", "receiver"]), between(rng, 0.6, 1.8)
        option = hg.Swaption(between(rng, 0.05, 5), int(rng.integers(1, 8)), moneyness=moneyness, kind=str(kind))
        exact, tree = (hg.price(hg.Shifted(base, CURVE), MARKET, option, method) for method in ("exact", "tree"))
        gaps.append(abs(tree["price_bp"] - exact["price_bp"]).item())
        errors.append(tree["stderr_bp"].item())
    return np.array(gaps), np.array(errors)


def test_the_error_estimate_holds_over_random_parameters():
    gaps, errors = random_gaps(40)
    assert np.all(gaps <= 2 * errors + 1e-3)
    assert np.median(errors) < 0.05


@pytest.mark.slow
def test_the_documented_coverage_of_the_error_estimate():
    gaps, errors = random_gaps(400)
    assert np.mean(gaps <= errors + 1e-4) >= 0.99
    assert gaps.max() <= 0.11


@pytest.mark.parametrize("tree", TREES[1:])
def test_the_thesis_s_trees_converge_and_say_how_far_off_they_are(tree):
    exact = hg.price(THESIS[0], MARKET, SWAPTION)["price_bp"].item()
    coarse, fine = (hg.price(THESIS[0], MARKET, SWAPTION, "tree", tree=tree, steps=steps) for steps in (250, 8000))
    gaps = [abs(each["price_bp"].item() - exact) for each in (coarse, fine)]
    assert gaps[1] < min(gaps[0] / 4, 0.003 * exact)
    np.testing.assert_allclose([coarse["stderr_bp"], fine["stderr_bp"]], gaps, atol=0.03)


def test_the_modified_brigo_mercurio_tree_has_the_bias_of_table_6_1_1():
    """The thesis's 1,000, 2,000 and 3,000 steps to expiry are 0.53, 0.13 and 0.04 bp too dear."""
    exact = hg.price(THESIS[0], MARKET, SWAPTION)["price_bp"].item()
    prices = [
        hg.price(THESIS[0], MARKET, SWAPTION, "tree", tree=TREES[1], steps=n)["price_bp"] for n in (1250, 2500, 3750)
    ]
    np.testing.assert_allclose(np.diff(prices), [-0.40, -0.09], atol=0.08)
    assert min(prices) > exact


def test_the_thesis_s_tree_skips_nodes_for_the_wilder_regime():
    model = FELLER.model(CURVE, 3).intensity
    fast = hg.Shifted(hg.RegimeSwitching(model.base.regimes, 50 * model.base.generator), CURVE)
    ours, theirs = (hg.price(fast, MARKET, SWAPTION, "tree", tree=tree)["price_bp"].item() for tree in TREES[:2])
    assert theirs == pytest.approx(ours, rel=0.003)
    assert abs(ours / hg.price(THESIS[3], MARKET, SWAPTION)["price_bp"].item() - 1) > 0.05


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (FELLER.model(CURVE, 2), {"tree": "nawalkha-beliaeva"}, "one regime only"),
        (hg.Shifted(hg.CIR(0.01, 1, 0.02, 0), CURVE), {"tree": "brigo-mercurio"}, "sigma is too small"),
        (FELLER.model(CURVE, 3, jumps=True), {"tree": "brigo-mercurio", "steps": 100_000}, "use fewer steps"),
        (THESIS[0], {"tree": "brigo"}, "did you mean 'brigo-mercurio'"),
        (THESIS[0], {"steps": 3}, "steps must be a whole number from 16"),
        (hg.Shifted(THESIS[0].base, hg.HazardCurve([1], [200])), {}, "certain"),
    ],
)
def test_what_a_tree_cannot_do_is_refused(model, settings, message):
    with pytest.raises(ValueError, match=message):
        hg.price(model, MARKET, hg.Loan(10, prepayment=True), "tree", **settings)
