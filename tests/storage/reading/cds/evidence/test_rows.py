"""Rows and tables that hold no quotes of a borrower. All quotes here are invented."""

import pytest
from quote_files import by_name, case

import hazardgrid as hg
from hazardgrid.storage.errors import FileError

HEAD = "date,entity,1Y,3Y,5Y\n"
CURVES = {"Borealis": [45, 70, 95], "Corvid": [31, 52, 77]}


def rows(curves, date="2024-03-04"):
    return "".join(f"{date},{name},{','.join(map(str, values))}\n" for name, values in curves.items())


def test_the_case_of_a_footer():
    quotes = hg.read_quotes(case("footer.csv"))
    assert by_name(quotes) == CURVES
    assert "left out 'Average'" in quotes.attrs["notes"]
    assert by_name(hg.read_quotes(case("footer.csv"), keep="average"))["Average"] == [38, 61, 86]


@pytest.mark.parametrize(
    "footers",
    [
        {"Mittelwert": [38, 61, 86]},
        {"Keskiarvo": [38, 61, 86]},
        {"Portfolio": [38, 61, 86]},
        {"Weighted average": [40, 63, 88]},
        {"Total": [76, 122, 172]},
        {"Total": [38, 61, 86]},
        {"Yhteensä": [76, 122, 172]},
        {"AVG": [38, 61, 86], "MIN": [31, 52, 77], "MAX": [45, 70, 95], "Std dev": [9.9, 12.7, 12.7]},
        {"S&P 500": [5130.9] * 3, "Risk-free rate": [4.9, 4.4, 4.2]},
        {"CDX IG 3-7%": [120, 150, 171]},
    ],
    ids=" ".join,
)
def test_summaries_and_other_quantities_are_left_out_by_name(write, footers):
    quotes = hg.read_quotes(write("q.csv", HEAD + rows(CURVES | footers)))
    assert by_name(quotes) == CURVES
    assert all(f"left out {name!r}" in quotes.attrs["notes"] for name in footers)


def test_summaries_above_and_between_the_names(write):
    others = {"Alder": [11, 20, 33], "Birch": [21, 40, 57]}
    curves = CURVES | {"Banks avg": [38, 61, 86]} | others | {"Utilities avg": [16, 30, 45], "Total": [108, 182, 262]}
    assert by_name(hg.read_quotes(write("q.csv", HEAD + rows(curves)))) == CURVES | others
    assert by_name(hg.read_quotes(write("q.csv", HEAD + rows({"Keskiarvo": [38, 61, 86]} | CURVES)))) == CURVES


@pytest.mark.parametrize(
    "curves",
    [
        CURVES | {"Total": [20, 31, 44]},
        CURVES | {"AVG": [20, 31, 44], "RF": [9, 12, 17]},
        CURVES | {"Twin": [45, 70, 95]},
        {"A": [20, 40, 60], "B": [40, 80, 120], "C": [60, 120, 180]},
        {"A": [45, 70, 95], "B": [50, 75, 100], "C": [55, 80, 105]},
        {"A": [45, 70, 95], "B": [45, 70, 95], "C": [45, 70, 95]},
    ],
    ids=" ".join,
)
def test_names_that_are_no_summaries(write, curves):
    assert by_name(hg.read_quotes(write("q.csv", HEAD + rows(curves)), unit="bp")) == curves


def test_a_footer_at_the_end_of_a_file_that_is_read_in_chunks(write):
    names = {f"N{number}": [40 + number % 7, 70, 95] for number in range(7000)}
    quotes = hg.read_quotes(write("q.csv", HEAD + rows(names | {"Moyenne": [43, 70, 95]})))
    assert set(quotes.entity.values) == set(names)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Tranche", ["Index", "0-3%", "3-7%", "7-15%"]),
        ("Viipale", ["0-100", "0-3", "3-7", "7-15"]),
        ("Class", ["Index", "Equity", "Mezzanine", "Senior"]),
        ("Attach,Detach", ["0,100", "0,3", "3,7", "7,15"]),
        ("Alku,Loppu", [",", "0,0.03", "0.03,0.07", "0.07,0.15"]),
    ],
)
def test_tranches_in_rows(write, titles, cells):
    lines = [
        f"2024-03-04,CDX IG,{cell},5Y,{value}\n" for cell, value in zip(cells, (52.1, 24.5, 171, 68.2), strict=True)
    ]
    head = f"date,name,{titles},tenor,spread_bp\n"
    quotes = hg.read_quotes(write("q.csv", head + "".join(lines)))
    assert by_name(quotes) == {"CDX IG": [52.1]}
    assert "left out the rows of the tranches" in quotes.attrs["notes"]
    with pytest.raises(FileError, match="only quotes of tranches"):
        hg.read_quotes(write("q.csv", head + "".join(lines[1:])))


QUOTES = ["Tenor,Spread (bp)", "1Y,45", "3Y,70", "5Y,95"]
WIDE = ["Date,1Y,3Y,5Y", "2024-03-04,45,70,95"]


def beside(left, right, gap=",,"):
    blank = "," * left[0].count(",")
    return [
        f"{left[i] if i < len(left) else blank}{gap}{right[i] if i < len(right) else ''}"
        for i in range(max(len(left), len(right)))
    ]


@pytest.mark.parametrize(
    "lines",
    [
        beside(QUOTES, ["Tenor,Zero rate", "6M,5.2", "1Y,4.9", "2Y,4.5", "10Y,4.1"]),
        beside(["Laufzeit,Zins", "6M,5.2", "1Y,4.9", "2Y,4.5"], QUOTES),
        beside(QUOTES, ["Tenor,Vextir", "6M,5.2", "1Y,4.9", "2Y,4.5"], gap=","),
        beside(["CDS,,,", *WIDE], ["Swap rates,,", "Date,2Y,10Y", "2024-03-04,4.5,4.1"]),
        beside(WIDE, ["Date,2Y,10Y", "2024-03-04,4.5,4.1"]),
        [*QUOTES, "", "Tenor,Rate", "2Y,4.5", "10Y,4.1"],
        [*QUOTES, "", "Courbe des taux", "Durée,Valeur", "2Y,4.5", "10Y,4.1"],
        [*QUOTES, "", "Tenor,Vextir", "2Y,4.5", "10Y,4.1"],
        [*WIDE, "", "Interest rates", "Date,1Y,3Y,5Y", "2024-03-04,4.9,4.4,4.2"],
        ["Zinskurve", "Date,1Y,2Y,10Y", "2024-03-04,4.9,4.5,4.1", "", "CDS", *WIDE],
        [*WIDE, "", "Date,2Y,7Y,10Y", "2024-03-05,60,110,122"],
    ],
    ids=lambda lines: " ".join(line for line in lines if not line[:1].isdigit()),
)
def test_another_table_on_the_sheet(write, lines):
    quotes = hg.read_quotes(write("q.csv", "\n".join(lines)), entity="X", date="2024-03-04")
    assert (by_name(quotes), quotes.tenor.values.tolist()) == ({"X": [45, 70, 95]}, [1, 3, 5])
    assert "left out the table of" in quotes.attrs["notes"]


def test_a_table_of_rates_alone_is_refused(write):
    with pytest.raises(FileError, match="seems to hold an interest rate"):
        hg.read_quotes(write("q.csv", "Swap rates in percent\nDate,1Y,5Y\n2024-03-04,4.9,4.2"), entity="X")
