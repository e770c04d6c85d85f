"""A CDS as dated payments, for the engines whose discounting is random and that cannot use `Legs`."""

from __future__ import annotations

import dataclasses
import datetime
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.contracts.underlying import SurvivalCurve, require_survival
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.days import YEAR, to_date
from hazardgrid.models.market.market import Market, When, legs


@dataclasses.dataclass(frozen=True, eq=False)
class CashFlows:
    """One CDS that may be entered at several times. All times are years from today.

    The payments leave out settlement lags and the like. An engine ties out with the convention through `scales`.
    """

    entries: Floats
    """When protection may begin."""
    edges: Floats
    """The premium periods. The first edge may lie before the first entry; the last is the maturity."""
    isda: bool
    loss_bp: float
    protection_bp: Floats
    annuity: Floats
    """On today's curves, by entry. Clean: the buyer pays the whole first premium, and gets `accrued` back on entry."""

    @classmethod
    def of(cls, market: Market, curve: SurvivalCurve, entries: Sequence[When], term: When) -> CashFlows:
        """`term` is a maturity date, or years from the first entry. An entry of 0 is today."""
        first, isda = legs(market, (term,), entries[0]), market.convention == "isda"
        end = first.start + float(first.ends[0])
        if isda:
            term, trade = to_date(market.day + round(end * YEAR)), market.day + round(first.start * YEAR)
            calendar = market.business_days
            edges = (calendar.coupon_days[isda_dates.first_period(trade, calendar) :] - 1 - market.day) / YEAR
            edges = np.append(edges[0], edges[1:][edges[1:] < end - 5 / YEAR])
        else:
            edges = first.start + np.arange(math.ceil(round(4 * (end - first.start), 9))) / 4
        later = [
            legs(market, (term if isinstance(term, datetime.date) else end - market.years_to(each),), each)
            for each in entries[1:]
        ]
        values = np.array([each.values(curve.survival(each.start + each.times)) for each in (first, *later)])[..., 0]
        starts, loss_bp = np.array([each.start for each in (first, *later)]), BP * (1 - market.recovery_for())
        return cls(starts, np.append(edges, end), isda, loss_bp, *(values * [loss_bp, 1]).T)

    @classmethod
    def struck(cls, contract: CDS | Swaption, market: Market, curve: SurvivalCurve) -> tuple[CashFlows, float]:
        """A CDS or a swaption's underlying, and the coupon or strike in force, in bp."""
        if isinstance(contract, CDS):
            require_survival(curve, market, "start", contract.start)
            flows = cls.of(market, curve, [contract.start], contract.tenor)
            return flows, flows.forward_bp if contract.coupon_bp is None else contract.coupon_bp
        require_survival(curve, market, "expiry", contract.expiries[0])
        flows = cls.of(market, curve, contract.expiries, contract.tenor)
        return flows, flows.strike_bp(contract)

    def strike_bp(self, swaption: Swaption) -> float:
        return swaption.strike_bp or self.forward_bp * (swaption.moneyness or 1.0)

    def value_bp(self, coupon_bp: float) -> float:
        """For the buyer at the first entry, on today's curves."""
        return float(self.annuity[0] * (self.forward_bp - coupon_bp))

    def scales(self, protection_bp: ArrayLike, annuity: ArrayLike, least: Floats | float = 0.0) -> Floats:
        """By (leg, entry): the factors that take an engine's legs on today's curves to the convention's values.

        A leg that is worth no more than `least` stays as it is.
        """
        approximate, exact = np.reshape([protection_bp, annuity], (2, -1)), [self.protection_bp, self.annuity]
        return np.asarray(np.divide(exact, approximate, out=np.ones(approximate.shape), where=approximate > least))

    @property
    def premiums(self) -> tuple[Floats, Floats]:
        """The first entry and the later edges, and what is due on survival to each at a coupon of 1."""
        due, entry = self.edges[1:] > self.entries[0] + 1e-9, self.entries[0]
        lengths = np.append(self.edges[:-1][due][0] - entry, np.diff(self.edges)[due])
        return np.append(entry, self.edges[1:][due]), self.accrual * lengths

    @property
    def accrual(self) -> float:
        """Premium that accrues in one year at a coupon of 1."""
        return YEAR / 360 if self.isda else 1.0

    @property
    def forward_bp(self) -> float:
        """The par spread for the first entry."""
        return float(self.protection_bp[0] / self.annuity[0])

    def accrued(self, times: Floats) -> Floats:
        """Premium accrued at a coupon of 1 since the last edge at or before each time."""
        period = np.searchsorted(self.edges[1:-1], times + 1e-9)
        return np.asarray(self.accrual * (times - self.edges[period]))

    def owed_on_default(self, times: Floats) -> Floats:
        """Its mean between each two rising times: accrued with an extra half day, or half a period if idealised."""
        lengths = np.diff(self.edges)
        passed = np.clip(times[:, None] - self.edges[:-1], 0, lengths)
        integrals = np.sum(passed * (passed + 1 / YEAR if self.isda else lengths), axis=1) / 2
        return np.asarray(self.accrual * np.diff(integrals) / np.diff(times))
