"""The benchmarks still run, at toy sizes, and their baselines still agree with the product. Nothing here is timed."""

import importlib

import pytest


@pytest.mark.parametrize(
    ("name", "size", "results"),
    [
        ("calibration", 2, 13),
        ("swaptions", 2000, 12),
        ("bootstrap", 1, 2),
        ("risk", 3, 1),
        pytest.param("bands", 1, 4, marks=pytest.mark.slow),
        ("marks", 3, 2),
        ("regimes", 300, 8),
        ("history", 15, 9),
        ("cheyette", 2000, 8),
        pytest.param("trees", 60, 5, marks=pytest.mark.slow),
        ("hjm", 64, 8),
    ],
)
def test_a_benchmark_runs(name, size, results):
    assert len([str(each) for each in importlib.import_module(f"benchmarks.{name}").measure(size)]) == results
