"""Adapting, SURE and the optimiser: all that training builds on."""

from .optimizer import optimizer_for
from .sure import in_steady_noise, sure, told

__all__ = ["in_steady_noise", "optimizer_for", "sure", "told"]
