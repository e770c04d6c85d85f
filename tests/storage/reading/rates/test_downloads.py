"""Rates in the layouts in which people download them. All numbers are invented."""

import io

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
import xlsxwriter
from support import market_data

import hazardgrid as hg

DAYS = np.array([10, 91, 200, 365, 700, 1826, 3000, 3650])


def notes(rates):
    return "\n".join(rates.notes)


def zeros(rates, date=None, years=(1, 5, 10)):
    return -np.log(rates.discount(years, date)) / years


def quantlib_factors(date, helpers):
    built = ql.PiecewiseFlatForward(oracle.date(date), helpers, oracle.ACT365)
    built.enableExtrapolation()
    return [built.discount(oracle.date(date) + int(each)) for each in DAYS]


def quantlib_bonds(date, yields, period="6M"):
    """Bills of under a year, and bonds at par."""
    today = ql.Settings.instance().evaluationDate = oracle.date(date)
    helpers, always = [], ql.NullCalendar()
    for tenor, percent in yields.items():
        if tenor.endswith("M"):
            terms = (ql.Period(tenor), 0, always, ql.Unadjusted, False, oracle.ACT365)
            helpers.append(ql.DepositRateHelper(percent / 100, *terms))
            continue
        schedule = ql.MakeSchedule(today, today + ql.Period(tenor), ql.Period(period), calendar=always)
        terms = (0, 100, schedule, [percent / 100], ql.ActualActual(ql.ActualActual.Bond, schedule), ql.Unadjusted)
        helpers.append(ql.FixedRateBondHelper(ql.QuoteHandle(ql.SimpleQuote(100)), *terms))
    return quantlib_factors(date, helpers)


def quantlib_ois(date, percents, lag=2, counter=None, calendar=None):
    ql.Settings.instance().evaluationDate = oracle.date(date)
    index = ql.OvernightIndex("index", 0, ql.USDCurrency(), calendar or ql.WeekendsOnly(), counter or ql.Actual360())
    terms = {"endOfMonth": False, "telescopicValueDates": True}
    helpers = [ql.OISRateHelper(lag, ql.Period(tenor), rate / 100, index, **terms) for tenor, rate in percents.items()]
    return quantlib_factors(date, helpers)


def assert_factors(rates, date, expected):
    np.testing.assert_allclose(rates.discount(DAYS / 365, date), expected, atol=1e-10, rtol=0)


TREASURY = {"3M": 0.68, "1Y": 1.75, "2Y": 2.5, "5Y": 2.7, "10Y": 2.55}
ROW = "0.68,1.75,2.50,2.70,2.55"
FRED = f"observation_date,DGS3MO,DGS1,DGS2,DGS5,DGS10\n2022-04-04,0.70,1.70,2.40,2.60,2.45\n2022-04-05,{ROW}\n"
SERIES = dict(zip(("DGS3MO", "DGS1", "DGS2", "DGS5", "DGS10"), TREASURY.values(), strict=True))
H15 = (
    "Series Description,"
    + ",".join(f'"Market yield at {t} constant maturity, quoted on investment basis"' for t in TREASURY)
    + f"\nUnit:{',Percent:_Per_Year' * 5}\nMultiplier:{',1' * 5}\nCurrency:{',NA' * 5}\nTime Period,"
    + ",".join(f"RIFLGFC{each}_N.B" for each in ("M03", "Y01", "Y02", "Y05", "Y10"))
    + f"\n2022-04-04{',ND' * 5}\n2022-04-05,{ROW}\n"
)


@pytest.mark.parametrize(
    "text",
    [
        FRED,
        H15,
        f"DATE,dgs3mo,dgs1,dgs2,dgs5,dgs10\n1962-01-02,.,3.2,.,3.9,4.1\n2022-04-05,{ROW}\n2022-04-06,.,.,.,.,.",
        f'Date,"3 Mo","1 Yr","2 Yr","5 Yr","10 Yr"\n04/29/2022,1,2,3,3,3\n04/05/2022,{ROW}',
        f"Treasury yields\nDate,3M,1Y,2Y,5Y,10Y\n2022-04-05,{ROW}",
        "date,series_id,value\n" + "".join(f"2022-04-05,{k},{v}\n" for k, v in (SERIES | {"UNRATE": 3.6}).items()),
        "Tenor;Par yield (%);Date\n"
        + "".join(f"{k};{v};05.04.2022\n".replace(".", ",", 1) for k, v in TREASURY.items()),
    ],
)
def test_treasury_yields_are_par_yields(write, text):
    rates = hg.read_rates(write("r.csv", text))
    assert_factors(rates, "2022-04-05", quantlib_bonds("2022-04-05", TREASURY))
    assert zeros(rates, "2022-04-05")[1] == pytest.approx(0.027, abs=1e-4)


def test_series_that_make_no_curve_are_named(write):
    head, _, last = FRED.splitlines()
    text = f"{head},DFF,T10Y2Y,DFII10,DTB3,VIXCLS\n2022-04-03,,,,,,0.33,,,,\n{last},0.33,0.05,-0.3,0.66,21.0\n"
    rates = hg.read_rates(write("r.csv", text))
    assert_factors(rates, None, quantlib_bonds("2022-04-05", TREASURY))
    assert all(name in notes(rates) for name in ("DFF", "T10Y2Y", "DFII10", "DTB3", "VIXCLS"))


def test_single_series_make_a_flat_curve_or_one_curve_together(write, tmp_path):
    for code, percent in (SERIES | {"DFF": 0.33, "T10Y2Y": 0.05}).items():
        write(f"fred/{code}.csv", f"DATE,{'VALUE' if code == 'DGS2' else code}\n2022-04-05,{percent}\n")
    assert_factors(hg.read_rates(tmp_path / "fred"), None, quantlib_bonds("2022-04-05", TREASURY))
    alone = hg.read_rates(tmp_path / "fred/DGS10.csv")
    assert_factors(alone, None, quantlib_bonds("2022-04-05", {"10Y": 2.55}))
    assert "flat" in notes(alone)


@pytest.mark.parametrize(
    ("column", "percent", "options", "rate"),
    [
        ("SOFR", 0.05, {}, 365 * np.log1p(0.0005 / 360)),
        ("DFF", 0.07, {}, 365 * np.log1p(0.0007 / 360)),
        ("SONIA", 5.19, {}, 365 * np.log1p(0.0519 / 365)),
        ("DGS3MO", 0.04, {}, 365 / 92 * np.log1p(0.0004 * 92 / 365)),
        ("DTB3", 5.2, {}, -365 / 91 * np.log1p(-0.052 * 91 / 360)),
        ("rate", 3, {"tenor": "5Y"}, 0.03),
    ],
)
def test_one_rate(write, column, percent, options, rate):
    rates = hg.read_rates(write("r.csv", f"DATE,{column}\n2021-03-15,{percent}"), **options)
    np.testing.assert_allclose(zeros(rates), rate, rtol=1e-4 if column == "DTB3" else 1e-9)


def test_a_monthly_mean_is_not_known_on_the_first_of_its_month(write):
    rates = hg.read_rates(write("r.csv", "DATE,GS10\n2020-02-01,1.50\n2020-03-01,0.87\n"))
    assert zeros(rates, "2020-03-30")[2] == pytest.approx(0.015, abs=1e-4)
    assert zeros(rates, "2020-03-31")[2] == pytest.approx(0.0087, abs=1e-4)


GSW = """Zero-coupon yields: continuously compounded and in percent
Date,BETA0,SVEN1F01,SVENPY01,SVENY01,SVENY02,SVENY05,SVENY10,TAU1
2024-03-04,2.10,4.20,5.03,4.95,4.55,4.15,4.20,1.40
2024-03-05,2.12,4.15,5.00,4.92,4.50,4.08,4.12,1.41
"""


def test_gurkaynak_sack_wright(write):
    legend = '"Not official"\n\nSeries,Compounding Convention,Mnemonic(s)\nPar yield,Coupon-Equivalent,SVENPYXX\n\n'
    early = "".join(f"{day:%Y-%m-%d},3,3,3,3,3,3,NA,-999.99\n" for day in pd.bdate_range("1969-01-01", "1970-01-05"))
    _, header, *rows = GSW.splitlines(keepends=True)
    for text in (GSW, legend + header + early + "".join(rows)):
        rates = hg.read_rates(write("r.csv", text))
        np.testing.assert_allclose(zeros(rates, "2024-03-05"), [0.0492, 0.0408, 0.0412], rtol=1e-13)
        assert all(name in notes(rates) for name in ("BETA0", "SVEN1F01", "SVENPY01", "TAU1"))
    assert "262 rows" in notes(rates)
    par = hg.read_rates(write("r.csv", GSW), kind="par")
    assert_factors(par, "2024-03-05", quantlib_bonds("2024-03-05", {"1Y": 5.0}))


ECB = {"SR_1Y": -0.12, "SR_1Y6M": -0.1, "SR_5Y": -0.03, "SR_10Y": 0.08, "PY_5Y": -0.04, "IF_5Y": 0.1, "BETA0": 1.1}
KEY = "YC.B.U2.EUR.4F.{}.SV_C_YM.{}"


def ecb_long(issuers="G_N_A", shift=0):
    return "".join(
        f'{KEY.format(issuers, code)},B,EUR,{code},2019-08-01,{rate + shift},A,P1D,6,"Yield curve, nominal",PCPA,0\n'
        for code, rate in ECB.items()
    )


ECB_HEADER = (
    "KEY,FREQ,CURRENCY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,OBS_STATUS,TIME_FORMAT,DECIMALS,TITLE,UNIT,UNIT_MULT\n"
)
ECB_KEYS, ECB_ROW = [KEY.format("G_N_A", code) for code in ECB], ",".join(map(str, ECB.values()))


@pytest.mark.parametrize(
    "text",
    [
        ECB_HEADER + ecb_long(),
        "DATE,TIME PERIOD," + ",".join(f"Rate ({key})" for key in ECB_KEYS) + f"\n2019-08-01,01 Aug 2019,{ECB_ROW}",
        f"Data Source in SDW\n,{','.join(ECB_KEYS)}\nPeriod\\Unit:{',[Percent per annum]' * 7}\n2019-08-01,{ECB_ROW}",
        "".join(f"{key},2019-08-01,{rate}\n" for key, rate in zip(ECB_KEYS, ECB.values(), strict=True)),
    ],
)
def test_the_ecbs_spot_rates(write, text):
    rates = hg.read_rates(write("data.csv", text))
    np.testing.assert_allclose(zeros(rates, "2019-08-01", (1, 1.5, 5, 10)), [-12e-4, -1e-3, -3e-4, 8e-4], rtol=1e-11)
    assert all(name in notes(rates) for name in ("PY_5Y", "IF_5Y", "BETA0"))


def test_two_curves_in_one_download_need_a_choice(write):
    path = write("data.csv", ECB_HEADER + ecb_long() + ecb_long("G_N_C", 1))
    with pytest.raises(hg.FileError, match=r"set `series`.*G_N_A.*G_N_C.*--rate-set"):
        hg.read_rates(path)
    assert zeros(hg.read_rates(path, series="G_N_C"))[0] == pytest.approx(0.0088)
    # With one par yield and coupons that are paid continuously, the curve is flat at that yield.
    assert zeros(hg.read_rates(path, series="G_N_C", kind="par"))[1] == pytest.approx(0.0096 * 1825 / 1827, rel=1e-5)


MIDS = {"1Y": 5.05, "2Y": 4.55, "5Y": 4.0, "10Y": 3.85}


def long_table(header, *offsets, lead="2024-03-04,"):
    cells = ([tenor, *("" if by is None else f"{rate + by:.3f}" for by in offsets)] for tenor, rate in MIDS.items())
    return header + "".join(f"\n{lead}{','.join(row)}" for row in cells)


BY_SIDE = long_table("date,side,tenor,rate", -0.5, lead="2024-03-04,bid,") + long_table("", 0.5, lead="2024-03-04,ask,")
BY_MATURITY = "date,maturity,rate" + "".join(f"\n2024-03-04,{2024 + int(t[:-1])}-03-06,{r}" for t, r in MIDS.items())
SIDE_BY_SIDE = """Date,SOFR 1Y,Date,SOFR 2Y,SOFR 5Y,SOFR 10Y
2024-03-01,9,2024-03-04,4.55,4,3.85
2024-03-04,5.05,2024-03-05,9,9,9"""


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r", long_table("Date,Tenor,OIS Bid (%),OIS Mid (%),OIS Ask (%)", -0.01, 0, 0.01)),
        ("r", long_table("Date,Tenor,OIS Bid,OIS Mid,OIS Ask,Bid-ask spread,Change", -0.01, 0, 0.03, -3.8, -4)),
        ("r", long_table("Date,Tenor,SOFR bid,Mid,Offer", -0.02, None, 0.02)),
        ("r", long_table("Date,Tenor,SOFR swap rate", 0)),
        ("r", long_table("Date,Curve,Type,Tenor,Rate", 0, lead="2024-03-04,USD-SOFR,Swap,")),
        ("estr", long_table("Date,Durée,Achat,Milieu,Vente", -0.01, 0, 0.01)),
        ("r", long_table("€STR swaps on 4 March 2024\nTenor,Geld,Brief", -0.01, 0.01, lead="")),
        ("saron_swaps", "date,1Y,2Y,5Y,10Y\n2024-03-04,5.05,4.55,4,3.85"),
        ("sofr", long_table("Tenor,2024-03-01,2024-03-04", 1, 0, lead="")),
        ("r", "date,USOSFR1 Curncy,USOSFR2 Curncy,USOSFR5 Curncy,USOSFR10 Curncy\n2024-03-04,5.05,4.55,4,3.85"),
        ("ois", ",1Y,,2Y,,5Y,,10Y,\nDate" + ",Bid,Ask" * 4 + "\n2024-03-04,5,5.1,4.5,4.6,3.9,4.1,3.8,3.9"),
        ("ois", BY_SIDE),
        ("sofr", BY_MATURITY),
        ("r", SIDE_BY_SIDE),
    ],
)
def test_overnight_index_swaps_from_their_mids(write, name, text):
    assert_factors(hg.read_rates(write(f"{name}.csv", text)), "2024-03-04", quantlib_ois("2024-03-04", MIDS))


@pytest.mark.parametrize(("index", "lag"), [("SONIA", 0), ("TONA", 2), ("TONAR", 2), ("AONIA", 1)])
def test_an_overnight_index_brings_its_currencys_conventions(write, index, lag):
    rates = hg.read_rates(write("r.csv", long_table(f"Date,Tenor,{index} swap rate", 0)))
    assert_factors(rates, None, quantlib_ois("2024-03-04", MIDS, lag, oracle.ACT365))


def test_swap_dates_roll_by_the_rates_own_calendar_or_by_the_markets_abridged_one(write):
    path = write("r.csv", long_table("Date,Tenor,SOFR", 0, lead="2023-06-30,"))  # 4 July would be the spot date
    new_york = ql.UnitedStates(ql.UnitedStates.FederalReserve)
    assert_factors(hg.read_rates(path, calendar="USD"), None, quantlib_ois("2023-06-30", MIDS, calendar=new_york))
    for date, calendar in (("2023-06-30", None), ("2022-06-16", ql.BespokeCalendar("Juneteenth"))):
        if calendar:
            calendar.addWeekend(ql.Saturday), calendar.addWeekend(ql.Sunday), calendar.addHoliday(ql.Date(20, 6, 2022))
        rates = hg.read_rates(write("r.csv", long_table("Date,Tenor,SOFR", 0, lead=f"{date},")))
        factors = hg.Market(rate=rates, date=date, calendar="USD").discount_curve(DAYS / 365)
        np.testing.assert_allclose(factors, quantlib_ois(date, MIDS, calendar=calendar), atol=1e-10, rtol=0)


def test_the_name_of_an_index_leaves_zero_rates_and_factors_what_they_are(write):
    factors = ",".join(map(str, np.exp(-0.03 * np.array([1, 5, 10]))))
    for text in ("SOFR zero rates\ndate,1Y,5Y,10Y\n2024-03-04,3,3,3", f"date,1Y,5Y,10Y\n2024-03-04,{factors}"):
        np.testing.assert_allclose(zeros(hg.read_rates(write("sofr.csv", text))), 0.03)


@pytest.mark.parametrize(
    ("cells", "percents"),
    [
        ("-0.12,-0.10,-0.05", [-0.12, -0.1, -0.05]),
        ("-0.28,-0.05,0.11", [-0.28, -0.05, 0.11]),
        ("-0.0055,-0.0041,0.0002", [-0.55, -0.41, 0.02]),
        ("-15,-8,4", [-0.15, -0.08, 0.04]),
        ("0.051,0.04,0.0385", [5.1, 4, 3.85]),
    ],
)
def test_low_and_negative_rates(write, cells, percents):
    rates = hg.read_rates(write("r.csv", f"date,1Y,5Y,10Y\n2020-03-04,{cells}"))
    np.testing.assert_allclose(100 * zeros(rates), percents)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,1Y,5Y,10Y\n2020-03-04,0.02,0.05,0.12", "at most 0.12%.*reach 12%.*set `unit`"),
        ("date,1Y,5Y,10Y\n2020-03-04,-0.01,0.02,0.06", "along one curve.*set `unit`"),
        ("date,TONA 1Y,TONA 5Y\n2020-03-04,0.03,0.06", "reach 6%.*set `unit`"),
        ("date,SONIA\n2021-03-04,0.0497", "reach 4.97%.*set `unit`"),
        ("date,1Y" + "".join(f"\n2020-03-1{day},0.0{2 + day % 3}" for day in range(7)), "a day.*set `unit`"),
        ("date,DGS1,DGS10\n2020-03-04,0.0071,0.0102", "FRED publishes.*set `unit`"),
        (long_table("date,tenor,USD LIBOR swap,SOFR swap", 0.3, 0), 'set `kind` to "ois" or "swap"'),
        (long_table("date,tenor,Fed funds OIS,SOFR OIS", 0.3, 0), "set `series`"),
        (long_table("date,tenor,SONIA,SOFR", 0.3, 0), "choose one with `currency`"),
        (long_table("date,tenor,forward rate", 0), "no nominal spot or par rates.*'forward rate'"),
        ("Real yields\ndate,1Y,5Y\n2024-03-04,1.9,1.8", "no nominal spot or par rates"),
        (long_table("tenor,SOFR", 0, lead=""), "set `date`"),
        ("date,rate\n2024-03-04,3", "set `tenor`"),
        ("date,1Y,5Y\n03/04/2024,3,4", "set `date_order`"),
        ("date,tenor,rate\n2024-03-04,12,3\n2024-03-04,60,4", "set `tenor_unit`"),
    ],
)
def test_two_credible_readings_stop_and_name_the_key(write, text, message):
    with pytest.raises(hg.FileError, match=message):
        hg.read_rates(write("r.csv", text))


def test_keys_settle_the_doubts(write):
    path = write("r.csv", long_table("date,tenor,USD LIBOR swap,SOFR swap,Fed funds OIS,SONIA", 1, 0, 2, 3))
    rates = hg.read_rates(path, kind="ois", currency="usd", series=["sofr", "libor", "sonia"])
    assert_factors(rates, None, quantlib_ois("2024-03-04", MIDS))
    assert "left out the rates in GBP" in notes(rates) and "LIBOR" in notes(rates) and "Fed funds" in notes(rates)
    low = hg.read_rates(write("r.csv", "date,12,60,120\n2020-03-04,0.02,0.05,0.12"), unit="%", tenor_unit="months")
    np.testing.assert_allclose(zeros(low), [2e-4, 5e-4, 12e-4])


def test_cells_formatted_as_percent(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Tenor", "Zero rate (%)"])
        sheet.write_column(1, 0, ["1Y", "5Y", "10Y"])
        sheet.write_column(1, 1, [0.001, 0.045, 0.2], book.add_format({"num_format": "0.00%"}))
    np.testing.assert_allclose(zeros(hg.read_rates(tmp_path / "r.xlsx")), [0.001, 0.045, 0.2])


def test_a_rate_table_beside_the_quotes(write):
    text = "Tenor,CDS spread (bp),,Tenor,Zero rate (%)\n3Y,90,,1Y,3\n5Y,120,,5Y,3.5\n7Y,130,,10Y,4"
    np.testing.assert_allclose(zeros(hg.read_rates(write("r.csv", text))), [0.03, 0.035, 0.04])


def test_data_frames():
    wide = pd.read_csv(io.StringIO(FRED), index_col=0, parse_dates=True)
    expected = quantlib_bonds("2022-04-05", TREASURY)
    for frames in (wide, wide.reset_index(), wide.stack().reset_index(), [wide[[each]] for each in wide], wide.T):
        assert_factors(hg.read_rates(frames), "2022-04-05", expected)
    assert_factors(hg.read_rates(wide / 100, unit="decimal"), "2022-04-05", expected)
    by_years = pd.DataFrame([[3.0, 3.5, 4.0]], pd.to_datetime(["2024-03-04"]), [1, 5, 10])
    np.testing.assert_allclose(zeros(hg.read_rates(by_years)), [0.03, 0.035, 0.04])


@pytest.mark.parametrize("seed", range(30))
def test_random_layouts_give_the_same_curves(write, seed):
    rng = np.random.default_rng(seed)
    tenors = rng.permutation(["3M", "6M", "1Y", "2Y", "5Y", "10Y", "30Y"])[: rng.integers(3, 8)]
    index = pd.MultiIndex.from_product([pd.bdate_range("2023-05-15", periods=4), tenors], names=["Date", "Tenor"])
    mids = pd.Series(rng.uniform(1, 4.5) + rng.uniform(0, 0.1, index.size).round(3), index)
    name, kind, currency = [("SONIA", "ois", "GBP"), ("EUR swap", "swap", "EUR"), ("JGB", "par", "JPY")][seed % 3]
    expected = hg.read_rates(mids.rename("rate").reset_index(), kind=kind, currency=currency, unit="percent")

    sides = [{"Mid": 0}, {"Bid": -0.01, "Ask": 0.01}, {"Ask": 0.03, "Mid": 0, "Bid": -0.01}][rng.integers(3)]
    scale = rng.choice([0.01, 1, 100])
    table = pd.DataFrame({side: (mids + shift) * scale for side, shift in sides.items()})
    table["Change"], table["Volume"] = rng.normal(0, 1, index.size), rng.integers(1, 900, index.size)
    if rng.random() < 0.5:
        table = table.unstack()
        table.columns = [f"{tenor} {side}" for side, tenor in table.columns]
    file, title = rng.permutation([name, "export"])
    locale = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"} if rng.random() < 0.5 else {}
    text = table.sample(frac=1, random_state=seed).to_csv(float_format="%.12f", **locale)
    rates = hg.read_rates(write(f"{file}.csv", f"{title}\n{text}"))
    for date in index.levels[0]:
        assert_factors(rates, date, expected.discount(DAYS / 365, date))


def test_real_files():
    factors = pd.read_csv(path := market_data("us-sovereign-daily/discount_factors.csv"), index_col=0)
    rates = hg.read_rates(path)
    for date in factors.index[::500]:
        np.testing.assert_allclose(
            rates.discount([1, 5, 30], date), factors.loc[date, ["12m", "5y", "30y"]], rtol=1e-12
        )


@pytest.mark.parametrize(
    "text",
    [
        "Päivä,3M,1 v,5 v,10 v\n2024-03-14,5.4,4.9,4.1,4",
        "Laufzeit (Monate),Zins\n1,5.4\n2,5.4\n12,4.9\n60,4.1\n120,4",
        "Tenor,Tuotto,Price\n1Y,4.9,99.1\n5Y,4.1,98.2\n10Y,4,97.3",
    ],
)
def test_other_words(write, text):
    np.testing.assert_allclose(zeros(hg.read_rates(write("r.csv", text)), "2024-03-14"), [0.049, 0.041, 0.04])


@pytest.mark.parametrize("cells", ["0.01,0.04,0.06", "-0.012,0.011,0.03"])
def test_small_rates_on_too_steep_a_curve_may_be_percent(write, cells):
    with pytest.raises(ValueError, match="points along one curve"):
        hg.read_rates(write("r.csv", f"Date,1Y,5Y,10Y\n2020-07-14,{cells}"))
