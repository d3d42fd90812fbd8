"""What every reader takes and returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..core.geometry import pieces
from ..samples import Samples


@dataclass(frozen=True)
class Options:
    """The command's options that settle how a file is read. Each is detected if not given."""

    columns: Sequence[str] = ()
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int = 0
    axis: int | None = None


@dataclass
class Recording:
    """The signals to denoise, ``(signals, N)``, and the way back into their file.

    ``write(denoised, path)`` saves them in the file's own form, and may return notes.
    ``rate`` is in samples a second, if the file tells it.
    """

    path: Path
    kind: str
    signals: Samples
    names: list[str]
    dtype: np.dtype
    write: Callable[[Samples, Path], list[str] | None]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rate: float | None = None


def blocks(samples: Samples) -> Iterator[tuple[int, np.ndarray]]:
    """All signals together, a bounded stretch at a time, with each stretch's start."""
    count, length = samples.shape
    for start, stop in pieces(length, max(1, (1 << 21) // count)):
        yield start, np.asarray(samples[0:count, start:stop])


def check_size(size: int, limit: int, kind: str) -> None:
    if size > limit:
        raise ValueError(
            f"it holds {size / 2**20:,.0f} MiB, and the limit for {kind} is {limit >> 20:,} MiB; "
            "NPY and WAV files may be larger"
        )
