"""The time-changed models in calibrations and studies."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import curve, market_data

import hazardgrid as hg
from benchmarks.studies.clocks import CORPORATES, repricing_errors_bp
from benchmarks.studies.option_models import itraxx_inputs

MARKET = hg.Market(date="2024-03-20", rate=0.03, recovery=0.4)
HUMPED = curve([0.5, 1, 3, 5, 10], [40, 260, 230, 200, 180])
EXPIRIES, STRIKES = ["2024-06-20", "2025-03-20"], [150.0, 200, 260, 340]
TRUTH = hg.TimeChanged(hg.CIR(0.05, 0.3, 0.04, 0.25), hg.hazard_curve(HUMPED, MARKET))


def simulated_options():
    smiles = hg.swaptions(TRUTH, MARKET, EXPIRIES, 5, STRIKES)
    table = smiles["price_bp"].to_dataframe().reset_index().rename(columns={"strike": "strike (bp)"})
    return table.assign(date="2024-03-20", entity="A", expiry=table["expiry"].astype(str), kind="payer")


@pytest.fixture(scope="module")
def done(client, tmp_path_factory):
    quotes = HUMPED.expand_dims(entity=["A"], date=[pd.Timestamp("2024-03-20")])
    study = {
        "models": ["tc-cir"],
        "quotes": quotes,
        "options": {"path": simulated_options(), "contract": "single-name"},
        "market": {"rate": 0.03},
        "calibration": {"option_starts": 2, "solutions": 1},
        "swaptions": {"expiries": [0.5], "strikes_bp": [220.0], "methods": ["exact", "mc"], "paths": 8192},
        "stability": {"cures": ["hold"], "draws": 2},
        "contracts": {"bermudan": {"type": "swaption", "expiries": [0.5, 1], "strike_bp": 220, "steps": 400}},
    }
    store = tmp_path_factory.mktemp("clock") / "s.zarr"
    return hg.run(study, store, client), store


def test_a_fit_finds_the_model_behind_the_quotes_up_to_its_scale():
    options = hg.read_option_quotes(simulated_options(), contract="single-name")
    fit = hg.calibrate(HUMPED, "tc-cir", MARKET, 2, solutions=1, options=options).squeeze()
    scale = fit["parameters"].values / TRUTH.base.row()
    assert fit["rmse_bp"] < 0.05
    assert scale == pytest.approx(scale[0], rel=0.03)
    assert not fit["on_bound"]


@pytest.mark.slow
def test_the_stages_price_with_that_fit(done):
    tree, store = done
    exact = hg.swaptions(TRUTH, MARKET, 0.5, 5, 220)["price_bp"].item()
    bermudan = hg.price(TRUTH, MARKET, hg.Swaption([0.5, 1], 5, 220), steps=400)["price_bp"].item()
    simulated, band = tree["checks/mc/tc-cir"], tree["bands/tc-cir"]
    assert tree["swaptions/tc-cir"]["price_bp"].item() == pytest.approx(exact, abs=0.1)
    assert abs(simulated["price_bp"].item() - exact) < 4 * simulated["stderr_bp"].item() + 0.1
    assert exact - 3 < band["low_bp"].item() < exact < band["high_bp"].item() < exact + 3
    assert tree["prices/tc-cir"]["price_bp"].item() == pytest.approx(bermudan, abs=0.1)
    assert tree["stability/tc-cir"]["singular_value_bp"].count() == 3
    assert "Fit against the option quotes" in hg.report(store).read_text()


@pytest.mark.parametrize("model", ["tc-cir", "tc-jcir", "tc-gamma-ou", "tc-ig-ou"])
def test_an_anchor_is_met_on_a_curve_that_no_one_factor_model_follows(model):
    fit = hg.calibrate(HUMPED, model, MARKET, 2, solutions=1, anchor_vol=0.6)
    assert fit["atm_vol"].item() == pytest.approx(0.6, abs=0.01)


def test_without_options_or_an_anchor_nothing_decides_the_parameters():
    with pytest.raises(hg.ModelError, match="give it option quotes or an anchor_vol"):
        hg.calibrate(HUMPED, "tc-cir", MARKET)


@pytest.mark.slow
def test_the_itraxx_quotes_of_2008():
    plain, jumps = (hg.calibrate(model=each, solutions=1, **itraxx_inputs()) for each in ("tc-cir", "tc-jcir"))
    assert jumps["inside_count"].values.ravel().tolist() == [20, 20]
    assert plain["inside_count"].values.ravel().tolist() == [20, 18]
    assert np.all(plain["rmse_bp"] < 3.3)


@pytest.mark.slow
@pytest.mark.parametrize("start", [(0.06, 0.7, 0.54), (0.5, 0.1, 0.7), (0.005, 5, 0.4)])
def test_no_parameters_of_tc_cir_put_all_of_crossover_inside_bid_and_ask(start):
    """The least largest distance from the middle, in half-widths of 5 and 7 bp, is just above 1."""
    inputs = itraxx_inputs()
    quotes, options = (inputs[name].sel(entity="Xover").squeeze("date") for name in ("quotes", "options"))
    market = dataclasses.replace(inputs["market"], date="2008-10-17")
    hazards, (bids, asks) = hg.hazard_curve(quotes, market), (options[side].values for side in ("bid_bp", "ask_bp"))
    terms = (hg.Index(coupon_bp=560), options["expiry_years"].values, 5, options["strike_bp"].values[0])

    def room(point):
        model = hg.TimeChanged(hg.CIR(hazards.hazards[0], *np.exp(point[:3])), hazards)
        distances = (2 * hg.index_options(model, market, *terms)["price_bp"].values - bids - asks) / (asks - bids)
        return np.append(point[3] - distances, point[3] + distances)

    limits = {"bounds": [(-9, 3)] * 3 + [(0, None)], "constraints": {"type": "ineq", "fun": room}}
    least = optimize.minimize(lambda point: point[3], [*np.log(start), 30], method="SLSQP", **limits)
    assert least.fun == pytest.approx(1.0015, abs=5e-4)


@pytest.mark.slow
def test_a_sample_of_the_real_curves_is_repriced():
    for name in (CORPORATES, "cdx-options/ig/constituents.txt", "ibm-daily"):
        quotes = hg.read_quotes(market_data(name)).isel(date=slice(None, None, 12))
        assert max(repricing_errors_bp(quotes)) < 1e-8


@pytest.mark.slow
def test_either_constraint_alone_leaves_a_shifted_fit_of_them_sound():
    def errors(**constraints):
        return hg.calibrate(model="cir++", starts=4, solutions=1, **itraxx_inputs(), **constraints)["rmse_bp"].values

    assert errors().min() > 70
    assert max(errors(feller=False).max(), errors(positive_shift=False).max()) < 3


@pytest.mark.slow
def test_on_a_steep_curve_the_vol_has_a_ceiling_and_a_higher_anchor_is_flagged():
    steep = curve([0.5, 1, 3, 5, 7, 10], [30, 70, 220, 360, 530, 660])
    at_expiry, at_maturity = hg.hazard_curve(steep, MARKET).cumulated_hazard([1, 6])
    fit = hg.calibrate(steep, "tc-cir", MARKET, 8, solutions=1, anchor_vol=0.5)
    assert fit["anchor_missed"].item()
    assert fit["atm_vol"].item() == pytest.approx(np.sqrt(2 * at_expiry) / at_maturity, rel=0.25)
