"""Fits of the regime-switching models to simulated option quotes."""

import numpy as np
import pytest
from support import ALLIANZ

import hazardgrid as hg
from hazardgrid.models.registry import BUILT_IN
from hazardgrid.storage.store.schema import meanings

MARKET = hg.Market(rate=0.011, recovery=0.4, date="2012-07-06")
EXPIRIES, STRIKES = ["2012-09-20", "2012-12-20", "2013-06-20", "2014-06-20"], [130, 150, 180, 240, 320]
GENERATOR = [[-0.5, 0.5], [1.5, -1.5]]
FREE = {"feller": False, "positive_shift": False}
DIFFUSIONS = hg.RegimeSwitching([hg.CIR(0.006, 0.5, 0.01, 0.09), hg.CIR(0.006, 0.8, 0.05, 0.27)], GENERATOR)
JUMPS = hg.RegimeSwitching(
    [hg.JumpCIR(0.006, 0.5, 0.01, 0.09, 0.03, 0.02), hg.JumpCIR(0.006, 0.8, 0.02, 0.15, 0.5, 0.04)], GENERATOR
)


@pytest.fixture(scope="module")
def hazards():
    return hg.hazard_curve(ALLIANZ, MARKET)


@pytest.fixture
def quoted(write, hazards):
    def simulate(base, method="auto"):
        prices = hg.swaptions(hg.Shifted(base, hazards), MARKET, EXPIRIES, 5, STRIKES, method)["price_bp"]
        file = write("o.csv", prices.to_dataframe().reset_index().to_csv(index=False))
        return hg.read_option_quotes(file, date="2012-07-06", contract="single-name", kind="payer")

    return simulate


def best(model, starts, options, **settings):
    return hg.calibrate(ALLIANZ, model, MARKET, starts, options=options, **settings).isel(date=0, entity=0, solution=0)


def model_of(fit, hazards):
    first, *own, out, back = fit["parameters"].values
    regimes = [(hg.CIR if len(own) == 6 else hg.JumpCIR)(first, *each) for each in np.reshape(own, (2, -1))]
    return hg.Shifted(hg.RegimeSwitching(regimes, [[-out, out], [back, -back]]), hazards)


def test_a_known_model_is_recovered_with_its_generator(quoted, hazards):
    assert hg.Shifted(DIFFUSIONS, hazards).shift(np.linspace(0, 10, 10_001)).min() > 0
    options = quoted(DIFFUSIONS)
    fit = best("rs-cir++", 4, options)
    assert fit["rmse_bp"] < 0.005
    assert best("cir++", 4, options, **FREE)["rmse_bp"] > 0.5
    np.testing.assert_allclose(fit["parameters"], list(DIFFUSIONS.parameters.values()), rtol=0.01)
    unseen = [
        hg.swaptions(model, MARKET, [1.5, 3], 3, [160, 280])["price_bp"]
        for model in (model_of(fit, hazards), hg.Shifted(DIFFUSIONS, hazards))
    ]
    np.testing.assert_allclose(*unseen, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("generator", ["fit", GENERATOR])
def test_prices_with_jumps_from_the_tree_are_recovered(quoted, generator):
    fit = best("rs-jcir++", 8, quoted(JUMPS, "tree"), generator=generator)
    assert fit["rmse_bp"] < 0.02


def test_the_fit_is_no_worse_than_in_one_regime(quoted):
    """From its one start alone, which is that fit."""
    exact = quoted(hg.CIR(0.006, 0.3, 0.025, 0.12))
    assert best("rs-cir++", 1, exact)["rmse_bp"] < 0.002
    starts = hg.multistart(ALLIANZ, "rs-cir++", MARKET, 1, options=exact, generator=GENERATOR).squeeze()
    np.testing.assert_allclose(starts["initial_parameters"], [0.006, *[0.3, 0.025, 0.12] * 2, 0.5, 1.5], rtol=1e-3)


@pytest.mark.slow
def test_each_regime_meets_feller_and_the_shift_stays_positive(quoted, hazards):
    wild = hg.RegimeSwitching([hg.CIR(0.02, 0.3, 0.03, 0.2), hg.CIR(0.02, 0.3, 0.08, 0.6)], GENERATOR)
    options, times = quoted(wild), np.linspace(0, 10, 1001)
    bound, free = (best("rs-cir++", 2, options, generator=GENERATOR, **each) for each in ({}, FREE))
    model = model_of(bound, hazards)
    assert all(each.sigma**2 <= 2 * each.kappa * each.theta for each in model.base.regimes)
    assert model.shift(times).min() > -1e-5
    assert bound["on_shift_boundary"]
    assert bound["on_feller_boundary"]
    assert free["rmse_bp"] < 0.01 < 1 < bound["rmse_bp"]
    assert free["least_shift"] == pytest.approx(hg.Shifted(wild, hazards).shift(times).min(), abs=2e-3)


def test_a_given_generator_is_held_even_at_zero(quoted):
    fit = best("rs-cir++", 1, quoted(DIFFUSIONS), generator=[[-0.7, 0.7], [0, 0]])
    assert fit["parameters"].sel(parameter=["switch_1_2", "switch_2_1"]).values.tolist() == [0.7, 0]
    assert np.isfinite(fit["rmse_bp"])


def test_without_a_history_there_is_no_generator_from_em(quoted):
    fit = best("rs-cir++", 1, quoted(DIFFUSIONS), generator="em")
    assert meanings(fit["status"])[fit["status"].item()] == "no regimes"
    assert fit["parameters"].isnull().all()


def test_swapping_the_regimes():
    values = np.array(list(JUMPS.parameters.values()))
    swapped = hg.RegimeSwitching(JUMPS.regimes[::-1], JUMPS.generator[::-1, ::-1])
    assert BUILT_IN["rs-jcir++"].chain.swapped(values).tolist() == list(swapped.parameters.values())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"generator": [[0.9, 0.1], [0.2, 0.8]]}, "regime_generator converts"),
        ({"generator": "em", "bounds": {"switch_1_2": 1}}, 'for generator = "fit"'),
        ({"bounds": {"kappa": 1}}, "did you mean 'kappa_"),
    ],
)
def test_bad_settings(quoted, settings, message):
    with pytest.raises(ValueError, match=message):
        best("rs-cir++", 1, quoted(DIFFUSIONS), **settings)
