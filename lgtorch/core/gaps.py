"""A first guess for missing samples."""

import torch
from torch import Tensor


def interpolate_gaps(y: Tensor, observed: Tensor) -> Tensor:
    """Join the observed samples of ``(B, N)`` signals by lines, and hold the outermost ones."""
    length = y.shape[-1]
    time = torch.arange(length, device=y.device)
    left = torch.where(observed, time, -1).cummax(-1).values
    right = torch.where(observed, time, length).flip(-1).cummin(-1).values.flip(-1)
    left, right = torch.where(left < 0, right, left), torch.where(right == length, left, right)
    known = torch.where(observed, y, 0)
    start, end = (known.gather(-1, side.clamp(0, length - 1)) for side in (left, right))
    return start + (end - start) * ((time - left).to(y.dtype) / (right - left).clamp(min=1))


def bridged(y: Tensor) -> Tensor:
    """``interpolate_gaps`` of signals that are NaN in their gaps."""
    observed = y.isnan().logical_not()
    return y if observed.all() else interpolate_gaps(y, observed)
