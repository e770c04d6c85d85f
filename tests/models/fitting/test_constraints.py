"""A constraint that binds and costs much is named, with the fit that a user gets by lifting it."""

import numpy as np
import pytest
import xarray as xr
from support import ROTI

import hazardgrid as hg
from benchmarks.studies.option_models import itraxx_inputs
from hazardgrid.pipeline.stages.fitting.constraints import Constraint

TENORS = [0.5, 1, 2, 3, 5, 7, 10]
QUOTES = xr.concat(
    [hg.par_spreads(hg.CIR(0.02, 0.1, 0.08, sigma), ROTI, TENORS) for sigma in (0.1, 0.5)], "entity"
).assign_coords(entity=["meets Feller", "breaks Feller"])


def test_fellers_condition_is_named_only_where_it_costs_much():
    quotes = xr.concat(
        [QUOTES, hg.par_spreads(hg.CIR(0.1, 0.01, 0.5, 0.6), ROTI, TENORS).assign_coords(entity="far")], "entity"
    )
    fits, free = (hg.calibrate(quotes, "cir", ROTI, feller=each).isel(date=0, solution=0) for each in (True, False))
    costly = fits.rmse_bp > np.maximum(1.25 * free.rmse_bp, free.rmse_bp + 0.5)
    assert not costly[0]
    assert costly.any()
    np.testing.assert_array_equal(fits.binding_constraint, costly * Constraint.FELLER)
    np.testing.assert_allclose(fits.relaxed_rmse_bp, free.rmse_bp.where(costly), atol=0.01)
    assert not free.binding_constraint.any()
    refit = hg.par_spreads(hg.CIR(*fits.relaxed_parameters[costly][0].values), ROTI, TENORS)
    np.testing.assert_allclose(refit, quotes[costly][0], atol=0.03)


@pytest.mark.parametrize("bounds", [{"theta": (2, 5)}, {"theta": 3}, {"lambda0": (1e-4, 0.01)}])
def test_the_users_bounds_are_named(bounds):
    bound, free = (hg.calibrate(QUOTES[0], "gamma-ou", ROTI, bounds=each).squeeze() for each in (bounds, None))
    assert bound.binding_constraint == Constraint.BOUNDS
    assert bound.relaxed_rmse_bp.item() == pytest.approx(free.rmse_bp[0].item(), abs=0.01)
    assert free.binding_constraint == Constraint.NONE


def test_on_the_itraxx_options_it_is_fellers_condition_and_not_the_shift():
    fits = hg.calibrate(model="cir++", starts=4, solutions=1, **itraxx_inputs()).isel(date=0, solution=0)
    assert (fits.binding_constraint == Constraint.FELLER).all()
    np.testing.assert_allclose(np.sort(fits.rmse_bp), [71, 126], atol=1)
    np.testing.assert_allclose(np.sort(fits.relaxed_rmse_bp), [2.3, 2.9], atol=0.1)


def test_the_report_names_the_constraint_and_both_errors(tmp_path, client):
    quotes = QUOTES[:1].expand_dims(date=[np.datetime64("2024-03-20", "ns")]).to_dataset(name="spread_bp")
    study = {
        "models": ["gamma-ou"],
        "quotes": {"path": quotes},
        "calibration": {"bounds": {"gamma-ou": {"theta": 3}}},
        "swaptions": {"enabled": False},
    }
    fit = hg.run(study, tmp_path / "a.zarr", client)["fits/gamma-ou"]
    errors = f"{fit.rmse_bp[0, 0, 0]:.2f} bp, against {fit.relaxed_rmse_bp[0, 0]:.2f} bp"
    assert f"bounds limit the fit of gamma-ou ({errors})" in hg.report(tmp_path / "a.zarr").read_text()
