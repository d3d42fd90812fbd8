"""Deconvolving the signals or the images of a file, and handing them to its writer."""

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from .. import formats
from ..denoising import Settings, SignalReport
from ..formats import images
from ..formats.mapped import OnDisk
from ..formats.recording import listed
from ..models import Device, as_denoiser
from ..restoration.deconvolve import are_colours, deconvolver_for
from ..restoration.deconvolver import Deconvolver
from ..support.progress import progress_bar
from ..support.samples import float_dtype
from .frames import FrameGrid, Spool, grids
from .images import ImageOutcome, keeping_totals
from .psf import read_psf
from .signals import MOST_IN_MEMORY, Job, Outcome

SETTINGS = "sigma", "boundary", "flags"  # the others are for denoising alone

Advance = Callable[[float], object]


class _WithoutMarks:
    """A part's signals, with a gap for each value that is no measurement: it would ring."""

    def __init__(self, part: formats.Part) -> None:
        self.signals, self.shape = part.signals, part.signals.shape
        self.marks = np.array(part.marks or [np.nan] * self.shape[0])[:, None]

    def __getitem__(self, place: tuple[slice, slice]) -> np.ndarray:
        values = self.signals[place]
        return np.where(values == self.marks[place[0]], np.nan, values)


@dataclass(frozen=True)
class Deconvolution:
    """What a command was told. ``psf`` names a file or a shape."""

    psf: str
    settings: Settings
    model: str | None
    device: Device
    progress: bool

    def __post_init__(self) -> None:
        for field in fields(Settings):
            if field.name not in SETTINGS and getattr(self.settings, field.name) != field.default:
                raise ValueError(f"{self.settings.spell(field.name)} cannot go with --psf")

    def write(
        self, source: formats.Recording | images.Picture, output: formats.Output
    ) -> Outcome | ImageOutcome:
        if isinstance(source, formats.Recording):
            return self._recording(source, output)
        with closing(source):  # Windows replaces no open file
            return self._picture(source, output)

    def _recording(self, recording: formats.Recording, output: formats.Output) -> Outcome:
        deconvolver = self._deconvolver(read_psf(self.psf, for_images=False))
        folder, results = Path(tempfile.mkdtemp(dir=output.path.parent)), []
        total = sum(math.prod(part.signals.shape) for part in recording.parts)
        with progress_bar(self.progress, total, "deconvolving", "samples", delay=1) as advance:
            for number, part in enumerate(recording.parts):
                result: Any = np.empty(shape := part.signals.shape, part.dtype)
                if result.size > MOST_IN_MEMORY:
                    result = OnDisk.create(folder / f"{number}.npy", shape, part.dtype)
                deconvolver.into(result, _WithoutMarks(part), self._sigma(shape), advance)
                part.restore_marks(result, part.signals)
                results.append(result)
        notes = [*recording.notes, *formats.write(recording, results, output)]
        lines = [self._summary(listed(recording.names)), *notes]
        warnings = [*recording.warnings, *deconvolver.warnings()]
        axes = (axis for part in recording.parts for axis in part.axes)
        if uneven := next((one for one in axes if one and one.is_trusted and not one.step), None):
            warnings.append(f"the steps of {uneven.name} are uneven, but a psf counts samples")
        part, prior = recording.parts[0], as_denoiser(deconvolver.restoration.net)
        report = SignalReport(part.signals.shape, Settings(), prior)
        first = Job(part, self.settings, part.signals, results[0], report)
        return Outcome(first, prior, lines, warnings, has_noise=False)

    def _picture(self, picture: images.Picture, output: formats.Output) -> ImageOutcome:
        """The format's writer asks for the frames one by one. A stack waits for it in a spool."""
        psf, every = read_psf(self.psf, for_images=True), grids(picture)
        if psf.ndim == 3 and any(grid.indices.ndim == 0 for grid in every):
            raise ValueError(f"--psf {self.psf}: it has 3 axes, and a single image needs 2")
        places = {int(k): (grid, at) for grid in every for at, k in np.ndenumerate(grid.indices)}
        done = ImageOutcome([self._summary("the stack" if psf.ndim == 3 else "each image")], [], [])
        used: dict[FrameGrid, Deconvolver] = {}
        stacks: dict[tuple[Any, ...], Spool] = {}

        def planes_of(index: int, frame: images.Frame, advance: Advance) -> np.ndarray:
            grid, at = places[index]
            grid.hold(index, frame)
            if grid not in used:
                colour = psf.ndim == 2 and frame.colour and are_colours(grid[at])
                # What the file cannot hold would be clipped, which changes the total.
                nonnegative = frame.pixels.dtype.kind == "u" and frame.offset == 0 < frame.gain
                used[grid] = self._deconvolver(psf, colour, nonnegative, grid.shape)
            if psf.ndim == 2:
                planes = np.empty(grid.shape[-3:], float_dtype(grid[at].dtype))
                used[grid].into(planes, grid[at], self._sigma(planes.shape), advance)
                return planes
            if (key := (grid, at[:-1])) not in stacks:
                stacks[key] = self._stack(used[grid], *key, output.path.parent, advance)
            planes = stacks[key][:, at[-1] : at[-1] + 1, :, :][:, 0]
            if at[-1] == grid.indices.shape[-1] - 1:
                stacks.pop(key).close()
            return planes

        def frames(advance: Advance) -> Iterator[images.Frame]:
            for index, frame in enumerate(picture.frames()):
                tiles = iter([(np.s_[:, :, :], planes_of(index, frame, advance))])
                new = frame.with_tiles(keeping_totals(tiles, frame, done.lines))
                if not done.first:
                    done.first.extend(picture.upright(one) for one in (frame, new))
                yield new

        total = sum(math.prod(grid.shape) for grid in every)
        with progress_bar(self.progress, total, "deconvolving", "values", delay=1) as advance:
            notes = images.write(picture, frames(advance), output)
        done.lines[:] = dict.fromkeys([*done.lines, *picture.notes, *notes])
        worst = max(used.values(), key=lambda one: one.misfit)
        done.warnings.extend([*picture.warnings, *worst.warnings()])
        return done

    def _stack(
        self,
        deconvolver: Deconvolver,
        grid: FrameGrid,
        outer: tuple[int, ...],
        folder: Path,
        advance: Advance,
    ) -> Spool:
        """The result of one stack, as ``(C, D, H, W)``."""
        depth, channels, *sides = grid.shape[-4:]
        shape, dtype = (channels, depth, *sides), float_dtype(grid[*outer, 0].dtype)
        result = Spool(shape, dtype, folder)
        with closing(Spool(shape, dtype, folder)) as volume:
            for frame in range(depth):
                volume[:, frame : frame + 1, :, :] = grid[*outer, frame][:, None]
            deconvolver.into(result, volume, self._sigma(shape), advance)
        return result

    def _deconvolver(
        self, psf: Tensor, colour: bool = False, nonnegative: bool = False, shape: Any = ()
    ) -> Deconvolver:
        options = {"nonnegative": nonnegative, "boundary": self.settings.boundary}
        return deconvolver_for(psf, shape, colour, self.model, self.device, **options)

    def _sigma(self, shape: tuple[int, ...]) -> np.ndarray | None:
        return None if self.settings.sigma is None else np.broadcast_to(self.settings.sigma, shape)

    def _summary(self, what: str) -> str:
        noise = "the noise that was found"
        if self.settings.sigma is not None:
            noise = f"white noise, σ {self.settings.sigma:.4g}"
        return f"deconvolved {what} with the psf {self.psf}, in {noise}"
