"""The `[positions]` table, on simulated quotes."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rich.console import Console
from support import assert_same_numbers, simulated_archive

import hazardgrid as hg
from hazardgrid._report.terminal import print_status, print_summary
from hazardgrid.storage.store.store import Store, Window

BOOK = """position,entity,maturity,tenor,coupon_bp,notional,side,trade_date,close_date
T1,N0,2025-06-20,,100,10000000,buyer,,
T2,N1,,5Y,500,5000000,seller,2021-01-07,
T3,N2,2021-01-13,,100,2000000,seller,,
T4,Unquoted,2024-06-20,,100,3000000,buyer,,
T5,N2,,3Y,100,4000000,buyer,,
"""
NEW_TRADE = "T6,N1,2026-03-20,,100,1000000,buyer,2021-01-19,\n"


def archive():
    """Twelve dates, on three of which N2 has no quote."""
    quotes = simulated_archive(names=3, dates=12)
    return quotes[(quotes["entity"] != "N2") | ~quotes["date"].between("2021-01-07", "2021-01-11")]


def run(folder, client, quotes, book, store="s.zarr", blocks=(4, 2), more="", **switches):
    quotes.to_csv(folder / "q.csv", index=False)
    (folder / "book.csv").write_text(book)
    (folder / "study.toml").write_text(
        'models = []\nquotes.path = "q.csv"\npositions.path = "book.csv"\n'
        f"{more}\ncluster = {{block_dates = {blocks[0]}, block_entities = {blocks[1]}}}"
    )
    return hg.run(folder / "study.toml", folder / store, client, **switches)


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("risk")
    run(folder, client, archive(), BOOK)
    return folder


def test_the_store_holds_the_function_s_numbers_and_totals_that_say_what_they_lack(finished):
    tree = Store.open(finished / "s.zarr").as_tree()
    risk, totals = (tree[f"risk/{name}"].to_dataset().load() for name in ("positions", "totals"))
    direct = hg.cds_risk(finished / "book.csv", hg.read_quotes(finished / "q.csv"), hg.Market(rate=0.02))
    xr.testing.assert_equal(risk, direct.drop_vars("entity"))
    for name in ("value", "cs01", "cs01_by_tenor", "theta", "profit", "profit_residual"):
        np.testing.assert_allclose(totals[name], risk[name].sum("position", min_count=1), atol=1e-8)
    lacking = totals["left_out_notional"].to_pandas() / 1e6
    assert lacking["no curve"].tolist() == [3, 3, 3, 9, 9, 9, 3, 3, 3, 3, 3, 3]
    assert lacking["matured"].tolist() == [0] * 7 + [2] * 5
    assert lacking["no earlier value"].tolist() == [16, 0, 0, 5] + [0] * 8
    assert risk["gap_days"].sel(position="T5", date="2021-01-12") == 6


def test_nights_with_new_quotes_and_trades_give_the_numbers_of_one_run(tmp_path, client):
    quotes = archive()
    past = run(tmp_path, client, quotes[quotes["date"] < "2021-01-12"], BOOK)["risk/positions"].to_dataset().load()
    run(tmp_path, client, quotes[quotes["date"].between("2021-01-12", "2021-01-18")], BOOK)
    untouched = {path: path.stat().st_mtime_ns for path in (tmp_path / "s.zarr/risk/totals/value").glob("c.[01]")}
    header, *rows = BOOK.replace("2021-01-07,", "2021-01-07,2021-01-18").splitlines(keepends=True)
    nightly = run(tmp_path, client, quotes[quotes["date"] == "2021-01-19"], "".join([header, NEW_TRADE, *rows]))
    assert len(untouched) == 2 and all(path.stat().st_mtime_ns == at for path, at in untouched.items())
    assert_same_numbers(nightly, run(tmp_path, client, quotes, "".join([header, *rows, NEW_TRADE]), "w.zarr", (16, 1)))
    later = nightly["risk/positions"].to_dataset().sel(date=past["date"], position=past["position"])
    xr.testing.assert_equal(later, past)  # no date has looked ahead


@pytest.mark.slow
def test_a_restated_quote_an_amended_position_and_a_resume(finished, tmp_path, client):
    shutil.copytree(finished / "s.zarr", tmp_path / "s.zarr")
    with Store.writing(tmp_path / "s.zarr") as store:
        first = Window(slice(0, 1))
        store.write("risk/positions", xr.zeros_like(store.read("risk/positions", ["value", "status"], first)), first)
    quotes, book = archive(), BOOK.replace("5000000", "6000000")
    quotes.loc[(quotes["entity"] == "N2") & (quotes["date"] == "2021-01-06"), "spread_bp"] *= 1.1
    assert_same_numbers(run(tmp_path, client, quotes, book), run(tmp_path, client, quotes, book, "w.zarr", (16, 3)))


@pytest.mark.slow
def test_a_position_leaves_the_past_only_when_asked(finished, tmp_path, client):
    shutil.copytree(finished / "s.zarr", tmp_path / "s.zarr")
    shorter = BOOK[: BOOK.index("T4")]
    with pytest.raises(hg.StoreError, match=r"no longer has the positions 'T4', 'T5'.*close_date.*--recompute"):
        run(tmp_path, client, archive(), shorter)
    assert_same_numbers(tmp_path / "s.zarr", finished / "s.zarr")
    tree = run(tmp_path, client, archive(), shorter, recompute=True)
    kept = Store.open(finished / "s.zarr").read("risk/positions").isel(position=slice(3))
    xr.testing.assert_equal(tree["risk/positions"].to_dataset(), kept)


@pytest.mark.slow
def test_a_book_joins_a_store_with_swap_rates_and_follows_new_names_tenors_and_earlier_dates(tmp_path, client):
    rows = [f"2021-01-{day:02},{tenor}Y,{1 + tenor / 10 + day / 50}" for day in (5, 8, 14) for tenor in (1, 5, 10)]
    (tmp_path / "r.csv").write_text("\n".join(["date,tenor,rate", *rows]))
    terms = {"kind": "ois", "unit": "percent", "currency": "USD"}
    market = 'market = {calendar = "USD", rates = {path = "r.csv", kind = "ois", unit = "percent", currency = "USD"}}'
    quotes = archive()
    part = quotes[(quotes["entity"] != "N1") & (quotes["tenor"] != "2Y") & (quotes["date"] != "2021-01-14")]
    part.to_csv(tmp_path / "q.csv", index=False)
    (tmp_path / "plain.toml").write_text(f'models = []\nquotes.path = "q.csv"\n{market}')
    hg.run(tmp_path / "plain.toml", tmp_path / "s.zarr", client)
    run(tmp_path, client, part, BOOK, more=market)
    stored = run(tmp_path, client, quotes, BOOK, more=market)["risk/positions"].to_dataset().load()
    rates = hg.read_rates(tmp_path / "r.csv", **terms)
    direct = hg.cds_risk(tmp_path / "book.csv", hg.read_quotes(quotes), hg.Market(rate=rates, calendar="USD"))
    xr.testing.assert_allclose(stored, direct.drop_vars("entity"), rtol=1e-9, atol=1e-6)
    moved = abs(stored["profit_rates"].sel(position=["T1", "T5"])).values.T > 0
    assert [np.flatnonzero(each).tolist() for each in moved] == [[4, 8], [6, 8]]  # T5 has no quote on dates 3 to 5
    assert stored["value"][0].count() == 0 < stored["value"][1].count()


def test_the_report_the_status_and_the_export_show_the_book(finished, tmp_path):
    store, console = Store.open(finished / "s.zarr"), Console(file=io.StringIO(), width=250)
    print_summary(store, console)
    print_status(store, console)
    last, printed = store.read("risk/totals").isel(date=-1), console.file.getvalue()
    for text in (printed, hg.report(finished / "s.zarr", tmp_path / "r.html").read_text()):
        assert f"the book of 3 positions has a clean value of {last['value'].item():,.0f}" in text
        assert "leave out 1 position of 3,000,000 (no curve), 1 position of 2,000,000 (matured)" in text
        assert "5 matured (first: T3, 2021-01-13)" in text and "no curve for the positions on" in text

    rows = pd.read_csv(hg.export(finished / "s.zarr", "risk/positions", tmp_path / "p.csv"))
    assert len(rows) == 60 and rows.iloc[-2][["position", "entity", "side", "status"]].tolist() == [
        "T4",
        "Unquoted",
        "buyer",
        "no curve",
    ]
    totals = pd.read_csv(hg.export(finished / "s.zarr", "risk/totals", tmp_path / "t.csv"))
    np.testing.assert_allclose(totals["cs01_by_tenor_5Y"], rows.groupby("date")["cs01_by_tenor_5Y"].sum())
    assert totals["left_out_matured"].iloc[-1] == 1
    assert len(pd.read_csv(hg.export(finished / "s.zarr", "quotes/positions", tmp_path / "b.csv"))) == 5
