"""Short-time spectra and their quantiles, for batches of signals with NaN gaps."""

import math
from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.smoothing import taper


def constant(values: Sequence[float], like: Tensor) -> Tensor:
    return torch.tensor(values, dtype=like.dtype, device=like.device)


def by_degrees(values: Tensor, low: float, high: float) -> Tensor:
    """0 up to ``low``, 1 from ``high`` on, and smooth between: a decision without a cliff."""
    part = ((values - low) / (high - low)).clamp(0, 1)
    return part.square() * (3 - 2 * part)


def ordered(values: Tensor) -> Tensor:
    """Sorted along the last axis, with NaN last."""
    if values.device.type == "cpu":  # NumPy sorts ten times faster than torch
        return torch.from_numpy(np.sort(values.contiguous().numpy()))
    return values.sort().values


def quantiles(values: Tensor, shares: Sequence[float]) -> Tensor:
    """Along the last axis, leaving out NaN: ``(..., T) -> (..., shares)``."""
    last = (known(values) - 1).clamp(min=0)
    places, values = last * constant(shares, values), ordered(values)
    below, above = (values.gather(-1, side.long()) for side in (places.floor(), places.ceil()))
    return torch.lerp(below, above, places.frac())


def median(values: Tensor) -> Tensor:
    """Along the last axis, which is kept, leaving out NaN."""
    if values.device.type != "cpu" or values.shape[-1] < 8192:
        return quantiles(values, [0.5])
    middles = []
    for row, count in zip(
        values.flatten(0, -2).numpy(), known(values).flatten().tolist(), strict=True
    ):
        parted = np.partition(row, count // 2)  # a third of a sort's time
        middles.append(parted[: max(count + 1, 2) // 2].max() / 2 + parted[count // 2] / 2)
    return values.new_tensor(middles).view(*values.shape[:-1], 1)


def frames(y: Tensor, size: int, hop: int) -> Tensor:
    """``(B, N) -> (B, T, size)``. A signal shorter than ``size`` has one frame, of NaN."""
    return F.pad(y, (0, max(0, size - y.shape[-1])), value=torch.nan).unfold(-1, size, hop)


def powers(y: Tensor, size: int) -> Tensor:
    """Periodograms of half-overlapping frames, ``(B, N) -> (B, size/2 − 1, T)``.

    Bin ``k`` is at ``(k + 1)/size`` cycles a sample, and white noise has its variance in each. A
    frame's own mean and slope are taken off. A frame that touches a gap is NaN.
    """
    window = taper(size, y)
    line = torch.linspace(-1, 1, size, dtype=y.dtype, device=y.device)
    trends = torch.stack([torch.ones_like(line), line])
    fits = window * trends / (window * trends.square()).sum(1, keepdim=True)
    parts = frames(y, size, size // 2)
    spectra = torch.fft.rfft((parts - parts @ fits.T @ trends) * window)[..., 1:-1]
    # What that leaves of white noise in each bin.
    lost, shared = (torch.fft.rfft(window * part)[:, 1:-1] for part in (trends, fits))
    gain = window.square().sum() - 2 * (lost * shared.conj_physical()).real.sum(0)
    gain = gain + (fits.square().sum(1, keepdim=True) * squared(lost)).sum(0)
    return (squared(spectra) / gain).mT.to(torch.float32).contiguous()


def quiet_power(y: Tensor, size: int, share: float) -> Tensor:
    """``(B, size/2 − 1)``: the power of steady noise that would give the quietest ``share``."""
    return quantiles(powers(y, size), [share])[..., 0] / -math.log(1 - share)


def frequencies(size: int, like: Tensor) -> Tensor:
    """Those of ``powers``."""
    return torch.arange(1, size // 2, dtype=torch.float32, device=like.device) / size


def squared(values: Tensor) -> Tensor:
    return torch.addcmul(values.real.square(), values.imag, values.imag)


def shares(places: Tensor, knots: Tensor) -> Tensor:
    """``(knots, places)``: ``values @ shares`` joins values at the rising ``knots`` by lines."""
    places = places.clamp(knots[0], knots[-1])
    rises = ((places - knots[:-1, None]) / knots.diff()[:, None]).clamp(0, 1)
    return F.pad(rises, (0, 0, 1, 0), value=1) - F.pad(rises, (0, 0, 0, 1))


def pooling(places: Tensor, knots: Tensor) -> Tensor:
    """``(places, knots)``: the mean of the values about each knot, or else the line between two."""
    weights = shares(places, knots).T + 0.25 * shares(knots, places)
    return weights / weights.sum(0)


def moving_sum(values: Tensor, half: int) -> Tensor:
    """Over ``half`` places to either side along the last axis, with zeros beyond the ends."""
    return F.pad(values, (half, half)).unfold(-1, 2 * half + 1, 1).sum(-1)


def moving_mean(values: Tensor, half: int) -> Tensor:
    """As ``moving_sum``, leaving out NaN."""
    present = values.isnan().logical_not().to(values.dtype)
    return moving_sum(values.nan_to_num(), half) / moving_sum(present, half)


def standardised(y: Tensor) -> tuple[Tensor, Tensor]:
    """``y`` with mean 0 and deviation 1, and the deviation that it had, ``(B, 1)``."""
    y = y - y.nan_to_num(-torch.inf).amax(1, keepdim=True)  # exact for a constant
    y = y - y.nanmean(1, keepdim=True)
    peak = y.nan_to_num().abs().amax(1, keepdim=True)
    y = y / torch.where(peak > 0, peak, 1)
    size = y.square().nanmean(1, keepdim=True).sqrt()
    return y / torch.where(size > 0, size, 1), peak * size


def closed(y: Tensor) -> Tensor:
    """``y`` with its gaps closed up, and as many NaN at the end."""
    gaps = y.isnan()
    if not gaps.any():
        return y
    places = torch.where(gaps, 0, gaps.logical_not().cumsum(-1))  # every gap goes to a spare place
    return F.pad(torch.full_like(y, torch.nan), (1, 0)).scatter_(-1, places, y)[..., 1:]


def known(y: Tensor) -> Tensor:
    """How many values along the last axis are not NaN."""
    return y.isnan().logical_not().sum(-1, keepdim=True)


def moving_median(values: Tensor, half: int) -> Tensor:
    """As ``moving_mean``."""
    return median(F.pad(values, (half, half), value=torch.nan).unfold(-1, 2 * half + 1, 1))[..., 0]
