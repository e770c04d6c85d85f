"""How often a history fit's 95% intervals hold the true parameters, on so many simulated weekly panels (30)."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

import hazardgrid as hg
from benchmarks.baselines.panels import MARKET, TRUTHS, simulate_panel


def coverage(model: str, names: int, weeks: int = 400) -> pd.DataFrame:
    """By parameter. An estimate on a bound has no interval, and counts as a miss."""
    quotes = simulate_panel(model, pd.date_range("2012-01-04", periods=weeks, freq="7D"), names, seed=1)
    fits = hg.calibrate_history(quotes[["spread_bp"]], model, MARKET, starts=1)
    truth = pd.Series(TRUTHS[model] | {"persistence": 0.7})
    values, errors = (fits[name].to_pandas()[truth.index] for name in ("parameters", "stderr"))
    scores = (values - truth) / errors
    columns = {"true": truth, "median": values.median(), "z_rms": np.sqrt((scores**2).mean())}
    return pd.DataFrame(columns | {"covered": (scores.abs() < 1.96).mean()})


if __name__ == "__main__":
    for name in TRUTHS:
        table = coverage(name, int(sys.argv[1]) if sys.argv[1:] else 30)
        print(f"\n{name}: {table['covered'].mean():.1%} covered\n{table.round(4).to_string()}", flush=True)
