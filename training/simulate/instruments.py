"""Recordings as instruments make them, from which the ``noise-judge`` model learns what is noise.

An instrument's noise is white noise behind a filter: flat, and then falling. What rises towards low
frequencies, has a hump, or is nearly all of a recording, is as likely a rhythm, an EEG or a muscle.
It counts as signal here, and as something that *may* be noise. Beneath speech or music, though,
whatever is steady is noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .mixture import Array, between, draw_mixture, standardise, wander
from .noises import (
    GRID,
    SHORTEST_SOUND,
    draw_level,
    draw_recording,
    draw_spectrum,
    low_pass,
    shaped,
)
from .sounds import draw_sound, draw_speech

FLAT, PLACES = np.ones(len(GRID)), GRID.clip(min=2e-4)
# Sampling folds a spectrum over. One that falls as a power of this levels off, as if on a floor.
FOLDED = np.sin(np.pi * GRID) / np.pi


class Recording(NamedTuple):
    """Spectra are on ``GRID``."""

    noisy: Array
    clean: Array
    noise: Array  # the spectrum of the instrument's noise
    most: Array  # with that of all that looks like noise


def draw_recordings(length: int, count: int, rng: Generator) -> list[Recording]:
    """One signal through ``count`` instruments."""
    audible = length >= SHORTEST_SOUND and rng.random() < 0.3
    draw = (draw_speech if rng.random() < 0.45 else draw_sound) if audible else draw_signal
    clean = draw(length, rng)
    return [_record(clean, audible, rng) for _ in range(count)]


def draw_patterns(length: int, count: int, rng: Generator) -> list[Recording]:
    """Counters, clocks, marks and fast tones, mostly without noise. A few samples look like it."""
    period, kind = int(rng.integers(2, 10)), rng.integers(5)
    time = np.arange(length) + rng.integers(period)
    if kind == 0:
        clean = np.zeros(length)
        clean[rng.integers(length, size=rng.integers(1, 2 + length // 12))] = rng.choice([-1, 1])
    elif kind == 1:
        clean = np.sin(time * rng.uniform(0.6, np.pi) + rng.uniform(0, 7))
    else:
        shapes = np.arange(period), np.arange(period) < period / 2, rng.normal(size=period)
        clean = shapes[kind - 2][time % period] * rng.choice([-1.0, 1.0])
    clean = standardise(clean)
    sigmas = [between(0.003, 0.3, rng) * (rng.random() < 0.5) + 1e-12 for _ in range(count)]
    noisy = [clean + sigma * rng.normal(size=length) for sigma in sigmas]
    return [
        Recording(y, clean, s**2 * FLAT, s**2 * FLAT) for y, s in zip(noisy, sigmas, strict=True)
    ]


def _pulse_wave(length: int, rng: Generator) -> Array:
    """A few harmonics of an uneven pace: a pulse, breathing, a gait."""
    period = between(12, 300, rng)
    pace, swell = (wander(length, between(2, 12, rng) * period, rng) for _ in range(2))
    phase = 2 * np.pi * np.cumsum(np.exp(between(0.01, 0.15, rng) * pace)) / period
    orders = np.arange(1, min(9, period / 3))[:, None]
    heights = np.exp(rng.normal(0, 0.5, orders.shape) - (orders / between(1.2, 5, rng)) ** 2)
    waves = heights * np.sin(orders * phase + rng.uniform(0, 7, orders.shape))
    return standardise(waves.sum(0) * np.exp(between(0.02, 0.3, rng) * swell))


def draw_signal(length: int, rng: Generator) -> Array:
    """Of deviation 1. A short one may be a single event."""
    kind = rng.random()
    if length < 1000 and kind < 0.4:  # a whole event, or else a part of a longer recording
        return draw_mixture(max(length, 16), rng, plain=True)[:length]
    if kind > 0.9:  # a few slow waves or peaks
        time, count = np.arange(length)[:, None], rng.integers(1, 5)
        widths = np.array([between(1.5, max(length / 8, 4), rng) for _ in range(count)])
        phases = (time - rng.uniform(0, length, count)) / widths
        waves = np.sin(phases) if rng.random() < 0.5 else np.exp(-(phases**2) / 2)
        return standardise(waves @ rng.lognormal(0, 0.7, count))
    if kind > 0.8:
        return _pulse_wave(length, rng)
    return standardise(draw_recording(max(length, 256), rng, sounds=0)[:length])


def _unit(spectrum: Array) -> Array:
    return spectrum / (2 * np.trapezoid(spectrum, GRID))


def _hump(centre: float, octaves: float) -> Array:
    return np.exp(-((np.log2(PLACES / centre) / octaves) ** 2))


def _high_pass(corner: float, order: float) -> Array:
    return 1 / (1 + (corner / PLACES) ** (2 * order))


def _notch(rng: Generator) -> Array:
    """Against mains hum. A gentle one has wide skirts."""
    centre = between(0.05, 0.45, rng)
    away = np.abs(GRID - centre) / (centre * between(0.015, 0.25, rng))
    return 1 - 0.995 / (1 + away ** rng.choice([2, 2, 4]))


def _response(rng: Generator) -> Array:
    """Of the instrument: none, or a low-pass filter; at times with a microphone's broad ripples."""
    kind = rng.random()
    response = FLAT if kind < 0.33 else low_pass(rng, slowest_pole=0.8)
    if kind > 0.85:  # one pole or two, whose gentle fall is the hardest to tell from a background
        response = 1 / (1 + (FOLDED / between(0.04, 0.19, rng)) ** rng.choice([2, 2, 4]))
    elif kind > 0.77:  # sampled far faster than its filter needs
        response = low_pass(rng, corner=between(0.05, 0.2, rng), slowest_pole=0.8)
    if 0.3 < kind < 0.46:
        for _ in range(rng.integers(1, 4)):
            hump = _hump(between(0.02, 0.5, rng), between(0.8, 2.5, rng))
            response = response * np.exp(rng.normal(0, 1.1) * hump)
    if rng.random() < 0.01:
        response = response * _notch(rng)
    if rng.random() < 0.06:  # coupled through a capacitor
        response = response * (1e-3 + _high_pass(between(5e-4, 0.01, rng), 1))
    return response


def _background(subject: bool, rng: Generator) -> Array:
    """The spectrum of a brain, a heart's rate, a muscle, the ground or the weather.

    A plateau is one only as the ``subject``: beside a larger signal it is an instrument's noise.
    """
    kind, humps = rng.uniform(0, 1 if subject else 0.8), rng.choice([0, 1, 1, 2, 3])
    if kind < 0.7:
        slope = 2 if rng.random() < 0.25 else rng.uniform(0.6, 3)
        places = FOLDED if rng.random() < 0.4 else GRID
        spectrum = (1 + (places / between(2e-4, 0.016, rng)) ** 2) ** (-slope / 2)
    elif kind < 0.85:  # a band
        centre = between(0.02, 0.3, rng)
        spectrum = _high_pass(centre / between(1.1, 4, rng), rng.choice([1, 2, 4]))
        spectrum = spectrum * (
            1 - _high_pass(centre * between(1.1, 2.5, rng), rng.choice([1, 2, 4]))
        )
    else:  # a rhythm over a plateau
        spectrum, humps = low_pass(rng), max(humps, 1)
    fastest = min(max(0.15, float(np.trapezoid(spectrum / spectrum.max(), GRID))), 0.4)
    for _ in range(humps):
        hump = _hump(between(0.008, fastest, rng), between(0.1, 0.7, rng))
        spectrum = spectrum * (1 + between(1.5, 40, rng) * hump)
    if kind < 0.25:  # muscles beside a brain
        muscles = _high_pass(between(0.02, 0.1, rng), 1) * (
            1 - _high_pass(between(0.1, 0.9, rng), 1)
        )
        spectrum = spectrum + np.interp(between(0.02, 0.1, rng), GRID, spectrum) * muscles
    if rng.random() < 0.4:
        spectrum = spectrum * _high_pass(between(3e-4, 0.012, rng), rng.choice([1, 2, 4]))
    if rng.random() < 0.35:  # filtered or resampled afterwards
        spectrum = spectrum * low_pass(rng)
    if rng.random() < (0.45 if kind < 0.25 else 0.15):
        spectrum = spectrum * _notch(rng)
    return _unit(spectrum + 1e-12)


def with_lookalike(clean: Array, response: Array, rng: Generator) -> tuple[Array, Array]:
    """``clean``, perhaps with a part that looks like noise; and the spectrum of that part."""
    kind, length = rng.random(), len(clean)
    if kind < 0.56:
        return clean, 0 * FLAT
    if kind < 0.64:  # a random walk: a price, a position, a level
        spectrum = _unit(1 / (1 + (FOLDED / between(2e-4, 0.01, rng)) ** 2))
        beside = between(0.1, 2.5, rng) * (rng.random() < 0.4)
    elif kind < 0.93:
        beside = between(0.05, 2.5, rng) if rng.random() < 0.88 else between(2.5, 10, rng)
        spectrum = _unit(_background(beside < 1.5, rng) * response)
    else:  # only its share tells this from an instrument's noise
        spectrum, beside = _unit(low_pass(rng)), between(0.01, 0.7, rng) * (rng.random() < 0.6)
    process = shaped(rng.normal(size=length), spectrum)
    if rng.random() < 0.4:  # it waxes and wanes
        loudness = np.exp(between(0.1, 1.2, rng) * wander(length, between(50, 3000, rng), rng))
        process *= loudness / np.median(loudness)
    clean = process + beside * clean
    if rng.random() < 0.25:
        clean += between(1, 60, rng) * wander(length, between(800, 20_000, rng), rng)
    if rng.random() < 0.15:  # mains hum
        clean += between(0.2, 8, rng) * np.sin(between(0.3, 3, rng) * np.arange(length))
    size = max(1, beside * rng.random())
    return clean / size, spectrum / size**2


def _slowed(clean: Array, factor: float, rng: Generator) -> Array:
    """A part of ``clean``, stretched to the whole length."""
    time = np.arange(len(clean))
    start = rng.uniform(0, len(clean) * (1 - 1 / factor))
    return np.interp(start + time / factor, time, clean)


def draw_held(clean: Array, sigma: float, rng: Generator) -> Recording:
    """A slow sensor, whose readings may be coarse, and are each logged several times."""
    hold = between(2, 20, rng)
    hold = round(hold) if rng.random() < 0.5 else hold
    reading = (np.arange(len(clean)) / hold + rng.random()).astype(int)
    truth = _slowed(clean, between(1, 4 * hold, rng), rng)
    truth = truth[np.searchsorted(reading, np.arange(reading[-1] + 1)).clip(max=len(clean) - 1)]
    values = truth + sigma * rng.normal(size=len(truth))
    step = sigma * between(0.3, 4, rng) * (rng.random() < 0.5)
    if step:
        values = step * (
            np.round(values / step) + rng.choice([0, 0.01]) * rng.normal(size=len(truth))
        )
    spectrum = (sigma**2 + step**2 / 12) * hold * (np.sinc(hold * GRID) / np.sinc(GRID)) ** 2
    return Recording(values[reading], truth[reading], spectrum, spectrum)


def draw_coarse(clean: Array, sigma: float, rng: Generator) -> Recording:
    """Steps that are larger than the noise. Their error is slow where the signal is."""
    step = between(0.03, 0.7, rng)
    if np.mean(np.diff(clean) == 0) > 0.5:  # states and counters lie on their steps
        clean = step * np.round(clean / step)
    elif rng.random() < 0.5:
        clean = _slowed(clean, between(1, 8, rng), rng)
    dithered = clean + sigma * step * rng.normal(size=len(clean))
    noisy = step * np.round(dithered / step)
    error = noisy - clean
    power = np.mean(error**2) + 1e-12
    pole = np.clip(np.mean(error[1:] * error[:-1]) / power, 0, 0.95)
    spectrum = power * _unit(1 / (1 + pole**2 - 2 * pole * np.cos(2 * np.pi * GRID)))
    return Recording(noisy, clean, spectrum, spectrum)


def _record(clean: Array, audible: bool, rng: Generator) -> Recording:
    """``clean``, of deviation 1, through a random instrument."""
    length, kind = len(clean), rng.random()
    sigma = between(0.04, 1.1, rng) if rng.random() < 0.7 else between(0.0005, 2.5, rng)
    if kind < 0.1:
        return (draw_held if kind < 0.065 else draw_coarse)(
            clean, min(sigma, 0.7) * between(0.1, 1, rng), rng
        )
    if kind < 0.13:  # no noise at all
        return Recording(clean, clean, 1e-12 * FLAT, 1e-12 * FLAT)
    response = draw_spectrum(rng)[0] if audible and rng.random() < 0.4 else _response(rng)
    if response is not FLAT:  # a stronger one is a lookalike
        sigma = sigma if sigma < 1 else between(0.1, 1, rng)
    elif rng.random() < 0.06:
        sigma = between(1, 30, rng)
    if rng.random() < 0.3:
        clean = standardise(shaped(clean, response))
    lookalike = 0 * FLAT
    if not audible:
        clean, lookalike = with_lookalike(clean, response if rng.random() < 0.6 else FLAT, rng)
    if lookalike.max() > 0.5:  # then the subject, which an instrument is chosen to resolve
        sigma *= between(0.02, 1, rng)
    noise = sigma**2 * _unit(response)
    if not audible and rng.random() < 0.08:  # flicker, which counts as signal
        slope = 1 if rng.random() < 0.7 else rng.uniform(0.5, 1.5)
        flicker = noise * (between(0.005, 1, rng) / PLACES) ** slope
        clean = clean + shaped(rng.normal(size=length), flicker)
        lookalike = lookalike + flicker
    if response is not FLAT and rng.random() < 0.4:  # the converter's own noise, after the filter
        noise = noise + between(1e-6, 0.05, rng) * np.median(noise[GRID < 0.05])
    draws = rng.normal(size=length) if rng.random() < 0.92 else rng.laplace(0, 0.5**0.5, length)
    level = draw_level(clean, rng)
    noisy = clean + level * shaped(draws, noise)
    if rng.random() < 0.1:
        step = sigma * np.quantile(level, 0.1) * between(0.3, 2, rng)
        noisy, noise = step * np.round(noisy / step), noise + step**2 / 12
    if rng.random() < 0.05:  # spikes, which are for another option
        spikes = (rng.random(length) < between(3e-4, 0.006, rng)) * rng.normal(0, 4, length)
        noisy, clean = noisy + spikes, clean + spikes
    return Recording(noisy, clean, noise, noise + lookalike)
