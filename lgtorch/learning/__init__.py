"""Adapting, SURE and the optimiser: all that training builds on."""

from .optimizer import optimizer_for
from .sure import sure

__all__ = ["optimizer_for", "sure"]
