"""A σ for each pixel, with networks that take one for a whole image.

They run at a few levels, and each pixel gets a mean of the results at the two nearest its own.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from ...support.samples import read_floats

STEP = math.sqrt(2)  # from one level to the next
WIDEST = 256  # the factor by which a σ may differ from the typical one; beyond, it counts as that
SAMPLED = 100, 100, 4, 4, 4  # values along each axis, from the last
LEFT = 0.4  # of the noise, in a result: a pixel with a lower σ than that is better as it is


def typical_sigma(sigmas: Any) -> float:
    """Of a map ``(..., H, W)``, from values all over it; 1 if none of those is above 0."""
    hops = [
        slice(None, None, side // most + 1)
        for side, most in zip(sigmas.shape[::-1], SAMPLED, strict=False)
    ]
    sample = read_floats(sigmas[..., *hops[::-1]])
    usable = sample[(sample > 0) & sample.isfinite()]
    return float(usable.median()) if len(usable) else 1.0


def at_own_levels(
    denoise: Callable[[Tensor, float], Tensor], frames: Tensor, ratios: Tensor | None
) -> Tensor:
    """``frames``, ``(B, C, H, W)``, whose σ are ``ratios`` times the typical one.

    ``denoise(frames, factor)`` removes noise of that factor times the typical σ.
    """
    if ratios is None:
        return denoise(frames, 1)
    bounded = ratios.clamp(1 / WIDEST, WIDEST)
    local = _neighbours(bounded).median(-1).values.mean(1, keepdim=True)
    # A pixel that is noisier than those around it is drawn to their mean, until it is as they are.
    weights = _neighbours(bounded**-2)
    means = (weights * _neighbours(frames)).sum(-1) / weights.sum(-1)
    even = means.lerp(frames, (local / bounded).clamp(max=1))
    places, result = local.log() / math.log(STEP), torch.zeros_like(frames)
    for place in range(math.floor(places.min()), math.ceil(places.max()) + 1):
        if (shares := (1 - (places - place).abs()).clamp(min=0)).any():
            result += shares * (denoise(even, STEP**place) - frames)
    return frames + result * (ratios / (LEFT * local)).clamp(max=1)


def _neighbours(values: Tensor) -> Tensor:
    """Each pixel and the eight around it, along a new last axis."""
    return F.pad(values, (1, 1, 1, 1), "replicate").unfold(2, 3, 1).unfold(3, 3, 1).flatten(4)
