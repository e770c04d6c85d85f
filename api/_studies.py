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

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"date": "2024-03-20", "name": "ACME", "tenor": ["1Y", "5Y"], "spread_bp": [60, 120]})
    >>> hg.ingest(table, "quotes.zarr")["quotes/cds"]["spread_bp"].values.tolist()
    [[[60.0, 120.0]]]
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
    """Run a study on Dask, and open its store. Only what the store lacks is computed.

    Parameters
    ----------
    study : path, dict, DataFrame or Dataset
        A TOML file, or a dict of the same tables (docs/reference/study.md). In a dict, `quotes`, `options`, `caps`,
        `positions` and `market.rates`, or their `path`, may be a DataFrame, or what the reading functions return. A
        study without `quotes` runs on those that the store holds, as after `ingest`. Quotes alone, as files, a
        DataFrame or a Dataset, get the default study.
    store : path or str
        A folder or ``s3://bucket/prefix``, new or existing. New and restated quotes are merged into it.
    client : distributed.Client, optional
        Where to compute; by default on a local cluster.
    models : list of str or class, optional
        In place of the study's.
    workers : int, optional
        The processes of the local cluster.
    scheduler : str, optional
        The address of a Dask scheduler, in place of a local cluster.
    recompute : bool
        Allow results of other settings to be replaced.
    prune : bool
        Also remove the stored quotes that the files no longer have.
    retry_crashed : bool
        Try again the blocks that crashed their workers.
    progress : bool
        Print what was read, and a progress bar.

    Returns
    -------
    xarray.DataTree
        The store, opened lazily, with groups such as ``curves``, ``fits/<model>``, ``swaptions/<model>`` and
        ``bands/<model>``. docs/reference/store.md lists them and their variables.

    Raises
    ------
    StudyError, FileError, StoreError
        Before any work, for bad settings, bad files, or a store that does not go with them.
    RunError
        If it stops with work left. Running it again goes on from there.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"date": "2024-03-20", "name": "ACME", "tenor": ["1Y", "5Y"], "spread_bp": [60, 120]})
    >>> store = hg.run({"quotes": table, "models": [], "market": {"rate": 0.04}}, "acme.zarr")
    >>> store["curves"]["survival"].values.round(3).tolist()
    [[[0.987, 0.897]]]
    """
    settings, origin = _loaded(study, overrides(models, workers, scheduler))
    switches = Switches(recompute, prune, retry_crashed)
    run_study(settings, origin, store, switches, client=client, console=_console(progress))
    return Store.open(store).as_tree()


def report(store: str | os.PathLike[str], output: str | os.PathLike[str] | None = None) -> Path:
    """Write a store's report, as one HTML file that needs nothing else.

    Parameters
    ----------
    store : path or str
        As `run` left it.
    output : path, optional
        The file to write; by default beside the store.

    Returns
    -------
    pathlib.Path
        That file.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"date": "2024-03-20", "name": "ACME", "tenor": ["1Y", "5Y"], "spread_bp": [60, 120]})
    >>> store = hg.run({"quotes": table, "models": []}, "acme.zarr")
    >>> hg.report("acme.zarr", "acme.html").name
    'acme.html'
    """
    from hazardgrid._report.page import write_report  # loads matplotlib, which a run does not need

    opened = Store.open(store)
    return write_report(opened, Path(output) if output else opened.path.report)


def rank_models(store: str | os.PathLike[str], *, by_regime: bool = False) -> pd.DataFrame:
    """A store's backtests as a table, with the model that hedged its options best in the first row.

    Parameters
    ----------
    store : path or str
        Of a study with a `[backtest]` table.
    by_regime : bool
        Rank within each regime, as it was known when a test began. The study needs a `[regimes]` table.

    Returns
    -------
    pandas.DataFrame
        A row for each model. A column that ends in `_se` is the standard error of another.

        - `rank`, `model`, and the numbers of `curves` and `trades` that all the models have.
        - `curve_model_bp`: the error on the next curve, beside those of naive rivals such as `curve_unchanged_bp`.
        - `pnl_model_bp`, `error_model_bp`: the mean and the root mean square of an option's profit under the model's
          hedge; likewise with `black` and `none`.
        - `implied_vol`, `realised_vol`, and `coverage`, the share of outcomes in the model's interval.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd, xarray as xr
    >>> axes = {"date": pd.bdate_range("2024-04-01", periods=3), "entity": ["ACME"], "tenor": [1, 3, 5, 10]}
    >>> simulated = xr.DataArray([[[60.0, 95, 120, 145]], [[62, 98, 124, 148]], [[61, 96, 121, 147]]], axes)
    >>> off = {"enabled": False}
    >>> study = {"quotes": simulated, "models": ["cir"], "swaptions": off, "bands": off, "backtest": {}}
    >>> store = hg.run(study, "acme.zarr")
    >>> hg.rank_models("acme.zarr")[["model", "curves"]].values.tolist()
    [['cir', 2]]
    """
    from hazardgrid._report.sections.backtests import Backtests, ranking_by_regime

    frame = ranking_by_regime(Store.open(store)) if by_regime else Backtests(Store.open(store)).ranking
    if frame is None:
        raise StoreError(f"{store}: has no regimes to split by; add a [regimes] table to the study")
    return frame


def export(store: str | os.PathLike[str], group: str, output: str | os.PathLike[str]) -> Path:
    """Write one group of a store as a flat table.

    Parameters
    ----------
    store : path or str
        As `run` or `ingest` left it.
    group : str
        Such as "fits/cir"; or "ranking" or "ranking-by-regime" for the tables of `rank_models`.
    output : path
        The file to write. Its ending chooses the format: .csv, .parquet or .xlsx.

    Returns
    -------
    pathlib.Path
        That file. It has a column for each axis and each variable, in the units of the store.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"date": "2024-03-20", "name": "ACME", "tenor": ["1Y", "5Y"], "spread_bp": [60, 120]})
    >>> store = hg.ingest(table, "quotes.zarr")
    >>> pd.read_csv(hg.export("quotes.zarr", "quotes/cds", "quotes.csv"))["spread_bp"].tolist()
    [60.0, 120.0]
    """
    group = group.strip("/")
    if group in ("ranking", "ranking-by-regime"):
        return write_table([rank_models(store, by_regime=group != "ranking")], Path(output))
    if group == "history-stability":
        from hazardgrid._report.sections.history import stability_frames

        return write_table(stability_frames(Store.open(store)), Path(output))
    return write_table(group_frames(Store.open(store), group), Path(output))
