"""Noise levels that differ from sample to sample, and recordings in such noise."""

import numpy as np
from numpy.random import Generator

from .curves import draw_curve
from .instruments import FLAT, draw_coarse, draw_held, draw_signal, with_lookalike
from .mixture import Array, between, wander
from .noises import SHORTEST_SOUND, draw_spectrum, low_pass, shaped
from .sounds import draw_sound, draw_speech


def draw_envelope(clean: Array, rng: Generator) -> Array:
    """A level of geometric mean 1 that drifts, jumps, is worst at one end or follows the signal."""
    kind, length = rng.random(), len(clean)
    time = np.arange(length)[:: rng.choice([-1, 1])]
    if kind < 0.3:
        scale = between(min(100, length / 3), max(length, 200), rng)
        logarithm = between(0.2, 1.1, rng) * wander(length, min(scale, 5000), rng)
    elif kind < 0.38:
        drift = wander(length, between(min(300, length / 2), max(length, 400), rng), rng)
        logarithm = between(0.2, 1.2, rng) * np.sign(drift - np.median(drift))
    elif kind < 0.53:
        end = np.exp(-time / (between(0.015, 0.3, rng) * length))
        logarithm = np.log1p(between(1, 20, rng) * end)
        logarithm += rng.normal(0, 0.4) * time / length
    elif kind < 0.68:
        logarithm = between(0.5, 3.5, rng) * (time / length) ** between(0.5, 4, rng)
    else:
        height = clean * rng.choice([-1, 1], p=[0.15, 0.85])
        height = (height - height.min()) / (np.ptp(height) or 1) + between(0.003, 0.5, rng)
        logarithm = rng.choice([0.5, 0.5, 1, rng.uniform(0.3, 1)]) * np.log(height)
    return np.exp(logarithm - logarithm.mean())


def draw_errors(clean: Array, rng: Generator) -> Array:
    """Error bars of a typical size of 1. They are infinite where nothing was measured."""
    kind, length = rng.random(), len(clean)
    errors = draw_envelope(clean, rng) if kind < 0.4 else np.ones(length)
    if 0.3 < kind < 0.75:  # each sample has its own
        scatter = rng.uniform(-1.7, 1.7, length) if rng.random() < 0.6 else rng.normal(size=length)
        errors *= np.exp(rng.uniform(0.15, 0.85) * scatter)
        if rng.random() < 0.15:  # and a few are bad
            errors[rng.random(length) < between(0.01, 0.2, rng)] *= between(3, 100, rng)
    if kind > 0.6:  # the samples fall on a grid at random, and may share a place
        hits = rng.poisson(between(0.15, 1.2, rng), length)
        hits[rng.integers(length, size=2)] = 1
        hits = hits if rng.random() < 0.4 else hits.clip(max=1)
        errors = np.where(hits > 0, errors / np.sqrt(hits.clip(min=1)), np.inf)
    return errors


def draw_subject(length: int, rng: Generator) -> tuple[Array, bool]:
    """A clean signal of deviation 1, and whether it is speech or music."""
    if length >= SHORTEST_SOUND and rng.random() < 0.4:
        return (draw_speech if rng.random() < 0.55 else draw_sound)(length, rng), True
    return (draw_curve if rng.random() < 0.35 else draw_signal)(length, rng), False


def record(clean: Array, audible: bool, rng: Generator) -> tuple[Array, Array]:
    """``clean`` in noise whose level may vary, and the noise's deviation at each sample."""
    kind, length = rng.random(), len(clean)
    sigma = between(0.02, 1, rng) if rng.random() < 0.6 else between(3e-4, 3, rng)
    if kind < 0.06:
        readings = (draw_held if kind < 0.03 else draw_coarse)(clean, min(sigma, 0.7), rng)
        return readings.noisy, np.full(length, np.std(readings.noisy - readings.clean) + 1e-6)
    if kind < 0.18 and not audible:
        return _counted(clean, rng)
    response = draw_spectrum(rng)[0] if rng.random() < 0.45 else FLAT
    if not audible and rng.random() < 0.4:
        clean = with_lookalike(clean, FLAT, rng)[0]
    if rng.random() < 0.15:
        clean = shaped(clean, low_pass(rng))
    level = np.full(length, sigma if kind < 0.97 else 1e-6)
    if kind < (0.33 if audible else 0.55):
        level *= draw_envelope(wander(length, length / 3, rng) if audible else clean, rng)
    draws = rng.normal(size=length) if rng.random() < 0.9 else rng.laplace(0, 0.5**0.5, length)
    noisy = clean + level * shaped(draws, response)
    if rng.random() < 0.1:
        step = level.min() * between(0.3, 3, rng)
        noisy = step * np.round(noisy / step)
    if rng.random() < 0.1:  # spikes
        noisy += (rng.random(length) < between(3e-4, 0.01, rng)) * rng.normal(0, 30 * sigma, length)
    if rng.random() < 0.04:  # a saturated sensor
        noisy = np.minimum(noisy, np.quantile(noisy, rng.uniform(0.6, 0.98)))
    if rng.random() < 0.05:  # or one that is off at first
        noisy[: rng.integers(1 + length // 5)] = rng.choice([0, noisy.min()])
    return noisy[:: (turn := rng.choice([-1, 1], p=[0.2, 0.8]))], level[::turn]


def _counted(clean: Array, rng: Generator) -> tuple[Array, Array]:
    """Poisson counts, perhaps with a detector's own noise, and spread over neighbouring samples."""
    if np.mean(clean**3) < 0:  # peaks point up
        clean = -clean
    height = ((clean - clean.min()) / (np.ptp(clean) or 1)) ** rng.choice([1, 1, 2])
    peak = between(2, 1e5, rng)
    mean = peak * height + between(0.05, max(peak / 4, 1), rng)
    readout = between(0.3, 10, rng) * (rng.random() < 0.25)
    noisy = rng.poisson(mean) + readout * rng.normal(size=len(clean))
    level = np.sqrt(mean + readout**2 + 3 / 8)
    if rng.random() < 0.25:
        taps = np.array([side := rng.uniform(0.05, 0.33), 1 - 2 * side, side])
        noisy = np.convolve(np.pad(noisy, 1, "reflect"), taps, "valid")
        level = level * np.linalg.norm(taps)
    return noisy, level
