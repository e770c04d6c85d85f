"""The lowest and highest price of each option over the fits within a tolerance.

As for a curve, the search starts from seeds that are spread over the fits within tolerance. Every fit that it meets
is kept as a witness. Each end starts from the best witness so far, and climbs by steps that are optimal for the
linearised problem within a trust region. Neighbouring strikes end at much the same parameters, so most ends need few
steps of their own. Prices are too dear here for the seeds to be dense: a band is an inner bound.
"""

from __future__ import annotations

import functools

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.options.strip import Strip, Strips
from hazardgrid.models.fitting.options.solver import Walls, jacobian, moved, restored
from hazardgrid.models.fitting.options.tolerance import Tolerance
from hazardgrid.models.numerics.products import gram

_STEPS, _CORRECTIONS = 30, 4
_WORTH = 1e-3  # a step must promise this share of the band's width
_BOX = 0.995
_DISTANT = 1.0  # in the coordinate in which two seeds differ most


class _Search:
    def __init__(self, tolerance: Tolerance, strip: Strip, starts: Floats) -> None:
        self._tolerance, self._prices, self._count = (
            tolerance,
            tolerance.problem.searcher(Strips([strip])),
            strip.levels.size,
        )
        self.points, self._values = list(starts), list(self._evaluate(starts))
        least = min(float(np.sum(each[self._count :][: tolerance.ball] ** 2)) for each in self._values)
        self._slack = max(tolerance.limit - least, 1e-3 * tolerance.limit)
        self._linear = functools.cache(self._linearise)

    @property
    def prices(self) -> Floats:
        return np.array(self._values)[:, : self._count]

    def _evaluate(self, points: Floats) -> Floats:
        return np.hstack([self._prices(points), self._tolerance.residuals(points)])

    def _linearise(self, witness: int) -> tuple[Floats, Walls]:
        point, tolerance = self.points[witness], self._tolerance
        return jacobian(self._evaluate, tolerance.space, point, self._values[witness]), Walls.at(tolerance, point)

    def _step(self, witness: int, uphill: Floats, radius: float, residuals: Floats) -> tuple[Floats, Floats] | None:
        """The step that climbs most, and its metric. The trust region is folded into the tolerance's ellipsoid."""
        (slopes, walls), ball = self._linear(witness), self._tolerance.ball
        inner, outer, errors = *np.split(slopes[self._count :], [ball]), residuals[:ball]
        room = [walls.room, _BOX - residuals[ball:], _BOX + residuals[ball:]]
        walls = Walls(np.vstack([walls.normals, outer, -outer]), np.concatenate(room))
        metric = gram(inner, inner)
        metric += np.eye(uphill.size) * (self._slack / radius**2 + 1e-12 * metric.trace())
        pull, allowed = -gram(inner, errors), self._tolerance.limit - 0.01 * self._slack - float(np.sum(errors**2))
        if (centre := walls.step(metric, pull)) is None:
            return None
        least = float(centre @ (metric @ centre - 2 * pull))
        if allowed <= least:
            return centre, metric
        push, step = np.sqrt((allowed - least) / (uphill @ np.linalg.solve(metric, uphill) + 1e-300)), centre
        for _ in range(5):
            pushed = walls.step(metric, pull + push * uphill)
            used = 0.0 if pushed is None else (float(pushed @ (metric @ pushed - 2 * pull)) - least) / (allowed - least)
            if pushed is not None:
                step = centre + (pushed - centre) / max(used, 1.0)
            if abs(used - 1) < 0.01 or used < 1e-12:
                break
            push /= max(used, 1e-3) ** 0.5
        return step, metric

    def climb(self, option: int, sign: int, witness: int) -> None:
        tolerance, radius = self._tolerance, 1.0
        for _ in range(_STEPS):
            point, values, slopes = self.points[witness], self._values[witness], self._linear(witness)[0]
            uphill, residuals, gain = sign * slopes[option], values[self._count :], 0.0
            worth = (_WORTH * float(np.ptp(self.prices[:, option])) + 1e-4) * min(radius, 1.0)
            for attempt in range(_CORRECTIONS):
                if (proposal := self._step(witness, uphill, radius, residuals)) is None:
                    break
                if not attempt and uphill @ proposal[0] < worth:
                    return
                if (trial := restored(tolerance, moved(tolerance.space, point, proposal[0]), proposal[1])) is None:
                    break
                reached = self._evaluate(trial[None])[0]
                if not np.isfinite(reached).all():
                    break
                if tolerance.admits(reached[self._count :]):
                    self.points.append(trial)
                    self._values.append(reached)
                    gain = sign * (reached[option] - values[option])
                    break
                # The valley bends. Solve again, with the residuals off by what the linear model missed.
                residuals = reached[self._count :] - slopes[self._count :] @ (trial - point)[tolerance.space.free]
            witness, radius = (len(self.points) - 1, min(1.6 * radius, 3.0)) if gain > 0 else (witness, 0.3 * radius)
            if radius < 0.005:
                return


def band_ends(tolerance: Tolerance, strip: Strip, witnesses: Floats) -> Floats:
    """The coordinates of the (low, high) end of each option. The `witnesses` must be within tolerance, best first."""
    search, options = _Search(tolerance, strip, witnesses), np.argsort(np.abs(strip.forward_values_bp), kind="stable")
    for sign in (-1, 1) if tolerance.space.free.any() else ():
        # An end may lie in another valley than the furthest seed, so the best fit and a distant seed climb too.
        ranked = np.argsort(-sign * search.prices[: len(witnesses), options[0]], kind="stable")
        distant = ranked[np.abs(witnesses[ranked] - witnesses[ranked[0]]).max(axis=1) > _DISTANT]
        for witness in dict.fromkeys([0, *distant[:1].tolist()]):
            search.climb(int(options[0]), sign, witness)
        for option in options:
            search.climb(int(option), sign, int(np.nanargmax(sign * search.prices[:, option])))
    prices = search.prices
    return np.take(search.points, [np.nanargmin(prices, axis=0), np.nanargmax(prices, axis=0)], axis=0)
