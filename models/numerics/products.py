"""Matrix products that do not depend on the number of threads."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats


def gram(matrix: Floats, other: Floats) -> Floats:
    """matrixᵀ other, by einsum: the order in which BLAS sums depends on its thread count."""
    return np.asarray(np.einsum("ri,r...->i...", matrix, other))
