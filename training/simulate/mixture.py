"""Random sums of synthetic parts: all that the ``general`` model learns from.

Each part draws its own time scale, from a few samples to the whole window, so that no sampling
rate is favoured.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

Array = np.ndarray


def draw_mixture(length: int, rng: Generator, plain: bool) -> Array:
    """One signal of mean 0 and deviation 1: a main part, and up to two weaker ones.

    Unless it is ``plain``, it leans to tones and beats, and often has a background.
    """
    parts, odds = list(_PARTS), [pair[0 if plain else 1] for pair in _PARTS.values()]
    count = rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])
    chosen = rng.choice(len(parts), count, p=np.array(odds) / sum(odds))
    signal = standardise(parts[chosen[0]](length, rng))
    for index in chosen[1:]:
        signal += between(0.03, 1, rng) * standardise(parts[index](length, rng))
    signal = standardise(signal)
    if not plain and rng.random() < 0.65:
        signal = standardise(signal + between(0.01, 0.2, rng) * _background(length, rng))
    if rng.random() < 0.04:  # a saturated sensor
        signal = standardise(np.minimum(signal, rng.uniform(0.3, 2)))
    return signal[:: rng.choice([-1, 1], p=[0.3, 0.7])] * rng.choice([-1, 1])


def refiltered(signal: Array, rng: Generator) -> Array:
    """A recording as another sensor might have caught it."""
    spectrum = np.fft.rfft(np.r_[signal, signal[::-1]] - signal.mean())
    octaves = np.log2(1 + 256 * np.linspace(0, 1, len(spectrum)))
    gain, phase = CubicSpline(np.linspace(0, 8, 6), rng.normal(size=(6, 2)))(octaves).T
    response = np.exp(0.4 * gain + 0.5j * phase * np.tanh(octaves))
    return np.fft.irfft(spectrum * response)[: len(signal)] * rng.choice([-1, 1], p=[0.25, 0.75])


def vary(signal: Array, rng: Generator) -> Array:
    """As ``refiltered``, and in another place, with a faint background."""
    varied = refiltered(signal, rng)
    faint = standardise(coloured_noise(len(signal), rng))
    return varied + between(0.01, 0.15, rng) * varied.std() * faint


def between(low: float, high: float, rng: Generator) -> float:
    return float(low * (high / low) ** rng.random())


def standardise(signal: Array) -> Array:
    return (signal - signal.mean()) / (signal.std() or 1.0)


def wander(length: int, scale: float, rng: Generator) -> Array:
    """A smooth curve of about unit size that turns every ``scale`` samples."""
    knots = np.arange(-1, length / scale + 2) - rng.random()
    return CubicSpline(knots * scale, rng.normal(size=len(knots)))(np.arange(length))


def _events(length: int, spacing: float, rng: Generator) -> Array:
    """Sorted event times, at least one: in bursts, at random, or nearly regular."""
    shape = rng.choice([0.4, 1.0, 1.0, 5.0])
    gaps = rng.gamma(shape, spacing / shape, int(3 * length / spacing) + 8)
    times = rng.uniform(0, min(spacing, length - 1)) + np.cumsum(gaps) - gaps[0]
    return times[times < length - 1]


def _envelope(length: int, rng: Generator) -> Array:
    """Loudness over time: steady, swelling, or switched on and off."""
    swell = wander(length, between(60, 1500, rng), rng)
    if rng.random() < 0.25:
        return 1 / (1 + np.exp(-between(2, 20, rng) * (swell - np.median(swell))))
    return np.exp(between(0.05, 1.5, rng) * swell)


def colour(frequency: Array, rng: Generator) -> Array:
    """A spectral shape: a roll-off past a corner, with up to three resonances."""
    corner = between(0.002, 0.3, rng)
    gain = (1 + (frequency / corner) ** 2) ** -between(0.35, 3, rng)
    for _ in range(rng.integers(4)):
        centre = min(corner * between(0.4, 8, rng), 0.48)
        width = centre * between(0.02, 0.4, rng)
        gain = gain * (1 + between(1, 30, rng) / (1 + ((frequency - centre) / width) ** 2))
    return gain


def _steps(length: int, rng: Generator) -> Array:
    """Flat stretches, with sharp edges or as a slow sensor would see them."""
    cuts = _events(length, between(8, 500, rng), rng)
    count = len(cuts) + 1
    kind = rng.integers(4)
    if kind == 0:  # switching among a few states
        states = rng.choice([2, 2, 3, 5])
        levels = np.cumsum(rng.integers(1, states, count)) % states
    else:
        levels = np.cumsum(rng.laplace(size=count)) if kind == 1 else rng.normal(size=count)
    signal = levels[np.searchsorted(cuts, np.arange(length))].astype(float)
    if rng.random() < 0.7:
        return signal
    time = np.linspace(0, 6, int(6 * between(0.7, 20, rng)))
    ringing = np.exp(-time) * np.cos(rng.uniform(0, 8) * time)
    response = [np.exp(-time), np.exp(-((time - 3) ** 2)), ringing][rng.integers(3)]
    return fftconvolve(np.pad(signal, (len(response) - 1, 0), "edge"), response, "valid")


def _pieces(length: int, rng: Generator) -> Array:
    """Ramps or arcs between corners, with or without jumps."""
    spacing = between(15, 600, rng)
    cuts, time = _events(length, spacing, rng), np.arange(length)
    piece = np.searchsorted(cuts, time)
    level, slope, bend = rng.normal(size=(3, len(cuts) + 1))[:, piece]
    elapsed = (time - np.append(0, cuts)[piece]) / spacing
    signal = np.cumsum(slope + rng.choice([0, 1]) * bend * np.sin(2 * elapsed)) / spacing
    return signal + rng.choice([0, 1]) * between(0.1, 2, rng) * level


def _smooth(length: int, rng: Generator) -> Array:
    """A slow curve, sometimes broken by a few jumps."""
    signal = wander(length, between(20, 800, rng), rng)
    for cut in rng.integers(length, size=rng.choice([0, 0, 1, 2, 4])):
        signal[cut:] += between(0.1, 2, rng) * rng.choice([-1, 1])
    return signal


def coloured_noise(length: int, rng: Generator) -> Array:
    spectrum = np.fft.rfft(rng.normal(size=2 * length)) * colour(np.fft.rfftfreq(2 * length), rng)
    return np.fft.irfft(spectrum)[:length] * _envelope(length, rng)


def _background(length: int, rng: Generator) -> Array:
    """What a real recording holds beside its subject: a steady coloured floor, and perhaps hum.

    A model that never saw one would take it for noise even where it can be told apart.
    """
    frequency = np.fft.rfftfreq(2 * length)
    gain = (1 + (frequency / between(0.01, 0.25, rng)) ** 2) ** -between(0.4, 2, rng)
    floor = np.fft.irfft(np.fft.rfft(rng.normal(size=2 * length)) * gain)[:length]
    floor *= np.exp(between(0.02, 0.7, rng) * wander(length, between(100, 1000, rng), rng))
    hum = np.sin(2 * np.pi * (between(0.03, 0.4, rng) * np.arange(length) + rng.random()))
    return standardise(floor) + (rng.random() < 0.35) * between(0.15, 1.5, rng) * hum


def _tone(length: int, rng: Generator) -> Array:
    """Harmonics of a wavering pitch."""
    pitch = between(1 / 400, 1 / 6, rng)
    waver = between(0.001, 0.1, rng) * wander(length, between(3, 30, rng) / pitch, rng)
    phase = 2 * np.pi * np.cumsum(pitch * np.exp(waver))
    orders = np.arange(1, min(between(1, 80, rng), 0.47 / pitch) + 1e-9)
    weights = colour(orders * pitch, rng) * np.exp(0.5 * rng.normal(size=len(orders)))
    offsets = rng.uniform(0, 2 * np.pi, len(orders))
    if rng.random() < 0.4:  # phases in step make a pulse each period
        offsets = offsets[0] + 0.15 * np.cumsum(rng.normal(size=len(orders)))
    waves = np.cos((orders[:, None] * phase + offsets[:, None]).astype(np.float32))
    return weights @ waves * _envelope(length, rng)


def _sweep(length: int, rng: Generator) -> Array:
    """A sinusoid whose frequency follows a power law between two values."""
    ends = np.array([between(0.001, 0.35, rng), between(0.001, 0.35, rng)])
    power = rng.choice([-1, -0.5, 0.1, 1])
    frequency = np.linspace(ends[0] ** power, ends[1] ** power, length) ** (1 / power)
    loudness = frequency ** -rng.uniform(0, 0.5) * _envelope(length, rng)
    return loudness * np.sin(2 * np.pi * (np.cumsum(frequency) + rng.random()))


_SHAPES: list[Callable[[Array, float], Array]] = [
    lambda t, _: np.exp(-(t**2) / 2),
    lambda t, k: np.exp(-((t / np.where(t > 0, 1 + k / 2, 1)) ** 2)),
    lambda t, _: -t * np.exp(-(t**2) / 2),
    lambda t, k: np.exp(-(t**2) / 2) * np.cos(k * t),
    lambda t, _: 1 / (1 + t**2),
    lambda t, k: (1 + np.abs(t) / (1 + k)) ** -(1 + k),
    lambda t, _: (t > 0) * np.exp(-np.abs(t) / 2),
    lambda t, k: (t > 0) * np.exp(-np.abs(t) / 3) * np.sin(k * t),
    lambda t, k: (t > 0) * np.exp(-np.abs(t) / 3) * -np.expm1(-k * np.abs(t)),
]


def _pulse(rng: Generator) -> Callable[[Array], Array]:
    shape, parameter = _SHAPES[rng.integers(len(_SHAPES))], rng.uniform(1, 6)
    return lambda time: shape(time, parameter)


def _pulses(length: int, rng: Generator) -> Array:
    """Peaks, decays or bursts of one family, at irregular times, on a flat baseline."""
    width = between(0.5, 40, rng)
    times = _events(length, max(20, width * between(3, 80, rng)), rng)[:, None]
    widths = width * np.exp(rng.uniform(0, 0.7) * rng.normal(size=times.shape))
    heights = np.exp(rng.uniform(0, 1) * rng.normal(size=len(times)))
    if rng.random() < 0.3:
        heights *= rng.choice([-1, 1], len(times))
    return heights @ _pulse(rng)((np.arange(length) - times) / widths)


def _beats(length: int, rng: Generator) -> Array:
    """A group of sharp and broad waves that repeats, not quite regularly."""
    period = between(25, 500, rng)
    grid = np.arange(-period, 1.5 * period, 0.25)
    beat = np.zeros_like(grid)
    for _ in range(rng.integers(1, 6)):
        width = max(0.8, period * between(0.006, 0.15, rng))
        wave = _pulse(rng) if rng.random() < 0.3 else lambda time: np.exp(-(time**2) / 2)
        beat += rng.normal() * width**-0.5 * wave((grid - rng.uniform(0, 0.6) * period) / width)
    beat *= np.minimum(1, 2 * np.minimum(grid - grid[0], grid[-1] - grid) / period)
    jitter = between(0.005, 0.2, rng) * rng.normal(size=int(length / period) + 4)
    times = period * (np.cumsum(np.exp(jitter)) - 2 - rng.random())
    heights = 1 + between(0.01, 0.3, rng) * rng.normal(size=len(times))
    return heights @ np.interp(np.arange(length) - times[:, None], grid, beat)


# Each part's odds in a plain mixture, and in any other.
_PARTS = {
    _steps: (4, 3),
    _pieces: (1.5, 1),
    _smooth: (3, 2),
    coloured_noise: (3, 3.5),
    _tone: (4, 5),
    _sweep: (1.5, 1),
    _pulses: (3, 2.5),
    _beats: (3, 5),
}
