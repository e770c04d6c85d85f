"""Exact paths under regimes of volatility, with no time steps.

Given the chain's path, x, y and their integrals are jointly normal. So a path draws its switches, adds up the
covariance of each stay, and takes four normals from one date to the next. The normals have a stream of their own.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, Ints, ModelError
from hazardgrid.models.hjm.regimes.bonds import Bonds, decays, loadings
from hazardgrid.models.numerics.sampling import stream

_MOST_SWITCHES, _PIECES = 5000, 1024
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_ROWS, _COLUMNS = np.tril_indices(4)


class State(NamedTuple):
    """By path, at one date."""

    regime: Ints
    deviations: Floats
    """x and y, by (factor, path)."""
    discount: Floats
    """exp(-∫r)."""
    weight: Floats
    """exp(-∫(r + s)), which discounts and survives."""


def _correlated(covariances: Floats, normals: Floats) -> Floats:
    """By Cholesky's method, from lower triangles by (entry, path). A variable that earlier ones fix takes no noise."""
    left, noise = np.zeros((4, *normals.shape)), np.zeros(normals.shape)
    left[_ROWS, _COLUMNS] = covariances
    floors = 1e-12 * abs(np.einsum("iip->ip", left))
    for k in range(4):
        column = left[k:, k] / np.sqrt(np.where(left[k, k] > floors[k], left[k, k], np.inf))
        noise[k:] += column * normals[k]
        left[k + 1 :, k + 1 :] -= column[1:, None] * column[1:]
    return noise


class Paths:
    """Paths that are seen at rising `dates` after today."""

    def __init__(self, bonds: Bonds, dates: Floats) -> None:
        from scipy.interpolate import CubicHermiteSpline  # slow to import

        self.model, self.spans, self.shifted = bonds.model, np.diff(dates, prepend=0.0), bonds.shifted(dates)
        rates = np.cumsum(self.model.generator.clip(0), axis=1)
        self.leaving, self.targets = rates[:, -1], rates[:, :-1]
        if (most := self.leaving.max() * dates[-1]) > _MOST_SWITCHES:
            raise ModelError(f"up to {most:,.0f} switches a path are too many to simulate")
        self.scales = self.model.covariances[:, _ROWS % 2, _COLUMNS % 2]
        # The closed forms of these integrals cancel at slow reversion; the table is good to about twelve digits.
        edges = self.spans.max() * np.linspace(0, 1, _PIECES + 1) ** 2
        halves = np.diff(edges)[:, None] / 2
        pieces = np.einsum("pne,pn->pe", self._products(edges[:-1, None] + halves * (1 + _NODES)), halves * _WEIGHTS)
        self.gathered = CubicHermiteSpline(
            edges, np.pad(pieces.cumsum(axis=0), ((1, 0), (0, 0))), self._products(edges)
        )

    def _products(self, years: Floats) -> Floats:
        """Of the responses of x, y, ∫x and ∫y to a shock so many `years` before."""
        responses = np.concatenate([decays(self.model, years), loadings(self.model, years)], axis=-1)
        return np.asarray(responses[..., _ROWS] * responses[..., _COLUMNS])

    def _switch(self, rng: np.random.Generator, regime: Ints, span: float) -> tuple[Ints, Floats]:
        """The regimes `span` years on, and the covariances gathered on the way."""
        regime, left, moving = regime.copy(), np.full(regime.size, span), np.arange(regime.size)
        covariances = (self.scales * self.gathered(span))[regime]
        while moving.size:
            waits, picks = rng.standard_exponential(regime.size)[moving], rng.random(regime.size)[moving]
            rates = self.leaving[regime[moving]]
            soon = waits < rates * left[moving]
            moving, rates = moving[soon], rates[soon]
            left[moving] -= waits[soon] / rates
            before = regime[moving]
            regime[moving] = np.sum(self.targets[before] <= (rates * picks[soon])[:, None], axis=1)
            covariances[moving] += (self.scales[regime[moving]] - self.scales[before]) * self.gathered(left[moving])
        return regime, covariances.T

    def walk(self, count: int, key: tuple[Any, ...]) -> Iterator[State]:
        rng, deviations, integrals = stream(*key, "normals"), np.zeros((2, count)), np.zeros((2, count))
        regime = np.searchsorted(self.model.initial.cumsum()[:-1], rng.random(count), side="right")
        for n, span in enumerate(self.spans):
            regime, covariances = self._switch(stream(*key, "chain", n), regime, span)
            noise = _correlated(covariances, rng.standard_normal((4, count)))
            integrals = integrals + loadings(self.model, span)[:, None] * deviations + noise[2:]
            deviations = decays(self.model, span)[:, None] * deviations + noise[:2]
            yield State(regime, deviations, *(self.shifted[:, n, None] * np.exp(-integrals.cumsum(axis=0))))
