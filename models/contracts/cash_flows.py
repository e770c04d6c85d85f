"""A CDS as dated payments, for the engines whose discounting is random and that cannot use `Legs`."""

from __future__ import annotations

import dataclasses
import datetime
import math
from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.contracts.underlying import SurvivalCurve, require_survival
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.days import YEAR, to_date
from hazardgrid.models.market.market import Market, When, legs


@dataclasses.dataclass(frozen=True, eq=False)
class CashFlows:
    """One CDS that may be entered at several times. All times are years from today.

    The payments leave out settlement lags and the like. An engine ties out with the convention through
    `protection_bp` and `annuity`, the legs' exact values on today's curves.
    """

    entries: Floats
    """When protection may begin."""
    edges: Floats
    """The premium periods. The first edge may lie before the first entry; the last is the maturity."""
    isda: bool
    loss_bp: float
    protection_bp: Floats
    annuity: Floats
    """By entry, and clean: the buyer pays the whole first premium, and is refunded `accrued` on entry."""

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
        return flows, contract.strike_bp or flows.forward_bp * (contract.moneyness or 1.0)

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
