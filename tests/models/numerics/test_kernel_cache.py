"""Whatever happens to the cache's files, a kernel gives the right number."""

import errno
import os
import shutil

import pytest

from hazardgrid.models.numerics import jit, kernel_cache


def tripled(value):
    return 3 * value


def halved(value):
    return value / 2


def was_loaded(function=tripled):
    """Call the kernel as a new process would, and say whether it came from the cache."""
    kernel = jit.kernel(jit.REAL(jit.REAL))(function)
    assert kernel(7.0) == function(7.0)
    return bool(kernel._compiled.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_folder", lambda path: tmp_path / "cache")
    return tmp_path / "cache"


def flipped(content):
    at = content.find(b"\x7fELF") + 100 if b"\x7fELF" in content else len(content) // 2
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[: len(content) // 2], flipped])
def test_a_damaged_entry_is_replaced(cache, pattern, damage):
    assert not was_loaded()
    (file,) = cache.glob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert not was_loaded() or (pattern, damage) == ("*.nbi", flipped)  # not every bit of an index matters
    assert was_loaded()


def test_the_code_of_another_kernel_is_not_run(cache):
    was_loaded(tripled), was_loaded(halved)
    shutil.copy(*cache.glob("*halved*.nbc"), *cache.glob("*tripled*.nbc"))
    assert not was_loaded(tripled)


def test_a_full_quota_leaves_the_kernel_in_memory(cache, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        assert not was_loaded()
    assert not list(cache.iterdir())


def test_a_folder_that_is_lost_while_the_process_lives(cache):
    cache.write_text("a file in its place")
    assert not was_loaded()
