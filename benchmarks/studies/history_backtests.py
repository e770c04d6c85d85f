"""The tables of docs/findings.md on history fits: walk-forward tests on the two daily archives of whole curves."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import hazardgrid as hg
from benchmarks.studies.histories import Archive
from hazardgrid.cluster.local import local_client
from hazardgrid.models.history.likelihood.dynamics import HISTORY_MODELS
from hazardgrid.pipeline.stages.history.panels import HistoryStatus

ARCHIVES = ("Danske Bank", "United States")
STUDY = {
    "models": ["cir"],
    "swaptions": {"enabled": False},
    "history": {"models": ["cir", "cir2"], "starts": 2, "refit_days": 182},
}
SUBJECTS = ("cir", "history-cir", "history-cir2")
STEPS = (5, 21)
_NEVER = 100_000

_OPTION_ROWS: dict[str, Callable[[pd.Series], str]] = {
    "Implied vol, and realised": lambda row: f"{row.implied_vol:.0%}, {row.realised_vol:.0%}",
    "Outcomes in the 90% interval": lambda row: f"{row.coverage:.0%}",
    "Kupiec's p": lambda row: f"{row.kupiec_p:.2f}",
    "Christoffersen's p": lambda row: f"{row.christoffersen_p:.2f}",
    "Interval score over trailing's (p)": lambda row: _ratio(row, "interval_score_over_trailing"),
    "Interval score over the blend's (p)": lambda row: _ratio(row, "interval_score_over_blend"),
    "CRPS over the blend's (p)": lambda row: _ratio(row, "crps_over_blend"),
    "Hedge error, bp": lambda row: f"{row.error_model_bp:.1f}",
    "Over that with Black's delta (p)": lambda row: _ratio(row, "error_model_over_black"),
    "Options": lambda row: f"{row.trades}",
}


def _ratio(row: pd.Series, name: str) -> str:
    return f"{row[name]:.2f} ({row[f'{name}_p']:.2f})"


def _print(columns: dict[str, dict[str, str]]) -> None:
    table = pd.DataFrame(columns)
    lines = [["", *table.columns], ["---"] * (1 + table.shape[1]), *table.reset_index().values.tolist()]
    print("", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)


def _curve_column(ranking: pd.DataFrame) -> dict[str, str]:
    first = ranking.iloc[0]
    column = {f"`{rival}`": f"{first[f'curve_{rival}_bp']:.2f}" for rival in ("unchanged", "scaled", "regression")}
    column |= {f"`{name}`": f"{ranking.curve_model_move_bp[name]:.2f}" for name in SUBJECTS}
    for rival in ("scaled", "regression"):
        column[f"`history-cir` over `{rival}` (p)"] = _ratio(ranking.loc["history-cir"], f"model_move_over_{rival}")
    return column


def _comparison(quotes: object) -> dict[str, dict[str, str]]:
    fits = hg.calibrate_history(quotes, list(HISTORY_MODELS), hg.Market(rate=0.02), window_days=730).isel(entity=0)
    fits["bic"] -= fits["bic"].min()
    return {
        f"`{model}`": {
            "BIC above the best": f"{fit['bic'].item():,.0f}",
            "RMSE, bp": f"{fit['rmse_bp'].item():.1f}",
            "Residuals' std": f"{fit['diagnostics'].sel(diagnostic='std').item():.2f}",
            "Moves that came ÷ expected": f"{fit['diagnostics'].sel(diagnostic='move_ratio').item():.2f}",
            "Status": f"`{HistoryStatus(fit['status'].item()).name.lower()}`",
            "Residuals' kurtosis": f"{fit['diagnostics'].sel(diagnostic='kurtosis').item():.0f}",
        }
        for model, fit in ((model, fits.sel(model=model)) for model in HISTORY_MODELS)
    }


def main() -> None:
    curves, options = {}, {}
    with tempfile.TemporaryDirectory() as folder, local_client(2) as client:
        for name in ARCHIVES:
            study, store = STUDY | {"quotes": Archive.read(name).quotes}, Path(folder) / f"{name}.zarr"
            for step in STEPS:
                terms = {"step_days": step, "trade_days": 28 if step == STEPS[-1] else _NEVER}
                hg.run(study | {"backtest": terms}, store, client, recompute=True)
                curves[f"{name}, {step} days"] = _curve_column(ranking := hg.rank_models(store).set_index("model"))
            for subject in SUBJECTS:
                options[f"{name}, `{subject}`"] = {row: of(ranking.loc[subject]) for row, of in _OPTION_ROWS.items()}
    _print(curves)
    _print(options)
    _print(_comparison(Archive.read(ARCHIVES[0]).quotes))


if __name__ == "__main__":
    main()
