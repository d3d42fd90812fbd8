"""Vectors whose lanes come from here and there."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .vector import FEATURES, INT, INTS, LANES, Vector, address_of, intrinsic

TABLE, _SHUFFLE = 24, "llvm.x86.avx2.permps" * ("+avx2" in FEATURES)
if "+avx512f" in FEATURES:
    TABLE, _SHUFFLE = 32, "llvm.x86.avx512.permvar.sf.512"


def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first, index = address_of(context, builder, signature, arguments), arguments[3]
    index = builder.fptosi(index, INTS)
    result = ir.Constant(context.get_value_type(signature.return_type), None)
    for lane in map(INT, range(LANES)):
        entry = builder.load(builder.gep(first, [builder.extract_element(index, lane)]))
        result = builder.insert_element(result, entry, lane)
    return result


@intrinsic
def gather(typing: Any, matrix: Any, row: Any, column: Any, offsets: Any) -> Any:
    """In each lane, the entry that lies ``offsets`` entries past ``matrix[row, column]``."""
    return Vector(matrix.dtype)(matrix, row, column, offsets), _gather


@intrinsic
def four_columns(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Four columns of ``LANES`` rows, as vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def shuffled(left: Any, right: Any, places: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(INT, len(places)), places)
            return builder.shuffle_vector(left, right, mask)

        def rows(first: int, count: int) -> Any:
            """Every fourth row's four entries, side by side."""
            if count > 1:
                halves = rows(first, count // 2), rows(first + 2 * count, count // 2)
                return shuffled(*halves, list(range(4 * count)))
            own = builder.add(arguments[1], arguments[1].type(first))
            address = address_of(context, builder, signature, [arguments[0], own, arguments[2]])
            kind = ir.VectorType(context.get_value_type(matrix.dtype), 4)
            return builder.load(builder.bitcast(address, kind.as_pointer()), align=4)

        def woven(left: Any, right: Any, own: tuple[int, ...]) -> Any:
            return shuffled(left, right, [at + place for at in range(0, LANES, 4) for place in own])

        a, b, c, d = (rows(first, LANES // 4) for first in range(4))
        columns = []
        for low in (0, 2):  # a transposition within every four lanes
            pairs = low, LANES + low, low + 1, LANES + low + 1
            both = woven(a, b, pairs), woven(c, d, pairs)
            columns += [woven(*both, (k, k + 1, LANES + k, LANES + k + 1)) for k in (0, 2)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(Vector(matrix.dtype), 4)(matrix, row, column), emit


@intrinsic
def look_up(typing: Any, matrix: Any, row: Any, offsets: Any) -> Any:
    """``gather`` from the first ``TABLE`` entries of a row. On x86 it is a few shuffles.

    The row must be that long.
    """
    if matrix.dtype != types.float32 or not _SHUFFLE:
        return Vector(matrix.dtype)(matrix, row, offsets), lambda c, b, s, a: _gather(
            c, b, Vector(matrix.dtype)(matrix, row, types.int32, offsets), [*a[:2], INT(0), a[2]]
        )

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width, place = LANES // 2, Vector(matrix.dtype)(matrix, row, types.int32)
        kind, ints = ir.VectorType(ir.FloatType(), width), ir.VectorType(INT, width)
        function = ir.FunctionType(kind, [kind, ints])
        shuffle = cgutils.get_or_insert_function(builder.module, function, _SHUFFLE)
        indices, halves = builder.fptosi(arguments[2], INTS), []
        for half in (range(width), range(width, LANES)):
            index = builder.shuffle_vector(indices, indices, ir.Constant(ints, list(half)))
            found = ir.Constant(kind, None)
            for first in range(0, TABLE, width):
                address = address_of(context, builder, place, [*arguments[:2], INT(first)])
                table = builder.load(builder.bitcast(address, kind.as_pointer()), align=4)
                here = builder.icmp_signed(">=", index, ir.Constant(ints, [first] * width))
                part = builder.call(shuffle, [table, index])
                found = builder.select(here, part, found) if first else part
            halves.append(found)
        return builder.shuffle_vector(*halves, ir.Constant(INTS, list(range(LANES))))

    return Vector(matrix.dtype)(matrix, row, offsets), emit
