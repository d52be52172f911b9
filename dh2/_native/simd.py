"""An explicit vector type for Numba: an LLVM vector with arithmetic, loads and stores.

Scalars are broadcast wherever they meet a vector. Integration uses 64 bytes, `LANES` doubles or
twice as many singles, which LLVM splits over narrower registers. The engine uses exactly one register.
Indices count an array's entries from its first, whatever its shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from dh2._native.compiler import REGISTER_BYTES, inline

Vector = Any
LANES = 8
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FUSE = ("contract",)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(name=f"Vector({dtype}x{lanes})")


class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        scalar = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(scalar, kind.lanes))


extending.register_model(_VectorType)(_VectorModel)
_DOUBLES = _VectorType(types.float64, LANES)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`: `function` gets argument types, and returns a signature and an emitter."""
    made: Callable[..., Any] = extending.intrinsic(function)
    return made


def emit_shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_I32, len(order))(order))


def emit_broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.VectorType(scalar.type, lanes)(ir.Undefined)
    return emit_shuffle(builder, builder.insert_element(empty, scalar, _I32(0)), [0] * lanes)


def emit_prefetch(builder: Any, address: Any) -> None:
    """Ask for a cache line to be brought to the second-level cache."""
    byte = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, byte), _I32(0), _I32(2), _I32(1)])


def _is_single(kind: Any) -> bool:
    return bool(kind.element == ir.FloatType())


def emit_call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    kind = ir.FunctionType(vector, [vector] * len(values))
    symbol = f"llvm.{name}.v{vector.count}f{32 if _is_single(vector) else 64}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), values)


def emit_multiply_add(builder: Any, left: Any, right: Any, added: Any) -> Any:
    return emit_call(builder, "fmuladd", left, right, added)


def _widen(context: Any, builder: Any, value: Any, given: Any, kind: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    return emit_broadcast(builder, context.cast(builder, value, given, kind.dtype), kind.lanes)


def _lanewise(emit: Callable[..., Any], *given: Any) -> Any:
    """An intrinsic's definition, in which `emit(builder, *vectors)` makes the result."""
    kind = next((each for each in given if isinstance(each, _VectorType)), _DOUBLES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair, kind) for pair in pairs))

    return kind(*given), generate


def _define_operator(instruction: str, *symbols: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=_FUSE)

    def typer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            return next((each for each in (left, right) if isinstance(each, _VectorType)), None)

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(emit, *signature.args)[1](context, builder, signature, values)

    for symbol in symbols:
        extending.type_callable(symbol)(typer)
        extending.lower_builtin(symbol, _VectorType, _VectorType)(lower)
        extending.lower_builtin(symbol, _VectorType, types.Number)(lower)
        extending.lower_builtin(symbol, types.Number, _VectorType)(lower)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _unary(emit: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def definition(_: Any, value: Any) -> Any:
        return _lanewise(emit, value)

    return intrinsic(definition)


def _rough_inverse_root(builder: Any, value: Any) -> Any:
    if _is_single(value.type) and REGISTER_BYTES == 64:
        kind = ir.FunctionType(value.type, [value.type, value.type, ir.IntType(16)])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.rsqrt14.ps.512")
        return builder.call(estimate, [value, value, ir.IntType(16)(-1)])
    if _is_single(value.type):
        return builder.fdiv(value.type([1.0] * value.type.count), emit_call(builder, "sqrt", value))
    singles = ir.VectorType(ir.FloatType(), LANES)
    root = emit_call(builder, "sqrt", builder.fptrunc(value, singles))
    return builder.fpext(builder.fdiv(singles([1.0] * LANES), root), value.type)


def _bits(kind: Any) -> tuple[Any, int, int]:
    """The vector of words of the same size, the bits of the mantissa, and the exponent's bias."""
    word, mantissa, bias = (_I32, 23, 127) if _is_single(kind) else (_I64, 52, 1023)
    return ir.VectorType(word, kind.count), mantissa, bias


def _power_of_two(builder: Any, exponent: Any) -> Any:
    words, mantissa, bias = _bits(exponent.type)
    biased = builder.fadd(exponent, exponent.type([2.0**mantissa + bias] * words.count))
    return builder.bitcast(builder.shl(builder.bitcast(biased, words), words([mantissa] * words.count)), biased.type)


def _exponent(builder: Any, value: Any) -> Any:
    words, mantissa, bias = _bits(value.type)
    biased = builder.lshr(builder.bitcast(value, words), words([mantissa] * words.count))
    return builder.sitofp(builder.sub(biased, words([bias] * words.count)), value.type)


broadcast = _unary(lambda builder, value: value)
sqrt = _unary(lambda builder, value: emit_call(builder, "sqrt", value))
nearest_integer = _unary(lambda builder, value: emit_call(builder, "rint", value))
magnitude = _unary(lambda builder, value: emit_call(builder, "fabs", value))
rough_inverse_root = _unary(_rough_inverse_root)  # to half the precision
power_of_two = _unary(_power_of_two)  # of a whole number within the exponent's range
exponent_of = _unary(_exponent)  # floor(log2) of a positive number
swap_pairs = _unary(lambda builder, value: emit_shuffle(builder, value, [i ^ 1 for i in range(value.type.count)]))
negate_even = _unary(
    lambda builder, value: builder.fmul(value, value.type([-1.0, 1.0] * (value.type.count // 2)), flags=_FUSE)
)


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return _lanewise(emit, left, right, then, otherwise)


@intrinsic
def lanes_less(_: Any, left: Any, right: Any) -> Any:
    """A bit for each lane in which the first is less than the second."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", *values), ir.IntType(left.lanes)), _I64)

    return types.int64(left, right), generate


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule over a tuple, lowest power first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [_widen(context, builder, c, types.float64, x) for c in cgutils.unpack_tuple(builder, values[1])]
        result = terms.pop()
        for term in reversed(terms):
            result = builder.fadd(builder.fmul(result, values[0], flags=_FUSE), term, flags=_FUSE)
        return result

    return x(x, coefficients), generate


@intrinsic
def by_precision(_: Any, vector: Any, double: Any, single: Any) -> Any:
    """The second argument for a vector of doubles, and the third for one of singles."""
    chosen = 1 if vector.dtype == types.float64 else 2
    return (vector, double, single)[chosen](vector, double, single), lambda _, __, ___, values: values[chosen]


def _reduction(join: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def definition(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            [folded] = values
            lanes = value.lanes
            while lanes > 1:
                lanes //= 2
                halves = (emit_shuffle(builder, folded, list(range(first, first + lanes))) for first in (0, lanes))
                folded = join(builder, *halves)
            return builder.extract_element(folded, _I32(0))

        return value.dtype(value), generate

    return intrinsic(definition)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))  # of the lanes
highest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))


def emit_data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """The address of an array's first entry."""
    return context.make_array(array_type)(context, builder, array).data


def emit_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the entry that an intrinsic's first two arguments name: an array and an index."""
    data = emit_data(context, builder, signature.args[0], values[0])
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])


def _load(kind: _VectorType, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(kind).as_pointer()
        address = builder.bitcast(emit_address(context, builder, signature, values), pointer)
        return builder.load(address, align=4)

    return kind(array, index), generate


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    return _load(vector_of(array, 8 * LANES), array, index)


def vector_of(array: Any, size: int) -> _VectorType:
    return _VectorType(array.dtype, 8 * size // array.dtype.bitwidth)


def _zero(kind: _VectorType, array: Any) -> Any:
    return kind(array), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def entries(_: Any, array: Any, size: Any) -> Any:
    """How many of an array's entries fill `size` bytes. Unlike with `itemsize`, this folds to a constant."""
    return types.int64(array, types.int64), lambda _, builder, __, values: builder.udiv(
        values[1], _I64(array.dtype.bitwidth // 8)
    )


@intrinsic
def zero(_: Any, array: Any) -> Any:
    return _zero(vector_of(array, 8 * LANES), array)


@intrinsic
def load_register(_: Any, array: Any, index: Any) -> Any:
    return _load(vector_of(array, REGISTER_BYTES), array, index)


@intrinsic
def zero_register(_: Any, array: Any) -> Any:
    return _zero(vector_of(array, REGISTER_BYTES), array)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.void(array, index, value), generate


@intrinsic
def gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """`array[index + offsets]`, where the offsets are whole numbers in a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = emit_address(context, builder, signature, values)
        whole = builder.fptosi(values[2], ir.VectorType(_I32, offsets.lanes))
        result = values[2]
        for lane in map(_I32, range(offsets.lanes)):
            entry = builder.load(builder.gep(base, [builder.extract_element(whole, lane)]))
            result = builder.insert_element(result, context.cast(builder, entry, array.dtype, offsets.dtype), lane)
        return result

    return offsets(array, index, offsets), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit_prefetch(builder, emit_address(context, builder, signature, values))

    return types.void(array, index), generate


@intrinsic
def take_ticket(_: Any, counter: Any, index: Any) -> Any:
    """The next number from a counter that threads share: how they divide work."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = emit_address(context, builder, signature, values)
        return builder.atomic_rmw("add", address, _I64(1), "seq_cst")

    return types.int64(counter, index), generate


@inline
def width(array: Any) -> int:
    """The lanes of what `load` takes from this array."""
    return int(entries(array, 8 * LANES))


@inline
def larger(left: Vector, right: Vector) -> Vector:
    return if_less(left, right, right, left)
