"""The Ritchken-Sankarasubramanian model with a σ that is piecewise constant in time. All quotes are simulated."""

import numpy as np
import pandas as pd
import pytest
from support import curve

import hazardgrid as hg
from benchmarks.baselines import cheyette as paper
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.registry import option_family

MARKET, CURVE = hg.Market(rate=0.04, recovery=0.4, date="2024-03-20"), hg.HazardCurve([5], [0.04])
MONEYNESS = np.array([0.8, 1, 1.4])


def smiles(model, expiries=(0.25, 0.6, 1.0), **terms):
    return hg.swaptions(model, MARKET, list(expiries), moneyness=MONEYNESS, **terms)


@pytest.mark.parametrize("sigma", [[0.4, 1.0, 0.6], [1.2, 0.1, 0.3], [0.0, 0.9, 0.9], [0.02, 0.0, 1.0]], ids=str)
def test_the_grid_and_the_paths_agree(sigma):
    model = hg.CheyetteRS(CURVE, sigma, 0.3, until=[0.25, 0.7])
    grid, paths = smiles(model), smiles(model, method="mc", paths=8192)
    assert grid["stderr_bp"].max() < 0.02
    assert (abs(grid["price_bp"] - paths["price_bp"]) < 4 * paths["stderr_bp"] + 0.02).all()


def test_euler_paths_give_the_same_prices():
    def volatility(time, x, phi):
        return (0.4 if time < 0.3 else 1.0) * np.maximum(x + 0.04, 0)

    strip = OptionMarket(MARKET, CURVE, 0.4).strip(219 / 365, 5.0, MONEYNESS, relative=True)
    prices, errors = paper.payers(strip, 0.3, *paper.euler(volatility, 0.3, 0.6, 100, 40_000, np.random.default_rng(0)))
    grid = smiles(hg.CheyetteRS(CURVE, [0.4, 1.0], 0.3, until=[0.3]), [0.6])["price_bp"].values[0]
    assert np.all(abs(grid - prices) < 4 * errors)


def test_equal_pieces_and_pieces_after_expiry_change_nothing():
    constant = smiles(hg.CheyetteRS(CURVE, 0.7, 0.1))["price_bp"]
    for sigma, until in (([0.7], []), ([0.7, 0.7, 0.7], [0.1, 0.6]), ([0.7, 5, 0.7, 3], [0.5, 0.5, 1.5])):
        np.testing.assert_allclose(
            smiles(hg.CheyetteRS(CURVE, sigma, 0.1, until=until))["price_bp"], constant, atol=0.01
        )


def test_a_sweep_moves_one_piece_or_all():
    model, payer = hg.CheyetteRS(CURVE, [0.4, 1.0], 0.1, until=[0.5]), hg.Swaption(1.0, moneyness=1)
    constant = hg.price(hg.CheyetteRS(CURVE, 0.4, 0.1), MARKET, payer)["price_bp"].item()
    for grid in ({"sigma_2": [0.4]}, {"sigma": [0.4]}, {"until_1": [2.0]}):
        assert hg.sweep(model, MARKET, payer, grid)["price_bp"].item() == pytest.approx(constant, abs=0.01)


def test_a_fit_meets_the_term_structure_at_the_money_despite_a_skew():
    quotes, expiries, vols = curve([5], [240]), [73 / 365, 146 / 365, 292 / 365], np.array([0.4, 0.6, 0.5])
    hazards = hg.hazard_curve(quotes, MARKET)
    forwards = smiles(hg.CheyetteRS(hazards, 0.5, 0.0), expiries)["forward_bp"].values
    rows = [
        ("2024-03-20", expiry, forward * each, 100 * (vol + 0.3 * (each - 1) ** 2 + 0.2 * (each - 1)))
        for expiry, forward, vol in zip(["73D", "146D", "292D"], forwards, vols, strict=True)
        for each in MONEYNESS
    ]
    options = hg.read_option_quotes(
        pd.DataFrame(rows, columns=["date", "expiry", "strike (bp)", "mid vol"]), contract="single-name"
    )
    constant, fit = (
        hg.calibrate(quotes, name, MARKET, 2, solutions=1, options=options).squeeze()
        for name in ("cheyette-rs", "cheyette-rs-piecewise")
    )
    assert abs(constant["model_vol"][:, 1] - vols).max() > 0.05
    values = fit["parameters"].to_series()
    model = hg.CheyetteRS(hazards, values.filter(like="sigma"), values["kappa"], until=values.filter(like="until"))
    assert model.until[:3] == pytest.approx([*expiries[:2], 100])
    np.testing.assert_allclose(smiles(model, expiries)["implied_vol"][:, 1], vols, atol=5e-4)


def test_a_surface_with_more_expiries_than_pieces_keeps_its_first_and_last():
    held = option_family("cheyette-rs-piecewise").held_for(np.arange(1, 32) / 12)
    assert list(held.values()) == pytest.approx(np.arange(1, 30, 2) / 12)


@pytest.mark.parametrize(
    ("sigma", "until", "message"),
    [
        ([0.4, 0.5], [], "a time for each sigma but the last, not 0 for 2"),
        (0.4, [1], "not 1 for 1"),
        ([], [], "not 0 for 0"),
        ([0.4, -0.5], [1], "sigma must be non-negative"),
        ([0.4, 0.5, 0.6], [1, 0.5], "do not fall"),
        ([0.4, 0.5], [0], "positive years"),
        ([0.4, 0.5], ["2025-01-01"], "until must be"),
    ],
)
def test_bad_arguments(sigma, until, message):
    with pytest.raises(ValueError, match=message):
        hg.CheyetteRS(CURVE, sigma, 0.1, until=until)
