"""Books of positions as desks write them. The names and numbers are invented."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hazardgrid as hg

PLAIN = (
    "entity,maturity,coupon_bp,notional,side\nAcme,2029-06-20,100,10000000,buyer\nBolt,2027-12-20,500,2500000,seller\n"
)
HEADER = "entity,maturity,coupon_bp,notional,side"


@pytest.mark.parametrize(
    "text",
    [
        "Book of 8 May\n\nTicker;Buy/Sell;Nominal;Coupon;Maturity Date;Trader\n"
        "Acme;Buy;10.000.000;1,00%;20.06.2029;X\nBolt;Sell;2.500.000;5,00%;20.12.2027;Y\nTotal;;12.500.000;;;\n",
        'Reference Entity,Protection,Notional,Fixed Rate,End Date\nAcme,Bought,"10,000,000",0.01,6/20/2029\n'
        'Bolt,Sold,"2,500,000",0.05,12/20/2027\n',
        "Name\tDirection\tNotional (USD mm)\tCoupon (%)\tMaturity\tTenor\n"
        "Acme\tB\t10\t1\t20-Jun-29\t5Y\n\nBolt\tS\t2.5\t5\t20-Dec-27\t5Y\n",
        f"{HEADER},ccy\nAcme,20290620,100bp,$10mm,buy protection,USD\n{HEADER},ccy\nBolt,20271220,500,2500k,SELL,usd\n",
    ],
)
def test_spellings_of_one_book_read_alike(text, write):
    xr.testing.assert_equal(hg.read_positions(write("b.csv", text)), hg.read_positions(write("plain.csv", PLAIN)))


def test_frames_workbooks_parquet_and_several_files_read_alike(write, tmp_path):
    plain = hg.read_positions(write("plain.csv", PLAIN))
    assert plain["notional"].values.tolist() == [1e7, 2.5e6] and plain["maturity_date"][1] == "2027-12-20"
    frame = pd.read_csv(tmp_path / "plain.csv", parse_dates=["maturity"])
    frame.to_excel(tmp_path / "b.xlsx", index=False)
    frame.to_parquet(tmp_path / "b.parquet")
    for given in (frame, frame.reset_index(), tmp_path / "b.xlsx", tmp_path / "b.parquet", [frame[:1], frame[1:]]):
        xr.testing.assert_equal(hg.read_positions(given), plain)
    assert hg.read_positions(frame.set_axis(["x", "y"]))["position"].values.tolist() == ["x", "y"]
    assert hg.read_positions(frame.assign(TradeID=["T1", "T2"]))["position"].values.tolist() == ["T1", "T2"]


def test_a_book_too_long_for_the_sample_is_read_whole(tmp_path):
    rng, size = np.random.default_rng(0), 20_000
    frame = pd.DataFrame({"entity": "A", "tenor": rng.integers(1, 11, size), "coupon_bp": 100, "side": "buyer"})
    frame["notional"] = rng.integers(1, 10**8, size)
    frame.to_csv(tmp_path / "b.csv", index=False)
    for given in (frame, tmp_path / "b.csv"):
        book = hg.read_positions(given)
        np.testing.assert_array_equal(book[["notional", "tenor_years"]].to_dataarray(), frame[["notional", "tenor"]].T)


def test_optional_columns_and_settings(write):
    text = (
        "Credit,maturity,coupon,notional,side,trade date,factor,names\n"
        "CDX.NA.HY,5Y,15,1e7,buyer,01/02/2024,98%,100\nAcme,20/06/2029,15,1e7,seller,,,\n"
    )
    book = hg.read_positions(write("b.csv", text), columns={"entity": "credit"}, coupon_unit="bp")
    assert book["trade_date"].values.tolist() == ["2024-02-01", ""]
    assert book["is_index"].values.tolist() == [True, False] and book["constituents"].values.tolist() == [100, 0]
    np.testing.assert_allclose(
        book[["tenor_years", "factor", "coupon_bp"]].to_dataarray(), [[5, np.nan], [0.98, 1], [15, 15]]
    )


@pytest.mark.parametrize(
    ("more", "row", "message"),
    [
        ("", "A,2029-06-20,100,1e7,long", 'row 2: side is \'long\'; write "buyer" or "seller"'),
        ("", "A,2029-06-20,100,-1e7,seller", "without a sign"),
        ("", "A,2029-06-20,100,ten,seller", "notional is 'ten'"),
        ("", "A,2029-06-20,100,,seller", "notional is empty"),
        ("", "A,2029-06-20,0.01,1e7,seller", "between 1 and 10,000 bp"),
        ("", "A,2029-06-31,100,1e7,seller", "write a date"),
        ("", "A,,100,1e7,seller", "a maturity date, or a tenor"),
        ("", "A,4M,100,1e7,seller", "multiple of 3 months"),
        ("", ",2029-06-20,100,1e7,seller", "entity is empty"),
        ("", "", "holds no positions"),
        (",trade_date", "A,2029-06-20,100,1e7,seller,2030-01-02", "not before the maturity"),
        (",trade_date,close_date", "A,5Y,100,1e7,seller,2024-01-02,2024-01-01", "before the trade date"),
        (",contract", "A,5Y,100,1e7,seller,tranche", '"single name" or "index"'),
        (",factor", "A,5Y,100,1e7,seller,98", "up to 1"),
        (",id", "A,5Y,100,1e7,seller,T1\nA,5Y,100,1e7,buyer,T1", "'T1' twice"),
        (",currency", "A,5Y,100,1e7,seller,USD\nA,5Y,100,1e7,buyer,EUR", "one currency"),
        (",date", "A,5Y,100,1e7,seller,2024-01-02\nA,5Y,100,1e7,seller,2024-01-03", "lists each position once"),
        (",Notional EUR", "A,5Y,100,1e7,seller,9e6", "may each be the notional"),
    ],
)
def test_what_cannot_be_read_stops_the_reading_and_says_where(more, row, message, write):
    with pytest.raises(hg.FileError, match=message):
        hg.read_positions(write("b.csv", f"{HEADER}{more}\n{row}\n"))


def test_a_missing_column_or_unit_is_named(write):
    with pytest.raises(hg.FileError, match="no column for the side"):
        hg.read_positions(write("b.csv", "entity,tenor,coupon_bp,notional\nA,5,100,1e7\n"))
    with pytest.raises(hg.FileError, match="set coupon_unit"):
        hg.read_positions(write("b.csv", "entity,tenor,coupon,notional,side\nA,5,100,1e7,buyer\nA,5,1,1e7,buyer\n"))
