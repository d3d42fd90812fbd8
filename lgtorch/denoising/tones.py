"""Giving back steady tones that are too faint for a patch to see.

Within a patch, a tone at half the noise's amplitude looks like noise, and the network removes it.
Over thousands of samples it stands out as a line in the residual's spectrum, where white noise
leaves none. A Wiener filter returns those lines.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.geometry import pieces
from ..samples import EXCERPT_BLOCKS, SCAN, Samples, read

SHORTEST = 1024
# In cycles a sample. Slower tones are the business of the network's coarse layers.
LOWEST = 0.04
# A line stands this many standard errors above the median of this many bins around it.
SIGNIFICANT, AROUND = 4.5, 33


def restore_tones(out: Any, samples: Samples, row: int, sigma: float) -> None:
    """Add the lines of ``samples − out`` to signal ``row`` of ``out``."""
    rows, length = slice(row, row + 1), samples.shape[1]
    if length < SHORTEST or sigma == 0:
        return

    def residual(start: int, stop: int) -> np.ndarray:
        noisy, denoised = (read(values, rows, start, stop)[0] for values in (samples, out))
        return np.nan_to_num(noisy - denoised)

    size = 1024 if length >= 16 * 1024 else 256
    stretches = pieces(length, 16 * size)
    sampled = stretches[:: -(-len(stretches) // EXCERPT_BLOCKS)]
    frames = [sliding_window_view(residual(*part), size)[:: size // 2] for part in sampled]
    gains = _line_gains(np.concatenate(frames) / sigma)
    if not gains.any():
        return

    taps, earlier = np.fft.fftshift(np.fft.irfft(gains)), np.zeros(size // 2)
    for start, stop in pieces(length, SCAN):
        # What lies before ``start`` has changed in ``out``, so its residual is carried along.
        block = np.concatenate([earlier, residual(start, min(stop + size, length))])
        earlier = block[stop - start :][: size // 2]
        padded = 1 << (len(block) + size).bit_length()
        tones = np.fft.irfft(np.fft.rfft(block, padded) * np.fft.rfft(taps, padded))
        out[rows, start:stop] = read(out, rows, start, stop) + tones[size : size + stop - start]


def _line_gains(frames: np.ndarray) -> np.ndarray:
    """The share of each frequency that is a line, from frames of the residual in units of σ."""
    count, size = frames.shape
    window = np.hanning(size)
    power = np.square(np.abs(np.fft.rfft(frames * window))).mean(0) / np.square(window).sum()
    around = sliding_window_view(np.pad(power, AROUND // 2, "reflect"), AROUND)
    floor = np.maximum(np.median(around, 1), 1)
    # The cube root of a mean of squares is close to normal (Wilson and Hilferty).
    lines = np.cbrt(power / floor) > 1 + SIGNIFICANT / (3 * count**0.5)
    return np.where(
        lines & (np.fft.rfftfreq(size) > LOWEST), 1 - floor / np.maximum(power, floor), 0
    )
