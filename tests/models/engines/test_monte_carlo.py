"""The Monte Carlo driver under every model: the split over workers, and the paths that all strikes share."""

import functools

import numpy as np
import pytest

import hazardgrid as hg
from hazardgrid.models.engines.method import Share
from hazardgrid.models.valuation import request
from hazardgrid.pipeline.stages.cells import dealing

MARKET, CURVE = hg.Market(date="2024-04-03", rate=0.03, recovery=0.4), hg.HazardCurve([1, 5], [0.012, 0.022])
CIR, GENERATOR = hg.CIR(0.01, 0.4, 0.02, 0.11), [[-0.5, 0.5], [1.0, -1.0]]
CHAIN = hg.RegimeSwitching([CIR, hg.CIR(0.01, 0.5, 0.04, 0.18)], GENERATOR)
MODELS = {
    "cir": CIR,
    "gamma-ou++": hg.Shifted(hg.GammaOU(0.01, 0.5, 1.5, 80), CURVE),
    "rs-cir": CHAIN,
    "cheyette-rs": hg.CheyetteRS(CURVE, 0.6, 0.1),
    "ssrd": hg.SSRD(hg.Shifted(CIR, CURVE), hg.ShortRate(0.02, 0.3, 0.03, 0.06), 0.5),
    "hjm": hg.HJM(hg.HJMFactor(sigma=0.08, kappa=0.1, rate_sigma=0.04, rho_rate_spread=0.4), CURVE),
    "hjm-regimes": hg.RegimeHullWhite(
        CURVE, sigma=[0.004, 0.01], kappa=0.2, rate_sigma=0.006, rate_kappa=0.1, generator=GENERATOR, correlation=0.3
    ),
}
PAYER, INDEX = hg.Swaption(0.25, 1, moneyness=1.1), hg.Index(coupon_bp=100)


def split(model, contract, parts, **settings):
    """The price from one task and from several, and the batches that each of those ran."""
    steps = {"steps": 16} if "steps" in request(model, contract, "mc", {}).settings else {}
    price = functools.partial(request(model, contract, "mc", settings | steps).value, model, MARKET, ("a name",))
    pricings = [dealing.Pricing("price", parts, price)]
    done = [dealing.compute_part(pricings, part, parts) for part in range(parts)]
    whole = price(share := Share())
    assert dict(dealing.results(pricings, done)) == {"price": whole}
    return whole, set(share.done), [set(each["price"].done) for each in done]


@pytest.mark.parametrize("name", MODELS)
def test_workers_share_the_batches_and_change_no_digit(name):
    _, batches, shares = split(MODELS[name], PAYER, 3, paths=33_000)
    repeated = set.intersection(*shares)
    assert set.union(*shares) == batches
    assert sum(len(each - repeated) for each in shares) == len(batches - repeated)
    assert len(repeated) <= len(batches) / 2


@pytest.mark.parametrize("name", ["cir", "hjm-regimes"])
def test_workers_share_the_batches_that_a_target_error_takes(name):
    target = hg.price(MODELS[name], MARKET, PAYER, "mc", paths=60_000)["stderr_bp"].item()
    value, batches, shares = split(MODELS[name], PAYER, 2, target_error_bp=target)
    assert value.stderr_bp <= target
    assert len(batches - set.union(*shares)) <= len(batches) / 4 < len(shares[0] - shares[1])


def test_a_price_of_several_simulations_splits():
    _, batches, shares = split(CIR, hg.Loan(1, 420, credit_line=True), 2, paths=24_000)
    assert len({simulation for simulation, *_ in batches}) > 1
    assert shares[0] | shares[1] == batches != shares[0]


@pytest.mark.parametrize("name", ["ssrd", "hjm", "hjm-regimes"])
def test_all_strikes_take_the_paths_of_one(name, monkeypatch):
    model, strikes, shares = MODELS[name], [60.0, 100.0, 170.0], []
    alone = hg.price(model, MARKET, [hg.Swaption(0.25, 1, each) for each in strikes], "mc", paths=1024)
    monkeypatch.setattr(
        "hazardgrid.models.engines.monte_carlo.driver.Share", lambda: shares.append(Share()) or shares[-1]
    )
    hg.swaptions(model, MARKET, 0.25, 1, strikes[:1], "mc", paths=1024)
    for_one = len(shares)
    smile = hg.swaptions(model, MARKET, 0.25, 1, strikes, "mc", paths=1024).squeeze()
    assert len(shares) == 2 * for_one > 0
    for variable in ("price_bp", "stderr_bp"):
        np.testing.assert_allclose(smile[variable], alone[variable], rtol=1e-7)


def test_index_options_under_several_hjm_factors():
    """Independent factors of one shape add their variances."""

    def priced(*sigmas):
        model = hg.HJM([hg.HJMFactor(sigma=each, kappa=0.1) for each in sigmas], CURVE)
        return hg.index_options(model, MARKET, INDEX, 0.25, 5, [100, 130, 170], paths=8192)

    one, two, weaker = priced(0.1), priced(0.06, 0.08), priced(0.08)
    errors = 4 * np.hypot(one["stderr_bp"], two["stderr_bp"])
    assert (abs(one["price_bp"] - two["price_bp"]) < errors).all()
    assert (two["price_bp"] - weaker["price_bp"] > errors).all()


def test_index_options_under_random_rates_are_refused():
    with pytest.raises(ValueError, match="deterministic rates"):
        hg.index_options(MODELS["hjm"], MARKET, INDEX, 0.25, 5, [130])


@pytest.mark.parametrize("contract", ["swaptions", "index options"])
def test_regimes_without_a_shift_are_priced_on_their_own_curve(contract):
    def priced(model, method="auto"):
        terms, effort = (0.5, 5, [90, 130], method), {"paths": 20_000} if method == "mc" else {}
        if contract == "swaptions":
            return hg.swaptions(model, MARKET, *terms, **effort)
        return hg.index_options(model, MARKET, INDEX, *terms, **effort)

    alike = hg.RegimeSwitching([CIR, CIR], GENERATOR)
    months = np.arange(1, 73) / 12
    curve = hg.HazardCurve(months, -12 * np.diff(np.log(CIR.survival(months)), prepend=0))
    np.testing.assert_allclose(priced(alike)["price_bp"], priced(hg.Shifted(CIR, curve))["price_bp"], atol=0.05)
    grid, paths = priced(CHAIN), priced(CHAIN, "mc")
    assert (abs(grid["price_bp"] - paths["price_bp"]) < 4 * paths["stderr_bp"] + grid["stderr_bp"]).all()
