import base64
import re
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import pandas as pd
import pytest
import xarray as xr
from support import ROTI_QUOTES, command, simulated_archive, snapshot

import hazardgrid as hg
from hazardgrid._cli import main

NAMES = ["=1+1", "<script>alert(1)</script> $x^$", "../[/red]{=A1}"]


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    table = simulated_archive(names=3, dates=4).replace({f"N{n}": name for n, name in enumerate(NAMES)})
    table.loc[[0, 1, 2], "spread_bp"] = 0
    table.loc[8, "spread_bp"] = 1
    table.to_csv(folder / "q.csv", index=False)
    result = command(
        "run", "q.csv", "--store", "s.zarr", "--model", "cir", "--model", "gamma-ou", "--rate", "0.03", cwd=folder
    )
    assert (result.returncode, result.stderr) == (0, "")
    return folder, result.stdout


@pytest.fixture
def cli(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["hazardgrid", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


def test_a_bare_file_runs_with_defaults_that_are_printed_and_kept(done):
    folder, output = done
    assert xr.open_datatree(folder / "s.zarr").attrs["study"] in output
    for expected in (
        'convention = "isda"',
        "rate = 0.03",
        "set aside 3 values, zero spread: q.csv row 2",
        "1 too few tenors",
        " left",
    ):
        assert expected in output
    assert sorted(path.name for path in folder.iterdir()) == ["q.csv", "s.report.html", "s.zarr"]


def test_status_names_what_failed(done, cli):
    code, output, _ = cli("status", done[0] / "s.zarr")
    assert code == 0
    assert re.search(r"curves +11 +0 +1 +1 negative hazard \(first: =1\+1, 2021-01-05 at 3Y\)", output)


def test_the_report_is_self_contained_and_names_stay_text(done):
    page = (done[0] / "s.report.html").read_text()
    assert (
        page.index("Conclusions")
        < page.index("What the quotes allow")
        < page.index("Fit against market")
        < page.index("Implied-vol surface")
    )
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "zero spread" in page
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))
    for picture in re.findall(r'base64,([^"]*)"', page):
        assert ElementTree.fromstring(base64.b64decode(picture)).tag.endswith("svg")


def test_exports_hold_the_stores_numbers_and_no_formula(done, tmp_path, cli):
    store = done[0] / "s.zarr"
    fits = xr.open_zarr(store, group="fits/cir")
    readers = {
        "csv": pd.read_csv,
        "parquet": pd.read_parquet,
        "xlsx": lambda path: pd.read_excel(path, engine="calamine"),
    }
    for suffix, read in readers.items():
        assert cli("export", store, "fits/cir", "-o", tmp_path / f"f.{suffix}")[0] == 0
        table = read(tmp_path / f"f.{suffix}")
        assert table.kappa.dropna().tolist() == pytest.approx(
            fits.parameters.sel(parameter="kappa").to_series().dropna().tolist()
        )
        assert table.status.value_counts()["too few tenors"] == 1
        assert ("'=1+1" if suffix == "csv" else "=1+1") in set(table.entity)
    with zipfile.ZipFile(tmp_path / "f.xlsx") as book:
        assert b"<f" not in book.read("xl/worksheets/sheet1.xml")
    for node in (node for node in xr.open_datatree(store).subtree if node.data_vars):
        assert len(pd.read_csv(hg.export(store, node.path, tmp_path / "any.csv"))) >= 3


def test_inspect(cli, write):
    path = write("q.csv", "Name;Date;5Y;6M\nB;16.03.2021;0,0125;0,005\nA;15.03.2021;0,02;")
    code, output, notes = cli("inspect", path, "--csv")
    assert (code, output) == (
        0,
        "date,entity,tenor,spread_bp\n2021-03-15,A,5,200\n2021-03-16,B,0.5,50\n2021-03-16,B,5,125\n",
    )
    assert "read as decimals" in notes
    assert re.search(r"B +par +2021-03-16 +1 +– +0.50 +1.25", cli("inspect", path, "--unit", "percent")[1])


def test_examples(cli, tmp_path):
    assert cli("example")[1].count("roti ") == 1
    assert cli("example", "roti", tmp_path)[0] == cli("example", "roti", tmp_path)[0] == 0
    (tmp_path / "study.toml").write_text("mine")
    assert cli("example", "roti", tmp_path)[0] == 2
    assert (tmp_path / "study.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.csv --store {store}", "absent.csv: no such file"),
        ("run absent.toml --store {store}", "absent.toml: No such file"),
        ("run {quotes} --store {store} --model vasicek", "unknown model 'vasicek'"),
        ("run negative.csv --store {store}", "negative.csv, row 2, column 'spread_bp': negative spread (-6.56)"),
        ("run empty.csv --store {store}", "empty.csv: has no rows of numbers"),
        ("run {quotes} --store empty.csv/s.zarr", "s.zarr: cannot write the store: a file is in the way"),
        ("run {quotes} --store {store}", "market.rate was 0.03 and is now 0.02"),
        ("run {quotes} --store {store} --rate 4%", "market.rate was 0.03 and is now 0.04"),
        ("run {quotes} --store {store} --rate 0,03", "rate is a number such as 0.03"),
        ("run {quotes} --store {store} --workers 0", "cluster.workers"),
        ("run {quotes} --store {store} --rate absent.xml", "absent.xml: no such file"),
        ("inspect {quotes} --unit furlongs", "unit: should be 'bp', 'percent' or 'decimal'"),
        ("status absent.zarr", "no such store"),
        ("report {store} -o empty.csv/r.html", "cannot be written"),
        ("export {store} fits/ig-ou -o f.csv", "has no group 'fits/ig-ou'; it has"),
        ("export {store} fits/cir -o f.txt", "must end in .csv"),
        ("example absent", "choose from"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(done, cli, write, tmp_path, monkeypatch, arguments, message):
    write("negative.csv", ROTI_QUOTES.read_text().replace("6.56", "-6.56"))
    write("empty.csv", "date,entity,tenor,spread_bp\n")
    monkeypatch.chdir(tmp_path)
    before = snapshot(done[0]), snapshot(tmp_path)
    code, _, error = cli(*(each.format(store=done[0] / "s.zarr", quotes=ROTI_QUOTES) for each in arguments.split()))
    assert (code, error.count("\n")) == (2, 1)
    assert message in error
    assert (snapshot(done[0]), snapshot(tmp_path)) == before


def test_help_loads_no_heavy_library():
    line = [sys.executable, "-X", "importtime", "-m", "hazardgrid", "--help"]
    result = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "inspect" in result.stdout
    assert not re.search(r"\| +(numba|dask|distributed|numpy|xarray)\b", result.stderr)


def test_every_public_name_loads_and_is_documented():
    for name in hg.__all__:
        assert getattr(hg, name).__doc__
