"""Maximum likelihood of one model on one panel, from several starts."""

from __future__ import annotations

import enum
import math
from typing import Any

import numpy as np
from scipy import special

from hazardgrid.models.common import Floats
from hazardgrid.models.history.likelihood import search
from hazardgrid.models.history.likelihood.dynamics import FLAT_CURVE, Dynamics, Values
from hazardgrid.models.history.likelihood.model import NOISE_PARAMETERS, HistoryModel
from hazardgrid.models.history.likelihood.panel import Panel
from hazardgrid.models.market.days import YEAR
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.sampling import stream

FEWEST_CURVES = 20
DIAGNOSTICS = ("mean", "std", "kurtosis", "autocorrelation", "ljung_box_p", "ljung_box_squares_p", "move_ratio")
MOST_MOVE_RATIO = 2.0
"""The moves that came may be this many times larger, or smaller, than those that a sound fit expects."""

_MOST_PERSISTENCE = (0.98, 0.9)
"""Over a day, but at least the second over a step. Errors that never fade would leave the curve's level unfitted."""
_WEEKEND = (0.01, 3.0)
_CORRELATION = (-2.0, 3.0)
"""Bounds of its inverse hyperbolic tangent."""
_LEAST_ERROR, _ALLOWED_ERROR, _ERROR_OVER_MOVE = 2e-4, 0.02, 1.5
"""The first tenor's error is at most the second of these, or the third times its root-mean-square move. A larger one
that lasts could take the moves themselves, and leave the intensity no vol."""
_RELATIVE_ERROR = (math.log(0.5), math.log(1e4))
"""Bounds of the logarithm of another tenor's error over the first's. Vendors fill short tenors from one another, and
without the lower bound the fit would follow two such copies and give up the liquid quote."""
_ALONG_RIDGES = ("kappa_theta", "jump_mean")
"""Many small jumps are nearly as likely as a few large ones, or as more drift. Along these ridges the likelihood is far
from quadratic, and its curvature at the maximum gives intervals that are too short."""
_SAME_MAXIMUM = 0.1
_LAGS = 10


class Obstacle(enum.Enum):
    TOO_FEW_CURVES = enum.auto()
    TOO_FEW_TENORS = enum.auto()
    NOT_FINITE = enum.auto()


def parameter_names(dynamics: Dynamics) -> list[str]:
    """The searched ones, those that follow from them, and those of the noise."""
    return [*dynamics.ranges, *dynamics.derived(dict.fromkeys(dynamics.ranges, np.float64(1))), *NOISE_PARAMETERS]


class Space:
    """The coordinates of the search: the parameters of the dynamics, of the noise, and each tenor's error."""

    def __init__(self, dynamics: Dynamics, panel: Panel) -> None:
        self.dynamics, self.panel, self.names = dynamics, panel, list(dynamics.ranges)
        ranges, tenors = dynamics.ranges.values(), panel.tenors.size
        self._units = np.array([panel.level**each.power for each in ranges])
        self._linear = np.array([each.linear for each in ranges])
        ends = self._coordinates(np.array([(each.low, each.high, *each.starts) for each in ranges]).T)
        self._start_ends = ends[2:]
        logs = panel.arrays[0][:, 0]
        move = np.sqrt(np.mean(np.diff(logs[np.isfinite(logs)]) ** 2))
        error = np.log([_LEAST_ERROR, max(_ALLOWED_ERROR, _ERROR_OVER_MOVE * move)])
        memory = (0.0, -math.log(1 - max(_MOST_PERSISTENCE[0] ** panel.step_days, _MOST_PERSISTENCE[1])))
        self.low, self.high = np.hstack(
            [ends[:2], np.transpose([memory, _WEEKEND, _CORRELATION, error, *[_RELATIVE_ERROR] * (tenors - 1)])]
        )
        # One tenor tells neither a risk-neutral drift, nor a lasting error from the intensity.
        held = dict.fromkeys((*FLAT_CURVE, "persistence", "tenor_correlation"), 0.0) if tenors == 1 else {}
        held |= {"weekend_weight": 1.0} if panel.step_days > 4 else {}
        for place, name in enumerate([*self.names, *NOISE_PARAMETERS]):
            if name in held:
                self.low[place] = self.high[place] = held[name]
        self.searched = self.low < self.high
        self.may_be_zero = (self.low == 0) & (np.arange(self.low.size) < len(self.names))

    def _coordinates(self, scaled: Floats) -> Floats:
        return np.where(self._linear, scaled, np.log(np.maximum(scaled, 1e-300)))

    def model(self, points: Floats) -> HistoryModel:
        """Of rows of coordinates."""
        count = len(self.names)
        scaled, (memory, weekend, correlation, error, *relative) = points[:, :count], points.T[count:]
        values = self._units * np.where(self._linear, scaled, np.exp(scaled * ~self._linear))
        noise = (-np.expm1(-memory), weekend, np.tanh(correlation))
        named = dict(zip((*self.names, *NOISE_PARAMETERS), (*values.T, *noise), strict=True))
        errors = np.exp(error + np.array([0 * error, *relative]))
        return HistoryModel(self.dynamics, named, errors, self.panel.step_days)

    def whole(self, searched: Floats) -> Floats:
        """All coordinates, from rows of the searched ones."""
        points = np.tile(self.low, (len(searched), 1))
        points[:, self.searched] = searched
        return points

    def by_date(self, searched: Floats) -> Floats:
        return self.model(self.whole(searched)).filter(self.panel).log_density

    def slopes(self, searched: Floats, steps: Floats) -> tuple[float, Floats, Floats]:
        model = self.model(self.whole(np.vstack([searched, searched + np.diag(steps)])))
        filtered = model.filter(self.panel)
        # The information is the Gram matrix of the slopes of these: a normal's mean and variance, and for jumps
        # the logarithms of their rate and size, of each of which one jump tells one unit.
        variances = filtered.variances
        terms = [filtered.surprises / np.sqrt(variances[..., :1]), variances / (2**0.5 * variances[..., :1])]
        if self.dynamics.kinds:
            drift, size = self.dynamics.jumps(model.values)
            count = min(drift[0] / size[0] * np.ptp(self.panel.days) / YEAR, self.panel.days.size)
            terms.append(math.sqrt(count) * np.log([drift / size, size]))
        table = np.vstack([each.reshape(-1, model.sets) for each in terms]).T
        changes = np.ascontiguousarray(table[1:] - table[:1])
        information = np.einsum("id,jd->ij", changes, changes) / np.outer(steps, steps)
        values = filtered.log_density
        return float(values[:, 0].sum()), (values[:, 1:] - values[:, :1]) / steps, information

    def start(self, number: int, seed: int) -> Floats:
        """The likeliest of a few random dynamics, with errors as large as the moves that scaling the curve misses."""
        rng, moves = stream(seed, "history", self.dynamics.name, number), np.diff(self.panel.arrays[0], axis=0)
        misses = np.ma.masked_invalid(moves - moves[:, :1]).std(axis=0).filled(0.1)
        misses[0] = misses[1:].min() if misses.size > 1 else 0.2 * np.ma.masked_invalid(moves).std()
        memory = (3.0, 1.0)[number % 2]
        first, *others = np.log(np.maximum(misses, 1e-3) / math.sqrt(2 * math.exp(-memory)))
        noise = np.array([memory, 0.5, 0.3, first, *(others - first)])
        points = np.hstack(
            [
                rng.uniform(self._start_ends[0], self._start_ends[1], (WIDTH, len(self.names))),
                np.tile(noise, (WIDTH, 1)),
            ]
        )
        points = np.clip(points, self.low, self.high)[:, self.searched]
        return np.asarray(points[np.nan_to_num(self.by_date(points).sum(axis=0), nan=-np.inf).argmax()])

    def ordered(self, point: Floats) -> Floats:
        """All coordinates of a point, as its model is reported."""
        ordered = self.dynamics.ordered(dict(zip(self.names, point, strict=False)))
        return np.append([ordered[name] for name in self.names], point[len(self.names) :])


def _reported(model: HistoryModel) -> Floats:
    """By (`parameter_names` and then tenor, set)."""
    values: Values = {**model.values, **model.dynamics.derived(model.values)}
    return np.vstack([*(values[name] for name in parameter_names(model.dynamics)), model.quote_errors])


def _ridge_ends(space: Space, best: search.Maximum, covariance: Floats) -> Floats:
    """All coordinates of the maximum, and of the ends of the profile-likelihood intervals of `_ALONG_RIDGES`."""
    points, bounds = [best.point], (space.low[space.searched], space.high[space.searched])
    for place, name in enumerate(np.compress(space.searched[: len(space.names)], space.names)):
        if space.dynamics.kinds and name in _ALONG_RIDGES and (variance := covariance[place, place]) > 0:
            move = covariance[place] / variance * min(search.SCORE_95 * math.sqrt(variance), 1.0)
            points += [search.profile_end(space, best, place, side * move, *bounds) for side in (-1, 1)]
    return space.whole(np.array(points))


def _uncertainty(space: Space, best: search.Maximum) -> tuple[Floats, Floats]:
    """For all that is `_reported`: its standard error, and whether it is held or on a bound.

    The error is the larger of two from `covariances`, raised until the 95% interval holds the `_ridge_ends`. A drift or
    a speed that is estimated at 0 is no better known than one just above, and counts as uncertain. Any other bound is
    a restriction, and is taken as given.
    """
    point = space.whole(best.point[None])[0]
    free = (point > space.low) & (point < space.high)
    uncertain = free | (space.searched & space.may_be_zero & (point == 0))
    covariances = search.covariances(space, best.point, uncertain[space.searched])
    values = _reported(space.model(np.vstack([point, point + 1e-7 * np.eye(point.size)])))
    slopes = (values[:, 1:] - values[:, :1]) / 1e-7
    searched = slopes[:, space.searched]
    errors = np.sqrt(np.abs(np.einsum("pi,cij,pj->cp", searched, covariances, searched)).max(axis=0))
    ends = _reported(space.model(_ridge_ends(space, best, covariances[1])))
    errors = np.maximum(errors, np.nan_to_num(np.abs(ends - values[:, :1])).max(axis=1) / search.SCORE_95)
    bound, given = ((slopes[:, ~each] != 0).any(axis=1) for each in (free, uncertain))
    bound[-space.panel.tenors.size :] = given[-space.panel.tenors.size :] = ~free[-space.panel.tenors.size :]
    return np.where(given, np.nan, errors), bound


def _ljung_box(values: Floats) -> tuple[float, float]:
    """The first autocorrelation, and the p-value that the first ten are 0 (Ljung and Box 1978)."""
    centred, lags = values - values.mean(), np.arange(1, min(_LAGS, values.size // 4) + 1)
    correlations = np.array([np.sum(centred[lag:] * centred[:-lag]) for lag in lags]) / np.sum(centred**2)
    statistic = values.size * (values.size + 2) * np.sum(correlations**2 / (values.size - lags))
    return float(correlations[0]), float(special.chdtrc(lags.size, statistic))


def diagnostics(scores: Floats, standardised: Floats) -> Floats:
    """The `DIAGNOSTICS`, from a model's `residuals`."""
    values = scores[np.isfinite(scores)]
    if values.size < 4 or not values.std() > 0:
        return np.full(len(DIAGNOSTICS), np.nan)
    kurtosis = np.mean((values - values.mean()) ** 4) / values.var() ** 2
    move_ratio = np.sqrt(np.nanmean(standardised**2))
    return np.array([values.mean(), values.std(), kurtosis, *_ljung_box(values), _ljung_box(values**2)[1], move_ratio])


@np.errstate(all="ignore")  # far from the maximum numbers overflow, which the search checks
def fit_history(dynamics: Dynamics, panel: Panel, starts: int, seed: int) -> dict[str, Any] | Obstacle:
    """The results, by the names of a store's variables."""
    panel, wild = panel.without_wild_quotes()
    if panel.days.size < FEWEST_CURVES:
        return Obstacle.TOO_FEW_CURVES
    if panel.tenors.size < dynamics.fewest_tenors:
        return Obstacle.TOO_FEW_TENORS
    space, maxima = Space(dynamics, panel), list[search.Maximum]()
    low, high = space.low[space.searched], space.high[space.searched]
    for number in range(starts):
        hopeless = max((each.log_likelihood for each in maxima), default=-np.inf) - 2
        maxima.append(search.maximise(space, space.start(number, seed), low, high, hopeless))
    highest = max(each.log_likelihood for each in maxima)
    if not math.isfinite(highest):
        return Obstacle.NOT_FINITE
    reached = [each for each in maxima if each.log_likelihood > highest - _SAME_MAXIMUM]
    best = max(reached, key=lambda each: (each.converged, each.log_likelihood))

    point = space.ordered(space.whole(best.point[None])[0])
    model, count, tenors = space.model(point[None]), int(space.searched.sum()), panel.tenors.size
    errors, bound = _uncertainty(space, best._replace(point=point[space.searched]))
    values, filtered = _reported(model)[:, 0], model.filter(panel)
    misses = model.spreads_bp(panel, filtered.factors[..., 0]) - panel.spreads_bp
    return {
        "parameters": values[:-tenors],
        "stderr": errors[:-tenors],
        "at_limit": bound[:-tenors],
        "quote_error": values[-tenors:],
        "quote_error_se": errors[-tenors:],
        "log_likelihood": best.log_likelihood,
        "aic": 2 * count - 2 * best.log_likelihood,
        "bic": count * math.log(panel.days.size) - 2 * best.log_likelihood,
        "rmse_bp": np.sqrt(np.nanmean(misses**2)),
        "diagnostics": diagnostics(*model.residuals(panel, filtered)),
        "best_share": len(reached) / starts,
        "curves_used": panel.days.size,
        "wild_quotes": wild,
        "step_days": panel.step_days,
        "converged": best.converged,
    }
