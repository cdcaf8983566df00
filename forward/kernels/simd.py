"""A vector of float32 for numba, with `+ - * /`.

Left to itself the compiler vectorises one simple loop at a time, through memory. With this type a kernel says
what is a vector, and its state stays in registers. It maps to LLVM's generic `<N x float>`, which LLVM cuts into
whatever the processor has: sixteen lanes are one AVX-512 register, two of AVX2 or four of NEON.

In arithmetic a scalar is spread over all lanes, and a narrower vector is repeated to match a wider one.
Loads and stores index the flattened, C-contiguous array and check no bounds: callers pad their arrays.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .jit import inlined

LANES = 16

Vector = Any  # the annotation for values of VectorType, which exist only inside compiled code

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"float32x{width}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.width))


def _shuffle(builder: Any, first: Any, lanes: Iterable[int], second: Any = None) -> Any:
    mask = list(lanes)
    return builder.shuffle_vector(first, second or first, ir.Constant(ir.VectorType(_INT, len(mask)), mask))


def _widen(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    if isinstance(kind, VectorType):
        return _shuffle(builder, value, (lane % kind.width for lane in range(width)))
    scalar = context.cast(builder, value, kind, types.float32)
    single = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, 1), ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, single, [0] * width)


def _concatenate(builder: Any, parts: list[Any]) -> Any:
    whole = parts[0]
    for part in parts[1:]:
        have, more = whole.type.count, part.type.count
        padded = _shuffle(builder, part, (lane % more for lane in range(have)))
        whole = _shuffle(builder, whole, range(have + more), padded)
    return whole


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _is_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        width = max(getattr(left, "width", 1), getattr(right, "width", 1))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(_widen(context, builder, *pair, width) for pair in zip(values, signature.args)))

        return VectorType(width)(left, right), generate

    return operation


def _define_operator(instruction: str, *symbols: Any) -> None:
    # "contract" lets a product and a sum fuse. Reordering stays forbidden: `elementary` depends on rounding.
    operation = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

    def choose(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if isinstance(left, VectorType) or isinstance(right, VectorType) else None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)

# A NaN in the first argument comes through both of these, so that it can be reported.
at_least = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
at_most = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
# 1 where the first argument is below the second, else 0.
is_below = _lanewise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type))


@intrinsic(prefer_literal=True)
def zeros(_: Any, width: Any) -> Any:
    """A vector of `width` zeros. Widths are compile-time constants, here and below."""
    result = VectorType(width.literal_value)
    return result(width), lambda context, *_: ir.Constant(context.get_value_type(result), None)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """array.flat[index : index + width]."""
    result = VectorType(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values[:2], context.get_value_type(result)), align=4)

    return (result(array, types.intp, width), generate) if _is_float32(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """array.flat[index : index + width] = vector, for an array of float32 or float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stored = ir.VectorType(context.get_value_type(array.dtype), vector.width)
        value = values[2] if array.dtype == types.float32 else builder.fpext(values[2], stored)
        builder.store(value, _address(context, builder, array, *values[:2], stored), align=4)

    return types.void(array, types.intp, vector), generate


def _row_addresses(context: Any, builder: Any, array: Any, values: Any, rows: int) -> list[Any]:
    starts = (builder.add(values[1], builder.mul(values[2], values[2].type(row))) for row in range(rows))
    return [_address(context, builder, array, values[0], start, ir.VectorType(_FLOAT, LANES)) for start in starts]


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, index: Any, stride: Any, rows: Any) -> Any:
    """LANES values from each of `rows` places that are `stride` apart, as one wide vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _row_addresses(context, builder, array, values, rows.literal_value)
        return _concatenate(builder, [builder.load(address, align=4) for address in addresses])

    result = VectorType(rows.literal_value * LANES)
    return (result(array, types.intp, types.intp, rows), generate) if _is_float32(array) else None


@intrinsic
def store_rows(_: Any, array: Any, index: Any, stride: Any, vector: Any) -> Any:
    """The inverse of `load_rows`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row, address in enumerate(_row_addresses(context, builder, array, values, vector.width // LANES)):
            builder.store(_shuffle(builder, values[3], range(row * LANES, (row + 1) * LANES)), address, align=4)

    return (types.void(array, types.intp, types.intp, vector), generate) if _is_float32(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start moving the cache line of array.flat[index] to the second-level cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, *values, ir.IntType(8))
        _llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))

    return types.void(array, types.intp), generate


@intrinsic
def join(_: Any, parts: Any) -> Any:
    """A tuple of equally wide vectors, end to end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _concatenate(builder, cgutils.unpack_tuple(builder, values[0]))

    return VectorType(parts.count * parts.dtype.width)(parts), generate


@intrinsic(prefer_literal=True)
def fold(_: Any, vector: Any, width: Any) -> Any:
    """The sum of the vector's consecutive pieces of this width."""
    size = width.literal_value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, *pieces = (_shuffle(builder, values[0], range(at, at + size)) for at in range(0, vector.width, size))
        for piece in pieces:
            total = builder.fadd(total, piece, flags=("contract",))
        return total

    return VectorType(size)(vector, width), generate


@intrinsic
def sum_lanes(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = _llvm(builder, f"llvm.vector.reduce.fadd.v{vector.width}f32", _FLOAT, _FLOAT(0), values[0])
        total.fastmath.add("reassoc")
        return total

    return types.float32(vector), generate


@intrinsic
def all_above(_: Any, vector: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], _widen(context, builder, values[1], limit, vector.width))
        return _llvm(builder, f"llvm.vector.reduce.and.v{vector.width}i1", ir.IntType(1), above)

    return types.boolean(vector, limit), generate


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _llvm(builder, f"llvm.sqrt.v{vector.width}f32", values[0].type, values[0])

    return vector(vector), generate


@intrinsic
def low_bits_to_exponent(_: Any, vector: Any) -> Any:
    """Shift each lane's bits left by the width of the mantissa."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = ir.VectorType(_INT, vector.width)
        shifted = builder.shl(builder.bitcast(values[0], integers), ir.Constant(integers, [23] * vector.width))
        return builder.bitcast(shifted, values[0].type)

    return vector(vector), generate


@inlined
def scratch(size: int) -> np.ndarray:
    """Uninitialised float32 that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(size + LANES, np.float32)
    start = np.intp(-np.intp(spare.ctypes.data) % 64) // 4
    return spare[start : start + size]
