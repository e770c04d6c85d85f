"""Eight complex numbers as one value, with the arithmetic and the functions that transforms need.

Inside kernels `ComplexLanes` have `real` and `imag`, and + - * / with each other, `Lanes` and real numbers.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from hazardgrid.models.numerics.elementary import atanh_tail, exp, log, nearest_integer, polynomial
from hazardgrid.models.numerics.jit import inline
from hazardgrid.models.numerics.lanes import (
    LANES,
    Lanes,
    Mask,
    any_lane,
    maximum,
    minimum,
    primitive,
    sqrt,
    where,
    widen,
)

ComplexLanes: TypeAlias = Any


class _ComplexType(types.Type):  # type: ignore[misc]
    pass


COMPLEX_LANES = _ComplexType("ComplexLanes")
register_model(_ComplexType)(
    lambda manager, kind: models.StructModel(manager, kind, [("real", LANES), ("imag", LANES)])
)
make_attribute_wrapper(_ComplexType, "real", "real")
make_attribute_wrapper(_ComplexType, "imag", "imag")


@primitive
def pair(_context: Any, real: Any, imag: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [widen(context, builder, *each) for each in zip(values, signature.args, strict=True)]
        return cgutils.make_anonymous_struct(builder, parts)

    return COMPLEX_LANES(real, imag), emit


@inline
def norm(z: ComplexLanes) -> Lanes:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


def _define(symbol: Any, both: Callable[..., Any], left: Callable[..., Any], right: Callable[..., Any]) -> None:
    """`left` serves a complex and a real operand, and `right` a real and a complex one."""

    def typer(a: Any, b: Any) -> Any:
        fits = all(each in (COMPLEX_LANES, LANES) or isinstance(each, types.Float | types.Integer) for each in (a, b))
        return COMPLEX_LANES if fits and COMPLEX_LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = (each == COMPLEX_LANES for each in signature.args)
        kinds = [each if each == COMPLEX_LANES else LANES for each in signature.args]
        given = [
            v if t == COMPLEX_LANES else widen(context, builder, v, t)
            for v, t in zip(values, signature.args, strict=True)
        ]
        rule = both if first and second else left if first else right
        return context.compile_internal(builder, rule, COMPLEX_LANES(*kinds), given)

    type_callable(symbol)(lambda _context: typer)
    lower_builtin(symbol, _ComplexType, _ComplexType)(lower)
    for real in (type(LANES), types.Number):
        lower_builtin(symbol, _ComplexType, real)(lower)
        lower_builtin(symbol, real, _ComplexType)(lower)


_define(
    operator.add,
    lambda a, b: pair(a.real + b.real, a.imag + b.imag),
    lambda a, x: pair(a.real + x, a.imag),
    lambda x, b: pair(x + b.real, b.imag),
)
_define(
    operator.sub,
    lambda a, b: pair(a.real - b.real, a.imag - b.imag),
    lambda a, x: pair(a.real - x, a.imag),
    lambda x, b: pair(x - b.real, -b.imag),
)
_define(
    operator.mul,
    lambda a, b: pair(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real),
    lambda a, x: pair(a.real * x, a.imag * x),
    lambda x, b: pair(x * b.real, x * b.imag),
)
_define(
    operator.truediv,
    lambda a, b: a * pair(b.real, -b.imag) * (1.0 / norm(b)),
    lambda a, x: a * (1.0 / x),
    lambda x, b: pair(b.real, -b.imag) * (x / norm(b)),
)

SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(12))
COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(12))
_PI_HIGH = math.floor(math.pi * 2**24) / 2**24
_PI_LOW = (math.pi - _PI_HIGH) + 1.2246467991473532e-16


@inline
def choose(mask: Mask, yes: ComplexLanes, no: ComplexLanes) -> ComplexLanes:
    return pair(where(mask, yes.real, no.real), where(mask, yes.imag, no.imag))


@inline
def complex_exp(z: ComplexLanes) -> ComplexLanes:
    turns = nearest_integer(z.imag * (1 / math.pi))
    angle, size = (z.imag - turns * _PI_HIGH) - turns * _PI_LOW, exp(z.real)
    size = where(nearest_integer(0.5 * turns) == 0.5 * turns, size, -size)
    return pair(size * polynomial(angle * angle, COSINE), size * angle * polynomial(angle * angle, SINE))


@inline
def complex_log(z: ComplexLanes) -> ComplexLanes:
    """The principal logarithm."""
    across, along = minimum(abs(z.real), abs(z.imag)), maximum(abs(z.real), abs(z.imag))
    # Turning back by 0, π/8 or π/4 leaves a tangent that is small enough for the series.
    steep, slight = across > math.tan(3 * math.pi / 16) * along, across < math.tan(math.pi / 16) * along
    turn = where(steep, 1.0, where(slight, 0.0, math.tan(math.pi / 8)))
    t = (across - turn * along) / (along + turn * across)
    angle = where(steep, math.pi / 4, where(slight, 0.0, math.pi / 8)) + (t - t * t * t * atanh_tail(-t * t))
    angle = where(abs(z.imag) > abs(z.real), math.pi / 2 - angle, angle)
    angle = where(z.real < 0.0, math.pi - angle, angle)
    return pair(0.5 * log(norm(z)), where(z.imag < 0.0, -angle, angle))


@inline
def complex_sqrt(z: ComplexLanes) -> ComplexLanes:
    """The principal root of a number that is not 0."""
    larger = sqrt(0.5 * (sqrt(norm(z)) + abs(z.real)))
    smaller = 0.5 * z.imag / larger
    return choose(z.real >= 0.0, pair(larger, smaller), pair(abs(smaller), where(z.imag < 0.0, -larger, larger)))


@inline
def log1p_ratio(x: ComplexLanes) -> ComplexLanes:
    """log(1 + x) / x, exact near 0."""
    inverse, far = 1.0 / (2.0 + x), norm(x) > 0.1
    s = x * inverse
    near = 2.0 * inverse * (1.0 + s * s * atanh_tail(s * s))
    return choose(far, complex_log(1.0 + x) / x, near) if any_lane(far) else near
