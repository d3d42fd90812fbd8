"""The twin of ``ADMMLayer`` with a ``ContextStep``, for open ends and without a gradient.

As in ``Geometry.extract``, pixels are sorted into planes by their place between strides, so that
the lanes run along a row of patches. A volume's slices lie below one another, and an image is one
slice. Thresholds lag behind the features by the rows to the furthest neighbour.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Geometry
from ..core.tiles import tiles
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

TILES = {2: 1100, 3: 300}  # pixels a side, by the number of axes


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
    rows: int  # of x in a slice
    counts: tuple[int, int, int]  # of patches: deep, down and across
    neighbours: int


def estimate(
    y: Tensor,
    guide: Tensor | None,
    geometry: Geometry,
    layers: list[tuple[dict[str, Tensor], Options, float]],
    reach: int,
) -> Tensor:
    """``y`` and ``guide`` are ``(B, N)``. A layer is its matrices, its options and its ρ."""
    stride, axes = geometry.stride, len(geometry.patch)
    packed = [Weights(**{n: as_weights(m) for n, m in own.items()}) for own, _, _ in layers]
    shape, margin = [side // stride for side in geometry.shape], -(-reach // stride)
    split = [part for side in shape for part in (side, stride)]
    order = [0, 1, *range(3, 2 * axes + 2, 2), *range(2, 2 * axes + 2, 2)]
    planes = [
        one.detach().reshape(len(y), geometry.channels, *split).permute(order).contiguous().numpy()
        for one in (y, guide)
        if one is not None
    ]
    result, most = np.empty_like(planes[0]), [TILES[axes] // stride] * axes
    if len(y) * len(tiles(shape, most, margin)) < (threads := torch.get_num_threads()):
        axis = int(np.argmax(shape[:-1]))
        most[axis] = max(-(-min(shape[axis], most[axis]) // threads), margin)
    jobs = list(product(range(len(y)), tiles(shape, most, margin)))

    def work(first: int, last: int) -> None:
        for image, (own, seen, inner) in jobs[first:last]:
            parts = [one[image, ..., *seen] for one in planes]
            x = _through(parts, geometry, packed, [layer[1:] for layer in layers], image)
            result[image, ..., *own] = x[..., *inner]

    share(len(jobs), work)
    return torch.from_numpy(result).permute(np.argsort(order).tolist()).flatten(1)


def _workspace(shape: tuple[int, ...], geometry: Geometry, w: Weights, hop: int) -> Workspace:
    """For a tile whose planes have that ``shape``."""
    stride, size, axes = geometry.stride, geometry.size, len(shape)
    counts = [side - own // stride + 1 for side, own in zip(shape, geometry.patch, strict=True)]
    (deep, down, across), rows, lines = [1, *counts][-3:], shape[-2], math.prod(shape[:-1])
    atoms, features, halo = w.analysis.shape[1], w.to_features.shape[1], round_up(hop, LANES)
    width, lag = row_length(shape[-1] + 2 * halo + LANES), hop * (1 + rows * (axes == 3))
    plane: tuple[int, ...] = geometry.channels * stride**axes * lines, width
    shapes = [plane] * 3 + [(1, width)]
    shapes += [(deep * rows, size, width), (deep * rows, features, width)]
    shapes += [(2 * lag + 1, features, width), (lag + 1, atoms, width)]
    shapes += [(max(size + 3, atoms, features), LANES)] * 2
    channel, *within = np.indices((geometry.channels, *geometry.patch)).reshape(axes + 1, -1)
    place = channel, *(one % stride for one in within), *(one // stride for one in within[:-1])
    line = np.ravel_multi_index(place, (geometry.channels, *[stride] * axes, *shape[:-1]))
    arrays = [*(zeros(own, np.float32) for own in shapes), np.stack([line, within[-1] // stride])]
    s = Workspace._make([*arrays, halo, rows, (deep, down, across), 3**axes])
    s.exists[0, halo : halo + across] = 1
    return s


def _through(
    parts: list[Matrix],
    geometry: Geometry,
    packed: list[Weights],
    layers: list[tuple[Options, float]],
    image: int,
) -> Matrix:
    """``parts`` are a tile of ``y``, and one of the guide if there is one."""
    shape = parts[0].shape[-len(geometry.patch) :]
    s = _workspace(shape, geometry, packed[0], max(o.hop for o, _ in layers))
    x, changes, weights = (part[:, s.halo : s.halo + shape[-1]] for part in s[:3])
    noisy, *guide = (part.reshape(x.shape) for part in parts)
    x[:] = guide[0] if guide else noisy
    for own, (o, rho) in zip(packed, layers, strict=True):
        changes[:], weights[:] = guide[0] - x if guide else 0, len(guide)
        image_layer(own, o, s, image)
        x += np.divide(changes, weights, out=changes)
        if not o.last:
            x += (noisy - x) / np.float32(1 + rho)
    return x.reshape(parts[0].shape)


@kernel
def image_layer(w: Weights, o: Options, s: Workspace, image: int) -> None:
    deep, down, across = s.counts
    lag = o.hop * (1 + s.rows * (s.neighbours > 9))
    for row in range(deep * s.rows + lag):
        if row < deep * s.rows and row % s.rows < down:
            for column in range(s.halo, s.halo + across, LANES):
                _describe(w, o, s, w.feature_bias[image:], row, column)
        if row >= lag and (row - lag) % s.rows < down:
            for column in range(s.halo, s.halo + across, LANES):
                _mix(w, o, s, row - lag, column)
                _threshold(w, o, s, row - lag, column)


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
def _mix(w: Weights, o: Options, s: Workspace, row: int, column: int) -> None:
    features, depth = s.features[row], len(w.to_threshold)
    own_slice, own_line = divmod(row, s.rows)
    for k in range(0, len(features), ROWS):
        sums = four_numbers(w.mixed_feature_bias, k)
        for near in range(s.neighbours // 3):
            other_slice = own_slice + (near // 3 - s.neighbours // 27) * o.hop
            line = own_line + (near % 3 - 1) * o.hop
            if 0 <= other_slice < s.counts[0] and 0 <= line < s.counts[1]:
                source = s.unmixed[(other_slice * s.rows + line) % len(s.unmixed)]
                for side in range(3):
                    first, shifted = (3 * near + side) * depth, column + (side - 1) * o.hop
                    sums = add_product(sums, w.mix_features, k, first, depth, source, shifted)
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
