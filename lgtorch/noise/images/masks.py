"""Regions that a mask, a registration or saturation set to one value. They have no noise."""

import torch
import torch.nn.functional as F
from torch import Tensor

SEEDS = (5, 5), (1, 25), (25, 1)  # windows that noise does not fill with one value
GROWTH = 4  # pixels, from those into the mask's corners
# Sparse counts leave such windows too, but the pixels that border on them are mostly lone specks.
MOST_SPECKS = 0.1


def mask_values(sample: Tensor) -> tuple[float, ...]:
    """Those of 0 and the extremes of ``(crops, C, H, W)`` whose regions are to stay."""
    values = torch.stack([sample.new_zeros(()), *sample.aminmax()])
    counts = torch.stack([(sample == value).all(1).sum() for value in values]).to(values)
    found = dict(zip(*torch.stack([values, counts]).tolist(), strict=True))
    return tuple(one for one, count in found.items() if not (count > 1 and _is_ground(sample, one)))


def masked(frames: Tensor, values: tuple[float, ...]) -> Tensor:
    """``(B, 1, H, W)``: the regions of ``(B, C, H, W)`` that have one of those ``values``."""
    equal = torch.zeros_like(frames[:, :1], dtype=torch.bool)
    for value in values:
        equal |= (frames == value).all(1, keepdim=True)
    if equal.sum() < SEEDS[0][0] * SEEDS[0][1]:
        return torch.zeros_like(equal)
    found = torch.zeros_like(equal)
    for window in SEEDS:
        found |= _dilated(~_dilated(~equal, window, beyond=True), window)
    for _ in range(GROWTH):
        found = equal & _dilated(found, (3, 3))
    return found


def _is_ground(sample: Tensor, value: float) -> bool:
    """Whether ``value`` is that of pixels which happened to count nothing."""
    equal = (sample == value).all(1, keepdim=True)
    border = _dilated(masked(sample, (value,)), (3, 3)) & ~equal
    specks = border & (F.avg_pool2d((~equal).float(), 3, 1, 1, divisor_override=1) <= 2)
    return bool(specks.sum() > MOST_SPECKS * border.sum())


def _dilated(mask: Tensor, window: tuple[int, int], beyond: bool = False) -> Tensor:
    for side in window:
        padded, mask = F.pad(mask.mT, (side // 2, side // 2), value=beyond), mask.mT.clone()
        for shift in range(side):
            mask |= padded[..., shift : shift + mask.shape[-1]]
    return mask
