"""The twin of ``core.iteration`` with OMP and pairwise agreement. A column is a patch."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Geometry, apply
from ..core.tiles import pieces
from .blocks import ROWS, Matrix, as_weights, four, four_zeros, less, multiply, store_four, times
from .omp import Workspace, four_of, pursue
from .runtime import inline, kernel, padded, row_length, zeros
from .shuffles import TABLE, look_up
from .threads import share
from .vector import LANES, at, if_equal, if_greater, load, splat, store, total

# Patch iterations between returns to Python, for the progress bar and for Ctrl-C.
BETWEEN_RETURNS = 8_000_000


class Operators(NamedTuple):
    """With ``B = S_B D`` and ``T = S_T D``."""

    gram: Matrix  # DᵀD
    penalty: Matrix  # I + BᵀB
    bottom_rows: Matrix  # B, to look its columns up
    bottom: Matrix
    bottom_transposed: Matrix
    top: Matrix
    own_to_z: Matrix  # (I + TᵀT)⁻¹
    overlap_to_z: Matrix  # (I + TᵀT)⁻¹ Tᵀ


class Variables(NamedTuple):
    """One signal's state. Each constraint has an ``own`` part and an ``overlap`` part."""

    data: Matrix  # Dᵀ R_i y
    codes: Matrix
    z: Matrix
    following: Matrix  # T z_{i+1}
    own_dual: Matrix
    overlap_dual: Matrix
    limits: Matrix


class Scratch(NamedTuple):
    gram: Matrix  # of the normalised stacked dictionary
    scales: Matrix
    tile: Matrix
    z: Matrix  # one tile
    held: Matrix  # B α_i
    overlap: Matrix  # B α_{i−1} + u_{i−1}
    top: Matrix  # T z_i


def solve(
    geometry: Geometry,
    y: Tensor,
    atoms: Tensor,
    codes: Tensor,
    steps: int,
    limits: Tensor | None,
    schedule: list[float],
    stop_below: Tensor,
    rounding: float,
    advance: Callable[[float], object],
) -> tuple[Tensor, Tensor]:
    """From ``z = codes``: the last codes, ``(m, B, P)``, and the residuals, ``(2, B, K)``."""
    width, batch, count = codes.shape
    bottom, top, identity = atoms[1:], atoms[:-1], torch.eye(width, dtype=atoms.dtype)
    inverse = torch.linalg.inv(identity + top.T @ top)
    tables = (
        padded(m, ROWS, TABLE) for m in (atoms.T @ atoms, identity + bottom.T @ bottom, bottom)
    )
    weights = map(as_weights, (bottom, bottom.T, top, inverse, inverse @ top.T))
    operators = Operators._make([*tables, *weights])

    following = geometry.neighbour(apply(top, codes), 1)
    if not geometry.periodic:
        following[..., -1] = bottom @ codes[..., -1]
    sparsities = codes.new_full((1, batch, count), steps) if limits is None else limits.to(y.dtype)
    starts = apply(atoms.T, geometry.extract(y)), codes, codes, following, 0 * codes, 0 * following
    # It has room for a column past the last.
    columns = row_length(count)
    arrays = [padded(part.transpose(0, 1), ROWS, columns) for part in starts]
    arrays.append(padded(sparsities.view(batch, 1, count), 1, columns))
    dtype, bounds = arrays[0].dtype, stop_below.double().numpy()
    rho = np.array([schedule[0], *schedule], dtype)
    history = np.zeros((batch, len(schedule), 2), dtype)
    taken = np.zeros(batch, int)

    def work(first: int, last: int, start: int, stop: int) -> None:
        space, own, overlap = Workspace.create(operators.gram, steps, rounding), *arrays[2:4]
        shapes = [operators.gram.shape, (1, operators.gram.shape[1])]
        shapes += [(max(own.shape[1], overlap.shape[1]), LANES), (own.shape[1], LANES)]
        scratch = Scratch(*(zeros(shape, dtype) for shape in shapes + 3 * [overlap.shape[1:]]))
        for row in range(start, stop):
            if first and history[row, taken[row] - 1].max() < bounds[row]:
                continue
            taken[row] = first + _iterate(
                operators, Variables(*(values[row] for values in arrays)), scratch, space, count,
                geometry.periodic, rho[first : last + 1], bounds[row], history[row, first:last],
            )  # fmt: skip

    for first, last in pieces(len(schedule), max(20, BETWEEN_RETURNS // max(1, batch * count))):
        share(batch, partial(work, first, last))
        advance(last - first)
    index = np.minimum(np.arange(taken.max(initial=1)), taken[:, None] - 1)
    residuals = torch.from_numpy(np.take_along_axis(history, index[..., None], 1))
    found = torch.from_numpy(arrays[1][:, :width, :count])
    return found.transpose(0, 1), residuals.permute(2, 0, 1)


@kernel
def _iterate(
    o: Operators,
    v: Variables,
    s: Scratch,
    space: Workspace,
    count: int,
    periodic: bool,
    rho: Matrix,
    stop_below: float,
    history: Matrix,
) -> int:
    for index in range(len(history)):
        half, rescale = rho[index + 1] / 2, rho[index] / rho[index + 1]
        _stack(o, s, half)
        for patch in range(0, count, LANES):
            _code(o, v, s, space, patch, half, rescale)
        history[index, 0], history[index, 1] = _agree(o, v, s, space.lanes, count, periodic)
        if max(history[index, 0], history[index, 1]) < stop_below:
            return index + 1
    return len(history)


@inline
def _stack(o: Operators, s: Scratch, half: float) -> None:
    """The Gram matrix of ``[D; √(ρ/2) A]``, normalised."""
    scales = s.scales[0]
    for atom in range(len(o.own_to_z)):
        scales[atom] = 1 / np.sqrt(o.gram[atom, atom] + half * o.penalty[atom, atom])
    for atom in range(len(s.gram)):
        for other in range(len(s.gram)):
            stacked = o.gram[atom, other] + half * o.penalty[atom, other]
            s.gram[atom, other] = stacked * scales[atom] * scales[other]


@inline
def _code(
    o: Operators,
    v: Variables,
    s: Scratch,
    space: Workspace,
    patch: int,
    half: float,
    rescale: float,
) -> None:
    """OMP on a tile of patches: their ``α`` and ``Bα``."""
    correlations = space.correlations
    for row in range(len(v.following)):
        dual = load(v.overlap_dual, row, patch) * rescale
        store(v.overlap_dual, row, patch, dual)
        store(s.tile, row, 0, load(v.following, row, patch) - dual)
    multiply(correlations, 0, o.bottom_transposed, s.tile, 0)
    for row in range(len(v.z)):
        dual = load(v.own_dual, row, patch) * rescale
        store(v.own_dual, row, patch, dual)
        pull = load(correlations, row, 0) + load(v.z, row, patch) - dual
        store(correlations, row, 0, (load(v.data, row, patch) + half * pull) * at(s.scales, 0, row))

    taken = pursue(space, s.gram, load(v.limits, 0, patch), splat(np.inf, s.gram))
    for row in range(len(v.z)):
        code = splat(0, s.gram)
        for step in range(taken):
            value = load(space.coordinates, step, 0)
            code = code + if_equal(load(space.chosen, step, 0), row, value, 0)
        store(v.codes, row, patch, code * at(s.scales, 0, row))
    if len(s.gram) > TABLE or 4 * taken > len(s.gram):
        multiply(s.held, patch, o.bottom, v.codes, patch)
    else:
        _synthesise(s.held, patch, o.bottom_rows, s.scales, space, taken)
    for row in range(len(s.held)):
        store(
            s.overlap, row, patch + 1, load(s.held, row, patch) + load(v.overlap_dual, row, patch)
        )


@inline
def _synthesise(
    out: Matrix, patch: int, matrix: Matrix, scales: Matrix, space: Workspace, taken: int
) -> None:
    """``matrix @ α`` from the few columns that were chosen."""
    for step in range(max(taken, 1)):
        atom = load(space.chosen, step, 0) if taken else splat(0, out)
        value = load(space.coordinates, step, 0) * look_up(scales, 0, atom) if taken else atom
        for row in range(0, len(out), ROWS):
            sums = four(out, row, patch) if step else four_zeros(out)
            store_four(out, row, patch, less(sums, 0 - value, four_of(matrix, row, atom)))


@kernel
def _agree(
    o: Operators, v: Variables, s: Scratch, lanes: Matrix, count: int, periodic: bool
) -> tuple[float, float]:
    """The ``Z`` step and the dual update. Returns the two residuals."""
    for row in range(len(s.overlap)):
        s.overlap[row, 0] = s.overlap[row, count]
    squares = splat(0, lanes), splat(0, lanes)
    for patch in range(0, count, LANES):
        for row in range(len(v.z)):
            store(s.tile, row, 0, load(v.codes, row, patch) + load(v.own_dual, row, patch))
        for row in range(0, len(v.z), ROWS):
            sums = times(four_zeros(lanes), o.own_to_z, row, s.tile, 0)
            store_four(s.z, row, 0, times(sums, o.overlap_to_z, row, s.overlap, patch))
        if patch == 0 and not periodic:  # the first patch hears nobody
            for row in range(len(v.z)):
                s.z[row, 0] = s.tile[row, 0]
        multiply(s.top, patch, o.top, s.z, 0)
        squares = _settle(squares, v.codes, v.z, v.own_dual, patch, s.z, 0, lanes, count)

    for row in range(len(s.top)):  # at an open end, the last patch's overlap stands
        s.top[row, count] = s.top[row, 0] if periodic else s.overlap[row, count]
    for patch in range(0, count, LANES):
        squares = _settle(
            squares, s.held, v.following, v.overlap_dual, patch, s.top, patch + 1, lanes, count
        )
    return np.sqrt(total(squares[0])), np.sqrt(total(squares[1]))


@inline
def _settle(
    squares: Any,
    held: Matrix,
    agreed: Matrix,
    duals: Matrix,
    patch: int,
    newer: Matrix,
    column: int,
    lanes: Matrix,
    count: int,
) -> Any:
    """Take ``newer`` as a tile's agreed values, update its duals, and add to the residuals."""
    primal, dual = squares
    for row in range(len(held)):
        value = if_greater(load(lanes, 0, 0), count - patch - 1, 0, load(newer, row, column))
        gap, move = load(held, row, patch) - value, value - load(agreed, row, patch)
        primal, dual = primal + gap * gap, dual + move * move
        store(duals, row, patch, load(duals, row, patch) + gap)
        store(agreed, row, patch, value)
    return primal, dual
