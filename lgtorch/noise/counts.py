"""Noise whose variance grows in step with the signal, and Anscombe's root that makes it steady."""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.smoothing import taper
from .anscombe import SHIFT, anscombe, inverse_anscombe
from .level import EULER, reference_spectrum
from .profile import Profile
from .spectra import (
    frames,
    known,
    median,
    moving_mean,
    ordered,
    powers,
    quantiles,
    standardised,
)
from .white import quantisation

WINDOW, GROUPS = 16, 10
# The variance has to grow by this factor, and fit a line this much better than a constant.
GROWTH, EVIDENCE = 1.8, 12
HALF = 64  # the root's bias is measured over twice this many samples to either side
REACH = 4 * HALF
FEW = 1.0  # counts a sample


def to_anscombe(y: Tensor, profile: Profile) -> Tensor:
    """``∫ dy / level(y)`` for the signals that are counts. Below ``zero`` it goes on as a line."""
    if not profile.counts.any():
        return y
    knee = _knee(profile)
    evened = anscombe((y - profile.zero) / profile.span / knee, 1.0)
    return torch.where(profile.counts, profile.span * knee.sqrt() * (evened + 2), y)


def from_anscombe(estimate: Tensor, y: Tensor, profile: Profile) -> Tensor:
    """The mean counts that ``estimate`` is the root of, given the noisy ``y`` with its NaN gaps.

    Where counts are too few for the inverse to be exact, the result is scaled to keep their local
    total.
    """
    knee, observed = _knee(profile), (y - profile.zero) / profile.span
    evened = estimate / profile.span / knee.sqrt() - 2
    height = knee * inverse_anscombe(evened, anscombe(observed / knee, 1.0), 1.0, _local)
    found, wanted = _local(height.clamp(min=0) + 0 * y), _local(observed).clamp(min=0)
    few = 1 / (1 + (found / (FEW * profile.gain / profile.span)) ** 2)
    ratio = (wanted / found).nan_to_num(1, 1).clamp(max=2)
    scaled = height * (1 + few * (ratio - 1))
    # Counts are never below their zero. A signal that is, as a signed rate, is left to the line.
    below = _local((observed / knee).clamp(max=0)).square().clamp(max=1)
    return profile.zero + profile.span * torch.lerp(scaled, height, below)


def _local(values: Tensor) -> Tensor:
    return moving_mean(moving_mean(values, HALF), HALF).nan_to_num()


def _knee(profile: Profile) -> Tensor:
    return torch.where(profile.counts, SHIFT * profile.gain / profile.span, 1)


def few_counts(y: Tensor) -> Profile:
    """White noise of counts, for signals that are often 0 and scatter as Poisson's law says."""
    unit, size = standardised(y)
    step, zero = quantisation(unit)[0] * size, ordered(y)[:, :1]
    counts = (y - zero) / step
    mean = counts.nanmean(1, keepdim=True)
    found = (step > 0) & ((counts < 0.5).sum(1, keepdim=True) > 0.05 * known(y))
    # For Poisson pairs, (a − b)²/(a + b) averages 1. In pulses it depends on the lag.
    for lag in (1, 2, 3):
        earlier, later = counts[:, :-lag], counts[:, lag:]
        scatter = ((later - earlier).square() / (later + earlier)).nanmean(1, keepdim=True)
        found &= (scatter - 1).abs() < 0.2
    # Lone marks would pass too, but they are never neighbours.
    pairs = (counts[:, 1:] * counts[:, :-1] > 0).sum(1, keepdim=True)
    found &= (pairs >= 3) & (counts > 1.5).any(1, keepdim=True)
    white = Profile.white(step * mean.sqrt())
    return replace(white, gain=step, zero=zero, span=step * mean).where(
        found, Profile.white(torch.zeros_like(step))
    )


def fit_counts(y: Tensor, profile: Profile, certain: bool) -> Profile:
    """``profile`` with the line that the variance follows, if one is seen or ``certain``."""
    unit, size = standardised(y)
    heights, variances, errors = _variance_by_height(unit, reference_spectrum(profile, WINDOW))
    lowest, highest = quantiles(heights, (0, 1)).split(1, 1)
    # Each candidate is how far below the lowest group the variance would reach 0.
    depths = (highest - lowest) * torch.logspace(-5, 3, 129, dtype=torch.float32, device=y.device)
    excess = variances[:, None] - ((heights - lowest)[:, None] + depths[..., None]).log()
    weights = errors[:, None] ** -2
    gains = quantiles(excess, [0.5])
    for _ in range(3):
        trust = weights / (1 + weights * (excess - gains).square() / 4)
        gains = (trust * excess).nansum(-1, keepdim=True) / trust.nansum(-1, keepdim=True)
    misfits = (2.5 * (weights * (excess - gains).square() / 4).log1p()).nansum(-1)
    misfit, best = misfits.min(1, keepdim=True)
    depth, gain = depths.gather(1, best), gains[..., 0].gather(1, best).exp()

    groups = known(heights)
    grows = (highest - lowest + depth > GROWTH * depth) & (groups >= 3)
    found = grows & (misfits[:, -1:] - misfit > (1 if certain else EVIDENCE))
    found &= certain | (misfit < 1.2 * groups)
    mean, span = y.nanmean(1, keepdim=True), (depth - lowest) * size
    fitted = replace(profile, gain=gain * size, zero=mean - span, span=span)
    found &= certain | _grows_throughout(y, fitted)
    if certain:  # where the signal is too flat to tell, counts start from 0
        positive = (ordered(y)[:, :1] >= 0) & (profile.sigma > 0)
        plain = replace(
            profile, gain=profile.sigma / mean * profile.sigma, zero=0 * mean, span=mean
        )
        profile = plain.where(positive, profile)
    return fitted.where(found & (span > 0), profile)


def _grows_throughout(y: Tensor, profile: Profile) -> Tensor:
    """Whether most high samples are as rough as counts would be. Sharp peaks roughen only a few."""
    level = ((moving_mean(y, 2)[:, 2:-2] - profile.zero) / profile.span).clamp(min=1e-6).sqrt()
    high, roughness = level > 1.3 * quantiles(level, [0.25]), y.diff(4).abs()
    seen, expected = (
        (median(values.where(high, torch.nan)) / median(values.where(~high, torch.nan))).log()
        for values in (roughness, level)
    )
    return seen > 0.65 * expected


def _variance_by_height(y: Tensor, shape: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Frames in groups by their mean: each group's height, log variance, and the latter's error."""
    power = (powers(y, WINDOW) / shape[..., None]).log()
    window = taper(WINDOW, y).square()
    height = (frames(y, WINDOW, WINDOW // 2) @ window / window.sum()).float()
    height = torch.where(power.amax(1) > -30, height, torch.nan)
    lowest, highest = quantiles(height, (0, 1)).split(1, 1)
    group = (((height - lowest) / (highest - lowest)).sqrt() * GROUPS).floor().clamp(max=GROUPS - 1)
    member = (group[..., None] == torch.arange(GROUPS, device=y.device)).float()
    count = member.sum(1)
    count = torch.where(count >= 4, count, torch.nan)
    by_bin = (power.nan_to_num(0, 0, 0) @ member).mT / count[..., None] + EULER
    by_bin = torch.where(shape[:, None] > 0, by_bin, torch.nan)
    # The signal adds to some bins, so only those near the lowest count.
    margin = 3.2 / count[..., None].sqrt() + 0.15
    variance = quantiles(by_bin, [0.15])
    for _ in range(2):
        trust = (4 * (variance + margin - by_bin) / margin).sigmoid()
        variance = (trust * by_bin).nansum(-1, keepdim=True) / trust.nansum(-1, keepdim=True)
    error = (3 / (count * trust.nansum(-1)) + 0.01).sqrt()
    return (height.nan_to_num()[:, None] @ member)[:, 0] / count, variance[..., 0], error
