"""What a forward-rate model's paths give at a horizon, for the study of distributions."""

from __future__ import annotations

from typing import NamedTuple

from hazardgrid.models.common import Floats, ModelError, number
from hazardgrid.models.engines.method import Method
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import LONGEST_TENOR, Market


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


def checked_horizon(horizon: float, maturity: float, loss_quota: float | None) -> tuple[float, float, float | None]:
    horizon, maturity = number("horizon", horizon), number("maturity", maturity)
    quota = None if loss_quota is None else number("loss_quota", loss_quota)
    if not 0 < horizon < maturity <= LONGEST_TENOR:
        raise ModelError(f"need 0 < horizon < maturity ≤ {LONGEST_TENOR:g}, not {horizon:g} and {maturity:g}")
    if quota is not None and not 0 < quota <= 1:
        raise ModelError(f"loss_quota must be above 0 and at most 1, not {quota:g}")
    return horizon, maturity, quota


def checked_terms(
    curve: HazardCurve, market: Market, horizon: float, maturity: float, method: Method, loss_quota: float | None
) -> tuple[float, float, float]:
    """The horizon, the maturity and the loss quota in force."""
    horizon, maturity, quota = checked_horizon(horizon, maturity, loss_quota)
    if method.name not in ("auto", "mc"):
        raise ModelError(f"distributions come from paths, not from method {method.name!r}; use mc")
    if not curve.survival(maturity) > 1e-200:
        raise ModelError(f"on this curve default before the maturity {maturity:g} is certain")
    return horizon, maturity, quota or 1 - market.recovery_for()
