"""How a frame's noise differs from its stack's, and whether two frames show the same."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from ..spectra import quantiles
from .cells import CELL
from .pixels import PixelNoise
from .sampling import FRAME_SAMPLE, SAMPLE, sample_of, spread_frames
from .stacks import ChannelNoise, find_noise

# A frame keeps its stack's level while that is within this factor of what the frame allows.
LEEWAY = 1.2


def fine_detail(samples: Tensor) -> Tensor:
    """Of each frame of ``(B, crops, C, H, W)``: the size of the finest detail in its flatter cells.

    It follows the noise, and is far cheaper than the judge, which only unlike frames then need.
    """
    for axis in (3, 4):
        samples = samples.diff(dim=axis) if samples.shape[axis] > 1 else samples
    sides = [min(CELL, side) for side in samples.shape[3:]]
    cells = F.avg_pool2d(samples.abs().mean(2), sides).flatten(1)
    return quantiles(cells.where(cells > 0, torch.nan), [0.25])[:, 0].nan_to_num()


def usual_detail(found: ChannelNoise, sample: Tensor, kind: str | None) -> float:
    """That of the usual crop of a stack's ``sample``; 0 if such crops lack the stack's noise."""
    details = fine_detail(sample[:, None])
    nearest = (details - details.median()).abs().argsort()
    count = min(FRAME_SAMPLE // math.prod(sample.shape[2:]), len(sample) // 2)
    _, factor = for_frame(found, sample[nearest[: max(count, 1)]], kind, 1)
    return float(details.median()) if factor == 1 else 0.0


def unlikeness(value: float, usual: float) -> float:
    """From 0 to 1. The leeway fades out, so that a frame which is far off gets its own level."""
    if not (value and usual):
        return float(value != usual)
    return min(max(abs(math.log(value / usual)) / math.log(LEEWAY) - 1, 0), 1)


def for_frame(
    found: ChannelNoise, sample: Tensor, kind: str | None, weight: float
) -> tuple[tuple[PixelNoise, ...], float]:
    """A stack's noise for the frame with that ``sample``, and the factor that this took.

    It is 1 unless the frame rules that out. So like frames are treated alike, and a batch of
    unlike images still gets what each one needs. The frame's word counts by that ``weight``.
    """
    colours = len(found.noises) == 3
    (own,) = find_noise(sample if colours else sample[:, :1], kind, None, together=colours)
    if not all(noise.sigma for noise in found.noises):  # the stack's sample was blank
        noises = own.noises if colours else own.noises * len(found.noises)
        return tuple(noises), math.inf if own.noises[0].sigma else 1
    height, level = own.judgement.height, found.noises[0].level(own.judgement.height)
    least, most = own.judgement.bounds if own.judgement.span else [own.noises[0].level(height)] * 2
    wanted = most / level if kind == "coloured" else min(max(1, least / level), most / level)
    factor = wanted ** min(unlikeness(wanted, 1), weight)
    return tuple(noise.scaled(factor) for noise in found.noises), factor


def neighbours_likeness(stack: Any) -> float:
    """The correlation of neighbours in ``(..., D, C, H, W)``, with most noise averaged out."""
    if len(stack.shape) < 4 or stack.shape[-4] < 2 or min(stack.shape[-2:]) < 16:
        return 0.0
    frames = spread_frames(stack.shape)[::4]
    firsts = [(*one[:-1], min(one[-1], stack.shape[-4] - 2)) for one in frames]
    both = firsts, [(*one[:-1], one[-1] + 1) for one in firsts]
    pooled = (F.avg_pool2d(sample_of(stack, own, SAMPLE), 4) for own in both)
    a, b = ((one - one.mean((2, 3), keepdim=True)).flatten() for one in pooled)
    return float((a @ b / (a.norm() * b.norm())).nan_to_num())
