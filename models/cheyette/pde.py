"""The Ritchken-Sankarasubramanian model by finite differences (Natcheva-Acar, Acar and Krekel 2009, appendix C).

The paper solves one backward equation in (X, Φ) for each option. This solves its adjoint once, forward from
today's state, which gives the state prices at every expiry and so all strikes and expiries together. With no
mixed derivative, the Craig-Sneyd step at θ = ½ is one implicit solve in each direction. The first two steps are
fully implicit, to damp the point mass at the start (Rannacher 1984). So are two after σ leaps from next to nothing.

Φ is only convected, and takes a third-order upwind stencil. The grids follow the parameters smoothly and keep
their number of nodes, so prices are smooth in the parameters. All errors fall as the square of the mesh, which
Richardson's extrapolation removes.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from hazardgrid.models.affine.riccati import compiled_relaxation
from hazardgrid.models.cheyette.elastic import Elastic
from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import CUBE, INT, INTS, MATRIX, REAL, VECTOR, allocating, inner, kernel
from hazardgrid.models.numerics.lanes import as_lanes, maximum, splat, where

_LADDER, _GOOD_BP = (2, 3, 4, 6, 9, 14, 20), 0.01
_BELOW, _ABOVE, _PHI_NODES, _FIRST_STEPS = 16, 24, 8, 5
"""At refinement 1: the nodes below and from X = 0, those in Φ, and the steps to the first expiry."""


@inner
def _constant_sigmas(sigmas: Floats, kappa: float, steps: Floats, first: float) -> tuple[float, float]:
    """Those that would spread X as far as it is at the `first` expiry, and by the last as far as it ever gets."""
    variance = at_first = largest = 0.0
    for n in range(sigmas.size):
        variance *= math.exp(-2 * kappa * steps[n, 0])
        variance += sigmas[n] ** 2 * compiled_relaxation(2 * kappa, steps[n, 0])
        at_first, largest = variance if steps[n, 2] == first else at_first, max(largest, variance)
    late = math.sqrt(largest / compiled_relaxation(2 * kappa, steps[-1, 2]))
    return max(math.sqrt(at_first / compiled_relaxation(2 * kappa, first)), 0.05 * late), late


@allocating
def _grids(
    sigmas: Floats, parameters: Floats, hazard: float, steps: Floats, first: float, refinement: int
) -> tuple[Floats, Floats]:
    """Nodes in X and in Φ. Those in X are nearly even in log(spread), and closest at 0 for the `first` expiry."""
    kappa, power, cap, last = parameters[0], parameters[1], parameters[2], steps[-1, 2]
    early, late = _constant_sigmas(sigmas, kappa, steps, first)
    floor, level = hazard * max(math.exp(-kappa * last), 1.0), min(hazard, cap) ** power
    early_vol, vol = early * level, late * level
    scale, top = 1.15 * floor, max(5 * cap, 4 * hazard)
    variance = vol * vol * compiled_relaxation(2 * kappa, last)
    reach = 6.5 * math.sqrt(variance) / hazard
    reach *= math.exp(min(max(power - 1, 0.0) * reach, 5.0))
    depth = -math.log1p(-floor / scale)
    down, up = depth * math.tanh(reach / depth), math.log1p(top / scale)
    up *= math.tanh(reach / up)
    width = 0.6 * math.tanh(early_vol * math.sqrt(compiled_relaxation(2 * kappa, first)) / scale / 0.6)
    low, high, share = math.asinh(down / width), math.asinh(up / width), _BELOW / (_BELOW + _ABOVE)
    bend = high / (1 - share) - low / share
    slope = low / share + bend * share
    x = np.empty((_BELOW + _ABOVE) * refinement)
    for i in range(x.size):
        place = (i - _BELOW * refinement) / x.size
        x[i] = scale * math.expm1(width * math.sinh(place * (slope + bend * place)))

    unit = 0.5 * early_vol * math.sqrt(variance * compiled_relaxation(2 * kappa, first))
    phi = np.empty(_PHI_NODES * refinement)
    extent = math.asinh(min(3 * math.exp(1.5 * up) * variance, 200 + 3 * variance) / unit)
    for j in range(phi.size):
        phi[j] = unit * math.sinh(extent * j / phi.size)
    return x, phi


@allocating
def _stencils(nodes: Floats) -> Floats:
    """By direction (up, down), node and offset from -2 to 2: the weights of the first derivative."""
    out = np.zeros((2, nodes.size, 5))
    for side in range(2):
        for j in range(side, nodes.size - 1 + side):  # nothing flows out of the grid
            first, stop = max(j - 1 - side, 0), min(j + 3 - side, nodes.size)
            for k in range(first, stop):
                if k != j:
                    weight = 1 / (nodes[k] - nodes[j])
                    for other in range(first, stop):
                        if other != j and other != k:
                            weight *= (nodes[j] - nodes[other]) / (nodes[k] - nodes[other])
                    out[side, j, k - j + 2] = weight
                    out[side, j, 2] -= weight
    return out


@inner
def _factor_x(x: Floats, phi: Floats, variances: Floats, kappa: float, half: float, out: Floats) -> None:
    """The LU factors of 1 - half × (generator in X)ᵀ: multipliers, inverse pivots and the upper band."""
    phis, factors, last = as_lanes(phi), as_lanes(out), x.size - 1
    for j in range(phis.size):
        upward = splat(0.0)
        for i in range(x.size):
            drift, before, after = phis[j] - kappa * x[i], x[i] - x[max(i - 1, 0)], x[min(i + 1, last)] - x[i]
            if i == 0:
                down, up = splat(0.0), maximum(drift, 0.0) * (half / after)
            elif i == last:
                down, up = maximum(-drift, 0.0) * (half / before), splat(0.0)
            else:
                down = (variances[i] - drift * after) * (half / (before * (before + after)))
                up = (variances[i] + drift * before) * (half / (after * (before + after)))
            pivot = 1.0 + half * x[i] + down + up
            if i:
                factors[0, i, j], factors[2, i - 1, j] = upward * factors[1, i - 1, j], down
                pivot -= factors[0, i, j] * down
            factors[1, i, j], upward = 1.0 / pivot, up


@inner
def _solve_x(factors_: Floats, values: Floats) -> None:
    factors, u = as_lanes(factors_), as_lanes(values)
    for i in range(1, u.shape[0]):
        for j in range(u.shape[1]):
            u[i, j] += factors[0, i, j] * u[i - 1, j]
    for j in range(u.shape[1]):
        u[-1, j] *= factors[1, -1, j]
    for i in range(u.shape[0] - 2, -1, -1):
        for j in range(u.shape[1]):
            u[i, j] = (u[i, j] + factors[2, i, j] * u[i + 1, j]) * factors[1, i, j]


@inner
def _factor_phi(
    phi: Floats, stencils: Floats, variances: Floats, kappa: float, half: float, out: Floats, now: Floats, ahead: Floats
) -> None:
    """The LU factors of 1 - A in five bands, for A = half × (generator in Φ)ᵀ; `ahead` becomes (1 + A) `now`."""
    bands, rates, u, v, count = as_lanes(out), as_lanes(variances), as_lanes(now), as_lanes(ahead), phi.size
    for j in range(count):
        for i in range(rates.size):
            v[j, i] = u[j, i]
            for k in range(5):
                bands[k, j, i] = splat(1.0 if k == 2 else 0.0)
    for j in range(count):
        for k in range(max(2 - j, 0), min(count + 2 - j, 5)):
            for i in range(rates.size):
                speed = rates[i] - 2 * kappa * phi[j]
                flow = half * speed * where(speed > 0.0, stencils[0, j, k], stencils[1, j, k])
                bands[4 - k, j + k - 2, i] -= flow
                v[j + k - 2, i] += flow * u[j, i]
    for j in range(count):
        for i in range(rates.size):
            bands[2, j, i] = 1.0 / bands[2, j, i]
            for below in range(1, min(count - j, 3)):
                multiple = bands[2 - below, j + below, i] * bands[2, j, i]
                bands[2 - below, j + below, i] = multiple
                bands[3 - below, j + below, i] -= multiple * bands[3, j, i]
                bands[4 - below, j + below, i] -= multiple * bands[4, j, i]


@inner
def _solve_phi(factors: Floats, values: Floats) -> None:
    """Bands that reach beyond the grid hold 0."""
    bands, u = as_lanes(factors), as_lanes(values)
    last = u.shape[0] - 1
    for j in range(1, last + 1):
        for i in range(u.shape[1]):
            u[j, i] -= bands[1, j, i] * u[j - 1, i] + bands[0, j, i] * u[max(j - 2, 0), i]
    for j in range(last, -1, -1):
        for i in range(u.shape[1]):
            later = bands[3, j, i] * u[min(j + 1, last), i] + bands[4, j, i] * u[min(j + 2, last), i]
            u[j, i] = (u[j, i] - later) * bands[2, j, i]


@allocating
def _settle(
    x: Floats, phi: Floats, state: Floats, kappa: float, times: Floats, rows: Floats, levels: Floats, out: Floats
) -> None:
    """Add to the rows of `out` each option's out-of-the-money side, and its forward contract.

    The payoff's kink is spread over the nodes beside it, which keeps the error regular.
    """
    by_x, legs = np.empty((times.size, x.size)), np.zeros((4, x.size))
    factors, nodes, sums, u = as_lanes(by_x), as_lanes(x), as_lanes(legs), as_lanes(state)
    loadings, known = np.empty(times.size), np.zeros(2)
    for n in range(times.size):
        loadings[n] = compiled_relaxation(kappa, times[n])
        known[0], known[1] = known[0] + rows[0, n], known[1] + rows[1, n]
        for i in range(nodes.size):
            factors[n, i] = exp(-loadings[n] * nodes[i])
    for j in range(phi.size):
        legs[:2] = 0.0
        for n in range(times.size):
            convexity = math.exp(-0.5 * loadings[n] ** 2 * phi[j])
            for i in range(nodes.size):
                sums[0, i] += (rows[0, n] * convexity) * factors[n, i]
                sums[1, i] += (rows[1, n] * convexity) * factors[n, i]
        for i in range(1, x.size - 1):
            legs[2, i], legs[3, i] = (legs[0, i + 1] - legs[0, i - 1]) / 2, (legs[1, i + 1] - legs[1, i - 1]) / 2
        for k in range(levels.size):
            side, paid, whole = -1.0 if known[0] > levels[k] * known[1] else 1.0, splat(0.0), splat(0.0)
            for i in range(nodes.size):
                value, step = sums[0, i] - levels[k] * sums[1, i], abs(sums[2, i] - levels[k] * sums[3, i]) + 1e-100
                near = maximum(1.0 - abs(value) / step, 0.0)
                paid += u[j, i] * (maximum(side * value, 0.0) + step * near * near * near * (1 / 6))
                whole += u[j, i] * value
            out[0, k] += total(paid)
            out[1, k] += total(whole)


@kernel(MATRIX(VECTOR, VECTOR, INT, REAL, MATRIX, VECTOR, MATRIX, CUBE, VECTOR, INTS))
def _solve(
    sigmas: Floats,
    parameters: Floats,
    refinement: int,
    hazard: float,
    steps: Floats,
    expiries: Floats,
    times: Floats,
    rows: Floats,
    levels: Floats,
    edges: Ints,
) -> Floats:
    """By option: time value, forward contract, and survival over the curve's.

    A step is (length, hazard, end), and has one of the `sigmas`.
    """
    kappa, power, cap = parameters[0], parameters[1], parameters[2]
    x, phi = _grids(sigmas, parameters, hazard, steps, expiries.min(), refinement)
    stencils, variances, out = _stencils(phi), np.zeros(x.size), np.zeros((3, levels.size))
    in_x, in_phi = np.zeros((3, x.size, phi.size)), np.zeros((5, phi.size, x.size))
    state, ahead, turned = np.zeros((phi.size, x.size)), np.zeros((phi.size, x.size)), np.zeros((x.size, phi.size))
    state[0, _BELOW * refinement] = 1.0
    damped_until, highest = 0, 0.0
    for n, sigma in enumerate(sigmas):
        damped_until, highest = n + 2 if sigma > 3 * highest else damped_until, max(highest, sigma)
        moved = steps[n, 0] != steps[n - 1, 0] or steps[n, 1] != steps[n - 1, 1] or sigma != sigmas[n - 1]
        if moved or n in (0, damped_until):
            for i in range(1, x.size - 1):  # the spread does not diffuse at the edges
                variances[i] = (sigma * min(x[i] + steps[n, 1], cap) ** power) ** 2 if x[i] + steps[n, 1] > 0 else 0.0
            _factor_x(x, phi, variances, kappa, steps[n, 0] / 2, in_x)
            _factor_phi(phi, stencils, variances, kappa, steps[n, 0] / 2, in_phi, state, ahead)
        # (1 + A) v is 2v less the right-hand side from which (1 - A) gave v, so no step multiplies by A.
        explicit, source = (0.0, state) if n < damped_until else (1.0, ahead)
        for _ in range(2 if n < damped_until else 1):
            for i in range(x.size):
                for j in range(phi.size):
                    turned[i, j] = source[j, i]
            _solve_x(in_x, turned)
            for j in range(phi.size):
                for i in range(x.size):
                    ahead[j, i] = state[j, i] = turned[i, j] + explicit * (turned[i, j] - ahead[j, i])
            _solve_phi(in_phi, state)
            for j in range(phi.size):
                for i in range(x.size):
                    ahead[j, i] = 2 * state[j, i] - ahead[j, i]
        for e in range(expiries.size):
            if expiries[e] == steps[n, 2]:
                first, stop = edges[e], edges[e + 1]
                _settle(x, phi, state, kappa, times[e], rows[e], levels[first:stop], out[:, first:stop])
                out[2, first:stop] = state.sum()
    return out


def _steps(curve: HazardCurve, expiries: Floats, until: tuple[float, ...], refinement: int) -> Floats:
    """Steps end at every expiry and at every knot of the curve and of σ, and grow with the time that has passed."""
    knots = np.append(curve.maturities, until)
    ends = np.union1d(expiries, knots[knots < expiries.max()])
    spans = np.diff(ends, prepend=0.0)
    counts = refinement * np.ceil(np.maximum(_FIRST_STEPS * spans / ends, 8 * spans)).astype(int)
    lengths, steps_left = (
        np.repeat(spans / counts, counts),
        np.repeat(counts.cumsum() - 1, counts) - np.arange(counts.sum()),
    )
    stops = np.repeat(ends, counts) - steps_left * lengths
    return np.column_stack([lengths, curve.hazard(stops - lengths / 2), stops])


class Solver:
    """Prices one set of options under many rows of parameters, as `Elastic` reads them."""

    def __init__(self, curve: HazardCurve, strips: Strips) -> None:
        self._strips, self._steps = strips, functools.cache(functools.partial(_steps, curve, strips.arrays[0]))
        self._hazard = max(float(self._steps((), 1)[:, 1].max()), 1e-8)

    def on_grid(self, parameters: Floats, refinement: int) -> Floats:
        """By option: the time value, the forward contract's value, and survival to expiry over the curve's."""
        sigmas, until, others = Elastic.of(np.array(parameters, dtype=float))
        steps = self._steps(tuple(until), refinement)
        by_step = np.maximum(sigmas[np.searchsorted(until, steps[:, 2])], 1e-9)  # a grid needs some width
        return _solve(by_step, others, refinement, self._hazard, steps, *self._strips.arrays)

    def extrapolated(self, coarse: int, fine: int, parameters: Floats) -> Floats:
        """Time values from two grids, for each row of `parameters`."""
        grids = np.array([[self.on_grid(row, each)[0] for row in parameters] for each in (coarse, fine)])
        return np.asarray(np.maximum(_richardson((coarse, fine), grids)[0], 0))

    def time_values(self, parameters: Floats) -> TimeValues:
        value, error = np.stack([self._converged(row) for row in parameters], axis=1)
        return TimeValues(value, error, error, np.zeros(value.shape))

    def _converged(self, parameters: Floats) -> Floats:
        """Refine until the error is small: the change from the previous grids, or the miss of the known forward."""
        grids = [self.on_grid(parameters, each) for each in _LADDER[:2]]
        for count in range(3, len(_LADDER) + 1):
            grids.append(self.on_grid(parameters, _LADDER[count - 1]))
            before, last = _richardson(_LADDER[:count], np.array(grids))[-2:]
            error = np.maximum(np.abs(last[0] - before[0]), np.abs(last[1] - self._strips.forward_values_bp))
            if error.max() <= _GOOD_BP:
                break
        is_random = Elastic.of(parameters).variance(self._strips.black[2]) > 0
        return np.asarray(np.array([np.maximum(last[0], 0), error]) * is_random)


def _richardson(refinements: Sequence[int], values: Floats) -> Floats:
    """One estimate from each pair of neighbouring grids."""
    squares = np.square(refinements)[:, None, None]
    return np.asarray(np.diff(squares * values, axis=0) / np.diff(squares, axis=0))
