"""Which parameter sets of a curve-matching model count as fitting."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.fitting.curve.valley import LEAST_TOLERANCE_BP
from hazardgrid.models.fitting.options.problem import OptionProblem
from hazardgrid.models.fitting.options.solver import minimise
from hazardgrid.models.fitting.options.space import Space

_FREE_MOVE = 0.1  # with no quotes to trade it against, a pull allows a move of this much
_INNER = 0.97  # the share of a half-width that counts as well inside


@dataclasses.dataclass(frozen=True, eq=False)
class Tolerance:
    """The squares of the first `ball` residuals may sum to `limit`; each of the others must lie within ±1.

    The first are price errors in bp and the pull. The others are the distances from the middle of bid and ask in
    half-widths, and the anchor's miss. With neither quotes nor cures, all that the constraints allow fits.
    """

    problem: OptionProblem
    limit: float = 1.0
    bid_ask: bool = False
    anchor_room: float = 1.0

    @property
    def space(self) -> Space:
        return self.problem.space

    @functools.cached_property
    def ball(self) -> int:
        quotes = self.problem.quotes
        return int(
            self.problem.pulls(self.space.box).shape[1] + (quotes.mid_bp.size if quotes and not self.bid_ask else 0)
        )

    @property
    def rmse_bp(self) -> float:
        """The largest that a fit can have."""
        if (quotes := self.problem.quotes) is None:
            return 0.0
        if not self.bid_ask:
            return float(np.sqrt(self.limit / quotes.mid_bp.size))
        centres, halves = self._sides
        return float(np.sqrt(np.mean((halves + np.abs(centres - quotes.time_values_bp[1])) ** 2)))

    def residuals(self, points: Floats) -> Floats:
        problem = self.problem
        errors = points[:, :0]
        if problem.quotes:
            centres, units = self._sides if self.bid_ask else (problem.quotes.time_values_bp[1], 1.0)
            errors = (problem.time_values(points) - centres) / units
        return np.hstack([errors, problem.pulls(points), problem.anchor_misses(points) / self.anchor_room])

    def limits(self, points: Floats) -> Floats:
        return self.problem.limits(points)

    def admits(self, residuals: Floats) -> Bools:
        within = np.sum(residuals[..., : self.ball] ** 2, axis=-1) <= self.limit
        return np.asarray(within & (np.abs(residuals[..., self.ball :]) <= 1).all(axis=-1))

    @functools.cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        """A quote with no bid and ask gets the median width of the others."""
        quotes = self.problem.quotes
        assert quotes is not None
        (bids, mids, asks), known = quotes.time_values_bp, quotes.two_sided
        halves = np.where(known, asks - bids, np.median((asks - bids)[known])) / 2
        return np.where(known, (bids + asks) / 2, mids), halves


@dataclasses.dataclass(frozen=True, eq=False)
class _Outside:
    """Residuals whose squares sum to less than the limit only where the tolerance admits a fit."""

    tolerance: Tolerance

    @property
    def space(self) -> Space:
        return self.tolerance.space

    def residuals(self, points: Floats) -> Floats:
        ball, box = np.split(self.tolerance.residuals(points), [self.tolerance.ball], axis=1)
        return np.hstack([ball, (box - np.clip(box, -_INNER, _INNER)) * np.sqrt(self.tolerance.limit) / (1 - _INNER)])

    def limits(self, points: Floats) -> Floats:
        return self.tolerance.limits(points)


def near(problem: OptionProblem, best: Floats, factor: float, given_bp: float | None = None) -> Tolerance:
    """Price errors up to `factor` times those at `best` and at least 0.5 bp, or up to `given_bp`."""
    plain = Tolerance(dataclasses.replace(problem, measure="price"))
    residuals = plain.residuals(best[None])[0]
    cost, room = (
        float(np.sum(residuals[: plain.ball] ** 2)),
        1.01 * float(np.abs(residuals[plain.ball :]).max(initial=0)),
    )
    if problem.quotes:
        count = problem.quotes.mid_bp.size
        limit = given_bp**2 * count if given_bp else max(factor**2 * cost, LEAST_TOLERANCE_BP**2 * count)
    else:
        limit = factor**2 * cost + (_FREE_MOVE * problem.pull.strength if problem.pull else 1.0) ** 2
    return dataclasses.replace(plain, limit=limit, anchor_room=max(room, 1.0))


def entered(tolerance: Tolerance, starts: Floats) -> Floats:
    """The fits within tolerance that these coordinates lead to. Each stops as it gets there, so they stay apart."""
    runs = minimise(_Outside(tolerance), starts, iterations=30, tolerance=1e-3, negligible=0.95 * tolerance.limit)
    ends = runs.final[np.isfinite(runs.cost)]
    return np.asarray(ends[tolerance.admits(tolerance.residuals(ends))]) if len(ends) else ends
