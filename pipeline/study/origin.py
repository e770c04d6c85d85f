"""Where a study's inputs are: the folder that its paths start from, and the tables that came with it in memory."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hazardgrid.models.market.discount import Rates
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.storage.reading.cells.sources import Source, as_list

_TABLES = (pd.DataFrame, pd.Series)
_READ = (xr.Dataset, xr.DataArray, Rates)
_INPUTS = ("quotes", "options", "caps", "positions", "rates")
_TAKE_DATASETS = {"quotes": xr.Dataset | xr.DataArray, "options": xr.Dataset, "caps": xr.Dataset, "rates": Rates}


def label(key: str, number: int = 1) -> str:
    """What stands in a study's `path` for an object in memory."""
    return f"<{key} in memory>" if number == 1 else f"<{key} in memory, part {number}>"


@dataclasses.dataclass(frozen=True)
class Origin:
    folder: Path = Path()
    attached: dict[str, Any] = dataclasses.field(default_factory=dict)
    """By their labels."""

    def given(self, paths: Sequence[str]) -> list[Path | Source]:
        """For a reader."""
        return [
            Source(Path(path), True, frame=pd.DataFrame(self.attached[path]))
            if path in self.attached
            else self._file(path)
            for path in paths
        ]

    def ready(self, paths: Sequence[str]) -> Any:
        """The Dataset or the `Rates` that these paths stand for, which needs no reader; otherwise None."""
        return self.attached[paths[0]] if isinstance(self.attached.get(paths[0]), _READ) else None

    def _file(self, path: str) -> Path:
        """A study that was written on Windows may part its folders with backslashes."""
        if path.startswith("<") and " in memory" in path:
            raise StudyError(f"{path}: the study was run with an object in memory; run it again with that object")
        written, portable = (self.folder / Path(each).expanduser() for each in (path, path.replace("\\", "/")))
        return written if os.path.lexists(written) or ":" in path else portable


def _detached_paths(key: str, given: Any, attached: dict[str, Any]) -> Any:
    items = [given] if isinstance(given, _READ) else as_list(given)
    paths = []
    for number, item in enumerate(items, 1):
        if isinstance(item, _READ) and not (len(items) == 1 and isinstance(item, _TAKE_DATASETS.get(key, ()))):
            raise StudyError(f"{key}: cannot be {'several of ' * (len(items) > 1)}a {type(item).__name__}")
        if isinstance(item, _TABLES + _READ):
            attached[label(key, number)], item = item, label(key, number)
        paths.append(os.fspath(item) if isinstance(item, os.PathLike) else item)
    return paths if isinstance(given, list | tuple) or len(paths) != 1 else paths[0]


def detached(study: Mapping[str, Any], attached: dict[str, Any]) -> dict[str, Any]:
    """The study with labels in place of its DataFrames, Datasets and rates, which go into `attached`.

    An input may be a table with a `path`, or just that path.
    """
    plain = dict(study)
    if isinstance(plain.get("rate"), (*_TABLES, *_READ, os.PathLike)) and plain.get("rates") is None:
        plain["rates"] = plain.pop("rate")
    for key in (key for key in _INPUTS if plain.get(key) is not None):
        table = (
            dict(plain[key])
            if isinstance(plain[key], Mapping) and not isinstance(plain[key], _READ)
            else {"path": plain[key]}
        )
        if "path" in table:
            table["path"] = _detached_paths(key, table["path"], attached)
        plain[key] = table
    if isinstance(plain.get("market"), Mapping):
        plain["market"] = detached(plain["market"], attached)
    return plain
