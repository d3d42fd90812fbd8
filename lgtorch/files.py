"""Reading, denoising and writing a file, for ``lgtorch denoise`` and ``lgtorch-train predict``."""

import itertools
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import formats
from .atomic import replacing
from .denoising import Report, Settings, denoise_into, undisturbed
from .formats.arrays import OnDisk
from .layers import UnrolledADMM
from .learning.adapt import adapt_to
from .noise.model import KINDS, MOST_LISTED, as_noise, measure
from .progress import progress_bar
from .samples import Samples, Stretch

MOST_IN_MEMORY = 1 << 24  # samples
STRETCH = re.compile(r"(\d*):(\d*)")


@dataclass(frozen=True)
class Outcome:
    """A denoised file: lines that say what was done, warnings, and what a picture needs."""

    recording: formats.Recording
    result: Samples
    net: UnrolledADMM
    report: Report
    lines: list[str]
    warnings: list[str]


@contextmanager
def denoised_file(
    source: Path,
    target: Path,
    net: UnrolledADMM,
    settings: Settings,
    reading: formats.Options,
    *,
    adapt_steps: int = 0,
    progress: bool = False,
) -> Iterator[Outcome]:
    """``target`` takes its place when the block ends without an error.

    ``settings.noise`` may also name a file of the noise alone, or a stretch of ``source``.
    """
    recording = formats.read(source, reading)
    formats.check_output(recording, target)
    notes, shape = list(recording.notes), recording.signals.shape
    if settings.hum and settings.rate is None and recording.rate:
        notes.append(f"the file's sampling rate is {recording.rate:g} Hz")
    noise = _noise(settings, recording, reading)
    settings = replace(settings, noise=noise, rate=settings.rate or recording.rate)
    settings = settings.for_signals(shape)

    with (
        replacing(target) as partial,
        tempfile.TemporaryDirectory(prefix=".partial", dir=partial.parent) as folder,
    ):
        numbers = itertools.count()

        def room(dtype: Any = np.float64) -> Any:
            if shape[0] * shape[1] <= MOST_IN_MEMORY:
                return np.empty(shape, dtype)
            return OnDisk.create(Path(folder) / f"{next(numbers)}.npy", shape, dtype)

        report, result = Report(shape, settings, net), room(recording.dtype)
        samples = undisturbed(recording.signals, settings, report, room)
        if adapt_steps:
            net, verdict = adapt_to(samples, settings, net, adapt_steps, 0, progress)
            notes.append(verdict.message)
        with progress_bar(
            progress, shape[0] * shape[1], "denoising", "samples", delay=1
        ) as advance:
            denoise_into(result, samples, net, settings, report, advance)
        notes += formats.write(recording, result, partial)
        doubts = [
            f"{_listed([recording.names[row] for row in rows])}: {doubt}"
            for doubt, rows in report.distinct_doubts()
        ]
        lines = [*report.summary(recording.names), *notes]
        yield Outcome(recording, result, net, report, lines, [*recording.warnings, *doubts])


def noise_file(noise: str | None) -> Path | None:
    """The file that a command's ``noise`` names, if it is neither a kind nor a stretch."""
    if noise is None or noise in KINDS or STRETCH.fullmatch(noise):
        return None
    if not Path(noise).is_file():
        raise ValueError(
            f"the noise must be white, coloured, counts, a file of the noise alone, or a stretch "
            f"START:STOP of the input, in samples; there is no file '{noise}'"
        )
    return Path(noise)


def _noise(settings: Settings, recording: formats.Recording, reading: formats.Options) -> Any:
    """``settings.noise`` as ``lg.denoise`` takes it."""
    count, length = recording.signals.shape
    path, stretch = noise_file(settings.noise), STRETCH.fullmatch(settings.noise or "")
    if path is None and stretch is None:
        return settings.noise
    try:
        if stretch:
            start, stop = int(stretch[1] or 0), int(stretch[2] or length)
            if not start < stop <= length:
                raise ValueError(f"it must lie within the {length} samples, with START below STOP")
            samples: Samples = Stretch(recording.signals, start, stop)
        else:
            assert path is not None
            other = formats.read(path, replace(reading, columns=()))
            if reading.columns and len(other.names) > 1:
                other = formats.read(path, reading)
            if other.rate and recording.rate and abs(other.rate / recording.rate - 1) > 0.01:
                raise ValueError(
                    f"its rate is {other.rate:g} Hz, and the input's {recording.rate:g}"
                )
            if len(other.names) not in (1, count):
                raise ValueError(f"it holds {len(other.names)} signals, and the input {count}")
            samples = other.signals
        return as_noise([measure(samples)], samples.shape[:1], [0] * samples.shape[0])
    except ValueError as error:
        raise ValueError(f"{settings.spell('noise')} {settings.noise}: {error}") from error


def _listed(names: list[str]) -> str:
    return (
        ", ".join(names) if len(names) <= MOST_LISTED else f"{len(names)} signals, first {names[0]}"
    )
