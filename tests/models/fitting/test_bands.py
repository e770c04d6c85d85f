import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from support import MODELS, ROTI, ROTI_QUOTES, curve, reference

import hazardgrid as hg
from hazardgrid._examples.simulated import TENORS, simulate_quotes
from hazardgrid.models.history.series import DatedMean, realised_vol
from hazardgrid.pipeline.stages.bands import BandStatus
from hazardgrid.pipeline.stages.fitting.case import ToleranceRule

QUOTES = hg.read_quotes(ROTI_QUOTES)
TRUTHS = [hg.CIR(0.015, 0.3, 0.04, 0.13), hg.GammaOU(0.01, 0.3, 1.5, 40), hg.IGOU(0.01, 0.3, 0.3, 8)]


def band(quotes, model, strikes, expiry=1, **options):
    return hg.price_bands(quotes, model, ROTI, [expiry], 5, strikes, **options).isel(date=0, entity=0, expiry=0)


def ends(found, name):
    for end in ("low", "high"):
        for strike in (found.isel(strike=index) for index in range(found.sizes["strike"])):
            yield MODELS[name](*strike[f"{end}_parameters"].values), strike.strike_bp.item(), strike[f"{end}_bp"].item()


def rmse(model, quotes):
    return float(np.sqrt(((hg.par_spreads(model, ROTI, quotes.tenor) - quotes.spread_bp) ** 2).mean()))


@pytest.mark.parametrize(
    ("key", "witnesses"),
    list(reference("band-witnesses").groupby(["entity", "model"])),
    ids=lambda key: "-".join(key) if isinstance(key, tuple) else "",
)
def test_bands_cover_the_witnesses_and_their_ends_are_real_fits(key, witnesses):
    quotes = QUOTES.sel(entity=key[0])
    found = band(quotes, key[1], witnesses.strike_bp.unique())
    assert found.tolerance_bp == pytest.approx(witnesses.tolerance_bp.iloc[0], abs=1e-4)
    assert found.low_bp <= witnesses.price_bp.min() + 1e-3
    assert found.high_bp >= witnesses.price_bp.max()
    assert found.low_vol <= found.best_vol <= found.high_vol
    for model, strike, price in ends(found, key[1]):
        assert rmse(model, quotes) <= found.tolerance_bp
        assert hg.swaptions(model, ROTI, 1, 5, strike).price_bp.item() == pytest.approx(price, abs=1e-9)
        assert key[1] != "cir" or 2 * model.kappa * model.theta >= model.sigma**2


@pytest.mark.parametrize(
    ("entity", "name", "terms"),
    [("RBS", "cir", {}), ("NBG", "gamma-ou", {"knock_out": False}), ("Nestle", "ig-ou", {"kind": "receiver"})],
)
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP's own steps, in scipy 1.15
def test_a_general_optimiser_finds_no_wider_band(entity, name, terms):
    quotes = QUOTES.sel(entity=entity)
    found = band(quotes, name, None, moneyness=[0.9, 1.3], **terms)
    best = np.log(hg.calibrate(quotes, name, ROTI).parameters.values[0, 0, -1])
    limits = np.log(list(MODELS[name].bounds.values()))
    conditions = [lambda x: 1 - rmse(MODELS[name](*np.exp(x)), quotes) / found.tolerance_bp.item()]
    conditions += [lambda x: np.log(2) + x[1] + x[2] - 2 * x[3]] * (name == "cir")
    checked = 0
    for (model, strike, price), sign in zip(ends(found, name), (1, 1, -1, -1), strict=True):

        def objective(x, strike=strike, sign=sign):
            return sign * hg.swaptions(MODELS[name](*np.exp(x)), ROTI, 1, 5, strike, **terms).price_bp.item() / strike

        for start in (best, np.log(list(model.parameters.values()))):
            result = minimize(
                objective,
                start,
                method="SLSQP",
                bounds=limits,
                constraints=[{"type": "ineq", "fun": each} for each in conditions],
                options={"maxiter": 30},
            )
            if all(each(result.x) > -1e-6 for each in conditions):
                checked += 1
                assert result.fun * strike >= sign * price - 0.002 * price - 0.01
    assert checked >= 4


@pytest.mark.parametrize("truth", TRUTHS, ids=repr)
def test_the_true_price_lies_in_the_band(truth):
    quotes = simulate_quotes({"X": truth}, ROTI, pd.date_range("2020-01-01", periods=20, freq="30D"), seed=3)
    quotes["spread_bp"] += np.random.default_rng(0).uniform(-0.6, 0.6, quotes.spread_bp.shape)
    found = hg.price_bands(quotes, truth.name, ROTI, [0.5, 2], moneyness=[0.8, 1, 1.5], tolerance_bp=0.6)
    for row, intensity in enumerate(quotes.intensity.values[:, 0]):
        today = type(truth)(intensity, *list(truth.parameters.values())[1:])
        for own in (found.isel(date=row, entity=0, expiry=column) for column in range(2)):
            prices = hg.swaptions(today, ROTI, own.expiry.item(), 5, own.strike_bp).price_bp.values[0]
            assert ((own.low_bp <= prices + 1e-4) & (prices <= own.high_bp + 1e-4)).all()


def test_with_bid_and_ask_every_end_lies_between_them():
    spreads = hg.par_spreads(TRUTHS[1], ROTI, TENORS).values
    quotes = curve(TENORS, spreads + 0.5, bid_bp=spreads - 1, ask_bp=spreads + 2)
    found = band(quotes, "gamma-ou", [150, 200])
    assert found.tolerance_rule == ToleranceRule.BID_ASK
    for model, _, _ in ends(found, "gamma-ou"):
        errors = hg.par_spreads(model, ROTI, TENORS).values - spreads
        assert -1 <= errors.min() <= errors.max() <= 2
        assert rmse(model, quotes) <= found.tolerance_bp
    assert (found.high_bp > band(quotes, "gamma-ou", [150, 200], bid_ask=False).high_bp).all()

    rbs = QUOTES.sel(entity="RBS")
    tight = band(rbs.assign(bid_bp=rbs.spread_bp - 1, ask_bp=rbs.spread_bp + 1), "cir", [235])
    assert tight.tolerance_rule == ToleranceRule.NEAR_BEST_AS_NO_FIT_IS_INSIDE_BID_ASK


def test_the_band_grows_with_the_tolerance_and_across_models():
    quotes = QUOTES.sel(entity="NBG")
    none, narrow, wide = (band(quotes, "ig-ou", [950], tolerance_bp=each) for each in (20, 23, 30))
    assert none.status == BandStatus.NO_FIT_WITHIN_TOLERANCE
    assert np.isnan(none.high_bp)
    assert wide.low_bp < narrow.low_bp < narrow.high_bp < wide.high_bp
    across = band(quotes, ["ig-ou", "gamma-ou"], [950])
    xr.testing.assert_equal(across[["low_bp", "high_bp"]], band(quotes, "gamma-ou", [950])[["low_bp", "high_bp"]])
    assert across.attrs["models"][across.high_model.item()] == "gamma-ou"


@pytest.mark.parametrize("truth", TRUTHS, ids=repr)
def test_an_anchor_recovers_the_volatility_parameter_and_narrows_the_band(truth):
    spreads = hg.par_spreads(truth, ROTI, TENORS)
    quotes = (
        spreads + xr.DataArray(np.random.default_rng(1).normal(0, 0.3, (12, 8)), dims=("entity", "tenor"))
    ).assign_coords(entity=range(12))
    vol = hg.swaptions(truth, ROTI, 1, moneyness=1).implied_vol.item()
    free, anchored = (hg.calibrate(quotes, truth.name, ROTI, anchor_vol=each) for each in (None, vol))
    misses = [abs(each.parameters[..., 3] / list(truth.parameters.values())[3] - 1) for each in (free, anchored)]
    # Frequent small jumps and rare large ones can give the same vol; where both fit, both are solutions.
    assert misses[1].min("solution").max() < 0.05
    assert misses[1][..., 0].median() < 0.05 < misses[0][..., 0].median()
    np.testing.assert_allclose(anchored.atm_vol[..., 0], vol, atol=0.002)
    assert (free.rmse_bp[..., 0] <= anchored.rmse_bp[..., 0]).all()
    widths = [
        each.high_bp - each.low_bp
        for each in (band(quotes, truth.name, None, moneyness=[1, 1.4], anchor_vol=v) for v in (None, vol))
    ]
    assert (widths[1] < widths[0] * [1 / 3, 1]).all()


def test_the_realised_vol_anchor_recovers_sigma():
    market = hg.Market(rate=0.02)
    quotes = simulate_quotes(
        dict.fromkeys("ABCD", TRUTHS[0]), market, pd.bdate_range("2021-01-04", periods=130), noise=0.001
    )
    found = hg.calibrate(quotes, "cir", market, anchor_vol="realised", feller=False, starts=8)
    assert (found.status[:10] == 8).all()
    assert found.parameters.sel(parameter="sigma", solution=0)[65:].mean() == pytest.approx(0.13, rel=0.1)


def test_realised_vol_counts_gaps_and_skips_rolls():
    days = np.delete(np.arange(40), [5, 6, 7])
    spreads = 100 * np.exp(np.cumsum(np.append(0, 0.01 * np.sqrt(np.diff(days)))) + 0.3 * (days > 20))
    assert realised_vol(days, spreads, (days > 20).astype(int)) == pytest.approx(0.01 * np.sqrt(365))
    assert np.isnan(realised_vol(days[:5], spreads[:5]))


def test_standard_errors_allow_for_overlap_and_for_correlated_names():
    rng, days, found = np.random.default_rng(0), 7 * np.arange(260), []
    for _ in range(400):
        overlapping = np.convolve(rng.standard_normal(272), np.ones(13), "valid")
        found.append(DatedMean(days).add(overlapping[:, None] + 0.1 * rng.standard_normal((260, 5))).with_error(91))
    means, errors = np.transpose(found)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(means.std(), rel=0.15)
