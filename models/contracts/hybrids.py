"""Contracts on both interest rates and default (Brigo and Alfonsi 2004, sections 3.8 and 4.1). Times are years."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

import numpy as np

from hazardgrid.models.common import ModelError, choice, number
from hazardgrid.models.contracts.terms import check_payments
from hazardgrid.models.display import Readable
from hazardgrid.models.market.market import LONGEST_TENOR, checked_recovery

TERMS = tuple("ABCDEFGH")


@dataclasses.dataclass(frozen=True)
class DefaultTerm(Readable):
    """A building block of credit payoffs under `SSRD`, with default time τ, and the last year's simple rate L.

    Parameters
    ----------
    term : str
        - `"A"` pays L at T if τ < T.
        - `"B"` pays 1 at τ if τ < T.
        - `"C"` pays 1 at τ or at T, whichever comes first.
        - `"D"` pays L at T if τ falls in the last year; `"E"` to `"H"` each move that window one more year back.
    maturity : float
        T, in years.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.SSRD(hg.Shifted(hg.CIR(0.01, 0.4, 0.015, 0.1), curve), hg.ShortRate(0.03, 0.3, 0.03, 0.05), 0.5)
    >>> round(hg.price(model, market, hg.DefaultTerm("B", maturity=5), "mapping")["price_bp"].item())
    862
    """

    term: str
    maturity: float = 5.0

    needs: ClassVar[str] = "a short rate"

    def __post_init__(self) -> None:
        choice("term", self.term, TERMS)
        object.__setattr__(self, "maturity", number("maturity", self.maturity))
        if not 0 < self.maturity <= LONGEST_TENOR:
            raise ModelError(f"maturity must be above 0 and at most {LONGEST_TENOR:g} years, not {self.maturity:g}")
        if self.term not in "BC" and self.maturity < (least := max(TERMS.index(self.term) - 2, 1)):
            raise ModelError(f"term {self.term} needs a maturity of at least {least}, not {self.maturity:g}")

    @property
    def window(self) -> tuple[float, float]:
        """When the default must fall."""
        back = TERMS.index(self.term) - 2
        return (self.maturity - back, self.maturity - back + 1) if back > 0 else (0.0, self.maturity)


@dataclasses.dataclass(frozen=True)
class CancellableSwap(Readable):
    """The right to cancel an asset swap when the bond defaults, with the bond's recovery handed over, under `SSRD`.

    On default the right pays the remaining payments' value less the recovery, if that is positive. The running period
    pays the rate that was fixed at its start.

    Parameters
    ----------
    fixed_bp : list of float
        What the holder receives in each period, in bp a year; by default the five rates of Brigo and Alfonsi (2004).
    spread_bp : float
        What the holder pays on top of each period's simple rate, in bp a year.
    recovery : float, optional
        The bond's, as a decimal; by default the market's.
    payments_per_year : {1, 2, 4, 12}
        The periods in a year.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.SSRD(hg.Shifted(hg.CIR(0.01, 0.4, 0.015, 0.1), curve), hg.ShortRate(0.03, 0.3, 0.03, 0.05), 0.5)
    >>> round(hg.price(model, market, hg.CancellableSwap(recovery=0), paths=4096)["price_bp"].item(), -1)
    70.0
    """

    fixed_bp: Any = (420.0, 375.0, 325.0, 50.0, 50.0)
    spread_bp: float = 50.0
    recovery: float | None = None
    payments_per_year: int = 1

    needs: ClassVar[str] = "a short rate"

    def __post_init__(self) -> None:
        check_payments(self.payments_per_year)
        given = np.array(self.fixed_bp, dtype=object, ndmin=1)
        if given.ndim > 1 or not 0 < given.size <= LONGEST_TENOR * self.payments_per_year:
            raise ModelError(f"fixed_bp must list a rate for each period, for at most {LONGEST_TENOR:g} years")
        object.__setattr__(self, "fixed_bp", tuple(number("fixed_bp", each) for each in given))
        object.__setattr__(self, "spread_bp", number("spread_bp", self.spread_bp))
        if self.recovery is not None:
            object.__setattr__(self, "recovery", float(checked_recovery(number("recovery", self.recovery))))

    @property
    def maturity(self) -> float:
        """In years."""
        return len(self.fixed_bp) / self.payments_per_year
