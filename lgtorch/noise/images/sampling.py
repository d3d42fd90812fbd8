"""Bounded samples of a stack's pixels, by which its noise is estimated."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...support.samples import read_floats, read_pixels
from ..spectra import ordered
from .gaps import without_gaps

SAMPLE, FRAME_SAMPLE = 640_000, 66_000  # pixels: of a stack, and to check each of its frames
MOST_FRAMES = 10
CROP = 128  # pixels a side
# Steps that spread points most evenly over a square: the inverse powers of the plastic number.
SPREAD = np.array([0.7548776662, 0.5698402910])
WIDEST = 1e4  # times the range of most pixels; beyond, float32 would round the noise away


def crops(shape: tuple[int, ...], pixels: int, skipped: int = 0) -> list[tuple[slice, slice]]:
    """A whole image, or about that many ``pixels`` of it in crops that are spread over it.

    Another number of ``skipped`` crops gives other places.
    """
    if math.prod(shape[-2:]) <= pixels:
        return [(slice(None), slice(None))]
    sides = np.minimum(shape[-2:], CROP)
    numbers = skipped + np.arange(max(pixels // sides.prod(), 1))
    corners = ((0.5 + numbers[:, None] * SPREAD) % 1 * (shape[-2:] - sides + 1)).astype(int)
    corners -= corners % 2  # so that all crops of a mosaic have the same pattern
    rows, columns = sides.tolist()
    return [(slice(a, a + rows), slice(b, b + columns)) for a, b in corners.tolist()]


def spread_frames(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """A few frames from all over a stack of that ``shape``; more of them if they are small."""
    count = math.prod(shape[:-3])
    wanted = min(count, max(MOST_FRAMES, min(SAMPLE // math.prod(shape[-2:]), 10 * MOST_FRAMES)))
    numbers = ((np.arange(wanted) + 0.5) * count / wanted).astype(int)
    return [tuple(map(int, np.unravel_index(one, shape[:-3]))) for one in numbers]


def sample_of(stack: Any, frames: list[tuple[int, ...]], pixels: int) -> Tensor:
    """``(crops, C, H, W)`` from those ``frames`` of ``(..., C, H, W)``."""
    parts: list[Tensor] = []
    for frame in frames:
        planes, places = stack[frame], crops(stack.shape, pixels // len(frames), len(parts))
        parts += [read_floats(planes[:, *place]) for place in places]
    return samples_from(parts)[0]


def frame_crops(planes: Any) -> list[Any]:
    """The parts of frames ``(..., C, H, W)`` by which each is checked."""
    return [planes[..., *place] for place in crops(planes.shape, FRAME_SAMPLE)]


def samples_from(parts: list[Any]) -> Tensor:
    """Crops ``(..., C, H, W)`` as a sample of each frame: ``(frames, crops, C, H, W)``."""
    joined = torch.stack([read_floats(part) for part in parts], -3)
    values = without_gaps(read_pixels(joined, (...,)))
    return _clipped(values.flatten(-3)).view(-1, *values.shape[-4:]).transpose(1, 2)


def _clipped(values: Tensor) -> Tensor:
    """A value that marks no data may lie anywhere, and would set the scale of its whole row."""
    low, high = values.amin(-1, True), values.amax(-1, True)
    above = values.where(values > low, high).amin(-1, True)
    below = values.where(values < high, low).amax(-1, True)
    values = values.clamp(2 * above - high, 2 * below - low).where(above < below, values)
    few = ordered(values[..., :: max(values.shape[-1] // 4000, 1)])
    low, high = few[..., few.shape[-1] // 10, None], few[..., -1 - few.shape[-1] // 10, None]
    reach = torch.where(high > low, WIDEST * (high - low), torch.inf)
    return values.clamp(low - reach, high + reach)
