"""Many curves in one kernel call give what each gives alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hazardgrid as hg
from hazardgrid.models.affine.options.blocks import block_smiles
from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.contracts.underlying import Underlyings
from hazardgrid.models.market.hazard_curve import block_survivals
from hazardgrid.models.market.legs import LegSets
from hazardgrid.models.market.market import legs

MARKET = hg.Market(rate=0.02)


def ragged_quotes():
    """Simulated: tight and distressed names, with their own recoveries and gaps among the tenors."""
    rng, tenors = np.random.default_rng(3), np.array([0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20])
    levels = np.array([20, 150, 600, 4000])[:, None]
    spreads = levels * (1.3 - np.exp(-0.3 * tenors)) ** np.array([1, 1, 0.5, -0.2])[:, None]
    spreads = spreads * rng.lognormal(0, 0.03, (3, 4, tenors.size))
    spreads[rng.random(spreads.shape) < 0.25] = np.nan
    spreads[1, 1, 3:] = np.nan
    axes = {"date": pd.to_datetime(["2021-03-19", "2021-03-22", "2022-01-05"]), "entity": list("ABCD"), "tenor": tenors}
    quotes = xr.DataArray(spreads, axes).to_dataset(name="spread_bp")
    return quotes.assign(recovery=("entity", [0.4, 0.2, 0.4, 0.3]))


@pytest.mark.parametrize(("model", "errors"), [("cir", "sse"), ("gamma-ou", "relative"), ("ig-ou", "sse")])
def test_a_fit_does_not_depend_on_the_curves_beside_it(model, errors):
    quotes = ragged_quotes()
    together = hg.calibrate(quotes, model, MARKET, errors=errors)
    assert set(np.unique(together["status"])) == {1, 4}
    for row, column in np.ndindex(3, 4):
        cell = {"date": [row], "entity": [column]}
        xr.testing.assert_identical(hg.calibrate(quotes.isel(cell), model, MARKET, errors=errors), together.isel(cell))


@pytest.mark.parametrize("kind", [hg.CIR, hg.GammaOU, hg.IGOU])
@pytest.mark.parametrize("convention", ["isda", "idealised"])
def test_compressed_underlyings_move_no_price(kind, convention):
    rng, family, count = np.random.default_rng(5), kind.family(), 60
    speeds, dispersions = 10 ** rng.uniform([[-3], [-4]], [[1], [0.5]], (2, count))
    today, later = 10 ** rng.uniform(-3.5, -0.3, (2, count))
    points = np.column_stack([today, later * speeds, speeds, dispersions])[:, None]
    market = hg.Market(rate=0.03, date="2021-05-07", convention=convention)
    contracts = (legs(market, (rng.choice([1.0, 5.0, 7.0, 20.0]),), rng.choice([0.1, 1.0, 5.0])) for _ in range(count))
    underlyings = Underlyings(LegSets.of(contracts), rng.uniform(0, 0.8, count))
    strikes = block_smiles(family, points, underlyings, np.empty((count, 0))).forward_bp[:, 0] * [0.5, 1, 2]
    compressed = underlyings.compressed(strikes.max(axis=1))
    assert 10 < np.count_nonzero(compressed.legs.table.counts[compressed.legs.which] == 24) < count
    prices = block_smiles(family, points, compressed, strikes).prices_bp(knock_out=False)
    for at in range(count):
        exact = exact_smiles(family, points[at], underlyings[at], strikes[at]).prices_bp(knock_out=False)
        np.testing.assert_allclose(prices[at], exact, rtol=0, atol=1e-6)


@pytest.mark.parametrize("interpolation", ["constant", "linear"])
def test_survival_on_many_curves_is_that_of_each(interpolation):
    rng = np.random.default_rng(1)
    maturities, hazards = np.cumsum(rng.uniform(0.2, 2, (20, 6)), axis=1), rng.uniform(0, 0.3, (20, 6))
    gaps = (rng.random((20, 6)) < 0.4) & (np.arange(6) != 3)
    maturities[gaps] = hazards[gaps] = np.nan
    times = rng.uniform(0, 15, (20, 30))
    for at, survival in enumerate(block_survivals(maturities, hazards, interpolation, times)):
        curve = hg.HazardCurve(maturities[at, ~gaps[at]], hazards[at, ~gaps[at]], interpolation)
        np.testing.assert_allclose(survival, curve.survival(times[at]), rtol=1e-13)
