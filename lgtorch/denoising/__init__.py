"""``denoise`` and its steps: hum and spikes, and then estimate, fit and apply.

``stream`` does the same for live signals, and ``images`` for images and stacks.
"""

from .denoise import denoise
from .disturbances import prepared_settings, undisturbed, undisturbed_noise
from .images.arrays import denoise_image
from .images.stacks import StackDenoiser
from .pieces import denoise_into
from .report import SignalReport
from .settings import Settings
from .stream import Stream

__all__ = [
    "Settings",
    "SignalReport",
    "StackDenoiser",
    "Stream",
    "denoise",
    "denoise_image",
    "denoise_into",
    "prepared_settings",
    "undisturbed",
    "undisturbed_noise",
]
