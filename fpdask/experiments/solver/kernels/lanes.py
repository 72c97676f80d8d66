"""A numba type for several numbers side by side in a vector register, one for each material.

Arithmetic on `Lanes` is vector code by construction, whatever the auto-vectoriser makes of a loop.
Plain numbers are broadcast to all lanes. No lane ever affects another.

Most functions here are numba intrinsics, which only compiled code can call. Each gets the types of
its arguments, and returns its signature and a *lowering*: the function that emits LLVM's code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from fpdask.arrays import Floats
from fpdask.experiments.solver.kernels.jit import WIDTH

Lanes: TypeAlias = Any
# Callers omit an intrinsic's first argument, which its declared type does not say.
intrinsic: Any = extending.intrinsic

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_CACHE_LINE = 64  # bytes


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def aligned_zeros(*shape: int, dtype: type = float) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    itemsize = np.dtype(dtype).itemsize
    padded: Floats = np.zeros(size + _CACHE_LINE // itemsize, dtype)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE
    start = bytes_to_next_line // itemsize
    return padded[start : start + size].reshape(shape)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """The value itself if it is `Lanes`, and else the number in every lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The lowering that calls ``emit`` with a builder and with each argument as a vector."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return lower


def _define_operator(instruction: str, *functions: Any) -> None:
    """Let an operator take `Lanes` on either side, or on both."""
    # "contract" lets a product and a sum fuse, and changes nothing about NaN or the order of sums.
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for function in functions:
        type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
        for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(function, *pair)(lower)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _unary(emit: Callable[..., Any]) -> Any:
    """An intrinsic from one number or vector to a vector."""
    return intrinsic(lambda _, x: (_LANES(x), _lowering(emit)))


def _llvm_function(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [x])

    return _unary(emit)


broadcast = _unary(lambda builder, x: x)  # one number in every lane
absolute = _llvm_function("fabs")
square_root = _llvm_function("sqrt")


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then if a < b else otherwise`` in each lane, so NaN gives ``otherwise``."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _LANES(a, b, then, otherwise), _lowering(emit)


@intrinsic
def lane_of(_: Any, x: Any, lane: Any) -> Any:
    """The number in one lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(x, types.intp), lower


def vector_of(dtype: Any, count: int = WIDTH) -> Any:
    """LLVM's type for a vector of numba's float32 or float64."""
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), count)


def address(context: Any, builder: Any, signature: Any, arguments: Any, count: int = WIDTH) -> Any:
    """The pointer to a vector of ``count`` numbers. The arguments start with array and index."""
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    start = builder.bitcast(data, vector_of(array.dtype, count).as_pointer())
    return builder.gep(start, [arguments[1]])


def _rounded(builder: Any, x: Any, array: Any) -> Any:
    """A vector of doubles in the precision of an array."""
    return x if array.dtype == types.float64 else builder.fptrunc(x, vector_of(array.dtype))


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    """Read vector number ``index`` of a contiguous array of any shape, in double precision."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, signature, arguments)
        x = builder.load(place, align=4, typ=vector_of(array.dtype))
        return x if array.dtype == types.float64 else builder.fpext(x, _DOUBLES)

    return _LANES(array, types.intp), lower


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write vector number ``index`` of a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        x = _rounded(builder, _as_vector(context, builder, arguments[2], value), array)
        builder.store(x, address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, value), lower


@intrinsic
def add_to(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add to vector number ``index`` of a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = address(context, builder, signature, arguments)
        before = builder.load(place, align=4, typ=vector_of(array.dtype))
        total = builder.fadd(before, _rounded(builder, arguments[2], array), flags=["contract"])
        builder.store(total, place, align=4)

    return types.none(array, types.intp, _LANES), lower


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """Number ``index`` of a contiguous array of any shape, without a test for a negative index."""
    kind = types.intp if isinstance(array.dtype, types.Integer) else array.dtype

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        value = builder.load(builder.gep(data, [arguments[1]]))
        return context.cast(builder, value, array.dtype, kind)

    return kind(array, types.intp), lower


@intrinsic
def call(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the machine code at an address with the data of two arrays."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args[1:], arguments[1:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), data)

    return types.none(types.intp, first, second), lower
