"""The distributions of rates, bond prices and returns at a horizon (Maina 2011, sections 2.4 and 4.3)."""

from __future__ import annotations

import dataclasses
import math
from typing import ClassVar, NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, ModelError, number
from hazardgrid.models.contracts.underlying import SurvivalCurve, require_survival
from hazardgrid.models.display import Readable
from hazardgrid.models.market.market import LONGEST_TENOR, Market

QUANTITIES = ("rate", "spread", "defaultable_rate", "bond", "pseudo_bond", "defaultable_bond", "bond_return")
MOMENTS = ("mean", "deviation", "skewness", "kurtosis")
BINS = 48
SCORES = np.linspace(-3.5, 3.5, 29)
"""Quantiles are taken where the standard normal has these."""

_SHARES = np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in SCORES])
_ROUNDING = 1e-12


@dataclasses.dataclass(frozen=True)
class BondDistribution(Readable):
    """The distributions of `bond_distribution`, in the form that `sweep` takes in place of a contract.

    Parameters
    ----------
    horizon, maturity : float
        In years from today: when the distributions are taken, and when the bonds pay 1.
    loss_quota : float, optional
        The share of the defaultable bond's value that each default takes; by default 1 less the market's recovery.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.HJM(hg.HJMFactor(sigma=0.005, kappa=0.1, rate_sigma=0.006), curve, power=0, rate_power=0)
    >>> swept = hg.sweep(model, market, hg.BondDistribution(1, 3), {"sigma": [0.002, 0.004]}, paths=4096)
    >>> swept["deviation"].sel(quantity="spread").values.round(3).tolist()
    [0.002, 0.004]
    """

    horizon: float
    maturity: float
    loss_quota: float | None = None

    needs: ClassVar[str] = "a model of forward rates"

    def __post_init__(self) -> None:
        for name in ("horizon", "maturity", *["loss_quota"] * (self.loss_quota is not None)):
            object.__setattr__(self, name, number(name, getattr(self, name)))
        if not 0 < self.horizon < self.maturity <= LONGEST_TENOR:
            raise ModelError(
                f"need 0 < horizon < maturity ≤ {LONGEST_TENOR:g}, not {self.horizon:g} and {self.maturity:g}"
            )
        if self.loss_quota is not None and not 0 < self.loss_quota <= 1:
            raise ModelError(f"loss_quota must be above 0 and at most 1, not {self.loss_quota:g}")

    def quota_on(self, market: Market, curve: SurvivalCurve) -> float:
        """The loss quota in force, if the curve leaves the bonds any value."""
        require_survival(curve, market, "maturity", self.maturity)
        return self.loss_quota or 1 - market.recovery_for()


class Outcomes(NamedTuple):
    """Risk-neutral, and by path. The bonds pay 1 at one later maturity."""

    rate: Floats
    spread: Floats
    bond: Floats
    """Free of default."""
    pseudo_bond: Floats
    """The defaultable bond as long as it has not defaulted."""
    defaultable_bond: Floats
    """The same after any defaults so far, each of which cuts its value by the loss quota."""
    bond_return: Floats
    """The log return of the defaultable bond over the last 1/250 year, given no default on that day."""


def moments(sample: Floats) -> tuple[Floats, Floats]:
    """`MOMENTS` and their standard errors, for independent draws. A normal's kurtosis is 3; a constant has none.

    The errors are the delta method's, from each draw's influence, and so hold for any law with eight moments.
    """
    mean, deviation = sample.mean(), sample.std()
    if deviation <= _ROUNDING * abs(mean):
        return np.array([mean, 0, np.nan, np.nan]), np.array([0, 0, np.nan, np.nan])
    z = (sample - mean) / deviation
    square = z * z
    skewness, kurtosis = np.mean(square * z), np.mean(square * square)
    influences = (
        deviation * z,
        deviation * square / 2,
        z * (square - 3) - 1.5 * skewness * square,
        square * (square - 2 * kurtosis) - 4 * skewness * z,
    )
    errors = np.array([each.std(ddof=1) for each in influences]) / math.sqrt(sample.size)
    return np.array([mean, deviation, skewness, kurtosis]), errors


def describe(sample: Floats) -> dict[str, Floats]:
    """Moments, quantiles, and a histogram from the first quantile to the last; NaN unless each draw is finite."""
    summary = {name + end: np.array(np.nan) for name in MOMENTS for end in ("", "_se")}
    summary |= {name: np.full(BINS, np.nan) for name in ("bin_centre", "density")}
    if not np.isfinite(sample).all():
        return summary | {"quantiles": np.full(SCORES.size, np.nan)}
    for name, value, error in zip(MOMENTS, *moments(sample), strict=True):
        summary[name], summary[f"{name}_se"] = value, error
    summary["quantiles"] = np.quantile(sample, _SHARES)
    low, high = summary["quantiles"][[0, -1]]
    if high - low > _ROUNDING * BINS * abs(high):
        counts, edges = np.histogram(sample, BINS, (low, high))
        summary["bin_centre"], summary["density"] = (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges) / sample.size
    return summary


def summary(outcomes: Outcomes) -> dict[str, Floats]:
    """`describe`, with a first axis over `QUANTITIES`."""
    samples = outcomes._asdict() | {"defaultable_rate": outcomes.rate + outcomes.spread}
    if not all(np.isfinite(sample).all() for name, sample in samples.items() if name != "bond_return"):
        raise ModelError("the paths explode with these parameters")
    rows = [describe(samples[name]) for name in QUANTITIES]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
