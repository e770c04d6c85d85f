"""Slips of units are refused or flagged, right calls pass in silence, and so does a shift that does no harm."""

import dataclasses
import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import curve, simulated_archive

import hazardgrid as hg
from hazardgrid.pipeline.inputs.doubts import study_doubts
from hazardgrid.pipeline.study.file import load_study

MARKET = hg.Market(date="2024-03-20", rate=0.03, recovery=0.4)
CURVE, INDEX = hg.HazardCurve([5], [0.02]), hg.Index(coupon_bp=100)
CIR, RATE = hg.CIR(0.01, 0.4, 0.015, 0.1), hg.ShortRate(0.02, 0.3, 0.03, 0.05)
SHIFTED = hg.Shifted(CIR, CURVE)
BLACK = {"forward_bp": 120, "strike_bp": 130, "expiry": 0.25}
SPREADS = np.array([60.0, 90, 120, 140])


def quotes(scale=1.0, tenors=(1, 3, 5, 10)):
    return curve(tenors, scale * SPREADS)


def positions():
    return pd.DataFrame([{"entity": "A", "tenor": 5, "coupon_bp": 100, "notional": 1e7, "side": "buyer"}])


def index_black(vol=0.5, hazards=CURVE, index=INDEX, **strikes):
    return hg.index_black(vol, hazards, MARKET, index, [0.25], **(strikes or {"strikes_bp": [120]}))


def cap_fit(**quoted):
    caps = xr.Dataset({name: ("maturity", values) for name, values in quoted.items()}, {"maturity": [2.0, 5]})
    return hg.calibrate_short_rate(caps, MARKET, 1, bounds=RATE.parameters)


def hull_white(sigma):
    return hg.RegimeHullWhite(CURVE, sigma=sigma, kappa=0.2, rate_sigma=0.006, rate_kappa=0.1, generator=[[0]])


# The name in the warning, a call of one value, a right value, and a slip.
FLAGGED = [
    ("vol", lambda x: hg.black_price(x, **BLACK), 4, 8),
    ("vol", index_black, 1.2, 7),
    ("vol", lambda x: index_black(x, strike_prices=[99]), 0.015, 1.5),
    ("strike_bp", lambda x: hg.black_price(0.5, **BLACK | {"strike_bp": x}), 12, 1.3),
    ("forward_bp", lambda x: hg.implied_vol(9, **BLACK | {"forward_bp": x}), 120, 0.012),
    ("expiry", lambda x: hg.black_price(0.5, **BLACK | {"expiry": x}), 10, 91),
    ("strikes_bp", lambda x: index_black(strikes_bp=[x]), 60, 0.012),
    ("coupon_bp", lambda x: index_black(index=hg.Index(coupon_bp=x)), 25, 1),
    ("hazards", lambda x: index_black(hazards=hg.HazardCurve([5], [x])), 0.6, 2),
    ("hazards", lambda x: hg.par_spreads(hg.TimeChanged(CIR, hg.HazardCurve([5], [x])), MARKET, 5), 0.6, 2),
    ("strikes_bp", lambda x: hg.swaptions(CIR, MARKET, 1, 5, x), [1e-6, 100], [0.008, 0.01]),
    ("strikes_bp", lambda x: hg.index_options(SHIFTED, MARKET, INDEX, 0.5, 5, x), [100], [1, 1.2]),
    ("expiries", lambda x: hg.swaptions(CIR, MARKET, x, moneyness=1), "2054-03-20", 30),
    ("tenors", lambda x: hg.par_spreads(CIR, MARKET, x), [30, 50], [12, 60]),
    ("lambda0", lambda x: hg.par_spreads(dataclasses.replace(CIR, lambda0=x), MARKET, 5), 0.9, 2),
    ("sigma", lambda x: hg.par_spreads(hg.CheyetteRS(CURVE, x, 0.1), MARKET, 5), 1.2, 50),
    ("sigma", lambda x: hg.price(hull_white(x), MARKET, hg.CDS(1)), 0.008, 0.8),
    ("coupon_bp", lambda x: hg.price(CIR, MARKET, {"a": hg.CDS(5, x)}), 0, 0.01),
    ("coupon_bp", lambda x: hg.price(SHIFTED, MARKET, [hg.Loan(3, x)]), 450, 0.045),
    ("strike_bp", lambda x: hg.price(SHIFTED, MARKET, hg.Swaption(1, 5, x)), 20, 1.2),
    ("strike_bp", lambda x: hg.sweep(CIR, MARKET, hg.Swaption(1), {"strike_bp": x}), [80, 90], [0.008, 0.009]),
    ("spread_bp", lambda x: hg.upfront(MARKET, tenor=5, spread_bp=x), [0, 2.5], 0.025),
    ("coupon_bp", lambda x: hg.cds_value(MARKET, tenor=5, coupon_bp=x, spread_bp=300), 500, 5),
    ("coupon_bp", lambda x: hg.conventional_spread(MARKET, tenor=5, coupon_bp=x), 100, 0.01),
    ("coupon_bp", lambda x: hg.accrued_premium(MARKET, x), 100, 0.01),
    ("tenor", lambda x: hg.standard_maturity(MARKET, x), 5, 60),
    ("strikes_bp", lambda x: hg.caps(RATE, MARKET, 5, x), [-50, 0, 300], [3, 4]),
    ("x0", lambda x: hg.bond_options(dataclasses.replace(RATE, x0=x), MARKET, 1, 2, 0.97), 0.2, 2),
    ("strike", lambda x: hg.bond_options(RATE, MARKET, 1, 2, x), 1.02, 97),
    ("normal_vol", lambda x: cap_fit(normal_vol=[x, x]), 0.008, 0.8),
    ("spread_bp", lambda x: hg.bootstrap(quotes(x), MARKET), 0.02, 1e-4),
    ("spread_bp", lambda x: hg.calibrate(quotes(x), "cir", MARKET, 1, solutions=1), 1, 1e-4),
    ("spread_bp", lambda x: hg.cds_risk(positions(), quotes(x), MARKET), 1, 1e-4),
    ("tenor", lambda x: hg.hazard_curve(quotes(tenors=x), MARKET), [1, 5, 10, 30], [6, 12, 36, 60]),
]


@pytest.mark.parametrize(("name", "call", "right", "slip"), FLAGGED, ids=[row[0] for row in FLAGGED])
def test_a_slip_is_flagged_once_and_a_right_call_is_not(name, call, right, slip, caplog):
    call(right)
    assert caplog.messages == []
    call(slip)
    (message,) = caplog.messages
    assert f"{name} is " in message
    assert "slip of units" in message


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hg.black_price(50, **BLACK), r"vol is a decimal \(0.5 for 50%\), not 50"),
        (lambda: hg.black_price([0.5, np.nan, 50], **BLACK | {"expiry": 1 / 365}), "vol is a decimal"),
        (lambda: index_black(50), "vol is a decimal"),
        (lambda: index_black(8, strike_prices=[104]), "vol is a decimal"),
        (lambda: cap_fit(black_vol=[30, 25]), "black_vol is a decimal"),
        (lambda: index_black(strike_prices=[1.04]), "points of 100"),
        (lambda: hg.swaptions(CIR, MARKET, 1, moneyness=[80, 100]), "multiple of the forward"),
        (lambda: hg.Swaption(1, moneyness=100), "multiple of the forward"),
        (lambda: hg.Market(rate=3), "rate is a decimal"),
        (lambda: hg.Market(rate=0.03, recovery=40), "recovery is a decimal"),
        (lambda: hg.upfront(MARKET, tenor=5, spread_bp=100, recovery=40), "recovery is a decimal"),
        (lambda: hg.bootstrap(quotes().assign(recovery=40), MARKET), "recovery of curve .* cannot be 40"),
        (lambda: hg.Index(coupon_bp=0.01), "basis points"),
        (lambda: hg.BondOption(1, 2, 97), "such as 0.9"),
        (lambda: hg.calibrate(quotes(), "tc-cir", MARKET, anchor_vol=50), "anchor_vol"),
    ],
)
def test_a_value_with_no_meaning_in_its_unit_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_vol_that_a_jump_implies_a_day_before_expiry_goes_back_into_the_formula():
    terms = BLACK | {"strike_bp": 400, "expiry": 1 / 365}
    vol = hg.implied_vol(2.0, **terms)["implied_vol"].item()
    assert vol > 10
    assert hg.black_price(vol, **terms) == pytest.approx(2.0)


def test_a_flagged_result_is_unchanged_and_keeps_its_warning():
    flagged, plain = (hg.swaptions(CIR, MARKET, 1, 5, strikes) for strikes in ([0.01], [0.01, 100]))
    assert flagged["price_bp"].item() == pytest.approx(plain["price_bp"].values[0, 0], rel=1e-12)
    assert flagged.attrs["warnings"].startswith("strikes_bp is in basis points (120 for 1.2%), so 0.01 looks like")
    assert "warnings" not in plain.attrs


def test_one_name_in_decimals_is_named(caplog):
    archive = hg.read_quotes(simulated_archive(names=3, dates=2))["spread_bp"]
    hg.bootstrap(archive * xr.DataArray([1, 1e-4, 1], dims="entity"), hg.Market(rate=0.02))
    assert caplog.messages[-1].startswith("N1 on 2021-01-04 and on 1 more curves: spread_bp is in basis points")


def test_every_function_with_such_an_argument_looks_at_it():
    watched = {"strikes_bp", "strike_bp", "coupon_bp", "expiries", "contracts", "contract", "loans"}
    functions = {name: getattr(hg, name) for name in hg.__all__ if inspect.isfunction(getattr(hg, name))}
    blind = [
        name
        for name, function in functions.items()
        if watched & set(inspect.signature(function).parameters) and not hasattr(function, "__wrapped__")
    ]
    assert sorted(blind) == ["black_price", "cds_value"]  # which FLAGGED shows to have their own ways


def test_a_study_s_slips_are_named_by_their_keys():
    tables = {
        "swaptions": {"strikes_bp": {"A": [100.0], "B": [0.012]}},
        "contracts": {"loan": {"type": "loan", "maturity": 5, "coupon_bp": 0.045}},
        "sets": {"mine": {"lambda0": 2.0, "kappa": 0.3, "theta": 0.02, "sigma": 0.1}},
        "calibration": {"bounds": {"cir": {"sigma": [0.01, 10]}}},
    }
    keys = [sentence.split()[0] for sentence in study_doubts(load_study(tables)[0])]
    assert keys == ["swaptions.strikes_bp", "contracts.loan.coupon_bp", "sets.mine.lambda0"]
    assert study_doubts(load_study({})[0]) == []


RISING = hg.CIR(0.01, 0.2, 0.04, 0.05)  # its forward hazard passes the curve's after two years


@pytest.mark.parametrize(
    "call",
    [
        lambda model, years: hg.swaptions(model, MARKET, 0.5, years - 0.5, moneyness=1),
        lambda model, years: hg.index_options(model, MARKET, INDEX, 0.25, f"{2024 + years}-03-20", [120]),
        lambda model, years: hg.price(model, MARKET, [hg.CDS(0.5), hg.Loan(years, credit_line=True)]),
        lambda model, years: hg.price(hg.SSRD(model, RATE), MARKET, hg.CDS(years), steps=16),
        lambda model, years: hg.sweep(model, MARKET, hg.Swaption(0.5, 0.5), {"tenor": [years - 0.5]}),
    ],
)
def test_a_shift_is_flagged_if_the_intensity_can_be_negative_within_the_contract(call, caplog):
    call(model := hg.Shifted(RISING, CURVE), 1)
    assert caplog.messages == []
    assert "the shift lets the intensity fall to -0.8" in call(model, 5).attrs["warnings"]
    assert len(caplog.messages) == 1


@pytest.mark.parametrize(
    ("base", "negative"),
    [
        (hg.CIR(0.05, 0.5, 0.05, 0.3), True),
        (hg.CIR(0.05, 0.5, 0.05, 0.0), False),
        (hg.GammaOU(0.05, 0.05, 1, 100), False),
        (hg.GammaOU(0.05, 2, 1, 20), True),
        (hg.RegimeSwitching([hg.CIR(0.05, 0.5, 0.05, 0.3)] * 2, [[-1, 1], [1, -1]]), True),
    ],
)
def test_a_negative_shift_is_harmless_above_the_base_s_floor(base, negative, caplog):
    model = hg.Shifted(base, CURVE)
    lowest = model.sample(np.linspace(0, 3, 49), 2000).min()
    assert model.shift(1.0) < 0
    assert model.lowest_intensity(3) == pytest.approx(lowest, abs=2e-3)
    assert (model.lowest_intensity(3) < 0, bool(caplog.messages)) == (negative, negative)


def test_a_sweep_is_judged_by_its_points():
    swept = hg.sweep(SHIFTED, MARKET, hg.Swaption(1, 5), {"theta": [0.015, 0.04]})
    assert np.sign(swept["lowest_intensity"].values).tolist() == [1, -1]
    assert "the shift lets the intensity fall" in swept.attrs["warnings"]


@pytest.mark.slow
def test_a_study_stores_and_reports_its_doubts(client, tmp_path):
    study = {
        "quotes": quotes().expand_dims(entity=["A"], date=[pd.Timestamp("2024-03-20")]),
        "models": [],
        "sets": {"low": CIR.parameters | {"lambda0": 0.005}, "high": RISING.parameters | {"theta": 0.08}},
        "contracts": {"cds": {"type": "cds", "tenor": 5, "coupon_bp": 0.01}},
    }
    tree, page = hg.run(study, tmp_path / "s.zarr", client), hg.report(tmp_path / "s.zarr").read_text()
    assert tree["prices/high"]["lowest_intensity"].item() < 0 < tree["prices/low"]["lowest_intensity"].item()
    assert "fall below 0 in prices/high (" in page
    assert "contracts.cds.coupon_bp is in basis points" in page
