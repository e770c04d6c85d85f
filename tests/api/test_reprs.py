"""Models, markets and contracts print as the calls that make them, and show as tables in a notebook."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hazardgrid as hg

CURVE, CIR = hg.HazardCurve([1, 5], [0.01, 0.02]), hg.CIR(0.01, 0.4, 0.015, 0.1)
MARKET, GENERATOR = hg.Market(date="2024-03-20", rate=0.04), [[-0.5, 0.5], [1, -1]]
SHOWN = [
    CURVE,
    hg.Market(date="2024-03-20", rate=0.04, calendar=["2024-07-04"]),
    hg.TimeChanged(hg.GammaOU(0.01, 0.5, 1.5, 80), CURVE),
    hg.SSRD(hg.Shifted(hg.RegimeSwitching([CIR, CIR], GENERATOR), CURVE), hg.ShortRate(0.02, 0.3, 0.03, 0.05), 0.5),
    hg.CheyetteRS(CURVE, 0.5, 0.1),
    hg.HJM(hg.HJMFactor(sigma=0.1), CURVE),
    hg.RegimeHullWhite(CURVE, sigma=[0.004, 0.01], kappa=0.2, rate_sigma=0.006, rate_kappa=0.1, generator=GENERATOR),
    hg.Swaption(["2025-03-20", "2026-03-20"], strike_bp=120),
    hg.Loan(5, prepayment=True),
    hg.Index(coupon_bp=100),
]


@pytest.mark.parametrize("thing", SHOWN, ids=lambda thing: type(thing).__name__)
def test_the_repr_is_one_line_that_makes_it_again(thing):
    again = eval(repr(thing), {name: getattr(hg, name) for name in hg.__all__})
    assert "\n" not in repr(thing)
    np.testing.assert_equal(dataclasses.asdict(again), dataclasses.asdict(thing))
    assert type(thing).__name__ in thing._repr_html_()


def test_defaults_are_left_out_and_long_lists_are_cut():
    assert repr(MARKET) == "Market(rate=0.04, date='2024-03-20')"
    assert repr(hg.HJMFactor(sigma=0.1)) == "HJMFactor(sigma=0.1)"
    daily = hg.HazardCurve(np.arange(1, 1001), np.full(1000, 0.02))
    assert repr(daily).startswith("HazardCurve(maturities=[1.0, 2.0, 3.0, ..., 1000.0], hazards=")
    assert daily._repr_html_().count("<tr>") == 31


def test_a_table_gives_each_parameter_with_its_meaning():
    table = hg.Shifted(CIR, CURVE)._repr_html_()
    assert table.count("<table>") == 3
    for text in (">kappa<", ">0.4<", "The speed of mean reversion, per year.", f">{np.exp(-0.09):.6g}<"):
        assert text in table


def test_a_market_shows_its_last_discount_curve():
    rates = hg.read_rates(pd.read_csv(io.StringIO("date,tenor,zero rate (%)\n2024-03-19,5Y,3\n2024-03-20,5Y,4")))
    table = hg.Market(rate=rates)._repr_html_()
    assert "2 curves, 2024-03-19 to 2024-03-20" in table
    assert f">{rates.discount(5, '2024-03-20'):.6g}<" in table


def test_every_variable_of_a_result_says_what_it_is():
    quotes = hg.par_spreads(CIR, MARKET, [1, 3, 5, 10])
    results = [
        quotes.to_dataset(),
        hg.bootstrap(quotes, MARKET),
        hg.calibrate(quotes, "cir", MARKET, 2, solutions=1),
        hg.swaptions(CIR, MARKET, 1, moneyness=1),
        hg.price(CIR, MARKET, [hg.CDS()]),
        hg.index_black(0.5, CURVE, MARKET, hg.Index(coupon_bp=100), 0.25, 5, 120),
    ]
    for result in results:
        assert isinstance(result, xr.Dataset)
        assert [name for name, variable in result.variables.items() if "long_name" not in variable.attrs] == []
