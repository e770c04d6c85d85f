"""A history model with values for its parameters: its curves, and its filter."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hazardgrid.models.common import Floats
from hazardgrid.models.history.likelihood.dynamics import Dynamics, Factor, Values
from hazardgrid.models.history.likelihood.filter import FACTORS, JUMP_SLOPE, LOG_LIKELIHOOD, run_filter
from hazardgrid.models.history.likelihood.jumps import jump_cases, jump_moments, normal_scores
from hazardgrid.models.history.likelihood.panel import Panel
from hazardgrid.models.market.days import YEAR
from hazardgrid.models.numerics.lanes import WIDTH

NOISE_PARAMETERS = ("persistence", "weekend_weight", "tenor_correlation")
"""What every model has besides its dynamics: the correlation of a quote's error from one curve to the next; how much
time passes on a day of a weekend, against 1 on a weekday; and the correlation of the errors of neighbouring tenors."""


class Filtered(NamedTuple):
    """By date first, and by parameter set last."""

    log_density: Floats
    jump_slope: Floats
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

    def step_years(self, panel: Panel) -> Floats:
        """By (kind of step, set). A week lasts a week, whatever the weight of its weekend."""
        weights = _table((1.0, self.values["weekend_weight"]), self.sets)
        return np.asarray(panel.steps[0] @ (weights * 7 / (YEAR * (5 + 2 * weights[1]))))

    def _jump_cases(self, years: Floats) -> Floats:
        """By (case, term, kind of step, set). A jump has decayed a little by the end of its step."""
        if not self.dynamics.kinds:
            return np.zeros((1, 4, *years.shape))
        (drift, size), (multiples, shares) = self.dynamics.jumps(self.values), np.transpose(self.dynamics.kinds)
        left = special.exprel(-self.factors[0].real_world[0] * years)
        counts = np.multiply.outer(shares / multiples, np.maximum(years * drift / size, 1e-30))
        return jump_cases(counts, np.multiply.outer(multiples, size * left))

    def filter(self, panel: Panel) -> Filtered:
        years = self.step_years(panel)
        terms = (
            self.hazards(panel.times),
            np.array([_table(factor.real_world, self.sets) for factor in self.factors]),
            _table((self.log_persistence, self.values["tenor_correlation"], *self.quote_errors), self.sets),
            years,
            self._jump_cases(years).reshape(-1, *years.shape).swapaxes(0, 1),
        )
        batches = []
        for first in range(0, self.sets, WIDTH):
            lanes = np.minimum(np.arange(first, first + WIDTH), self.sets - 1)
            batches.append(run_filter(*panel.arrays, *(each.take(lanes, axis=-1) for each in terms)))
        results = (np.concatenate(batches, axis=2) if len(batches) > 1 else batches[0])[:, :, : self.sets]
        factors, quotes = np.split(results[:, FACTORS:], [len(self.factors)], axis=1)
        return Filtered(results[:, LOG_LIKELIHOOD], results[:, JUMP_SLOPE], factors, *np.split(quotes, 2, axis=1))

    @np.errstate(invalid="ignore")  # dates without that tenor are NaN
    def residuals(self, panel: Panel, filtered: Filtered) -> tuple[Floats, Floats]:
        """The first set's surprises in the first tenor: as normal scores, and over their standard deviation.

        They differ where there are jumps. Only the former are then standard normal under the model.
        """
        cases = self._jump_cases(self.step_years(panel))[:, :, panel.steps[1].ravel(), 0]
        slopes, (mean, variance) = filtered.jump_slope[:, 0], jump_moments(cases)
        measured, noise = filtered.surprises[:, 0, 0] / slopes, np.sqrt(filtered.variances[:, 0, 0]) / slopes
        return normal_scores(cases, measured, noise), (measured - mean) / np.sqrt(noise**2 + variance)

    def spreads_bp(self, panel: Panel, factors: Floats) -> Floats:
        """The first set's par spreads by (date, tenor), at factors by (date, factor)."""
        hazards = self.hazards(panel.times)[..., 0]
        survival = np.exp(-hazards[0] - np.einsum("df,ft->dt", factors, hazards[1:]))
        protection, annuity = np.einsum("dclt,dt->ldc", panel.weights, survival)
        return np.asarray(panel.losses[:, None] * protection / annuity)
