"""A CDS under regimes of volatility, valued in any state from the bonds' equations.

A payment on survival to u is a defaultable bond. One on default at u is worth the mean of the discounted spread, which
is exponential-affine too. Each leg is scaled so that on today's curves it has the convention's value.
"""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.hjm.regimes.bonds import Bonds, decays, loadings

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Protection:
    """For its buyer: at each of the `dates`, (`fixed` + `on_spread` y) in bp is paid on survival."""

    def __init__(self, bonds: Bonds, flows: CashFlows, coupon_bp: float) -> None:
        entry, paid = flows.entries[0], flows.edges[1:] > flows.entries[0]
        edges = np.append(entry, flows.edges[1:][paid])
        premiums = flows.accrual * np.append(flows.edges[:-1][paid][0] - entry, np.diff(flows.edges)[paid])
        halves = np.diff(edges)[:, None] / 2
        nodes, widths = (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
        owed = flows.accrued(nodes) if flows.isda else np.repeat(flows.owed_on_default(edges), _NODES.size)

        defaults = widths * bonds.today(nodes)[1] * bonds.model.curve.hazard(nodes)
        loss_bp = flows.protection_bp[0] / defaults.sum() if defaults.sum() > 0 else flows.loss_bp
        cost_bp = coupon_bp * flows.annuity[0] / (premiums @ bonds.today(edges)[1] + owed @ defaults)
        on_default = widths * (loss_bp - cost_bp * owed)
        order = np.argsort(dates := np.append(edges, nodes))
        self.bonds, self.dates = bonds, dates[order]
        self.fixed = np.append(-cost_bp * premiums, on_default * bonds.shifts(nodes)[1])[order]
        self.on_spread = np.append(0 * edges, on_default)[order]

    @property
    def today_bp(self) -> float:
        initial = self.bonds.model.initial
        return float(Valued(self, 0.0)(np.arange(initial.size), np.zeros((2, initial.size))) @ initial)


class Valued:
    """The value in bp at a `time` up to the entry, given survival, as a function of the state."""

    def __init__(self, cds: Protection, time: float) -> None:
        model, left = cds.bonds.model, cds.dates - time
        levels, terms = cds.bonds.levels(time, cds.dates)[1].T, cds.bonds.terms(left)
        self.loadings = loadings(model, left)
        self.constants = levels * (cds.fixed + cds.on_spread * (terms.on_default / terms.risky).T)
        self.slopes = levels * cds.on_spread * decays(model, left)[:, 1]

    def __call__(self, regime: Ints, deviations: Floats) -> Floats:
        amounts = self.constants[regime] + self.slopes[regime] * deviations[1, :, None]
        return np.asarray(np.sum(amounts * np.exp(-np.einsum("fp,df->pd", deviations, self.loadings)), axis=1))
