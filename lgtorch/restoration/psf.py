"""Point spread functions: checking a user's, and building one from its shape and width."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..support.checks import refuse_path

NEGLIGIBLE = 3e-4  # the share of the weight that may be cut from the borders of each axis


def as_psf(psf: Any) -> Tensor:
    """In float64 on the CPU, with a sum of 1, and without borders that are as good as empty."""
    refuse_path(psf, "psf")
    values = np.asarray(psf.detach().cpu().double() if isinstance(psf, Tensor) else psf)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"the psf must hold real numbers, got dtype {values.dtype}")
    if values.size == 0:
        raise ValueError("the psf is empty")
    if not 1 <= values.ndim <= 3:
        raise ValueError(f"the psf must have 1, 2 or 3 axes, and has shape {values.shape}")
    kernel = torch.from_numpy(np.array(values, np.float64, order="C"))
    if not kernel.isfinite().all():
        raise ValueError("the psf holds NaN or infinity")
    if kernel.sum().abs() <= 1e-6 * kernel.abs().sum():
        raise ValueError("the psf sums to 0, so it is no blur; for such a filter use lg.restore")
    for axis in range(kernel.ndim):
        kernel = _trimmed(kernel.movedim(axis, 0)).movedim(0, axis)
    return kernel / kernel.sum()


def _trimmed(kernel: Tensor) -> Tensor:
    """Cut alike at both ends of the first axis, so that its middle stays its origin."""
    weights = kernel.abs().reshape(len(kernel), -1).sum(1)
    outside = (weights + weights.flip(0)).cumsum(0)[: (len(kernel) - 1) // 2]
    cut = int((outside < NEGLIGIBLE * kernel.sum().abs()).sum())
    return kernel[cut : len(kernel) - cut]


def gaussian(deviations: Sequence[float]) -> Tensor:
    """With a deviation in samples for each axis."""
    kernel = torch.ones((), dtype=torch.float64)
    for deviation in deviations:
        kernel = kernel[..., None] * (-((_offsets(4 * deviation) / deviation) ** 2) / 2).exp()
    return kernel / kernel.sum()


def decay(time_constant: float) -> Tensor:
    """The response of a slow sensor, which starts at the origin and falls exponentially."""
    times = _offsets(8 * time_constant)
    kernel = (-times / time_constant).exp().where(times >= 0, 0)
    return kernel / kernel.sum()


def _offsets(reach: float) -> Tensor:
    return torch.arange(-math.ceil(reach), math.ceil(reach) + 1, dtype=torch.float64)
