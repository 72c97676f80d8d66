"""A numba type for the x and the y of every lane, in the precision of the array they come from.

A pair is the lanes of x followed by those of y. In single precision it fills one register, so a
factorisation takes half the instructions. These are numba intrinsics, like those of `lanes.py`.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from fpdask.experiments.solver.kernels.jit import WIDTH
from fpdask.experiments.solver.kernels.lanes import address, intrinsic, vector_of

Pair: TypeAlias = Any


class _PairType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Pair({dtype})")


@register_model(_PairType)
def _model(manager: Any, kind: _PairType) -> Any:
    return models.PrimitiveModel(manager, kind, vector_of(kind.dtype, 2 * WIDTH))


def _define_operator(instruction: str, function: Any) -> None:
    """Let an operator take two pairs of the same precision."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    def result_type(a: Any, b: Any) -> Any:
        return a if isinstance(a, _PairType) and a == b else None

    type_callable(function)(lambda _: result_type)
    lower_builtin(function, _PairType, _PairType)(lower)


_define_operator("fadd", operator.add)
_define_operator("fsub", operator.sub)
_define_operator("fmul", operator.mul)


def _joined(builder: Any, vectors: Any, first: int, second: int) -> Any:
    """A pair of two runs of lanes, which start at these places of two vectors laid end to end."""
    places = [*range(first, first + WIDTH), *range(second, second + WIDTH)]
    return builder.shuffle_vector(*vectors, ir.VectorType(ir.IntType(32), 2 * WIDTH)(places))


@intrinsic
def both_x(_: Any, a: Any, b: Any) -> Any:
    """The pair (a.x, b.x)."""
    return a(a, b), lambda _, builder, __, pairs: _joined(builder, pairs, 0, 2 * WIDTH)


@intrinsic
def both_y(_: Any, a: Any, b: Any) -> Any:
    """The pair (a.y, b.y)."""
    return a(a, b), lambda _, builder, __, pairs: _joined(builder, pairs, WIDTH, 3 * WIDTH)


@intrinsic
def get_twice(_: Any, array: Any, index: Any) -> Any:
    """Read vector number ``index`` of a contiguous array, as both x and y."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, signature, arguments)
        lanes = builder.load(place, align=4, typ=vector_of(array.dtype))
        return _joined(builder, (lanes, lanes), 0, 0)

    return _PairType(array.dtype)(array, types.intp), lower


@intrinsic
def get_pair(_: Any, array: Any, index: Any) -> Any:
    """Read pair number ``index`` of a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, signature, arguments, 2 * WIDTH)
        return builder.load(place, align=4, typ=vector_of(array.dtype, 2 * WIDTH))

    return _PairType(array.dtype)(array, types.intp), lower


@intrinsic
def put_pair(_: Any, array: Any, index: Any, pair: Any) -> Any:
    """Write pair number ``index`` of a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = address(context, builder, signature, arguments, 2 * WIDTH)
        builder.store(arguments[2], place, align=4)

    return types.none(array, types.intp, _PairType(array.dtype)), lower
