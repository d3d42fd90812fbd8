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
from .spectra import standardised

# Between two such chances, a decision passes evenly from one side to the other.
EVEN = 0.3, 0.8
# The user is told which band was cleaned if the chance that it held signal, times the share of the
# deviation that went, is above this. Blinks can dwarf a signal, so that share is never nil.
WORTH_A_WORD, LEAST_STAKE = 0.035, 0.2
# What may be noise is reported as such if its deviation is this many times that of the sure part.
NOTABLE = 1.25


class Verdict(NamedTuple):
    """Two profiles of steady noise; and how much its log level seems to vary, ``(B, 1)``."""

    sure: Profile
    most: Profile
    spread: Tensor

    @property
    def profile(self) -> Profile:
        """All that may be noise, with the sure part as its floor; or that alone, if it is most."""
        sure, most = self.sure, self.most
        doubtful = _fast_sigma(most) > NOTABLE * _fast_sigma(sure)
        both = replace(sure, floor=sure.sigma, floor_shape=sure.shape, doubtful=doubtful)
        return replace(both, sigma=most.sigma, shape=most.shape).where(doubtful, sure)


def judge(y: Tensor, floor: Tensor) -> Verdict:
    """Of ``(B, N)`` signals with NaN gaps, whose ``white_level`` is ``floor``, ``(B, 1)``."""
    y, size = standardised(y)
    unit_floor = (floor / size).nan_to_num(0, 0)
    proposal, white = propose(y, unit_floor), unit_floor.float().square()
    with torch.no_grad(), full_precision(y.device):
        own, odds = shipped_on("noise-judge", y.device)(proposal.features, proposal.reference)
        own, chance = on_grid(own), Evidence(*torch.cat(odds, 1).sigmoid().split(1, 1))

    # The proposal is the more exact, unless it is wrong. For white noise the floor is more so.
    overruled = _by_degrees(chance.too_high + chance.too_low)
    low = own.mean(1, keepdim=True).minimum(white)
    level = torch.lerp(white, low, _by_degrees(chance.floor_too_high))
    is_white = _by_degrees(chance.white)
    sure = torch.lerp(torch.lerp(proposal.power, own, overruled), level, is_white)
    nothing_else = _by_degrees(1 - 2 * chance.lookalike)
    most = torch.lerp(proposal.power.maximum(sure), sure, nothing_else)

    def profile(power: Tensor, flat: Tensor) -> Profile:
        plain = Profile.white(floor * (level / white).nan_to_num().sqrt())
        sigma, shape = split(power, size)
        return plain.where((flat == 1) | (size == 0), replace(plain, sigma=sigma, shape=shape))

    stake = (sure.mean(1, keepdim=True) - level).clamp(min=LEAST_STAKE**2).sqrt()
    risky = chance.too_high * (1 - overruled) * (1 - is_white) * stake > WORTH_A_WORD
    return Verdict(
        replace(profile(sure, is_white), risky_band=_band_above(sure, white) * risky),
        profile(most, is_white * nothing_else),
        proposal.spread,
    )


def _by_degrees(chance: Tensor) -> Tensor:
    return ((chance - EVEN[0]) / (EVEN[1] - EVEN[0])).clamp(0, 1)


def _band_above(power: Tensor, white: Tensor) -> Tensor:
    """``(B, 2)``: from where to where ``power`` is well above ``white``, and not negligible."""
    above = (power > 2 * white) & (power > 0.05 * power.mean(1, keepdim=True))
    places = torch.linspace(0, 0.5, BINS, dtype=power.dtype, device=power.device)
    band = torch.stack([places.where(above, 0.5).amin(1), (places * above).amax(1)], 1)
    return band * above.any(1, keepdim=True)


def _fast_sigma(profile: Profile) -> Tensor:
    """Without drift, which nearly every recording has, and which is no reason for a word."""
    return profile.sigma * profile.shape[:, BINS // 100 :].mean(1, keepdim=True).sqrt()
