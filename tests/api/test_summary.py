"""The report's summaries, beside the same figures from whole arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import simulated_archive

import hazardgrid as hg
from hazardgrid._report.data import summary
from hazardgrid._report.data.archive import Archive, status_table
from hazardgrid._report.inspection import set_aside_table
from hazardgrid._report.sections.marks import MarkReport
from hazardgrid.storage.store.store import Store


def test_a_distribution_keeps_its_quantiles_in_bounded_memory():
    rng, distribution, shares = np.random.default_rng(0), summary.Distribution(), np.linspace(0.005, 0.995, 100)
    values = rng.lognormal(np.linspace(0, 3, 20)[:, None], 1, (20, 60_000))
    distribution.add(np.append(values[0], np.nan))
    np.testing.assert_array_equal(distribution.quantile(shares), np.quantile(values[0], shares))
    for stripe in values[1:]:
        distribution.add(stripe)
    ranks = np.sort(values, axis=None).searchsorted(distribution.quantile(shares)) / values.size
    np.testing.assert_allclose(ranks, shares, atol=2e-4)
    assert distribution._values.size <= 100_000


def test_stripes_change_no_figure(batch, monkeypatch):
    def figures():
        archive = Archive(store)
        tables = (archive.overview(), archive.worst_fits(), status_table(store))
        return archive.conclusions(), archive.featured, archive.summary.series, [table.rows for table in tables]

    store, fits = (
        Store.open(batch / "clean.zarr"),
        xr.open_zarr(batch / "clean.zarr", group="fits/cir").isel(solution=0),
    )
    at_once = figures()
    monkeypatch.setattr(summary, "_CURVES_AT_ONCE", 1)
    assert len(list(summary.stripes(store))) == 6
    assert figures() == at_once
    striped = Archive(store).summary
    assert striped.distributions["cir", "rmse"].quantile() == pytest.approx(np.median(fits.rmse_bp), rel=1e-6)
    np.testing.assert_allclose(striped.series["cir", "rmse"], np.median(fits.rmse_bp, axis=1), rtol=1e-6)
    assert striped.worst[0] == np.unravel_index(fits.arpe.values.argmax(), fits.arpe.shape)
    assert striped.widest[0] == np.unravel_index(fits.reference_strike_bp.values.argmax(), fits.arpe.shape)


def test_one_bad_column_does_not_hide_the_other_values_that_were_set_aside(write):
    days = pd.bdate_range("2024-01-01", periods=200).strftime("%Y-%m-%d")
    rows = [f"{day},{100 + n},{-5 if n < 80 else 90 + n},{-7 if n == 150 else 70 + n}" for n, day in enumerate(days)]
    file = write("q.csv", "\n".join(["date,1Y,3Y,5Y", *rows]))
    table = set_aside_table(hg.ingest(file, file.with_name("s.zarr"), entity="Acme")["quotes/set_aside"].to_dataset())
    assert table.caption == "Set aside: 81, of which 4 are shown"
    assert [row[3] for row in table.rows] == ["3Y"] * 3 + ["5Y"]


def test_groups_of_names_change_no_test_of_a_backtest_or_of_the_marks(tmp_path, client, monkeypatch):
    def figures():
        return hg.rank_models(tmp_path / "s.zarr"), MarkReport(store)._tests

    quotes = simulated_archive(names=2, dates=400, tenors=[5]).drop(range(500, 520))
    study = {"models": [], "quotes": {"path": quotes}, "marks": {"expiries": [0.25], "moneyness": [1]}}
    hg.run(study | {"backtest": {"expiry_days": 14}, "cluster": {"block_entities": 1}}, tmp_path / "s.zarr", client)
    store = Store.open(tmp_path / "s.zarr")
    at_once = figures()
    assert all(frame["outcomes"].item() > 20 for frame in at_once)
    monkeypatch.setattr(summary, "_CURVES_AT_ONCE", 1)
    assert len(list(summary.name_groups(store))) == 2
    for grouped, whole in zip(figures(), at_once, strict=True):
        pd.testing.assert_frame_equal(grouped, whole, rtol=1e-9)
    record = xr.open_zarr(tmp_path / "s.zarr", group="track_record")
    assert at_once[1]["in_range"].item() == pytest.approx(np.nanmean(record["vol_inside"]))
