"""Running a study, and getting results out of its store."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from rich.console import Console

from hazardgrid._functions.datasets import complete_caps, complete_options, storable_quotes
from hazardgrid._functions.files import logged
from hazardgrid.models.market.market import Market
from hazardgrid.models.registry import ModelOrName
from hazardgrid.pipeline.run import Switches, ingest_quotes, run_study
from hazardgrid.pipeline.study.file import load_study
from hazardgrid.pipeline.study.origin import Origin, label
from hazardgrid.pipeline.study.study import Study
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.reading.cells.sources import Given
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


def _loaded(study: Any, changes: Mapping[str, Any]) -> tuple[Study, Origin]:
    """The study, with any Dataset in it made complete."""
    settings, origin = load_study(study, changes)
    completions: dict[str, Callable[[Any], xr.Dataset]] = {
        "quotes": storable_quotes,
        "options": complete_options,
        "caps": lambda caps: complete_caps(caps, Market(rate=0.0, convention="idealised")),
    }
    for key, complete in completions.items():
        if isinstance(dataset := origin.attached.get(label(key)), xr.Dataset | xr.DataArray):
            origin.attached[label(key)] = complete(dataset)
    return settings, origin


def _console(wanted: bool) -> Console | None:
    return Console(stderr=True, markup=False, highlight=False) if wanted else None


def ingest(
    path: Given | Sequence[Given] | xr.Dataset,
    store: str | os.PathLike[str],
    client: Client | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    prune: bool = False,
    progress: bool = False,
    **options: Any,
) -> xr.DataTree:
    """Read CDS quotes into a store, a chunk at a time, and compute nothing.

    Memory does not grow with the archive. After a bad file or a kill, the store is as it was. New and restated
    quotes are merged into an existing store, and the results that depend on them become pending.

    Parameters
    ----------
    path
        A file, a folder, a pattern such as ``"quotes/*.csv"``, a DataFrame, a list of these, or a quotes Dataset.
    store
        A folder or ``s3://bucket/prefix``, new or existing.
    client, workers, scheduler
        Where many files are read: on a Dask client, on so many local workers, or at a scheduler's address.
    prune
        Also remove the stored quotes that `path` lacks.
    progress
        Print what was read and what it changes.
    **options
        The keys of a study's ``[quotes]`` table: those of `read_quotes`, and `entities`, `first_date`, `last_date`
        and `every`.

    Returns
    -------
    xarray.DataTree
        The store, opened lazily. ``quotes/cds`` holds `spread_bp` (date, entity, tenor) and the other variables
        of `read_quotes`, and ``quotes/set_aside`` the values that were not used.
    """
    settings, origin = _loaded({"quotes": options | {"path": path}}, overrides(None, workers, scheduler))
    logged(ingest_quotes(settings, origin, store, prune=prune, client=client, console=_console(progress)))
    return Store.open(store).as_tree()


def run(
    study: Given | Sequence[Given] | xr.Dataset | Mapping[str, Any],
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
    """Run a study, or the default study of some quotes, and open its store.

    A study is a TOML file, or a dict of the same tables. In a dict, `quotes`, `options`, `caps`, `positions` and
    `market.rates`, or their `path`, may be a DataFrame, or what the reading functions return. A study without
    `quotes` runs on those that the store holds, as after `ingest`. Quotes alone are files, a DataFrame or a Dataset.

    Only what the store lacks is computed: on any Dask `client`, at a `scheduler` address, or by default on a
    local cluster. `recompute` allows results of other settings to be replaced. New and restated quotes
    are merged into the store; `prune` also removes stored quotes that the files no longer have.
    """
    settings, origin = _loaded(study, overrides(models, workers, scheduler))
    switches = Switches(recompute, prune, retry_crashed)
    run_study(settings, origin, store, switches, client=client, console=_console(progress))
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
