"""Numbers, dates and lines of text files. All quotes here are invented."""

import numpy as np
import pytest
import xarray as xr
from quote_files import by_name, case
from support import simulated_archive

import hazardgrid as hg
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells import sheets, text

HEAD = "date,entity,tenor,spread_bp\n"


def test_the_case_of_a_point_for_thousands():
    assert by_name(hg.read_quotes(case("thousands-point.csv"))) == {"Nordwerk": [1480, 1250, 1105, 980]}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1,480;1,250;980", [1480, 1250, 980]),
        ("1'480;1 250;980", [1480, 1250, 980]),
        ("1.480,5;1.250;980", [1480.5, 1250, 980]),
        ("9.875;12.125;15", [9.875, 12.125, 15]),
        ("1.480;1.250;1.105", None),
    ],
)
def test_the_neighbours_show_what_a_mark_means(write, cells, expected):
    path = write("q.csv", f"Datum;Name;1Y (bp);3Y (bp);5Y (bp)\n14.03.2024;A;{cells}")
    if expected:
        assert by_name(hg.read_quotes(path)) == {"A": expected}
    else:
        with pytest.raises(FileError, match=r"decimals or thousands.*--decimal"):
            hg.read_quotes(path)


@pytest.mark.parametrize(("first", "second", "expected"), [("1.105", "980", 1105), ("9.875", "900", 9.875)])
def test_between_commas_a_point_groups_thousands_only_if_the_numbers_run_on(write, first, second, expected):
    path = write("q.csv", f"{HEAD}2024-03-04,A,5Y,{first}\n2024-03-04,B,5Y,{second}")
    assert by_name(hg.read_quotes(path))["A"] == [expected]


def test_the_case_of_a_row_that_is_too_long():
    quotes = hg.read_quotes(case("row-too-long.csv"))
    assert by_name(quotes) == {"Borealis": [45, 70, 95], "Corvid": [30, 52, 77]}
    assert "more cells than the header: row-too-long.csv row 3" in quotes.attrs["warnings"]
    with pytest.raises(FileError, match="row 3: has more cells than the header"):
        hg.read_quotes(case("row-too-long.csv"), dirty="error")


@pytest.mark.parametrize(("proof", "day"), [("13/04/2024", "2024-04-03"), ("04/13/2024", "2024-03-04")])
def test_a_sibling_file_proves_the_order_of_day_and_month(tmp_path, write, proof, day):
    with pytest.raises(FileError, match="--date-order"):
        hg.read_quotes(write("days/a.csv", HEAD + "03/04/2024,A,5Y,95"))
    write("days/b.csv", HEAD + f"{proof},A,5Y,96")
    assert hg.read_quotes(tmp_path / "days").date.values.astype("M8[D]").astype(str).tolist() == [day, "2024-04-13"]


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,"])
def test_chunks_give_what_the_whole_file_gives(write, monkeypatch, separator, mark):
    lines = simulated_archive(names=5, dates=150).to_csv(index=False, sep=separator, decimal=mark).splitlines()
    for row in np.random.default_rng(0).choice(np.arange(1, len(lines)), 9, replace=False):
        lines[row] = [lines[row] + separator + "7", lines[row].rpartition(separator)[0] + separator + "?!", ""][row % 3]
    path = write("q.csv", "\n".join(["Simulated quotes", *lines, "End of file"]))
    whole = hg.read_quotes(path)
    monkeypatch.setattr(sheets, "_SAMPLE_ROWS", (400, 400))
    monkeypatch.setattr(text, "CHUNK_BYTES", 1 << 15)
    assert "set aside" in whole.attrs["warnings"]
    xr.testing.assert_identical(hg.read_quotes(path), whole)
