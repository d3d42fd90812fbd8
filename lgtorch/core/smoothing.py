"""A wide moving mean that can be exported."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .geometry import Boundary, extend


def smoothed(rows: Tensor, width: int, boundary: Boundary = "open") -> Tensor:
    """The mean under a bell made of three boxes of ``width``, as far as the rows go.

    A box is summed by doubling, which unlike a running total loses no digits on a long signal.
    """
    shifts = 3 * [-(-width >> power) for power in range(1, (width - 1).bit_length() + 1)]
    half = sum(shifts) // 2
    sums, margins = torch.stack([rows, torch.ones_like(rows)]), (half, sum(shifts) - half)
    sums = F.pad(sums, margins) if boundary == "open" else extend(sums, *margins, boundary)
    for shift in shifts:
        sums = (sums[..., shift:] + sums[..., :-shift]) / 2
    return sums[0] / sums[1]


def taper(size: int, like: Tensor) -> Tensor:
    """A Hann window without its zeros. At a hop of half its size, the windows sum to 1."""
    time = torch.arange(size, dtype=like.dtype, device=like.device)
    return ((time + 0.5) * torch.pi / size).sin().square()
