"""Regime models of each entity's whole history: `regimes/<states>` and `regime_choice`."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import expm

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.history.regimes import fit as em, statistics
from hazardgrid.models.history.regimes.hamilton import FIRST
from hazardgrid.models.history.regimes.observations import Observations, from_levels
from hazardgrid.models.market.days import to_days
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.markov import regime_generator, stationary
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.study.tables.regimes import Regimes
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, QUOTES, REGIME_CHOICE, values_of


class RegimeStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_QUOTES = 2
    TOO_FEW_CHANGES = 3
    """Fewer than five observed changes for each parameter."""
    CONSTANT_SERIES = 4
    COLLAPSED_STATE = 5
    """In every optimum a state stands for one recurring value; fewer states may do."""
    NOT_CONVERGED = 6
    NOT_FINITE = 7
    CRASHED = schema.CRASHED


_ENTITY, _STATE, _SERIES = ("entity",), ("entity", "state"), ("entity", "series")
_BY_STATE = ("mean", "std", "mean_se", "std_se", "initial", "stationary", "duration", "occupancy", "state_ks_pvalue")
_BY_ENTITY = (
    "log_likelihood",
    "aic",
    "bic",
    "best_share",
    "ks_pvalue",
    "generator_error",
    "zero_share",
    "steps_per_year",
)
LAYOUT: schema.Layout = {
    **dict.fromkeys((*_BY_STATE, "mixture_weight", "mixture_mean", "mixture_std"), (_STATE, float)),
    **dict.fromkeys((*_BY_ENTITY, "mixture_log_likelihood", "mixture_ks_pvalue"), (_ENTITY, float)),
    **dict.fromkeys(("transition", "transition_se", "generator"), ((*_STATE, "next_state"), float)),
    **dict.fromkeys(("filtered", "smoothed"), ((*GRID, "state"), float)),
    "path": (GRID, np.float32),
    "summary": ((*_SERIES, "statistic"), float),
    **dict.fromkeys(("adf_statistic", "adf_pvalue"), (_SERIES, float)),
    **dict.fromkeys(("observations", "gaps", "iterations"), (_ENTITY, np.int32)),
    "converged": (_ENTITY, bool),
    "status": (_ENTITY, RegimeStatus),
}
_STEPS_A_TASK = 300_000  # steps × states × starts; about half a second


def blank_regimes(layout: schema.Layout, states: int, axes: Mapping[str, Any], unit: str) -> xr.Dataset:
    extra_axes = {
        "state": range(states),
        "next_state": range(states),
        "series": ["level", "change"],
        "statistic": statistics.STATISTICS,
    }
    used = {dim for dims, _ in layout.values() for dim in dims}
    data = schema.blank(layout, {name: labels for name, labels in (dict(axes) | extra_axes).items() if name in used})
    for name in {"mean", "std", "mean_se", "std_se", "mixture_mean", "mixture_std"} & set(layout):
        data[name].attrs["units"] = unit
    return data


def history_of(quotes: xr.Dataset, settings: Regimes, column: int) -> tuple[Ints, Ints, Floats]:
    """Rows, days and spreads of one entity's quotes at the study's tenor."""
    spreads = quotes["spread_bp"].values[:, column, quotes["tenor"].values == settings.tenor].ravel()
    rows = np.flatnonzero(spreads > 0)
    return rows, to_days("date", quotes["date"].values[rows]), spreads[rows]


def status_of(outcome: em.RegimeFit | em.Obstacle) -> RegimeStatus:
    if isinstance(outcome, em.Obstacle):
        return RegimeStatus[outcome.name]
    return RegimeStatus.OK if outcome.converged else RegimeStatus.NOT_CONVERGED


def record_regimes(
    out: dict[str, Any],
    column: int,
    rows: Ints,
    data: Observations,
    levels: Floats,
    settings: Regimes,
    table: Floats | None = None,
) -> None:
    """Fit one series, unless `table` has the ends of its starts already. Its changes belong to `rows`."""
    states = out["state"].size
    for index, values in enumerate((levels, data.seen)):
        out["summary"][column, index] = statistics.summary(values)
        out["adf_statistic"][column, index], out["adf_pvalue"][column, index] = statistics.dickey_fuller(
            values, settings.adf_lags
        )
    given = {
        "observations": data.seen.size,
        "gaps": data.gaps,
        "zero_share": data.zero_share,
        "steps_per_year": data.steps_per_year,
    }
    fit = (
        em.fit_series(data, states, settings.starts, settings.seed, settings.iterations)
        if table is None
        else em.best_fit(data, table, states)
    )
    given["status"] = status_of(fit)
    if isinstance(fit, em.RegimeFit) and fit.converged:
        given |= _chain(fit) | _mixture(data, states, settings.seed)
        out["filtered"][rows, column], out["smoothed"][rows, column] = fit.probabilities[:, data.places]
        out["path"][rows, column] = fit.likeliest_path()[data.places]
    for name, value in given.items():
        out[name][column] = value


def _chain(fit: em.RegimeFit) -> dict[str, Any]:
    data, count, shares = fit.data, em.parameter_count(fit.std.size), stationary(fit.transition)
    weights, generator = (
        fit.probabilities[1, np.isfinite(data.changes)],
        regime_generator(fit.transition, data.steps_per_year),
    )
    within = [
        (data.seen[weights.argmax(axis=1) == i], np.ones(1), fit.mean[[i]], fit.std[[i]]) for i in range(shares.size)
    ]
    with np.errstate(divide="ignore"):
        duration = 1 / (1 - np.diag(fit.transition))
    return dict(zip(("mean_se", "std_se", "transition_se"), fit.standard_errors(), strict=True)) | {
        **{
            name: getattr(fit, name)
            for name in ("mean", "std", "transition", "log_likelihood", "converged", "iterations", "best_share")
        },
        "initial": fit.theta[:, FIRST],
        "stationary": shares,
        "duration": duration,
        "occupancy": weights.sum(axis=0),
        "aic": 2 * count - 2 * fit.log_likelihood,
        "bic": math.log(data.seen.size) * count - 2 * fit.log_likelihood,
        "generator": generator,
        "generator_error": np.abs(expm(generator / data.steps_per_year) - fit.transition).max(),
        "ks_pvalue": statistics.kolmogorov_smirnov(data.seen, weights.mean(axis=0), fit.mean, fit.std),
        "state_ks_pvalue": [statistics.kolmogorov_smirnov(*each) for each in within],
    }


def _mixture(data: Observations, states: int, seed: int) -> dict[str, Any]:
    table = em.run_starts(data, em.starts_for(data, states, WIDTH, seed, mixture=True), mixture=True, iterations=1000)
    fit = em.best_fit(data, table, states)
    if isinstance(fit, em.Obstacle) or not fit.converged:
        return {}
    mixture = {"weight": fit.transition[0], "mean": fit.mean, "std": fit.std}
    mixture |= {"ks_pvalue": np.array(statistics.kolmogorov_smirnov(data.seen, *mixture.values()))}
    return {f"mixture_{name}": value for name, value in mixture.items()} | {
        "mixture_log_likelihood": fit.log_likelihood
    }


@dataclasses.dataclass(frozen=True, eq=False)
class RegimeStage(Stage):
    states: int
    regimes: Regimes

    whole_history, uses_market = True, False

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"regimes/{self.states}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {QUOTES: ["spread_bp"]}

    def settings(self) -> dict[str, Any]:
        used = self.regimes.model_dump(include={"tenor", "transform", "starts", "iterations", "adf_lags", "seed"})
        return {f"regimes.{key}": value for key, value in used.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        data = blank_regimes(LAYOUT, self.states, {name: quotes[name].variable for name in GRID}, self.regimes.unit)
        return {self.writes[0]: data.assign_attrs(tenor=self.regimes.tenor, transform=self.regimes.transform)}

    def seconds_per_cell(self) -> float:
        return 2e-7 * self.regimes.starts * self.states**3

    def count_parts(self, block: Block) -> int:
        batches = np.count_nonzero(block.todo.any(axis=0)) * math.ceil(self.regimes.starts / WIDTH)
        return min(math.ceil(int(block.todo.sum()) * self.states * self.regimes.starts / _STEPS_A_TASK), int(batches))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[tuple[int, int], Floats]:
        """Every `parts`-th batch of eight starts, over all the entities."""
        terms, tables = self.regimes, {}
        fitting = [(column, data) for column, _, _, data in self._series(block) if not em.obstacle(data, self.states)]
        for column, data, first in [(*each, first) for each in fitting for first in range(0, terms.starts, WIDTH)][
            part::parts
        ]:
            starts = em.starts_for(data, self.states, terms.starts, terms.seed)[first : first + WIDTH]
            tables[column, first] = em.run_starts(data, starts, iterations=terms.iterations)
        return tables

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, done = self.blank(block.quotes), {key: table for part in parts for key, table in part.items()}
        out = values_of(groups[self.writes[0]])
        out["status"][:] = RegimeStatus.NO_QUOTES
        for column, rows, levels, data in self._series(block):
            tables = [done[key] for key in sorted(done) if key[0] == column]
            record_regimes(
                out, column, rows[1:], data, levels, self.regimes, np.concatenate(tables) if tables else None
            )
        return groups

    def _series(self, block: Block) -> Iterator[tuple[int, Ints, Floats, Observations]]:
        for column in np.flatnonzero(block.todo.any(axis=0)).tolist():
            rows, days, levels = history_of(block.quotes, self.regimes, column)
            if rows.size:
                yield column, rows, levels, from_levels(days, levels, self.regimes.transform)


def choose_states(fits: Mapping[int, xr.Dataset], entities: xr.Variable) -> xr.Dataset:
    """Each criterion for each number of states, and the number at which it is least."""
    layout = dict.fromkeys(("aic", "bic"), (("entity", "states"), float)) | dict.fromkeys(
        ("aic_states", "bic_states"), (_ENTITY, np.int8)
    )
    data = schema.blank({**layout, "status": (_ENTITY, RegimeStatus)}, {"entity": entities, "states": list(fits)})
    out = values_of(data)
    for name in ("aic", "bic"):
        out[name][:] = np.transpose([each[name].values for each in fits.values()])
        out[f"{name}_states"][:] = out["states"][np.nan_to_num(out[name], nan=np.inf).argmin(axis=1)] * np.isfinite(
            out[name]
        ).any(axis=1)
    out["status"][:] = np.min([each["status"].values for each in fits.values()], axis=0)
    return data


@dataclasses.dataclass(frozen=True, eq=False)
class ChoiceStage(Stage):
    states: tuple[int, ...]

    derived, whole_history, uses_market = True, True, False

    @property
    def writes(self) -> tuple[str, ...]:
        return (REGIME_CHOICE,)

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {QUOTES: ["recovery"]} | {f"regimes/{count}": ["aic", "bic", "status"] for count in self.states}

    def settings(self) -> dict[str, Any]:
        return {"regimes.states": list(self.states)}

    def blank(self, quotes: xr.Dataset) -> Groups:
        nothing = xr.Dataset(
            {
                name: ("entity", np.full(quotes.sizes["entity"], fill))
                for name, fill in (("aic", np.nan), ("bic", np.nan), ("status", 0))
            }
        )
        return {REGIME_CHOICE: choose_states(dict.fromkeys(self.states, nothing), quotes["entity"].variable)}

    def seconds_per_cell(self) -> float:
        return 1e-8

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        fits = {count: block.inputs[f"regimes/{count}"] for count in self.states}
        return {REGIME_CHOICE: choose_states(fits, block.quotes["entity"].variable)}
