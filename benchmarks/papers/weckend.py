"""The market and the parameter sets of Weckend (2014): tables 3.3.1, 6.0.1 and 6.0.2."""

from __future__ import annotations

import dataclasses

import numpy as np

import hazardgrid as hg
from benchmarks.harness import ROOT
from hazardgrid.models.market.discount import UNDATED, DiscountCurve, Rates

MARKET = hg.Market(rate=0.011, recovery=0.4, date="2012-07-06")
_YEARS = np.linspace(0, 12, 49)
RISING = hg.Market(
    rate=Rates({UNDATED: DiscountCurve(_YEARS, -0.003 * _YEARS - 0.0031 * _YEARS**2 / 2)}),
    recovery=0.4,
    date=MARKET.date,
)
"""Forward rates that rise from 0.3% by 0.31% a year: a stand-in that gives the thesis's fixed coupon of 330 bp."""
SWAPTION = hg.Swaption("2012-12-20", "2017-06-20")
GENERATORS = [
    [[0.0]],
    [[-0.014, 0.014], [0.021, -0.021]],
    [[-0.024, 0.014, 0.01], [0.015, -0.0151, 0.0001], [0.011, 0.0001, -0.0111]],
]


def allianz(market: hg.Market = MARKET) -> hg.HazardCurve:
    return hg.hazard_curve(hg.read_quotes(ROOT / "api/_examples/cirpp/quotes.csv"), market)


@dataclasses.dataclass(frozen=True)
class Parameters:
    """Three regimes of each factor."""

    rates: list[hg.ShortRate]
    diffusions: list[hg.CIR]
    jumps: list[hg.JumpCIR]
    factor: float = 1.0
    """On the generator."""

    def model(
        self, curve: hg.HazardCurve, regimes: int = 1, correlation: float = 0.0, *, jumps: bool = False
    ) -> hg.SSRD:
        generator = self.factor * np.array(GENERATORS[regimes - 1])
        base = hg.RegimeSwitching((self.jumps if jumps else self.diffusions)[:regimes], generator)
        return hg.SSRD(hg.Shifted(base if regimes > 1 else base.regimes[0], curve), self.rates[:regimes], correlation)

    @property
    def without_jumps(self) -> Parameters:
        diffusions = [hg.CIR(each.lambda0, each.kappa, each.theta, each.sigma) for each in self.jumps]
        return dataclasses.replace(self, diffusions=diffusions)


CALIBRATED = Parameters(
    [hg.ShortRate(0.0003, *each) for each in ((0.0707, 0.0395, 0.13), (0.026, 0.06, 0.05), (0.01, 0.02, 0.2))],
    [hg.CIR(0.0055, 0.0851, *each) for each in ((0.0965, 0.446), (0.06, 0.246), (0.15, 0.9))],
    [hg.JumpCIR(0.0038, 0.0307, 0.0312, 0.4078, *each) for each in ((0.0621, 0.1445), (0.03, 0.05), (0.09, 0.2))],
)
# The third regime's κ is printed as 0.707.
FELLER = Parameters(
    [hg.ShortRate(0.0003, 0.0707, *each) for each in ((0.032, 0.065), (0.05, 0.01), (0.02, 0.12))],
    [hg.CIR(0.0055, 0.2, *each) for each in ((0.035, 0.11), (0.02, 0.05), (0.07, 0.3))],
    [hg.JumpCIR(0.0038, 0.0307, 0.03, 0.04, *each) for each in ((0.02, 0.1445), (0.01, 0.05), (0.06, 0.25))],
)
