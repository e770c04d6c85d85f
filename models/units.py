"""Slips of units: a vol in percent, a spread as a decimal, an expiry in days.

An argument's name gives its unit, so one set of rules serves every function, contract, model and study. A value that
can have no meaning in its unit is refused. One that has, but that no market shows, is a doubt: it is used as given,
with a warning.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError

LEAST_SPREAD_BP = 1.0
"""As decimals all spreads are below it, and in basis points no whole curve is."""

HIGHEST_VOL = 5.0
HIGHEST_PRICE_VOL = 1.0
HIGHEST_NORMAL_VOL = 0.2
LONGEST_CONTRACT_YEARS = 50.0

_PERCENT_AT_MOST, _FAR_BELOW = 10.0, 30.0


class _Rule(NamedTuple):
    names: str
    """A regular expression."""
    is_odd: Callable[[Floats], Any]
    unit: str


_SPREADS = "(strikes?|coupon|spread|forward|fixed|fee|prepayment_fee|realised_loss)_bp"
_IN_BP, _VOL = "in basis points (120 for 1.2%)", "a decimal (0.5 for 50%)"
_RULES = (
    _Rule(_SPREADS, lambda sizes: sizes.max() < LEAST_SPREAD_BP, _IN_BP),
    _Rule("strike", lambda sizes: sizes.min() >= 5, "a price for a notional of 1 (0.97 for 97)"),
    _Rule("expiry|expiries|horizon", lambda sizes: sizes.max() >= 28, "in years (0.25 for three months)"),
    _Rule("tenors?|maturity|maturities", lambda sizes: sizes.max() > LONGEST_CONTRACT_YEARS, "in years"),
    _Rule("lambda0|hazards|(buyer|seller)_hazard", lambda sizes: sizes.min() >= 1, "a decimal a year (0.02 for 2%)"),
    _Rule(r"(rate_)?x0(_\d+)?", lambda sizes: sizes.max() >= 0.5, "a decimal (0.02 for 2%)"),
    _Rule(r"(rate_)?sigma(_\d+)?", lambda sizes: sizes.max() > HIGHEST_VOL, _VOL),
    _Rule("variance0|variance_theta", lambda sizes: sizes.max() > HIGHEST_VOL**2, "a vol squared (0.25 for 50%)"),
)
_RULED = re.compile("|".join(f"(?P<rule{place}>{rule.names})" for place, rule in enumerate(_RULES)))


def _sizes(values: Any) -> Floats:
    """The absolute values, without 0 and NaN; empty for dates, and anything else that is not numbers."""
    given = np.asarray(values)
    sizes = np.abs(given.ravel()) if given.dtype.kind in "fiu" else np.empty(0)
    return np.asarray(sizes[sizes > 0], dtype=np.float64)


def doubt(name: str, value: float, unit: str) -> str:
    return f"{name} is {unit}, so {value:g} looks like a slip of units; it is used as given"


def doubts_about(arguments: Mapping[str, Any], usual_bp: Callable[[], float] = float) -> Iterator[str]:
    """A sentence for each argument whose size does not suit its name.

    `usual_bp` gives the size of the spreads at hand, beside which a strike or a coupon in percent stands out.
    """
    for name, values in arguments.items():
        if values is None or not (match := _RULED.fullmatch(name)) or not (sizes := _sizes(values)).size:
            continue
        rule, largest = _RULES[int(str(match.lastgroup).removeprefix("rule"))], sizes.max()
        in_percent = rule.unit == _IN_BP and "fee" not in name and largest < _PERCENT_AT_MOST
        if rule.is_odd(sizes) or (in_percent and _FAR_BELOW * largest < usual_bp()):
            yield doubt(name, largest, rule.unit)


def vol_doubts(name: str, vols: ArrayLike, years: ArrayLike, highest: float = HIGHEST_VOL) -> list[str]:
    """For vols above `highest`. Twice that is refused, except so near expiry that a jump can imply it."""
    given = np.asarray(vols, dtype=np.float64)
    if not (given > highest).any():
        return []
    if ((given > 2 * highest) & (given * np.sqrt(np.asarray(years, dtype=np.float64)) > highest / 2)).any():
        raise ModelError(f"{name} is {_VOL}, not {np.nanmax(given):g}")
    return [doubt(name, np.nanmax(given), _VOL)]


def normal_vol_doubts(**vols: ArrayLike) -> Iterator[str]:
    """For absolute vols of a rate or a spread."""
    for name, values in vols.items():
        if (largest := _sizes(values).max(initial=0)) > HIGHEST_NORMAL_VOL:
            yield doubt(name, largest, "a decimal (0.008 for 80 bp)")


def warn(sentences: Iterable[str]) -> list[str]:
    """Send each once to the `hazardgrid` logger, and return them."""
    distinct = list(dict.fromkeys(sentences))
    for sentence in distinct:
        logging.getLogger("hazardgrid").warning(sentence)
    return distinct
