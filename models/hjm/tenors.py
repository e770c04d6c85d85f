"""The whole defaultable curve from a few forward rates of fixed tenors (Maina 2011, section 2.3.1).

Forward rates are linear in the states, so enough of them fix every combination of states that the curve depends on.
There are fewer such combinations than states. In chapter 2's model they are five, the weights of exp(-κτ) at κ_f,
κ_s, 2κ_f, 2κ_s and κ_f + κ_s; the thesis's six functions are dependent, so its matrix has no inverse.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.states import Loadings

_TENORS = np.append(0.0, np.geomspace(1e-3, 30, 400))
_NEGLIGIBLE, _WORST_CONDITION = 1e-12, 1e10


def basis(factors: Sequence[HJMFactor]) -> Floats:
    """By (row, direction): states whose curves are orthonormal, and span all that the model can reach."""
    curves = Loadings.at(factors, _TENORS).defaultable_rate
    norms = np.linalg.norm(curves, axis=0)
    scales = np.divide(1, norms, out=0 * norms, where=norms > 0)
    _, sizes, axes = np.linalg.svd(curves * scales, full_matrices=False)
    kept = sizes > _NEGLIGIBLE * sizes[0]
    return np.asarray(scales[:, None] * axes[kept].T / sizes[kept])


def states_from(factors: Sequence[HJMFactor], tenors: Floats, moves: Floats) -> Floats:
    """States by (row, ...) under which the forward rates at `tenors` have made these `moves`, by (tenor, ...)."""
    directions = basis(factors)
    if tenors.size != directions.shape[1]:
        raise ModelError(f"this model's curve is fixed by {directions.shape[1]} forward rates, not {tenors.size}")
    seen = Loadings.at(factors, tenors).defaultable_rate @ directions
    sizes = np.linalg.svd(seen, compute_uv=False)
    if not sizes[-1] * _WORST_CONDITION > max(sizes[0], 1.0):
        raise ModelError("the forward rates of these tenors do not fix the curve; choose distinct tenors, spread wider")
    return np.asarray(directions @ np.linalg.solve(seen, moves))
