"""`price` and `fair_coupon` as users call them. The engines have their own tests."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from support import ALLIANZ

import hazardgrid as hg
from hazardgrid.models.common import ModelError

MARKET = hg.Market(rate=0.02, recovery=0.4, date="2012-07-06")
INTENSITY = hg.Shifted(hg.CIR(0.006, 0.3, 0.02, 0.1), hg.hazard_curve(ALLIANZ, MARKET))
MODEL = hg.SSRD(INTENSITY, hg.ShortRate(0.015, 0.4, 0.03, 0.08), 0.5)
LOAN, BERMUDAN = hg.Loan(3, prepayment=True), hg.Swaption([1, 2], 3)


def test_one_contract_has_no_axis_and_the_price_of_the_older_functions():
    option = hg.price(INTENSITY, MARKET, hg.Swaption(1, 5, 150))
    assert not option.dims
    assert (option["method"].item(), option["coupon_bp"].item()) == ("exact", 150)
    assert option["price_bp"].item() == pytest.approx(hg.swaptions(INTENSITY, MARKET, 1, 5, 150)["price_bp"].item())
    assert hg.price(INTENSITY, MARKET, hg.CDS(5))["coupon_bp"].item() == pytest.approx(135)


def test_each_entry_of_a_table_is_the_price_on_its_own():
    contracts = {"term": hg.DefaultTerm("A", 2), "loan": LOAN}
    table = hg.price(MODEL, MARKET, contracts, correlations=[-1, 0.5], steps=32, paths=512, seed=3)
    assert table["price_bp"].dims == ("correlation", "contract")
    assert table["method"].values.tolist() == ["mc", "tree"]
    for name, settings in (("term", {"paths": 512, "seed": 3}), ("loan", {})):
        alone = hg.price(MODEL, MARKET, contracts[name], steps=32, **settings)
        xr.testing.assert_equal(table.sel(correlation=0.5, contract=name, drop=True), alone)
    assert hg.price(MODEL, MARKET, [LOAN, BERMUDAN], steps=32)["contract"].values.tolist() == [0, 1]


def test_correlations_share_their_random_numbers_and_seeds_do_not():
    first, second = (
        hg.price(MODEL, MARKET, hg.CancellableSwap(recovery=0), correlations=[0.5, 0.5001], paths=512, seed=seed)
        for seed in (0, 1)
    )
    by_correlation = abs(np.diff(first["price_bp"]).item())
    assert 0 < by_correlation < 0.01 * abs(first["price_bp"] - second["price_bp"]).min()


@pytest.mark.parametrize(
    ("contract", "base", "change"),
    [
        (LOAN, {"steps": 32}, {"steps": 48}),
        (LOAN, {"steps": 32}, {"coupling": "gaussian-copula"}),
        (LOAN, {"steps": 32, "coupling": "t-copula"}, {"degrees": 8}),
        (hg.DefaultTerm("A", 2), {"paths": 256}, {"scheme": "euler"}),
        (hg.DefaultTerm("A", 2), {"paths": 256}, {"steps": 100}),
        (hg.DefaultTerm("A", 2), {"paths": 256}, {"paths": 512}),
    ],
)
def test_each_setting_reaches_its_engine(contract, base, change):
    prices = [hg.price(MODEL, MARKET, contract, **each)["price_bp"].item() for each in (base, base | change)]
    assert prices[0] != prices[1]
    assert prices[0] == pytest.approx(prices[1], rel=0.2)


def test_a_loan_at_its_fair_coupon_is_worth_nothing():
    fair = hg.fair_coupon(INTENSITY, MARKET, {"plain": hg.Loan(3), "prepayable": LOAN}, steps=200)
    coupons = fair["coupon_bp"].values
    assert coupons[1] > coupons[0] + 1
    left = hg.price(INTENSITY, MARKET, dataclasses.replace(LOAN, coupon_bp=coupons[1]), steps=200)
    assert abs(left["price_bp"]) < 0.01


@pytest.mark.parametrize(
    ("model", "contract", "settings", "message"),
    [
        (INTENSITY, hg.CDS(), {"steps": 100}, "steps would be ignored.*'exact'"),
        (INTENSITY, LOAN, {"coupling": "t-copula"}, "coupling would be ignored"),
        (INTENSITY, hg.Swaption(1), {"method": "mc", "scheme": "euler"}, "scheme would be ignored"),
        (MODEL, LOAN, {"degrees": 5}, "degrees would be ignored"),
        (MODEL, [LOAN, BERMUDAN], {"seed": 1}, "seed would be ignored"),
        (MODEL, hg.CDS(), {"method": "mapping", "paths": 1000}, "paths would be ignored"),
        (MODEL, hg.DefaultTerm("A"), {"tree": "brigo-mercurio"}, "tree would be ignored"),
        (MODEL, {"late": BERMUDAN}, {"method": "mc"}, "contract 'late': no method 'mc'.*use tree"),
        (MODEL, LOAN, {"method": "tre"}, "did you mean 'tree'"),
        (MODEL, LOAN, {"correlations": [0, 2]}, "between -1 and 1"),
        (MODEL, LOAN, {"correlations": []}, "non-empty"),
        (MODEL, [], {}, "at least one contract"),
        (MODEL, "loan", {}, "must be one of CDS"),
        (INTENSITY, LOAN, {"correlations": [0]}, "give SSRD"),
        (INTENSITY, hg.CancellableSwap(), {}, "needs a short rate"),
        ("cir++", LOAN, {}, "must be a model with its parameters"),
    ],
)
def test_what_cannot_be_done_is_refused(model, contract, settings, message):
    with pytest.raises(ModelError, match=message):
        hg.price(model, MARKET, contract, **settings)


@pytest.mark.parametrize(("loan", "message"), [(hg.CDS(), "only a loan"), (hg.Loan(3, 200), "leave out coupon_bp")])
def test_a_fair_coupon_needs_a_loan_without_one(loan, message):
    with pytest.raises(ModelError, match=message):
        hg.fair_coupon(INTENSITY, MARKET, loan)


def test_surfaces_on_the_same_axes_share_nothing():
    def surface(sigma):
        return hg.swaptions(
            hg.CIR(0.02, 0.4, 0.04, sigma), hg.Market(rate=0.02, date="2021-05-07"), [1, 2], moneyness=1
        )

    first = surface(0.1)
    kept = first.copy(deep=True)
    other = surface(0.15)
    other["strike"].attrs["units"] = other["price_bp"].attrs["units"] = "changed"
    other["price_bp"].values[...] = 0
    assert first.identical(kept)
    assert surface(0.1).identical(kept)
    assert first.sel(expiry=2).price_bp.item() == first.price_bp.values[1, 0]
