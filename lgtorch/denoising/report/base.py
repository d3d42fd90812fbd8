"""The one form in which signals and images are told of: a line on what went, and the doubts."""

import re
import warnings

from ..settings import Settings


def kind_of(doubt: str) -> str:
    """Its words, up to the first figure."""
    return re.split(r"\d", doubt)[0]


class Report:
    """``doubts`` has a list for each of ``count`` signals, or one for a stack of images."""

    def __init__(self, count: int, settings: Settings) -> None:
        self.settings = settings
        self.doubts: list[list[str]] = [[] for _ in range(count)]

    def distinct_doubts(self) -> list[tuple[str, list[int]]]:
        """Each kind of doubt, as worded for the first signal, with all that have it."""
        kinds: dict[str, tuple[str, list[int]]] = {}
        for row, doubts in enumerate(self.doubts):
            for doubt in doubts:
                kinds.setdefault(kind_of(doubt), (doubt, []))[1].append(row)
        return list(kinds.values())

    def warn(self, first: int = 0) -> None:
        """As Python warnings, for whoever called the function that calls this.

        ``first`` is the number of the first signal among all.
        """
        for note in self._always_said():
            warnings.warn(note, stacklevel=3)
        count = len(self.doubts)
        for doubt, signals in self._warnings():
            which = f"in {len(signals)} of {count} signals, first in number {first + signals[0]}, "
            warnings.warn(doubt if count == 1 else which + doubt, stacklevel=3)

    def _warnings(self) -> list[tuple[str, list[int]]]:
        return self.distinct_doubts()

    def _always_said(self) -> list[str]:
        """What is in the command's summary, and must reach a Python caller too."""
        return []

    def _as_found(self, noise: str) -> str:
        return noise + " (estimated)" * (self.settings.sigma is None and noise != "no noise")

    @staticmethod
    def _sentence(what: str, noise: str, removed: float, share: str, others: list[str]) -> str:
        return ", ".join(
            [f"denoised {what} {noise}; removed an RMS of {removed:.3g}{share}", *others]
        )
