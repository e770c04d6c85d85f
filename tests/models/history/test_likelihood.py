"""History models on simulated panels: the filter against independent slow ones, recovery, and prices."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, stats

import hazardgrid as hg
from benchmarks.baselines import panels
from benchmarks.baselines.grid_filter import grid_filter
from benchmarks.baselines.panels import (
    CORRELATIONS,
    ERRORS,
    MARKET,
    TENORS,
    TRUTHS,
    panel_of,
    simulate_panel,
    true_model,
)
from benchmarks.studies.history_coverage import PANELS, coverage, standard_scores
from hazardgrid.models.affine.cir import diffuse
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.history.likelihood.prices import Swaptions
from hazardgrid.models.market.market import legs
from hazardgrid.pipeline.stages.history.panels import HistoryStatus

WEEKS = pd.date_range("2015-01-07", periods=200, freq="7D")
DAYS = pd.bdate_range("2021-02-01", periods=60)


def slow(*values):
    return [pytest.param(each, marks=pytest.mark.slow) for each in values]


@pytest.fixture(scope="module")
def quotes():
    return simulate_panel("cir", WEEKS)[["spread_bp"]]


def fit(quotes, model="cir", **options):
    return hg.calibrate_history(quotes, model, MARKET, **{"starts": 1} | options).isel(entity=0)


LOADINGS = functools.cache(panels.loadings)


def log_spreads(model, date):
    """As a function of rows of factors, on exact legs and by Riccati's equations."""
    contracts = legs(dataclasses.replace(MARKET, date=date), TENORS)
    constants, loadings = np.swapaxes([each(contracts.times) for each in LOADINGS(model)], 0, 1)
    return lambda factors: np.log(contracts.par_spreads_bp(np.exp(-constants.sum(axis=0) - factors @ loadings), 0.4))


def textbook_filter(model, spreads, persistence):
    """With the errors in the state, and each date's update iterated until it stands."""
    processes, tenors = [each[0] for each in panels.factors_of(model)], len(TENORS)
    kappa, theta, sigma = np.array([each.row()[1:4] for each in processes]).T
    count, level = kappa.size, spreads.sel(tenor=5)[0].item() / 6000
    mean = np.append(np.full(count, level / count), np.zeros(tenors))
    noise = CORRELATIONS * np.outer(ERRORS, ERRORS)
    covariance, densities, path = linalg.block_diag(level**2 * np.eye(count), noise), [], []
    dates = spreads.indexes["date"]
    for date, days, logs in zip(
        dates, np.diff((dates - dates[0]).days, prepend=0), np.log(spreads.values), strict=True
    ):
        decay, rho = np.exp(-kappa * days / 365), persistence**days
        shocks = sigma**2 / kappa * (mean[:count] * (decay - decay**2) + theta / 2 * (1 - decay) ** 2)
        step = np.append(decay, np.full(tenors, rho))
        prior = step * mean + np.append(theta * (1 - decay), np.zeros(tenors))
        covariance = np.outer(step, step) * covariance + linalg.block_diag(np.diag(shocks), noise * (1 - rho**2))
        curve, mean = log_spreads(model, date), prior
        for _ in range(8):
            values = curve(mean[:count] + np.vstack([np.zeros(count), 1e-8 * np.eye(count)]))
            rows = np.hstack([(values[1:] - values[0]).T / 1e-8, np.eye(tenors)])
            surprise = logs - values[0] - mean[count:] - rows @ (prior - mean)
            gain = covariance @ rows.T @ np.linalg.inv(forecast := rows @ covariance @ rows.T)
            mean = prior + gain @ surprise
        covariance = covariance - gain @ rows @ covariance
        densities.append(stats.multivariate_normal(cov=forecast).logpdf(surprise))
        path.append(mean[:count])
    return np.array(densities), np.array(path)


@pytest.mark.parametrize("model", ["cir", "cir2"])
def test_the_filter_agrees_with_a_textbook_one_across_a_roll_and_a_gap(model):
    simulated = simulate_panel(model, DAYS.delete([20, 21, 22]))[["spread_bp"]]
    panel = panel_of(simulated)
    filtered = true_model(model, panel, ERRORS).filter(panel)
    densities, path = textbook_filter(model, simulated.spread_bp[:, 0], 0.7)
    np.testing.assert_allclose(filtered.log_density[:, 0], densities, atol=0.02)
    np.testing.assert_allclose(filtered.factors[..., 0], path, rtol=2e-3)


@pytest.mark.parametrize("model", ["gamma-ou", *slow("cir", "jcir", "ig-ou")])
def test_the_filter_agrees_with_the_exact_one_on_a_grid(model):
    errors = tuple(3 * each for each in ERRORS)
    simulated = simulate_panel(model, WEEKS[:30], seed=3, persistence=0.0, errors=errors)[["spread_bp"]]
    panel = panel_of(simulated)
    filtered = true_model(model, panel, errors, 0.0).filter(panel)
    coarse, (densities, path) = (grid_filter(model, simulated.spread_bp[:, 0], errors, size) for size in (1024, 2048))
    assert coarse[0].sum() == pytest.approx(densities.sum(), abs=1e-3)
    assert filtered.log_density[1:].sum() == pytest.approx(densities[1:].sum(), abs=0.5)
    np.testing.assert_allclose(filtered.factors[:, 0, 0], path, rtol=0.02)


@pytest.mark.parametrize("model", ["jcir", "gamma-ou", "ig-ou"])
def test_residuals_are_standard_normal_although_there_are_jumps(model):
    panel = panel_of(simulate_panel(model, WEEKS)[["spread_bp"]])
    truth = true_model(model, panel, ERRORS)
    scores, standardised = (each[1:] for each in truth.residuals(panel, truth.filter(panel)))
    assert stats.kstest(scores, "norm").pvalue > 0.01
    assert stats.kurtosis(scores) < 1 < stats.kurtosis(standardised)


@pytest.mark.parametrize("model", TRUTHS)
def test_parameters_and_the_path_come_back(model):
    simulated = simulate_panel(model, WEEKS)
    result, truth = fit(simulated[["spread_bp"]], model), pd.Series(TRUTHS[model] | {"persistence": 0.7})
    misses = (result.parameters.to_series() - truth) / result.stderr.to_series()
    assert (result.status, result.converged) == (HistoryStatus.OK, True)
    assert (misses[truth.index].abs() < 3.5).all(), misses
    np.testing.assert_allclose(result.quote_error, ERRORS, rtol=0.3)
    assert np.corrcoef(result.intensity, simulated.factors.sum("factor")[:, 0])[0, 1] > 0.95
    assert result.diagnostics.sel(diagnostic="std") == pytest.approx(1, abs=0.3)


def test_a_few_seeds_give_errors_of_the_right_size():
    assert 0.7 < np.sqrt(np.mean(standard_scores("cir", names=12, weeks=150, seed=1).values ** 2)) < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("model", TRUTHS)
def test_intervals_cover_about_95_percent(model):
    table = coverage(standard_scores(model, PANELS))
    assert table["holds"].all(), table


def test_a_fit_that_counts_on_jumps_that_never_came_is_flagged():
    """The curves price rare, large jumps, and the path has none."""
    truth = TRUTHS["jcir"] | {"jump_rate": 0.03, "jump_mean": 0.3}
    simulated = simulate_panel("jcir", WEEKS[:100], truth=truth, errors=tuple(each / 10 for each in ERRORS))
    assert np.diff(simulated.factors.values.ravel()).max() < 0.01
    result = fit(simulated[["spread_bp"]], ["cir", "jcir"], starts=2)
    jumps = result.sel(model="jcir")
    assert (jumps.status, result.bic_model) == (HistoryStatus.WRONG_VOL, "cir")
    assert jumps.diagnostics.sel(diagnostic="std") == pytest.approx(1, abs=0.2)
    assert "jcir on Simulated 0 has the status wrong_vol" in result.attrs["warnings"]


@pytest.mark.parametrize(("rows", "factor"), [([100], 3), ([50, 51], 0.01), ([199], 100)])
def test_wild_quotes_are_left_out_and_counted(quotes, rows, factor):
    spreads = quotes.spread_bp.copy()
    spreads[rows] *= factor
    result = fit(spreads)
    np.testing.assert_array_equal(result.parameters, fit(quotes.drop_isel(date=rows)).parameters)
    assert result.wild_quotes == len(rows) * len(TENORS)
    assert "wild_quotes" in result.attrs["warnings"]
    assert np.isfinite(result.intensity).all()


@pytest.mark.parametrize("truth", ["cir", "gamma-ou", *slow("cir2")])
def test_information_criteria_choose_the_true_model(truth):
    models = ["cir", hg.GammaOU, *["cir2"] * (truth == "cir2")]
    result = fit(
        simulate_panel(truth, pd.date_range(WEEKS[0], periods=400 if truth == "cir2" else 60, freq="7D"))[
            ["spread_bp"]
        ],
        models,
    )
    assert result.bic_model == truth
    assert np.isnan(result.parameters.sel(model="cir", parameter="a"))


def test_a_fit_as_of_a_date_is_the_fit_to_the_quotes_up_to_it(quotes):
    known = fit(quotes, dates=[WEEKS[5], WEEKS[80] + pd.Timedelta(days=2)], window_days=400)
    alone = fit(quotes.isel(date=slice(24, 81)))
    assert known.status.values.tolist() == [HistoryStatus.TOO_FEW_CURVES, HistoryStatus.OK]
    assert np.isnan(known.parameters[0]).all()
    np.testing.assert_array_equal(known.parameters[1], alone.parameters)
    assert known.intensity[1] == alone.intensity[-1]


def test_gaps_stale_quotes_and_a_default_are_no_moves(quotes):
    spreads = quotes.spread_bp.copy()
    spreads[40:50], spreads[100:112], spreads[180:] = np.nan, spreads[99], 9000 + spreads[180:]
    spreads.values[np.random.default_rng(0).random(spreads.shape) < 0.05] = np.nan
    result = fit(spreads.isel(date=slice(None, None, -1)), defaults={"Simulated 0": str(WEEKS[180].date())})
    assert 158 <= result.curves_used <= 160
    assert result.parameters.sel(parameter="sigma") == pytest.approx(0.1, rel=0.15)
    assert np.isnan(result.intensity[np.r_[40:50, 106:112, 180:200]]).all()
    assert result.intensity[102] == result.intensity[101] > 0


def test_one_tenor_gives_the_vol_and_holds_the_risk_neutral_drift():
    truth = TRUTHS["cir"] | {"kappa": 0.0, "kappa_theta": 0.0}
    one = simulate_panel("cir", WEEKS, persistence=0.0, truth=truth).spread_bp.sel(tenor=[5])
    result = fit(one, ["cir", "cir2", "ig-ou"])
    assert result.status.values.tolist() == [HistoryStatus.OK, *[HistoryStatus.TOO_FEW_TENORS] * 2]
    assert result.parameters[0].sel(parameter="sigma") == pytest.approx(0.1, rel=0.15)
    assert result.at_limit[0].sel(parameter=["kappa", "kappa_theta", "theta"]).all()


def test_names_that_are_joined_by_a_pandas_index_keep_their_labels(quotes):
    one = quotes.spread_bp[:5].isel(entity=0, drop=True)
    joined = xr.concat([one, one], pd.Index(["A", "Bank"], name="entity"))
    assert hg.calibrate_history(joined, "cir", MARKET).entity.values.tolist() == ["A", "Bank"]


def test_the_weight_of_a_weekend_is_found():
    simulated = simulate_panel("cir", pd.bdate_range("2021-01-04", periods=300))[["spread_bp"]]
    weekend = fit(simulated).sel(parameter="weekend_weight")
    assert abs(weekend.parameters - 1) < 2 * weekend.stderr < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cir++"}, "unknown history model"),
        ({"starts": 0}, "starts"),
        ({"window_days": -1}, "window_days"),
        ({"dates": []}, "dates"),
        ({"defaults": {"Simulated O": "2020-01-01"}}, "did you mean"),
    ],
)
def test_bad_arguments_are_refused(quotes, options, message):
    with pytest.raises(ValueError, match=message):
        fit(quotes, **options)


@pytest.mark.parametrize(("model", "factors"), [("cir", [0.012]), ("cir2", [0.008, 0.02]), ("cir2", [0.002, 0.05])])
def test_swaptions_and_deltas_at_a_negative_speed_agree_with_simulation(quotes, model, factors):
    contract, paths = legs(dataclasses.replace(MARKET, date="2021-01-04"), (5.0,), 0.25), 100_000
    history = true_model(model, panel_of(quotes), ERRORS)
    history = dataclasses.replace(history, values={name: value[0] for name, value in history.values.items()})
    swaptions = Swaptions(history, np.array(factors), Underlying(contract, 0.4))
    rng, short = np.random.default_rng(0), contract.compressed(16)
    terms = [each(short.times) for each in LOADINGS(model)]

    def draw(start, drift, factor):
        return diffuse(rng, np.full(paths, start), contract.start, drift, *factor.coordinates[1:], True)

    def values(ends, moneyness):
        hazards = sum(a + np.outer(end, b) for (a, b), end in zip(terms, ends, strict=True))
        protection, annuity = short.values(np.exp(-hazards))
        return 6000 * protection - moneyness * swaptions.forward_bp * annuity, annuity.mean()

    ends = [draw(x, each.coordinates[0], each) for x, each in zip(factors, history.factors, strict=True)]
    cds, annuity = values(ends, moneyness := np.array([0.8, 1.0, 1.3]))
    payoffs = np.maximum(cds, 0) / (annuity * swaptions.forward_bp)
    assert (np.abs(swaptions.payers(moneyness) - payoffs.mean(axis=0)) < 4 * payoffs.std(axis=0) / paths**0.5).all()

    slopes = []  # a CIR factor that starts higher is the same path plus an independent one without drift
    for place, (x, factor) in enumerate(zip(factors, history.factors, strict=True)):
        higher = values([end + (at == place) * draw(5e-5, 0.0, factor) for at, end in enumerate(ends)], 1.0)[0][:, 0]
        changes = np.array([np.maximum(higher, 0) - np.maximum(cds[:, 1], 0), higher - cds[:, 1]])
        slopes.append(np.sqrt(x * factor.coordinates[2]) * changes.mean(axis=1))
    payer, hedge = np.transpose(slopes)
    assert swaptions.payer_delta(1.0) == pytest.approx(payer @ hedge / (hedge @ hedge), abs=0.03)
