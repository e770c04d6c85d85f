"""Times, recoveries, maturities and units. All quotes here are invented."""

import numpy as np
import pandas as pd
import pytest
from quote_files import by_name, case

import hazardgrid as hg
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.maturities import tenors_to


def test_the_case_of_intraday_quotes():
    picked = [hg.read_quotes(case("intraday.csv"), duplicates=policy).spread_bp.item() for policy in ("last", "first")]
    assert picked == [98, 95]


@pytest.mark.parametrize(
    ("head", "times"),
    [
        ("date,time", ["2024-03-04,16:30", "2024-03-04,9:00", "2024-03-04,12:00"]),
        ("Datum,Uhrzeit", ["04.03.2024,16:30:00", "04.03.2024,09:00:00", "04.03.2024,12:00:00"]),
        ("as of", ["4 Mar 2024 4:30 PM", "4 Mar 2024 9:00 AM", "4 Mar 2024 12:00 PM"]),
        ("timestamp", ["2024-03-04T11:30-05:00", "2024-03-04T17:00+08:00", "2024-03-04T12:00Z"]),
    ],
)
def test_first_and_last_go_by_time_within_and_across_files(write, head, times):
    lines = [f"{time},5Y,{value}\n" for time, value in zip(times, (98, 95, 96.5), strict=True)]
    head += ",tenor,spread_bp\n"
    for files in (
        write("q.csv", head + "".join(lines)),
        [write(f"{n}.csv", head + line) for n, line in enumerate(lines)],
    ):
        picked = [by_name(hg.read_quotes(files, entity="X", duplicates=policy)) for policy in ("last", "first")]
        assert picked == [{"X": [98]}, {"X": [95]}]


def test_the_case_of_mixed_recoveries():
    quotes = hg.read_quotes(case("mixed-recovery.csv"))
    assert quotes.recovery.values.ravel().tolist() == [0.4, 0.4, 0.25]
    assert "decimals below 1" in quotes.attrs["notes"]


def test_mixed_recoveries_and_coupons(write):
    cells = ["0.4,100", "0.25,0.05", "35,1", "20%,500"]
    text = "Datum,Name,5Y (bp),Verwertungsquote,Kupon\n" + "".join(
        f"2024-03-04,N{n},95,{c}\n" for n, c in enumerate(cells)
    )
    quotes = hg.read_quotes(write("q.csv", text)).squeeze()
    assert quotes.recovery.values.tolist() == [0.4, 0.25, 0.35, 0.2]
    assert quotes.coupon_bp.values.tolist() == [100, 500, 100, 500]


def test_the_cases_of_maturity_dates_and_of_0m():
    quotes = hg.read_quotes(case("maturity-dates.csv"))
    assert quotes.spread_bp.squeeze().to_series().to_dict() == {1: 45, 3: 70, 5: 95}
    quotes = hg.read_quotes(case("zero-month.csv"))
    assert quotes.spread_bp.squeeze().to_series().to_dict() == {0: 21, 0.25: 24, 0.5: 28, 1: 35, 5: 95}
    years = hg.bootstrap(quotes, hg.Market(rate=0.03)).maturity_years.sel(tenor=0).item()
    assert np.datetime64("2023-04-12") + np.timedelta64(round(365 * years), "D") == np.datetime64("2023-06-20")


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Fälligkeit;Spread (bp)\n03.04.2024;20.06.2025;45\n03.04.2024;20.06.2029;95",
        "Päivä,Eräpäivä,bp\n2024-04-03,2025-06-20,45\n2024-04-03,2029-06-20,95",
        "date,maturity,spread_bp\n2024-04-03,Jun-25,45\n2024-04-03,June 2029,95",
        "date,maturity,spread_bp\n45385,45828,45\n45385,47289,95",
        "date,end date,spread_bp\n2024-04-03,2025-04-04,45\n2024-04-03,2029-04-03,95",
        "date,2025-06-20,2029-06-20\n2024-04-03,45,95",
        "Closes of 2024-04-03\nTermination,Spread (bp)\n2025-06-20,45\n2029-06-20,95",
    ],
)
def test_maturities_in_other_forms(write, text):
    quotes = hg.read_quotes(write("q.csv", text), entity="X")
    assert quotes.date.values.tolist() == [pd.Timestamp("2024-04-03").value]
    assert quotes.spread_bp.squeeze().to_series().to_dict() == {1: 45, 5: 95}


def test_a_maturity_s_tenor_gives_that_maturity_back():
    tenors = np.arange(1, 44) / 4
    for trade in np.datetime64("2014-11-01") + np.unique(np.random.default_rng(1).integers(0, 900, 300)):
        maturities = hg.standard_maturity(hg.Market(rate=0.0, date=trade), tenors).astype("datetime64[D]")
        np.testing.assert_array_equal(tenors_to(np.array([trade]), maturities), tenors)


@pytest.mark.parametrize("name", ["Borealis", "CDX IG", "iTraxx Main", "Xover", "LCDX"])
def test_an_index_s_maturity_comes_back_from_its_curve_too(write, name):
    path = write("q.csv", f"date,name,maturity,spread_bp\n2012-07-06,{name},2017-06-20,95")
    years = hg.bootstrap(hg.read_quotes(path), hg.Market(rate=0.03)).maturity_years.item()
    assert np.datetime64("2012-07-06") + np.timedelta64(round(365 * years), "D") == np.datetime64("2017-06-20")


def test_a_maturity_that_has_passed_or_has_no_tenor_is_set_aside(write):
    lines = "".join(f"2024-04-03,A,{maturity},95\n" for maturity in ("2029-06-20", "2024-03-20", "2029-04-18"))
    quotes = hg.read_quotes(write("q.csv", "date,name,maturity,spread_bp\n" + lines))
    assert quotes.tenor.values.tolist() == [5]
    assert "set aside 2 values, no tenor" in quotes.attrs["warnings"]


def many_names(write, curve, names=12):
    lines = (f"2024-03-04,N{n},{','.join(f'{each * (1 + n / 40):.3g}' for each in curve)}\n" for n in range(names))
    return write("q.csv", "date,name," + ",".join(["1Y", "5Y"][-len(curve) :]) + "\n" + "".join(lines))


@pytest.mark.parametrize(
    ("curve", "names", "readings"),
    [
        ([90, 55], 1, r"72.5 bp \(bp\) or 7,250 bp \(percent\)"),
        ([35, 25], 12, r"\(bp\) or .*\(percent\)"),
        ([25], 12, r"\(bp\) or .*\(percent\)"),
        ([0.35, 0.25], 12, r"\(percent\) or .*\(decimal\)"),
        ([0.45, 0.3], 1, r"37.5 bp \(percent\) or 3,750 bp \(decimal\)"),
    ],
)
def test_the_unit_of_distressed_or_safe_names_is_asked_for(write, curve, names, readings):
    with pytest.raises(FileError, match=f"{readings}; set --unit"):
        hg.read_quotes(many_names(write, curve, names))


def test_the_safest_curve_in_percent_is_not_taken_for_decimals(write):
    head = "date,name,1Y,5Y,10Y\n2006-03-06,A,"
    with pytest.raises(FileError, match=r"2.1 bp \(percent\) or 210 bp \(decimal\)"):
        hg.read_quotes(write("q.csv", head + "0.012,0.021,0.034"))
    assert by_name(hg.read_quotes(write("q.csv", head + "0.0123,0.0214,0.0345"))) == {"A": [123, 214, 345]}


@pytest.mark.parametrize(("curve", "first"), [([20, 35], 20), ([0.2, 0.35], 20), ([3500, 2500], 3500), ([0.0085], 85)])
def test_one_credible_unit_is_still_inferred(write, curve, first):
    assert hg.read_quotes(many_names(write, curve)).spread_bp.values.flat[0] == first
