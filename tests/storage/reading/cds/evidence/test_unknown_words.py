"""What the numbers show where the reader knows none of the words. All quotes here are invented."""

import numpy as np
import pandas as pd
import pytest
from quote_files import by_name, table

import hazardgrid as hg
from hazardgrid.storage.errors import FileError

X5 = {"entity": "X", "tenor": "5Y"}
SPREADS, PRICES, RATE = [217.4, 223.8, 215.0], [106.42, 106.18, 106.55], [4.21, 4.14, 4.10]
NAMES = {"Borealis": [95, 96, 94], "Corvid": [77, 79, 78]}


@pytest.mark.parametrize(
    "titles",
    [
        "6 mois|1 an|5 ans",
        "CDS 6 Monate|CDS 1 Jahr|CDS 5 Jahre",
        "6 мес|1 год|5 лет",
        "6ヶ月|1年|5年",
        "6 kk|1 v|5 v",
        "6 ay|1 yıl|5 yıl",
        "Spread 6M|Spread 1J|Spread 5J",
    ],
)
def test_tenors(write, titles):
    spreads = dict(zip(titles.split("|"), (30, 45, 95), strict=True))
    texts = [table({title: [spread] for title, spread in spreads.items()})]
    if not titles.startswith(("CDS", "Spread")):
        texts += ["date,Kesto,spread\n" + "".join(f"2024-03-04,{title},{bp}\n" for title, bp in spreads.items())]
    for text in texts:
        quotes = hg.read_quotes(write("q.csv", text), entity="X", unit="bp")
        assert (by_name(quotes), quotes.tenor.values.tolist()) == ({"X": [30, 45, 95]}, [0.5, 1, 5])


def test_a_column_of_usual_tenors(write):
    quotes = hg.read_quotes(write("q.csv", "date,name,Kesto,spread_bp\n2024-03-04,X,1,45\n2024-03-04,X,5,95"))
    assert quotes.spread_bp.squeeze().to_series().to_dict() == {1: 45, 5: 95}


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("CDS veille", [212.1, 217.4, 223.8]),
        ("CDS 5Y MA20", [210.2, 211.0, 211.5]),
        ("ln CDS", [5.3817, 5.4108, 5.3706]),
        ("10Y-5Y", [27, 28, 31]),
        ("1W", [1.5, 3, 7]),
        ("Premium", [100, 100, 100]),
    ],
)
def test_what_follows_from_the_spread_or_stands_beside_it(write, title, values):
    main = "5Y" if title == "1W" else "Spread" if title == "Premium" else "CDS 5Y"
    quotes = hg.read_quotes(write("q.csv", table({main: SPREADS, title: values})), **X5)
    assert by_name(quotes) == {"X": SPREADS}
    assert repr(title) in quotes.attrs["notes"]


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Erotus", [18, 17, 16]),
        ("Suhde", [1.234, 1.215, 1.205]),
        ("Vuosi", [2024] * 3),
        ("Viikko", [10] * 3),
        ("Nro", [1, 2, 3]),
        ("USDTRY", [31.5, 31.7, 31.9]),
        ("Aktie Borealis", [45.1, 44.8, 45.5]),
        ("Swap 5Y", RATE),
        ("y10", RATE),
    ],
)
def test_what_follows_from_the_names_or_stands_among_them(write, title, values):
    quotes = hg.read_quotes(write("q.csv", table(NAMES | {title: values})), tenor=5)
    assert by_name(quotes) == NAMES
    assert repr(title) in quotes.attrs["notes"]


@pytest.mark.parametrize(
    "columns",
    [
        {"A": [100, 101, 102], "B": [101, 102, 103], "C": [102, 103, 104]},
        {"A": [50, 51, 53], "B": [100, 102, 106], "C": [150, 153, 159], "D": [200, 204, 212]},
        {"AAA": [25, 26, 24], "AA": [45, 46, 47], "BBB": [95, 96, 94]},
        {"Europe": [55, 56, 54], "Ford": [95, 96, 94], "Ford Credit": [77, 79, 78]},
    ],
    ids=" ".join,
)
def test_names_that_only_seem_to_follow_from_others(write, columns):
    assert by_name(hg.read_quotes(write("q.csv", table(columns)), tenor=5, unit="bp")) == columns


def test_a_spread_that_is_the_width_or_the_coupon(write):
    sides = table({"Geld": [90, 90, 89], "Brief": [100, 102, 99], "Spread": [10, 12, 10]})
    assert by_name(hg.read_quotes(write("q.csv", sides), **X5)) == {"X": [95, 96, 94]}
    quotes = hg.read_quotes(write("q.csv", table({"Spread": [500] * 2, "Up-front (%)": [12.5, 13.5]})), **X5)
    assert (by_name(quotes, "upfront_bp"), by_name(quotes, "coupon_bp")) == ({"X": [1250, 1350]}, {"X": [500, 500]})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("q.csv", table({"Cena": PRICES})),
        ("q.csv", table({"Price (% of par)": PRICES})),
        ("q.csv", "Index prices\n" + table({"5Y": PRICES})),
        ("CDX.NA.HY.csv", table({"Close": PRICES})),
    ],
)
def test_prices_by_the_text_around_them(write, name, text):
    quotes = hg.read_quotes(write(name, text), **X5, coupon_bp=500)
    assert by_name(quotes, "upfront_bp") == {"X": [-642, -618, -655]}


@pytest.mark.parametrize(("title", "values", "role"), [("Hinta", PRICES, "price"), ("Maksu (%)", [-6.42], "upfront")])
def test_an_unknown_word_that_may_be_a_price_or_an_upfront(write, title, values, role):
    path = write("q.csv", table({title: values}))
    with pytest.raises(FileError, match=f"may be the spread or the {role}; .* --column {role}="):
        hg.read_quotes(path, **X5, coupon_bp=500)
    assert hg.read_quotes(path, **X5, coupon_bp=500, columns={role: title}).upfront_bp[0] == -642


def test_a_share_price_among_names_shows_in_a_long_history():
    shocks = np.random.default_rng(0).standard_normal((5, 250)).cumsum(axis=1)
    moves = np.exp(0.01 * shocks[1:] + 0.02 * shocks[0] * np.array([[1], [1], [1], [-1]]))
    frame = pd.DataFrame(moves.T * [95, 77, 210, 150], pd.bdate_range("2024", periods=250), [*"ABC", "Osake"]).round(2)
    with pytest.raises(FileError, match=r"'Osake'.*rise when the others fall"):
        hg.read_quotes(frame, tenor=5)
    assert hg.read_quotes(frame, tenor=5, ignore="Osake").entity.values.tolist() == [*"ABC"]


def ranked(*rows):
    return "date,name,Luokka,5Y (bp)\n" + "".join(f"2024-03-0{day},A,{word},{bp}\n" for day, word, bp in rows)


@pytest.mark.parametrize("day", [4, 5])
def test_a_word_that_changes_with_the_level_may_be_a_seniority(write, day):
    path = write("q.csv", ranked((4, "Etu", 95), (day, "Taka", 210)))
    with pytest.raises(FileError, match=r"2.21 times as high .* --column seniority='Luokka' or --ignore 'Luokka'"):
        hg.read_quotes(path)
    assert by_name(hg.read_quotes(path, columns={"seniority": "Luokka"})) == {"A ETU": [95], "A TAKA": [210]}


@pytest.mark.parametrize(
    ("first", "second", "spread_bp", "expected"),
    [
        ("Live", "Stale", 97, [[95, 97]]),
        ("BBB", "BB+", 210, [[95, 210]]),
        ("Senior Preferred", "Senior Non-Preferred", 110, [[110], [95]]),
        ("SEN", "LT2", 210, [[210], [95]]),
        ("CDS", "Laina", 210, [[95]]),
    ],
)
def test_words_that_need_no_flag(write, first, second, spread_bp, expected):
    quotes = hg.read_quotes(write("q.csv", ranked((4, first, 95), (5, second, spread_bp))))
    assert list(by_name(quotes).values()) == expected


@pytest.mark.parametrize(
    ("text", "news"),
    [
        ("date,name,spread\n2024-03-04,A,95\n10 years\n2024-03-05,A,210", "tenor"),
        ("date,name,spread\n2024-03-04,A,95\nLast 5 years\n2024-03-05,A,96", None),
        ("Borealis\ndate,1Y,5Y\n2024-03-04,45,95\n\nCorvid\ndate,1Y,5Y\n2024-03-05,31,77", "name"),
        ("Datum 2024-03-04\nname,1Y,5Y\nA,45,95\n\nDatum 2024-03-05\nname,1Y,5Y\nB,46,96", "date"),
        ("date,name,5Y\nBanks\n2024-03-04,A,95\nUtilities\n2024-03-04,B,77\nSenior debt only", None),
        ("Report, page 1\ndate,5Y\n2024-03-04,95\nReport page 2\ndate,5Y\n2024-03-05,77", None),
    ],
)
def test_headings_between_the_rows(write, text, news):
    if news:
        with pytest.raises(FileError, match=f"the rows below it another {news}"):
            hg.read_quotes(write("q.csv", text), entity="X", tenor=5)
    else:
        assert hg.read_quotes(write("q.csv", text), entity="X", tenor=5).spread_bp.count() == 2


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("A,95|Nachrangig|A,210", {"A SNRFOR": [95], "A SUBLT2": [210]}),
        ("A,95|USD|A,99", {"A UNSAID": [95], "A USD": [99]}),
        ("Senior debt|A,95|B,77|Subordinated debt|Banks|A,210", {"A SNRFOR": [95], "A SUBLT2": [210], "B": [77]}),
        ("EUR|A,95|USD|A,99|B,77", {"A EUR": [95], "A USD": [99], "B": [77]}),
        ("Europe|A,95|Sub-Saharan Africa|B,770", {"A": [95], "B": [770]}),
    ],
)
def test_a_heading_gives_a_seniority_or_a_currency(write, rows, expected):
    lines = [f"2024-03-04,{row}" if "," in row else row for row in rows.split("|")]
    quotes = hg.read_quotes(write("q.csv", "\n".join(["date,name,5Y", *lines])))
    assert by_name(quotes) == expected
    assert ("headings" in quotes.attrs["notes"]) == ("Africa" not in rows)


def test_a_run_of_footers(write):
    curves = {"A": [45, 70, 95], "B": [31, 52, 77], "C": [80, 111, 141]}
    footers = {"Pienin": curves["B"], "Suurin": curves["C"], "Hajonta": [25.2, 30.2, 33.0], "Määrä": [3, 3, 3]}
    frame = pd.DataFrame(curves | footers, ["1Y", "3Y", "5Y"]).T.rename_axis("name")
    assert by_name(hg.read_quotes(frame, date="2024-03-04")) == curves


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Default probabilities (%)\n" + table({"1Y": [0.5], "5Y": [7.5]}), "seems to hold a probability"),
        ("Veränderung in Prozent\n" + table({"5Y": SPREADS}), "21,740 bp, or 217.4 bp"),
        ("5Y CDS\n" + table({"Price": ["$217.4"], "Open": [212.5], "High": [219], "Low": [210.1]}), "is the open"),
        ("date,5Y\n24/03/14,95\n24/03/15,96\n24/03/18,94", "may have the year first"),
    ],
)
def test_other_doubts(write, text, message):
    with pytest.raises(FileError, match=message):
        hg.read_quotes(write("q.csv", text), entity="X")


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Spread (points)": [95, 96]}, [95, 96]),
        ({"Spread (pour cent)": [0.095, 0.096]}, [9.5, 9.6]),
        ({"Spread (points de base)": [9.5, 9.6]}, [9.5, 9.6]),
        ({"Spread": [95, 0.96, 97], "Yksikkö": ["kp", "%", "kp"]}, [95, 96, 97]),
        ({"Spread": [95, 9999, 96]}, [95, 96]),
    ],
)
def test_units_and_fillers(write, columns, expected):
    assert by_name(hg.read_quotes(write("q.csv", table(columns)), **X5)) == {"X": expected}


@pytest.mark.parametrize(
    ("head", "times"), [(",Kello", ",16.30|,09.00"), (",time", ",1630|,900"), ("", " 16.30| 9.00")]
)
def test_times_without_a_colon(write, head, times):
    rows = "".join(f"\n2024-03-04{time},{bp}" for time, bp in zip(times.split("|"), (98, 95), strict=True))
    assert hg.read_quotes(write("q.csv", f"date{head},spread{rows}"), **X5, duplicates="last").spread_bp.item() == 98
