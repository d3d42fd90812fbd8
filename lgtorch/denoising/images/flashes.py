"""Flashes: faint in each pixel, but plain in a cell's mean. ``volume`` takes them for noise."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...noise.spectra import by_degrees

CELLS = 2, 4  # pixels a side; a flash is looked for in weighted means of 5 × 5 of them
MEAN_DEVIATION = 19 / 81  # of such a mean of white noise
AROUND = 3  # frames to either side, whose median is the usual brightness
# In deviations of such a mean: how far a flash stands out, and how much of it was lost.
STANDS_OUT, LOST = (3.5, 4.5), (2, 3)
ROUNDS = 3  # of giving back the smoothed residual; each restores more of a flash's edge


def lost_flashes(noisy: Tensor, joined: Tensor) -> Tensor:
    """What ``joined`` lacks of the flashes in ``noisy``. Both are ``(D, H, W)``, in levels."""
    frames = torch.arange(len(noisy), device=noisy.device)
    steps = torch.arange(-AROUND, AROUND + 1, device=noisy.device)
    neighbours = (frames[:, None] + steps).clamp(0, len(noisy) - 1)
    residual, found = noisy - joined, torch.zeros_like(noisy)
    variance = residual.square().mean(0, keepdim=True)
    for cell in CELLS:
        # The level of a small bright cell is often misjudged, so its residual corrects that.
        local = _means(variance, cell) / _means(torch.ones_like(variance), cell)
        deviation = local.clamp(0.5, 2).sqrt() * MEAN_DEVIATION / cell
        seen, kept = (_means(one, cell) / deviation for one in (noisy, joined))
        height = seen - kept[neighbours].median(1).values
        faded = by_degrees(height.abs(), *STANDS_OUT)
        faded = faded * by_degrees((seen - kept) * height.sign(), *LOST)
        faded = F.interpolate(F.max_pool2d(faded, 5, 1, 2)[None], None, cell, "bilinear")[0]
        found = found.maximum(faded[:, : noisy.shape[1], : noisy.shape[2]])
    lost = torch.zeros_like(noisy)
    for _ in range(ROUNDS):
        lost += found * _means(residual - lost, 1)
    return lost


def _means(frames: Tensor, cell: int) -> Tensor:
    """Beyond the borders lie zeros, so that the means there are no noisier."""
    cells = F.pad(F.avg_pool2d(frames, cell, ceil_mode=True), (2, 2, 2, 2))
    return F.avg_pool2d(F.avg_pool2d(cells, 3, 1), 3, 1)
