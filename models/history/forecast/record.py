"""One name's forecasts beside what then happened. Each is scored on the date on which its outcome became known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.history import scores
from hazardgrid.models.history.forecast.outlook import Forecaster
from hazardgrid.models.history.forecast.state import State
from hazardgrid.models.history.series import TEN_DAYS, overlapping_changes
from hazardgrid.models.market.days import YEAR

FORECASTERS = ("model", *scores.RIVALS)
COVERAGE = 0.9
_FEWEST_CHANGES = 2
_LEVELS = np.append([(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], scores.even_levels(50))


class Outcomes(NamedTuple):
    rows: Ints
    origins: Ints
    """For each of the `rows`, the one on which its forecast was made."""
    years: Floats
    changes: Floats
    """In the log spread."""
    realised_vol: Floats
    """Of the overlapping ten-day log changes within the period; NaN if there are not two."""


def outcomes(days: Ints, spreads: Floats, state: State, horizon_days: int) -> Outcomes:
    """Each quote, paired with the forecast that was made nearest to a horizon before it, within an eighth of one."""
    quoted, made = np.flatnonzero(spreads > 0), np.flatnonzero(np.isfinite(state.long_vol))
    if not made.size:
        return Outcomes(made, made, *np.empty((3, 0)))
    wanted = days[quoted] - horizon_days
    later = np.minimum(np.searchsorted(days[made], wanted), made.size - 1)
    earlier = np.maximum(later - 1, 0)
    origins = made[np.where(wanted - days[made[earlier]] <= days[made[later]] - wanted, earlier, later)]
    near = np.abs(days[origins] - wanted) <= horizon_days // 8
    rows, origins = quoted[near], origins[near]

    changes, lengths = overlapping_changes(days[quoted], np.log(spreads[quoted]), TEN_DAYS)
    squares, spans = np.append(0, np.cumsum(changes**2)), np.append(0, np.cumsum(lengths))
    first, stop = np.searchsorted(days[quoted], days[origins] + TEN_DAYS), np.flatnonzero(near) + 1
    span = np.where(stop - first >= _FEWEST_CHANGES, spans[stop] - spans[first], np.nan)
    vols = np.sqrt(YEAR * (squares[stop] - squares[first]) / span)
    return Outcomes(rows, origins, (days[rows] - days[origins]) / YEAR, np.log(spreads[rows] / spreads[origins]), vols)


def track_record(
    forecaster: Forecaster, days: Ints, spreads: Floats, state: State, known: Outcomes
) -> dict[str, Floats]:
    """The variables of `track_record`, by outcome. Scores are on log spreads, and also by `FORECASTERS`."""
    then = state.at(known.origins)
    rivals = (vol(days, spreads)[known.origins] for vol in scores.RIVALS.values())
    quantiles = np.stack(
        [forecaster.change_quantiles(then, known.years, _LEVELS)]
        + [scores.rival_quantiles(vols, YEAR * known.years, _LEVELS) for vols in rivals],
        axis=1,
    )
    low, high, changes = quantiles[..., 0], quantiles[..., 1], known.changes[:, None]
    vol, low_vol, high_vol = forecaster.vols(then, known.years)
    in_range = (low_vol <= known.realised_vol) & (known.realised_vol <= high_vol)
    return {
        "forecast_days": np.rint(YEAR * known.years),
        "realised_bp": spreads[known.rows],
        "interval_low_bp": spreads[known.origins] * np.exp(low[:, 0]),
        "interval_high_bp": spreads[known.origins] * np.exp(high[:, 0]),
        "rank": forecaster.rank(then, known.years, known.changes),
        "covered": np.where(np.isnan(low), np.nan, (low <= changes) & (changes <= high)),
        "interval_score": scores.interval_score(low, high, changes, COVERAGE),
        "crps": scores.crps(quantiles[..., 2:], changes),
        "expected_vol": vol,
        "low_vol": low_vol,
        "high_vol": high_vol,
        "realised_vol": known.realised_vol,
        "vol_inside": np.where(np.isnan(known.realised_vol), np.nan, in_range),
    }
