"""OMP in a dictionary of many atoms: one patch at a time, with the atoms across the lanes."""

from typing import NamedTuple

import numpy as np

from .blocks import ROWS, Matrix, four_zeros, store_four
from .runtime import inline, kernel, zeros
from .vector import LANES, absolute, at, find, largest, load, maximum, prefetch, splat, store


class Single(NamedTuple):
    """One thread's arrays, named as in the torch twin."""

    correlations: Matrix  # of four patches
    directions: Matrix  # [step, atom]
    overlaps: Matrix  # [step, earlier step]
    coordinates: Matrix
    inverse_lengths: Matrix
    chosen: Matrix
    rounding: float

    @classmethod
    def create(cls, gram: Matrix, steps: int, rounding: float) -> "Single":
        width, dtype = gram.shape[1], gram.dtype
        shapes = [(ROWS, width), (steps, width), (steps, steps), (steps,), (steps,)]
        arrays, least = [zeros(shape, dtype) for shape in shapes], rounding * np.finfo(dtype).eps
        return cls._make([*arrays, np.zeros(steps, np.uintp), dtype.type(least)])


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
    for patch in range(len(patches)):
        if patch % ROWS == 0:
            _correlate(s.correlations, patches, patch, atoms)
        energy = zero_if_finite = 0 * s.rounding
        for value in patches[patch]:
            energy, zero_if_finite = energy + value * value, zero_if_finite + 0 * value
        if zero_if_finite != 0:
            return False
        code = codes[patch]
        for atom in range(len(code)):
            code[atom] = 0
        for column in range(0, len(code), LANES):
            prefetch(codes, patch + 2, column)
        steps = int(limits[0, patch]) if limits.size else len(s.chosen)
        for step in range(_pursue(s, patch % ROWS, gram, steps, energy - bound)):
            code[s.chosen[step]] += s.coordinates[step] * scales[s.chosen[step]]
    return True


@inline
def _correlate(out: Matrix, patches: Matrix, first: int, atoms: Matrix) -> None:
    last = len(patches) - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    for column in range(0, atoms.shape[1], LANES):
        a, b, c, d = four_zeros(out)
        for k in range(len(atoms)):
            vector = load(atoms, k, column)
            a, b = a + at(patches, first, k) * vector, b + at(patches, second, k) * vector
            c, d = c + at(patches, third, k) * vector, d + at(patches, fourth, k) * vector
        store_four(out, 0, column, (a, b, c, d))


@inline
def _pursue(s: Single, row: int, gram: Matrix, steps: int, excess: float) -> int:
    """The steps taken. Atom ``chosen[step]`` has the value ``coordinates[step]``."""
    left, width, sizes, taken = s.correlations, gram.shape[1], splat(0, gram), 0
    for column in range(0, width, LANES):
        sizes = maximum(absolute(load(left, row, column)), sizes)
    floor = s.rounding * largest(sizes)
    for step in range(steps):
        size, atom = largest(sizes), width
        if not (size > floor and excess > 0):
            break
        for column in range(0, width, LANES):  # without a branch, which would be guessed wrongly
            lane = find(absolute(load(left, row, column)), size)
            atom = min(atom, column + lane + (lane // LANES) * width)
        square = at(gram, atom, atom)
        for before in range(step):
            s.overlaps[step, before] = overlap = at(s.directions, before, atom)
            square -= overlap * overlap
        if not square > s.rounding:
            break
        s.inverse_lengths[step] = inverse = np.reciprocal(np.sqrt(square))
        s.coordinates[step] = coordinate = at(left, row, atom) * inverse
        s.chosen[step], excess, taken = atom, excess - coordinate * coordinate, step + 1
        sizes = splat(0, gram)
        for column in range(0, width * (taken < steps), LANES):
            direction = load(gram, atom, column)
            for before in range(step):
                direction = direction - at(s.overlaps, step, before) * load(
                    s.directions, before, column
                )
            store(s.directions, step, column, direction * inverse)
            remaining = load(left, row, column) - coordinate * (direction * inverse)
            store(left, row, column, remaining)
            sizes = maximum(absolute(remaining), sizes)

    for step in range(taken - 1, -1, -1):
        value = s.coordinates[step] * s.inverse_lengths[step]
        for before in range(step):
            s.coordinates[before] -= at(s.overlaps, step, before) * value
        s.coordinates[step] = value if abs(value) > 4 * floor else 0
    return taken
