"""The twin of Q-OMP's dense search, in memory linear in the signal's length.

Sorted by patch, the chosen columns have a banded Gram matrix, but for its wrap-around corner. Every
``RECENT`` steps we sort them and take its Cholesky factor, storing each row from its first nonzero
on. Only the columns chosen since then need dense orthonormal directions.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .blocks import ROWS, Matrix, four, store_four, times
from .runtime import inline, kernel, padded, round_up, zeros
from .threads import share
from .vector import LANES, at, find, largest, load, maximum, splat, store

RECENT = 64


class Model(NamedTuple):
    atoms: Matrix  # (n, m)
    transposed: Matrix
    blocks: Matrix  # [shift, atom in patch 0, atom in that patch]
    beta_squared: float
    length: int


class Search(NamedTuple):
    """One signal's state. ``patch``, ``atom`` and ``values`` list the chosen columns."""

    correlations: Matrix  # (N, m)
    scores: Matrix
    patch: Matrix
    atom: Matrix
    values: Matrix
    column: Matrix
    directions: Matrix
    patches: Matrix  # (N, n)
    back: Matrix  # (n, N)
    signal: Matrix


class Factor(NamedTuple):
    """Row ``k`` of the Cholesky factor is ``entries[offset[k]:offset[k + 1]]``, to the diagonal."""

    entries: Matrix
    offset: Matrix


def pursue_rows(
    correlations: Tensor,
    scores: Tensor,
    floors: Tensor,
    budgets: Tensor,
    atoms: Tensor,
    beta: float,
    blocks: Tensor,
) -> Tensor:
    (count, batch, length), size = correlations.shape, len(atoms)
    model = Model(
        padded(atoms, 1, LANES),
        padded(atoms.T, 1, LANES),
        blocks.permute(2, 1, 0).contiguous().numpy(),
        float(beta) ** 2,
        length,
    )
    codes = np.zeros((count, batch, length))

    def work(start: int, stop: int) -> None:
        for row in range(start, stop):
            budget = min(int(budgets[row]), count * length)
            search = Search._make([
                *(padded(table[:, row].T, ROWS, LANES) for table in (correlations, scores)),
                *np.zeros((2, budget), np.int64),
                *np.zeros((2, budget)),
                np.zeros((RECENT, budget)),
                zeros((length, model.transposed.shape[1]), float),
                zeros((size, round_up(length, ROWS)), float),
                np.zeros(length + size),
            ])  # fmt: skip
            taken, going = 0, True
            while going and taken < budget:
                factor = _sort(search, taken, max(size - 1, 1), length)
                _factorise(model, search, factor)
                taken, going = _advance(model, search, factor, float(floors[row]))
            codes[search.atom[:taken], row, search.patch[:taken]] = search.values[:taken]

    share(batch, work)
    return torch.from_numpy(codes)


def _sort(search: Search, taken: int, band: int, length: int) -> Factor:
    """Sort the chosen columns by patch, and make room for their factor."""
    order = np.argsort(search.patch[:taken], kind="stable")
    for values in (search.patch, search.atom, search.values):
        values[:taken] = values[order]
    patch = search.patch[:taken]
    first = np.where(patch + band >= length, 0, np.searchsorted(patch, patch - band))
    offset = np.append(0, np.cumsum(np.arange(1, taken + 1) - first))
    return Factor(np.empty(offset[-1]), offset)


@inline
def _gram(model: Model, search: Search, one: int, other: int) -> float:
    shift, stored = search.patch[other] - search.patch[one], len(model.blocks)
    if shift < 0:
        shift += model.length
    if 2 * shift > stored:
        shift += stored - model.length
        if 2 * shift < stored:
            return 0.0
    return model.blocks[shift, search.atom[one], search.atom[other]]


@kernel
def _dot(left: Matrix, right: Matrix) -> float:
    result = 0.0
    for index in range(len(left)):
        result += left[index] * right[index]
    return result


@inline
def _add(target: Matrix, factor: float, source: Matrix) -> None:
    for index in range(len(source)):
        target[index] += factor * source[index]


@inline
def _row(factor: Factor, index: int) -> tuple[Matrix, int, float]:
    """A row up to its diagonal, the column it starts in, and the diagonal's inverse."""
    start, stop = factor.offset[index], factor.offset[index + 1] - 1
    return factor.entries[start:stop], index - (stop - start), factor.entries[stop]


@kernel
def _factorise(model: Model, search: Search, factor: Factor) -> None:
    for index in range(len(factor.offset) - 1):
        row, first, _ = _row(factor, index)
        for other in range(first, index):
            above, start, inverse = _row(factor, other)
            common = max(first, start)
            known = _dot(above[common - start :], row[common - first :])
            row[other - first] = (_gram(model, search, index, other) - known) * inverse
        square = _gram(model, search, index, index) - _dot(row, row)
        factor.entries[factor.offset[index + 1] - 1] = 1 / np.sqrt(max(square, 1e-300))


@kernel
def _solve(factor: Factor, vector: Matrix) -> None:
    """``vector = (L Lᵀ)⁻¹ vector``."""
    count, zeros = len(factor.offset) - 1, 0
    while zeros < count and vector[zeros] == 0:
        zeros += 1
    for index in range(zeros, count):
        row, first, inverse = _row(factor, index)
        vector[index] = (vector[index] - _dot(row, vector[first:])) * inverse
    for index in range(count - 1, -1, -1):
        row, first, inverse = _row(factor, index)
        vector[index] *= inverse
        if abs(vector[index]) > 1e-100:  # far tails would end as slow denormal numbers
            _add(vector[first:], -vector[index], row)


@kernel
def _advance(model: Model, s: Search, factor: Factor, floor: float) -> tuple[int, bool]:
    """Take up to ``RECENT`` steps. Returns how many columns are chosen, and whether to go on."""
    sorted_count = taken = len(factor.offset) - 1
    while taken < min(sorted_count + RECENT, len(s.values)):
        patch, atom, best = _strongest(s)
        if not best > floor:
            return taken, False
        s.patch[taken], s.atom[taken], s.scores[patch, atom] = patch, atom, 0
        column, direction = s.column[: taken + 1], s.directions[taken - sorted_count, : taken + 1]
        for index in range(taken + 1):
            column[index] = _gram(model, s, taken, index)
            direction[index] = -column[index] if index < sorted_count else 0
        _solve(factor, direction)
        for recent in range(taken - sorted_count):
            earlier = s.directions[recent, : sorted_count + recent + 1]
            _add(direction, -_dot(earlier, column), earlier)
        direction[taken] = 1
        square = _dot(direction, column)
        if square > 1e-12 * column[taken]:
            change, inverse = s.correlations[patch, atom] / square, 1 / np.sqrt(square)
            _add(s.values, change, direction)
            _explain(model, s, direction, change)
            for index in range(taken + 1):
                direction[index] *= inverse
            taken += 1
    return taken, True


@kernel
def _strongest(s: Search) -> tuple[int, int, float]:
    top = splat(0, s.scores)
    for patch in range(len(s.scores)):
        for column in range(0, s.scores.shape[1], LANES):
            score = load(s.correlations, patch, column) * load(s.scores, patch, column)
            top = maximum(top, maximum(score, 0 - score))
    best = largest(top)
    for patch in range(len(s.scores)):
        for column in range(0, s.scores.shape[1], LANES):
            score = load(s.correlations, patch, column) * load(s.scores, patch, column)
            lane = find(maximum(score, 0 - score), best)
            if lane < LANES:
                return patch, column + lane, best
    return 0, 0, 0.0


@kernel
def _explain(model: Model, s: Search, direction: Matrix, change: float) -> None:
    """``correlations −= Q_βᵀ Q_β (change · direction)``, as in ``normal_operator``."""
    size, length, patches = len(model.atoms), model.length, s.patches
    for column in range(0, patches.shape[1], LANES):
        for patch in range(length):
            store(patches, patch, column, 0)
        for index in range(len(direction)):
            part = -change * direction[index] * load(model.transposed, s.atom[index], column)
            store(patches, s.patch[index], column, load(patches, s.patch[index], column) + part)
    for sample in range(len(s.signal)):
        s.signal[sample] = 0
    for offset in range(size):
        shifted = s.signal[offset:]
        for patch in range(length):
            shifted[patch] += at(patches, patch, offset)
    for sample in range(length, len(s.signal)):
        s.signal[sample % length] += s.signal[sample]
    for sample in range(length, len(s.signal)):
        s.signal[sample] = s.signal[sample % length]

    for patch in range(length):
        before = patch - 1 if patch else length - 1
        after = patch + 1 if patch + 1 < length else 0
        window = s.signal[patch:]
        for offset in range(size):
            own, mismatch = at(patches, patch, offset), 0.0
            if offset > 0:
                mismatch += own - at(patches, after, offset - 1)
            if offset < size - 1:
                mismatch += own - at(patches, before, offset + 1)
            s.back[offset, patch] = window[offset] * (1 / size**2) + model.beta_squared * mismatch
    for column in range(0, s.correlations.shape[1], LANES):
        for patch in range(0, length, ROWS):
            sums = times(four(s.correlations, patch, column), s.back, patch, model.atoms, column)
            store_four(s.correlations, patch, column, sums)
