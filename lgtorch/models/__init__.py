"""Model files, the shipped weights, and export."""

from .files import ENTRY, describe, load, save, shipped
from .placement import Device, Model, network_on

__all__ = ["ENTRY", "Device", "Model", "describe", "load", "network_on", "save", "shipped"]
