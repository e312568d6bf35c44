"""A Numba type for one vector register of float64, for the loops whose sums must stay in registers.

It is written as LLVM's generic vectors, so it compiles for any processor. `WIDTH` follows the processor that Numba
compiles for, by which it also keys its cache. Arrays are C-ordered, and are indexed as if they were flat.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mdflow._types import Array
from mdflow.kernels._policy import inline, kernel

_FEATURES = (get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES).split(",")
WIDTH = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2

# Sixteen sums need the 32 registers that come with the widest vectors.
_ROWS_AT_ONCE = 4 if WIDTH == 8 else 2

_INDEX = ir.IntType(32)
_VECTOR, _INDICES = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_INDEX, WIDTH)
_FUSED = ("contract",)

# For each pattern of bits, the lanes that are set.
_SET_LANES = np.array(
    [sorted(range(WIDTH), key=lambda lane: not pattern >> lane & 1) for pattern in range(2**WIDTH)], np.uint32
)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"lanes{WIDTH}")


_LANES = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@kernel
def aligned_zeros(rows: int, columns: int) -> Array:
    """A table whose rows start on cache lines, an odd number of them apart. It has at least so many columns."""
    stride = 8 * (-(-columns // 8) | 1)
    memory = np.zeros(rows * stride + 8)
    skip = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[skip : skip + rows * stride].reshape(rows, stride)


@inline
def padded(count: int) -> int:
    """The next whole number of vectors."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


def repeated(builder: Any, value: Any, count: int = WIDTH) -> Any:
    """An LLVM vector with one value in every lane."""
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, count), None))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return value if kind == _LANES else repeated(builder, context.cast(builder, value, kind, types.float64))


def _arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    """Lanes combine with lanes and with numbers."""

    def typer(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (Numba rejects annotations here)
        usable = all(kind == _LANES or isinstance(kind, types.Float | types.Integer) for kind in (left, right))
        return _LANES if usable and _LANES in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_as_lanes(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
        return getattr(builder, instruction)(left, right, flags=_FUSED)

    for function in operators:
        type_callable(function)(lambda _: typer)
        for kinds in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
            lower_builtin(function, *kinds)(generate)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def address_of(context: Any, builder: Any, kind: Any, value: Any, index: Any, vector: Any) -> Any:
    """A pointer to a vector of an array's items."""
    array = context.make_array(kind)(context, builder, value)
    assert kind.layout == "C" and context.get_data_type(kind.dtype) == vector.element
    if context.enable_boundscheck:
        for item in (index, builder.add(index, index.type(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, item, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _call(builder: Any, name: str, value: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(value.type, [value.type]), name)
    return builder.call(function, [value])


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(types.float64), lambda context, builder, signature, values: repeated(builder, values[0])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address_of(context, builder, array, values[0], values[1], _VECTOR), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], address_of(context, builder, array, values[0], values[1], _VECTOR), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), generate


@intrinsic
def root(_: Any, lanes: Any) -> Any:
    return _LANES(_LANES), lambda context, builder, signature, values: _call(builder, f"llvm.sqrt.v{WIDTH}f64", *values)


@intrinsic
def summed(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_summed_lanes(builder, [values[0]] * WIDTH)[0], _INDEX(0))

    return types.float64(_LANES), generate


@intrinsic
def add_by_lane(_: Any, totals: Any, offset: Any, places: Any, index: Any, four: Any) -> Any:
    """Add lane i of each of four vectors to four totals side by side, from `offset + places[index + i]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, quartet = cgutils.unpack_tuple(builder, values[4]), ir.VectorType(ir.DoubleType(), 4)
        first = address_of(context, builder, places, values[2], values[3], ir.VectorType(ir.IntType(64), WIDTH))
        first = builder.bitcast(first, ir.IntType(64).as_pointer())
        for lane in map(_INDEX, range(WIDTH)):
            place = builder.add(values[1], builder.load(builder.gep(first, [lane])))
            terms, pointer = quartet(None), address_of(context, builder, totals, values[0], place, quartet)
            for k, vector in enumerate(vectors):
                terms = builder.insert_element(terms, builder.extract_element(vector, lane), _INDEX(k))
            builder.store(builder.fadd(builder.load(pointer, align=8), terms), pointer, align=8)
        return context.get_dummy_value()

    return types.none(totals, types.int64, places, types.intp, four), generate


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def where_equal(_: Any, left: Any, right: Any, lanes: Any) -> Any:
    """`lanes` where the other two are equal, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", *values[:2]), values[2], ir.Constant(_VECTOR, None))

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def below(_: Any, lanes: Any, limit: Any) -> Any:
    """A bit for each lane that is less than a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        less = builder.fcmp_ordered("<", values[0], repeated(builder, values[1]))
        return builder.zext(builder.bitcast(less, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(_LANES, types.float64), generate


@intrinsic
def bit_count(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(*values)


@intrinsic
def list_set(_: Any, array: Any, index: Any, bits: Any, first: Any) -> Any:
    """Write `first` plus the number of each set bit to a uint32 array, and return the next index.

    It takes no branch, and may overwrite up to `WIDTH` items.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = [ir.Constant(_INDICES, row) for row in _SET_LANES.tolist()]
        constant = ir.Constant(ir.ArrayType(_INDICES, len(entries)), entries)
        table = context.insert_unique_const(builder.module, f"set_lanes{WIDTH}", constant)
        lanes = builder.load(builder.gep(table, [_INDEX(0), values[2]]))
        numbers = builder.add(lanes, repeated(builder, builder.trunc(values[3], _INDEX)))
        builder.store(numbers, address_of(context, builder, array, values[0], values[1], _INDICES), align=4)
        return builder.add(values[1], builder.ctpop(values[2]))

    return types.int64(array, types.int64, types.int64, types.int64), generate


@intrinsic
def add_dot_products(_: Any, left: Any, four: Any, right: Any, some: Any, length: Any, totals: Any, place: Any) -> Any:
    """Add the dot product of left row `four[i]` and right row `some[j]` to `totals[place + 4 j + i]`.

    `some` holds two or four rows. `length` is a whole number of vectors.
    """
    assert four.count == 4 and some.count in (2, 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row_starts(side: int) -> list[tuple[Any, Any, Any]]:
            kind, array, rows = signature.args[side], values[side], cgutils.unpack_tuple(builder, values[side + 1])
            stride = builder.extract_value(context.make_array(kind)(context, builder, array).shape, 1)
            numbers = (context.cast(builder, row, signature.args[side + 1].dtype, types.intp) for row in rows)
            return [(kind, array, builder.mul(number, stride)) for number in numbers]

        lefts, rights, index = row_starts(0), row_starts(2), values[4].type
        for first in range(0, some.count, _ROWS_AT_ONCE):
            taken = rights[first : first + _ROWS_AT_ONCE]
            sums = [cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None)) for _ in range(4 * len(taken))]
            with cgutils.for_range_slice(builder, index(0), values[4], index(WIDTH)) as (column, _):
                rows = [
                    builder.load(
                        address_of(context, builder, kind, array, builder.add(start, column), _VECTOR), align=8
                    )
                    for kind, array, start in lefts + taken
                ]
                for k, total in enumerate(sums):
                    product = builder.fmul(rows[k % 4], rows[4 + k // 4], flags=_FUSED)
                    builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
            for k, found in enumerate(_summed_lanes(builder, [builder.load(total) for total in sums])):
                at = builder.add(values[6], index(4 * first + k * WIDTH))
                target = address_of(context, builder, totals, values[5], at, _VECTOR)
                builder.store(builder.fadd(builder.load(target, align=8), found), target, align=8)
        return context.get_dummy_value()

    return types.none(left, four, right, some, types.intp, totals, types.intp), generate


def _summed_lanes(builder: Any, vectors: list[Any]) -> list[Any]:
    """The sum over each vector's lanes, packed in order. Each round adds neighbouring lanes of two vectors."""
    halves = [ir.Constant(_INDICES, list(range(start, 2 * WIDTH, 2))) for start in (0, 1)]
    for _ in range(WIDTH.bit_length() - 1):
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [builder.fadd(*(builder.shuffle_vector(a, b, half) for half in halves)) for a, b in pairs]
    return vectors
