"""A store's fits reduced to a few numbers for each curve, and the tables and sentences made of them."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid._report.data.tables import Table, day, fixed, percent, significant
from hazardgrid.storage.store.schema import OK, PENDING, QUOTES, meanings, tenor_label
from hazardgrid.storage.store.store import Store, Window

Cell = tuple[int, int]
Grid = NDArray[Any]

FEW_CURVES = 6
POOR_FIT = 0.15
"""An average relative error above this says that the model cannot take the curve's shape."""

_CURVES_AT_ONCE = 100_000


@dataclasses.dataclass(frozen=True)
class Fits:
    """By (date, entity): the best fit, and the range of the option nearest to the money at about one year."""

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


def _reduce(store: Store, group: str, bands: str | None, window: Window) -> list[Grid]:
    def read(name: str) -> Grid:
        values = store.values(group, name, window)
        return values.astype(np.float32) if values.dtype.kind == "f" else values

    fitted, prices, vols = read("status") == OK, read("reference_price_bp"), read("atm_vol")
    best = [read(name)[..., 0] for name in ("rmse_bp", "arpe", "deterministic", "on_bound", "converged")]
    ends = [end.reduce(values, axis=2) for values in (prices, vols) for end in (np.fmin, np.fmax)]
    option = [read("reference_strike_bp"), prices[..., 0], vols[..., 0], *ends]
    grids = [*best, option[0], *(_band_at_the_money(store, bands, window) if bands else option)]
    return [fitted, *(np.where(fitted, grid, False if grid.dtype == bool else np.nan) for grid in grids)]


def nearest_expiry(store: Store, group: str) -> int:
    """The position of the expiry that is nearest to one year; of dates, the last."""
    expiries = store.axis(group, "expiry").values
    return int(np.argmax(expiries) if expiries.dtype.kind == "M" else np.argmin(np.abs(expiries - 1)))


def _band_at_the_money(store: Store, group: str, window: Window) -> list[Grid]:
    def read(name: str) -> Grid:
        return store.values(group, name, window)[:, :, nearest_expiry(store, group)].astype(np.float32)

    distance = np.nan_to_num(np.abs(read("strike_bp") - read("forward_bp")[..., None]), nan=np.inf)
    names = ("strike_bp", "best_bp", "best_vol", "low_bp", "high_bp", "low_vol", "high_vol")
    return [np.take_along_axis(read(name), distance.argmin(axis=2)[..., None], axis=2)[..., 0] for name in names]


def median(values: Grid) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan


class Archive:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.dates, self.entities = (store.axis(QUOTES, name).values for name in ("date", "entity"))
        self.fits: dict[str, Fits] = {}
        models = [group.split("/")[1] for group in store.groups if group.startswith("fits/")]
        self.banded = bool(models) and all(f"bands/{model}" in store.groups for model in models)
        """Whether ranges are searched bands, rather than those of the solutions that were kept."""
        step = max(_CURVES_AT_ONCE // self.entities.size // store.chunks[0], 1) * store.chunks[0]
        for model in models:
            groups = (f"fits/{model}", f"bands/{model}" if self.banded else None)
            stripes = [_reduce(store, *groups, Window(slice(at, at + step))) for at in range(0, self.dates.size, step)]
            self.fits[model] = Fits(*map(np.concatenate, zip(*stripes, strict=True)))

    @functools.cached_property
    def option(self) -> str:
        """The option whose range is shown."""
        if not self.banded:
            return "1y × 5y payer"
        group = f"bands/{next(iter(self.fits))}"
        terms, expiry = (
            self.store.group_attrs(group),
            self.store.axis(group, "expiry").values[nearest_expiry(self.store, group)],
        )
        return (
            f"{day(expiry) if isinstance(expiry, np.datetime64) else f'{expiry:g}y'} × {terms['tenor']:g}y "
            f"{terms['kind']}"
        )

    def across(self, field: str, combine: Any) -> Grid:
        """One field of all models, combined for each curve."""
        empty = np.full((self.dates.size, self.entities.size), np.nan, dtype=np.float32)
        return functools.reduce(combine, (getattr(fits, field) for fits in self.fits.values()), empty)

    @functools.cached_property
    def level(self) -> Grid:
        """The forward spread of each curve that any model fitted."""
        return self.across("forward", np.fmax)

    @functools.cached_property
    def curves(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.level)))

    def name(self, cell: Cell) -> str:
        return f"{self.entities[cell[1]]}, {day(self.dates[cell[0]])}"

    @functools.cached_property
    def featured(self) -> dict[Cell, str]:
        """The curves to show in full, each with the reason."""
        fitted = np.isfinite(self.level)
        if self.curves <= FEW_CURVES:
            return {(int(row), int(column)): "" for row, column in np.argwhere(fitted)}
        last = int(np.flatnonzero(fitted.any(axis=1))[-1])
        ranked = np.argsort(self.level[last])[: np.count_nonzero(fitted[last])]
        chosen = {
            (last, int(ranked[ranked.size // 2])): "the median name on the last date"
            if ranked.size > 1
            else "the last date"
        }
        picks = (("the widest spread", self.level), ("the worst fit", self.across("arpe", np.fmin)))
        for reason, grid in picks:
            row, column = np.unravel_index(np.nanargmax(grid), grid.shape)
            chosen.setdefault((int(row), int(column)), reason)
        chosen.setdefault((last, int(ranked[0])), "the tightest name on the last date")
        return chosen

    def _range(self, cell: Cell) -> str:
        low, high = (self.across(*each)[cell] for each in (("low_price", np.fmin), ("high_price", np.fmax)))
        vols = (self.across(*each)[cell] for each in (("low_vol", np.fmin), ("high_vol", np.fmax)))
        strike = self.across("strike", np.fmax)[cell]
        return (
            f"at {fixed(strike, 0)} bp anywhere from {fixed(low)} to {fixed(high)} bp, or "
            f"{' to '.join(map(percent, vols))} in vol"
        )

    def conclusions(self) -> list[str]:
        if not self.curves:
            return ["No curve has a fit; the statuses say why."] * bool(self.fits)
        fitting = f"fits that the quotes cannot tell apart price the {self.option}"
        if self.curves <= FEW_CURVES:
            lines = [f"{self.name(cell)}: {fitting} {self._range(cell)}." for cell in self.featured]
        else:
            low, high, low_vol, high_vol = (
                median(self.across(f"{end}_{what}", combine))
                for what in ("price", "vol")
                for end, combine in (("low", np.fmin), ("high", np.fmax))
            )
            lines = [
                f"On the typical curve, {fitting} at the money from {fixed(low)} to {fixed(high)} bp, or "
                f"{percent(low_vol)} to {percent(high_vol)} in vol (medians over {self.curves:,} curves)."
            ]
        errors = {model: median(fits.rmse) for model, fits in self.fits.items() if fits.fitted.any()}
        ranked = ", ".join(f"{model} {fixed(errors[model], 2)} bp" for model in sorted(errors, key=errors.__getitem__))
        lines.append(f"The median error of the best fit (RMSE) is: {ranked}.")
        limits = [
            f"{model} on {count:,} of {np.count_nonzero(fits.fitted):,} curves"
            for model, fits in self.fits.items()
            if (count := np.count_nonzero(fits.deterministic))
        ]
        if limits:
            lines.append(
                f"The best fit is all but deterministic for {' and '.join(limits)}. It prices options near their "
                "intrinsic value, which is no view on volatility: do not quote from it."
            )
        if poor := np.count_nonzero(self.across("arpe", np.fmin) > POOR_FIT):
            lines.append(
                f"On {poor:,} of {self.curves:,} curves no model comes within {POOR_FIT:.0%} of the quotes on average."
            )
        if loose := sum(np.count_nonzero(fits.fitted & ~fits.converged) for fits in self.fits.values()):
            lines.append(
                f"{loose:,} best fits stopped short of the optimiser's tolerance; the store marks them as not "
                "converged."
            )
        return lines

    def overview(self) -> Table:
        """A row for each fit, or for each model where the curves are many."""
        if self.curves > FEW_CURVES:
            return self._by_model()
        rows = []
        for cell in self.featured:
            for model, fits in self.fits.items():
                if fits.fitted[cell]:
                    notes = ["deterministic"] * int(fits.deterministic[cell]) + ["on a bound"] * int(
                        fits.on_bound[cell]
                    )
                    name = self.name(cell) if self.dates.size > 1 else self.entities[cell[1]]
                    errors = [fixed(fits.rmse[cell], 2), percent(fits.arpe[cell], 1)]
                    prices = [
                        fixed(each[cell]) for each in (fits.strike, fits.best_price, fits.low_price, fits.high_price)
                    ]
                    rows.append([name, model, *errors, *prices, ", ".join(notes)])
        header = ["curve", "model", "RMSE bp", "ARPE", "strike", "best fit", "low", "high", "the best fit is"]
        return Table(
            f"Best fits, and the price band of the {self.option} near the money (bp)", header, rows, "<<>>>>>><"
        )

    def _by_model(self) -> Table:
        rows = []
        for model, fits in self.fits.items():
            if count := np.count_nonzero(fits.fitted):
                errors = [
                    fixed(median(fits.rmse), 2),
                    fixed(np.nanquantile(fits.rmse, 0.95), 2),
                    percent(median(fits.arpe), 1),
                ]
                shares = [percent(np.count_nonzero(flag) / count) for flag in (fits.deterministic, fits.on_bound)]
                vols = [percent(median(each)) for each in (fits.low_vol, fits.high_vol)]
                rows.append([model, f"{count:,}", *errors, *shares, *vols])
        header = ["model", "fits", "RMSE bp", "95% RMSE", "ARPE", "deterministic", "on a bound", "low vol", "high vol"]
        return Table("Medians over the curves; the vols are the ends of the at-the-money band", header, rows)

    def worst_fits(self, most: int = 10) -> Table:
        least = np.nan_to_num(self.across("arpe", np.fmin), nan=-1)
        rows = []
        for flat in np.argsort(-least, axis=None, kind="stable")[: min(most, self.curves)]:
            cell = divmod(int(flat), self.entities.size)
            errors = [f"{significant(fits.rmse[cell], 3)} ({percent(fits.arpe[cell])})" for fits in self.fits.values()]
            rows.append([self.name(cell), fixed(self.level[cell]), *errors])
        return Table("The worst fits: RMSE in bp (ARPE)", ["curve", "forward bp", *self.fits], rows)


def remarks(store: Store, kind: str) -> list[str]:
    """The "notes" or "warnings" about the inputs."""
    return str(store.group_attrs(QUOTES)[kind]).splitlines()


_NOTHING_DUE = ("not scheduled", "nothing to score", "meets every curve")
"""Statuses that are no failure."""


def status_table(store: Store) -> Table:
    """For each group, how many curves ended in which way, with the first of each failure."""
    rows = []
    for group in (group for group in store.groups if "status" in store.variables(group)):
        status = store.read(group, ["status"])["status"]
        words, counts = meanings(status), np.bincount(status.values.ravel(), minlength=OK + 1)
        counts[[code for code, word in words.items() if word in _NOTHING_DUE and code < counts.size]] = 0
        reasons = []
        for code in np.flatnonzero(counts[OK + 1 :]) + OK + 1:
            cell = np.unravel_index(np.argmax(status.values == code), status.shape)
            labels = {dim: status[dim].values[at] for dim, at in zip(status.dims, cell, strict=True)}
            first = ", ".join(day(labels[dim]) if dim == "date" else str(labels[dim]) for dim in reversed(labels))
            if "failed_tenor" in store.variables(group):
                tenor = store.values(group, "failed_tenor", Window(*(slice(at, at + 1) for at in cell))).item()
                first += f" at {tenor_label(tenor)}" if tenor >= 0 else ""
            reasons.append(f"{counts[code]:,} {words[int(code)]} (first: {first})")
        rows.append(
            [group, f"{counts[OK]:,}", f"{counts[PENDING]:,}", f"{counts[OK + 1 :].sum():,}", "; ".join(reasons)]
        )
    return Table("Curves, names or dates by status", ["group", "done", "pending", "failed", "why"], rows, "<>>><")


def check_sentences(store: Store) -> list[str]:
    """How the prices of a second engine compare with those of the first."""
    tallies: dict[str, list[float]] = {}
    for group in (group for group in store.groups if group.startswith("checks/")):
        _, method, model = group.split("/")
        if (main := f"swaptions/{model}") not in store.groups:
            continue
        tally = tallies.setdefault(f"{method} against {store.group_attrs(main)['method']}", [0, 0, 0])
        for window in store.windows():
            (first, first_error), (second, second_error) = (
                [store.values(each, name, window) for name in ("price_bp", "stderr_bp")] for each in (main, group)
            )
            error = np.hypot(first_error, second_error)
            gaps = (np.abs(first - second) / np.maximum(error, 1e-6))[np.isfinite(first + second)]
            tally[:] = (tally[0] + gaps.size, tally[1] + np.count_nonzero(gaps <= 1.96), gaps.max(initial=tally[2]))
    return [
        f"Engine check, {pair}: {percent(inside / count, 1)} of {count:,} prices agree within the 95% interval; "
        f"the largest gap is {largest:.1f} standard errors."
        for pair, (count, inside, largest) in tallies.items()
        if count
    ]
