"""``denoise`` and its steps: hum and spikes, the noise's profile, pieces, gaps and the blend."""

from .denoise import denoise
from .disturbances import undisturbed
from .pieces import denoise_into
from .report import Report
from .settings import Settings

__all__ = ["Report", "Settings", "denoise", "denoise_into", "undisturbed"]
