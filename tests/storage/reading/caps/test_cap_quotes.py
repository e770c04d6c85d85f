"""The reader of cap quotes. All quotes here are made up."""

import csv
import io

import numpy as np
import pytest
import xarray as xr
from support import command

import hazardgrid as hg
from hazardgrid._report.inspection import cap_rows
from hazardgrid.storage.errors import FileError

ATM = np.nan
SURFACE = {"maturity_years": [2, 2, 5, 5], "strike_bp": [300, ATM, 300, ATM], "black_vol": [0.31, 0.28, 0.24, 0.225]}
LONG = """date,maturity,strike (%),Black vol (%)
2020-03-16,2Y,3,31
2020-03-16,2Y,ATM,28
2020-03-16,5Y,3,24
2020-03-16,5Y,ATM,22.5
"""


def assert_holds(quotes, **expected):
    for name in quotes.data_vars:
        wanted = expected.get(name, np.full(quotes.sizes["cap"], np.nan))
        np.testing.assert_allclose(quotes[name].values[0], wanted, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG, {}),
        ("Datum;Tenor;Strike;Vol\n16.03.2020;60M;atm;22,5%\n16.03.2020;5Y;3%;24%\n"
         "16.03.2020;2Y;3%;31%\n16.03.2020;2Y;ATM;28%", {}),
        ("Cap Black vols in % on 16 March 2020\n\n,ATM,3%\n2Y,28,31\n5Y,22.5,24\n", {}),
        ("2020-03-16\nmaturity,ATM vol,3% vol\n,%,%\n2Y,28,31\n5Y,22.5,24\n", {}),
        ("Maturity \\ Strike,3.0,ATM\n2,0.31,0.28\n5,0.24,0.225\n", {"date": "2020-03-16", "quote": "black_vol"}),
        ("Lognormal vols 2020-03-16\nstrike (bp),2Y,5Y\n300,31,24\nATM,28,22.5\n", {}),
        ("date,maturity,strike,type,value\n" + "".join(f"2020-03-16,{row},BlackVol,{vol}\n" for row, vol in [
            ("2022-03-18,0.03", 31), ("2022-03-18,ATM", 28), ("2025-03-18,0.03", 24), ("2025-03-18,ATM", 22.5)]), {}),
        ("date,term,K,bid vol (%),ask vol (%)\n" + "".join(f"2020-03-16,{row},{vol - 1},{vol + 1}\n" for row, vol in [
            ("2Y,3%", 31), ("2Y,ATM", 28), ("5Y,3%", 24), ("5Y,ATM", 22.5)]), {}),
        (LONG.replace("maturity", "Life").replace("Black vol", "Sigma"),
         {"columns": {"maturity": "Life", "black_vol": "Sigma (%)"}}),
    ],
)  # fmt: skip
def test_layouts_give_the_same_quotes(write, text, options):
    quotes = hg.read_cap_quotes(write("caps.csv", text), **options)
    assert quotes["date"].values.astype("datetime64[D]").astype(str).tolist() == ["2020-03-16"]
    assert_holds(quotes, **SURFACE)


def test_a_history_at_the_money(write):
    text = "date,1Y,18M,5Y\n2020-03-17,61,,70\n2020-03-16,60,65,72\n"
    quotes = hg.read_cap_quotes(write("caps.csv", text), quote="normal_vol", at_the_money=True)
    assert_holds(quotes, maturity_years=[1, 1.5, 5], normal_vol=[0.006, 0.0065, 0.0072])
    np.testing.assert_array_equal(quotes["maturity_years"].values[1], [1, 5, np.nan])
    assert "normal vols read as bp" in quotes.attrs["notes"]


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("premium (%)", "1.25", {"price_bp": [125]}),
        ("price", "125", {"price_bp": [125]}),
        ("vol (bp)", "65", {"normal_vol": [0.0065]}),
        ("vol", "0.65%", {"normal_vol": [0.0065]}),
        ("vol", "65%", {"black_vol": [0.65]}),
        ("NormalVol", "0.65", {"normal_vol": [0.0065]}),
        ("log-normal vol", "0.65", {"black_vol": [0.65]}),
        ("Black vol (%),price (bp)", "65,125", {"price_bp": [125]}),
    ],
)
def test_the_measure_and_its_unit(write, header, cell, expected):
    quotes = hg.read_cap_quotes(write("caps.csv", f"date,maturity,strike,{header}\n2020-03-16,5Y,2%,{cell}\n"))
    assert_holds(quotes, maturity_years=[5], strike_bp=[200], **expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,maturity,strike,vol\n2020-03-16,5Y,2%,65", "may be Black or normal"),
        ("date,maturity,strike,vol\n2020-03-16,5Y,2%,4%", "may be Black or normal"),
        ("date,maturity,strike,mid\n2020-03-16,5Y,2%,65", "may hold prices or vols"),
        ("date,maturity,strike,price\n2020-03-16,5Y,2%,1.25", "no unit for its prices"),
        ("date,maturity,strike,price (bp)\n2020-03-16,5Y,0.25,125", "set `strike_unit`"),
        ("date,maturity,price (bp)\n2020-03-16,5Y,125", "at_the_money"),
        ("date,maturity,strike,price (bp)\n2020-03-16,12,2%,25\n2020-03-16,24,2%,60", "years or months"),
        ("maturity,strike,price (bp)\n5Y,2%,125", "set date"),
        ("date,maturity,strike,shifted Black vol\n2020-03-16,5Y,2%,25%", "shifted"),
        ("date,maturity,strike,shift,Black vol\n2020-03-16,5Y,2%,3%,25%", "shifted"),
        ("Caplet vols\ndate,maturity,strike,Black vol\n2020-03-16,5Y,2%,25%", "single caplets"),
        ("date,maturity,relative strike,Black vol\n2020-03-16,5Y,1%,25%", "relative to the money"),
        ("Normal vols 2020-03-16\nmaturity,-50,ATM,+50\n5Y,60,62,65", "relative to the money"),
        ("date,ccy,maturity,strike,Black vol\n2020-03-16,EUR,5Y,1%,25%\n2020-03-16,USD,7Y,1%,25%", "EUR, USD"),
        ("date,entity,tenor,spread\n2020-03-16,A,5Y,100", "no cap quotes"),
    ],
)
def test_what_is_in_doubt_is_refused(write, text, message):
    with pytest.raises(FileError, match=message):
        hg.read_cap_quotes(write("caps.csv", text))


def test_dirt_is_set_aside(write):
    dirt = ["7Y,3,oops", "7Y,ATM,-4", "soon,3,20", "10Y,,20", "10Y,0,20", "3Y,3,26", "3Y,3,27"]
    path = write("caps.csv", LONG + "".join(f"2020-03-16,{row}\n" for row in dirt))
    quotes = hg.read_cap_quotes(path)
    assert_holds(quotes, **SURFACE)
    for reason in ("not a number", "absurd vol", "no maturity", "no strike", "positive strike", "conflicting"):
        assert reason in quotes.attrs["warnings"]
    with pytest.raises(FileError, match="row 6: not a number"):
        hg.read_cap_quotes(path, dirty="error")


def test_the_price_of_a_floor_is_not_that_of_a_cap(write):
    text = "date,type,maturity,strike,price (bp)\n2020-03-16,Cap,5Y,3%,125\n2020-03-16,Floor,5Y,1%,40\n"
    quotes = hg.read_cap_quotes(write("caps.csv", text))
    assert_holds(quotes, maturity_years=[5], strike_bp=[300], price_bp=[125])
    assert "the price of a floor" in quotes.attrs["warnings"]


def test_inspect_says_how_caps_are_read(write):
    shown = command("inspect", "--caps", write("caps.csv", LONG), "--set", "quote=black_vol")
    assert "4 cap quotes, 2020-03-16, with maturities from 2 to 5 years" in shown.stdout
    assert "0.225" in shown.stdout


def test_what_inspect_prints_reads_back_the_same(write):
    prices = write("b.csv", "date,maturity,strike,price (bp)\n2020-03-17,18M,-0.25%,125\n")
    quotes, text = hg.read_cap_quotes([write("a.csv", LONG), prices]), io.StringIO()
    csv.writer(text).writerows(cap_rows(quotes))
    xr.testing.assert_equal(hg.read_cap_quotes(write("again.csv", text.getvalue())), quotes)
