"""The money markets of the ten currencies of the ISDA Standard Model. docs/reference/markets.md has the sources."""

from __future__ import annotations

import dataclasses


@dataclasses.dataclass(frozen=True)
class Terms:
    """How one kind of instrument accrues, and when it starts."""

    day_count: str
    period_months: int
    """The fixed leg's period, or 0 for a single payment at maturity."""
    spot_lag: int
    """Business days from the trade to the start."""


@dataclasses.dataclass(frozen=True)
class Currency:
    """`deposit` and `swap` make the curves of the LIBOR era, and `ois` the overnight curves."""

    deposit: Terms
    swap: Terms
    ois: Terms


# Where Markit's LIBOR-era files say ACT/365, the standard model counts ACT/ACT.
CURRENCIES = {
    "USD": Currency(Terms("ACT/360", 0, 2), Terms("30/360", 6, 2), Terms("ACT/360", 12, 2)),
    "EUR": Currency(Terms("ACT/360", 0, 2), Terms("30/360", 12, 2), Terms("ACT/360", 12, 2)),
    "GBP": Currency(Terms("ACT/ACT", 0, 0), Terms("ACT/ACT", 6, 0), Terms("ACT/365F", 12, 0)),
    "JPY": Currency(Terms("ACT/360", 0, 2), Terms("ACT/ACT", 6, 2), Terms("ACT/365F", 12, 2)),
    "CHF": Currency(Terms("ACT/360", 0, 2), Terms("30/360", 12, 2), Terms("ACT/360", 12, 2)),
    "CAD": Currency(Terms("ACT/ACT", 0, 0), Terms("ACT/ACT", 6, 0), Terms("ACT/365F", 6, 1)),
    "AUD": Currency(Terms("ACT/ACT", 0, 0), Terms("ACT/ACT", 6, 0), Terms("ACT/365F", 12, 1)),
    "NZD": Currency(Terms("ACT/ACT", 0, 2), Terms("ACT/ACT", 6, 2), Terms("ACT/365F", 12, 2)),
    "HKD": Currency(Terms("ACT/ACT", 0, 0), Terms("ACT/ACT", 3, 0), Terms("ACT/365F", 3, 0)),
    "SGD": Currency(Terms("ACT/ACT", 0, 2), Terms("ACT/ACT", 6, 2), Terms("ACT/365F", 6, 2)),
}
