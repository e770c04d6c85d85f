"""A price from every cell of the table of models, contracts and engines, as release b028887 gave it.

`prices.json` was made from that release, and is never made again. A simulation may move within its standard error.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import hazardgrid as hg

RELEASED = json.loads(Path(__file__).with_name("prices.json").read_text("utf-8"))

MARKET = hg.Market(date="2024-04-03", rate=0.03, recovery=0.4)
CURVE = hg.HazardCurve([1, 3, 5, 10], [0.012, 0.018, 0.024, 0.027])
GENERATOR = [[-0.5, 0.5], [1.0, -1.0]]
CIR, JUMP_CIR = hg.CIR(0.01, 0.4, 0.02, 0.11), hg.JumpCIR(0.01, 0.4, 0.015, 0.09, 0.2, 0.01)
PLAIN = {
    "cir": CIR,
    "jcir": JUMP_CIR,
    "gamma-ou": hg.GammaOU(0.01, 0.5, 1.5, 80),
    "ig-ou": hg.IGOU(0.01, 0.5, 0.2, 10),
    "rs-cir": hg.RegimeSwitching([CIR, hg.CIR(0.01, 0.5, 0.04, 0.18)], GENERATOR),
    "rs-jcir": hg.RegimeSwitching([JUMP_CIR, hg.JumpCIR(0.01, 0.5, 0.03, 0.15, 0.5, 0.01)], GENERATOR),
}
RATE = hg.ShortRate(0.02, 0.3, 0.03, 0.06)
SPREAD_FACTOR = {"sigma": 0.1, "kappa": 0.1, "v_kappa": 1.0, "v_sigma": 0.5, "rho_spread_variance": 0.3}
MODELS = {
    **PLAIN,
    **{f"{name}++": hg.Shifted(base, CURVE) for name, base in PLAIN.items()},
    **{f"ssrd {name}++": hg.SSRD(hg.Shifted(PLAIN[name], CURVE), RATE, 0.5) for name in ("cir", "jcir", "rs-cir")},
    "cheyette-rs": hg.CheyetteRS(CURVE, 0.6, 0.1),
    "cheyette-aadp": hg.CheyetteAADP(CURVE, 0.1, 1.0, 0.4, 1.0, 0.4, 0.5),
    "hjm": hg.HJM(hg.HJMFactor(**SPREAD_FACTOR, hump=0.02), CURVE),
    "hjm with rates": hg.HJM(hg.HJMFactor(**SPREAD_FACTOR, rate_sigma=0.04, rho_rate_spread=0.4), CURVE),
    "hjm gaussian": hg.HJM(hg.HJMFactor(sigma=0.005, kappa=0.1, rate_sigma=0.006), CURVE, power=0, rate_power=0),
    "hjm-regimes": hg.RegimeHullWhite(
        CURVE, sigma=[0.004, 0.01], kappa=0.2, rate_sigma=0.006, rate_kappa=0.1, generator=GENERATOR, correlation=0.3
    ),
}
CONTRACTS = {
    "cds": hg.CDS(3, 100),
    "european": hg.Swaption(0.5, 3, moneyness=1.1),
    "bermudan": hg.Swaption([0.5, 1.0], 2, 120),
    "loan": hg.Loan(2, 450),
    "credit line": hg.Loan(1, 420, credit_line=True),
    "prepayable loan": hg.Loan(2, 450, prepayment=True),
    "term a": hg.DefaultTerm("A", 3),
    "term b": hg.DefaultTerm("B", 3),
    "cancellable swap": hg.CancellableSwap(recovery=0.0),
    "bond option": hg.BondOption(1, 3),
    "postponed cds": hg.PostponedCDS(3, 100, seller_hazard=0.01, seller_loading=0.5),
}


def priced(cell):
    """Prices and their errors, for "model | contract | engine"."""
    name, contract, method = cell.split(" | ")
    model, effort = MODELS[name], {"paths": 4096} if method == "mc" else {}
    if contract == "swaptions":
        result = hg.swaptions(model, MARKET, 0.5, 3, method=method, moneyness=[0.9, 1.2], **effort)
    elif contract == "index options":
        result = hg.index_options(model, MARKET, hg.Index(coupon_bp=100), 0.25, 5, [110, 140], method, **effort)
    elif contract == "distribution":
        result = hg.bond_distribution(model, MARKET, 1, 3, **effort).sel(quantity=["spread", "defaultable_bond"])
        return 1e4 * result["mean"].values, 1e4 * result["mean_se"].values
    else:
        steps = {"steps": 64} if method == "tree" else {}
        result = hg.price(model, MARKET, CONTRACTS[contract], method, **effort, **steps)
    return result["price_bp"].values.ravel(), result["stderr_bp"].values.ravel()


@pytest.mark.parametrize("name", MODELS)
def test_every_cell_prices_as_released(name):
    cells = [cell for cell in RELEASED if cell.split(" | ")[0] == name]
    assert cells
    for cell in cells:
        (prices, errors), (released, released_errors) = priced(cell), np.array(RELEASED[cell])
        allowed = 1e-6 + released_errors * cell.endswith("| mc")
        assert np.all(np.abs(prices - released) <= allowed), cell
        np.testing.assert_allclose(errors, released_errors, rtol=0.25, atol=1e-6, err_msg=cell)
