"""The level of the white noise in a signal: its floor, if the noise is coloured."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from ..support.execution import full_precision
from .spectra import closed, frames, known, median, ordered, standardised

TRIM = 2.5
# The mean square of a standard normal variable that is cut off at ±TRIM.
TRIMMED_VARIANCE = (
    1 - TRIM * math.exp(-(TRIM**2) / 2) / math.erf(TRIM / 2**0.5) * (2 / math.pi) ** 0.5
)
TAPS, STRIDE = 32, 4
QUIET_BLOCK = 24  # independent values
# In standard errors: the lowest of many estimates would otherwise win by luck.
CAUTION = 6
TREND_LAG, MOST_ORDER = 32, 8


def white_level(y: Tensor) -> Tensor:
    """``estimate_sigma`` of ``(B, N)`` signals with NaN gaps."""
    if y.shape[1] < 3:
        return y.new_zeros(len(y))
    y, size = standardised(y)
    step, rounding = quantisation(y)
    y = without_stuck_stretches(y)

    # Closing the gaps serves where no stretch is whole.
    outputs = []
    for values, order in ((y, 1), (y, 2), (y, 4), (closed(y), 2)):
        norm = math.comb(2 * order, order) ** 0.5
        output = F.pad(values, (0, order), value=torch.nan).diff(order)[:, None] / norm
        if order == 1:
            output = torch.where(known(output) >= 8, output - median(output), torch.nan)
        outputs.append((closed(output), 2**order / norm, 1 + order / 2))
    if y.shape[1] >= 8 * TAPS:
        bands = (frames(y, TAPS, STRIDE) @ _band_filters(y)).mT
        outputs.append(
            (closed(torch.where(known(bands) >= TAPS, bands, torch.nan)), 2, 10 / STRIDE)
        )
    level = lowest_level(outputs, step).maximum(rounding)
    if y.shape[1] < 8 * TAPS:
        level = level.fmin(_ceiling_by_prediction(y))
    return (size * level * (known(y) >= 3))[:, 0]


def _ceiling_by_prediction(y: Tensor) -> Tensor:
    """``(B, 1)``: the most noise that a signal can have, given how well its past foretells it.

    A signal that is too short for narrow bands may still be a tone, or a pattern that repeats.
    """
    order = min((y.shape[1] - 3) // 3, MOST_ORDER)
    windows = frames(y, order + 1, 1)
    whole = windows.isfinite().all(2, keepdim=True)
    windows = F.pad(windows, (1, 0), value=1).where(whole, 0)
    past, present = windows[..., :-1], windows[..., -1:]
    with full_precision(y.device):
        ridge = y.shape[1] * torch.finfo(y.dtype).eps * torch.eye(order + 1).to(y)
        taps = torch.linalg.solve_ex(past.mT @ past + ridge, past.mT @ present).result
        squares = (present - past @ taps).square().sum(1)
    freedom = whole.sum(1) - order - 1
    variance = squares / freedom / (1 + taps[:, 1:].square().sum(1))
    return (variance.sqrt() * (CAUTION / freedom.sqrt()).exp()).where(freedom > 0, torch.nan)


def lowest_level(outputs: list[tuple[Tensor, float, float]], step: Tensor) -> Tensor:
    """``(B, 1)``: the lowest deviation that can be trusted, throughout and in the pauses.

    Each of ``outputs`` has filters' outputs ``(B, filters, N)``, their largest answer to a flicker
    of one ``step``, and how many of their values make an independent one.
    """
    outputs = outputs + [
        (quiet, gain, spacing)
        for output, gain, spacing in outputs
        for quiet in _quiet_parts(output, round(QUIET_BLOCK * spacing))
    ]

    levels = torch.cat([_trimmed(out, 0.75 * gain * step[:, None]) for out, gain, _ in outputs], 1)
    counts = torch.cat([known(out)[..., 0] / spacing for out, _, spacing in outputs], 1)
    trusted = (levels * (CAUTION / counts.sqrt()).exp()).nan_to_num(torch.inf)
    return levels.gather(1, trusted.argmin(1, keepdim=True)).nan_to_num()


def _quiet_parts(values: Tensor, size: int) -> list[Tensor]:
    """The blocks with the quietest neighbours. Choosing by their own power would bias them."""
    blocks = frames(values, size, size)
    power = blocks.square().mean(-1)
    around = power[..., :-2] + power[..., 2:]
    order, whole = 1 + around.argsort(dim=-1, stable=True), known(around)
    parts = []
    for share in (share for share in (4, 16) if order.shape[-1] >= 8 * share):
        rank = torch.arange(order.shape[-1] // share, device=values.device)
        chosen = blocks.gather(2, order[..., : len(rank), None].expand(-1, -1, -1, size))
        counts = (rank < whole // share) & (whole >= 8 * share)
        parts.append(torch.where(counts[..., None], chosen, torch.nan).flatten(2))
    return parts


def _trimmed(values: Tensor, always_kept: Tensor) -> Tensor:
    """The deviation at which values beyond ``TRIM`` deviations are outliers."""
    sizes = ordered(values.abs().float()).to(values.dtype)
    squares, deviation = sizes.square().cumsum(-1), sizes.gather(-1, known(sizes) // 2) / 0.6745
    sizes = sizes.nan_to_num(torch.inf)
    for _ in range(12):
        limit = TRIM * deviation
        kept = torch.searchsorted(sizes, limit.maximum(always_kept), right=True).clamp(min=1)
        mean_square = squares.gather(-1, kept - 1) / kept
        deviation = torch.where(limit > always_kept, mean_square / TRIMMED_VARIANCE, mean_square)
        deviation = deviation.sqrt()
    return deviation[..., 0]


def quantisation(y: Tensor) -> tuple[Tensor, Tensor]:
    """The step between levels if it is coarse enough to matter, and the rounding error."""
    changes, spacings = closed(y).diff(), ordered(y).diff()
    unchanged = (changes == 0).sum(1, keepdim=True) / known(changes)
    spacings = torch.where(spacings > 0, spacings, torch.nan)
    step, count = spacings.nan_to_num(torch.inf).amin(1, keepdim=True), known(spacings)
    multiples = spacings / step
    even = ((multiples - multiples.round()).abs() < 0.1).sum(1, keepdim=True) >= 0.9 * count
    # A pulse or two show no rounding; and a few levels that seldom change are a clean switch.
    moves = (changes.abs() > 0).sum(1, keepdim=True) > 4
    step = torch.where((unchanged >= 0.1) & even & moves, step, 0)
    return step, step / 12**0.5 * ((count >= 4) | (unchanged < 0.95))


def without_stuck_stretches(y: Tensor) -> Tensor:
    """Digital silence and saturation have no noise, and would pull an estimate to zero."""
    if y.shape[1] < TAPS:
        return y
    changes = F.pad((y.diff() != 0).cumsum(1), (1, 0))
    starts = changes[:, TAPS - 1 :] == changes[:, : 1 - TAPS]
    begun = F.pad(starts, (TAPS, TAPS - 1)).cumsum(1)
    live = torch.where(begun[:, TAPS:] > begun[:, :-TAPS], torch.nan, y)
    return torch.where(known(live) >= 2 * TAPS, live, y)


def _band_filters(like: Tensor) -> Tensor:
    """``(TAPS, 8)`` windowed cosines, blind to constants and lines."""
    kind: dict[str, Any] = {"dtype": like.dtype, "device": like.device}
    time = torch.arange(TAPS, **kind)[:, None] - (TAPS - 1) / 2
    window = torch.hann_window(TAPS + 2, periodic=False, **kind)[1:-1, None]
    filters = window * (2 * torch.pi * time * torch.linspace(0.1, 0.45, 8, **kind)).cos()
    filters = filters - window * filters.sum(0) / window.sum()
    return filters / filters.norm(dim=0)


def steep_slope(y: Tensor) -> Tensor:
    """``(B, 1)``: the slope of a line that dominates the signal, or 0 if there is none."""
    lag = min(TREND_LAG, y.shape[1] // 4)
    if lag == 0:
        return y.new_zeros(len(y), 1)
    rises = y[:, lag:] - y[:, :-lag]
    rise = median(rises)
    spread = median((rises - rise).abs())
    steep = (rise.abs() > 2 * spread) & (known(rises) >= 3)
    # Least squares is more exact than the median, as long as no step leads it far from that.
    time = torch.arange(y.shape[1], dtype=y.dtype, device=y.device) + 0 * y
    time = time - time.nanmean(1, keepdim=True)
    rest = y - y.nanmean(1, keepdim=True) - rise / lag * time
    change = (rest * time).nansum(1, keepdim=True) / time.square().nansum(1, keepdim=True)
    far = change * lag * known(rises).sqrt() / (4 * spread)
    return torch.where(steep, rise / lag + (change / (1 + far**4)).nan_to_num(), 0)
