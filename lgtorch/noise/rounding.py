"""Quantisation error. Where a signal is slow beside its step, that is a staircase and not white."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.smoothing import smoothed
from .spectra import closed, known, ordered, standardised
from .white import quantisation

FEWEST_LEVELS = 5  # fewer are likelier a switch, or a count of states
HALVES = 2, 4, 8, 16, 32, 64, 128  # of the windows in which a dwell is looked for
SMOOTHING = 16
REACH = HALVES[-1] + 2 * SMOOTHING


def coarse_step(y: Tensor) -> Tensor:
    """``(B, 1)``: the step of readings that mostly repeat the last one; or else 0."""
    changes = closed(y).diff()
    sticks = 2 * (changes == 0).sum(1, keepdim=True) > known(changes)
    if not sticks.any():
        return torch.zeros_like(y[:, :1])
    unit, size = standardised(y)
    levels = 1 + (ordered(y).diff() > 0).sum(1, keepdim=True)
    return quantisation(unit)[0] * size * (sticks & (levels >= FEWEST_LEVELS))


def staircase_level(y: Tensor, step: Tensor) -> Tensor:
    """The σ of white noise that is as strong as the rounding error, where that has its power.

    The error has the variance ``step²/12``, and is independent only from one stair to the next. A
    stair lasts as long as the readings stay within one step of each other.
    """
    import os
    peaks, dwell = torch.stack([y, -y], 1).nan_to_num(-torch.inf), torch.zeros_like(y)
    for half, before in zip(HALVES, (0, *HALVES), strict=False):
        shift = half - before
        padded = F.pad(peaks, (shift, shift), value=-torch.inf)
        peaks = peaks.maximum(padded[..., : -2 * shift]) if before else peaks
        peaks = peaks.maximum(padded[..., 2 * shift :]) if before else F.max_pool1d(padded, 2 * shift + 1, 1)
        dwell = dwell + shift * (peaks.sum(1) < 1.5 * step)
    return float(os.environ.get("C",1)) * step * smoothed((dwell / 12).sqrt(), SMOOTHING)
