"""`hazardgrid verify`, on stores whose files are damaged one by one."""

import shutil

import pytest
import xarray as xr
from support import ROOT, assert_same_numbers, small_study, snapshot
from typer.testing import CliRunner

import hazardgrid as hg
from hazardgrid._cli import app
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.store import Store

DAMAGES = {
    "is missing": lambda file: file.unlink(),
    "is empty": lambda file: file.write_bytes(b""),
    "is cut short": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "fails its checksum": lambda file: file.write_bytes(file.read_bytes()[:-6] + b"?" + file.read_bytes()[-5:]),
}


def verify(store, *flags):
    done = CliRunner().invoke(app, ["verify", str(store), *flags], catch_exceptions=False)
    return done.exit_code, done.output


@pytest.fixture
def store(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "s.zarr")


def test_a_sound_store(sound):
    before = snapshot(sound)
    assert verify(sound)[0] == verify(sound, "--repair")[0] == 0
    assert snapshot(sound) == before


@pytest.mark.parametrize("problem", DAMAGES)
def test_damage_is_named_and_nothing_is_written(store, problem):
    DAMAGES[problem](store / "curves/hazard/c.1.1.0")
    before, (code, output) = snapshot(store), verify(store)
    assert code == 1 and snapshot(store) == before
    assert output.startswith(f"curves/hazard/c.1.1.0 {problem}")
    assert "(2021-01-08 to 2021-01-11; N1)" in output and "1 damaged file." in output


def test_a_repair_makes_just_the_damaged_blocks_pending(sound, store, client):
    for damage, key in zip(DAMAGES.values(), ["failed_tenor/c.0.0", "status/c.1.1", "hazard/c.0.0.0"], strict=False):
        damage(store / "curves" / key)
    (store / "curves/survival/zarr.json").write_text("{")
    with pytest.raises(StoreError, match="hazardgrid verify"):
        Store.open(store).read("curves")
    assert "4 damaged files" in verify(store, "--repair")[1]
    assert xr.open_zarr(store, group="curves").status.values.tolist() == [[0, 1]] * 4 + [[1, 0]] * 2
    assert verify(store)[0] == 0
    assert_same_numbers(sound, hg.run(small_study(), store, client))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "problem"),
    [
        ("quotes/cds/spread_bp/c.0.1.0", "is missing"),
        ("quotes/cds/quote_type/c.1.0.0", "is empty"),
        ("curves/date/c.0", "is missing"),
    ],
)
def test_inputs_and_axes_come_back_with_the_next_run(sound, store, client, key, problem):
    DAMAGES[problem](store / key)
    assert verify(store, "--repair")[1].startswith(f"{key} {problem}")
    assert_same_numbers(sound, hg.run(small_study(), store, client))
    assert verify(store)[0] == 0


def test_what_cannot_be_made_anew_is_left_alone(store):
    DAMAGES["is empty"](store / "quotes/cds/entity/c.0")
    before = snapshot(store)
    with pytest.raises(StoreError, match=r"quotes/cds/entity/c\.0 cannot be made anew"):
        verify(store, "--repair")
    assert snapshot(store) == before
    DAMAGES["is empty"](store / "zarr.json")
    with pytest.raises(StoreError, match=r"zarr\.json is damaged"):
        verify(store)


@pytest.mark.parametrize("fixture", [pytest.param("format-1", marks=pytest.mark.slow), "format-1-options"])
def test_a_store_of_the_first_release(tmp_path, fixture):
    shutil.unpack_archive(ROOT / f"tests/fixtures/{fixture}.zip", tmp_path)
    store = tmp_path / "format-1.zarr"
    assert verify(store)[0] == 0
    if fixture == "format-1":
        min(store.glob("fits/cir/parameters/c*")).unlink()
        DAMAGES["is cut short"](min(store.glob("fits/cir/atm_vol/c*")))
        assert "2 damaged files" in verify(store, "--repair")[1]
        status = Store.open(store).status
        assert status("fits/cir")[0, 0] == status("bands_across_models")[0, 0] == 0
        assert status("fits/gamma-ou").all() and verify(store)[0] == 0
