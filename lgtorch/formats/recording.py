"""What every reader takes and returns."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.tiles import pieces
from ..support.samples import Samples, float_dtype
from .output import Contents, Output, file_bytes

MOST_BYTES = 2 << 30  # unpacked, of a file that is read whole
NO_DERIVATIVE = (
    "it would round a derivative to the steps and the range of the measurement; "
    "end the output's name in .csv, .npy, .npz or .mat"
)


@dataclass(frozen=True)
class Options:
    """The command's options that settle how a file is read. Each is detected if not given.

    ``errors`` and ``times`` name a column, or are ``none``. ``derivative`` says that the results
    will not be measurements.
    """

    columns: Sequence[str] = ()
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int = 0
    axis: int | None = None
    groups: Sequence[str] = ()
    wrapped: bool = False
    image: bool = False
    errors: str | None = None
    times: str | None = None
    derivative: bool = False

    @property
    def names_roles(self) -> bool:
        """Whether a column is named as the error bars or the times."""
        return bool({self.errors, self.times} - {None, "none"})


class NoSignalError(ValueError):
    """The file is sound, but is no recording."""


@dataclass(frozen=True)
class Axis:
    """The place of each sample; for dates, in seconds. It has a ``step`` if it is even.

    One that is not trusted only serves to draw against.
    """

    name: str
    places: np.ndarray
    step: float | None = None
    is_dates: bool = False
    is_trusted: bool = False


@dataclass(frozen=True)
class Bars:
    """A signal's error bars, as standard deviations, and NaN where one is missing."""

    name: str
    deviations: np.ndarray


@dataclass
class Part:
    """Signals of one length and rate, ``(signals, N)``.

    ``rate`` is in samples a second. ``axes`` and ``bars`` are empty, or have an entry a signal.
    ``marks`` has for each signal a value that is no measurement and must stay, or NaN.
    ``order`` has each signal's place among those of all parts, if the parts do not follow the file.
    """

    signals: Samples
    names: list[str]
    dtype: np.dtype
    rate: float | None = None
    axes: Sequence[Axis | None] = ()
    bars: Sequence[Bars | None] = ()
    marks: Sequence[float] = ()
    order: Sequence[int] = ()

    def of_rows(self, rows: slice) -> "Part":
        """Some of its signals. Unless they are all, they are read into memory."""
        if rows == slice(0, len(self.names)):
            return self
        lists = {key: getattr(self, key)[rows] for key in ("names", "axes", "bars", "marks")}
        return replace(self, signals=self.signals[rows, 0 : self.signals.shape[1]], **lists)

    def restore_marks(self, result: Any, seen: Any) -> None:
        """Not in the gaps of the samples that were ``seen``, as there a spike was replaced."""
        for row, mark in enumerate(self.marks):
            for start, stop in pieces(self.signals.shape[1], 1 << 21) if mark == mark else ():
                where = slice(row, row + 1), slice(start, stop)
                kept = (self.signals[where] == mark) & ~np.isnan(seen[where])
                result[where] = np.where(kept, mark, result[where])


@dataclass
class Recording:
    """The signals to denoise, and the way back into their file.

    ``write(results, output)`` saves one result for each part in the file's own form, and may return
    notes. ``losses`` names what it cannot keep, and ``companions`` are the record's other files.
    ``contents(path)`` lists what a file of this form holds, with no guess at its meaning, so that
    the result can be checked. If it is ``converted``, the input is of another form. It ``rounds``
    if the results are stored in the steps and the range of the input.
    """

    path: Path
    parts: list[Part]
    write: Callable[[list[Samples], Output], list[str] | None]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)
    companions: list[Path] = field(default_factory=list)
    kind: str = ""
    contents: Callable[[Path], Contents] = file_bytes
    converted: bool = False
    rounds: bool = True

    @property
    def names(self) -> list[str]:
        return [name for part in self.parts for name in part.names]


def whole(samples: Samples) -> np.ndarray:
    count, length = samples.shape
    return np.asarray(samples[0:count, 0:length])


def listed(names: Sequence[str], most: int = 8, longest: int = 30) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:longest] for name in names[:most]) + more


def rounded(values: np.ndarray, low: float, high: float) -> tuple[np.ndarray, int]:
    """Whole numbers from ``low`` to ``high``, and how many had to be clipped."""
    levels = np.rint(np.asarray(values, float))
    return levels.clip(low, high), int(np.sum((levels < low) | (levels > high)))


def as_stored(new: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, int]:
    """``new`` in the type of ``old``, and how many had to be clipped.

    What has not changed keeps every digit, also where a float holds fewer.
    """
    if old.dtype.kind in "fc":
        return np.where(new == old.astype(new.dtype), old, new).astype(old.dtype), 0
    low, high = np.iinfo(old.dtype).min, np.iinfo(old.dtype).max
    levels, clipped = rounded(new, low, high if float(high) == high else np.nextafter(high, 0.0))
    return np.where(new == old, old, levels.astype(old.dtype)), clipped


def finer_dtype(old: np.ndarray) -> np.dtype:
    """A float; but whole numbers stay so if none holds them, as with times in nanoseconds."""
    wide = old.dtype.kind in "iu" and old.itemsize == 8
    vast = wide and max(-int(old.min()), int(old.max())) > 2**53
    return old.dtype if vast else float_dtype(old.dtype)


def as_real(values: np.ndarray) -> np.ndarray:
    """What stands for complex values where a column's meaning or an array's layout is judged."""
    return values.real + values.imag if values.dtype.kind == "c" else values


def about_clipping(count: int) -> list[str]:
    return [f"{count} samples were clipped to full scale"] if count else []


def quietly() -> warnings.catch_warnings:
    """What a library warns of is no business of our caller's: we check the result ourselves."""
    return warnings.catch_warnings(action="ignore")


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """Libraries raise many kinds of error for a damaged file."""
    try:
        with quietly():
            yield
    except Exception as error:
        objects = "pickle" in str(error) or "Python objects" in str(error)
        cause = "it holds Python objects, which are not safe to open" if objects else error
        raise ValueError(
            f"cannot read it as {kind}: {str(cause)[:200] or 'it is damaged'}"
        ) from error


def blocks(samples: Samples) -> Iterator[tuple[int, np.ndarray]]:
    """All signals together, a bounded stretch at a time, with each stretch's start."""
    count, length = samples.shape
    for start, stop in pieces(length, max(1, (1 << 21) // count)):
        yield start, np.asarray(samples[0:count, start:stop])


def check_size(size: int, kind: str, limit: int = MOST_BYTES) -> None:
    if size > limit:
        raise ValueError(
            f"it unpacks to {size / 2**20:,.0f} MiB or more, and the limit for {kind} is "
            f"{limit >> 20:,} MiB; NPY and WAV files may be larger"
        )
