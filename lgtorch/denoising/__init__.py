"""``denoise`` and its steps: hum and spikes, and then estimate, fit and apply.

``stream`` does the same for live signals, and ``images`` for images and stacks.
"""

from .denoise import denoise, derivative
from .disturbances import prepared_settings, undisturbed, undisturbed_noise
from .images.arrays import denoise_image
from .images.stacks import StackDenoiser
from .measurements import denoise_into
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
    "derivative",
    "prepared_settings",
    "undisturbed",
    "undisturbed_noise",
]
