"""What a history model says at given factors: the next curve, swaptions, and their delta."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from hazardgrid.models.affine.cir import horizon
from hazardgrid.models.affine.kernels import DISPERSION, DRIFT, INTENSITY, SPEED
from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.affine.riccati import relaxation
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.history.likelihood.model import HistoryModel

_NODES = 8
_NEWTON_STEPS = 5


class Spreads:
    """The par spreads of some contracts, which may start forward, as functions of today's factors."""

    def __init__(self, model: HistoryModel, contracts: Underlying) -> None:
        self._contracts = contracts
        self._hazards = model.hazards(contracts.legs.start + contracts.legs.times)[..., 0]

    def survival(self, factors: Floats) -> Floats:
        return np.asarray(np.exp(-self._hazards[0] - np.einsum("...f,ft->...t", factors, self._hazards[1:])))

    def __call__(self, factors: Floats) -> Floats:
        return self._contracts.legs.par_spreads_bp(self.survival(factors), self._contracts.recovery)

    def slopes(self, factors: Floats, contract: int) -> tuple[float, Floats]:
        """One contract's spread, and its slope in each factor."""
        spreads = self(_bumped(factors))[:, contract]
        return float(spreads[0]), (spreads[1:] - spreads[0]) / _bumps(factors)


def _bumps(factors: Floats) -> Floats:
    return 1e-5 * (factors + 1e-3)


def _bumped(factors: Floats) -> Floats:
    """The factors, and then a row for each in which it is a little higher."""
    return np.vstack([factors, factors + np.diag(_bumps(factors))])


def _moments(model: HistoryModel, factors: Floats, years: float) -> tuple[Floats, Floats]:
    """The real-world mean and variance of each factor, so much later."""
    speeds, drifts, variances = np.array([factor.real_world for factor in model.factors], dtype=np.float64).T
    relaxed, kept = np.array([relaxation(speed, years) for speed in speeds]), np.exp(-speeds * years)
    (jump_drift, jump_size), first = model.dynamics.jumps(model.values), np.arange(factors.size) == 0
    gained = (drifts + jump_drift * first) * relaxed
    jumps = jump_drift * jump_size * relaxed * (1 + kept) * first
    return kept * factors + gained, variances * relaxed * (kept * factors + gained / 2) + jumps


def likeliest_move(
    model: HistoryModel, spreads: Spreads, factors: Floats, years: float, pivot: int, pivot_bp: float
) -> Floats:
    """The likeliest factors after so many years, given that the model's spread at the `pivot` is then `pivot_bp`."""
    mean, variances = _moments(model, factors, years)
    moved = mean
    for _ in range(_NEWTON_STEPS):
        spread_bp, slopes = spreads.slopes(moved, pivot)
        direction = (variances + 1e-30) * slopes
        moved = np.maximum(
            mean + direction * (pivot_bp - spread_bp + slopes @ (moved - mean)) / (direction @ slopes), 0
        )
    return moved


def _gauss_rule(point: Floats, expiry: float) -> tuple[Floats, Floats]:
    """Nodes and weights for a CIR factor at expiry, given survival, from its moments (Golub and Welsch 1969)."""
    loading, share = horizon(expiry, point[SPEED], point[DISPERSION], True)
    scale, gained, remembered = point[DISPERSION] * loading / 2, point[DRIFT] * loading, point[INTENSITY] * share
    mean, deviation = gained + remembered, math.sqrt(scale * (gained + 2 * remembered))
    if not scale < 1e3 * deviation:  # all but absorbed at 0
        return np.array([mean]), np.ones(1)
    cumulants = [0.0, 0.0] + [
        math.factorial(n - 1) * (scale / deviation) ** (n - 1) * (gained + n * remembered) / deviation
        for n in range(2, 2 * _NODES)
    ]
    moments = [1.0]
    for n in range(1, 2 * _NODES):
        moments.append(sum(math.comb(n - 1, k) * cumulants[k + 1] * moments[n - 1 - k] for k in range(n)))
    orders = np.add.outer(np.arange(_NODES), np.arange(_NODES))
    whitening = np.linalg.inv(np.linalg.cholesky(np.take(moments, orders)))
    nodes, vectors = np.linalg.eigh(whitening @ np.take(moments, orders + 1) @ whitening.T)
    return mean + deviation * nodes, vectors[0] ** 2


class Swaptions:
    """Knock-out payers under a history model, at today's factors.

    One factor is priced exactly. Of two, the one that smooths the payoff less is integrated out by a Gauss rule. That
    is good to 0.4% at the money, and to 4% where the leading factor is all but 0.
    """

    def __init__(self, model: HistoryModel, factors: Floats, underlying: Underlying) -> None:
        self._model, self._factors, self._spreads = model, factors, Spreads(model, underlying)
        self._underlying = underlying
        self.forward_bp, slopes = self._spreads.slopes(factors, 0)
        means, variances = _moments(model, factors, underlying.legs.start)
        self._variances = variances + 1e-30
        # A factor that piles up near 0 has a large variance, but smooths the payoff little.
        self._exact = int(np.argmax(variances * slopes**2 * means**2 / (means**2 + 2 * self._variances)))

    @property
    def annuity(self) -> float:
        return float(self._underlying.legs.values(self._spreads.survival(self._factors))[1][0])

    def _payers_bp(self, factors: Floats, strikes_bp: Floats) -> Floats:
        """By (row of factors, strike). The rows differ only in the factor that is priced exactly."""
        family, points = self._model.dynamics.family, np.repeat(self._model.points, len(factors), axis=1)
        points[..., INTENSITY] = factors.T
        if len(points) == 1:
            return exact_smiles(family, points[0], self._underlying, strikes_bp).prices_bp()
        other, legs = points[1 - self._exact, 0], self._underlying.legs.compressed(16)
        constants, loadings = family.kernels.hazard_rows(self._model.points[1 - self._exact, 0], legs.times)[:2]
        prices = np.zeros((len(factors), strikes_bp.size))
        for node, weight in zip(*_gauss_rule(other, legs.start), strict=True):
            survival = np.exp(-constants - loadings * node)
            given = dataclasses.replace(legs, protection=legs.protection * survival, annuity=legs.annuity * survival)
            smile = exact_smiles(family, points[self._exact], Underlying(given, self._underlying.recovery), strikes_bp)
            prices += weight * smile.prices_bp()
        return np.asarray(prices * np.exp(-family.kernels.hazard_rows(other, np.array([legs.start]))[0, 0]))

    def payers(self, moneyness: Floats) -> Floats:
        """Over the annuity and the forward spread, at strikes that are these multiples of it."""
        prices = self._payers_bp(self._factors[None], moneyness * self.forward_bp)[0]
        return np.asarray(prices / (self.annuity * self.forward_bp))

    def payer_delta(self, moneyness: float) -> float:
        """The holding of the forward CDS of the same strike that leaves the least variance as the factors move."""
        rows, strikes_bp = _bumped(self._factors), np.array([moneyness * self.forward_bp])
        survival, payers = self._spreads.survival(rows), np.empty(len(rows))
        cds = self._underlying.legs.values(survival)[1][:, 0] * (self._spreads(rows)[:, 0] - strikes_bp)
        payers[[0, 1 + self._exact]] = self._payers_bp(rows[[0, 1 + self._exact]], strikes_bp)[:, 0]
        if self._factors.size > 1:
            payers[2 - self._exact] = self._payers_bp(rows[[2 - self._exact]], strikes_bp).item()
        by_payer, by_cds = ((each[1:] - each[0]) / _bumps(self._factors) for each in (payers, cds))
        return float(np.clip(np.sum(self._variances * by_payer * by_cds) / np.sum(self._variances * by_cds**2), 0, 1))
