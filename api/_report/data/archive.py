"""The tables and sentences about a whole archive, made of its summary."""

from __future__ import annotations

import collections
import functools

import numpy as np
import xarray as xr

from hazardgrid._report.data.summary import (
    ALL,
    FEW_CURVES,
    POOR_FIT,
    Cell,
    Grid,
    Summary,
    across,
    nearest_expiry,
    stripes,
)
from hazardgrid._report.data.tables import Table, day, fixed, percent, significant
from hazardgrid.pipeline.stages.bands import locally_searched
from hazardgrid.pipeline.stages.fitting.case import FitStatus
from hazardgrid.storage.store.schema import OK, PENDING, QUOTES, meanings, tenor_label
from hazardgrid.storage.store.store import Store, Window


def median(values: Grid) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan


class Archive:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.dates, self.entities = (store.axis(QUOTES, name).values for name in ("date", "entity"))
        self.models = [group.split("/")[1] for group in store.groups if group.startswith("fits/")]
        self.banded = bool(self.models) and all(f"bands/{model}" in store.groups for model in self.models)
        """Whether ranges are searched bands, rather than those of the solutions that were kept."""
        self.summary = Summary(store, self.models, self.banded)
        self.curves = self.summary.counts[ALL, "fitted"]
        """How many any model has fitted."""
        self.fitted = {model: count for model in self.models if (count := self.summary.counts[model, "fitted"])}

    @functools.cached_property
    def option(self) -> str:
        """The option whose range is shown."""
        if not self.banded:
            return "1y × 5y payer"
        group = f"bands/{self.models[0]}"
        terms, expiry = (
            self.store.group_attrs(group),
            self.store.axis(group, "expiry").values[nearest_expiry(self.store, group)],
        )
        return (
            f"{day(expiry) if isinstance(expiry, np.datetime64) else f'{expiry:g}y'} × {terms['tenor']:g}y "
            f"{terms['kind']}"
        )

    def _quantile(self, model: str, field: str, share: float = 0.5) -> float:
        return float(self.summary.distributions[model, field].quantile(share))

    def name(self, cell: Cell) -> str:
        return f"{self.entities[cell[1]]}, {day(self.dates[cell[0]])}"

    @functools.cached_property
    def featured(self) -> dict[Cell, str]:
        """The curves to show in full, each with the reason."""
        summary = self.summary
        if self.curves <= FEW_CURVES:
            return dict.fromkeys(summary.first, "")
        chosen = {summary.latest[-1]: "the median name on the last date" if summary.latest[1:] else "the last date"}
        chosen.setdefault(summary.widest[0], "the widest spread")
        chosen.setdefault(summary.worst[0], "the worst fit")
        chosen.setdefault(summary.latest[0], "the tightest name on the last date")
        return chosen

    def _range(self, cell: Cell) -> str:
        fields = ("strike", "low_price", "high_price", "low_vol", "high_vol")
        strike, low, high, *vols = (float(across(self.summary.curves[cell], field)) for field in fields)
        return (
            f"at {fixed(strike, 0)} bp anywhere from {fixed(low)} to {fixed(high)} bp, or "
            f"{' to '.join(map(percent, vols))} in vol"
        )

    def _why_no_fit(self) -> str:
        codes = {
            code
            for model in self.models
            for window in stripes(self.store)
            for code in np.unique(self.store.values(f"fits/{model}", "status", window)).tolist()
        }
        if codes - {FitStatus.NO_QUOTES} != {FitStatus.TOO_FEW_TENORS}:
            return "No curve has a fit; the statuses say why."
        return (
            "The curves have fewer tenors than a curve model has parameters, so there are no fits or bands. "
            "Marks need neither; a study with models = [] and a [marks] table skips them."
        )

    def conclusions(self) -> list[str]:
        if not self.curves:
            return [self._why_no_fit()] if self.models else []
        fitting = f"fits that the quotes cannot tell apart price the {self.option}"
        if self.curves <= FEW_CURVES:
            lines = [f"{self.name(cell)}: {fitting} {self._range(cell)}." for cell in self.featured]
        else:
            fields = ("low_price", "high_price", "low_vol", "high_vol")
            low, high, low_vol, high_vol = (self._quantile(ALL, field) for field in fields)
            lines = [
                f"On the typical curve, {fitting} at the money from {fixed(low)} to {fixed(high)} bp, or "
                f"{percent(low_vol)} to {percent(high_vol)} in vol (medians over {self.curves:,} curves)."
            ]
        errors = {model: self._quantile(model, "rmse") for model in self.fitted}
        ranked = ", ".join(f"{model} {fixed(errors[model], 2)} bp" for model in sorted(errors, key=errors.__getitem__))
        lines.append(f"The median error of the best fit (RMSE) is: {ranked}.")
        limits = [
            f"{model} on {count:,} of {fitted:,} curves"
            for model, fitted in self.fitted.items()
            if (count := self.summary.counts[model, "deterministic"])
        ]
        if limits:
            lines.append(
                f"The best fit is all but deterministic for {', '.join(limits)}. It prices options near their "
                "intrinsic value, which is no view on volatility: do not quote from it."
            )
        if poor := self.summary.counts[ALL, "poor"]:
            lines.append(
                f"On {poor:,} of {self.curves:,} curves no model comes within {POOR_FIT:.0%} of the quotes on average."
            )
        if loose := self.summary.counts[ALL, "loose"]:
            lines.append(f"Best fits that the optimiser left unfinished, and marked as not converged: {loose:,}.")
        return lines

    def overview(self) -> Table:
        """A row for each fit, or for each model where the curves are many."""
        if self.curves > FEW_CURVES:
            return self._by_model()
        rows = []
        for cell in self.featured:
            for model, fit in self.summary.curves[cell].items():
                if fit.fitted:
                    notes = ["deterministic"] * int(fit.deterministic) + ["on a bound"] * int(fit.on_bound)
                    name = self.name(cell) if self.dates.size > 1 else self.entities[cell[1]]
                    prices = [fixed(each) for each in (fit.strike, fit.best_price, fit.low_price, fit.high_price)]
                    rows.append([name, model, fixed(fit.rmse, 2), percent(fit.arpe, 1), *prices, ", ".join(notes)])
        header = ["curve", "model", "RMSE bp", "ARPE", "strike", "best fit", "low", "high", "the best fit is"]
        return Table(
            f"Best fits, and the price band of the {self.option} near the money (bp)", header, rows, "<<>>>>>><"
        )

    def _by_model(self) -> Table:
        rows = []
        for model, count in self.fitted.items():
            errors = [fixed(self._quantile(model, "rmse", share), 2) for share in (0.5, 0.95)]
            shares = [percent(self.summary.counts[model, flag] / count) for flag in ("deterministic", "on_bound")]
            vols = [percent(self._quantile(model, field)) for field in ("low_vol", "high_vol")]
            rows.append([model, f"{count:,}", *errors, percent(self._quantile(model, "arpe"), 1), *shares, *vols])
        header = ["model", "fits", "RMSE bp", "95% RMSE", "ARPE", "deterministic", "on a bound", "low vol", "high vol"]
        return Table(
            "Best fits: median errors, shares of the curves, and median ends of the at-the-money band", header, rows
        )

    def worst_fits(self) -> Table:
        rows = []
        for cell in self.summary.worst:
            fits = self.summary.curves[cell]
            errors = [f"{significant(fit.rmse, 3)} ({percent(fit.arpe)})" for fit in fits.values()]
            rows.append([self.name(cell), fixed(float(across(fits, "forward"))), *errors])
        return Table("The worst fits: RMSE in bp (ARPE)", ["curve", "forward bp", *self.models], rows)


def remarks(store: Store, kind: str) -> list[str]:
    """The "notes" or "warnings" about the inputs."""
    return str(store.group_attrs(QUOTES)[kind]).splitlines()


_NOTHING_DUE = ("not scheduled", "nothing to score", "meets every curve")
"""Statuses that are no failure."""


def _first_with(store: Store, group: str, status: xr.DataArray, code: int, window: Window) -> str:
    """The first cell with this code in a `window` of the group."""
    cell = dict(zip(status.dims, np.unravel_index(np.argmax(status.values == code), status.shape), strict=True))
    labels = {dim: status[dim].values[at] for dim, at in cell.items()}
    first = ", ".join(day(labels[dim]) if dim == "date" else str(labels[dim]) for dim in reversed(labels))
    if "failed_tenor" in store.variables(group):
        tenor = store.values(group, "failed_tenor", window)[tuple(cell.values())]
        first += f" at {tenor_label(tenor)}" if tenor >= 0 else ""
    return first


def band_warnings(store: Store) -> list[str]:
    """That the store holds bands of the local search, if it does."""
    if not (groups := locally_searched(store)):
        return []
    return [
        f"The bands that release 0.1.0 put in {', '.join(groups)} came from a local search, and may be too narrow. "
        "Run the study once with --recompute to redo them; with the same settings nothing else changes."
    ]


def status_table(store: Store) -> Table:
    """For each group, how many curves ended in which way, with the first of each failure."""
    rows = []
    for group in (group for group in store.groups if "status" in store.variables(group)):
        counts, reasons = collections.Counter[int](), dict[int, str]()
        for window in stripes(store):
            status = store.read(group, ["status"], window)["status"]
            counts.update({code: count for code, count in enumerate(np.bincount(status.values.ravel())) if count})
            for code in counts.keys() - reasons.keys() - {PENDING, OK}:
                if (word := meanings(status)[code]) not in _NOTHING_DUE:
                    reasons[code] = f"{word} (first: {_first_with(store, group, status, code, window)})"
            if "date" not in status.dims:
                break
        why = "; ".join(f"{counts[code]:,} {reasons[code]}" for code in sorted(reasons))
        rows.append([group, *(f"{sum(counts[code] for code in codes):,}" for codes in ([OK], [PENDING], reasons)), why])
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
