import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hmmlearn.hmm import GaussianHMM
from scipy import stats
from scipy.linalg import expm
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.stattools import adfuller
from support import market_data

import hazardgrid as hg
from hazardgrid._examples.simulated import simulate_states
from hazardgrid.models.history.regimes import fit as em, hamilton, statistics
from hazardgrid.models.history.regimes.observations import from_changes, from_levels
from hazardgrid.pipeline.stages.history.regimes import RegimeStatus

# Weckend (2014), tables 4.1.4 to 4.1.7: means, variances, transitions.
TABLES = {
    "Main 2": ([-0.062, 0.099], [0.25, 24.4], [[0.979, 0.021], [0.014, 0.986]]),
    "IG 2": ([-0.067, 0.086], [0.59, 35], [[0.963, 0.037], [0.035, 0.965]]),
    "Main 3": ([-0.063, 0.07, 0.11], [0.2, 5.7, 44], [[0.985, 0.015, 0], [0.014, 0.976, 0.01], [0, 0.011, 0.989]]),
    "IG 3": ([-0.065, 0.024, 0.19], [0.44, 8.6, 103], [[0.986, 0.014, 0], [0.012, 0.98, 0.008], [0, 0.027, 0.973]]),
}


def simulate(name, steps=2000, seed=0):
    (means, variances, transition), rng = TABLES[name], np.random.default_rng(seed)
    states = simulate_states(transition, steps, rng)
    return rng.normal(np.take(means, states), np.sqrt(variances)[states])


def fit(changes, states=2, **options):
    return hg.fit_regimes(changes, states, **options).isel(entity=0)


CHANGES = simulate("IG 2")


@pytest.mark.parametrize(
    ("log_likelihood", "stds"), [(-20484.14, [5.344, 20.659]), (-20167.48, [3.618, 8.979, 25.251])], ids=["2", "3"]
)
def test_itraxx_crossover(log_likelihood, stds, tmp_path, client, write):
    path = market_data("itraxx-crossover")
    direct = fit(hg.read_quotes(path, entity="X", tenor=5).spread_bp.diff("date"), len(stds))
    study = write(
        "s.toml", f'models = []\nquotes = {{path = "{path}", entity = "X", tenor = 5}}\nregimes.states = {len(stds)}'
    )
    dated = hg.run(study, tmp_path / "s.zarr", client)[f"regimes/{len(stds)}"].to_dataset().isel(entity=0)
    assert direct.log_likelihood.item() == pytest.approx(log_likelihood, abs=2)
    np.testing.assert_allclose([direct["std"], dated["std"]], [stds, stds], rtol=0.02)
    # The reference takes the move over the file's one gap for a day's. A study knows the dates, and does not.
    assert (dated.gaps, dated.observations) == (1, 5600)
    assert dated.log_likelihood > direct.log_likelihood


@pytest.mark.parametrize("states", [1, 2, 3, 4, 5])
def test_likelihood_probabilities_and_path_match_hmmlearn(states):
    changes = simulate("IG 3", 1200)
    found = fit(changes, states, starts=8)
    other = GaussianHMM(states, init_params="")
    other.startprob_, other.transmat_ = found.initial.values, found.transition.values
    other.means_, other.covars_ = found["mean"].values[:, None], found["std"].values[:, None] ** 2
    assert found.log_likelihood == pytest.approx(other.score(changes[:, None]), abs=1e-8)
    np.testing.assert_allclose(found.smoothed, other.predict_proba(changes[:, None]), atol=1e-8)
    np.testing.assert_allclose(found.filtered[500], other.predict_proba(changes[:501, None])[-1], atol=1e-8)
    np.testing.assert_array_equal(found.path, other.predict(changes[:, None]))
    assert found.bic == pytest.approx(other.bic(changes[:, None]))
    assert (np.diff(found["std"]) > 0).all()


def test_standard_errors_match_statsmodels():
    found, other = fit(CHANGES), MarkovRegression(CHANGES, 2, switching_variance=True).fit(cov_type="approx")
    ours = [*found.transition_se[:, 0], *found.mean_se, *(2 * found["std"] * found.std_se)]
    np.testing.assert_allclose(ours, other.bse, rtol=0.03)


@pytest.mark.parametrize("mixture", [False, True])
def test_the_objective_never_falls(mixture):
    data = from_changes(simulate("Main 3", 600))
    starts = em.starts_for(data, 4, 11, 0, mixture=mixture)
    trace = np.array(
        [em.run_starts(data, starts, mixture=mixture, iterations=n)[:, hamilton.OBJECTIVE] for n in range(1, 80)]
    )
    assert (np.diff(trace, axis=0) >= 0).all()
    assert (trace[-1] > trace[0] + 1).all()

    # A plain step that fell would end a search early, away from a maximum. So no nearby point may be higher.
    best = em.run_starts(data, starts, mixture=mixture)[:1]
    theta = best[:, hamilton.PARAMETERS :].reshape(starts[:1].shape)
    nearby = theta * np.exp(0.01 * np.random.default_rng(0).standard_normal((64, 1, 4 + 3)))
    if mixture:
        nearby[..., hamilton.FIRST] = nearby[:, 0, hamilton.TRANSITION :]
    assert (
        em.run_starts(data, nearby, mixture=mixture, iterations=1)[:, hamilton.OBJECTIVE].max()
        < best[0, hamilton.OBJECTIVE]
    )


@pytest.mark.parametrize("name", TABLES)
def test_the_papers_parameters_come_back_within_their_standard_errors(name):
    means, variances, transition = TABLES[name]
    scores = []
    for seed in range(12):
        found = fit(simulate(name, 4000, seed), len(means), starts=8)
        scores += [
            *((found["mean"] - means) / found.mean_se).values,
            *((found["std"] - np.sqrt(variances)) / found.std_se).values,
        ]
        # A state is left only some twenty times, so that probability's error is normal in its logarithm.
        leave, errors = 1 - np.diag(found.transition), np.diag(found.transition_se)
        scores += [*(np.log(leave / (1 - np.diag(transition))) * leave / errors)]
    assert np.abs(scores).max() < 4
    assert np.std(scores) == pytest.approx(1, abs=0.2)


def test_bic_finds_the_number_of_states():
    assert [fit(simulate(name, 3000), [1, 2, 3, 4]).bic_states.item() for name in ("IG 2", "IG 3")] == [2, 3]


def test_the_scale_and_the_seed_change_nothing():
    found = fit(CHANGES)
    for other, scale in ((fit(CHANGES * 1e-4), 1e-4), (fit(CHANGES, seed=7), 1)):
        np.testing.assert_allclose(other["std"], found["std"] * scale, rtol=1e-4)
        np.testing.assert_allclose(other.transition, found.transition, atol=1e-5)
        assert other.log_likelihood + CHANGES.size * np.log(scale) == pytest.approx(
            found.log_likelihood.item(), abs=1e-3
        )


@pytest.mark.parametrize("states", [2, 3])
def test_stale_quotes_are_reported_and_no_state_collapses_on_zero(states):
    levels = pd.Series(np.cumsum(CHANGES)).mask(np.random.default_rng(1).random(CHANGES.size) < 0.3).ffill()
    found = fit(levels.diff(), states)
    assert found.zero_share == pytest.approx(0.3, abs=0.03)
    assert found["std"][0] > 0.5
    assert states > 2 or found["std"].values == pytest.approx(np.sqrt([0.59, 35]), rel=0.1)


def test_an_outlier_leaves_a_finite_likelihood():
    changes = CHANGES.copy()
    changes[700] = 50 * changes.std()
    for states in (1, 2, 3):
        found = fit(changes, states)
        assert np.isfinite([found.log_likelihood, *found.smoothed.values.ravel()]).all()


def test_a_gap_is_not_a_one_day_move():
    days = pd.bdate_range("2015-01-05", periods=500).values.astype("datetime64[D]").astype(int)
    levels, kept = 500 + np.cumsum(np.random.default_rng(0).normal(0.8, 1, 500)), np.r_[:200, 300:500]
    data = from_levels(days[kept], levels[kept], "changes")
    found = em.fit_series(data, 1, 1, 0)
    assert (data.gaps, found.std.item()) == (1, pytest.approx(1, abs=0.1))
    assert from_levels(days[::21], levels[::21], "changes").gaps == 0


@pytest.mark.parametrize(
    ("changes", "states", "options", "status"),
    [
        ([1.0, -2, 3], 3, {}, RegimeStatus.TOO_FEW_CHANGES),
        ([], 1, {}, RegimeStatus.TOO_FEW_CHANGES),
        ([np.nan] * 200, 2, {}, RegimeStatus.TOO_FEW_CHANGES),
        ([0.0] * 200, 2, {}, RegimeStatus.CONSTANT_SERIES),
        ([1.0] * 200, 2, {}, RegimeStatus.CONSTANT_SERIES),
        (CHANGES, 2, {"iterations": 3}, RegimeStatus.NOT_CONVERGED),
    ],
)
def test_a_status_names_the_cause_and_leaves_no_fit(changes, states, options, status):
    found = fit(changes, states, **options)
    assert (found.status, found.converged) == (status, False)
    assert np.isnan(found["std"]).all()


def test_a_start_that_is_not_finite_has_not_converged():
    data = from_changes(CHANGES)
    table = em.run_starts(data, np.nan * em.starts_for(data, 2, 2, 0))
    assert not table[:, hamilton.CONVERGED].any()
    assert em.best_fit(data, table, 2) is em.Obstacle.NOT_FINITE


@pytest.mark.parametrize("lags", [0, 3])
def test_dickey_fuller_matches_statsmodels(lags):
    for series in (100 + np.cumsum(CHANGES), np.cumsum(CHANGES[:60]), CHANGES[:30]):
        expected = adfuller(series, lags, regression="n", autolag=None, result_object=False)[:2]
        np.testing.assert_allclose(statistics.dickey_fuller(series, lags), expected, rtol=1e-8)


def test_mixtures_and_their_tests():
    single, double = fit(CHANGES, 1), fit(CHANGES)
    densities = stats.norm.pdf(CHANGES[:, None], double.mixture_mean, double.mixture_std) @ double.mixture_weight.values
    assert double.mixture_log_likelihood == pytest.approx(np.log(densities).sum())
    np.testing.assert_allclose(double.mixture_std, np.sqrt([0.59, 35]), rtol=0.1)
    assert single.mixture_ks_pvalue < 1e-10 < 0.05 < double.mixture_ks_pvalue
    assert double.state_ks_pvalue.min() > 0.05
    assert double.summary.sel(series="change", statistic="kurtosis") == pytest.approx(
        stats.kurtosis(CHANGES, fisher=False)
    )


def test_generators():
    generator = np.array([[-5.0, 4, 1], [2, -3, 1], [0.5, 6, -6.5]])
    np.testing.assert_allclose(hg.regime_generator(expm(generator / 252)), generator, atol=1e-9)
    for transition, gap in ((TABLES["IG 3"][2], 2e-4), ([[0.1, 0.9], [0.9, 0.1]], 0.41), ([[1.0]], 1e-15)):
        found = hg.regime_generator(transition)
        assert (found[~np.eye(len(found), dtype=bool)] >= 0).all()
        np.testing.assert_allclose(found.sum(axis=1), 0, atol=1e-9)
        assert np.abs(expm(found / 252) - transition).max() < gap
    with pytest.raises(ValueError, match="sum to 1"):
        hg.regime_generator([[0.5, 0.4], [0, 1]])


def test_labelled_series_keep_their_dates_and_names():
    dates = pd.bdate_range("2015-01-05", periods=CHANGES.size)
    found = hg.fit_regimes(xr.DataArray([CHANGES, 2 * CHANGES], {"entity": ["a", "b"], "time": dates})[:, ::-1])
    np.testing.assert_array_equal(found.date, dates)
    np.testing.assert_allclose(found["std"].sel(entity="b"), 2 * fit(CHANGES)["std"], rtol=1e-12)
    with pytest.raises(ValueError, match="less than or equal to 5"):
        hg.fit_regimes(CHANGES, 6)
