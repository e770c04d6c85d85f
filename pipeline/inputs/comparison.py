"""Laying datasets on the same axes, and finding the cells in which they differ."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools
from hazardgrid.storage.store import schema


def reindexed(data: xr.Dataset, **axes: Any) -> xr.Dataset:
    return data.reindex(axes, fill_value={name: schema.fill_value(each.dtype) for name, each in data.data_vars.items()})


def differs(first: xr.Dataset, second: xr.Dataset, depth: int, tolerance: float = 0.0) -> Bools:
    """Over the first `depth` axes, where any variable differs."""
    pairs = ((first[name].values, second[name].values) for name in first.data_vars)
    each = (
        ~np.isclose(a, b, rtol=0, atol=tolerance, equal_nan=True).reshape(*a.shape[:depth], -1).all(axis=-1)
        for a, b in pairs
    )
    return np.asarray(np.any(list(each), axis=0))
