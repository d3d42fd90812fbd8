"""The signals and the noises of the real-noise benchmark."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import signal

from lgtorch import formats

SETTLE = 2000  # samples that a filter runs before its output is used


def read(path: Path) -> np.ndarray:
    signals = formats.read(path).parts[0].signals
    return np.asarray(signals[0 : signals.shape[0], 0 : signals.shape[1]], float)


def standardised(signals: np.ndarray) -> np.ndarray:
    return (signals - signals.mean(-1, keepdims=True)) / signals.std(-1, keepdims=True)


def steps(length: int, rng: Generator) -> np.ndarray:
    """Flat stretches of 20 to 300 samples."""
    return np.repeat(rng.normal(size=length // 20), rng.integers(20, 300, length // 20))[:length]


def peaks(length: int, rng: Generator) -> np.ndarray:
    """A spectrum: Gaussian and Lorentzian peaks of half-widths 3 to 40, one in 400 samples."""
    count, time = length // 400, np.arange(length)
    places, widths = rng.uniform(0, length, count), 3 * (40 / 3) ** rng.random(count)
    squares = ((time[:, None] - places) / widths) ** 2
    shapes = np.where(rng.random(count) < 0.5, 0.5**squares, 1 / (1 + squares))
    return shapes @ rng.lognormal(0, 0.7, count)


def signals(data: Path | None, length: int, rng: Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Each of deviation 1. Of a recording, up to ``length`` samples of its first channel."""
    paths = [*sorted(data.glob("recordings/*")), *sorted(data.glob("ecg/test/*"))] if data else []
    for path in paths:
        if not path.name.startswith("ionchannel"):
            values = read(path)[0]
            start = max(0, len(values) - length) // 4
            yield path.stem, standardised(values[start : start + length])
    for draw in (steps, peaks):
        yield draw.__name__, standardised(draw(length, rng))


def white(length: int, rng: Generator) -> np.ndarray:
    return rng.normal(size=length)


def _filtered(*taps: np.ndarray) -> Callable[[int, Generator], np.ndarray]:
    return lambda length, rng: signal.lfilter(*taps, rng.normal(size=length + SETTLE))[SETTLE:]


def _flicker(length: int, rng: Generator) -> np.ndarray:
    frequency = np.fft.rfftfreq(length).clip(min=1 / length)
    pink = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) / frequency**0.5, length)
    return standardised(pink) + rng.normal(size=length)


# Corners are shares of half the rate.
COLOURED = {
    "Bessel, order 4, at 0.4": _filtered(*signal.bessel(4, 0.4)),
    "Chebyshev, order 6, at 0.8": _filtered(*signal.cheby1(6, 0.5, 0.8)),
    "Butterworth, order 8, at 0.5": _filtered(*signal.butter(8, 0.5)),
    "Butterworth, order 2, at 0.2": _filtered(*signal.butter(2, 0.2)),
    "RC, pole 0.7": _filtered(np.ones(1), np.array([1, -0.7])),
    "boxcar of 4": _filtered(np.ones(4), np.ones(1)),
    "1/f with as much white": _flicker,
}
