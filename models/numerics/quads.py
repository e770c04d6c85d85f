"""Four doubles as one value: the layers of a tree's node, which all take the same branches.

Inside kernels, quads add, subtract and multiply, also with plain numbers.
"""

from __future__ import annotations

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from hazardgrid.models.numerics.lanes import Vector, define_binary, primitive

QUAD_WIDTH = 4

Quad: TypeAlias = Any


class _QuadType(Vector):
    held = ir.VectorType(ir.DoubleType(), QUAD_WIDTH)


_QUAD = _QuadType("Quad")
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _QUAD.held))
for _symbol, _code in {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}.items():
    define_binary(_symbol, _QUAD, _QUAD, lambda b, x, y, code=_code: getattr(b, code)(x, y, flags=["contract"]))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _QUAD.held.as_pointer()), [values[1]])


@primitive
def load(_context: Any, array: Any, index: Any) -> Any:
    """The quad with this number in a C-contiguous float array of any shape."""
    return _QUAD(array, types.int64), lambda c, b, s, v: b.load(_address(c, b, s, v), align=8)


@primitive
def store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _QUAD), emit
