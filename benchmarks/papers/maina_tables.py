"""Tables 2.2 to 2.4 and 4.1 to 4.3 of Maina (2011) beside ours: `python -m benchmarks.papers.maina_tables [2|4]`."""

from __future__ import annotations

import sys

import numpy as np
from scipy import stats

import hazardgrid as hg
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.market.discount import UNDATED, DiscountCurve, Rates

CORRELATIONS = (-0.6, 0.0, 0.6)
# The correlation that varies; then by its value, the kurtosis and skewness of the price and of the return.
TABLES = {
    "2.2": (
        "rho_spread_variance",
        [[4.1178, -0.8157, 4.8161, 0.1596], [4.3144, -0.9095, 4.7308, 0.1708], [4.6628, -1.0270, 4.6410, 0.2043]],
    ),
    "2.3": (
        "rho_rate_variance",
        [[3.2345, -0.5263, 3.7569, 0.0973], [3.9043, -0.7667, 4.3455, 0.1393], [4.6427, -1.0254, 4.7903, 0.1997]],
    ),
    "2.4": (
        "rho_rate_spread",
        [[5.6115, -1.2169, 5.9690, 0.1443], [4.5180, -0.9805, 4.6780, 0.1641], [4.4358, -1.0128, 5.0029, 0.1933]],
    ),
}
# The tables, the correlation and the switches a year; then the kurtosis and skewness of the rate and of the price.
REGIME_TABLES = [
    ("4.1", -0.5, 2.525, [3.3249, 0.0158, 3.3685, 0.0292]),
    ("4.1, 4.3", 0.5, 2.525, [3.3276, -0.0107, 3.3557, 0.0980]),
    ("4.2", -0.5, 0.0, [4.2145, 0.0960, 4.2778, -0.0723]),
    ("4.2, 4.3", 0.5, 0.0, [4.3424, 0.0666, 4.3727, 0.0361]),
    ("4.3", 0.5, 201.2, [3.0319, 0.0400, 3.0239, 0.0370]),
]

_TIMES, _ROOT = np.linspace(0, 2, 501), np.sqrt(0.08)
_CURVE = hg.HazardCurve(_TIMES[1:], 0.03 - 0.01 * _ROOT * np.exp(-1.6 * _TIMES[1:]), "linear")
_LOGS = -0.05 * _TIMES - 0.04 * _ROOT * np.expm1(-1.8 * _TIMES) / 1.8
_MARKET = hg.Market(rate=Rates({UNDATED: DiscountCurve(_TIMES, _LOGS)}), convention="idealised")
# Table 2.1, with the variance's risk-neutral drift of equation 2.68, and the point at which the three tables agree.
_FACTOR = {"rate_sigma": 0.65, "sigma": 0.45, "rate_kappa": 0.25, "kappa": 0.3, "v0": 0.08, "v_sigma": 0.096}
_FACTOR |= {"v_kappa": 0.85 - 0.096, "v_mean": 0.0857 * 0.85 / (0.85 - 0.096)}
_FACTOR |= {"rho_spread_variance": 0.3, "rho_rate_variance": 0.45, "rho_rate_spread": 0.0}


def moments(paths: int = 200_000, seed: int = 0, bond: str = "pseudo_bond", **changes: float) -> Floats:
    """Kurtosis and skewness of the two-year bond's price after one year, and of its daily return."""
    model, method = HJM(HJMFactor(**_FACTOR | changes), _CURVE), Method(steps=250, effort=Effort(paths), seed=seed)
    distribution = value(model, _MARKET, BondDistribution(1, 2, loss_quota=0.6839), method)
    samples = getattr(distribution, bond), distribution.bond_return
    return np.ravel([[stats.kurtosis(each, fisher=False), stats.skew(each)] for each in samples])


def chapter_2() -> None:
    for table, (name, printed) in TABLES.items():
        for rho, theirs in zip(CORRELATIONS, printed, strict=True):
            try:
                ours = [f"{each:.2f}" for each in moments(**{name: rho})]
            except hg.ModelError:
                ours = ["refused"] * 4
            cells = " | ".join(f"{first:.2f} : {second}" for first, second in zip(theirs, ours, strict=True))
            print(f"| {table} | `{name}` | {rho:g} | {cells} |")


def chapter_4() -> None:
    market, curve = hg.Market(rate=0.05, convention="idealised"), hg.HazardCurve([5], [0.02])
    vols = {"sigma": [0.01, 0.02], "kappa": 0.4, "rate_sigma": [0.02, 0.03], "rate_kappa": 0.6}
    for tables, rho, switches, printed in REGIME_TABLES:
        generator = switches * np.array([[-1, 1], [1, -1]])
        model = hg.RegimeHullWhite(curve, **vols, correlation=rho, generator=generator, initial=[0.5, 0.5])
        bonds = hg.bond_distribution(model, market, horizon=1, maturity=2, paths=400_000)
        ours = [
            bonds[moment].sel(quantity=quantity).item()
            for quantity in ("defaultable_rate", "pseudo_bond")
            for moment in ("kurtosis", "skewness")
        ]
        print(f"| {tables} | {rho:g} | {switches:g} | {' | '.join(map('{:.2f} : {:.2f}'.format, printed, ours))} |")


if __name__ == "__main__":
    for chapter in sys.argv[1:] or "24":
        {"2": chapter_2, "4": chapter_4}[chapter]()
