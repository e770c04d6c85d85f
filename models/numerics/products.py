"""Matrix products that do not depend on the number of threads."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator

import numpy as np
from threadpoolctl import ThreadpoolController

from hazardgrid.models.common import Floats

_CHANGING = threading.Lock()
_LIMITS: list[contextlib.ExitStack] = []
"""One for each caller that is within `one_blas_thread`. The first holds the limit, and is the last to be closed."""


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # it loads a BLAS of its own

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """As on a Dask worker. A fit magnifies the last bits of its products, and threads only slow such small ones."""
    with _CHANGING:
        _LIMITS.append(contextlib.ExitStack())
        if len(_LIMITS) == 1:
            _LIMITS[0].enter_context(_libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _CHANGING:
            _LIMITS.pop().close()


def gram(matrix: Floats, other: Floats) -> Floats:
    """matrixᵀ other, by einsum: the order in which BLAS sums depends on its thread count."""
    return np.asarray(np.einsum("ri,r...->i...", matrix, other))
