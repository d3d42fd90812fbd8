"""Filling gaps: a smooth first guess, and then a denoiser at falling levels, with momentum."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...layers import UnrolledADMM
from ...noise.spectra import quantiles

LEVELS = np.geomspace(0.2, 0.01, 20).tolist()  # for images from 0 to 1
MOMENTUM = 0.7
OUTLIERS = 0.002  # the share of pixels to either side that do not set the range


def inpainted(net: UnrolledADMM, frames: Tensor) -> Tensor:
    """``(B, C, H, W)`` with its NaN filled, except in a plane that has nothing else."""
    gaps, ends = frames.isnan(), quantiles(frames.flatten(1), [OUTLIERS, 1 - OUTLIERS])
    low, high = ends[..., None, None, None].unbind(1)
    known = ((frames - low) / (high - low)).nan_to_num(0).clamp(-1, 2).masked_fill(gaps, torch.nan)
    estimate = before = _interpolated(known).nan_to_num().to(net.atoms)
    missing = gaps.to(estimate.device)
    with torch.no_grad():
        for level in LEVELS:
            ahead, before = estimate + MOMENTUM * (estimate - before), estimate
            estimate = net(ahead, level, boundary="open").where(missing, estimate)
    fillable = gaps & ~gaps.flatten(2).all(2)[..., None, None]
    return (low + (high - low) * estimate.to(frames)).where(fillable, frames)


def _interpolated(frames: Tensor) -> Tensor:
    """Each gap gets the mean of the known pixels, at the finest scale that has any near it."""
    if max(frames.shape[2:]) == 1:
        return frames
    gaps = frames.isnan()
    sums, counts = (
        F.avg_pool2d(one, 2, ceil_mode=True) for one in (frames.nan_to_num(), (~gaps).to(frames))
    )
    coarse = F.interpolate(_interpolated(sums / counts), frames.shape[2:], mode="bilinear")
    return coarse.where(gaps, frames)
