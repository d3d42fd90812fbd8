"""Synthetic music and speech, for the models that see thousands of samples at once."""

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from .mixture import Array, between, colour, coloured_noise, standardise, wander


def _note(length: int, rng: Generator) -> Array:
    """Harmonics that start, waver, change their balance and die away."""
    time, pitch = np.arange(length), between(1 / 400, 1 / 10, rng)
    waver = between(2e-4, 0.08, rng) * wander(length, between(300, 4000, rng), rng)
    orders = np.arange(1, min(between(2, 80, rng), 0.47 / pitch))
    phases = orders[:, None] * np.cumsum(pitch * np.exp(waver)) + rng.random((len(orders), 1))
    early = colour(orders * pitch, rng) * np.exp(0.6 * rng.normal(size=len(orders)))
    change = between(0.1, 1.5, rng) * rng.normal(size=len(orders)) - 0.2 * rng.random() * orders
    first, last = [early, early * np.exp(change)] @ np.cos((2 * np.pi * phases).astype(np.float32))
    attack = np.minimum(1, time / between(10, length / 2, rng))
    release = np.minimum(1, (length - time) / between(30, length / 2, rng))
    swell = between(0.03, 0.6, rng) * wander(length, between(300, 3000, rng), rng)
    loudness = attack * release * np.exp(swell - between(0.1, 6, rng) * time / length)
    return standardise((first + (last - first) * time / length) * loudness)


def draw_sound(total: int, rng: Generator) -> Array:
    """Notes and hisses in turn, often in a room."""
    sound, usual = np.zeros(3 * total), between(800, total, rng)
    start = int(rng.uniform(total - usual / 2, total))
    while start < 2 * total:
        length = int(min(total, usual * rng.uniform(0.6, 1.6)))
        if rng.random() < 0.8:
            part = _note(length, rng)
        else:
            part = 0.3 * standardise(coloured_noise(length, rng)) * np.hanning(length)
        sound[start : start + length] += part * np.exp(0.6 * rng.normal())
        start += int(length * rng.uniform(0.4, 1.3))
    if rng.random() < 0.6:
        time = np.linspace(0, 4, int(4 * between(100, 4000, rng)))
        echoes = rng.normal(size=len(time)) * np.exp(-time)
        sound = fftconvolve(sound, np.r_[1, between(0.1, 2, rng) * echoes / np.linalg.norm(echoes)])
    return standardise(sound[total : 2 * total])


def _syllable(length: int, pitch: float, rng: Generator) -> Array:
    """A buzz or a hiss through a few resonances. Either reaches high frequencies."""
    frequency, voiced = np.fft.rfftfreq(2 * length), rng.random() < 0.7
    source = rng.normal(size=2 * length)
    if voiced:
        glide = np.linspace(rng.normal(0, 0.15), rng.normal(0, 0.15), 2 * length)
        phase = np.cumsum(pitch * np.exp(glide))
        source = between(0.02, 0.6, rng) * source + standardise(np.diff(phase // 1, prepend=0))
    corner = pitch * between(1, 6, rng)
    gain = (1 + (frequency / corner) ** 2) ** -(rng.uniform(0.4, 1.2) if voiced else 0.2)
    for centre in pitch * rng.uniform(2, 10 if voiced else 30) * np.arange(1, 9, 2):
        width = pitch * between(0.5, 5, rng)
        gain = gain * (1 + between(1, 8, rng) / (1 + ((frequency - centre) / width) ** 2))
    gain = gain / (1 + (0.7 * pitch / frequency.clip(min=1e-6)) ** 4)
    sound = np.fft.irfft(np.fft.rfft(source) * gain / (1 + (frequency / pitch / 60) ** 6))[:length]
    return standardise(sound) * np.hanning(length) ** between(0.4, 2, rng) * (1 if voiced else 0.3)


def draw_speech(total: int, rng: Generator) -> Array:
    """Syllables, with or without pauses between them."""
    pitch = between(1 / 400, 1 / 40, rng)
    usual, pauses = between(5, 30, rng) / pitch, rng.uniform(-0.1, 0.3)
    sound, start = np.zeros(total + int(4 * usual)), 0
    while start < total + usual:
        length = int(usual * rng.uniform(0.5, 2))
        sound[start : start + length] += _syllable(length, pitch, rng) * np.exp(0.7 * rng.normal())
        start += int(length * (rng.uniform(0.5, 0.9) + 2 * (rng.random() < pauses)))
    return standardise(sound[int(usual / 2) :][:total])
