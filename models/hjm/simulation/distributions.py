"""Rates, spreads and bonds at a horizon, with fractional recovery and repeated defaults (Maina 2011, section 2.4).

Each default cuts a bond's value by the loss quota q, and leaves the intensity as it was. The spread is then q times
the intensity, and given the paths the number of defaults is Poisson with the mean ∫s / q.
"""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.distribution import Outcomes
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.regression import DEFAULT_PATHS
from hazardgrid.models.hjm.simulation.monte_carlo import ASTRAY, TOO_VOLATILE, batches, default_steps, even_steps
from hazardgrid.models.hjm.simulation.paths import Dynamics, walk
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.short_rate.bonds import forward_rates

DAY = 1 / 250
"""The span of a return, in years."""


def count_defaults(uniforms: Floats, means: Floats) -> Floats:
    """Poisson counts by inversion, so that they rise with the mean on the same random numbers."""
    from scipy.stats import poisson  # slow to import

    counts, some = np.zeros(means.size), uniforms > np.exp(-np.maximum(means, 0))
    counts[some] = poisson.ppf(uniforms[some], means[some])
    return counts


def simulated(dynamics: Dynamics, horizon: float, maturity: float, method: Method, loss_quota: float) -> Outcomes:
    """The return is that of the last day up to the horizon, given no default on that day."""
    dates = np.array([horizon - min(DAY, horizon / 2), horizon])
    steps = even_steps(np.diff(dates, prepend=0.0) / horizon, method.steps or default_steps(horizon))
    loadings, ends = dynamics.loadings(maturity - dates), np.append(dates, maturity)
    free, risky = dynamics.discount.log_discount(ends), np.log(dynamics.defaultable(ends))
    rate, hazard = forward_rates(dynamics.discount, np.array(horizon)), dynamics.model.curve.hazard(horizon)
    total, parts = int(method.effort.paths or DEFAULT_PATHS), []
    for index, count in batches(total):
        labels, logs = (*method.labels, "hjm", index), []
        for n, paths in enumerate(walk(dynamics, count, dates, steps, method.seed, *labels)):
            logs.append(risky[2] - risky[n] - paths.apply(loadings.defaultable_bond)[n])
        bond = np.exp(free[2] - free[1] - paths.apply(loadings.bond)[1])
        hazards = -np.log(dynamics.model.curve.survival(horizon)) - paths.log_survival
        uniforms = stream(method.seed, *labels, "defaults").random(count)
        kept = (1 - loss_quota) ** count_defaults(uniforms, hazards / loss_quota)
        pseudo = np.exp(logs[1])
        discounted = paths.weight * np.exp(logs[1] - risky[2] + risky[1])
        levels = [rate + paths.rate, hazard + paths.spread]
        parts.append([*levels, bond, pseudo, kept * pseudo, logs[1] - logs[0], discounted])
    found = np.concatenate(parts, axis=1)[:, :total]
    sound = abs(found[-1].mean() - 1) <= ASTRAY * found[-1].std() / total**0.5 + 1e-7  # a martingale's mean
    if not (sound and np.isfinite(found).all()):
        raise ModelError(TOO_VOLATILE)
    return Outcomes(*found[:-1])
