"""Every layout and spelling gives the numbers of the clean file. All quotes here are invented."""

import datetime
import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xlsxwriter
from hypothesis import given, strategies as st

import hazardgrid as hg

DATES, NAMES, TENORS = ["2021-03-15", "2021-04-01"], ["3M Company", "Open Société"], ["6M", "5Y"]
VALUES = np.array([[[61.5, 121.25], [1250.5, 1101.125]], [[62, 123.5], [1300.75, 1111.5]]])
LONG = pd.DataFrame(
    [
        (d, n, t, VALUES[i, j, k])
        for i, d in enumerate(DATES)
        for j, n in enumerate(NAMES)
        for k, t in enumerate(TENORS)
    ],
    columns=["date", "entity", "tenor", "spread_bp"],
)
CLEAN = LONG.to_csv(index=False)


def assert_clean(quotes):
    expected = xr.DataArray(VALUES, {"date": pd.to_datetime(DATES), "entity": NAMES, "tenor": [0.5, 5]})
    xr.testing.assert_equal(quotes.spread_bp, expected)


def pivot(index, columns):
    return LONG.pivot(index=index, columns=columns, values="spread_bp")


def flat_headers(template):
    wide = pivot("date", ["entity", "tenor"])
    return wide.set_axis([template.format(n=n, t=t) for n, t in wide.columns], axis=1).to_csv()


def workbook(path, sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def bloomberg_blocks():
    keys = list(pivot("date", ["entity", "tenor"]).items())
    rows = [[f"{n} CDS USD SR {t} D14 Corp,," for (n, t), _ in keys], ["Date,PX_LAST,"] * 4]
    # The second block lists its dates the other way round.
    rows += [[f"{s.index[i ^ (k == 1)]},{s.iloc[i ^ (k == 1)]}," for k, (_, s) in enumerate(keys)] for i in range(2)]
    return "\n".join(",".join(row) for row in rows)


TEXTS = {
    "clean": CLEAN,
    "wide by tenor": pivot(["date", "entity"], "tenor").to_csv(),
    "tenors in years": pivot(["date", "entity"], "tenor")[TENORS].set_axis([0.5, 5], axis=1).to_csv(),
    "wide by name": pivot(["date", "tenor"], "entity").to_csv(),
    "dates across": pivot(["entity", "tenor"], "date").to_csv(),
    "two header rows": pivot("date", ["entity", "tenor"]).to_csv(),
    "datastream": "Start,2021-03-15\nFrequency,D\n" + flat_headers("{n} SNR XR14 {t} $ - CDS PREM. MID"),
    "tenor after name": flat_headers("{n}_{t}"),
    "bloomberg blocks": bloomberg_blocks(),
    "no header": LONG.to_csv(index=False, header=False),
    "unknown headers": LONG.to_csv(index=False, header=["Handelstag", "Schuldner", "Frist", "Aufschlag"]),
    "pandas index": LONG.to_csv(),
    "titles and footer": "CDS closes\nExported,2021-05-01\n\n" + CLEAN + "\nSource: a desk\n",
    "repeated header": CLEAN + CLEAN,
    "semicolons, decimal commas": LONG.to_csv(index=False, sep=";", decimal=","),
    "declared separator": "sep=|\n" + LONG.to_csv(index=False, sep="|"),
    "tabs, padding, CR": LONG.to_csv(index=False, sep="\t").replace("\t", " \t ").replace("\n", "\r"),
    "grouped digits": LONG.assign(spread_bp=LONG.spread_bp.map("{:,}".format)).to_csv(index=False),
    "continental digits": LONG.assign(
        spread_bp=[f"{v:_}".replace(".", ",").replace("_", ".") for v in LONG.spread_bp]
    ).to_csv(index=False, sep=";"),
    "percent signs": LONG.assign(spread_bp=[f"{v / 100:.6f}%" for v in LONG.spread_bp])
    .to_csv(index=False)
    .replace("_bp", ""),
    "percent label": LONG.assign(spread_bp=(LONG.spread_bp / 100).round(6))
    .to_csv(index=False)
    .replace("spread_bp", "SPREAD (%)"),
    "decimal label": LONG.assign(spread_bp=(LONG.spread_bp / 1e4).round(8))
    .to_csv(index=False)
    .replace("_bp", " decimal"),
    "unit column": LONG.assign(spread_bp=(LONG.spread_bp / 100).round(6), u="pct")
    .to_csv(index=False)
    .replace("_bp", ""),
    "unrelated columns": LONG.assign(Sector="Banks", Volume=7, spread_change=0.5, Maturity="2026-06-20").to_csv(
        index=False
    ),
    "field column": pd.concat([LONG.assign(field="PX_LAST"), LONG.assign(field="PX_HIGH", spread_bp=9e3)]).to_csv(
        index=False
    ),
    "bid and ask only": LONG.assign(bid=LONG.spread_bp - 1, ask=LONG.spread_bp + 1)
    .drop(columns="spread_bp")
    .to_csv(index=False),
    "tenor spellings": CLEAN.replace("6M", "6 months", 2)
    .replace("6M", "0.5y")
    .replace("5Y", "P5Y", 1)
    .replace("5Y", "60M"),
    "case and spaces": CLEAN.replace("3M Company", " 3m  COMPANY", 1)
    .replace("Société", "Socie\u0301te\u0301", 1)
    .replace("date,entity", "DATE , Entity"),
    "missing marks": CLEAN + "".join(f"2021-04-01,3M Company,7Y,{m}\n" for m in ("NA", "#N/A N/A", "-", "null", "")),
}


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_layouts(write, text):
    quotes = hg.read_quotes(write("q.csv", text))
    assert_clean(quotes)
    assert not quotes.attrs["warnings"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    assert_clean(hg.read_quotes(write("q.csv", CLEAN, encoding)))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%Y%m%d",
        "%d-%b-%y",
        "%B %d, %Y",
        "%d%b%Y",
        "%Y-%m-%dT23:30:00-05:00",
        "%a %d %b %Y",
    ],
)
def test_date_spellings(write, form):
    assert_clean(
        hg.read_quotes(
            write("q.csv", LONG.assign(date=pd.to_datetime(LONG.date).dt.strftime(form)).to_csv(index=False))
        )
    )


@given(st.permutations(range(8)), st.permutations(range(4)))
def test_order_of_rows_and_columns(tmp_path_factory, rows, columns):
    path = tmp_path_factory.getbasetemp() / "shuffled.csv"
    LONG.iloc[rows, columns].to_csv(path, index=False)
    assert_clean(hg.read_quotes(path))


def test_parquet_and_gzip(tmp_path, write):
    LONG.assign(date=pd.to_datetime(LONG.date)).set_index(["date", "entity"]).to_parquet(tmp_path / "q.parquet")
    assert_clean(hg.read_quotes(tmp_path / "q.parquet"))
    assert_clean(hg.read_quotes(write("q.csv.gz", gzip.compress(CLEAN.encode()))))


def test_a_sheet_for_each_tenor_or_name(tmp_path):
    days = [datetime.date.fromisoformat(each) for each in DATES]
    notes = {"Notes": [["Read me"], ["version", 3]], "Rates": [["Date", "6M", "5Y"], [days[0], 0.01, 0.02]]}
    by_tenor = {
        t: [[], ["Date", *NAMES], *([d, *VALUES[i, :, k]] for i, d in enumerate(days))] for k, t in enumerate(TENORS)
    }
    by_name = {
        n: [["Date", *TENORS], *([44270 + 17 * i, *VALUES[i, j]] for i in range(2))] for j, n in enumerate(NAMES)
    }
    for sheets in (by_tenor, by_name):
        quotes = hg.read_quotes(workbook(tmp_path / "q.xlsx", notes | sheets))
        assert_clean(quotes)
        assert "left out sheet 'Rates'" in quotes.attrs["notes"]
    assert hg.read_quotes(tmp_path / "q.xlsx", sheet="3m company").entity.values.tolist() == ["3M Company"]


def test_folders_patterns_and_lists(tmp_path, write):
    files = [
        write(f"days/cds_{d}.csv", rows.drop(columns="date").to_csv(index=False)) for d, rows in LONG.groupby("date")
    ]
    write("days/README.txt", "These are invented.")
    for name, rows in LONG.groupby("entity"):
        write(f"names/{name}.csv", rows.drop(columns="entity").to_csv(index=False))
    for source in (tmp_path / "days", str(tmp_path / "days/*.csv"), files, tmp_path / "names"):
        assert_clean(hg.read_quotes(source))


def test_markit_qualifiers_keep_curves_apart(write):
    text = '"Composites for 16-OCT-14"\n\n'
    text += '"Date","Ticker","ShortName","Tier","Ccy","DocClause","Spread1y","Spread5y","Recovery","Rating5y"\n'
    for ticker, tier, ccy, spread, recovery in (
        ("A", "SNRFOR", "EUR", 1, 40),
        ("A", "SUBLT2", "EUR", 2, 20),
        ("A", "SNRFOR", "USD", 3, 40),
        ("B", "SNRFOR", "EUR", 4, 35),
    ):
        text += f'"16-OCT-14","{ticker}","{ticker} plc","{tier}","{ccy}","MM14",'
        text += f'"0.{spread}%","{spread}%","{recovery}%","BB"\n'
    quotes = hg.read_quotes(write("q.csv", text)).isel(date=0)
    assert quotes.spread_bp.sel(tenor=5).to_series().to_dict() == {
        "A SNRFOR EUR": 100,
        "A SUBLT2 EUR": 200,
        "A SNRFOR USD": 300,
        "B": 400,
    }
    assert quotes.recovery.values.tolist() == [0.4, 0.4, 0.2, 0.35]
    assert "B SNRFOR EUR MM14" in hg.read_quotes(write("q.csv", text), qualify_names=True).entity


def test_ore_market_file(write):
    lines = [
        "CDS/CREDIT_SPREAD/AB/SNRFOR/USD/XR14/5Y 0.0125",
        "RECOVERY_RATE/RATE/AB/SNRFOR/USD 0.35",
        "CDS/PRICE/CD/SNRFOR/USD/5Y/0.05 0.21",
        "MM/RATE/USD/0D/1D 0.001",
    ]
    quotes = hg.read_quotes(
        write("market.txt", "# invented\n" + "".join(f"20210422 {line}\n" for line in lines))
    ).squeeze()
    np.testing.assert_array_equal(
        quotes[["spread_bp", "upfront_bp", "coupon_bp", "recovery"]].to_dataarray(),
        [[125, np.nan], [np.nan, 2100], [np.nan, 500], [0.35, np.nan]],
    )


def test_upfronts_stand_in_where_there_is_no_spread(write):
    path = write(
        "q.csv",
        "date,name,tenor,Conv Spread (bp),Upfront (pts),Coupon\n"
        "2021-03-15,A,5Y,80,-1,0.01\n2021-03-15,B,5Y,,35.5,0.05\n",
    )
    quotes = hg.read_quotes(path).squeeze()
    np.testing.assert_array_equal(
        quotes[["quote_type", "spread_bp", "upfront_bp", "coupon_bp"]].to_dataarray(),
        [[2, 3], [80, np.nan], [np.nan, 3550], [100, 500]],
    )
    assert hg.read_quotes(path, quote_type="upfront").upfront_bp.values.ravel().tolist() == [-100, 3550]


def test_names_that_look_like_other_things(write):
    quotes = hg.read_quotes(write("q.csv", "Date,3M,IBM,Total,Mid America\n2021-03-15,70,80,90,100\n"), tenor="5Y")
    assert quotes.spread_bp.squeeze().to_series().to_dict() == {"3M": 70, "IBM": 80, "Mid America": 100, "Total": 90}
    assert hg.read_quotes(
        write("q.csv", "date,ticker,5y bp\n2021-03-15,NA,70\n2021-03-15,007,80\n")
    ).entity.values.tolist() == ["007", "NA"]
