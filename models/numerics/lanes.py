"""Eight doubles as one value, so that a kernel runs eight starts or paths with each instruction.

Inside kernels, `Lanes` take the usual arithmetic and comparisons, also with plain numbers. A comparison
gives a mask, for `where`, `any_lane`, `&`, `|` and `~`. LLVM maps the type to whatever registers the CPU
has. Every lane goes through the same instructions, so a result does not depend on its neighbours.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from hazardgrid.models.numerics.jit import allocating

WIDTH = 8

Lanes: TypeAlias = Any
Mask: TypeAlias = Any
LaneArray: TypeAlias = Any
"""An array whose elements are `Lanes`; see `as_lanes`."""

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class Vector(types.Type):  # type: ignore[misc]
    """A numba type that is held in one vector of LLVM's."""

    held: Any


class _LanesType(Vector):
    held = _DOUBLES


class _MaskType(Vector):
    held = _BITS


LANES, _MASK = _LanesType("Lanes"), _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def lane_array(ndim: int) -> Any:
    """The numba type of a `LaneArray`, for signatures."""
    return types.Array(LANES, ndim, "C", aligned=False)


def widen(context: Any, builder: Any, value: Any, kind: Any, held: Any = _DOUBLES) -> Any:
    if isinstance(kind, Vector):
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(held(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), held.count)(None))


def _emitter(emit: Callable[..., Any], held: Any = _DOUBLES) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(widen(context, builder, value, kind, held) for value, kind in pairs))

    return lower


def define_binary(symbol: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        kinds = (left, right)
        fits = all(kind == operand or isinstance(kind, types.Float | types.Integer) for kind in kinds)
        return result if fits and operand in kinds else None

    type_callable(symbol)(lambda _context: typer)
    operand_type = type(operand)
    for pair in ((operand_type, operand_type), (operand_type, types.Number), (types.Number, operand_type)):
        lower_builtin(symbol, *pair)(_emitter(emit, operand.held))


def _define_unary(symbol: Any, operand: Any, emit: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda _context: lambda value: operand if value == operand else None)
    lower_builtin(symbol, type(operand))(_emitter(emit))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return emit


def _define_operators() -> None:
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for symbol in (getattr(operator, name), getattr(operator, f"i{name}")):
            define_binary(symbol, LANES, LANES, lambda b, x, y, code=code: getattr(b, code)(x, y, flags=["contract"]))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        define_binary(getattr(operator, name), LANES, _MASK, lambda b, x, y, sign=sign: b.fcmp_ordered(sign, x, y))
    define_binary(operator.and_, _MASK, _MASK, lambda b, x, y: b.and_(x, y))
    define_binary(operator.or_, _MASK, _MASK, lambda b, x, y: b.or_(x, y))
    _define_unary(operator.invert, _MASK, lambda b, x: b.xor(x, _BITS([1] * WIDTH)))
    _define_unary(operator.neg, LANES, lambda b, x: b.fneg(x))
    _define_unary(abs, LANES, _llvm("fabs"))


_define_operators()


def primitive(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


@primitive
def splat(_context: Any, value: Any) -> Any:
    """A number in every lane."""
    return LANES(value), _emitter(lambda _builder, x: x)


@primitive
def where(_context: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes of `mask`, `no` in the others."""
    return LANES(mask, yes, no), _emitter(lambda b, m, x, y: b.select(m, x, y))


@primitive
def maximum(_context: Any, first: Any, second: Any) -> Any:
    """The larger value; a NaN in `first` stays."""
    return LANES(first, second), _emitter(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))


@primitive
def minimum(_context: Any, first: Any, second: Any) -> Any:
    """The smaller value; a NaN in `first` stays."""
    return LANES(first, second), _emitter(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), y, x))


@primitive
def sqrt(_context: Any, value: Any) -> Any:
    return LANES(value), _emitter(_llvm("sqrt"))


@primitive
def any_lane(_context: Any, mask: Any) -> Any:
    packed = ir.IntType(WIDTH)
    return types.boolean(mask), _emitter(lambda b, m: b.icmp_unsigned("!=", b.bitcast(m, packed), packed(0)))


@primitive
def lane(_context: Any, value: Any, index: Any) -> Any:
    """The number in one lane."""
    return types.float64(value, types.int64), lambda _c, b, _s, v: b.extract_element(*v)


@primitive
def with_lane(_context: Any, value: Any, index: Any, number: Any) -> Any:
    """`value` with one lane replaced."""
    return LANES(value, types.int64, types.float64), lambda _c, b, _s, v: b.insert_element(v[0], v[2], v[1])


@primitive
def folded(_context: Any, value: Any) -> Any:
    """The sum of the lanes, by adding one half to the other until one is left."""

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            places = (ir.VectorType(ir.IntType(32), half)(list(range(first, first + half))) for first in (0, half))
            x = builder.fadd(*(builder.shuffle_vector(x, x, each) for each in places))
        return builder.extract_element(x, ir.IntType(32)(0))

    return types.float64(value), _emitter(emit)


def _on_bits(emit: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return _emitter(lambda b, x: b.bitcast(emit(b, b.bitcast(x, _WORDS)), _DOUBLES))


@primitive
def bits_to_exponent(_context: Any, value: Any) -> Any:
    """The double whose sign and exponent are the low 12 bits of `value`."""
    return LANES(value), _on_bits(lambda b, x: b.shl(x, _WORDS([52] * WIDTH)))


@primitive
def exponent_to_bits(_context: Any, value: Any) -> Any:
    """2⁵² plus the biased binary exponent of a positive `value`."""
    shift, base = _WORDS([52] * WIDTH), _WORDS([0x433 << 52] * WIDTH)
    return LANES(value), _on_bits(lambda b, x: b.or_(b.lshr(x, shift), base))


@primitive
def as_lanes(_context: Any, array: Any) -> Any:
    """View a C-contiguous float array as `Lanes`: shape (..., n × WIDTH) becomes (..., n)."""
    if not (isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = context.make_array(signature.return_type)(context, builder)
        *outer, last = cgutils.unpack_tuple(builder, source.shape)
        size = last.type(8 * WIDTH)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=[*outer, builder.sdiv(last, last.type(WIDTH))],
            strides=[*cgutils.unpack_tuple(builder, source.strides)[:-1], size],
            itemsize=size,
            meminfo=source.meminfo,
        )
        if context.enable_nrt:
            context.nrt.incref(builder, array, values[0])
        return view._getvalue()

    return lane_array(array.ndim)(array), emit


@allocating
def lanes_matrix(rows: int, columns: int) -> LaneArray:
    return as_lanes(np.zeros((rows, columns * WIDTH)))


@allocating
def lanes_vector(size: int) -> LaneArray:
    return as_lanes(np.zeros(size * WIDTH))


@primitive
def part_of(_context: Any, work: Any, first: Any, shape: Any) -> Any:
    """An array of `Lanes` of this shape that lies in the vector `work`, from its element `first` on.

    It does not keep `work` alive. Where places and shapes are constants, LLVM unrolls the loops over such arrays and
    knows that they do not overlap.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, view = context.make_array(work)(context, builder, values[0]), context.make_array(signature.return_type)
        sizes, size = cgutils.unpack_tuple(builder, values[2]), context.get_constant(types.intp, 8 * WIDTH)
        strides = [builder.mul(each, size) for each in sizes[1:]] + [size]
        data = builder.gep(source.data, [values[1]])
        return populate_array(view(context, builder), data, sizes, strides, size, None)._getvalue()

    return lane_array(len(shape))(work, types.intp, types.UniTuple(types.intp, len(shape))), emit
