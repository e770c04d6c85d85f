import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_numbers, market_data

import hazardgrid as hg
from hazardgrid._examples.simulated import regime_quotes
from hazardgrid.pipeline.stages.history import regimes
from hazardgrid.pipeline.stages.history.regimes import RegimeStatus

TABLE = pd.read_csv(io.BytesIO(regime_quotes()), skiprows=1).query("date < '2018-06' and entity < 'Simulated 3'")
STUDY = 'models = []\nquotes.path = "q.csv"\n'
STUDY += '[regimes]\nstates = [1, 2]\nwindows = ["rolling", "expanding"]\nwindow_days = 250\n'


@pytest.fixture
def run(tmp_path, client, write):
    def call(table, name, text=STUDY):
        write("q.csv", table.to_csv(index=False))
        return hg.run(write("s.toml", text), tmp_path / name, client)

    return call


def test_batches_of_starts_and_later_dates_change_no_number(run, tmp_path, monkeypatch):
    whole = run(TABLE, "whole.zarr")
    changes = hg.read_quotes(tmp_path / "q.csv").spread_bp.diff("date")
    np.testing.assert_array_equal(whole["regimes/2"]["std"], hg.fit_regimes(changes)["std"])
    monkeypatch.setattr(regimes, "_STEPS_A_TASK", 100)
    early = run(TABLE[TABLE.date < "2018-02-10"], "grown.zarr")
    for name in ("regimes_rolling/2", "regimes_expanding/2"):  # which shows that they look only backwards
        xr.testing.assert_equal(early[name].to_dataset(), whole[name].to_dataset().sel(date=early[name].date))
    run(TABLE, "grown.zarr")
    assert_same_numbers(tmp_path / "whole.zarr", tmp_path / "grown.zarr")

    last = whole["regimes_expanding/2"].to_dataset().isel(date=-1, entity=0)
    ahead = [
        last.filtered.values @ np.linalg.matrix_power(last.transition.values, n) @ last["std"].values ** 2
        for n in range(1, 64)
    ]
    assert last.vol_forecast == pytest.approx(
        np.sqrt(252 * np.mean(ahead)) / whole["quotes/cds"].spread_bp[-1, 0].item()
    )
    page = hg.report(tmp_path / "whole.zarr").read_text()
    assert all(each in page for each in ("stressed regime", "Dickey-Fuller", "Normal mixtures", "BIC prefers 2 states"))
    for name in ("regimes/2", "regimes_rolling/2", "regime_choice"):
        assert len(pd.read_csv(hg.export(tmp_path / "whole.zarr", name, tmp_path / "t.csv"))) >= 2


def test_a_name_that_drops_to_zero_has_no_quote_from_then_on(run):
    table = TABLE.assign(spread_bp=TABLE.spread_bp.mask((TABLE.entity == "Simulated 1") & (TABLE.date > "2018"), 0))
    found = run(table, "s.zarr")["regimes/2"].to_dataset().sel(entity="Simulated 1")
    assert found.status == RegimeStatus.OK
    assert found["std"].max() < 20
    assert found.filtered.sel(date=slice("2018", None)).isnull().all()


def test_the_forecast_anchors_fits_and_splits_the_backtest(run, tmp_path):
    one = TABLE[(TABLE.entity == "Simulated 1") & (TABLE.date < "2017-09")]
    curves = pd.concat(
        [one.assign(tenor=t, spread_bp=one.spread_bp * (1.22 - np.exp(-0.3 * t))) for t in (1, 3, 5, 10)]
    )
    text = (
        'models = ["cir"]\nquotes.path = "q.csv"\nswaptions.enabled = false\nregimes = {states = 2, refit_days = 30}\n'
    )
    text += (
        'calibration = {starts = 8, feller = false, anchor_vol = "regime", anchor_expiry = 1}\nbacktest.expiry_days '
        "= 14\n"
    )
    tree = run(curves, "s.zarr", text + "stability = {cures = [], draws = 1}")
    forecast = tree["regimes_expanding/2"].vol_forecast
    assert 0 < forecast.count() < forecast.size
    np.testing.assert_array_equal(tree["fits/cir"].anchor_vol, forecast)
    assert abs(tree["fits/cir"].atm_vol.isel(solution=0) - forecast).median() < 0.01
    split = hg.rank_models(tmp_path / "s.zarr", by_regime=True)
    assert split.regime.tolist() == [0, 1]
    assert split.trades.sum() == hg.rank_models(tmp_path / "s.zarr").trades.item()
    assert "The same in regime 1" in hg.report(tmp_path / "s.zarr").read_text()


@pytest.mark.parametrize(("name", "options"), [("cdx-constituents", ", tenor = 5"), ("bloomberg-sovereigns", "")])
def test_every_real_name_gets_a_sound_fit_or_a_reason(name, options, tmp_path, client, write):
    study = write("s.toml", f'models = []\nquotes = {{path = "{market_data(name)}"{options}}}\nregimes.states = [2, 3]')
    tree = hg.run(study, tmp_path / "s.zarr", client)
    for found in (tree[f"regimes/{count}"].to_dataset() for count in (2, 3)):
        sound, failed = found.isel(entity=(found.status == 1).values), found.isel(entity=(found.status != 1).values)
        assert set(failed.status.values) <= {
            RegimeStatus.TOO_FEW_CHANGES,
            RegimeStatus.CONSTANT_SERIES,
            RegimeStatus.COLLAPSED_STATE,
        }
        assert sound.sizes["entity"] > 0.8 * found.sizes["entity"]
        assert np.isfinite(sound.log_likelihood).all()
        assert sound["std"].min() > 0.02
        np.testing.assert_allclose(sound.transition.sum("next_state"), 1)
