"""Noise levels that differ from sample to sample."""

import numpy as np
from numpy.random import Generator

from .mixture import Array, between, wander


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
