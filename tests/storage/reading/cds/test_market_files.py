"""Real vendor files. Expected values are read from them by position, so none is kept here."""

import numpy as np
import pandas as pd
import pytest
from support import market_data

import hazardgrid as hg


def raw(name, **options):
    return pd.read_excel(market_data(name), engine="calamine", **options)


def assert_cells(found, expected):
    """`expected` is a Series by date; the same dates have the same numbers, and no others have any."""
    expected = pd.to_numeric(expected, errors="coerce").dropna()
    expected = expected.set_axis(pd.to_datetime(expected.index)).sort_index()
    found = found.squeeze().to_series().dropna()
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "options", "shape", "count"),
    [
        ("danske-daily/test_data.xlsx", {}, (1241, 1, 10), 12_410),
        ("us-sovereign-daily/cds.xlsx", {"entity": "US"}, (3673, 1, 10), 30_667),
        ("us-sovereign-daily/cds_data_processed.csv", {"entity": "US"}, (3159, 1, 7), 22_113),
        ("itraxx-crossover", {"entity": "Xover", "tenor": "5Y"}, (5601, 1, 1), 5601),
        ("cdx-constituents", {"tenor": "5Y"}, (1568, 53, 1), 80_223),
        ("bloomberg-sovereigns", {}, (5328, 21, 1), 85_139),
        ("bloomberg-bid-ask", {"entity": "X", "tenor": "5Y"}, (2371, 1, 1), 2371),
        ("ibm-daily", {}, (76, 1, 6), 456),
        ("markit-composites/singleName.creditCurves.csv", {}, (1, 5, 11), 45),
        ("markit-composites/index.creditCurves.csv", {}, (1, 1, 5), 5),
        ("cdx-options/ig/constituents.txt", {}, (1, 126, 14), 1747),
        ("cdx-options/hy/market.txt", {}, (1, 1, 4), 4),
    ],
)
def test_counts(name, options, shape, count):
    spreads = hg.read_quotes(market_data(name), **options).spread_bp
    assert (spreads.shape, spreads.count()) == (shape, count)


def test_danske():
    table, quotes = raw("danske-daily/test_data.xlsx", index_col=0), hg.read_quotes(market_data("danske-daily"))
    for tenor, rows in table.groupby("Tenor_int"):
        assert_cells(quotes.spread_bp.sel(tenor=tenor), rows["Par Spread"] * 1e4)
    assert_cells(quotes.recovery, rows["CDS Real Recovery"])


def test_us_sovereign():
    quotes = hg.read_quotes(market_data("us-sovereign-daily/cds.xlsx"), entity="US").spread_bp
    assert_cells(quotes.sel(tenor=0.5), raw("us-sovereign-daily/cds.xlsx", sheet_name="6mth", index_col=0)["Last"])
    day = raw("us-sovereign-daily/cds.xlsx", sheet_name="5yr", index_col=0).loc["2022-04-04"].squeeze()
    assert quotes.sel(tenor=5, date="2022-04-04").item() == day["Open"]  # its Last is formatted as a date
    factors = pd.read_csv(market_data("us-sovereign-daily/discount_factors.csv"), index_col=0)
    rates = hg.read_rates(market_data("us-sovereign-daily/discount_factors.csv"))
    np.testing.assert_allclose(
        rates.discount([1, 30], factors.index[99]), factors.iloc[99][["12m", "30y"]].astype(float)
    )


def test_us_corporates():
    quotes = hg.read_quotes(market_data("us-corporates-monthly"), duplicates="first").spread_bp
    sheets = raw("us-corporates-monthly/CDS.xlsx", sheet_name=None, header=3, index_col=0)
    for tenor, sheet in zip(quotes.tenor.values, sheets.values(), strict=True):
        assert_cells(quotes.sel(entity="3M COMPANY", tenor=tenor), sheet.iloc[:, 0])
    assert quotes.max() == max(sheet.apply(pd.to_numeric, errors="coerce").max().max() for sheet in sheets.values())
    assert {"MERITOR INC CR14", "MERITOR INC XR14"} <= set(quotes.entity.values)


def test_single_tenor_histories():
    quotes = hg.read_quotes(market_data("bloomberg-sovereigns")).spread_bp
    assert_cells(quotes.sel(entity="TURKEY"), raw("bloomberg-sovereigns/CDS.xlsx", header=5, index_col=0).iloc[:, 2])
    quotes = hg.read_quotes(market_data("itraxx-crossover"), entity="X", tenor=5).spread_bp
    assert_cells(quotes, raw("itraxx-crossover/timeserieItems.xlsx", index_col=0)["value"] * 1e4)
    column = raw("cdx-constituents/RAW_CDX NA IG S9.xlsx", index_col=0).iloc[:, 0]
    assert_cells(hg.read_quotes(market_data("cdx-constituents"), tenor=5).spread_bp.sel(entity=column.name), column)


def test_bid_ask_ibm_markit_and_ore():
    table = pd.read_csv(
        market_data("bloomberg-bid-ask/CDS.csv"), sep=";", decimal=",", index_col=0, parse_dates=True, dayfirst=True
    )
    quotes = hg.read_quotes(market_data("bloomberg-bid-ask"), entity="X", tenor=5)
    for name, column in (("spread_bp", "PX_LAST"), ("bid_bp", "PX_BID"), ("ask_bp", "PX_ASK")):
        assert_cells(quotes[name], table[column])

    table, quotes = (
        raw("ibm-daily/cds_market_data_eod.xlsx", index_col=0),
        hg.read_quotes(market_data("ibm-daily")).sel(tenor=7),
    )
    for name, expected in (
        ("spread_bp", table.par_spread_7y),
        ("coupon_bp", table.running_coupon * 1e4),
        ("recovery", table.cds_assumed_recovery),
    ):
        assert_cells(quotes[name], expected)

    path = market_data("markit-composites/singleName.creditCurves.csv")
    last = pd.read_csv(path).iloc[-1]
    assert hg.read_quotes(path).spread_bp.sel(entity=f"{last.Ticker} {last.Tier}", tenor=5).item() == pytest.approx(
        100 * float(last.Spread5y[:-1])
    )
    assert 0.9 < hg.read_rates(market_data("markit-composites/cds.yieldCurves.csv")).discount(5) < 0.95

    path = market_data("cdx-options/ig/constituents.txt")
    quotes = hg.read_quotes(path).spread_bp
    for _, key, value in (
        line.split() for line in path.read_text().splitlines() if "CREDIT_SPREAD" in line and "/5Y " in line
    ):
        assert quotes.sel(entity=key.split("/")[2], tenor=5).item() == pytest.approx(1e4 * float(value))
