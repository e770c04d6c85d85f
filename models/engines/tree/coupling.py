"""The nine joint branches of the short rate and the intensity (Weckend 2014, section 5.4).

They are found from four numbers: the excess of the joint distribution function, at the lower and middle branches, over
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
from hazardgrid.models.engines.tree.factor import Run
from hazardgrid.models.numerics.jit import CUBE, MATRIX, REAL, VECTOR, VOID, allocating, inline, kernel

_CELLS = 128
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, _CELLS + 1))) / 2


class Coupling(NamedTuple):
    name: str
    correlation: float
    degrees: float
    retreat: float = 0.0
    """A node that cannot carry its covariance gives up this share of what it lacks, on top."""


INDEPENDENT = Coupling("hull-white", 0.0, 0.0)


@functools.lru_cache(maxsize=16)
def copula_table(name: str, correlation: float, degrees: float) -> Floats:
    """The copula at `_LEVELS`. Interpolated bilinearly it is still a copula."""
    from scipy import special  # slow to import

    if name == "hull-white":
        return np.empty((0, 0))
    # A copula's slope in its parameter has a closed form; integrate it from ±1, in the angle.
    gaussian, inner = name == "gaussian-copula", _LEVELS[1:-1]
    h = (special.ndtri(inner) if gaussian else special.stdtrit(degrees, inner))[:, None]
    table, span = np.minimum.outer(_LEVELS, _LEVELS), math.acos(abs(correlation))
    for node, weight in zip(*np.polynomial.legendre.leggauss(64), strict=True) if span else ():
        share = (node + 1) / 2
        angle = span * share**2
        form = (h * h - 2 * math.cos(angle) * h * h.T + h.T * h.T) / math.sin(angle) ** 2
        slope = np.exp(-form / 2) if gaussian else (1 + form / degrees) ** (-degrees / 2)
        table[1:-1, 1:-1] -= weight * span * share * slope / (2 * math.pi)
    return table if correlation > 0 else np.ascontiguousarray(_LEVELS[:, None] - table[:, ::-1])


@allocating
def _describe(values: Floats, probabilities: Floats, levels: Floats) -> Floats:
    """By node: for the lower two branches the cumulated probability, the gap above, the cell and the share of it.

    Then the standard deviation.
    """
    out = np.empty((9, values.shape[1]))
    for i in range(values.shape[1]):
        cumulated = mean = square = 0.0
        for b in range(2):
            cumulated = min(cumulated + probabilities[b, i], 1.0)
            cell = min(max(np.searchsorted(levels, cumulated), 1), levels.size - 1) - 1
            out[b, i], out[2 + b, i], out[4 + b, i] = cumulated, values[b + 1, i] - values[b, i], cell
            out[6 + b, i] = (cumulated - levels[cell]) / (levels[cell + 1] - levels[cell])
        for b in range(3):
            mean += probabilities[b, i] * values[b, i]
        for b in range(3):
            square += probabilities[b, i] * (values[b, i] - mean) ** 2
        out[8, i] = math.sqrt(square)
    return out


@inline
def _tightest(u: float, v: float, rising: bool) -> float:
    return (min(u, v) if rising else max(u + v - 1.0, 0.0)) - u * v


@inline
def _interpolated(copula: Floats, m: int, s: float, n: int, t: float) -> float:
    below, above = copula[m, n] + t * (copula[m, n + 1] - copula[m, n]), copula[m + 1, n]
    return float(below + s * (above + t * (copula[m + 1, n + 1] - above) - below))


@kernel(VOID(CUBE, CUBE, CUBE, REAL, REAL, MATRIX, VECTOR))
def _joint(
    out: Floats, rate: Floats, intensity: Floats, correlation: float, retreat: float, copula: Floats, levels: Floats
) -> None:
    """Fill out[rate node, intensity node, 6]. An empty `copula` stands for independence."""
    rates, others = _describe(rate[0], rate[1], levels), _describe(intensity[0], intensity[1], levels)
    count, rising = others.shape[1], correlation > 0
    by_copula, most, excess = np.empty(count), np.empty(count), np.empty((4, count))
    for i in range(rates.shape[1]):
        by_copula[:], most[:], excess[:] = 0.0, 0.0, 0.0
        for k in range(4):
            a, b, row = k // 2, k % 2, excess[k]
            u, gap, levels_b, gaps = rates[a, i], rates[2 + a, i], others[b], others[2 + b]
            for j in range(count if copula.size else 0):
                cell, share = int(others[4 + b, j]), others[6 + b, j]
                row[j] = _interpolated(copula, int(rates[4 + a, i]), rates[6 + a, i], cell, share) - u * levels_b[j]
            for j in range(count):
                by_copula[j] += row[j] * gap * gaps[j]
                most[j] += _tightest(u, levels_b[j], rising) * gap * gaps[j]
        scale, deviations = correlation * rates[8, i], others[8]
        for j in range(count):  # the two sums become the weights of the copula and of the tightest coupling
            wanted, room = scale * deviations[j], most[j] - by_copula[j]
            mixed = (wanted - by_copula[j]) / room if room * wanted > 0 else 0.0
            mixed = max(min(mixed, 1.0 - retreat * (mixed - 1.0)), 0.0)
            by_copula[j], most[j] = (
                wanted / by_copula[j] if by_copula[j] * wanted > wanted * wanted else 1.0 - mixed,
                mixed,
            )
        for k in range(4):
            u, levels_b, row = rates[k // 2, i], others[k % 2], excess[k]
            for j in range(count):
                row[j] = by_copula[j] * row[j] + most[j] * _tightest(u, levels_b[j], rising)
        down, up, chances = rate[1, 0, i], rate[1, 2, i], intensity[1]
        for j in range(count):
            k0, k1, k2, k3 = excess[0, j], excess[1, j], excess[2, j], excess[3, j]
            for b, (lower, upper) in enumerate(((k0, -k2), (k1 - k0, k2 - k3), (-k1, k3))):
                out[i, j, b], out[i, j, 3 + b] = down * chances[b, j] + lower, up * chances[b, j] + upper


def _moves(run: Run, regime: int) -> Floats:
    return np.array([run.ends[run.branches.targets[regime]], run.branches.probabilities[regime]])


def couple(coupling: Coupling, rate: Run, intensity: Run) -> Floats:
    """By (regime, rate node, intensity node): the three branches in which the rate falls, then those in which it rises.

    The other three follow from the intensity's own. Without correlation, the last axis is empty.
    """
    joint = np.empty((len(rate.switches), rate.starts.size, intensity.starts.size, 6 * bool(coupling.correlation)))
    for s, out in enumerate(joint if joint.size else ()):
        copula = copula_table(coupling.name, coupling.correlation, coupling.degrees)
        _joint(out, _moves(rate, s), _moves(intensity, s), coupling.correlation, coupling.retreat, copula, _LEVELS)
    return joint


def joint_probabilities(rate: Run, intensity: Run, outer: Floats) -> Floats:
    """All nine from `couple`'s, by (regime, rate branch, intensity branch, rate node, intensity node)."""
    if not outer.size:
        return np.asarray(np.einsum("sai,sbj->sabij", rate.branches.probabilities, intensity.branches.probabilities))
    lower, upper = np.split(np.moveaxis(outer, -1, 1), 2, axis=1)
    return np.stack([lower, intensity.branches.probabilities[:, :, None] - lower - upper, upper], axis=1).copy()
