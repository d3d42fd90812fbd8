"""Quantisation error. Where a signal is slow beside its step, that is a staircase and not white."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.smoothing import smoothed
from .spectra import closed, known, ordered, quantiles, standardised
from .white import quantisation

FEWEST_LEVELS = 5  # fewer are likelier a switch, or a count of states
JUMPS = 0.25  # the most of a reading's changes that are of more than one step
SELDOM = 0.05
SHIFTS = 1, 1, 2, 4, 8, 16, 32, 64
SMOOTHING = 16
REACH = sum(SHIFTS) + 2 * SMOOTHING


def coarse_step(y: Tensor) -> Tensor:
    """``(B, 1)``: the step of readings that mostly repeat the last one; or else 0.

    Exact values may do so too. But a counter never turns back, a setting jumps by several steps,
    and a programme holds each for the same time.
    """
    changes = closed(y).diff()
    moves = changes.abs() > 0
    sticks = 2 * moves.sum(1, keepdim=True) < known(changes)
    if not sticks.any():
        return torch.zeros_like(y[:, :1])
    unit, size = standardised(y)
    step, levels = quantisation(unit)[0] * size, 1 + (ordered(y).diff() > 0).sum(1, keepdim=True)
    turns = (changes > 0).any(1, keepdim=True) & (changes < 0).any(1, keepdim=True)
    jumps = (changes.abs() > 1.5 * step).sum(1, keepdim=True) > JUMPS * moves.sum(1, keepdim=True)
    times = torch.arange(changes.shape[1], dtype=y.dtype, device=y.device).where(moves, torch.nan)
    timed = quantiles(closed(times).diff(), (0, 1)).diff() <= 1
    return step * (sticks & (levels >= FEWEST_LEVELS) & turns & ~jumps & ~timed)


def is_held(y: Tensor) -> Tensor:
    """``(B, 1)``: whether values change only now and then, and are the same again at once."""
    changes = closed(y).diff()
    moves = changes.abs() > 0
    count, running = moves.sum(1, keepdim=True), (moves[:, 1:] & moves[:, :-1]).sum(1, keepdim=True)
    return (count < SELDOM * known(changes)) & (running <= JUMPS * count)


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
