"""All rates here are invented."""

import logging

import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import curve

import hazardgrid as hg
from hazardgrid.storage.errors import FileError

YEARS, ZEROS = np.array([0.5, 2, 10]), np.array([0.01, 0.02, 0.03])
FACTORS = np.exp(-YEARS * ZEROS)


def row(values, separator=","):
    return separator.join(f"{each:.15g}" for each in values)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"date,6M,2Y,10Y\n2021-03-15,{row(ZEROS)}", {}),
        (f"date,6M,2Y,10Y\n2021-03-15,{row(FACTORS)}", {}),
        (f"Datum;6 months;2 years;10 years\n15.03.2021;{row(100 * ZEROS, ';').replace('.', ',')}", {}),
        (f"date,0.5,2,10\n2021-03-15,{row(np.expm1(ZEROS))}", {"compounding": "annual"}),
        ("tenor,zero rate\n6M,1%\n2Y,2%\n10Y,3%", {}),
        ("date,years,DF\n" + "".join(f"2021-03-01,{t},{f!s}\n" for t, f in zip(YEARS, FACTORS, strict=True)), {}),
    ],
)
def test_tables_of_zero_rates_and_discount_factors(write, text, options):
    rates = hg.read_rates(write("r.csv", text), **options)
    np.testing.assert_allclose(rates.discount(YEARS, "2021-03-15"), FACTORS, rtol=1e-13)
    np.testing.assert_allclose(
        rates.discount([0, 6, 18], "2021-03-15"), [1, np.sqrt(FACTORS[1] * FACTORS[2]), FACTORS[2] ** 2 / FACTORS[1]]
    )


def test_the_latest_curve_on_or_before_the_date_is_used(write, caplog):
    rates = hg.read_rates(write("r.csv", "date,1Y,5Y\n2021-03-17,0.05,0.05\n2021-03-15,0.01,0.01"))
    assert [-np.log(rates.discount(1, f"2021-03-{day}")).round(9) for day in (15, 16, 17, 18)] == [
        0.01,
        0.01,
        0.05,
        0.05,
    ]
    with pytest.raises(ValueError, match="begin on 2021-03-15"):
        hg.upfront(hg.Market(rate=rates, date="2021-03-12"), "2026-06-20", 100, 100)
    quotes = curve([5], [100]).expand_dims(date=np.array(["2021-03-12", "2021-03-16", "2021-06-01"], "datetime64[ns]"))
    with caplog.at_level(logging.WARNING):
        curves = hg.bootstrap(quotes, hg.Market(rate=rates))
    assert curves.status.values.ravel().tolist() == [3, 1, 1]
    assert "stale" in caplog.text
    assert curves.hazard[1].item() == pytest.approx(
        hg.bootstrap(quotes, hg.Market(rate=0.01)).hazard[1].item(), rel=1e-12
    )


INSTRUMENTS = [
    ("1M", "M", 0.004),
    ("6M", "M", 0.007),
    ("1Y", "M", 0.009),
    ("2Y", "S", 0.012),
    ("5Y", "S", 0.02),
    ("30Y", "S", 0.031),
]


def markit_xml(sections):
    text = "<interestRateCurve><effectiveasof>2021-03-25</effectiveasof><currency>USD</currency>"
    for tag, terms, kinds in sections:
        points = "".join(
            f"<curvepoint><tenor>{t}</tenor><parrate>{r}</parrate></curvepoint>"
            for t, k, r in INSTRUMENTS
            if k in kinds
        )
        text += f"<{tag}>{terms}<spotdate>2021-03-29</spotdate>{points}</{tag}>"
    return text + "</interestRateCurve>"


def quantlib_factors(helpers, days):
    found = ql.PiecewiseFlatForward(oracle.date("2021-03-25"), helpers, oracle.ACT365)
    return [found.discount(oracle.date("2021-03-25") + int(each)) for each in days]


def test_deposits_and_swaps_match_quantlib(write):
    ql.Settings.instance().evaluationDate = oracle.date("2021-03-25")
    weekends, roll = ql.WeekendsOnly(), ql.ModifiedFollowing
    index = ql.IborIndex("index", ql.Period("3M"), 2, ql.USDCurrency(), weekends, roll, False, ql.Actual360())
    helpers = [
        ql.DepositRateHelper(rate, ql.Period(tenor), 2, weekends, roll, False, ql.Actual360())
        if kind == "M"
        else ql.SwapRateHelper(
            rate, ql.Period(tenor), weekends, ql.Semiannual, roll, ql.Thirty360(ql.Thirty360.BondBasis), index
        )
        for tenor, kind, rate in INSTRUMENTS
    ]
    days = np.array([2, 30, 400, 1500, 9000])
    swaps = "<fixeddaycountconvention>30/360</fixeddaycountconvention><fixedpaymentfrequency>6M</fixedpaymentfrequency>"
    xml = markit_xml([("deposits", "<daycountconvention>ACT/360</daycountconvention>", "M"), ("swaps", swaps, "S")])
    table = "Valuation Date,Tenor,Instrument Type,Rate,Curve Convention\n,,,,\n" + "".join(
        f"2021-03-25,{t},{k},{r},USD-ISDA\n" for t, k, r in INSTRUMENTS
    )
    for path in (write("r.xml", xml), write("r.csv", table)):
        np.testing.assert_allclose(
            hg.read_rates(path).discount(days / 365), quantlib_factors(helpers, days), atol=1e-10
        )


def test_overnight_index_swaps_match_quantlib(write):
    ql.Settings.instance().evaluationDate = oracle.date("2021-03-25")
    index = ql.OvernightIndex("index", 0, ql.USDCurrency(), ql.WeekendsOnly(), ql.Actual360())
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, index, endOfMonth=False) for tenor, _, rate in INSTRUMENTS]
    days = np.array([30, 400, 1500, 9000])
    terms = (
        "<fixeddaycountconvention>ACT/360</fixeddaycountconvention><fixedpaymentfrequency>1Y</fixedpaymentfrequency>"
    )
    table = "date,currency,tenor,type,rate\n" + "".join(f"2021-03-25,USD,{t},OIS,{r}\n" for t, _, r in INSTRUMENTS)
    ore = "".join(f"2021-03-25 IR_SWAP/RATE/USD/2D/1D/{t} {r}\n" for t, _, r in INSTRUMENTS)
    for path in (write("r.xml", markit_xml([("ois", terms, "MS")])), write("r.csv", table), write("market.txt", ore)):
        np.testing.assert_allclose(
            hg.read_rates(path).discount(days / 365), quantlib_factors(helpers, days), atol=1e-10
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,1Y,2Y\n2021-03-15,0.99,1.01", "set `kind`"),
        ("date,1Y,2Y\n2021-03-15,-0.1,0.2", "set `unit`"),
        ("date,tenor,rate\n2021-03-15,1Y,0.01\n2021-03-15,2Y,0.02\n2021-03-15,3Y,oops", "row 4"),
        ("date,tenor,rate\n2021-03-15,1Y,0.01\n2021-03-15,1Y,0.02", "two different rates"),
        ("date,tenor,type,rate\n2021-03-15,2Y,swap,0.01", "set `currency`"),
        ("date,ccy,1Y\n2021-03-15,USD,0.01\n2021-03-15,EUR,0.0", "choose one with `currency`"),
        ("date,tenor,spread_bp\n2021-03-15,1Y,5", "not interest rates"),
        ("date,name,tier,1Y,5Y\n2021-03-15,Acme,SNRFOR,80,95", "not interest rates"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        ("<interestRateCurve>", "not well-formed"),
    ],
)
def test_doubts_and_faults_stop(write, text, message):
    with pytest.raises(FileError, match=message):
        hg.read_rates(write("r.csv", text))


@pytest.mark.parametrize(
    ("stamp", "date"),
    [
        ("2021-03-24T23:00:00.000Z", "2021-03-25"),
        ("2021-03-24T15:00:00Z", "2021-03-25"),
        ("2021-03-24T11:00:00+00:00", "2021-03-25"),
        ("2021-03-25T04:00:00.000Z", "2021-03-25"),
        ("2021-03-25T00:00:00+09:00", "2021-03-25"),
        ("2021-03-25T16:00:00", "2021-03-25"),
    ],
)
def test_a_curve_takes_effect_at_local_midnight(write, stamp, date):
    xml = markit_xml([("deposits", "<daycountconvention>ACT/360</daycountconvention>", "M")])
    assert repr(hg.read_rates(write("r.xml", xml.replace("2021-03-25", stamp)))) == f"Rates(1 curves, {date} to {date})"


@pytest.mark.parametrize(("section", "meant"), [("swaps", "ACT/ACT"), ("ois", "ACT/365F")])
def test_act_365_is_act_act_only_in_files_of_the_libor_era(write, section, meant):
    def factor(day_count):
        terms = f"<daycountconvention>{day_count}</daycountconvention><fixedpaymentfrequency>1Y</fixedpaymentfrequency>"
        return hg.read_rates(write("r.xml", markit_xml([(section, terms, "S")]))).discount(30)

    assert factor("ACT/365") == factor(meant)
    assert abs(factor("ACT/ACT") - factor("ACT/365F")) > 1e-4


@pytest.mark.parametrize(("stated", "days"), [("none", 33), ("TYO", 34)])
def test_the_calendar_that_a_file_states_holds_in_any_market(write, stated, days):
    """The month from 20 February 2025 would end on the 20th of March, a holiday in Tokyo."""
    terms = f"<daycountconvention>ACT/360</daycountconvention><calendars><calendar>{stated}</calendar></calendars>"
    xml = markit_xml([("deposits", terms, "M")]).replace("2021-03-25", "2025-02-15").replace("2021-03-29", "2025-02-20")
    for calendar in (None, "JPY"):
        market = hg.Market(rate=hg.read_rates(write("r.xml", xml)), date="2025-02-15", calendar=calendar)
        assert market.discount_curve.times[1] * 365 == pytest.approx(days)
