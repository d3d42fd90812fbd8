"""The twin of ``coding.omp``, with a patch's correlations across the vector lanes."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .blocks import ROWS, Matrix, multiply
from .runtime import inline, kernel, padded, share, zeros
from .vector import LANES, at, find, largest, load, maximum, store

# Patches that take each step together: while one waits for its square root, the next can start.
BLOCK = 16


class Workspace(NamedTuple):
    """One thread's arrays for a block of patches. Names are those of the torch twin."""

    correlations: Matrix
    directions: Matrix
    overlaps: Matrix
    chosen: Matrix
    coordinates: Matrix
    inverse_lengths: Matrix
    floor: Matrix
    excess: Matrix
    taken: Matrix
    rounding: float

    @classmethod
    def create(cls, atoms: Matrix, steps: int, rounding: float) -> "Workspace":
        width, dtype, steps = atoms.shape[1], atoms.dtype, max(steps, 1)
        return cls(
            correlations=zeros((BLOCK, width), dtype),
            directions=zeros((BLOCK * steps, width), dtype),
            overlaps=zeros((BLOCK * steps, steps), dtype),
            chosen=zeros((BLOCK, steps), np.int64),
            coordinates=zeros((BLOCK, steps), dtype),
            inverse_lengths=zeros((BLOCK, steps), dtype),
            floor=zeros((BLOCK,), dtype),
            excess=np.full(BLOCK, np.inf, dtype),
            taken=zeros((BLOCK,), np.int64),
            rounding=dtype.type(rounding * np.finfo(dtype).eps),
        )


def omp_rows(
    rows: Tensor,
    atoms: Tensor,
    norms: Tensor,
    steps: int,
    limits: Tensor | None,
    max_error: float | None,
    rounding: float,
) -> Tensor:
    patches = rows.detach().contiguous().numpy()
    wide, gram = padded(atoms, columns=LANES), padded(atoms.T @ atoms, columns=LANES)
    scales = (1 / norms.detach()).numpy()
    sparsities = np.full(BLOCK, steps) if limits is None else limits.long().contiguous().numpy()
    codes = np.empty((len(patches), len(scales)), patches.dtype)
    bound = -1.0 if max_error is None else float(max_error) ** 2

    def work(start: int, stop: int) -> bool:
        space = Workspace.create(wide, steps, rounding)
        spare = zeros((BLOCK, len(wide)), wide.dtype)
        own = sparsities if limits is None else sparsities[start:stop]
        return _omp(
            codes[start:stop], patches[start:stop], wide, gram, scales, own, bound, space, spare
        )

    if not all(share(len(patches), work, least=1 + 2_000_000 // atoms.numel())):
        raise ValueError("the data holds NaN or infinity")
    return torch.from_numpy(codes)


@kernel
def _omp(
    codes: Matrix,
    patches: Matrix,
    atoms: Matrix,
    gram: Matrix,
    scales: Matrix,
    limits: Matrix,
    bound: float,
    space: Workspace,
    spare: Matrix,
) -> bool:
    finite = True
    for first in range(0, len(patches), BLOCK):
        block = patches[first : first + BLOCK]
        count = len(block)
        if count % ROWS:
            for patch in range(count):
                for sample in range(len(atoms)):
                    spare[patch, sample] = block[patch, sample]
            block = spare
        multiply(space.correlations, block, atoms, False)
        if bound >= 0:
            for patch in range(count):
                space.excess[patch] = -bound
                for sample in range(len(atoms)):
                    space.excess[patch] += block[patch, sample] ** 2
        # One sparsity for all comes as a single block of limits.
        finite &= pursue(space, gram, limits[first:] if len(limits) > BLOCK else limits, count)
        flat = codes[first : first + count].reshape(-1)
        for index in range(len(flat)):
            flat[index] = 0
        for patch in range(count):
            for step in range(space.taken[patch]):
                atom = at(space.chosen, patch, step)
                codes[first + patch, atom] = at(space.coordinates, patch, step) * scales[atom]
    return finite


@inline
def _strongest(correlations: Matrix, patch: int) -> tuple[int, float]:
    vector = load(correlations, patch, 0)
    top = maximum(vector, 0 - vector)
    for column in range(LANES, correlations.shape[1], LANES):
        vector = load(correlations, patch, column)
        top = maximum(top, maximum(vector, 0 - vector))
    size = largest(top)
    for column in range(0, correlations.shape[1], LANES):
        vector = load(correlations, patch, column)
        lane = find(maximum(vector, 0 - vector), size)
        if lane < LANES:
            return column + lane, size
    return 0, size


@kernel
def pursue(space: Workspace, gram: Matrix, limits: Matrix, count: int) -> bool:
    """Code ``count`` patches from their correlations; ``False`` if those were not finite.

    Patch ``i`` ends with ``taken[i]`` atoms in ``chosen[i]``, their values in ``coordinates[i]``.
    """
    correlations, directions, overlaps = space.correlations, space.directions, space.overlaps
    steps, finite = space.chosen.shape[1], True
    for patch in range(count):
        space.taken[patch] = 0
    for step in range(steps):
        for patch in range(count):
            if space.taken[patch] < step or (step > 0 and step >= limits[patch]):
                continue
            atom, size = _strongest(correlations, patch)
            if step == 0:
                space.floor[patch] = space.rounding * size
                finite &= size < math.inf
            own, square = patch * steps, at(gram, atom, atom)
            for before in range(step):
                overlap = at(directions, own + before, atom)
                overlaps[own + step, before] = overlap
                square -= overlap * overlap
            wanted = step < limits[patch] and space.excess[patch] > 0
            if not (wanted and size > space.floor[patch] and square > space.rounding):
                continue
            inverse = np.sqrt(square) / square
            coordinate = at(correlations, patch, atom) * inverse
            space.chosen[patch, step], space.taken[patch] = atom, step + 1
            space.coordinates[patch, step] = coordinate
            space.inverse_lengths[patch, step] = inverse
            space.excess[patch] -= coordinate * coordinate
            if step + 1 == steps:
                continue
            for column in range(0, correlations.shape[1], LANES):
                direction = load(gram, atom, column)
                for before in range(step):
                    earlier = load(directions, own + before, column)
                    direction = direction - at(overlaps, own + step, before) * earlier
                direction = direction * inverse
                store(directions, own + step, column, direction)
                remaining = load(correlations, patch, column) - coordinate * direction
                store(correlations, patch, column, remaining)

    for patch in range(count):
        for step in range(space.taken[patch] - 1, -1, -1):
            value = at(space.coordinates, patch, step) * at(space.inverse_lengths, patch, step)
            for before in range(step):
                space.coordinates[patch, before] -= at(overlaps, patch * steps + step, before) * value
            space.coordinates[patch, step] = value if abs(value) > 4 * space.floor[patch] else 0
    return finite
