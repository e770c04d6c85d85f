"""Tables 5 to 11 of Brigo and Alfonsi (2004) beside ours: `python -m benchmarks.papers.brigo_alfonsi_tables`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import hazardgrid as hg
from hazardgrid.models.common import Floats
from hazardgrid.models.market.discount import UNDATED, DiscountCurve

RATE = hg.ShortRate(8.32349e-5, 0.528905, 0.0319904, 0.130035)
INTENSITY = hg.CIR(0.0181, 0.354201, 0.00121853, 0.0238186)
# The paper's curves are only figures. These stand-ins are read off its terms A to H.
YEARS = np.arange(6.0)
DISCOUNT = DiscountCurve(YEARS, -YEARS * [0, 0.031, 0.0335, 0.036, 0.0387, 0.041])
MARKET = hg.Market(rate=hg.Rates({UNDATED: DISCOUNT}), recovery=0.407, convention="idealised")
CURVE = hg.HazardCurve(YEARS[1:], [0.0182, 0.0182, 0.018, 0.0146, 0.0076])


def scaled(factor: Any, **by: float) -> Any:
    return dataclasses.replace(factor, **{name: getattr(factor, name) * size for name, size in by.items()})


def _prices_bp(
    contract: Any, method: str = "mc", intensity: hg.CIR = INTENSITY, correlations: Sequence[float] = (-1, 1)
) -> Floats:
    model = hg.SSRD(hg.Shifted(intensity, CURVE), RATE)
    return hg.price(model, MARKET, contract, method, correlations=correlations)["price_bp"].values.ravel()


def _changes_percent(terms: str) -> list[float]:
    return [100 * (high / low - 1) for low, high in (_prices_bp(hg.DefaultTerm(term)) for term in terms)]


def _swap_bp(recovery: float, intensity: hg.CIR = INTENSITY) -> Floats:
    return _prices_bp(hg.CancellableSwap(spread_bp=0, recovery=recovery), "mc", intensity, (-1, 0, 1))


def rows() -> Iterator[tuple[str, str, str, Any]]:
    cds, stressed = hg.CDS(5), scaled(INTENSITY, kappa=5, sigma=5, theta=3)
    yield "5", "CDS for the seller, mapped, ρ = -1 and 1", "-1.12, 1.14", -_prices_bp(cds, "mapping")
    yield "6", "The same, simulated", "-1.49, 1.25 (± 0.3)", -_prices_bp(cds)
    yield "6", "Stressed, mapped", "-1.03, 1.07", -_prices_bp(cds, "mapping", stressed)
    yield "6", "Stressed, simulated", "-1.77, 1.08 (± 0.3)", -_prices_bp(cds, "mc", stressed)
    yield "7", "A to D, change from ρ = -1 to 1 in %", "2.73, -0.44, 0.03, 12.08", _changes_percent("ABCD")
    yield "8", "E to H, likewise", "5.01, 2.09, 0.36, 0.06", _changes_percent("EFGH")
    yield "9", "Cancellable swap, spread 0, recovery 10%, ρ = -1, 0, 1", "2.10, 2.68, 3.40", _swap_bp(0.1)
    yield "10", "With no recovery", "54.35, 55.59, 57.40", _swap_bp(0)
    yield "11", "With no recovery, stressed", "89.60, 80.97, 75.56", _swap_bp(0, stressed)


if __name__ == "__main__":
    print("| table | what | paper | ours |\n|---|---|---|---|")
    for *cells, ours in rows():
        print(f"| {' | '.join(cells)} | {', '.join(f'{each:.2f}' for each in ours)} |", flush=True)
