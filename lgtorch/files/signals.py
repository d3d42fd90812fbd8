"""Denoising the signals of a file, and handing them to its writer."""

import itertools
import math
import re
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import formats
from ..denoising import Settings, SignalReport, denoise_into, undisturbed, undisturbed_noise
from ..formats.mapped import OnDisk
from ..layers import UnrolledADMM
from ..learning.adapt import adapt_to
from ..noise.model import KINDS, MOST_LISTED, as_noise, measure
from ..support.progress import progress_bar
from ..support.samples import Samples, Stretch

MOST_IN_MEMORY = 1 << 24  # samples
FEWEST_SAMPLES = 16
STRETCH = re.compile(r"(\d*):(\d*)")


@dataclass(frozen=True)
class Outcome:
    """A denoised file: lines that say what was done, warnings, and what a picture needs.

    ``results`` and ``reports`` have an entry for each part of the recording.
    """

    recording: formats.Recording
    results: list[Samples]
    net: UnrolledADMM
    reports: list[SignalReport]
    lines: list[str]
    warnings: list[str]


def denoise_recording(
    recording: formats.Recording,
    output: formats.Output,
    net: UnrolledADMM,
    settings: Settings,
    reading: formats.Options,
    adapt_steps: int,
    progress: bool,
) -> Outcome:
    """Every part loses its hum and spikes, and then its noise. All are written at the end."""
    parts, notes = recording.parts, list(recording.notes)
    each = [_settings_for(part, settings, recording, reading, notes) for part in parts]
    sizes = [part.signals.shape[0] * part.signals.shape[1] for part in parts]
    folder, numbers = Path(tempfile.mkdtemp(dir=output.path.parent)), itertools.count()

    def room(part: formats.Part, dtype: Any = np.float64) -> Any:
        if math.prod(part.signals.shape) <= MOST_IN_MEMORY:
            return np.empty(part.signals.shape, dtype)
        return OnDisk.create(folder / f"{next(numbers)}.npy", part.signals.shape, dtype)

    jobs = []
    for part, own in zip(parts, each, strict=True):
        report = SignalReport(part.signals.shape, own, net)
        samples = undisturbed(part.signals, own, report, partial(room, part))
        jobs.append((room(part, part.dtype), samples, own, report))
    if adapt_steps:
        _, samples, own, _ = jobs[sizes.index(max(sizes))]
        net, verdict = adapt_to(samples, own, net, adapt_steps, 0, progress)
        notes.append(verdict.message)
    with progress_bar(progress, sum(sizes), "denoising", "samples", delay=1) as advance:
        for result, samples, own, report in jobs:
            denoise_into(result, samples, net, own, report, advance)
    results, reports = [job[0] for job in jobs], [job[3] for job in jobs]
    for part, (result, samples, _, _) in zip(parts, jobs, strict=True):
        part.restore_marks(result, samples)
    notes += formats.write(recording, results, output)
    lines, doubts = [], list(recording.warnings)
    for part, report in zip(parts, reports, strict=True):
        lines += report.summary(part.names)
        for doubt, rows in report.distinct_doubts():
            doubts.append(f"{_listed([part.names[row] for row in rows])}: {doubt}")
        if (length := part.signals.shape[1]) < FEWEST_SAMPLES:
            doubts.append(f"{_listed(part.names)}: {length} samples hardly tell signal from noise")
    concerns = [
        (report.gravest_concern(), part) for part, report in zip(parts, reports, strict=True)
    ]
    if found := [(*concern, part.names) for concern, part in concerns if concern]:
        _, text, rows, names = max(found)
        doubts.append(f"{_listed([names[row] for row in rows])}: {text}")
    if len(parts) > MOST_LISTED:
        lines[MOST_LISTED:] = [f"and so on: {len(recording.names)} signals in all"]
    return Outcome(recording, results, net, reports, [*dict.fromkeys(lines + notes)], doubts)


def _settings_for(
    part: formats.Part,
    settings: Settings,
    recording: formats.Recording,
    reading: formats.Options,
    notes: list[str],
) -> Settings:
    """With the part's own rate, and a sample of the noise measured. Adds to ``notes``."""
    rates = {one.rate for one in recording.parts if one.rate}
    if settings.rate and len(rates) > 1:
        raise ValueError(f"its signals have several rates, so leave out {settings.spell('rate')}")
    if settings.hum and settings.rate is None and part.rate:
        if len(rates) > 1 and part.rate < 2 * (50 if settings.hum is True else settings.hum):
            notes.append(f"{_listed(part.names)}: at {part.rate:g} Hz, too slow to look for hum")
            settings = replace(settings, hum=None)
        elif len(rates) == 1:
            notes.append(f"the file's sampling rate is {part.rate:g} Hz")
    settings = replace(settings, rate=settings.rate or part.rate)
    settings.hums()  # refuses a hum that the rate does not allow
    settings = replace(settings, noise=_noise(settings, part, reading))
    return settings.for_signals(part.signals.shape)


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


def _noise(settings: Settings, part: formats.Part, reading: formats.Options) -> Any:
    """``settings.noise`` as ``lg.denoise`` takes it."""
    count, length = part.signals.shape
    path, stretch = noise_file(settings.noise), STRETCH.fullmatch(settings.noise or "")
    if path is None and stretch is None:
        return settings.noise
    try:
        if stretch:
            start, stop = int(stretch[1] or 0), int(stretch[2] or length)
            if not start < stop <= length:
                raise ValueError(f"it must lie within the {length} samples, with START below STOP")
            samples: Samples = Stretch(part.signals, start, stop)
        else:
            assert path is not None
            file = formats.read(path, replace(reading, columns=()))
            if reading.columns and len(file.names) > 1:
                file = formats.read(path, reading)
            other = next((one for one in file.parts if one.rate == part.rate), file.parts[0])
            if other.rate and part.rate and abs(other.rate / part.rate - 1) > 0.01:
                raise ValueError(f"its rate is {other.rate:g} Hz, and the input's {part.rate:g}")
            if len(other.names) not in (1, count):
                raise ValueError(f"it holds {len(other.names)} signals, and the input {count}")
            samples = other.signals
        return as_noise([measure(undisturbed_noise(settings, samples))], samples.shape[:1])
    except ValueError as error:
        raise ValueError(f"{settings.spell('noise')} {settings.noise}: {error}") from error


def _listed(names: list[str]) -> str:
    return (
        ", ".join(names) if len(names) <= MOST_LISTED else f"{len(names)} signals, first {names[0]}"
    )
