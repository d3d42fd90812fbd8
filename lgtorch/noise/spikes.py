"""Spikes: samples that their neighbours cannot explain."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.gaps import bridged
from ..core.geometry import extend
from .counts import few_counts
from .spectra import median, moving_mean, quantiles, squared, standardised
from .white import quantisation

WINDOW = 256
ROUNDS = 4  # each uncovers spikes that a larger one hid
REACH = ROUNDS * (WINDOW + 8)
SURPRISE = 4.8  # standard errors
TIP, SHOULDER = 0.75, 0.18  # of a peak's height, and of its first fall


def find_spikes(y: Tensor, counts: bool = False) -> Tensor:
    """Which samples of ``(B, N)`` signals with NaN gaps are spikes, up to three samples wide.

    A count or two is no spike, in a signal that looks like counts or is known to be ``counts``.
    """
    if y.shape[1] < 8:
        return torch.zeros_like(y, dtype=torch.bool)
    step, rounding = quantisation(standardised(y)[0])
    least = torch.where(few_counts(y).found | counts, 1.5 * step, 2 * rounding)
    unit = bridged(standardised(y)[0])
    spikes = torch.zeros_like(y, dtype=torch.bool)
    peaks = _shouldered(unit)
    for _ in range(ROUNDS):
        error, deviation = _interpolation_error(unit)
        size, sign, deviation = error.abs(), error.sign(), deviation.maximum(least)
        around = extend(unit, 4, 4, "open").unfold(1, 9, 1)
        before, after = around[..., :3], around[..., 6:]
        height = unit - median(torch.cat([around[..., :4], around[..., 5:]], -1))[..., 0]
        # A step is as hard to foretell, but stands above one side only, with a lopsided error.
        rises = unit - torch.stack([median(before), median(after)])[..., 0]
        clear = (rises * sign).amin(0) > torch.maximum(3.5 * deviation, 0.4 * size)
        even = F.pad(error[:, 2:] - error[:, :-2], (1, 1), value=torch.inf).abs() < 0.25 * size
        # Near steps, and a wide spike itself, raise the usual error; calm neighbours count too.
        low, high = torch.cat([before, after], -1).aminmax(dim=-1)
        usual = (2.4 * median(height.abs())).clamp(0.3 * deviation, deviation).maximum(least)
        limit = 3 * torch.maximum(high - low, usual)
        lone = rises.abs().amin(0) > limit
        size = size * ((size > SURPRISE * deviation) & (clear | even))
        size = torch.where(lone, size.maximum(height.abs()), size) * ~peaks
        found = (size > 1e-6) & (size >= F.max_pool1d(size[:, None], 7, 1, 3)[:, 0])
        # The samples beside a lone spike belong to it if they stand out too.
        for side in (-1, 1):
            flank = (around[..., 4 + side] - around[..., 4] + height) * height.sign()
            joined = F.pad(found & lone & (flank > limit), (side, -side))
            unit, spikes = unit - joined * height, spikes | joined
        unit = unit - found * torch.where(even & ~lone, error, height)
        spikes = spikes | found
    return spikes & y.isfinite()


def _shouldered(y: Tensor) -> Tensor:
    """The samples of peaks that come down by degrees on both sides, as a spike does not.

    A narrow line of a spectrum is such a peak.
    """
    around = extend(y, 4, 4, "open").unfold(1, 9, 1)
    sides = torch.stack([around[..., :4].flip(-1), around[..., 5:]])
    feet = sides[..., 2:].mean(-1)
    height, roughness = y - feet.mean(0), median((y - median(around)[..., 0]).abs())
    tops, rises = (y - feet) * height.sign(), (sides - feet[..., None]) * height.sign()[..., None]
    # On each side, the first sample that is no longer the tip, and the one after it.
    first = (rises[..., :2] >= TIP * tops[..., None]).cumprod(-1).sum(-1, keepdim=True)
    shoulder, beyond = (rises.gather(-1, first + step)[..., 0] for step in (0, 1))
    tips = (shoulder.amin(0) > 2.5 * roughness) & (shoulder.mean(0) > 5 * roughness)
    # Under a spike on a hill, the fall ends at once. Beside a wider tip, less of it is left.
    least = SHOULDER / (1 + first.sum(0)[..., 0])
    tips &= (shoulder - beyond).sum(0) > least * (tops - shoulder).sum(0)
    tips &= (shoulder > least / 2 * tops).all(0) & (rises[..., :3].amax(-1) <= tops).all(0)
    # No line falls faster than the Gaussian through its top three samples. A spike of three does.
    near = rises[..., 0].clamp(min=0) / tops
    bell = (tops * near**3 * near.flip(0)).sum(0).nan_to_num()
    tips &= bell - rises[..., 1].sum(0) < torch.maximum(0.6 * bell, 8 * roughness)
    # A tip shelters the samples on its flanks, but no spike that happens to be near.
    signs = torch.stack([height, -height], 1) > 0
    levels = torch.stack([y, -y], 1)
    highest = F.max_pool1d(levels.where(signs & tips[:, None], -torch.inf), 5, 1, 2)
    return (signs & (levels <= highest)).any(1)


def _interpolation_error(y: Tensor) -> tuple[Tensor, Tensor]:
    """Each sample less its best linear guess from the others, and the usual size of that.

    The guess suits the spectrum of each stretch, so loud tones and pulses are foretold too.
    """
    length, window = y.shape[1], torch.hann_window(WINDOW, dtype=y.dtype, device=y.device)
    after = WINDOW + -length % (WINDOW // 4)
    padded = extend(y, WINDOW, after, "open")
    cells = torch.stft(padded, WINDOW, WINDOW // 4, window=window, return_complex=True)
    power = moving_mean(squared(cells).mT, 5).mT / window.square().sum() + 1e-16
    # Filtered noise leaves bands so empty that any flicker there would pass for a spike.
    power = power + 0.3 * quantiles(quantiles(power, [0.25]).mT, [0.8])
    precision = (1 / power).mean(1, keepdim=True)
    error = torch.istft(cells / (power * precision), WINDOW, WINDOW // 4, window=window)
    deviation = F.interpolate(
        precision.rsqrt(), padded.shape[1] + 1, mode="linear", align_corners=True
    )
    return error[:, WINDOW:][:, :length], deviation[:, 0, WINDOW:][:, :length]


def plain_spikes(y: Tensor, sigma: Tensor) -> Tensor:
    """The height of the tallest spike that stands far out of calm surroundings: quick to find."""
    if y.shape[1] < 17:
        return torch.zeros_like(sigma)
    high, low = (sign * F.max_pool1d(sign * y[:, None], 7, 1)[:, 0] for sign in (1, -1))
    high, low = high[:, :-10].maximum(high[:, 10:]), low[:, :-10].minimum(low[:, 10:])
    height = (y[:, 8:-8] - (high + low) / 2).abs()
    found = (height > 3 * (high - low)) & (height > 8 * sigma)
    if found.any():
        found &= ~_shouldered(bridged(y))[:, 8:-8]
    return height.where(found, 0).amax(1, keepdim=True)
