"""``denoise`` and its steps: hum and spikes, the noise's profile, pieces, gaps and the blend."""

from .denoise import denoise
from .disturbances import undisturbed
from .images import ImageDenoiser, denoise_image
from .pieces import denoise_into
from .report import Report
from .settings import Settings

__all__ = [
    "ImageDenoiser",
    "Report",
    "Settings",
    "denoise",
    "denoise_image",
    "denoise_into",
    "undisturbed",
]
