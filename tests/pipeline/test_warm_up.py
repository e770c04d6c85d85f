"""A run compiles ahead what its study needs, and no more."""

from hazardgrid.models.numerics import jit
from hazardgrid.pipeline.execution.warm_up import needed_kernels
from hazardgrid.pipeline.study.file import load_study


def modules(**tables):
    study, _ = load_study({"quotes": {"path": "unread.csv"}, **tables}, {})
    return {each.name[0].removeprefix("hazardgrid.models.") for each in needed_kernels(study)}


def test_only_what_the_study_needs():
    least = modules(models=["cir"], bands={"enabled": False}, market={"convention": "idealised"})
    assert {"affine.cir", "fitting.curve.solver"} <= least
    assert {"affine.ig_ou", "fitting.bands.plane", "market.isda"} <= modules() - least
    assert "fitting.curve.projection" in modules(calibration={"anchor_vol": 0.5}) - modules()


def test_a_kernel_is_missing_until_it_is_compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("HAZARDGRID_CACHE_DIR", str(tmp_path))
    (source := tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(source.parent)
    kernel = jit.kernel(jit.REAL(jit.REAL))(__import__("doubling").double)
    assert kernel.is_missing
    jit.compile_kernel(kernel.name)
    assert not kernel.is_missing
    assert kernel(1.5) == 3
