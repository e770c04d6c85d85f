import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hazardgrid.models.history import scores


def test_kupiec_is_the_ratio_of_binomial_likelihoods():
    verdict = scores.kupiec(np.arange(250) >= 8, 0.99)
    assert verdict.statistic == pytest.approx(2 * np.diff(stats.binom.logpmf(8, 250, [0.01, 8 / 250]))[0])
    assert verdict.p_value == pytest.approx(stats.chi2.sf(verdict.statistic, 1))
    assert scores.kupiec(np.ones(20), 0.9).statistic == pytest.approx(-40 * np.log(0.9))
    assert np.isnan(scores.kupiec([], 0.9).p_value)


def test_christoffersen_is_the_g_test_of_the_transitions():
    inside = np.random.default_rng(0).random(400) < 0.8
    table = pd.crosstab(inside[:-1], inside[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert scores.christoffersen(inside)[:2] == pytest.approx(expected[:2])
    assert scores.christoffersen(np.sort(inside)).p_value < 1e-9
    assert scores.christoffersen(inside[:200], inside[200:]).outcomes == 398


def test_scores_of_a_normal_forecast():
    outcomes = np.array([-3, 0.2, 1.5])
    exact = outcomes * (2 * stats.norm.cdf(outcomes) - 1) + 2 * stats.norm.pdf(outcomes) - np.pi**-0.5
    assert scores.crps(stats.norm.ppf(scores.even_levels(500)), outcomes) == pytest.approx(exact, rel=1e-3)
    assert scores.interval_score(-1, 1, outcomes, 0.9) == pytest.approx([42, 2, 12])
    assert scores.rank_histogram([0, 0.1, 0.6, 1, np.nan], 4).tolist() == [2, 0, 1, 1]


def test_outcomes_without_overlap():
    days = np.array([0, 3, 7, 10, 14, 30, 31])
    assert scores.without_overlap(days, days != 7, 7).tolist() == [0, 3, 5]
    assert scores.without_overlap(days, days < 0, 7).size == 0


def test_diebold_mariano_keeps_its_size_under_overlap():
    rng, days = np.random.default_rng(1), np.arange(260) * 7
    walks = rng.normal(size=(400, 273, 1)).cumsum(axis=1)

    def compare(losses):
        return scores.Contest(days).add(losses, np.full((260, 1), 50.0)).diebold_mariano(91)

    p_values = [compare(50 + w[13:] - w[:-13]).p_value for w in walks]
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.09
    better = compare(40 + walks[0, 13:] - walks[0, :-13])
    assert better.difference < 0
    assert better.p_value < 0.001


def test_rivals_against_pandas():
    dates = pd.bdate_range("2020-01-01", periods=400)
    days, logs = (
        dates.values.astype("datetime64[D]").astype(int),
        np.random.default_rng(2).normal(0, 0.03, 400).cumsum(),
    )
    squares = pd.Series(logs).diff(10) ** 2 * 365 / 14
    blend = np.sqrt((squares.expanding().mean() + squares.ewm(halflife="84D", times=dates).mean()) / 2)
    assert scores.blend_vol(days, np.exp(logs))[20:] == pytest.approx(blend[20:])
    trailing = np.sqrt((pd.Series(logs).diff() ** 2).rolling(63).mean() * 365 * 5 / 7)
    assert scores.trailing_vol(days, np.exp(logs))[63:] == pytest.approx(trailing[63:], rel=0.012)
    for rival in scores.RIVALS.values():
        assert np.isnan(rival(days, np.full(400, np.nan))).all()
