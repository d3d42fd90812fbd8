"""Model files, the shipped weights, and export."""

from .files import ENTRY, describe, load, save, shipped
from .placement import Device, Model, as_denoiser, check_model_kind, network_on, shipped_on

__all__ = [
    "ENTRY",
    "Device",
    "Model",
    "as_denoiser",
    "check_model_kind",
    "describe",
    "load",
    "network_on",
    "save",
    "shipped",
    "shipped_on",
]
