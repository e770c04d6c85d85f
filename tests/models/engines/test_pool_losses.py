"""Index options whose losses follow the path, against pools that are simulated under the risk-neutral measure."""

import numpy as np
import pytest

import hazardgrid as hg
from benchmarks.baselines import cheyette as paper
from benchmarks.baselines.roti import affine, step
from hazardgrid.models.engines.options.market import OptionMarket

MARKET, HAZARD = hg.Market(rate=0.03, recovery=0.4, date="2021-04-22"), 0.05
CURVE, INDEX = hg.HazardCurve([5], [HAZARD]), hg.Index(coupon_bp=500)
EXPIRY, STRIKES, PATHS, STEPS = 181 / 365, np.array([250.0, 330, 450]), 40_000, 40
STRIP = OptionMarket(MARKET, CURVE, 0.4, INDEX).strip(EXPIRY, 5.0, STRIKES)
CIR = hg.CIR(0.05, 0.3, 0.05, 0.16)


def priced(model, losses="path", index=INDEX, paths=16_384, **terms):
    terms = terms or {"strikes_bp": STRIKES}
    return hg.index_options(model, MARKET, index, EXPIRY, losses=losses, paths=paths, **terms).squeeze()


def agree(first, second):
    errors = np.hypot(first["stderr_bp"], second["stderr_bp"])
    return bool((abs(first["price_bp"] - second["price_bp"]) < 4 * errors + 0.02).all())


def pool(alive, ratios):
    """From the share of names alive at expiry and their later survival, each over its value on today's curve."""
    cds, market = STRIP.cds, hg.Market(rate=0.03, recovery=0.4, date="2021-10-20")
    discount = cds.underlying.legs.discount
    running = alive * (ratios @ (cds.weights[0] - 500 * cds.weights[1]))
    losses = discount * 6000 * (1 - alive * np.exp(-HAZARD * EXPIRY))
    values = (running + losses)[:, None] - discount * hg.upfront(market, "2026-06-20", 500, STRIKES)
    gains, centred = np.maximum(values, 0), values - values.mean(axis=0)
    gains -= (gains * centred).sum(axis=0) / (centred**2).sum(axis=0) * (values - STRIP.forward_values_bp)
    assert np.all(abs(values.mean(axis=0) - STRIP.forward_values_bp) < 4 * values.std(axis=0) / PATHS**0.5)
    return {"price_bp": gains.mean(axis=0), "stderr_bp": gains.std(axis=0) / PATHS**0.5}


@pytest.mark.parametrize("base", [CIR, hg.GammaOU(0.04, 0.5, 4.0, 60)], ids=lambda base: base.name)
def test_a_shifted_intensity(base):
    values, rng = np.array(list(base.parameters.values())), np.random.default_rng(0)
    levels = [np.full(PATHS, base.lambda0)]
    for _ in range(STEPS):
        levels.append(step(base.name, values, rng, levels[-1], EXPIRY / STEPS))
    alive = np.exp(-np.trapezoid(levels, dx=EXPIRY / STEPS, axis=0)) / base.survival(EXPIRY)
    constant, loading = affine(base.name, values, STRIP.cds.times)
    forward = base.survival(EXPIRY + STRIP.cds.times) / base.survival(EXPIRY)
    direct, model = pool(alive, np.exp(-constant - np.outer(levels[-1], loading)) / forward), hg.Shifted(base, CURVE)
    assert agree(priced(model), direct)
    assert not agree(priced(model, "expected"), direct)


@pytest.mark.parametrize("name", ["rs", "aadp"])
def test_the_cheyette_models(name):
    rng, values = np.random.default_rng(0), [0.1, 1.0, 0.36, 1.0, 0.36, 0.6]
    if name == "rs":
        model, volatility = hg.CheyetteRS(CURVE, 0.6, 0.1), lambda _, x, phi: 0.6 * np.maximum(x + HAZARD, 0)
    else:
        model, volatility = hg.CheyetteAADP(CURVE, *values), paper.displaced(STRIP, values, STEPS, rng)
    x, phi, alive = paper.euler(volatility, 0.1, EXPIRY, STEPS, PATHS, rng)
    direct = pool(alive, paper.ratios(0.1, STRIP.cds.times, x, phi))
    assert agree(priced(model), direct)
    assert not agree(priced(model, "expected"), direct)


def test_models_that_are_the_same_agree():
    months = np.arange(1, 73) / 12
    curve = hg.HazardCurve(months, -12 * np.diff(np.log(CIR.survival(months)), prepend=0))
    shifted = priced(hg.Shifted(CIR, curve))
    assert agree(priced(hg.TimeChanged(CIR, curve)), shifted)
    assert agree(priced(hg.RegimeSwitching([CIR, CIR], [[-1, 1], [2, -2]])), shifted)
    lognormal = hg.HJM(hg.HJMFactor(sigma=0.6, kappa=0.1), CURVE, power=1)
    assert agree(priced(lognormal), priced(hg.CheyetteRS(CURVE, 0.6, 0.1)))


def test_parity_the_factor_and_a_certain_intensity_are_as_with_expected_losses():
    model, terms = hg.Shifted(CIR, CURVE), {"strike_prices": [104, 108]}
    path, expected = (
        priced(model, each, **terms)["price_bp"] - priced(model, each, kind="receiver", **terms)["price_bp"]
        for each in ("path", "expected")
    )
    np.testing.assert_allclose(path, expected, atol=1e-9)
    smaller = priced(model, index=hg.Index(coupon_bp=500, factor=0.9))
    np.testing.assert_allclose(smaller["price_bp"], 0.9 * priced(model)["price_bp"], rtol=1e-9)
    certain = hg.Shifted(hg.CIR(0.05, 0.3, 0.03, 0.0), CURVE)
    np.testing.assert_allclose(priced(certain)["price_bp"], priced(certain, "expected")["price_bp"], atol=1e-3)


def test_losses_alone_give_a_time_value_where_the_clock_stops_at_expiry():
    model = hg.TimeChanged(CIR, hg.HazardCurve([EXPIRY, 6], [0.2, 0.0]))
    forward = priced(model, "expected", strike_prices=[100])["forward_price"].item()
    assert priced(model, "expected", strike_prices=[forward])["price_bp"] < 1e-6
    assert priced(model, strike_prices=[forward])["price_bp"] > 10


@pytest.mark.parametrize(
    ("terms", "message"),
    [({"method": "exact"}, "losses follow the path under cir.*use mc"), ({"losses": "paths"}, "losses.*path")],
)
def test_bad_arguments(terms, message):
    with pytest.raises(ValueError, match=message):
        priced(hg.Shifted(CIR, CURVE), strikes_bp=STRIKES, **terms)
