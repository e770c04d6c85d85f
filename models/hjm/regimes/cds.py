"""A CDS under regimes of volatility, valued in any state from the bonds' equations.

A payment on survival to u is a defaultable bond. One on default at u is worth the mean of the discounted spread, which
is exponential-affine too. Each leg is scaled so that on today's curves it has the convention's value.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.contracts.cash_flows import CashFlows
from hazardgrid.models.hjm.regimes.bonds import Bonds, decays, loadings

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Protection:
    """For its buyer: at each of the `dates`, (`fixed` + `on_spread` y) in bp is paid on survival."""

    def __init__(self, bonds: Bonds, flows: CashFlows, coupon_bp: float) -> None:
        edges, premiums = flows.premiums
        halves = np.diff(edges)[:, None] / 2
        nodes, widths = (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
        owed = flows.accrued(nodes) if flows.isda else np.repeat(flows.owed_on_default(edges), _NODES.size)

        defaults = widths * bonds.today(nodes)[1] * bonds.model.curve.hazard(nodes)
        annuity = premiums @ bonds.today(edges)[1] + owed @ defaults
        loss_bp, cost_bp = flows.scales(flows.loss_bp * defaults.sum(), annuity)[:, 0] * [flows.loss_bp, coupon_bp]
        on_default = widths * (loss_bp - cost_bp * owed)
        order = np.argsort(dates := np.append(edges, nodes))
        self.bonds, self.dates = bonds, dates[order]
        self.fixed = np.append(-cost_bp * premiums, on_default * bonds.shifts(nodes)[1])[order]
        self.on_spread = np.append(0 * edges, on_default)[order]

    @property
    def today_bp(self) -> float:
        initial = self.bonds.model.initial
        return float(Valued([self], 0.0)(np.arange(initial.size), np.zeros((2, initial.size)))[0] @ initial)


class Valued:
    """The values in bp at a `time` up to the entry, given survival, of contracts that differ only in their coupons."""

    def __init__(self, contracts: Sequence[Protection], time: float) -> None:
        bonds, dates = contracts[0].bonds, contracts[0].dates
        levels, terms = bonds.levels(time, dates)[1].T, bonds.terms(left := dates - time)
        self.loadings = loadings(bonds.model, left)
        self.constants = [
            levels * (cds.fixed + cds.on_spread * (terms.on_default / terms.risky).T) for cds in contracts
        ]
        self.slopes = [levels * cds.on_spread * decays(bonds.model, left)[:, 1] for cds in contracts]

    def __call__(self, regime: Ints, deviations: Floats) -> Floats:
        """By (contract, path)."""
        ratios, paths = np.exp(-np.einsum("fp,df->pd", deviations, self.loadings)), np.arange(regime.size)
        constants, slopes = np.einsum("kcid,pd->kcip", [self.constants, self.slopes], ratios)[:, :, regime, paths]
        return np.asarray(constants + slopes * deviations[1])
