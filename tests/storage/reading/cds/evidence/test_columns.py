"""A column must show that it holds quotes, in any language. All quotes here are invented."""

import numpy as np
import pytest
from quote_files import by_name, case, table

import hazardgrid as hg
from hazardgrid.storage.errors import FileError

X5 = {"entity": "X", "tenor": "5Y"}
CLOSE, OPEN, HIGH, LOW = [217.4, 223.8, 215.0], [212.5, 217.9, 223.1], [219.0, 224.6, 223.9], [210.1, 216.0, 214.2]
CHANGE = ["2.31%", "2.94%", "-3.93%"]
BOREALIS, CORVID = [95, 96, 94], [77, 79, 78]
RATE, SHARES = [4.21, 4.14, 4.10], [5130.9, 5078.7, 5104.8]


@pytest.mark.parametrize(
    ("file", "options", "expected", "named"),
    [
        ("open-close.csv", X5, {"X": CLOSE}, ["Open", "High", "Low", "Change %"]),
        ("open-close-french.csv", X5, {"X": CLOSE}, ["Ouv.", "Plus Haut", "Plus Bas", "Variation %"]),
        ("yield-beside-spread.csv", {"entity": "X"}, {"X": [312.5, 318, 309.2]}, ["US10Y", "VIX"]),
        (
            "tranches.csv",
            {"entity": "X"},
            {"X": [52.1, 53.4, 51.8]},
            ["Equity_0_3_Upfront", "Mezz_3_7_Spread", "Senior_7_15_Spread"],
        ),
        ("rate-among-names.csv", {"tenor": 5}, {"Borealis": BOREALIS, "Corvid": CORVID}, ["Risk-free rate", "S&P 500"]),
        (
            "name-like-a-label.csv",
            {"tenor": 5},
            {"Borealis": BOREALIS, "Corvid": CORVID, "Recovery Metals": [61, 63, 62]},
            [],
        ),
    ],
)
def test_cases(file, options, expected, named):
    quotes = hg.read_quotes(case(file), **options)
    assert (by_name(quotes), quotes.tenor.values.tolist()) == (expected, [5])
    assert [title for title in named if repr(title) not in quotes.attrs["notes"]] == []
    assert not quotes.recovery.count()


@pytest.mark.parametrize(
    "titles",
    [
        "Zuletzt|Eröffn.|Hoch|Tief|+/- %",
        "Último|Apertura|Máximo|Mínimo|% var.",
        "Şimdi|Açılış|Yüksek|Düşük|Fark %",
        "Цена|Откр.|Макс.|Мин.|Изм. %",
        "收盘|开盘|高|低|涨跌幅",
        "Viimeisin|Avaus|Ylin|Alin|Muutos %",
        "Τελευταία|Άνοιγμα|Υψηλό|Χαμηλό|Μεταβολή",
        "c|o|h|l|r",
        "CDS Close|CDS Open|CDS High|CDS Low|CDS Change",
        "Viimeisin|Avaus|Ylin|Alin",
        "Price|Open|High|Low",
    ],
)
@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (1, 2, 3, 0, 4), (4, 3, 1, 0, 2)])
def test_the_close_of_a_bar(write, titles, order):
    columns = list(zip(titles.split("|"), (CLOSE, OPEN, HIGH, LOW, CHANGE), strict=False))
    path = write("q.csv", table(dict(columns[index] for index in order if index < len(columns))))
    assert by_name(hg.read_quotes(path, **X5)) == {"X": CLOSE}
    with pytest.raises(FileError, match="--entity"):
        hg.read_quotes(path, tenor=5)


@pytest.mark.parametrize(
    "columns",
    [
        {"Viimeisin": CLOSE, "Avaus": CLOSE, "Ylin": CLOSE, "Alin": CLOSE, "Muutos": CHANGE},
        {"Viimeisin": CLOSE, "Muutos": [4.9, 6.4, -8.8]},
        {"Ylin": HIGH, "Viimeisin": CLOSE, "Alin": LOW},
        {"Open": OPEN, "High": HIGH, "Low": LOW, "Close": CLOSE, "Adj Close": CLOSE, "Volume": [0, 0, 0]},
        {"CDS": CLOSE, "Δ CDS": [4.9, 6.4, -8.8]},
        {"CDS": CLOSE, "Price": [31.5, 31.1, 32], "Open": [31.4, 31.5, 31.2], "High": [32, 32, 32.5]},
        {"Prime CDS 5 ans": CLOSE, "OAT 10Y": RATE, "CAC 40": SHARES},
        {"Spread": CLOSE, "Bund 10Y": RATE, "Z-spread": [180, 182, 179], "EURUSD": [1.08, 1.09, 1.08]},
        {"CDS 5Y": CLOSE, "10Y": RATE},
        {"5Y": CLOSE, "TR10Y": [26.1, 26.4, 26.0]},
        {"CDS 5Y": CLOSE, "Bond spread 5Y": [180, 182, 179], "CDS bond basis": [37.4, 41.8, 36]},
        {"Turkey CDS 5Y": CLOSE, "Turkey 10Y": [26.1, 26.4, 26.0], "US 5Y": RATE},
        {"Indice": CLOSE, "0-3%": [24.5, 25.1, 24.2], "3-6%": [171, 175, 169], "12-22%": [68, 70, 67]},
        {"0-100%": CLOSE, "0-3%": [24.5, 25.1, 24.2], "3-7%": [171, 175, 169]},
        {"Index": CLOSE, "Equity": [24.5, 25.1, 24.2], "Mezzanine": [171, 175, 169], "Senior": [68, 70, 67]},
        {"Spread 5Y": CLOSE, "Tranche 3 à 6 spread 5Y": [171, 175, 169]},
    ],
    ids=" ".join,
)
def test_one_spread_among_other_numbers(write, columns):
    quotes = hg.read_quotes(write("q.csv", table(columns)), **X5)
    assert (by_name(quotes), quotes.tenor.values.tolist()) == ({"X": CLOSE}, [5])
    assert sum(repr(title) not in quotes.attrs["notes"] for title in columns) <= 1


def test_a_bar_for_each_name(write):
    parts = {"Ouv.": OPEN, "Haut": HIGH, "Bas": LOW, "Dernier": CLOSE}
    columns = {
        f"{name} {part}": np.add(values, shift)
        for name, shift in (("Alder", 0), ("Birch", 100))
        for part, values in parts.items()
    }
    expected = {"Alder": CLOSE, "Birch": [317.4, 323.8, 315]}
    assert by_name(hg.read_quotes(write("q.csv", table(columns)), tenor=5)) == expected
    two_rows = "Name" + ",Alder" * 4 + ",Birch" * 4 + "\n" + table(columns).replace("Alder ", "").replace("Birch ", "")
    assert by_name(hg.read_quotes(write("q.csv", two_rows), tenor=5)) == expected
    rows = [table({"name": [name] * 3, "Avaus": OPEN, "Ylin": HIGH, "Alin": LOW, "Viimeisin": CLOSE}) for name in "AB"]
    assert by_name(hg.read_quotes(write("q.csv", "".join(rows)), tenor=5)) == {"A": CLOSE, "B": CLOSE}


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Taux sans risque", RATE),
        ("Euribor 3M", RATE),
        ("US10Y", RATE),
        ("10Y Treasury", RATE),
        ("Leitzins (%)", RATE),
        ("Fed Funds", RATE),
        ("DAX", SHARES),
        ("Euro Stoxx 50", SHARES),
        ("Nikkei 225", [38_130.9, 38_078.7, 38_104.8]),
        ("VIX", [13.5, 14.5, 14.4]),
        ("Brent", [82.1, 83.0, 81.7]),
        ("Borealis share price", [45.1, 44.8, 45.5]),
        ("Umsatz", [120_000, 98_000, 143_000]),
        ("Muutos", [1, 2, -1]),
        ("Moyenne", [86, 87.5, 86]),
        ("Keskiarvo", [86, 87.5, 86]),
        ("Total", [172, 175, 172]),
    ],
)
def test_other_numbers_among_names_are_left_out_by_name(write, title, values):
    if title == "Keskiarvo":  # with no word to go by, it takes digits to rule out chance
        columns = {"Borealis": [95.12, 96.5, 94.2], "Corvid": [77.5, 79.1, 71.4], title: [86.31, 87.8, 82.8]}
    else:
        columns = {"Borealis": BOREALIS, "Corvid": CORVID, title: values}
    quotes = hg.read_quotes(write("q.csv", table(columns)), tenor=5)
    assert by_name(quotes) == {name: columns[name] for name in ("Borealis", "Corvid")}
    assert repr(title) in quotes.attrs["notes"]


@pytest.mark.parametrize(
    ("title", "values", "kept"),
    [("Vextir", RATE, 4.21), ("Pörssi", SHARES, 5130.9), ("Tuotto", ["4.21%", "4.14%", "4.1%"], 421)],
)
def test_a_stranger_among_names_stops_with_both_readings(write, title, values, kept):
    path = write("q.csv", table({"Borealis": BOREALIS, "Corvid": CORVID, title: values}))
    with pytest.raises(FileError, match=f"may be its spreads, or .* --keep '{title}' or --ignore '{title}'"):
        hg.read_quotes(path, tenor=5)
    assert by_name(hg.read_quotes(path, tenor=5, ignore=title)) == {"Borealis": BOREALIS, "Corvid": CORVID}
    assert by_name(hg.read_quotes(path, tenor=5, keep=title))[title][0] == kept


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(
            (name, [61, 63, 62])
            for name in "Recovery Metals|Coupon Holdings|Spread Networks|Bid Corp|BP|Level 3|Total|Dow|Open Text|"
            "Par Pharmaceutical|T Rowe Price|Equity Residential|Marathon Oil|Gold Fields|Horizon Lines|Nasdaq Inc|"
            "Dunmore Recovery|Discount Bank|CDS Holdings|Ask Media|Mean Well|Guaranteed Rate|"
            "High Liner Foods|Treasury Wine|Senior plc|Premium Brands|Term Logistics|Upfront Ventures".split("|")
        ),
        ("Dunmore", [5200, 5350, 5100]),
        ("Switzerland", [5.5, 5.25, 5.75]),
        ("Dunmore", [12.25, 12.5, 12]),
        ("Dunmore", [86, 87, 87]),
    ],
)
@pytest.mark.parametrize("suffix", ["", " SNR XR14 5Y"])
def test_names_that_look_like_something_else(write, name, values, suffix):
    expected = {"Borealis": BOREALIS, name: values, "Corvid": CORVID}
    text = table({each + suffix: numbers for each, numbers in expected.items()})
    assert by_name(hg.read_quotes(write("q.csv", text), tenor=5, unit="bp")) == expected


def test_a_name_s_own_recovery_is_still_one(write):
    for title in ("Recovery Borealis", "Borealis Recovery"):
        quotes = hg.read_quotes(
            write("q.csv", table({"Borealis": BOREALIS, title: [35] * 3, "Corvid": CORVID})), tenor=5
        )
        np.testing.assert_array_equal(quotes.recovery[0], [0.35, np.nan])


@pytest.mark.parametrize(
    ("columns", "options", "asks", "settled"),
    [
        ({"Lisä": CLOSE, "Osake": [45.1, 44.8, 45.5]}, X5, "each may be a name", {"columns": {"spread": "Lisä"}}),
        (
            {"a": [216, 222, 216], "b": [217, 220, 222], "c": HIGH, "d": LOW},
            X5,
            "may be the close",
            {"columns": {"spread": "a"}},
        ),
        (
            {"Spread Eagle": CLOSE, "Borealis": BOREALIS, "Corvid": CORVID},
            {"tenor": 5},
            "only spread",
            {"keep": "Spread Eagle"},
        ),
        ({"Rendite 5Y": RATE}, X5, "interest rate", {"columns": {"spread": "Rendite 5Y"}, "unit": "bp"}),
    ],
)
def test_two_credible_readings_stop(write, columns, options, asks, settled):
    path = write("q.csv", table(columns))
    with pytest.raises(FileError, match=f"{asks}.*--column spread="):
        hg.read_quotes(path, **options)
    assert next(iter(columns.values())) in by_name(hg.read_quotes(path, **options, **settled)).values()


@pytest.mark.parametrize(
    "title", ["CDX HY CDSI GEN 5Y PRC Corp", "CDX.NA.HY", "CDX HY Price", "iTraxx Crossover Preis", "Prix", "Price"]
)
def test_prices(write, title):
    path = write("q.csv", table({title: [106.42, 106.18, 106.55]}))
    with pytest.raises(FileError, match=r"106.42 is an upfront of -642 bp.*--coupon-bp. If they are spreads"):
        hg.read_quotes(path, **X5)
    for options in ({}, {"quote_type": "price"}, {"columns": {"price": title}}):
        quotes = hg.read_quotes(path, **X5, coupon_bp=500, **options)
        assert (by_name(quotes, "upfront_bp"), quotes.spread_bp.count()) == ({"X": [-642, -618, -655]}, 0)
    assert by_name(hg.read_quotes(path, **X5, columns={"spread": title}))["X"][0] == 106.42


def test_the_case_of_an_index_price_gives_curves_that_reprice_it():
    with pytest.raises(FileError, match="--coupon-bp"):
        hg.read_quotes(case("index-price.csv"), tenor="5Y")
    quotes = hg.read_quotes(case("index-price.csv"), tenor="5Y", coupon_bp=500)
    curves = hg.bootstrap(quotes, hg.Market(rate=0.04, recovery=0.3)).squeeze()
    market = hg.Market(rate=0.04, recovery=0.3, date="2024-03-04")
    spread_bp = curves.par_spread_bp[0].item()
    assert 320 < spread_bp < 360  # 642 bp over an annuity of about 4
    assert hg.upfront(market, tenor=5, coupon_bp=500, spread_bp=spread_bp) == pytest.approx(-642)


def test_prices_with_sides_a_coupon_or_spreads_beside_them(write):
    sides = table({"name": ["CDX HY"] * 3, "Bid": [106.3, 1.061, 99], "Ask": [106.5, 1.063, 99.5], "Coupon": [5] * 3})
    quotes = hg.read_quotes(write("q.csv", sides), tenor=5).squeeze()
    assert quotes[["bid_bp", "upfront_bp", "ask_bp", "coupon_bp"]].to_dataarray().values.tolist() == [
        [-650, -630, 50],
        [-640, -620, 75],
        [-630, -610, 100],
        [500] * 3,
    ]
    both = write("q.csv", table({"Spread": [340, 345, 338], "Price": [106.42, 106.18, 106.55]}))
    assert by_name(hg.read_quotes(both, **X5)) == {"X": [340, 345, 338]}
    assert hg.read_quotes(both, **X5, quote_type="price", coupon_bp=500).upfront_bp[0] == -642
    last_price = write("q.csv", table({"Last Price": [106.42, 106.18, 106.55]}))
    assert hg.read_quotes(last_price, **X5).spread_bp[0] == 106.42
    with pytest.raises(FileError, match="--coupon-bp"):
        hg.read_quotes(last_price, entity="CDX HY", tenor=5)
    with pytest.raises(FileError, match=r"CDX HY.*a price"):
        hg.read_quotes(write("q.csv", "date,name,value\n2024-03-04,CDX IG,52.1\n2024-03-04,CDX HY,106.4"), tenor=5)
