"""Sweeps and distributions from Python, against models that are built by hand and against known laws."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import hazardgrid as hg
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.distribution import SCORES, describe, moments
from hazardgrid.models.engines.model import parameter_names, with_parameters

MARKET = hg.Market(rate=0.03, recovery=0.4, convention="idealised")
CURVE, PAYER = hg.HazardCurve([2, 5], [0.02, 0.03]), hg.Swaption(1, 3)
CIR, RATE = hg.CIR(0.01, 0.3, 0.02, 0.1), hg.ShortRate(0.02, 0.4, 0.03, 0.05)
REGIMES = hg.RegimeSwitching([CIR, hg.CIR(0.01, 0.5, 0.05, 0.2)], [[-1, 1], [2, -2]])
FACTOR = hg.HJMFactor(sigma=0.01, kappa=0.3, rate_sigma=0.015, rate_kappa=0.2, rho_rate_spread=0.5)
GAUSSIAN = hg.HJM(FACTOR, CURVE, power=0, rate_power=0)
HULL_WHITE = hg.RegimeHullWhite(
    CURVE,
    sigma=[0.01, 0.01],
    kappa=0.3,
    rate_sigma=0.015,
    rate_kappa=0.2,
    correlation=0.5,
    generator=[[-1, 1], [2, -2]],
)
ONE_FACTOR = [
    CIR,
    hg.GammaOU(0.01, 0.4, 2.0, 80.0),
    hg.IGOU(0.01, 0.4, 0.3, 15.0),
    hg.JumpCIR(0.01, 0.3, 0.02, 0.1, 0.1, 0.02),
]
UNDER_FIXED_RATES = [*ONE_FACTOR, *(hg.Shifted(each, CURVE) for each in ONE_FACTOR), hg.CheyetteRS(CURVE, 0.6, 0.1)]


@pytest.mark.parametrize("model", UNDER_FIXED_RATES, ids=lambda model: model.name)
def test_a_swept_smile_is_that_of_the_model_built_by_hand(model):
    base = getattr(model, "base", model)
    name, value = list(base.parameters.items())[1]
    found = hg.sweep(model, MARKET, PAYER, {name: [value, 2 * value], "recovery": [0.2], "moneyness": [0.9, 1.2]})
    assert found["price_bp"].dims == (name, "recovery", "moneyness")
    changed = dataclasses.replace(base, **{name: 2 * value})
    changed = changed if base is model else hg.Shifted(changed, CURVE)
    expected = hg.swaptions(changed, dataclasses.replace(MARKET, recovery=0.2), 1, 3, moneyness=[0.9, 1.2])
    for variable in ("price_bp", "implied_vol"):
        np.testing.assert_allclose(found[variable][1, 0], expected[variable][0], rtol=1e-4)
    assert abs(found["price_bp"][0, 0, 1] / found["price_bp"][1, 0, 1] - 1) > 0.01


def test_a_number_picks_one_regime_and_a_bare_name_all():
    model = hg.SSRD(hg.Shifted(REGIMES, CURVE), [RATE, RATE], 0.1)
    values = {"sigma": 0.3, "sigma_2": 0.4, "switch_2_1": 5, "rate_theta_1": 0.07, "correlation": -1, "lambda0": 0.03}
    changed = with_parameters(model, values)
    assert [(each.sigma, each.kappa) for each in changed.intensity.base.regimes] == [(0.3, 0.3), (0.4, 0.5)]
    assert changed.intensity.base.generator.tolist() == [[-1, 1], [5, -5]]
    assert ([each.theta for each in changed.rate], changed.correlation) == ([0.07, 0.03], -1)
    assert set(REGIMES.parameters) <= set(parameter_names(model))
    two = with_parameters(hg.HJM([FACTOR, FACTOR], CURVE), {"hump_2": 0.1, "power": 1})
    assert ([each.hump for each in two.factors], two.power) == ([0, 0.1], 1)
    chain = with_parameters(HULL_WHITE, {"rate_sigma_2": 0.05, "switch": 3})
    assert (chain.rate_sigma.tolist(), chain.generator.tolist()) == ([0.015, 0.05], [[-3, 3], [3, -3]])


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (hg.SSRD(hg.Shifted(CIR, CURVE), RATE, 0.3), "rate_sigma", 0.05),
        (hg.CheyetteAADP(CURVE, 0.1, 1, 0.4, 1, 0.4, 0.5), "variance0", 0.4),
        (GAUSSIAN, "sigma", 0.01),
    ],
    ids=["ssrd", "cheyette", "hjm"],
)
def test_common_random_numbers_leave_neighbours_far_closer_than_their_error(model, name, value):
    first, second = (
        hg.sweep(model, MARKET, PAYER, {name: [value, value * 1.0001]}, "mc", paths=2048, seed=s) for s in (0, 1)
    )
    assert 0 < abs(np.diff(first["price_bp"]).item()) < 0.1 * first["stderr_bp"][0]
    assert first["price_bp"][0] == hg.price(model, MARKET, PAYER, "mc", paths=2048)["price_bp"] != second["price_bp"][0]


@pytest.mark.parametrize(
    ("model", "contract", "grid", "keywords", "message"),
    [
        (CIR, PAYER, {"sgima": [1]}, {}, "unknown parameter 'sgima'; did you mean 'sigma'"),
        (CIR, PAYER, {"sigma": [0.1, -1]}, {}, "at sigma = -1: cir: sigma must be non-negative"),
        (CIR, PAYER, {"sigma": [0.1, 0.1]}, {}, "twice"),
        (CIR, PAYER, {"sigma": []}, {}, "at least one value"),
        (CIR, PAYER, {"sigma": [np.nan]}, {}, "finite number"),
        (CIR, PAYER, {"sigma": [True]}, {}, "sigma cannot be True"),
        (CIR, PAYER, {"recovery": [0.4, 1]}, {}, "at recovery = 1: recovery is a decimal"),
        (CIR, PAYER, {"kind": ["payer", "call"]}, {}, "unknown kind 'call'"),
        (CIR, PAYER, {}, {}, "grid must map"),
        (CIR, PAYER, {"sigma": range(1000), "kappa": range(1000)}, {}, "the limit is"),
        (CIR, PAYER, {"sigma": [0.1]}, {"paths": 1000}, "paths would be ignored"),
        (CIR, [PAYER], {"sigma": [0.1]}, {}, "one contract"),
        (CIR, hg.BondDistribution(1, 2), {"sigma": [0.1]}, {}, "needs a model of forward rates"),
        (REGIMES, PAYER, {"switch_1_2": [1, -1]}, {}, "from regime 1 to 2 is negative"),
        (HULL_WHITE, hg.BondOption(1, 2), {"recovery": [0.1]}, {}, "recovery would be ignored"),
        (HULL_WHITE, hg.BondDistribution(1, 2), {"horizon": [1, 2]}, {}, "at horizon = 2: need 0 < horizon"),
        (GAUSSIAN, hg.BondOption(1, 2), {"power": [0, 0.5]}, {"method": "fourier"}, "at power = 0.5: no method"),
        (GAUSSIAN, PAYER, {"rho_rate_variance": [0, 0.9], "rho_spread_variance": [-0.5]}, {}, "0.9.*semi-definite"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(monkeypatch, model, contract, grid, keywords, message):
    monkeypatch.delattr("hazardgrid.pipeline.study.sweep_grid.Sweep.result")
    with pytest.raises(ModelError, match=message):
        hg.sweep(model, MARKET, contract, grid, **keywords)


def test_one_engine_serves_the_whole_grid():
    found = hg.sweep(hg.Shifted(CIR, CURVE), MARKET, hg.Loan(2, 500), {"prepayment": [False, True]}, steps=64)
    assert found.attrs["method"] == "tree"
    assert found["price_bp"].sel(prepayment=True) > found["price_bp"].sel(prepayment=False)


def test_a_point_that_cannot_be_priced_says_why_and_the_others_stand():
    found = hg.sweep(hg.Shifted(CIR, hg.HazardCurve([5], [20])), MARKET, PAYER, {"expiries": [0.1, 60]})
    assert found["price_bp"].notnull().values.tolist() == [True, False]
    assert "certain" in found["failure"].values[1]


def test_gaussian_bond_options_agree_between_the_two_forward_rate_models():
    grid = {"rate_sigma": [0.01, 0.02], "strike": [0.88, 0.9], "kind": ["call", "put"]}
    first, second = (hg.sweep(model, MARKET, hg.BondOption(1, 3), grid) for model in (GAUSSIAN, HULL_WHITE))
    np.testing.assert_allclose(first["price_bp"], second["price_bp"], atol=0.05)
    bonds = CURVE.survival([1, 3]) * np.exp(-0.03 * np.array([1, 3]))
    parity = first["price_bp"].sel(kind="call") - first["price_bp"].sel(kind="put")
    np.testing.assert_allclose(parity[0], 1e4 * (bonds[1] - first["strike"] * bonds[0]), atol=1e-4)


@pytest.mark.parametrize("contract", [hg.CDS(3), hg.PostponedCDS(3)], ids=["standard", "postponed"])
def test_a_cds_is_worth_nothing_at_its_fair_spread(contract):
    fair = hg.fair_spread(GAUSSIAN, MARKET, contract, paths=2048)
    struck = hg.price(GAUSSIAN, MARKET, dataclasses.replace(contract, coupon_bp=fair["coupon_bp"].item()), paths=2048)
    assert abs(struck["price_bp"]) < 0.01
    assert struck["stderr_bp"] / fair["stderr_bp"] == pytest.approx(2.75, rel=0.2)  # the annuity
    swept = hg.sweep(
        GAUSSIAN, MARKET, contract, {"rho_rate_spread": [0, 0.5]}, fair_coupon=isinstance(contract, hg.CDS), paths=2048
    )
    assert swept["coupon_bp"][1] == fair["coupon_bp"]
    # With the defaultable bonds held, the hazard rises by the covariance of the rate and the spread's integral.
    times = np.linspace(0.0005, 2.9995, 3000)
    rise = np.cumsum(0.5 * 0.015 * 0.01 * np.exp(-0.2 * times) * -np.expm1(-0.3 * times) / 0.3) * 0.001
    if isinstance(contract, hg.PostponedCDS):  # a period's discount then meets only the spreads before it
        rise = np.repeat(rise[::250], 250) * np.exp(-0.2 * (times % 0.25))
    expected = 6000 * np.average(rise, weights=CURVE.survival(times) * np.exp(-0.03 * times))
    assert abs(np.diff(swept["coupon_bp"]).item() - expected) < 4 * fair["stderr_bp"] + 0.02 * expected


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (GAUSSIAN, {"paths": 8192}),
        (HULL_WHITE, {"paths": 8192}),
        (hg.SSRD(hg.Shifted(CIR, CURVE), dataclasses.replace(RATE, sigma=0.15), 0.9), {"method": "mc", "paths": 8192}),
    ],
    ids=["hjm", "hjm-regimes", "ssrd"],
)
def test_payer_and_receiver_share_a_vol_under_correlated_rates(model, keywords):
    found = hg.sweep(model, MARKET, PAYER, {"kind": ["payer", "receiver"], "moneyness": [0.8, 1.3]}, **keywords)
    np.testing.assert_allclose(*found["implied_vol"], atol=0.002, equal_nan=False)
    assert (abs(found["forward_bp"] - found["coupon_bp"] / found["moneyness"]) > 0.3).all()


def test_hjm_smiles_are_those_of_the_cheyette_model_that_it_contains():
    model, terms = hg.HJM(hg.HJMFactor(sigma=0.5, kappa=0.2), CURVE, power=1), {"moneyness": [0.8, 1, 1.4]}
    for more in ({"kind": "receiver"}, {"knock_out": False}):
        found = hg.swaptions(model, MARKET, 1, 3, paths=8192, **terms, **more)
        exact = hg.swaptions(hg.CheyetteRS(CURVE, 0.5, 0.2), MARKET, 1, 3, **terms, **more)
        assert (abs(found["price_bp"] - exact["price_bp"]) < 4 * found["stderr_bp"]).all()
        np.testing.assert_allclose(found["implied_vol"], exact["implied_vol"], atol=0.02)


@pytest.mark.parametrize("model", [GAUSSIAN, HULL_WHITE], ids=lambda model: model.name)
def test_gaussian_rates_are_normal_and_their_bonds_lognormal(model):
    found = hg.bond_distribution(model, MARKET, 1, 3, paths=20_000)
    deviation = 0.015 * np.sqrt(-np.expm1(-0.4) / 0.4)
    rate, bond = found.sel(quantity="rate"), found.sel(quantity="bond")
    for name, expected in {"deviation": deviation, "skewness": 0, "kurtosis": 3}.items():
        assert abs(rate[name] - expected) < 4 * rate[f"{name}_se"]
    assert abs(bond["skewness"] - stats.lognorm(-deviation * np.expm1(-0.4) / 0.2).stats("s")) < 4 * bond["skewness_se"]
    np.testing.assert_allclose(((rate["quantiles"] - rate["mean"]) / deviation)[6:-6], SCORES[6:-6], atol=0.08)
    normal = stats.norm(rate["mean"].item(), deviation).pdf(rate["bin_centre"])
    np.testing.assert_allclose(rate["density"], normal, atol=0.1 * normal.max())
    assert found["mean"].sel(quantity="defaultable_bond") < found["mean"].sel(quantity="pseudo_bond")


def test_standard_errors_are_the_scatter_over_samples_of_a_skewed_law():
    samples = np.random.default_rng(1).beta(2, 8, (1000, 4000))
    values, errors = np.moveaxis([moments(each) for each in samples], 1, 0)
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0)), values.std(axis=0), rtol=0.08)
    np.testing.assert_allclose(values[0, 2:], [stats.skew(samples[0]), stats.kurtosis(samples[0], fisher=False)])


@given(st.floats(-100, 100), st.floats(0.01, 100))
def test_shape_does_not_depend_on_place_or_scale(place, scale):
    sample = np.random.default_rng(2).gamma(3, size=200)
    np.testing.assert_allclose(np.array(moments(place + scale * sample))[:, 2:], np.array(moments(sample))[:, 2:], 1e-6)


@pytest.mark.parametrize("sample", [np.full(999, 0.1), np.zeros(999), np.array([0.1, -np.inf, 0.2])])
def test_a_constant_or_an_infinite_sample_has_no_shape(sample):
    found = describe(sample)
    assert np.isnan([found["skewness"], found["kurtosis"], *found["density"]]).all()
