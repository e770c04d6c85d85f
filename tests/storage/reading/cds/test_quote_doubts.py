"""What the reader refuses to guess, and what it sets aside. All quotes here are invented."""

import numpy as np
import pytest

import hazardgrid as hg
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.quotes import read_quote_files
from hazardgrid.storage.reading.cells import limits
from hazardgrid.storage.reading.cells.settings import ReadOptions

HEAD = "date,entity,tenor,spread_bp\n"


@pytest.mark.parametrize(
    ("text", "asks", "options", "first"),
    [
        ("date,name,5Y\n2021-03-15,A,1.5", "--unit", {"unit": "percent"}, 150),
        ("date,name,5Y\n2021-03-15,A,25", "--unit", {"unit": "bp"}, 25),
        ("date,name,5Y\n2021-03-15,A,0.2", "--unit", {"unit": "decimal"}, 2000),
        ("date,name,5Y %\n2021-03-15,A,0.0028", "--unit", {"unit": "decimal"}, 28),
        ("date,name,5Y bp\n2021-03-15,A,0.0125", "--unit", {"unit": "decimal"}, 125),
        (HEAD + "01/02/2021,A,5Y,70", "--date-order", {"date_order": "dmy"}, 70),
        (HEAD + "13/02/2021,A,5Y,70\n02/14/2021,A,5Y,71", "--date-order", {"date_order": "mdy"}, 71),
        ("date,tenor,spread_bp\n2021-03-15,5Y,70", "--entity", {"entity": "A"}, 70),
        ("date,name,spread_bp\n2021-03-15,A,70", "--tenor", {"tenor": "5 years"}, 70),
        ("name,tenor,spread_bp\nA,5Y,70", "--date", {"date": "2021-03-15"}, 70),
        (HEAD + "2021-03-15,A,12,70\n2021-03-15,A,36,90", "--tenor-unit", {"tenor_unit": "months"}, 70),
        (HEAD + '2021-03-15,A,5Y,"1,250"', "--decimal", {"decimal": "."}, 1250),
        ("date,name,tenor,foo,bar\n2021-03-15,A,5Y,70,80", "--column", {"columns": {"spread": "bar"}}, 80),
        ("from,to,name,5Y\n2021-03-15,2021-03-16,A,70", "--column date", {"columns": {"date": "to"}}, 70),
    ],
)
def test_a_doubt_stops_and_names_the_option_that_settles_it(write, text, asks, options, first):
    with pytest.raises(FileError, match=asks):
        hg.read_quotes(write("q.csv", text))
    assert hg.read_quotes(write("q.csv", text), **options).spread_bp.values.flat[0] == first


@pytest.mark.parametrize(("scale", "unit"), [(1, "basis points"), (1e-4, "decimals")])
def test_an_inferred_unit_is_explained(write, scale, unit):
    quotes = hg.read_quotes(write("q.csv", f"date,name,1Y,5Y\n2021-03-15,A,{80 * scale},{160 * scale}"))
    assert quotes.spread_bp.values.ravel().tolist() == [80, 160]
    assert f"read as {unit}: the median" in quotes.attrs["notes"]


def test_no_unit_is_ever_misread(write):
    """Over all credible levels, in every unit, the reader is right or it stops."""
    for level in np.geomspace(4, 4000, 25):
        for scale in (1, 100, 1e4):
            spreads = level * np.array([0.6, 1.4] if level < 700 else [1.1, 0.9])
            try:
                quotes = hg.read_quotes(write("q.csv", "date,name,1Y,5Y\n2021-03-15,A,{},{}".format(*spreads / scale)))
            except FileError as error:
                assert "--unit" in str(error)
            else:
                np.testing.assert_allclose(quotes.spread_bp.values.ravel(), spreads)


def test_a_change_of_unit_within_an_archive_draws_a_warning(write):
    quotes = hg.read_quotes(write("q.csv", HEAD + "2021-03-15,A,5Y,170\n2021-03-16,A,5Y,171\n2021-03-17,A,5Y,1.72"))
    assert "first A on 2021-03-17: has the unit changed?" in quotes.attrs["warnings"]


def test_dirty_rows_are_set_aside_with_their_place(write):
    rows = [
        "2021-03-15,A,5Y,70,69,71",
        "2021-03-16,A,5Y,0,,",
        "2021-03-17,A,5Y,-4,,",
        "2021-03-18,A,5Y,9e9,,",
        ",A,5Y,72,,",
    ]
    rows += ["2021-03-19,A,5Y,73,75,74", "2021-03-22,A,5Y,oops,,", "2021-03-23,A,5Y,74,,", "2021-03-23,A,5Y,75,,"]
    rows += ["2021-03-24,,5Y,76,,", "2021-03-24,A,soon,76,,", "2021-02-30,A,5Y,77,,", "2021-03-15,A,5Y,70,69,71"]
    path = write("q.csv", "date,entity,tenor,spread_bp,bid,ask\n" + "\n".join(rows))
    reading = read_quote_files([path], ReadOptions())
    assert reading.quotes.spread_bp.values.ravel().tolist() == [70, 73]
    np.testing.assert_array_equal(reading.quotes.bid_bp.values.ravel(), [69, np.nan])
    assert dict(zip(reading.set_aside.row.values.tolist(), reading.set_aside.reason.values, strict=True)) == {
        3: "zero spread",
        4: "negative spread",
        5: "absurd value",
        6: "no date",
        7: "crossed bid ask",
        8: "not a number",
        9: "conflicting duplicate",
        10: "conflicting duplicate",
        11: "no name",
        12: "no tenor",
        13: "no date",
    }
    assert set(reading.set_aside.file.values) == {str(path)}
    with pytest.raises(FileError, match="row 3, column 'spread_bp': zero spread"):
        hg.read_quotes(path, dirty="error")


def test_a_negative_spread_in_a_small_table_of_one_day_is_an_error(write):
    path = write("q.csv", HEAD + "2021-03-15,A,1Y,70\n2021-03-15,A,5Y,-90")
    with pytest.raises(FileError, match=r"row 3.*negative spread \(-90\)"):
        hg.read_quotes(path)
    assert hg.read_quotes(path, dirty="set-aside").sizes["tenor"] == 1


def test_duplicate_policies(write):
    path = write("q.csv", HEAD + "".join(f"2021-03-15,A,5Y,{value}\n" for value in (70, 90, 77)))
    assert [hg.read_quotes(path, duplicates=each).spread_bp.item() for each in ("first", "last", "mean")] == [
        70,
        77,
        79,
    ]
    with pytest.raises(FileError, match=r"row 3.*conflicting duplicate"):
        hg.read_quotes(path, duplicates="error")


def test_stale_runs_are_flagged_looking_back_only(write):
    values = [70, 71, 71, 71, "", 71, 71, 71, 72]
    text = "date,name,1Y bp,5Y bp\n" + "".join(
        f"2021-03-{10 + day},A,{day + 1},{value}\n" for day, value in enumerate(values)
    )
    assert np.flatnonzero(hg.read_quotes(write("q.csv", text)).stale.sel(tenor=5)).tolist() == [6, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ((HEAD + "2021-03-15,Сбербанк,5Y,70").encode("cp1251"), "set --encoding"),
        (HEAD, "no rows of numbers"),
        (b"\x89PNG\r\n\x00\x00abc", "not a text table"),
        (b"PK\x03\x04junk", "not a readable workbook"),
        (b"PAR1junk", "not a readable Parquet"),
        (HEAD + '2021-03-15,"A,5Y,70\n' + "x\n" * 50, "never closed"),
    ],
)
def test_files_that_hold_no_table(write, content, message):
    with pytest.raises(FileError, match=message):
        hg.read_quotes(write("q.csv", content))


def test_limits_refuse_before_the_memory_is_taken(write, tmp_path):
    days = np.datetime64("1990-01-01") + np.arange(12_000)
    with pytest.raises(FileError, match="12,000 names × 12,000 dates × 10 tenors is above the limit"):
        hg.read_quotes(write("q.csv", HEAD + "".join(f"{day},N{n},{n % 10 + 1}Y,70\n" for n, day in enumerate(days))))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(FileError, match="not a text table"):
        hg.read_quotes(tmp_path / "huge.csv")
    with pytest.raises(FileError, match="cells a table"):
        hg.read_quotes(write("q.csv", "a," * 50_000 + "\n" + "1,2\n" * 10_000))


def test_names_that_differ_in_punctuation_draw_a_warning(write):
    quotes = hg.read_quotes(write("q.csv", HEAD + "2021-03-15,Acme Inc,5Y,70\n2021-03-16,Acme Inc.,5Y,71"))
    assert "may be spellings of one name: 'Acme Inc and Acme Inc.'" in quotes.attrs["warnings"]
