"""A picture's frames as arrays that the denoiser can slice, though they need not fit in memory."""

import math
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import images
from ..formats.mapped import OnDisk
from ..noise.images.frames import neighbours_likeness

MOST_IN_MEMORY = 1 << 23  # values
CLEARLY_MORE_ALIKE = 0.05  # in correlation


class FrameGrid:
    """Frames that share their noise, as ``(..., C, H, W)``. The last of its axes is the depth."""

    def __init__(
        self, picture: images.Picture, indices: np.ndarray, name: str, depth_axis: str, fill: bool
    ) -> None:
        self.picture, self.indices, self.name, self.depth_axis = picture, indices, name, depth_axis
        self.fill = fill
        first = picture.frame(int(indices.flat[0]))
        self.shape = *indices.shape, first.channels, *first.pixels.shape[:2]
        self._held: tuple[int, Any] = -1, None

    def hold(self, index: int, frame: images.Frame) -> None:
        """Take a frame that was read already."""
        self._held = index, frame.planes(self.fill)

    def __getitem__(self, at: tuple[int, ...]) -> np.ndarray:
        if (index := int(self.indices[at])) != self._held[0]:
            return self.picture.frame(index).planes(self.fill)
        return self._held[1]


def grids(picture: images.Picture, fill: bool = False, joint: bool = False) -> list[FrameGrid]:
    """One for each channel of each stack. Its depth is the file's Z, or T, or its last axis.

    If frames are to be ``joint``, it is the axis along which they are clearly most alike.
    """
    found = []
    for stack in picture.stacks:
        axes = [axis for axis, letter in enumerate(stack.axes) if letter != "C"]
        axes.sort(key=lambda axis: "TZ".find(stack.axes[axis]))
        depth = axes[-1] if stack.depth is None and axes else stack.depth
        if joint and stack.depth is None and len(axes) > 1:
            alike = {k: neighbours_likeness(_grids(picture, stack, k, fill)[0]) for k in axes}
            alike[axes[-1]] += CLEARLY_MORE_ALIKE
            depth = max(axes, key=alike.__getitem__)
        found += _grids(picture, stack, depth, fill)
    return found


def _grids(
    picture: images.Picture, stack: images.Stack, depth: int | None, fill: bool
) -> list[FrameGrid]:
    others = [axis for axis, letter in enumerate(stack.axes) if letter != "C" or axis == depth]
    others.sort(key=lambda axis: axis == depth)
    channels = [axis for axis in range(len(stack.axes)) if axis not in others]
    indices = np.reshape(stack.indices, stack.shape).transpose(channels + others)
    each = indices.reshape(-1, *indices.shape[len(channels) :])
    letter, found = "" if depth is None else stack.axes[depth], []
    for number in range(len(each)):
        names = [stack.name, f"channel {number}" if len(each) > 1 else ""]
        name = ", ".join(filter(None, names))
        found.append(FrameGrid(picture, each[number, ...], name, letter, fill))
    return found


class Spool:
    """A ``(D, C, H, W)`` array that takes four slices, and lies in ``folder`` if it is large."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, folder: Path) -> None:
        self.shape, self.path = shape, folder / f"{uuid.uuid4().hex}.npy"
        rows = math.prod(shape[:-1]), shape[-1]
        small = math.prod(shape) <= MOST_IN_MEMORY
        self.rows: Any = np.empty(rows, dtype) if small else OnDisk.create(self.path, rows, dtype)

    def _planes(self, place: tuple[slice, ...]) -> Iterator[tuple[slice, slice]]:
        """One at a time, so that few pages of the file are ever in memory."""
        depths, channels, rows = (
            range(side)[own] for side, own in zip(self.shape, place[:3], strict=False)
        )
        for depth in depths:
            for channel in channels:
                first = (depth * self.shape[1] + channel) * self.shape[2]
                yield slice(first + rows.start, first + rows.stop), place[3]

    def __getitem__(self, place: tuple[slice, ...]) -> np.ndarray:
        planes = np.stack([self.rows[own] for own in self._planes(place)])
        return planes.reshape(len(range(self.shape[0])[place[0]]), -1, *planes.shape[1:])

    def __setitem__(self, place: tuple[slice, ...], values: np.ndarray) -> None:
        for own, plane in zip(
            self._planes(place), values.reshape(-1, *values.shape[2:]), strict=True
        ):
            self.rows[own] = plane

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
