"""Denoising a stack of any size, a block at a time: frame by frame, and then along its depth.

A lone image is a stack of one frame.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...core.tiles import Tile, tiles
from ...layers.fused import expect_calls
from ...models import Device, Model
from ...noise.images import sampling
from ...support.samples import read_floats, read_pixels
from ..report import ImageReport
from ..settings import Settings
from .motion import CELL
from .networks import Networks
from .options import ImageOptions
from .plan import ImagePlan, fit_plans

TILE = 1024  # pixels a side
BATCH = 1 << 20  # pixels, of small frames that go through together
MOST_VOXELS = 5_000_000  # in a tile of a volume, with its margins

Results = Iterator[tuple[tuple[slice, ...], Tensor]]  # places, and what belongs there


class StackDenoiser:
    """Fits ``plans`` to ``stack``, ``(..., C, H, W)``, and reads the blocks that they denoise.

    Of the stack it needs only the shape and single frames. If it ``joins`` them, ``along_depth``
    is to follow on ``frames``. ``sigmas`` is a map of σ in the stack's shape.
    """

    def __init__(
        self,
        stack: Any,
        model: Model | None,
        device: Device,
        settings: Settings,
        may_be_colour: bool = True,
        options: ImageOptions | None = None,
        sigmas: Any = None,
    ) -> None:
        self.stack, self.settings, self.shape = stack, settings, tuple(stack.shape)
        self.sigmas = sigmas
        self.depth, self.lone = (1, *self.shape)[-4], math.prod(self.shape[:-3]) == 1
        networks = Networks.for_stack(self.shape, model, device, settings.joint)
        self.joins = networks.volume is not None
        sample = sampling.sample_of(stack, sampling.spread_frames(self.shape), sampling.SAMPLE)
        options = options or ImageOptions()
        self.plans = fit_plans(sample, settings, options, networks, may_be_colour)
        found = [plan.found for plan in self.plans]
        self.report = ImageReport(self.shape, settings, found, self.joins)
        self.report.layout = self.plans[0].layout.name
        self.report.fills = options.fill
        self.report.note_stripes(
            [one for plan in self.plans for own in plan.stripes for one in own]
        )
        expect_calls(self.plans[0].frame_network, math.prod(self.shape))

    def batches(self) -> list[tuple[slice, ...]]:
        """Frames that ``frames`` may take together, if the stack can be sliced so."""
        sides: list[int] = []
        left = max(BATCH // math.prod(self.shape[-2:]), 1)
        for length in reversed(self.shape[:-3]):
            sides.insert(0, left)
            left = max(left // length, 1)
        return [tile.own for tile in tiles(self.shape[:-3], sides, 0)] if sides else [()]

    def frame_tiles(self, plan: ImagePlan) -> list[Tile]:
        net = plan.frame_network
        scale = 2 if self.settings.sigma is None else 1  # for the coarser scale
        # What a shipped model sees beyond half its reach changes a pixel by under 0.001 σ.
        reach = net.reach // 2 + 1 if plan.networks.frames is None else net.reach
        step = plan.layout.step
        reach, alignment = step * (scale * reach + plan.margin), step * scale * net.geometry.stride
        return tiles(self.shape[-2:], TILE, reach, alignment=alignment)

    def frames(self, index: tuple[int | slice, ...]) -> Results:
        """The result of ``stack[index]``, one frame or a batch, in tiles of its last three axes."""
        planes = self.stack[index]
        along = zip(index, self.shape, strict=False)
        frames = list(itertools.product(*(np.arange(n)[one].ravel().tolist() for one, n in along)))
        for plan in self.plans:
            channels, noises = plan.found.channels, [plan.noise]
            if not self.lone:
                crops = sampling.frame_crops(planes[..., channels, :, :])
                noises = plan.frame_noises(sampling.samples_from(crops))
            for frame, noise in zip(frames, noises, strict=True):
                if noise.factor != 1:
                    self.report.factors[frame, channels.start] = noise.factor
            for own, seen, (rows, columns) in self.frame_tiles(plan):
                read = read_pixels(planes, (..., channels, *seen))
                block = read.reshape(-1, *read.shape[-3:])
                results = plan.apply(block, noises, self._sigmas((*index, channels, *seen), block))
                result, spikes = (one.reshape(read.shape)[..., rows, columns] for one in results)
                if self.settings.spikes:
                    self.report.spikes += int(spikes.sum())
                if not self.joins:
                    self.report.add(read[..., rows, columns], result)
                yield (channels, *own), result

    def volume_tiles(self, plan: ImagePlan) -> list[Tile]:
        net, shape = plan.networks.for_volumes(), (self.depth, *self.shape[-2:])
        deep, wide = net.reach, net.reach + plan.margin
        if plan.networks.volume == "volume":
            # In a still scene, the rest changes a pixel by about 0.001 σ.
            deep, wide = deep // 3 + 1, deep // 3 + 1 + plan.margin // 2
        step, channels = plan.layout.step, plan.found.channels
        reach = [deep, step * wide, step * wide]
        most = _tile_sides(shape, MOST_VOXELS // (channels.stop - channels.start), reach)
        return tiles(shape, most, reach, alignment=step * math.lcm(CELL, net.geometry.stride))

    def along_depth(self, outer: tuple[int, ...], volume: Any, guide: Any) -> Results:
        """The result in tiles of ``(D, C, H, W)``.

        ``volume`` holds ``stack[outer]``, and ``guide`` its frames' results. Both take slices.
        """
        for plan in self.plans:
            expect_calls(plan.networks.for_volumes(), math.prod(self.shape))
            channels = plan.found.channels
            keys = (((*outer, frame), channels.start) for frame in range(self.depth))
            factors = torch.tensor([self.report.factors.get(key, 1.0) for key in keys])
            for tile in self.volume_tiles(plan):
                own, seen, inner = ((one[0], channels, *one[1:]) for one in tile)
                read, alone = read_pixels(volume, seen), read_pixels(guide, seen)
                result = plan.join(
                    read, alone, factors[seen[0]], self._sigmas((*outer, *seen), read)
                )
                inner = inner[0], slice(None), *inner[2:]
                self.report.add(read[inner], result[inner])
                yield own, result[inner]

    def _sigmas(self, place: tuple[Any, ...], block: Tensor) -> Tensor | None:
        return None if self.sigmas is None else read_floats(self.sigmas[place]).reshape(block.shape)


def _tile_sides(shape: tuple[int, ...], voxels: int, reach: list[int]) -> list[int]:
    """Of that many ``voxels`` with its margins, and in their proportions. Short axes stay whole."""
    sides, left = list(shape), voxels / math.prod(reach)
    for done, axis in enumerate(np.argsort(np.divide(shape, reach)).tolist()):
        side = int(reach[axis] * left ** (1 / (len(shape) - done)))
        if side < shape[axis]:
            sides[axis] = max(side - 2 * reach[axis], reach[axis])
        left /= min(shape[axis], side) / reach[axis]
    return sides
