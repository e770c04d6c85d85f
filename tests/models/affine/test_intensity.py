import dataclasses

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from strategies import log_uniform, models
from support import MODELS, ROTI, ROTI_QUOTES, model_of, reference

import hazardgrid as hg
from hazardgrid.models.numerics.sampling import stream

SAMPLES = [
    hg.CIR(0.02, 0.5, 0.02, 0.3),
    hg.CIR(0.24, 0.65, 0.17, 0.47),
    hg.GammaOU(0.18, 1.03, 0.16, 0.17),
    hg.GammaOU(0.004, 0.28, 1555, 24550),
    hg.IGOU(0.21, 0.9, 0.2, 0.035),
    hg.IGOU(0.004, 0.28, 774, 12225),
    hg.IGOU(0.1, 8, 3, 20),
]


def exponent(name, values, time, u=0):
    """-log E[exp(-∫λ - uλ)] by quadrature of the textbook formulas, in 40 digits."""
    lambda0, first, second, third = map(mp.mpf, values)
    if name == "cir":
        gamma = mp.sqrt(first**2 + 2 * third**2)

        def loading(t):
            grown = mp.expm1(gamma * t)
            return (2 * grown + u * (2 * gamma + grown * (gamma - first))) / (
                (u * third**2 + gamma + first) * grown + 2 * gamma
            )

        def rate(t):
            return first * second * loading(t)
    else:

        def loading(t):
            return -mp.expm1(-first * t) / first + u * mp.exp(-first * t)

        def rate(t):
            w = loading(t)
            return first * second * w / (third + w if name == "gamma-ou" else mp.sqrt(third**2 + 2 * w))

    return lambda0 * loading(time) + mp.quad(rate, [0, *(time * 10.0**-k for k in (6, 4, 2, 1, 0))])


@settings(max_examples=40)
@given(models, log_uniform(0.01, 30))
def test_survival_and_transform_match_quadrature(model, time):
    with mp.workdps(25):
        for u in (0, 2.5, -3 + 40j):
            expected = complex(mp.exp(-exponent(model.name, model.parameters.values(), time, u)))
            found = model.transform(time, u) if u else model.survival(time)
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("model", [*SAMPLES, hg.CIR(0.2, 1e-4, 5, 1e-4), hg.IGOU(2e-4, 1e-4, 5, 8)], ids=repr)
def test_jacobian_matches_high_precision_differences(model):
    values = list(model.parameters.values())
    with mp.workdps(35):
        for index, found in enumerate(model.survival_jacobian([5.0])[0]):
            ends = [
                [*values[:index], mp.mpf(values[index]) * (1 + s * mp.mpf("1e-9")), *values[index + 1 :]]
                for s in (1, -1)
            ]
            up, down = (mp.exp(-exponent(model.name, end, 5)) for end in ends)
            assert found == pytest.approx(float((up - down) / (2e-9 * values[index])), rel=1e-6)


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e12, 1e30])
@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("name", MODELS)
def test_any_parameter_may_tend_to_zero_or_infinity(name, index, size):
    values = [0.02, 0.5, 0.04, 0.3]
    values[index] = size
    model, times = MODELS[name](*values), [0, 0.25, 1, 5, 30]
    survival = model.survival(times)
    assert survival[0] == 1
    assert (np.diff(survival) <= 0).all()
    with mp.workdps(80):
        assert survival[3] == pytest.approx(float(mp.exp(-exponent(name, values, 5))), abs=1e-7)
    assert np.isfinite(model.survival_jacobian(times)).all()
    assert 0 <= model.transform(1, 3.0) <= survival[2] + 1e-12
    draws = model.sample([1], 200)
    assert np.isfinite(draws).all()
    assert (draws >= 0).all()


def test_deterministic_limits():
    times = np.array([0.5, 5, 30])
    expected = np.exp(-0.05 * times + 0.04 * -np.expm1(-0.3 * times) / 0.3)
    for model in (hg.CIR(0.01, 0.3, 0.05, 0), hg.GammaOU(0.01, 0.3, 5e13, 1e15), hg.IGOU(0.01, 0.3, 5e13, 1e15)):
        np.testing.assert_allclose(model.survival(times), expected, rtol=1e-13)
    for model in (hg.CIR(0.01, 0, 0.05, 0), hg.GammaOU(0.01, 0, 1, 1), hg.IGOU(0.01, 0, 1, 1)):
        np.testing.assert_allclose(model.survival(times), np.exp(-0.01 * times), rtol=1e-14)
        assert np.isfinite(model.survival_jacobian(times)).all()


@pytest.mark.parametrize("model", SAMPLES, ids=repr)
def test_draws_given_survival_have_the_law_of_the_transform(model):
    draws = model.draw(stream(1), np.full(100_000, model.lambda0), 1.0, surviving=True)
    for u in np.array([0.2, 1, 5]) / draws.mean():
        values = np.exp(-u * draws)
        assert abs(values.mean() - model.transform(1, u) / model.survival(1)) < 4 * values.std() / np.sqrt(draws.size)


@pytest.mark.parametrize("model", SAMPLES[:4] + SAMPLES[-1:], ids=repr)
def test_risk_neutral_paths_reproduce_survival(model):
    times = np.linspace(0, 1, 101)
    paths = model.sample(times, 10_000, seed=2)
    survival = np.exp(-np.trapezoid(paths, times))
    assert paths.min() >= 0
    assert abs(survival.mean() - model.survival(1)) < 4 * survival.std() / 100 + 1e-5


def test_simulation_without_volatility_has_no_bias_from_its_end_steps():
    times = np.arange(21) / 4
    paths = hg.CIR(0.05, 0.5, 0.05, 0).sample(times, 3)
    np.testing.assert_allclose(np.exp(-np.trapezoid(paths, times)), 0.778801, atol=5e-7)


def test_printed_parameter_sets_give_the_reference_errors():
    quotes = hg.read_quotes(ROTI_QUOTES)["spread_bp"].isel(date=0)
    for row in reference("parameter-sets").itertuples():
        errors = hg.par_spreads(model_of(row), ROTI, quotes["tenor"]) - quotes.sel(entity=row.entity)
        assert float((errors**2).sum()) == pytest.approx(row.sse, abs=1e-4)


@pytest.mark.parametrize(("field", "value"), [("lambda0", -1), ("theta", np.nan), ("b", 0), ("a", "x")])
def test_bad_parameters_are_named(field, value):
    with pytest.raises(ValueError, match=f"gamma-ou: {field} must be"):
        dataclasses.replace(SAMPLES[2], **{field: value})
