"""What a run would do, worked out without changing the store."""

from __future__ import annotations

import datetime
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.models.market.days import to_days
from hazardgrid.pipeline.inputs.update import Update, affected
from hazardgrid.pipeline.stage import Stage
from hazardgrid.storage.store.schema import GRID, PENDING, QUOTES
from hazardgrid.storage.store.store import Store


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"


def describe_work(
    stages: Sequence[Stage],
    store: Store | None,
    quotes: xr.Dataset,
    update: Update | None,
    outdated: Collection[str],
    chunks: tuple[int, int],
    workers: int,
) -> str:
    axes = {name: quotes[name].values for name in GRID} if update is None else update.axes
    shape, stale = tuple(axes[name].size for name in GRID), {}
    if store and update is not None:
        stale = dict(affected(store, to_days("date", axes["date"]), update.changed, update.changed_rates))
        old = np.ix_(*(pd.Index(axes[name]).get_indexer(store.axis(QUOTES, name).values) for name in GRID))
    one, lines, seconds, size = (
        quotes.isel(date=[0], entity=[0]),
        [f"{'group':<26}{'blocks':>10}{'curves':>14}"],
        0.0,
        0.0,
    )
    for stage in stages:
        pending = np.ones(shape, dtype=bool)
        if store and all(group in stale and group not in outdated for group in stage.writes):
            stored = old[0].ravel() if stage.by_date else old  # a result by date also serves a new name
            pending[stored] = np.any([store.status(group) == PENDING for group in stage.writes], axis=0)
            pending |= stale[stage.writes[0]]
        if stage.whole_history:
            pending[:] = pending.any(axis=0)
        pending = np.asarray(pending.any(axis=1, keepdims=True)) if stage.by_date else pending
        tall = shape[0] if stage.whole_history or stage.all_dates else chunks[0]
        rows = np.logical_or.reduceat(pending, np.arange(0, shape[0], tall))
        blocks, cells = (
            int(np.logical_or.reduceat(rows, np.arange(0, rows.shape[1], chunks[1]), axis=1).sum()),
            int(pending.sum()),
        )
        lines.append(f"{stage.writes[0]:<26}{blocks:>10,}{cells:>14,}")
        seconds += cells * stage.seconds_per_cell()
        variables = [each for group in stage.blank(one).values() for each in group.data_vars.values()]
        size += cells * sum(each.nbytes for each in variables if "date" in each.dims)
    size += quotes.nbytes * (update is None)
    total, each = (datetime.timedelta(seconds=round(seconds / count)) for count in (1, workers))
    estimate = (
        f"Roughly {total} of computing, or {each} on {workers} workers; the store grows by at most {_size(size)}."
    )
    return "\n".join([*lines, estimate, "Nothing was written."])
