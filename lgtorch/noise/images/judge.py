"""Finding an image's noise with a shipped judge, in a bounded sample of its pixels."""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...models import shipped_on
from ...support.execution import full_precision
from .cells import CELL, describe_cells
from .flat_blocks import white_deviation
from .pixels import COARSE, PixelNoise

# This much growth of the variance across an image's range is not worth a transform.
NEGLIGIBLE_GROWTH = 0.05
# Nor is noise of under this share of the power of an image's usual detail worth a network.
NEGLIGIBLE_POWER = 1e-6
# Grain with no picture beneath it may be the subject, such as a ground surface. A picture shows in
# the means of blocks: their variance is above the grain's own, by a factor from here to there.
BLOCK, PICTURE = 16, (2.5, 6)


class Judgement(NamedTuple):
    """The likeliest ``noise``; its level at the sample's mean ``height`` lies in ``bounds``.

    ``span`` is the range of the sample's brightness, and ``colours`` says whether three channels
    are the colours of one picture.
    """

    noise: PixelNoise
    height: float = 0.0
    bounds: tuple[float, float] = (0.0, 0.0)
    span: float = 0.0
    colours: bool = False


def _all_grain(sample: Tensor, level: float, coarseness: float) -> float:
    """From 0 to 1: noise of that ``level`` is coarse, and there is nothing else."""
    if min(sample.shape[-2:]) < 2 * BLOCK:
        return 0.0
    ratio = float(F.avg_pool2d(sample / level, BLOCK).var()) * BLOCK**2
    return float(np.interp(ratio, PICTURE, (1, 0)) * np.interp(coarseness, (COARSE, 2), (0, 1)))


def judge_image(sample: Tensor, kind: str | None = None) -> Judgement:
    """The noise in ``(crops, C, H, W)``, of one channel or of three together.

    A ``kind`` of ``"counts"`` or ``"coloured"`` says that there is noise, which ends the doubt
    about its growth or about its level.
    """
    height, lowest = float(sample.mean()), float(sample.min())
    if min(sample.shape[-2:]) < CELL or not (sample.amax((2, 3)) > sample.amin((2, 3))).any():
        sigma = max(white_deviation(one) for one in sample.unbind(1))
        return Judgement(PixelNoise(sigma, dark=lowest), height, (sigma, sigma), colours=True)
    name = "judge" if sample.shape[1] == 1 else "judge-colour"
    with torch.no_grad(), full_precision(sample.device):
        cells = describe_cells(sample)
        verdict = shipped_on(name, sample.device)(*(one.flatten(0, 1)[None] for one in cells[:4]))
        extra = cells.base, cells.scale, cells.height.max() - cells.height.min(), cells.live.any()
        base, scale, span, live = torch.stack([one.to(sample.dtype) for one in extra]).tolist()
        numbers = torch.cat([one.flatten() for one in verdict]).tolist()
    variance, anchor, slope, growth, least, likeliest, most, coarseness, colours = numbers
    if not live:
        return Judgement(PixelNoise(0.0, dark=lowest), height)
    chosen = {None: likeliest, "counts": 0.0, "coloured": most}[kind]
    slope *= 1 if kind == "counts" else growth
    slope, coarseness = (
        max(slope - NEGLIGIBLE_GROWTH * variance / (span + 1), 0),
        math.exp(coarseness),
    )

    def noise_at(log_factor: float) -> PixelNoise:
        """In the judge's units first, as the squares of the image's own might leave the range."""
        factor = math.exp(log_factor)
        if factor * (variance + slope * span) < NEGLIGIBLE_POWER:
            return PixelNoise(0.0, dark=lowest)
        own = PixelNoise.through(anchor, factor * variance, factor * slope, coarseness, 0)
        return PixelNoise(scale * own.sigma, scale * own.gain, base + scale * own.dark, coarseness)

    if kind != "coloured" and sample.shape[1] == 1 and (found := noise_at(chosen)).sigma:
        less = 2 * math.log(1 - 0.99 * _all_grain(sample, found.level(height), coarseness))
        chosen, least = chosen + less, least + less
    noise, (low, high) = noise_at(chosen), (noise_at(one).level(height) for one in (least, most))
    return Judgement(noise, height, (low, high), scale * span, colours > 0)
