"""Rates, spreads and bonds at a horizon, with fractional recovery and repeated defaults (Maina 2011, section 2.4).

Each default cuts a bond's value by the loss quota q, and leaves the intensity as it was. The spread is then q times
the intensity, and given the paths the number of defaults is Poisson with the mean ∫s / q.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.distribution import Outcomes
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.driver import ASTRAY, DEFAULT_PATHS, Batch, Batches
from hazardgrid.models.hjm.simulation.monte_carlo import BATCH, TOO_VOLATILE, default_steps, even_steps
from hazardgrid.models.hjm.simulation.paths import PAIR, Dynamics, walk
from hazardgrid.models.short_rate.bonds import forward_rates

DAY = 1 / 250
"""The span of a return, in years."""


def count_defaults(uniforms: Floats, means: Floats) -> Floats:
    """Poisson counts by inversion, so that they rise with the mean on the same random numbers."""
    from scipy.stats import poisson  # slow to import

    counts, some = np.zeros(means.size), uniforms > np.exp(-np.maximum(means, 0))
    counts[some] = poisson.ppf(uniforms[some], means[some])
    return counts


def last_day(horizon: float) -> Floats:
    """The dates between which the return is taken."""
    return np.array([horizon - min(DAY, horizon / 2), horizon])


def outcomes(draw: Callable[[Batch], list[Floats]], label: str, method: Method, loss_quota: float) -> Floats:
    """The rows of `Outcomes` and any further ones, from a `draw` that has ∫s in place of the defaultable bond."""
    batches, parts = Batches(method, (label,), BATCH, int(method.effort.paths or DEFAULT_PATHS)), []
    for batch in batches:
        rate, spread, bond, pseudo, hazards, *others = draw(batch)
        defaults = count_defaults(batch.stream("defaults").random(hazards.size), hazards / loss_quota)
        parts.append([rate, spread, bond, pseudo, (1 - loss_quota) ** defaults * pseudo, *others])
    return np.concatenate(parts, axis=1)[:, : batches.paths]


def simulated(dynamics: Dynamics, horizon: float, maturity: float, method: Method, loss_quota: float) -> Outcomes:
    dates = last_day(horizon)
    steps = even_steps(np.diff(dates, prepend=0.0) / horizon, method.steps or default_steps(horizon))
    loadings, ends = dynamics.loadings(maturity - dates), np.append(dates, maturity)
    free, risky = dynamics.discount.log_discount(ends), np.log(dynamics.defaultable(ends))
    rate, hazard = forward_rates(dynamics.discount, np.array(horizon)), dynamics.model.curve.hazard(horizon)

    def draw(batch: Batch) -> list[Floats]:
        logs = []
        for n, paths in enumerate(walk(dynamics, batch.whole(PAIR), dates, steps, *batch.key)):
            logs.append(risky[2] - risky[n] - paths.apply(loadings.defaultable_bond)[n])
        bond = np.exp(free[2] - free[1] - paths.apply(loadings.bond)[1])
        hazards = -np.log(dynamics.model.curve.survival(horizon)) - paths.log_survival
        discounted = paths.weight * np.exp(logs[1] - risky[2] + risky[1])
        return [rate + paths.rate, hazard + paths.spread, bond, np.exp(logs[1]), hazards, logs[1] - logs[0], discounted]

    *rows, martingale = outcomes(draw, "hjm", method, loss_quota)
    sound = abs(martingale.mean() - 1) <= ASTRAY * martingale.std() / martingale.size**0.5 + 1e-7
    if not (sound and np.isfinite(rows).all()):
        raise ModelError(TOO_VOLATILE)
    return Outcomes(*rows)
