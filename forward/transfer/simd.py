"""A vector of float32 for numba, with `+ - * /`.

Left to itself the compiler vectorises one simple loop at a time, through memory. With this type a kernel says
what is a vector, and its state stays in registers. A vector is one or more parts of LANES numbers, each LLVM's
generic `<16 x float>`, which LLVM fits to the processor: one register of AVX-512, two of AVX2 or four of NEON.

In arithmetic a scalar is spread over all lanes, and a narrower vector is repeated to match a wider one.
Loads and stores index the flattened, C-contiguous array and callers pad their arrays. Bounds are checked only
under NUMBA_BOUNDSCHECK=1, as numba's indices are.

Most functions here are numba intrinsics. Such a function is called at compile time, with a typing context and the
types of its arguments. It returns a signature, and a function `generate` that writes the LLVM instructions. Compiled
code calls it without the context: `load(array, index, LANES)`.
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
CACHE_LINE = 64  # bytes, which is one part
_MANTISSA_BITS = 23

Vector = Any  # the annotation for values of VectorType, which exist only inside compiled code

_FLOAT = ir.FloatType()
_INT = ir.IntType(32)
_PART = ir.VectorType(_FLOAT, LANES)
_INTEGER_PART = ir.VectorType(_INT, LANES)


class VectorType(types.Type):
    """numba's type for a vector of `parts` times LANES numbers."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"float32x{parts * LANES}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba that in LLVM a vector is an array of parts."""

    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.ArrayType(_PART, vector.parts))


def _parts(context: Any, builder: Any, value: Any, kind: Any, count: int) -> list[Any]:
    """A vector or a scalar of the numba type `kind`, as `count` parts."""
    if isinstance(kind, VectorType):
        return [builder.extract_value(value, part % kind.parts) for part in range(count)]
    scalar = context.cast(builder, value, kind, types.float32)
    in_first_lane = builder.insert_element(ir.Constant(_PART, ir.Undefined), scalar, _INT(0))
    in_every_lane = builder.shuffle_vector(in_first_lane, in_first_lane, ir.Constant(_INTEGER_PART, None))
    return [in_every_lane] * count


def _addresses(context: Any, builder: Any, kind: Any, array: Any, index: Any, stride: Any, count: int) -> list[Any]:
    """Pointers to `count` parts that lie `stride` apart, from `index` on, in an array of the numba type `kind`."""
    struct = context.make_array(kind)(context, builder, array)
    pointer = ir.VectorType(context.get_value_type(kind.dtype), LANES).as_pointer()
    starts = [builder.add(index, builder.mul(stride, stride.type(part))) for part in range(count)]
    if config.BOUNDSCHECK:
        for start in starts:
            cgutils.do_boundscheck(context, builder, start, struct.nitems)
            cgutils.do_boundscheck(context, builder, builder.add(start, start.type(LANES - 1)), struct.nitems)
    return [builder.bitcast(builder.gep(struct.data, [start]), pointer) for start in starts]


def _call_llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Write a call to one of LLVM's built-in functions."""
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _partwise(write: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and the code of an operation that `write` does on one part of each argument."""
    count = max(getattr(kind, "parts", 1) for kind in kinds)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = (_parts(context, builder, value, kind, count) for value, kind in zip(values, kinds))
        return cgutils.pack_array(builder, [write(builder, *parts) for parts in zip(*arguments)])

    return VectorType(count)(*kinds), generate


def _unary(write: Callable[[Any, Any], Any]) -> Any:
    """An intrinsic of one vector, from a function (builder, part) that writes its instructions."""
    return intrinsic(lambda _, vector: _partwise(write, vector))


def _binary(write: Callable[[Any, Any, Any], Any]) -> Any:
    """An intrinsic of two vectors or scalars, from a function (builder, part, part) that writes its instructions."""
    return intrinsic(lambda _, left, right: _partwise(write, left, right))


def _define_operator(instruction: str, *symbols: Any) -> None:
    """Make Python's operators `symbols` do an LLVM instruction wherever one of their operands is a vector."""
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

# The maximum and the minimum. A NaN in the first argument comes through both, so that it can be reported.
at_least = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
at_most = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
# 1 where the first argument is below the second, else 0.
is_below = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _PART))
sqrt = _unary(lambda builder, a: _call_llvm(builder, f"llvm.sqrt.v{LANES}f32", _PART, a))


def _shift_to_exponent(builder: Any, part: Any) -> Any:
    """Each lane's bits, shifted left by the width of the mantissa."""
    bits = builder.bitcast(part, _INTEGER_PART)
    shifted = builder.shl(bits, _INTEGER_PART([_MANTISSA_BITS] * LANES))
    return builder.bitcast(shifted, _PART)


low_bits_to_exponent = _unary(_shift_to_exponent)


@intrinsic(prefer_literal=True)
def zeros(_: Any, width: Any) -> Any:
    """A vector of `width` zeros. Widths are compile-time multiples of LANES, here and below."""
    result = VectorType(width.literal_value // LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(context.get_value_type(result), None)

    return result(width), generate


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, index: Any, stride: Any, width: Any) -> Any:
    """A vector whose parts lie `stride` apart in a float32 array, from array.flat[index] on."""
    result = VectorType(width.literal_value // LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, first, step, _ = values
        addresses = _addresses(context, builder, array, data, first, step, result.parts)
        return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])

    return result(array, types.intp, types.intp, width), generate


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """array.flat[index : index + width], from a float32 array."""
    result = VectorType(width.literal_value // LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, first, _ = values
        addresses = _addresses(context, builder, array, data, first, first.type(LANES), result.parts)
        return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])

    return result(array, types.intp, width), generate


@intrinsic
def store_rows(_: Any, array: Any, index: Any, stride: Any, vector: Any) -> Any:
    """The inverse of `load_rows`, for an array of float32 or float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data, first, step, parts = values
        for number, address in enumerate(_addresses(context, builder, array, data, first, step, vector.parts)):
            part = builder.extract_value(parts, number)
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
        for_reading = _INT(0)
        second_level = _INT(2)
        data_cache = _INT(1)
        _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, second_level, data_cache)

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
        total = _call_llvm(builder, f"llvm.vector.reduce.fadd.v{LANES}f32", _FLOAT, _FLOAT(0), part)
        total.fastmath.add("reassoc")
        return total

    return types.float32(vector), generate


@intrinsic
def all_above(_: Any, vector: Any, limit: Any) -> Any:
    """Whether every lane exceeds the limit. A NaN does not."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, values[0], vector, vector.parts)
        limits = _parts(context, builder, values[1], limit, vector.parts)
        above = reduce(builder.and_, (builder.fcmp_ordered(">", *pair) for pair in zip(parts, limits)))
        return _call_llvm(builder, f"llvm.vector.reduce.and.v{LANES}i1", ir.IntType(1), above)

    return types.boolean(vector, limit), generate


@inlined
def scratch(size: int) -> np.ndarray:
    """Uninitialised float32 that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(size + LANES, np.float32)
    start = np.intp(-np.intp(memory.ctypes.data) % CACHE_LINE) // 4
    return memory[start : start + size]
