"""The power spectral density of noise; and measuring one in samples of the noise alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as F
from torch import Tensor

from .rows import Rows
from .spectra import (
    constant,
    frequencies,
    known,
    median,
    moving_mean,
    moving_median,
    moving_sum,
    powers,
    shares,
    standardised,
)

BINS = 1025  # of a spectrum, from 0 to half the rate
# In cycles a sample: each a quarter above the last, and then evenly spaced.
BANDS = (*(0.05 / 1.25**k for k in range(18, 0, -1)), *(0.05 + k / 80 for k in range(37)))
ANCHOR, GENTLE = 0.015, 0.04  # cycles a sample
EXPLAINED = 2.3  # the most that the slowest power may be, over that of the noise
# Power this far below the peak is neither estimated well nor worth removing: 35 dB.
DEPTH = 10**-3.5
FEWEST_SAMPLES = 32
VALUES_AVERAGED = 96  # in each bin of a measured spectrum, whose error is then about a tenth


@dataclass(frozen=True)
class Spectrum(Rows):
    """``sigma``, ``(B, 1)``, is the deviation, and ``shape``, ``(B, BINS)``, has a mean of 1."""

    sigma: Tensor
    shape: Tensor

    @classmethod
    def white(cls, sigma: Tensor) -> "Spectrum":
        sigma = sigma.reshape(-1, 1)
        return cls(sigma, torch.ones_like(sigma, dtype=torch.float32).expand(-1, BINS))

    @cached_property
    def coloured(self) -> Tensor:
        return (self.shape != 1).any(1, keepdim=True)

    @cached_property
    def plateau(self) -> Tensor:
        """The shape's height where its power lies, drift and lines aside. White noise has 1."""
        fast = median(self.shape[:, BINS // 50 :].unfold(1, 31, 8))[..., 0]
        return fast.square().sum(1, keepdim=True) / fast.sum(1, keepdim=True)

    def colour(self, white: Tensor) -> Tensor:
        """White noise of deviation 1, ``(N,)`` or ``(B, N)``, in this shape."""
        length = white.shape[-1]
        bins = torch.arange(length // 2 + 1, device=white.device) * (2 * (BINS - 1) / length)
        gains = self.shape[:, bins.round().long()].sqrt()
        return torch.fft.irfft(torch.fft.rfft(white) * gains, length)


def on_grid(power: Tensor) -> Tensor:
    """The spectrum whose logarithms in ``BANDS`` are ``power``."""
    bands, places = constant(BANDS, power).log(), grid(power).log()
    # Flicker noise goes on rising below the lowest band, but no faster than 1/f.
    slope = ((power[:, 7:8] - power[:, :1]) / (bands[7] - bands[0])).clamp(-1, 0)
    return (power @ shares(places, bands) + slope * (places - bands[0]).clamp(max=0)).exp()


def without_wander(power: Tensor, y: Tensor) -> Tensor:
    """``power``, less any rise at low frequencies that may be the baseline of ``y``.

    A wandering baseline looks just like 1/f noise, but may well be signal. So the spectrum levels
    off, at ``ANCHOR`` behind a filter and sooner if not. A rise counts only as far as it continues
    the 1/f law above ``ANCHOR``: wholly if that explains all that is slow in ``y``, and in part if
    the law shows at far higher frequencies too.
    """
    places, near, far = grid(power), _at(power, ANCHOR), _at(power, 3 * ANCHOR)
    flicker = (2 * (near - far)).clamp(min=0).minimum(near)
    capped = torch.where(
        places < ANCHOR, power.minimum(near + flicker * (ANCHOR / places - 1)), power
    )
    slow = powers(y, 2048)[:, :3].nanmean(-1) / capped[:, 1:4]
    explained = slow.log().mean(1, keepdim=True) < math.log(EXPLAINED)
    top = power[:, -BINS // 3 :].mean(1, keepdim=True)
    # Too steep for 1/f noise with any white in it.
    filtered = (_at(power, GENTLE) > 2.6 * _at(power, 3 * GENTLE)) & (_at(power, GENTLE) > 7 * top)
    corner, height = torch.where(filtered, ANCHOR, GENTLE), near.where(filtered, _at(power, GENTLE))
    level = torch.where(places < corner, power.minimum(height), power)
    shows = power[:, BINS // 10 : BINS // 5].mean(1, keepdim=True) > 1.35 * top
    trust = torch.where(explained, 1, 0.3 * (shows & slow[:, :1].isfinite())) * ~filtered
    return level + trust.float() * (capped - level).clamp(min=0)


def _at(shape: Tensor, frequency: float) -> Tensor:
    """``(B, 1)``: a spectrum's value at ``frequency`` cycles a sample."""
    return shape[:, round(2 * (BINS - 1) * frequency), None]


def measured_spectrum(noise: Tensor) -> Spectrum:
    """That of ``(B, N)`` samples of noise, by Welch's method."""
    noise, size = standardised(noise)
    power = torch.ones(len(noise), BINS, dtype=torch.float32, device=noise.device)
    for window in (16, 64, 256, 1024, 2048):  # the longest that fits twice has the last word
        seen = powers(noise, window)
        count = known(seen[:, 0])
        finer = _smoothed(seen.nanmean(-1), count) @ shares(grid(power), frequencies(window, noise))
        power = torch.where(count >= (1 if window == 16 else 3), finer, power)
    return split(power, size)


def _smoothed(power: Tensor, count: Tensor) -> Tensor:
    """A mean of ``count`` periodograms, averaged over enough bins too. Its lines stay sharp."""
    bins, around = power.shape[1], moving_median(power, 12)
    lines = moving_sum((power > around * (1.5 + 12 / count.sqrt())).float(), 2) > 0
    smooth = broad = torch.where(lines, around, power)
    # Low frequencies get narrower windows, or a steep rise would be lost.
    widest = (VALUES_AVERAGED / count).minimum(torch.arange(1, bins + 1, device=power.device) / 4)
    for width in (width for width in (1, 2, 4, 8, 16, 32) if 8 * width <= bins + 1):
        smooth = torch.where(width <= widest, moving_mean(broad, width), smooth)
    return torch.where(lines, power.maximum(smooth), smooth)


def grid(like: Tensor) -> Tensor:
    """The frequencies of a shape. The first bin holds all that is slower than the second."""
    return torch.linspace(0, 0.5, BINS, dtype=torch.float32, device=like.device).clamp(
        min=1 / (8 * BINS)
    )


def split(power: Tensor, size: Tensor) -> Spectrum:
    """Into σ and a shape: a ``power`` whose unit is ``size²``."""
    power = power.maximum(
        DEPTH * moving_median(power[:, BINS // 50 :: 4], 4).amax(1, keepdim=True)
    ).clamp(min=1e-30)
    total = torch.trapezoid(power)[:, None] / (BINS - 1)
    return Spectrum(size * total.sqrt(), power / total)


def in_bins(shape: Tensor, size: int) -> Tensor:
    """A shape as a window of ``size`` sees it: ``(B, BINS) -> (B, size/2 + 1)``."""
    stride = 2 * (BINS - 1) // size
    mirrored = F.pad(shape, (stride - 1, stride - 1), "reflect")
    return mirrored.unfold(1, 2 * stride - 1, stride).mean(-1)
