"""The twin of ``core.greedy.pursue``. Each vector lane holds a patch, so no step has to branch."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from . import MANY_ATOMS
from .blocks import ROWS, Matrix, four, four_zeros, less, multiply, store_four
from .omp_wide import Single, omp_singly
from .runtime import inline, kernel, padded, zeros
from .shuffles import TABLE, four_columns, gather, look_up
from .threads import share
from .vector import (
    LANES,
    absolute,
    at,
    if_greater,
    largest,
    load,
    maximum,
    minimum,
    prefetch,
    splat,
    square_root,
    store,
    total,
)


class Workspace(NamedTuple):
    """One thread's arrays for a tile of patches, named as in the torch twin. Indices are floats."""

    correlations: Matrix
    directions: Matrix  # [step, atom]
    overlaps: Matrix  # [step, earlier step]
    chosen: Matrix
    coordinates: Matrix
    inverse_lengths: Matrix
    lanes: Matrix
    rounding: float

    @classmethod
    def create(cls, gram: Matrix, steps: int, rounding: float) -> "Workspace":
        width, dtype = len(gram), gram.dtype
        shapes = [(width,), (steps, width), (steps, steps), (steps,), (steps,), (steps,)]
        tiles = [zeros((*shape, LANES), dtype) for shape in shapes]
        lanes = np.arange(LANES, dtype=dtype)[None]
        return cls._make([*tiles, lanes, dtype.type(rounding * np.finfo(dtype).eps)])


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
    wide = atoms.shape[1] > MANY_ATOMS
    analysis = padded(atoms, 1, LANES if wide else ROWS)
    if wide:
        analysis = padded(torch.from_numpy(analysis), 1, analysis.shape[1] + LANES // 2)
    gram = padded(atoms.T @ atoms, ROWS, ROWS * LANES if wide else TABLE)
    scales = (1 / norms.detach()).numpy()
    sparsities = (rows.new_zeros(0) if limits is None else limits.to(rows.dtype)).numpy()[None]
    codes = np.empty((len(patches), len(scales)), patches.dtype)
    bound = -np.inf if max_error is None else float(max_error) ** 2

    def work(start: int, stop: int) -> bool:
        own = sparsities[:, start:stop].copy()
        job = codes[start:stop], patches[start:stop], analysis, gram, scales, own, bound
        if wide:
            return omp_singly(*job, Single.create(gram, steps, rounding))
        tile = zeros((len(analysis), LANES), gram.dtype)
        return _omp(*job, Workspace.create(gram, steps, rounding), tile)

    if not all(share(len(patches), work, least=1 + 4_000_000 // atoms.numel())):
        raise ValueError("the data holds NaN or infinity")
    return torch.from_numpy(codes)


@kernel
def _omp(
    codes: Matrix,
    patches: Matrix,
    analysis: Matrix,
    gram: Matrix,
    scales: Matrix,
    limits: Matrix,
    bound: float,
    space: Workspace,
    tile: Matrix,
) -> bool:
    flat, zero_if_finite = codes.reshape(-1), splat(0, tile)
    for first in range(0, len(patches), LANES):
        count = min(LANES, len(patches) - first)
        lanes = minimum(load(space.lanes, 0, 0), count - 1)  # spare lanes repeat the last patch
        if count == LANES and len(tile) >= ROWS:
            for start in range(0, len(tile), ROWS):
                sample = min(start, len(tile) - ROWS)
                store_four(tile, sample, 0, four_columns(patches, first, sample))
        else:
            for sample in range(len(tile)):
                store(tile, sample, 0, gather(patches, first, sample, lanes * len(tile)))
        excess = splat(-bound, tile)
        for sample in range(len(tile)):
            values = load(tile, sample, 0)
            prefetch(patches, first + 2 * LANES, sample * LANES)
            excess, zero_if_finite = excess + values * values, zero_if_finite + 0 * values
        multiply(space.correlations, 0, analysis, tile, 0)
        for part in range(len(scales)):
            prefetch(codes, first + LANES, part * LANES)
        limit = gather(limits, 0, first, lanes) if limits.size else splat(len(space.chosen), tile)
        taken = pursue(space, gram, limit, excess)

        written = flat[first * len(scales) : (first + count) * len(scales)]
        for index in range(len(written)):
            written[index] = 0
        for step in range(taken):
            for lane in range(count):
                atom = np.uintp(at(space.chosen, step, lane))
                codes[np.uintp(first + lane), atom] += (
                    at(space.coordinates, step, lane) * scales[atom]
                )
    return total(zero_if_finite) == 0


@inline
def pursue(space: Workspace, gram: Matrix, limit: Any, excess: Any) -> int:
    """Code a tile from its correlations, and return the number of steps that it took.

    ``gram`` is that of unit atoms. Atom ``chosen[step]``
    has the value ``coordinates[step]``, which is 0 once a patch has stopped.
    """
    correlations, lanes = space.correlations, load(space.lanes, 0, 0)
    active, floor, taken = splat(1, gram), splat(0, gram), 0
    for step in range(len(space.chosen)):
        atom = size = best = number = splat(0, gram)
        for row in range(len(gram)):
            value = load(correlations, row, 0)
            strength = absolute(value)
            atom, best = (
                if_greater(strength, size, number, atom),
                if_greater(strength, size, value, best),
            )
            size, number = maximum(strength, size), number + 1
        if step == 0:
            floor = space.rounding * size
        place, overlaps = atom * LANES + lanes, space.overlaps[step]
        square = splat(1, gram)
        for before in range(step):
            overlap = gather(space.directions[before], 0, 0, place)
            store(overlaps, before, 0, overlap)
            square = square - overlap * overlap
        active = if_greater(size, floor, if_greater(square, space.rounding, active, 0), 0)
        active = if_greater(limit, step, if_greater(excess, 0, active, 0), 0)
        if largest(active) == 0:
            break
        inverse = active / square_root(maximum(square, space.rounding))
        coordinate = best * inverse
        store(space.chosen, step, 0, atom)
        store(space.coordinates, step, 0, coordinate)
        store(space.inverse_lengths, step, 0, inverse)
        excess, taken = excess - coordinate * coordinate, step + 1
        if taken < len(space.chosen):
            _project_out(space, gram, step)

    for step in range(taken - 1, -1, -1):
        value = load(space.coordinates, step, 0) * load(space.inverse_lengths, step, 0)
        for before in range(step):
            explained = load(space.overlaps[step], before, 0) * value
            store(space.coordinates, before, 0, load(space.coordinates, before, 0) - explained)
        store(space.coordinates, step, 0, if_greater(absolute(value), 4 * floor, value, 0))
    return taken


@inline
def four_of(matrix: Matrix, row: int, columns: Any) -> Any:
    """Four rows of ``matrix``, at each lane's own column."""
    return (
        look_up(matrix, row, columns),
        look_up(matrix, row + 1, columns),
        look_up(matrix, row + 2, columns),
        look_up(matrix, row + 3, columns),
    )


@inline
def _project_out(space: Workspace, gram: Matrix, step: int) -> None:
    """The step's orthonormal direction, and the correlations that remain without it."""
    atom, direction = load(space.chosen, step, 0), space.directions[step]
    if len(gram) > TABLE:
        for lane in range(LANES):
            source = gram[np.uintp(at(space.chosen, step, lane))]
            for row in range(len(gram)):
                direction[row, lane] = source[row]
    inverse, coordinate = load(space.inverse_lengths, step, 0), load(space.coordinates, step, 0)
    for row in range(0, len(gram), ROWS):
        own = four(direction, row, 0) if len(gram) > TABLE else four_of(gram, row, atom)
        for before in range(step):
            overlap = load(space.overlaps[step], before, 0)
            own = less(own, overlap, four(space.directions[before], row, 0))
        own = less(four_zeros(gram), 0 - inverse, own)
        store_four(direction, row, 0, own)
        store_four(
            space.correlations, row, 0, less(four(space.correlations, row, 0), coordinate, own)
        )
