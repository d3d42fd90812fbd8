"""``denoise`` and its steps: hum and spikes, the noise's profile, pieces, gaps and the blend."""

from .denoise import denoise
from .disturbances import for_signals, undisturbed, undisturbed_noise
from .images import denoise_image
from .pieces import denoise_into
from .report import SignalReport
from .settings import Settings
from .stacks import StackDenoiser
from .stream import Stream

__all__ = [
    "Settings",
    "SignalReport",
    "StackDenoiser",
    "Stream",
    "denoise",
    "denoise_image",
    "denoise_into",
    "for_signals",
    "undisturbed",
    "undisturbed_noise",
]
