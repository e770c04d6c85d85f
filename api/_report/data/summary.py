"""A store's fits, read a stripe of dates at a time and reduced to summaries whose size does not grow with it."""

from __future__ import annotations

import collections
import dataclasses
import functools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.store.schema import GRID, OK, QUOTES
from hazardgrid.storage.store.store import Store, Window

Cell = tuple[int, int]
Grid = NDArray[Any]

FEW_CURVES = 6
POOR_FIT = 0.15
"""An average relative error above this says that the model cannot take the curve's shape."""
WORST_SHOWN = 10
MOST_POINTS = 500
"""Of a line through time."""
ALL = ""
"""In place of a model's name: over all models."""

_CURVES_AT_ONCE = 100_000
_MOST_KEPT = 100_000


@dataclasses.dataclass(frozen=True)
class Fits:
    """By (date, entity) or for one curve: the best fit, and the range of the option nearest to 1 year at the money."""

    fitted: Grid
    rmse: Grid
    arpe: Grid
    deterministic: Grid
    on_bound: Grid
    converged: Grid
    forward: Grid
    strike: Grid
    best_price: Grid
    best_vol: Grid
    low_price: Grid
    high_price: Grid
    low_vol: Grid
    high_vol: Grid

    def at(self, cell: Any) -> Fits:
        return Fits(*(each[cell] for each in vars(self).values()))


def across(fits: Mapping[str, Fits], field: str) -> Grid:
    """One field of all models: the least error or low end, and else the highest."""
    combine = np.fmin if field.startswith(("low", "arpe")) else np.fmax
    return np.asarray(combine.reduce([getattr(each, field) for each in fits.values()]))


def nearest_expiry(store: Store, group: str) -> int:
    """The position of the expiry that is nearest to one year; of dates, the last."""
    expiries = store.axis(group, "expiry").values
    return int(np.argmax(expiries) if expiries.dtype.kind == "M" else np.argmin(np.abs(expiries - 1)))


def _band_at_the_money(store: Store, group: str, window: Window) -> list[Grid]:
    @functools.cache
    def read(name: str) -> Grid:
        return store.values(group, name, window)[:, :, nearest_expiry(store, group)].astype(np.float32)

    distance = np.nan_to_num(np.abs(read("strike_bp") - read("forward_bp")[..., None]), nan=np.inf)
    names = ("strike_bp", "best_bp", "best_vol", "low_bp", "high_bp", "low_vol", "high_vol")
    return [np.take_along_axis(read(name), distance.argmin(axis=2)[..., None], axis=2)[..., 0] for name in names]


def _read_fits(store: Store, model: str, banded: bool, window: Window) -> Fits:
    def read(name: str) -> Grid:
        values = store.values(f"fits/{model}", name, window)
        return values.astype(np.float32) if values.dtype.kind == "f" else values

    fitted, forward = read("status") == OK, read("reference_strike_bp")
    best = [read(name)[..., 0] for name in ("rmse_bp", "arpe", "deterministic", "on_bound", "converged")]
    if banded:
        option = _band_at_the_money(store, f"bands/{model}", window)
    else:
        prices, vols = read("reference_price_bp"), read("atm_vol")
        ends = [end.reduce(values, axis=2) for values in (prices, vols) for end in (np.fmin, np.fmax)]
        option = [forward, prices[..., 0], vols[..., 0], *ends]
    grids = (*best, forward, *option)
    return Fits(fitted, *(np.where(fitted, grid, False if grid.dtype == bool else np.nan) for grid in grids))


def stripes(store: Store, multiple: int = 1) -> Iterator[Window]:
    """All dates, a `multiple` of so many at a time."""
    dates, names = (store.axis(QUOTES, name).size for name in GRID)
    step = max(_CURVES_AT_ONCE // names // store.chunks[0], 1) * store.chunks[0]
    step += -step % multiple
    return (Window(slice(first, first + step)) for first in range(0, dates, step))


def name_groups(store: Store) -> Iterator[Window]:
    """All dates of some names at a time."""
    dates, names = (store.axis(QUOTES, name).size for name in GRID)
    step = max(_CURVES_AT_ONCE // dates // store.chunks[1], 1) * store.chunks[1]
    return (Window(entities=slice(first, first + step)) for first in range(0, names, step))


class Distribution:
    """Quantiles of a stream of numbers. They are exact up to `_MOST_KEPT` numbers.

    Beyond, the numbers give way to evenly spaced quantiles. Each time that moves a rank by 1 in 100,000 at most.
    """

    def __init__(self) -> None:
        self._values: Grid = np.empty(0, dtype=np.float32)
        self._count = 0

    def add(self, values: Grid) -> None:
        fresh = values[np.isfinite(values)]
        if not fresh.size:
            return
        weights = np.append(np.full(self._values.size, self._count / max(self._values.size, 1)), np.ones(fresh.size))
        self._values, self._count = np.append(self._values, fresh), self._count + fresh.size
        if self._count > _MOST_KEPT:
            order, kept = np.argsort(self._values), _MOST_KEPT // 2
            ranks = (np.arange(kept) + 0.5) * (self._count / kept)
            self._values = self._values[order[np.cumsum(weights[order]).searchsorted(ranks)]]

    def quantile(self, share: float | Grid = 0.5) -> Any:
        return np.quantile(self._values, share) if self._count else np.full(np.shape(share), np.nan)[()]


def medians_of_runs(grid: Grid, run: int) -> list[float]:
    """Over the names and over each `run` of dates."""
    values = np.full((-(-len(grid) // run) * run, *grid.shape[1:]), np.nan)
    values[: len(grid)] = grid
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a date may have no fit
        return list(np.nanmedian(values.reshape(len(values) // run, -1), axis=1))


class Summary:
    """Counts, distributions and series go by (model, field). Only the curves that may be shown are kept whole."""

    def __init__(self, store: Store, models: Iterable[str], banded: bool) -> None:
        self.models, dates = list(models), store.axis(QUOTES, "date").size
        self.run = 1 << ((dates - 1) // MOST_POINTS).bit_length()
        """The dates in one point of a series; a power of two, like the dates in a chunk."""
        self.counts = collections.Counter[tuple[str, str]]()
        self.distributions = collections.defaultdict[tuple[str, str], Distribution](Distribution)
        self.series = collections.defaultdict[tuple[str, str], list[float]](list)
        self.curves: dict[Cell, dict[str, Fits]] = {}
        self.first: list[Cell] = []
        self.worst: list[Cell] = []
        self.widest: list[Cell] = []
        self.latest: list[Cell] = []
        """On the last date with fits: the tightest name, and the median one if that is another."""
        for window in stripes(store, self.run) if self.models else ():
            fits = {model: _read_fits(store, model, banded, window) for model in self.models}
            self._measure(fits)
            self._pick(fits, window.dates.start)

    def _measure(self, fits: Mapping[str, Fits]) -> None:
        level = across(fits, "forward")
        self.counts[ALL, "fitted"] += int(np.count_nonzero(np.isfinite(level)))
        self.counts[ALL, "poor"] += int(np.count_nonzero(across(fits, "arpe") > POOR_FIT))
        self.series[ALL, "forward"] += medians_of_runs(level, self.run)
        for field in ("low_price", "high_price", "low_vol", "high_vol"):
            self.distributions[ALL, field].add(across(fits, field))
        for model, each in fits.items():
            self.counts[ALL, "loose"] += int(np.count_nonzero(each.fitted & ~each.converged))
            for field in ("fitted", "deterministic", "on_bound"):
                self.counts[model, field] += int(np.count_nonzero(getattr(each, field)))
            for field in ("rmse", "arpe", "low_vol", "high_vol"):
                self.distributions[model, field].add(getattr(each, field))
            self.distributions[model, "width"].add(np.nan_to_num(each.high_vol - each.low_vol)[each.fitted])
            for field in ("rmse", "low_vol", "best_vol", "high_vol"):
                self.series[model, field] += medians_of_runs(getattr(each, field), self.run)

    def _pick(self, fits: Mapping[str, Fits], first_row: int) -> None:
        level = across(fits, "forward")
        if not (fitted := np.argwhere(np.isfinite(level))).size:
            return

        def keep(cells: Iterable[Any]) -> list[Cell]:
            kept = {
                (first_row + int(row), int(column)): {model: each.at((row, column)) for model, each in fits.items()}
                for row, column in cells
            }
            self.curves |= kept
            return list(kept)

        def highest(earlier: list[Cell], field: str, count: int) -> list[Cell]:
            fresh = keep(fitted[np.argsort(-across(fits, field)[*fitted.T], kind="stable")[:count]])
            return sorted(earlier + fresh, key=lambda cell: -float(across(self.curves[cell], field)))[:count]

        self.first = (self.first + keep(fitted[:FEW_CURVES]))[:FEW_CURVES]
        self.worst, self.widest = highest(self.worst, "arpe", WORST_SHOWN), highest(self.widest, "forward", 1)
        last = fitted[fitted[:, 0] == fitted[-1, 0]]
        self.latest = keep(last[np.argsort(level[*last.T], kind="stable")[[0, len(last) // 2]]])
        self.curves = {cell: self.curves[cell] for cell in (*self.first, *self.worst, *self.widest, *self.latest)}
