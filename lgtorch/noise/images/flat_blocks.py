"""The deviation of an image's white noise, measured in the fine cosines of its flattest blocks.

Which blocks are flat is judged from the other cosines, whose noise is independent, so that the
choice does not lower the estimate.
"""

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


def white_deviation(crops: Tensor) -> float:
    """Of one channel, from ``(crops, H, W)``."""
    low, high = (float(end) for end in crops.aminmax())
    sides = tuple(min(BLOCK, side) for side in crops.shape[1:])
    if high == low or sides[0] * sides[1] < BLOCK:
        return 0.0
    unit, hops = ((crops - low) / (high - low)).float(), tuple(max(side // 2, 1) for side in sides)
    blocks = F.unfold(unit[:, None], sides, stride=hops).mT.flatten(0, 1)
    with full_precision(unit.device):
        powers = ((blocks - blocks[:, :1]) @ dct(sides).float().to(unit.device)).square()
    first, finest = max(powers.shape[1] // 8, 1), powers.shape[1] * 9 // 16
    coarse = torch.cat([powers[:, 1:first], powers[:, first:finest:2]], 1)
    columns = torch.stack([coarse.mean(1), powers[:, finest:].mean(1), *blocks.aminmax(dim=1)])
    busy, fine, least, most = columns.cpu().double().numpy()
    # A blank or saturated block says nothing of the noise, unless there is little else.
    live, clipped = most > least, (most == 1) | (least == 0)
    sound = live & ~clipped if np.sum(live & ~clipped) > 0.15 * live.sum() else live
    if not sound.any():
        return 0.0
    share = min(max(FLATTEST, FEWEST / sound.sum()), 1)
    fine = fine[sound & (busy <= np.quantile(busy[sound], share))]
    # The limit is for the few that hold an edge or a hot pixel.
    return (high - low) * float(np.minimum(fine, 3 * np.median(fine) or np.inf).mean()) ** 0.5


def shared_factor(crops: Tensor, deviations: list[float]) -> float:
    """How much more noise the brightness of ``(crops, 3, H, W)`` has than its colours' own explain.

    Colours share their noise in a JPEG file, which keeps fine detail for the brightness alone.
    """
    summed = sum((crops[:, k] / deviations[k] for k in (1, 2)), crops[:, 0] / deviations[0])
    factor = white_deviation(summed) / 3**0.5
    return factor ** float(np.interp(factor, SHARED, (0, 1)))
