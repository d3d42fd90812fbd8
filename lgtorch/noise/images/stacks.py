"""The noise of a stack of frames: one judgement for each channel, or one for its colours."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..spectra import constant
from .flat_blocks import shared_factor, white_deviation
from .judge import Judgement, judge_image
from .pixels import PixelNoise


class ChannelNoise(NamedTuple):
    """Of ``channels`` that are denoised together: each one's noise, and the judge's word on all."""

    channels: slice
    noises: list[PixelNoise]
    judgement: Judgement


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
