"""The band search is global, and a band depends on its own curve and option alone."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from band_scan import TENORS, fits_within, random_curves, scanned_band
from scipy.optimize import minimize
from support import MODELS, ROOT, ROTI, curve, market_data, model_of

import hazardgrid as hg
from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.fitting.bands.prices import Claim, rough_prices
from hazardgrid.models.fitting.bands.step import Step, ball_step
from hazardgrid.models.market.market import legs

WITNESSES = pd.read_csv(ROOT / "tests/reference/band-witnesses.csv")


@dataclasses.dataclass(frozen=True)
class OwnGammaOU(hg.AffineModel):
    name = "own-gamma-ou"
    bounds = {"lambda0": (1e-8, 5), "theta": (1e-2, 10), "a": (1e-3, 100), "b": (1, 1e3)}  # noqa: RUF012
    lambda0: float
    theta: float
    a: float
    b: float

    def exponent(self, t, u):
        loading = u * np.exp(-self.theta * t) - np.expm1(-self.theta * t) / self.theta
        logs = np.log((self.b + loading) / (self.b + u))
        return self.theta * self.a * (self.b * logs - t) / (1 + self.theta * self.b), loading

    def floor(self, t):
        return self.lambda0 * np.exp(-self.theta * t)


def quotes_of(witness):
    return curve(TENORS, witness[1:7])


def shortfalls(quotes, name, market, expiries, moneyness, **terms):
    """By how much the scan beats each band that it can check, after making sure that the band's ends are fits."""
    bands, gaps = hg.price_bands(quotes, name, market, expiries, moneyness=moneyness, **terms), []
    spreads = quotes.transpose(..., "tenor").values.reshape(*bands.status.shape, -1)
    for cell in map(tuple, np.argwhere(bands.status.values == 1)):
        band, used = bands.isel(date=cell[0], entity=cell[1]), np.isfinite(spreads[cell])
        today = market if market is ROTI else dataclasses.replace(market, date=band.date.values)
        contracts, tolerance_bp = legs(today, tuple(quotes.tenor.values[used].tolist())), band.tolerance_bp.item()
        family = MODELS[name].family()
        ends = family.to_points(np.reshape([band.low_parameters, band.high_parameters], (-1, 4)))
        errors = contracts.par_spreads_bp(family.survivals(ends, contracts.times), 0.4) - spreads[cell][used]
        assert np.sqrt(np.mean(errors**2, axis=1)).max() <= tolerance_bp
        points = fits_within(name, contracts, spreads[cell][used], 0.4, tolerance_bp)
        for column, expiry in enumerate(expiries if len(points) else ()):
            underlying = Underlying(legs(today, (5.0,), expiry), 0.4)
            low, high = scanned_band(name, points, underlying, band.strike_bp.values[column], **terms)
            gaps.append(np.maximum(band.low_bp.values[column] - low, high - band.high_bp.values[column]))
    return np.array(gaps)


@pytest.mark.parametrize("witness", list(WITNESSES.itertuples(index=False)), ids=lambda row: f"{row.model}-{row[1]}")
def test_the_witnesses_that_a_local_search_missed_lie_inside(witness):
    band = hg.price_bands(quotes_of(witness), witness.model, ROTI, [1], strikes_bp=[witness.strike_bp]).squeeze()
    assert band.tolerance_bp == pytest.approx(witness.tolerance_bp, abs=1e-3)
    assert band.low_bp <= hg.swaptions(model_of(witness), ROTI, 1, 5, witness.strike_bp).price_bp.item() <= band.high_bp
    for end in ("low", "high"):
        model = MODELS[witness.model](*band[f"{end}_parameters"].values)
        price = hg.swaptions(model, ROTI, 1, 5, witness.strike_bp).price_bp.item()
        assert price == pytest.approx(band[f"{end}_bp"].item(), abs=1e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [6, pytest.param(300, marks=pytest.mark.slow)])
def test_a_dense_scan_beats_no_band_of_a_random_curve(name, count):
    gaps = shortfalls(random_curves(count, seed=7), name, ROTI, [1.0], [0.8, 1, 1.5])
    assert len(gaps) >= 0.6 * count  # a scan's nodes can miss a narrow valley altogether
    assert gaps.max() <= 0.5


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("terms", [{"kind": "receiver"}, {"knock_out": False}], ids=str)
@pytest.mark.parametrize("count", [2, pytest.param(36, marks=pytest.mark.slow)])
def test_a_dense_scan_beats_no_band_of_other_options(name, terms, count):
    assert shortfalls(random_curves(count, seed=8), name, ROTI, [0.25, 2.0], [0.8, 1, 1.5], **terms).max() <= 0.5


@pytest.mark.slow
def test_a_dense_scan_beats_no_band_of_a_real_curve():
    quotes = hg.read_quotes(market_data("us-corporates-monthly/CDS.xlsx")).spread_bp[10::45, ::7]
    for name in MODELS:
        gaps = shortfalls(quotes, name, hg.Market(rate=0.02), [1.0], [0.8, 1, 1.5])
        assert len(gaps) > 50
        assert gaps.max() <= 0.5


@pytest.mark.parametrize("row", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in (2, 4, 7, 9, 14))])
def test_a_users_model_gets_the_band_of_its_built_in_twin(row):
    witness = list(WITNESSES.itertuples(index=False))[row]
    terms = {"expiries": [1], "strikes_bp": [witness.strike_bp], "starts": 8, "bounds": OwnGammaOU.bounds}
    own, built_in = (hg.price_bands(quotes_of(witness), each, ROTI, **terms) for each in (OwnGammaOU, "gamma-ou"))
    assert own.high_bp.item() >= witness.price_bp
    for end in ("low_bp", "high_bp"):
        assert own[end].item() == pytest.approx(built_in[end].item(), abs=0.1)


@pytest.mark.parametrize("name", MODELS)
def test_a_band_depends_on_no_other_option_or_curve(name):
    quotes = random_curves(12, seed=3)
    quotes[4, 2] = np.nan
    together = hg.price_bands(quotes, name, ROTI, [0.25, 1, 2], moneyness=[0.7, 1, 1.25, 2])
    for entity, expiry, strike in ((4, 1, 1), (0, 2, 3), (9, 0, 0), (11, 1, 2)):
        cell = together.isel(entity=[entity], expiry=[expiry], strike=[strike])
        alone = hg.price_bands(quotes[[entity]], name, ROTI, cell.expiry.values, moneyness=cell.strike.values)
        xr.testing.assert_equal(alone, cell)


@pytest.mark.parametrize(("side", "front_end_bp"), [(1.0, 0.0), (1.0, 5880.0), (-1.0, 0.0)])
@pytest.mark.parametrize(
    "model", [hg.CIR(0.02, 0.3, 0.04, 0.13), hg.GammaOU(0.02, 0.3, 0.01, 0.4), hg.IGOU(0.02, 0.3, 0.3, 8)], ids=repr
)
def test_the_searchs_prices_and_slopes_are_the_exact_engines(model, side, front_end_bp):
    family, z, scales = model.family(), model.point(), np.array([0.01, 0.001, 0.03, 0])
    underlying, bumped = Underlying(legs(ROTI, (5.0,), 1.0), 0.4), z + np.diag(1e-6 * (z + scales))
    few = Underlying(underlying.legs.compressed(16), 0.4).arguments()
    claim = Claim(*family.kernels.addresses, np.append(1 + few[1], few[1]), few[2], side, front_end_bp)
    for strike in np.array([[130.0], [170.0], [260.0]]):
        smile = exact_smiles(family, np.vstack([bumped, z]), underlying, strike)
        exact = (smile.prices_bp("payer" if side > 0 else "receiver") + front_end_bp * (1 - smile.survival))[:, 0]
        price, slopes = np.zeros(1), np.zeros(4)
        rough_prices(claim, z, scales, strike, price, slopes)
        if exact[-1] > 0:
            assert price.item() == pytest.approx(exact[-1], rel=1e-3, abs=0.01)
            np.testing.assert_allclose(slopes, (exact[:-1] - exact[-1]) / 1e-6, rtol=2e-3, atol=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_a_step_climbs_as_far_as_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    errors, uphill = rng.normal(size=(6, 5)) * [3, 1, 0.3, 0.1, 0.2], rng.normal(size=4)
    walls = np.column_stack([np.vstack([np.eye(4), -np.eye(4), rng.normal(size=(3, 4))]), rng.uniform(0, 1, 11)])
    step = Step(1e-9 * np.eye(4), uphill, np.zeros(4), np.zeros(11), np.zeros((6, 7, 7)))
    ball_step(step, errors, walls, 1.0, 1e6)

    def room(move):
        return np.append(walls[:, 4] - walls[:, :4] @ move, 1 - np.sum((errors @ np.append(move, 1)) ** 2))

    best = minimize(lambda move: -uphill @ move, np.zeros(4), constraints={"type": "ineq", "fun": room}, tol=1e-10)
    assert room(step.move).min() > -1e-6
    assert uphill @ step.move == pytest.approx(-best.fun, abs=1e-5)
