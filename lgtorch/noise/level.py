"""Noise whose level drifts with time, and how to make it steady."""

import math
from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor

from .colour import in_bins
from .profile import DRIFT_BINS, Profile
from .spectra import by_degrees, closed, frames, known, moving_sum, powers, quantiles
from .white import without_stuck_stretches

WINDOW = 2 * (DRIFT_BINS + 1)
BLOCK, HALF = 64, 4  # the level is found for each block, from twice HALF blocks to either side
ROUNDS = 2
REACH = (1 + ROUNDS) * (2 * HALF + 2) * BLOCK
# A bin with less of the noise than this share of the plateau may hold anything else instead.
WEAKEST = 0.03
EULER = 0.5772  # the mean logarithm of a periodogram lies this far below that of its mean
# Across each range, a drift goes from being ignored to being followed: the deviation of the log
# level; the same as the estimator sees it; and how well two bands agree on the level.
DRIFT, ESTIMATED, AGREEMENT = (0.12, 0.2), (0.26, 0.42), (0.55, 0.8)
# Samples. The level is averaged over as many, so in half of them it is taken to be steady.
SHORTEST = 1024
QUIET = 0.3  # the share of the frames that a signal is taken to leave alone
WIDEST = 20  # the level stays within this factor of the usual one


def reference_spectrum(profile: Profile, window: int = WINDOW) -> Tensor:
    """The shape in the bins of ``powers``, and 0 in those that hold too little noise."""
    shape = in_bins(profile.shape, window)[:, 1:-1]
    return shape * (shape >= WEAKEST * profile.plateau)


def track_level(y: Tensor, profile: Profile) -> Tensor:
    """The noise's deviation over ``sigma`` at each sample of ``(B, N)`` signals with NaN gaps.

    Louder noise raises every bin, and a signal only some, or only for a moment. So the level is the
    mean of the bins and the frames that do not stand out.
    """
    length, hop = y.shape[1], WINDOW // 2
    y = F.pad(y / profile.sigma, (hop // 2, hop // 2 + -length % BLOCK), value=torch.nan)
    power = powers(y, WINDOW) / profile.reference_spectrum[..., None]
    power = torch.where(power.isfinite() & (power > 1e-6), power, torch.nan)
    power = frames(power, BLOCK // hop, BLOCK // hop)
    present = power.isfinite().float()
    power = power.nan_to_num(1)

    by_bin = (_smooth(present * power.log()) / _smooth(present) + EULER).exp()
    level = quantiles(by_bin.mT, [0.3]).mT.nan_to_num(1)
    for _ in range(ROUNDS):
        trust = (8 * (1.6 * level / by_bin).log()).sigmoid().nan_to_num()
        ratio, weights = (power / level[..., None]).clamp(max=6), trust[..., None] * present
        loudness = (weights * ratio).sum(1, keepdim=True) / weights.sum(1, keepdim=True)
        calm = present * (6 * (2.2 - loudness)).sigmoid().nan_to_num()
        total, count = _smooth(calm * ratio * level[..., None]), _smooth(calm)
        by_bin, weight = total / count, (trust * count).sum(1, keepdim=True)
        level = ((trust * total).sum(1, keepdim=True) + level) / (weight + 1)
    level = level.sqrt().clamp(1 / WIDEST, WIDEST)
    if length < SHORTEST:
        level = (
            level.log().mean(-1, True).lerp(level.log(), max(2 * length / SHORTEST - 1, 0)).exp()
        )
    level = F.interpolate(level, scale_factor=BLOCK, mode="linear")[:, 0, :length]
    return torch.where(profile.drifts, level.to(y.dtype) ** profile.followed, 1)


def usual_level(y: Tensor, reference: Tensor) -> Tensor:
    """One level for all of ``(B, N)`` signals, ``(B, 1)``, in a few operations. 0 if it is unknown.

    Each bin's power is taken from its quieter frames. The bins that do not stand out are averaged.
    """
    y = closed(without_stuck_stretches(y))
    size = quantiles(y.diff().abs(), [0.75])
    by_bin = quantiles(powers((y - y[:, :1]) / size, WINDOW), [QUIET])[..., 0] / -math.log(
        1 - QUIET
    )
    by_bin = (by_bin / reference).where(reference > 0, torch.nan)
    trust = (8 * (1.6 * quantiles(by_bin, [0.3]) / by_bin).log()).sigmoid()
    level = (trust * by_bin).nansum(1, keepdim=True) / trust.nansum(1, keepdim=True)
    return (size * level.sqrt().clamp(max=3)).nan_to_num()  # clean steps have a size of 0


def drifting(y: Tensor, profile: Profile, spread: Tensor) -> Tensor:
    """From 0 to 1: the level drifts, given the estimator's ``spread`` of its logarithm.

    Speech, too, makes the tracked level rise and fall. So either the estimator must clearly agree
    with it, or two separate bands must agree with each other.
    """

    def tracked(bins: Tensor) -> Tensor:
        level = track_level(y, replace(profile, reference_spectrum=shape * bins))
        return (level.log() + 0 * y)[:, ::BLOCK]

    def deviation(values: Tensor) -> Tensor:
        return (values - values.nanmean(1, keepdim=True)).square().nanmean(1, keepdim=True).sqrt()

    shape = reference_spectrum(profile)
    place = (shape > 0).cumsum(1) / (shape > 0).sum(1, keepdim=True)
    seen = deviation(tracked(place > 0))
    seen = seen * (known(y) >= SHORTEST / 2)
    if not (seen > DRIFT[0]).any():
        return torch.zeros_like(seen)
    apart = deviation(tracked((place > 0.3) & (place <= 0.65)) - tracked(place > 0.65))
    confirmed = by_degrees(spread, *ESTIMATED) * by_degrees(1.5 * spread - seen, -0.25, 0.05)
    agreed = by_degrees(1 - apart / seen, *AGREEMENT)
    return (by_degrees(seen, *DRIFT) * confirmed.fmax(agreed)).nan_to_num()


def _smooth(values: Tensor) -> Tensor:
    """``(B, bins, blocks, frames) -> (B, bins, blocks)``, in a triangular window."""
    return moving_sum(moving_sum(values.sum(-1), HALF), HALF)


def levelled(y: Tensor, level: Tensor) -> Tensor:
    """``∫ dy / level``. Unlike ``y / level``, it keeps flat stretches flat at any height."""
    weight = 1 / level
    return y * weight - F.pad((y[:, :-1] * weight.diff()).cumsum(1), (1, 0))
