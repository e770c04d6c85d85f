"""What a forward-rate model's paths give at a horizon, for the study of distributions."""

from __future__ import annotations

from typing import NamedTuple

from hazardgrid.models.common import Floats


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
    """The log return of the defaultable bond, as the thesis measures it."""
