"""OMP in a dictionary of many atoms: one patch at a time, with the atoms across the lanes."""

from typing import Any, NamedTuple

import numpy as np

from .blocks import ROWS, Matrix, four, four_zeros, less, store_four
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
)

GROUP = 16  # patches that meet some atoms while those are in the nearest cache


class Single(NamedTuple):
    """One thread's arrays, named as in the torch twin."""

    correlations: Matrix  # of a group of patches
    directions: Matrix  # [step, atom]
    overlaps: Matrix  # [step, earlier step]
    coordinates: Matrix
    inverse_lengths: Matrix
    chosen: Matrix
    lanes: Matrix
    rounding: float

    @classmethod
    def create(cls, gram: Matrix, steps: int, rounding: float) -> "Single":
        width, dtype = gram.shape[1], gram.dtype
        shapes = [
            (GROUP, width),
            (steps, width // LANES, LANES),
            (steps, steps),
            (steps,),
            (steps,),
        ]
        arrays, least = [zeros(shape, dtype) for shape in shapes], rounding * np.finfo(dtype).eps
        return cls._make(
            [
                *arrays,
                np.zeros(steps, np.uintp),
                np.arange(LANES, dtype=dtype)[None],
                dtype.type(least),
            ]
        )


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
    lefts, folded = s.correlations.reshape(GROUP, -1, LANES), gram.reshape(len(gram), -1, LANES)
    for patch in range(len(patches)):
        if patch % GROUP == 0:
            _correlate(s.correlations, patches, patch, atoms)
        energy = zero_if_finite = s.lanes[0, 0]
        for sample in range(patches.shape[1]):
            value = at(patches, patch, sample)
            energy, zero_if_finite = energy + value * value, zero_if_finite + s.lanes[0, 0] * value
        for sample in range(0, patches.shape[1], LANES):
            prefetch(patches, patch + GROUP, sample)
        if zero_if_finite != 0:
            return False
        code = codes[patch]
        for atom in range(len(code)):
            code[atom] = 0
        for column in range(0, len(code), LANES):
            prefetch(codes, patch + 2, column)
        steps = int(limits[0, patch]) if limits.size else len(s.chosen)
        for step in range(_pursue(s, lefts[patch % GROUP], folded, steps, energy - bound)):
            code[s.chosen[step]] += s.coordinates[step] * scales[s.chosen[step]]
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
def _stronger(best: Any, values: Any, first: int) -> Any:
    """In each lane, the largest size so far, and minus the vector that it is in."""
    (a, b, c, d), (size, place) = values, best
    for vector, strength in enumerate((absolute(a), absolute(b), absolute(c), absolute(d))):
        size, place = maximum(strength, size), if_greater(strength, size, -first - vector, place)
    return size, place


@inline
def _pursue(s: Single, left: Matrix, gram: Matrix, steps: int, excess: float) -> int:
    """The steps taken. Atom ``chosen[step]`` has the value ``coordinates[step]``.

    ``left``, a direction and a row of ``gram`` are folded into rows of one vector each.
    """
    best, taken = (splat(0, left), splat(0, left)), 0
    for row in range(0, len(left), ROWS):
        best = _stronger(best, four(left, row, 0), row)
    floor = s.rounding * largest(best[0])
    for step in range(steps):
        size = largest(best[0])
        if not (size > floor) or excess <= 0:  # with no bound it may be NaN
            break
        places = best[1] * LANES - load(s.lanes, 0, 0)
        atom = int(-largest(if_equal(best[0], size, places, -np.inf)))  # the first of equals
        square = s.lanes[0, 1]
        for before in range(step):
            s.overlaps[step, before] = overlap = at(s.directions[before], 0, atom)
            square -= overlap * overlap
        if not square > s.rounding:
            break
        s.inverse_lengths[step] = inverse = np.reciprocal(np.sqrt(square))
        s.coordinates[step] = coordinate = at(left, 0, atom) * inverse
        s.chosen[step], excess, taken = atom, excess - coordinate * coordinate, step + 1
        best = splat(0, left), splat(0, left)
        for row in range(0, len(left) * (taken < steps), ROWS):
            direction = four(gram[np.uintp(atom)], row, 0)
            for before in range(step):
                direction = less(
                    direction, at(s.overlaps, step, before), four(s.directions[before], row, 0)
                )
            direction = less(four_zeros(left), -inverse, direction)
            store_four(s.directions[step], row, 0, direction)
            remaining = less(four(left, row, 0), coordinate, direction)
            store_four(left, row, 0, remaining)
            best = _stronger(best, remaining, row)

    for step in range(taken - 1, -1, -1):
        value = s.coordinates[step] * s.inverse_lengths[step]
        for before in range(step):
            s.coordinates[before] -= at(s.overlaps, step, before) * value
        s.coordinates[step] = value if abs(value) > 4 * floor else 0
    return taken
