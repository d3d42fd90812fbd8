"""The twin of ``ADMMLayer`` with a ``ContextStep``, for open ends and without a gradient.

As in ``Grid.extract``, pixels are sorted into planes by their place between strides, so that the
lanes run along a row of patches. Thresholds lag ``hop`` rows behind the features.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import pieces
from ..core.grid import Grid
from .blocks import (
    ROWS,
    Matrix,
    add_product,
    as_weights,
    four_numbers,
    log,
    multiply,
    store_four,
    times,
)
from .layer import share as threshold_share
from .layer import sigmoid
from .runtime import inline, kernel, round_up, row_length, zeros
from .threads import share
from .vector import LANES, at, load, maximum, prefetch, store

TILE = 1100  # pixels a side


class Weights(NamedTuple):
    """One layer's matrices, laid out by ``as_weights``."""

    analysis: Matrix
    to_features: Matrix
    mix_features: Matrix
    mixed_feature_bias: Matrix
    to_threshold: Matrix
    log_threshold: Matrix
    to_confidence: Matrix
    window: Matrix
    synthesis: Matrix
    feature_bias: Matrix  # a row for each image


class Options(NamedTuple):
    hop: int
    dual_step_before: float
    dual_step: float
    keeps_dual: bool
    last: bool
    least_confidence: float


class Workspace(NamedTuple):
    """A tile's arrays. The patch in column ``i`` is at ``halo + i``, with zeros to either side."""

    x: Matrix  # (planes · rows, columns)
    changes: Matrix
    weights: Matrix
    exists: Matrix
    dual: Matrix  # (rows, n, columns): u + η p
    features: Matrix
    unmixed: Matrix  # the last rows' features, before the neighbours are mixed in
    values: Matrix  # the last rows' v
    one: Matrix
    other: Matrix
    places: Matrix  # (2, n): each value's row and column in x, for the first patch
    halo: int


def estimate(
    y: Tensor, grid: Grid, layers: list[tuple[dict[str, Tensor], Options, float]], reach: int
) -> Tensor:
    """``y`` is ``(B, N)``. A layer is its matrices, its options and its ρ."""
    stride, packed = (
        grid.stride,
        [Weights(**{n: as_weights(m) for n, m in own.items()}) for own, _, _ in layers],
    )
    pixels = y.detach().reshape(len(y), grid.channels, -1, stride, grid.shape[1] // stride, stride)
    planes = pixels.permute(0, 1, 3, 5, 2, 4).contiguous().numpy()
    result, margin = np.empty_like(planes), -(-reach // stride)
    down, across = (pieces(side, TILE // stride) for side in planes.shape[-2:])
    if len(y) * len(across) * len(down) < torch.get_num_threads():
        down = pieces(planes.shape[-2], max(-(-down[0][1] // torch.get_num_threads()), margin))
    jobs = list(product(range(len(y)), down, across))

    def work(first: int, last: int) -> None:
        for image, (top, bottom), (left, right) in jobs[first:last]:
            above, before = min(top, margin), min(left, margin)
            tile = planes[image, ..., top - above : bottom + margin, left - before : right + margin]
            x = _through(tile, grid, packed, [layer[1:] for layer in layers], image)
            result[image, ..., top:bottom, left:right] = x[..., above:, before:][
                ..., : bottom - top, : right - left
            ]

    share(len(jobs), work)
    return torch.from_numpy(result).permute(0, 1, 4, 2, 5, 3).flatten(1)


def _through(
    y: Matrix, grid: Grid, packed: list[Weights], layers: list[tuple[Options, float]], image: int
) -> Matrix:
    (rows, columns), stride, w = y.shape[-2:], grid.stride, packed[0]
    down, across = rows - grid.patch[1] // stride + 1, columns - grid.patch[2] // stride + 1
    hop, size = max(o.hop for o, _ in layers), grid.size
    atoms, features, halo = w.analysis.shape[1], w.to_features.shape[1], round_up(hop, LANES)
    width = row_length(columns + 2 * halo + LANES)
    shapes = [(y.size // columns, width)] * 3 + [(1, width), (down, size, width)]
    shapes += [(down, features, width), (2 * hop + 1, features, width), (hop + 1, atoms, width)]
    shapes += [(max(size + 3, atoms, features), LANES)] * 2
    channel, row, column = np.indices(grid.patch).reshape(3, -1)
    plane = (channel * stride + row % stride) * stride + column % stride
    places = np.stack([plane * rows + row // stride, column // stride])
    s = Workspace._make([*(zeros(shape, np.float32) for shape in shapes), places, halo])
    x, changes, weights = (part[:, halo : halo + columns] for part in s[:3])
    x[:] = noisy = y.reshape(x.shape)
    s.exists[0, halo : halo + across] = 1
    for own, (o, rho) in zip(packed, layers, strict=True):
        changes[:] = weights[:] = 0
        image_layer(own, o, s, image, down, across)
        x += np.divide(changes, weights, out=changes)
        if not o.last:
            x += (noisy - x) / np.float32(1 + rho)
    return x.reshape(y.shape)


@kernel
def image_layer(w: Weights, o: Options, s: Workspace, image: int, down: int, across: int) -> None:
    for row in range(down + o.hop):
        for column in range(s.halo, s.halo + across * (row < down), LANES):
            _describe(w, o, s, w.feature_bias[image:], row, column)
        for column in range(s.halo, s.halo + across * (row >= o.hop), LANES):
            _mix(w, o, s, row - o.hop, column, down)
            _threshold(w, o, s, row - o.hop, column)


@inline
def _describe(w: Weights, o: Options, s: Workspace, bias: Matrix, row: int, column: int) -> None:
    dual, features, exists = s.dual[row], s.features[row], load(s.exists, 0, column)
    values, unmixed = s.values[row % len(s.values)], s.unmixed[row % len(s.unmixed)]
    for k in range(len(dual)):
        x = load(s.x, at(s.places, 0, k) + row, at(s.places, 1, k) + column)
        u = load(dual, k, column) - o.dual_step_before * x
        store(dual, k, column, u)
        store(s.one, k, 0, x - u)
    multiply(values, column, w.analysis, s.one, 0)
    for k in range(len(values)):
        v = load(values, k, column)
        store(s.one, k, 0, log(1 + v * v))
        prefetch(dual, k, column + LANES)
        prefetch(features, k, column + LANES)
    for k in range(0, len(features), ROWS):
        store_four(s.other, k, 0, times(four_numbers(bias, k), w.to_features, k, s.one, 0))
    for k in range(len(features)):
        summed = load(features, k, column) + maximum(load(s.other, k, 0), 0)
        store(unmixed, k, column, exists * summed)


@inline
def _mix(w: Weights, o: Options, s: Workspace, row: int, column: int, down: int) -> None:
    features, depth = s.features[row], len(w.to_threshold)
    for k in range(0, len(features), ROWS):
        sums = four_numbers(w.mixed_feature_bias, k)
        for near in range(9):
            other, shifted = row + (near // 3 - 1) * o.hop, column + (near % 3 - 1) * o.hop
            if 0 <= other < down:
                source = s.unmixed[other % len(s.unmixed)]
                sums = add_product(sums, w.mix_features, k, near * depth, depth, source, shifted)
        store_four(s.one, k, 0, sums)
    unmixed = s.unmixed[row % len(s.unmixed)]
    for k in range(len(features)):
        store(features, k, column, load(unmixed, k, column) + maximum(load(s.one, k, 0), 0))


@inline
def _threshold(w: Weights, o: Options, s: Workspace, row: int, column: int) -> None:
    """With ``δ`` what the threshold takes away, ``p = t + δ`` and ``p + u = x + δ``."""
    dual, features, values = s.dual[row], s.features[row], s.values[row % len(s.values)]
    multiply(s.other, 0, w.to_confidence, features, column)
    confidence = (sigmoid(load(s.other, 0, 0)) + o.least_confidence) * load(s.exists, 0, column)
    for k in range(0, len(values), ROWS):
        sums = times(four_numbers(w.log_threshold, k), w.to_threshold, k, features, column)
        store_four(s.one, k, 0, sums)
    for k in range(len(values)):
        v = load(values, k, column)
        store(s.one, k, 0, v * threshold_share(v, 1, load(s.one, k, 0), True))
    multiply(s.other, 0, w.synthesis, s.one, 0)
    for k in range(len(dual)):
        line, place = at(s.places, 0, k) + row, at(s.places, 1, k) + column
        delta, u, weight = (
            load(s.other, k, 0),
            load(dual, k, column),
            confidence * at(w.window, 0, k),
        )
        store(
            dual, k, column, (u + o.dual_step * (load(s.x, line, place) - u + delta)) * o.keeps_dual
        )
        change = weight * (delta - u if o.last else delta)
        store(s.changes, line, place, load(s.changes, line, place) + change)
        store(s.weights, line, place, load(s.weights, line, place) + weight)
