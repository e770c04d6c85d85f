"""The contracts, as payoffs for the backward induction. Values are in bp."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.contracts.loan import Periods
from hazardgrid.models.engines.options.strip import Strip
from hazardgrid.models.engines.tree.lattice import Payoff, Tree
from hazardgrid.models.engines.tree.rollback import AT_END, AT_START, ON_DEFAULT


def _pay(payments: Floats, years: Floats, times: Floats, amounts: Floats, *, opening: bool = False) -> None:
    """Add amounts that fall due on survival, each split between the two ends of its step.

    One that is due between two steps closes the earlier, or is `opening` the later.
    """
    steps = np.clip(np.searchsorted(years, times + (1e-9 if opening else -1e-9)) - 1, 0, years.size - 2)
    shares = (times - years[steps]) / np.diff(years)[steps]
    np.add.at(payments[:, AT_START], steps, amounts * (1 - shares))
    np.add.at(payments[:, AT_END], steps, amounts * shares)


class CDSPayoff(Payoff):
    """The layers are protection, annuity, and the contract: a CDS, or with a `sign` a payer (1) or receiver (-1)."""

    layers = 3

    def __init__(self, flows: CashFlows, coupon_bp: float, sign: int = 0) -> None:
        self.flows, self.coupon_bp, self.sign = flows, coupon_bp, sign
        self.dates = np.union1d(flows.entries, [0.0, flows.edges[-1]])
        self.last_choice = float(flows.entries[-1]) if sign else 0.0

    def payments(self, tree: Tree) -> Floats:
        flows, years = self.flows, tree.times.years
        payments, lengths = np.zeros((years.size - 1, 3, self.layers)), np.diff(flows.edges)
        payments[:, ON_DEFAULT, 0], payments[:, ON_DEFAULT, 1] = flows.loss_bp, flows.owed_on_default(years)
        _pay(payments[..., 1], years, flows.edges[1:], flows.accrual * lengths)
        self._scales = self._tie_out(tree, payments[..., :2])
        return payments

    def _tie_out(self, tree: Tree, payments: Floats) -> Floats:
        """`CashFlows.scales`, from the legs' values when rates are deterministic."""
        years, flows = tree.times.years, self.flows
        survival, discount = tree.intensity.curve(years), tree.rate.curve(years)
        risky, defaults = survival * discount, -np.diff(survival) * np.sqrt(discount[1:] * discount[:-1])
        steps = np.einsum("kn,nkl->nl", np.array([defaults, risky[:-1], risky[1:]]), payments)
        entries = tree.times.firsts[np.searchsorted(self.dates, flows.entries)]
        protection, annuity = np.cumsum(steps[::-1], axis=0)[::-1][entries].T
        return flows.scales(protection, annuity - flows.accrued(flows.entries) * risky[entries], 1e-9 * risky[entries])

    def at(self, tree: Tree, date: int, values: Floats) -> None:
        for entry in np.flatnonzero(self.flows.entries == self.dates[date]):
            protection, annuity = self._scales[:, entry]
            cds = protection * values[0] - self.coupon_bp * annuity * (values[1] - self.flows.accrued(self.dates[date]))
            values[2] = tree.larger(date, self.sign * cds, values[2]) if self.sign else cds


class StripPayoff(Payoff):
    """The two rows of a strip, then the option at each strike that is out of the money. For curves that stay at 1."""

    def __init__(self, strip: Strip) -> None:
        self.strip, self.layers, self.last_choice = strip, 2 + strip.levels.size, strip.cds.expiry
        self.dates = np.array([0.0, strip.cds.expiry, strip.cds.expiry + strip.cds.times[-1]])

    def payments(self, tree: Tree) -> Floats:
        years, cds = tree.times.years, self.strip.cds
        payments = np.zeros((years.size - 1, 3, self.layers))
        for layer, row in enumerate(self.strip.rows):
            _pay(payments[..., layer], years, cds.expiry + cds.times, row, opening=True)
        return payments

    def at(self, tree: Tree, date: int, values: Floats) -> None:
        protection, annuity = self.strip.rows.sum(axis=1)
        for layer, level in enumerate(self.strip.levels if date == 1 else (), 2):
            sign = 1 if protection < level * annuity else -1
            values[layer] = tree.larger(date, sign * (values[0] - level * values[1]), 0.0)


class LoanPayoff(Payoff):
    """The layers are 1 at the period's end on survival, 1 on default within it, any drawn loan, and the contract."""

    def __init__(self, periods: Periods) -> None:
        self.periods, self.loan, self.dates = periods, periods.loan, periods.edges
        self.last_choice = float(self.dates[-2])
        self.layers = 4 if self.loan.drawdown and not self.loan.credit_line else 3

    def payments(self, tree: Tree) -> Floats:
        payments = np.zeros((tree.times.counts.sum(), 3, self.layers))
        payments[:, ON_DEFAULT, 1] = 1.0
        return payments

    def at(self, tree: Tree, date: int, values: Floats) -> None:
        if date < self.dates.size - 1:
            loan, periods, length = self.loan, self.periods, self.dates[1]
            owed = BP / (tree.bonds[date] if loan.floating else 1.0) + periods.coupon_bp * length
            drawn = BP - owed * values[0] - BP * periods.market.recovery_for() * values[1]
            undrawn = -periods.fee_bp * length * values[0]
            values[2] += tree.larger(date, drawn, undrawn) if loan.credit_line else drawn
            if loan.prepayment and date:
                values[2] = tree.larger(date, values[2], -loan.prepayment_fee_bp)
            if self.layers == 4:
                values[3] = tree.larger(date, values[2], values[3] + undrawn)
        values[0], values[1] = 1.0, 0.0
