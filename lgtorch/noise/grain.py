"""Grain: noise in an image that is coarser than a pixel, as from a colour sensor.

A denoiser must be told the noise at the frequencies where the image lies, and grain has more there
than the finest cosines show. So has texture, but it varies from place to place. Grain is as strong
in the very flattest blocks as in the usual ones, and levels off towards low frequencies.
"""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..dictionaries import dct
from ..support.execution import full_precision
from .spectra import median

BLOCK = 16
EDGES = 0.08, 0.18, 0.3, 0.4  # cycles a pixel: two bands, and where the fine cosines begin
FEWEST_BLOCKS = 60
# The most that the middle band's power may grow from the flattest blocks to the second quarter.
EVEN = 1.15
# A blur that leaves the middle band p times the power of the fine leaves the low about p^USUAL.
USUAL, MOST = 1.25, 1.5
# From the low band to zero it rises by this share of its rise from the middle band, in decibels.
BEYOND = 0.4
# What is stronger than a sensor's grain, or has over this share of the variance, may be the image.
STRONGEST, MOST_SHARE = 400, 0.8
FAINTEST = 1.1  # a photograph's own faint texture adds this much
# Strokes on flat paper are sparse: their median shows less than this share of their deviation.
INK = 0.7


class Grain(NamedTuple):
    """The power at low frequencies, if it is above 1: as ``seen``, and what is ``sure``."""

    seen: float = 1.0
    sure: float = 1.0


def measure_grain(parts: Tensor) -> Grain:
    """From ``(crops, H, W)`` of one channel, in float32, whose fine noise has deviation 1."""
    if min(parts.shape[1:]) < BLOCK:
        return Grain()
    blocks = F.unfold(parts[:, None], BLOCK, stride=BLOCK // 2).mT.flatten(0, 1)
    cosines = dct(BLOCK).float().to(parts.device)
    with full_precision(parts.device):
        powers = (cosines.T @ (blocks - blocks[:, :1]).view(-1, BLOCK, BLOCK) @ cosines).square()
    down, across = np.indices((BLOCK, BLOCK))
    band, odd = np.digitize(np.hypot(down, across) / (2 * BLOCK), EDGES), (down + across) % 2 == 1
    # Every other cosine judges how flat a block is, so that choosing does not lower the rest.
    chosen = [odd & (band < 3), ~odd & (band == 1), ~odd & (band == 2), band == 4]
    means = [powers[:, torch.from_numpy(own).to(parts.device)].mean(1) for own in chosen]
    busy, low, middle, fine, variances = torch.stack([*means, blocks.var(1)]).cpu().double().numpy()
    live = np.flatnonzero(fine > 0.05 * np.median(fine))
    if len(live) < FEWEST_BLOCKS:
        return Grain()
    flattest, following, *_ = np.array_split(live[np.argsort(busy[live])], 4)
    slow, usual, quick = (float(own[flattest].mean()) for own in (low, middle, fine))
    seen = min(slow, quick * max(usual / quick, 1) ** USUAL)
    if seen <= quick:
        return Grain()
    steps = blocks[torch.from_numpy(flattest).to(parts.device)].view(-1, BLOCK).diff()
    if median(steps.abs().view(1, -1)) / 0.6745 < INK * steps.std():
        return Grain()
    tolerance, fewest = EVEN * (usual / quick) ** 0.05, flattest[: len(flattest) // 4]
    even = [own[following].mean() < tolerance * own[fewest].mean() for own in (low, middle)]
    if not (even[1] and slow < EVEN * quick * (usual / quick) ** MOST):
        return Grain(max(seen, 1))
    if even[0]:  # it is grain too, and goes on rising as a blur's would
        seen = slow * max(slow / usual, 1) ** BEYOND
    if seen > STRONGEST or variances[flattest].mean() > MOST_SHARE * float(parts.var()):
        return Grain(max(seen, 1))
    sure = seen / (1 + len(flattest) ** -0.5)
    return Grain(max(seen, 1), sure if sure > FAINTEST else 1)
