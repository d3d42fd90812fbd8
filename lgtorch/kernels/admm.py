"""The twin of ``pursuits.iteration`` with OMP and pairwise agreement. A row is a patch."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..geometry import Geometry, apply, pieces
from .blocks import Matrix, multiply
from .omp import BLOCK, Workspace, pursue
from .runtime import inline, kernel, padded, share, zeros
from .vector import LANES, at, load, splat, store, total

# Patch iterations between returns to Python, for the progress bar and for Ctrl-C.
BETWEEN_RETURNS = 2_000_000


class Operators(NamedTuple):
    """With ``B = S_B D`` and ``T = S_T D``. They multiply rows, so from the right."""

    gram: Matrix  # DᵀD
    penalty: Matrix  # I + BᵀB
    bottom: Matrix  # B
    bottom_transposed: Matrix
    top_transposed: Matrix
    own_to_z: Matrix  # (I + TᵀT)⁻¹
    overlap_to_z: Matrix  # T (I + TᵀT)⁻¹


class Variables(NamedTuple):
    """One signal's state. Each constraint has an ``own`` part and an ``overlap`` part."""

    data: Matrix  # Dᵀ R_i y
    codes: Matrix
    z: Matrix
    following: Matrix  # T z_{i+1}
    own_dual: Matrix
    overlap_dual: Matrix


class Scratch(NamedTuple):
    gram: Matrix  # of the normalised stacked dictionary
    scales: Matrix
    wanted: Matrix
    held: Matrix  # B α_i
    own: Matrix
    overlap: Matrix
    z: Matrix
    top: Matrix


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
    matrices = atoms.T @ atoms, identity + bottom.T @ bottom, bottom, bottom.T, top.T
    operators = Operators(*(padded(m, 1, LANES) for m in (*matrices, inverse, top @ inverse)))

    following = geometry.neighbour(apply(top, codes), 1)
    if not geometry.periodic:
        following[..., -1] = bottom @ codes[..., -1]
    starts = apply(atoms.T, geometry.extract(y)), codes, codes, following
    arrays = [padded(values.permute(1, 2, 0), BLOCK, LANES) for values in starts]
    arrays += [zeros(values.shape, values.dtype) for values in arrays[2:]]
    sparsities = np.full((batch, count), steps)
    if limits is not None:
        sparsities[:] = limits.view(batch, count).numpy()
    dtype, bounds = arrays[0].dtype, stop_below.double().numpy()
    rho = np.array([schedule[0], *schedule], dtype)
    history = np.zeros((batch, len(schedule), 2), dtype)
    taken = np.zeros(batch, int)

    def work(first: int, last: int, start: int, stop: int) -> None:
        space, own, overlap = Workspace.create(operators.gram, steps, rounding), *arrays[2:4]
        shapes = [operators.gram.shape, (1, own.shape[2]), (BLOCK, overlap.shape[2])]
        shapes += [values.shape[1:] for values in (overlap, own, overlap, own, overlap)]
        scratch = Scratch(*(zeros(shape, dtype) for shape in shapes))
        for row in range(start, stop):
            if first and history[row, taken[row] - 1].max() < bounds[row]:
                continue
            taken[row] = first + _iterate(
                operators, Variables(*(values[row] for values in arrays)), scratch, space,
                sparsities[row], geometry.periodic, rho[first : last + 1], bounds[row],
                history[row, first:last],
            )  # fmt: skip

    for first, last in pieces(len(schedule), max(20, BETWEEN_RETURNS // max(1, batch * count))):
        share(batch, partial(work, first, last))
        advance(last - first)
    index = np.minimum(np.arange(taken.max(initial=1)), taken[:, None] - 1)
    residuals = torch.from_numpy(np.take_along_axis(history, index[..., None], 1))
    found = torch.from_numpy(arrays[1][:, :count, :width])
    return found.permute(2, 0, 1), residuals.permute(2, 0, 1)


@kernel
def _iterate(
    o: Operators,
    v: Variables,
    s: Scratch,
    space: Workspace,
    limits: Matrix,
    periodic: bool,
    rho: Matrix,
    stop_below: float,
    history: Matrix,
) -> int:
    for index in range(len(history)):
        half, rescale = rho[index + 1] / 2, rho[index] / rho[index + 1]
        _stack(o, s, half)
        for first in range(0, len(limits), BLOCK):
            _code(o, v, s, space, limits[first : first + BLOCK], first, half, rescale)
        primal, dual = _agree(o, v, s, len(limits), periodic)
        history[index, 0], history[index, 1] = primal, dual
        if max(history[index, 0], history[index, 1]) < stop_below:
            return index + 1
    return len(history)


@inline
def _stack(o: Operators, s: Scratch, half: float) -> None:
    """The Gram matrix of ``[D; √(ρ/2) A]``, normalised."""
    for atom in range(len(o.gram)):
        s.scales[0, atom] = 1 / np.sqrt(o.gram[atom, atom] + half * o.penalty[atom, atom])
    for atom in range(len(o.gram)):
        for column in range(0, o.gram.shape[1], LANES):
            row = load(o.gram, atom, column) + half * load(o.penalty, atom, column)
            store(s.gram, atom, column, row * load(s.scales, 0, column) * at(s.scales, 0, atom))


@kernel
def _code(
    o: Operators,
    v: Variables,
    s: Scratch,
    space: Workspace,
    limits: Matrix,
    first: int,
    half: float,
    rescale: float,
) -> None:
    """OMP on a block of patches: their ``α`` and ``Bα``."""
    correlations = space.correlations
    for patch in range(len(limits)):
        for column in range(0, s.wanted.shape[1], LANES):
            dual = load(v.overlap_dual, first + patch, column) * rescale
            store(v.overlap_dual, first + patch, column, dual)
            store(s.wanted, patch, column, load(v.following, first + patch, column) - dual)
            store(s.held, first + patch, column, 0)
    multiply(correlations, s.wanted, o.bottom, False)
    for patch in range(len(limits)):
        for column in range(0, correlations.shape[1], LANES):
            dual = load(v.own_dual, first + patch, column) * rescale
            store(v.own_dual, first + patch, column, dual)
            pull = load(correlations, patch, column) + load(v.z, first + patch, column) - dual
            stacked = load(v.data, first + patch, column) + half * pull
            store(correlations, patch, column, stacked * load(s.scales, 0, column))
            store(v.codes, first + patch, column, 0)
    pursue(space, s.gram, limits, len(limits))
    for patch in range(len(limits)):
        for step in range(space.taken[patch]):
            atom = at(space.chosen, patch, step)
            value = at(space.coordinates, patch, step) * at(s.scales, 0, atom)
            v.codes[first + patch, atom] = value
            for column in range(0, s.held.shape[1], LANES):
                part = value * load(o.bottom_transposed, atom, column)
                store(s.held, first + patch, column, load(s.held, first + patch, column) + part)


@kernel
def _agree(o: Operators, v: Variables, s: Scratch, count: int, periodic: bool) -> tuple[float, float]:
    """The ``Z`` step and the dual update. Returns the two residuals."""
    own_width, overlap_width = v.z.shape[1], v.following.shape[1]
    for patch in range(count):
        after = patch + 1 if patch + 1 < count else 0
        for column in range(0, own_width, LANES):
            store(s.own, patch, column, load(v.codes, patch, column) + load(v.own_dual, patch, column))
        for column in range(0, overlap_width, LANES):
            proposal = load(s.held, patch, column) + load(v.overlap_dual, patch, column)
            store(s.overlap, after, column, proposal)
    multiply(s.z, s.own, o.own_to_z, False)
    multiply(s.z, s.overlap, o.overlap_to_z, True)
    multiply(s.top, s.z, o.top_transposed, False)
    if not periodic:  # the first patch hears nobody, and the last patch's overlap stands
        for column in range(0, own_width, LANES):
            store(s.z, 0, column, load(s.own, 0, column))
        for column in range(0, overlap_width, LANES):
            store(s.top, 0, column, load(s.overlap, 0, column))

    primal = dual = splat(0, s.z)
    for held, agreed, newer, duals, shift in (
        (v.codes, v.z, s.z, v.own_dual, np.intp(0)),
        (s.held, v.following, s.top, v.overlap_dual, np.intp(1)),
    ):
        for patch in range(count):
            source = patch + shift if patch + shift < count else 0
            for column in range(0, held.shape[1], LANES):
                value = load(newer, source, column)
                gap, move = load(held, patch, column) - value, value - load(agreed, patch, column)
                primal, dual = primal + gap * gap, dual + move * move
                store(duals, patch, column, load(duals, patch, column) + gap)
                store(agreed, patch, column, value)
    return np.sqrt(total(primal)), np.sqrt(total(dual))
