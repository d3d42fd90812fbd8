"""Finding a profile, and deciding how much of it may be removed."""

import math
from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.gaps import bridged
from ..support.samples import EXCERPT_STRIDE
from .colour import GENTLE, at, blind_spectrum, measured_spectrum
from .counts import few_counts, fit_counts, rooted
from .features import BANDS
from .hum import strongest_line
from .level import drifting, levelled, track_level, yardstick
from .profile import BINS, Profile
from .spectra import constant, frames, known, moving_sum, standardised
from .white import steep_slope, white_level, without_stuck_stretches

SHORTEST = 96  # samples in whole frames; the noise of a shorter signal is taken for white
SHORTEST_DRIFT = 1024
# How far, in the mean logarithm, a spectrum may stray from the white level and count as white.
TINT = 0.12
BACKGROUND = 0.0035  # of the variance
# Noise that was found blind is removed up to this share of the variance, drift and hum aside.
MOST_SHARE = 0.15
# Tones cannot be told from noise in a shorter unbroken stretch, so the share shrinks with it.
SURE_FROM = 300
SLOWEST = 1 / 1500  # cycles a sample; what is slower is drift


def find_profile(y: Tensor, kind: str | None) -> Profile:
    """The noise in ``(B, N)`` signals with NaN gaps. ``kind`` is as ``denoise``'s ``noise``."""
    white = Profile.white(white_level(y))
    if kind == "white":
        return white
    few = few_counts(y) if y.shape[1] > 2 else white
    if y.shape[1] < SHORTEST:
        return few.where(few.counts, white)
    first, spread = _steady(y, white.sigma, kind)
    profile = fit_counts(y, first, certain=kind == "counts")
    drifts = ~profile.counts & (known(y) >= SHORTEST_DRIFT) & (first.sigma > 0)
    steadied = rooted(y, profile)
    if drifts.any():
        flat = steadied - steep_slope(steadied) * torch.arange(y.shape[1], device=y.device)
        flat = flat - flat.nanmean(1, keepdim=True)
        live = without_stuck_stretches(flat)
        drifts &= drifting(live, first, spread)
    if drifts.any():
        profile = replace(profile, yardstick=yardstick(first) * drifts)
        steadied = steadied.where(
            ~drifts, levelled(bridged(flat), track_level(live, profile)) + 0 * y
        )
    changed = profile.counts | drifts
    if changed.any():
        again, _ = _steady(steadied, white_level(steadied)[:, None], kind)
        # The yardstick stays the same in the signal's units.
        stick = profile.yardstick * (first.sigma / again.sigma).square().float().nan_to_num(0, 0)
        again = replace(profile, sigma=again.sigma, shape=again.shape, yardstick=stick)
        profile = again.where(changed, profile)
    unlike = profile.coloured | drifts
    profile = replace(profile, floor=white.sigma, doubtful=unlike & (kind is None))
    return few.where(few.counts, profile)


def _steady(y: Tensor, floor: Tensor, kind: str | None) -> tuple[Profile, Tensor]:
    """The noise at its usual level, and how much that level varies."""
    # Where gaps are so dense that little is whole, short ones are bridged. That tints white noise.
    bridge = (4 * _whole(y) < known(y)) & _beside_a_sample(y) & y.isnan()
    bridged_share = bridge.sum(1, keepdim=True) / known(y)
    y = torch.where(bridge, bridged(y), y)
    (sigma, shape, spread), whole = blind_spectrum(y), _whole(without_stuck_stretches(y))
    bins = (2 * (BINS - 1) * constant(BANDS[8:], shape)).round().long()
    tint = (shape[:, bins] * (sigma / floor).square()).log().abs().mean(1, keepdim=True)
    seen = (whole >= SHORTEST) & (floor > 0)
    coloured = seen & (tint > TINT + 5 / whole.sqrt() + bridged_share)
    if kind is None:
        coloured &= ~_is_background(shape * (sigma / floor).square(), floor / standardised(y)[1])
    white = Profile.white(floor)
    return replace(white, sigma=sigma, shape=shape).where(coloured, white), spread * seen


def _is_background(power: Tensor, floor: Tensor) -> Tensor:
    """Whether a spectrum is white noise over no more than a recording's own faint background.

    ``power`` is in units of the white floor's, and ``floor`` in those of the recording's deviation.
    """
    whole, fast = (part.mean(1, keepdim=True) for part in (power, power.minimum(at(power, GENTLE))))
    flat = (at(power, 0.3) / at(power, 0.45)).log().abs() < 0.25
    faint = ((fast - 1) * floor**2 < BACKGROUND) & ((whole - 1) * floor**2 < 3 * BACKGROUND)
    return flat & ((whole < 1.19) | faint & (fast < 3.2) & (whole < 6))


def _whole(y: Tensor) -> Tensor:
    """How many samples lie in short frames without a gap."""
    return 16 * known(frames(y, 16, 16).sum(-1))


def measure_profile(noise: Tensor) -> Profile:
    """From ``(B, N)`` samples of the noise alone."""
    sigma, shape = measured_spectrum(noise)
    # Noise with heavy tails, such as rain, leaves more behind than its deviation would suggest.
    tails = (standardised(noise)[0] ** 4).nanmean(1, keepdim=True).nan_to_num() / 3
    white = Profile.white(sigma * tails.sqrt().clamp(1, 1.1))
    return replace(white, shape=shape).where(sigma > 0, white)


def with_caution(profile: Profile, y: Tensor) -> tuple[Profile, Tensor]:
    """What may be removed from ``y``, and the deviation of what was spared, or 0.

    Some signals, such as an EEG, look just like coloured noise, and no estimator can tell them from
    it. But they make up much of their recording, and an instrument's noise seldom does.
    """
    if not profile.doubtful.any():
        return profile, torch.zeros_like(profile.sigma)
    spared = profile.doubtful & (
        share_of(profile, y) > MOST_SHARE * (_longest_stretch(y) / SURE_FROM).clamp(max=1)
    )
    return Profile.white(profile.floor).where(spared, profile), profile.sigma * spared


def _longest_stretch(y: Tensor) -> Tensor:
    """The most samples in a row with no gap among them that is too long to bridge."""
    time, bridgeable = torch.arange(y.shape[1], device=y.device), _beside_a_sample(y)
    return (time - torch.where(bridgeable, -1, time).cummax(1).values).amax(1, keepdim=True)


def _beside_a_sample(y: Tensor) -> Tensor:
    return moving_sum(y.isfinite().float(), 2) > 0


def share_of(profile: Profile, y: Tensor) -> Tensor:
    """The noise's share of the variance of ``y``, with drift and mains hum left out of both."""
    y, size = standardised(y)
    line = strongest_line(y)
    variance = _without_drift(y).square().nanmean(1, keepdim=True)
    variance = variance - line.power * (line.frequency > 0.04)
    fast = profile.shape[:, 2:].mean(1, keepdim=True)
    return fast * (profile.sigma / size).square() / variance.clamp(min=1e-30)


def _without_drift(y: Tensor) -> Tensor:
    """Each block of an excerpt, less a polynomial that can follow periods down to the slowest."""
    size = -(-y.shape[1] // -(-y.shape[1] // EXCERPT_STRIDE))
    blocks = F.pad(y, (0, -y.shape[1] % size), value=torch.nan).reshape(len(y), -1, size, 1)
    angles = torch.linspace(-1, 1, size, dtype=y.dtype, device=y.device).acos()
    degrees = torch.arange(2 + round(1.2 * math.pi * size * SLOWEST), device=y.device)
    basis = (angles[:, None] * degrees).cos() * blocks.isfinite()
    gram = basis.mT @ basis + 1e-4 * (degrees[:, None] == degrees)
    weights = torch.linalg.solve_ex(gram, basis.mT @ blocks.nan_to_num()).result
    return (blocks - basis @ weights).flatten(1)
