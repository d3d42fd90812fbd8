"""Curves as laboratories measure them: smooth, but steep, and far taller than their noise."""

import numpy as np
from numpy.random import Generator

from .mixture import Array, between, standardise, wander


def draw_curve(length: int, rng: Generator) -> Array:
    """One curve of mean 0 and deviation 1, perhaps with a second and with a ripple on it."""
    first, second = rng.choice(len(_KINDS), 2, p=[0.25, 0.2, 0.15, 0.3, 0.1])
    curve = standardise(_KINDS[first](length, rng))
    if rng.random() < 0.4:
        curve += between(0.01, 1, rng) * standardise(_KINDS[second](length, rng))
    if rng.random() < 0.3:
        curve += between(0.002, 0.2, rng) * _ripple(length, rng)
    return standardise(curve)[:: rng.choice([-1, 1], p=[0.3, 0.7])] * rng.choice([-1, 1])


def _decay(length: int, rng: Generator) -> Array:
    """Relaxation, or the shoulder of a scattering curve."""
    time = np.arange(length) / between(max(length / 80, 1.5), length, rng)
    return np.exp(-(time ** rng.choice([1, 1, 2, rng.uniform(0.5, 2)])))


def _power_law(length: int, rng: Generator) -> Array:
    return (np.arange(length) + between(1, length / 4, rng)) ** rng.uniform(-4, 1.5)


def _edge(length: int, rng: Generator) -> Array:
    """An absorption edge, a titration or a phase change, on a slope."""
    time = np.arange(length)
    past = (time - rng.uniform(0.1, 0.9) * length) / between(1, length / 8, rng)
    edge = np.tanh(past) if rng.random() < 0.5 else np.arctan(past)
    overshoot = rng.uniform(0, 2) * rng.integers(2) * np.exp(-(((past - 2) / 2) ** 2))
    return edge + overshoot + rng.normal(0, 0.5) * time / length


def _spectrum(length: int, rng: Generator) -> Array:
    """Lines of like widths and very unlike heights, on a background."""
    width = between(1.2, max(length / 30, 2), rng)
    count = 1 + int(between(1, 1 + length / width / 5, rng) * rng.random())
    widths = width * np.exp(rng.uniform(0, 0.5) * rng.normal(size=count))
    squares = ((np.arange(length)[:, None] - rng.uniform(0, length, count)) / widths) ** 2
    lorentzian = rng.choice([0, 0, 1, rng.random()])
    lines = (1 - lorentzian) * np.exp(-squares / 2) + lorentzian / (1 + squares)
    spectrum = lines @ rng.lognormal(0, rng.uniform(0.3, 2), count)
    background = np.exp(wander(length, between(0.15, 2, rng) * length, rng))
    spectrum = spectrum / spectrum.max() + between(1e-4, 0.5, rng) * background
    return np.sqrt(spectrum) if rng.random() < 0.4 else spectrum  # as Anscombe's root leaves counts


def _baseline(length: int, rng: Generator) -> Array:
    return wander(length, between(0.2, 5, rng) * length, rng)


def _ripple(length: int, rng: Generator) -> Array:
    """A few fading waves, as fringes or an absorption scan's fine structure."""
    time, count = np.arange(length)[:, None], rng.integers(1, 6)
    rates = between(0.02, 0.6, rng) * np.exp(0.5 * rng.normal(size=count))
    waves = np.sin(time * rates + rng.uniform(0, 7, count)) @ rng.lognormal(0, 0.5, count)
    return standardise(waves * np.exp(-rng.uniform(0, 4) * time[:, 0] / length))


_KINDS = _decay, _power_law, _edge, _spectrum, _baseline
