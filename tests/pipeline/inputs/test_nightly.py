"""Each night's file is checked against the store that it joins. All quotes here are invented."""

import json
import shutil

import numpy as np
import pytest
from quote_files import by_name, case
from support import ROOT

import hazardgrid as hg
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.store.store import Store

SENIOR, NEXT, SUB = [45, 70, 95, 110, 122], [46, 71, 96, 111, 123], [110, 165, 210, 238, 255]


@pytest.fixture
def night(tmp_path, write):
    """Ingest the next day's curves, each a name with qualifiers and its spreads, and give the store's quotes."""
    days = iter(np.datetime64("2024-03-04") + np.arange(30))

    def night(curves, head="entity,seniority", **options):
        day = next(days)
        rows = "".join(f"{day},{key},{','.join(map(str, spreads))}\n" for key, spreads in curves.items())
        path = write(f"{day}.csv", f"date,{head},1Y,3Y,5Y,7Y,10Y\n{rows}")
        return hg.ingest(path, tmp_path / "q.zarr", **{"unit": "bp"} | options)["quotes/cds"].to_dataset()

    return night


def forget_curves(store):
    """As release 0.1.0 wrote it, with no record of what its curves are."""
    for path in (store / "zarr.json", store / "quotes/cds/zarr.json"):
        document = json.loads(path.read_text())
        group = document.get("consolidated_metadata", {}).get("metadata", {}).get("quotes/cds", document)
        del group["attributes"]["curves"]
        path.write_text(json.dumps(document))
    assert "curves" not in Store.open(store).group_attrs("quotes/cds")


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("night-2-subordinated.csv", {"Borealis": SENIOR, "Borealis SUBLT2": SUB}),
        ("night-2-capitals.csv", {"Borealis": SENIOR + NEXT}),
        ("night-2-percent.csv", {"Borealis": SENIOR}),
    ],
)
def test_cases(tmp_path, file, expected, released):
    store = tmp_path / "q.zarr"
    hg.ingest(shutil.copy(case("night-1.csv"), tmp_path), store, unit="bp")
    if released:
        forget_curves(store)
        (tmp_path / "night-1.csv").unlink()
    tree = hg.ingest(case(file), store, unit="bp")
    assert by_name(tree["quotes/cds"].to_dataset()) == expected
    jumped = "percent" in file
    assert tree["quotes/set_aside"]["reason"].values.tolist() == ["change of unit"] * jumped
    assert ("from 122 to 1.23 bp on 2024-03-05" in tree["quotes/cds"].attrs["warnings"]) == jumped


def test_a_run_computes_each_curve_under_its_stored_label(tmp_path, client):
    for file in ("night-1.csv", "night-2-subordinated.csv", "night-2-percent.csv", "night-2-capitals.csv"):
        tree = hg.run({"quotes": {"path": str(case(file)), "unit": "bp"}, "models": []}, tmp_path / "q.zarr", client)
    curves = by_name(tree["curves"].to_dataset(), "par_spread_bp")
    assert curves == {"Borealis": pytest.approx(SENIOR + NEXT), "Borealis SUBLT2": pytest.approx(SUB)}


def test_labels_stay_whichever_curves_a_file_has(night):
    night({"Borealis,Senior": SENIOR, "Corvid,Senior": SENIOR, "Corvid,Sub": SUB})
    night({"Borealis,Senior Unsecured": NEXT, "Borealis,Nachrang": SUB, "Corvid,SUBLT2": SUB})
    assert by_name(night({"borealis,sub": SUB, "Corvid,": NEXT})) == {
        "Borealis": SENIOR + NEXT,
        "Corvid SNRFOR": SENIOR + NEXT,
        "Corvid SUBLT2": SUB + SUB,
        "Borealis SUBLT2": SUB + SUB,
    }


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    ("head", "first", "second"), [("ccy", "EUR", "USD"), ("DocClause", "MM14", "XR14"), ("tier", "SUBLT2", "SNRFOR")]
)
def test_another_currency_or_clause_is_another_curve(tmp_path, night, head, first, second, released):
    night({f"Borealis,{first}": SENIOR}, f"entity,{head}")
    if released:
        forget_curves(tmp_path / "q.zarr")
    assert f"Borealis {second}" in night({f"Borealis,{second}": NEXT}, f"entity,{head}").attrs["warnings"]
    quotes = night({f"Borealis,{first}": SENIOR, f"Borealis,{second}": NEXT}, f"entity,{head}")
    assert by_name(quotes) == {"Borealis": SENIOR * 2, f"Borealis {second}": NEXT * 2}


def test_a_released_store_of_subordinated_curves_goes_on_even_through_distress(tmp_path, night):
    night({f"{name},Sub": SUB for name in "ABC"})
    forget_curves(tmp_path / "q.zarr")
    (tmp_path / "2024-03-04.csv").unlink()
    distress = [3000, 2200, 1800, 1600, 1500]
    assert by_name(night({"A,Sub": SUB, "B,Sub": SUB, "C,Sub": distress})) == {
        "A": SUB * 2,
        "B": SUB * 2,
        "C": SUB + distress,
    }


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("Société Générale", "SOCIETE GENERALE", True),
        ("Borealis S.A.", "Borealis SA", True),
        ("Alder & Birch Corp", "Alder and Birch Corporation", True),
        ("Borealis-Nord", "Borealis Nord", True),
        ("Borealis", "Borealis AG", True),
        ("Borealis NV", "Borealis plc", False),
        ("Borealis", "Borealis Bank", False),
        ("Fund 7", "Fund 8", False),
    ],
)
def test_spellings(night, first, second, same):
    night({first: SENIOR}, "entity")
    assert by_name(night({second: NEXT}, "entity")) == (
        {first: SENIOR + NEXT} if same else {first: SENIOR, second: NEXT}
    )


def test_two_names_of_one_file_never_merge(night):
    night({"Borealis": SENIOR}, "entity")
    assert by_name(night({"Borealis AG": SENIOR, "Borealis": NEXT}, "entity")) == {
        "Borealis": SENIOR + NEXT,
        "Borealis AG": SENIOR,
    }


def test_an_index_goes_on_through_its_roll(night):
    night({"CDX IG,41": SENIOR}, "entity,series")
    assert by_name(night({"CDX IG,42": NEXT}, "entity,series")) == {"CDX IG": SENIOR + NEXT}


@pytest.mark.parametrize("after", [[9000, 6500, 5200, 4600, 4200], [1800, 2800, 3800, 4400, 4880], [9, 14, 19, 22, 24]])
def test_a_real_jump_is_stored(night, after):
    night({"Borealis": SENIOR}, "entity")
    assert by_name(night({"Borealis": after}, "entity")) == {"Borealis": SENIOR + after}


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_change_of_unit_is_set_aside_until_it_is_accepted(night, factor):
    night({"Borealis": SENIOR, "Corvid": SENIOR}, "entity")
    wrong = np.round(np.multiply(NEXT, factor), 2).tolist()
    for _ in range(2):
        quotes = night({"Borealis": wrong, "Corvid": NEXT}, "entity")
    assert by_name(quotes) == {"Borealis": SENIOR, "Corvid": SENIOR + NEXT * 2}
    with pytest.raises(FileError, match="change of unit; check --unit, or accept it with --keep 'Borealis'"):
        night({"Borealis": wrong}, "entity", dirty="error")
    night({"Borealis": wrong}, "entity", keep="Borealis")
    assert by_name(night({"Borealis": NEXT}, "entity"))["Borealis"] == SENIOR + wrong + NEXT


def test_a_history_may_be_restated_in_its_right_unit(tmp_path, write):
    path = write("q.csv", "date,name,5Y\n2024-03-04,A,0.95\n2024-03-05,A,0.96\n")
    for unit in ("bp", "percent"):
        tree = hg.ingest(path, tmp_path / "q.zarr", unit=unit)
    assert by_name(tree["quotes/cds"].to_dataset()) == {"A": [95, 96]}


def test_the_store_settles_a_unit_and_a_doubtful_name(tmp_path, night, write):
    night({"Borealis": SENIOR, "Corvid": SENIOR, "Dunmore": SENIOR}, "entity")
    assert by_name(night({"Borealis": np.divide(NEXT, 100)}, "entity", unit=None))["Borealis"] == SENIOR + NEXT
    path = write("wide.csv", "Date,Borealis,Corvid,Dunmore,Vextir\n2024-03-08,96,97,5130.9,4.21")
    quotes = hg.ingest(path, tmp_path / "q.zarr", tenor=5, unit="bp")["quotes/cds"].to_dataset()
    assert by_name(quotes.isel(date=[-1])) == {"Borealis": [96], "Corvid": [97], "Dunmore": [5130.9]}
    assert "left out 'Vextir' (it may be a rate" in quotes.attrs["notes"]


def test_a_store_that_the_release_wrote(tmp_path, write):
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.zip", tmp_path)
    store = tmp_path / "format-1.zarr"
    level = Store.open(store).read("quotes/cds").spread_bp.sel(entity="N0", tenor=5).values[-1]
    nights = {"2021-02-01": ("Sub", 2 * level), "2021-02-02": ("Senior", level / 100), "2021-02-03": ("Senior", level)}
    for day, (seniority, spread_bp) in nights.items():
        path = write(f"{day}.csv", f"date,name,seniority,5Y (bp)\n{day},n0,{seniority},{spread_bp}")
        quotes = hg.ingest(path, store)["quotes/cds"].to_dataset()
    assert by_name(quotes.sel(date=list(nights))) == {"N0": [level], "N0 SUBLT2": [2 * level]}
    doubtful = write("late.csv", f"date,name,5Y\n2021-02-04,N0,{4 * level / 100}")
    with pytest.raises(FileError, match="--unit"):
        hg.read_quotes(doubtful)
    quotes = hg.ingest(doubtful, store)["quotes/cds"].to_dataset()
    assert by_name(quotes.sel(date=["2021-02-04"]))["N0"] == [pytest.approx(4 * level)]
    assert 'read with unit = "percent", which continues the stored quotes' in quotes.attrs["warnings"]


@pytest.mark.parametrize(("before", "after"), [("1450", 1480), ("1,45", 1.48)])
def test_the_store_settles_a_point_that_may_group_thousands(tmp_path, write, before, after):
    for day, cell in ((4, before), (5, "1.480")):
        tree = hg.ingest(write(f"{day}.csv", f"Datum;Name;5Y (bp)\n0{day}.03.2024;A;{cell}"), tmp_path / "q.zarr")
    assert tree["quotes/cds"]["spread_bp"].values[-1].item() == after


def test_stored_names_are_no_high_and_low(tmp_path, write):
    spreads = {"a": 216, "b": 217, "c": 219, "d": 210}
    first, second = (write(f"{day}.csv", f"date,a,b,c,d\n2024-03-0{day},216,217,219,210") for day in (4, 5))
    hg.ingest(first, tmp_path / "q.zarr", tenor=5)
    quotes = hg.ingest(second, tmp_path / "q.zarr", tenor=5, entity="a")["quotes/cds"].to_dataset()
    assert by_name(quotes) == {name: [spread_bp] * 2 for name, spread_bp in spreads.items()}


def test_a_seniority_in_unknown_words_is_told_by_the_level(night):
    for word, spreads in (("Etuoikeutettu", SENIOR), ("Takasijainen", SUB), ("Etuoikeutettu", NEXT)):
        night({f"Borealis,{word}": spreads}, "name,Etuoikeus")
    quotes = night({"Borealis,Takasijainen": SUB}, "name,Etuoikeus")
    assert by_name(quotes) == {"Borealis": SENIOR + NEXT, "Borealis TAKASIJAINEN": SUB + SUB}


def test_a_word_that_has_changed_without_the_level_splits_no_curve(night):
    for word, spreads in (("Maanantai", SENIOR), ("Tiistai", NEXT), ("Keskiviikko", SUB)):
        quotes = night({f"Borealis,{word}": spreads}, "name,Viikko")
    assert by_name(quotes) == {"Borealis": SENIOR + NEXT + SUB}


def test_a_folder_that_gains_a_day_of_another_seniority(tmp_path, write):
    for day, word, spread_bp in ((4, "Etuoikeutettu", 95), (5, "Takasijainen", 210), (6, "Etuoikeutettu", 96)):
        write(f"days/{day}.csv", f"date,name,Etuoikeus,5Y (bp)\n2024-03-0{day},Borealis,{word},{spread_bp}")
        quotes = hg.ingest(tmp_path / "days", tmp_path / "q.zarr")["quotes/cds"].to_dataset()
    assert by_name(quotes) == {"Borealis": [95, 96], "Borealis TAKASIJAINEN": [210]}
