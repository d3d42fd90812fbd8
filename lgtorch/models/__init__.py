"""Model files, the shipped weights, and export."""

from .files import ENTRY, describe, load, save, shipped
from .placement import Device, Model, as_denoiser, network_on, shipped_on, suited

__all__ = [
    "ENTRY",
    "Device",
    "Model",
    "as_denoiser",
    "describe",
    "load",
    "network_on",
    "save",
    "shipped",
    "shipped_on",
    "suited",
]
