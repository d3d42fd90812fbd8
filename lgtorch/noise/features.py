"""What the learned estimator sees of a signal: how its power is spread in each band.

Steady noise fills every moment and every frequency of a band alike, and a signal seldom does. So
the features are quantiles of the power, through short windows that find pauses and long ones that
see between tones. They belong to the shipped ``noise`` model, and cannot change without it.
"""

import torch
from torch import Tensor

from .spectra import constant, frequencies, moving_mean, pooling, powers, quantiles

# In cycles a sample: each a quarter above the last, and then evenly spaced.
BANDS = (*(0.05 / 1.25**k for k in range(18, 0, -1)), *(0.05 + k / 80 for k in range(37)))
WINDOWS = (16, 64, 256, 1024, 4096)
QUANTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.95)
MOST_FRAMES = 256  # more than these are not told apart, so that no length is unfamiliar
SILENCE = 1e-20  # of the variance


def band_features(y: Tensor) -> tuple[Tensor, Tensor]:
    """For ``(B, N)`` signals of deviation 1: ``(B, bands, features)``, and ``(B, bands)``.

    The second is each band's own log power, to which its features are relative.
    """
    seen = [_through(y, size) for size in WINDOWS]
    shortest, short = (values[..., QUANTILES.index(0.25)] for values, _ in seen[:2])
    reference = torch.where(seen[1][1][..., 0] >= 4, short, shortest).nan_to_num()
    features = [((reference - reference.mean(1, keepdim=True)).clamp(-20, 20) / 4)[..., None]]
    for values, count in seen:
        features.append((values - reference[..., None]).nan_to_num().clamp(-16, 24) / 3)
        features.append((count.float().clamp(max=MOST_FRAMES).log1p() / 3).expand_as(features[0]))
    return torch.cat(features, -1), reference


def _through(y: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Log powers ``(B, bands, statistics)`` through one window, and its number of whole frames."""
    power = powers(y, size) + SILENCE
    pool = pooling(frequencies(size, y), constant(BANDS, power))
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
