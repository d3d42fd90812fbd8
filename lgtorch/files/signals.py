"""Denoising the signals of a file, and handing them to its writer."""

import itertools
import math
import re
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import formats
from ..denoising import Settings, SignalReport, denoise_into, undisturbed, undisturbed_noise
from ..denoising.complex_parts import is_complex
from ..formats.mapped import OnDisk
from ..formats.recording import NO_DERIVATIVE, whole
from ..layers import UnrolledADMM
from ..learning.adapt import adapt_to
from ..noise import NoiseEstimate
from ..noise.model import KINDS, MOST_LISTED, as_noise, measure
from ..support.progress import progress_bar
from ..support.samples import Samples, Stretch
from . import stated

MOST_IN_MEMORY = 1 << 24  # samples
FEWEST_SAMPLES = 16
STRETCH = re.compile(r"(\d*):(\d*)")


class Job(NamedTuple):
    """Signals that are denoised in one go. ``samples`` are without their hum and spikes."""

    part: formats.Part
    settings: Settings
    samples: Samples
    result: Samples
    report: SignalReport


@dataclass(frozen=True)
class Outcome:
    """A denoised file: lines that say what was done, warnings, and what a picture needs."""

    first: Job
    net: UnrolledADMM
    lines: list[str]
    warnings: list[str]
    has_noise: bool = True  # whether the report of ``first`` knows it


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
    notes, doubts = list(recording.notes), list(recording.warnings)
    if settings.derivative:
        _check_derivative(recording, settings.derivative, output.target)
    folder, numbers = Path(tempfile.mkdtemp(dir=output.path.parent)), itertools.count()

    def room(part: formats.Part, dtype: Any) -> Any:
        if math.prod(part.signals.shape) <= MOST_IN_MEMORY:
            return np.empty(part.signals.shape, dtype)
        return OnDisk.create(folder / f"{next(numbers)}.npy", part.signals.shape, dtype)

    def prepared(part: formats.Part, own: Settings) -> Job:
        if net.usage.scale:  # such a model cannot be told the noise
            own = replace(own, errors=None)
        report = SignalReport(part.signals.shape, own, net)
        samples = undisturbed(part.signals, own, report, partial(room, part, np.float64))
        dtype = np.result_type(part.dtype, np.float32) if own.derivative else part.dtype
        return Job(part, own, samples, room(part, dtype), report)

    each = [_divided(part, settings, recording, reading, notes) for part in recording.parts]
    by_part = [[prepared(*pair) for pair in pairs] for pairs in each]
    jobs = [job for own in by_part for job in own]
    if adapt_steps:
        if not (real := [job for job in jobs if job.part.dtype.kind != "c"]):
            raise ValueError(f"{settings.spell('adapt')} needs real signals, and these are complex")
        largest = max(real, key=_size)
        net, verdict = adapt_to(largest.samples, largest.settings, net, adapt_steps, 0, progress)
        notes.append(verdict.message)
    with progress_bar(progress, sum(map(_size, jobs)), "denoising", "samples", delay=1) as advance:
        for job in jobs:
            denoise_into(job.result, job.samples, net, job.settings, job.report, advance)
            if not settings.derivative:
                job.part.restore_marks(job.result, job.samples)
    notes += formats.write(recording, list(map(_joined, by_part)), output)
    notes += stated.describe([job.part for job in jobs], [job.settings for job in jobs])
    if settings.joint and len(jobs) > len(by_part):
        doubts.append(
            "series at different times do not help each other; with "
            f"{settings.spell('times', 'none')} they do"
        )
    if reading.errors not in (None, "none") and all(job.settings.errors is None for job in jobs):
        doubts.append(f"{settings.spell('errors')} was not used, as the noise is known otherwise")
    lines = list(dict.fromkeys(line for job in jobs for line in job.report.summary(job.part.names)))
    if len(jobs) > MOST_LISTED:
        lines[MOST_LISTED:] = [f"and so on: {len(recording.names)} signals in all"]
    return Outcome(jobs[0], net, [*dict.fromkeys(lines + notes)], doubts + _doubts(jobs))


def _check_derivative(recording: formats.Recording, order: int, target: Path) -> None:
    for part in (part for part in recording.parts if part.signals.shape[1] <= order):
        raise ValueError(f"{_listed(part.names)}: too few samples for a derivative")
    is_half = any(part.dtype == np.float16 for part in recording.parts)
    if recording.rounds or (is_half and not recording.converted):
        raise ValueError(f"cannot write {target}: {NO_DERIVATIVE}")


def _size(job: Job) -> int:
    return math.prod(job.samples.shape)


def _joined(jobs: list[Job]) -> Samples:
    return jobs[0].result if len(jobs) == 1 else np.concatenate([whole(j.result) for j in jobs])


def _doubts(jobs: list[Job]) -> list[str]:
    """All the doubts, and the gravest concern of each topic."""
    doubts = []
    concerns: dict[str, list[tuple[Any, ...]]] = {}
    for part, _, _, _, report in jobs:
        for doubt, rows in report.distinct_doubts():
            doubts.append(f"{_listed([part.names[row] for row in rows])}: {doubt}")
        if (length := part.signals.shape[1]) < FEWEST_SAMPLES:
            doubts.append(f"{_listed(part.names)}: {length} samples hardly tell signal from noise")
        for topic, concern in report.gravest_concerns().items():
            concerns.setdefault(topic, []).append((*concern, part.names))
    for _, text, rows, names in map(max, concerns.values()):
        doubts.append(f"{_listed([names[row] for row in rows])}: {text}")
    return doubts


def _divided(
    part: formats.Part,
    settings: Settings,
    recording: formats.Recording,
    reading: formats.Options,
    notes: list[str],
) -> list[tuple[formats.Part, Settings]]:
    """The signals that share their times, with those and their error bars in their settings."""
    axes, pairs = stated.axes_in_use(part, settings, reading), []
    settings = _with_rate(part, settings, recording, notes)
    noise = _noise(settings, part, reading)
    takes_errors = settings.sigma is None and not isinstance(noise, NoiseEstimate)
    for rows in stated.at_same_times(axes):
        own, axis, own_noise = part.of_rows(rows), axes[rows.start], noise
        if isinstance(noise, NoiseEstimate):
            estimate = noise[rows] if len(noise.sigma) > 1 else noise
            own_noise = as_noise([estimate], (len(estimate.sigma),))
        errors = stated.errors_of(own) if takes_errors else None
        times = stated.times_of(axis) if axis else None
        told = replace(settings, noise=own_noise, errors=errors, times=times)
        pairs.append((own, told.for_signals(own.signals.shape)))
    return pairs


def _with_rate(
    part: formats.Part, settings: Settings, recording: formats.Recording, notes: list[str]
) -> Settings:
    """With the part's own rate, unless one is given. Adds to ``notes``."""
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
    return settings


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
    """``settings.noise`` as a kind, or as the estimate from the samples that it names."""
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
            file = formats.read(path, replace(reading, columns=(), errors=None, times=None))
            if (reading.columns or reading.names_roles) and len(file.names) > 1:
                file = formats.read(path, reading)
            kind = part.dtype.kind
            other = min(file.parts, key=lambda one: (one.dtype.kind != kind, one.rate != part.rate))
            if other.rate and part.rate and abs(other.rate / part.rate - 1) > 0.01:
                raise ValueError(f"its rate is {other.rate:g} Hz, and the input's {part.rate:g}")
            if len(other.names) not in (1, count):
                raise ValueError(f"it holds {len(other.names)} signals, and the input {count}")
            samples = other.signals
        if is_complex(samples):
            samples = whole(samples).real  # the noise is that of each part
        return measure(undisturbed_noise(settings, samples))
    except ValueError as error:
        raise ValueError(f"{settings.spell('noise')} {settings.noise}: {error}") from error


def _listed(names: list[str]) -> str:
    return (
        ", ".join(names) if len(names) <= MOST_LISTED else f"{len(names)} signals, first {names[0]}"
    )
