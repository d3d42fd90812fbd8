"""OMP in a dictionary of many atoms: with the atoms across the lanes.

Its directions are not normalised, which saves a product for every atom.
"""

from typing import Any, NamedTuple

import numpy as np

from .blocks import ROWS, Matrix, four_zeros, less, store_four
from .runtime import inline, kernel, zeros
from .vector import (
    LANES,
    absolute,
    at,
    if_equal,
    if_greater,
    largest,
    load,
    maximum,
    prefetch,
    splat,
    store,
)

GROUP = 16  # patches that meet some atoms while those are in the nearest cache
TURNS = 4  # patches that take each step in turn, so that their waits overlap
SPAN = ROWS * LANES


class Single(NamedTuple):
    """One thread's arrays, named as in the torch twin. Most have a part for each turn."""

    correlations: Matrix  # of a group of patches
    directions: Matrix  # [turn · steps + step, atom]
    overlaps: Matrix  # [turn · steps + step, earlier step]
    best: Matrix  # two vectors: each lane's largest size, and minus the column of its vector
    coordinates: Matrix
    inverse_squares: Matrix
    excess: Matrix
    floors: Matrix
    chosen: Matrix
    taken: Matrix
    lanes: Matrix
    rounding: float

    @classmethod
    def create(cls, gram: Matrix, steps: int, rounding: float) -> "Single":
        width, dtype, rows = gram.shape[1], gram.dtype, TURNS * steps
        shapes = [(GROUP, width), (rows, width), (rows, steps), (TURNS, 2 * LANES)]
        arrays = [zeros(shape, dtype) for shape in shapes]
        arrays += [np.zeros(size, dtype) for size in (rows, rows, TURNS, TURNS)]
        arrays += [np.zeros(rows, np.uintp), np.zeros(TURNS, np.intp)]
        lanes = np.arange(LANES, dtype=dtype)[None]
        return cls._make([*arrays, lanes, dtype.type(rounding * np.finfo(dtype).eps)])


@kernel
def omp_singly(
    codes: Matrix,
    patches: Matrix,
    atoms: Matrix,
    gram: Matrix,
    scales: Matrix,
    limits: Matrix,
    bound: float,
    s: Single,
) -> bool:
    """Whether the patches were finite."""
    steps = len(s.chosen) // TURNS
    for first in range(0, len(patches), TURNS):
        if first % GROUP == 0:
            _correlate(s.correlations, patches, first, atoms)
        turns = min(TURNS, len(patches) - first)
        for turn in range(turns):
            patch = first + turn
            energy = zero_if_finite = zero = s.lanes[0, 0]
            for sample in range(patches.shape[1]):
                value = at(patches, patch, sample)
                energy, zero_if_finite = energy + value * value, zero_if_finite + zero * value
            if zero_if_finite != 0:
                return False
            for sample in range(0, patches.shape[1], LANES):
                prefetch(patches, patch + GROUP, sample)
            for column in range(0, codes.shape[1], LANES):
                prefetch(codes, patch + TURNS, column)
            s.excess[turn], s.taken[turn] = energy - bound, 0
        for step in range(steps):
            going = 0  # a bit for each turn
            for turn in range(turns):
                allowed = not limits.size or step < at(limits, 0, first + turn)
                # With no bound the excess may be NaN.
                if s.taken[turn] == step and allowed and not s.excess[turn] <= 0:
                    _project_out(s, gram, (first + turn) % GROUP, turn, turn * steps)
                    going |= 1 << turn
            if not going:
                break
            for turn in range(turns):
                if going >> turn & 1:
                    _choose(s, (first + turn) % GROUP, turn, turn * steps)
        for turn in range(turns):
            _solve(s, codes[first + turn], scales, turn, turn * steps)
    return True


@inline
def _correlate(out: Matrix, patches: Matrix, first: int, atoms: Matrix) -> None:
    """``atoms`` has half a vector to spare in each row, so that rows differ in their cache sets."""
    last = len(patches) - 1
    for column in range(0, atoms.shape[1] - LANES // 2, LANES):
        for row in range(0, min(GROUP, len(patches) - first), ROWS):
            one = first + row
            second, third, fourth = min(one + 1, last), min(one + 2, last), min(one + 3, last)
            a, b, c, d = four_zeros(out)
            for k in range(len(atoms)):
                vector = load(atoms, k, column)
                a, b = a + at(patches, one, k) * vector, b + at(patches, second, k) * vector
                c, d = c + at(patches, third, k) * vector, d + at(patches, fourth, k) * vector
            store_four(out, row, column, (a, b, c, d))


@inline
def _along(matrix: Matrix, row: int, column: int) -> Any:
    """Four vectors that follow each other in a row."""
    return (
        load(matrix, row, column),
        load(matrix, row, column + LANES),
        load(matrix, row, column + 2 * LANES),
        load(matrix, row, column + 3 * LANES),
    )


@inline
def _project_out(s: Single, gram: Matrix, patch: int, turn: int, base: int) -> None:
    """Take the direction of the step before from the correlations, and find the strongest left."""
    size = place = column = splat(0, gram)
    step = s.taken[turn]
    last = base + step - 1
    for start in range(0, gram.shape[1], SPAN):
        left = _along(s.correlations, patch, start)
        if step:
            direction = _along(gram, np.intp(s.chosen[np.uintp(last)]), start)
            for before in range(step - 1):
                earlier = _along(s.directions, base + before, start)
                direction = less(direction, at(s.overlaps, last, before), earlier)
            left = less(left, s.coordinates[np.uintp(last)], direction)
            for part, values in enumerate(direction):
                store(s.directions, last, start + part * LANES, values)
            for part, values in enumerate(left):
                store(s.correlations, patch, start + part * LANES, values)
        for values in left:
            strength = absolute(values)
            size, place = maximum(strength, size), if_greater(strength, size, column, place)
            column = column - LANES
    store(s.best, turn, 0, size)
    store(s.best, turn, LANES, place)


@inline
def _choose(s: Single, patch: int, turn: int, base: int) -> None:
    """Take the strongest atom, unless the patch is fitted or the atom adds no direction."""
    sizes, step = load(s.best, turn, 0), s.taken[turn]
    size = largest(sizes)
    if step == 0:
        s.floors[turn] = s.rounding * size
    if not size > s.floors[turn]:
        return
    places = load(s.best, turn, LANES) - load(s.lanes, 0, 0)
    atom = int(-largest(if_equal(sizes, size, places, -np.inf)))  # the first of equals
    square, row = s.lanes[0, 1], np.uintp(base + step)
    for before in range(step):
        overlap = at(s.directions, base + before, atom)
        s.overlaps[row, before] = share = overlap * s.inverse_squares[np.uintp(base + before)]
        square -= overlap * share
    if square > s.rounding:
        correlation = at(s.correlations, patch, atom)
        s.inverse_squares[row] = inverse = s.lanes[0, 1] / square
        s.coordinates[row], s.chosen[row], s.taken[turn] = correlation * inverse, atom, step + 1
        s.excess[turn] -= correlation * correlation * inverse


@inline
def _solve(s: Single, code: Matrix, scales: Matrix, turn: int, base: int) -> None:
    for atom in range(len(code)):
        code[atom] = 0
    for step in range(s.taken[turn] - 1, -1, -1):
        row = np.uintp(base + step)
        value, atom = s.coordinates[row], s.chosen[row]
        for before in range(step):
            s.coordinates[np.uintp(base + before)] -= at(s.overlaps, base + step, before) * value
        code[atom] += value * scales[atom] if abs(value) > 4 * s.floors[turn] else 0
