"""A vector of 16 float32 lanes for Numba kernels.

Numba's own vectoriser cannot keep a tile of sums in registers, nor run one fit per lane. LLVM
maps this type onto what the processor has: AVX-512, AVX2 or NEON.

Vectors take ``+ - * /`` and ``abs``, also with scalars. Order comparisons give 1 or 0 in each
lane, so ``*`` is "and", and ``where`` selects. Loads and stores count elements from the start
of a C-contiguous array of any shape, and check no bounds.

A load from a float64 array gives float64 lanes, and so does any operation with such an operand.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, extending, types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    lower_cast,
    models,
    overload,
    register_model,
    type_callable,
)

from radarflow._numerics.jit import inlined, kernel

LANES, TILE = 16, 8
# Bytes in a line of the cache, and the most that are asked for so many gates ahead.
_LINE, _MOST_AHEAD, _GATES_AHEAD = 64, 1024, 8
Vector = Any

# Numba's own annotation describes the typing function, not the call that kernels make.
intrinsic: Any = extending.intrinsic

_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"{element}x{LANES}")

    def unify(self, _: Any, other: Any) -> Any:
        return _wide if isinstance(other, _VectorType) else None


_vector, _wide = _VectorType(types.float32), _VectorType(types.float64)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_LAYOUTS = {_vector: _FLOATS, _wide: ir.VectorType(ir.DoubleType(), LANES)}


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LAYOUTS[numba_type])


@lower_cast(_VectorType, _VectorType)
def _convert(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    layout = _LAYOUTS[target]
    if source == target:
        return value
    if isinstance(source, _VectorType):
        return (builder.fpext if target == _wide else builder.fptrunc)(value, layout)
    scalar = context.cast(builder, value, source, target.element)
    first = builder.insert_element(layout(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def padded(count: int, multiple: int = LANES) -> int:
    """Round up to a whole number of vectors."""
    return -(-count // multiple) * multiple


@kernel
def aligned_zeros(size: int) -> np.ndarray:
    """Float32 zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + LANES, np.float32)
    start = (LANES - np.int64(spare.ctypes.data) // 4 % LANES) % LANES
    return spare[start : start + size]


def _lanewise(emit: Callable[..., Any], result: Any, *operands: Any) -> Any:
    """Signature and code of an operation whose operands are vectors or scalars."""
    widest = _wide if _wide in operands and result is None else _vector

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_convert(context, builder, a, widest, v) for a, v in pairs))

    return (widest if result is None else result)(*operands), generate


def _unary(emit: Callable[..., Any], result: Any = None) -> Any:
    """With a ``result`` type, the operation is in float32."""
    return intrinsic(lambda _, a: _lanewise(emit, result, a))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _lanewise(emit, None, a, b))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        signature = ir.FunctionType(value.type, [value.type])
        full_name = f"llvm.{name}.v{LANES}f{32 if value.type == _FLOATS else 64}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, full_name), [value]
        )

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(symbol, a, b), a.type([1.0] * LANES), a.type(None)
    )


def _define_operator(symbol: Any, emit: Callable[..., Any]) -> None:
    """Not by ``overload``, which would compile a function for each pair of operands."""

    @type_callable(symbol)
    def _(_context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            is_ours = a in _LAYOUTS or b in _LAYOUTS
            return _lanewise(emit, None, a, b)[0].return_type if is_ours else None

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(emit, None, *signature.args)[1](context, builder, signature, values)

    lower_builtin(symbol, _VectorType, _VectorType)(lower)
    for scalar in (types.Number, types.Boolean):
        lower_builtin(symbol, _VectorType, scalar)(lower)
        lower_builtin(symbol, scalar, _VectorType)(lower)


for _symbols, _operation in (
    ((operator.add, operator.iadd), _arithmetic("fadd")),
    ((operator.sub, operator.isub), _arithmetic("fsub")),
    ((operator.mul, operator.imul), _arithmetic("fmul")),
    ((operator.truediv, operator.itruediv), _arithmetic("fdiv")),
    ((operator.lt,), _comparison("<")),
    ((operator.le,), _comparison("<=")),
    ((operator.gt,), _comparison(">")),
    ((operator.ge,), _comparison(">=")),
):
    for _symbol in _symbols:
        _define_operator(_symbol, _operation)


def _emit_add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


def _emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[..., Any], first: int = 0, step: int = 1) -> Any:
    """Over the lanes from ``first`` on, in this ``step``."""

    def emit(builder: Any, value: Any) -> Any:
        width = LANES
        while width > step:
            width //= 2
            upper = _INTEGERS([(lane + width) % LANES for lane in range(LANES)])
            value = combine(builder, value, builder.shuffle_vector(value, value, upper))
        return builder.extract_element(value, ir.IntType(32)(first))

    return _unary(emit, types.float32)


def _emit_swap(builder: Any, value: Any) -> Any:
    return builder.shuffle_vector(value, value, _INTEGERS([lane ^ 1 for lane in range(LANES)]))


# A scalar in every lane, or any vector as float32.
splat = _unary(lambda builder, value: value, _vector)
total, largest = _reduction(_emit_add), _reduction(_emit_maximum)
# Of complex values that lie side by side: with I and Q exchanged, and times the imaginary unit.
swapped = _unary(_emit_swap)
times_i = _unary(
    lambda builder, a: builder.fmul(_emit_swap(builder, a), a.type([-1.0, 1.0] * (LANES // 2)))
)
real_total, imag_total = _reduction(_emit_add, 0, 2), _reduction(_emit_add, 1, 2)
sqrt = _unary(_llvm("sqrt"))
rint = _unary(_llvm("rint"))
# This calls the C library once per lane: keep it out of inner loops.
exact_exp = _unary(_llvm("exp"))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(_emit_maximum)
_absolute = _unary(_llvm("fabs"))
_bits = _unary(lambda builder, a: builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS), _vector)
_from_bits = _unary(
    lambda builder, a: builder.bitcast(builder.fptosi(a, _INTEGERS), _FLOATS), _vector
)


@overload(abs)
def _overload_abs(a: Any) -> Any:
    def apply(a: Any) -> Any:
        return _absolute(a)

    return apply if a in _LAYOUTS else None


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """``a`` in the lanes where ``condition`` is not zero, else ``b``."""

    def emit(builder: Any, condition: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_unordered("!=", condition, a.type(None)), a, b)

    return _lanewise(emit, None, condition, a, b)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])


def _vector_of(array: Any) -> Any:
    """The type that an array's loads have, or None if it is not flat and of floats."""
    is_flat = isinstance(array, types.Array) and array.layout == "C"
    return next((kind for kind in _LAYOUTS if is_flat and kind.element == array.dtype), None)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at ``index``."""
    kind = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _LAYOUTS[kind].as_pointer()), align=4)

    return None if kind is None else (kind(array, index), generate)


@intrinsic
def load_splat(_: Any, array: Any, index: Any) -> Any:
    """The element at ``index``, in every lane."""
    kind = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.load(_address(context, builder, signature, values))
        return _convert(context, builder, kind.element, kind, element)

    return None if kind is None else (kind(array, index), generate)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector from ``index`` on."""
    kind = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        vector = _convert(context, builder, signature.args[2], kind, values[2])
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return None if kind is None else (types.none(array, index, value), generate)


_LN2 = math.log(2)
_EXPONENT_UNIT = 2.0**23
_EXPONENT_BIAS = 127.0


@kernel
def exp(x: Vector) -> Vector:
    """e to the power x, to about 1e-6; arguments below -87 count as -87."""
    x = maximum(x, -87.0)
    exponent = rint(x * (1 / _LN2))
    r = x - exponent * _LN2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * _from_bits((exponent + _EXPONENT_BIAS) * _EXPONENT_UNIT)


@kernel
def log(x: Vector) -> Vector:
    """Natural logarithm of positive numbers between 1e-37 and 1e37, to about 1e-7."""
    exponent = rint(_bits(x) * (1 / _EXPONENT_UNIT)) - _EXPONENT_BIAS
    mantissa = x * _from_bits((_EXPONENT_BIAS - exponent) * _EXPONENT_UNIT)
    t = (mantissa - 1) / (mantissa + 1)
    square = t * t
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9))))
    return exponent * _LN2 + t * series


@kernel
def turn(cycles: Vector) -> tuple[Vector, Vector]:
    """The cosine and the sine of an angle in cycles, to about 2e-7."""
    halves = rint(2 * cycles)
    sign = 1 - 2 * abs(halves - 2 * rint(0.5 * halves))
    angle = (cycles - 0.5 * halves) * (2 * np.pi)
    square = angle * angle
    cosine = sine = splat(1)
    for term in range(12, 0, -2):
        cosine = 1 - cosine * square * (1 / (term * (term - 1)))
        sine = 1 - sine * square * (1 / (term * (term + 1)))
    return sign * cosine, sign * sine * angle


@intrinsic
def transpose_tile(
    _: Any, source: Any, at: Any, pitch: Any, target: Any, to: Any, step: Any
) -> Any:
    """Of 8 x 8 integers, whose rows lie ``pitch`` apart from ``at``, and ``step`` from ``to``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(source.dtype.bitwidth), TILE)

        def rows(first: int) -> list[Any]:
            data = context.make_array(signature.args[first])(context, builder, values[first]).data
            start, apart = values[first + 1], values[first + 2]
            places = (builder.add(start, builder.mul(apart, apart.type(n))) for n in range(TILE))
            return [builder.bitcast(builder.gep(data, [n]), kind.as_pointer()) for n in places]

        vectors = [builder.load(row, align=1) for row in rows(0)]
        # Each round swaps the two off-diagonal blocks of every square that is twice this size.
        for size in (1, 2, 4):
            for upper in (n for n in range(TILE) if not n & size):
                pair = vectors[upper], vectors[upper + size]
                for half in (0, size):
                    lanes = [(n & ~size) + half + TILE * bool(n & size) for n in range(TILE)]
                    mask = ir.Constant(ir.VectorType(ir.IntType(32), TILE), lanes)
                    vectors[upper + half] = builder.shuffle_vector(*pair, mask)
        for vector, row in zip(vectors, rows(3), strict=True):
            builder.store(vector, row, align=1)
        return context.get_dummy_value()

    whole = types.int64
    return types.none(source, whole, whole, target, whole, whole), generate


@intrinsic
def _floats_at(_: Any, address: Any) -> Any:
    kind = types.CPointer(types.float32)
    return kind(address), lambda context, builder, _, values: builder.inttoptr(
        values[0], context.get_value_type(kind)
    )


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    """A hint, which does no harm at any address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # To be read, into every cache, as data.
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), *map(number, (0, 3, 1))])

    return types.void(types.int64), generate


@inlined
def parts_of(iq: np.ndarray, gate: int, look: int) -> np.ndarray:
    """I and Q in turn, of one series of complex64 whose pulses lie side by side in memory.

    Numba takes any slice of an array for strided, and would not vectorise a loop over it. A later
    gate's series is asked for now, since the processor does not foresee such short runs.
    """
    address = np.int64(iq.ctypes.data) + gate * iq.strides[0] + look * iq.strides[1]
    for line in range(0, min(8 * iq.shape[2], _MOST_AHEAD), _LINE):
        _prefetch(address + _GATES_AHEAD * iq.strides[0] + line)
    return carray(_floats_at(address), 2 * iq.shape[2])
