"""Contracts as their users describe them. Prices are in bp of a notional of 1."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any

from hazardgrid.models.common import Floats, ModelError, choice, number, vector
from hazardgrid.models.display import Readable
from hazardgrid.models.market.market import When, whens

KINDS = ("payer", "receiver")
MOST_MONEYNESS = 20.0


def one_when(name: str, value: Any) -> When:
    if len(given := whens(name, value)) != 1:
        raise ModelError(f"{name} must be one number of years, or one date")
    return given[0]


def check_payments(per_year: int) -> None:
    if per_year not in (1, 2, 4, 12):
        raise ModelError(f"payments_per_year must be 1, 2, 4 or 12, not {per_year!r}")


def settle(terms: object, *names: str) -> None:
    """Make each field that is set a non-negative float."""
    for name in names:
        if (given := getattr(terms, name)) is not None:
            if (value := number(name, given)) < 0:
                raise ModelError(f"{name} must not be negative, not {value:g}")
            object.__setattr__(terms, name, value)


def multiples_of_forward(moneyness: Any) -> Floats:
    """Checked strikes over the forward. Desks also write them as 80, 100, 120, which no option is struck at."""
    multiples = vector("moneyness", moneyness)
    if (highest := multiples.max()) > MOST_MONEYNESS:
        raise ModelError(
            f"moneyness is a multiple of the forward spread, at most {MOST_MONEYNESS:g}: for {highest:g}% write "
            f"{highest / 100:g}, and for {highest:g} bp give the strike"
        )
    return multiples


@dataclasses.dataclass(frozen=True)
class CDS(Readable):
    """A credit default swap, for `price` and `fair_spread`. Its price is the clean value to the buyer of protection.

    Parameters
    ----------
    tenor : float or date
        The years of protection from `start`, or the maturity date.
    coupon_bp : float, optional
        The premium in bp a year; by default the par spread of today's curves.
    start : float or date
        When protection begins, in years from today or as a date. A default before it cancels the contract.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> round(hg.price(hg.CIR(0.01, 0.4, 0.03, 0.1), market, hg.CDS(5, coupon_bp=100))["price_bp"].item(), 1)
    113.4
    """

    tenor: Any = 5.0
    coupon_bp: float | None = None
    start: Any = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "tenor", one_when("tenor", self.tenor))
        spot = isinstance(self.start, int | float) and self.start == 0
        object.__setattr__(self, "start", 0.0 if spot else one_when("start", self.start))
        settle(self, "coupon_bp")


@dataclasses.dataclass(frozen=True)
class Swaption(Readable):
    """A knock-out option to enter a CDS, for `price`: European with one expiry, and Bermudan with several.

    Parameters
    ----------
    expiries : float, date or list of them
        When it can be exercised, in rising years from today or as dates.
    tenor : float or date
        The CDS ends this many years after the first expiry, or on this date, whenever it is entered.
    strike_bp : float, optional
        The strike spread; by default the forward spread for the first expiry.
    moneyness : float, optional
        The strike as a multiple of that forward, in place of `strike_bp`.
    kind : {"payer", "receiver"}
        The right to buy protection, or to sell it.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> priced = hg.price(hg.CIR(0.01, 0.4, 0.03, 0.1), market, hg.Swaption(1, 5, moneyness=1.5))
    >>> round(priced["coupon_bp"].item(), 1), round(priced["price_bp"].item(), 2)
    (212.1, 1.08)
    """

    expiries: Any
    tenor: Any = 5.0
    strike_bp: float | None = None
    _: dataclasses.KW_ONLY
    moneyness: float | None = None
    kind: str = "payer"

    def __post_init__(self) -> None:
        object.__setattr__(self, "expiries", whens("expiries", self.expiries))
        object.__setattr__(self, "tenor", one_when("tenor", self.tenor))
        choice("kind", self.kind, KINDS)
        settle(self, "strike_bp", "moneyness")
        if any(later <= earlier for earlier, later in itertools.pairwise(self.expiries)):
            raise ModelError("expiries must rise")
        if self.strike_bp is not None and self.moneyness is not None:
            raise ModelError("give strike_bp or moneyness, not both")
        if 0 in (self.strike_bp, self.moneyness):
            raise ModelError("the strike must be positive")
        if self.moneyness is not None:
            multiples_of_forward(self.moneyness)

    @property
    def is_european(self) -> bool:
        return len(self.expiries) == 1

    @property
    def sign(self) -> int:
        """1 for a payer and -1 for a receiver."""
        return 1 if self.kind == "payer" else -1


@dataclasses.dataclass(frozen=True)
class Loan(Readable):
    """A loan from today, priced for the borrower (Weckend 2014, section 2.6), for `price` and `fair_coupon`.

    On default the borrower repays the recovery and no interest. Options are exercised in full at the start of a period.

    Parameters
    ----------
    maturity : float or date
        In years from today, or a date.
    coupon_bp : float, optional
        The interest in bp a year; by default that at which the loan without options is worth 0 on today's curves.
    floating : bool
        Whether the coupon is paid on top of each period's simple rate.
    drawdown : bool
        The option to draw the loan once, at any time.
    credit_line : bool
        The option to draw and repay it as often as the borrower likes.
    prepayment : bool
        The option to end the contract after the first period.
    fee_bp : float, optional
        What an undrawn period costs, in bp a year; by default half the coupon.
    prepayment_fee_bp : float
        What prepayment costs, in bp of the notional.
    payments_per_year : {1, 2, 4, 12}
        The periods in a year.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> loans = [hg.Loan(3, 150, floating=True, prepayment=option) for option in (False, True)]
    >>> hg.price(hg.CIR(0.02, 0.4, 0.02, 0.1), market, loans)["price_bp"].values.round(1).tolist()
    [-78.7, 16.7]
    """

    maturity: Any
    coupon_bp: float | None = None
    _: dataclasses.KW_ONLY
    floating: bool = False
    drawdown: bool = False
    credit_line: bool = False
    prepayment: bool = False
    fee_bp: float | None = None
    prepayment_fee_bp: float = 0.0
    payments_per_year: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "maturity", one_when("maturity", self.maturity))
        if self.coupon_bp is not None:  # a fixed coupon follows rates below 0
            object.__setattr__(self, "coupon_bp", number("coupon_bp", self.coupon_bp))
        settle(self, "fee_bp", "prepayment_fee_bp")
        for name in ("floating", "drawdown", "credit_line", "prepayment"):
            if getattr(self, name) not in (True, False):
                raise ModelError(f"{name} must be true or false, not {getattr(self, name)!r}")
        check_payments(self.payments_per_year)
        if self.fee_bp is not None and not (self.drawdown or self.credit_line):
            raise ModelError("fee_bp is paid on an undrawn loan, so it needs drawdown or credit_line")
        if self.prepayment_fee_bp and not self.prepayment:
            raise ModelError("prepayment_fee_bp needs prepayment")

    @property
    def has_options(self) -> bool:
        return self.drawdown or self.credit_line or self.prepayment
