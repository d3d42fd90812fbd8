"""What the ``noise-level`` model sees of a signal. It cannot change without that model.

Differences of rising order are blind to ever steeper curves, and short spectra see between tones.
The height shows noise that grows with the signal.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..layers.level import FACTOR, SCALES
from .rows import Rows
from .spectra import median, powers

HOP = 4  # samples in a frame
COARSEST = HOP * FACTOR ** (SCALES - 1)
ORDERS = 1, 2, 4, 6, 10
WINDOW, BANDS = 2 * HOP * FACTOR, 5
FAINTEST = 1e-24  # of the squared range


class Features(NamedTuple):
    fine: Tensor
    coarse: Tensor
    present: Tensor


@dataclass(frozen=True)
class Scale(Rows):
    """The lowest sample, the range, and the usual roughness in units of the range."""

    low: Tensor
    size: Tensor
    roughness: Tensor


def scale_of(y: Tensor) -> Scale:
    low, high = y.nan_to_num(math.inf).amin(1, True), y.nan_to_num(-math.inf).amax(1, True)
    size = (high - low).where(high > low, 1)
    changes = difference((y - low) / size, 2).abs()
    roughness = median(changes.where(changes > FAINTEST**0.5, torch.nan)).nan_to_num(1)
    return Scale(low, size, roughness)


def level_features(y: Tensor, scale: Scale) -> Features:
    """Of ``(B, N)`` signals with NaN gaps, given the ``scale_of`` the whole."""
    low, size, roughness = scale.low, scale.size, scale.roughness
    y = F.pad((y - low) / size, (0, -y.shape[1] % COARSEST), value=torch.nan)

    def by_frame(values: Tensor) -> Tensor:
        return values.float().unflatten(-1, (-1, HOP)).nanmean(-1)

    differences = torch.stack([difference(y, order) for order in ORDERS], 1)
    power = by_frame((differences / roughness[..., None]).square())
    height, present = by_frame(y).clamp(0, 1)[:, None], by_frame(y.isfinite())[:, None]
    heights = 2 * height - 1, (height + 1e-4).log() / 3 + 1, (1.0001 - height).log() / 3 + 1
    faintness = (roughness.float().log() / 3 + 1.5)[..., None] * present
    fine = [_compressed(power), power.isfinite().float(), *heights, faintness, present]

    spectra = powers(F.pad(y / roughness, (WINDOW // 4, WINDOW // 4), value=torch.nan), WINDOW)
    bands = spectra.unflatten(1, (BANDS, -1))
    coarse = [_compressed(bands.amin(2)), _compressed(bands.mean(2)), bands[:, :1, 0].isfinite()]
    return Features(torch.cat(fine, 1).nan_to_num(), torch.cat(coarse, 1).nan_to_num(), present)


def difference(y: Tensor, order: int) -> Tensor:
    """Centred, and of norm 1. It is NaN where it would reach past an end."""
    padded = F.pad(y, (order // 2, order - order // 2), value=torch.nan)
    return padded.diff(order) / math.comb(2 * order, order) ** 0.5


def _compressed(power: Tensor) -> Tensor:
    return power.clamp(1e-6, 1e10).log() / 3
