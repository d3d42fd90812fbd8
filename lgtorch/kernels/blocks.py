"""Pieces that the kernels share: matrix products, and ``exp`` and ``log`` of a vector."""

from typing import Any

from numpy.typing import NDArray
from torch import Tensor

from .runtime import inline, kernel, padded
from .vector import at, load, maximum, minimum, power_of_two, splat, split_float, store

Matrix = NDArray[Any]
ROWS = 4
LOG_2 = 0.6931471805599453


@inline
def four(matrix: Matrix, row: int, column: int) -> Any:
    """The vectors at ``column`` in four rows."""
    return (
        load(matrix, row, column),
        load(matrix, row + 1, column),
        load(matrix, row + 2, column),
        load(matrix, row + 3, column),
    )


@inline
def four_zeros(like: Matrix) -> Any:
    zero = splat(0, like)
    return zero, zero, zero, zero


@inline
def four_numbers(values: Matrix, row: int) -> Any:
    """Four entries of the one row of ``values``, each in every lane."""
    return (
        splat(at(values, 0, row), values),
        splat(at(values, 0, row + 1), values),
        splat(at(values, 0, row + 2), values),
        splat(at(values, 0, row + 3), values),
    )


@inline
def store_four(matrix: Matrix, row: int, column: int, vectors: Any) -> None:
    store(matrix, row, column, vectors[0])
    store(matrix, row + 1, column, vectors[1])
    store(matrix, row + 2, column, vectors[2])
    store(matrix, row + 3, column, vectors[3])


@inline
def less(vectors: Any, factor: Any, others: Any) -> Any:
    """Four ``vectors``, less ``factor`` times four ``others``."""
    (a, b, c, d), (e, f, g, h) = vectors, others
    return a - factor * e, b - factor * f, c - factor * g, d - factor * h


@inline
def add_product(
    sums: Any, weights: Matrix, row: int, first: int, depth: int, right: Matrix, column: int
) -> Any:
    """``sums + W[row:row + 4, first:first + depth] @ right[:depth, column:column + LANES]``.

    ``weights`` holds ``W`` transposed, so that the four factors of a step lie side by side.
    """
    a, b, c, d = sums
    for k in range(depth):
        vector = load(right, k, column)
        a = a + at(weights, first + k, row) * vector
        b = b + at(weights, first + k, row + 1) * vector
        c = c + at(weights, first + k, row + 2) * vector
        d = d + at(weights, first + k, row + 3) * vector
    return a, b, c, d


@inline
def times(sums: Any, weights: Matrix, row: int, right: Matrix, column: int) -> Any:
    """``add_product`` over all of ``W``'s columns."""
    return add_product(sums, weights, row, 0, len(weights), right, column)


@kernel
def multiply(out: Matrix, at_column: int, weights: Matrix, right: Matrix, column: int) -> None:
    """``W`` times the tile of ``right`` at ``column``, into ``out``'s tile at ``at_column``."""
    for row in range(0, weights.shape[1], ROWS):
        store_four(out, row, at_column, times(four_zeros(out), weights, row, right, column))


def as_weights(matrix: Tensor) -> Matrix:
    """``W`` as the products want it: transposed, with its rows filled up to fours."""
    return padded(matrix.mT, columns=ROWS)


@inline
def exp(x: Any) -> Any:
    """In float32, for arguments cut to ±60: a power of two times a fitted polynomial."""
    x = minimum(maximum(x, -60.0), 60.0) * (1 / LOG_2)
    whole = (x + 12582912.0) - 12582912.0  # at 1.5 · 2²³ a float32 has no fraction
    r = x - whole
    square, low = r * r, 1.00000007 + 0.69314695 * r  # in pairs, which do not wait for each other
    high = (0.24022122 + 0.05550743 * r) + square * (0.00967547 + 0.0013267 * r)
    return (low + square * high) * power_of_two(whole)


@inline
def log(x: Any) -> Any:
    """In float32, for positive arguments: ``log f = 2 artanh((f − 1)/(f + 1))``."""
    fraction, exponent = split_float(x)
    s = (fraction - 1) / (fraction + 1)
    square = s * s
    return exponent * LOG_2 + s * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
