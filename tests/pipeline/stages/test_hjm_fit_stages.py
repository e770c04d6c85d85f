"""Studies with the HJM families, on real workers and stores."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import simulated_archive

import hazardgrid as hg

STUDY = """models = ["{model}"]
quotes.path = "q.csv"
options = {{path = "o.csv", contract = "{contract}"{coupon}}}
calibration = {{option_starts = 2, solutions = 1}}
swaptions = {{expiries = [0.25], moneyness = [1, 1.3], paths = 2048}}
"""
DATES, STRIKES = ["2021-01-04", "2021-01-05"], np.array([60, 75, 100, 150])


def prepare(folder, model, contract, dates, more):
    """Simulated vols, which rise with the strike."""
    vols = 45 + STRIKES / 10
    quoted = {"entity": "N0", "expiry": "3M", "strike (bp)": STRIKES, "bid vol": vols - 3, "ask vol": vols + 3}
    pd.concat(pd.DataFrame({"date": date, **quoted}) for date in dates).to_csv(folder / "o.csv", index=False)
    simulated_archive(names=1, dates=len(dates)).to_csv(folder / "q.csv", index=False)
    coupon = ", coupon_bp = 100" * (contract == "index")
    (folder / "s.toml").write_text(STUDY.format(model=model, contract=contract, coupon=coupon) + more)
    return folder / "s.toml", folder / "s.zarr"


def test_a_study_of_index_options(client, tmp_path):
    study, store = prepare(tmp_path, "hjm-humped", "index", DATES[:1], "bands.enabled = false\n")
    tree = hg.run(study, store, client)
    fits = tree["option_fits/hjm-humped"].to_dataset()
    assert fits["inside_count"].item() == 4
    surface = tree["swaptions/hjm-humped"].to_dataset().squeeze()
    np.testing.assert_allclose(surface["implied_vol"], 0.45 + surface["strike_bp"] / 1000, atol=0.03)


@pytest.mark.slow
def test_bands_stability_and_the_report_of_single_names(client, tmp_path):
    more = "bands.expiries = [0.25]\nstability = {anchor_vol = 0.3, draws = 8, smoothing = 1.0}\n"
    study, store = prepare(tmp_path, "hjm-exponential", "single-name", DATES, more)
    tree = hg.run(study, store, client)
    quotes = hg.read_quotes(tmp_path / "q.csv")
    options = hg.read_option_quotes(tmp_path / "o.csv", contract="single-name")
    xr.testing.assert_equal(
        tree["option_fits/hjm-exponential"].to_dataset(),
        hg.calibrate(quotes, "hjm-exponential", hg.Market(rate=0.02), 2, solutions=1, options=options),
    )
    band = tree["bands/hjm-exponential"].to_dataset().isel(date=0).squeeze()
    assert np.all((band["low_bp"] < band["best_bp"]) & (band["best_bp"] < band["high_bp"]))
    for end in ("low_vol", "high_vol"):  # bid and ask are 3 points from the mid
        np.testing.assert_allclose(band[end], 0.45 + band["strike_bp"] / 1000, atol=0.05)
    own = tree["stability/hjm-exponential"].to_dataset().isel(date=1, entity=0)
    assert own["parameters"].sel(cure="hold", parameter="kappa") == 0.25
    assert own["atm_vol"].sel(cure="anchor").item() == pytest.approx(0.3, abs=0.02)
    assert own["singular_value_bp"].count() == STRIKES.size  # fewer than the parameters
    assert own["noise_price_bp"].std() > 0
    page = hg.report(store).read_text()
    assert "Fit against the option quotes: N0" in page
    assert "Profiles: N0" in page
