"""The opening of the report, on a simulated archive with a planted fault in each name but one."""

import pandas as pd
import pytest
from support import simulated_archive

import hazardgrid as hg
from hazardgrid._examples.simulated import simulate_history
from hazardgrid._report.sections.attention import Attention
from hazardgrid.storage.store.store import Store


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    quotes = simulated_archive(names=6, dates=30, tenors=(1, 5))
    dates, spreads = sorted(set(quotes["date"])), "spread_bp"
    last, name, short = quotes["date"] == dates[-1], quotes["entity"], quotes["tenor"] == "1Y"
    quotes.loc[last & (name == "N0"), spreads] *= 1.5
    quotes.loc[last & (name == "N1") & short, spreads] *= 2.5
    quotes.loc[last & (name == "N2") & short, spreads] *= 20
    quotes.loc[(quotes["date"] >= dates[-6]) & (name == "N3"), spreads] = [250, 480] * 6
    path = tmp_path_factory.mktemp("attention") / "s.zarr"
    hg.run(quotes[~((quotes["date"] > dates[-4]) & (name == "N4"))], path, client, models=[])
    return path


def test_each_fault_is_named_and_the_most_urgent_comes_first(store):
    table = Attention(Store.open(store)).table()
    assert table.caption.endswith("2021-02-12: 5 of 6")
    reasons = {row[0]: row[2] for row in table.rows}
    assert list(reasons) == ["N2", "N0", "N1", "N3", "N4"]
    assert reasons["N2"].startswith("no hazard curve (negative hazard); its curve is inverted")
    assert reasons["N0"].startswith("its spread moved +")
    assert (reasons["N3"], reasons["N4"]) == ("its quote is stale", "no quote since 2021-02-09")


def test_the_report_says_what_to_do_before_any_detail(store):
    page = hg.report(store).read_text("utf-8")
    assert page.index("What to do next") < page.index("Get fresh quotes for N3") < page.index("Names that need")
    assert "Run the same command again" not in page
    assert "Check the flat rate of 2%" in page


def test_an_archive_of_one_monthly_tenor_is_told_what_it_lacks(tmp_path, client):
    quotes = simulate_history([0.3, 0.4], pd.bdate_range("2021-01-01", "2023-12-29")).isel(date=slice(None, None, 22))
    study = {"quotes": quotes, "models": ["cir"], "market": {"rate": 0.03}, "swaptions": {"expiries": [0.25]}}
    hg.run(study, tmp_path / "s.zarr", client)
    page = hg.report(tmp_path / "s.zarr").read_text("utf-8")
    assert "The curves have fewer tenors than a curve model has parameters" in page
    assert "too far apart to test the range" in page
    assert "None of the 2 names" in page and "Check the flat rate" not in page
