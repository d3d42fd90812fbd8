"""Running a model at the sampling rate that it was trained at."""

import math
from collections.abc import Callable
from fractions import Fraction

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.geometry import Boundary, extend
from ..core.smoothing import smoothed
from ..layers import UnrolledADMM
from .blend import ALIGNMENT

# A model knows the rates within this factor of its own.
NEAR = 1.05
# Beyond these ratios of the model's rate to the input's, one of the two is likelier to be wrong.
RATIOS = 1 / 256, 8
# The filter passes this share of the lower rate's band, and rings for this many of its samples.
PASSED, RINGING = 0.9, 128


def ratio_for(net: UnrolledADMM, rate: float | None) -> Fraction:
    """New samples for each old one. Its denominator divides the start of every piece."""
    ratio = net.usage.rate / rate if net.usage.rate and rate else 1
    if 1 / NEAR <= ratio <= NEAR or not RATIOS[0] <= ratio <= RATIOS[1]:
        return Fraction(1)
    return Fraction(round(ratio * ALIGNMENT), ALIGNMENT)


def about_rate(net: UnrolledADMM, rate: float | None, option: str) -> tuple[str | None, str | None]:
    """A note on what is done about the model's rate, or else a warning that nothing can be."""
    if net.usage.rate and not rate:
        return None, (
            f"the model is for {net.usage.rate:g} Hz, and may distort a signal at another rate; "
            f"give the sampling rate with {option}"
        )
    if not (own := net.usage.rate) or not rate or 1 / NEAR <= own / rate <= NEAR:
        return None, None
    if ratio_for(net, rate) != 1:
        return f"resampled from {rate:g} Hz to the model's {own:g} Hz, and back", None
    return None, f"the model knows {own:g} Hz, too far from {rate:g} Hz to resample; check the rate"


def reach_at(net: UnrolledADMM, ratio: Fraction) -> int:
    return net.reach if ratio == 1 else math.ceil(net.reach / ratio) + 3 * _margin(ratio)


def at_ratio(net: UnrolledADMM, ratio: Fraction) -> Callable[..., Tensor]:
    """``net`` for ``(B, N)`` signals at another rate. σ and the spectrum are the signals' own."""

    def resampling(
        y: Tensor,
        sigma: Tensor | None,
        *,
        mask: Tensor | None,
        boundary: Boundary,
        spectrum: Tensor | None = None,
    ) -> Tensor:
        length = y.shape[1]
        before = 0 if boundary == "periodic" else _margin(ratio)
        after = before and before + -length % ratio.denominator
        wide = extend(y, before, after, boundary)
        own = _resampled(wide, max(1, round(wide.shape[1] * ratio)))
        if mask is not None:
            gaps = extend(~mask, before, after, boundary).float()[:, None]
            mask = F.adaptive_max_pool1d(gaps, own.shape[1])[:, 0] == 0
            mask = mask | ~mask.any(1, keepdim=True)
        colour = {} if spectrum is None else {"spectrum": _spectrum_at(spectrum, ratio)}
        level = None
        if sigma is not None:
            sigma = level = sigma.reshape(len(y), -1)
            if sigma.shape[1] > 1:
                sigma = extend(sigma, before, after, boundary)
                level = F.adaptive_avg_pool1d(sigma.square()[:, None], own.shape[1])[:, 0].sqrt()
            level = level * math.sqrt(ratio)
        both = torch.cat([net(own, level, mask=mask, boundary=boundary, **colour), own])
        estimate, seen = _resampled(both, wide.shape[1]).chunk(2)
        if sigma is not None:
            estimate = estimate + _above_noise(wide - seen, sigma, spectrum, ratio)
        return estimate[:, before : before + length]

    return net if ratio == 1 else resampling


def _margin(ratio: Fraction) -> int:
    return math.ceil(RINGING / min(float(ratio), 1) / ratio.denominator) * ratio.denominator


def _gains(places: Tensor) -> Tensor:
    """Of the filter, where 1 is the end of the lower rate's band."""
    return (((1 - places) / (1 - PASSED)).clamp(0, 1) * torch.pi / 2).sin().square()


def _resampled(rows: Tensor, length: int) -> Tensor:
    """Periodic signals with ``length`` samples in a period."""
    bins = min(length, rows.shape[1]) // 2 + 1
    gains = _gains(torch.linspace(0, 1, bins, dtype=rows.dtype, device=rows.device))
    spectra = torch.fft.rfft(rows, norm="forward")[:, :bins]
    return torch.fft.irfft(spectra * gains, length, norm="forward")


def _spectrum_at(spectrum: Tensor, ratio: Fraction) -> Tensor:
    last = spectrum.shape[1] - 1
    places = torch.arange(last + 1, device=spectrum.device) * float(ratio)
    return spectrum[:, places.round().long().clamp(max=last)] * (places <= last)


def _above_noise(unseen: Tensor, sigma: Tensor, spectrum: Tensor | None, ratio: Fraction) -> Tensor:
    """What is too fast for the model stays where it stands out, as a pacemaker's pulse does."""
    spectrum = unseen.new_ones(1, 256) if spectrum is None else spectrum
    places = torch.linspace(0, max(1 / float(ratio), 1), spectrum.shape[1], device=unseen.device)
    share = (spectrum * (1 - _gains(places).square()).square()).mean(1, keepdim=True)
    power = smoothed(unseen.square(), math.ceil(8 / max(1 - float(ratio), 1 - PASSED)))
    noise = sigma.square() * share
    return unseen * (1 - 3 * noise / power.clamp(min=1e-30)).clamp(min=0)
