"""Running a study, and getting results out of its store."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from rich.console import Console

from hazardgrid.models.registry import ModelOrName
from hazardgrid.pipeline.run import Switches, run_study
from hazardgrid.pipeline.study.file import load_study
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.export import group_frames, write_table
from hazardgrid.storage.store.store import Store

if TYPE_CHECKING:
    from distributed import Client


def overrides(models: Sequence[ModelOrName] | None, workers: int | None, scheduler: str | None) -> dict[str, Any]:
    """Arguments that take the place of a study's own settings."""
    changes: dict[str, Any] = {"models": models} if models else {}
    if workers is not None or scheduler is not None:
        changes["cluster"] = {"workers": workers, "scheduler": scheduler, "slurm": None} | (
            {} if scheduler else {"tls": None}
        )
    return changes


def run(
    study: str | os.PathLike[str],
    store: str | os.PathLike[str],
    client: Client | None = None,
    *,
    models: Sequence[ModelOrName] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    recompute: bool = False,
    prune: bool = False,
    retry_crashed: bool = False,
    progress: bool = False,
) -> xr.DataTree:
    """Run a study file, or the default study of a quotes file, and open its store.

    Only what the store lacks is computed: on any Dask `client`, at a `scheduler` address, or by default on a
    local cluster. `recompute` allows results of other settings to be replaced. New and restated quotes
    are merged into the store; `prune` also removes stored quotes that the files no longer have.
    """
    settings, folder = load_study(Path(study), overrides(models, workers, scheduler))
    console = Console(stderr=True, markup=False, highlight=False) if progress else None
    run_study(settings, folder, store, Switches(recompute, prune, retry_crashed), client=client, console=console)
    return Store.open(store).as_tree()


def report(store: str | os.PathLike[str], output: str | os.PathLike[str] | None = None) -> Path:
    """Write a store's self-contained HTML report, by default beside the store, and return its path."""
    from hazardgrid._report.page import write_report  # loads matplotlib, which a run does not need

    opened = Store.open(store)
    return write_report(opened, Path(output) if output else opened.path.report)


def rank_models(store: str | os.PathLike[str], *, by_regime: bool = False) -> pd.DataFrame:
    """A store's backtests, a row for each model, the best first. Columns that end in `_se` are standard errors."""
    from hazardgrid._report.sections.backtests import Backtests, ranking_by_regime

    frame = ranking_by_regime(Store.open(store)) if by_regime else Backtests(Store.open(store)).ranking
    if frame is None:
        raise StoreError(f"{store}: has no regimes to split by; add a [regimes] table to the study")
    return frame


def export(store: str | os.PathLike[str], group: str, output: str | os.PathLike[str]) -> Path:
    """Write one group of a store, or the "ranking" of its backtests, as a flat table: .csv, .parquet or .xlsx."""
    group = group.strip("/")
    if group in ("ranking", "ranking-by-regime"):
        return write_table([rank_models(store, by_regime=group != "ranking")], Path(output))
    return write_table(group_frames(Store.open(store), group), Path(output))
