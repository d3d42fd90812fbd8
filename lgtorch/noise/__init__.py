"""What the noise is, and how to take it out of the way: its spectrum, its level, hum and spikes.

All of it is torch, on batches ``(B, N)`` with NaN in their gaps, wherever those are. The way in
is ``model.profile_for``, which leads to ``estimate`` and the ``judge``. Images have ``images``.
"""

from .colour import BANDS
from .features import band_features, spectrograms
from .model import Noise, estimate_noise, estimate_sigma
from .profile import BINS, Profile
from .spectra import pooling

__all__ = [
    "BANDS",
    "BINS",
    "Noise",
    "Profile",
    "band_features",
    "estimate_noise",
    "estimate_sigma",
    "pooling",
    "spectrograms",
]
