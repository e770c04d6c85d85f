"""Files of option quotes."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import command, market_data

import hazardgrid as hg

TERMS = {"contract": "index", "coupon_bp": 100}
LONG = """date,entity,expiry,strike,type,bid,ask,vol
2021-04-22,IG,2021-06-16,50,payer,61.5,63,45.5
2021-04-22,IG,2021-06-16,150,payer,2.5,3.25,80
2021-04-22,IG,2021-09-15,50,payer,71,74,48
2021-04-22,IG,2021-09-15,150,payer,9,11,72.25
"""
SIDE_BY_SIDE = """TABLE 1 Five-year payer swaption quotes as of 22 April 2021 (Ref: 52bps)

Maturity\tJune 16, 2021\t\t\tSeptember 15, 2021\t\t
Strike\tBid\tAsk\tMidVol (%)\tBid\tAsk\tMidVol (%)
50\t61.5\t63\t45.5\t71\t74\t48
150\t2.5\t3.25\t80\t9\t11\t72.25
Source: simulated
"""
LAYOUTS = {
    "side by side": SIDE_BY_SIDE,
    "one header row": "Date,Strike (bp),16-Jun-21 Payer Bid,16-Jun-21 Payer Ask,16-Jun-21 Payer Vol,"
    "15-Sep-21 Payer Bid,15-Sep-21 Payer Ask,15-Sep-21 Payer Vol\n"
    "22/04/2021,150,2.5,3.25,0.8,9,11,0.7225\n22/04/2021,50,61.5,63,0.455,71,74,0.48",
    "european": "Simulated quotes\n\nDatum;Ticker;Option Maturity;STRIKE;P/R;Bid (%);Offer (%);Implied Vol;Delta\n"
    "22.04.2021;IG;15.09.2021;0,015;P;0,09;0,11;72,25%;0,1\n22.04.2021;IG;16.06.2021;0,005;P;0,615;0,63;45,5%;0,6\n;;;;;;;;\n"
    "22.04.2021;ig ;15.09.2021;0,005;P;0,71;0,74;48%;0,6\n22.04.2021;IG;16.06.2021;0,015;P;0,025;0,0325;80%;n/a\n",
    "a row for each value": pd.read_csv(io.StringIO(LONG))
    .melt(["date", "entity", "expiry", "strike", "type"], var_name="side")
    .to_csv(index=False),
    "stacked by expiry": "\n".join(LONG.splitlines()[index] for index in (0, 1, 2, 0, 3, 4)),
}


def read(path, **settings):
    return hg.read_option_quotes(path, **TERMS | settings)


def test_a_long_table(write):
    quotes = read(write("o.csv", LONG))
    own = quotes.sel(date="2021-04-22", entity="IG")
    assert own["bid_bp"].values.tolist() == [[61.5, 2.5], [71, 9]]
    assert own["mid_vol"].values.tolist() == [[0.455, 0.8], [0.48, 0.7225]]
    assert own["strike_bp"].values.tolist() == [[50, 150]] * 2
    assert (365 * own["expiry_years"]).round().values.tolist() == [55, 146]
    assert (own["coupon_bp"], own["contract"], own["strike_price"].count()) == (100, 2, 0)
    for said in (
        "prices read as basis points",
        "vols read as percent",
        "strikes read as spreads",
        "the 5-year contract",
    ):
        assert said in quotes.attrs["notes"]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_layout_gives_the_same(write, layout, encoding):
    xr.testing.assert_equal(read(write("x.csv", LAYOUTS[layout], encoding), entity="IG"), read(write("o.csv", LONG)))


def test_a_row_of_units_a_total_and_wide_letters(write):
    text = "Date,Expiry,Strike,Type,Bid,Ask\n,,bp,-,%,%\n2021-04-22,2021-06-16,50,Ｐａｙｅｒ,0.615,0.63\n"
    quotes = read(write("o.csv", text + "2021-04-22,2021-06-16,150,Payer,0.025,0.03\nTotal,,200,,0.64,0.66"))
    assert quotes["bid_bp"].values.ravel().tolist() == pytest.approx([61.5, 2.5])
    assert quotes["strike_bp"].values.ravel().tolist() == [50, 150]


def test_a_workbook_with_a_sheet_for_each_name(tmp_path):
    rows = [dict(enumerate(line.split("\t"))) for line in SIDE_BY_SIDE.splitlines()]
    with pd.ExcelWriter(tmp_path / "o.xlsx") as book:
        for name in ("Main", "Xover"):
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
        pd.DataFrame([["nothing here"]]).to_excel(book, sheet_name="Notes")
    quotes = read(tmp_path / "o.xlsx")
    assert quotes["entity"].values.tolist() == ["Main", "Xover"]
    assert quotes["ask_bp"].values[0, 1].tolist() == [[63, 3.25], [74, 11]]
    assert "left out sheet 'Notes'" in quotes.attrs["notes"]


@pytest.mark.parametrize(
    "text",
    [
        "Implied vols, %\nStrike,1M,3M\n50,45,48\n150,80,72",
        "Expiry \\ Strike,50,150\n1M,45,80\n3M,48,72",
        ",50,150\n1M,0.45,0.8\n3M,0.48,0.72",
    ],
)
def test_matrices(write, text):
    own = read(write("o 2021-04-22.csv", text), quote=None if "vols" in text else "vol").isel(date=0, entity=0)
    assert own["mid_vol"].values.tolist() == [[0.45, 0.8], [0.48, 0.72]]
    assert (365 * own["expiry_years"]).round().values.tolist() == [30, 91]
    assert (own["kind"] == 3).all()


def test_payers_and_receivers_side_by_side_and_struck_on_price(write):
    text = "Date,Expiry,Strike (pts),Payer (pts),Receiver (pts)\n"
    text += "2021-04-22,2021-06-16,108,0.5,1.5\n2021-04-22,2021-06-16,109,0.9,0.9"
    own = hg.read_option_quotes(write("hy.csv", text)).isel(date=0, entity=0, expiry=0)
    assert own["strike_price"].values.tolist() == [108, 108, 109, 109]
    assert (own["mid_bp"].values.tolist(), own["kind"].values.tolist()) == ([50, 150, 90, 90], [1, 2, 1, 2])
    assert (own["contract"], own["strike_bp"].count(), own["monotonicity"].sum()) == (2, 0, 0)


def test_columns_can_be_named(write):
    text = LONG.replace("date,entity,expiry,strike,type,bid,ask,vol", "a,b,c,d,e,f,g,h")
    roles = dict(zip(["date", "entity", "expiry", "strike", "kind", "bid", "ask", "mid_vol"], "abcdefgh", strict=True))
    xr.testing.assert_equal(read(write("x.csv", text), columns=roles), read(write("o.csv", LONG)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace(",150,", ",105,"), "may be spreads or prices; set struck_on"),
        (LONG.replace("61.5,63", "21,23").replace("71,74", "31,34"), "set unit"),
        (LONG.replace(",45.5", ",0.5").replace(",80\n", ",0.8\n").replace(",48\n", ",0.48\n"), "set vol_unit"),
        (LONG.replace(",50,", ",0.5,").replace(",150,", ",15,"), "set strike_unit"),
        (LONG.replace("payer", "call"), "write payer or receiver"),
        (LONG.replace("type,", "").replace("payer,", ""), "set kind"),
        (LONG.replace("date,", "").replace("2021-04-22,", ""), "set date"),
        (
            LONG.replace("2021-04-22", "04/05/2021")
            .replace("2021-06-16", "06/07/2021")
            .replace("2021-09-15", "09/10/2021"),
            "date-order",
        ),
        ("Strike,1M,3M\n50,45,48\n150,80,72", "set quote"),
        ("date,entity,tenor,spread\n2021-04-22,A,5Y,100", "no table of option quotes"),
        ("", "no table of option quotes"),
        ("Vols on 2021-04-22\nExpiry,-25,0,+50\n3M,48,50,55", "strikes relative to the forward"),
        (
            "date,entity,expiry,strike spread,vol" + "".join(f"\n2021-04-22,IG,3M,{k}%,50" for k in (80, 100, 120)),
            "around 100%",
        ),
        (LONG.replace("strike", "moneyness"), "strikes relative to the forward"),
        (LONG.replace("strike", "strike (% of ATM)"), "strikes relative to the forward"),
        (LONG.replace("2021-04-22", "2022-04-22"), "row 2: expired; no usable quote is left"),
    ],
)
def test_nothing_is_guessed(write, text, message):
    with pytest.raises(ValueError, match=message):
        read(write("o.csv", text))


def test_dirty_rows_are_set_aside_with_their_place(write):
    rows = [
        "200,payer,5,4,",
        "250,payer,-1,,",
        "300,payer,oops,,",
        "350,both,1,2,",
        ",payer,1,2,",
        "50,payer,61.5,64,45.5",
        "400,payer,,,0",
    ]
    file = write("o.csv", LONG + "".join(f"2021-04-22,IG,2021-06-16,{row}\n" for row in rows))
    quotes = read(file)
    for reason in (
        "crossed bid and ask: o.csv row 6",
        "negative price: o.csv row 7",
        "not a number: o.csv row 8",
        "neither payer nor receiver",
        "no strike",
        "conflicting duplicate: o.csv row 2, o.csv row 11",
        "absurd vol",
    ):
        assert reason in quotes.attrs["warnings"]
    assert (quotes["bid_bp"].count(), quotes["ask_bp"].count()) == (4, 3)
    assert read(file, duplicates="last")["ask_bp"].values[0, 0, 0, 0] == 64
    with pytest.raises(ValueError, match="row 2: conflicting"):
        read(file, dirty="error")


def test_quotes_that_break_monotonicity_or_convexity_are_flagged_and_kept(write):
    mids = {50: 100, 70: 70, 90: 60.5, 110: 50, 130: 20, 150: 30}
    text = "expiry,strike,payer bid,payer ask\n" + "\n".join(
        f"3M,{strike},{mid - 1},{mid + 1}" for strike, mid in mids.items()
    )
    quotes = read(write("o.csv", text), date="2021-04-22")
    assert quotes["monotonicity"].values.ravel().tolist() == [0, 0, 0, 0, 2, 2]
    assert quotes["convexity"].values.ravel().tolist() == [0, 0, 1, 2, 0, 0]
    assert "2 option quotes break convexity, 1 of them beyond" in quotes.attrs["warnings"]


def test_inspect_prints_a_table_that_reads_back_the_same(write):
    file = write("o.csv", LONG)
    printed = command("inspect", file, "--options", "--csv", "--set", "contract=index", "--coupon-bp", 100)
    xr.testing.assert_equal(hg.read_option_quotes(write("again.csv", printed.stdout)), read(file))
    assert "4 option quotes on 'IG'" in command("inspect", file, "--options").stdout


def test_ore_s_surfaces():
    ig = hg.read_option_quotes(market_data("cdx-options/ig/market.txt")).isel(date=0, entity=0)
    assert (ig["mid_vol"].shape, ig["mid_vol"].count(), ig["contract"]) == ((13, 213), 2769, 2)
    assert ig["mid_vol"][0][ig["strike_bp"][0] == 100].item() == 1.19379609
    with pytest.raises(ValueError, match="set struck_on"):
        hg.read_option_quotes(file := market_data("cdx-options/hy/market.txt"))
    with pytest.raises(ValueError, match="do not knock out"):
        hg.read_option_quotes(file, struck_on="price", contract="single-name")
    hy = hg.read_option_quotes(file, struck_on="price")
    assert (np.nanmin(hy["strike_price"]), np.nanmax(hy["strike_price"]), hy["mid_vol"].count()) == (75, 113.5, 1014)
