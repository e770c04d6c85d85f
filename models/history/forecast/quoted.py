"""Laws of the forward spread that meet one day's option quotes, at their expiries and at any other."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.black import vol_from_time_value
from hazardgrid.models.history.forecast.mixture import Mixture, money_deviation
from hazardgrid.models.history.forecast.outlook import Forecaster

_SHIFTS = np.linspace(-3.5, 3.5, 15)
_SHIFT_SHARE = 0.9  # of a component's deviation, which its shifted copies take over
_TOLERANCE = 0.001  # the relative miss in a vol that weighs as much as a wholly different shape
_LEAST_VEGA = 0.05  # of that at the money: far out, a price says little about a vol
_SCALINGS = 6  # each gains about a digit, as the vol is nearly proportional to the scale
_MID_MARGIN = 0.025
"""Either side of a quoted vol, as a share of it: a mid without bid and ask is not exact."""


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedLaw:
    years: float
    law: Mixture
    margins: Floats
    """The logs of the low and the high vol over the mid."""

    @property
    def deviation(self) -> float:
        return float(money_deviation(self.law.time_values(1.0)))


def _refined(law: Mixture) -> Mixture:
    """Nearly the same law, from narrow components whose weights can be moved."""
    shares = np.exp(-(_SHIFTS**2) / 2)
    shifts = _SHIFT_SHARE * law.deviations[:, None]
    return Mixture(
        np.outer(law.weights, shares / shares.sum()).ravel(),
        (law.centres[:, None] + shifts * _SHIFTS - shifts**2 / 2).ravel(),
        np.repeat(law.deviations * np.sqrt(1 - _SHIFT_SHARE**2), _SHIFTS.size),
    )


def fit_quotes(shape: Mixture, years: float, strikes: Floats, time_values: Floats) -> QuotedLaw | None:
    """The law nearest to `shape` that meets the quotes, or comes as near as freedom from arbitrage allows.

    Strikes are over the forward. `time_values` has rows of bids, mids and asks, over the forward times the annuity.
    None if no mid has a vol.
    """
    deviations = vol_from_time_value(time_values, 1.0, strikes, 1.0, 1.0)[0]
    if not (usable := deviations[1] > 0).any():
        return None
    strikes, mids, (bid, mid, ask) = strikes[usable], time_values[1, usable], deviations[:, usable]
    vegas = np.exp(-((np.log(strikes) / mid - mid / 2) ** 2) / 2)
    nearest = np.argmax(vegas)
    start = shape.with_deviation(mid[nearest])
    start = start.scaled(mid[nearest] / _deviations(start, strikes[[nearest]], mid[nearest])[0])
    prior = _refined(start)

    errors = _TOLERANCE * mid * np.maximum(vegas, _LEAST_VEGA) / np.sqrt(2 * np.pi) * np.sqrt(strikes.size)
    rows = np.vstack([prior.payoffs(strikes) / errors[:, None], 1e6 * np.ones(prior.weights.size), 1e6 * prior.means])
    roots = np.sqrt(prior.weights)
    system, targets = np.vstack([rows * roots, np.eye(roots.size)]), np.concatenate([mids / errors, [1e6, 1e6], roots])
    weights = roots * nnls(system, targets, maxiter=100 * roots.size)[0]
    law = Mixture(weights / weights.sum(), prior.centres, prior.deviations)

    importance = np.maximum(vegas, 1e-12)
    miss = np.sqrt(np.average(np.log(_deviations(law, strikes, mid) / mid) ** 2, weights=importance))
    sides = [np.where(side > 0, np.abs(np.log(np.where(side > 0, side, mid) / mid)), np.nan) for side in (bid, ask)]
    gaps = [
        np.average(side[known], weights=importance[known]) if (known := np.isfinite(side)).any() else _MID_MARGIN
        for side in sides
    ]
    return QuotedLaw(years, law, np.hypot(gaps, miss) * [-1, 1])


def _deviations(law: Mixture, strikes: Floats, otherwise: Floats | float) -> Floats:
    deviations = vol_from_time_value(law.time_values(strikes), 1.0, strikes, 1.0, 1.0)[0]
    return np.where(deviations > 0, deviations, otherwise)


def _widened(law: Mixture, factor: float) -> Mixture:
    """The law, scaled until its vol at the money is `factor` times as high."""
    wanted = factor * money_deviation(law.time_values(1.0))
    for _ in range(_SCALINGS):
        law = law.scaled(wanted / money_deviation(law.time_values(1.0)))
    return law


def laws_at(quoted: Sequence[QuotedLaw], years: float, forecaster: Forecaster) -> list[Mixture]:
    """The mark's law at any expiry, and those of its low and its high point. `quoted` is in order of expiry.

    Between two expiries their laws are mixed, so that the total variance at the money is linear in time. Beyond
    them the vol stays, and its range widens towards that of a typical name's mark from history.
    """
    later = next((each for each in quoted if each.years >= years), quoted[-1])
    earlier = next((each for each in reversed(quoted) if each.years <= years), quoted[0])
    if earlier is later:
        law = _widened(later.law, np.sqrt(years / later.years))
        unquoted = 1 - min(years / later.years, later.years / years)
        margins = later.margins + unquoted * forecaster.range_margin(1.0, years) * np.array([-1, 1])
    else:
        share = (years - earlier.years) / (later.years - earlier.years)
        first, last = earlier.deviation, later.deviation
        wanted = np.sqrt((1 - share) * first**2 + share * last**2)
        weight = (wanted - first) / (last - first) if abs(last - first) > 1e-9 else share
        law = Mixture(
            np.append((1 - weight) * earlier.law.weights, weight * later.law.weights),
            np.log(np.append(earlier.law.means, later.law.means)),
            np.append(earlier.law.deviations, later.law.deviations),
        )
        margins = (1 - share) * earlier.margins + share * later.margins
    return [law, *(_widened(law, np.exp(margin)) for margin in margins)]
