"""Patches of images: the second geometry.

An image is a flat row, ``(B, N)``, in the order channel, row, column, and so is a patch. Patches
are counted row by row. Whatever works on signals through a geometry therefore works on images.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ..support.checks import check_count
from .geometry import Boundary, Geometry, extend


@dataclass(frozen=True)
class Grid(Geometry):
    """Patches of ``(channels, rows, columns)``, ``stride`` apart, in an image of ``shape``."""

    patch: tuple[int, ...] = (1, 1, 1)
    stride: int = 1
    shape: tuple[int, ...] = (1, 1)

    @property
    def channels(self) -> int:
        return self.patch[0]

    @property
    def counts(self) -> tuple[int, int]:
        """The patches down and across."""
        down, across = (
            (side if self.periodic else side - own + self.stride) // self.stride
            for side, own in zip(self.shape, self.patch[1:], strict=True)
        )
        return down, across

    def count(self, length: int) -> int:
        if tuple(self.covering().shape) != tuple(self.shape):
            raise ValueError(
                f"patches of {self.patch[1:]} at a stride of {self.stride} do not cover an image "
                f"of {tuple(self.shape)}; pad it to {self.covering().shape}"
            )
        return math.prod(self.counts)

    def covering(self) -> "Grid":
        """The same patches in the smallest image that they cover and that holds this one."""
        least = (1, 1) if self.periodic else self.patch[1:]
        sides = (max(side, own) for side, own in zip(self.shape, least, strict=True))
        return replace(self, shape=tuple(-(-side // self.stride) * self.stride for side in sides))

    def resized(self, rows: Tensor, other: "Grid") -> Tensor:
        """Images cut or continued at the bottom and on the right, to the shape of ``other``."""
        images = rows.reshape(rows.shape[0], self.channels, *self.shape)
        for old, new in zip(self.shape[::-1], other.shape[::-1], strict=True):
            images = (
                images[..., :new] if new <= old else extend(images, 0, new - old, self.boundary)
            )
            images = images.mT
        return images.flatten(1)

    def extract(self, signals: Tensor) -> Tensor:
        # With the pixels sorted by their place between strides, each copy runs along a row.
        stride, (down, across) = self.stride, self.counts
        tall, wide = (side // stride for side in self.patch[1:])
        shape = self.channels, self.shape[0] // stride, stride, self.shape[1] // stride, stride
        phases = signals.reshape(signals.shape[0], *shape).permute(1, 3, 5, 0, 2, 4).contiguous()
        if self.periodic:
            phases = extend(extend(phases, 0, wide - 1, "periodic").mT, 0, tall - 1, "periodic").mT
        rows = torch.stack([phases[..., k : k + across] for k in range(wide)], 2)
        patches = torch.stack([rows[..., k : k + down, :] for k in range(tall)], 1)
        return patches.flatten(0, 4).flatten(2)

    def overlap_add(self, patches: Tensor) -> Tensor:
        stride = self.stride
        tall, wide = (side // stride for side in self.patch[1:])
        patches = patches.unflatten(0, (-1, tall, stride, wide, stride)).unflatten(-1, self.counts)
        rows = self._shifted_sum(patches.unbind(1), -2)
        phases = self._shifted_sum(rows.unbind(2), -1)
        return phases.permute(3, 0, 4, 1, 5, 2).flatten(1)

    def _shifted_sum(self, parts: Sequence[Tensor], axis: int) -> Tensor:
        """Part ``k`` is moved ``k`` places along ``axis``."""
        before, last = (0, 0) * (axis == -2), len(parts) - 1
        moved = [
            part.roll(k, axis) if self.periodic else F.pad(part, (*before, k, last - k))
            for k, part in enumerate(parts)
        ]
        return sum(moved[1:], moved[0])

    def average(self, patches: Tensor, weights: Tensor | None = None) -> Tensor:
        """``weights`` may be those of one channel, for all."""
        if weights is None:
            weights = torch.ones_like(patches[: self.size // self.channels, :1])
        weighed = (patches.unflatten(0, (-1, weights.shape[0])) * weights).flatten(0, 1)
        sums, totals = self.overlap_add(weighed), self.overlap_add(weights)
        return (sums.unflatten(1, (self.size // weights.shape[0], -1)) / totals[:, None]).flatten(1)

    def convolve(self, values: Tensor, weights: Tensor, bias: Tensor, hop: int) -> Tensor:
        """``weights``, ``(F', 9F)``, on each patch with the eight that are ``hop`` places away."""
        images = values.unflatten(2, self.counts).transpose(0, 1)
        if self.periodic:
            images = extend(extend(images, hop, hop, "periodic").mT, hop, hop, "periodic").mT
        kernel = weights.unflatten(1, (3, 3, -1)).permute(0, 3, 1, 2)
        if hop > 1 and images.is_cpu and images.dtype == torch.bfloat16:
            # With features side by side, torch 2.13 gives NaN for this gradient, or crashes.
            images, kernel = images.contiguous(), kernel.contiguous()
        mixed = F.conv2d(images, kernel, bias, padding=0 if self.periodic else hop, dilation=hop)
        return mixed.flatten(2).transpose(0, 1)


def check_patch(patch: Sequence[int], stride: int, size: int) -> tuple[int, ...]:
    """``patch`` with its channels, if it suits atoms of ``size``."""
    if not isinstance(patch, Sequence) or len(patch) not in (2, 3):
        raise ValueError(f"patch must be (rows, columns) or (channels, rows, columns); got {patch}")
    sides = (1, *(check_count(side, "each of patch") for side in patch))[-3:]
    if math.prod(sides) != size:
        raise ValueError(
            f"a patch of {tuple(patch)} has {math.prod(sides)} values, and an atom {size}"
        )
    if any(side % check_count(stride, "stride") for side in sides[1:]):
        raise ValueError(f"the stride, {stride}, must divide the patch's sides, {sides[1:]}")
    return sides


def laid_out(
    y: Tensor, size: int, boundary: Boundary, patch: Sequence[int] | None, stride: int
) -> tuple[Tensor, Geometry]:
    """``y`` as ``(..., N)``, and where its patches lie. With a ``patch`` it holds images."""
    if patch is None:
        if stride != 1:
            raise ValueError("only images have a stride; give their patch too")
        return y, Geometry(size, boundary)
    sides = check_patch(patch, stride, size)
    if y.ndim < len(patch) or 0 in y.shape[-2:] or (len(patch) == 3 and y.shape[-3] != sides[0]):
        channels = f"{sides[0]}, " * (len(patch) == 3)
        raise ValueError(f"the images must be (..., {channels}H, W), got {tuple(y.shape)}")
    grid = Grid(size, boundary, 1, sides, stride, tuple(y.shape[-2:]))
    return y.flatten(-len(patch)), grid
