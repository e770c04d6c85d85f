"""Types, errors and argument checks that all of `models` shares."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

BP = 1e4
"""Basis points in one unit of notional."""


class ModelError(ValueError):
    """An argument that no model, market or contract can use."""


def sum_in_order(values: Floats) -> Floats:
    """The sum along the last axis, taken in order, so that zeros at the end change no digit."""
    return np.cumsum(values, axis=-1)[..., -1]


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the closest of `known` to a mistyped `word`, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def choice(name: str, value: str, known: Iterable[str]) -> str:
    """`value`, if it is one of `known`."""
    known = list(known)
    if value not in known:
        raise ModelError(f"unknown {name} {value!r}; {nearest(str(value), known)}")
    return value


def number(name: str, value: Any) -> float:
    """`value` as a finite float."""
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ModelError(f"{name} must be a finite number, not {value!r}")
    return result


def vector(name: str, values: ArrayLike | None, *, allow_zero: bool = False) -> Floats:
    """`values` as a non-empty 1-D array of finite, positive floats."""
    try:
        result = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numbers, not {values!r}") from None
    if result.ndim != 1 or not result.size:
        raise ModelError(f"{name} must be a number or a non-empty list of numbers")
    good = (result >= 0 if allow_zero else result > 0) & (result < np.inf)
    if not good.all():
        sign = "non-negative" if allow_zero else "positive"
        raise ModelError(f"{name} must be finite and {sign}, not {result[~good][0]:g}")
    return result
