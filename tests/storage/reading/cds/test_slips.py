"""Files with a slip or an oddity that would pass for other quotes. All quotes here are invented."""

import numpy as np
import pandas as pd
import pytest
from quote_files import by_name, table

import hazardgrid as hg
from hazardgrid.storage.errors import FileError

HEADER = "date,name,1Y,3Y,5Y,10Y\n"
X5 = {"entity": "X", "tenor": 5}


def days(quotes):
    return np.datetime_as_string(quotes["date"].values, "D").tolist()


@pytest.mark.parametrize("row", ["A,71,96", "A,71,96,,", "46,71,96,,", "A,,46,71,96"])
def test_a_shifted_row_is_set_aside(write, row):
    text = f"{HEADER}2024-03-04,A,45,70,95,\n2024-03-05,{row}\n2024-03-06,A,46,72,97,"
    if row[0] != "A":
        text = text.replace(",\n", "\n").replace(",10Y", "").rstrip(",")
    quotes = hg.read_quotes(write("q.csv", text))
    assert by_name(quotes) == {"A": [45, 70, 95, 46, 72, 97]}
    assert "shifted by a column: q.csv row 3" in quotes.attrs["warnings"]


@pytest.mark.parametrize("row", ["45.5,71", "70,71,", "140,190,"])
def test_a_row_that_only_lacks_its_last_quote_stays(write, row):
    text = f"date,name,1Y,3Y,5Y\n2024-03-04,A,45,70,95\n2024-03-05,A,{row}\n2024-03-06,A,46,72,97"
    assert hg.read_quotes(write("q.csv", text))["spread_bp"].count() == 8


def test_a_named_month_with_the_year_first(write):
    path = write("q.csv", "date,maturity,spread\n24-Mar-14,28-Dec-20,95\n24-Mar-15,28-Dec-20,96")
    with pytest.raises(FileError, match=r"2024-03-14 to 2024-03-15 .* 2014-03-24 to 2015-03-24; set --date-order"):
        hg.read_quotes(path, entity="X")
    quotes = hg.read_quotes(path, entity="X", date_order="ymd")
    assert (days(quotes), quotes["tenor"].values.tolist()) == (["2024-03-14", "2024-03-15"], [5])


def test_weekends_show_the_year_first_in_a_long_history():
    dates = pd.bdate_range("2008", "2024", freq="13B")
    frame = pd.DataFrame({"date": dates.strftime("%y-%b-%d"), "spread": 95.0})[dates.day < 29]
    with pytest.raises(FileError, match="has the year first"):
        hg.read_quotes(frame, **X5)
    frame["date"] = dates[dates.day < 29].strftime("%d-%b-%y")
    assert days(hg.read_quotes(frame, **X5))[0] == "2008-01-01"


@pytest.mark.parametrize("separator", ",;")
def test_three_decimals_among_whole_spreads_may_be_thousands(write, separator):
    text = "date,name,CDS 5Y (bp)\n2024-03-04,A,2.480\n2024-03-04,B,95\n2024-03-04,C,31".replace(",", separator)
    with pytest.raises(FileError, match="decimals or thousands; set --decimal"):
        hg.read_quotes(write("q.csv", text))
    assert by_name(hg.read_quotes(write("q.csv", text), decimal=","))["A"] == [2480]


@pytest.mark.parametrize(
    ("value", "footnote", "expected"),
    [
        (12.5, "Spreads in percent", 1250),
        (0.95, "Source: Vendor. All figures in % per annum", 95),
        (1.95, "* Angaben in Basispunkten", 1.95),
        (95, "Changes in percent", 95),
        (95, "Recovery 40%", 95),
    ],
)
def test_a_unit_in_a_footnote(write, value, footnote, expected):
    assert by_name(hg.read_quotes(write("q.csv", table({"5Y": [value]}) + footnote), **X5)) == {"X": [expected]}


def test_a_footnote_gives_the_unit_of_rates(write):
    rates = hg.read_rates(write("r.csv", "tenor,zero rate\n1Y,0.02\n5Y,0.04\nAll figures in percent"))
    assert rates.discount(5) == pytest.approx(np.exp(-5 * 0.0004))


@pytest.mark.parametrize("title", ["5Y", "5Y (%)"])
@pytest.mark.parametrize("cell", [0.046, 4.6])
def test_a_cell_that_has_lost_its_percent_sign(write, title, cell):
    assert by_name(hg.read_quotes(write("q.csv", table({title: ["4.5%", cell]})), **X5)) == {"X": [450, 460]}


def test_percent_cells_that_have_become_text(tmp_path):
    pd.DataFrame({"date": ["2024-03-04"], "Spread (%)": ["0.045"]}).to_excel(path := tmp_path / "q.xlsx", index=False)
    with pytest.raises(FileError, match=r"4.5 bp, or 450 bp .* set --unit"):
        hg.read_quotes(path, **X5)
    assert by_name(hg.read_quotes(path, **X5, unit="decimal")) == {"X": [450]}


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("Päivä,Hinta\n2024-03-04,106.42\n2024-03-05,106.31", {}, "spread or the price"),
        ("Date,Hinta\n2024-03-04,76.42", {"entity": "Acme Ltd", "coupon_bp": 500}, "spread or the price"),
        ("Date,Name,EOD Price\n2024-03-04,A,101.2345\n2024-03-04,B,112.5", {}, "spread or the price"),
        ("Päivä,Nimi,Hinta\n2024-03-04,HY42,106.42", {}, "set --coupon-bp"),
        (table({"A": [295], "B": [377], "Fund 7": [733], "Börs 20": [4933]}), {}, "--ignore 'Börs 20'"),
        (table({"A": [95], "B": [77], "Column3": [120]}), {}, "--ignore 'Column3'"),
        (table({"Vétel": [93, 94, 92, 96], "Eladás": [97, 98, 96, 100]}).replace("Date", "Dátum"), {}, "a bid and an"),
    ],
)
def test_numbers_that_may_be_no_spreads_of_a_name(write, text, keys, cause):
    with pytest.raises(FileError, match=cause):
        hg.read_quotes(write("q.csv", text), tenor=5, **keys)


@pytest.mark.parametrize(("names", "cause"), [(["Kurssi"], "spread or the price"), (["Kurssi", "Aa", "Bb"], "hardly")])
def test_a_calm_history_near_par(names, cause):
    moves = np.random.default_rng(0).standard_normal((80, 3)).cumsum(axis=0) * [0.002, 0.02, 0.02]
    frame = pd.DataFrame(101 * np.exp(moves), pd.bdate_range("2024", periods=80), ["Kurssi", "Aa", "Bb"]).round(2)
    with pytest.raises(FileError, match=cause):
        hg.read_quotes(frame[names], tenor=5)
    assert hg.read_quotes(frame[names], tenor=5, keep="Kurssi").sizes["entity"] == len(names)
    assert hg.read_quotes(frame[["Aa"]], tenor=5).sizes["entity"] == 1


def test_the_tenor_in_a_vendors_code(write):
    quotes = hg.read_quotes(
        write("q.csv", "Instrument,Date,Mid Spread\nBORL5YEUAM=R,2024-03-14,95\nBORL10YEUAM=R,2024-03-14,125"), tenor=5
    )
    assert quotes["spread_bp"].max("entity").squeeze().to_series().to_dict() == {5: 95, 10: 125}


def test_a_company_called_total_beside_a_sum(write):
    names = {"Total": [127.718, 130.317, 133.169], "Corvid": [57.011, 58.737, 57.04]}
    text = table(names | {"Yhteensä": [184.729, 189.054, 190.209]})
    assert by_name(hg.read_quotes(write("q.csv", text), tenor=5)) == names


def test_a_share_among_the_rows(write):
    text = "date,name,value\n2024-03-14,Borealis CDS,95.5\n2024-03-14,Borealis Aktie,41.2"
    assert by_name(hg.read_quotes(write("q.csv", text), tenor=5)) == {"Borealis CDS": [95.5]}


def test_expiries_that_stand_over_the_last_column_of_their_groups(write):
    text = ",,2009-03-20,,2008-12-20\nStrike (bp),Bid (bp),Ask (bp),Bid (bp),Ask (bp)\n180,305,317,272,280"
    with pytest.raises(FileError, match="on their left or on their right"):
        hg.read_option_quotes(write("o.csv", text), date="2008-10-17", kind="payer")
