"""Undoing a blur, or any linear measurement, in one call."""

from .deconvolve import deconvolve
from .restore import restore

__all__ = ["deconvolve", "restore"]
