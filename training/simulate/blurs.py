"""Made-up point spread functions, for signals, images and volumes."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from lgtorch.restoration.psf import decay, gaussian

from .mixture import Array, between

# By the number of axes: of Gaussians, of discs, and of decays or shakes.
SHARES = {1: [0.45, 0.15, 0.4], 2: [0.25, 0.1, 0.65], 3: [1.0, 0.0, 0.0]}


def _disc(radius: float, axes: int) -> Array:
    """A lens out of focus; for a signal, a moving mean."""
    half = int(radius) + 1
    distances = np.linalg.norm(np.indices([2 * half + 1] * axes) - half, axis=0)
    return (radius - distances + 0.5).clip(0, 1)


def _shake(half: int, rng: Generator) -> Array:
    """The track of a point of light, whose velocity wanders."""
    velocity = rng.normal(size=2) + 0.15 * rng.normal(size=(200, 2)).cumsum(0)
    track = velocity.cumsum(0)
    track -= track.mean(0)
    edges = np.arange(-half - 1.5, half + 2)
    counts = np.histogramdd(track * half / abs(track).max(), [edges, edges])[0]
    return gaussian_filter(counts, between(0.3, 0.8, rng))


def draw_psf(axes: int, rng: Generator) -> Array:
    """It sums to 1, and its middle is its origin."""
    kind = rng.choice(3, p=SHARES[axes])
    if axes == 1:
        width = between(1, 6, rng)
        psf = [gaussian([width]).numpy(), _disc(2 * width, 1), decay(3 * width).numpy()][kind]
    elif axes == 2:
        width = between(0.7, 2.5, rng)
        psf = [gaussian([width] * 2).numpy(), _disc(2 * width, 2), _shake(int(6 * width), rng)][
            kind
        ]
    else:
        width = between(0.7, 1.8, rng)
        psf = gaussian([width * between(1, 2.5, rng), width, width]).numpy()
    return psf / psf.sum()
