"""The noise of a stack of frames: one judgement for each channel, or one for its colours."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...support.samples import read_pixels
from ..spectra import constant
from .flat_blocks import shared_factor, white_deviation
from .judge import Judgement, crops, judge_image
from .pixels import PixelNoise

SAMPLE, FRAME_SAMPLE = 640_000, 66_000  # pixels: of a stack, and to check each of its frames
MOST_FRAMES = 10
# A frame keeps its stack's level while that is within this factor of what the frame allows.
LEEWAY = 1.2
WIDEST = 1e4  # times the range of most pixels; beyond, float32 would round the noise away


class ChannelNoise(NamedTuple):
    """Of ``channels`` that are denoised together: each one's noise, and the judge's word on all."""

    channels: slice
    noises: list[PixelNoise]
    judgement: Judgement


def sample_of(stack: Any, frames: list[tuple[int, ...]], pixels: int) -> Tensor:
    """``(crops, C, H, W)`` from those ``frames`` of ``(..., C, H, W)``, to judge the noise by."""
    parts: list[Tensor] = []
    for frame in frames:
        planes, places = stack[frame], crops(stack.shape, pixels // len(frames), len(parts))
        parts += [read_pixels(planes, (slice(None), *place)) for place in places]
    return without_outliers(parts)


def without_outliers(parts: list[Tensor]) -> Tensor:
    """Crops ``(C, H, W)`` as a sample."""
    return torch.stack([_clipped(one) for one in torch.stack(parts).unbind(1)], 1)


def _clipped(values: Tensor) -> Tensor:
    """A value that marks no data may lie anywhere, and would set the scale of all the rest."""
    low, high = values.aminmax()
    above, below = values.where(values > low, high).amin(), values.where(values < high, low).amax()
    if above < below:
        values = values.clamp(2 * above - high, 2 * below - low)
    few = values.flatten()[:: max(values.numel() // 4000, 1)].sort().values
    low, high = few[len(few) // 10], few[-1 - len(few) // 10]
    reach = WIDEST * (high - low)
    return values.clamp(low - reach, high + reach) if reach > 0 else values


def spread_frames(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """A few frames from all over a stack of that ``shape``; more of them if they are small."""
    count = math.prod(shape[:-3])
    wanted = min(count, max(MOST_FRAMES, min(SAMPLE // math.prod(shape[-2:]), 10 * MOST_FRAMES)))
    numbers = ((np.arange(wanted) + 0.5) * count / wanted).astype(int)
    return [tuple(map(int, np.unravel_index(one, shape[:-3]))) for one in numbers]


def find_noise(
    sample: Tensor, kind: str | None, sigmas: list[float] | None, together: bool | None
) -> list[ChannelNoise]:
    """In ``(crops, C, H, W)``. Unless ``together`` is told, the judge says if they are colours."""
    channels = sample.shape[1]
    if kind == "white" and sigmas is None:
        sigmas = [_white(sample[:, k, None]) for k in range(channels)]
        if together is not False and channels == 3 and all(sigmas):
            together = together or _are_colours(sample, sigmas)
            factor = shared_factor(sample, sigmas) if together else 1
            sigmas = [factor * sigma for sigma in sigmas]
    if sigmas is not None:
        together = _are_colours(sample, sigmas) if together is None else together
        lowest = sample.amin((0, 2, 3)).tolist()
        each = [Judgement(PixelNoise(sigmas[k], dark=lowest[k])) for k in range(channels)]
    else:
        if together is not False and channels == 3 and (together or _may_be_colours(sample)):
            found = judge_image(sample, kind)
            if together or found.colours:
                return [ChannelNoise(slice(0, 3), [found.noise] * 3, found)]
        each = [judge_image(sample[:, k, None], kind) for k in range(channels)]
    if together:
        return [
            ChannelNoise(slice(0, channels), [one.noise for one in each], Judgement(each[0].noise))
        ]
    return [ChannelNoise(slice(k, k + 1), [one.noise], one) for k, one in enumerate(each)]


def for_frame(found: ChannelNoise, sample: Tensor, kind: str | None) -> tuple[ChannelNoise, float]:
    """A stack's noise for the frame with that ``sample``, and the factor that this took.

    It is 1 unless the frame rules that out. So like frames are treated alike, and a batch of
    unlike images still gets what each one needs.
    """
    sample = sample[:, found.channels]
    (own,) = find_noise(sample, kind, None, together=len(found.noises) > 1)
    if not all(noise.sigma for noise in found.noises):  # the stack's sample was blank
        return own._replace(channels=found.channels), math.inf if own.noises[0].sigma else 1
    height, level = own.judgement.height, found.noises[0].level(own.judgement.height)
    least, most = own.judgement.bounds if own.judgement.span else [own.noises[0].level(height)] * 2
    wanted = most / level if kind == "coloured" else min(max(1, least / level), most / level)
    # The leeway fades out, so that a frame which is far off gets just its own level.
    excess = abs(math.log(wanted or 1e-300)) / math.log(LEEWAY) - 1
    factor = wanted ** min(max(excess, 0), 1)
    return found._replace(noises=[noise.scaled(factor) for noise in found.noises]), factor


def are_alike(first: Tensor, second: Tensor) -> bool:
    """Whether two samples show much the same, once most of their noise is averaged out."""
    if min(first.shape[-2:]) < 16:
        return False
    pooled = (F.avg_pool2d(one, 4) for one in (first, second))
    a, b = ((one - one.mean((2, 3), keepdim=True)).flatten() for one in pooled)
    return bool(a @ b > 0.7 * a.norm() * b.norm())


def _white(sample: Tensor) -> float:
    """Small print has no flat blocks, but the judge knows it for what it is."""
    return min(white_deviation(sample[:, 0]), judge_image(sample).bounds[1])


def _may_be_colours(sample: Tensor) -> bool:
    """Not if it is grey that was saved as colour, or if a channel is blank."""
    grey = torch.equal(sample[:, 0], sample[:, 1]) and torch.equal(sample[:, 0], sample[:, 2])
    return not grey and bool((sample.amax((0, 2, 3)) > sample.amin((0, 2, 3))).all())


def _are_colours(sample: Tensor, sigmas: list[float]) -> bool:
    if not all(sigmas) or not _may_be_colours(sample):
        return False
    return judge_image(sample / constant(sigmas, sample)[:, None, None]).colours
