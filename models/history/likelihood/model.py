"""A history model with values for its parameters: its curves, and its filter."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.history.likelihood.dynamics import Dynamics, Factor, Values
from hazardgrid.models.history.likelihood.filter import FACTORS, LOG_LIKELIHOOD, RESIDUAL, run_filter
from hazardgrid.models.history.likelihood.panel import Panel
from hazardgrid.models.market.days import YEAR
from hazardgrid.models.numerics.lanes import WIDTH

NOISE_PARAMETERS = ("persistence", "weekend_weight", "tenor_correlation")
"""What every model has besides its dynamics: the correlation of a quote's error from one curve to the next; how much
time passes on a day of a weekend, against 1 on a weekday; and the correlation of the errors of neighbouring tenors."""


class Filtered(NamedTuple):
    """By date first, and by parameter set last."""

    log_density: Floats
    residual: Floats
    factors: Floats
    surprises: Floats
    variances: Floats


def _table(rows: Any, sets: int) -> Floats:
    """From numbers and arrays over the parameter sets, one array with the sets last."""
    table = np.empty((len(rows), sets))
    for place, row in enumerate(rows):
        table[place] = row
    return table


@dataclasses.dataclass(frozen=True, eq=False)
class HistoryModel:
    """One parameter set, or several."""

    dynamics: Dynamics
    values: Values
    quote_errors: Floats
    """By (tenor, set): the stationary standard deviation of the log spread's error."""
    step_days: float
    """The time over which `persistence` holds."""

    @property
    def sets(self) -> int:
        return int(self.quote_errors.shape[1])

    @functools.cached_property
    def factors(self) -> list[Factor]:
        return self.dynamics.factors(self.values)

    @functools.cached_property
    def points(self) -> Floats:
        """By (factor, set): the coordinates of the family's kernels, at an intensity of 0."""
        return np.array([_table((0.0, *factor.coordinates), self.sets).T for factor in self.factors])

    @property
    def log_persistence(self) -> Any:
        """Over a year."""
        return np.log(np.maximum(self.values["persistence"], 1e-30)) * YEAR / self.step_days

    def hazards(self, times: Floats) -> Floats:
        """By (term, time, set): -log(survival) is the first term, plus each other one for a unit of its factor."""
        kernels, table = self.dynamics.family.kernels, np.zeros((1 + len(self.factors), times.size, self.sets))
        for factor, place in np.ndindex(len(self.factors), self.sets):
            constant, table[1 + factor, :, place] = kernels.hazard_rows(self.points[factor, place], times)[:2]
            table[0, :, place] += constant
        return table

    def filter(self, panel: Panel) -> Filtered:
        others = (*self.dynamics.jumps(self.values), self.log_persistence, *map(self.values.get, NOISE_PARAMETERS[1:]))
        terms = (
            self.hazards(panel.times),
            np.array([_table(factor.real_world, self.sets) for factor in self.factors]),
            np.vstack([_table(others, self.sets), self.quote_errors]),
        )
        kinds, batches = np.array(self.dynamics.kinds, dtype=np.float64), []
        for first in range(0, self.sets, WIDTH):
            lanes = np.minimum(np.arange(first, first + WIDTH), self.sets - 1)
            hazards, real_world, rest = (each.take(lanes, axis=-1) for each in terms)
            batches.append(run_filter(*panel.arrays, hazards, real_world, rest, kinds))
        results = (np.concatenate(batches, axis=2) if len(batches) > 1 else batches[0])[:, :, : self.sets]
        factors, quotes = np.split(results[:, FACTORS:], [len(self.factors)], axis=1)
        return Filtered(results[:, LOG_LIKELIHOOD], results[:, RESIDUAL], factors, *np.split(quotes, 2, axis=1))

    def spreads_bp(self, panel: Panel, factors: Floats) -> Floats:
        """The first set's par spreads by (date, tenor), at factors by (date, factor)."""
        hazards = self.hazards(panel.times)[..., 0]
        survival = np.exp(-hazards[0] - np.einsum("df,ft->dt", factors, hazards[1:]))
        protection, annuity = np.einsum("dclt,dt->ldc", panel.weights, survival)
        return np.asarray(panel.losses[:, None] * protection / annuity)
