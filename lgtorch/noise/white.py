"""Measuring the white noise in a signal."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from torch import Tensor

from ..samples import as_rows, excerpt

TRIM = 2.5
# The mean square of a standard normal variable that is cut off at ±TRIM.
TRIMMED_VARIANCE = (
    1 - TRIM * math.exp(-(TRIM**2) / 2) / math.erf(TRIM / 2**0.5) * (2 / math.pi) ** 0.5
)
TAPS, STRIDE = 32, 4
QUIET_BLOCK = 24  # independent values
# In standard errors: the lowest of many estimates would otherwise win by luck.
CAUTION = 6
TREND_LAG = 32


def estimate_sigma(y: Tensor | ArrayLike) -> Tensor | np.ndarray:
    """The deviation of the white noise in each signal of ``y``, ``(..., N) -> (...)``.

    White noise is equally strong behind every filter of norm 1, and a signal can only add to it.
    So we measure a trimmed deviation behind differences, which steps disturb least, and behind
    narrow bands, which tones miss. We do so throughout and in the pauses, and take the lowest
    that its number of samples lets us trust.
    NaN samples and stuck stretches are left out. Quantised samples never get less than the
    rounding error of their step. Of a long signal, 131,072 samples spread along it are used.

    >>> noisy = np.sin(np.arange(9000) / 20) + np.random.default_rng(0).normal(0, 0.1, 9000)
    >>> print(f"{estimate_sigma(noisy):.2f}")
    0.10
    """
    rows, shape = as_rows(y)
    sigmas = np.array([noise_level(excerpt(rows, row)) for row in range(len(rows))])
    sigmas = sigmas.reshape(shape[:-1])
    return torch.from_numpy(sigmas).to(rows) if isinstance(rows, Tensor) else sigmas[()]


def noise_level(signal: np.ndarray) -> float:
    known = signal[~np.isnan(signal)]
    size = np.ptp(known)
    if len(known) < 3 or size == 0:
        return 0.0
    step, rounding = _quantisation(known)
    signal = _without_stuck_stretches((signal - known[0]) / size)

    # Each is a filter's output, its largest answer to a flicker of 1, and its independent values.
    outputs = []
    closed = signal[~np.isnan(signal)]  # for gaps so dense that no stretch is whole
    for values, order in ((signal, 1), (signal, 2), (signal, 4), (closed, 2)):
        norm = math.comb(2 * order, order) ** 0.5
        output = np.diff(values, order) / norm
        output = output[~np.isnan(output)]
        if len(output) >= (8 if order == 1 else 1):
            output -= np.median(output) if order == 1 else 0
            outputs.append((output, 2**order / norm, len(output) / (1 + order / 2)))
    if len(signal) >= 8 * TAPS:
        bands = sliding_window_view(signal, TAPS)[::STRIDE] @ _band_filters()
        bands = bands[~np.isnan(bands[:, 0])]
        if len(bands) >= TAPS:
            outputs += [(band, 2.0, len(band) * STRIDE / 10) for band in bands.T]

    outputs += [
        (quiet, gain, count * len(quiet) / len(output))
        for output, gain, count in outputs
        for quiet in _quiet_parts(output, round(QUIET_BLOCK * len(output) / count))
    ]
    levels = [
        (_trimmed(output, 0.75 * gain * step / size), count) for output, gain, count in outputs
    ]
    level, _ = min(levels, key=lambda pair: pair[0] * math.exp(CAUTION / pair[1] ** 0.5))
    return max(float(level * size), rounding)


def _quiet_parts(values: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """The blocks with the quietest neighbours. Choosing by their own power would bias them."""
    blocks = values[: len(values) // size * size].reshape(-1, size)
    power = np.square(blocks).mean(1)
    order = 1 + np.argsort(power[:-2] + power[2:], kind="stable")
    for share in (4, 16):
        if len(order) >= 8 * share:
            yield blocks[order[: len(order) // share]].ravel()


def _trimmed(values: np.ndarray, always_kept: float) -> float:
    """The deviation at which values beyond ``TRIM`` deviations are outliers."""
    sizes = np.sort(np.abs(values))
    squares = np.cumsum(sizes**2)
    deviation, kept = sizes[len(sizes) // 2] / 0.6745, 0
    for _ in range(50):
        before, kept = (
            kept,
            int(np.searchsorted(sizes, max(TRIM * deviation, always_kept), "right")),
        )
        if kept == before:
            break
        variance = TRIMMED_VARIANCE if TRIM * deviation > always_kept else 1
        deviation = (squares[kept - 1] / kept / variance) ** 0.5
    return deviation


def _quantisation(known: np.ndarray) -> tuple[float, float]:
    """The step between levels if it is coarse enough to matter, and the rounding error."""
    unchanged = np.mean(np.diff(known) == 0)
    if unchanged < 0.1:
        return 0.0, 0.0
    spacings = np.diff(np.unique(known))
    multiples = spacings / spacings.min()
    if np.mean(np.abs(multiples - multiples.round()) < 0.1) < 0.9:
        return 0.0, 0.0
    # A few levels that seldom change are a clean switching signal, not a rounded one.
    rounded = len(spacings) >= 4 or unchanged < 0.95
    return float(spacings.min()), float(spacings.min() / 12**0.5 * rounded)


def _without_stuck_stretches(signal: np.ndarray) -> np.ndarray:
    """Digital silence and saturation have no noise, and would pull the estimate to zero."""
    runs = np.diff(np.flatnonzero(np.r_[True, np.diff(signal) != 0, True]))
    live = np.where(np.repeat(runs >= TAPS, runs), np.nan, signal)
    return live if np.count_nonzero(~np.isnan(live)) >= 2 * TAPS else signal


@cache
def _band_filters() -> np.ndarray:
    """``(TAPS, 8)`` windowed cosines, blind to constants and lines."""
    time = np.arange(TAPS) - (TAPS - 1) / 2
    window = np.hanning(TAPS + 2)[1:-1, None]
    filters = window * np.cos(2 * np.pi * time[:, None] * np.linspace(0.1, 0.45, 8))
    filters -= window * filters.sum(0) / window.sum()
    return filters / np.linalg.norm(filters, axis=0)


def steep_slope(signal: np.ndarray) -> float:
    """The slope of a line that dominates the signal, or 0 if there is none."""
    lag = min(TREND_LAG, len(signal) // 4)
    rises = signal[lag:] - signal[: len(signal) - lag]
    rises = rises[~np.isnan(rises)]
    rises = rises[:: len(rises) // 8192 | 1]
    if lag == 0 or len(rises) < 3:
        return 0.0
    rise = np.median(rises)
    return float(rise / lag) if abs(rise) > 2 * np.median(np.abs(rises - rise)) else 0.0
