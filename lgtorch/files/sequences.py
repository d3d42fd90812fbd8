"""Numbered files of one frame each, which ``--joint`` takes as one stack."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..denoising import Settings, StackDenoiser
from ..denoising.images.options import ImageOptions
from ..formats import Output, images
from ..models import Device, Model
from ..support.progress import progress_bar
from .frames import grids
from .images import GridJob, ImageOutcome, for_images


class FileSequence:
    """All ``paths`` are denoised when the first is written, and wait in a spool until ``close``."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self._job: GridJob | None = None

    def denoise(
        self,
        picture: images.Picture,
        output: Output,
        model: Model | None,
        device: Device,
        settings: Settings,
        options: ImageOptions,
        progress: bool,
    ) -> ImageOutcome:
        """As ``denoise_picture``, for one of its files."""
        frame, done = picture.frame(0), ImageOutcome([], list(picture.warnings), [])
        if self._job is None:
            stacks = [images.Stack.starting(0, [len(self.paths)])]
            (grid,) = grids(replace(picture, stacks=stacks, frame=self._frame), options.fill)
            settings, options = for_images(settings, options, picture)
            denoiser = StackDenoiser(grid, model, device, settings, frame.colour, options)
            total = 2 * math.prod(grid.shape)
            with progress_bar(progress, total, "denoising", "values", delay=1) as advance:
                job = GridJob(grid, denoiser, output.target.parent, advance)
                job.join(())
            job.finish(done.lines, done.warnings)
            self._job = job
        notes = list(picture.notes)
        new = self._job.denoised((self.paths.index(picture.path),), frame, notes)
        done.lines.extend([*notes, *images.write(picture, iter([new]), output)])
        return done

    def close(self) -> None:
        if self._job:
            self._job.close()

    def _frame(self, index: int) -> images.Frame:
        with closing(images.read(self.paths[index])) as picture:
            return picture.frame(0)


def find_sequences(paths: Iterable[Path]) -> dict[Path, FileSequence]:
    """Those of like frames whose names differ in one number. Of several, it is the most varied."""
    alike: dict[Any, dict[Path, list[int]]] = defaultdict(dict)
    for path in paths:
        if (numbers := re.findall(r"\d+", path.stem)) and (form := _lone_form(path)):
            alike[path.parent, re.sub(r"\d+", "0", path.name), form][path] = [*map(int, numbers)]
    found: dict[Path, FileSequence] = {}
    for files in alike.values():
        counts = [len(set(field)) for field in zip(*files.values(), strict=True)]
        counter, runs = max(range(len(counts)), key=lambda k: (counts[k], k)), defaultdict(list)
        for path, own in sorted(files.items(), key=lambda item: item[1]):
            runs[*own[:counter], *own[counter + 1 :]].append(path)
        for run in (run for run in runs.values() if len(run) > 1):
            found |= dict.fromkeys(run, FileSequence(run))
    return found


def _lone_form(path: Path) -> tuple[Any, ...] | None:
    """Of a file that holds one image. One that cannot be read gets its error in its turn."""
    with suppress(ValueError, OSError, ImportError):
        if images.named(path):
            with closing(images.read(path)) as picture:
                if picture.count == 1:
                    frame = picture.frame(0)
                    return frame.pixels.shape, frame.pixels.dtype, frame.colour, picture.mosaic
    return None
