import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from strategies import log_uniform, models
from support import ROTI, model_of, reference

import hazardgrid as hg
from hazardgrid.models.market.market import legs

SETS = list(reference("parameter-sets").itertuples())
PRICES = reference("swaptions").set_index(["entity", "model", "set"]).sort_index()
MONEYNESS = np.array([0.2, 0.6, 0.9, 0.99, 1, 1.01, 1.1, 1.5, 3])
ISDA = hg.Market(rate=-0.005, date="2020-02-14")


def smile(model, market=ROTI, expiry=1, **options):
    return hg.swaptions(model, market, [expiry], **options).isel(expiry=0)


@pytest.mark.parametrize("row", SETS, ids=lambda row: f"{row.entity}-{row.model}-{row.set}")
def test_both_engines_meet_the_reference_prices(row):
    table = PRICES.loc[row.entity, row.model, row.set]
    exact, mc = (smile(model_of(row), strikes_bp=table.strike_bp, method=method) for method in ("exact", "mc"))
    np.testing.assert_allclose(exact.price_bp, table.exact_bp, atol=1e-4, rtol=0)
    np.testing.assert_allclose([exact.forward_bp, exact.annuity], [row.forward_bp, row.annuity], atol=1e-5, rtol=0)
    assert (abs(mc.price_bp - table.exact_bp.values) <= 4 * mc.stderr_bp + 0.002).all()


@pytest.mark.parametrize("name", ["cir", "gamma-ou", "ig-ou"])
def test_monte_carlo_intervals_cover_95_percent(name):
    covered = []
    for row in (row for row in SETS if row.model == name):
        model, strikes = model_of(row), [row.forward_bp]
        exact = smile(model, strikes_bp=strikes).price_bp.item()
        runs = [
            hg.swaptions(model, ROTI, 1, 5, strikes, "mc", paths=4000, seed=seed)
            for seed in range(row.Index * 150, row.Index * 150 + 150)
        ]
        covered += [abs(run.price_bp.item() - exact) <= 1.96 * run.stderr_bp.item() for run in runs]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


@given(models, log_uniform(0.01, 10))
def test_no_arbitrage_in_strike(model, expiry):
    for market in (ROTI, ISDA):
        payer, receiver = (
            smile(model, market, expiry, moneyness=MONEYNESS, kind=kind) for kind in ("payer", "receiver")
        )
        strikes, prices = payer.strike_bp.values, payer.price_bp.values
        parity = payer.annuity.item() * (payer.forward_bp.item() - strikes)
        np.testing.assert_allclose(prices - receiver.price_bp, parity, atol=1e-8)
        assert min(prices.min(), receiver.price_bp.min()) >= 0
        assert np.diff(prices).max() <= 1e-7
        assert np.diff(receiver.price_bp).min() >= -1e-7
        assert (np.diff(np.diff(prices) / np.diff(strikes)) * np.diff(strikes)[1:]).min() >= -1e-6


@settings(max_examples=80)
@given(models, log_uniform(0.05, 5))
def test_the_engines_agree_anywhere(model, expiry):
    exact, mc = (
        smile(model, ISDA, expiry, moneyness=MONEYNESS, method=method, **more)
        for method, more in (("exact", {}), ("mc", {"paths": 30_000}))
    )
    assert (abs(mc.price_bp - exact.price_bp) <= 4.5 * mc.stderr_bp + 0.002).all()


def cir_by_quadrature(model, expiry, strike):
    """The receiver, integrated against the non-central χ² that λ has under the forward measure."""
    gamma, variance = np.hypot(model.kappa, np.sqrt(2) * model.sigma), model.sigma**2
    rho, psi = 2 * gamma / (variance * np.expm1(gamma * expiry)), (model.kappa + gamma) / variance
    centrality = 2 * rho**2 * model.lambda0 * np.exp(gamma * expiry) / (rho + psi)
    law = stats.ncx2(4 * model.kappa * model.theta / variance, centrality, scale=1 / (2 * (rho + psi)))
    contract = legs(ROTI, (5.0,), expiry)
    constant = hg.CIR(0, model.kappa, model.theta, model.sigma).survival(contract.times)
    loading = np.log(constant / hg.CIR(1, model.kappa, model.theta, model.sigma).survival(contract.times))
    edges = np.linspace(*np.sqrt(law.ppf([1e-15, 1 - 1e-12])), 100_001) ** 2
    survival = constant * np.exp(-np.outer((edges[1:] + edges[:-1]) / 2, loading))
    values = survival @ (strike * contract.annuity[0] - 6000 * contract.protection[0])
    return model.survival(expiry) * np.maximum(values, 0) @ np.diff(law.cdf(edges))


@pytest.mark.parametrize(
    ("model", "expiry"),
    [(hg.CIR(0.02, 0.5, 0.02, 0.01), 0.25), (hg.CIR(0.02, 0.5, 0.02, 0.3), 0.25), (hg.CIR(3, 0.05, 1, 0.6), 0.5)],
    ids=["huge non-centrality", "Feller broken", "distressed"],
)
def test_cir_corners_match_the_chi_squared_law(model, expiry):
    found = smile(model, expiry=expiry, moneyness=[0.6, 0.98, 1, 1.02, 1.3], kind="receiver")
    expected = [cir_by_quadrature(model, expiry, strike) for strike in found.strike_bp.values]
    np.testing.assert_allclose(found.price_bp, expected, atol=1e-4)


@pytest.mark.parametrize("model", [hg.CIR(0.24, 0.65, 0.17, 0.47), hg.GammaOU(0.18, 1.03, 0.16, 0.17)], ids=repr)
def test_the_papers_own_method_agrees(model):
    """Plain paths with time steps, the knock-out as exp(-∫λ), and front-end protection for the rest."""
    times, contract = np.linspace(0, 1, 101), legs(ROTI, (5.0,), 1.0)
    paths = model.sample(times, 20_000, seed=5)
    alive, others = np.exp(-np.trapezoid(paths, times)), list(model.parameters.values())[1:]
    constant, one = (type(model)(start, *others).survival(contract.times) for start in (0, 1))
    value = constant * (one / constant) ** paths[:, -1:] @ (6000 * contract.protection[0] - 950 * contract.annuity[0])
    for knock_out in (True, False):
        payoffs = alive * np.maximum(value, 0) + (not knock_out) * (1 - alive) * 6000 * np.exp(-0.02)
        price = smile(model, strikes_bp=[950], knock_out=knock_out).price_bp.item()
        assert abs(payoffs.mean() - price) < 4 * payoffs.std() / np.sqrt(payoffs.size)


@pytest.mark.parametrize("method", ["exact", "mc"])
def test_a_certain_intensity_gives_intrinsic_value(method):
    found = smile(hg.CIR(0.02, 0.5, 0.04, 0), moneyness=[0.9, 1.1], method=method)
    np.testing.assert_allclose(found.price_bp, [0.1 * found.forward_bp * found.annuity, 0], atol=1e-10)
    assert found.implied_vol.values.tolist() == found.stderr_bp.values.tolist() == [0, 0]


def test_time_value_vanishes_in_proportion_to_sigma():
    vols = [
        smile(hg.CIR(0.02, 0.5, 0.04, sigma), moneyness=[1]).implied_vol.item() / sigma for sigma in (1e-4, 1e-6, 1e-8)
    ]
    np.testing.assert_allclose(vols, vols[0], rtol=1e-4)


def test_a_target_error_is_met_without_waste():
    model = model_of(SETS[9])
    found = smile(model, moneyness=[1, 1.2], method="mc", target_error_bp=0.2)
    assert 0.17 < found.stderr_bp.max() <= 0.2
    capped = smile(model, moneyness=[1], method="mc", target_error_bp=0.01, paths=10_000)
    assert capped.paths == 10_000
    assert capped.stderr_bp > 0.01


def test_strikes_share_their_paths_and_seeds_matter():
    one, both, other = (
        smile(model_of(SETS[9]), strikes_bp=strikes, method="mc", paths=9001, seed=seed).price_bp.values
        for strikes, seed in (([250], 1), ([200, 250], 1), ([250], 2))
    )
    assert one[0] == both[1] != other[0]


def test_an_unseen_tail_has_an_error_and_no_vol():
    found = smile(model_of(SETS[9]), moneyness=[8], method="mc", paths=1000)
    assert found.price_bp == 0
    assert found.stderr_bp > 0
    assert np.isnan(found.implied_vol).all()


def test_expiries_may_be_dates():
    by_date = hg.swaptions(model_of(SETS[9]), ISDA, ["2021-02-13"], "2025-12-20", [235])
    by_years = hg.swaptions(model_of(SETS[9]), ISDA, [1], 5, [235])
    assert by_date.sel(expiry="2021-02-13").price_bp.item() == by_years.price_bp.item()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "pde"}, "use exact or mc or tree"),
        ({"expiries": [0]}, "expiries must be above 0"),
        ({"expiries": ["2019-01-01"]}, "not after the trade date"),
        ({"strikes_bp": [-5]}, "strikes_bp must be finite and positive"),
        ({"moneyness": [1]}, "either strikes_bp or moneyness"),
        ({"kind": "call"}, "payer, receiver"),
        ({"paths": 3}, "paths must be"),
        ({"market": hg.Market(rate=0.02)}, "need a trade date"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        hg.swaptions(**{"model": model_of(SETS[0]), "market": ISDA, "expiries": [1], "strikes_bp": [40]} | change)


def test_relative_difference():
    np.testing.assert_array_equal(hg.relative_difference([3.0, 2, 1], [2.0, 3, 0]), [0.5, 0.5, np.nan])
