"""Fits of the curve-matching models, and their bands."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import ALLIANZ, ROOT, curve

import hazardgrid as hg

MARKET = hg.Market(rate=0.011, recovery=0.4, date="2012-07-06")
EXAMPLE = ROOT / "api/_examples/cheyette"
STRIKES = [120, 150, 180, 240]


@pytest.fixture(scope="module")
def hazards():
    return hg.hazard_curve(ALLIANZ, MARKET)


@pytest.fixture(scope="module")
def paper():
    options = hg.read_option_quotes(
        EXAMPLE / "options.csv",
        date="2008-10-17",
        contract="index",
        kind="payer",
        coupon_bp={"Main": 120, "Xover": 560},
    )
    return (
        hg.read_quotes(EXAMPLE / "quotes.csv"),
        hg.Market(rate=hg.read_rates(EXAMPLE / "rates.csv"), recovery=0.4, date="2008-10-17"),
        options,
    )


@pytest.fixture
def quoted(write):
    def simulate(model, half_width=0.5):
        prices = (
            hg.swaptions(model, MARKET, ["2012-12-20", "2013-06-20"], 5, STRIKES)["price_bp"]
            .to_dataframe()
            .reset_index()
        )
        sides = {"bid_bp": np.maximum(prices["price_bp"] - half_width, 0), "ask_bp": prices["price_bp"] + half_width}
        file = write("o.csv", pd.DataFrame({**prices, **sides}).to_csv(index=False))
        return hg.read_option_quotes(file, date="2012-07-06", contract="single-name", kind="payer")

    return simulate


def best(fits):
    return fits.isel(date=0, entity=0, solution=0)


@pytest.mark.parametrize("errors", ["price", "relative", "vol", "bid-ask"])
def test_a_simulated_surface_gives_back_its_parameters(hazards, quoted, errors):
    fit = best(
        hg.calibrate(
            ALLIANZ, "cheyette-rs", MARKET, 4, options=quoted(hg.CheyetteRS(hazards, 1.1, 0.15)), errors=errors
        )
    )
    np.testing.assert_allclose(fit["parameters"], [1.1, 0.15, 1, 10], atol=2e-3)
    assert (fit["inside_count"], fit["two_sided_count"], fit["converged"]) == (8, 8, True)


def test_the_elasticity_can_be_freed(hazards, quoted):
    options = quoted(hg.CheyetteRS(hazards, 0.3, 0.1, m=0.7))
    fit = best(hg.calibrate(ALLIANZ, "cheyette-rs", MARKET, 4, options=options, bounds={"m": (0.3, 1.5)}))
    np.testing.assert_allclose(fit["parameters"][:3], [0.3, 0.1, 0.7], atol=0.01)


def test_the_shift_and_feller_are_constraints_that_can_be_lifted(hazards, quoted):
    truth = hg.Shifted(hg.CIR(0.02, 0.2, 0.04, 0.25), hazards)
    options, times = quoted(truth), np.linspace(0, 10, 2001)
    assert truth.shift(times).min() < -0.005
    held, free = (
        best(hg.calibrate(ALLIANZ, "cir++", MARKET, 4, options=options, positive_shift=on, feller=on))
        for on in (True, False)
    )
    _, kappa, theta, sigma = held["parameters"].values
    assert hg.Shifted(hg.CIR(*held["parameters"].values), hazards).shift(times).min() > -1e-6
    assert 2 * kappa * theta >= sigma**2
    assert held["on_shift_boundary"] and held["on_feller_boundary"]
    assert free["rmse_bp"] < 0.02 < 5 < held["rmse_bp"]
    assert free["least_shift"] < -0.005


def test_the_least_shift_is_what_slsqp_finds(hazards):
    times = np.sort(np.concatenate([np.linspace(0, hazards.maturities[-1], 1500), hazards.maturities[:-1] + 1e-9]))

    def shift(logs):
        return hg.Shifted(hg.CIR(*np.exp(logs)), hazards).shift(times)

    constraints = {"type": "ineq", "fun": lambda x: np.append(100 * shift(x), np.log(2) + x[1] + x[2] - 2 * x[3])}
    theirs = optimize.minimize(
        lambda x: 1e4 * np.trapezoid(shift(x) ** 2, times),
        np.log([0.005, 0.2, 0.02, 0.05]),
        method="SLSQP",
        constraints=constraints,
        options={"eps": 1e-5},
    )
    fit = best(hg.calibrate(ALLIANZ, "cir++", MARKET))
    assert fit["shift_integral"].item() == pytest.approx(theirs.fun / 1e4, rel=0.01)
    assert fit["least_shift"] > -1e-6


@pytest.mark.parametrize("model", ["jcir++", "gamma-ou++", "ig-ou++", "cheyette-rs"])
def test_an_anchor_sets_the_vol(model):
    fit = best(hg.calibrate(ALLIANZ, model, MARKET, 4, anchor_vol=0.25))
    assert fit["atm_vol"].item() == pytest.approx(0.25, abs=0.01)
    assert not fit["anchor_missed"]


def test_what_cannot_be_met_is_said():
    assert best(hg.calibrate(ALLIANZ, "cir++", MARKET, 4, anchor_vol=0.8))["anchor_missed"]
    fits = hg.calibrate(ALLIANZ, "cir++", MARKET, 2, bounds={"lambda0": (0.05, 1)})
    assert (fits["status"].item(), fits["parameters"].count()) == (12, 0)
    assert hg.calibrate(curve([1, 3], [500, 100]), "cir++", MARKET)["status"].item() == 9
    with pytest.raises(ValueError, match="give it option quotes or an anchor_vol"):
        hg.calibrate(ALLIANZ, "cheyette-rs", MARKET)


def test_strikes_in_the_wrong_unit_give_a_status_and_curve_models_refuse_options(hazards, quoted):
    options = quoted(hg.CheyetteRS(hazards, 1.1, 0.15))
    wrong = options.assign(strike_bp=options["strike_bp"] / 100)
    assert hg.calibrate(ALLIANZ, "cheyette-rs", MARKET, options=wrong)["status"].item() == 11
    with pytest.raises(ValueError, match="fitted to the CDS curve alone"):
        hg.calibrate(ALLIANZ, "cir", MARKET, options=options)


@pytest.mark.parametrize(("model", "published"), [("cheyette-rs", [3.45, 7.67]), ("cheyette-aadp", [4.20, 28.08])])
def test_the_paper_s_errors_are_beaten(paper, model, published):
    fits = hg.calibrate(paper[0], model, paper[1], 2, options=paper[2], solutions=1).isel(date=0, solution=0)
    assert np.all(fits["rmse_bp"] < np.minimum(published, 1.6))
    assert fits["inside_count"].values.tolist() == [20, 20]
    assert fits["fresh_error_bp"].max() < 0.5  # the gap between two simulations, each with its own error
    assert fits["stderr_bp"].max() < 0.3


def test_the_valley_runs_diagonally_through_the_best_fit(paper):
    fit = best(hg.calibrate(paper[0], "cheyette-rs", paper[1], 2, options=paper[2]))
    errors = fit["valley_rmse_bp"].values
    assert np.all(errors.argmin(axis=1) == 6)
    assert np.all(np.diff(fit["valley_scale"][:, 6]) > 0)
    assert errors[6, 6] == errors.min() == pytest.approx(fit["rmse_bp"].item(), abs=0.01)


@pytest.mark.parametrize("bid_ask", [True, False])
def test_a_band_covers_a_brute_force_grid_and_its_ends_fit(paper, bid_ask):
    quotes, market, options = paper[0].sel(entity=["Main"]), paper[1], paper[2].sel(entity="Main")
    band = hg.price_bands(
        quotes, "cheyette-rs", market, [1], 5, [120, 300], options=options, bid_ask=bid_ask, starts=2
    ).isel(date=0, entity=0, expiry=0)
    hazards, index, own = hg.hazard_curve(quotes, market), hg.Index(coupon_bp=120), options.isel(date=0)

    def fits(parameters):
        model = hg.CheyetteRS(hazards, *parameters)
        prices = hg.index_options(model, market, index, ["2008-12-20", "2009-03-20"], 5, own["strike_bp"][0])[
            "price_bp"
        ].values
        if bid_ask:
            return np.all((prices >= own["bid_bp"].values - 0.01) & (prices <= own["ask_bp"].values + 0.01))
        return (
            np.sqrt(np.mean((prices - (own["bid_bp"] + own["ask_bp"]).values / 2) ** 2))
            <= band["tolerance_bp"].item() + 0.005
        )

    def prices(parameters):
        return hg.index_options(hg.CheyetteRS(hazards, *parameters), market, index, [1], 5, [120, 300])[
            "price_bp"
        ].values[0]

    for end in ("low", "high"):
        for strike, parameters in enumerate(band[f"{end}_parameters"].values):
            assert fits(parameters)
            assert prices(parameters)[strike] == pytest.approx(band[f"{end}_bp"][strike].item(), abs=1e-6)
    scale = 1 if bid_ask else 0.25
    grid = [
        (1.205 * np.exp(2.62 * kappa + off), kappa)
        for kappa in scale * np.linspace(-0.12, 0.12, 13)
        for off in scale * np.linspace(-0.03, 0.03, 9)
    ]
    found = np.array([prices(each) for each in grid if fits(each)])
    assert 5 < len(found) < len(grid)
    assert np.all((found >= band["low_bp"].values - 0.1) & (found <= band["high_bp"].values + 0.1))


def test_bands_hold_the_true_price_and_an_anchor_narrows_them(hazards, quoted):
    truth = hg.Shifted(hg.JumpCIR(0.004, 0.3, 0.01, 0.07, 0.2, 0.02), hazards)
    terms, price = (MARKET, [2], 5, [250]), hg.swaptions(truth, MARKET, [2], 5, [250])["price_bp"].item()
    vol = hg.swaptions(truth, MARKET, [1], 5, moneyness=[1])["implied_vol"].item()
    bands = [
        hg.price_bands(ALLIANZ, "jcir++", *terms, starts=4, **given)
        for given in ({}, {"anchor_vol": vol}, {"options": quoted(truth, 0.2)})
    ]
    assert all(band["low_bp"].item() <= price <= band["high_bp"].item() for band in bands)
    assert np.all(np.diff([(band["high_bp"] - band["low_bp"]).item() for band in bands]) < 0)
    assert [band["tolerance_rule"].item() for band in bands] == [6, 5, 2]


def test_a_grid_of_starts_may_have_negative_speeds(paper):
    grid = {"sigma": [0.5, 2], "kappa": [-0.2, 0.4], "m": 1, "cap": 10}
    starts = hg.multistart(paper[0], "cheyette-rs", paper[1], grid, options=paper[2]).isel(date=0, entity=0)
    assert starts["initial_parameters"].sel(parameter="kappa").values.tolist() == [-0.2, 0.4, -0.2, 0.4]
    assert np.ptp(starts["objective"].values) < 0.01
