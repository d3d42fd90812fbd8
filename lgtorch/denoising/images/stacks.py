"""Denoising a stack of any size, a tile at a time: frame by frame, and then along its depth.

A lone image is a stack of one frame.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...core.tiles import Tile, tiles
from ...layers import UnrolledADMM
from ...layers.fused import expect_calls
from ...models import Device, Model, network_on
from ...models.placement import Portable
from ...noise.images import hot_pixels, stacks
from ...noise.images.pixels import PixelNoise
from ...noise.images.stacks import ChannelNoise
from ...noise.model import KINDS
from ...support.samples import read_pixels, sigma_per_row
from ..report import ImageReport
from ..settings import Settings
from .motion import CELL
from .tile import REACH, TOTAL_HALF, FrameNoise, TileDenoiser

TILE = 1024  # pixels a side
MOST_VOXELS = 5_000_000  # in a tile of a volume, with its margins
# A frame whose level is this far from its stack's, in the logarithm, is not joined with the rest.
UNLIKE = 0.4

Frame = tuple[int, ...]
Results = Iterator[tuple[tuple[slice, ...], Tensor]]  # places, and what belongs there


class StackDenoiser:
    """Judges ``stack``, ``(..., C, H, W)``, of which it needs only the shape and single frames.

    ``volume_model`` is for ``along_depth``, if there is to be such a second pass.
    """

    def __init__(
        self,
        stack: Any,
        model: Model | None,
        device: Device,
        settings: Settings,
        may_be_colour: bool = True,
    ) -> None:
        if settings.noise is not None and settings.noise not in KINDS:
            raise ValueError(
                f"the noise must be white, coloured, counts or an image; got {settings.noise!r}"
            )
        self.stack, self.settings, self.device = stack, settings, device
        self.kind = "white" if settings.sigma is not None else KINDS.get(settings.noise)
        self.depth, channels = (1, *stack.shape)[-4:-2]
        self.shape, self.lone = tuple(stack.shape), math.prod(stack.shape[:-3]) == 1
        self.frame_model: Any = None
        self.volume_model: Any = None
        together = None if may_be_colour and channels == 3 else False
        if model is not None and self._adopt(model).geometry.channels > 1:
            together = True
        self.shipped_volume = self.volume_model is None and settings.joint and self.depth > 1
        if self.shipped_volume:
            self.volume_model = "volume"

        told = sigma_per_row(settings.sigma, (channels, 1))
        sample = stacks.sample_of(stack, stacks.spread_frames(stack.shape), stacks.SAMPLE)
        sigmas = None if told is None else told.flatten().tolist()
        found = stacks.find_noise(sample, self.kind, sigmas, together)
        self.noises = [FrameNoise.of(one, sample) for one in found]
        self.report = ImageReport(stack.shape, settings, found, self.volume_model is not None)
        expect_calls(
            self._network(found[0], self._whiteness(found[0]) > 0.5), math.prod(stack.shape)
        )

    def _adopt(self, model: Model) -> UnrolledADMM:
        net, channels = network_on(model, self.device, images=True), self.shape[-3]
        if net.geometry.channels not in (1, channels):
            raise ValueError(f"the model is for {net.geometry.channels} channels, not {channels}")
        if len(net.geometry.patch) == 2:
            self.frame_model = net
        elif len(self.shape) > 3:
            self.volume_model = net
        else:
            raise ValueError("that model is for volumes, and this is a single image")
        self.device = net.atoms.device
        return net

    def portable(self, device: Device) -> "StackDenoiser":
        """A copy without the stack, for other processes, which run it on their own ``device``."""
        twin = copy.copy(self)
        twin.stack, twin.device = None, device
        twin.frame_model, twin.volume_model = (
            one and Portable(one, device, images=True)
            for one in (self.frame_model, self.volume_model)
        )
        return twin

    def _placed(self, model: Any, sizing: bool = False) -> UnrolledADMM:
        """For ``sizing`` tiles any device will do, and this process may lack the workers'."""
        if isinstance(model, Portable):
            return model.here if sizing else model.there
        return network_on(model, None if sizing else self.device, images=True)

    def _network(self, found: ChannelNoise, white: bool, sizing: bool = False) -> UnrolledADMM:
        name = ("image" if white else "camera") + "-colour" * (len(found.noises) == 3)
        return self._placed(self.frame_model or name, sizing)

    def _whiteness(self, found: ChannelNoise) -> float:
        """How far the result is that of the models for white noise, which are better at it."""
        if self.kind is not None or self.frame_model:
            return float(self.kind == "white")
        return found.noises[0].whiteness(found.judgement.height)

    def _without_spikes(self, pixels: Tensor, noises: list[PixelNoise]) -> Tensor:
        if not self.settings.spikes:
            return pixels
        pairs = zip(pixels, noises, strict=True)
        return torch.stack([hot_pixels.without_hot_pixels(*pair) for pair in pairs])

    def for_frame(self, sample: Tensor) -> list[FrameNoise]:
        """``noises``, for the frame that has that ``sample``."""
        noises = []
        for found, *_ in self.noises:
            given = self.settings.sigma is not None
            found, factor = (found, 1) if given else stacks.for_frame(found, sample, self.kind)
            noises.append(FrameNoise.of(found, sample, factor))
        return noises

    def _margin(self, found: ChannelNoise) -> int:
        """How far all but the network looks, within a frame."""
        keeps_total = self.kind != "white" and len(found.noises) == 1
        return REACH + 2 * TOTAL_HALF * keeps_total + hot_pixels.REACH * self.settings.spikes

    def frame_tiles(self, found: ChannelNoise) -> list[Tile]:
        net = self._network(found, self.kind == "white", sizing=True)
        scale = 2 if self.settings.sigma is None else 1  # for the second look
        # What a shipped model sees beyond half its reach changes a pixel by under 0.001 σ.
        reach = scale * (net.reach if self.frame_model else net.reach // 2 + 1) + self._margin(
            found
        )
        return tiles(self.shape[-2:], TILE, reach, alignment=scale * net.geometry.stride)

    def frame_tile(self, noise: FrameNoise, read: Tensor) -> tuple[Tensor, Tensor]:
        """The result of ``(C, H, W)``, and its input without spikes."""
        given = self._without_spikes(read, noise.found.noises)
        whiteness, result = self._whiteness(noise.found), None
        for white, share in (True, whiteness), (False, 1 - whiteness):
            if share:
                denoiser = TileDenoiser(
                    self._network(noise.found, white), noise, self.settings.strength, white
                )
                # With σ given, the result is the network's own, with no second look.
                own = denoiser.image(given, second_look=self.settings.sigma is None)
                result = own if result is None else result.lerp(own, share)
        assert result is not None
        return result, given

    def frame(self, frame: Frame) -> Results:
        """One frame's result, in tiles of ``(C, H, W)``. Together they give that of the whole."""
        planes, noises = self.stack[frame], self.noises
        if not self.lone:
            noises = self.for_frame(stacks.sample_of(planes, [()], stacks.FRAME_SAMPLE))
        for noise in noises:
            channels = noise.found.channels
            if noise.factor != 1:
                self.report.factors[frame, channels.start] = noise.factor
            for own, seen, inner in self.frame_tiles(noise.found):
                read = read_pixels(planes, (channels, *seen))
                result, given = (one[:, *inner] for one in self.frame_tile(noise, read))
                if self.settings.spikes:
                    self.report.spikes += int((read[:, *inner] != given).sum())
                if self.volume_model is None:
                    self.report.add(read[:, *inner] - result)
                yield (channels, *own), result

    def volume_tiles(self, found: ChannelNoise) -> list[Tile]:
        net, shape = self._placed(self.volume_model, sizing=True), (self.depth, *self.shape[-2:])
        deep, wide = net.reach, net.reach + self._margin(found)
        if self.shipped_volume:  # in a still scene, the rest changes a pixel by about 0.001 σ
            deep, wide = deep // 3 + 1, deep // 3 + 1 + self._margin(found) // 2
        most = _tile_sides(shape, MOST_VOXELS // len(found.noises), [deep, wide, wide])
        return tiles(shape, most, [deep, wide, wide], alignment=math.lcm(CELL, net.geometry.stride))

    def volume_tile(
        self, noise: FrameNoise, read: Tensor, alone: Tensor, factors: Tensor
    ) -> Tensor:
        """The result of ``(D, C, H, W)``, whose frames gave ``alone`` and have ``factors``."""
        read, alone = read.movedim(1, 0), alone.movedim(1, 0).to(read)
        given = self._without_spikes(read, noise.found.noises)
        denoiser = TileDenoiser(
            self._placed(self.volume_model), noise, self.settings.strength, self.kind == "white"
        )
        result = denoiser.volume(given, alone)
        trust = (1 - factors.float().log().abs() / UNLIKE).clamp(min=0)[:, None, None]
        return alone.lerp(result, trust.to(result)).movedim(0, 1)

    def along_depth(self, outer: Frame, volume: Any, guide: Any) -> Results:
        """The result in tiles of ``(D, C, H, W)``.

        ``volume`` holds ``stack[outer]``, and ``guide`` its frames' results. Both take slices.
        """
        expect_calls(self._placed(self.volume_model), math.prod(self.shape))
        for noise in self.noises:
            channels = noise.found.channels
            keys = (((*outer, frame), channels.start) for frame in range(self.depth))
            factors = torch.tensor([self.report.factors.get(key, 1.0) for key in keys])
            for tile in self.volume_tiles(noise.found):
                own, seen, inner = ((one[0], channels, *one[1:]) for one in tile)
                read, alone = read_pixels(volume, seen), read_pixels(guide, seen)
                result = self.volume_tile(noise, read, alone, factors[seen[0]])
                inner = inner[0], slice(None), *inner[2:]
                self.report.add(read[inner] - result[inner])
                yield own, result[inner]

    def neighbours_are_alike(self) -> bool:
        """Whether denoising along the depth is likely to help."""
        if self.depth < 2:
            return False
        frames = stacks.spread_frames(self.stack.shape)[::4]
        firsts = [(*one[:-1], min(one[-1], self.depth - 2)) for one in frames]
        both = firsts, [(*one[:-1], one[-1] + 1) for one in firsts]
        return stacks.are_alike(*(stacks.sample_of(self.stack, own, stacks.SAMPLE) for own in both))


def _tile_sides(shape: tuple[int, ...], voxels: int, reach: list[int]) -> list[int]:
    """Of that many ``voxels`` with its margins, and in their proportions. Short axes stay whole."""
    sides, left = list(shape), voxels / math.prod(reach)
    for done, axis in enumerate(np.argsort(np.divide(shape, reach)).tolist()):
        side = int(reach[axis] * left ** (1 / (len(shape) - done)))
        if side < shape[axis]:
            sides[axis] = max(side - 2 * reach[axis], reach[axis])
        left /= min(shape[axis], side) / reach[axis]
    return sides
