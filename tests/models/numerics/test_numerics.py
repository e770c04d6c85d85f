import os
import subprocess
import sys

import mpmath as mp
import numba
import numpy as np
import pytest

from hazardgrid.models.numerics import complex_lanes, elementary
from hazardgrid.models.numerics.lanes import as_lanes
from hazardgrid.models.numerics.sampling import inverse_gaussian, poisson, stream


def on_lanes(function, x):
    @numba.njit
    def apply(values):
        lanes = as_lanes(values)
        for i in range(lanes.size):
            lanes[i] = function(lanes[i])
        return values

    return apply(x.copy())


def test_exp_and_log_have_full_precision():
    x = np.random.default_rng(0).uniform(-700, 700, 80_000)
    np.testing.assert_allclose(on_lanes(elementary.exp, x), np.exp(x), rtol=5e-16)
    for positive in (np.exp(x), 1 + x / 1000, 1 + x / 1e12):
        np.testing.assert_allclose(on_lanes(elementary.log, positive), np.log(positive), rtol=7e-16)


def test_exp_underflows_to_zero_and_keeps_nan():
    x = np.array([-709, -1e300, -np.inf, np.nan, 0, 0, 0, 0])
    np.testing.assert_array_equal(on_lanes(elementary.exp, x), [0, 0, 0, np.nan, 1, 1, 1, 1])


def test_log_tail_does_not_cancel():
    w = np.concatenate([-np.geomspace(1e-18, 1e8, 200), np.geomspace(1e-18, 0.5, 200)])
    with mp.workdps(60):
        expected = [float((-mp.log(1 - mp.mpf(each)) - each) / mp.mpf(each) ** 2) for each in w]
    np.testing.assert_allclose(on_lanes(elementary.log_tail, w), expected, rtol=5e-15)


def test_streams_depend_on_seed_and_labels_only():
    assert stream(1, "a", 2).random() == stream(1, "a", 2).random()
    assert len({stream(*key).random() for key in [(1, "a", 2), (2, "a", 2), (1, "a2"), (1, "a", 3)]}) == 4


@pytest.mark.parametrize("mean", [0.3, 1e5, 1e12, 1e22])
def test_poisson_moments(mean):
    standard = (poisson(stream(0), np.full(200_000, mean)) - mean) / np.sqrt(mean)
    assert abs(standard.mean()) < 0.01
    assert standard.var() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("a", "b"), [(1e-6, 1e-3), (1, 2), (1e4, 1e6)])
def test_inverse_gaussian_laplace_transform(a, b):
    u = b / a + 1 / a**2
    values = np.exp(-u * inverse_gaussian(stream(0), a, b, 200_000))
    expected = np.exp(-2 * a * u / (np.sqrt(b * b + 2 * u) + b))
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


def test_kernels_work_without_a_cache_folder(write):
    code = "import hazardgrid as hg; print(hg.CIR(0.05, 1, 0.05, 0).survival(5))"
    environment = os.environ | {"HAZARDGRID_CACHE_DIR": str(write("a-file", "") / "cache")}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(np.exp(-0.25))


@pytest.mark.parametrize(
    ("function", "expected"),
    [(complex_lanes.complex_exp, np.exp), (complex_lanes.complex_log, np.log), (complex_lanes.complex_sqrt, np.sqrt)],
)
def test_complex_functions(function, expected):
    @numba.njit
    def apply(rows):
        lanes = as_lanes(rows)
        for i in range(lanes.shape[1]):
            value = function(complex_lanes.pair(lanes[0, i], lanes[1, i]))
            lanes[0, i], lanes[1, i] = value.real, value.imag
        return rows

    rng = np.random.default_rng(0)
    rows = rng.normal(0, 50, (2, 80_000)) * np.exp(rng.uniform(-12, 0, (2, 80_000)))
    real, imag = apply(rows.copy())
    np.testing.assert_allclose(
        real + 1j * imag, expected(rows[0] + 1j * rows[1]), rtol=2e-15, atol=4e-16 * (expected is np.log)
    )
