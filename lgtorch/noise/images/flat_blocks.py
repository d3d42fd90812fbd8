"""What an image's flattest blocks say of its noise.

Its white floor is measured in their fine cosines. Which blocks are flat is judged from the other
cosines, whose noise is independent, so that the choice does not lower the estimate.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...dictionaries import dct
from ...support.execution import full_precision

BLOCK = 8
FLATTEST, FEWEST = 0.1, 30  # the share of the blocks that is measured, and their least number
# Fine detail alone raises the brightness's measure by up to the first factor, but not the second.
SHARED = 1.15, 1.3
SMALL_BLOCK = 6  # its pixels are few enough for a covariance to be measured in a small image
# Of that covariance, in rising order. In white noise the two differ only by chance.
EIGENVALUES = 4, 27
BEYOND_CHANCE = 0.45, 0.8  # in the logarithm of their ratio


class Floor(NamedTuple):
    """The ``deviation`` of white noise, at the ``height`` of the blocks that showed it."""

    deviation: float
    height: float


def white_deviation(crops: Tensor) -> float:
    """Of one channel, from ``(crops, H, W)``."""
    return white_floor(crops).deviation


def white_floor(crops: Tensor) -> Floor:
    """White noise cannot be above this. Fine detail may raise it."""
    low, high = (float(end) for end in crops.aminmax())
    sides = tuple(min(BLOCK, side) for side in crops.shape[1:])
    if high == low or sides[0] * sides[1] < BLOCK:
        return Floor(0.0, low)
    unit, hops = ((crops - low) / (high - low)).float(), tuple(max(side // 2, 1) for side in sides)
    blocks = F.unfold(unit[:, None], sides, stride=hops).mT.flatten(0, 1)
    with full_precision(unit.device):
        powers = ((blocks - blocks[:, :1]) @ dct(sides).float().to(unit.device)).square()
    first, finest = max(powers.shape[1] // 8, 1), powers.shape[1] * 9 // 16
    coarse = torch.cat([powers[:, 1:first], powers[:, first:finest:2]], 1)
    columns = coarse.mean(1), powers[:, finest:].mean(1), blocks.mean(1), *blocks.aminmax(dim=1)
    busy, fine, means, least, most = torch.stack(columns).cpu().double().numpy()
    # A blank or saturated block says nothing of the noise, unless there is little else.
    live, clipped = most > least, (most == 1) | (least == 0)
    sound = live & ~clipped if np.sum(live & ~clipped) > 0.15 * live.sum() else live
    if not sound.any():
        return Floor(0.0, low)
    share = min(max(FLATTEST, FEWEST / sound.sum()), 1)
    flat = sound & (busy <= np.quantile(busy[sound], share))
    # The limit is for the few that hold an edge or a hot pixel.
    variance = np.minimum(fine[flat], 3 * np.median(fine[flat]) or np.inf).mean()
    return Floor(
        (high - low) * float(variance) ** 0.5, low + (high - low) * float(means[flat].mean())
    )


def median_deviation(crops: Tensor) -> float:
    """Of white noise, from the median second difference. It serves where no block is flat."""
    finest = crops.diff(n=2, dim=1).diff(n=2, dim=2) / 6
    return float(finest.abs().median()) / 0.6745


def plainly_white(crops: Tensor) -> float:
    """From 0 to 1: the flattest blocks of ``(crops, H, W)`` hold white noise, and a simple picture.

    White noise fills every direction alike, while a slope, an edge or a lattice takes only a few.
    So most eigenvalues of the blocks' covariance are then equal.
    """
    unit = ((crops - crops.amin()) / (crops.amax() - crops.amin())).float()
    blocks = F.unfold(unit[:, None], SMALL_BLOCK, stride=SMALL_BLOCK // 2).mT.flatten(0, 1)
    blocks = blocks - blocks[:, :1]
    blocks = blocks - blocks.mean(1, keepdim=True)
    norms, size = blocks.norm(dim=1), SMALL_BLOCK**2
    live = int(norms.count_nonzero())
    if live < 2 * size:
        return 0.0
    count = min(max(int(FLATTEST * live), 4 * size), live)
    chosen = norms.where(norms > 0, torch.inf).topk(count, largest=False).indices
    flat = blocks[chosen] / norms[chosen, None]
    with full_precision(unit.device):
        covariance = (flat.T @ flat).cpu().double()
    low, high = torch.linalg.eigvalsh(covariance).clamp(min=1e-12)[list(EIGENVALUES)].tolist()
    chance = 2.4 * math.sqrt(size / count)  # by the law of Marchenko and Pastur
    return float(np.interp(math.log(high / low) - chance, BEYOND_CHANCE, (1, 0)))


def shared_factor(crops: Tensor, deviations: list[float]) -> float:
    """How much more noise the brightness of ``(crops, 3, H, W)`` has than its colours' own explain.

    Colours share their noise in a JPEG file, which keeps fine detail for the brightness alone.
    """
    summed = sum((crops[:, k] / deviations[k] for k in (1, 2)), crops[:, 0] / deviations[0])
    factor = white_deviation(summed) / 3**0.5
    return factor ** float(np.interp(factor, SHARED, (0, 1)))
