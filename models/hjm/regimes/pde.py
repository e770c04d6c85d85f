"""Options on defaultable bonds under regimes of volatility, from coupled PDEs by the θ-scheme (Maina 2011, 4.4).

With s years to expiry, let Δ(s) = B(life of the bond after expiry) exp(-κs), and z = Δ·(x, y), a martingale. At expiry
the bond is worth levelᵢ exp(-z). The option is then exactly a shift times exp(-B(s)·(x, y)) uᵢ(s, z), where

    ∂uᵢ/∂s = (Δ·Σᵢ Δ)/2 ∂²uᵢ/∂z² - (Δ·Σᵢ B) ∂uᵢ/∂z + (B·Σᵢ B)/2 uᵢ + Σⱼ generatorᵢⱼ uⱼ.

So two factors need one dimension. The thesis takes the bond's price for it, but that does not determine the short rate
in its equation 4.68. All regimes are solved together, in one banded system a step, with θ = ½ after two steps at 1.
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.regimes.bonds import TOO_VOLATILE, Bonds, covariance, decays, loadings

DEFAULT_STEPS, MOST_STEPS = 128, 4096

_IMPLICIT_STEPS, _DEVIATIONS, _NARROWEST, _WIDEST = 2, 7.0, 1e-4, 3.0
_ROUNDING = 1e-10  # the tolerance of the bonds' equations, with room to spare
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Problem:
    """The side of the option that is out of the money."""

    def __init__(self, bonds: Bonds, option: BondOption, bond: ForwardBond) -> None:
        self.model, self.option, self.bond = bonds.model, option, bond
        self.levels = bonds.levels(option.expiry, option.maturity)[1]
        self.scale = float(bonds.shifted(option.expiry)[1]) / bond.discount
        variances, drifts, _ = self._coefficients(DEFAULT_STEPS).sum(axis=0)
        self.deviations, self.drift = np.sqrt(np.maximum(2 * variances, 0)), float(abs(drifts).max())
        if self.deviations.max() > _WIDEST:
            raise ModelError(TOO_VOLATILE)

    def _coefficients(self, steps: int) -> Floats:
        """Of ∂²u/∂z², ∂u/∂z and u, integrated over each step: by (step, term, regime)."""
        model, edges = self.model, self._edges(steps)
        spans = np.diff(edges)[:, None]
        left = edges[:-1, None] + spans * (1 + _NODES) / 2
        near = loadings(model, left)
        gap = loadings(model, self.option.maturity - self.option.expiry) * decays(model, left)
        terms = [covariance(model, gap, gap) / 2, -covariance(model, gap, near), covariance(model, near, near) / 2]
        return np.asarray(np.einsum("tsni,sn->sti", terms, spans * _WEIGHTS / 2))

    def _edges(self, steps: int) -> Floats:
        """Steps are short near expiry, where the payoff's kink is sharp and fast reversion leaves all the variance."""
        return np.asarray(self.option.expiry * np.linspace(0, 1, steps + 1) ** 2)

    def _grid(self, steps: int) -> Floats:
        """Dense about today's z = 0, on the scale of the calmest regime."""
        widest = self.deviations.max()
        core, reach = max(self.deviations.min(), _NARROWEST * widest), widest * (_DEVIATIONS + widest) + self.drift
        return np.asarray(core * np.sinh(math.asinh(reach / core) * np.linspace(-1, 1, 4 * steps + 1)))

    def _payoff(self, grid: Floats) -> Floats:
        """By (node, regime). The kink is averaged under a hat, so that the error is smooth in the grid's size."""
        kinks, sign = np.log(self.levels / self.bond.strike), self.bond.cheap_sign
        offsets, cells = kinks - grid[:, None], np.gradient(grid)[:, None]
        rounded = cells * np.maximum(1 - abs(offsets) / cells, 0) ** 3 / 6
        return np.asarray(self.bond.strike * (np.maximum(sign * np.expm1(offsets), 0) + rounded))

    def time_value(self, steps: int) -> float:
        """On one grid, as a share of the notional paid on survival."""
        from scipy.linalg import solve_banded  # slow to import

        grid, count = self._grid(steps), self.levels.size
        below, above = np.diff(grid)[:-1], np.diff(grid)[1:]
        # By (derivative, lower or upper neighbour, node). The ends are too far out to matter, and do not diffuse.
        stencils = np.array([[2 / below, 2 / above], [-above / below, below / above]]) / (below + above)
        stencils = np.pad(stencils, ((0, 0), (0, 0), (1, 1)))
        switches = np.zeros((2 * count + 1, grid.size, count))
        for (i, j), rate in np.ndenumerate(self.model.generator):
            switches[count + i - j, :, j] = rate
        values = self._payoff(grid).ravel()
        for n, (years, terms) in enumerate(zip(np.diff(self._edges(steps)), self._coefficients(steps), strict=True)):
            lower, upper = np.einsum("dkn,di->kni", stencils, terms[:2])
            bands, theta = years * switches, 1.0 if n < _IMPLICIT_STEPS else 0.5
            bands[0, 1:], bands[-1, :-1] = upper[:-1], lower[1:]
            bands[count] += terms[2] - lower - upper
            bands = -theta * bands.reshape(len(bands), -1)
            bands[count] += 1
            # (1 - θL)⁻¹ (1 + (1 - θ) L) is ((1 - θL)⁻¹ - (1 - θ)) / θ, which needs no product with L.
            values = (solve_banded((count, count), bands, values, check_finite=False) - (1 - theta) * values) / theta
        return self.scale * float(values.reshape(-1, count)[grid.size // 2] @ self.model.initial)

    def extrapolated(self, steps: int) -> tuple[float, float]:
        """From grids of `steps` and half as many. The error adds that of a third grid's extrapolation."""
        if steps > MOST_STEPS:
            raise ModelError(f"method 'pde' takes at most {MOST_STEPS} steps, not {steps}")
        if self.deviations.max() < 1e-14:
            return 0.0, 0.0
        quarter = -(-steps // 4)
        rough, coarse, fine = (self.time_value(each * quarter) for each in (1, 2, 4))
        best, earlier = fine + (fine - coarse) / 3, coarse + (coarse - rough) / 3
        return best, abs(best - earlier) + abs(best - fine) / 4 + _ROUNDING
