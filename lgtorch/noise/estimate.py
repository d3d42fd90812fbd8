"""Finding a profile, and deciding how much of it may be removed."""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.gaps import bridged
from .colour import in_bins, measured_spectrum, split
from .counts import few_counts, fit_counts, to_anscombe
from .judge import judge_signals
from .level import drifting, levelled, reference_spectrum, track_level
from .profile import Profile
from .spectra import by_degrees, known, quantiles, quiet_power, standardised
from .white import steep_slope, white_level, without_stuck_stretches

SHORTEST = 6  # samples; the noise of fewer is taken for white
WINDOW, QUIET = 64, 0.15  # samples; the share of moments, and of bands, that a signal leaves free


def find_profile(y: Tensor, kind: str | None) -> Profile:
    """The noise in ``(B, N)`` signals with NaN gaps. ``kind`` is as ``denoise``'s ``noise``."""
    white = Profile.white(white_level(y))
    if kind == "white" or y.shape[1] < SHORTEST:
        return white
    verdict = judge_signals(y, white.sigma)
    # First make the noise steady, if it is not; then judge its spectrum again.
    first = verdict.most
    profile = fit_counts(y, first, certain=kind == "counts")
    steady = to_anscombe(y, profile)
    flat = steady - steep_slope(steady) * torch.arange(y.shape[1], device=y.device)
    flat = flat - flat.nanmean(1, keepdim=True)
    live = without_stuck_stretches(flat)
    followed = drifting(live, first, verdict.spread)
    drifts = ~profile.counts & (first.sigma > 0) & (followed > 0)
    if drifts.any():
        reference, followed = reference_spectrum(first) * drifts, followed.where(drifts, 1)
        profile = replace(profile, reference_spectrum=reference, followed=followed)
        even = levelled(bridged(flat), track_level(live, profile))
        steady = even.masked_fill(y.isnan(), torch.nan).where(drifts, steady)
    found = verdict.most if kind else verdict.profile
    if (changed := profile.counts | drifts).any():
        verdict = judge_signals(steady, white_level(steady)[:, None])
        again = verdict.most if kind else verdict.profile
        level = profile.with_spectrum(again.sigma, again.shape)
        names = "gain", "zero", "span", "reference_spectrum", "followed"
        found = replace(again, **{name: getattr(level, name) for name in names}).where(
            changed, found
        )
    few = few_counts(y)
    return few.where(few.counts, found)


def measure_profile(noise: Tensor) -> Profile:
    """From ``(B, N)`` samples of the noise alone."""
    sigma, shape = measured_spectrum(noise)
    # Noise with heavy tails, such as rain, leaves more behind than its deviation would suggest.
    powers_4 = standardised(noise)[0] ** 4
    tails = powers_4.nanmean(1, keepdim=True).nan_to_num() / 3
    white = Profile.white(sigma * tails.sqrt().clamp(1, 1.1))
    # Nor does it keep its level, as an instrument's does. A click or chance is no sign of that.
    tails = powers_4.clamp(max=5**4).nanmean(1, keepdim=True).nan_to_num() / 3
    chance = 15 * (shape.square().mean(1, keepdim=True) / known(noise)).sqrt()
    leeway = (3 * (tails - 1) - chance).clamp(0, 0.5)
    return replace(white, shape=shape, leeway=leeway.to(sigma)).where(sigma > 0, white)


def as_loud_as_in(y: Tensor, profile: Profile) -> Profile:
    """Sampled noise, raised within its leeway to the level of the quietest bands of ``y``."""
    if not profile.leeway.any() or y.shape[1] < 4 * WINDOW:
        return profile
    unit, size = standardised(y)
    usual = quiet_power(without_stuck_stretches(unit), WINDOW, QUIET)
    shape = in_bins(profile.shape, WINDOW)[:, 1:-1]
    level = size * quantiles((usual / shape).where(shape > 0.1, torch.nan), [QUIET]).sqrt()
    # A narrow noise leaves no band that is sure to be free of the signal.
    wide = by_degrees((shape > 0.1).float().mean(1, keepdim=True), 0.15, 0.35)
    most = (1 + wide * profile.leeway) * profile.sigma
    sigma = level.nan_to_num().clamp(profile.sigma, most)
    raised = replace(profile, sigma=sigma, floor=sigma, leeway=most / sigma - 1)
    return raised.where(profile.leeway > 0, profile)


def confirmed_by(own: Profile, profile: Profile) -> Profile:
    """Noise that was found elsewhere, with as much more of it sure as a recording's ``own`` is.

    In a recording of the noise alone, the noise might be the signal. Beneath another, it is not.
    """
    least, found = (
        one.shape * (one.sigma / profile.sigma).square().float() for one in (profile.sure, own)
    )
    sigma, shape = split(found.clamp(least, profile.shape).nan_to_num(), profile.sigma)
    more = replace(profile, floor=sigma, floor_shape=shape, risky_band=own.risky_band)
    return more.where(profile.doubtful & (own.sigma > profile.floor * (1 + 1e-6)), profile)
