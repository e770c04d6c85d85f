"""A mock of a disk that loses power: it keeps what was synced, and of the rest whatever does most harm."""

import contextlib
import os
import random
import shutil
import stat
import threading
from pathlib import Path

import pytest
import xarray as xr
from support import assert_same_numbers, small_study

import hazardgrid as hg
from hazardgrid.storage import durable
from hazardgrid.storage.store.damage import find_damage
from hazardgrid.storage.store.store import Store


class VolatileDisk:
    """A file that was not synced is empty after the cut. A name that was not synced may or may not have changed."""

    def __init__(self, root):
        self.root, self.synced_files, self.synced_names = root, {}, {}
        self.cuts, self.mutex, self.random = [], threading.Lock(), random.Random(0)
        self._pins = []  # open files, so that no inode's number is used twice
        for path in (root, *root.rglob("*")):
            self._record(path)

    def _names(self, folder):
        with contextlib.suppress(FileNotFoundError), os.scandir(folder) as entries:
            return {entry.name: (entry.inode(), entry.is_dir()) for entry in entries}
        return {}

    def _record(self, path):
        self._pins.append(pin := os.open(path, os.O_RDONLY))
        status = os.fstat(pin)
        if stat.S_ISDIR(status.st_mode):
            self.synced_names[status.st_ino] = self._names(path)
        else:
            self.synced_files[status.st_ino] = os.pread(pin, status.st_size, 0)

    def sync(self, descriptor):
        with self.mutex:
            path = Path(f"/proc/self/fd/{descriptor}").resolve()
            if self.root in (path, *path.parents):
                self._record(path)

    def cut(self):
        """Returns the files that are left, by path."""

        def left(folder, inode):
            before, now = self.synced_names.get(inode, {}), self._names(folder)
            for name in sorted(before.keys() | now.keys()):
                is_status = folder.name == "status" or name == "zarr.json"  # the worst case: these do get through
                child, is_folder = (now if is_status or self.random.random() < 0.3 else before).get(name, (0, 0))
                if is_folder:
                    yield from left(folder / name, child)
                elif child and name != ".lock":
                    yield (folder / name).relative_to(self.root), self.synced_files.get(child, b"")

        with self.mutex:
            self.cuts.append(dict(left(self.root, self.root.stat().st_ino)))

    def close(self):
        for pin in self._pins:
            os.close(pin)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs Linux")
@pytest.mark.parametrize("every", [9, pytest.param(1, marks=pytest.mark.slow)])
def test_a_power_cut_at_any_moment_of_a_night(sound, tmp_path, client, monkeypatch, every):
    """The night restates a quote, adds to a block that is half done, and adds a name."""
    quotes, root = small_study()["quotes"]["path"], tmp_path / "disk"
    earlier = quotes[(quotes.date < "2021-01-11") & (quotes.entity == "N0")].copy()
    earlier.loc[0, "spread_bp"] += 1
    hg.run(small_study(earlier), root / "s.zarr", client)

    def renaming(source, target, real=os.replace):
        real(source, target)
        if Path(target).parent.name in ("status", "s.zarr") or disk.random.random() < 1 / every / 4:
            disk.cut()

    with contextlib.closing(VolatileDisk(root)) as disk, monkeypatch.context() as patch:
        patch.setattr(os, "fsync", disk.sync)
        patch.setattr(os, "replace", renaming)
        patch.setattr(durable, "_sync_file_system", lambda path: False)
        written_here = small_study() | {"cluster": small_study().get("cluster", {}) | {"worker_io": False}}
        hg.run(written_here, root / "s.zarr", client)
        disk.cut()

    assert len(disk.cuts) > 6
    for number, files in enumerate(disk.cuts):
        for path, content in files.items():
            (tmp_path / "after" / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "after" / path).write_bytes(content)
        store = tmp_path / "after/s.zarr"
        assert list(find_damage(Store.open(store))) == []
        curves, expected = (Store.open(each).read("curves") for each in (store, sound))
        if curves.sizes["entity"] == 2:
            xr.testing.assert_equal(curves.where(curves.status > 0), expected.where(curves.status > 0))
        if number == len(disk.cuts) - 1:
            assert curves.status.all()
        elif number % every == 1 % every:
            assert_same_numbers(sound, hg.run(small_study(), store, client))
        shutil.rmtree(store)


def test_a_write_that_fails_leaves_the_old_file(sound, tmp_path, monkeypatch):
    def cut_short(path, content, real=Path.write_bytes):
        real(path, content[:10])
        raise OSError("No space left on device")

    store = shutil.copytree(sound, tmp_path / "s.zarr")
    with Store.writing(store) as opened, monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", cut_short)
        for write in (opened.publish, lambda: opened.write("curves", opened.read("curves"))):
            with pytest.raises(OSError, match="No space"):
                write()
    assert_same_numbers(sound, store)
    assert not list(store.rglob("*.partial"))
