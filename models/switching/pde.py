"""European options under regime switching, by one forward solve for all strikes and expiries.

The grid gives the state prices at expiry, and `Bonds` the survival from there on. Each survival is divided by its
mean on the grid, so put-call parity holds exactly. The grid follows the parameters continuously and keeps its number
of nodes, and the kink of the payoff is integrated between the nodes, so prices are smooth in the parameters.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.numerics.jit import INTS, MATRIX, VECTOR, inner, kernel
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.switching.bonds import Batch, Bonds
from hazardgrid.models.switching.grid import state_prices


class Mesh(NamedTuple):
    nodes: int
    steps: int
    """Each of two halves: to the last expiry, and a few more for each one before it."""
    loadings: int
    """The nodes of `Bonds`."""


SEARCH, FINE = Mesh(48, 8, 11), Mesh(112, 20, 16)
_COARSEST = Mesh(48, 8, 12)
_LADDER = (Mesh(96, 16, 16), Mesh(192, 32, 20), Mesh(384, 64, 24), Mesh(768, 128, 26), Mesh(1536, 256, 28))
_LEAST_BP, _GOOD_BP, _GOOD_SHARE = 1e-4, 3e-3, 1e-4
_USELESS_BP, _USELESS_SHARE = 0.5, 0.05
_LOWEST = 0.01  # the frame stays above this share of its highest
# Each half of a step holds its coefficients at a mix of their values at the two Gauss points. Unlike the midpoints'
# values, this leaves no error of second order (the commutator-free Magnus method).
_GAUSS, _LEAN = 0.5 + np.array([-1, 1]) / math.sqrt(12), 0.5 + 1 / math.sqrt(3)


@inner
def _kink(prices: Floats, values: Floats, k: int) -> float:
    """What the sum over nodes misses of the positive part of `values`, which change sign after node k.

    These are two terms of Euler and Maclaurin's formula. They fade out at λ = 0, where prices may have an atom.
    """
    before, after = values[max(k - 1, 0)], values[min(k + 2, values.size - 1)]
    rise, left, right = values[k + 1] - values[k], (values[k + 1] - before) / 2, (after - values[k]) / 2
    at = -values[k] / rise
    at += at * (1 - at) * min(max((right - left) / (2 * rise), -0.5), 0.5)
    slope, density = left + at * (right - left), prices[k] + at * (prices[k + 1] - prices[k])
    curvature = 2 * (prices[k + 1] - prices[k]) * slope + density * (right - left)
    missed = (at * (at - 1) + 1 / 6) / 2 * density * slope - at * (at - 0.5) * (at - 1) / 6 * curvature
    return float(math.copysign(1.0, rise) * missed * min(max(k + at - 1, 0.0), 1.0))


@kernel(MATRIX(types.float64[:, :, :, ::1], types.float64[:, :, :, :, ::1], VECTOR, VECTOR, INTS))
def _settle(prices: Floats, legs: Floats, levels: Floats, signs: Floats, edges: Ints) -> Floats:
    """By (model, option), from prices by (model, strip, regime, node) and legs by (model, strip, row, regime, node)."""
    out, values = np.zeros((prices.shape[0], levels.size)), np.empty(prices.shape[3])
    for model in range(prices.shape[0]):
        for strip in range(prices.shape[1]):
            for regime in range(prices.shape[2]):
                state_prices, first, second = (
                    prices[model, strip, regime],
                    legs[model, strip, 0, regime],
                    legs[model, strip, 1, regime],
                )
                for option in range(edges[strip], edges[strip + 1]):
                    total = 0.0
                    for k in range(values.size):
                        values[k] = signs[option] * (first[k] - levels[option] * second[k])
                        total += state_prices[k] * (0.0 if values[k] < 0 else values[k])
                    for k in range(values.size - 1):
                        if (values[k] > 0) != (values[k + 1] > 0):
                            total += _kink(state_prices, values, k)
                    out[model, option] += total
    return out


def _relaxation(rate: Floats, time: Floats | float) -> Floats:
    return np.asarray(-np.expm1(-(rate + 1e-100) * time) / (rate + 1e-100))


def _shares(generator: Floats, times: Floats) -> Floats:
    """By (model, time, regime): whose drift the frame follows.

    It is the first regime's while a good share of paths has never left it, and later that of the chain's mixture.
    """
    late = (generator[:, 0, 0, None] * times / 4) ** 4
    system = np.eye(generator.shape[1]) - (times * late / (1 + late))[..., None, None] * generator[:, None]
    return np.asarray(np.linalg.inv(system)[:, :, 0])


def _frame(batch: Batch, shares: Floats, times: Floats) -> tuple[Floats, Floats]:
    """m by (time, model); and by (half step, term, model) the m, 1 / m, drift and speed to hold over it."""
    kappa, drift, _, rate, mean = batch.columns
    speeds, drifts, spreads = (np.einsum("mtr,mr->tm", shares, each) for each in (kappa, drift, rate * mean))
    steps = np.diff(times)[:, None]
    size = batch.lambda0 + ((drifts + 0.1 * spreads) * _relaxation(speeds, times[-1])).max(axis=0)
    floor = _LOWEST * size + 1e-9
    drifts = np.maximum(drifts, speeds * floor)
    kept, gained = np.exp(-speeds * steps), drifts * _relaxation(speeds, steps)
    path = np.empty((times.size, floor.size))
    path[0] = np.maximum(batch.lambda0, floor)
    for n in range(steps.size):
        path[n + 1] = path[n] * kept[n] + gained[n]
    ages = _GAUSS[:, None, None] * steps
    inside = path[:-1] * np.exp(-speeds * ages) + drifts * _relaxation(speeds, ages)
    held = [np.maximum(_LEAN * each + (1 - _LEAN) * each[::-1], each / 2) for each in (inside, 1 / inside)]
    frames = np.stack(np.broadcast_arrays(*held, drifts, speeds), axis=2)
    return path, frames.swapaxes(0, 1).reshape(2 * steps.size, 4, -1)


def _grid(batch: Batch, shares: Floats, path: Floats, times: Floats, first: int, count: int) -> Floats:
    """y by (node, model): even in √y near 0, dense around 1 as the expiry at step `first` needs, then geometric."""
    kappa, drift, variance, rate, mean = batch.columns
    reach = _relaxation(kappa.min(axis=1), times[-1])
    tail = np.minimum(variance * reach[:, None] / 2, np.sqrt(variance / 2)).max(axis=1) + mean.max(axis=1)
    level = np.maximum(batch.lambda0 + (drift + rate * mean).max(axis=1) * reach, path.max(axis=0))
    top = 1.2 * (np.sqrt(level) + 4 * np.sqrt(tail)) / np.sqrt(path.min(axis=0))

    expiry, centre, regime_shares = times[first], path[first, :, None], shares[:, first - 1]
    noise = np.sqrt(variance * _relaxation(2 * kappa, expiry) / centre)
    pulls = drift / centre - kappa
    others = noise + (np.abs(pulls - pulls[:, :1]) + rate * mean / centre) * _relaxation(kappa, expiry)
    left = -np.expm1(batch.generator[:, 0, 0] * expiry)
    width = 0.5 * np.sum(regime_shares * noise, axis=1) + 0.02 * (others[:, 0] + left * others.max(axis=1)) + 1e-5
    width += 0.1 * (path[0] - batch.lambda0) / path[first]
    width /= 1 + 2 * width
    low, high = np.arcsinh(1 / width), np.arcsinh((top - 1) / width)
    roots = 1 + width * np.sinh(np.linspace(-low, high, count))
    roots[0] = 0.0
    return np.asarray(roots**2)


def _point_mass(nodes: Floats, at: Floats) -> Floats:
    """By (node, model): the weights that interpolate at `at`, by a cubic."""
    near = np.clip((nodes <= at).sum(axis=0) - 2, 0, len(nodes) - 4) + np.arange(4)[:, None]
    points, same = np.take_along_axis(nodes, near, axis=0), np.eye(4, dtype=bool)[..., None]
    factors = np.where(same, 1.0, (at - points) / (points[:, None] - points + same))
    mass = np.zeros(nodes.shape)
    np.put_along_axis(mass, near, factors.prod(axis=1), axis=0)
    return mass


class Solver:
    """Prices one set of options on one mesh, under many models."""

    def __init__(self, strips: Strips, mesh: Mesh) -> None:
        self._strips, self._mesh, (expiries, later, *_) = strips, mesh, strips.arrays
        self._bonds = Bonds(later.ravel(), mesh.loadings)
        # Steps are even in √t, and end at every expiry.
        roots, times = np.sqrt(np.union1d(0.0, expiries)), [np.zeros(1)]
        for start, end in itertools.pairwise(roots):
            count = math.ceil(mesh.steps * (end - start) / math.sqrt(end * roots[-1]) - 1e-9)
            times.append(np.linspace(start, end, count + 1)[1:] ** 2)
        self._times = np.concatenate(times)
        self._ends = np.abs(self._times - expiries[:, None]).argmin(axis=1)

    def __call__(self, batch: Batch) -> Floats:
        """Time values in bp, by (model, option)."""
        _, _, rows, levels, edges = self._strips.arrays
        with np.errstate(all="ignore"):
            intensities, prices = self._state_prices(batch)
            loadings, weights = self._bonds.weights(batch)
            basis = np.exp(-loadings[:, None, :, None] * intensities[:, :, None])
            models, strips, regimes, nodes = prices.shape
            weights = weights.reshape(models, strips, rows.shape[2], -1)
            prices /= prices.sum(axis=(2, 3), keepdims=True)
            means = weights @ (prices @ basis.swapaxes(2, 3)).reshape(models, strips, -1, 1)
            means[means < 10 ** (-0.4 * self._mesh.loadings)] = np.nan  # too few digits of it are right
            legs = (rows @ (weights / means)).reshape(models, strips, 2 * regimes, -1) @ basis
        out_of_the_money = np.where(self._strips.forward_values_bp > 0, -1.0, 1.0)
        values = _settle(prices, legs.reshape(models, strips, 2, regimes, nodes), levels, out_of_the_money, edges)
        return np.asarray(np.maximum(values, 0))

    def _state_prices(self, batch: Batch) -> tuple[Floats, Floats]:
        """λ by (model, strip, node), and the state prices by (model, strip, regime, node)."""
        times, ends, columns, count = self._times, self._ends, batch.columns, batch.lambda0.size
        shares = _shares(batch.generator, (times[1:] + times[:-1]) / 2)
        path, frames = _frame(batch, shares, times)
        nodes = _grid(batch, shares, path, times, int(ends.min()), self._mesh.nodes)
        terms = np.concatenate([np.stack(columns, axis=2), batch.generator], axis=2).transpose(1, 2, 0)
        arrays, by_lanes = (nodes, _point_mass(nodes, batch.lambda0 / path[0]), terms, frames), []
        halves = np.repeat(np.diff(times) / 2, 2)
        for first in range(0, count, WIDTH):
            lanes = np.minimum(np.arange(first, first + WIDTH), count - 1)
            y, start, lane_terms, moving = (np.ascontiguousarray(each[..., lanes]) for each in arrays)
            by_lanes.append(state_prices(y, start, lane_terms, moving, halves, 2 * ends, bool(columns[3].any())))
        prices = np.ascontiguousarray(np.concatenate(by_lanes, axis=3)[..., :count].transpose(3, 0, 1, 2))
        return path[ends].T[..., None] * nodes.T[:, None], prices


def _converged(batch: Batch, strips: Strips) -> Floats:
    """Time values and errors by (model, option). Each model takes the first mesh that is good enough for it.

    The error is the change from the mesh before, which is twice as coarse. As that change may be small by chance, it
    counts as no less than a sixteenth of the one before it. A price that no mesh settles is NaN.
    """
    values = Solver(strips, _COARSEST)(batch)
    changes, errors, todo = np.full(values.shape, np.inf), np.zeros(values.shape), np.arange(len(values))
    for mesh in _LADDER:
        finer = Solver(strips, mesh)(Batch(*(each[todo] for each in batch)))
        change = np.abs(finer - values[todo])
        errors[todo] = np.fmax(change, changes[todo] / 16) + _LEAST_BP
        values[todo], changes[todo] = finer, change
        good = (_GOOD_BP + _GOOD_SHARE * finer) * (10 if mesh == _LADDER[-2] else 1)  # the last mesh takes seconds
        todo = todo[~(errors[todo] <= good).all(axis=1)]
        if not todo.size:
            break
    return np.where(errors <= _USELESS_BP + _USELESS_SHARE * values, [values, errors], np.nan)


def pde_time_values(batch: Batch, strips: Strips) -> TimeValues:
    """Each expiry has grids of its own, so its prices do not depend on the others."""
    value, error = np.concatenate([_converged(batch, Strips([strip])) for strip in strips], axis=2)
    return TimeValues(value, error, error, np.zeros(value.shape))
