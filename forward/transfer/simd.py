"""A vector of float32 for numba, with `+ - * /`.

Left to itself the compiler vectorises one simple loop at a time, through memory. With this type a kernel says
what is a vector, and its state stays in registers. A vector is one or more parts of LANES numbers, each LLVM's
generic `<16 x float>`, which LLVM fits to the processor: one register of AVX-512, two of AVX2 or four of NEON.

In arithmetic a scalar is spread over all lanes, and a narrower vector is repeated to match a wider one.
Loads and stores index the flattened, C-contiguous array and callers pad their arrays. Bounds are checked only
under NUMBA_BOUNDSCHECK=1, as numba's own indices are.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..basics.jit import inlined

LANES = 16

Vector = Any  # the annotation for values of VectorType, which exist only inside compiled code

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_PART, _INTEGER_PART = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)


class VectorType(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"float32x{parts * LANES}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.ArrayType(_PART, vector.parts))


def _parts(context: Any, builder: Any, value: Any, kind: Any, count: int) -> list[Any]:
    """A vector or a scalar, as `count` parts."""
    if isinstance(kind, VectorType):
        return [builder.extract_value(value, part % kind.parts) for part in range(count)]
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_PART, ir.Undefined), scalar, _INT(0))
    return [builder.shuffle_vector(first, first, ir.Constant(_INTEGER_PART, None))] * count


def _addresses(context: Any, builder: Any, array: Any, values: Any, stride: Any, count: int) -> list[Any]:
    """Pointers to `count` parts of the array values[0], from the index values[1] on."""
    struct = context.make_array(array)(context, builder, values[0])
    pointer = ir.VectorType(context.get_value_type(array.dtype), LANES).as_pointer()
    starts = [builder.add(values[1], builder.mul(stride, stride.type(part))) for part in range(count)]
    if config.BOUNDSCHECK:
        for start in starts:
            cgutils.do_boundscheck(context, builder, start, struct.nitems)
            cgutils.do_boundscheck(context, builder, builder.add(start, start.type(LANES - 1)), struct.nitems)
    return [builder.bitcast(builder.gep(struct.data, [start]), pointer) for start in starts]


def _llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _partwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and the code of an operation that `emit` does on one part of each argument."""
    count = max(getattr(kind, "parts", 1) for kind in kinds)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = (_parts(context, builder, value, kind, count) for value, kind in zip(values, kinds))
        return cgutils.pack_array(builder, [emit(builder, *parts) for parts in zip(*arguments)])

    return VectorType(count)(*kinds), generate


def _unary(emit: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _, vector: _partwise(emit, vector))


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, left, right: _partwise(emit, left, right))


def _define_operator(instruction: str, *symbols: Any) -> None:
    # "contract" lets a product and a sum fuse. Reordering stays forbidden: `elementary` depends on rounding.
    operation = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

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
at_least = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
at_most = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
# 1 where the first argument is below the second, else 0.
is_below = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _PART))
sqrt = _unary(lambda builder, a: _llvm(builder, f"llvm.sqrt.v{LANES}f32", _PART, a))
# Each lane's bits, shifted left by the width of the mantissa.
low_bits_to_exponent = _unary(
    lambda builder, a: builder.bitcast(
        builder.shl(builder.bitcast(a, _INTEGER_PART), _INTEGER_PART([23] * LANES)), _PART
    )
)


@intrinsic(prefer_literal=True)
def zeros(_: Any, width: Any) -> Any:
    """A vector of `width` zeros. Widths are compile-time multiples of LANES, here and below."""
    result = VectorType(width.literal_value // LANES)
    return result(width), lambda context, *_: ir.Constant(context.get_value_type(result), None)


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, index: Any, stride: Any, width: Any) -> Any:
    """A vector whose parts lie `stride` apart in a float32 array."""
    result = VectorType(width.literal_value // LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, array, values, values[2], result.parts)
        return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])

    return result(array, types.intp, types.intp, width), generate


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """array.flat[index : index + width], from a float32 array."""
    result = VectorType(width.literal_value // LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, array, values, values[1].type(LANES), result.parts)
        return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])

    return result(array, types.intp, width), generate


@intrinsic
def store_rows(_: Any, array: Any, index: Any, stride: Any, vector: Any) -> Any:
    """The inverse of `load_rows`, for an array of float32 or float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for index, address in enumerate(_addresses(context, builder, array, values, values[2], vector.parts)):
            part = builder.extract_value(values[3], index)
            if array.dtype == types.float64:
                part = builder.fpext(part, ir.VectorType(ir.DoubleType(), LANES))
            builder.store(part, address, align=4)

    return types.void(array, types.intp, types.intp, vector), generate


@inlined
def store(array: np.ndarray, index: int, vector: Vector) -> None:
    """array.flat[index : index + width] = vector."""
    store_rows(array, index, LANES, vector)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start moving the cache line of array.flat[index] to the second-level cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        _llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))

    return types.void(array, types.intp), generate


@intrinsic
def join(_: Any, vectors: Any) -> Any:
    """A tuple of equally wide vectors, end to end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [[vector, part] for vector in range(vectors.count) for part in range(vectors.dtype.parts)]
        return cgutils.pack_array(builder, [builder.extract_value(values[0], place) for place in places])

    return VectorType(vectors.count * vectors.dtype.parts)(vectors), generate


@intrinsic
def add_groups(_: Any, totals: Any, vector: Any) -> Any:
    """Cut a vector into as many groups of consecutive parts as `totals` has parts, and add each group to its total."""
    size = vector.parts // totals.parts

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = _parts(context, builder, values[0], totals, totals.parts)
        for index, part in enumerate(_parts(context, builder, values[1], vector, vector.parts)):
            sums[index // size] = builder.fadd(sums[index // size], part, flags=("contract",))
        return cgutils.pack_array(builder, sums)

    return totals(totals, vector), generate


@intrinsic
def sum_lanes(_: Any, vector: Any) -> Any:
    """The sum of a vector of one part."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = builder.extract_value(values[0], 0)
        total = _llvm(builder, f"llvm.vector.reduce.fadd.v{LANES}f32", _FLOAT, _FLOAT(0), part)
        total.fastmath.add("reassoc")
        return total

    return types.float32(vector), generate


@intrinsic
def all_above(_: Any, vector: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*(_parts(context, builder, *argument, vector.parts) for argument in zip(values, signature.args)))
        above = reduce(builder.and_, (builder.fcmp_ordered(">", *pair) for pair in pairs))
        return _llvm(builder, f"llvm.vector.reduce.and.v{LANES}i1", ir.IntType(1), above)

    return types.boolean(vector, limit), generate


@inlined
def scratch(size: int) -> np.ndarray:
    """Uninitialised float32 that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(size + LANES, np.float32)
    start = np.intp(-np.intp(spare.ctypes.data) % 64) // 4
    return spare[start : start + size]
