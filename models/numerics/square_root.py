"""The quadratic branch of Andersen's (2008) step of a square-root diffusion."""

from __future__ import annotations

from hazardgrid.models.numerics.jit import inline
from hazardgrid.models.numerics.lanes import Lanes, sqrt


@inline
def squared_normal(mean: Lanes, ratio: Lanes, normal: Lanes) -> Lanes:
    """A draw with this mean, whose variance is `ratio` times the squared mean, for 0 < `ratio` ≤ 2."""
    inverse = 2.0 / ratio
    centre = inverse - 1.0 + sqrt(inverse * (inverse - 1.0))
    root = sqrt(centre) + normal
    return mean * root * root / (1.0 + centre)
