"""Quantisation error. Where a signal is slow beside its step, that is a staircase and not white."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.smoothing import smoothed
from .spectra import closed, known, ordered, standardised
from .white import quantisation

FEWEST_LEVELS = 5  # fewer are likelier a switch, or a count of states
SHIFTS = 1, 1, 2, 4, 8, 16, 32, 64
SMOOTHING = 16
REACH = sum(SHIFTS) + 2 * SMOOTHING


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
    """The σ of white noise that stands for the rounding error, at each sample.

    The error has the variance ``step²/12``, and is independent only from one stair to the next. A
    stair lasts as long as the readings stay within one step of each other.
    """
    peaks, dwell = torch.stack([y, -y], 1).nan_to_num(-torch.inf), torch.zeros_like(y)
    for shift in SHIFTS:  # each doubles the window in which ``peaks`` are the extremes
        padded = F.pad(peaks, (shift, shift), value=-torch.inf)
        peaks = peaks.maximum(padded[..., : -2 * shift]).maximum(padded[..., 2 * shift :])
        dwell = dwell + shift * (peaks.sum(1) < 1.5 * step)
    return step * smoothed((dwell / 12).sqrt(), SMOOTHING) / 2
