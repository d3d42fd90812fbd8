"""Stripes: an offset for each column or each row, as a sensor's amplifiers add.

The step from one column to the next, taken over all rows, shows the offsets and little of a
picture. They are white from column to column, and a picture's own profile is not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..spectra import by_degrees, quantiles

SHORTEST = 16  # pixels a side
CHANCE = 16  # over the root of the steps' number: how far chance moves the log of their power
PICTURE = 2.5  # the factor by which a picture's long lines and edges may raise that power
FAINT = 0.4, 0.7  # of the pixels' own noise: fainter stripes go as part of it, and stronger stay
NEGLIGIBLE = 0.002  # of the range
EDGE = 3, 5  # deviations of a step, from which on it is an edge of the picture
NEIGHBOURS = 6  # frequencies to either side, over which the power of a profile is averaged
EXCESS = 2  # times the stripes' power; a profile's fluctuates up to that


class Stripes(NamedTuple):
    """The ``deviation`` of the offsets of ``"rows"`` or ``"columns"``, and the ``share`` to go."""

    of: str
    deviation: float
    share: float


def find_stripes(planes: Tensor, told: bool) -> tuple[Stripes, ...]:
    """In ``(crops, H, W)``. Unless it was ``told`` that there are some, they must be plain."""
    extent = float(planes.amax() - planes.amin())
    if min(planes.shape[1:]) < SHORTEST or not extent:
        return ()
    found, planes = [], ((planes - planes.amin()) / extent).float()
    for of, own in ("columns", planes), ("rows", planes.mT):
        steps, spreads = _steps(own[:, : own.shape[1] // 2 * 2].unflatten(1, (2, -1)))
        first, second = steps.unbind(1)  # of the upper half and of the lower
        shared, chance = (_white_power(one / 2, told) for one in (first + second, first - second))
        deviation = math.sqrt(max(shared - chance, 0))
        is_plain = shared > PICTURE * chance * math.exp(CHANCE / math.sqrt(first.numel()))
        if deviation > NEGLIGIBLE and (told or is_plain):
            noise = max(float(spreads.median()) / math.sqrt(2), NEGLIGIBLE)
            share = 1.0 if told else float(np.interp(deviation / noise, FAINT, (1, 0)))
            found.append(Stripes(of, extent * deviation, share))
    return tuple(found)


def without_stripes(frames: Tensor, stripes: Sequence[Sequence[Stripes]]) -> Tensor:
    """``(B, C, H, W)``, whose channels have those ``stripes``. Each frame has its own offsets."""
    result = frames.clone() if any(stripes) else frames
    for channel, own in enumerate(stripes):
        for of, deviation, share in (one for one in own if one.share):
            planes = result[:, channel] if of == "columns" else result[:, channel].mT
            planes -= share * deviation * _offsets(planes / deviation)[:, None]
    return result


def _steps(planes: Tensor) -> tuple[Tensor, Tensor]:
    """From each column to the next, ``(..., W − 1)``: a robust mean, and the rows' deviation."""
    differences = planes.diff().mT
    low, middle, high = quantiles(differences, [0.16, 0.5, 0.84]).split(1, -1)
    reach = high - low
    return differences.clamp(middle - reach, middle + reach).mean(-1), reach[..., 0] / 2


def _without_edges(steps: Tensor, deviation: Tensor | float) -> Tensor:
    return steps * (1 - by_degrees(steps.abs() / deviation, *EDGE))


def _white_power(steps: Tensor, all_counts: bool) -> float:
    """The variance of offsets with those ``steps``, from the upper half of their spectrum.

    Unless all counts, a grating or a few lines of the picture are left out, by medians.
    """
    steps = steps - quantiles(steps, [0.5])
    steps = _without_edges(steps, quantiles(steps.abs(), [0.68]).clamp(min=1e-12))
    window = torch.hann_window(steps.shape[-1], dtype=steps.dtype, device=steps.device)
    powers = torch.fft.rfft(steps * window / window.norm()).abs().square()
    angles = math.pi * torch.fft.rfftfreq(steps.shape[-1], device=steps.device)
    upper = (powers / (2 * angles.sin()) ** 2)[..., len(angles) // 2 :]
    usual = (steps.abs().median() / 0.6745) ** 2 / 2
    return float(upper.mean() if all_counts else usual.minimum(upper.median() / math.log(2)))


def _offsets(planes: Tensor) -> Tensor:
    """Of the columns, whose deviation is 1: the profile of ``planes`` behind a Wiener filter."""
    steps = _steps(planes)[0]
    steps = steps - quantiles(steps, [0.5])
    steps = _without_edges(steps, 2)  # above their √2, as a step that is lost stays as a band
    profile = F.pad(steps - steps.mean(-1, keepdim=True), (1, 0)).cumsum(-1)
    profile = profile - profile.mean(-1, keepdim=True)
    spectrum = torch.fft.rfft(torch.cat([profile, profile.flip(-1)], -1), norm="ortho")
    powers = spectrum.abs().square().reshape(-1, 1, spectrum.shape[-1])
    powers = F.avg_pool1d(powers, 2 * NEIGHBOURS + 1, 1, NEIGHBOURS, count_include_pad=False)
    kept = spectrum * (EXCESS / powers.view(spectrum.shape)).clamp(max=1)
    return torch.fft.irfft(kept, norm="ortho")[..., : profile.shape[-1]]
