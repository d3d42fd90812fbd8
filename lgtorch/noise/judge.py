"""What is noise? The ``noise`` model proposes, and ``noise-judge`` decides, by degrees."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..layers.estimator import Evidence
from ..models import shipped_on
from ..support.execution import full_precision
from .colour import on_grid, split
from .features import propose
from .profile import BINS, Profile
from .short import LONGEST, short_level
from .spectra import by_degrees, known, standardised

# Between two such chances, a decision passes smoothly from one side to the other.
EVEN = 0.3, 0.8
# The user is told which band was cleaned if the chance that it held signal, times the share of the
# deviation that went, is above this. Blinks can dwarf a signal, so that share is never nil.
WORTH_A_WORD, LEAST_STAKE = 0.035, 0.32
# The judge's own spectrum is the white floor, if their logarithms are no further apart than this.
# What more the proposal has is then a faint part of the signal, such as muscles in an ECG.
TINT = 0.1, 0.25
LAG = 64  # samples; that share is of the changes over this many, which drift hardly adds to
# What may be noise is reported as such if its deviation is this many times that of the sure part,
# and this many standard errors more.
NOTABLE, CAUTION = 1.25, 6
SHORT = 96  # of fewer samples, almost anything may be noise, and that is not worth saying
HANDOVER = 64, LONGEST  # samples, over which ``noise-short`` gives way to the other two models
FAINTEST = 1e-9  # of the deviation: the features show nothing fainter


class SignalNoise(NamedTuple):
    """Two profiles of steady noise; how much its log level seems to vary; the number of samples."""

    sure: Profile
    most: Profile
    spread: Tensor
    samples: Tensor

    @property
    def profile(self) -> Profile:
        """All that may be noise, with the sure part as its floor; or that alone, if it is most."""
        sure, most = self.sure, self.most
        doubtful = _fast_sigma(most) > (NOTABLE + CAUTION / self.samples.sqrt()) * _fast_sigma(sure)
        doubtful &= self.samples >= SHORT
        both = replace(sure, floor=sure.sigma, floor_shape=sure.shape, doubtful=doubtful)
        return replace(both, sigma=most.sigma, shape=most.shape).where(doubtful, sure)


def judge_signals(y: Tensor, floor: Tensor) -> SignalNoise:
    """Of ``(B, N)`` signals with NaN gaps, whose ``white_level`` is ``floor``, ``(B, 1)``."""
    y, size = standardised(y)
    unit_floor = (floor / size).nan_to_num(0, 0)
    proposal, white = propose(y, unit_floor), unit_floor.float().square()
    with torch.no_grad(), full_precision(y.device):
        own, odds = shipped_on("noise-judge", y.device)(proposal.features, proposal.reference)
        own, chance = on_grid(own), Evidence(*torch.cat(odds, 1).sigmoid().split(1, 1))

    # The proposal is the more exact, unless it is wrong. For white noise the floor is more so.
    overruled = _by_degrees(chance.too_high + chance.too_low)
    tint = (own / white.clamp(min=1e-30))[:, BINS // 100 :].log().abs().mean(1, keepdim=True)
    judged_white = _by_degrees(chance.white)
    is_white = judged_white.maximum(1 - by_degrees(tint, *TINT))
    sure = torch.lerp(torch.lerp(proposal.power, own, overruled), white, is_white)
    nothing_else = judged_white * _by_degrees(1 - 2 * chance.lookalike)
    most = torch.lerp(proposal.power.maximum(sure), sure, nothing_else)

    def profile(power: Tensor, flat: Tensor) -> Profile:
        plain, (sigma, shape) = Profile.white(floor), split(power, size)
        silent = sigma <= FAINTEST * size
        return plain.where((flat == 1) | silent, replace(plain, sigma=sigma, shape=shape))

    lag = min(LAG, y.shape[1] // 2)
    fast = (y[:, lag:] - y[:, :-lag]).square().nanmean(1, keepdim=True).nan_to_num(2) / 2
    stake = ((sure.mean(1, keepdim=True) - white) / fast).clamp(LEAST_STAKE**2, 1).sqrt()
    risky = chance.lookalike * stake > WORTH_A_WORD
    band = _band_above(sure, torch.maximum(2 * white, proposal.power / 20))
    safe = profile(sure, is_white)
    # A floor that may be the signal's own, as in a random walk, is better left alone.
    trust = 1 - 0.95 * _by_degrees(2 * chance.floor_too_high) * overruled.maximum(is_white)
    safe, long = replace(safe, sigma=safe.sigma * trust), by_degrees(known(y).float(), *HANDOVER)
    if (long < 1).any():
        short, own = (1 - long) * short_level(y), long * (safe.sigma / size).nan_to_num().float()
        sigma, shape = split((short + own * safe.shape.sqrt()).square(), size)
        plain = ~safe.coloured | (long == 0)
        mixed = Profile.white(size * (short + own)).where(
            plain, replace(safe, sigma=sigma, shape=shape)
        )
        safe = safe.where(long == 1, mixed)
    return SignalNoise(
        replace(safe, floor=safe.sigma, risky_band=band * risky * (long > 0)),
        profile(most, nothing_else),
        proposal.spread,
        known(y),
    )


def _by_degrees(chance: Tensor) -> Tensor:
    return by_degrees(chance, *EVEN)


def _band_above(power: Tensor, least: Tensor) -> Tensor:
    """``(B, 2)``: from where to where ``power`` is above ``least``, and not negligible."""
    above = (power > least) & (power > 0.05 * power.mean(1, keepdim=True))
    places = torch.linspace(0, 0.5, BINS, dtype=power.dtype, device=power.device)
    band = torch.stack([places.where(above, 0.5).amin(1), (places * above).amax(1)], 1)
    return band * above.any(1, keepdim=True)


def _fast_sigma(profile: Profile) -> Tensor:
    """Without drift, which nearly every recording has, and which is no reason for a word."""
    return profile.sigma * profile.shape[:, BINS // 100 :].mean(1, keepdim=True).sqrt()
