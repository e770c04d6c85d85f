"""All rates and quotes here are invented."""

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import hazardgrid as hg
from hazardgrid._cli import app
from hazardgrid.pipeline.inputs.rates import rates_dataset, stored_rates
from hazardgrid.pipeline.run import ingest_quotes
from hazardgrid.pipeline.study.file import load_study

QUOTES = "date,entity,tenor,spread_bp\n2022-06-16,A,1Y,400\n2022-06-16,A,5Y,500\n2022-07-15,A,1Y,410\n"
RATES = "date,currency,type,tenor,rate\n2022-06-16,USD,OIS,1Y,{}\n2022-06-16,USD,OIS,5Y,{}\n"


def test_a_stored_curve_is_bumped_as_its_quotes_would_be(write):
    rates, higher = (hg.read_rates(write("r.csv", RATES.format(*each))) for each in ((0.03, 0.04), (0.0301, 0.0401)))
    stored = rates_dataset(hg.Market(rate=rates, calendar="USD"), np.array(["2022-06-16"], "datetime64[ns]"))

    def logs(source, shift_bp):
        market = hg.Market(rate=source, date="2022-06-16", calendar="USD")
        return market.with_rates_bumped(shift_bp).discount_curve.log_discount(np.arange(8.0))

    for source in (rates, stored_rates(stored)):
        np.testing.assert_allclose(logs(source, 1), logs(higher, 0), atol=1e-14, rtol=0)
    for source in (0.03, stored_rates(stored.drop_vars("log_discount_slope"))):
        np.testing.assert_allclose(logs(source, 1) - logs(source, 0), -1e-4 * np.arange(8), atol=1e-14, rtol=0)


def test_a_study_and_the_flag_take_a_calendar_which_the_store_keeps(write, tmp_path, client):
    quotes, rates = hg.read_quotes(write("q.csv", QUOTES)), hg.read_rates(write("r.csv", RATES.format(0.03, 0.04)))
    study = 'models = []\nquotes.path = "q.csv"\nmarket = {{rates = "r.csv"{}}}'
    plain, listed = write("a.toml", study.format("")), write("b.toml", study.format(", calendar = [2022-06-20]"))
    store = tmp_path / "out.zarr"
    hg.run(listed, store, client)
    upfronts = xr.open_zarr(store, group="curves", consolidated=False)["upfront_bp"].values
    np.testing.assert_array_equal(upfronts, hg.bootstrap(quotes, hg.Market(rate=rates, calendar="USD"))["upfront_bp"])
    assert np.nanmin(abs(upfronts - hg.bootstrap(quotes, hg.Market(rate=rates))["upfront_bp"].values)) > 1e-4
    with pytest.raises(hg.StoreError, match=r'market.calendar was \["2022-06-20"\] and is now unset'):
        hg.run(plain, store, client)

    for flag in ("2022-06-20", write("holidays.dat", "# New York\n20220620\n"), "USD"):
        result = CliRunner().invoke(
            app, ["run", str(plain), "--store", str(store), "--dry-run", "--calendar", str(flag)]
        )
        assert ('is now "USD"' in str(result.exception)) if flag == "USD" else result.exit_code == 0


def test_the_command_line_takes_the_keys_of_a_rates_file(write, tmp_path):
    low = write("r.csv", "date,1Y,5Y\n2022-06-16,0.02,0.12")
    line = ["run", str(write("q.csv", QUOTES)), "--store", str(tmp_path / "out.zarr"), "--dry-run", "--rate", str(low)]
    assert "--rate-set KEY=VALUE" in str(CliRunner().invoke(app, line).exception)
    assert CliRunner().invoke(app, [*line, "--rate-set", "unit=percent"]).exit_code == 0
    assert CliRunner().invoke(app, [*line[:-1], "0.03", "--rate-set", "unit=percent"]).exit_code == 2


@pytest.mark.parametrize(
    ("name", "date", "warned"), [("Main", "2014-07-15", 1), ("Main", "2014-05-15", 0), ("CDX", "2014-07-15", 0)]
)
def test_an_index_that_its_name_does_not_show_draws_a_warning(write, caplog, name, date, warned):
    quotes = hg.read_quotes(write("q.csv", f"date,entity,tenor,spread_bp\n{date},{name},5Y,60"))
    vols = write("o.csv", f"date,entity,expiry,strike (bp),vol (%)\n{date},{name},3M,60,50")
    hg.option_market(quotes, hg.read_option_quotes(vols, contract="index", coupon_bp=100), hg.Market(rate=0.01))
    assert caplog.text.count("single-name maturities") == warned


@pytest.mark.parametrize(("stored_rate", "unit"), [(0.115, "decimal"), (0.001, "percent"), (0.06, None)])
def test_the_stored_curves_settle_a_doubt_about_the_unit(write, tmp_path, stored_rate, unit):
    def night(rates, **keys):
        study = {"quotes": write("q.csv", QUOTES), "market": {"rates": {"path": write("r.csv", rates), **keys}}}
        return ingest_quotes(*load_study(study), tmp_path / "out.zarr")

    night(f"date,1Y,5Y\n2022-06-15,{stored_rate},{stored_rate}", unit="decimal")
    tonight = "date,1Y,5Y\n2022-06-16,0.11,0.12"
    if unit is None:
        with pytest.raises(hg.FileError, match="gives no unit"):
            night(tonight)
        return
    assert any(f'unit = "{unit}"' in warning for warning in night(tonight).warnings)
    rates = stored_rates(xr.open_zarr(tmp_path / "out.zarr", group="quotes/rates").load())
    assert -np.log(rates.discount(5, "2022-07-15")) / 5 == pytest.approx(0.12 if unit == "decimal" else 0.0012)
