"""Running all the layers of a network for images or volumes, a tile at a time.

Threads take a tile each, or share one in bands. A band overlaps the next only by what one layer
reaches, and they hand each other those rows after every layer.
"""

import math
from collections.abc import Iterable
from itertools import permutations, product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Geometry
from ..core.tiles import Tile, tiles
from .blocks import ROWS, Matrix, as_weights
from .image import Options, Weights, Workspace, image_layer
from .runtime import round_up, row_length, zeros
from .threads import share
from .vector import LANES

TILES = {2: 1300, 3: 300}  # pixels a side, by the number of axes

Layer = tuple[Weights, Options]


def packed(matrices: dict[str, Tensor]) -> Weights:
    weights = {name: as_weights(matrix.float()) for name, matrix in matrices.items()}
    mix = weights["mix_features"]
    weights["mix_features"] = np.concatenate(np.split(mix, mix.shape[1] // ROWS, 1))
    return Weights(**weights, feature_bias=mix[:0])


def estimate(
    y: Tensor, guide: Tensor | None, geometry: Geometry, layers: list[Layer], reaches: list[int]
) -> Tensor:
    """``y`` and ``guide`` are ``(B, N)``, and ``reaches`` those of the layers."""
    stride, axes = geometry.stride, len(geometry.patch)
    shape = [side // stride for side in geometry.shape]
    split = [part for side in shape for part in (side, stride)]
    order = [0, 1, *range(3, 2 * axes + 2, 2), *range(2, 2 * axes + 2, 2)]
    planes = [
        one.detach().reshape(len(y), geometry.channels, *split).permute(order).numpy()
        for one in (y, guide)
        if one is not None
    ]
    margin, overlap = (-(-reach // stride) for reach in (sum(reaches), max(reaches)))
    jobs = list(product(range(len(y)), tiles(shape, TILES[axes] // stride, margin)))
    threads, result = torch.get_num_threads(), np.empty_like(planes[0])
    bands = 1 if len(jobs) % threads == 0 or len(jobs) > 4 * threads else threads

    def work(first: int, last: int) -> None:
        for image, (own, seen, inner) in jobs[first:last]:
            parts = [one[image, ..., *seen] for one in planes]
            x = _through(parts, geometry, layers, image, bands, overlap)
            result[image, ..., *own] = x[..., *inner]

    share(len(jobs), work, least=1 if bands == 1 else len(jobs))
    return torch.from_numpy(result).permute(np.argsort(order).tolist()).flatten(1)


def _through(
    parts: list[Matrix],
    geometry: Geometry,
    layers: list[Layer],
    image: int,
    count: int,
    overlap: int,
) -> Matrix:
    """``parts`` are a tile of ``y``, and one of the guide if there is one; in ``count`` bands."""
    most = list(shape := parts[0].shape[-len(geometry.patch) :])
    axis = int(np.argmax(shape[:-1]))
    most[axis] = max(-(-shape[axis] // count), 2 * overlap)
    bands = [_Band(tile, parts, geometry, layers) for tile in tiles(shape, most, overlap)]
    for weights, options in layers:

        def work(first: int, last: int, layer: Layer = (weights, options)) -> None:
            for band in bands[first:last]:
                image_layer(*layer, band.space, image)

        share(len(bands), work)
        for band, other in permutations(bands, 2):
            band.take_from(other, axis)
    return np.concatenate([band.x[_last(band.tile.inner)] for band in bands], axis - len(shape))


def _last(cuts: Iterable[slice]) -> Any:
    """An index that cuts the last axes."""
    return (..., *cuts)


class _Band:
    """A workspace, and views of what a layer hands to the next."""

    def __init__(
        self, tile: Tile, parts: list[Matrix], geometry: Geometry, layers: list[Layer]
    ) -> None:
        parts = [part[_last(tile.seen)] for part in parts]
        shape, hop = parts[0].shape[-len(tile.seen) :], max(o.hop for _, o in layers)
        self.tile = tile
        self.space = s = _workspace(shape, geometry, layers[0][0], hop, len(parts) > 1)
        self.x, y, guide = (
            one.reshape(*parts[0].shape[:-1], -1)[..., s.halo : s.halo + shape[-1]] for one in s[:3]
        )
        y[:], guide[:], self.x[:] = parts[0], parts[-1], parts[-1]
        self.states = [self.x] + [
            np.moveaxis(one, 1, 0).reshape(one.shape[1], -1, *shape[1:-1], one.shape[2])
            for one in (s.dual, s.features)
        ]

    def take_from(self, other: "_Band", axis: int) -> None:
        """The rows that are the ``other``'s own."""
        wanted, held = self.tile.seen[axis], other.tile.own[axis]
        start, stop = max(wanted.start, held.start), min(wanted.stop, held.stop)
        rest = [slice(None)] * (len(self.tile.seen) - axis - 1)
        here, there = (
            _last([slice(start - first, stop - first), *rest])
            for first in (wanted.start, other.tile.seen[axis].start)
        )
        for target, source in zip(self.states, other.states, strict=True) if start < stop else []:
            target[here] = source[there]


def _workspace(
    shape: tuple[int, ...], geometry: Geometry, w: Weights, hop: int, guided: bool
) -> Workspace:
    """For a tile whose planes have that ``shape``."""
    stride, size, axes = geometry.stride, geometry.size, len(shape)
    counts = [side - own // stride + 1 for side, own in zip(shape, geometry.patch, strict=True)]
    (deep, down, across), rows, lines = [1, *counts][-3:], shape[-2], math.prod(shape[:-1])
    atoms, features, halo = w.analysis.shape[1], w.to_features.shape[1], round_up(hop, LANES)
    width, lag = row_length(shape[-1] + 2 * halo + LANES), hop * (1 + rows * (axes == 3))
    plane: tuple[int, ...] = geometry.channels * stride**axes * lines, width
    shapes = [plane] * 4 + [(1, width)]
    shapes += [(lines, size, width), (lines, features, width)]
    shapes += [(2 * lag + 1, features, width), (lag + 1, atoms, width)]
    shapes += [(max(size + 3, atoms, features), LANES)] * 2
    channel, *within = np.indices((geometry.channels, *geometry.patch)).reshape(axes + 1, -1)
    place = channel, *(one % stride for one in within), *(one // stride for one in within[:-1])
    line = np.ravel_multi_index(place, (geometry.channels, *[stride] * axes, *shape[:-1]))
    x, y, *arrays = (zeros(own, np.float32) for own in shapes)
    guide, places = (
        zeros(plane, np.float32) if guided else y,
        np.stack([line, within[-1] // stride]),
    )
    sizes = halo, rows, (deep, down, across), 3**axes
    s = Workspace._make([x, y, guide, *arrays, places, *sizes, float(guided)])
    s.exists[0, halo : halo + across] = 1
    return s
