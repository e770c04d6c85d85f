"""The nine joint branches of the short rate and the intensity (Weckend 2014, section 5.4).

They are kept as four numbers: how far the joint distribution function at the lower and middle branches lies above
that of independent factors. No such excess changes either factor's own tree.

Hull and White's table is, at branches of 1/6, 2/3, 1/6, a mixture of independence and the tightest coupling, and
that form holds at any node. A copula with the parameter ρ gives three branches less than the correlation ρ, so it
is mixed in the same way. Hence every coupling has the Brownian motions' covariance at each node that admits it.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, REAL, VECTOR, allocating, inline, kernel
from hazardgrid.models.tree.factor import Run

_CELLS = 128
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, _CELLS + 1))) / 2


class Coupling(NamedTuple):
    name: str
    correlation: float
    degrees: float


@functools.lru_cache(maxsize=16)
def copula_table(coupling: Coupling) -> Floats:
    """The copula at `_LEVELS`. Interpolated bilinearly it is still a copula."""
    from scipy import special  # slow to import

    (name, correlation, degrees), inner = coupling, _LEVELS[1:-1]
    if name == "hull-white":
        return np.outer(_LEVELS, _LEVELS)
    # A copula's slope in its parameter has a closed form; integrate it from ±1, in the angle.
    gaussian, sign = name == "gaussian-copula", math.copysign(1.0, correlation)
    h = (special.ndtri(inner) if gaussian else special.stdtrit(degrees, inner))[:, None]
    table, span = np.minimum.outer(_LEVELS, _LEVELS), math.acos(abs(correlation))
    for node, weight in zip(*np.polynomial.legendre.leggauss(64), strict=True) if span else ():
        share = (node + 1) / 2
        angle = span * share**2
        form = (h * h - 2 * math.cos(angle) * h * h.T + h.T * h.T) / math.sin(angle) ** 2
        slope = np.exp(-form / 2) if gaussian else (1 + form / degrees) ** (-degrees / 2)
        table[1:-1, 1:-1] -= weight * span * share * slope / (2 * math.pi)
    return table if sign > 0 else np.ascontiguousarray(_LEVELS[:, None] - table[:, ::-1])


@allocating
def _describe(values: Floats, probabilities: Floats, levels: Floats) -> Floats:
    """By node: for the lower two branches the cumulated probability, the gap above, the cell and the share of it.

    Then the standard deviation.
    """
    out = np.empty((values.shape[1], 9))
    for i in range(values.shape[1]):
        cumulated = mean = square = 0.0
        for b in range(2):
            cumulated = min(cumulated + probabilities[b, i], 1.0)
            cell = min(max(np.searchsorted(levels, cumulated), 1), levels.size - 1) - 1
            out[i, b], out[i, 2 + b], out[i, 4 + b] = cumulated, values[b + 1, i] - values[b, i], cell
            out[i, 6 + b] = (cumulated - levels[cell]) / (levels[cell + 1] - levels[cell])
        for b in range(3):
            mean += probabilities[b, i] * values[b, i]
        for b in range(3):
            square += probabilities[b, i] * (values[b, i] - mean) ** 2
        out[i, 8] = math.sqrt(square)
    return out


@inline
def _tightest(u: float, v: float, rising: bool) -> float:
    return (min(u, v) if rising else max(u + v - 1.0, 0.0)) - u * v


@kernel(VECTOR(CUBE, CUBE, CUBE, VECTOR, VECTOR, REAL, INT, MATRIX, VECTOR))
def _excess(
    out: Floats,
    rate: Floats,
    intensity: Floats,
    rate_weights: Floats,
    weights: Floats,
    correlation: float,
    shaped: int,
    copula: Floats,
    levels: Floats,
) -> Floats:
    """Fill out[rate node, 4, intensity node]. Gives the weighted sums of the covariance wanted and reached."""
    rates, intensities = _describe(rate[0], rate[1], levels), _describe(intensity[0], intensity[1], levels)
    sums, rising = np.zeros(2), correlation > 0
    for i in range(rates.shape[0]):
        for j in range(intensities.shape[0]):
            own = most = 0.0
            for a in range(2):
                for b in range(2):
                    u, v, area = rates[i, a], intensities[j, b], rates[i, 2 + a] * intensities[j, 2 + b]
                    excess = 0.0
                    if shaped:
                        m, n, s, t = (
                            int(rates[i, 4 + a]),
                            int(intensities[j, 4 + b]),
                            rates[i, 6 + a],
                            intensities[j, 6 + b],
                        )
                        excess = (1 - s) * ((1 - t) * copula[m, n] + t * copula[m, n + 1]) - u * v
                        excess += s * ((1 - t) * copula[m + 1, n] + t * copula[m + 1, n + 1])
                    out[i, 2 * a + b, j] = excess
                    own, most = own + excess * area, most + _tightest(u, v, rising) * area
            wanted = correlation * rates[i, 8] * intensities[j, 8]
            kept = mixed = 0.0
            if own * wanted > wanted * wanted:
                kept = wanted / own
            elif (most - own) * wanted > 0:
                mixed = min((wanted - own) / (most - own), 1.0)
                kept = 1.0 - mixed
            for a in range(2):
                for b in range(2):
                    tightest = _tightest(rates[i, a], intensities[j, b], rising)
                    out[i, 2 * a + b, j] = kept * out[i, 2 * a + b, j] + mixed * tightest
            sums[0] += rate_weights[i] * weights[j] * wanted
            sums[1] += rate_weights[i] * weights[j] * (kept * own + mixed * most)
    return sums


def couple(
    coupling: Coupling, rate: Run, intensity: Run, rate_prices: Floats, prices: Floats, width: int
) -> tuple[Floats, Floats]:
    """The excess by (regime, rate node, 4, intensity node up to `width`), and the covariance wanted and reached."""
    excess, sums = np.zeros((len(prices), rate.starts.size, 4, width)), np.zeros(2)
    shape = (coupling.correlation, coupling.name != "hull-white", copula_table(coupling), _LEVELS)
    for s, share in enumerate(prices.sum(axis=1)):
        moves = [
            np.array([run.ends[run.branches.targets[s]], run.branches.probabilities[s]]) for run in (rate, intensity)
        ]
        sums += _excess(excess[s], moves[0], moves[1], rate_prices[s], prices[s] / max(share, 1e-300), *shape)
    return excess, sums * intensity.count
