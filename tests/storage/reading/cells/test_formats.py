"""Workbooks, archives, Parquet files and DataFrames. All quotes here are invented."""

import bz2
import datetime
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from quote_files import by_name, case

import hazardgrid as hg
from hazardgrid.storage.errors import FileError

HEAD = "date,entity,tenor,spread_bp\n"
DAYS = pd.to_datetime(["2024-03-04", "2024-03-05"])
LONG = pd.DataFrame({"date": DAYS, "entity": "Borealis", "tenor": "5Y", "spread_bp": [95.0, 96.0]})


def assert_is_long(quotes):
    assert by_name(quotes) == {"Borealis": [95, 96]}
    assert (list(quotes.date.to_index()), quotes.tenor.item()) == (list(DAYS), 5)


def workbook(path, rows, number_format):
    """The floats get the format."""
    with xlsxwriter.Workbook(path) as book:
        sheet, shown = book.add_worksheet(), book.add_format({"num_format": number_format})
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(number, column, cell, shown if isinstance(cell, float) else None)
    return path


def test_the_cases_of_percent_cells_and_merged_cells():
    assert by_name(hg.read_quotes(case("percent-cells.xlsx"))) == {"Borealis": [450, 520, 575]}
    assert by_name(hg.read_quotes(case("merged-cells.xlsx"))) == {"Borealis": [45, 95], "Corvid": [31, 77]}


@pytest.mark.parametrize(
    ("number_format", "held"),
    [("0.00%", 0.045), ("0.0 %;[Red]-0.0 %", 0.045), ('0.00"%"', 4.5), ("0.00\\%", 4.5), ('0" bp"', 450.0)],
)
@pytest.mark.parametrize("title", ["spread", "spread (%)"])
def test_a_cell_is_read_as_it_is_shown(tmp_path, number_format, held, title):
    rows = [["date", "entity", "tenor", title], ["2024-03-04", "Borealis", "5Y", held]]
    assert hg.read_quotes(workbook(tmp_path / "q.xlsx", rows, number_format)).spread_bp.item() == 450


def test_percent_cells_of_upfronts_recoveries_and_vols(tmp_path):
    def sheet(header, *row):
        return workbook(tmp_path / "q.xlsx", [header.split(","), ["2024-03-04", *row]], "0.00%")

    quotes = hg.read_quotes(sheet("date,entity,tenor,upfront (%),coupon,recovery", "A", "5Y", 0.125, 0.05, 0.25))
    assert (quotes.upfront_bp.item(), quotes.coupon_bp.item(), quotes.recovery.item()) == (1250, 500, 0.25)
    options = hg.read_option_quotes(sheet("date,entity,expiry,strike,type,vol (%)", "A", "3M", 400, "payer", 0.55))
    assert options.mid_vol.max() == pytest.approx(0.55)
    caps = hg.read_cap_quotes(sheet("date,maturity,strike (%),Black vol (%)", "5Y", 0.03, 0.24))
    assert (caps.strike_bp.item(), caps.black_vol.item()) == pytest.approx((300, 0.24))


@pytest.mark.parametrize(
    "dates",
    [
        [20240304, 20240305],
        [45355, 45356],
        DAYS.as_unit("s").astype("int64"),
        DAYS.as_unit("ms").astype("int64"),
        DAYS.tz_localize("Asia/Tokyo"),
        (DAYS + pd.Timedelta(hours=23)).tz_localize("America/New_York"),
        ["2024-03-04T23:30:00-05:00", "2024-03-05T00:30:00+09:00"],
        [datetime.date(2024, 3, 4), datetime.date(2024, 3, 5)],
    ],
    ids=lambda dates: str(dates[0]),
)
def test_dates_of_every_type(tmp_path, dates):
    frame = LONG.assign(date=dates)
    frame.to_parquet(tmp_path / "q.parquet")
    frame.to_csv(tmp_path / "q.csv", index=False)
    for given in (frame, tmp_path / "q.parquet", tmp_path / "q.csv"):
        assert_is_long(hg.read_quotes(given))


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (LONG.set_index(["date", "entity", "tenor"]), {}),
        (LONG.set_index(["date", "entity", "tenor"])["spread_bp"], {}),
        (LONG.convert_dtypes(dtype_backend="pyarrow"), {}),
        (LONG.astype({"entity": "category", "spread_bp": "Int64"}), {}),
        (LONG.pivot(index="date", columns=["entity", "tenor"], values="spread_bp"), {}),
        (LONG.pivot(index="entity", columns="date", values="spread_bp"), {"tenor": 5}),
        (pd.DataFrame({"Borealis": [95, 96]}, DAYS), {"tenor": 5}),
        ([LONG[:1], LONG[1:]], {}),
    ],
)
def test_data_frames(frame, options):
    assert_is_long(hg.read_quotes(frame, **options))


def test_packed_days_in_a_folder(tmp_path, write):
    days = [f"{HEAD}2024-03-0{day},Borealis,5Y,{90 + day}\n" for day in range(4, 9)]
    write("days/4.csv", days[0])
    write("days/5.csv.bz2", bz2.compress(days[1].encode()))
    write("days/6.csv.xz", lzma.compress(days[2].encode()))
    with zipfile.ZipFile(tmp_path / "days/7-8.zip", "w") as archive:
        for name, text in {"7.csv": days[3], "more/8.csv": days[4], "terms.pdf": "%PDF"}.items():
            archive.writestr(name, text)
    quotes = hg.read_quotes(tmp_path / "days")
    assert by_name(quotes) == {"Borealis": [94, 95, 96, 97, 98]}
    assert "terms.pdf: left out" in quotes.attrs["notes"]
    assert by_name(hg.read_quotes(tmp_path / "days/7-8.zip")) == {"Borealis": [97, 98]}
    write("days/9.zip", (tmp_path / "days/7-8.zip").read_bytes()[:-30])
    with pytest.raises(FileError, match=r"9\.zip: is damaged or cut short"):
        hg.read_quotes(tmp_path / "days")


def test_a_sparse_table_is_refused_before_its_grid_is_made(write):
    days = np.datetime64("1975-01-01") + np.arange(45_000)
    with pytest.raises(FileError, match=r"20,000 names × 45,000 dates .* sparse archive"):
        hg.read_quotes(write("q.csv", HEAD + "".join(f"{day},N{n % 20_000},5Y,70\n" for n, day in enumerate(days))))
