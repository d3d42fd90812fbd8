"""An array seen as images: which axes are rows, columns and colours, and which count frames."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

MOST_SAMPLES = 4  # along an axis of colours
LONGEST_ASPECT = 4  # a strip that is thinner is hardly an image
EXCERPT, SMALLEST_SEEN = 256, 32  # pixels a side


@dataclass(frozen=True)
class Layout:
    """``inner`` are the axes of a frame: its rows, its columns, and any samples."""

    shape: tuple[int, ...]
    inner: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], matlab: bool = False, axis: int | None = None) -> "Layout":
        """Rows and columns come last, or in MATLAB first, unless only the other way is square.

        ``axis`` names one that counts frames.
        """
        if axis is not None and not -len(shape) <= axis < len(shape):
            raise ValueError(f"--axis {axis} does not exist in an array of shape {shape}")
        counting = None if axis is None or len(shape) < 3 else axis % len(shape)
        sized = [k for k, size in enumerate(shape) if size > 1 and k != counting]
        if len(sized) < 3:
            return cls(shape, tuple(sized))
        sizes = [shape[k] for k in sized]
        if sizes[-1] <= MOST_SAMPLES < min(sizes[-3:-1]) and (len(sized) == 3 or not matlab):
            return cls(shape, tuple(sized[-3:]))
        if matlab and sizes[2] == 3:
            return cls(shape, tuple(sized[:3]))
        first, last = cls(shape, tuple(sized[:2])), cls(shape, tuple(sized[-2:]))
        usual, other = (first, last) if matlab else (last, first)
        return other if other.is_squarish() and not usual.is_squarish() else usual

    @property
    def sides(self) -> list[int]:
        return [self.shape[k] for k in self.inner[:2]]

    @property
    def outer(self) -> list[int]:
        """The sizes of the axes over which the frames run."""
        return [size for k, size in enumerate(self.shape) if k not in self.inner]

    def among_frames(self, axis: int | None) -> int | None:
        """The place of an ``axis`` among those that have several frames, if it is one of them."""
        counting = [k for k, size in enumerate(self.shape) if size > 1 and k not in self.inner]
        if axis is None or axis % len(self.shape) not in counting:
            return None
        return counting.index(axis % len(self.shape))

    def is_squarish(self) -> bool:
        return len(self.sides) == 2 and max(self.sides) <= LONGEST_ASPECT * min(self.sides)

    def place(self, number: int) -> tuple[Any, ...]:
        """The index of a frame in the array."""
        counts = iter(np.unravel_index(number, self.outer) if self.outer else ())
        axes = range(len(self.shape))
        return tuple(slice(None) if k in self.inner else int(next(counts)) for k in axes)


def image_doubts(arrays: Mapping[str, np.ndarray], matlab: bool = False) -> list[str]:
    """A warning, if one of the arrays that are taken for signals looks like an image."""
    for name, array in arrays.items():
        layout = Layout.of(array.shape, matlab)
        if array.dtype.kind != "c" and layout.is_squarish() and min(layout.sides) >= SMALLEST_SEEN:
            frame = array[layout.place(math.prod(layout.outer) // 2)]
            top, left = (max(side - EXCERPT, 0) // 2 for side in layout.sides)
            part = np.atleast_3d(frame[top : top + EXCERPT, left : left + EXCERPT])[..., 0]
            if _is_alike_both_ways(np.nan_to_num(part.astype(float), posinf=0, neginf=0)):
                return [
                    f"{name} looks like an image, and was taken for signals; if it is, add --image"
                ]
    return []


def _is_alike_both_ways(part: np.ndarray) -> bool:
    """In pixels, or under strong noise in blocks of 4 × 4. What all rows share does not count."""
    part = part / (np.abs(part).max() or 1)
    part = part[: len(part) // 4 * 4, : part.shape[1] // 4 * 4]
    part = part - part.mean(0) - part.mean(1, keepdims=True) + part.mean()
    for one in part, part.reshape(len(part) // 4, 4, -1, 4).mean((1, 3)):
        shared = min(np.mean(one[1:] * one[:-1]), np.mean(one[:, 1:] * one[:, :-1]))
        if shared > np.mean(one**2) / 2 > 1e-20:
            return True
    return False
