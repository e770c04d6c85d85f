"""How often a history fit's 95% intervals hold the true parameters, on so many simulated weekly panels (200).

The rule follows from the binomial law, and exact intervals would break each half of it in under 1% of studies:

- Each parameter's count lies in the central part of that law, at 1% shared among all the models' parameters.
- A model's mean coverage lies within the normal bound at 1% shared among the models. Its parameters are correlated,
  so the standard error is that of the panels' own means, and at least that of independent trials.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from scipy import stats

import hazardgrid as hg
from benchmarks.baselines.panels import MARKET, TRUTHS, simulate_panel

LEVEL, FALSE_ALARMS = 0.95, 0.01
PANELS, SEED = 200, 11
"""Keep this seed for the verdict, and try a change to the estimator on others."""


def standard_scores(model: str, names: int, weeks: int = 400, seed: int = SEED) -> pd.DataFrame:
    """Each estimate's miss over its standard error, by (panel, parameter). It is NaN without an error."""
    quotes = simulate_panel(model, pd.date_range("2012-01-04", periods=weeks, freq="7D"), names, seed)
    fits = hg.calibrate_history(quotes[["spread_bp"]], model, MARKET, starts=1)
    truth = pd.Series(TRUTHS[model] | {"persistence": 0.7})
    return (fits["parameters"].to_pandas()[truth.index] - truth) / fits["stderr"].to_pandas()[truth.index]


def coverage(scores: pd.DataFrame) -> pd.DataFrame:
    """By parameter and for "all": the share covered, and the rule's limits. An estimate without an error is a miss."""
    covered, panels = scores.abs() < stats.norm.ppf((1 + LEVEL) / 2), len(scores)
    parameters = sum(len(truth) + 1 for truth in TRUTHS.values())
    least, most = np.divide(stats.binom.interval(1 - FALSE_ALARMS / parameters, panels, LEVEL), panels)
    table = pd.DataFrame({"covered": covered.mean(), "least": least, "most": most})
    error = max(covered.mean(axis=1).sem(), np.sqrt(LEVEL * (1 - LEVEL) / covered.size))
    table.loc["all"] = [covered.values.mean(), *stats.norm.interval(1 - FALSE_ALARMS / len(TRUTHS), LEVEL, error)]
    holds = table["covered"].between(table["least"], table["most"])
    return table.assign(holds=holds, mean_score=scores.mean(), score_std=scores.std())


if __name__ == "__main__":
    for name in TRUTHS:
        table = coverage(standard_scores(name, int(sys.argv[1]) if sys.argv[1:] else PANELS))
        print(f"\n{name}\n{table.round(3).to_string()}", flush=True)
