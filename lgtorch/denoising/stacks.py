"""Denoising a stack of any size, a tile at a time: frame by frame, and then along its depth."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.tiles import tiles
from ..layers import UnrolledADMM
from ..layers.fused import expect_calls
from ..models import Device, Model, network_on
from ..noise import hot_pixels, stacks
from ..noise.model import KINDS
from ..noise.pixels import PixelNoise
from ..noise.stacks import ChannelNoise
from ..support.samples import read_pixels, sigma_per_row
from .evened import REACH, Cleaner
from .image_report import ImageReport
from .settings import Settings

TILE = 768  # pixels a side
MOST_VOXELS = 5_000_000  # in a tile of a volume, with its margins
# A frame whose level is this far from its stack's, in the logarithm, is not joined with the rest.
UNLIKE = 0.4

Frame = tuple[int, ...]
Results = Iterator[tuple[tuple[slice, ...], Tensor]]  # places, and what belongs there


class StackDenoiser:
    """Judges ``stack``, ``(..., C, H, W)``, of which it needs only the shape and single frames.

    ``volume`` is the network for ``along_depth``, if there is to be such a second pass.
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
        self.own: UnrolledADMM | None = None
        self.volume: UnrolledADMM | None = None
        together = None if may_be_colour and channels == 3 else False
        if model is not None and self._adopt(model).geometry.channels > 1:
            together = True
        if self.volume is None and settings.joint and self.depth > 1:
            self.volume = network_on("volume", self.device, images=True)

        told = sigma_per_row(settings.sigma, (channels, 1))
        self.sample = stacks.sample_of(stack, stacks.spread_frames(stack.shape), stacks.SAMPLE)
        sigmas = None if told is None else told.flatten().tolist()
        self.found = stacks.find_noise(self.sample, self.kind, sigmas, together)
        self.report = ImageReport(stack.shape, settings, self.found, self.volume is not None)
        expect_calls(self._network(self.found[0]), math.prod(stack.shape))

    def _adopt(self, model: Model) -> UnrolledADMM:
        net, channels = network_on(model, self.device, images=True), self.stack.shape[-3]
        if net.geometry.channels not in (1, channels):
            raise ValueError(f"the model is for {net.geometry.channels} channels, not {channels}")
        if len(net.geometry.patch) == 2:
            self.own = net
        elif len(self.stack.shape) > 3:
            self.volume = net
        else:
            raise ValueError("that model is for volumes, and this is a single image")
        self.device = net.atoms.device
        return net

    def _network(self, found: ChannelNoise) -> UnrolledADMM:
        name = "image" if self.kind == "white" else "camera"
        colour = "-colour" * (len(found.noises) == 3)
        return self.own or network_on(name + colour, self.device, images=True)

    def _cleaner(self, net: UnrolledADMM, found: ChannelNoise, sample: Tensor) -> Cleaner:
        own = sample[:, found.channels]
        return Cleaner(net, found.noises, own, self.settings.strength, self.kind == "white")

    def _without_spikes(self, pixels: Tensor, noises: list[PixelNoise]) -> Tensor:
        if not self.settings.spikes:
            return pixels
        pairs = zip(pixels, noises, strict=True)
        return torch.stack([hot_pixels.without_hot_pixels(*pair) for pair in pairs])

    def frame(self, frame: Frame) -> Results:
        """One frame's result, in tiles of ``(C, H, W)``. Together they give that of the whole."""
        planes, lone = self.stack[frame], math.prod(self.stack.shape[:-3]) == 1
        sample = self.sample if lone else stacks.sample_of(planes, [()], stacks.FRAME_SAMPLE)
        measured = self.settings.sigma is None
        for found in self.found:
            if measured and not lone:
                found, factor = stacks.for_frame(found, sample, self.kind)
                if factor != 1:
                    self.report.factors[frame, found.channels.start] = factor
            cleaner = self._cleaner(net := self._network(found), found, sample)
            scale = 2 if measured else 1  # with a level that was given, the network's word stands
            reach = scale * net.reach + REACH + hot_pixels.REACH
            stride = scale * net.geometry.stride
            for own, seen, inner in tiles(planes.shape[1:], TILE, reach, alignment=stride):
                read = read_pixels(planes, (found.channels, *seen))
                given = self._without_spikes(read, found.noises)
                result = cleaner.image(given, second_look=measured)[:, *inner]
                if self.settings.spikes:
                    self.report.spikes += int((read != given)[:, *inner].sum())
                if self.volume is None:
                    self.report.add(read[:, *inner] - result)
                yield (found.channels, *own), result

    def along_depth(self, outer: Frame, volume: Any, guide: Any) -> Results:
        """The result in tiles of ``(D, C, H, W)``.

        ``volume`` holds ``stack[outer]``, and ``guide`` its frames' results. Both take slices.
        """
        assert self.volume is not None
        net, shape = self.volume, (self.depth, *self.stack.shape[-2:])
        reach = net.reach + REACH + hot_pixels.REACH * self.settings.spikes
        expect_calls(net, math.prod(self.stack.shape))
        for found in self.found:
            cleaner = self._cleaner(net, found, self.sample)
            keys = (((*outer, frame), found.channels.start) for frame in range(self.depth))
            factors = torch.tensor([self.report.factors.get(key, 1.0) for key in keys])
            trust = (1 - factors.log().abs() / UNLIKE).clamp(min=0)[:, None, None]
            most = _tile_sides(shape, MOST_VOXELS // len(found.noises), reach)
            for own, seen, inner in tiles(shape, most, reach, alignment=net.geometry.stride):
                place = seen[0], found.channels, *seen[1:]
                read = read_pixels(volume, place).movedim(1, 0)
                alone = read_pixels(guide, place).movedim(1, 0).to(read)
                result = cleaner.volume(self._without_spikes(read, found.noises), alone)
                result = alone[:, *inner].lerp(result[:, *inner], trust[own[0]].to(result))
                self.report.add(read[:, *inner] - result)
                yield (own[0], found.channels, *own[1:]), result.movedim(0, 1)

    def neighbours_are_alike(self) -> bool:
        """Whether denoising along the depth is likely to help."""
        if self.depth < 2:
            return False
        frames = stacks.spread_frames(self.stack.shape)[::4]
        firsts = [(*one[:-1], min(one[-1], self.depth - 2)) for one in frames]
        both = firsts, [(*one[:-1], one[-1] + 1) for one in firsts]
        return stacks.are_alike(*(stacks.sample_of(self.stack, own, stacks.SAMPLE) for own in both))


def _tile_sides(shape: tuple[int, ...], voxels: int, reach: int) -> list[int]:
    """Near to a cube that has that many ``voxels`` with its margins. Short axes are not cut."""
    sides, left = list(shape), float(voxels)
    for done, axis in enumerate(np.argsort(shape).tolist()):
        side = int(left ** (1 / (len(shape) - done)))
        sides[axis] = shape[axis] if shape[axis] <= side else max(side - 2 * reach, reach)
        left /= min(shape[axis], side)
    return sides
