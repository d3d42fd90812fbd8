"""Random noises as instruments make them, and signals for the ``noise`` model to find them in."""

from functools import cache

import numpy as np
import torch
from numpy.random import Generator
from scipy import signal as filters
from torch import Tensor

from lgtorch.noise import BINS, Spectrum

from .mixture import Array, between, draw_mixture, standardise, wander
from .sounds import draw_sound, draw_speech

# Spectra are drawn on this grid, in cycles a sample.
GRID = np.r_[0, np.geomspace(2e-4, 0.02, 100, endpoint=False), np.linspace(0.02, 0.5, 385)]
LONGEST_MIXTURE, SHORTEST_SOUND = 4096, 2048


@cache
def _poles(family: str, order: int) -> Array:
    if family == "chebyshev":
        return filters.cheb1ap(order, 1)[1]
    return (filters.buttap(order) if family == "butterworth" else filters.besselap(order, "mag"))[1]


def _boxcar(size: int) -> Array:
    return (np.sinc(size * GRID) / np.sinc(GRID)) ** 2


def low_pass(rng: Generator, slowest_pole: float = 0.95, corner: float | None = None) -> Array:
    """The power response of an analogue or digital filter, a running mean, or a slow sensor."""
    if corner is None:
        corner = rng.uniform(0.08, 0.47) if rng.random() < 0.6 else between(0.02, 0.3, rng)
    family = rng.choice(["bessel", "butterworth", "chebyshev", "rc", "boxcar", "gaussian"])
    if family == "rc":
        pole = rng.uniform(0.25, slowest_pole)
        return (1 - pole) ** 2 / (1 + pole**2 - 2 * pole * np.cos(2 * np.pi * GRID))
    if family == "boxcar":
        return _boxcar(round(between(1.6, 12, rng)))
    if family == "gaussian":
        return 0.5 ** ((GRID / corner) ** 2)
    digital = np.tan(np.pi * GRID.clip(max=0.4999)) / np.tan(np.pi * corner)
    ratio = digital if rng.random() < 0.65 else GRID / corner
    poles = _poles(str(family), int(rng.choice([1, 2, 2, 3, 4, 4, 5, 6, 8, 8])))
    return np.prod(np.abs(poles / (1j * ratio[:, None] - poles)) ** 2, 1)


def draw_spectrum(rng: Generator) -> tuple[Array, Array]:
    """A power spectrum on ``GRID``, and the response of the low-pass filter that is part of it."""
    spectrum, response = np.ones(len(GRID)), np.ones(len(GRID))
    kind = rng.choice(["white", "filtered", "flicker", "any"], p=[0.2, 0.42, 0.2, 0.18])
    if kind == "flicker" or (kind == "any" and rng.random() < 0.4):
        slope = 1 if rng.random() < 0.6 else rng.uniform(0.5, 2)
        spectrum += (between(0.005, 1 / slope**3, rng) / GRID.clip(min=2e-4)) ** slope
    if kind == "filtered" or (kind == "any" and rng.random() < 0.6):
        response = low_pass(rng)
    if kind == "any":
        for _ in range(rng.integers(4)):  # broad resonances and dips
            octaves = np.log2(GRID.clip(min=2e-4) / between(0.005, 0.5, rng))
            spectrum *= np.exp(
                rng.normal(0.5, 1.2) * np.exp(-((octaves / between(0.3, 2, rng)) ** 2))
            )
        if rng.random() < 0.3:  # a high-pass filter, or an amplifier's rising noise
            spectrum *= 1e-3 + 1 / (1 + (between(0.001, 0.1, rng) / GRID.clip(min=1e-5)) ** 2)
    if kind == "filtered" and rng.random() < 0.12:  # a band-pass filter
        corner = between(0.03, 0.5, rng) * np.trapezoid(response, GRID)
        response = response / (1 + (corner / GRID.clip(min=1e-5)) ** rng.choice([2, 4, 8]))
    spectrum *= response
    if kind != "white" and rng.random() < 0.4:  # the converter's own noise, after the filter
        spectrum += between(1e-6, 0.05, rng) * np.median(spectrum[GRID < 0.05])
    return spectrum / (2 * np.trapezoid(spectrum, GRID)), response


def shaped(values: Array, power: Array) -> Array:
    """``values`` through a filter with the response ``power`` on ``GRID``."""
    gain = np.interp(np.fft.rfftfreq(2 * len(values)), GRID, power) ** 0.5
    return np.fft.irfft(np.fft.rfft(np.r_[values, values[::-1]]) * gain)[: len(values)]


def draw_coloured(white: Array, share: float, rng: Generator) -> tuple[Array, Tensor]:
    """``share`` of the rows coloured, at a level of σ = 1; and the spectra to tell a network."""
    powers = [draw_spectrum(rng)[0] if rng.random() < share else np.ones(len(GRID)) for _ in white]
    places = np.linspace(0, 0.5, BINS)
    shape = torch.tensor(np.array([np.interp(places, GRID, power) for power in powers])).float()
    plateau = Spectrum(torch.ones(len(white), 1), shape).plateau
    noise = np.array([shaped(*pair) for pair in zip(white, powers, strict=True)])
    return noise / plateau.sqrt().numpy(), shape / plateau


def draw_level(clean: Array, rng: Generator) -> Array:
    """The noise's deviation along a signal, of mean square 1: steady, drifting, or as in counts."""
    kind, length = rng.random(), len(clean)
    if kind < 0.78:
        return np.ones(length)
    if kind < 0.82:
        level = np.sqrt(clean - clean.min() + between(0.05, 3, rng))
    else:
        drift = wander(length, between(250, 5000, rng), rng)
        level = np.exp(between(0.15, 1, rng) * (np.sign(drift) if kind < 0.85 else drift))
    return level / np.sqrt(np.mean(level**2))


def draw_recording(length: int, rng: Generator, sounds: float = 0.4) -> Array:
    """A signal of deviation 1. A long one is one of the ``sounds``, or repeats its parts."""
    kind = rng.random()
    if kind < sounds and length >= SHORTEST_SOUND:
        return draw_speech(length, rng) if kind < 0.18 else draw_sound(length, rng)
    size = min(length, int(between(1000, LONGEST_MIXTURE, rng)))
    parts = [draw_mixture(size, rng, plain=True) for _ in range(1 + (rng.random() < 0.3))]
    variety, count = between(0.02, 1, rng), -(-length // size)
    clean = np.concatenate(
        [
            parts[rng.integers(len(parts))][:: (-1) ** index] * np.exp(variety * rng.normal())
            for index in range(count)
        ]
    )
    clean = standardise(clean[:length])
    if rng.random() < 0.2:  # a baseline that wanders
        clean += between(0.05, 1, rng) * wander(length, between(60, 1000, rng), rng)
    if rng.random() < 0.15:  # hum
        phase = 2 * np.pi * (between(0.01, 0.48, rng) * np.arange(length) + rng.random())
        clean += between(0.005, 0.3, rng) * np.sin(phase)
    return standardise(clean)


def add_noise(clean: Array, rng: Generator) -> tuple[Array, Array, float]:
    """A noisy signal, its noise's spectrum on ``GRID``, and the deviation of the log level."""
    length, (spectrum, response) = len(clean), draw_spectrum(rng)
    if response.min() < 1 and rng.random() < 0.35:
        clean = standardise(shaped(clean, response))
    sigma = between(0.05, 0.6, rng) if rng.random() < 0.7 else between(0.001, 5, rng)
    draws = rng.normal(size=length) if rng.random() < 0.92 else rng.laplace(0, 0.5**0.5, length)
    noise, level = shaped(draws, spectrum), draw_level(clean, rng)
    if rng.random() < 0.04:  # each reading is held for several samples
        held = int(between(2, 10, rng))
        noise, spectrum = draws.repeat(held)[:length], held * _boxcar(held)
    noisy = clean + sigma * level * noise
    spectrum = sigma**2 * spectrum
    if rng.random() < 0.08:
        step = sigma * level.min() * between(0.3, 2, rng)
        noisy, spectrum = step * np.round(noisy / step), spectrum + step**2 / 12
    if rng.random() < 0.05:  # spikes
        noisy += (rng.random(length) < between(3e-4, 0.006, rng)) * rng.normal(0, 4, length)
    return noisy, spectrum, float(np.log(level).std())
