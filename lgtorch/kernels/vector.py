"""A SIMD vector type for numba.

numba's automatic vectoriser cannot keep a block of sums in registers, nor find the largest lane.
These intrinsics emit LLVM's portable vector instructions, which LLVM lowers for any CPU. A vector
is ``LANES`` adjacent entries of a row of a C-ordered matrix. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

# Two registers of float32, so that four rows of sums hide the latency of a multiply-add.
FEATURES: Any = getattr(config, "CPU_FEATURES", None)
if FEATURES is None:
    FEATURES = binding.get_host_cpu_features().flatten()
LANES = 32 if "+avx512f" in FEATURES else 16

intrinsic: Any = extending.intrinsic  # callers leave out its functions' first argument

INT = ir.IntType(32)
INTS = ir.VectorType(INT, LANES)


class Vector(types.Type):
    def __init__(self, dtype: types.Float, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.lanes))


def address_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    return cgutils.get_item_pointer(context, builder, kind, matrix, index)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """``value`` itself if it is a vector, else a vector with it in every lane."""
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT, vector.lanes), None))


@intrinsic
def at(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """``matrix[row, column]``, without the test for negative indices."""
    return matrix.dtype(matrix, row, column), lambda c, b, s, a: b.load(address_of(c, b, s, a))


def _loading(lanes: int) -> Any:
    @intrinsic
    def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = context.get_value_type(signature.return_type)
            address = address_of(context, builder, signature, arguments)
            return builder.load(builder.bitcast(address, kind.as_pointer()), align=4)

        return Vector(matrix.dtype, lanes)(matrix, row, column), emit

    return load


# Half a vector is one register. It can take part in arithmetic and in ``total``.
load, load_half = _loading(LANES), _loading(LANES // 2)


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _spread(context, builder, arguments[3], value, Vector(matrix.dtype))
        address = address_of(context, builder, signature, arguments)
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)

    return types.void(matrix, row, column, value), emit


@intrinsic
def prefetch(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Ask for a float32 vector ahead of time. A CPU foresees a few rows at once, not a hundred."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = builder.bitcast(
            address_of(context, builder, signature, arguments), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [first.type, INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, 4 * LANES, 64):
            builder.call(function, [builder.gep(first, [INT(line)]), INT(0), INT(2), INT(1)])

    return types.void(matrix, row, column), emit


@intrinsic
def splat(typing: Any, value: Any, like: Any) -> Any:
    """``value`` in every lane, in the dtype of the matrix ``like``."""
    vector = Vector(like.dtype)
    return vector(value, like), lambda c, b, s, a: _spread(c, b, a[0], value, vector)


def _lanewise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two vectors, or on a vector and a number."""

    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right
        return vector(left, right), lambda c, b, s, a: instruction(b, *_spread_all(c, b, s, a))

    return operation


def _spread_all(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(arguments, signature.args, strict=True)
    return [_spread(context, builder, *pair, signature.return_type) for pair in pairs]


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


maximum = _lanewise(_larger)
minimum = _lanewise(lambda b, left, right: b.select(b.fcmp_ordered("<", left, right), left, right))


def _choice(comparison: str) -> Any:
    """``then`` in the lanes where ``left`` compares so with ``right``, else ``other``."""

    @intrinsic
    def choose(typing: Any, left: Any, right: Any, then: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            a, b, *options = _spread_all(context, builder, signature, arguments)
            return builder.select(builder.fcmp_ordered(comparison, a, b), *options)

        return left(left, right, then, other), emit

    return choose


if_greater, if_equal = _choice(">"), _choice("==")


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """LLVM's own function ``name``, in its version for the vector type ``result``."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = name.format(f"v{LANES}{result.element.intrinsic_name}")
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _unary(name: str) -> Any:
    @intrinsic
    def operation(typing: Any, vector: Any) -> Any:
        return vector(vector), lambda c, b, s, a: _call(b, f"llvm.{name}.{{}}", a[0].type, a[0])

    return operation


absolute, square_root = _unary("fabs"), _unary("sqrt")


def _define(symbol: Any, name: str) -> None:
    operation = _lanewise(lambda builder, *pair: getattr(builder, name)(*pair, flags=["contract"]))

    def operate(left: Any, right: Any) -> Any:
        return operation(left, right)

    # Without fastmath, which a caller would pass down: ``exp`` relies on the order of its sums.
    @overload(symbol, jit_options={"forceinline": True, "fastmath": False})
    def choose(left: Any, right: Any) -> Any:
        return operate if isinstance(left, Vector) or isinstance(right, Vector) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _across(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """A reduction of a vector to one number, by halves."""

    @intrinsic
    def reduction(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value, width = arguments[0], vector.lanes
            while width := width // 2:
                kind = ir.VectorType(INT, width)
                masks = (ir.Constant(kind, list(range(at, at + width))) for at in (0, width))
                value = instruction(
                    builder, *[builder.shuffle_vector(value, value, m) for m in masks]
                )
            return builder.extract_element(value, INT(0))

        return vector.dtype(vector), emit

    return reduction


largest = _across(_larger)
total = _across(lambda builder, left, right: builder.fadd(left, right))


@intrinsic
def find(typing: Any, vector: Any, value: Any) -> Any:
    """The first lane that equals ``value``, or ``LANES``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wanted = _spread(context, builder, arguments[1], value, vector)
        bits = builder.bitcast(builder.fcmp_ordered("==", arguments[0], wanted), ir.IntType(LANES))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(vector, value), emit


def _ints(value: int) -> Any:
    return ir.Constant(INTS, [value] * LANES)


@intrinsic
def split_float(typing: Any, vector: Any) -> Any:
    """Positive float32 lanes as ``(f, e)``: they equal ``f · 2^e``, with ``√½ ≤ f < √2``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, bits = arguments[0].type, builder.bitcast(arguments[0], INTS)
        exponent = builder.ashr(builder.sub(bits, _ints(0x3F3504F3)), _ints(23))
        fraction = builder.bitcast(builder.sub(bits, builder.shl(exponent, _ints(23))), kind)
        parts = fraction, builder.sitofp(exponent, kind)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), emit


@intrinsic
def power_of_two(typing: Any, vector: Any) -> Any:
    """``2^e`` for float32 lanes that hold whole numbers from −126 to 127."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], INTS), _ints(127))
        return builder.bitcast(builder.shl(biased, _ints(23)), arguments[0].type)

    return vector(vector), emit
