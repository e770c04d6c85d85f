"""Regimes: EM against hmmlearn for an iteration, and against statsmodels for a fit, on simulated changes."""

from __future__ import annotations

import functools
import logging
import tracemalloc
import warnings
from collections.abc import Iterator

import numpy as np
from hmmlearn.hmm import GaussianHMM
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from benchmarks.harness import Result, seconds
from hazardgrid._examples.simulated import simulate_states
from hazardgrid.models.history.regimes import fit as em, hamilton
from hazardgrid.models.history.regimes.observations import from_changes

_ITERATIONS = 20


def _changes(steps: int) -> np.ndarray:
    """Weckend's three regimes for CDX IG, tables 4.1.6 and 4.1.7."""
    rng = np.random.default_rng(0)
    states = simulate_states([[0.986, 0.014, 0], [0.012, 0.98, 0.008], [0, 0.027, 0.973]], steps, rng)
    return np.sqrt([0.44, 8.6, 103])[states] * rng.standard_normal(steps)


def _hmmlearn(changes: np.ndarray, start: np.ndarray) -> None:
    model = GaussianHMM(len(start), n_iter=_ITERATIONS, tol=-np.inf, init_params="", implementation="scaling")
    model.means_, model.covars_, model.transmat_ = start[:, [0]], start[:, [1]], start[:, 3:]
    model.startprob_ = np.full(len(start), 1 / len(start))
    model.fit(changes[:, None])


def _statsmodels(changes: np.ndarray, states: int) -> float:
    with warnings.catch_warnings(action="ignore"):
        return float(MarkovRegression(changes, states, switching_variance=True).fit(cov_type="none").llf)


def _iterate(changes: np.ndarray, starts: np.ndarray) -> None:
    hamilton.fit_starts(changes, np.ones(changes.size), starts, 0, _ITERATIONS, -np.inf)


def measure(steps: int = 5600) -> Iterator[Result]:
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    changes = _changes(steps)
    data = from_changes(changes)
    for states in (2, 3):
        starts, scaled = em.starts_for(data, states, 8, 0), changes / data.scale
        theirs = seconds(functools.partial(_hmmlearn, scaled, starts[0])) / _ITERATIONS
        ours = seconds(functools.partial(_iterate, scaled, starts), 15) / _ITERATIONS
        detail = f"{1e6 * theirs:.0f} µs : {1e6 * ours / 8:.0f} µs a start; {theirs / ours:.1f}× for a start alone"
        yield Result(f"{states} states, an iteration, ×", 8 * theirs / ours, detail, at_least=10)

        # statsmodels runs one start and we run eight; neither computes standard errors here.
        fit, baseline = (
            functools.partial(em.fit_series, data, states, 8, 0),
            functools.partial(_statsmodels, changes, states),
        )
        theirs, ours = seconds(baseline, 1), seconds(fit)
        yield Result(f"{states} states, a fit, ×", theirs / ours, f"{theirs:.2f} s : {1e3 * ours:.1f} ms", at_least=50)
        yield Result(f"{states} states, lead in log-likelihood", fit().log_likelihood - baseline(), at_least=0)

    costs = []
    for series in (np.tile(scaled, 10), np.tile(scaled, 100)):
        tracemalloc.start()
        _iterate(series, starts)
        costs.append((tracemalloc.get_traced_memory()[1], 0.0))
        tracemalloc.stop()
        costs[-1] = (costs[-1][0], seconds(functools.partial(_iterate, series, starts), 3))
    for name, short, long in zip(("memory", "time"), *costs, strict=True):
        yield Result(f"ten times the series, {name}, ×", long / short, at_most=12.5)
