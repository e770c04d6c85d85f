"""Summaries of the regime groups: the tables of Weckend (2014) for the user's data, and results by regime."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from hazardgrid._report.data.archive import median
from hazardgrid._report.data.summary import stripes
from hazardgrid._report.data.tables import Table, day, fixed, percent, significant
from hazardgrid._report.plots.archive_plots import through_time
from hazardgrid._report.plots.figures import INK, PERCENT, Picture, colour, panels, picture
from hazardgrid.pipeline.study.tables.regimes import Regimes
from hazardgrid.storage.store.schema import OK, QUOTES, REGIME_CHOICE, meanings
from hazardgrid.storage.store.store import Store, Window

_NAMES_IN_FULL, _NAMES_LISTED = 2, 25
_SHADES = ("#ffffff", "#fde9d0", "#f8c48f", "#ee9a56", "#d1600a")
_THIN = 10  # a state with fewer observations than this describes outliers, not a regime


def _settings(store: Store) -> Regimes | None:
    table = tomllib.loads(store.attrs["study"]).get("regimes")
    return None if table is None else Regimes.model_validate(table)


def known_states(store: Store) -> np.ndarray | None:
    """By (date, entity), the likeliest state as it was known on the day, or -1."""
    settings = _settings(store)
    if settings is None or settings.signal_group not in store.groups:
        return None
    parts = (store.values(settings.signal_group, "filtered", window) for window in stripes(store))
    return np.vstack([np.where(np.isfinite(each[..., 0]), each.argmax(axis=2), -1).astype(np.int8) for each in parts])


def _stressed_shares(store: Store, group: str, name: str) -> np.ndarray:
    """By date, the mean over the names of a probability of the last state."""
    sums, counts = np.zeros((2, store.axis(QUOTES, "date").size))
    for window in stripes(store):
        values = store.values(group, name, window)[..., -1]
        sums[window.dates] += np.nansum(values, axis=1)
        counts[window.dates] += np.isfinite(values).sum(axis=1)
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _with_error(value: float, error: float, digits: int = 3) -> str:
    return significant(value, digits) + (f" ({significant(error, 2)})" if np.isfinite(error) else "")


def _p(value: float) -> str:
    return "< 1e-16" if value < 1e-16 else significant(value, 2)


class RegimeReport:
    def __init__(self, store: Store) -> None:
        self._store, self.counts = store, [int(g.split("/")[1]) for g in store.groups if g.startswith("regimes/")]
        self.entities, self.dates = (store.axis(QUOTES, name).values for name in ("entity", "date"))
        self._choice = store.read(REGIME_CHOICE) if REGIME_CHOICE in store.groups else None
        self.fitted = np.flatnonzero(self._choice["status"].values == OK) if self._choice else np.empty(0, dtype=int)
        self.shown = next((count for count in self.counts if count > 1), 1)
        """The number of states in the overview: the fewest that has a stressed one."""

    def _read(self, count: int, entity: int) -> xr.Dataset:
        return self._store.read(f"regimes/{count}", None, Window(entities=slice(entity, entity + 1))).isel(entity=0)

    def _all(self, name: str) -> Any:
        return self._store.values(f"regimes/{self.shown}", name)

    def sentences(self) -> Iterator[str]:
        if not (self.fitted.size and self._choice):
            return
        chosen = np.bincount(self._choice["bic_states"].values[self.fitted])
        yield f"Regimes: BIC prefers {chosen.argmax()} states for {chosen.max():,} of {self.fitted.size:,} names."
        stds, lasts = self._all("std"), self._all("duration")
        if self.shown > 1 and np.isfinite(stds).any():
            yield (
                f"With {self.shown} states, the stressed one is typically {fixed(median(stds[:, -1] / stds[:, 0]))} "
                "times as "
                f"volatile as the calm one, and lasts {fixed(median(lasts[:, -1]), 0)} steps against "
                f"{fixed(median(lasts[:, 0]), 0)}."
            )
        if stale := np.count_nonzero(self._all("zero_share") > 0.2):
            yield (
                f"For {stale:,} names over 20% of the changes are exactly 0. They were taken for stale quotes, not "
                "for calm."
            )

    def overview(self) -> Table:
        assert self._choice is not None
        data = self._store.read(
            f"regimes/{self.shown}", ["std", "duration", "occupancy", "zero_share", "observations", "gaps", "status"]
        )
        rows, words = [], meanings(data["status"])
        for index, entity in enumerate(self.entities[:_NAMES_LISTED]):
            one = data.isel(entity=index)
            counts = [f"{one[name].item():,}" for name in ("observations", "gaps")] + [
                percent(one["zero_share"].item())
            ]
            states = [" / ".join(significant(each, 3) for each in one[name].values) for name in ("std", "duration")]
            remark = (
                words[one["status"].item()]
                if one["status"] != OK
                else "a state holds outliers only" * bool(one["occupancy"].min() < _THIN)
            )
            rows.append(
                [
                    entity,
                    *counts,
                    *states,
                    *(str(self._choice[name].values[index] or "–") for name in ("aic_states", "bic_states")),
                    remark,
                ]
            )
        more = f", first {_NAMES_LISTED} names" * (self.entities.size > _NAMES_LISTED)
        header = [
            "name",
            "changes",
            "gaps",
            "zeros",
            "std by state",
            "duration by state",
            "states by AIC",
            "by BIC",
            "",
        ]
        return Table(f"Regimes with {self.shown} states{more}", header, rows, "<>>>>>>><")

    def share_picture(self) -> Picture | None:
        if self.fitted.size < 2 or self.shown < 2:
            return None
        figure, axes = panels(1, height=2.3, wide=True)
        series = {"with hindsight (smoothed)": _stressed_shares(self._store, f"regimes/{self.shown}", "smoothed")}
        if (settings := _settings(self._store)) and (group := settings.signal_group) in self._store.groups:
            series["as known on the day (filtered)"] = _stressed_shares(self._store, group, "filtered")
        for index, (label, shares) in enumerate(series.items()):
            axes[0, 0].plot(*through_time(self.dates, shares), color=colour(1 - index), linewidth=1, label=label)
        axes[0, 0].yaxis.set_major_formatter(PERCENT)
        figure.legend(loc="outside upper right", ncols=2)
        return picture(figure, "Share of names in the stressed regime", "")

    def _history(self, entity: int, fits: dict[int, xr.Dataset]) -> Picture:
        shaded = {count: fit for count, fit in fits.items() if count > 1} or fits
        figure, axes = panels(1, rows=len(shaded), height=2.0, wide=True, sharex=True)
        quotes = self._store.read(QUOTES, ["spread_bp"], Window(entities=slice(entity, entity + 1)))["spread_bp"]
        for (count, fit), ax in zip(shaded.items(), axes[:, 0], strict=True):
            known = np.isfinite(fit["path"].values)
            dates, path = self.dates[known], fit["path"].values[known].astype(int)
            ax.plot(*through_time(dates, quotes.sel(tenor=fit.attrs["tenor"]).values[known]), color=INK, linewidth=1)
            shades = [_SHADES[round(3 * state / max(count - 1, 1)) if count < 5 else state] for state in range(count)]
            for state in range(1, count):
                ax.fill_between(
                    dates,
                    0,
                    1,
                    where=path >= state,
                    step="mid",
                    color=shades[state],
                    linewidth=0,
                    transform=ax.get_xaxis_transform(),
                    rasterized=True,
                    zorder=0,
                )
            handles = [
                Patch(facecolor=shade, edgecolor="#8b94a1", label=f"std {significant(std, 3)}")
                for shade, std in zip(shades, fit["std"].values, strict=True)
            ]
            ax.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=count, borderaxespad=0)
            ax.set(title=f"{count} states", ylabel="spread, bp")
            ax.grid(False)
        return picture(
            figure,
            f"{self.entities[entity]}, {day(dates[0])} to {day(dates[-1])}",
            "Shaded by the most likely path, with hindsight.",
        )

    def names_in_full(self) -> Iterator[tuple[Picture, list[Table]]]:
        for entity in self.fitted[:_NAMES_IN_FULL]:
            fits = {count: fit for count in self.counts if (fit := self._read(count, entity))["status"] == OK}
            yield self._history(entity, fits), _tables(fits)


def _tables(fits: dict[int, xr.Dataset]) -> list[Table]:
    first, mixtures, states, criteria = next(iter(fits.values())), [], [], []
    described = [
        [
            name,
            *map(significant, one["summary"].values),
            fixed(one["adf_statistic"].item(), 2),
            _p(one["adf_pvalue"].item()),
        ]
        for name in first["series"].values
        for one in [first.sel(series=name)]
    ]
    for count, fit in fits.items():
        criteria.append(
            [
                str(count),
                *(fixed(fit[name].item()) for name in ("log_likelihood", "aic", "bic")),
                _p(fit["ks_pvalue"].item()),
                percent(fit["best_share"].item()),
            ]
        )
        for state in range(count):
            one, name = fit.isel(state=state), f"{state + 1} of {count}"
            values = [significant(one[f"mixture_{each}"].item(), 3) for each in ("weight", "mean", "std")]
            mixtures.append([name, *values, "" if state else _p(fit["mixture_ks_pvalue"].item())])
            moments = [_with_error(one[each].item(), one[f"{each}_se"].item()) for each in ("mean", "std")]
            moves = [
                " / ".join(fixed(each, digits) for each in one[row].values)
                for row, digits in (("transition", 3), ("generator", 1))
            ]
            states.append([name, *moments, _p(one["state_ks_pvalue"].item()), fixed(one["duration"].item()), *moves])
    return [
        Table(
            "Summary statistics and the augmented Dickey-Fuller test",
            ["", *first["statistic"].values, "ADF t", "p-value"],
            described,
        ),
        Table("Normal mixtures", ["component", "weight", "mean", "std", "KS p-value"], mixtures),
        Table(
            "Regimes, with standard errors",
            ["state", "mean", "std", "KS p-value", "duration", "transition for a step", "generator, per year"],
            states,
        ),
        Table(
            "Number of states", ["states", "log-likelihood", "AIC", "BIC", "KS p-value", "starts at the best"], criteria
        ),
    ]
