"""Like treatment for the like channels of a recording.

Beside large blinks, one channel's brain waves look like an instrument's noise. The channels without
blinks show that they are not. So where channels have the same shape of spectrum and the judge
keeps it in some, it stays in all. No channel loses more than it would alone, and where the judge
agrees with itself, each has exactly its own result.
"""

import math
from dataclasses import replace

from torch import Tensor

from .colour import grid, in_bins, split
from .estimate import NoiseEstimate
from .spectra import by_degrees, frequencies, quiet_power, shares, standardised

MOST_CHANNELS = 256  # that are compared with one another
WINDOW, QUIET = 64, 0.25
NONE = 1e-14  # of the variance; a clock or a trigger has no background to compare
LOUDER = math.log(9), math.log(36)  # the powers of like channels are no further apart
UNLIKE = 0.35, 0.7  # the mean distance of two log spectra, once their levels are made equal
KEEPS_MORE = math.log(1.6), math.log(4)  # one channel loses this many times less of its power
ENOUGH_KEEP = 0.08, 0.25  # as a share of the like channels; a lone one may be misjudged


def background(y: Tensor) -> Tensor:
    """``(B, bins)``: the log power of ``(B, N)`` signals, had they only their quieter moments."""
    unit, size = standardised(y)
    quiet = quiet_power(unit, WINDOW, QUIET)
    return quiet.where(quiet > NONE, math.nan).log() + 2 * size.log()


def treated_alike(found: NoiseEstimate, backgrounds: Tensor) -> NoiseEstimate:
    """``found`` is the noise of each channel alone."""
    sure = found.spectrum
    power, most = (
        in_bins(one.shape, WINDOW)[:, 1:-1].log() + 2 * one.sigma.log()
        for one in (sure, found.most)
    )
    # A drifting noise has no one level that its background could be compared with.
    whole = most.where(found.drift.found, backgrounds)
    removed = (power - whole).float().nan_to_num().clamp(-20, 20)
    weights = power.float().softmax(1)[:, None]  # where a channel's noise lies

    def in_band(values: Tensor) -> Tensor:
        """``(B, B)``: for each channel, the mean over its noise of every channel's values."""
        return (weights * values).sum(-1)

    apart = (backgrounds[:, None] - backgrounds).float()
    louder = in_band(apart)
    alike = 1 - by_degrees(in_band((apart - louder[..., None]).abs()), *UNLIKE)
    alike = alike * (1 - by_degrees(louder.abs(), *LOUDER))
    # White noise is in no doubt, whatever lies beside it.
    noisy = (sure.sigma > 0) & ~found.counts.found
    alike = (alike * noisy * noisy.T * sure.coloured).nan_to_num()
    keepers = (alike * by_degrees(in_band(removed[:, None] - removed), *KEEPS_MORE)).nan_to_num()
    pull = by_degrees(keepers.sum(1, True) / alike.sum(1, True), *ENOUGH_KEEP).nan_to_num()
    if not pull.any():
        return found
    theirs = keepers @ removed / keepers.sum(1, keepdim=True)
    less = pull * (theirs - removed).nan_to_num().clamp(max=0)
    less = less @ shares(grid(less), frequencies(WINDOW, less))
    band = found.risky_band * (pull < 1)
    careful = replace(found, spectrum=split(sure.shape * less.exp(), sure.sigma), risky_band=band)
    return careful.where(pull > 0, found)
