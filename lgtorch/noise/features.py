"""What the two noise models see of a signal: how its power is spread in each band.

Steady noise fills every moment and every frequency of a band alike, and a signal seldom does. So
the features are quantiles of the power, through short windows that find pauses and long ones that
see between tones. The judge also sees the noise that was proposed, and its share of the whole.
They belong to the shipped ``noise`` and ``noise-judge`` models, and cannot change without them.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.gaps import bridged
from ..models import shipped_on
from ..support.execution import full_precision
from .colour import BANDS, GENTLE, on_grid, without_wander
from .spectra import (
    closed,
    constant,
    frames,
    frequencies,
    known,
    moving_mean,
    moving_sum,
    pooling,
    powers,
    quantiles,
)
from .white import without_stuck_stretches

WINDOWS = (16, 64, 256, 1024, 4096)
QUANTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.95)
MOST_FRAMES = 256  # more than these are not told apart, so that no length is unfamiliar
SILENCE = 1e-20  # of the variance


def spectrograms(y: Tensor, patched: Tensor | None = None) -> list[Tensor]:
    """Of ``(B, N)`` signals of deviation 1; or of ``patched``, where gaps spoil most frames."""
    sources = (y if patched is None else patched.where(_few_whole(y, size), y) for size in WINDOWS)
    return [powers(one, size) + SILENCE for one, size in zip(sources, WINDOWS, strict=True)]


def _few_whole(y: Tensor, size: int) -> Tensor:
    """``(B, 1)``: whether under a quarter of the samples lie in frames without a gap."""
    return 4 * size * known(frames(y, size, size).sum(-1)) < known(y)


def band_features(spectra: list[Tensor]) -> tuple[Tensor, Tensor]:
    """``(B, bands, features)``, and the log power ``(B, bands)`` to which they are relative."""
    seen = [_through(power) for power in spectra]
    shortest, short = (values[..., QUANTILES.index(0.25)] for values, _ in seen[:2])
    reference = torch.where(seen[1][1][..., 0] >= 4, short, shortest).nan_to_num()
    features = [((reference - reference.mean(1, keepdim=True)).clamp(-20, 20) / 4)[..., None]]
    for values, count in seen:
        features.append((values - reference[..., None]).nan_to_num().clamp(-16, 24) / 3)
        features.append((count.float().clamp(max=MOST_FRAMES).log1p() / 3).expand_as(features[0]))
    return torch.cat(features, -1), reference


class Proposal(NamedTuple):
    """The ``noise`` model's spectrum, and the judge's two inputs."""

    power: Tensor
    features: Tensor
    reference: Tensor


def propose(y: Tensor, floor: Tensor) -> Proposal:
    """For ``(B, N)`` signals of deviation 1, whose ``white_level`` is ``floor``, ``(B, 1)``."""
    short_gaps = (moving_sum(y.isfinite().float(), 2) > 0) & y.isnan()
    plain, patched = map(without_stuck_stretches, (y, bridged(y).where(short_gaps, y)))
    dense = _few_whole(y, WINDOWS[0])
    live = patched.where(dense, plain)
    spectra, floor = spectrograms(plain, patched), (floor.square() + SILENCE).log().float()
    own, reference = band_features(spectra)
    with torch.no_grad(), full_precision(y.device):
        proposed, spread = shipped_on("noise", y.device)(own, reference)
        power = without_wander(on_grid(proposed), live)
    reference = torch.where(spectra[0].isfinite().any(-1)[:, :1], reference, floor)
    total = (power.mean(1, keepdim=True) + SILENCE).log()
    levels = torch.stack([floor - reference, reference, proposed - reference, proposed - total], -1)
    overall = torch.cat([total, total - floor, 12 * spread[:, None]], 1)[:, None]
    features = [own, *(one.clamp(-24, 24) / 3 for one in (levels, overall))]
    features += [_shares(one, total) for one in spectra[1:]]
    features += [_roughness(plain, floor), (short_gaps & dense).float().mean(1)[:, None, None]]
    features = [one.expand(-1, len(BANDS), -1) for one in features]
    return Proposal(power, torch.cat(features, -1).nan_to_num(), reference)


def _roughness(y: Tensor, floor: Tensor) -> Tensor:
    """``(B, 1, statistics)``: differences, which show held readings and serve short signals."""
    y, statistics = F.pad(closed(y), (0, 4), value=torch.nan).float(), []
    for order in (1, 2, 3):
        squares = y.diff(order).square() + SILENCE
        sizes = torch.cat([quantiles(squares, (0.2, 0.5, 0.9)), squares.nanmean(1, True)], 1)
        statistics.append((sizes.log() - floor).clamp(-12, 18) / 3)
    length = known(y).float().clamp(1, MOST_FRAMES * 64).log() / 2 - 3
    return torch.cat([*statistics, floor.clamp(min=-24) / 4, length], 1)[:, None]


def _shares(power: Tensor, total: Tensor) -> Tensor:
    """``(B, 1, 2)``: the noise's log share of what this window sees, and of the slow part of it."""
    mean = power.nanmean(-1)
    slow = mean * (frequencies(2 * power.shape[1] + 2, power) < GENTLE)
    return (total - torch.stack([mean.mean(1), slow.mean(1)], 1).log()).clamp(-12, 6)[:, None] / 2


def _through(power: Tensor) -> tuple[Tensor, Tensor]:
    """Log powers ``(B, bands, statistics)`` through one window, and its number of whole frames."""
    size = 2 * power.shape[1] + 2
    pool = pooling(frequencies(size, power), constant(BANDS, power))
    by_bin = [quantiles(power, QUANTILES), power.nanmean(-1, keepdim=True)]
    if size <= 256:
        by_bin.append(quantiles(moving_mean(power, 3) + 0 * power, (0.03, 0.2)))
        # The frames that are quiet in all bands at once.
        loudness = power.log().mean(1, keepdim=True)
        quiet = loudness.mT <= quantiles(loudness, (0.2, 0.7)) + 1e-4
        by_bin.append(power.nan_to_num() @ (quiet.float() / quiet.sum(1, keepdim=True)))
    statistics = torch.cat(by_bin, -1)
    by_band = [pool.T @ statistics.log()]
    if size >= 256:  # the valleys between tones, and their peaks
        middle = torch.cat([by_bin[0][..., QUANTILES.index(0.5), None], by_bin[1]], -1)
        by_band += [-(pool.T @ middle.reciprocal()).log(), (pool.T @ middle[..., 1:]).log()]
    return torch.cat(by_band, -1), power[:, :1].isfinite().sum(-1, keepdim=True)
