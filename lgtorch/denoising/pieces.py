"""Running a network over signals of any size, a bounded piece at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from ..core.geometry import Boundary, pieces, with_margins
from ..layers import UnrolledADMM
from ..noise.white import noise_level, steep_slope
from ..samples import Samples, excerpt, observed_from, read
from .prediction import correction, error_filter
from .report import ResidualCheck
from .tones import restore_tones

PIECE = 1 << 17  # samples, over all the signals that go through together
# float32 rounds a sample this many σ from the centre by σ/100. Beyond it we use float64.
WIDEST_IN_FLOAT32 = 1e5


@dataclass(frozen=True)
class Report:
    """For each signal: its σ, how many samples were filled, and any doubt about the result."""

    sigmas: np.ndarray
    filled: np.ndarray
    doubts: list[str | None]


def denoise_into(
    out: Any,
    samples: Samples,
    net: UnrolledADMM,
    sigmas: np.ndarray | None,
    boundary: Boundary,
    advance: Callable[[float], object],
) -> Report:
    """Write the denoised ``samples`` to ``out[rows, start:stop]``.

    Pieces overlap by the network's reach, so the result is that of the whole signal. Only σ and
    the slope of a steep trend are global, and they are measured first. Without ``sigmas``, faint
    tones are restored last.
    """
    count, length = samples.shape
    levels, slopes = np.zeros(count), np.zeros(count)
    for row in range(count):
        part = excerpt(samples, row)
        levels[row] = noise_level(part) if sigmas is None else sigmas[row]
        if net.passthrough and boundary == "open":
            slopes[row] = steep_slope(part)

    @lru_cache(1)
    def predictor(row: int) -> np.ndarray | None:
        part = excerpt(samples, row)
        return error_filter(part - slopes[row] * np.arange(len(part)))

    stretches = pieces(length, max(PIECE, 8 * net.reach))
    whole = len(stretches) == 1
    filled, check = np.zeros(count, int), ResidualCheck(count)
    for first, last in pieces(count, max(1, PIECE // length)):
        rows = slice(first, last)
        for start, stop in stretches:
            seen = with_margins(start, stop, length, 0 if whole else net.reach + 1, boundary)
            block = _read_around(samples, rows, seen)
            core = slice(start - seen.start, stop - seen.start)
            noisy = block[:, core].copy()
            if not whole:
                _anchor_gaps(block[0], samples, first, seen)
            trend = slopes[rows, None] * np.arange(len(seen))
            change = _change(net, block - trend, levels[rows, None], boundary if whole else "open")
            gaps = np.isnan(noisy)
            for row in np.flatnonzero(gaps.any(1) & net.config.get("residual", False)).tolist():
                if (taps := predictor(first + row)) is not None:
                    estimate = np.nan_to_num(block[row] - trend[row]) + change[row]
                    change[row] += correction(
                        estimate, np.isnan(block[row]), taps, levels[first + row]
                    )
            result = np.where(gaps, trend[:, core], noisy) + change[:, core]
            out[rows, start:stop] = result
            filled[rows] += gaps.sum(1)
            check.add(rows, (noisy - result) / np.where(levels > 0, levels, np.inf)[rows, None])
            advance(noisy.size)
    for row in range(count if sigmas is None else 0):
        restore_tones(out, samples, row, levels[row])
    return Report(levels, filled, [check.doubt(row) for row in range(count)])


def _read_around(samples: Samples, rows: slice, seen: range) -> np.ndarray:
    length = samples.shape[1]
    spans = [(max(seen.start, 0), min(seen.stop, length))]
    if seen.start < 0:
        spans.insert(0, (length + seen.start, length))
    if seen.stop > length:
        spans.append((0, seen.stop - length))
    return np.concatenate([read(samples, rows, *span) for span in spans], 1)


def _anchor_gaps(block: np.ndarray, samples: Samples, row: int, seen: range) -> None:
    """Where a gap runs out of a piece, end it on the line that spans the whole gap."""
    length = samples.shape[1]
    for edge, sample in ((0, seen[0]), (-1, seen[-1])):
        if np.isnan(block[edge]) and sample not in (0, length - 1):
            sample %= length
            sides = (next(observed_from(samples, row, sample, step), None) for step in (-1, 1))
            times, values = zip(*filter(None, sides), strict=True)
            block[edge] = np.interp(sample, times, values)


def _change(
    net: UnrolledADMM, block: np.ndarray, sigma: np.ndarray, boundary: Boundary
) -> np.ndarray:
    """What to add to each observed sample; in a gap, the value itself."""
    observed = ~np.isnan(block)
    low, high = (side.reduce(block, 1, keepdims=True) for side in (np.fmin, np.fmax))
    centre = low / 2 + high / 2 if net.passthrough else np.zeros_like(low)
    peak = np.maximum(high - centre, centre - low)
    scale = np.maximum(sigma, 1e-15 * peak)
    scale[scale == 0] = 1
    wide = np.any((peak > WIDEST_IN_FLOAT32 * scale) & (sigma > 0)) or net.is_exact
    device = net.atoms.device
    dtype = torch.float64 if wide and device.type != "mps" else torch.float32
    y = torch.from_numpy(np.where(observed, (block - centre) / scale, 0)).to(dtype)
    mask = None if observed.all() else torch.from_numpy(observed).to(device)
    with torch.no_grad():
        level = torch.from_numpy(sigma / scale).to(device, dtype)
        estimate = net(y.to(device), level, mask=mask, boundary=boundary).cpu()
    return scale * (estimate - y).numpy() + np.where(observed, 0, centre)
