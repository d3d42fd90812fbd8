"""What the noise is, and how to take it out of the way: its spectrum, its level, hum and spikes.

All of it is torch, on batches ``(B, N)`` with NaN in their gaps, wherever those are. The way in
is ``model.estimate_for``, which leads to ``estimate``. Images have ``images``.
"""

from .colour import BANDS, BINS, Spectrum
from .estimate import NoiseEstimate
from .features import band_features, spectrograms
from .model import Noise, estimate_noise, estimate_sigma
from .spectra import pooling

__all__ = [
    "BANDS",
    "BINS",
    "Noise",
    "NoiseEstimate",
    "Spectrum",
    "band_features",
    "estimate_noise",
    "estimate_sigma",
    "pooling",
    "spectrograms",
]
