"""What was found, what was removed, and what the user should look at."""

from .images import ImageReport
from .signals import SignalReport, Tally

__all__ = ["ImageReport", "SignalReport", "Tally"]
