"""No check that release 0.1.0 lacked stops the nightly run on a store that it wrote. All quotes are simulated."""

import shutil

import numpy as np
import pytest
import xarray as xr
from quote_files import by_name
from support import ROOT

import hazardgrid as hg
from hazardgrid.pipeline.run import ingest_quotes
from hazardgrid.pipeline.study.file import load_study
from hazardgrid.storage.store.store import Store

QUOTES = "date,entity,tenor,spread_bp\n2021-01-05,Simulated,5Y,101"
OPTIONS = "date,entity,expiry,{},kind,price_bp\n" + "2021-01-05,Simulated,6M,{},payer,{}\n" * 3
SOUND_OPTIONS = OPTIONS.format("strike_bp", 90, 81, 110, 31, 130, 9)
TERMS = {"contract": "single-name", "tenor": 5}


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1-options.zip", tmp_path)
    return tmp_path / "format-1.zarr"


def tonight(store, group):
    return Store.open(store).read(group).reindex(date=[np.datetime64("2021-01-05", "ns")]).isel(date=0)


def night(store, prune=False, **study):
    """The warnings of bringing a study's inputs into the store."""
    return "\n".join(ingest_quotes(*load_study(study), store, prune=prune).warnings)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("Date,CDX HY Price\n2021-01-05,106.42", {"tenor": 5}, "set --coupon-bp"),
        ("date,name,price\n2021-01-05,CDX HY,106.42", {"tenor": 5}, "set --coupon-bp"),
        (
            "Simulated\ndate,5Y\n2021-01-05,95\n\nCorvid\ndate,5Y\n2021-01-06,77",
            {"entity": "Simulated"},
            "another name",
        ),
        ("date,name,tranche,5Y\n2021-01-05,CDX IG,3-7%,310\n2021-01-05,CDX IG,7-15%,95", {}, "only quotes of tranches"),
        ("date,name,5Y\n2021-01-05,Simulated,95,5\n2021-01-06,Simulated,96,5", {}, "more cells than the header"),
    ],
)
def test_doubtful_quotes_are_left_out_and_nothing_is_pruned(store, write, caplog, text, keys, cause):
    before, doubtful = Store.open(store).read("quotes/cds"), write("doubtful.csv", text)
    for paths in ([doubtful], [doubtful, write("sound.csv", QUOTES)], [doubtful]):  # the store stays an old one
        caplog.clear()
        warnings = night(store, quotes={"path": paths, **keys}, prune=True)
        assert warnings.count("LEFT OUT") == caplog.text.count("LEFT OUT") == 1
        assert cause in warnings
    after = Store.open(store).read("quotes/cds")
    xr.testing.assert_equal(after.isel(date=[0]), before)
    assert list(by_name(after.isel(date=slice(1, None))).values()) == [[101]]


def test_a_store_of_this_release_stops_for_the_same_doubt(tmp_path, write):
    hg.ingest(write("q.csv", QUOTES), tmp_path / "new.zarr")
    with pytest.raises(hg.FileError, match="set --coupon-bp"):
        hg.ingest(write("p.csv", "Date,CDX HY Price\n2021-01-06,106.42"), tmp_path / "new.zarr", tenor=5)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("Date,Simulated,CDX HY Price\n2021-01-05,101,106.42", {}, {"Simulated": [101]}),
        (
            "Date,Price,Open,High,Low\n2021-01-05,99.9,99.7,100,99.6\n2021-01-06,99.8,99.9,100,99.7\n"
            "2021-01-07,99.9,99.8,100.1,99.7",
            {"entity": "Simulated"},
            {"Simulated": [99.9, 99.8, 99.9]},
        ),
        (
            "date,name,5Y\nSenior\n2021-01-05,Simulated,101\nSubordinated\n2021-01-06,Simulated,210",
            {},
            {"Simulated": [101], "Simulated SUBLT2": [210]},
        ),
    ],
)
def test_what_continues_the_store_is_read(store, write, text, keys, expected):
    assert "LEFT OUT" not in night(store, quotes={"path": write("n.csv", text), "tenor": 5, **keys})
    assert by_name(Store.open(store).read("quotes/cds").isel(date=slice(1, None))) == expected


@pytest.mark.parametrize(
    "strikes", [("Strike (% of forward)", 80, 100, 120), ("Strike spread", "80%", "100%", "120%")], ids=str
)
def test_relative_strikes_are_left_out(store, write, strikes):
    header, low, middle, high = strikes
    relative, quotes = (
        write("relative.csv", OPTIONS.format(header, low, 81, middle, 31, high, 9)),
        write("n.csv", QUOTES),
    )
    before = Store.open(store).read("quotes/options")
    assert "relative to the forward" in night(store, quotes=quotes, options={"path": relative, **TERMS})
    assert tonight(store, "quotes/options")["mid_bp"].count() == 0
    night(store, quotes=quotes, options={"path": [relative, write("sound.csv", SOUND_OPTIONS)], **TERMS}, prune=True)
    assert tonight(store, "quotes/options")["mid_bp"].values[0, 0].tolist() == [81, 31, 9]
    xr.testing.assert_equal(Store.open(store).read("quotes/options").isel(date=[0]), before)


def test_a_title_about_the_prices_makes_no_strike_relative(write):
    text = "Premiums in % of the forward notional\n" + SOUND_OPTIONS.replace("strike_bp", "strike")
    quotes = hg.read_option_quotes(write("o.csv", text), struck_on="spread", **TERMS)
    assert quotes["strike_bp"].values.ravel().tolist() == [90, 110, 130]


def test_the_store_settles_the_marks_of_options_and_caps(store, write):
    options = write("o.csv", OPTIONS.format("strike_bp", 90, 81, 110, 31, 130, "1.250"))
    caps = write("c.csv", "date,maturity,strike_bp,price_bp\n2021-01-05,1Y,220,1.250\n2021-01-05,5Y,220,120")
    for read, path in ((hg.read_option_quotes, options), (hg.read_cap_quotes, caps)):
        path.write_text(path.read_text().replace(",", ";"))
        with pytest.raises(hg.FileError, match="decimals or thousands"):
            read(path)
    warnings = night(store, quotes=write("n.csv", QUOTES), options={"path": options, **TERMS}, caps=caps)
    assert warnings.count('read with decimal = "."') == 2
    assert tonight(store, "quotes/options")["mid_bp"].values[0, 0].tolist() == [81, 31, 1.25]
    assert tonight(store, "quotes/caps")["price_bp"].values[:2].tolist() == [1.25, 120]


def test_options_and_caps_wait_for_quotes_that_are_left_out(store, write):
    quotes = {"path": write("n.csv", "Date,CDX HY Price\n2021-01-05,106.42"), "tenor": 5}
    caps = write("c.csv", "date,maturity,strike_bp,price_bp\n2021-01-05,5Y,220,120")
    assert "LEFT OUT" in night(
        store, quotes=quotes, options={"path": write("o.csv", SOUND_OPTIONS), **TERMS}, caps=caps
    )
    assert Store.open(store).axis("quotes/cds", "date").size == 1


@pytest.mark.parametrize("entities", [None, ["Simulated"]])
def test_a_study_may_name_what_is_left_out(store, write, entities):
    files = [write("p.csv", "date,name,price\n2021-01-05,CDX HY,106.42"), write("n.csv", QUOTES.replace("Sim", "Em"))]
    quotes = {"path": files, "tenor": 5} | ({"entities": entities} if entities else {})
    assert "LEFT OUT" in night(store, quotes=quotes, options={"path": write("o.csv", SOUND_OPTIONS), **TERMS})
    assert ("Emulated" in Store.open(store).axis("quotes/cds", "entity").values) == (not entities)


def test_a_damaged_archive_in_the_folder_is_left_out(store, tmp_path):
    (folder := tmp_path / "days").mkdir()
    (folder / "n.csv").write_text(QUOTES)
    (folder / "backup.zip").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(hg.FileError, match="damaged"):
        hg.read_quotes(folder)
    assert "backup.zip: is damaged" in night(store, quotes=folder)
    assert by_name(tonight(store, "quotes/cds")) == {"Simulated": [101]}


def test_the_stored_dates_show_which_end_is_the_year(store, write):
    quotes = write("n.csv", "date,name,5Y\n21-Jan-05,Simulated,101\n21-Jan-06,Simulated,102")
    assert 'date_order = "ymd"' in night(store, quotes=quotes)
    assert by_name(tonight(store, "quotes/cds")) == {"Simulated": [101]}


def test_a_change_of_unit_is_set_aside_whatever_dirty_says(store, write):
    quotes = {"path": write("n.csv", QUOTES.replace("101", "1.01")), "unit": "bp", "dirty": "error"}
    assert "change of unit" in night(store, quotes=quotes)


def test_yields_without_a_date_go_on_as_zero_rates(tmp_path, write):
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.zip", tmp_path)
    quotes = write("n.csv", "date,name,5Y (bp)\n2021-02-01,N0,70")
    rates = write("r.csv", "tenor,Treasury yield (%)\n1Y,1.5\n5Y,2")
    assert 'kind = "zero"' in night(tmp_path / "format-1.zarr", quotes=quotes, market={"rates": rates})


def test_the_stored_curve_stands_in_for_rates_that_are_left_out(tmp_path, write):
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.zip", tmp_path)
    store = tmp_path / "format-1.zarr"
    before = Store.open(store).read("quotes/rates")
    quotes = write("n.csv", "date,name,5Y (bp)\n2021-02-01,N0,70")
    rates = write("r.csv", "date,1Y,10Y\n2021-01-29,0.01,0.02\n2021-02-01,0,01,0.02")
    assert "LEFT OUT" in night(store, quotes=quotes, market={"rates": rates})
    after = Store.open(store).read("quotes/rates")
    xr.testing.assert_equal(after.isel(date=slice(-1))[list(before)], before)
    assert after["age_days"].values[-1] == 28
